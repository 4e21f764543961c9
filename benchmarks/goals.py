"""How long the examples of `tune` take, and what one Gain goal costs beside `hinfstruct`.

Times are CPU seconds, and include posing and verifying the problem.

    OMP_NUM_THREADS=1 python benchmarks/goals.py
"""

import runpy
import time
from functools import partial
from pathlib import Path

import control as ct
import numpy as np

import control_nonsmooth as cn

EXAMPLES = ["pid_step_envelope", "mixed_h2_hinf", "mimo_loop_shaping", "stable_controller"]
REPEATS = 3


def timed(call):
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def examples():
    print(f"{'example':<20}{'seconds':>9}{'starts':>8}{'soft':>10}{'worst hard':>12}")
    for name in EXAMPLES:
        path = Path(__file__).parents[1] / "examples" / f"{name}.py"
        seconds, result = timed(runpy.run_path(str(path))["design"])
        counts = f"{name:<20}{seconds:>9.2f}{len(result.info.runs):>8}"
        print(f"{counts}{result.gamma:>10.5f}{result.hard.max():>12.7f}")


def loops():
    s = ct.tf("s")
    P = cn.augw(1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003), 0.2)
    yield "PI", cn.lft(P, cn.tunable_pid("pi"))
    yield "order 2", cn.lft(P, cn.tunable_ss(2))
    rng = np.random.default_rng(0)
    A, B, C = (rng.standard_normal(shape) for shape in ((12, 12), (12, 5), (5, 12)))
    P = ct.ss(A - 3 * np.eye(12), B, C, 0.3 * rng.standard_normal((5, 5)))
    yield "2 x 2 gain, 12 states", cn.lft(P, cn.tunable_gain(2, 2))


def overhead():
    print(f"\n{'problem':<24}{'hinfstruct':>11}{'tune':>8}{'ratio':>7}{'norms differ by':>17}")
    for name, loop in loops():
        goal = cn.goals.Gain(range(loop.ninputs), range(loop.noutputs), 1)
        calls = partial(cn.hinfstruct, loop), partial(cn.tune, loop, goal)
        # In turns, so that a busy machine slows both alike.
        rounds = [[timed(call) for call in calls] for _ in range(REPEATS)]
        plain, tuned = np.min([[seconds for seconds, _ in pair] for pair in rounds], axis=0)
        difference = abs(rounds[0][1][1].gamma / rounds[0][0][1].gamma - 1)
        print(f"{name:<24}{plain:>11.3f}{tuned:>8.3f}{tuned / plain:>7.2f}{difference:>17.1e}")


if __name__ == "__main__":
    examples()
    overhead()
