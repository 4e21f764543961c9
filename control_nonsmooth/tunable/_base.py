"""What every tunable system offers, be it one block or a whole diagram."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import control as ct
import numpy as np

from .._typing import Array, Timebase
from ..systems._convert import as_realization
from ..systems._measured import Measured, shared_frequencies
from ..systems._response import boundary_points
from ..systems._sampled import SampledSystem
from ._display import as_html, as_text
from ._names import as_name, distinct_blocks, name_parameters, signal_labels
from ._operand import Operand
from ._parameter import Parameter
from ._point import Point

if TYPE_CHECKING:
    from ._block import Block
    from ._diagram import Diagram

Replacements = Mapping[Hashable, "Block"]
Edit = Callable[[Parameter, Any, str], Parameter]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tunable(Operand, ABC):
    """A linear system that depends on tunable parameters.

    Tunables are immutable. They are not python-control systems, so that no python-control
    function can mistake one for its present value; `value` gives that system.

    Attributes
    ----------
    name : str
    dt : float, True or None
        The timebase. None takes that of the systems it is connected to.
    """

    name: str = "diagram"
    dt: Timebase = None
    _inputs: tuple[str, ...]
    _outputs: tuple[str, ...]

    @property
    def ninputs(self) -> int:
        return len(self._inputs)

    @property
    def noutputs(self) -> int:
        return len(self._outputs)

    @property
    def input_labels(self) -> list[str]:
        return list(self._inputs)

    @property
    def output_labels(self) -> list[str]:
        return list(self._outputs)

    @property
    def value(self) -> ct.StateSpace | ct.FrequencyResponseData:
        """The system at the present values of its parameters; as data, if it holds data."""
        return self._plain()

    @property
    def parameters(self) -> dict[str, float | Array]:
        """The present values by name, with the fixed entries."""
        return {
            name: block._parameters[local].plain_value()
            for name, (block, local) in self._parameter_table().items()
        }

    @property
    def nfree(self) -> int:
        """How many scalars are left to tune."""
        return sum(int(block._free.sum()) for block in self._blocks)

    def with_values(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Return a copy with other values, which are the first start of a design.

        Parameters are given as keywords, or in a dict such as `parameters`. A number fills
        a whole matrix.

        Examples
        --------
        >>> import control_nonsmooth as cn
        >>> cn.tunable_pid("pi").with_values(kp=2, ki=0.5).parameters
        {'kp': 2.0, 'ki': 0.5}
        """
        return self._edited(Parameter.with_value, values, named)

    def with_bounds(self, bounds: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Return a copy with ``(lower, upper)`` bounds. Values outside move to the nearer one.

        A bound is a number, an array with an entry per scalar, or None.

        Examples
        --------
        >>> import control_nonsmooth as cn
        >>> cn.tunable_pid("p").with_bounds(kp=(1, 10)).parameters
        {'kp': 1.0}
        """
        return self._edited(Parameter.with_bounds, bounds, named)

    def with_fixed(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Return a copy with parameters fixed at these values. An entry NaN stays as it is.

        Examples
        --------
        >>> import control_nonsmooth as cn
        >>> import numpy as np
        >>> cn.tunable_gain(2, 2).with_fixed(gain=[[np.nan, 0], [0, np.nan]]).nfree
        2
        """
        return self._edited(Parameter.with_fixed, values, named)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    if not TYPE_CHECKING:  # type checkers would accept any attribute

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(
                f"a tunable has no attribute {name!r}. It is not a python-control system: take "
                "its .value, or connect it with cn.feedback, cn.series, cn.parallel, cn.append, "
                "cn.lft or cn.interconnect."
            )

    def _summary(self) -> str:
        """Say in a few words what kind of system this is."""
        return "tunable system"

    @abstractmethod
    def _sources(self) -> tuple[Block, ...]:
        """Return the blocks that own the parameters, with repeats."""

    @abstractmethod
    def _replaced(self, blocks: Replacements) -> Self:
        """Return a copy in which blocks are swapped for those given under their keys."""

    @abstractmethod
    def _diagram(self) -> Diagram:
        """Return the same system as a fixed plant in feedback with leaves."""

    def _packed(self, point: Point) -> Array:
        """Return a batch of ``[[D, C], [B, A]]``."""
        return self._diagram()._packed(point)

    @cached_property
    def _blocks(self) -> tuple[Block, ...]:
        return distinct_blocks(self._sources())

    @property
    def _is_plain(self) -> bool:
        """Whether a python-control system can hold all of it: no block, tap or sampled leaf."""
        return not self._blocks and not self._diagram()._leaves

    def _check_names(self) -> None:
        """Report two different tunables of one name now, where they meet."""
        _ = self._blocks

    @property
    def _shape(self) -> tuple[int, int]:
        return self.noutputs, self.ninputs

    def _parameter_table(self) -> dict[str, tuple[Block, str]]:
        return name_parameters(self._blocks)

    def _renamed(self, inputs: Any = None, outputs: Any = None, name: Any = None) -> Tunable:
        """Return the same unknowns under other signal names or another system name."""
        if inputs is None and outputs is None and name is None:
            return self
        diagram = self._diagram()
        if inputs is not None:
            diagram = replace(diagram, _inputs=signal_labels(inputs, self.ninputs, "inputs"))
        if outputs is not None:
            diagram = replace(diagram, _outputs=signal_labels(outputs, self.noutputs, "outputs"))
        return diagram if name is None else replace(diagram, name=as_name(name))

    def _system(self, dt: Timebase, name: str | None = None) -> ct.StateSpace:
        """Return `value` in the timebase `dt`, which must agree with the tunable's own."""
        system = self._diagram()._realization(dt)
        if dt is None and system.nstates and self._blocks:
            system = replace(system, dt=0)
        name = self.name if name is None else name
        return system.to_control(
            inputs=self.input_labels,
            outputs=self.output_labels,
            # python-control reserves the dot for "system.signal".
            name=None if name == Tunable.name else name.replace(".", "_"),
        )

    def _plain(self, omega: Array | None = None) -> ct.StateSpace | ct.FrequencyResponseData:
        """Return `value`; a system with delays or analytic parts as its response at `omega`."""
        diagram = self._diagram()
        own = shared_frequencies(diagram._leaves)
        omega = omega if own is None else own
        if omega is None or not diagram._is_sampled:
            return self._system(self.dt)
        response = diagram._response(boundary_points(omega, float(self.dt or 0)))
        exists = np.isfinite(response).all(axis=(1, 2))  # not at an integrator's pole
        return ct.frd(
            np.moveaxis(response[exists], 0, -1),
            omega[exists],
            dt=self.dt or 0,
            inputs=self.input_labels,
            outputs=self.output_labels,
        )

    def _edited(self, edit: Edit, given: Mapping[str, Any] | None, named: dict[str, Any]) -> Self:
        if not isinstance(given, Mapping | None):
            raise TypeError(
                f"give the parameters by name, as keywords or in a dict, not {given!r}; "
                f"they are {list(self._parameter_table())}"
            )
        table = self._parameter_table()
        blocks: dict[Hashable, Block] = {}
        for name, value in {**(given or {}), **named}.items():
            block, local = _find_parameter(table, name)
            block = blocks.get(block._key, block)
            edited = edit(block._parameters[local], value, name)
            blocks[block._key] = replace(block, _parameters={**block._parameters, local: edited})
        return self._replaced(blocks)


def _find_parameter(table: dict[str, tuple[Block, str]], name: str) -> tuple[Block, str]:
    """Look up a full name, or a short one such as "kp" that only one block has."""
    if name in table:
        return table[name]
    matches = [
        full
        for full, (block, local) in table.items()
        if name in (local, block._full_name(block.name, local))
    ]
    if len(matches) == 1:
        return table[matches[0]]
    if matches:
        raise ValueError(f"{name!r} is ambiguous; pass a dict with one of the names {matches}")
    raise ValueError(f"there is no parameter {name!r}; the parameters are {list(table)}")


def as_tunable(system: Any, name: str) -> Tunable:
    """Return a tunable as it is, and wrap a fixed system, matrix or number with its names.

    `name` is how error messages call the argument.
    """
    # Both modules build on Tunable.
    from ._algebra import block_matrix
    from ._diagram import Diagram

    if isinstance(system, Operand):
        system = system._unwrapped()
    if isinstance(system, Tunable):
        return system
    if is_nested(system) and holds(system, Operand | SampledSystem | ct.LTI):
        return block_matrix(system, name)
    if isinstance(system, ct.FrequencyResponseData):
        diagram = Diagram._around(Measured(system, name))
    elif isinstance(system, SampledSystem):
        diagram = Diagram._around(system)
    else:
        diagram = Diagram._fixed(as_realization(system, name))
    return _with_names_of(system, diagram)


def is_nested(value: Any) -> bool:
    """Tell whether `value` is a container whose entries may be more than numbers."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim > 0
    return isinstance(value, list | tuple)


def holds(value: Any, kinds: Any) -> bool:
    """Tell whether `value` is of one of the `kinds`, or has such an entry at any depth."""
    if is_nested(value):
        return any(holds(entry, kinds) for entry in value)
    return isinstance(value, kinds)


def _with_names_of(system: Any, diagram: Diagram) -> Diagram:
    inputs, outputs = (getattr(system, key, ()) for key in ("input_labels", "output_labels"))
    return replace(
        diagram,
        # python-control drops repeated labels, and then has fewer labels than signals.
        _inputs=tuple(inputs) if len(inputs) == diagram.ninputs else diagram._inputs,
        _outputs=tuple(outputs) if len(outputs) == diagram.noutputs else diagram._outputs,
        name=getattr(system, "name", diagram.name),
    )
