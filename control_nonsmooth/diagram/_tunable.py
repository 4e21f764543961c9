"""What every tunable system offers, be it one block or a whole diagram."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import control as ct

from .._typing import Array, Timebase
from ._display import as_lines, html_tables, parameter_rows
from ._names import numbered
from ._operand import Operand
from .parameters._owner import Owner, distinct_blocks, name_parameters
from .parameters._parameter import Parameter
from .parameters._point import Point

Replacements = Mapping[Hashable, Owner]
Edit = Callable[[Parameter, Any, str], Parameter]


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A node in the tree of an expression, at whose tips are the blocks that own parameters."""

    _children: ClassVar[tuple[str, ...]] = ()
    """The fields that hold further nodes, alone or in tuples."""

    @cached_property
    def _blocks(self) -> tuple[Owner, ...]:
        return distinct_blocks(self._sources())

    def _sources(self) -> tuple[Owner, ...]:
        """Return the blocks below, maybe several of one key."""
        found: list[Owner] = []
        pending = [getattr(self, name) for name in self._children]
        while pending:
            part = pending.pop(0)
            if isinstance(part, tuple):
                pending[:0] = part
            elif isinstance(part, Node):
                found += part._blocks if isinstance(part, Tunable) else part._sources()
        return tuple(dict.fromkeys(found))

    def _replaced(self, blocks: Replacements) -> Self:
        """Return a copy in which blocks are swapped for those given under their keys."""

        def rebuilt(part: Any) -> Any:
            if isinstance(part, tuple):
                return tuple(map(rebuilt, part))
            return part._replaced(blocks) if isinstance(part, Node) else part

        children = {name: rebuilt(getattr(self, name)) for name in self._children}
        return replace(self, **children) if children else self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tunable(Node, Operand, ABC):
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
    @abstractmethod
    def value(self) -> ct.StateSpace | ct.FrequencyResponseData:
        """The system at the present values of its parameters; as data, if it holds data."""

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

    @property
    def nominal(self) -> Any:
        """The system at the nominal uncertain values; see `at`."""
        return self.at()

    def at(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Any:
        """Return the system at some uncertain values, with the others at their nominal ones.

        Values are given as keywords, or in a dict such as that of `worst_case_gain`: a number
        for a parameter, and a system for dynamics. They may lie outside the stated set. The
        result is a python-control system, unless tunables, delays or data remain.

        Examples
        --------
        >>> import control_nonsmooth as cn
        >>> float(cn.tf(cn.uncertain("k", 2, 1, 4), [1, 1]).at(k=3).dcgain())
        3.0
        """
        if not isinstance(values, Mapping | None):
            raise TypeError(f"give uncertain values by name, as in at(m=2), not {values!r}")
        return self._operate("member", self, {**(values or {}), **named})

    def sample(self, count: int, rng: Any = None) -> list[Any]:
        """Return `at` for `count` random uncertain values. `rng` is a seed or a generator.

        Examples
        --------
        >>> import control_nonsmooth as cn
        >>> len(cn.tf(cn.uncertain("k", 2, 1, 4), [1, 1]).sample(20, rng=0))
        20
        """
        return self._operate("samples", self, count, rng)

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), *as_lines(parameter_rows(self._parameter_table()))])

    def _repr_html_(self) -> str:
        rows = parameter_rows(self._parameter_table())
        return html_tables(self._heading(), [("Parameter", "Value", "Limits"), *rows])

    if not TYPE_CHECKING:  # type checkers would accept any attribute

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(
                f"a tunable has no attribute {name!r}. It is not a python-control system: take "
                "its .value, or connect it with cn.feedback, cn.series, cn.parallel, cn.append, "
                "cn.lft or cn.interconnect. cn.sample_system discretizes it."
            )

    def _heading(self) -> list[str]:
        summary = self._summary()
        name = "" if self.name == "diagram" else f' "{self.name}"'
        timebase = f", dt={self.dt}" if self.dt else ""
        lines = [
            f"{summary[0].upper()}{summary[1:]}{name}: {self.noutputs}x{self.ninputs}{timebase}, "
            f"{self.nfree} free"
        ]
        for word, base, labels in (
            ("inputs", "u", self._inputs),
            ("outputs", "y", self._outputs),
        ):
            if labels != numbered(base, len(labels)):
                lines.append(f"  {word}: {', '.join(labels)}")
        return lines + [f"  {b.name}: {b._describe_set()}" for b in self._blocks if b._is_uncertain]

    def _summary(self) -> str:
        """Say in a few words what kind of system this is."""
        is_uncertain = self._blocks and all(block._is_uncertain for block in self._blocks)
        return "uncertain system" if is_uncertain else "tunable system"

    def _require_certain(self) -> None:
        """Refuse to pass off a set of systems as its nominal member."""
        if names := [block.name for block in self._blocks if block._is_uncertain]:
            raise TypeError(
                f"this needs one system, but {', '.join(names)} may take any value of a set. "
                f"Choose a member with .nominal, .at({names[0]}=...) or .sample(20), or judge them "
                "all with cn.worst_case_gain or cn.robust_stability."
            )

    @abstractmethod
    def _packed(self, point: Point) -> Array:
        """Return a batch of ``[[D, C], [B, A]]``."""

    def _check_names(self) -> None:
        """Report two different tunables of one name now, where they meet."""
        _ = self._blocks

    @property
    def _shape(self) -> tuple[int, int]:
        return self.noutputs, self.ninputs

    @property
    def _is_plain(self) -> bool:
        return False

    def _parameter_table(self) -> dict[str, tuple[Owner, str]]:
        return name_parameters(self._blocks)

    def _edited(self, edit: Edit, given: Mapping[str, Any] | None, named: dict[str, Any]) -> Self:
        if not isinstance(given, Mapping | None):
            raise TypeError(
                f"give the parameters by name, as keywords or in a dict, not {given!r}; "
                f"they are {list(self._parameter_table())}"
            )
        table = self._parameter_table()
        blocks: dict[Hashable, Owner] = {}
        for name, value in {**(given or {}), **named}.items():
            block, local = _find_parameter(table, name)
            block = blocks.get(block._key, block)
            edited = edit(block._parameters[local], value, name)
            blocks[block._key] = replace(block, _parameters={**block._parameters, local: edited})
        return self._replaced(blocks)


AnyTunable = TypeVar("AnyTunable", bound=Tunable)


def _find_parameter(table: dict[str, tuple[Owner, str]], name: str) -> tuple[Owner, str]:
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
