"""The stability margin of an uncertain system, on each of some bands of frequencies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..diagram._tunable import Tunable
from ..robust._band_margin import BandMargin, BandSearch
from ..systems._peaks import Band
from ..systems._threads import quiet_single_thread
from .worst_case._analysis import robust_stability


def band_margins(system: Tunable, bands: Sequence[Band]) -> list[BandMargin]:
    """Bracket the margin on each band, which may be one frequency."""
    whole = robust_stability(system)
    overall = BandMargin(whole.lower, whole.upper, whole.frequency, whole.values)
    margins, search = [], None
    with quiet_single_thread():
        for band in bands:
            if whole.upper in (0, float("inf")) or band[0] < whole.frequency < band[1]:
                margins.append(overall)
                continue
            search = search or BandSearch(system)
            found = search.on(band)
            margins.append(replace(found, lower=min(max(found.lower, whole.lower), found.upper)))
    return margins
