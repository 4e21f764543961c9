"""The leaves that are not linear and time-invariant.

A nonlinear model is an ordinary `Diagram` with some of these among its leaves. So it is wired,
named, stored and given new values as any other, while all that needs its matrices is refused.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import control as ct

from ..._storage import stored
from ..._storage._foreign import ByValue
from ..._typing import Array
from .._diagram import Diagram, Leaf, as_diagram
from .._names import numbered
from .._tunable import Node, Tunable
from ..parameters._point import Point


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Element(Leaf):
    """A leaf without a state-space model."""

    _is_element = True

    period: float = 0.0
    """In a `Network`, the time between its updates; 0 if it runs in continuous time."""

    @classmethod
    def of(cls, noutputs: int, ninputs: int, **fields: Any) -> Self:
        return cls(_inputs=numbered("u", ninputs), _outputs=numbered("y", noutputs), **fields)

    def _packed(self, point: Point) -> Array:
        self._require_linear()

    def _require_linear(self) -> NoReturn:
        raise TypeError(
            f"this needs a linear system, but the model holds {self._summary()}. "
            'cn.linearize(model, {"plant": (x0, u0)}, signals={...}) gives the linear loop at an '
            "operating point, still tunable, and cn.simulate runs the model as it is."
        )


@stored("saturation")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Saturation(Element):
    """``y = clip(u, lower, upper)``, with an entry for each channel. A limit may be infinite."""

    lower: Array
    upper: Array

    def _summary(self) -> str:
        return "a saturation"


@stored("rate limit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RateLimit(Element):
    """Follows its input at a slope between `lower` < 0 and `upper` > 0, per second.

    In discrete time, ``y[k] = clip(u[k], y[k-1] + lower * period, y[k-1] + upper * period)``.
    """

    lower: Array
    upper: Array

    def _summary(self) -> str:
        return "a rate limit"


@stored("scheduled gain")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScheduledGain(Element):
    """``y = schedule(*point) @ u``. Its inputs are u and then the point, one for each signal."""

    schedule: Any
    signals: tuple[str, ...]

    @property
    def width(self) -> int:
        """The size of u."""
        return self.ninputs - len(self.signals)

    def _summary(self) -> str:
        return f"the schedule {self.name!r}, which follows {', '.join(self.signals)}"


@stored("source")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Source(Element):
    """Stands for the signal `name`, until the diagram becomes part of one that has it."""

    def _summary(self) -> str:
        return f"a schedule that follows {self.name}"


def _save_system(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"system": ByValue(state["system"])}  # its functions are often lambdas


@stored("nonlinear system", save=_save_system)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonlinearSystem(Element):
    """A `control.nlsys`, with the parameters that the diagram around it overrides."""

    system: ct.NonlinearIOSystem
    params: dict[str, Any] | None = None

    @classmethod
    def around(cls, system: ct.NonlinearIOSystem) -> NonlinearSystem:
        if None in (system.ninputs, system.noutputs, system.nstates):
            raise ValueError(
                f"the nonlinear system {system.name!r} does not tell its sizes; give ct.nlsys its "
                "inputs=, outputs= and states="
            )
        return cls.of(
            system.noutputs, system.ninputs, name=system.name, dt=system.dt, system=system
        )

    def _summary(self) -> str:
        return f"the nonlinear system {self.name!r}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Enclosure(Element):
    """An element around a diagram with the same signals, and without a `Source`."""

    _children = ("inner",)

    inner: Diagram


@stored("anti-windup")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AntiWindup(Enclosure):
    """A controller with limits on its outputs, whose states are kept in line with them."""

    lower: Array
    upper: Array

    def _summary(self) -> str:
        return "a controller with anti-windup"


@stored("clocked")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Clocked(Enclosure):
    """A discrete system in continuous time: it samples its inputs, and holds its outputs."""

    def _require_linear(self) -> NoReturn:
        raise ValueError(
            f"mixed timebases: the model has a part with dt={self.inner.dt} among others. "
            "cn.simulate runs it as it is, and cn.linearize(model) gives the sampled loop, still "
            "tunable. Or give every part the same dt, with cn.sample_system."
        )

    def _summary(self) -> str:
        return f"a part sampled at dt={self.inner.dt}"


def elements_of(system: Node) -> list[Element]:
    """Return the elements of any tunable, improper ones too, but not those inside an enclosure."""
    if isinstance(system, Element):
        return [system]
    if isinstance(system, Diagram):
        return system._elements()
    factor = vars(system).get("_factor")
    return [] if factor is None else elements_of(factor)


def require_linear(system: Tunable) -> None:
    for element in elements_of(system):
        element._require_linear()


def with_params(system: Tunable, params: dict[str, Any]) -> Diagram:
    """Return a model whose nonlinear systems take these parameters in place of their own."""

    def revised(leaf: Any) -> Any:
        if isinstance(leaf, NonlinearSystem):
            return replace(leaf, params={**(leaf.params or {}), **params})
        if isinstance(leaf, Clocked):
            return replace(leaf, inner=with_params(leaf.inner, params))
        return leaf

    diagram = as_diagram(system)
    return replace(diagram, _leaves=tuple(map(revised, diagram._leaves)))
