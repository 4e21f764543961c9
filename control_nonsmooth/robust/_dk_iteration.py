"""D-K iteration: tuning against uncertain dynamics.

Each round fits the scales D to the last controller, and then tunes the controller K for the least
scaled gain. The goals are divided by a level, which follows the worst case. Uncertain parameters
are met by scenarios, in the same rounds.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..design._design import Design, Requirement
from ..design._limits import IGNORED
from ..design._options import Options
from ._dk_scales import ScaledGainFactory, Scales
from ._m_delta import MDeltaFactory, held, no_channel
from ._scenarios import CLOSE, Round, Scenario, ScenarioTuning, Tuner
from ._study import Instance, MemberLoop
from ._worst_case_search import WorstCaseSearch

_STABLE_ENOUGH = 0.98
"""The bound on mu for robust stability. It is below 1, to leave room for the proof."""


class DKIteration(ScenarioTuning):
    is_exact = False

    def __init__(
        self, worst_case: WorstCaseSearch, options: Options, tuner: Tuner, nominal: Design
    ) -> None:
        super().__init__(worst_case, options, tuner, replace(nominal, lower_bound=0.0))
        self._scales: dict[tuple[Scenario, int, int | None], Scales] = {}
        self._level = 1.0
        self._given: Round | None = None

    def solve(self) -> Round | None:
        if self._is_first:
            self._given = self._from_given_scales()
            self._is_multistart = self._multistarts_left > 0
        return super().solve()

    def enlarge(self, last: Round) -> bool:
        self._choose_level(last)
        last.gap = max(last.gap, self._likely_gain(last))
        given, self._given = self._given, None
        if given is not None and given.rank < last.rank:
            self._worst_case.x, self._level = given.result.winner.x, given.value or 1.0
            last.gap = np.inf
        most = self._policy.unstable_rounds
        recent = self.rounds[-most:]
        if len(recent) == most and all(past.instability for past in recent):
            return False
        return super().enlarge(last)

    def _from_given_scales(self) -> Round | None:
        """If the start bears the dynamics already, run one round with the scales that suit it.

        The iteration proper begins with plain scales, which is better from a poor start.
        """
        if self._is_blank:
            return None
        worst_case = self._worst_case
        values = [
            worst_case.evaluate(t, worst_case.spans[t.model][0]).value for t in worst_case.goals
        ]
        if not np.isfinite(values).all():
            return None
        soft = (value for value, hard in zip(values, self._hard, strict=True) if not hard)
        start, self._level, self._is_first = worst_case.x, max(soft, default=0.0) or 1.0, False
        if not (found := self._tune()).is_failure:
            self.rounds.append(self._check(found))
        worst_case.x, self._level, self._is_first, self._scales = start, 1.0, True, {}
        return self.rounds[0] if self.rounds else None

    def _choose_level(self, last: Round) -> None:
        excess = last.result.winner.fun / self._level
        if self._hard and not all(self._hard) and excess > 0:
            # A level that is too high hides the goal behind stability, and the iteration crawls.
            growth = np.sqrt(excess) if 0.25 < excess < 4 else excess
            if last.value == np.inf and len(self.rounds) > 3:
                growth = max(growth, 2.0)
            self._level = max(min(last.value, self._level * growth), 1e-12)

    def _likely_gain(self, last: Round) -> float:
        """Guess the share that further rounds will gain, from what the last one did."""
        before = min(self.rounds[:-1], key=lambda past: past.rank, default=None)
        if before is None or last.instability is not None or before.instability is not None:
            return np.inf
        if before.rank[1] > 0:
            gain = 4 * (before.violation - last.violation) / (1 + last.violation)
            return gain if last.rank[1] else gain + 1
        gain = 4 * (before.value - last.value) / max(before.value, 1e-300)
        return max(gain, 2 * CLOSE if self._is_multistart else 0.0)

    def _may_gain(self, last: Round) -> bool:
        return True  # no bound is known for the scaled gain

    def _design_of(self, instance: Instance) -> Design:
        """Return the design with scaled gains in place of the goals that face dynamics."""
        design, required, covered = instance.design, list(instance.design.requirements), set()

        def scaled(
            posed: MemberLoop, index: int, level: float, demand: int | None = None, goal: Any = None
        ) -> ScaledGainFactory:
            m_delta_of = MDeltaFactory(no_channel if goal is None else goal.channel, posed.parts)
            key = self._scenarios[posed.member], posed.loop, demand
            loop = design.models[index].close(design.unknowns.x0)
            if loop is not None and getattr(goal, "is_rescaled", False):
                m_delta_of = MDeltaFactory(held(goal.channel(m_delta_of.view(loop))), posed.parts)
            if not self._is_first and loop is not None and loop.stable:
                self._scales[key] = Scales.best(m_delta_of(loop), level)
            elif loop is not None and key not in self._scales:
                self._scales[key] = Scales.first(m_delta_of(loop), design.models[index])
            return ScaledGainFactory(m_delta_of, self._scales.get(key), level)

        for number, (demand, posed) in enumerate(instance.placements):
            if posed.parts and (limit := float(self._limits[demand])) != IGNORED:
                item, level = required[number], self._level if np.isnan(limit) else limit
                measure = scaled(posed, item.model, level, demand, item.measure)
                required[number] = replace(item, measure=measure)
                if self._worst_case.band_of(demand) is None:
                    covered.add(posed)
        # A loop with no goal at all frequencies needs a requirement for its robust stability.
        level = 1 / _STABLE_ENOUGH if self._hard else 1.0
        for index, posed in enumerate(instance.loops):
            if posed.parts and posed not in covered:
                required.append(Requirement(index, scaled(posed, index, level), bool(self._hard)))
        return design.requiring(required)
