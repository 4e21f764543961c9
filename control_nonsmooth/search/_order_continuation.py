"""Order continuation: tune the lower orders first, so that a higher order never does worse.

Each lower order repeats what a call for that order would do, with the same random numbers. Its
best controller, with one more state that changes nothing yet, is a start for the next order. Every
order first runs two opening starts. If those reach the lower bound, or end far above those of the
order above, its other starts and the orders below it are left out.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from .._typing import Array
from ..blocks._statespace import form_of, tunable_ss
from ..design._design import Design
from ..design._draws import draw
from ..design._options import Options
from ..diagram._interface import is_general
from ..diagram._wiring import lft
from ..optimize._outcome import Status
from ..systems._realization import Realization
from ._multistart import Multistart, Observer
from ._result import SearchResult
from ._run import Run, Strategy
from ._schedule import StartRules
from ._verification import verified
from .starts._portfolio import LOWER_ORDER


def continue_in_order(
    design: Design,
    strategy: Strategy,
    options: Options,
    progress: Observer,
    target: float,
    ceiling: float | None = None,
    seeds: Sequence[Run] = (),
) -> SearchResult:
    """Run the design's starts, after those of its lower orders where it has any.

    The requirements must not read the unknowns themselves. A lower order has a `ceiling`.
    """
    rules = replace(StartRules.of(design, options, is_resumable=True), ceiling=ceiling)
    search = Multistart(design, strategy, rules, options, progress, target, seeds)
    progress.is_muted, below = ceiling is not None, None
    has_lower = options.random_starts is None and _has_lower_order(design)
    opening = search.open() if has_lower or ceiling is not None else np.inf
    if ceiling is not None and opening > ceiling:
        search.rules = replace(rules, starts=len(search.runs), screening_tol=rules.tol)
    elif has_lower and search.ending is None:
        hurried = _with_time(options, (options.deadline - time.time()) / 2)
        lower = _one_state_fewer(design, options)
        # One start alone says too little of what an order can do.
        is_telling = all(run.fun < np.inf for run in search.runs)
        hopeless = design.policy.hopeless_order * opening if is_telling else np.inf
        below = continue_in_order(lower, strategy, hurried, progress, target, hopeless)
        progress.is_muted = ceiling is not None
        search.runs += _seeds(design, below, options.rng)
    is_interrupted = below is not None and below.status is Status.INTERRUPTED
    if is_interrupted:
        search.options = _with_time(options, 0.0)
    found = verified(search)
    if below is not None:
        first = replace(found.runs[0], nfev=found.runs[0].nfev + below.nfev)
        found = replace(found, runs=[first, *found.runs[1:]])
    return replace(found, status=Status.INTERRUPTED) if is_interrupted else found


def _with_time(options: Options, seconds: float) -> Options:
    return replace(options, max_time=seconds, started=time.time(), reserve=0.0)


def _has_lower_order(design: Design) -> bool:
    """Whether the design's one block is free of structure, and has a few states."""
    unknowns = design.unknowns
    if len(unknowns.blocks) != 1 or np.isfinite([unknowns.lower, unknowns.upper]).any():
        return False
    block = unknowns.blocks[0]
    if not (is_general(block) and 0 < block.order <= design.policy.most_order):
        return False
    return design.has_states and all(len(m.form.controller.occurrences) == 1 for m in design.models)


def _one_state_fewer(design: Design, options: Options) -> Design:
    unknowns = design.unknowns
    block = unknowns.blocks[0]
    form = form_of(block)
    lower = tunable_ss(block.order - 1, block.noutputs, block.ninputs, form, dt=unknowns.dt)
    loops = tuple(lft(model.form.plant, lower) for model in design.models)
    found = Design.of(loops, options)
    return replace(design, unknowns=found.unknowns, models=found.models, scale=found.scale)


def _seeds(design: Design, below: SearchResult, rng: np.random.Generator) -> list[Run]:
    """Return the lower order's winner with a new state, whose pole lies near an active peak."""
    if below.verification is None:
        return []
    unknowns, model = design.unknowns, design.models[0]
    known = below.design.models[0].form.controller_at(below.winner.x)
    low, high = model.band
    peaks = np.concatenate([verdict.frequencies for verdict in below.verification.verdicts])
    peaks = np.clip(peaks, low, 10 * high) if len(peaks) else np.array(model.band)
    rate = rng.choice(peaks) * 2 ** rng.uniform(-2, 2)
    position = np.log(rate / low) / np.log(high / low)
    drawn = draw(unknowns, design.models, rng, position, 1.0)
    gains = abs(model.form.controller_at(drawn).D)
    drive = rng.standard_normal(known.ninputs) * gains.max(axis=0) / np.sqrt(gains.max() or 1)
    x = unknowns.match(unknowns.x0, unknowns.blocks[0], _with_idle_state(known, rate, drive))
    return [] if x is None else [Run(LOWER_ORDER, x)]


def _with_idle_state(system: Realization, rate: float, drive: Array) -> Realization:
    """Add a stable state that the inputs drive and the outputs do not see."""
    pole = np.exp(-min(rate * system.period, 3)) if system.period else -rate
    speed = 1 - pole if system.period else rate
    A, B = scipy.linalg.block_diag(system.A, pole), np.vstack([system.B, drive * np.sqrt(speed)])
    return replace(system, A=A, B=B, C=np.pad(system.C, ((0, 0), (0, 1))))
