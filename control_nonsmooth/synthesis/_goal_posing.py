"""Apply goals to closed loops: the design, with a requirement for each goal on each model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..design._design import Design, Requirement
from ..design._limits import Constant
from ..design._options import Options
from ..diagram._tunable import Tunable
from ..frequency._measured import Measured
from ..goals._goal import GoalChannel, MeasureFactory
from ..goals._use import AppliedGoal
from ..kinds._model import Model
from ..measures._measure import Measure
from ..systems._loop import Loop
from ._direct_terms import offending_unknowns, with_zeros
from ._goal_loops import GoalLoop, goal_loops

_SAMPLE_TRIES = 5
_SIGNED_UNIT = 1e-3  # near zero, a value that may change its sign is judged on this scale


@dataclass(frozen=True)
class PosedGoals:
    """Goals on closed loops, as a design.

    The design's first models are the `loops`. After them come the loops that goals derive from
    those and that must be stable too, such as opened ones.
    """

    loops: tuple[Tunable, ...]
    """With the signals that goals name appended to their own."""
    design: Design
    uses: tuple[AppliedGoal, ...]
    """In the order of the design's requirements."""
    notes: tuple[str, ...]
    """Sentences on goals that are not applied exactly as they were given."""
    zeroed: tuple[str, ...] = ()
    """The parameters that were fixed at zero."""


def pose(loops: Sequence[Tunable], uses: Sequence[AppliedGoal], options: Options) -> PosedGoals:
    """Return the problem of `tune`, or raise why a goal does not fit its model."""
    parts, placed = goal_loops(loops, uses)
    design = design_of(parts, options)
    factories, notes = factories_of(design, placed)
    x = sample_loops(design)[0].feedback.x
    if (mask := offending_unknowns(design, placed, factories, x)).any():
        loops, zeroed = with_zeros(design, loops, mask)
        return replace(pose(loops, uses, options), zeroed=tuple(zeroed))
    given = tuple(part.system for part in parts[: len(loops)])
    return PosedGoals(given, requiring(design, parts, placed, factories), tuple(placed), notes)


def factories_of(
    design: Design, uses: Sequence[AppliedGoal]
) -> tuple[list[MeasureFactory], tuple[str, ...]]:
    """Apply goals to the models in `design_of`. Also return what the user must be told."""
    samples, notes = sample_loops(design), list[str]()
    factories = [factory_of(use, design, samples[use.loop], notes) for use in uses]
    return factories, tuple(dict.fromkeys(notes))


def requiring(
    design: Design,
    parts: Sequence[GoalLoop],
    uses: Sequence[AppliedGoal],
    factories: Sequence[MeasureFactory],
) -> Design:
    """Return the `design_of` some loops with a requirement for each use, in their order."""
    # A loop that need not be stable is no model of the design: its goal closes it.
    kept = [index for index, part in enumerate(parts) if part.is_stabilized]
    required = [
        Requirement(kept.index(use.loop), factory, use.hard)
        if use.loop in kept
        else Requirement(use.model, _OnOwnLoop(design.models[use.loop], factory), use.hard)
        for use, factory in zip(uses, factories, strict=True)
    ]
    models = tuple(design.models[index] for index in kept)
    design = replace(design, models=models, names=tuple(design.names[index] for index in kept))
    if all(use.hard for use in uses):
        required.append(Requirement(0, Constant))
    elif any(use.is_signed and not use.hard for use in uses):
        design = replace(design, unit=_SIGNED_UNIT)
    return design.requiring(required)


def design_of(parts: Sequence[GoalLoop], options: Options) -> Design:
    """Return a design with a model for each loop, and no requirements yet."""
    count = sum(not part.name for part in parts)
    if isinstance(poles := options.unstable_poles, list | tuple | np.ndarray) and (
        np.shape(poles) == (count,)
    ):
        options = replace(options, unstable_poles=[poles[part.model] for part in parts])
    design = Design.of([part.system for part in parts], options)
    names = tuple(part.name or (f"plant {part.model}" if count > 1 else "") for part in parts)
    if count == len(parts):
        return replace(design, names=names)
    for part, model in zip(parts[count:], design.models[count:], strict=True):
        whole = design.models[part.model]
        if whole.hidden_unstable_poles and set() < _data_in(model) < _data_in(whole):
            raise ValueError(
                f"{part.name} holds only some of the measured data, and it is not known which of "
                "them have the unstable poles. Give a model for the unstable part, or pass the "
                "opened loop as one more in a list, with its own entry in unstable_poles."
            )
    x = sample_loops(design)[0].feedback.x
    derived = (model.opened(x) for model in design.models[count:])
    return replace(design, models=(*design.models[:count], *derived), names=names)


def _data_in(model: Model) -> set[Measured]:
    return {leaf for leaf in model.form.frequency_leaves if isinstance(leaf, Measured)}


def factory_of(use: AppliedGoal, design: Design, sample: Loop, notes: list[str]) -> MeasureFactory:
    """Apply a goal to its model in `design_of`, and add to the notes what the user must know."""
    shape, rate = (len(use.outputs), len(use.inputs)), design.models[use.model].band[0]
    site = GoalChannel(*use.channel, shape, sample, design.unknowns, design.scale, rate)
    factory = use.factory(site)
    notes += [f"In {use.goal!r}, {note}." for note in site.notes]
    return factory


def sample_loops(design: Design, seed: int = 0) -> list[Loop]:
    """Return the loops near the given values, at a random point: only structural zeros remain."""
    unknowns, rng = design.unknowns, np.random.default_rng(seed)
    x0 = unknowns.x0
    for _ in range(_SAMPLE_TRIES):
        share = rng.uniform(0.1, 0.5, len(x0))
        reach = abs(x0) + design.scale
        up, down = np.minimum(unknowns.upper - x0, reach), np.minimum(x0 - unknowns.lower, reach)
        x = x0 + share * np.where(up >= down, up, -down)
        loops = [loop for model in design.models if (loop := model.close(x)) is not None]
        if len(loops) == len(design.models):
            return loops
    raise ValueError(
        "the loop is ill-posed, or its tunables are not finite, all around their initial values; "
        "start them elsewhere, or bound them"
    )


@dataclass(frozen=True)
class _OnOwnLoop:
    """A measure of another model's loop at the same values, be it stable or not."""

    model: Model
    factory: MeasureFactory

    def __call__(self, loop: Loop) -> Measure:
        own = self.model.close(loop.feedback.x)
        return Constant(loop, np.inf) if own is None else self.factory(own)
