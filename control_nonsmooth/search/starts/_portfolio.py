"""The portfolio of starts. No one kind wins on every plant, so the kinds take turns.

A start is first only a kind and a seed. Whoever runs it draws it, so workers share that cost too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Array
from ...design._design import Design
from ...optimize._outcome import Status
from .._run import Run
from ._informed import informed
from ._random import amplified, fresh, perturbed, small_gain

RANDOM, LOWER_ORDER, PERTURBED, HIGH_GAIN = "random", "lower order", "perturbed", "high gain"
SHAKEN = "shaken"
DERIVED = LOWER_ORDER, PERTURBED, HIGH_GAIN, SHAKEN
"""The kinds that come from another start's result, and so are no independent evidence for it."""
OPENING = 2
"""So many starts do not depend on `rng`."""

_INFORMED = "informed"


def next_start(
    design: Design, rng: np.random.Generator, runs: Sequence[Run], is_counted: bool
) -> Run:
    """Return the start that follows `runs`; the given values come first.

    A high-gain start is skipped where no high gain is stable, unless the user counts the starts.
    """
    turn = sum(run.start != LOWER_ORDER for run in runs)
    if turn == 0 and design.is_blank:
        return Run("small gain", small_gain(design, np.random.default_rng(0)))
    if turn == 0:
        return Run("given", design.unknowns.x0)
    kind = design.policy.turns[(turn - 1) % len(design.policy.turns)]
    seed = None if turn < OPENING else int(rng.integers(2**63))
    return Run(kind, design.unknowns.x0, draw=partial(_drawn, seed, not is_counted))


def shaken_start(design: Design, rng: np.random.Generator) -> Run:
    """Return a start near the best controller, and hardly worse.

    With many unknowns a run often stalls at a kink, or on stale curvature, short of an optimum.
    """
    seed = int(rng.integers(2**63))
    return Run(SHAKEN, design.unknowns.x0, is_direct=True, draw=partial(_drawn, seed, False))


def _drawn(seed: int | None, may_skip: bool, design: Design, run: Run, leader: Array | None) -> Run:
    """Return the run at its first point. A kind that does not apply gives way to another.

    `leader` is the best point of the earlier starts, if one of them is stable.
    """
    rng, kind = np.random.default_rng(seed or 1), run.start
    if kind == _INFORMED and (found := informed(design, rng, is_plain=seed is None)) is not None:
        kind, x = found
    elif leader is None or kind not in DERIVED:
        kind, x = RANDOM, fresh(design, rng)
    elif kind != HIGH_GAIN:
        x = perturbed(design, rng, leader, design.policy.shake_harm if kind == SHAKEN else np.inf)
    elif (high := amplified(design, rng, leader)) is not None:
        x = high
    elif may_skip:
        return replace(run, status=Status.OUTSIDE)
    else:
        kind, x = RANDOM, fresh(design, rng)
    return replace(run, start=kind, x=x, draw=None)
