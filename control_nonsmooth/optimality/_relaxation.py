"""The part of a design that the proof sees, and the bound on its optimum.

It leaves out the goals that are no gains, most plants of a list, and nearly all frequencies, so its
optimum is no higher than the design's. A point that seems too good is tried on the whole design.
It is then a better controller, or it shows what to add.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..kinds._model import PoleModel
from ..measures._peak_gain import PeakGain
from ..optimize._outcome import rank
from ..systems._loop import HasPoles
from ._boxes import Judge
from ._branch_and_bound import BranchAndBound
from ._coordinates import Coordinates
from ._inequalities import STABILITY, Tests, gain_of, tests_at
from ._members import Members
from ._signs import Signs
from ._test_points import first_points, further_points

_FIRST_MODELS, _FIRST_WORK = 2, 250
_TRIAL_WORK = 60  # in boxes, for each model
_MOST_EXACT = 20_000  # work, as for 42 states
_MOST_MISSES = 10
_MOST_BOXES = 300_000
_BETTER = 1e-3
_USELESS = 0.01  # a bound below this share of the value


class Relaxation:
    """The first test points suit the loops at x.

    Attributes
    ----------
    was_cut_short : bool
        Whether `raise_bound` last ended for lack of work, time or memory.
    nfev : int
        Evaluations of the design.
    """

    def __init__(self, design: Design, coordinates: Coordinates, x: Array) -> None:
        self._design, self._coordinates = design, coordinates
        self._members = Members(coordinates, design)
        self._tests: list[Tests] = []
        self._signs: dict[int, Signs] = {}
        self._other_work, self._misses, self._next_trial = 0.0, 0, 0.0
        self.nfev, self.was_cut_short = 0, False
        self._ceiling = np.inf  # the relaxation reaches this value, so its bound gets no higher
        self._learn(x, _FIRST_MODELS)
        self._boxes = BranchAndBound(self._scale(x), self._members)

    @property
    def bound(self) -> float:
        return self._boxes.bound

    @property
    def work(self) -> float:
        return self._boxes.work + self._other_work

    def raise_bound(
        self, x: Array, standing: tuple[float, float], gap: float, may_go_on: Callable[[], bool]
    ) -> tuple[Array, tuple[float, float]] | None:
        """Raise the bound to within `gap` of the value at x, or return a better point and rank.

        `standing` is the rank of x: its violation, and its value.
        """
        value, self.was_cut_short = np.inf if standing[0] else standing[1], False
        while self.bound < (level := min(value, self._ceiling) / (1 + gap)):
            if self._boxes.closed < level:
                self._ceiling = self._boxes.closed
                continue
            if self._ceiling < _USELESS * value < np.inf:
                break
            if self._boxes.open_boxes > _MOST_BOXES or not may_go_on():
                self.was_cut_short = True
                break
            self._add_polynomials()
            point = self._boxes.step(self._judge, level)
            wanted = min(value, self._ceiling) * (1 - min(_BETTER, gap / 2))
            if (
                point is None
                or self.work < self._next_trial
                or not self._judge.value(point, wanted) < wanted
            ):
                continue
            trial = self._members.nearest(point, x)
            found = self._design.evaluate(trial)
            if found is not None and _is_better(
                own := rank(found.value, found.violation), standing, gap
            ):
                self._learn(trial, 1)
                return trial, own
            self._after_miss(point, trial, wanted)
        return None

    def rules_out(self, x: Array, value: float) -> bool:
        """Whether the tests, wrongly, deny that an admissible point has this value."""
        level = max(value, 1e-300) * (1 + _BETTER)
        return level < np.inf and max(self._seen_at(x, level), self.bound) >= level

    def _seen_at(self, x: Array, level: float) -> float:
        return self._judge.value(self._coordinates.of(x[None]).center[0], level)

    def _after_miss(self, point: Array, trial: Array, wanted: float) -> None:
        """Learn why a point that seemed good was not. If nothing tells, the bound stops there."""
        self._learn(trial, 1)
        if (reached := self._seen_at(trial, wanted)) < wanted:
            self._ceiling = reached
        if not (seen := self._judge.value(point, wanted)) < wanted:
            self._misses = 0
            return
        self._misses += 1
        self._next_trial = self.work + _TRIAL_WORK * 2 ** min(self._misses, _MOST_MISSES) / 4
        column = point[:, None]
        if self._misses >= _MOST_MISSES and self._members.may_lie_in(column, column)[0]:
            self._ceiling = min(self._ceiling, seen)

    def _learn(self, x: Array, count: int) -> None:
        """Add tests for the models on which x does worst, for each goal that is soft or hard."""
        design, coordinates = self._design, self._coordinates
        models = {k: cast(PoleModel, design.models[k]) for k in coordinates.expansions}
        loops = {k: model.close(x) for k, model in models.items()}
        worst, peaks = np.zeros((2, len(design.models))), {k: np.zeros(0) for k in models}
        for k, loop in loops.items():
            if loop is None or not loop.stable:
                worst[:, k] = np.inf
            elif models[k].min_decay:
                worst[1, k] = max(term.value for term in models[k].constraints(loop))
        for item in design.requirements:
            loop, gain = loops.get(item.model), gain_of(item)
            if loop is not None and gain is not None and worst[0, item.model] < np.inf:
                sweep = cast(PeakGain, gain(loop)).sweep
                worst[int(item.hard), item.model] = max(
                    worst[int(item.hard), item.model], sweep.highest
                )
                peaks[item.model] = np.r_[
                    peaks[item.model], sweep.peaks[np.argsort(-sweep.peak_gains)[:3]]
                ]
        chosen = [
            k for row in worst if row.any() for k in sorted(models, key=lambda k: -row[k])[:count]
        ]
        for k in dict.fromkeys(chosen or list(models)[:count]):
            self._add_tests(k, models[k], loops[k], peaks[k])
        self._judge = Judge(Tests.joined(self._tests), list(self._signs.values()))
        self._other_work += _TRIAL_WORK * len(models)
        self.nfev += 1

    def _add_polynomials(self) -> None:
        """Work out a large plant's polynomial once the boxes have cost as much."""
        for k, signs in self._signs.items():
            if signs.polynomial.is_due and signs.polynomial.work <= min(
                self._boxes.work, _MOST_EXACT
            ):
                self._signs[k] = Signs(self._design, self._coordinates, k, np.inf)
                self._other_work += signs.polynomial.work
                self._judge = Judge(self._judge.tests, list(self._signs.values()))

    def _add_tests(
        self, number: int, model: PoleModel, loop: HasPoles | None, peaks: Array
    ) -> None:
        if number not in self._signs:
            self._signs[number] = Signs(self._design, self._coordinates, number, _FIRST_WORK)
            gains = (gain_of(item) for item in self._design.requirements if item.model == number)
            omega, inside = first_points(
                model, loop, peaks, [g.band for g in gains if g and g.band]
            )
        elif loop is None:
            return
        else:
            omega, inside = further_points(model, loop, peaks)
        self._tests += tests_at(self._design, self._coordinates, number, omega, inside)
        self._other_work += point_work(model) * (len(omega) + 2 * len(inside))

    def _scale(self, x: Array) -> Array:
        """Return the size at which each coordinate matters as much as the others, at crossover."""
        tests, point = self._judge.tests, self._coordinates.of(x[None]).center[0]
        cancelling = abs(tests.p @ point) / (abs(tests.p) @ abs(point)) + (tests.kind == STABILITY)
        if not len(cancelling):
            return np.ones(len(point))
        sizes = abs(tests.p) + np.linalg.norm(tests.n, axis=(2, 3)) * ~tests.p.any(axis=0)
        scale = 1 / sizes[np.nan_to_num(cancelling, nan=np.inf).argmin()]
        return np.where((scale > 1e-100) & (scale < 1e100), scale, abs(point) + (point == 0))


def point_work(model: PoleModel) -> float:
    """Return the work of a plant's response at one point, in boxes."""
    size = model.form.plant.nstates + len(model.form.frequency_leaves)
    entries = len(model.form.output_labels) * len(model.form.input_labels)
    return 0.2 + (size / 18) ** 2 * max(size / 100, 1) + entries / 40


def _is_better(new: tuple[float, float], old: tuple[float, float], gap: float) -> bool:
    """An admissible point beats any other, and a stable one beats none."""
    if old[1] == np.inf or new[0]:
        return old[1] == np.inf
    return old[0] > 0 or new[1] < old[1] * (1 - min(_BETTER, gap / 2))
