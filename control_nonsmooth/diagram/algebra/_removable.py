"""Quotients such as ``(1 - exp(-h * s)) / s``, whose poles the delays cancel.

A hold, a moving average and a predictor with a finite memory are written so. No rational system
in feedback with delays realizes them without those poles. So they are leaves of their own, known
by their response, and loops around them are judged by the Nyquist test.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ..._storage import stored
from ..._typing import Array
from ...frequency._leaves import Delay, FrequencyLeaf
from ...systems._realization import Realization
from .._cycles import looped_entries
from .._diagram import Diagram, as_diagram
from .._tunable import Tunable
from .._wiring import product
from ._copies import series_factors, with_parts

_CIRCLE = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)  # Cauchy's formula errs by 2**-64
_CANCELLED = 1e-10  # a coefficient of the Laurent series, beside the values around the pole


@stored("removable", "written")
class Removable(FrequencyLeaf):
    """A fixed SISO diagram of delays without loops. Each pole that is not stable is removable."""

    ninputs = noutputs = 1
    dt = 0
    integrators = 0

    def __init__(self, written: Diagram) -> None:
        self.written = written

    def evaluate(self, points: Array) -> Array:
        values = self.written._response(points)
        for pole, radius, around in self._circles:
            # Next to the pole the formula loses its digits, and Cauchy's does not.
            is_near = abs(points - pole) < radius / 2
            offsets = (points[is_near, None] - pole) / radius
            values[is_near, 0, 0] = (around * _CIRCLE / (_CIRCLE - offsets)).mean(axis=1)
        return values

    def cancelled(self) -> list[bool]:
        """Tell for each of the `_circles` whether the Laurent series has no negative power."""
        powers = _CIRCLE[:, None] ** np.arange(1, self.written._plant.nstates + 1)
        return [
            bool(abs(around @ powers).max() <= _CANCELLED * abs(around).sum())
            for _, _, around in self._circles
        ]

    @cached_property
    def _circles(self) -> list[tuple[complex, float, Array]]:
        """For each pole that is not stable, a circle without stable ones, and the values on it."""
        poles = np.linalg.eigvals(self.written._plant.A).astype(complex)
        rate = 1 / sum(leaf.time for leaf in self.written._leaves if isinstance(leaf, Delay))
        is_stable = _is_stable(poles, rate)
        circles = []
        for pole in poles[~is_stable].tolist():
            radius = abs(poles[is_stable] - pole).min(initial=2 * rate) / 2
            circles.append((pole, radius, self.written._response(pole + radius * _CIRCLE).ravel()))
        return circles


def as_removable(diagram: Diagram) -> Diagram | None:
    """Return a diagram as one `Removable` leaf, if it is one."""
    if not _is_sum_of_delays(diagram):
        return None
    found = (leaf := Removable(diagram)).cancelled()
    return Diagram._around(leaf) if found and all(found) else None


def cancels_by_delays(diagram: Diagram) -> bool:
    """Whether the delays cancel the poles. A common factor would cancel at other gains too."""
    plant = diagram._plant
    gains = np.sqrt(1 + np.arange(plant.ninputs))
    detuned = replace(diagram, _plant=replace(plant, B=plant.B * gains, D=plant.D * gains))
    return not any(Removable(detuned).cancelled())


def without_removable_poles(top: Diagram, bottom: Array) -> tuple[Diagram, Array] | None:
    """Divide by the roots of the polynomial `bottom` that the delays in `top` cancel.

    Returns that quotient and the rest of the polynomial; None if there is no such root.
    """
    if top._shape != (1, 1):
        return None
    # The poles of what is merely in series with the delays are real, so they stay outside.
    parts = series_factors(top)
    delayed = [part for part in parts if _is_sum_of_delays(as_written(part))]
    if not delayed:
        return None
    written, quotient = as_written(functools.reduce(product, delayed)), None
    rate = 1 / sum(leaf.time for leaf in written._leaves if isinstance(leaf, Delay))
    roots = np.roots(bottom).astype(complex)
    for root in roots[~_is_stable(roots, rate) & (roots.imag >= 0)].tolist():
        factor = np.poly([root, root.conjugate()] if root.imag else [root]).real
        A, eye = scipy.linalg.companion(factor), np.eye(len(factor) - 1)
        lag = Diagram._fixed(Realization(A, eye[:, :1], eye[-1:], np.zeros((1, 1)), 0))
        if (found := as_removable(divided := product(lag, written))) is not None:
            written, quotient, bottom = divided, found, np.polydiv(bottom, factor)[0]
    if quotient is None:
        return None
    others = [part for part in parts if part not in delayed]
    return functools.reduce(product, others[::-1] + [quotient]), bottom


def removable_poles(system: Tunable) -> Array:
    """Return the poles that `as_written` has, and the system has not."""
    leaves = [leaf for leaf in as_diagram(system)._leaves if isinstance(leaf, Removable)]
    return np.array([pole for leaf in leaves for pole, _, _ in leaf._circles], complex)


def as_written(system: Tunable, edit: Callable[[Diagram], Diagram] = as_diagram) -> Diagram:
    """Replace each `Removable` leaf by `edit` of the diagram that it was written as."""
    diagram = as_diagram(system)
    parts = [edit(own.written) if isinstance(own, Removable) else None for own in diagram._leaves]
    return with_parts(diagram, parts)


def _is_sum_of_delays(diagram: Diagram) -> bool:
    """Whether it has delays, no other leaves, and no loop through them."""
    leaves = diagram._leaves
    if not leaves or diagram._cancelled or not all(isinstance(leaf, Delay) for leaf in leaves):
        return False
    return not any(entries.any() for entries in looped_entries(diagram._plant, leaves))


def _is_stable(poles: Array, rate: float) -> Array:
    """Allow for the scatter of a repeated pole on the axis."""
    return poles.real < -1e-7 * np.maximum(abs(poles), rate)
