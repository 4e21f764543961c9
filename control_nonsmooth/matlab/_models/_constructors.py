"""Fixed models, and models with parameters among their entries."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
import scipy.signal

from ..._patches._names import labels_for, with_names
from ...diagram._conversion import SYSTEMS, as_stated, holds, is_nested
from ...diagram._diagram import as_diagram
from ...diagram._operand import Operand
from ...diagram._tunable import Tunable
from ...diagram.algebra import _constructors
from ...diagram.algebra._stated_delays import DelayedSystem, notes_on, split_delays
from ...diagram.uncertainty._forms import dynamic_bounds, real_spans
from ...systems._convert import as_choice, as_count, as_real_array, as_sampling_time
from ...systems._response import boundary_points
from ._generalized import (
    GeneralizedModel,
    ModelArray,
    apply,
    at_values,
    is_array,
    keep_modes,
    members,
    nominal_of,
)
from ._model import PROPERTY_OF, Model, split_properties

ATTRIBUTES = "InputDelay", "OutputDelay", "IODelay", "TimeUnit"
_FREQUENCY_UNITS = {
    **dict.fromkeys(["rad/s", "rad/timeunit"], 1.0),
    **{
        unit: 2 * np.pi * hz
        for unit, hz in {"hz": 1, "khz": 1e3, "mhz": 1e6, "rpm": 1 / 60}.items()
    },
}


def tf(*args: Any, **keywords: Any) -> Any:
    """Create a transfer function: ``tf(num, den[, Ts])``, ``tf("s")`` or ``tf("z", Ts)``.

    Coefficients may be parameters. ``tf(model)`` is a tunable model at its present values, and an
    uncertain one at its nominal value; a matrix of `ureal` stays uncertain.
    ``InputName``, ``OutputName``, ``Name``, ``Ts``, ``TimeUnit``, ``InputDelay``,
    ``OutputDelay`` and ``IODelay`` may follow, in pairs or as keywords.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, tf
    >>> a = realp("a", 10)
    >>> tf(tf(a, [1, a])).den
    [[array([ 1., 10.])]]
    """
    args, keywords = split_properties(args, keywords, ATTRIBUTES)
    if len(args) in (1, 2) and isinstance(args[0], str) and args[0] == "z":
        args = ([1, 0], [1], args[1] if len(args) == 2 else keywords.pop("dt", True))
    if len(args) == 1 and isinstance(args[0], str) and args[0] == "s" and keywords:
        args = ([1, 0], [1])  # python-control's s is one object, which takes no properties
    if len(args) == 1 and is_matrix(args[0]):
        args = (_constructors.ss([], [], [], args[0]),)
    return _construct(_constructors.tf, tuple(map(as_vector, args)), 2, keywords)


def as_vector(value: Any) -> Any:
    """Flatten MATLAB's row or column of numbers, as `load` gives it. Anything else stays."""
    is_flat = isinstance(value, np.ndarray) and value.ndim == 2 and min(value.shape) < 2
    return np.ravel(value) if is_flat and value.dtype != object else value


def ss(*args: Any, **keywords: Any) -> Any:
    """Create a state-space model: ``ss(A, B, C, D[, Ts])``, ``ss(D)`` or ``ss(sys)``.

    Entries may be parameters. ``ss(model)`` takes a model at its values, as `tf` does.
    ``ss([[a, b], [c, d]])`` is a block matrix. Properties may follow, as for `tf`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, ss
    >>> ss(ss(-realp("a", 10), 1, 1, 0)).A
    array([[-10.]])
    """
    args, keywords = split_properties(args, keywords, ATTRIBUTES)
    if len(args) == 1 and is_matrix(args[0]):
        args = ([], [], [], args[0])
    return _construct(_constructors.ss, args, 4, keywords)


def is_matrix(value: Any) -> bool:
    if is_nested(value):
        return all(map(is_matrix, value))
    return isinstance(value, int | float | np.number | np.ndarray)


def _construct(function: Any, args: tuple[Any, ...], count: int, keywords: dict[str, Any]) -> Any:
    attributes = {key: keywords.pop(key) for key in ATTRIBUTES if key in keywords}
    if len(args) == count + 1:
        args = (*args[:count], as_sampling_time(args[count]))

    if len(args) == 1 and isinstance(args[0], DelayedSystem):
        undelayed, delays = split_delays(args[0])
        attributes = notes_on(args[0]) | delays | attributes
        args = (undelayed,)
    if len(args) > 1 and holds(args, Operand) and "states" in keywords:
        attributes["StateName"] = keywords.pop("states")
    if len(args) == 1 and function is _constructors.ss and isinstance(args[0], GeneralizedModel):
        keywords = {"states": list(args[0].StateName)} | keywords if args[0].StateName else keywords
    if len(args) == 1 and _is_uncertain_gain(args[0]):
        return with_properties(genss(args[0]), keywords | attributes)
    # python-control takes one name for one signal only.
    vectors = {
        k: keywords.pop(k) for k in ("inputs", "outputs") if isinstance(keywords.get(k), str)
    }

    def build(*given: Any) -> Any:
        if len(given) == 1:  # a block matrix must not lose its uncertainty unseen, and is refused
            given = (at_values(nominal_of(given[0])),)
        system = function(*given, **keywords)
        sizes = {"inputs": system.ninputs, "outputs": system.noutputs}
        return with_names(system, {k: labels_for(name, sizes[k], k) for k, name in vectors.items()})

    return with_properties(apply(build, *args), attributes)


def with_properties(model: Any, properties: dict[str, Any]) -> Any:
    """Set properties, which may have the names of python-control's keywords."""
    for name, value in properties.items():
        setattr(model, PROPERTY_OF.get(name, name), value)
    return model


def _is_uncertain_gain(model: Any) -> bool:
    """Whether it is a matrix of uncertain reals, which `tf` and `ss` make an uncertain system."""
    if not isinstance(model, Model) or is_array(model):
        return False
    (system,) = members(model, "the model")
    if not real_spans(system) or dynamic_bounds(system):
        return False
    nominal = at_values(nominal_of(system))
    return isinstance(nominal, ct.StateSpace) and not nominal.nstates


def zpk(*args: Any, **keywords: Any) -> Any:
    """Create a transfer function: ``zpk(zeros, poles, gain[, Ts])``, or convert as `tf` does.

    Zeros, poles and the gain may be parameters. Properties may follow, as for `tf`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import zpk
    >>> (2 / (zpk("s") + 1)).den, zpk([], [-1], 2).den
    ([[array([1, 1])]], [[array([1, 1])]])
    """
    roots = {key: keywords.pop(key) for key in ("zeros", "poles", "gain") if key in keywords}
    args = (*args, *roots.values())
    if len(args) < 3 or any(isinstance(arg, str) for arg in args[:3]):
        return tf(*args, **keywords)
    args, keywords = split_properties(args, keywords, ATTRIBUTES)
    return _construct(_from_roots, args, 3, keywords)


def _from_roots(zeros: Any, poles: Any, gain: Any, *dt: Any, **keywords: Any) -> Any:
    if not holds(gain, Operand) and np.size(gain) > 1:
        rows = zip(zeros, poles, gain, strict=True)
        entries = [[_from_roots(*roots, *dt) for roots in zip(*row, strict=True)] for row in rows]
        return _constructors.tf(entries, **keywords)
    if not holds([zeros, poles, gain], Operand):
        return ct.zpk(np.ravel(zeros), np.ravel(poles), gain, *dt, **keywords)
    x = ct.tf([1, 0], [1], dt[0] if dt else keywords.pop("dt", 0))

    def polynomial(roots: Any) -> Any:
        roots = roots if is_nested(roots) or np.ndim(roots) else [roots]
        fixed = [root for root in roots if not isinstance(root, Operand)]
        product = ct.tf(as_real_array(np.atleast_1d(np.poly(fixed)), "the polynomial"), 1, x.dt)
        for root in roots:
            product = product * (x - root) if isinstance(root, Operand) else product
        return product

    return _constructors.tf(gain * polynomial(zeros) / polynomial(poles), **keywords)


def frd(*args: Any, **keywords: Any) -> Any:
    """Create frequency data: ``frd(response, frequencies[, Ts])`` or ``frd(model, frequencies)``.

    Properties may follow, as for `tf`. ``FrequencyUnit`` may be "Hz"; the result is in rad/s.

    Examples
    --------
    >>> from control_nonsmooth.matlab import frd
    >>> frd([1, 0.5], [1, 2], "FrequencyUnit", "Hz").omega.round(2)
    array([ 6.28, 12.57])
    """
    args, keywords = split_properties(args, keywords, (*ATTRIBUTES, "FrequencyUnit"))
    unit = as_choice(keywords.pop("FrequencyUnit", "rad/s"), _FREQUENCY_UNITS, "FrequencyUnit")
    if len(args) > 1:
        omega = np.ravel(as_real_array(args[1], "the frequencies", finite=False))
        response = args[0]
        if not holds(response, SYSTEMS):
            response = np.ravel(response) if np.size(response) == len(omega) else response
            if np.ndim(response) not in (1, 3) or np.shape(response)[-1] != len(omega):
                raise ValueError(
                    f"for {len(omega)} frequencies the response must be a vector of that length, "
                    f"or have the shape (outputs, inputs, {len(omega)}); not {np.shape(response)}"
                )
        args = (response, omega * _FREQUENCY_UNITS[unit], *args[2:])
    return _construct(sampled_response, args, 2, keywords)


def sampled_response(system: Any, *args: Any, **keywords: Any) -> ct.FrequencyResponseData:
    """Like `control.frd`, for a model with blocks or delays too."""
    system = at_values(system)
    if not isinstance(system, Tunable) or not args:
        return ct.frd(system, *args, **keywords)
    omega = np.sort(as_real_array(args[0], "the frequencies").ravel())
    response = as_diagram(system)(boundary_points(omega, float(system.dt or 0)), False)
    own = {"dt": system.dt or 0, "inputs": system.input_labels, "outputs": system.output_labels}
    return ct.frd(response, omega, sysname=system.name, **own | keywords)


def genss(model: Any) -> Any:
    """Return any system as a tunable model. A block matrix keeps its blocks, unlike in `ss`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import genss, realp
    >>> list(genss([[realp("a", 1)], [realp("b", 2)]]).Blocks)
    ['a', 'b']
    """
    kind = ModelArray if is_array(model) else GeneralizedModel
    return keep_modes(kind(members(model, "the model")), model)


def exp(x: Any) -> Any:
    """Return the delay ``exp(-T * s)``, or the exponential of numbers.

    Examples
    --------
    >>> from control_nonsmooth.matlab import exp, tf
    >>> s = tf("s")
    >>> (exp(-2 * s) / (s + 1)).OutputDelay
    2.0
    """
    x = as_stated(x)
    if not isinstance(x, Operand | ct.LTI):
        return np.exp(x)
    if isinstance(x, ct.TransferFunction) and x.issiso() and not x.dt:
        num, den = x.num_array[0, 0], x.den_array[0, 0]
        if len(den) == 1 and len(num) <= 2 and np.r_[0, num][-2] / den[0] <= 0:
            slope, offset = np.r_[0, num][-2:] / den[0]
            delay = ct.tf(np.exp(offset), 1, 0)
            delay.OutputDelay = abs(slope)
            return delay
    raise ValueError(
        "exp takes -T * s, for a number T of zero or more. In discrete time write z**-k; for "
        "another function of s use cn.analytic, and for an uncertain T, cn.delay."
    )


def makeweight(dcgain: float, crossover: Any, hfgain: float, Ts: Any = 0, N: int = 1) -> Any:
    """Create a weight whose gain goes from `dcgain` to `hfgain`, with N poles.

    `crossover` is the frequency at which the gain is 1, or ``[frequency, gain]``. The poles and
    zeros lie in a Butterworth pattern. With a sampling time it is mapped by Tustin's rule.

    Examples
    --------
    >>> from control_nonsmooth.matlab import makeweight
    >>> W = makeweight(100, 2, 0.5)
    >>> [round(float(abs(W(x))), 4) for x in (0, 2j, 1e9)]
    [100.0, 1.0, 0.5]
    """
    low, high = (
        as_real_array(gain, name).item() for gain, name in ((dcgain, "dcgain"), (hfgain, "hfgain"))
    )
    point = as_real_array(crossover, "crossover").ravel()
    order, dt = as_count(N, "N", 1), as_sampling_time(Ts) or 0
    if point.size not in (1, 2) or not 0 < point[0] * (dt or 1) < (np.pi if dt else np.inf):
        raise ValueError(
            "crossover must be a frequency, or [frequency, gain], above zero and in discrete time "
            f"below pi / Ts; not {crossover!r}"
        )
    omega, gain = np.r_[point, 1][:2]
    if not min(abs(low), abs(high)) < gain < max(abs(low), abs(high)):
        raise ValueError(
            f"the gain {gain:g} at the crossover must lie between dcgain={low:g} and "
            f"hfgain={high:g}; give another as [frequency, gain]. They are not in dB."
        )
    warped = 2 / dt * np.tan(omega * dt / 2) if dt else omega
    corner = warped * ((high**2 - gain**2) / (gain**2 - low**2)) ** (0.5 / order)
    pattern = scipy.signal.buttap(order)[1]
    den = np.poly(corner * pattern).real
    num = [low * den[-1]]
    if high:
        sign = np.sign(low * high) or 1
        zeros = corner * abs(low / high) ** (1 / order) * pattern * sign
        num = np.poly(zeros).real * high * sign ** (order + 1)
    weight = _constructors.ss([[ct.tf(num, den)]])
    if dt:
        weight = ct.sample_system(weight, float(dt), "tustin")
        weight.dt = dt
    return weight
