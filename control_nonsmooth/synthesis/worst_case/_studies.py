"""Pose a call's demands on uncertain loops as a `Study`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from ...design._design import Design, Requirement
from ...design._options import Options
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._forms import check_well_posed, dynamic_bounds
from ...diagram.uncertainty._size import check_size
from ...goals._goal import MeasureFactory
from ...goals._use import AppliedGoal
from ...measures._peak_gain import NormFactory
from ...robust._bounds import AbscissaFactory
from ...robust._study import Demand, MemberLoop, Placements, Study, UncertainLoop
from ...systems._peaks import Band
from .._goal_loops import goal_loops
from .._goal_posing import design_of, factories_of, requiring


def norm_study(loops: Sequence[Tunable], band: Band | None = None) -> Study:
    """Ask for a low gain of each whole loop."""
    return _on_each(loops, lambda design, k: NormFactory(band))


def stability_study(loops: Sequence[Tunable]) -> Study:
    return replace(norm_study(loops), demands=[])


def stability_measure_study(loops: Sequence[Tunable]) -> Study:
    """Ask for a low abscissa of each loop, or without poles for a low peak of its sensitivity."""

    def measure(design: Design, k: int) -> MeasureFactory:
        if design.has_poles:
            return AbscissaFactory(design.pole_models[k].fixed)
        return design.models[k].stability_measure

    return _on_each(loops, measure)


def goal_study(loops: Sequence[Tunable], uses: Sequence[AppliedGoal]) -> Study:
    """Ask for each use of a goal, in their order."""
    _check(loops)
    parts, uses = goal_loops(loops, uses)

    def build(posed: Sequence[MemberLoop], placements: Placements, options: Options) -> Design:
        fixed = [replace(parts[at.loop], system=at.system, model=at.member) for at in posed]
        placed = [replace(uses[k], model=at.member, loop=posed.index(at)) for k, at in placements]
        design = design_of(fixed, options)
        return requiring(design, fixed, placed, factories_of(design, placed)[0])

    return Study(
        [UncertainLoop(part.system, part.model, part.is_stabilized) for part in parts],
        [Demand(use.loop, use.hard, f"{use.key}, {use.goal!r},") for use in uses],
        build,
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


def _on_each(loops: Sequence[Tunable], measure: Callable[[Design, int], MeasureFactory]) -> Study:
    """Ask one thing of each loop. `measure` gives it for a design and the index of a model."""

    def build(posed: Sequence[MemberLoop], placements: Placements, options: Options) -> Design:
        design = Design.of([at.system for at in posed], options)
        models = [posed.index(at) for _, at in placements]
        return design.requiring([Requirement(k, measure(design, k)) for k in models])

    _check(loops)
    uncertain = [UncertainLoop(loop, k) for k, loop in enumerate(loops)]
    return Study(uncertain, [Demand(k) for k in range(len(loops))], build)


def _check(loops: Sequence[Tunable]) -> None:
    for loop in loops:
        check_size(loop)
        check_well_posed(loop)
