"""How the time and the answer change with size, workers and units; all as ratios in one run.

python benchmarks/scaling.py [states] [plants] [workers] [units] [easy]
"""

import subprocess
import sys
import time
import tracemalloc
from typing import Any

import control as ct
import numpy as np
from joblib.externals.loky import get_reusable_executor
from judge import random_system

import control_nonsmooth as cn

s = ct.tf("s")


def timed(*arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = cn.hinfstruct(*arguments, display="off", **options)
    return time.perf_counter() - start, result


def chain(masses: int) -> ct.StateSpace:
    """Return a chain of masses and springs, pushed and measured at two places."""
    stiffness = (2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)) * masses**2 / 10
    zero, eye = np.zeros((masses, masses)), np.eye(masses)
    A = np.block([[zero, eye], [-stiffness, -0.02 * eye - 0.002 * stiffness]])
    at = eye[[masses // 2, masses // 4, 3 * masses // 4]]
    B = np.vstack([0 * at.T, masses * at.T])
    C = np.block([[at[:1], 0 * at[:1]], [np.zeros((2, 2 * masses))], [0 * at[1:], at[1:]]])
    D = np.zeros((5, 3))
    D[1:3, 1:] = np.eye(2)
    return ct.ss(A, B, C, D)


def states() -> None:
    rows = []
    for count in 48, 480:
        P = chain(count // 2)
        seconds, result = timed(P, 2, 2)
        tracemalloc.start()
        timed(P, 2, 2, random_starts=0, max_iter=3)
        rows.append((seconds, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
        print(f"{count} states: gamma {result.gamma:.5g}, {seconds:.2f} s, {rows[-1][1]:.1f} MiB")
    time_growth, memory_growth = np.log10(np.divide(rows[1], rows[0]))
    print(f"time grows as states ** {time_growth:.2f}, memory as states ** {memory_growth:.2f}")


def plants() -> None:
    seconds = []
    for count in 3, 30:
        family = [
            cn.augw(gain / (lag * s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003), 0.2)
            for gain, lag in zip(
                np.linspace(0.7, 1.4, count), np.linspace(1.2, 0.8, count), strict=True
            )
        ]
        seconds.append(timed(family, 1, 1, structure="pid")[0])
    print(
        f"3 plants {seconds[0]:.2f} s, 30 plants {seconds[1]:.2f} s: {seconds[1] / seconds[0]:.1f}x"
    )


def workers() -> None:
    """Time runs of about 15 s, whatever the machine: of many short starts, and of few long ones."""
    for count, order in (40, 1), (90, 5):
        P = random_system(np.random.default_rng(0), count, 8, 7, margin=0.1)
        starts = round(15 / timed(P, 3, 3, order=order, random_starts=11)[0] * 12)
        (alone, first), (shared, second) = (
            timed(P, 3, 3, order=order, random_starts=starts, n_jobs=jobs) for jobs in (1, 2)
        )
        get_reusable_executor(reuse=True).shutdown()  # so that each run has to start its workers
        print(
            f"{count} states, {starts + 1} starts: n_jobs=1 {alone:.1f} s, n_jobs=2 {shared:.1f} s "
            f"with starting the workers: {alone / shared:.2f}x, same: {first.gamma == second.gamma}"
        )


def units() -> None:
    changes = []
    for seed in range(144):
        rng = np.random.default_rng(seed)
        P, order = random_system(rng, 6, 5, 5, margin=0.2 if seed % 2 else -0.05), seed % 3
        x, u, y = (10 ** rng.uniform(-3, 3, size) for size in (6, 2, 2))
        inputs, outputs = np.r_[1, 1, 1, u], np.r_[1, 1, 1, y][:, None]
        rate = (1e-3, 1e4)[seed % 12 > 5]
        A, B = rate * P.A * x / x[:, None], rate * P.B / x[:, None] * inputs
        scaled = ct.ss(A, B, outputs * P.C * x, outputs * P.D * inputs)
        norms = [timed(plant, 2, 2, order=order)[1].gamma for plant in (P, scaled)]
        changes.append(abs(norms[1] / norms[0] - 1))
    print(f"rescaling {len(changes)} problems changes the norm by at most {max(changes):.1e}")


def easy() -> None:
    P = cn.augw(1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003), 0.2)
    print(f"PI on a third-order plant: {timed(P, 1, 1, structure='pi')[0]:.2f} s")
    script = (
        "import time, control; start = time.perf_counter(); import control_nonsmooth; "
        "print(time.perf_counter() - start)"
    )
    seconds = min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3))
    print(f"importing adds {seconds:.3f} s to importing control")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (states, plants, workers, units, easy)}
    for name in sys.argv[1:] or studies:
        if name not in studies:
            sys.exit(__doc__)
        studies[name]()
