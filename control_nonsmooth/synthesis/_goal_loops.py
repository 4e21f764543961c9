"""Find the loop and the channel on which each goal is measured."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..diagram._diagram import Diagram
from ..diagram._interface import needs_frequencies
from ..diagram._signals import Signal, between, internal_signals, resolve
from ..diagram._tunable import Tunable
from ..diagram.algebra._copies import as_final
from ..diagram.opening._hidden_integrators import with_hidden_integrators_damped
from ..diagram.opening._visible import closed_loops_part, visible_part
from ..diagram.uncertainty._values import uncertainties_of
from ..goals._goal import View, describe_signals
from ..goals._use import AppliedGoal


@dataclass(frozen=True)
class GoalLoop:
    """A closed loop that the user gave, or one that a goal derives from such a loop."""

    system: Tunable
    model: int
    """The index of the user's loop."""
    name: str = ""
    """What messages call a derived loop. It is empty for the user's own."""
    is_stabilized: bool = True


def goal_loops(
    loops: Sequence[Tunable], uses: Sequence[AppliedGoal]
) -> tuple[list[GoalLoop], list[AppliedGoal]]:
    """Return the user's loops and then the derived ones, and each use with its place in them.

    The user's loops gain, after their own inputs and outputs, the signals that goals name.
    """
    diagrams = [as_final(loop) for loop in loops]
    columns = [resolve(diagram, slice(None), "input", False) for diagram in diagrams]
    rows = [resolve(diagram, slice(None), "output", False) for diagram in diagrams]
    derived: dict[Hashable, GoalLoop] = {}

    def index_of(key: Hashable) -> int:
        return len(loops) + list(derived).index(key)

    placed = []
    for use in uses:
        diagram, where = diagrams[use.model], f" of model {use.model}" if len(loops) > 1 else ""
        with use.named_errors():
            inputs, outputs, cut = _signals(diagram, use)
            is_opened = bool(cut) and use.view is not View.PARAMETERS
            if is_opened or use.view is View.MODES or not use.is_stabilized:
                key = use.model, tuple(inputs), tuple(outputs), cut, use.view, use.is_stabilized
                if key not in derived:
                    name = f"the loop{where} opened at {describe_signals(use.goal.openings)}"
                    derived[key] = GoalLoop(
                        _seen(diagram, inputs, outputs, cut, use.view),
                        use.model,
                        name if cut else f"the loop{where}",
                        use.is_stabilized,
                    )
                channel, use = derived[key].system, replace(use, loop=index_of(key))
                use = _on_all_of(channel, use)
            else:
                channel = between(diagram, inputs, outputs)
                use = replace(
                    use,
                    loop=use.model,
                    outputs=_positions(outputs, rows[use.model]),
                    inputs=_positions(inputs, columns[use.model]),
                )
            if (changed := use.transformed(channel)) is not None:
                own = use.key, use.model
                derived[own] = GoalLoop(changed, use.model, f"the inverse in {use.key}{where}")
                use = _on_all_of(changed, replace(use, loop=index_of(own), source=use.loop))
        placed.append(use)
    given = map(between, diagrams, columns, rows)
    return [*map(GoalLoop, given, range(len(loops))), *derived.values()], placed


def _signals(
    diagram: Diagram, use: AppliedGoal
) -> tuple[list[Signal], list[Signal], tuple[int, ...]]:
    """Return a goal's inputs and outputs, and the columns that its openings cut."""
    goal = use.goal
    if (use.is_inside or goal.openings) and not internal_signals(diagram):
        raise ValueError(
            "the closed loop has no named signal inside, so it cannot be opened. Build "
            "it with cn.interconnect, whose systems' outputs all serve. A tuned loop on "
            "data keeps them as result.tuned(CL0, exact=True)."
        )

    def find(key: Any, what: str) -> list[Signal]:
        if signals := resolve(diagram, slice(None) if key is None else key, what, use.is_inside):
            return signals
        raise ValueError("it selects no signal")

    inputs, outputs = find(goal.inputs, "input"), find(goal.outputs, "output")
    cut = {column for _, column in resolve(diagram, goal.openings, "input", inside=True)}
    if use.is_inside:
        if len(set(inputs)) < len(inputs):
            raise ValueError("a signal is listed twice")
        # A loop gain is measured by opening its own location, so an opening there adds nothing.
        cut -= {column for _, column in inputs}
    return inputs, outputs, tuple(sorted(cut))


def _seen(
    diagram: Diagram, inputs: list[Signal], outputs: list[Signal], cut: Sequence[int], view: View
) -> Diagram:
    if view is View.LOOPS:
        return closed_loops_part(diagram, cut)
    seen = visible_part(between(diagram, inputs, outputs, cut), minimal=view is View.MODES)
    if view is View.CHANNEL and needs_frequencies(seen) and not uncertainties_of(seen):
        return with_hidden_integrators_damped(seen)  # a state-space model does that itself
    return seen


def _on_all_of(system: Tunable, use: AppliedGoal) -> AppliedGoal:
    return replace(use, outputs=range(system.noutputs), inputs=range(system.ninputs))


def _positions(signals: Sequence[Signal], known: list[Signal]) -> list[int]:
    """Return where the signals are among the `known` ones, adding those that are new."""
    known.extend(dict.fromkeys(signal for signal in signals if signal not in known))
    return [known.index(signal) for signal in signals]
