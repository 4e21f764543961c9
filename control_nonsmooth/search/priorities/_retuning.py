"""Further searches from a design that is already tuned, and how they add to its record."""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

from ..._typing import Array
from ...design._options import Options
from ...optimize._outcome import MET, Status
from .._result import SearchResult


class Retuning(Protocol):
    def __call__(self, start: SearchResult, limits: Array, options: Options) -> SearchResult:
        """Search from the winner of `start`, under other limits.

        The result is verified on the demands as they were posed, or else it is a failure.
        """


class Sequel:
    """The searches that follow a `first` one. `ending` is what stopped them, if anything did."""

    def __init__(self, first: SearchResult, retuning: Retuning, options: Options) -> None:
        self.first, self.options = first, options
        self.ending: Status | None = None
        self.nfev = self.nit = 0
        self._retuning = retuning

    def search(
        self, start: SearchResult, limits: Array, **changes: float | None
    ) -> SearchResult | None:
        """Return a verified result, or None. `changes` are to the options."""
        if self.ending is not None:
            return None
        options = replace(self.options, n_jobs=1, **changes)  # type: ignore[arg-type]
        try:
            found = self._retuning(start, limits, options)
        except KeyboardInterrupt:  # the designs so far are verified, and can be given back
            self.ending = Status.INTERRUPTED
            return None
        self.nfev, self.nit = self.nfev + found.nfev, self.nit + found.winner.nit
        is_limited = found.status is Status.MAX_ITER and self.options.max_iter is not None
        if found.status.is_abort or is_limited:
            self.ending = found.status
        return None if found.is_failure else found

    def concluded(self, last: SearchResult) -> SearchResult:
        """Return the first search's record, with the design of the `last` and all the work."""
        first, checked = self.first, last.verification
        assert checked is not None
        winner = replace(
            first.winner,
            x=last.winner.x,
            fun=checked.value,
            violation=checked.violation,
            nfev=first.winner.nfev + self.nfev,
        )
        return replace(
            last,
            design=replace(last.design, lower_bound=first.design.lower_bound),
            runs=[winner if run is first.winner else run for run in first.runs],
            winner=winner,
            status=self.ending or first.status,
            headline="" if self.ending else first.headline,
            is_contested=first.is_contested and first.winner.violation <= MET,
            other_nfev=first.other_nfev,
        )
