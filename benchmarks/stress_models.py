"""Awkward state-space plants for `hinfstruct` and `stabilize`.

Here a warning is a fault too, and so is a norm that is off by more than 1e-4.
"""

import warnings
from typing import Any

import control as ct
import numpy as np
import scipy.linalg
from judge import Outcome, abscissa, close_loop, random_system, swept_norm

import control_nonsmooth as cn

KINDS = (
    "stable", "unstable", "non-minimal", "stiff", "lightly damped", "all-pass", "zero channels",
    "integrators", "badly scaled", "transfer matrix",
)  # fmt: skip
STRUCTURES = "gain pi pid tridiagonal full companion balanced decentralized".split()  # noqa: SIM905


def random_plant(rng: np.random.Generator, kind: str, nmeas: int, ncon: int) -> ct.StateSpace:
    """Return a continuous plant of one kind."""
    n, nz, nw = rng.integers(kind != "stable", 7), *rng.integers(1, 4, 2)
    P = random_system(rng, n, nz + nmeas, nw + ncon, margin=-0.3 if kind == "unstable" else 0.2)
    A, B, C, D = P.A, P.B, P.C, P.D * (rng.random() < 0.7)
    if kind == "non-minimal":
        B[n // 2 :], A[n // 2 :, : n // 2] = 0, 0
    elif kind == "stiff":
        rates = 10 ** rng.uniform(-3, 4, n)
        A, B = np.triu(A, 1) * rates[:, None] - np.diag(rates), B * rates[:, None]
    elif kind == "lightly damped":
        modes = [
            frequency * np.array([[-damping, 1], [-1, -damping]])
            for frequency, damping in 10 ** rng.uniform([-1, -6], [2, -2], (n // 2, 2))
        ]
        A = scipy.linalg.block_diag(*modes, -np.eye(n % 2))
    elif kind == "all-pass":
        A = (A - A.T) / 2 - B[:, :1] @ B[:, :1].T / 2
        C[:nz], D[:nz, :nw] = 0, np.eye(nz, nw)
        C[0], B[:, 1:nw] = -B[:, 0], 0
    elif kind == "zero channels":
        for matrix in (B.T, C, D, D.T):
            matrix[rng.random(len(matrix)) < 0.35] = 0
    elif kind == "integrators":
        A = np.triu(A, 1) - np.diag(rng.random(n) * (np.arange(n) >= rng.integers(1, 4)))
    elif kind == "badly scaled":
        x, u, y = (10 ** rng.uniform(-4, 4, size) for size in (n, B.shape[1], len(C)))
        rate = 10 ** rng.uniform(-4, 4)
        A, B = rate * A * x / x[:, None], rate * B * u / x[:, None]
        C, D = y[:, None] * C * x, y[:, None] * D * u
    return ct.ss(A, B, C, D)


def random_problem(seed: int) -> tuple[str, ct.StateSpace, int, int, dict[str, Any]]:
    rng = np.random.default_rng(seed)
    kind, structure = KINDS[seed % len(KINDS)], str(rng.choice(STRUCTURES))
    nmeas, ncon = rng.integers(1, 3, 2)
    nmeas = ncon if structure == "decentralized" else nmeas
    P = random_plant(rng, kind, nmeas, ncon)
    rate = abs(P.poles()).max(initial=0) or 1.0
    if rng.random() < 0.35:
        P = P.sample(10 ** rng.uniform(-2, 0.5) / rate)
    order = 0 if structure in ("gain", "pi", "pid") else rng.integers(4)
    options = {"structure": structure, "order": order}
    if rng.random() < 0.95:  # faults show early in a search, so most problems get a short one
        options |= {"random_starts": 2, "max_iter": 20}
    if rng.random() < 0.1:
        options["min_decay"] = 0.05 * rate
    return kind, P, nmeas, ncon, options


def judge(seed: int) -> Outcome:
    kind, P, nmeas, ncon, options = random_problem(seed)
    given = ct.tf(P) if kind == "transfer matrix" and P.nstates <= 3 else P
    is_stabilize = seed // len(KINDS) % 5 == 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", category=DeprecationWarning, module=r"control\.")
            own_norm = cn.hinfnorm(P)[0]
            if is_stabilize:
                result = cn.stabilize(P[-nmeas:, -ncon:], sign=1, **options)
            else:
                result = cn.hinfstruct(given, nmeas, ncon, **options)
    except cn.StabilizationError:
        return Outcome("refused", "no stabilizing controller")
    loop = close_loop(P, result.controller)
    if not (result.info.success and abscissa(loop) < 0):
        return Outcome("fault", f"unstable success: abscissa {abscissa(loop):.3g}")
    claims = [] if is_stabilize else [("gamma", result.gamma, loop)]
    claims += [("hinfnorm", own_norm, P)] if own_norm < np.inf else []
    for name, claimed, system in claims:
        swept = swept_norm(system, points=600)
        # A norm that has vanished is judged against the terms that cancel in it.
        if not abs(claimed - swept) <= 1e-4 * swept + 1e-9 * abs(P.D).max(initial=1):
            return Outcome("fault", f"{name} is {claimed:.8g}, but a sweep gives {swept:.8g}")
    return Outcome("solved")
