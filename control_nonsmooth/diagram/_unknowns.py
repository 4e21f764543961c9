"""The vector x of free scalars that a solver works on, and its meaning."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._typing import Array, Timebase
from ..systems._convert import as_real_array
from ..systems._realization import Realization
from ._block import Band, Block
from ._diagram import Leaf, state_space
from ._interface import blocks_of
from ._tunable import AnyTunable, Tunable
from .parameters._owner import name_blocks, name_parameters
from .parameters._parameter import check_parameter_count


class Unknowns:
    """The free scalars of some leaves.

    Attributes
    ----------
    x0, lower, upper : arrays
        Over the free scalars, block by block.
    blocks : tuple
        The distinct leaves. One that is a formula, such as ``1 / (s + a)``, owns no parameter
        and may share its parameters with others.
    owners : dict
        The blocks that own parameters, by their names in results.
    dt
        The timebase of the problem.
    """

    def __init__(self, leaves: Sequence[Leaf], dt: Timebase) -> None:
        owners = blocks_of(*leaves)
        self.blocks, self.dt = tuple(leaves), dt
        self.owners = name_blocks(owners)
        self._table = name_parameters(owners)
        self._by_key = {block._key: block for block in owners}
        ends = np.cumsum([0, *(block.nfree for block in owners)]).tolist()
        check_parameter_count(ends[-1])
        self._slices = dict(zip(self._by_key, map(slice, ends, ends[1:]), strict=True))
        self.x0, self.lower, self.upper = (
            np.concatenate(
                [np.zeros(0), *(b._in_timebase(dt)._flat(name)[b._free] for b in owners)]
            )
            for name in ("value", "lower", "upper")
        )

    def indices(self, leaf: Tunable) -> Array:
        """Return the positions in x that a leaf depends on."""
        everything = np.arange(len(self.x0))
        return np.concatenate(
            [everything[:0], *(everything[self._slices[block._key]] for block in leaf._blocks)]
        )

    def parameters(self, x: Array) -> dict[str, float | Array]:
        blocks = self._at(x)
        return {
            name: blocks[block._key]._parameters[local].plain_value()
            for name, (block, local) in self._table.items()
        }

    def block_systems(self, x: Array) -> dict[str, ct.StateSpace]:
        blocks = self._at(x)
        return {
            name: state_space(blocks[block._key], 0 if block.dt == 0 else self.dt, name)
            for name, block in self.owners.items()
        }

    def tuned(self, tunable: AnyTunable, x: Array) -> AnyTunable:
        """Return `tunable` with the values of x, in the timebase of the problem."""
        for block in blocks_of(tunable):
            known = self._by_key.get(block._key)
            if known is None or not known._has_form_of(block):
                raise ValueError(
                    f"the tunable {block.name!r} is not part of this problem, whose blocks are "
                    f"{list(self.owners)}. Pass the objects that the problem was built from."
                )
        tuned = tunable._replaced(self._at(x))
        if tuned.dt is None and any(self._by_key[b._key].dt == 0 for b in blocks_of(tunable)):
            return replace(tuned, dt=0)  # a continuous block, which the problem holds sampled
        return replace(tuned, dt=self.dt) if tuned.dt is None and self.dt else tuned

    def fixed(self, tunable: AnyTunable, x: Array) -> AnyTunable:
        """Return `tunable` with the unknowns fixed at x, but for those that are NaN there."""
        blocks: dict[Hashable, Block] = {}
        for key, marked in self._at(x).items():
            parameters = {
                local: parameter.with_fixed(marked._parameters[local].value, local)
                for local, parameter in self._by_key[key]._parameters.items()
            }
            blocks[key] = replace(self._by_key[key], _parameters=parameters)
        return tunable._replaced(blocks)

    def gather(self, arrays: Mapping[str, Any]) -> Array:
        """Pick the free entries of arrays that are named and shaped like `parameters`."""
        vectors = {key: np.zeros(len(block._vector)) for key, block in self._by_key.items()}
        for name, given in arrays.items():
            if name not in self._table:
                raise ValueError(
                    f"there is no parameter {name!r}; the parameters are {list(self._table)}"
                )
            block, local = self._table[name]
            array = as_real_array(given, name, finite=False)
            shape = block._parameters[local].value.shape
            if array.squeeze().shape != tuple(length for length in shape if length != 1):
                raise ValueError(f"the entry for {name} must have shape {shape}, not {array.shape}")
            vectors[block._key][block._slices[local]] = array.ravel()
        free = (vectors[key][block._free] for key, block in self._by_key.items())
        return np.concatenate([np.zeros(0), *free])

    def draw(
        self, x: Array, block: Leaf, rng: np.random.Generator, gain: Array, band: Band
    ) -> Array:
        """Return x with random values for one leaf: about `gain`, with stable poles in `band`."""
        if isinstance(block, Block):
            gain = np.broadcast_to(np.asarray(gain, dtype=float), block._shape)
            return self._with(x, block, block._flatten(block._draw(rng, gain, band, self.dt)))
        for owner in blocks_of(block):
            x = self._with(x, owner, owner._flatten(owner._scatter(rng)))
        return x

    def match(self, x: Array, block: Leaf, system: Realization) -> Array | None:
        """Return x with values that make one leaf `system`, clipped to the bounds, or None."""
        if not isinstance(block, Block) or not system.is_finite():
            return None
        values = block._fit(replace(system, dt=self.dt))
        if values is None:
            return None
        vector, held = block._flatten(values), ~block._free
        rounding = 1e-12 * abs(vector).max()
        if not np.allclose(vector[held], block._vector[held], rtol=1e-8, atol=rounding):
            return None
        return self._with(x, block, vector)

    def _with(self, x: Array, block: Block, vector: Array) -> Array:
        x, where = np.array(x, dtype=float), self._slices[block._key]
        x[where] = np.clip(vector[block._free], self.lower[where], self.upper[where])
        return x

    def _at(self, x: Array) -> dict[Hashable, Block]:
        blocks = {}
        for key, block in self._by_key.items():
            vector = block._vector.copy()
            vector[block._free] = x[self._slices[key]]
            blocks[key] = block._with_vector(vector)
        return blocks
