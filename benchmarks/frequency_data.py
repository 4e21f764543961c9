"""What designs on analytic plants and on frequency data cost.

The first table runs the three studies in examples/. Each is solved twice, and the second run is
timed: it finds every value of the plant in the cache. The second table solves one problem on
1,000 and on 10,000 measured points.

    python benchmarks/frequency_data.py
"""

import pathlib
import runpy
import time
import tracemalloc

import control as ct
import numpy as np

import control_nonsmooth as cn

EXAMPLES = pathlib.Path(__file__).parent.parent / "examples"
STUDIES = {"reaction_diffusion": "reactor", "van_de_vusse": "reactor", "cavity_flow": "cavity"}


def timed(solve):
    start = time.process_time()
    return solve(), time.process_time() - start


def study(name):
    example, points = runpy.run_path(str(EXAMPLES / f"{name}.py")), []
    G = cn.analytic(lambda s: points.append(s) or example[STUDIES[name]](s))
    problem = example["problem"](G)
    cn.hinfstruct(problem)
    result, seconds = timed(lambda: cn.hinfstruct(problem))
    found = result.info.certificate
    print(
        f"{name:<20}{result.gamma:>9.4f}{found.upper:>9.4f}{len(found.omega):>7}"
        f"{len(points):>14}{seconds:>8.1f}"
    )


def measured(count):
    """Return the norm, the CPU time and the peak memory of a PI design on `count` points."""
    omega = np.geomspace(1e-3, 1e2, count)
    data = ct.frd(np.exp(-1j * omega) / (1j * omega + 1), omega)

    def solve():
        plant = cn.augw(data, ct.tf([0.5, 0.3], [1, 0.003]), 0.2)
        return cn.hinfstruct(plant, cn.tunable_pid("pi"))

    result, seconds = timed(solve)
    tracemalloc.start()  # it slows the run down, so the memory is measured apart
    solve()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{count:<20}{result.gamma:>9.4f}{seconds:>9.1f}{peak:>9.1f}")
    return np.array([seconds, peak])


if __name__ == "__main__":
    print(f"{'study':<20}{'gamma':>9}{'upper':>9}{'nodes':>7}{'plant values':>14}{'CPU s':>8}")
    for name in STUDIES:
        study(name)
    print(f"\n{'points':<20}{'gamma':>9}{'CPU s':>9}{'MB':>9}")
    few, many = measured(1000), measured(10_000)
    print(
        "ten times the points: {:.1f} times the time, {:.1f} times the memory".format(*many / few)
    )
