"""Frequency response data whose every point has an error radius."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from ..._storage import store_as
from ..._typing import Array
from ._points import in_order
from ._scatter import estimated_error, leakage, scatter

_MISSED = 0.05  # the share of the points whose truth lies outside their radius
_STEP = 1e-6  # of the finite differences that carry a radius through arithmetic
_OPERATORS = ("add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "rtruediv", "pow", "neg")


class Measurement(ct.FrequencyResponseData):
    """A `control.FrequencyResponseData` with the attribute `error`; `frd` makes one."""

    def __init__(self, response: Array, omega: Array, stated: Array, **keywords: Any) -> None:
        """`stated` is shaped like `response`, and NaN where the radius is to be estimated."""
        super().__init__(response, omega, **keywords)
        self.sysname = (
            keywords.get("sysname") or self.name
        )  # python-control's plots fail without it
        finite = np.isfinite(self.frdata).all(axis=(0, 1))
        self._estimate = np.full(self.frdata.shape, np.nan)
        self._estimate[..., finite] = _radii(self.omega[finite], self.frdata[..., finite])
        self._error = np.where(np.isnan(stated), self._estimate, stated)

    @property
    def error(self) -> Array:
        """The radius around each value that holds the truth at about 95% of the points."""
        return self._error

    @error.setter
    def error(self, radius: Any) -> None:
        self._error = _per_point(radius, self.frdata.shape, "error", np.inf)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(part := super().__getitem__(key), ct.FrequencyResponseData):
            return part
        radii = copy.copy(self)
        radii.frdata = stated_error(self)
        stated = ct.FrequencyResponseData.__getitem__(radii, key).frdata.real
        return _like(part, stated, self.dt)

    def __copy__(self) -> Measurement:
        twin = Measurement.__new__(Measurement)
        twin.__dict__ = dict(vars(self))
        return twin


def stated_error(data: ct.FrequencyResponseData) -> Array:
    """Return the radii that were given, and NaN for the others, shaped like `frdata`."""
    if not isinstance(data, Measurement):
        return np.full(data.frdata.shape, np.nan)
    if data.error.shape != data.frdata.shape:
        raise ValueError(
            f"frdata has the shape {data.frdata.shape}, and error {data.error.shape}; to keep "
            "some points, write cn.frd(G.frdata[..., k], G.omega[k], error=G.error[..., k])"
        )
    return np.where(data.error == data._estimate, np.nan, data.error)


def frd(
    response: Any,
    omega: Any = None,
    dt: Any = None,
    *,
    coherence: Any = None,
    averages: Any = None,
    error: Any = None,
    **names: Any,
) -> Measurement:
    """Return measured frequency response data, with an error radius at every point.

    The result is a `control.FrequencyResponseData` with rising frequencies, whose attribute `error`
    is shaped like `frdata` and holds the truth at about 95% of the points. Without `coherence` or
    `error`, the radii come from the scatter of the points. Repeats of a frequency are averaged.
    Indexing and arithmetic carry the radii along, to first order, and keep `dt`.

    Parameters
    ----------
    response : array or system
        Complex values, of shape (frequencies,) or (outputs, inputs, frequencies); or whatever else
        `control.frd` takes.
    omega : array
        Frequencies in rad/s.
    dt : float, optional
        The sampling period, for a design in discrete time.
    coherence : array, optional
        Squared coherence, from 0 to 1, as `scipy.signal.coherence` gives it: for each frequency,
        each output and frequency, or each value.
    averages : float, optional
        How many independent segments the coherence was averaged over. By default, the number that
        suits the scatter of the points.
    error : float or array, optional
        The radii themselves, in the units of the response and in any shape of `coherence`. 0 marks
        a point as exact, and ``inf`` as worthless.
    **names
        `inputs`, `outputs`, `name` and the other keywords of `control.frd`.

    Examples
    --------
    >>> omega = np.geomspace(0.1, 10, 50)
    >>> G = cn.frd(1 / (1j * omega + 1), omega, coherence=0.99, averages=30)
    >>> round(float(G.error[0, 0, 0]), 3)
    0.033
    """
    if error is not None and coherence is not None:
        raise ValueError("give either error or coherence; the radii follow from the coherence")
    if averages is not None and coherence is None:
        raise ValueError("averages tells how far coherence can be trusted; give that too")
    if dt is not None:
        names["dt"] = dt
    is_data = isinstance(response, ct.FrequencyResponseData)
    if (omega is None) != is_data:
        raise TypeError("write cn.frd(response, omega), or cn.frd(data) for an FRD that you have")
    if is_data:
        own = {"dt": response.dt, "inputs": response.input_labels}
        names = own | {"outputs": response.output_labels} | names
        values, omega = response.frdata, response.omega
    elif isinstance(response, ct.LTI):  # python-control sorts the frequencies, and not the radii
        names = {"inputs": response.input_labels, "outputs": response.output_labels} | names
        names["dt"] = ct.common_timebase(response.dt, dt)
        points = 1j * np.asarray(omega, float)
        values = response(np.exp(points * response.dt) if response.dt else points, squeeze=False)
    else:
        values = response
    plain = ct.FrequencyResponseData(values, omega)
    values, omega = plain.frdata, plain.omega
    if not np.isfinite(omega).all():
        raise ValueError("omega has NaN or infinite frequencies; remove those points")
    if coherence is not None:
        stated = _from_coherence(omega, values, coherence, averages)
        stated = np.hypot(stated, _radii(omega, np.nan_to_num(values), leakage))  # it tells no bias
    elif error is not None:
        stated = _per_point(error, values.shape, "error", np.inf)
    else:
        stated = stated_error(response if is_data else plain)
    omega, values, stated = in_order(omega, np.moveaxis(values, -1, 0), np.moveaxis(stated, -1, 0))
    return Measurement(np.moveaxis(values, 0, -1), omega, np.moveaxis(stated, 0, -1), **names)


def _radii(omega: Array, response: Array, estimate: Any = estimated_error) -> Array:
    """Return the estimated radii, for frequencies of any sign and order."""
    distinct, first, where = np.unique(abs(omega), return_index=True, return_inverse=True)
    values = np.where(omega < 0, response.conj(), response)[..., first]
    return np.moveaxis(estimate(distinct, np.moveaxis(values, -1, 0)), 0, -1)[..., where]


def _per_point(given: Any, shape: tuple[int, ...], name: str, most: float) -> Array:
    array = np.asarray(given)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if array.shape not in ((), shape[2:], shape[::2], shape):
        raise ValueError(
            f"{name} has the shape {array.shape}; give one number, or the shape {shape[2:]} of the "
            f"frequencies, {shape[::2]} for each output, or {shape} of the response"
        )
    if (wrong := ~((array >= 0) & (array <= most * (1 + 1e-6)))).any():
        raise ValueError(f"{name} must lie from 0 to {most:g}, but holds {array[wrong][0]:g}")
    return np.broadcast_to(array[:, None] if array.ndim == 2 else array, shape).clip(0.0, most)


def _from_coherence(omega: Array, response: Array, coherence: Any, averages: Any) -> Array:
    """Return the confidence circles of a least-squares estimate, from the F distribution."""
    sizes = abs(response)
    if np.ndim(coherence) == 2:  # each output's noise spreads over all of its inputs
        sizes = np.linalg.norm(response, axis=1, keepdims=True) / np.sqrt(response.shape[1])
    if np.asarray(coherence).dtype.kind == "f":  # 0 / 0, where there was no signal
        coherence = np.where(np.isnan(coherence), 0, coherence)
    squared = _per_point(coherence, response.shape, "coherence", 1.0)
    with np.errstate(all="ignore"):
        noise = np.nan_to_num(sizes * np.sqrt(1 / squared - 1), nan=np.inf, posinf=np.inf)
    if averages is None:
        if not (told := (noise > 0) & (noise < np.inf)).any():
            return np.where(noise, noise, np.nan)
        shares = _radii(omega, np.nan_to_num(response), scatter)[told] / noise[told]
        averages = 1 - np.log(_MISSED) / np.log1p(np.clip(np.median(shares) ** 2, 3e-3, 19))
    if not (np.ndim(averages) == 0 and np.isreal(averages) and 1 < averages < np.inf):
        raise ValueError(
            f"averages must be a number above 1, not {averages!r}; the coherence of a single "
            "segment is always 1, and says nothing"
        )
    return noise * np.sqrt(np.expm1(min(-np.log(_MISSED) / (averages - 1), 100)))


def _like(data: ct.FrequencyResponseData, stated: Array, dt: Any) -> Measurement:
    names = {"inputs": data.input_labels, "outputs": data.output_labels, "name": data.name}
    return Measurement(data.frdata, data.omega, stated, dt=dt, **names)


def carrying_radii(method: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap an operation. The radii of the operands' entries add up, each times its derivative."""

    @functools.wraps(method)
    def operation(self: ct.FrequencyResponseData, *others: Any, **keywords: Any) -> Any:
        given = [self, *others, *keywords.values()]
        plain = {id(x): ct.FrequencyResponseData(x) for x in given if isinstance(x, Measurement)}
        if not plain:
            return method(self, *others, **keywords)

        def apply() -> Any:
            first, *rest = (plain.get(id(x), x) for x in given)
            named = dict(zip(keywords, rest[len(others) :], strict=True))
            return method(first, *rest[: len(others)], **named)

        if not isinstance(result := apply(), ct.FrequencyResponseData):
            return NotImplemented  # a tunable must be handed the data with their radii
        # Continuous factors may multiply sampled data, as they do python-control's.
        periods = [x.dt for x in given if isinstance(x, ct.LTI) and x.dt]
        dt = functools.reduce(ct.common_timebase, periods) if periods else self.dt
        operands = {id(x): x for x in given if isinstance(x, Measurement)}
        if all(np.isnan(stated_error(x)).all() for x in operands.values()):
            return _like(result, np.full(result.frdata.shape, np.nan), dt)
        radii = np.zeros(result.frdata.shape)
        for key, operand in operands.items():
            if not np.array_equal(operand.omega, result.omega):
                raise ValueError(
                    "data with error radii can only be combined at the same frequencies"
                )
            for entry in np.ndindex(operand.frdata.shape[:2]):
                steps = _STEP * np.where(operand.frdata[entry], abs(operand.frdata[entry]), 1)
                plain[key].frdata = operand.frdata.copy()
                plain[key].frdata[entry] += steps
                slopes = abs(apply().frdata - result.frdata) / steps
                radii += slopes * np.where(slopes > 0, operand.error[entry], 0)
            plain[key].frdata = operand.frdata
        return _like(result, radii, dt)

    return operation


def _inherited(name: str) -> Callable[..., Any]:
    """Look the operator up when it is used, since `_patches` wraps it later."""
    return lambda *operands: getattr(ct.FrequencyResponseData, name)(*operands)


for _name in (f"__{operator}__" for operator in _OPERATORS):
    setattr(Measurement, _name, carrying_radii(_inherited(_name)))


def _save(data: Measurement) -> dict[str, Any]:
    names = {"inputs": data.input_labels, "outputs": data.output_labels, "name": data.name}
    points = {"response": data.frdata, "omega": data.omega, "stated": stated_error(data)}
    return points | names | {"dt": data.dt, "smooth": getattr(data, "_ifunc", None) is not None}


store_as(Measurement, "measurement", _save, lambda state: Measurement(**state))
