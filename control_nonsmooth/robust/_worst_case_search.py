"""The search for the uncertain values at which a given controller does worst.

The real ones are unknowns of a design like any other, so each measure has its derivative by them.
A maximum has no kink at its top, so a quasi-Newton method climbs it well, from the best of some
corners and inner points. Uncertain dynamics are chosen anew at each point, inside the measure.
Delays are exact at each point, and the derivatives by their lengths are differences.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

from .._time_limit import check_time
from .._typing import Array
from ..design._options import Options
from ..diagram._tunable import Tunable
from ..diagram.uncertainty._delay import SURVEY_GAIN
from ..diagram.uncertainty._forms import corners, dynamic_bounds, real_spans
from ..diagram.uncertainty._members import free_name, with_free_reals
from ..kinds._model import Model, PoleModel
from ..measures._measure import Measure
from ..measures._pole_region import WorstPole
from ..optimize._problem import Maximum
from ..systems._loop import Loop
from ..systems._peaks import Band
from ._delays import UncertainDelays
from ._m_delta import MDeltaFactory, no_channel
from ._study import Member, Study
from ._worst_dynamics import WorstDynamics

_CORNERS, _INNER, _CLIMBS = 16, 4, 3  # per effort: corners, inner points per axis, local searches
_PHASES = 16  # more inner points with a delay: however often its phase turns, they spread around it
_STEP = 1e-6  # of the box, for a difference
_MAX_EVALUATIONS = 40
_GRACE = 0.45  # seconds after the deadline, for the corners and a rough bound
_OVERLOOKED = 1e-6  # a verified value this much higher means that the quick sweep missed a peak
_APART = 0.02  # of the box: nearer points are one


@dataclass(frozen=True, eq=False)
class Target:
    """What to maximize, on the design's model `index`, which stems from the user's loop `model`."""

    model: int
    index: int
    measure: Callable[[Loop], Maximum]
    needs_stability: bool = True
    is_risk: bool = False
    """Whether it measures the nearness of instability, only to lead to an unstable member."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A target's value at some real values. It is infinite where the loop is not stable."""

    value: float
    point: Array
    measure: Maximum | None = None

    def refined(self) -> Candidate:
        """Return the candidate with its worst dynamics computed to full accuracy."""
        if isinstance(self.measure, WorstDynamics) and self.value < np.inf:
            return replace(self, value=self.measure.verify().value)
        return self


def highest(*candidates: Candidate) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.value)


class WorstCaseSearch:
    """Maximizes targets over the uncertain values, with the tunables at `x`.

    A `point` holds the uncertain reals of the user's loop `model`, in the order of `names[model]`.
    The rows of `spans[model]` are the nominal, the lowest and the highest point.
    """

    def __init__(self, study: Study, options: Options) -> None:
        self.study, self.options, self.deadline = study, options, options.deadline
        members = [Member(k, {}) for k in range(len(study.loops))]
        self.instance = instance = study.posed(members, options, with_free_reals)
        self.design = design = instance.design
        spans = [real_spans(loop) for loop in study.loops]
        self.names = [list(span) for span in spans]
        self.spans = [np.array(list(span.values())).reshape(-1, 3).T for span in spans]
        self._places = [
            np.array([design.unknowns.gather({free_name(name): 1}).argmax() for name in names], int)
            for names in self.names
        ]
        self._joint = design.unknowns.x0.copy()
        """The design's unknowns: the tunables' values, and the nominal uncertain ones."""
        self._is_tuned = np.ones(len(self._joint), bool)
        self._is_tuned[np.concatenate(self._places)] = False
        self._delays = [
            UncertainDelays(model, self.names[posed.member], self.spans[posed.member])
            for model, posed in zip(design.models, instance.loops, strict=True)
        ]
        if any(delays.axes for delays in self._delays):
            self._is_tuned[design.unknowns.gather({SURVEY_GAIN: 1}).argmax()] = False
        self._searches = 0
        self.worst_seen: dict[Target, Candidate] = {}
        """The worst value of each goal so far, to report if time runs out."""
        self.goals = [self._goal(number) for number in range(len(study.demands))]
        """A target for each demand."""

    @property
    def x(self) -> Array:
        """The values of the tunables."""
        return self._joint[self._is_tuned]

    @x.setter
    def x(self, values: Array) -> None:
        self._joint[self._is_tuned] = values

    @property
    def is_late(self) -> bool:
        return time.time() >= self.deadline

    @property
    def last_moment(self) -> float:
        return self.deadline + max(_GRACE, 0.05 * min(self.options.max_time, 100))

    def tuned(self, system: Tunable) -> Tunable:
        """Return a system with its tunables at their values here. What is uncertain stays so."""
        return self.design.unknowns.tuned(system, self._joint)

    def models_of(self, model: int) -> list[int]:
        """Return the design's models that stem from one of the user's, and must be stable."""
        loops, ignored = enumerate(self.instance.loops), self.study.ignored
        return [k for k, posed in loops if posed.member == model and posed.loop not in ignored]

    def risks(self, model: int) -> list[Target]:
        """Return targets that rise as a member comes near to instability."""
        targets = []
        for index in self.models_of(model):
            plant = self.design.models[index]
            has_poles = isinstance(plant, PoleModel)
            targets.append(Target(model, index, plant.stability_measure, not has_poles, True))
            if isinstance(plant, PoleModel):  # a slow pole would hide a fast one without damping
                targets.append(Target(model, index, partial(_least_damping, plant), False, True))
        return targets + self.dynamic_risks(model)

    def dynamic_risks(self, model: int) -> list[Target]:
        """Return lower bounds on mu for the uncertain dynamics, which destabilize a loop at 1."""
        return [
            Target(model, k, partial(WorstDynamics, MDeltaFactory(no_channel, parts)), is_risk=True)
            for k in self.models_of(model)
            if (parts := self.instance.loops[k].parts)
        ]

    def limits(self, model: int) -> list[Target]:
        """Return the limits that the options put on the poles, which hold at 1."""
        plants = ((index, self.design.models[index]) for index in self.models_of(model))
        return [
            Target(model, index, partial(_worst_limit, plant))
            for index, plant in plants
            if getattr(plant, "min_decay", 0) or getattr(plant, "max_frequency", np.inf) < np.inf
        ]

    def close(self, model: int, index: int, point: Array) -> Loop | None:
        plant, x = self._model(index, point), self._at(model, point)
        loop = plant.close(x)
        # A quick test may be undecided, and that is no unstable member.
        if loop is not None and not loop.stable and loop.stability.state == "undecided":
            return plant.examined(x)
        return loop

    def examined(self, model: int, index: int, point: Array) -> Loop | None:
        """Like `close`, with the full test of stability in place of the quick one."""
        return self._model(index, point).examined(self._at(model, point))

    def is_stable(self, model: int, point: Array) -> bool:
        """Tell whether all loops of a model are stable at a point, with no uncertain dynamics."""
        check_time()
        loops = (self.examined(model, index, point) for index in self.models_of(model))
        return all(loop is not None and loop.stable for loop in loops)

    def is_undecided(self, model: int, point: Array) -> bool:
        """Tell whether a member that does not count as stable has no loop that is unstable."""
        loops = (self.examined(model, index, point) for index in self.models_of(model))
        states = {"unstable" if loop is None else loop.stability.state for loop in loops}
        return states - {"stable"} == {"undecided"}

    def is_unstable(self, model: int, candidate: Candidate) -> bool:
        """Tell whether a candidate is an unstable member, and not just an unbounded value."""
        if candidate.value < np.inf:
            return False
        by_dynamics = isinstance(candidate.measure, WorstDynamics)
        return by_dynamics or not self.is_stable(model, candidate.point)

    def band_of(self, demand: int) -> Band | None:
        """Return the frequencies that a demand on a gain is confined to, if any."""
        return getattr(self.design.requirements[demand].measure, "band", None)

    def evaluate(self, target: Target, point: Array) -> Candidate:
        return self._judge(target, point, self.close(target.model, target.index, point))

    def meaning(self, target: Target, candidate: Candidate) -> Candidate:
        """Reduce the value of a risk to a verdict: inf if the member is not stable, and else 0."""
        if not target.is_risk:
            return candidate
        if not self.is_stable(target.model, candidate.point):
            return Candidate(np.inf, candidate.point)
        is_lost = isinstance(candidate.measure, WorstDynamics) and candidate.value >= 1
        return replace(candidate, value=np.inf if is_lost else 0.0)

    def search(
        self,
        targets: Sequence[Target],
        known: Iterable[Array] = (),
        size: float = 1,
        effort: int = 1,
    ) -> list[list[Candidate]]:
        """Return distinct local maxima for each target of one model, the highest first.

        The search covers `size` times the ranges. It starts from the `known` points, and from a
        number of others that grows with `effort`.
        """
        model = targets[0].model
        low, high = self.box(model, size)
        self._searches += 1
        has_delays = any(self._delays[target.index].axes for target in targets)
        shares = _spread(len(low), effort, self._searches, _PHASES if has_delays else 0)
        points = [*(np.clip(point, low, high) for point in known), *(low + shares * (high - low))]
        found: list[list[Candidate]] = [[] for _ in targets]
        for point in points if len(low) else [low]:
            loops = {index: self.close(model, index, point) for index in {t.index for t in targets}}
            for target, samples in zip(targets, found, strict=True):
                samples.append(self._judge(target, point, loops[target.index]))
            is_overdue = time.time() >= self.deadline + _GRACE / 3
            if is_overdue or (self.is_late and len(found[0]) > _CORNERS):
                break

        def maxima(target: Target, samples: list[Candidate]) -> list[Candidate]:
            starts = _distinct(samples, high - low, 0.25)[: _CLIMBS * max(effort, 1)]
            return _distinct([self.climb(target, at, size) for at in starts], high - low, _APART)

        return list(map(maxima, targets, found))

    def climb(self, target: Target, start: Candidate, size: float = 1) -> Candidate:
        """Return a local maximum within `size` times the ranges, or the first infinite value."""
        low, high = self.box(target.model, size)
        if not len(low) or start.measure is None or not np.isfinite(start.value) or self.is_late:
            return start
        best, places = start, self._places[target.model]

        def slope(candidate: Candidate) -> Array:
            assert candidate.measure is not None
            if not len(pieces := candidate.measure.pieces()):
                return np.zeros(len(low))
            slopes = np.nan_to_num(pieces.gradients[pieces.values.argmax(), places]) * (high - low)
            for axis in self._delays[target.index].axes:
                step = _STEP if candidate.point[axis] < (low[axis] + high[axis]) / 2 else -_STEP
                moved = candidate.point + step * (high - low) * (np.arange(len(low)) == axis)
                rise = self.evaluate(target, moved).value - candidate.value
                slopes[axis] = rise / step if np.isfinite(rise) else 0.0
            return slopes

        first, origin = slope(start), (start.point - low) / (high - low)
        unit = 4 * abs(first).max()  # the first step crosses a quarter of the box
        if not unit > 1e-9 * abs(start.value):
            return start

        def descent(shares: Array) -> tuple[float, Array]:
            nonlocal best
            if np.array_equal(shares, origin):
                return 0.0, -first / unit
            found = self.evaluate(target, np.where(shares < 1, low + shares * (high - low), high))
            best = highest(best, found)
            if found.measure is None or not np.isfinite(found.value) or self.is_late:
                raise StopIteration
            return (start.value - found.value) / unit, -slope(found) / unit

        small = 1e-6 * abs(start.value) / unit
        options = {"maxfun": _MAX_EVALUATIONS, "maxls": 8, "ftol": min(small, 1e-5), "gtol": small}
        with contextlib.suppress(StopIteration):
            scipy.optimize.minimize(
                descent, origin, (), "L-BFGS-B", True, bounds=[(0, 1)] * len(low), options=options
            )
        return best

    def confirmed(self, target: Target, points: Iterable[Array]) -> Candidate:
        """Verify a target at some points, climb from any overlooked peak, and return the worst."""
        found = []
        for point in points:
            candidate = self._judge(target, point, self.examined(target.model, target.index, point))
            if isinstance(candidate.measure, Measure) and np.isfinite(candidate.value):
                verdict = candidate.measure.verify()
                if verdict.value > candidate.value + _OVERLOOKED * abs(candidate.value):
                    models, x = list(self.design.models), self._at(target.model, point)
                    plant = self._model(target.index, point)
                    models[target.index] = plant.refined(x, verdict.frequencies)
                    self.design = replace(self.design, models=tuple(models))
                    found.append(self.climb(target, self.evaluate(target, point)))
                candidate = replace(candidate, value=verdict.value)
            found.append(candidate)
            if time.time() >= self.deadline + _GRACE / 3:
                break
        return highest(*found)

    def worst(self, target: Target, known: Iterable[Array] = (), effort: int = 1) -> Candidate:
        """Search, and confirm what was found."""
        found = self.search([target], known, effort=effort)[0]
        return self.confirmed(target, [candidate.point for candidate in found])

    def box(self, model: int, size: float = 1) -> tuple[Array, Array]:
        """Return the ends of `size` times the ranges, as far as no delay is negative."""
        nominal, low, high = self.spans[model]
        if size == 1:
            return low, high
        low, high = nominal + size * (low - nominal), nominal + size * (high - nominal)
        for index in self.models_of(model):
            least, most = self._delays[index].limits
            low, high = np.maximum(low, least), np.minimum(high, most)
        return low, high

    def member(self, model: int, candidate: Candidate) -> Member:
        """Return all the uncertain values of a candidate, as a user would give them."""
        values: dict[str, Any] = dict(zip(self.names[model], candidate.point.tolist(), strict=True))
        loop, measure = self.study.loops[model], candidate.measure
        bounds = dynamic_bounds(loop)
        values |= dict.fromkeys(bounds, 0.0)
        for name, unit in (measure.systems() if isinstance(measure, WorstDynamics) else {}).items():
            C, D = bounds[name] * unit.C, bounds[name] * unit.D
            values[name] = replace(unit, C=C, D=D, dt=loop.dt or 0).to_control()
        return Member(model, values)

    def _model(self, index: int, point: Array) -> Model:
        return self._delays[index].at(self.design.models[index], point)

    def _at(self, model: int, point: Array) -> Array:
        x = self._joint.copy()
        x[self._places[model]] = point
        return x

    def _judge(self, target: Target, point: Array, loop: Loop | None) -> Candidate:
        check_time()
        if loop is None or (target.needs_stability and not loop.stable):
            return Candidate(np.inf, point)
        measure = target.measure(loop)
        found = Candidate(measure.value, point, measure)
        if target in self.goals and found.value > -np.inf:
            self.worst_seen[target] = highest(self.worst_seen.get(target, found), found)
        return found

    def _goal(self, number: int) -> Target:
        item, demand = self.design.requirements[number], self.study.demands[number]
        posed = self.instance.placements[number][1]
        if not posed.parts:
            return Target(posed.member, item.model, item.measure)
        if not hasattr(item.measure, "channel"):
            raise ValueError(
                f"{demand.name} cannot be judged against the uncertain dynamics "
                f"{', '.join(part.name for part in posed.parts)}: a bound on their gain says "
                "nothing of it. Only goals on gains and margins take them. Tune a list of two "
                "loops, one built without them, and apply this goal to that one with models=."
            )
        factory = partial(WorstDynamics, MDeltaFactory(item.measure.channel, posed.parts))
        return Target(posed.member, item.model, factory)


def _least_damping(model: PoleModel, loop: Any) -> Maximum:
    def excess(poles: Array) -> tuple[Array, Array]:
        sizes = np.maximum(abs(poles), 1e-100)
        return poles.real / sizes, (1 - poles.real / sizes * poles.conj() / sizes) / sizes

    return WorstPole(loop, excess, model.fixed)


def _worst_limit(model: Model, loop: Loop) -> Maximum:
    return max(model.constraints(loop), key=lambda term: term.value)


def _spread(count: int, effort: int, turn: int, more: int) -> Array:
    """Return corners and evenly spread inner points of the unit box, others at each turn."""
    if not count * effort:
        return np.zeros((0, count))
    number = effort * (_INNER * (1 + min(count, 4)) + more)
    root = 2.0
    for _ in range(20):  # the golden ratio of this dimension
        root = (1 + root) ** (1 / (count + 1))
    steps = np.arange(turn * number, (turn + 1) * number)[:, None] / root ** np.arange(1, count + 1)
    # Worst cases favour the faces of the box.
    inner = np.clip(1.3 * (steps % 1) - 0.15, 0, 1) if count > 1 else steps % 1
    return np.vstack([(1 + corners(count, effort * _CORNERS, turn)) / 2, inner])


def _distinct(candidates: Sequence[Candidate], widths: Array, apart: float) -> list[Candidate]:
    """Return the candidates from the highest down, less those near a higher one."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.value):
        if all((abs(candidate.point - other.point) > apart * widths).any() for other in kept):
            kept.append(candidate)
    return kept
