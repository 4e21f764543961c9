"""Weights that follow another one only in part: they level off, or they fall away."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.optimize

from .._typing import Array
from ..systems._peaks import Band, merge_frequencies
from ..systems._singular import largest_gains
from ._weights import Weight

_LEVEL = 1e3  # 60 dB
_HEADROOM = 10.0  # a weight that is large everywhere levels off this far above its least gain
_SEARCHED = np.geomspace(1e-12, 1e12, 481)  # rad/s
_BESIDE = np.geomspace(1e-9, 0.5, 100)  # relative distances from an undamped pole


class _Variant(Weight):
    """A weight with some corners that its `original` lacks."""

    def __init__(self, original: Weight, corners: Array) -> None:
        self.original, self.shape, self.period = original, original.shape, original.period
        self._grid = merge_frequencies(original.grid, corners) if len(corners) else original.grid

    @cached_property
    def grid(self) -> Array:
        return self._grid

    @cached_property
    def singular(self) -> Array:
        return self.original.singular

    def envelope(self) -> Weight:
        return self.original.envelope()


class Levelled(_Variant):
    """A weight that grows no further towards its `pole`, a frequency, once it has reached 60 dB."""

    def __init__(self, original: Weight, pole: float, band: Band | None) -> None:
        everywhere = _frequencies(original, band)
        level = max(_LEVEL, _HEADROOM * _gains(original, everywhere).min())
        away = everywhere if pole == 0 else everywhere[::-1]
        if 0 < pole < np.inf:
            away = pole * (1 - _BESIDE)
        is_below = _gains(original, away) <= level
        first = int(is_below.argmax()) if is_below.any() else len(away) - 1
        corner = away[first]
        if first and is_below.any():
            corner = _root(lambda omega: _gains(original, omega) / level, *away[first - 1 :][:2])
        self._pole, self._corner = pole, corner
        super().__init__(original, np.array([corner]))

    @cached_property
    def singular(self) -> Array:
        return self.original.singular[self.original.singular != self._pole]

    def response(self, omega: Array) -> Array:
        pole, corner = self._pole, self._corner
        is_near = omega > corner if pole == np.inf else abs(omega - pole) < abs(corner - pole)
        return self.original.response(np.where(is_near, corner, omega))


class FallingAway(_Variant):
    """A scalar weight's magnitude where that is above 1, and its square elsewhere."""

    def __init__(self, original: Weight, band: Band | None) -> None:
        super().__init__(original, crossovers(original, band))

    def response(self, omega: Array) -> Array:
        magnitude = abs(self.original.response(omega))
        return magnitude * np.minimum(magnitude, 1)


def crossovers(weight: Weight, band: Band | None) -> Array:
    """Return the frequencies at which a weight's gain passes through 1."""
    omega = _frequencies(weight, band)
    is_above = _gains(weight, omega) > 1
    return np.array(
        [
            _root(lambda at: _gains(weight, at), omega[index], omega[index + 1])
            for index in np.flatnonzero(is_above[1:] != is_above[:-1])
        ]
    )


def _frequencies(weight: Weight, band: Band | None) -> Array:
    low, high = band or (0.0, np.inf)
    high = min(high, np.pi / weight.period) if weight.period else high
    omega = np.concatenate([_SEARCHED, weight.grid])
    return np.unique(np.clip(omega[(omega > 0) & (omega < np.inf)], low, high))


def _gains(weight: Weight, omega: Array) -> Array:
    with np.errstate(all="ignore"):
        response = np.nan_to_num(abs(weight.response(omega)), nan=1e100, posinf=1e100)
        return np.clip(largest_gains(response), 1e-100, 1e100) * np.ones(len(omega))


def _root(gains: Callable[[Array], Array], first: float, second: float) -> float:
    """Return a frequency between two at which the gains are 1."""

    def logarithm(share: float) -> float:
        return float(np.log(gains(np.array([first * (1 - share) + second * share]))[0]))

    share = scipy.optimize.brentq(logarithm, 0, 1)
    return float(first * (1 - share) + second * share)
