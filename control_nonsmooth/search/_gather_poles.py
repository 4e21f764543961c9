"""Gather the rightmost poles into one cluster, where minima of the abscissa tend to lie.

A descent only crawls towards a multiple pole. But the moments of a group of poles, the sums of
``(pole - mean) ** j``, are smooth there, so Newton's method can set them at once. It aims at a
short vertical row of poles rather than at one point, which rounding would scatter widely.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..kinds._model import PoleModel
from ..measures._pole_region import movable
from ..systems._poles import pair_up

_DEPTHS = 0.1, 0.6  # how far left of the abscissa a group reaches, as a share of it
_LENGTHS = 0.5, 0.15, 0.05, 0.015  # of the row, as a share of the group's spread
_MAX_POLES = 10
_MAX_STEPS = 8
_LONGEST_STEP = 0.5  # as a share of each unknown
_ACCURACY = 1e-2


class Gathering:
    """The attempts from one stable point; `nfev` counts their evaluations."""

    def __init__(self, design: Design, x: Array) -> None:
        self.design, self.x, self.nfev = design, x, 0

    def __iter__(self) -> Iterator[Array]:
        """Yield points at which some group of poles is ever closer together."""
        for model, group in self._groups():
            x, spread = self.x, abs(group - group.mean()).max()
            for length in _LENGTHS:
                if (found := self._gathered(model, x, group, length * spread)) is None:
                    break
                x, group = found
                yield x

    def _groups(self) -> Iterator[tuple[PoleModel, Array]]:
        """Yield the worst plant with sets of its slowest poles: whole, and the upper half."""
        spectra = [
            (model, loop.s_poles[movable(loop, model.fixed)])
            for model in self.design.pole_models
            if (loop := model.close(self.x)) is not None
        ]
        model, poles = max(spectra, key=lambda pair: pair[1].real.max(initial=-np.inf))
        abscissa, tried = poles.real.max(initial=-np.inf), set()
        for depth in _DEPTHS:
            slow = poles[poles.real >= (1 + depth) * abscissa]
            for group in slow, slow[slow.imag > 0]:
                if (
                    2 < len(group) + (group is not slow) <= _MAX_POLES
                    and group.tobytes() not in tried
                ):
                    tried.add(group.tobytes())
                    yield model, group

    def _gathered(
        self, model: PoleModel, x: Array, group: Array, length: float
    ) -> tuple[Array, Array] | None:
        """Return a point where the group is a row of this half length, and the poles there."""
        powers = np.arange(2, len(group) + 1)[:, None]
        wanted = ((1j * np.linspace(-1, 1, len(group))) ** powers).sum(axis=1)
        unknowns = self.design.unknowns
        for _ in range(_MAX_STEPS):
            self.nfev += 1
            if (loop := model.close(x)) is None or not length > 0:
                return None
            members = pair_up(group, loop.s_poles)
            group = loop.s_poles[members]
            offsets = (group - group.mean()) / length
            errors = (offsets**powers).sum(axis=1) - wanted
            if abs(errors).max() < _ACCURACY:
                return x, group
            sizes = np.maximum(abs(x), 0.01 * self.design.scale)
            moves = loop.feedback.complex_gradients(*loop.pole_factors(members)) * sizes / length
            slopes = (powers * offsets ** (powers - 1)) @ (moves - moves.mean(axis=0))
            norms = np.linalg.norm(slopes, axis=1)
            if not (np.isfinite(norms).all() and norms.all()):
                return None
            slopes, errors = slopes / norms[:, None], errors / norms
            rows = np.vstack([slopes.real, slopes.imag])
            step = np.linalg.lstsq(rows, -np.r_[errors.real, errors.imag], rcond=1e-7)[0]
            step /= max(abs(step).max() / _LONGEST_STEP, 1)
            x = np.clip(x + sizes * step, unknowns.lower, unknowns.upper)
        return None
