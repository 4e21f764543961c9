"""A model at its present values, as one linear system in feedback with elementary parts.

Simulation and generated code both walk this form, and so do the same.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from ..._typing import Timebase
from ...frequency._leaves import Delay, FrequencyLeaf
from ...systems._realization import Realization
from .._conversion import as_tunable
from .._diagram import Diagram, Tap, as_diagram
from .._signals import within
from .._tunable import Tunable
from .._wiring import lft, product
from ..algebra._copies import as_final, with_parts
from ..algebra._interconnect import laid_out
from ..algebra._removable import as_written
from ..opening._wirings import with_inner_signals
from ._anti_windup import with_anti_windup
from ._elements import AntiWindup, Clocked, Element, NonlinearSystem, with_params
from ._sources import bound, with_sources_as_inputs


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Register(Element):
    """The states of a sampled part of a continuous model: ``y[k + 1] = u[k]``."""

    def _summary(self) -> str:
        return "a sampled part"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Hold(Element):
    """Keeps its input from one sample to the next."""

    def _summary(self) -> str:
        return "a sampled part"


@dataclass(frozen=True)
class Part:
    """An element or a delay, with the outputs of `linear` that it reads and inputs it drives."""

    element: Any
    reads: range
    drives: range


@dataclass(frozen=True)
class Network:
    """``lft(linear, parts)``.

    Attributes
    ----------
    linear : Realization
        Its inputs are the network's and then the parts' outputs. Its outputs are the network's and
        then the parts' inputs. So its D tells in which order the parts can be evaluated.
    parts : tuple of Part
        `Saturation`, `RateLimit`, `ScheduledGain`, `Excess`, `Tracking` and `NonlinearSystem`. In
        continuous time also `Delay`, `Register` and `Hold`.
    inputs, outputs : tuple of str
        The inputs end with the signals that schedules follow, unless the model has them.
    """

    linear: Realization
    parts: tuple[Part, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


def network_of(system: Tunable, fastest: float = np.inf) -> Network:
    """Return a model's network. In continuous time, anti-windup needs the rate `fastest`."""
    return as_network(elementary(system, fastest))


def as_network(diagram: Diagram) -> Network:
    """Return the network of what `elementary` gives."""
    diagram = diagram._without_taps()
    parts = tuple(Part(leaf, reads, drives) for leaf, drives, reads in diagram._channels())
    linear = replace(diagram._plant, dt=diagram.dt)
    return Network(linear, parts, diagram._inputs, diagram._outputs)


def elementary(system: Tunable, fastest: float, period: float = 1.0) -> Diagram:
    """Return a model whose only leaves are taps and the parts of a `Network`.

    It runs at `period` if it is discrete and states none.
    """
    system._require_certain()
    diagram = with_sources_as_inputs(bound(as_written(as_final(system))))[0]
    return _expanded(diagram, period if diagram.dt is True else diagram.dt or 0, fastest)


def _expanded(diagram: Diagram, dt: Timebase, fastest: float) -> Diagram:
    diagram = replace(as_written(diagram), dt=dt)

    def expanded(leaf: Any) -> Tunable | None:
        if isinstance(leaf, Tap | Delay):
            return None
        if isinstance(leaf, FrequencyLeaf):
            raise TypeError(
                "this needs a model in time, but the system holds frequency data, or an analytic "
                "or a sparse plant. Put a small model in its place: cn.fit_frd fits one to data, "
                "or to the response of any plant, ct.frd(G(1j * omega), omega)."
            )
        if isinstance(leaf, AntiWindup):
            inner = within(leaf.name, _expanded(leaf.inner, dt, fastest))
            return with_anti_windup(inner, leaf.lower, leaf.upper, fastest)
        if isinstance(leaf, Clocked):
            return _clocked(within(leaf.name, _expanded(leaf.inner, leaf.inner.dt, fastest)))
        if isinstance(leaf, NonlinearSystem) and (wired := unpacked(leaf)) is not None:
            return within(leaf.name, _expanded(wired, dt, fastest))
        if isinstance(leaf, Element):
            return None
        return Diagram._fixed(as_diagram(leaf)._realization(dt))

    whole = with_parts(diagram, [expanded(leaf) for leaf in diagram._leaves])
    leaves: Any = (
        replace(leaf, period=float(dt)) if dt and isinstance(leaf, Element) else leaf
        for leaf in whole._leaves
    )
    return replace(whole, dt=dt, _leaves=tuple(leaves))


def _clocked(discrete: Diagram) -> Diagram:
    """Return an elementary discrete diagram as a continuous one, of registers and holds."""
    plant, period, m = discrete._plant, float(discrete.dt or 0), discrete.ninputs
    leaves = [replace(leaf, dt=None) for leaf in discrete._leaves]  # type: ignore[type-var]
    static = Diagram._fixed(Realization.static(plant.packed()))
    if n := plant.nstates:
        static = lft(static, Register.of(n, n, period=period))
    inner = Diagram._fixed(static._plant, [*leaves, *static._leaves])
    whole = product(inner, Hold.of(m, m, period=period))
    return replace(whole, dt=0, _inputs=discrete._inputs, _outputs=discrete._outputs)


def unpacked(leaf: NonlinearSystem) -> Diagram | None:
    """Return the diagram behind a result of `control.interconnect`; None for any other system."""
    system = leaf.system
    if not isinstance(system, ct.InterconnectedSystem):
        return None
    params = {**system.params, **(leaf.params or {})}
    parts = [with_params(as_tunable(with_inner_signals(s), s.name), params) for s in system.syslist]
    return laid_out(parts, system)
