"""What an exact delay costs beside a third-order Pade model of it.

A PID is tuned to track under a step envelope and disk margins. Times are CPU seconds, and include
posing and verifying the problem. The last column judges the Pade design on the exact delay.

    OMP_NUM_THREADS=1 python benchmarks/delays.py
"""

import time

import control as ct
import numpy as np

import control_nonsmooth as cn

REPEATS = 2
s = ct.tf("s")
# The rational part, the dead time, and the time in which the step must settle.
PLANTS = {
    "two lags": (1 / ((s + 1) * (2 * s + 1)), 1.0, 5.0),
    "lag dominant": (2 / (10 * s + 1), 1.0, 5.0),
    "delay dominant": (1 / (s + 1) ** 2, 5.0, 15.0),
    "resonant": (1 / (s**2 + 0.8 * s + 1), 0.5, 5.0),
}


def problem(G, settling):
    parts = [
        cn.ss(G, inputs="u", outputs="y"),
        cn.tunable_pid(name="C", inputs="e", outputs="u"),
        ct.summing_junction(["r", "-y"], "e"),
    ]
    envelope = cn.goals.StepEnvelope(
        "r", "y", lambda t: 0.97 if t >= settling else -0.2, 1.03, 4 * settling
    )
    soft = cn.goals.Tracking("r", "y", response_time=settling / 2, peak_error=2)
    hard = [envelope, cn.goals.Margins("u", 6, 45)]
    return cn.interconnect(parts, inputs="r", outputs="y"), soft, hard


def timed(arguments):
    start = time.process_time()
    result = cn.tune(*arguments)
    return time.process_time() - start, result


def main():
    print(f"{'plant':<16}{'exact':>7}{'Pade':>7}{'ratio':>7}{'evaluations':>13}", end="")
    print(f"{'soft':>9}{'Pade soft':>11}{'Pade hard, exactly':>20}")
    for name, (G, delay, settling) in PLANTS.items():
        pair = [problem(lag * G, settling) for lag in (cn.delay(delay), ct.tf(*ct.pade(delay, 3)))]
        # In turns, so that a busy machine slows both alike.
        rounds = [[timed(arguments) for arguments in pair] for _ in range(REPEATS)]
        exact, rational = np.min([[seconds for seconds, _ in row] for row in rounds], axis=0)
        (_, first), (_, second) = rounds[0]
        loop, _, hard = pair[0]
        judged = max(cn.evaluate(loop.with_values(second.parameters), hard).values)
        counts = f"{first.info.nfev}/{second.info.nfev}"
        print(
            f"{name:<16}{exact:>7.2f}{rational:>7.2f}{exact / rational:>7.2f}{counts:>13}", end=""
        )
        print(f"{first.gamma:>9.4f}{second.gamma:>11.4f}{judged:>20.4f}", flush=True)


if __name__ == "__main__":
    main()
