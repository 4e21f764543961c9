"""Look near a design whose claims are in doubt for one that is all but as good, and is not.

An optimum uses whatever the data leave open: it lets the loop gain sag where nothing was measured,
or leans on a point that noise has lowered. Often that gains it next to nothing. So the remedies of
its doubts become hard requirements, and one run goes on from it.
"""

from __future__ import annotations

from dataclasses import replace

from .._typing import Array
from ..design._design import Design, Requirement
from ..design._model import Doubt
from ..design._options import Options
from ..design._strictly_met import strictly_met
from ..optimize._outcome import FEASIBLE
from ._race import Finish, Observer, Race
from ._run import Run, Strategy
from ._schedule import Schedule

_PRICE = 0.05  # the share of the objective that may be given up to be rid of every doubt
_MAX_ROUNDS, _MAX_STEPS = 3, 40
_TOL, _ROUNDING = 1e-3, 1e-13


def doubts_of(finish: Finish) -> list[tuple[int, Doubt]]:
    """Return each doubt of a verified design, with the number of its model."""
    assert finish.verification is not None
    design = finish.design
    return design.doubts(finish.winner.x, design.claims(finish.verification))


def undoubted(
    finish: Finish,
    doubts: list[tuple[int, Doubt]],
    strategy: Strategy,
    options: Options,
    progress: Observer,
    target: float,
) -> Finish | None:
    """Return the finish with a winner that has none of the `doubts`, if that comes cheap."""
    best, first = finish.winner, finish.verification
    if first is None or first.violation > FEASIBLE or finish.status.is_abort or not len(best.x):
        return None
    ceiling = target if first.value <= target else first.value + _PRICE * abs(first.value)
    steps = _MAX_STEPS if options.max_iter is None else min(options.max_iter, _MAX_STEPS)
    options = replace(options, random_starts=0, n_jobs=1, max_iter=steps, tol=_TOL)
    own, design, trial = finish.design.requirements, finish.design, finish
    progress.is_muted = True
    try:
        for _ in range(_MAX_ROUNDS if steps else 0):
            if not all(doubt.remedies for _, doubt in doubts):
                break
            design = _with_remedies(design, doubts)
            schedule = Schedule.of(design, options, legs=True)
            seed = Run(best.start, trial.winner.x, is_direct=True)
            ended = Race(design, strategy, schedule, options, progress, target, [seed]).verified()
            found, design = ended.verification, ended.design
            is_met = found is not None and found.violation <= FEASIBLE and found.value <= ceiling
            if not is_met or ended.status.is_abort:
                break
            plain, x = design.requiring(own), ended.winner.x
            if (found := plain.verify(x)) is None:
                break
            x, found = strictly_met(plain, x, found)
            if found.violation > max(first.violation, _ROUNDING) or _adds_caveat(plain, best.x, x):
                break
            nfev = trial.winner.nfev + ended.winner.nfev
            winner = replace(best, x=x, fun=found.value, violation=found.violation, nfev=nfev)
            runs = [winner if run is best else run for run in finish.runs]
            trial = replace(finish, design=plain, runs=runs, winner=winner, verification=found)
            if not (doubts := doubts_of(trial)):
                return trial
    except KeyboardInterrupt:  # the first design is verified, and can be given back
        pass
    finally:
        progress.is_muted = False
    return None


def _adds_caveat(design: Design, x: Array, moved: Array) -> bool:
    try:
        return len(design.caveats(moved)) > len(design.caveats(x))
    except ValueError:  # the data cannot bear the moved design out
        return True


def _with_remedies(design: Design, doubts: list[tuple[int, Doubt]]) -> Design:
    added = [Requirement(k, remedy, True) for k, doubt in doubts for remedy in doubt.remedies]
    return design.requiring([*design.requirements, *added])
