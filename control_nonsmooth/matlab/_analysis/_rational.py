"""Poles, zeros and coefficients, and conversions from one model to another."""

from __future__ import annotations

from typing import Any

import control as ct
import control.matlab
import numpy as np

from ..._warn import warn
from ...diagram._block import Block
from ...diagram._conversion import SYSTEMS, as_stated, as_tunable, holds
from ...diagram._operand import Operand
from ...diagram._signals import analysis_points
from ...diagram._tunable import Tunable
from ...diagram.algebra._arithmetic import as_operand, is_improper
from ...diagram.algebra._delayed import delay_system, with_pade
from ...diagram.algebra._sampled import sample_system
from ...diagram.algebra._stated_delays import DelayedSystem, split_delays
from ...diagram.algebra._substitution import with_minimal_plant
from ...diagram.uncertainty._values import Uncertain
from ...synthesis._analysis import poles
from ...systems._convert import as_count
from ...systems._realization import Realization
from .._models._generalized import apply, at_values, block_names
from .._models._pid import FixedPID, sampled_pid
from ._arguments import (
    NOT_RATIONAL,
    for_each,
    is_drawn,
    plot_function,
    rational,
    siso,
    split_models,
    styled_models,
)

_MORE_POLES = 10  # than a model has states, where a delay in a loop makes them infinitely many


def _undelayed(model: Any) -> Any:
    """Drop the delays at inputs and outputs, which have no pole or zero in continuous time."""
    undelayed, delays = split_delays(model)
    is_outside = isinstance(undelayed, ct.LTI) and not undelayed.dt
    return undelayed if is_outside and np.size(delays.get("IODelay", 0)) == 1 else model


def pole(sys: Any) -> Any:
    """Return the poles of a model at its values. With a delay in a loop, the rightmost ones.

    Examples
    --------
    >>> from control_nonsmooth.matlab import feedback, pole, realp, tf
    >>> pole(feedback(tf(realp("k", 3), [1, 0]), 1))
    array([-3.+0.j])
    """
    return for_each(_poles, _undelayed(sys))


def _poles(system: Any) -> Any:
    if not isinstance(system, NOT_RATIONAL):
        return system.poles()
    states = len(delay_system(as_tunable(system, "sys"), "pole").rational.A)
    return poles(system, states + _MORE_POLES)


def damp(sys: Any, doprint: bool = True) -> Any:
    """Print and return ``wn, zeta, poles``, as `control.matlab.damp` does, for those of `pole`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import damp, realp, tf
    >>> damp(tf(1, [1, realp("c", 2), 4]), doprint=False)[1].round(6)
    array([0.5, 0.5])
    """

    def table(system: Any) -> Any:
        if isinstance(system, NOT_RATIONAL):
            A = Realization.unconnected(p for p in _poles(system) if p.imag >= 0).A
            system = ct.ss(A, np.ones((len(A), 1)), np.ones((1, len(A))), 0)
        return ct.damp(system, doprint)

    return for_each(table, _undelayed(sys))


def zero(sys: Any) -> Any:
    """Return the zeros of a model at its values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, tf, zero
    >>> zero(tf([1, realp("a", 3)], [1, 1])).round(6)
    array([-3.+0.j])
    """
    return for_each(lambda system: _with_zeros(system, "zero").zeros(), _undelayed(sys))


def _with_zeros(system: Any, function: str) -> Any:
    """python-control finds those of a transfer matrix only from a realization."""
    system = rational(system, function)
    return system if system.issiso() else ct.ss(system)


def pzmap(*args: Any, **keywords: Any) -> Any:
    """Draw poles and zeros as `control.matlab.pzmap` does, of models at their values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import pzmap, realp, tf
    >>> pzmap(tf(1, [1, realp("a", 3)]), plot=False)[0]
    array([-3.+0.j])
    """
    systems, others = split_models(tuple(map(_undelayed, args)))
    if len(systems) != 1 or is_drawn(args):
        return pzplot(*args, **keywords)
    return control.matlab.pzmap(_with_zeros(systems[0], "pzmap"), *others, **keywords)


def _root_plot(name: str, what: str, plot: Any, prepared: Any, rest: str) -> Any:
    def draw(*args: Any, **keywords: Any) -> Any:
        groups, others = styled_models(tuple(map(_undelayed, args)) if name == "pzplot" else args)
        for index, (systems, style) in enumerate(groups):
            color = {"color": style.get("color", f"C{index}")}
            drawn = plot([prepared(s, name) for s in systems], *others, **color | keywords)
        return drawn

    return plot_function(name, what, draw, rest)


def _loop_gain(system: Any, function: str) -> Any:
    return siso(rational(system, function), function)


pzplot = _root_plot("pzplot", "poles and zeros", ct.pole_zero_plot, _with_zeros, "")
rlocusplot = _root_plot("rlocusplot", "root loci", ct.root_locus_plot, _loop_gain, "[, k]")


def rlocus(sys: Any, *args: Any, **keywords: Any) -> Any:
    """Draw a root locus as `control.matlab.rlocus` does, of a model at its values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, rlocus, tf
    >>> rlocus(tf(1, [1, realp("a", 3)]), [1], plot=False)[0].real
    array([[-4.]])
    """
    systems = split_models((sys,))[0]
    if len(systems) != 1 or is_drawn((sys, *args)):
        return rlocusplot(sys, *args, **keywords)
    return control.matlab.rlocus(_loop_gain(systems[0], "rlocus"), *args, **keywords)


def order(sys: Any) -> Any:
    """Return the number of states of a model. Delays in continuous time have none.

    Examples
    --------
    >>> from control_nonsmooth.matlab import order, tf, tunablePID
    >>> order(tunablePID("C", "pi") * tf(1, [1, 3, 2]))
    3
    """

    def count(system: Any) -> int:
        if isinstance(system, ct.TransferFunction) and system.issiso():
            return max(len(system.num_array[0, 0]), len(system.den_array[0, 0])) - 1
        if isinstance(system, ct.FrequencyResponseData):
            return rational(system, "order")
        return delay_system(as_tunable(system, "sys"), "order").rational.nstates

    return for_each(count, split_delays(sys)[0])


def ssdata(sys: Any) -> Any:
    """Return ``A, B, C, D`` of a model at its values, without its ``InputDelay`` and the like.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, ssdata, tf
    >>> ssdata(tf(1, [1, realp("a", 3)]))[0]
    array([[-3.]])
    """
    return for_each(lambda system: ct.ssdata(rational(system, "ssdata")), split_delays(sys)[0])


def tfdata(sys: Any, layout: str | None = None) -> Any:
    """Return ``num, den``, of a model taken as in `ssdata`; ``tfdata(sys, "v")`` gives vectors.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, tf, tfdata
    >>> tfdata(tf(1, [1, realp("a", 3)]), "v")
    (array([0., 1.]), array([1., 3.]))
    """

    def coefficients(system: Any) -> Any:
        num, den = ct.tfdata(rational(system, "tfdata"))
        if layout is None:
            return num, den
        if layout != "v" or (len(num), len(num[0])) != (1, 1):
            raise ValueError('the second argument of tfdata can only be "v", for a SISO system')
        length = max(len(num[0][0]), len(den[0][0]))
        return tuple(np.pad(p[0][0], (length - len(p[0][0]), 0)) for p in (num, den))

    return for_each(coefficients, split_delays(sys)[0])


def minreal(sys: Any, tol: float | None = None, verbose: bool = True) -> Any:
    """Cancel poles and zeros as `control.matlab.minreal` does. Blocks stay tunable or uncertain.

    Of a model with blocks or inner delays, only states of the fixed part go: those that do not
    matter at any value of the blocks. ``minreal(ss(model))`` cancels at the present values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import minreal, realp, ss, tf
    >>> G = tf([1, realp("a", 1)], [1, 3, 2])
    >>> list(minreal(G).Blocks), minreal(ss(G), verbose=False).nstates
    (['a'], 1)
    """

    def reduced(model: Any) -> Any:
        if isinstance(model, Block | Uncertain):
            return model
        undelayed, delays = split_delays(model)
        has_blocks = block_names(model) or (isinstance(model, Tunable) and analysis_points(model))
        if has_blocks or isinstance(system := at_values(undelayed), Tunable):
            if tol is not None:
                warn(
                    "minreal does not use tol on a model with blocks or inner delays, where it "
                    "removes only what cancels exactly. Reduce the parts before connecting them."
                )
            whole = as_operand(model, "sys")
            return whole if is_improper(whole) else with_minimal_plant(whole)
        labels = {"inputs": system.input_labels, "outputs": system.output_labels}
        system = ct.minreal(rational(system, "minreal"), tol, verbose)
        system.update_names(**labels)
        return DelayedSystem(system, delays) if delays else system

    return apply(reduced, sys)


def c2d(sysc: Any, Ts: float, method: str = "zoh", *args: Any, **keywords: Any) -> Any:
    """Discretize as `control.matlab.c2d` does, a model at its values; a hold keeps delays exact.

    A PID stays one, with the formulas that suit the method. The result has no blocks, and a
    warning says so; `control_nonsmooth.sample_system` keeps them.

    Examples
    --------
    >>> from control_nonsmooth.matlab import c2d, pid
    >>> C = c2d(pid(2, 3), 0.1, "tustin")
    >>> round(C.Ki, 9), C.IFormula
    (3.0, 'Trapezoidal')
    """
    if method == "prewarp" and len(args) == 1:
        method, args = "tustin", (None, *args)

    def sampled(model: Any) -> Any:
        system = at_values(model)
        if isinstance(system, NOT_RATIONAL):
            return sample_system(system, Ts, method, *args, **keywords)
        if isinstance(system, FixedPID):
            return sampled_pid(system, Ts, method, lambda: discretized(system))
        return discretized(system)

    def discretized(system: Any) -> Any:
        if isinstance(system, ct.TransferFunction) and not system.issiso():
            return sample_system(system, Ts, method, *args, **keywords)
        given = ct.tf(system) if method == "matched" else system
        return ct.sample_system(given, Ts, method, *args, **keywords)

    discrete = apply(sampled, sysc)
    if names := block_names(sysc):
        warn(
            f"c2d took {', '.join(names)} at the present values, so the result cannot be tuned. "
            "Write c2d(getValue(model), Ts) if that is meant, or cn.sample_system(model, Ts)."
        )
    return discrete


def pade(T: Any, n: int = 1, numdeg: int | None = None) -> Any:
    """Replace each delay of a model by its Pade approximant of order `n`. Blocks stay tunable.

    For a number T, return ``num, den`` as `control.matlab.pade` does.

    Examples
    --------
    >>> from control_nonsmooth.matlab import pade, tf
    >>> pade(tf(1, [1, 1], "InputDelay", 2), 3).nstates
    4
    """
    if not holds(T, SYSTEMS):
        return ct.pade(T, n, numdeg)
    if numdeg is not None:
        raise TypeError("pade(sys, n) takes one order, for all the delays of the model")
    order = as_count(n, "the order of pade")

    def approximated(model: Any) -> Any:
        model = as_stated(model)
        return with_pade(as_tunable(model, "sys"), order) if holds(model, Operand) else model

    return apply(approximated, T)
