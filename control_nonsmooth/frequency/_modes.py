"""Find the lightly damped modes that fall between the points of a frequency response.

A narrow mode hardly changes the values a few percent away, but a rational interpolant of a dozen
of them has a pole there all the same. Where a delay turns the phase too fast for that, one of the
squared gain has. The interpolants only say where to look.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array

_WINDOW = 12
_BATCH = 1000  # points, to bound the memory
_FITS = 1e-5
_MAX_ARCS = 300
_NARROWEST_ARC = 0.03  # half-width of a mode, as a share of its interval


@dataclass(frozen=True)
class NarrowModes:
    """Poles as rising complex frequencies, and the peak in each entry of those that are sure."""

    poles: Array
    heights: Array


def narrow_modes(omega: Array, values: Array, blind: Array) -> NarrowModes:
    """Return the modes narrower than their interval. `blind` marks intervals of unknown phase."""
    if len(omega) < _WINDOW + 2:
        return NarrowModes(np.zeros(0, dtype=complex), np.zeros((0, *values.shape[1:])))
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
    poles, strengths, misfit = _interpolant_poles(nodes, curves / levels)
    after = np.clip(np.searchsorted(omega, poles.real), 1, len(omega) - 1)
    widths = omega[after] - omega[after - 1]
    found = (poles.real > nodes[:, 3:4]) & (poles.real < nodes[:, -4:-3])
    found &= (abs(poles.imag) < widths / 2) & (strengths > 1e-9 * widths)
    # Rounding and noise make poles too, but not the same one in the next windows.
    drift = [abs(poles[:, :, None] - np.roll(poles, k, 0)[:, None]).min(axis=2) for k in (-1, 1, 2)]
    found &= drift[0] < 0.02 * widths
    is_sure = (np.max(drift, axis=0) < np.minimum(0.3 * abs(poles.imag), 1e-3 * widths)) & ~by_gain
    # An interpolant of noise explains each outlier by a pole, so only a true fit is believed.
    is_sure &= scipy.ndimage.maximum_filter1d(misfit, 3)[:, None] < _FITS
    heights = (is_sure * strengths * levels / np.maximum(abs(poles.imag), 1e-9 * widths))[found]
    order = np.argsort(poles[found].real)
    return NarrowModes(
        poles[found][order], heights[order, None, None] * np.nan_to_num(units, posinf=0)
    )


def _interpolant_poles(nodes: Array, f: Array) -> tuple[Array, Array, Array]:
    """Return the poles of a barycentric fit to each row, their residues' sizes, and its misfit."""
    origin, span = nodes[:, :1], nodes[:, -1:] - nodes[:, :1]
    t = (nodes - origin) / span + 1  # the eigenvalue problem has a spurious root at 0
    support, values = t[:, None, ::2], f[:, None, ::2]
    loewner = (f[:, 1::2, None] - values) / (t[:, 1::2, None] - support)
    _, sigma, Vh = np.linalg.svd(np.nan_to_num(loewner, posinf=0, neginf=0))
    weights, misfit = Vh[:, -1:].conj(), sigma[:, -1] / np.maximum(sigma[:, 0], 1e-300)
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
    return origin + span * (np.nan_to_num(poles, posinf=0, neginf=0) - 1), strengths * span, misfit


def with_arcs(omega: Array, values: Array) -> tuple[Array, Array, Array]:
    """Fill in the circle that a resonance draws between measured points, where they fix it.

    Three points of a mode determine its circle. If the three on the left of an interval give the
    same one as the three on the right, it is added as nodes. Returns the frequencies, the values,
    and a doubt for each interval: twice the disagreement of the circles, or else the peak of a
    mode that the data betray.
    """
    flat = values.reshape(len(omega), -1)
    doubt = _hidden_heights(omega, values).reshape(len(omega) - 1, -1)
    ends = np.maximum(abs(flat[1:-2]), abs(flat[2:-1]))
    rough = abs(np.diff(flat, 3, axis=0))
    noise = scipy.ndimage.median_filter(rough, (31, 1), mode="reflect")
    bent = (rough > 0.2 * ends) & (rough > 4 * noise) & (ends > 3 * noise)
    places, nodes, filled, doubts = [], [], [], []
    candidates = np.flatnonzero(bent.any(axis=1))
    for k in candidates[np.argsort(-ends[candidates].max(axis=1))[:_MAX_ARCS]] + 1:
        with np.errstate(all="ignore"):
            arc = _arc(omega[k - 1 : k + 3], flat[k - 1 : k + 3], bent[k - 1])
        if arc is not None:
            doubt[k] = np.maximum(arc[2][0], arc[2][-1])
            places += [k + 1] * len(arc[0])
            nodes.append(arc[0])
            filled.append(arc[1])
            doubts.append(arc[2])
    if places:
        omega = np.insert(omega, places, np.concatenate(nodes))
        flat = np.insert(flat, places, np.concatenate(filled), axis=0)
        doubt = np.insert(doubt, places, np.concatenate(doubts), axis=0)
    shape = -1, *values.shape[1:]
    return omega, flat.reshape(shape), doubt.reshape(shape)


def _hidden_heights(omega: Array, values: Array) -> Array:
    heights = np.zeros((len(omega) - 1, *values.shape[1:]))
    widths = np.diff(omega)
    for start in range(0, len(omega), _BATCH):
        part = slice(start, start + _BATCH + 2 * _WINDOW)
        if len(omega) > _BATCH and not _has_bump(values[part]):
            continue
        modes = narrow_modes(omega[part], values[part], np.zeros(len(omega[part]) - 1, dtype=bool))
        where = np.searchsorted(omega, modes.poles.real) - 1
        # A mode nearly as wide as its interval is no secret to the chords.
        narrow = abs(modes.poles.imag) < widths[where] / 4
        np.maximum.at(heights, where[narrow], modes.heights[narrow])
    return heights


def _has_bump(values: Array) -> bool:
    """Whether a high difference stands out from its neighbours, as it does at any narrow mode."""
    rough = abs(np.diff(values.reshape(len(values), -1), _WINDOW // 2, axis=0))
    usual = scipy.ndimage.median_filter(rough, (61, 1), mode="reflect")
    return bool((rough > 8 * usual + 1e-12 * abs(values).max()).any())


def _arc(omega: Array, values: Array, bent: Array) -> tuple[Array, Array, Array] | None:
    """Return nodes, values and doubts between the middle two of four points, or None."""
    t = (omega - omega[1]) / (omega[2] - omega[1])
    start, chord = values[1], values[2] - values[1]
    # The circle start + chord t (1 - pole) / (t - pole) passes through both middle points.
    shares = (values[[0, 3]] - start) / chord
    poles = t[[0, 3], None] * (shares - 1) / (shares - t[[0, 3], None])
    pole = poles[:, (abs(chord) * bent).argmax()].mean()
    # In a mode this narrow, a little noise would turn the circle the other way round.
    if not abs(pole.imag) > _NARROWEST_ARC and not abs(pole.real - 0.5) > 0.6:
        return None
    at = np.r_[pole.real + abs(pole.imag) * np.tan(np.linspace(-1.5, 1.5, 16)), 0.25, 0.5, 0.75]
    at = np.unique(at[(at > 0.01) & (at < 0.99)].round(3))[:, None]
    left, right = (start + chord * at * (1 - p) / (at - p) for p in poles)
    mean, doubt = (left + right) / 2, 2 * abs(left - right)
    agree = (doubt <= 0.4 * abs(mean)).all(axis=0)
    if not agree[bent].all():
        return None
    straight = start + chord * at
    return (
        omega[1] + at[:, 0] * (omega[2] - omega[1]),
        np.where(agree, mean, straight),
        np.where(agree, doubt, abs(chord) / 2),
    )
