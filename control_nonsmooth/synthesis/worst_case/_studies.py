"""Pose a call's demands on uncertain loops as a `Study`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ...channels._channel import Channel
from ...channels._weighted import WeightedChannel
from ...design._design import Design, Requirement
from ...design._options import Options
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._forms import check_well_posed, dynamic_bounds
from ...diagram.uncertainty._size import check_size
from ...goals._use import AppliedGoal
from ...measures._peak_gain import PeakGain
from ...robust._bounds import AbscissaFactory
from ...robust._study import Copy, Demand, Study, UncertainLoop
from ...systems._loop import Loop
from ...systems._peaks import Band
from .._goal_loops import GoalLoop, goal_loops
from .._goal_posing import design_of, factories_of, requiring

Pairs = Sequence[tuple[int, int]]


class _NormFactory:
    def __init__(self, band: Band | None) -> None:
        self.band = band

    def channel(self, loop: Loop) -> WeightedChannel:
        return WeightedChannel(loop, loop.z, loop.w, self.band)

    def __call__(self, loop: Loop) -> PeakGain:
        return PeakGain(Channel(loop, loop.z, loop.w, self.band))


def norm_study(loops: Sequence[Tunable], band: Band | None = None) -> Study:
    """Ask for a low gain of each whole loop."""
    demands = [Demand(k) for k in range(len(loops))]
    return Study(_subjects(loops), demands, partial(_norm_design, band))


def stability_study(loops: Sequence[Tunable]) -> Study:
    return replace(norm_study(loops), demands=[])


def stability_measure_study(loops: Sequence[Tunable]) -> Study:
    """Ask for a low abscissa of each loop, or without poles for a low peak of its sensitivity."""
    return replace(norm_study(loops), build=_stability_measure_design)


def goal_study(loops: Sequence[Tunable], uses: Sequence[AppliedGoal]) -> Study:
    """Ask for each use, in their order."""
    _subjects(loops)
    parts, placed = goal_loops(loops, uses)
    return Study(
        [UncertainLoop(part.system, part.model, part.is_stabilized) for part in parts],
        [Demand(use.loop, use.hard, f"{use.key}, {use.goal!r},") for use in placed],
        partial(_goal_design, parts, placed),
    )


def check_options_fit(
    loops: Sequence[Tunable], options: Options, decay: float | None = None
) -> None:
    """Refuse limits on the poles where the poles may be anywhere."""
    limits = {
        "decay or target": decay,
        "min_decay": options.min_decay,
        "max_frequency": options.max_frequency < float("inf"),
    }
    if (names := list(dynamic_bounds(*loops))) and any(limits.values()):
        raise ValueError(
            f"{next(filter(limits.get, limits))} limits the poles, but the uncertain dynamics "
            f"{', '.join(names)} may have any stable poles. Leave it out, and shape the loop with "
            "bounds on gains."
        )


def _subjects(loops: Sequence[Tunable]) -> list[UncertainLoop]:
    for loop in loops:
        check_size(loop)
        check_well_posed(loop)
    return [UncertainLoop(loop, k) for k, loop in enumerate(loops)]


def _norm_design(
    band: Band | None, copies: Sequence[Copy], pairs: Pairs, options: Options
) -> Design:
    design = Design.of([copy.system for copy in copies], options)
    return design.requiring([Requirement(copy, _NormFactory(band)) for _, copy in pairs])


def _stability_measure_design(copies: Sequence[Copy], pairs: Pairs, options: Options) -> Design:
    design = Design.of([copy.system for copy in copies], options)
    factories = [AbscissaFactory(m.fixed) for m in design.pole_models] if design.has_poles else []
    return design.requiring(
        [
            Requirement(k, factories[k] if factories else design.models[k].stability_measure)
            for _, k in pairs
        ]
    )


def _goal_design(
    parts: Sequence[GoalLoop],
    uses: Sequence[AppliedGoal],
    copies: Sequence[Copy],
    pairs: Pairs,
    options: Options,
) -> Design:
    loops = [replace(parts[c.subject], system=c.system, model=c.member) for c in copies]
    placed = [replace(uses[k], model=copies[copy].member, loop=copy) for k, copy in pairs]
    design = design_of(loops, options)
    return requiring(design, loops, placed, factories_of(design, placed)[0])
