"""How often a call proves its result within 1% of the best that the structure allows.

    python benchmarks/structure_share.py FIRST_SEED COUNT [STRUCTURE ...] [gap] [goals]

The plants are drawn at random, with up to 30 states. "gap" passes ``gap=0.01``, and "goals" calls
`tune`. Times are CPU seconds. Each bound is also set against a brute-force search.
"""

from __future__ import annotations

import sys
import time
import warnings

import numpy as np
from structure_draws import KINDS, draw

import control_nonsmooth as cn


def main(first: int, count: int, *words: str) -> None:
    structures = [word for word in words if word not in ("gap", "goals")] or ["pi", "pid"]
    kinds, rows = (*KINDS, "large"), []
    for seed in range(first, first + count):
        kind, structure = kinds[seed % len(kinds)], structures[seed // len(kinds) % len(structures)]
        problem = draw(seed, kind, structure, "goals" if "goals" in words else "norm")
        function, arguments, options = problem.call()
        if "gap" in words:
            options |= {"gap": 0.01}
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            try:
                result = function(*arguments, **options)
            except cn.StabilizationError as error:
                result = error.result
        seconds, bound = time.process_time() - start, result.info.structure_bound
        value = result.gamma if result.info.success else np.inf
        with np.errstate(all="ignore"):
            values = problem.draw_values(np.random.default_rng(seed), 0 if kind == "large" else 300)
            brute = problem.oracle(values, zooms=2).min(initial=np.inf)
        rows.append((structure, value <= 1.01 * bound, seconds, bound > brute * 1.001))
        flag = "WRONG" if rows[-1][3] else "" if rows[-1][1] else "open"
        print(
            f"{seed:6} {kind:9}{structure:12}{value:10.5g}{bound:10.5g}{brute:10.5g}"
            f"{seconds:7.2f} s {flag}",
            flush=True,
        )
    for structure in structures:
        proved, seconds, wrong = np.array([row[1:] for row in rows if row[0] == structure], float).T
        print(
            f"{structure}: {proved.sum():.0f} of {len(proved)} proved, {wrong.sum():.0f} wrong; "
            f"median {np.median(seconds):.2f} s, at most {seconds.max():.2f} s"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:])
