"""Find which claims of a design on measured data rest on something that was not measured."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..frequency._loop import FrequencyLoop
from ..frequency._table import Table
from ..frequency.measurement._rivals import below_the_data, rivals
from ..measures._barrier import PeakSensitivity
from ..measures._measure import Measure
from ._model import Claim

_HARD_SLACK, _SOFT_SLACK = 0.04, 0.5  # shares by which a rival may exceed a claim
_ASKS_MORE = 1.5  # below the data, times the value at their edge
_NEARLY_ACTIVE = 0.8


def doubted_claims(
    loop: FrequencyLoop, table: Table, claims: Sequence[Claim], which: str
) -> list[str]:
    """Return one warning for each thing that the data leave open, and that the answer rests on."""
    claims = [item for item in claims if not isinstance(item.measure(loop), PeakSensitivity)]
    claims.sort(key=lambda item: not item.hard)  # each cause is named once, for what matters most
    notes: dict[str, str] = {}
    for claim in claims:
        if _rests_below(loop, claim):
            unknown, mend = below_the_data(table)
            notes[unknown] = (
                f"{_subject(claim)}{which} rests on an unmeasured band: {unknown}, and it asks "
                f"for more there than at the edge of the data, so their trend decides. {mend}."
            )
            break
    for rival in rivals(table, loop):
        if rival.unknown in notes:
            continue
        other = loop.with_table(table, rival.table, rival.bears_on_stability)
        if rival.bears_on_stability and abs(other.contour.count) > 0.5:
            notes[rival.unknown] = (
                f"The loop{which} may be unstable: {rival.unknown}. {rival.mend}."
            )
            continue
        for claim in claims:
            measure = claim.measure(other)
            level = max(claim.limit, claim.value)
            if measure.value > level + (_HARD_SLACK if claim.hard else _SOFT_SLACK) * abs(level):
                notes[rival.unknown] = (
                    f"{_subject(claim)}{which} may be {measure.value:.3g} or more, not "
                    f"{claim.value:.3g}: {rival.unknown.format(peak=_peak(measure, table))}. "
                    f"{rival.mend}."
                )
                break
    return list(notes.values())


def _subject(claim: Claim) -> str:
    return "A hard goal" if claim.hard else "The value"


def _rests_below(loop: FrequencyLoop, claim: Claim) -> bool:
    known = len(loop.brackets)
    claim.measure(loop).verify()
    return any(
        peak > _ASKS_MORE * edge
        and claim.value * peak > _NEARLY_ACTIVE * claim.limit * found.peaks.highest
        for found in loop.brackets[known:]
        for edge, peak in [found.below]
    )


def _peak(measure: Measure, table: Table) -> float:
    """Return the measured frequency that is nearest to the measure's peak."""
    return float(np.clip([*measure.verify().frequencies, 0.0][0], *table.omega[[0, -1]]))
