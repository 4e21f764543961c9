"""Where to test a loop. The choice sets how fast a proof is, and not whether it is right."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._typing import Array
from ..kinds._model import Model, PoleModel
from ..systems._loop import HasPoles
from ..systems._peaks import Band
from ..systems._response import to_s_plane

_RAYS = np.exp(1j * np.radians([25, 50, 68, 81]))
_ON_AXIS, _ON_RAYS, _ON_REALS = 12, 8, 3  # points per decade
_BEYOND = 10.0 ** np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6])
_BESIDE = np.array([0.88, 0.95, 1, 1.05, 1.13])
_LIGHT, _MOST_LIGHT = 0.3, 30  # a pole of less damping gets points of its own
_MOST_PEAKS = 5


def first_points(
    model: PoleModel, loop: HasPoles | None, peaks: Array, bands: Iterable[Band]
) -> tuple[Array, Array]:
    """Return frequencies, and points of the right half-plane, for a plant and one of its loops."""
    period, (low, high) = model.form.plant.period, model.band
    roots = np.r_[to_s_plane(model.open_poles, period), [] if loop is None else loop.s_poles]
    roots = roots[(abs(roots) < 1e4 * high) & (abs(roots) > 1e-4 * low)]
    low, high = abs(roots).min(initial=low), abs(roots).max(initial=high)
    light = roots[(roots.imag > 0) & (abs(roots.real) < _LIGHT * abs(roots))]
    light = light[np.argsort(abs(light.real) / abs(light))[:_MOST_LIGHT]]
    widths = np.outer([-3, -1, 0, 1, 3], abs(light.real) + 1e-6 * abs(light))
    omega = np.r_[
        _decades(low / 3, np.pi / period if period else high * 3, _ON_AXIS),
        low / _BEYOND,
        high * _BEYOND,
        _around(peaks),
        (light.imag + widths).ravel(),
        np.ravel(list(bands)),
    ]
    rates = _decades(low / 3, 10 / period if period else high * 30, _ON_RAYS)
    inside = np.r_[np.outer(_RAYS, rates).ravel(), light + 0.1 * abs(light)]
    if period:
        outside = np.add.outer(1j * np.array([1, 2, 2.7, np.pi]), [0.1, 0.3, 1, 3, 10]).ravel()
        inside = np.r_[inside[inside.imag < np.pi / period], outside / period]
    return omega, inside


def further_points(model: PoleModel, loop: HasPoles, peaks: Array) -> tuple[Array, Array]:
    """Return those at a loop's peaks, and at the worst of its poles that are too slow."""
    poles = loop.s_poles[(loop.s_poles.imag >= 0) & (loop.s_poles.real > -model.min_decay)]
    poles = poles[np.argsort(-poles.real)[:3]]
    return np.r_[_around(peaks), poles.imag], np.r_[poles, poles + 0.1 * abs(poles)]


def real_points(model: Model) -> Array:
    period, (low, high) = model.form.plant.period, model.band
    return _decades(low / 1e4, 30 / period if period else high * 1e5, _ON_REALS)


def _around(peaks: Array) -> Array:
    return np.outer(peaks[:_MOST_PEAKS], _BESIDE).ravel()


def _decades(low: float, high: float, density: float) -> Array:
    return np.geomspace(low, high, 2 + int(density * np.clip(np.log10(high / low), 0, 20)))
