"""Set plain `hinfstruct` calls beside the baseline, on COMPleib plants, in one run.

    python benchmarks/compare.py FOLDER                     # the cases of the proximity paper
    python benchmarks/compare.py FOLDER AC3:1 HE2:2         # plant:order
    python benchmarks/compare.py FOLDER --orders            # orders 1 to 3 on other plants

Every controller is judged by an independent sweep. "to match" is the time that the call takes
with the baseline's norm as its `target`.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import baseline
import control as ct
import matplotlib.pyplot as plt
import numpy as np
import threadpoolctl
from compleib import load_plant
from judge import close_loop, swept_norm

import control_nonsmooth as cn

PAPER_CASES = "AC2:0 AC18:0 HE4:0 HE6:0 AC14:0 BDT2:0 HE6:1 HE6:2 HE6:3 HE7:6 AC10:2 JE1:5 BDT2:6"
OTHER_PLANTS = "AC3 AC7 AC12 DIS3 EB1 HE1 HE5 MFP NN4 NN9 REA1 ROC7 TF1 TMD WEC1"
SAME = 1.001  # norms within this factor count as equal
ZERO = 1e-6  # and so do all norms below this


@dataclass(frozen=True)
class Score:
    norm: float
    seconds: float

    def __str__(self) -> str:
        return f"{self.norm:12.6g}{self.seconds:7.2f}"


def score(P: ct.StateSpace, design: Callable[[], ct.StateSpace | None]) -> Score:
    start = time.perf_counter()
    K = design()
    seconds = time.perf_counter() - start
    return Score(np.inf if K is None else swept_norm(close_loop(P, K), points=400), seconds)


def ours(P: ct.StateSpace, nmeas: int, ncon: int, **options: float) -> ct.StateSpace | None:
    try:
        return cn.hinfstruct(P, nmeas, ncon, display="off", **options).controller
    except cn.StabilizationError:
        return None


def run_case(folder: str, case: str, seconds: float, peer: bool) -> dict[str, Score]:
    name, order = case.split(":")[0], int(case.partition(":")[2] or 0)
    P, nmeas, ncon = load_plant(folder, name)
    call, theirs = partial(ours, P, nmeas, ncon, order=order), (P, nmeas, ncon, order, seconds)
    scores = {"hinfstruct": score(P, call), "baseline": score(P, partial(baseline.tune, *theirs))}
    target = max(scores["baseline"].norm * SAME, ZERO)
    scores["to match"] = score(P, partial(call, target=min(target, 1e300)))
    if peer:
        scores["PyGRANSO"] = score(P, partial(baseline.tune, *theirs, baseline.pygranso))
    return scores


def plot_profiles(table: list[dict[str, Score]], path: str) -> None:
    """Draw the share of cases in which each tuner is within a factor of the best one."""
    tuners = [name for name in table[0] if name != "to match"]
    figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharey=True, layout="constrained")
    for ax, quantity in zip(axes, ("norm", "seconds"), strict=True):
        values = np.array([[getattr(row[name], quantity) for name in tuners] for row in table])
        values = np.maximum(values, ZERO)
        factors = values / values.min(axis=1, keepdims=True)
        grid = np.geomspace(SAME, 30, 400)
        for name, own in zip(tuners, factors.T, strict=True):
            ax.semilogx(grid, (own[:, None] <= grid).mean(axis=0), label=name)
        ax.set_xlabel(f"factor above the best {'norm' if quantity == 'norm' else 'time'}")
        ax.set_xticks([1, 2, 5, 10, 30], ["1", "2", "5", "10", "30"])
        ax.grid(alpha=0.3)
    axes[0].set(ylabel=f"share of {len(table)} cases", ylim=(0, 1.03))
    axes[0].legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", help="holds the COMPleib plants as NAME.mat")
    parser.add_argument("cases", nargs="*", help="as NAME:ORDER")
    parser.add_argument("--orders", action="store_true", help="orders 1 to 3 on other plants")
    parser.add_argument("--seconds", type=float, default=20, help="the baseline's time per case")
    parser.add_argument("--pygranso", action="store_true", help="add PyGRANSO as a peer")
    parser.add_argument("--plot", metavar="PNG", help="save performance profiles")
    arguments = parser.parse_args()
    others = [f"{name}:{order}" for name in OTHER_PLANTS.split() for order in (1, 2, 3)]
    cases = arguments.cases or (others if arguments.orders else PAPER_CASES.split())

    names = ["hinfstruct", "baseline"] + ["PyGRANSO"] * arguments.pygranso
    heads = "".join(f"{name:>12}{'s':>7}" for name in names)
    print(f"{'case':9}{heads}{'norm ratio':>12}{'time ratio':>12}{'to match, s':>13}")
    table = []
    for case in cases:
        row = run_case(arguments.folder, case, arguments.seconds, arguments.pygranso)
        own, base = row["hinfstruct"], row["baseline"]
        matched = own.norm <= base.norm * SAME + ZERO
        print(
            f"{case:9}{''.join(str(row[name]) for name in names)}"
            f"{max(own.norm, ZERO) / max(base.norm, ZERO):12.4f}{own.seconds / base.seconds:12.2f}"
            f"{row['to match'].seconds if matched else np.nan:13.2f}",
            flush=True,
        )
        table.append(row)
    totals = {name: sum(row[name].seconds for row in table) for name in table[0]}
    for name in names[1:]:
        as_good = sum(row["hinfstruct"].norm <= row[name].norm * SAME + ZERO for row in table)
        better = sum(row["hinfstruct"].norm * 1.01 + ZERO < row[name].norm for row in table)
        print(
            f"against {name}: as good or better in {as_good} of {len(table)}, over 1% better in "
            f"{better}, in {totals['hinfstruct'] / totals[name]:.2f} of its time"
        )
    print(f"matching the baseline takes {totals['to match'] / totals['baseline']:.3f} of its time")
    if arguments.plot:
        plot_profiles(table, arguments.plot)


if __name__ == "__main__":
    with threadpoolctl.threadpool_limits(1):
        main()
