"""Delays in a proof: over a box of lengths and a band of frequencies, each lies on an arc.

A delay is written as the Pade model of its middle length, which joins the system, times the rest
``exp(-j psi)``. The rest is closed as if it were 1, so an integrator in its loop is no pole, and
its channel carries ``v = (exp(-j psi) - 1) z``. If psi is within h of phi, then ::

    u = exp(j phi) (z + v)          u - z = delta * -j tan(h / 2) (u + z)

for a real delta between -1 and 1. So in the right coordinates an arc is a real parameter, and has
its multipliers. Where the arc is about the whole circle, the unit disc takes its place.

The Pade model only keeps the arcs short. Its error is part of psi, so nothing is approximated.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from ...delays._system import pade_model
from ...diagram.uncertainty._forms import corners
from ...systems._realization import IllPosedLoop, Realization, append, close_static, in_series
from .._layout import Layout

_ORDER = 4
_POLES = np.linalg.eigvals(pade_model(1.0, _ORDER).A).astype(complex)
_WHOLE = 0.9 * np.pi  # from this half width on, an arc's coordinates are ill-conditioned
_ROUNDING = 1e-13  # of a phase


class Arcs:
    """The delays among the parts of a layout, on a box whose axes have these `names`."""

    def __init__(self, layout: Layout, names: Sequence[str], centre: Array, radius: Array) -> None:
        self._layout = layout
        self.parts = [k for k, part in enumerate(layout.parts) if part.time is not None]
        self._corners: list[tuple[list[int], Array, Array]] = []
        for time in filter(None, (part.time for part in layout.parts)):
            axes = [names.index(name) for name in time.names]
            signs = corners(len(axes), 2 ** len(axes))
            times = time.at(centre[axes] + signs * radius[axes])
            if time.has_division and not (np.isfinite(times) & (times >= 0)).all():
                raise IllPosedLoop("a delay may pass through infinity")
            self._corners.append((axes, signs, np.maximum(times, 0)))
        low, high = (np.array([end(times) for *_, times in self._corners]) for end in (min, max))
        self._middle, self._radius = (low + high) / 2, (high - low) / 2

    def closed(self, system: Realization) -> Realization:
        """Return a system with the Pade models in its delays' channels, and these closed."""
        if not self.parts:
            return system
        layout, gain = self._layout, np.zeros(system.D.shape[::-1])
        lines = [pade_model(0, 0)] * system.ninputs
        for k, time in zip(self.parts, self._middle, strict=True):
            gain[layout.drives[k], layout.reads[k]] = 1
            for column in layout.drives[k].ravel():
                lines[column] = pade_model(time, _ORDER if time else 0)
        return close_static(in_series(system, append(*lines)), gain)

    def over(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return phi and h, with a row for each band. For the whole circle, h is infinite."""
        is_open = (high == np.inf)[:, None]
        low, high = (np.where(is_open, 0, end[:, None]) for end in (low, high))
        # The error of a Pade model rises with the frequency: its group delay is never too long.
        first, last = (_lag(end * self._middle) for end in (low, high))
        half = (last - first) / 2 + high * self._radius + _ROUNDING * (1 + high * self._middle)
        return (first + last) / 2, np.where(is_open | (half > _WHOLE), np.inf, half)

    def coordinates(self, phases: Array, halves: Array) -> Array:
        """Return the matrices that take the signals (z, v) to those of a real or complex part."""
        layout = self._layout
        maps = np.tile(np.eye(layout.nrows + layout.ncolumns, dtype=complex), (len(phases), 1, 1))
        for k, phase, half in zip(self.parts, phases.T, halves.T, strict=True):
            z, v = layout.reads[k].ravel(), layout.nrows + layout.drives[k].ravel()
            is_arc = (half < np.inf)[:, None]
            turn = np.exp(1j * phase[:, None])
            slope = -1j * np.tan(np.minimum(half, _WHOLE)[:, None] / 2)
            maps[:, z, z] = np.where(is_arc, slope * (turn + 1), 1)
            maps[:, z, v] = np.where(is_arc, slope * turn, 0)
            maps[:, v, z] = np.where(is_arc, turn - 1, 1)
            maps[:, v, v] = np.where(is_arc, turn, 1)
        return maps

    def suspects(self, omega: float, moments: Array, count: int) -> tuple[Array, Array]:
        """Fit the delays to the dual's signals. Return a point of the unit box, and the blame."""
        layout, point, blame = self._layout, np.zeros(count), np.zeros(count)
        if not 0 < omega < np.inf:  # no length of a delay makes a difference there
            return point, blame
        phases, halves = (rows[0] for rows in self.over(np.array([omega]), np.array([omega])))
        for index, (axes, signs, times) in enumerate(self._corners):
            if not (radius := self._radius[index]):
                continue
            k = self.parts[index]
            z, w = layout.reads[k], layout.nrows + layout.drives[k]
            zz, wz, ww = moments[z, z].sum().real, moments[w, z].sum(), moments[w, w].sum().real
            if halves[index] < np.inf:
                delta = np.clip(wz.real / max(zz, 1e-300), -1, 1)
                offset = 2 * np.arctan(delta * np.tan(halves[index] / 2))
            else:
                delta = np.exp(1j * np.angle(wz))
                offset = -np.angle(delta * np.exp(1j * phases[index]))
            share = np.clip(offset / (omega * radius), -1, 1)
            ends = signs[times.argmin()], signs[times.argmax()]
            point[axes] = (ends[0] * (1 - share) + ends[1] * (1 + share)) / 2
            misfit = max(ww - 2 * (np.conj(delta) * wz).real + abs(delta) ** 2 * zz, 0)
            blame[axes] += (misfit + 1e-3 * ww) * abs(times @ signs) / (len(times) * radius)
        return point, blame


def _lag(angles: Array) -> Array:
    """Return how far a delay lags its Pade model, where its own phase is at these angles."""
    return angles - 2 * np.arctan2(angles[..., None] - _POLES.imag, -_POLES.real).sum(axis=-1)
