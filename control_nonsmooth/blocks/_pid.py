"""PID controllers, with one or two degrees of freedom.

In discrete time 1/s becomes ``dt * (weight + 1 / (z - 1))``: forward Euler for weight 0,
the trapezoidal rule for 1/2, and backward Euler for 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._storage import stored
from .._typing import Array, Timebase
from ..diagram._block import DEFAULT_GAIN, Band, Block, block_fields
from ..diagram._interface import started_from
from ..diagram._tunable import Tunable
from ..diagram.parameters._owner import Values
from ..diagram.parameters._parameter import Parameter, check_parameter_count
from ..diagram.parameters._point import Point
from ..systems._convert import as_choice, as_count
from ..systems._realization import Realization
from ..systems._response import solve_response
from ._canonical import probe_points
from ._random import random_frequencies, random_gain

KINDS = ("p", "pi", "pd", "pid")
_TIMES = (1e-9, np.inf)


@stored("pid")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PID(Block):
    _terms: ClassVar[dict[str, str]] = {"ki": "ki", "kd": "kd"}
    """The parameter that each of the two dynamic terms stands or falls with."""

    _integrator_weight: float = 0.0
    _filter_weight: float = 1.0  # backward Euler: the filter is stable for every tf > 0

    @cached_property
    def order(self) -> int:
        return sum(len(kept) for _, kept in self._states.values())

    @property
    def _general(self) -> bool:
        return list(self._parameters) == ["kp"] and self._is_all_free

    @cached_property
    def _states(self) -> dict[str, tuple[bool, Array]]:
        """For ki and kd: whether the states sit at the outputs, and the channels that have one.

        A state in a channel whose gains are fixed at zero, or on the wider side of the block,
        would be a pole that no feedback can move.
        """
        states = {}
        for name, own in self._terms.items():
            if (parameter := self._parameters.get(own)) is not None:
                live = np.atleast_2d(parameter.free | (parameter.value != 0))
                rows, columns = np.flatnonzero(live.any(axis=1)), np.flatnonzero(live.any(axis=0))
                states[name] = (True, rows) if len(rows) <= len(columns) else (False, columns)
        return states

    def _gain(self, values: Values, name: str) -> Array:
        """Return the batch of matrices that multiplies one of the three terms."""
        return values[name].reshape(-1, *self._shape)

    @cached_property
    def _layout(self) -> tuple[Array, Array, dict[str, tuple[Array, Array, Array]]]:
        """Where things go in the flattened ``[[D, C], [B, A]]``; worked out once, for speed.

        Holds its constant entries, the indices of D, and for ki and kd the indices of the term's
        poles, of its residues, and of the gains that those residues come from.
        """
        (p, m), order = self._shape, self.order
        places = np.arange((p + order) * (m + order)).reshape(p + order, m + order)
        fixed, gains = np.zeros(places.size), np.arange(p * m).reshape(p, m)
        terms, start = {}, 0
        for name, (at_outputs, kept) in self._states.items():
            rows, columns = start + np.arange(len(kept)) + [[p], [m]]
            start += len(kept)
            if at_outputs:
                fixed[places[kept, columns]] = 1
                residues, which = places[rows, :m], gains[kept]
            else:
                fixed[places[rows, kept]] = 1
                residues, which = places[:p, columns], gains[:, kept]
            if len(kept):
                terms[name] = places[rows, columns], residues.ravel(), which.ravel()
        return fixed, places[:p, :m].ravel(), terms

    def _packed(self, point: Point) -> Array:
        values, period, size = self._values(point), point.period, point.size
        fixed, directs, terms = self._layout
        theta = point.zeros(len(fixed)) + fixed
        direct = self._gain(values, "kp").reshape(size, -1)
        for name, (poles, residues, which) in terms.items():
            # Each term is a direct gain plus residue / (s - pole).
            gain = self._gain(values, name).reshape(size, -1)
            if name == "ki":
                theta[:, residues] = (period * gain if period else gain).take(which, 1)
                if period:
                    theta[:, poles] = 1
                    direct = direct + period * self._integrator_weight * gain
            else:
                rate = 1 / (values["tf"] + period * self._filter_weight)[:, None]
                gain, fall = gain * rate, -(period or 1.0) * rate
                theta[:, residues] = (fall * gain).take(which, 1)
                theta[:, poles] = 1 + fall if period else fall
                direct = direct + gain
        theta[:, directs] = direct
        return theta.reshape(size, self._shape[0] + self.order, -1)

    def _fit(self, system: Realization) -> Values | None:
        """Read the filter's time from the poles; the response is then linear in the gains."""
        period = system.period
        points = probe_points(system)
        integral = period / (points - 1) if period else 1 / points
        terms = {"kp": np.ones(len(points))}
        values: Values = {}
        if "ki" in self._states:
            terms["ki"] = integral + period * self._integrator_weight
        if "kd" in self._states:
            poles = np.linalg.eigvals(system.A).real
            rate = ((1 - poles) / period if period else -poles).max(initial=0)
            values["tf"] = self._parameters["tf"].value
            if rate > 1e-12 * np.linalg.norm(system.A) / (period or 1):
                values["tf"] = np.asarray(1 / rate - period * self._filter_weight)
            if not values["tf"] >= _TIMES[0]:
                return None
            terms["kd"] = 1 / (values["tf"] + period * self._filter_weight + integral)
        basis = np.column_stack(list(terms.values()))
        target = solve_response(system, points).reshape(len(points), -1)
        basis, target = (np.vstack([part.real, part.imag]) for part in (basis, target))
        norms = np.linalg.norm(basis, axis=0)
        gains = np.linalg.lstsq(basis / norms, target)[0]
        gains[abs(gains) < 1e-13 * abs(gains).max(axis=0)] = 0
        gains /= norms[:, None]
        if abs(basis @ gains - target).max() > 1e-8 * abs(target).max():
            return None
        return values | dict(zip(terms, gains, strict=True))

    def _draw(self, rng: np.random.Generator, gain: Array, band: Band, dt: Timebase) -> Values:
        slow, fast = random_frequencies(rng, band, 2, dt)
        kp = random_gain(rng, gain)
        tf = 1 / (fast * rng.uniform(1, 5))
        # Terms of one sign make the zeros stable, as in nearly every working PID.
        return {
            "kp": kp,
            "ki": kp * slow * 2 ** rng.uniform(-1, 0, kp.shape),
            "kd": kp / fast * 2 ** rng.uniform(-2, 0, kp.shape),
            "tf": np.asarray(tf + (dt or 0) * (1 - self._filter_weight)),
        }

    def _summary(self) -> str:
        return "tunable P" + "".join(name[1] for name in self._states).upper()


@stored("standard pid")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StandardPID(PID):
    _terms: ClassVar[dict[str, str]] = {"ki": "ti", "kd": "td"}

    def _gain(self, values: Values, name: str) -> Array:
        factor = 1 if name == "kp" else 1 / values["ti"] if name == "ki" else values["td"]
        return (values["kc"] * factor)[:, None, None]

    def _fit(self, system: Realization) -> Values | None:
        if (values := super()._fit(system)) is None:
            return None
        with np.errstate(all="ignore"):
            values = _in_standard_form(values)
        is_valid = 0 < values.get("ti", 1) < np.inf and 0 <= values.get("td", 0) < np.inf
        return values if is_valid else None

    def _draw(self, rng: np.random.Generator, gain: Array, band: Band, dt: Timebase) -> Values:
        return _in_standard_form(super()._draw(rng, gain, band, dt))

    def _summary(self) -> str:
        return super()._summary() + " in standard form"


def _in_standard_form(gains: Values) -> Values:
    values = {**gains, "kc": gains["kp"]}
    if "ki" in gains:
        values["ti"] = gains["kp"] / gains["ki"]
    if "kd" in gains:
        values["td"] = gains["kd"] / gains["kp"]
    return values


@stored("pid2")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PID2(PID):
    def _gain(self, values: Values, name: str) -> Array:
        gain = values[name]
        weight = 1 if name == "ki" else values["b" if name == "kp" else "c"]
        return np.stack([gain * weight, -gain], axis=1)[:, None]

    def _fit(self, system: Realization) -> Values | None:
        values = super()._fit(system)
        if values is None:
            return None
        for name, weight in (("kp", "b"), ("ki", None), ("kd", "c")):
            if name in values:
                on_reference, gain = values[name][0], -values[name][1]
                ratio = on_reference / gain if gain and weight else 1.0
                if not np.isclose(on_reference, ratio * gain, rtol=1e-8, atol=0):
                    return None
                values[name] = np.asarray(gain)
                if weight:
                    values[weight] = np.asarray(ratio)
        return values

    def _draw(self, rng: np.random.Generator, gain: Array, band: Band, dt: Timebase) -> Values:
        weights = {"b": rng.uniform(0.3, 1, ()), "c": rng.uniform(0, 1, ())}
        return super()._draw(rng, gain[:, 1:], band, dt) | weights

    def _summary(self) -> str:
        return super()._summary() + " with set-point weights"


def formula_weights(block: Tunable) -> dict[str, float]:
    """Return the weights that discretize a PID's "integrator" and its "filter"."""
    assert isinstance(block, PID)
    return {"integrator": block._integrator_weight, "filter": block._filter_weight}


def with_formulas(block: Tunable, **weights: float) -> PID:
    """Return a PID with some of its `formula_weights` changed."""
    assert isinstance(block, PID)
    weights = formula_weights(block) | weights
    return replace(
        block, _integrator_weight=weights["integrator"], _filter_weight=weights["filter"]
    )


def _pid_parameters(kind: str, shape: tuple[int, int]) -> dict[str, Parameter]:
    check_parameter_count(len(kind) * shape[0] * shape[1])
    unit = 1.0 if shape == (1, 1) else np.eye(*shape)
    parameters = {"kp": Parameter.create(DEFAULT_GAIN * unit)}
    if "i" in kind:
        parameters["ki"] = Parameter.create(0.1 * DEFAULT_GAIN * unit)
    if "d" in kind:
        parameters["kd"] = Parameter.create(0.1 * DEFAULT_GAIN * unit)
        parameters["tf"] = Parameter.create(0.1, domain=_TIMES)
    return parameters


def rectangular_pid(
    kind: str,
    shape: tuple[int, int],
    *,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> PID:
    kind = as_choice(kind, KINDS, "kind")
    return PID(
        _parameters=_pid_parameters(kind, shape),
        **block_fields(kind, shape, name, inputs, outputs, dt),
    )


def tunable_pid(
    kind: str = "pid",
    size: int = 1,
    *,
    form: str = "parallel",
    init: Any = None,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create the controller ``kp + ki / s + kd s / (1 + tf s)``.

    In discrete time it is ``kp + ki dt / (z - 1) + kd (z - 1) / ((tf + dt) z - tf)``.

    Parameters
    ----------
    kind : {"p", "pi", "pd", "pid"}
        The terms that it has.
    size : int
        ``kp``, ``ki`` and ``kd`` are full `size` x `size` matrices; ``tf`` is a positive scalar.
    form : {"parallel", "standard"}
        The standard form is ``kc (1 + 1 / (ti s) + td s / (1 + tf s))``, with ``ti > 0`` and
        ``td >= 0``, so that all its terms have one sign. It is SISO.
    init : LTI system or matrix, optional
        A controller of this form to start from.
    name, inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> C = cn.tunable_pid("pi", name="C").with_values(kp=1).with_fixed(ki=0.5)
    >>> C.parameters, C.nfree
    ({'kp': 1.0, 'ki': 0.5}, 1)
    """
    size = as_count(size, "size", 1)
    names = {"name": name, "inputs": inputs, "outputs": outputs, "dt": dt}
    if as_choice(form, ("parallel", "standard"), "form") == "parallel":
        return started_from(rectangular_pid(kind, (size, size), **names), init)
    if size != 1:
        raise ValueError('form="standard" is SISO; put one for each loop into cn.decentralized')
    kind = as_choice(kind, KINDS, "kind")
    parameters = {"kc": Parameter.create(DEFAULT_GAIN)}
    if "i" in kind:
        parameters["ti"] = Parameter.create(10.0, domain=_TIMES)
    if "d" in kind:
        parameters["td"] = Parameter.create(0.1, domain=(0, np.inf))
        parameters["tf"] = Parameter.create(0.1, domain=_TIMES)
    block = StandardPID(_parameters=parameters, **block_fields(kind, (1, 1), **names))
    return started_from(block, init)


def tunable_pid2(
    kind: str = "pid",
    *,
    init: Any = None,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create ``u = kp (b r - y) + ki / s (r - y) + kd s / (1 + tf s) (c r - y)``.

    The inputs are ``(r, y)``, so the minus sign of the feedback is inside the block.

    Parameters
    ----------
    kind : {"p", "pi", "pd", "pid"}
        The terms that it has.
    init, name, inputs, outputs, dt : optional
        As for `tunable_pid`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> list(cn.tunable_pid2("pi").parameters)
    ['kp', 'ki', 'b']
    """
    kind = as_choice(kind, KINDS, "kind")
    parameters = _pid_parameters(kind, (1, 1))
    parameters |= {weight: Parameter.create(1.0) for weight in ("bc" if "d" in kind else "b")}
    fields = block_fields(kind + "2", (1, 2), name, inputs, outputs, dt)
    return started_from(PID2(_parameters=parameters, **fields), init)
