"""Set plain `hinfstruct` calls on COMPleib beside a recorded run of HIFOO: the README's table.

    COMPLEIB_DIR=FOLDER python benchmarks/hifoo.py                  # all three suites
    COMPLEIB_DIR=FOLDER python benchmarks/hifoo.py papers AC3:0     # suites, or plant:order

papers   tables 2 and 3 of the proximity paper
static   a static gain for the other plants of up to 60 states
large    a static gain for eight plants of 120 to 480 states

hifoo.csv has a row for each case. A norm is empty where no stabilizing controller is recorded.

hifoo, hifoo_seconds  HIFOO 3.5, run once from a fixed seed with its default options, under GNU
                      Octave 7.3 with OpenBLAS and SLICOT's norm, on one core of a 2.6 GHz Xeon.
                      Its CPU cap was 20 s in `static` and 120 s elsewhere, and some runs overran
                      it. The norm of its controller was computed anew, outside HIFOO
paper                 the lowest norm that the proximity paper prints, by any of its methods
best                  the lowest norm known from those or from this package; no proved optimum

HIFOO's seconds are converted to this machine by timing one SLICOT workload on both, so the ratios
are estimates. Our norms come from a sweep that does not use this package.
"""

import argparse
import csv
import os
import timeit
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import slycot
import threadpoolctl
from compare import ZERO, Score, ours, score
from compleib import load_plant

XEON_WORKLOAD_SECONDS = 0.105  # `workload_seconds` where HIFOO was timed


@dataclass(frozen=True)
class Record:
    """A row of hifoo.csv, with infinite norms for its empty cells."""

    case: str
    suite: str
    hifoo: float
    hifoo_seconds: float
    paper: float
    best: float


def read_records() -> list[Record]:
    _, *rows = csv.reader(Path(__file__).with_suffix(".csv").read_text("utf-8").splitlines())
    return [Record(*row[:2], *(float(cell or np.inf) for cell in row[2:])) for row in rows]


def workload_seconds(folder: str) -> float:
    """Return the least of seven times for 200 norms of HE6, with its poles moved left by 1."""
    P = load_plant(folder, "HE6")[0]
    sizes, E = (P.nstates, P.ninputs, P.noutputs), np.eye(P.nstates)
    norm = partial(slycot.ab13dd, "C", "I", "S", "D", *sizes, P.A - E, E, P.B, P.C, P.D, 1e-8)
    return min(timeit.repeat(norm, number=200, repeat=7))


def solve(folder: str, case: str) -> Score:
    name, order = case.split(":")
    P, nmeas, ncon = load_plant(folder, name)
    return score(P, partial(ours, P, nmeas, ncon, order=int(order)))


def is_within_one_percent(norm: float, reference: float) -> bool:
    """A case that neither side stabilizes is a tie."""
    return norm <= 1.01 * reference + ZERO


def summary(results: list[tuple[Record, Score]], slowdown: float) -> str:
    """Return a suite's row of the table. This machine takes `slowdown` times the Xeon's time."""
    near_best = sum(is_within_one_percent(own.norm, record.best) for record, own in results)
    worse = sum(not is_within_one_percent(own.norm, record.hifoo) for record, own in results)
    theirs = slowdown * np.array([record.hifoo_seconds for record, _ in results])
    seconds = np.array([own.seconds for _, own in results])
    return (
        f"{len(results):6}{near_best:19}{worse:18}{seconds.sum():9.1f}"
        f"{theirs.sum() / seconds.sum():13.1f}{np.median(theirs / seconds):14.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="suites, or cases as NAME:ORDER; by default all")
    names, records = set(parser.parse_args().names), read_records()
    if unknown := names - {name for record in records for name in (record.suite, record.case)}:
        parser.error(f"hifoo.csv has no suite or case {', '.join(sorted(unknown))}")
    folder = os.environ.get("COMPLEIB_DIR", "")
    if not folder or not Path(folder, "HE6.mat").is_file():
        parser.error("set COMPLEIB_DIR to a folder that holds the COMPleib plants as NAME.mat")

    slowdown = workload_seconds(folder) / XEON_WORKLOAD_SECONDS
    print(f"{'case':13}{'hinfstruct':>12}{'s':>7}{'HIFOO':>12}{'s':>7}{'paper':>12}{'best':>12}")
    suites: dict[str, list[tuple[Record, Score]]] = {}
    for record in records:
        if not names or names & {record.suite, record.case}:
            own = solve(folder, record.case)
            hifoo = Score(record.hifoo, slowdown * record.hifoo_seconds)
            print(
                f"{record.case:13}{own}{hifoo}{record.paper:12.6g}{record.best:12.6g}", flush=True
            )
            suites.setdefault(record.suite, []).append((record, own))

    print(
        "\nsuite   cases  within 1% of best  worse than HIFOO  seconds  total ratio  median ratio"
    )
    for suite, results in suites.items():
        print(f"{suite:7}{summary(results, slowdown)}")


if __name__ == "__main__":
    with threadpoolctl.threadpool_limits(1):
        main()
