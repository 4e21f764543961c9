"""Apply goals to closed loops: find their signals, and turn them into requirements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..design._design import Design, Requirement
from ..diagram._diagram import as_diagram
from ..diagram._signals import Signal, between, internal_signals, resolve
from ..diagram._tunable import Tunable
from ..goals._goal import Site
from ..goals._use import Use
from ..systems._loop import Loop

_SAMPLE_TRIES = 5


def expose(loops: Sequence[Tunable], uses: Sequence[Use]) -> tuple[list[Tunable], list[Use]]:
    """Append to each loop's own inputs and outputs the internal signals that its goals name."""
    diagrams = [as_diagram(loop) for loop in loops]
    columns = [resolve(diagram, slice(None), "input", False) for diagram in diagrams]
    rows = [resolve(diagram, slice(None), "output", False) for diagram in diagrams]
    placed = []
    for use in uses:
        diagram, goal = diagrams[use.model], use.goal
        with use.named_errors():
            if use.is_inside and not internal_signals(diagram):
                raise ValueError(
                    "the closed loop has no named signal inside, so it cannot be opened. Build "
                    "it with cn.interconnect, whose systems' outputs all serve."
                )
            inputs, outputs = (
                _positions(
                    resolve(diagram, slice(None) if key is None else key, what, use.is_inside),
                    known,
                )
                for key, what, known in (
                    (goal.inputs, "input", columns[use.model]),
                    (goal.outputs, "output", rows[use.model]),
                )
            )
            if use.is_inside and len(set(inputs)) < len(inputs):
                raise ValueError("a signal is listed twice")
        placed.append(replace(use, outputs=outputs, inputs=inputs))
    return list(map(between, diagrams, columns, rows)), placed


def sample_loops(design: Design, seed: int = 0) -> list[Loop]:
    """Return the loops near the given values, at a point where nothing vanishes by accident."""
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


def requirements(design: Design, uses: Sequence[Use]) -> list[Requirement]:
    """Return a requirement for each use, or raise why a goal does not fit its model."""
    samples, found = sample_loops(design), []
    for use in uses:
        shape, rate = (len(use.outputs), len(use.inputs)), design.models[use.model].band[0]
        site = Site(*use.channel, shape, samples[use.model], design.unknowns, design.scale, rate)
        found.append(Requirement(use.model, use.gauge(site), use.hard))
    return found


def _positions(signals: Sequence[Signal], known: list[Signal]) -> list[int]:
    """Return where the signals are among the `known` ones, adding those that are new."""
    if not signals:
        raise ValueError("it selects no signal")
    known.extend(dict.fromkeys(signal for signal in signals if signal not in known))
    return [known.index(signal) for signal in signals]
