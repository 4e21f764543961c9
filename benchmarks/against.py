"""Time this checkout against another one, case by case, in one run.

    git worktree add ../before COMMIT
    python benchmarks/against.py ../before mixed family
    python benchmarks/against.py ../before papers static large --compleib FOLDER
    python benchmarks/against.py ../before my_cases.py --only AC3 NN2

mixed    PID, transfer function and low-order designs for textbook plants
family   a PID for 1 plant and for 100, by `hinfstruct` and by `tune`
papers   the COMPleib cases of the proximity paper
static   a static gain for every COMPleib plant of up to 60 states
large    a static gain for eight COMPleib plants of 120 to 480 states
FILE.py  a file whose `cases()` returns a dict like those below

Each checkout runs in a process of its own, on one core, and the two take turns. Times are CPU
seconds of a call with default options. The ratio is the other checkout's time over this one's.
"""

import argparse
import itertools
import json
import os
import runpy
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
from compare import PAPER_CASES, ZERO
from compleib import load_plant

import control_nonsmooth as cn

Cases = dict[str, Callable[[], float]]
"""By name, calls that return the value that they reached."""

LARGE = "CDP CM3 HF1 EB6 CM4 HF2D9_M256 CBM CM5"
s = ct.tf("s")


def norm(*arguments: Any, **options: Any) -> float:
    return cn.hinfstruct(*arguments, display="off", **options).gamma


def mixed() -> Cases:
    plants = {  # with a bandwidth that each can reach
        "lag": (1 / (s + 1) ** 3, 0.3),
        "motor": (10 / (s * (0.5 * s + 1)), 4),
        "delay": (ct.tf(*ct.pade(2, 2)) / (5 * s + 1), 0.2),
        "unstable": (2 / ((s - 1) * (0.05 * s + 1)), 3),
        "resonant": (100 / ((s + 0.2) * (s**2 + s + 100)), 1),
    }
    structures = {
        "pid": cn.tunable_pid(),
        "tf": cn.tunable_tf(2, 2),
        "order3": cn.tunable_ss(3, 1, 1),
    }
    return {
        f"{name}:{kind}": partial(norm, cn.augw(G, (s / 2 + band) / (s + band / 1000), 0.1), C0)
        for (name, (G, band)), (kind, C0) in itertools.product(plants.items(), structures.items())
    }


def family() -> Cases:
    draws = np.random.default_rng(0).uniform(0.7, 1.4, (100, 3))
    plants = [gain / ((slow * s + 1) ** 2 * (fast / 2 * s + 1)) for gain, slow, fast in draws]
    weight = (0.5 * s + 0.3) / (s + 0.003)
    weighted = [cn.augw(G, weight, 0.2) for G in plants]

    C = cn.tunable_pid(name="C", inputs="e", outputs="u")
    error = ct.summing_junction(["r", "-y"], "e")
    named = [ct.tf(G, inputs="u", outputs="y") for G in plants]
    loops = [cn.interconnect([G, C, error], inputs="r", outputs=["e", "u"]) for G in named]
    goals = [cn.goals.Gain("r", "e", 1 / weight), cn.goals.Gain("r", "u", 5)]
    return {
        "1": partial(norm, weighted[0], 1, 1, structure="pid"),
        "100": partial(norm, weighted, 1, 1, structure="pid"),
        "100:tune": lambda: cn.tune(loops, goals, display="off").soft.max(),
    }


def compleib(folder: str, names: list[str], most_states: float = np.inf) -> Cases:
    cases = {}
    for case in names:
        name, _, order = case.partition(":")
        P, nmeas, ncon = load_plant(folder, name)
        if P.nstates <= most_states:
            cases[case] = partial(norm, P, nmeas, ncon, order=int(order or 0))
    return cases


def load(suite: str, folder: str) -> Cases:
    if suite.endswith(".py"):
        return runpy.run_path(suite)["cases"]()
    if suite == "static":
        return compleib(folder, sorted(path.stem for path in Path(folder).glob("*.mat")), 60)
    if names := {"papers": PAPER_CASES, "large": LARGE}.get(suite):
        return compleib(folder, names.split())
    return {"mixed": mixed, "family": family}[suite]()


def serve(suite: str, folder: str) -> None:
    """Print the names of the cases, then the value and the time of each one that is asked for."""
    answers, sys.stdout = sys.stdout, sys.stderr
    cases = load(suite, folder)
    norm(cn.augw(1 / (s + 1), 1 / (s + 1), 1), 1, 1, random_starts=0)  # imports are not timed
    print(json.dumps(list(cases)), file=answers, flush=True)
    for line in sys.stdin:
        start = time.process_time()
        try:
            value = float(cases[line.rstrip("\n")]())
        except cn.StabilizationError:
            value = np.inf
        print(json.dumps([value, time.process_time() - start]), file=answers, flush=True)


def server(checkout: Path, suite: str, folder: str) -> subprocess.Popen:
    path = os.pathsep.join([str(checkout.resolve()), os.environ.get("PYTHONPATH", "")])
    return subprocess.Popen(
        [sys.executable, __file__, str(checkout), suite, "--compleib", folder, "--serve"],
        env=os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(process: subprocess.Popen, case: str | None = None) -> Any:
    if case is not None:
        print(case, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline() or sys.exit("a checkout failed, as shown above"))


def compare(other: Path, suite: str, folder: str, only: list[str] | None, repeat: int) -> None:
    print(f"{suite:22}{'value':>13}{'other':>13}{'s':>8}{'other':>8}{'ratio':>7}")
    rows = []
    with (
        server(Path(__file__).parents[1], suite, folder) as ours,
        server(other, suite, folder) as theirs,
    ):
        cases, _ = ask(ours), ask(theirs)
        for case in [case for case in cases if not only or case in only]:
            turns = [(ask(ours, case), ask(theirs, case)) for _ in range(repeat)]
            (value, seconds), (before, seconds_before) = np.min(turns, axis=0)
            rows.append((value, before, seconds, seconds_before))
            times = f"{seconds:8.2f}{seconds_before:8.2f}{seconds_before / seconds:7.2f}"
            print(f"{case:22}{value:13.6g}{before:13.6g}{times}", flush=True)
    if rows:
        value, before, seconds, seconds_before = np.transpose(rows)
        print(
            f"{len(rows)} cases: ratio of the totals {seconds_before.sum() / seconds.sum():.2f}, "
            f"median ratio {np.median(seconds_before / seconds):.2f}, "
            f"slower in {np.sum(seconds > seconds_before)}; "
            f"over 1% better in {np.sum(1.01 * value + ZERO < before)}, "
            f"over 1% worse in {np.sum(1.01 * before + ZERO < value)}\n"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("other", type=Path, help="the folder that holds the other checkout")
    parser.add_argument("suites", nargs="+")
    parser.add_argument("--compleib", default="", help="holds the COMPleib plants as NAME.mat")
    parser.add_argument("--only", nargs="+", metavar="CASE", help="run these cases alone")
    parser.add_argument("--repeat", type=int, default=1, help="take the least of so many times")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not (arguments.other / "control_nonsmooth").is_dir():
        parser.error(f"{arguments.other} holds no control_nonsmooth")
    for suite in arguments.suites:
        if suite in ("papers", "static", "large"):
            if not arguments.compleib:
                parser.error(f"{suite} needs --compleib FOLDER")
        elif suite not in ("mixed", "family") and not suite.endswith(".py"):
            parser.error(f"there is no suite {suite!r}")
    for suite in arguments.suites:
        if arguments.serve:
            serve(suite, arguments.compleib)
        else:
            compare(arguments.other, suite, arguments.compleib, arguments.only, arguments.repeat)


if __name__ == "__main__":
    main()
