"""The members of an uncertain loop on which its margins are least, as far as a search finds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import control as ct
import numpy as np

from ...design._design import Design, Requirement
from ...design._options import Options
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._all_pass import rank_one
from ...diagram.uncertainty._forms import check_well_posed
from ...diagram.uncertainty._size import check_size
from ...robust._assessment import find_instability
from ...robust._study import Demand, MemberLoop, Placements, Study, UncertainLoop
from ...robust._worst_case_search import Target, WorstCaseSearch
from ...robust._worst_dynamics import WorstDynamics
from ...systems._response import boundary_points
from ._loop_margins import FIGURES, Shortage, crossings_at, peak_factory

_TURNS = np.exp(2j * np.pi * np.arange(1, 24) / 24)


def worst_values(system: Tunable, options: Options, lag: float) -> list[dict[str, Any]]:
    """Return uncertain values for each margin at each signal; or those of an unstable member.

    `system` is ``S - I``, and no path in it is delayed by more than `lag`.
    """
    check_size(system)
    check_well_posed(system)
    signals = range(system.ninputs)
    peaks = [peak_factory(k, shift) for k in signals for shift in (0.5, 1.0)]

    def build(posed: Sequence[MemberLoop], placements: Placements, options: Options) -> Design:
        design = Design.of([at.system for at in posed], options)
        return design.requiring([Requirement(posed.index(at), peaks[k]) for k, at in placements])

    study = Study([UncertainLoop(system, 0)], [Demand(0)] * len(peaks), build)
    search = WorstCaseSearch(study, options)
    if (lost := find_instability(search, 0)) is not None:
        return [dict(search.member(0, lost.candidate).values)]
    # The four margins at a signal come from the same crossings.
    shared = lru_cache(len(signals))(partial(crossings_at, lag=lag))
    classical = [Target(0, 0, Shortage(name, k, shared)) for k in signals for name in FIGURES[:4]]
    members = []
    for worst, *_ in search.search([*search.goals, *classical]):
        values = dict(search.member(0, worst.refined()).values)
        if values not in members:
            members.append(values)
        if isinstance(worst.measure, WorstDynamics):
            band = search.design.models[0].band
            members += _turned(values, np.clip(worst.measure.frequency, *band), system.dt or 0)
    return members


def _turned(values: dict[str, Any], omega: float, period: float) -> Iterator[dict[str, Any]]:
    """Yield a member with its dynamics at other phases, for the sake of the classical margins."""
    omega = min(omega, 0.9 * np.pi / period) if period else omega
    point = boundary_points(np.array([omega]), period).item()
    factors = {
        name: np.linalg.svd(np.atleast_2d(value(point)))
        for name, value in values.items()
        if isinstance(value, ct.StateSpace)
    }
    for turn in _TURNS:
        yield values | {
            name: rank_one(turn * sigma[0] * U[:, 0], Vh[0], omega, period).to_control()
            for name, (U, sigma, Vh) in factors.items()
        }
