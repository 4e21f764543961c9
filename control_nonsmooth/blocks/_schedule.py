"""A gain that varies with the operating point, as a combination of basis functions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._storage import stored
from .._typing import Array
from ..diagram._diagram import renamed
from ..diagram._operand import Operand
from ..diagram._param import param
from ..diagram._tunable import Tunable
from ..diagram.nonlinear._elements import ScheduledGain
from ..diagram.nonlinear._sources import following
from ..systems._convert import as_name, as_real_array


@stored("schedule")
@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Operand):
    """What `schedule` returns. Calling it gives the gain at a point, at the present values."""

    name: str
    _value: Array
    _basis: Callable[..., Any]
    _coefficients: Array | None = None
    """``[K0, K1, ...]``, side by side. None until tuned, since only a point tells how many."""

    def at(self, *point: Any) -> Tunable:
        """Return the gain at an operating point, as a tunable for that point's loop."""
        terms, coefficients = self._terms(point)
        return param(self.name, coefficients) * terms

    def along(
        self, *signals: str, inputs: Any = None, outputs: Any = None, name: str | None = None
    ) -> Tunable:
        """Return the gain that follows the signals of these names, one for each variable.

        It is a part for diagrams, and finds the signals in the `interconnect` around it. In
        ``ki.along("h") / s`` the gain stands before the integrator, and in a product where it is
        written. `inputs`, `outputs` and `name` are as in `control.ss`.
        """
        if not signals or not all(isinstance(signal, str) and signal for signal in signals):
            raise TypeError(
                f'give along the names of signals, as in {self.name}.along("alpha", "mach"), not '
                f"{signals!r}. For the gain at a point, write {self.name}.at(point)."
            )
        try:
            inspect.signature(self._basis).bind(*signals)
        except TypeError as error:
            raise TypeError(
                f"the basis of {self.name} does not take the variables {list(signals)}: {error}. "
                "Name one signal for each."
            ) from None
        except ValueError:  # it is compiled, and tells no signature
            pass
        p, m = np.atleast_2d(self._value).shape
        gain = ScheduledGain.of(p, m + len(signals), name=self.name, schedule=self, signals=signals)
        return renamed(following(gain, signals), inputs, outputs, name)

    def __call__(self, *point: Any) -> float | Array:
        try:
            return self._gain(point)
        except (TypeError, ValueError):
            # Arrays are one point if the basis takes them for one, and else many.
            if not any(map(np.ndim, point)):
                raise
        points = np.broadcast(*point)
        return np.reshape([self._gain(each) for each in points], points.shape + self._value.shape)

    def _gain(self, point: tuple[Any, ...]) -> float | Array:
        terms, coefficients = self._terms(point)
        gain = (coefficients @ terms).reshape(self._value.shape)
        return gain if gain.ndim else float(gain)

    def _terms(self, point: tuple[Any, ...]) -> tuple[Array, Array]:
        """Return the stack of basis functions times the identity, and the coefficients."""
        name = f"the basis of {self.name} at {', '.join(map(str, point))}"
        values = np.atleast_1d(as_real_array(self._basis(*point), name).squeeze())
        if values.ndim != 1 or not values.size:
            raise ValueError(
                f"{name} must be a list of numbers, not of shape {values.shape}; give one point "
                "at a time"
            )
        terms = np.kron(values[:, None], np.eye(np.atleast_1d(self._value).shape[-1]))
        coefficients = coefficients_of(self, len(values))
        if coefficients.shape[-1] != len(terms):
            raise ValueError(f"{name} has {len(values)} terms; it must have as many at every point")
        return terms, coefficients

    def _unwrapped(self) -> Tunable:
        raise TypeError(
            f"a schedule is a gain only at a point; write {self.name}.at(point), or "
            f'{self.name}.along("signal") for one that follows a signal'
        )

    def __repr__(self) -> str:
        if self._coefficients is None:
            return f'Schedule "{self.name}", which starts from {self._value.tolist()}'
        return f'Schedule "{self.name}", with the coefficients {self._coefficients.tolist()}'


def gain_function(given: Schedule) -> Callable[[Array], Array]:
    """Return the map from a point to the gain's matrix, for a simulation to call at every step.

    It is quick, and passes on a NaN of the basis, from which an integrator can step back.
    """
    shape = np.atleast_2d(given._value).shape
    stacks: dict[int, Array] = {}

    def gain(point: Array) -> Array:
        values = np.asarray(given._basis(*point), float).ravel()
        if len(values) not in stacks:
            if not np.isfinite(values).all():
                return np.full(shape, np.nan)
            coefficients = given._terms(tuple(point))[1]
            stacks[len(values)] = coefficients.reshape(shape[0], -1, shape[1]).swapaxes(1, 2)
        return stacks[len(values)].dot(values)

    return gain


def basis_of(given: Schedule) -> Callable[..., Any]:
    return given._basis


def coefficients_of(given: Schedule, count: int) -> Array:
    """Return the coefficients of a basis of `count` functions, side by side."""
    if given._coefficients is None:
        return np.kron(np.eye(1, count)[0], given._value)
    return given._coefficients


def tuned_schedule(given: Schedule, parameters: Mapping[str, Any]) -> Schedule:
    """Return a schedule with its coefficients from among tuned parameters."""
    if given.name not in parameters:
        raise ValueError(
            f"the schedule {given.name!r} is not part of this problem, whose parameters are "
            f"{list(parameters)}. Pass the objects that the problem was built from."
        )
    return replace(given, _coefficients=np.atleast_1d(parameters[given.name]))


def schedule(name: str, value: Any, basis: Callable[..., Any]) -> Schedule:
    """Create a gain that varies with the operating point: ``sum(c[i] * basis(point)[i])``.

    The coefficients ``c`` are the unknowns, and one parameter called `name`. Build a loop for each
    design point with ``.at(point)``, and tune the list of them. Only those points are judged.

    Parameters
    ----------
    name : str
    value : float or matrix
        Where the first coefficient starts; the others start at zero. With a basis that begins
        with 1, that is a constant gain. The coefficients of a matrix stand side by side.
    basis : callable
        Maps the scheduling variables, one or more, to a list of numbers.

    Returns
    -------
    Schedule
        ``.at(*point)`` is a tunable. ``result.tuned(schedule)(*point)`` is the tuned gain,
        also at arrays of points. ``.along(*signals)`` follows signals, in a nonlinear model.

    Examples
    --------
    >>> k = cn.schedule("k", 1.0, basis=lambda v: [1, v])
    >>> errors = [k.at(v) - (2 + 3 * v) for v in (1, 2, 4)]
    >>> round(cn.hinfstruct(errors).tuned(k)(10), 3)
    32.0
    """
    if not callable(basis):
        raise TypeError(f"basis must be a function, such as lambda v: [1, v], not {basis!r}")
    name = as_name(name)
    return Schedule(name, np.asarray(param(name, value).parameters[name]), basis)
