"""A SISO controller as a cascade of second-order sections."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.signal

from .._typing import Array
from .._warn import warn
from ..diagram._conversion import as_tunable
from ..diagram._wiring import describe_size
from ..diagram.parameters._batches import relative_degree
from ..systems._hidden_modes import evenly_scaled
from ..systems._realization import Realization
from ..systems._response import solve_response
from ._realization import NOTABLE, resolving_grid, worst_share
from ._sampling import bilinear, network_at


def sections(K: Any, dt: float | None = None) -> Array:
    """Return a SISO controller as second-order sections, or biquads.

    Parameters
    ----------
    K : system
        A tunable counts at its present values.
    dt : float, optional
        The sampling period in seconds. A continuous `K` needs it, and is sampled by the bilinear
        rule.

    Returns
    -------
    array
        A row ``b0, b1, b2, 1, a1, a2`` for each section, as `scipy.signal.sosfilt` takes them.
        In single precision such coefficients lose slow poles; `to_c` does not.

    Warns
    -----
    UserWarning
        If the sections' response is over 1% off, even in double precision.

    Examples
    --------
    >>> cn.sections(ct.tf([2, 10], [1, 0]), 0.1).round(12) + 0
    array([[ 2.5, -1.5,  0. ,  1. , -1. ,  0. ]])
    """
    given = as_tunable(K, "K")
    if (given.noutputs, given.ninputs) != (1, 1):
        raise ValueError(
            f"K has {describe_size(given)}, but sections are SISO. Take one entry, as in K[0, 1], "
            "or export the whole with cn.to_c."
        )
    network, period = network_at(given, dt)
    if network.parts:
        raise TypeError("K holds limits or schedules, but sections are linear; use cn.to_c")
    system = network.linear
    sampled = bilinear(system, period)
    with np.errstate(all="ignore"):
        lag = relative_degree(system.packed())
    if lag is None or not system.nstates:
        return np.array([[system.D.item(), 0, 0, 1, 0, 0]])
    zeros, poles = _zeros(system, system.nstates - lag), np.linalg.eigvals(system.A)
    if not system.dt:  # the roots keep more digits than the sampled matrices would
        zeros, poles, _ = scipy.signal.bilinear_zpk(zeros, poles, 1, 1 / period)
    table = _delayed(scipy.signal.zpk2sos(zeros, poles, 1), len(poles) - len(zeros))

    omega = resolving_grid(poles)
    wanted = solve_response(sampled, np.exp(1j * omega))
    shape = scipy.signal.sosfreqz(table, omega)[1][:, None, None]
    with np.errstate(all="ignore"):
        table[0, :3] *= (gain := np.nanmedian((wanted / shape).real))
    share, at = worst_share(abs(gain * shape - wanted), wanted, omega)
    if not share <= NOTABLE:
        warn(
            f"rounding moves the response of the sections by {share:.1%} near "
            f"{at / sampled.period:.4g} rad/s. Sample more slowly, or use cn.to_c."
        )
    return table


def _zeros(system: Realization, count: int) -> Array:
    """Return the finite zeros. Rounding may add huge ones to their `count`."""
    zeros = evenly_scaled(system).to_control().zeros()
    return zeros[np.argsort(abs(zeros), kind="stable")[:count]]


def _delayed(table: Array, samples: int) -> Array:
    """Restore the delay of a strictly proper system, which SciPy drops by adding zeros at 0."""
    for _ in range(samples):
        row = np.flatnonzero(table[:, 2] == 0)[-1]
        table[row, :3] = np.roll(table[row, :3], 1)
    return table
