"""Frequency response data, as it comes from an instrument, put in order."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np
import scipy.ndimage

from .._storage import stored
from .._typing import Array
from ..systems._peaks import merge_frequencies
from ..systems._response import boundary_points
from ._leaves import FrequencyLeaf
from .measurement._first_bins import count_unsound

MAX_POINTS = 200_000
"""Every trial controller visits every point, and a design tries a thousand controllers."""
_MIN_POINTS = 4
_SAME = 1e-9  # relative distance within which two frequencies are one
_AGREEMENT = 0.05  # repeats may differ by this share, or by the noise of their neighbours
_MAX_NAMED = 6


@stored("measured", "omega", "values", "dt", "noutputs", "ninputs", "left_out")
class Measured(FrequencyLeaf):
    """A response at rising, distinct frequencies `omega` from 0 up to the Nyquist frequency."""

    left_out: Array = np.zeros(0)
    """The frequencies of the first bins, where they were leakage or noise."""

    def __init__(self, data: ct.FrequencyResponseData, name: str) -> None:
        omega = np.asarray(data.omega, dtype=float)
        if len(omega) > MAX_POINTS:
            raise ValueError(
                f"{name} has {len(omega)} frequency points; the limit is {MAX_POINTS}. Average "
                "neighbouring points down to a few thousand, keeping those near resonances."
            )
        if not np.isfinite(omega).all():
            raise ValueError(f"{name} has NaN or infinite frequencies; remove those points")
        values = np.moveaxis(np.array(data.frdata, dtype=complex), -1, 0)
        # An integrator has no static gain, and a record without its mean gives 0 / 0 for it.
        at_a_pole = (omega == 0) & ~np.isfinite(values).all(axis=(1, 2))
        omega, values = omega[~at_a_pole], values[~at_a_pole]
        if (missing := ~np.isfinite(values).all(axis=(1, 2))).any():
            raise ValueError(
                f"{name} is NaN or infinite at {name_frequencies(omega[missing])}; remove those "
                "points, or measure them again"
            )
        self.dt = data.dt
        self.noutputs, self.ninputs = values.shape[1:]
        omega, values = _merged(*_folded(omega, values, float(data.dt or 0)), name)
        count = count_unsound(omega, values)
        self.left_out, self.omega, self.values = omega[:count], omega[count:], values[count:]
        if len(self.omega) < _MIN_POINTS:
            raise ValueError(
                f"{name} has data only at {name_frequencies(self.omega)}, too few frequencies to "
                "count encirclements; measure from below its slowest dynamics to past roll-off"
            )

    def evaluate(self, points: Array) -> Array:
        """Return the data at points of the boundary, with straight lines between them."""
        period = float(self.dt or 0)
        omega = np.angle(points) / period if period else points.imag
        off = abs(abs(points) - 1) > _SAME if period else abs(points.real) > _SAME * abs(points)
        low, high = self.omega[0] * (1 - _SAME), self.omega[-1] * (1 + _SAME)
        if (off | (abs(omega) < low) | (abs(omega) > high)).any():
            raise ValueError(
                f"the data are known only on the {'unit circle' if period else 'imaginary axis'}, "
                f"from {self.omega[0]:.4g} to {self.omega[-1]:.4g} rad/s"
            )
        values = interpolate(self.omega, self.values, abs(omega))
        return np.where(omega[:, None, None] < 0, values.conj(), values)


def as_data(response: Array, omega: Array, dt: Any, **names: Any) -> ct.FrequencyResponseData:
    """Return a response of shape (outputs, inputs, frequencies) in a form that also plots."""
    data = ct.FrequencyResponseData(response, omega, dt=dt, **names)
    data.sysname = data.name  # python-control's plots fail without it
    return data


def off_poles(data: ct.FrequencyResponseData, systems: Iterable[Any]) -> ct.FrequencyResponseData:
    """Return the data without the frequencies at which one of the models is infinite."""
    period = float(data.dt or 0)
    models = [system.poles() for system in systems if isinstance(system, ct.StateSpace)]
    points = boundary_points(data.omega, period)[:, None]
    gaps = abs(points - np.concatenate([np.zeros(0), *models])).min(axis=1, initial=np.inf)
    kept = gaps > _SAME * np.maximum(data.omega, data.omega[1]) * (period or 1)
    names = {"inputs": data.input_labels, "outputs": data.output_labels}
    return as_data(data.frdata[:, :, kept], data.omega[kept], data.dt, **names)


def shared_frequencies(leaves: Iterable[object]) -> Array | None:
    """Return the frequencies of all data among the leaves, as far as all reach; None if none."""
    data = [leaf.omega for leaf in leaves if isinstance(leaf, Measured)]
    if not data:
        return None
    omega = merge_frequencies(*data)
    low, high = max(part[0] for part in data), min(part[-1] for part in data)
    return omega[(omega >= low * (1 - 1e-12)) & (omega <= high * (1 + 1e-12))]


def interpolate(nodes: Array, values: Array, omega: Array) -> Array:
    """Return matrices on straight lines between the nodes, and constant beyond the ends."""
    before = nodes[1:-1].searchsorted(omega)
    left, right = nodes[before], nodes[before + 1]
    share = ((np.minimum(np.maximum(omega, left), right) - left) / (right - left))[:, None, None]
    return values[before] * (1 - share) + values[before + 1] * share


def name_frequencies(omega: Array) -> str:
    """Return a phrase such as "1, 2.5 rad/s"."""
    names = list(dict.fromkeys(f"{value:.4g}" for value in np.sort(omega))) or ["no"]
    more = f" and {len(names) - _MAX_NAMED} more up to {names[-1]}" if names[_MAX_NAMED:] else ""
    return f"{', '.join(names[:_MAX_NAMED])}{more} rad/s"


def _folded(omega: Array, values: Array, period: float) -> tuple[Array, Array]:
    """Mirror negative frequencies, and those past the Nyquist frequency, as a real system does."""
    if period:
        turn = 2 * np.pi / period
        omega = omega - turn * np.round(omega / turn)
        omega = np.where(abs(omega) < 1e-14 * turn, 0, omega)
    return abs(omega), np.where(omega[:, None, None] < 0, values.conj(), values)


def _merged(omega: Array, values: Array, name: str) -> tuple[Array, Array]:
    """Sort the points, and average the repeats unless they conflict."""
    order = np.argsort(omega, kind="stable")
    omega, values = omega[order], values[order]
    is_new = np.diff(omega, prepend=-np.inf) > _SAME * omega
    if is_new.all():
        return omega, values
    first, group = np.flatnonzero(is_new), np.cumsum(is_new) - 1
    means = np.add.reduceat(values, first) / np.bincount(group)[:, None, None]
    allowed = _AGREEMENT * abs(means) + 1e-12 * abs(means).max(axis=0)
    if len(first) > 2 * _MIN_POINTS:
        # Fourth differences lose the smooth response, and show the noise about eight times over.
        rough = np.pad(abs(np.diff(means, 4, axis=0)), ((2, 2), (0, 0), (0, 0)), "edge")
        allowed += 1.5 * scipy.ndimage.median_filter(rough, (31, 1, 1), mode="reflect")
    if (conflicts := (2 * abs(values - means[group]) > allowed[group]).any(axis=(1, 2))).any():
        raise ValueError(
            f"{name} has conflicting values at {name_frequencies(omega[conflicts])}. A repeated "
            "frequency must have one value, and a negative one its conjugate. Drop or average "
            "the repeats, or pass separate measurements as a list of plants."
        )
    return omega[first], means
