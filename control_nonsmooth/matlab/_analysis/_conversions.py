"""Models from other models, or from data."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..._patches._names import with_names, with_stated_names
from ...diagram._conversion import SYSTEMS, as_tunable, holds, is_empty
from ...diagram.algebra._arithmetic import inverse, is_improper
from ...diagram.algebra._stated_delays import split_delays
from ...identification._fit import fit_frd
from ...systems._convert import as_choice, as_count, as_limit, as_realization
from ...systems._lyapunov import truncated
from ...systems._realization import to_continuous
from ...systems._transition import before_hold
from .._models._constructors import tf, with_properties
from .._models._generalized import apply, at_values, block_names
from .._models._model import Struct
from ._arguments import rational


def inv(a: Any) -> Any:
    """Return the inverse of a square model, with its blocks. Of a matrix it is NumPy's.

    Examples
    --------
    >>> from control_nonsmooth.matlab import inv, tf
    >>> inv(tf(1, [1, 2])).num, inv([[4]])
    ([[array([1, 2])]], array([[0.25]]))
    """
    if not holds(a, SYSTEMS):
        return np.linalg.inv(a) if np.ndim(a) else np.linalg.inv([[a]]).item()

    def inverted(system: Any) -> Any:
        if isinstance(system, ct.FrequencyResponseData) and system.ninputs == system.noutputs:
            response = np.linalg.inv(system.frdata.T).T
            return ct.frd(response, system.omega, dt=system.dt)
        if isinstance(system, ct.TransferFunction) and system.issiso():
            if not system.num_array[0, 0].any():
                raise ValueError("a model that is zero has no inverse")
            return ct.tf(system.den_array[0, 0], system.num_array[0, 0], system.dt)
        result = inverse(system)
        return at_values(result) if is_improper(result) and not block_names(result) else result

    return apply(inverted, a)


def _fixed(model: Any, function: str) -> tuple[ct.StateSpace, dict[str, Any]]:
    """Return a model at its values as matrices, and apart from them the delays stated on it."""
    undelayed, delays = split_delays(model)
    return as_tunable(rational(at_values(undelayed), function), "sys").value, delays


def _like(model: Any, system: Any, delays: dict[str, Any]) -> Any:
    names = {"inputs": model.input_labels, "outputs": model.output_labels}
    return with_properties(with_names(system, names), delays)


def d2c(sysd: Any, method: str = "zoh", frequency: float | None = None) -> Any:
    """Undo `c2d`, by "zoh", "tustin", or "prewarp" and its frequency, for a model at its values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import c2d, d2c, pole, tf
    >>> pole(d2c(c2d(tf(1, [1, 2]), 0.1))).round(9)
    array([-2.+0.j])
    """
    method = as_choice(method, ("zoh", "tustin", "prewarp"), "method")
    if (method == "prewarp") != (frequency is not None):
        raise TypeError('a frequency goes with the method "prewarp": d2c(sysd, "prewarp", w)')

    def continuous(model: Any) -> Any:
        system, delays = _fixed(model, "d2c")
        if (Ts := system.dt) is True or not Ts:
            raise ValueError("d2c takes a discrete model with a known sampling time Ts")
        sampled = as_realization(system, "sysd")
        if frequency is not None:
            omega = as_limit(frequency, "the frequency", 0, np.pi / Ts)
            sampled = replace(sampled, dt=2 * np.tan(omega * Ts / 2) / omega)
        try:
            result = (before_hold if method == "zoh" else to_continuous)(sampled).to_control()
        except np.linalg.LinAlgError:
            raise ValueError("Tustin's rule has no image of a pole at z = -1; move it") from None
        if isinstance(split_delays(model)[0], ct.TransferFunction):
            result = tf(result)
        return _like(system, result, {name: count * Ts for name, count in delays.items()})

    return apply(continuous, sysd)


def reduce(G: Any, order: Any, *args: Any) -> Any:
    """Truncate a balanced realization: ``Gred, info = reduce(G, order)``. Unstable poles stay.

    `info` has the Hankel singular values ``StabSV`` and the ``ErrorBound`` on the peak gain of
    ``G - Gred``. With a function first, it is `functools.reduce`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import reduce, tf
    >>> Gred, info = reduce(tf(1, [1, 1]) + tf(1, [1, 100]), 1)
    >>> Gred.nstates, round(info.ErrorBound, 3)
    (1, 0.01)
    """
    if callable(G) and not holds(G, SYSTEMS):
        return functools.reduce(G, order, *args)
    if args or isinstance(order, str) or np.size(order) != 1:
        raise TypeError(
            "reduce takes a model and one order, and no options. Choose the order from "
            "info.StabSV; to match the gain at 0, use control.matlab's balred."
        )
    system, delays = _fixed(with_stated_names(G), "reduce")
    reduced, values = truncated(as_realization(system, "G"), as_count(order, "order"))
    dropped = values[len(values) - system.nstates + reduced.nstates :]
    info = Struct(StabSV=values, ErrorBound=float(2 * dropped.sum()))
    return _like(system, reduced.to_control(), delays), info


def fitfrd(A: Any, N: Any, *args: Any) -> Any:
    """Fit a state-space model of order N to frequency data, by `control_nonsmooth.fit_frd`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import fitfrd, frd, tf
    >>> fitfrd(frd(tf(1, [1, 2]), np.geomspace(0.1, 10, 50)), 1).poles().round(3)
    array([-2.+0.j])
    """
    if not all(arg is None or is_empty(arg) for arg in args):
        raise TypeError(
            "fitfrd takes no relative degree or weight. To weigh the points, give them error "
            "radii, with cn.frd(response, omega, error=radius)."
        )
    return fit_frd(at_values(with_stated_names(A)), as_count(N, "N"))
