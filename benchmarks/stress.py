"""Throw seeded random problems at the package, and judge each answer independently.

    python benchmarks/stress.py                                 # 2,000 problems of all kinds
    python benchmarks/stress.py 500 --first 1000 --kinds open closed
    python benchmarks/stress.py 1 --first 417 --kinds sweep -v  # one problem, in full

crossed   a loop or cascade whose plant, timebase, delay, uncertainty, openings, schedule, goals,
          call and scales are drawn together
model     awkward state-space plants, for hinfstruct and stabilize
tune      everyday plants as models, with soft and hard goals
delay     the same with dead time; these and all below also for hinfstruct and stabilize
analytic  the same as functions, some with a derivative bound
sweep     noisy points on a logarithmic grid, or on a linear one from 0 Hz
open      SciPy's estimate from a simulated test in open loop
closed    the same in closed loop

By default 14 problems in 15 are crossed, and the other kinds take turns. A seed and a kind fix a
problem. Each runs in a worker under a time and memory cap. A fault is a hang, an unexpected
exception or warning, or, with no warning that names the cause, an answer that the judge refutes.
"""

import argparse
import collections
import multiprocessing
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import stress_loops
import stress_models
import threadpoolctl
from crossed import trial
from judge import Outcome

SECONDS, BYTES = 120, 4 * 2**30
JUDGES = {"crossed": trial.judge, "model": stress_models.judge}
JUDGES |= {kind: partial(stress_loops.judge, kind=kind) for kind in stress_loops.KINDS}
KINDS = tuple(JUDGES)
TURNS = [kind for other in KINDS[1:] for kind in ["crossed"] * 14 + [other]]
COLUMNS = ("solved", "warned", "refused", "not covered", "undecided", "fault")

Problem = tuple[int, str]


def judge(seed: int, kind: str) -> tuple[Outcome, float]:
    """Return how a problem ended, and its CPU time."""
    start = time.process_time()
    try:
        outcome = JUDGES[kind](seed)
    except Exception:
        outcome = Outcome("fault", traceback.format_exc(-3))
    return outcome, time.process_time() - start


def limit_worker() -> None:
    threadpoolctl.threadpool_limits(1)
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))


def run_share(problems: list[Problem], verbose: bool) -> dict[Problem, tuple[Outcome, float]]:
    """Judge some problems in one worker, which is replaced whenever it hangs or dies."""
    done: dict[Problem, tuple[Outcome, float]] = {}
    while todo := [problem for problem in problems if problem not in done]:
        with multiprocessing.get_context("spawn").Pool(1, limit_worker) as pool:
            for problem in todo:
                try:
                    done[problem] = pool.apply_async(judge, problem).get(SECONDS)
                except multiprocessing.TimeoutError:
                    done[problem] = Outcome("fault", f"no answer in {SECONDS} s"), SECONDS
                outcome, seconds = done[problem]
                if verbose or outcome.verdict == "fault":
                    print(
                        "problem {} ({}, {:.2f} s):".format(*problem, seconds), outcome, flush=True
                    )
                if outcome.cause.startswith("no answer"):
                    break
    return done


def report(done: dict[Problem, tuple[Outcome, float]]) -> None:
    print(f"{'kind':<10}{'problems':>9}", *(f"{name:>11}" for name in (*COLUMNS, "CPU s")))
    for kind in (*KINDS, "all"):
        if own := [found for (_, its), found in done.items() if kind in (its, "all")]:
            counts = collections.Counter(outcome.verdict for outcome, _ in own)
            row = *(counts[name] for name in COLUMNS), round(sum(time for _, time in own))
            print(f"{kind:<10}{len(own):>9}", *(f"{count:>11}" for count in row))
    features = collections.Counter(name for one, _ in done.values() for name in one.features)
    print("crossed:", ", ".join(f"{name} {count}" for name, count in sorted(features.items())))
    outcomes = [outcome for (_, kind), (outcome, _) in done.items() if kind in stress_loops.KINDS]
    for error in stress_loops.ERRORS:
        verdicts = [outcome.verdict for outcome in outcomes if outcome.error == error]
        print(f"{error}: {verdicts.count('fault')} silent, {verdicts.count('warned')} warned of")
    data = [outcome for (_, kind), (outcome, _) in done.items() if kind in stress_loops.MEASURED]
    for name, group in ("problems", outcomes), ("measurements", data):
        covered = [outcome for outcome in group if outcome.is_covered]
        causes = [one.cause for one in covered if one.verdict in ("warned", "refused")]
        if covered:
            print(
                f"refused or warned of: {len(causes)} of the {len(covered)} {name} that cover the "
                f"crossover and the goals' band ({len(causes) / len(covered):.1%})"
            )
    causes = [o.cause for o in outcomes if o.is_covered and o.verdict in ("warned", "refused")]
    for cause, count in collections.Counter(causes).most_common():
        print(f"{count:>6}  {cause}")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("count", type=int, nargs="?", default=2000)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=TURNS, metavar="KIND")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument("-v", "--verbose", action="store_true", help="print every problem")
    arguments = parser.parse_args()
    seeds, kinds = range(arguments.first, arguments.first + arguments.count), arguments.kinds
    problems = [(seed, kinds[seed % len(kinds)]) for seed in seeds]
    with ThreadPoolExecutor(jobs := arguments.jobs) as threads:
        shares = threads.map(lambda k: run_share(problems[k::jobs], arguments.verbose), range(jobs))
        done = {problem: found for share in shares for problem, found in share.items()}
    report(done)
    return int(any(outcome.verdict == "fault" for outcome, _ in done.values()))


if __name__ == "__main__":
    sys.exit(main())
