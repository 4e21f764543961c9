"""Time and memory of `hinfstruct` on large sparse plants, and what balanced truncation gives.

    SPARSE_DIR=FOLDER python benchmarks/sparse.py [NAME ...]
    SPARSE_DIR=FOLDER python benchmarks/sparse.py --truncation [NAME ...]

A file ``NAME.mat`` holds A, B, C and maybe E; COMPleib's hold B1, C1 and D12 too. Each plant runs
in a process of its own. "Swept" is the gain at the claimed peak and at 0, from the closed loop's
own sparse equations, with nothing of this package.
"""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import control as ct
import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, splu, svds

import control_nonsmooth as cn

HEAT = [f"HF2D{name}" for name in [*"123456789", "_CD1", "_CD2", "_CD3"]]
HEAT += [f"HF2D_IS{k}" for k in range(1, 5)]
PLANTS = [*HEAT, "rail_5177", "rail_79841", "bips98_606", "g6000"]
SMALL, ORDERS = ["HF2D4", "HF2D6", "HF2D8"], [5, 10, 30]


def load(name):
    """Return A, B, C, D and E from (w, u) to (z, y), and the sizes of y and u."""
    file = scipy.io.loadmat(Path(os.environ["SPARSE_DIR"]) / f"{name}.mat")
    A, B, C = (sp.csc_array(file[key]) for key in "ABC")
    (n, m), p = B.shape, C.shape[0]
    E = sp.csc_array(file["E"]) if "E" in file else sp.eye_array(n)
    if "B1" in file:
        B1, C1, D12, D21 = file["B1"], file["C1"], file["D12"], sp.csc_array((p, n))
    else:  # w is a load and noise, z the output and the effort
        is_grid = name.startswith("bips")
        effort, noise = (1, 0.01) if is_grid else (0.1, 0.1)
        A = A - 0.05 * E if is_grid else A  # its reference angle is a pole at 0
        B1, C1 = sp.hstack([B, sp.csc_array((n, p))]), sp.vstack([C, sp.csc_array((m, n))])
        D12, D21 = effort * sp.eye_array(p + m, m, k=-p), noise * sp.eye_array(p, m + p, k=m)
    D = sp.block_array([[None, sp.csc_array(D12)], [D21, None]], format="csc")
    B, C = sp.hstack([sp.csc_array(B1), B], "csc"), sp.vstack([sp.csc_array(C1), C], "csr")
    return A, B, C, D, E, p, m


def gain(A, B, C, D, E, p, m, K, omega):
    """Return the closed loop's largest singular value, with u as one more unknown."""
    K = sp.csc_array(K(1j * omega, squeeze=False))
    equations = [[1j * omega * E - A, -B[:, -m:]], [-K @ C[-p:], sp.eye_array(m)]]
    solve = splu(sp.block_array(equations, format="csc")).solve
    into, out = sp.vstack([B[:, :-m], K @ D[-p:, :-m]]), sp.hstack([C[:-p], D[:-p, -m:]])
    T = LinearOperator(
        (out.shape[0], into.shape[1]),
        lambda w: out @ solve(into @ w + 0j),
        lambda z: into.conj().T @ solve(out.T @ z + 0j, "H"),
        dtype=complex,
    )
    return svds(T, 1, tol=1e-5, return_singular_vectors=False)[0]


def tune(name):
    *matrices, E, p, m = plant = load(name)
    start = time.process_time()
    K, _, gamma, info = cn.hinfstruct(cn.ss(*matrices, E=E), p, m, order=int(name == "g6000"))
    seconds, memory = time.process_time() - start, resource.getrusage(0).ru_maxrss >> 10
    swept = max(gain(*plant, K, min(omega, 1e9)) for omega in {0, *info.peak_frequencies[:3]})
    basis = info.certificate.basis
    verdict = basis.partition("counted by ")[2].partition(",")[0] or "not proved"
    figures = f"{gamma:.6g} | {swept:.6g} | {seconds:.1f} | {memory} | {verdict}"
    print(f"| {name} | {E.shape[0]:,} | {figures} |", flush=True)


def truncation(name):
    """Reduce a symmetric plant once, keeping its unstable modes, and tune that."""
    A, B, C, D, E, p, m = load(name)
    P, start = cn.ss(A, B, C, D, E=E), time.process_time()
    poles, modes = np.linalg.eigh(A.toarray())
    B, C, stable = (B.T @ modes).T, C @ modes, poles < 0
    decays = -(poles[stable, None] + poles[stable])
    root = np.linalg.cholesky(B[stable] @ B[stable].T / decays)
    sight = C[:, stable].T @ C[:, stable] / decays
    n = len(root)
    squares, V = scipy.linalg.eigh(root.T @ sight @ root, subset_by_index=[n - ORDERS[-1], n - 1])
    right = root @ V[:, ::-1] / squares[::-1] ** 0.25
    left = sight @ right / squares[::-1] ** 0.5
    seconds, cells = time.process_time() - start, []
    for order in ORDERS:
        W, T = (
            scipy.linalg.block_diag(M[:, :order], np.eye(len(poles) - n)) for M in (left, right)
        )
        Ar, Br, Cr, k = W.T @ (poles[:, None] * T), W.T @ B, C @ T, T.shape[1]
        # Orthogonal changes of w and z keep the norm, and leave few of them.
        B1 = np.linalg.qr(Br[:, :-m].T, "r").T
        Z = np.linalg.qr(np.hstack([Cr[:-p], D[:-p, -m:].toarray()]), "r")
        Dr = scipy.linalg.block_diag(Z[:, k:], np.zeros((p, k)))[:, np.r_[m : m + k, :m]]
        small = ct.ss(Ar, np.hstack([B1, Br[:, -m:]]), np.vstack([Z[:, :k], Cr[-p:]]), Dr)
        K, _, claimed, _ = cn.hinfstruct(small, p, m)
        cells.append(f"{claimed:.6g}, {cn.hinfnorm(cn.lft(P, K))[0]:.6g}")
    print(f"| {name} | {seconds:.1f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    names = [word for word in sys.argv[1:] if not word.startswith("--")]
    if "--one" in sys.argv:
        tune(*names)
    elif "--truncation" in sys.argv:
        print(f"| Plant | Seconds to reduce | Claimed and true norm at the orders {ORDERS} |")
        for name in names or SMALL:
            truncation(name)
    else:
        print(
            "| Plant | States | gamma | Swept | CPU seconds | MiB | Poles counted by |", flush=True
        )
        for name in names or PLANTS:
            subprocess.run([sys.executable, __file__, "--one", name], check=False)
