"""The H-infinity norm of any system: a model, a diagram, or one known by its response."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._warn import warn
from ..channels._channel import Channel
from ..design._design import Design
from ..design._options import Options
from ..diagram._conversion import as_tunable
from ..diagram._interface import needs_frequencies
from ..diagram._tunable import Tunable
from ..diagram.sparse._systems import bundled
from ..frequency._survey import UnmovableIntegrator
from ..kinds._model import ReportedValue
from ..measures._peak_gain import PeakGain
from ..report._diagnosis import explain_fixed_modes
from ..systems import _norm
from ..systems._convert import as_band
from ..systems._threads import quiet_single_thread


def hinfnorm(sys: Any, band: tuple[float, float] | None = None) -> tuple[float, float]:
    """Return the H-infinity norm of a system, and a frequency where it is reached.

    Parameters
    ----------
    sys : system
        In continuous or discrete time. A tunable is taken at its present values. Frequency data
        is taken to be that of a stable system; loops closed around it and around `analytic`
        plants are judged by the Nyquist test. A loop with delays must be strongly stable.
    band : (float, float), optional
        Look only at these frequencies, in rad/s. The upper end may be infinite.

    Returns
    -------
    gamma : float
        The peak of the largest singular value. Infinite if the system has a pole on or
        beyond the stability boundary, even a hidden one.
    omega : float
        The frequency of the peak in rad/s, also in discrete time. NaN for an unstable system.

    Raises
    ------
    ValueError
        If it cannot be decided whether a loop is stable.

    Notes
    -----
    SLICOT's ``ab13dd`` alone can miss a peak. Its answer is therefore only one candidate beside
    a refined sweep, and the highest is confirmed by the eigenvalues of a Hamiltonian matrix.

    Examples
    --------
    >>> gamma, omega = cn.hinfnorm(ct.tf(1, [1, 0.2, 1]))
    >>> print(f"{gamma:.4f} at {omega:.4f} rad/s")
    5.0252 at 0.9899 rad/s
    >>> cn.hinfnorm(cn.feedback(cn.delay(1) * ct.tf(2, [1, 0])))
    (inf, nan)
    """
    return peak_gain(as_tunable(sys, "sys"), band, Options())


def peak_gain(system: Tunable, band: Any, options: Options) -> tuple[float, float]:
    """Return what `hinfnorm` does. The `options` may describe measured data."""
    system = bundled(system)
    if not needs_frequencies(system):
        return _norm.hinfnorm(system.value, band)
    with quiet_single_thread():
        try:
            design = Design.of((system,), options)
        except UnmovableIntegrator:
            return np.inf, np.nan
        model, x = design.models[0], design.unknowns.x0
        band = as_band(band, "band", model.form.plant.period)
        design.check()
        loop = model.examined(x)
        if loop is None or explain_fixed_modes(design):
            return np.inf, np.nan
        if (stability := loop.stability).state == "unstable":
            return np.inf, np.nan
        if stability.state == "undecided":
            raise ValueError(" ".join(design.explain_instability(x)))
        bound = Channel(loop, loop.z, loop.w, band).verify_peak()
        found, norm = bound.peaks, bound.peaks.highest
        claim = ReportedValue(
            lambda own: PeakGain(Channel(own, own.z, own.w, band)), norm, norm, False
        )
        notes = design.warnings(x, {0: [stability, bound]}, design.doubts(x, [[claim]]))
    for note in notes:
        warn(note)
    return norm, float(found.peaks[found.peak_gains.argmax()] if norm < np.inf else np.nan)
