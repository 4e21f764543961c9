"""Find the lightly damped modes that fall between the points of a frequency response.

A narrow mode hardly changes the values a few percent away, but a rational interpolant of a dozen
of them has a pole there all the same. Where a delay turns the phase too fast for that, one of the
squared gain has. The interpolants only say where to look.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array

_WINDOW = 12


def narrow_modes(omega: Array, values: Array, blind: Array) -> Array:
    """Return the poles narrower than their interval, as rising complex frequencies.

    `blind` marks the intervals of unknown phase.
    """
    if len(omega) < _WINDOW + 2:
        return np.zeros(0, dtype=complex)
    mix = np.random.default_rng(0).uniform(0.5, 1.5, values.shape[1:])
    typical = np.median(abs(values), axis=0)
    units = np.where(typical > 1e-150, typical, np.inf) / mix
    by_gain = sliding_window_view(blind, _WINDOW - 1).any(axis=1, keepdims=True)
    squares, plain = (
        sliding_window_view(curve.sum(axis=(1, 2)), _WINDOW)
        for curve in (abs(values / units) ** 2, values / units)
    )
    nodes, curves = sliding_window_view(omega, _WINDOW), np.where(by_gain, squares, plain)
    levels = np.maximum(np.median(abs(curves), axis=1, keepdims=True), 1e-150)
    poles, strengths = _interpolant_poles(nodes, curves / levels)
    after = np.clip(np.searchsorted(omega, poles.real), 1, len(omega) - 1)
    widths = omega[after] - omega[after - 1]
    found = (poles.real > nodes[:, 3:4]) & (poles.real < nodes[:, -4:-3])
    found &= (abs(poles.imag) < widths / 2) & (strengths > 1e-9 * widths)
    # Rounding and noise make poles too, but not the same one in the next windows.
    drift = abs(poles[:, :, None] - np.roll(poles, -1, 0)[:, None]).min(axis=2)
    return np.sort(poles[found & (drift < 0.02 * widths)])


def _interpolant_poles(nodes: Array, f: Array) -> tuple[Array, Array]:
    """Return the poles of a barycentric fit to each row, and their residues' sizes."""
    origin, span = nodes[:, :1], nodes[:, -1:] - nodes[:, :1]
    t = (nodes - origin) / span + 1  # the eigenvalue problem has a spurious root at 0
    support, values = t[:, None, ::2], f[:, None, ::2]
    loewner = (f[:, 1::2, None] - values) / (t[:, 1::2, None] - support)
    weights = np.linalg.svd(np.nan_to_num(loewner, posinf=0, neginf=0))[2][:, -1:].conj()
    with np.errstate(all="ignore"):
        projector = np.eye(_WINDOW // 2) - weights / weights.sum(axis=2, keepdims=True)
        poles = np.linalg.eigvals(np.nan_to_num(projector * support, posinf=0, neginf=0))
        for _ in range(3):  # Newton's method; a residue is only as good as its pole
            cauchy = 1 / (poles[:, :, None] - support)
            slopes = (weights * cauchy**2).sum(axis=2)
            steps = (weights * cauchy).sum(axis=2) / slopes
            poles = poles + steps
        # Less any constant, the values give the same residue; less a near one, with no rounding.
        residues = (weights * (values - values[:, :, 2:3]) * cauchy).sum(axis=2) / slopes
        strengths = np.where(abs(steps) < 1e-10, abs(residues), 0)
    return origin + span * (np.nan_to_num(poles, posinf=0, neginf=0) - 1), strengths * span
