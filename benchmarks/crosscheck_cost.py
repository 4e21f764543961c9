"""The share of a call's CPU time that goes to checking its result on the diagram as written.

Each call is repeated for a second of CPU time, and at least once.

    python benchmarks/crosscheck_cost.py
"""

import time
from collections.abc import Callable
from functools import partial

import control as ct
import numpy as np

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.crosscheck._checks import WrittenLoop
from control_nonsmooth.synthesis import _conclusion

s = ct.tf("s")
G = 1 / (s + 1) ** 3
W = (0.5 * s + 0.3) / (s + 0.003)
GOALS = goals.Tracking("r", "y", response_time=5, peak_error=1.5), goals.Margins("u", 6, 60)


def loop(plant):
    C = cn.tunable_pid("pi", inputs="e", outputs="u").with_values(kp=0.5, ki=0.2)
    parts = [cn.ss(plant, inputs="u", outputs="y"), C, ct.summing_junction(["r", "-y"], "e")]
    return cn.interconnect(parts, inputs="r", outputs="y")


def rod(n):
    """Heat conduction from one end to the middle, with a static gain of about 1."""
    A = n**2 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)) / 10
    return ct.ss(A, np.eye(n, 1) * n**2 / 5, np.eye(1, n, n // 2), 0)


def calls() -> dict[str, Callable]:
    def norm(plant):
        return partial(cn.hinfstruct, cn.augw(plant, W, 0.2), 1, 1, structure="pi")

    late, data = G * cn.delay(0.5), ct.frd(G, np.geomspace(1e-2, 1e2, 300))
    many = [cn.augw(gain * G, W, 0.2) for gain in np.linspace(0.8, 1.2, 100)]
    return {
        "hinfstruct, PI": norm(G),
        "hinfstruct, delay": norm(late),
        "hinfstruct, data": norm(data),
        "hinfstruct, uncertain": norm(cn.uncertain("g", 1, 0.8, 1.2) * G),
        "hinfstruct, 100 plants": partial(cn.hinfstruct, many, 1, 1, structure="pi"),
        "hinfstruct, 480 states": partial(norm(rod(480)), random_starts=0, max_iter=10),
        "tune, PI": partial(cn.tune, loop(G), *GOALS),
        "tune, delay": partial(cn.tune, loop(late), *GOALS),
        "tune, data": partial(cn.tune, loop(data), *GOALS),
        "stabilize": partial(cn.stabilize, 1 / (s**2 - 1), order=1),
        "evaluate, PI": partial(cn.evaluate, loop(G), GOALS),
        "evaluate, delay": partial(cn.evaluate, loop(late), GOALS),
        "evaluate, data": partial(cn.evaluate, loop(data), GOALS),
        "evaluate, 480 states": partial(cn.evaluate, loop(rod(480)), GOALS),
    }


class Stopwatch:
    """The CPU time within some functions, which may call each other."""

    seconds = 0.0

    def watch(self, owner, name: str) -> None:
        function = getattr(owner, name)

        def timed(*arguments):
            before, start = self.seconds, time.process_time()
            function(*arguments)
            self.seconds = before + time.process_time() - start

        setattr(owner, name, timed)


def main() -> None:
    checking = Stopwatch()
    checking.watch(WrittenLoop, "confirm")
    checking.watch(_conclusion, "_confirm")
    checking.watch(_conclusion, "confirm_worst")
    print(f"{'call':<24}{'CPU ms':>9}{'check':>9}{'share':>8}")
    for name, call in calls().items():
        checking.seconds, start, count = 0.0, time.process_time(), 0
        while (seconds := time.process_time() - start) < 1:
            call()
            count += 1
        whole, check = 1e3 * seconds / count, 1e3 * checking.seconds / count
        print(f"{name:<24}{whole:>9.1f}{check:>9.1f}{check / whole:>8.1%}", flush=True)


if __name__ == "__main__":
    main()
