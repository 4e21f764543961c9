"""The solvers with SciPy's conventions, for maximum-eigenvalue problems of any origin."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._storage import store_as
from .._typing import Array
from ._bundle import minimize
from ._matrix_function import Constraint, LargestEigenvalue, MatrixFunction
from ._outcome import MET, Solver, Status, Step, Stopping, wants_result
from ._problem import Maximum, Problem
from ._published._linesearch import LineSearch
from ._published._phase_one_two import PhaseOneTwo
from ._published._proximity import Proximity
from ._published._search import PublishedMethod
from ._published._trust_region import TrustRegion
from ._scipy_arguments import as_bounds, as_constraints, as_count, as_functions, as_grid, as_reals

_PUBLISHED: tuple[type[PublishedMethod], ...] = Proximity, LineSearch, TrustRegion, PhaseOneTwo
_FINER = 8  # points of the verifying grid in each gap of the solver's
_MAX_REFINEMENTS = 10
_UNBOUNDED = 1e20  # times the first matrix's size
_ACTIVE = 1e-4
_SLIP = 1e-9  # by which a finer grid may raise the violation
_ENDINGS = {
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
    constraints: Any = (),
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
    constraints : dict, LinearConstraint, NonlinearConstraint, or a list of them, optional
        As in `scipy.optimize.minimize`; the start need not meet them. If a constraint's function
        returns a Hermitian matrix, the limits hold for all its eigenvalues, so ``"type": "ineq"``
        makes it positive semidefinite. A dict may have limits "lb" and "ub" in place of "type",
        and its own "omega" or "interval". They need the method "auto" or "phase-one-two"; the
        second takes no equalities, and never leaves the feasible set once it is there.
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
        3 stalled, 4 infeasible, 99 stopped by the callback), `nit`, `nfev` (of the whole maximum),
        `maxcv` (the largest violation; up to 2e-6 counts as none), `criticality` and `history`.
        `omega` says where the maximum is reached, and `eigenvalues` are those of F at the highest
        peak, in falling order.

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

    The same with ``x[0] >= 2``, from a start that violates it:

    >>> limit = {"type": "ineq", "fun": lambda x: x[0] - 2}
    >>> result = cn.optimize.minimize_max_eigenvalue(F, [0, 0], constraints=limit)
    >>> round(result.fun, 4)
    2.0

    The straight line that is nearest to a parabola everywhere on an interval:

    >>> def error(x, t):
    ...     return (t**2 - x[0] - x[1] * t) * np.diag([1, -1])
    >>> result = cn.optimize.minimize_max_eigenvalue(error, [0, 0], interval=(0, 1))
    >>> round(result.fun, 6), result.omega.round(3)
    (0.125, array([0. , 0.5, 1. ]))
    """
    x = np.atleast_1d(as_reals(x0, "x0"))
    if x.ndim != 1 or not (x.size and np.isfinite(x).all()):
        raise ValueError(f"x0 must be a vector of finite numbers, not {x0!r}")
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not {options!r}")
    own = dict(options or {})
    max_iter = as_count(own.pop("maxiter", 1000), "maxiter", 0)
    samples = as_count(own.pop("samples", 65), "samples", 3)
    grid, (lower, upper) = as_grid(omega, interval, samples), as_bounds(bounds, len(x))
    limits = as_constraints(constraints, samples, lower, upper)
    solver = _solver(method, own, limits)
    has_omega = omega is not None or interval is not None
    function = MatrixFunction(
        *as_functions(fun, jac, args, has_omega), grid, interval is not None, lower, upper
    )
    accuracy = as_reals(1e-8 if tol is None else tol, "tol")
    if accuracy.ndim or not accuracy > 0:
        raise ValueError(f"tol must be a positive number, not {tol!r}")
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function, not {callback!r}")
    stop = Stopping(float(accuracy), max_iter)
    with np.errstate(all="ignore"):
        result = _solve([function, *limits], np.clip(x, lower, upper), solver, stop, callback)
    if not has_omega:
        result.omega = None
    return result


def _solve(
    functions: Sequence[MatrixFunction], x: Array, solver: Solver, stop: Stopping, callback: Any
) -> OptimizeResult:
    """Run the solver, and again with more samples while a finer grid shows a missed peak.

    The first of the `functions` is the objective, and the others stay at most zero.
    """
    start, _ = _maxima(functions, x, "at x0; start inside its domain")
    size = abs(start.value) + start.depth or 1.0
    # The level zero means nothing for an eigenvalue, so near it changes count absolutely.
    unit, scale = 0.1 * min(size, 1.0), np.maximum(abs(x), 1.0)
    finer, nit, nfev = [function.finer(_FINER) for function in functions], 0, 0
    bounds, lowest, history = (functions[0].lower, functions[0].upper), -_UNBOUNDED * size, []
    for _ in range(_MAX_REFINEMENTS):
        evaluate = partial(functions[0].evaluate, constraints=functions[1:])
        problem = Problem(evaluate, *bounds, scale, unit)
        steps: list[Step] = []
        watch = partial(_watch, callback, steps)
        outcome = solver(problem, x, Stopping(stop.tol, stop.max_iter - nit, lowest, watch))
        history += steps
        x, nit, nfev = outcome.x, nit + outcome.nit, nfev + outcome.nfev
        found, limited = _maxima(finer, x, "for some omega in the interval, at the last iterate")
        slack, violation = abs(found.value) + unit, max([0.0, *(term.value for term in limited)])
        is_confirmed = found.value <= outcome.fun + 10 * stop.tol * slack
        if outcome.status in _ENDINGS or (is_confirmed and violation <= outcome.violation + _SLIP):
            status, message = _verdict(outcome.status, violation)
            break
        levels = [outcome.fun, *[outcome.violation] * len(limited)]
        functions = [
            replace(old, grid=np.union1d(old.grid, term.peaks[term.peak_values > level]))
            if isinstance(term, LargestEigenvalue)
            else old
            for old, term, level in zip(functions, [found, *limited], levels, strict=True)
        ]
    else:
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
        maxcv=violation,
        criticality=outcome.criticality,
        omega=np.sort(found.peaks[found.peak_values >= found.value - _ACTIVE * slack]),
        eigenvalues=highest.spectrum[0][0],
        history=_Steps(history),
    )


def _verdict(status: Status, violation: float) -> tuple[int, str]:
    if status in _ENDINGS:
        return _ENDINGS[status]
    if violation > MET:
        return 4, (
            f"The constraints are violated by {violation:.3g}, and no step lowers that. They may "
            "contradict each other; otherwise try another start."
        )
    return 3 if status in (Status.NO_DESCENT, Status.STUCK) else 0, status.value


def _maxima(
    functions: Sequence[MatrixFunction], x: Array, where: str
) -> tuple[LargestEigenvalue, Sequence[Maximum]]:
    if (evaluation := functions[0].evaluate(x, functions[1:])) is None:
        culprit = "fun" if functions[0].evaluate(x) is None else "a constraint"
        raise ValueError(f"{culprit} is not finite {where}")
    (term,) = evaluation.objectives
    assert isinstance(term, LargestEigenvalue)
    return term, evaluation.constraints


class _Steps(tuple[Step, ...]):
    """A history that does not swamp the printed result."""

    def __repr__(self) -> str:
        return f"<{len(self)} steps>"


store_as(
    _Steps, "steps", lambda steps: {"steps": list(steps)}, lambda state: _Steps(state["steps"])
)


def _watch(callback: Callable[..., Any] | None, steps: list[Step], step: Step) -> Status | None:
    """Record the steps of a run, and call back after each serious one but the start."""
    steps.append(step)
    if callback is None or len(steps) == 1 or not step.serious:
        return None
    try:
        if wants_result(callback):
            callback(intermediate_result=OptimizeResult(x=step.x.copy(), fun=step.fun))
        else:
            callback(step.x.copy())
    except StopIteration:
        return Status.CALLBACK
    return None


def _solver(method: Any, options: Mapping[str, Any], constraints: Sequence[Constraint]) -> Solver:
    published = {item.name: item for item in _PUBLISHED}
    names = ", ".join(f'"{name}"' for name in ("auto", *published))
    if not isinstance(method, str):
        raise TypeError(f"method must be one of {names}, not {method!r}")
    if method.lower() == "auto":
        if options:
            raise ValueError(
                f'method "auto" has no option {next(iter(options))!r}, only maxiter and samples'
            )
        return minimize
    if method.lower() not in published:
        raise ValueError(f"method must be one of {names}, not {method!r}")
    solver = published[method.lower()].configured(options)
    if constraints and not isinstance(solver, PhaseOneTwo):
        raise ValueError(
            f'method "{solver.name}" takes no constraints; use "auto" or "phase-one-two"'
        )
    if any((item.low == item.high).any() for item in constraints):
        raise ValueError(
            'method "phase-one-two" needs a feasible set with an interior, so it takes no '
            'equality; use "auto", or eliminate an unknown'
        )
    return solver
