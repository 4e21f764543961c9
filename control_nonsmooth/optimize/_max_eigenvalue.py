"""The solvers with SciPy's conventions, for maximum-eigenvalue problems of any origin."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._storage import store_as
from .._typing import Array
from ._bundle import minimize
from ._matrix_function import LargestEigenvalue, MatrixFunction
from ._outcome import Solver, Status, Step, Stopping, wants_result
from ._problem import Problem
from ._published._linesearch import LineSearch
from ._published._phase_one_two import PhaseOneTwo
from ._published._proximity import Proximity
from ._published._search import PublishedMethod
from ._published._trust_region import TrustRegion

_PUBLISHED: tuple[type[PublishedMethod], ...] = Proximity, LineSearch, TrustRegion, PhaseOneTwo
_FINER = 8  # points of the verifying grid in each gap of the solver's
_MAX_REFINEMENTS = 10
_UNBOUNDED = 1e20  # times the first matrix's size
_ACTIVE = 1e-4
_FAILURES = {
    Status.MAX_ITER: (1, "Stopped at maxiter while still improving; raise options['maxiter']."),
    Status.TARGET: (2, "The problem appears to be unbounded below; add bounds."),
    Status.CALLBACK: (99, Status.CALLBACK.value),
}


def minimize_max_eigenvalue(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Callable[..., Any] | bool | None = None,
    omega: Any = None,
    interval: tuple[float, float] | None = None,
    bounds: Any = None,
    method: str = "auto",
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize the largest eigenvalue of a Hermitian matrix F(x), or of F(x, omega) over omega.

    F must be smooth in x. The eigenvalue need not be: at the optimum it is usually multiple, or
    peaks at several omega. The minimum is a local one, and global if F is affine in x.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a real symmetric or complex Hermitian matrix. With `omega` or
        `interval` it is called as ``fun(x, omega, *args)``, for one number omega at a time. A
        matrix that is not finite marks x as outside the domain.
    x0 : array_like, shape (n,)
        The start. It is moved into the bounds.
    args : tuple, optional
        Further arguments of `fun` and `jac`.
    jac : callable or bool, optional
        Called like `fun`, it returns the derivatives by ``x[0]``, ``x[1]``, ..., of shape
        (n, m, m). If True, `fun` returns the matrix and these. By default, central differences.
    omega : array_like, optional
        A finite set of numbers to maximize over.
    interval : (float, float), optional
        A range of omega to maximize over: the semi-infinite problem. An end may be infinite, and
        is then followed for a distance of 1e8.
    bounds : scipy.optimize.Bounds or sequence of (min, max), optional
        None stands for no bound. `fun` is never called outside the bounds.
    method : {"auto", "proximity", "linesearch", "trust-region", "phase-one-two"}
        The default solver, or a published method.
    tol : float, default 1e-8
        Stop once steps lower the objective by less than this share.
    callback : callable, optional
        Called after each accepted step, as in `scipy.optimize.minimize`.
    options : dict, optional
        `maxiter` (1000), `samples` of the interval in which peaks are looked for (65), and the
        parameters of a published method.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `success`, `message`, `status` (0 converged, 1 at `maxiter`, 2 unbounded,
        99 stopped by the callback), `nit`, `nfev` (of the whole maximum), `criticality` and
        `history`. `omega` says where the maximum is reached, and `eigenvalues` are those of F at
        the highest peak, in falling order.

    Notes
    -----
    On an interval the result is checked on a grid eight times finer, and the search goes on if
    that shows a higher peak. A peak narrower still can be missed; raise `samples` for those.

    Examples
    --------
    The two eigenvalues meet at the optimum:

    >>> def F(x):
    ...     return [[x[0], x[1] - 1], [x[1] - 1, 2 - x[0]]]
    >>> result = cn.optimize.minimize_max_eigenvalue(F, [5, -3])
    >>> result.x.round(4), result.eigenvalues.round(4)
    (array([1., 1.]), array([1., 1.]))

    The straight line that is nearest to a parabola everywhere on an interval:

    >>> def error(x, t):
    ...     return (t**2 - x[0] - x[1] * t) * np.diag([1, -1])
    >>> result = cn.optimize.minimize_max_eigenvalue(error, [0, 0], interval=(0, 1))
    >>> round(result.fun, 6), result.omega.round(3)
    (0.125, array([0. , 0.5, 1. ]))
    """
    x = np.atleast_1d(_as_reals(x0, "x0"))
    if x.ndim != 1 or not (x.size and np.isfinite(x).all()):
        raise ValueError(f"x0 must be a vector of finite numbers, not {x0!r}")
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not {options!r}")
    own = dict(options or {})
    max_iter = _as_count(own.pop("maxiter", 1000), "maxiter", 0)
    grid = _grid(omega, interval, _as_count(own.pop("samples", 65), "samples", 3))
    solver, lower, upper = _solver(method, own), *_as_bounds(bounds, len(x))
    has_omega = omega is not None or interval is not None
    function = MatrixFunction(
        *_as_functions(fun, jac, args, has_omega), grid, interval is not None, lower, upper
    )
    accuracy = _as_reals(1e-8 if tol is None else tol, "tol")
    if accuracy.ndim or not accuracy > 0:
        raise ValueError(f"tol must be a positive number, not {tol!r}")
    history = _History(callback)
    with np.errstate(all="ignore"):
        stop = Stopping(float(accuracy), max_iter, watch=history.watch)
        result = _solve(function, np.clip(x, lower, upper), solver, stop, history)
    if not has_omega:
        result.omega = None
    return result


def _solve(
    function: MatrixFunction, x: Array, solver: Solver, stop: Stopping, history: _History
) -> OptimizeResult:
    """Run the solver, and again with more samples while a finer grid shows a missed peak."""
    start = _maximum(function, x, "at x0; start inside its domain")
    size = abs(start.value) + start.depth or 1.0
    # The level zero means nothing for an eigenvalue, so near it changes count absolutely.
    unit, scale = 0.1 * min(size, 1.0), np.maximum(abs(x), 1.0)
    finer, nit, nfev = function, 0, 0
    if function.continuum:
        fine = np.linspace(function.grid[:-1], function.grid[1:], _FINER + 1)
        finer = replace(function, grid=np.unique(fine))
    for _ in range(_MAX_REFINEMENTS):
        problem = Problem(function.evaluate, function.lower, function.upper, scale, unit)
        history.has_started = False
        outcome = solver(
            problem, x, replace(stop, max_iter=stop.max_iter - nit, target=-_UNBOUNDED * size)
        )
        x, nit, nfev = outcome.x, nit + outcome.nit, nfev + outcome.nfev
        found = _maximum(finer, x, "for some omega in the interval, at the last iterate")
        slack = abs(found.value) + unit
        if outcome.status in _FAILURES or found.value <= outcome.fun + 10 * stop.tol * slack:
            break
        missed = found.peaks[found.peak_values > outcome.fun]
        function = replace(function, grid=np.union1d(function.grid, missed))
    else:
        outcome = replace(outcome, status=Status.OUTSIDE)
    status, message = _FAILURES.get(outcome.status, (0, outcome.status.value))
    if outcome.status is Status.OUTSIDE:
        status, message = 1, "Stopped: new peaks kept turning up; raise options['samples']."
    highest = found.at(found.peaks[found.peak_values.argmax(0, keepdims=True)])
    return OptimizeResult(
        x=x,
        fun=found.value,
        success=status == 0,
        status=status,
        message=message,
        nit=nit,
        nfev=nfev,
        criticality=outcome.criticality,
        omega=np.sort(found.peaks[found.peak_values >= found.value - _ACTIVE * slack]),
        eigenvalues=highest.spectrum[0][0],
        history=_Steps(history.steps),
    )


def _maximum(function: MatrixFunction, x: Array, where: str) -> LargestEigenvalue:
    if (evaluation := function.evaluate(x)) is None:
        raise ValueError(f"fun is not finite {where}")
    (term,) = evaluation.objectives
    assert isinstance(term, LargestEigenvalue)
    return term


class _Steps(tuple[Step, ...]):
    """A history that does not swamp the printed result."""

    def __repr__(self) -> str:
        return f"<{len(self)} steps>"


store_as(
    _Steps, "steps", lambda steps: {"steps": list(steps)}, lambda state: _Steps(state["steps"])
)


class _History:
    """Records the steps, and calls back after each serious one."""

    def __init__(self, callback: Callable[..., Any] | None) -> None:
        if not (callback is None or callable(callback)):
            raise TypeError(f"callback must be a function, not {callback!r}")
        self.steps: list[Step] = []
        self.has_started = False
        self._callback = callback

    def watch(self, step: Step) -> Status | None:
        self.steps.append(step)
        is_start, self.has_started = not self.has_started, True
        if self._callback is None or is_start or not step.serious:
            return None
        try:
            if wants_result(self._callback):
                self._callback(intermediate_result=OptimizeResult(x=step.x.copy(), fun=step.fun))
            else:
                self._callback(step.x.copy())
        except StopIteration:
            return Status.CALLBACK
        return None


def _solver(method: Any, options: Mapping[str, Any]) -> Solver:
    published = {item.name: item for item in _PUBLISHED}
    names = ", ".join(f'"{name}"' for name in ("auto", *published))
    if not isinstance(method, str):
        raise TypeError(f"method must be one of {names}, not {method!r}")
    if method.lower() in published:
        return published[method.lower()].configured(options)
    if method.lower() != "auto":
        raise ValueError(f"method must be one of {names}, not {method!r}")
    if options:
        raise ValueError(
            f'method "auto" has no option {next(iter(options))!r}, only maxiter and samples'
        )
    return minimize


def _as_functions(fun: Any, jac: Any, args: Any, has_omega: bool) -> tuple[Any, Any]:
    """Return `fun` and `jac` as functions of x and omega alone."""
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {fun!r}")
    args = args if isinstance(args, tuple) else (args,)

    def bound(function: Callable[..., Any]) -> Callable[[Array, float], Any]:
        return lambda x, omega: function(x, omega, *args) if has_omega else function(x, *args)

    def part(index: int) -> Callable[[Array, float], Any]:
        def select(x: Array, omega: float) -> Any:
            if not isinstance(pair := bound(fun)(x, omega), tuple) or len(pair) != 2:
                raise TypeError("with jac=True, fun must return the tuple (matrix, derivatives)")
            return pair[index]

        return select

    if callable(jac):
        return bound(fun), bound(jac)
    if not isinstance(jac, bool | None):
        raise TypeError(f"jac must be a function, True or None, not {jac!r}")
    return (part(0), part(1)) if jac else (bound(fun), None)


def _grid(omega: Any, interval: Any, samples: int) -> Array:
    if interval is None:
        grid = np.atleast_1d(_as_reals(0 if omega is None else omega, "omega"))
        if grid.ndim != 1 or not grid.size:
            raise ValueError(f"omega must be a sequence of numbers, not {omega!r}")
        return np.unique(grid)
    if omega is not None:
        raise ValueError("give either a finite set omega or an interval, not both")
    ends = _as_reals(interval, "interval")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"interval must be (low, high) with low < high, not {interval!r}")
    if np.isfinite(ends).all():
        return np.linspace(ends[0], ends[1], samples)
    away = np.append(0, np.geomspace(1e-4, 1e8, 2 * samples))
    grid = ends[np.isfinite(ends)].sum() + np.union1d(-away, away)
    return np.unique(grid[(grid >= ends[0]) & (grid <= ends[1])])


def _as_bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = Bounds()
    try:
        if not isinstance(bounds, Bounds):
            lows, highs = zip(*bounds, strict=True)
            bounds = Bounds(
                [-np.inf if low is None else low for low in lows],
                [np.inf if high is None else high for high in highs],
            )
        lower, upper = (np.broadcast_to(end, size).astype(float) for end in (bounds.lb, bounds.ub))
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be a scipy.optimize.Bounds or a (min, max) pair for each of the {size} "
            f"unknowns, not {bounds!r}"
        ) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"bounds leave no room: the lower ones are {lower}, the upper {upper}")
    return lower, upper


def _as_reals(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {value!r}")
    if np.isnan(array).any():
        raise ValueError(f"{name} must not hold NaN")
    return array.astype(float)


def _as_count(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"option {name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"option {name} must be at least {least}, not {value}")
    return int(value)
