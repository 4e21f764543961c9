"""Find which values of a design on measured data rest on something that was not measured."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...frequency._bracket import Bracket
from ...frequency._table import Table
from ...frequency.measurement._consistent_plants import (
    ConsistentPlant,
    below_the_data,
    consistent_plants,
)
from ...frequency.measurement._doubts import crosses_below
from ...measures._measure import Measure, Scaled
from ...systems._loop import Loop
from .._model import DataWarning, ReportedValue
from ._barrier import PeakSensitivity, WeakLoop
from ._loop import FrequencyLoop

_HARD_SLACK, _SOFT_SLACK = 0.04, 0.5  # shares by which a consistent plant may exceed a claim
_SOFT_AIM = 0.2  # the same for a remedy, which leaves a hard claim nothing
_ASKS_MORE = 1.5  # below the data, times the value at their edge
_NEARLY_ACTIVE = 0.8
_CLEAR_GAIN, _RAISE = 1.2, 1.35  # a loop gain that is plainly above 1, and one remedy's rise of it


def data_warnings(
    loop: FrequencyLoop, table: Table, claims: Sequence[ReportedValue], which: str
) -> list[DataWarning]:
    """Return a warning for each thing that the data leave open, and that the answer rests on."""
    claims = [item for item in claims if not isinstance(item.measure(loop), PeakSensitivity)]
    claims.sort(key=lambda item: not item.hard)  # each cause is named once, for what matters most
    doubts: dict[str, DataWarning] = {}
    if table.looped.any() and crosses_below(table, loop):
        doubts["crossover"] = DataWarning(
            f"Stability rests on an unmeasured band: the loop gain may cross 1 between 0 and "
            f"{table.omega[0]:.4g} rad/s, where the data{which} begin. Measure lower frequencies.",
            [partial(WeakLoop, least=_CLEAR_GAIN)],
        )
    for claim in claims:
        if _rests_below(loop, claim):
            unknown, advice = below_the_data(table)
            gain = 1 / WeakLoop(loop, 1.0).value
            doubts[unknown] = DataWarning(
                f"{_subject(claim)}{which} rests on an unmeasured band: {unknown}, and it asks "
                f"for more there than at the edge of the data, so their trend decides. {advice}.",
                [partial(WeakLoop, least=_RAISE * gain)]
                if gain > 1 or "crossover" in doubts
                else [],
            )
            break
    for consistent in consistent_plants(table):
        other = loop.with_table(table, consistent.table, consistent.bears_on_stability)
        if consistent.bears_on_stability and abs(other.contour.count) > 0.5:
            text = f"The loop{which} may be unstable: {consistent.unknown}. {consistent.advice}."
            doubts.setdefault(consistent.unknown, DataWarning(text, []))
            continue
        for claim in claims:
            measure = claim.measure(other)
            level = max(claim.limit, claim.value)
            slack = (_HARD_SLACK if claim.hard else _SOFT_SLACK) * abs(level)
            if measure.value > level + slack:
                text = (
                    f"{_subject(claim)}{which} may be {measure.value:.3g} or more, not "
                    f"{claim.value:.3g}: {consistent.unknown.format(peak=_peak(measure, table))}. "
                    f"{consistent.advice}."
                )
                doubt = doubts.setdefault(consistent.unknown, DataWarning(text, []))
                if level > 0:
                    leaf, aim = loop.tables.index(table), level * (1 + _SOFT_AIM * (not claim.hard))
                    doubt.remedies.append(_OnConsistentPlant(claim.measure, leaf, consistent, aim))
    return list(doubts.values())


@dataclass(frozen=True)
class _OnConsistentPlant:
    """A measure, as a share of `level`, with another table in place of one leaf's."""

    measure: Callable[[Loop], Measure]
    leaf: int
    plant: ConsistentPlant
    level: float

    def __call__(self, loop: Any) -> Measure:
        other = loop.with_table(
            loop.tables[self.leaf], self.plant.table, self.plant.bears_on_stability
        )
        return Scaled(self.measure(other), 1 / self.level)


def _subject(claim: ReportedValue) -> str:
    return "A hard goal" if claim.hard else "The value"


def _rests_below(loop: FrequencyLoop, claim: ReportedValue) -> bool:
    evidence = claim.measure(loop).verify().evidence
    return any(
        peak > _ASKS_MORE * edge and claim.value * peak > _NEARLY_ACTIVE * claim.limit
        for edge, peak in (found.below for found in evidence if isinstance(found, Bracket))
    )


def _peak(measure: Measure, table: Table) -> float:
    """Return the measured frequency that is nearest to the measure's peak."""
    return float(np.clip([*measure.verify().frequencies, 0.0][0], *table.omega[[0, -1]]))
