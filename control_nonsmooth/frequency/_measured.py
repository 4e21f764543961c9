"""Frequency response data, as it comes from an instrument, put in order."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._storage import stored
from .._typing import Array
from ..systems._peaks import merge_frequencies
from ..systems._response import boundary_points
from ._leaves import FrequencyLeaf
from .measurement._bumps import Resonance, bad_points, resonances
from .measurement._frd import stated_error
from .measurement._points import SAME, in_order, interpolate
from .measurement._scatter import estimated_error, is_windowed, leakage, pooled, scatter

MAX_POINTS = 200_000
"""Every trial controller visits every point, and a design tries a thousand controllers."""
_MIN_POINTS = 4
_MAX_NAMED = 6


@stored(
    "measured",
    "omega",
    "values",
    "dt",
    "noutputs",
    "ninputs",
    "left_out",
    "error",
    "spikes",
    "is_windowed",
    "integrators",
)
class Measured(FrequencyLeaf):
    """A response at rising, distinct frequencies `omega` from 0 up to the Nyquist frequency."""

    left_out: Array = np.zeros(0)
    """The frequencies of the bad points."""
    spikes: tuple[Array, Array] = np.zeros(0), np.zeros((0, 1, 1))
    """Those that only their neighbours showed to be bad, and how far each entry stood out."""
    is_windowed = False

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
        stated = np.moveaxis(stated_error(data), -1, 0)
        # An integrator has no static gain, and a record without its mean gives 0 / 0 for it.
        is_void = (omega == 0) | np.isinf(stated).any(axis=(1, 2))
        kept = ~is_void | np.isfinite(values).all(axis=(1, 2))
        omega, values, stated = omega[kept], values[kept], stated[kept]
        if (missing := ~np.isfinite(values).all(axis=(1, 2))).any():
            raise ValueError(
                f"{name} is NaN or infinite at {name_frequencies(omega[missing])}; remove those "
                "points, or measure them again"
            )
        self.dt = data.dt
        self.noutputs, self.ninputs = values.shape[1:]
        omega, values, stated = in_order(*_folded(omega, values, float(data.dt or 0)), stated)
        bad, radii, heights = bad_points(omega, values, stated)
        # A point at which the signal all but vanished is a dropout, and surely no resonance.
        is_spike = (2 * abs(values) > abs(values - heights)).any(axis=(1, 2)) & heights.any(
            axis=(1, 2)
        )
        self.left_out, self.omega = omega[bad], omega[~bad]
        self.spikes = omega[is_spike], heights[is_spike]
        if len(self.omega) < _MIN_POINTS:
            raise ValueError(
                f"{name} has data only at {name_frequencies(self.omega)}, too few frequencies to "
                "count encirclements; measure from below its slowest dynamics to past roll-off"
            )
        self.is_windowed = is_windowed(omega, values)
        self.values, self.error = pooled(self.omega, values[~bad], radii[~bad])

    @cached_property
    def error(self) -> Array:
        """The radius of each value. Only data from an older pickle come without it."""
        return estimated_error(self.omega, self.values)

    @cached_property
    def resonances(self) -> list[Resonance]:
        radii = np.maximum(self.error, scatter(self.omega, self.values) / 2)
        radii = np.maximum(radii, 2 * leakage(self.omega, self.values))  # trust the flanks
        return resonances(self.omega, self.values, radii, self.is_windowed)

    @cached_property
    def as_weight(self) -> Measured:
        """The same data, in which a rise towards 0 is no integrator."""
        twin = copy.copy(self)
        twin.integrators = 0
        return twin

    def evaluate(self, points: Array) -> Array:
        """Return the data at points of the boundary, with straight lines between them."""
        period = float(self.dt or 0)
        omega = np.angle(points) / period if period else points.imag
        off = abs(abs(points) - 1) > SAME if period else abs(points.real) > SAME * abs(points)
        low, high = self.omega[0] * (1 - SAME), self.omega[-1] * (1 + SAME)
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
    kept = gaps > SAME * np.maximum(data.omega, data.omega[1]) * (period or 1)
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
