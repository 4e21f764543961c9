"""The one place where the outcome of a search becomes a result, a warning or an error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from .._warn import warn
from ..design._options import Options
from ..report._progress import Progress
from ..report._result import AnyResult, StabilizationError
from ..search._result import SearchResult


def conclude(
    found: SearchResult,
    report: Callable[[SearchResult], AnyResult],
    options: Options,
    progress: Progress,
) -> AnyResult:
    """Return the `report` of a search, and give its warnings; raise if it failed."""
    result = report(replace(found, remarks=(*found.remarks, *options.overrun())))
    if found.is_failure:
        raise StabilizationError(result.info.message, result)
    for note in dict.fromkeys(found.warnings):
        warn(note)
    if not result.info.success:
        warn(result.info.message)
    progress.conclude(result[2], result.info.message, found.runs)
    return result
