"""`stabilize` for uncertain loops."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...design._design import Design
from ...design._options import Options
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._forms import dynamic_bounds
from ...optimize._outcome import Status
from ...report._info import Info
from ...report._result import AbscissaResult
from ...search._methods import Task
from ...search._race import Finish
from .._solve import solve
from ._studies import check_options_fit, stability_study, unrest_study
from ._tuning import Judged, Rounds, solve_for_worst

_BY_MARGIN = Task("stabilize", "inverse margin")
_ENOUGH = 0.8  # the loop is to bear a quarter more than the stated dynamics, if it can
_FASTER = 1.005  # the scenarios must do a little better than the set
_MARGIN_REACHED = "Stopped: the loop bears clearly more than the stated uncertain dynamics."

Report = Callable[[Finish, Info], AbscissaResult]


def stabilize_worst(
    loops: Sequence[Tunable],
    stabilized: Callable[[Design, Options, float | None, Report], Any],
    nominal: Design,
    options: Options,
    decay: float | None,
    report: Report,
) -> AbscissaResult:
    """Do for uncertain loops what `stabilized` does for ordinary ones, such as the nominal."""
    if dynamic_bounds(*loops):
        study = stability_study(loops)
        check_options_fit(study, options, decay or options.target > -np.inf)
        rounds = Rounds(lambda *args: solve(_BY_MARGIN, *args), _BY_MARGIN.quantity)
        options = replace(options, target=_ENOUGH, tol=options.tol or 1e-3)
    else:
        study, required = unrest_study(loops), decay if decay and decay < np.inf else 0.0
        rounds = Rounds(
            lambda design, own, told: stabilized(design, own, decay and _FASTER * decay, told),
            "abscissa",
            required,
            # "Clearly stable" is no exact demand, so the set need not be as fast as the scenarios.
            0.5 if decay is None else Rounds.leeway,
        )

    def complete(result: AbscissaResult, judged: Judged) -> AbscissaResult:
        message = result.info.message.replace(Status.TARGET.value, _MARGIN_REACHED)
        if study.demands:
            message = result.info.message
            if decay:
                message = message.replace(f"of -{_FASTER * decay:g}.", f"of -{decay:g}.")
        info, abscissa = replace(result.info, message=message), result.abscissa
        assert info.certificate is not None
        if study.demands and nominal.has_poles:  # the nominal loop has the poles that never move
            abscissa = max(abscissa, *(verdict.value for verdict in judged.verdicts))
            ends = abscissa, max(info.certificate.upper, abscissa)
        else:
            ends = np.nan, np.nan
        certificate = replace(info.certificate, lower=ends[0], upper=ends[1])
        return replace(result, info=replace(info, certificate=certificate), abscissa=abscissa)

    return solve_for_worst(study, rounds, nominal, options, report, complete)
