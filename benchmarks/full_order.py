"""How near `hinfsyn` comes to the lower bound, and whether its claims hold.

    python benchmarks/full_order.py random [COUNT [SEED]]
    python benchmarks/full_order.py compleib FOLDER [PLANT ...]

FOLDER holds the plants, and ``reference.csv`` with the best known static gain of each in the
columns ``suite``, ``plant`` and ``best``. A line is printed for each case that falls short.
"""

import csv
import sys
import time
import warnings
from pathlib import Path

import control as ct
import numpy as np
from compleib import load_plant
from judge import close_loop, swept_norm

import control_nonsmooth as cn

ZERO = 1e-6  # norms below this count as equal
KINDS = "regular", "scaled", "discrete", "non-minimal", "singular", "mixed sensitivity"


def drawn(kind, rng):
    """Return a random ``(P, nmeas, ncon)``. It is often unstable, and has D11 and D22."""
    n, (nmeas, ncon) = rng.integers(1, 11), rng.integers(1, 4, 2)
    if kind == "mixed sensitivity":
        return weighted(rng), 1, 1
    nz, nw = ncon + rng.integers(0, 3), nmeas + rng.integers(0, 3)
    A, B, C, D = (rng.standard_normal((p, m)) for p in (n, nz + nmeas) for m in (n, nw + ncon))
    A = A / np.sqrt(n) - (0 if kind == "discrete" else rng.random()) * np.eye(n)
    if kind == "singular":
        D[:nz, nw:] *= rng.random(ncon) < 0.4
        D[nz:, :nw] *= rng.random((nmeas, 1)) < 0.4
    if kind == "non-minimal":  # a mode that nothing reaches, and one that nothing sees
        A, B, C = np.pad(A, (0, 2)), np.pad(B, ((0, 2), (0, 0))), np.pad(C, ((0, 0), (0, 2)))
        A[:n, n], A[n + 1, :n], B[n + 1], C[:, n] = 1, 1, 1, 1
        A[n, n], A[n + 1, n + 1] = -(10 ** rng.uniform(-2, 2, 2))
        turn = np.linalg.qr(rng.standard_normal(A.shape))[0]
        A, B, C = turn.T @ A @ turn, turn.T @ B, C @ turn
    if kind == "scaled":
        rate, z, w = 10 ** rng.uniform(-4, 4, 3)
        x, y, u = (10 ** rng.uniform(-4, 4, size) for size in (n, nmeas, ncon))
        out, into = np.r_[[z] * nz, y][:, None], np.r_[[w] * nw, u]
        A, B = rate * A * x / x[:, None], rate * B * into / x[:, None]
        C, D = out * C * x, out * D * into
    return ct.ss(A, B, C, D, 0.1 if kind == "discrete" else 0), nmeas, ncon


def weighted(rng):
    """Return a process with lags and perhaps integrators or a resonance, and its weights."""
    s, lags = ct.tf("s"), 10 ** rng.uniform(-1, 2, rng.integers(3))
    G = 10 ** rng.uniform(-1, 2) * np.prod([s**0, *(1 / (s / p + 1) for p in lags)])
    parts = [1, 1 / s, 1 / s**2, 9 / (s**2 + 0.1 * s + 9), (5 - s) / (5 + s), 1 / (s - 0.3)]
    G *= parts[rng.integers(len(parts))]
    band = 10 ** rng.uniform(-1, 0.5)
    w1 = (s / 2 + band) / (s + band * [0, 1e-4, 1e-2][rng.integers(3)])
    w3 = (s + 3 * band) / (s / 100 + 6 * band)
    return cn.augw(G, w1, *[(0.1, None), (None, w3), (0.01, w3)][rng.integers(3)])


def run(title, cases):
    """Solve cases of ``(name, problem, best static norm)``, and print the totals."""
    rows = []
    for name, (P, nmeas, ncon), static in cases:
        start = time.process_time()
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            try:
                K, CL, gamma, info = cn.hinfsyn(P, nmeas, ncon)
            except cn.StabilizationError as error:
                print(f"{name}: {error}")
                continue
        seconds = time.process_time() - start
        is_levelled = any("levelled" in str(one.message) for one in heard)
        truth = swept_norm(CL if is_levelled else close_loop(P, K), points=300)
        flags = {
            "near the bound or zero": gamma <= 1.01 * info.lower_bound or "zero" in info.message,
            "warned of the gap": any("better controller" in str(one.message) for one in heard),
            "above the static gain": gamma > 1.01 * static + ZERO,
            "wrong claims": not abs(truth - gamma) <= 1e-3 * gamma + ZERO,
        }
        if list(flags.values()) != [True, False, False, False]:
            raised = [key for key, flag in flags.items() if flag]
            print(f"{name}: {gamma:.5g}, judged {truth:.5g}, bound {info.lower_bound:.5g}", raised)
        rows.append([*flags.values(), seconds])
    *counts, seconds = np.transpose(rows)
    totals = ", ".join(f"{sum(count):g} {key}" for key, count in zip(flags, counts, strict=True))
    times = f"median {np.median(seconds):.2f} s, at most {seconds.max():.1f} s"
    print(f"{title}: {len(rows)} solved, {totals}; {times}", flush=True)


def main(suite, *args):
    if suite == "random":
        count, seed = map(int, (*args, *("50", "0")[len(args) :]))
        for number, kind in enumerate(KINDS):
            rngs = (np.random.default_rng([seed, number, k]) for k in range(count))
            run(kind, ((f"{kind} {k}", drawn(kind, rng), np.inf) for k, rng in enumerate(rngs)))
        return
    folder, *chosen = args
    with open(Path(folder) / "reference.csv", newline="") as table:
        rows = [row for row in csv.DictReader(table) if row["suite"] == "wide"]
    best = {row["plant"]: float(row["best"] or "inf") for row in rows}
    run("COMPleib", ((name, load_plant(folder, name), best[name]) for name in chosen or best))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
