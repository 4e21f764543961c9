"""What a careful Python user would write today: BFGS on ab13dd, with exact gradients.

From each of four random starts, BFGS first lowers the spectral abscissa until the loop is stable,
and then the norm. Its line search asks only for the weak Wolfe conditions, which is what lets
BFGS work on nonsmooth functions (Lewis and Overton, "Nonsmooth optimization via quasi-Newton
methods"). SciPy's own BFGS gives up much earlier. The plant is continuous, with D22 = 0.
"""

import time
from collections.abc import Callable

import control as ct
import numpy as np
import scipy.linalg
import slycot

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
Optimizer = Callable[[Objective, np.ndarray, float, float], tuple[np.ndarray, float]]

STARTS = 4


class StaticProblem:
    """A controller of some order as a static gain on the plant with its integrators."""

    def __init__(self, P: ct.StateSpace, nmeas: int, ncon: int, order: int) -> None:
        nw, nz = P.ninputs - ncon, P.noutputs - nmeas
        pad, eye = scipy.linalg.block_diag, np.eye(order)
        self.order, self.shape = order, (ncon + order, nmeas + order)
        self.A, self.D11 = pad(P.A, 0 * eye), P.D[:nz, :nw]
        self.B1, self.B2 = np.pad(P.B[:, :nw], ((0, order), (0, 0))), pad(P.B[:, nw:], eye)
        self.C1, self.C2 = np.pad(P.C[:nz], ((0, 0), (0, order))), pad(P.C[nz:], eye)
        self.D12 = np.pad(P.D[:nz, nw:], ((0, 0), (0, order)))
        self.D21 = np.pad(P.D[nz:, :nw], ((0, order), (0, 0)))

    def controller(self, x: np.ndarray) -> ct.StateSpace:
        K, (rows, cols) = x.reshape(self.shape), np.subtract(self.shape, self.order)
        return ct.ss(K[rows:, cols:], K[rows:, :cols], K[:rows, cols:], K[:rows, :cols], 0)

    def abscissa(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        A = self.A + self.B2 @ x.reshape(self.shape) @ self.C2
        if not np.isfinite(A).all():
            return np.inf, 0 * x
        poles, left, right = scipy.linalg.eig(A, left=True)
        worst = poles.real.argmax()
        u, v = left[:, worst].conj(), right[:, worst]
        return poles[worst].real, (np.outer(u @ self.B2, self.C2 @ v) / (u @ v)).real.ravel()

    def norm(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        K = x.reshape(self.shape)
        A, B = self.A + self.B2 @ K @ self.C2, self.B1 + self.B2 @ K @ self.D21
        C, D = self.C1 + self.D12 @ K @ self.C2, self.D11 + self.D12 @ K @ self.D21
        if not np.isfinite(A).all() or np.linalg.eigvals(A).real.max() >= -1e-9:
            return np.inf, 0 * x
        n, (nz, nw) = len(A), D.shape
        try:
            gamma, omega = slycot.ab13dd("C", "I", "S", "D", n, nw, nz, A, np.eye(n), B, C, D, 1e-8)
        except ArithmeticError:
            return np.inf, 0 * x
        resolvent = np.linalg.inv(1j * omega * np.eye(n) - A) if omega < np.inf else 0 * A
        U, _, Vh = np.linalg.svd(C @ resolvent @ B + D)
        left = U[:, 0].conj() @ (C @ resolvent @ self.B2 + self.D12)
        right = (self.C2 @ resolvent @ B + self.D21) @ Vh[0].conj()
        return gamma, np.outer(left, right).real.ravel()


def bfgs(fun: Objective, x: np.ndarray, target: float, deadline: float) -> tuple[np.ndarray, float]:
    """Minimize until the line search fails, or for 1,000 steps."""
    (value, gradient), inverse = fun(x), np.eye(len(x))
    for count in range(1000):
        direction = -inverse @ gradient
        slope = gradient @ direction
        if value <= target or not slope < 0 or time.perf_counter() > deadline:
            break
        low, high, length = 0.0, np.inf, 1.0 if count else 1 / np.linalg.norm(direction)
        for _ in range(50):
            new_value, new_gradient = fun(x + length * direction)
            if not new_value < value + 1e-4 * length * slope:
                high = length
            elif new_value > target and new_gradient @ direction < 0.5 * slope:
                low = length
            else:
                break
            length = (low + high) / 2 if high < np.inf else 2 * low
        else:
            x = x + low * direction
            return x, fun(x)[0]
        step, change = length * direction, new_gradient - gradient
        x, value, gradient = x + step, new_value, new_gradient
        if (along := step @ change) > 0:
            inverse *= 1 if count else along / (change @ change)
            image = inverse @ change
            inverse += np.outer(step, step * (along + change @ image) / along**2 - image / along)
            inverse -= np.outer(image, step / along)
    return x, value


def pygranso(
    fun: Objective, x: np.ndarray, target: float, deadline: float
) -> tuple[np.ndarray, float]:
    """Minimize with PyGRANSO, an optional peer, on the same values and gradients."""
    import numpy.core.numeric
    import torch

    numpy.core.numeric.Inf = np.inf  # PyGRANSO 1.2 imports this name, which NumPy 2 dropped
    from pygranso.pygranso import pygranso as minimize
    from pygranso.pygransoStruct import pygransoStruct

    def combined(variables: pygransoStruct) -> list:
        value, gradient = fun(variables.x.detach().numpy().ravel())
        return [float(value), torch.from_numpy(gradient[:, None].copy()), None, None, None, None]

    options = pygransoStruct()
    options.x0, options.torch_device = torch.from_numpy(x[:, None].copy()), torch.device("cpu")
    options.globalAD, options.print_level, options.quadprog_info_msg = False, 0, False
    options.fvalquit, options.maxclocktime = target, max(deadline - time.perf_counter(), 1e-3)
    best = minimize(var_spec={"x": [len(x), 1]}, combined_fn=combined, user_opts=options).best
    return best.x.numpy().ravel(), float(best.f)


def tune(
    P: ct.StateSpace, nmeas: int, ncon: int, order: int, seconds: float, optimizer: Optimizer = bfgs
) -> ct.StateSpace | None:
    """Return the best controller of four starts, which share `seconds`; None if none is stable."""
    problem, rng = StaticProblem(P, nmeas, ncon, order), np.random.default_rng(0)
    end, best, lowest = time.perf_counter() + seconds, None, np.inf
    for left in range(STARTS, 0, -1):
        deadline = time.perf_counter() + (end - time.perf_counter()) / left
        start = 0.1 * rng.standard_normal(problem.shape)
        start[ncon:, nmeas:] -= np.eye(order)
        with np.errstate(all="ignore"):
            x = start.ravel()
            if problem.abscissa(x)[0] > -1e-6:
                x = optimizer(problem.abscissa, x, -1e-6, deadline)[0]
            if problem.norm(x)[0] == np.inf:
                continue
            x, value = optimizer(problem.norm, x, 0.0, deadline)
        if value < lowest:
            best, lowest = problem.controller(x), value
    return best
