"""Try to make the proof of `info.structure_bound` deny a controller that exists.

    python benchmarks/structure_soundness.py [FIRST_SEED] [COUNT]

For each drawn problem, an oracle evaluates a brute-force cloud of controllers, and a planted
optimum where there is one. Two things must then hold.

- No box around any admissible controller, from a point to a whole orthant, is bounded above that
  controller's value, or is said to hold none.
- Branch and bound, told to reach a level above the best value, gets no bound above that value.
  It is run on the planted problems, and on a seventh of the others.

The oracle samples its peaks, so an alarm is confirmed by the library's verified value.
"""

from __future__ import annotations

import sys
from collections import Counter

import numpy as np
from structure_draws import KINDS, STRUCTURES, Problem, draw

import control_nonsmooth as cn
from control_nonsmooth.design._design import Design, Requirement
from control_nonsmooth.design._options import Options
from control_nonsmooth.goals._use import uses_of
from control_nonsmooth.measures._peak_gain import NormFactory
from control_nonsmooth.optimality._coordinates import Coordinates, NotCovered
from control_nonsmooth.optimality._relaxation import Relaxation
from control_nonsmooth.synthesis._goal_posing import pose
from control_nonsmooth.systems._threads import quiet_single_thread

TASKS = "norm", "goals", "planted", "norm", "decay"
CLOUD, TRIED, WORK = 200, 24, 1500
WIDTHS = 1e-8, 1e-4, 1e-2, 0.1, 0.5, 2, 8


def design_of(problem: Problem) -> Design:
    function, (first, *rest), keywords = problem.call()
    options = Options(**keywords)
    if function is cn.tune:
        return pose(first, uses_of(rest[:1], rest[1:], len(first)), options).design
    loops = [cn.lft(P, rest[0]) for P in first] if rest else [first]
    return Design.of(loops, options).requiring(
        [Requirement(k, NormFactory()) for k in range(len(loops))]
    )


def boxes_around(points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return a box around each column, with one side of no length and some that reach zero."""
    widths = rng.choice(WIDTHS, points.shape[1]) * rng.random((2, *points.shape))
    near, far = points * np.exp(-widths[0]), points * np.exp(widths[1])
    near[rng.random(points.shape) < 0.15] = 0
    face = rng.integers(len(points), size=points.shape[1]), np.arange(points.shape[1])
    near[face] = far[face] = points[face]
    return np.minimum(near, far), np.maximum(near, far)


def check(seed: int) -> Counter:
    rng = np.random.default_rng(seed)
    kind, structure = KINDS[seed % len(KINDS)], STRUCTURES[seed % len(STRUCTURES)]
    problem = draw(seed, kind, structure, TASKS[seed % len(TASKS)])
    cloud = problem.draw_values(rng, CLOUD)
    if problem.planted is not None:
        cloud = {name: np.r_[problem.planted[name], own] for name, own in cloud.items()}
    rough = problem.oracle(cloud, 4)
    order = np.argsort(rough)[: np.count_nonzero(rough < np.inf)]
    picked = np.unique(np.r_[order[: TRIED // 3], rng.permutation(order)[: TRIED * 2 // 3]])
    values = problem.oracle({name: own[picked] for name, own in cloud.items()}, 40, zooms=3)
    if not len(picked := picked[values < np.inf]):
        return Counter({"with no admissible controller known": 1})
    values, design = values[values < np.inf], design_of(problem)
    prefix = "" if problem.structure in ("sum", "lead") else "K."
    each = (problem.parameters({name: own[k] for name, own in cloud.items()}) for k in picked)
    xs = np.array([design.unknowns.gather({prefix + k: v for k, v in own.items()}) for own in each])
    try:
        coordinates = Coordinates(design)
    except NotCovered:
        return Counter({"not covered": 1})
    best = values.argmin()
    relaxation = Relaxation(design, coordinates, xs[rng.integers(len(xs))])
    judge, level = relaxation._judge, values[best] * 1.2

    def is_wrong(k: int, bound: float) -> bool:
        found = design.verify(xs[k]) if bound > values[k] * (1 + 1e-7) else None
        return found is not None and not found.violation and bound > found.value * (1 + 1e-6)

    # Unknowns whose coordinates cancel to rounding have no point to put a box around.
    points = coordinates.of(xs)
    sharp = np.flatnonzero(
        (points.radius <= 1e-9 * abs(points.center)).all(axis=1) & points.center.all(axis=1)
    )
    owners, highest = sharp.repeat(16), np.zeros(len(xs))
    if len(owners):
        low, high = boxes_around(points.center[owners].T, rng)
        bounds = judge(low, high, 2 * np.median(values)).bound
        np.maximum.at(
            highest, owners, np.where(relaxation._members.may_lie_in(low, high), bounds, np.inf)
        )
    boxes, work = relaxation._boxes, WORK if problem.planted or seed % 7 == 0 else 0
    while boxes.work < work and boxes.bound < level and boxes.open_boxes:
        boxes.step(judge, level)
    highest[best] = max(highest[best], boxes.bound)
    wrong = [k for k in range(len(xs)) if is_wrong(k, highest[k])]
    for k in wrong:
        print(f"WRONG: {seed}, {kind}, {structure}: {highest[k]:.8g} > {values[k]:.8g} at {xs[k]}")
    counts = Counter(checked=1, controllers=len(sharp), boxes=len(owners), wrong=len(wrong))
    counts["planted"] = int(problem.planted is not None)
    counts["bounded within 10%"] = int(boxes.bound > 0.9 * values[best])
    return counts


def run(first: int = 0, count: int = 100) -> Counter:
    totals: Counter = Counter()
    with quiet_single_thread():
        for seed in range(first, first + count):
            totals.update(check(seed))
            if (seed + 1 - first) % 50 == 0:
                print(seed + 1 - first, dict(totals), flush=True)
    return totals


if __name__ == "__main__":
    totals = run(*map(int, sys.argv[1:]))
    print(dict(totals))
    sys.exit(totals["wrong"] > 0)
