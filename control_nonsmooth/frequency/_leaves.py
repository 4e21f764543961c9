"""Systems that are given only by their frequency response."""

from __future__ import annotations

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._storage import store_as, stored
from .._time_limit import check_time
from .._typing import Array, Timebase

DerivativeBound = float | Callable[[float, float], float]


class FrequencyLeaf(ABC):
    """Measured data or a function of s: a leaf of a diagram that has no state-space model."""

    ninputs: int
    noutputs: int
    dt: Timebase
    unstable_poles: int = 0
    integrators: int | None = None
    """None leaves their number to be read from the slope at low frequency."""
    derivative_bound: DerivativeBound | None = None
    derivative: FrequencyLeaf | None = None
    """The derivative by s or z, where the user gave it."""

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """Return the response at complex `points` (s or z), of shape (points, outputs, inputs)."""

    @cached_property
    def surveys(self) -> dict[float, tuple[Array, ...]]:
        """For each sampling period, the frequencies that resolve the response, and its values."""
        return {}

    def slope_bounds(self, low: Array, high: Array) -> Array:
        """Return `derivative_bound` on each interval; infinite where its formula breaks down."""
        bound, known = self.derivative_bound, self._known_bounds
        if not callable(bound):
            return np.full(len(low), bound, float)
        pairs = list(zip(low.tolist(), high.tolist(), strict=True))
        for pair in (pair for pair in pairs if pair not in known):
            try:
                with np.errstate(all="ignore"):
                    known[pair] = float(np.max(bound(*pair)))
            except ArithmeticError:
                known[pair] = np.inf
        return np.array([known[pair] for pair in pairs], float)

    @cached_property
    def _known_bounds(self) -> dict[tuple[float, float], float]:
        return {}


@stored("delay", "time")
class Delay(FrequencyLeaf):
    """``exp(-time * s)``."""

    ninputs = noutputs = 1
    dt = None  # in discrete time, a diagram turns it into a shift register
    integrators = 0

    def __init__(self, time: float) -> None:
        self.time = time

    def evaluate(self, points: Array) -> Array:
        return np.exp(-self.time * points)[:, None, None]


class Analytic(FrequencyLeaf):
    """A user's function of one complex point. It is called once for each point."""

    def __init__(
        self,
        fun: Callable[[complex], Any],
        first_point: complex,
        dt: Timebase,
        unstable_poles: int,
        integrators: int | None,
        derivative_bound: DerivativeBound | None,
    ) -> None:
        self._fun, self.dt = fun, dt
        self.unstable_poles, self.integrators = unstable_poles, integrators
        self.derivative_bound = derivative_bound
        self._values = {first_point: self._call(first_point)}
        self.noutputs, self.ninputs = self._values[first_point].shape

    def evaluate(self, points: Array) -> Array:
        shape = self.noutputs, self.ninputs
        values = np.empty((len(points), *shape), dtype=complex)
        for index, point in enumerate(points.tolist()):
            if point not in self._values:
                value = self._call(point)
                if value.shape != shape:
                    raise ValueError(
                        f"fun returned the shape {value.shape} at {point:.6g}, and {shape} "
                        "before; it must return the same shape at every point"
                    )
                self._values[point] = value
            values[index] = self._values[point]
        return values

    def _call(self, point: complex) -> Array:
        check_time()
        try:
            with np.errstate(all="ignore"):  # the survey finds out where a formula overflows
                returned = self._fun(np.complex128(point))
        except Exception as error:
            error.add_note(f"raised by the function given to cn.analytic, at the point {point:.6g}")
            raise
        value = np.asarray(returned.toarray() if hasattr(returned, "toarray") else returned)
        if value.dtype.kind not in "biufc":
            raise TypeError(
                f"fun must return a number or a matrix of numbers, not {type(returned).__name__}"
            )
        if value.ndim > 2 or value.size == 0 or (value.ndim == 1 and value.size > 1):
            raise ValueError(
                f"fun must return a number or a matrix of shape (outputs, inputs), not an array "
                f"of shape {value.shape}; reshape it"
            )
        return np.array(np.atleast_2d(value), dtype=complex)


def _save_analytic(leaf: Analytic) -> dict[str, Any]:
    """The values computed so far go along: they may have been costly, or be all that is left."""
    bound = leaf.derivative_bound
    return {
        "fun": _portable(leaf._fun),
        "dt": leaf.dt,
        "unstable_poles": leaf.unstable_poles,
        "integrators": leaf.integrators,
        "derivative_bound": (_portable(bound) or "lost") if callable(bound) else bound,
        "values": leaf._values,
        "derivative": leaf.derivative,
    }


def _restore_analytic(state: dict[str, Any]) -> Analytic:
    leaf, bound = Analytic.__new__(Analytic), state["derivative_bound"]
    leaf._fun, leaf.dt, leaf._values = state["fun"] or _lost, state["dt"], dict(state["values"])
    leaf.unstable_poles, leaf.integrators = state["unstable_poles"], state["integrators"]
    leaf.derivative_bound = _lost if isinstance(bound, str) else bound
    leaf.derivative = state.get("derivative")
    leaf.noutputs, leaf.ninputs = next(iter(leaf._values.values())).shape
    return leaf


store_as(Analytic, "analytic", _save_analytic, _restore_analytic)


def _portable(function: Callable[..., Any]) -> Any:
    """Return a wrapper that pickles even for a lambda, or else None."""
    if function is _lost:
        return None
    import joblib  # here, to keep importing the package quick

    wrapped = joblib.wrap_non_picklable_objects(function, keep_wrapper=False)
    try:
        pickle.dumps(wrapped)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RuntimeError):
        return None
    return wrapped


def _lost(*_: Any) -> Any:
    raise TypeError(
        "the function given to cn.analytic holds an object that cannot be pickled, so this copy "
        "of the plant has only the values computed before. Use n_jobs=1, or create that object "
        "inside the function."
    )
