"""Switch each rule of the search off in turn, and see what that does to quality and to time.

    OMP_NUM_THREADS=1 python benchmarks/rules.py [--seed 0] [--problems 48] [RULE ...]

Use a new seed for each decision, so that no rule is fitted to one draw. A problem is solved again
only if its search read the rule's constants. A solve misses if it ends over 1% above the best value
that any policy reached. Ratios are geometric means over the problems that the rule changed.
Rows go to stderr as they come. The table follows after the problems, or after `--minutes` of CPU.
"""

import argparse
import sys
import time
import warnings
from collections import defaultdict
from dataclasses import asdict
from typing import NamedTuple
from unittest import mock

import numpy as np
from rules_problems import problem

import control_nonsmooth as cn
from control_nonsmooth.design import _options
from control_nonsmooth.design._policy import Policy
from control_nonsmooth.search._schedule import StartRules

NEVER = 10**9

# What switches each rule off: values of the policy, or a test of `StartRules` that is made to fail.
RULES = {
    "screening": {"screening_tol": Policy.tol},
    "drop outpaced": "_is_outpaced",
    "drop infeasible": {"violation_reach": NEVER},
    "stop slow": {"slow": 0},
    "growing batch": {"batch": (Policy.batch[0],) * 2},
    "budget per unknown": {"budget_per_unknown": 0},
    "overtime": {"overtime": 1},
    "same violation": {"same_violations": NEVER},
    "far from bound": {"far_from_bound": 0},
    "fewest starts": {"starts_per_unknown": 0},
    "agreement": {"agreeing": 0},
    "informed": {"turns": tuple(turn.replace("informed", "random") for turn in Policy.turns)},
    "fit": {"fit_entries": 0},
    "best of draws": {"draws": 1},
    "near given": {"near_given": 0},
    "perturbed": {"turns": tuple(turn.replace("perturbed", "random") for turn in Policy.turns)},
    "high gain": {"high_gains": ()},
    "shake": "wants_shake",
    "lower orders": {"most_order": 0},
    "hopeless order": {"hopeless_order": np.inf},
    "smoothing": {"stages": 0},
    "nudge": {"nudge": 0},
    "gathering": {"gathers_poles": False},
    "soft first": {"far_from_goals": np.inf},
    "worst plants": {"few_plants": NEVER},
    "scenario multistart": {"multistarts": 0},
}


class Solve(NamedTuple):
    value: float
    nfev: int
    seconds: float


class Recorded:
    """A policy that notes which of its constants are read."""

    def __init__(self, **changes):
        self.values, self.read = asdict(Policy(**changes)), set()

    def __getattr__(self, name):
        if name not in vars(self).get("values", ()):
            raise AttributeError(name)
        self.read.add(name)
        return self.values[name]


def value_of(call, result):
    if call.func is cn.stabilize:  # with a finite decay, there is only success and failure
        return result.abscissa if call.keywords["decay"] == np.inf else 0.0
    return np.inf if call.func is cn.tune and result.hard.max() > 1.001 else result.gamma


def solve(call, policy):
    start = time.process_time()
    with mock.patch.object(_options, "_POLICY", policy):
        try:
            value = value_of(call, result := call(display="off"))
        except cn.StabilizationError as error:
            value, result = np.inf, error.result
    return Solve(value, result.info.nfev if result else 0, time.process_time() - start)


def solve_without(call, switch):
    if isinstance(switch, dict):
        return solve(call, Recorded(**switch))
    with mock.patch.object(StartRules, switch, return_value=False):
        return solve(call, Recorded())


def compare(call, rules):
    """Yield each rule that changes the search: the misses that it saves, and two ratios of work."""
    usual = solve(call, policy := Recorded())
    others = {
        rule: solve_without(call, RULES[rule])
        for rule in rules
        if isinstance(RULES[rule], str) or policy.read & RULES[rule].keys()
    }
    best = min(own.value for own in (usual, *others.values()))
    level = best + 0.01 * abs(best)
    for rule, own in others.items():
        if own[:2] != usual[:2]:
            misses = int(own.value > level) - int(usual.value > level)
            yield rule, (misses, (own.nfev + 1) / (usual.nfev + 1), own.seconds / usual.seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", default=list(RULES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--problems", type=int, default=48)
    parser.add_argument("--minutes", type=float, default=np.inf, help="of CPU time, at most")
    given = parser.parse_args()
    if unknown := set(given.rules) - RULES.keys():
        parser.error(f"no rule {', '.join(unknown)}; the rules are {', '.join(RULES)}")
    warnings.simplefilter("ignore")
    changes = defaultdict(list)
    for number in range(given.problems):
        kind, call = problem(given.seed, number)
        for rule, change in compare(call, given.rules):
            changes[rule].append(change)
            print(number, kind, rule, *change, sep=",", file=sys.stderr)
        if time.process_time() > 60 * given.minutes:
            break
    print(f"{number + 1} problems")
    print(f"{'without':22}{'changed':>8}{'worse':>7}{'better':>7}{'evaluations':>13}{'CPU':>7}")
    for rule in given.rules:
        rows = np.array(changes[rule] or [(0, 1, 1)])
        nfev, seconds = np.exp(np.log(rows[:, 1:]).mean(axis=0)) - 1
        counts = f"{len(changes[rule]):8}{sum(rows[:, 0] > 0):7}{sum(rows[:, 0] < 0):7}"
        print(f"{rule:22}{counts}{nfev:+13.0%}{seconds:+7.0%}")


if __name__ == "__main__":
    main()
