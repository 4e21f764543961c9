"""Measure prices against retunings, sweeps against separate calls, and the second stage's cost.

    OMP_NUM_THREADS=1 python benchmarks/tradeoffs.py prices|sweeps|stage [--seed 0] [--problems 16]

The problems are drawn from the seed: PID loops of several kinds, with two or three hard goals.
"""

import argparse
import time
import warnings
from unittest import mock

import control as ct
import numpy as np
from rules_problems import between, channels, many_plants, mimo, s, siso

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.report._result import solution_of
from control_nonsmooth.search.priorities._second_stage import SecondStage

KINDS = "rational", "sampled", "list", "delay", "two by two", "data", "rational", "uncertain"
FACTORS = 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2
SLACK = 0.01


def problem(rng, kind):
    """Return a list of loops, the soft goals and the hard ones."""
    G, size = siso(rng, unstable=0), 2 if kind == "two by two" else 1
    while kind == "data" and abs(G.poles()).min() == 0:
        G = siso(rng, unstable=0)
    plants = {
        "rational": lambda: [G],
        "sampled": lambda: [ct.c2d(ct.ss(G), 0.05)],
        "list": lambda: [G * between(rng, 0.7, 1.4) / (lag * s + 1) for lag in (0.02, 0.1, 0.2)],
        "delay": lambda: [G * cn.delay(between(rng, 0.05, 0.5))],
        "two by two": lambda: [mimo(rng, 4, 2, 2, -0.3)],
        "data": lambda: [ct.frd(G, np.geomspace(1e-3, 1e3, 600))],
        "uncertain": lambda: [G * cn.uncertain("gain", 1, percent=20)],
    }[kind]()
    C = cn.tunable_pid("pid" if size == 1 else "pi", size, inputs="e", outputs="u")
    parts = C, ct.summing_junction(["r", "-y"], "e", dimension=size if size > 1 else None)
    u, y = ([f"{name}[{k}]" for k in range(size)] if size > 1 else name for name in "uy")
    plants = [cn.ss(P, inputs=u, outputs=y) for P in plants]
    loops = [cn.interconnect([P, *parts], inputs="r", outputs="y") for P in plants]
    robustness = [
        goals.Margins("u", rng.uniform(4, 8), rng.uniform(30, 50)),
        goals.Sensitivity("u", rng.uniform(1.4, 2)),
    ]
    others = [goals.Gain("r", "y", rng.uniform(1.05, 1.3))]
    if kind not in ("data", "delay"):
        others.append(goals.Poles(min_damping=0.01, max_frequency=between(rng, 15, 50)))
        others.append(goals.Variance("r", "y", between(rng, 0.4, 1.5)))
    hard = [robustness[rng.integers(2)], goals.Gain("r", "u", between(rng, 2, 30))]
    hard.append(others[rng.integers(len(others))])
    soft = [
        goals.Tracking("r", "y", between(rng, 0.3, 3), 0.02, 2),
        goals.WeightedGain("u", "y", left=1 / (s + 0.01)),
    ]
    return loops, [soft[rng.integers(2)]], hard


def timed(call, *args, **options):
    start = time.process_time()
    return call(*args, **options), time.process_time() - start


def relaxed(hard, index, factor):
    return [goal / factor if k == index else goal for k, goal in enumerate(hard)]


def prices(rng, kind):
    """Return the error of each price above 0.02, against a retuning with 1% of slack."""
    loops, soft, hard = problem(rng, kind)
    result = cn.tune(loops, soft, hard)
    loops, errors = list(map(solution_of(result).tuned, loops)), []
    base = cn.tune(loops, soft, hard, random_starts=0, tol=1e-7)
    for k, price in enumerate(result.prices if result.info.success else []):
        again = cn.tune(loops, soft, relaxed(hard, k, 1 + SLACK), random_starts=0, tol=1e-7)
        true = np.log(base.gamma / again.gamma) / np.log(1 + SLACK)
        print(f"  {hard[k]!r:24} price {price:8.4f}, retuned {true:8.4f}")
        if not max(price, true) < 0.02:
            errors.append(abs(price - true) / max(price, true))
    return errors


def sweeps(rng, kind):
    """Return the ratio of the times, and the largest ratio of the values."""
    loops, soft, hard = problem(rng, kind)
    curve, spent = timed(cn.tradeoff, loops, soft, hard, factors=FACTORS)
    results, seconds = zip(
        *(timed(cn.tune, loops, soft, relaxed(hard, 0, factor)) for factor in FACTORS), strict=True
    )
    values = np.array([result.gamma if result.info.success else np.inf for result in results])
    ratios = np.where(values == curve.values, 1, curve.values / values)
    print(f"  {spent:.2f} s for {sum(seconds):.2f} s; values over theirs {ratios.round(3)}")
    return [(spent / sum(seconds), ratios.max())]


def stage(rng, kind):
    """Return the share of the time that it takes, the rise of gamma, and whether it moved."""
    pose = {"two by two": channels, "data": many_plants}.get(kind)
    if pose is None:
        loops, soft, hard = problem(rng, kind)
        call = lambda: cn.tune(loops, [*soft, goals.Gain("u", "y", 10)], hard)  # noqa: E731
    else:
        call = pose(rng)
    run, seen = SecondStage.run, [(0.0, 0.0, False)]

    def watched(self, *args, **options):
        before = self.best
        after, spent = timed(run, self, *args, **options)
        seen.append((spent, after.winner.fun, after is not before))
        if after is not before:
            seen[-1] = spent, after.verification.value / before.verification.value - 1, True
            print("  from", before.values[:3].round(4), "to", after.values[:3].round(4))
        return after

    with mock.patch.object(SecondStage, "run", watched):
        result, seconds = timed(call)
    spent, rise, has_moved = seen[-1]
    print(f"  {spent:.2f} s of {seconds:.2f} s")
    return [(spent / seconds, rise if has_moved else 0, has_moved)] if result.info.success else []


def summary(what, rows):
    if what == "prices":
        return (
            f"{len(rows)} prices: {np.sum(rows <= 0.05)} within 5%, {np.isnan(rows).sum()} not "
            f"defined, median error {np.nanmedian(rows):.2%}, largest {np.nanmax(rows):.1%}"
        )
    if what == "sweeps":
        return (
            f"{len(rows)} sweeps: median {np.median(rows[:, 0]):.2f} and at most "
            f"{rows[:, 0].max():.2f} of the time; {np.sum(rows[:, 1] <= 1.01)} within 1% throughout"
        )
    still = rows[rows[:, 2] == 0, 0]
    return (
        f"{len(rows)} calls: gamma rose by at most {rows[:, 1].max():.3%}. In the {len(still)} "
        f"that it left alone, the stage took a median {np.median(still):.1%} of the time, and at "
        f"most {still.max():.1%}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["prices", "sweeps", "stage"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--problems", type=int, default=16)
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for number in range(arguments.problems):
        rng, kind = np.random.default_rng([arguments.seed, number]), KINDS[number % len(KINDS)]
        print(number, kind, flush=True)
        try:
            rows += globals()[arguments.what](rng, kind)
        except cn.StabilizationError:
            print("  not stabilized")
    print(summary(arguments.what, np.array(rows)))


if __name__ == "__main__":
    main()
