"""Keep dynamic controllers minimal: section 3.2 of Bompart, Apkarian and Noll, "Non-smooth
techniques for stabilizing linear systems".

In a free realization, a mode whose residue has the wrong sign loses B and C together, and where
both vanish so does every subgradient. The paper descends in Ober's parametrization of minimal,
stable and balanced systems instead. Its charts differ by the signs of the modes. We fix an entry
in each row of B and let C carry the sign, so that a step can pass from one chart to the next.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._typing import Array
from ...blocks._statespace import BalancedBlock, StateSpaceBlock, tunable_ss
from ...design._design import Design
from ...diagram._diagram import Leaf
from ...diagram._form import Parametrization
from ...diagram._interface import parameters_of, realization_of, started_from, with_parameters
from ...diagram._unknowns import Unknowns
from ...systems._realization import Realization

_BLEND = 1e-2  # of a default block, which makes a start minimal


@dataclass(frozen=True)
class MinimalCoordinates:
    """A design in which the `original`'s free state-space blocks have Ober's form.

    Its unknowns start at the point that it was made for.
    """

    original: Design
    design: Design
    start: Array

    @classmethod
    def at(cls, original: Design, x: Array) -> Self | None:
        """Return None if no block can take that form at x."""
        old = original.unknowns
        twins = {leaf: _in_obers_form(leaf, old, x) or leaf for leaf in old.blocks}
        if all(twin is leaf for leaf, twin in twins.items()):
            return None
        new = Unknowns(list(twins.values()), old.dt)
        start, scale = new.x0.copy(), np.ones(len(new.x0))
        for leaf, twin in twins.items():
            if twin is leaf:
                start[new.indices(leaf)] = x[old.indices(leaf)]
                scale[new.indices(leaf)] = original.scale[old.indices(leaf)]
        models = []
        for model in original.models:
            leaves = [twins[leaf] for leaf, *_ in model.form.controller.occurrences]
            form = replace(model.form, controller=Parametrization(leaves, new))
            models.append(replace(model, form=form, upper=new.upper))
        design = replace(original, unknowns=new, models=tuple(models), scale=scale)
        return cls(original, design, start)

    def restored(self, y: Array) -> Array | None:
        """Return the original unknowns at y, or None if their form cannot hold that controller."""
        old, new = self.original.unknowns, self.design.unknowns
        x: Array | None = old.x0.copy()
        for leaf, twin in zip(old.blocks, new.blocks, strict=True):
            if x is None:
                break
            if twin is leaf:
                x[old.indices(leaf)] = y[new.indices(leaf)]
            else:
                x = old.match(x, leaf, realization_of(new.tuned(twin, y)))
        return x


def _in_obers_form(leaf: Leaf, unknowns: Unknowns, x: Array) -> BalancedBlock | None:
    """Return a twin of a stable block whose dynamics the user has left free."""
    if not (isinstance(leaf, StateSpaceBlock) and leaf.order):
        return None
    own = parameters_of(leaf)
    # In discrete time the direct term of the balanced form is not the block's.
    for name in "ABCD" if unknowns.dt else "ABC":
        held, (low, high) = own[name].fixed & ~own[name].structural, own[name].domain
        if (held | (own[name].lower > low) | (own[name].upper < high)).any():
            return None
    twin = tunable_ss(leaf.order, leaf.noutputs, leaf.ninputs, "balanced", dt=unknowns.dt)
    assert isinstance(twin, BalancedBlock)
    system, default = realization_of(unknowns.tuned(leaf, x)), realization_of(twin)
    A, B, C = (getattr(system, name) + _BLEND * getattr(default, name) for name in "ABC")
    for candidate in system, Realization(A, B, C, system.D, system.dt):
        try:
            found = dict(parameters_of(started_from(twin, candidate)))
        except ValueError:  # unstable, or not minimal
            continue
        B = found["B"].value
        is_pivot = np.arange(leaf.ninputs) == abs(B).argmax(axis=1)[:, None]
        found["B"] = replace(found["B"], value=B / B[is_pivot, None], fixed=is_pivot)
        found["C"] = replace(found["C"], value=found["C"].value * B[is_pivot])
        found["D"] = replace(own["D"], value=found["D"].value)
        return with_parameters(twin, found)
    return None
