"""The filters of loop shaping: notch, lead, low-pass and resonant.

Each is a ratio of polynomials in ``p = s / omega``. In discrete time the bilinear rule is
prewarped at `omega`, so the filter does at that frequency exactly what the continuous one does.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from .._storage import stored
from .._typing import Array, Timebase
from ..diagram._block import DEFAULT_GAIN, Band, Block, block_fields
from ..diagram._interface import parameters_of, with_parameters
from ..diagram._tunable import Tunable
from ..diagram.parameters._batches import companion_form, discretized
from ..diagram.parameters._owner import Values
from ..diagram.parameters._parameter import Parameter
from ..diagram.parameters._point import Point
from ..systems._convert import as_count, as_limit, as_timebase
from ._random import random_frequencies, random_gain

_POSITIVE = (1e-9, np.inf)
_BELOW_NYQUIST = 0.98  # prewarping sends the Nyquist frequency itself to infinity
_MAX_ORDER = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Filter(Block):
    """A SISO block with a frequency `omega` and, if it has that parameter, a `gain`."""

    @property
    def order(self) -> int:
        return 2

    @abstractmethod
    def _polynomials(self, values: Values) -> tuple[list[Any], list[Any]]:
        """Return the coefficients of the numerator and the denominator, in falling powers of p."""

    @abstractmethod
    def _random(self, rng: np.random.Generator, omega: float) -> dict[str, float]:
        """Return random values for a loop that crosses over at `omega`; not the gain."""

    def _packed(self, point: Point) -> Array:
        values, ones = self._values(point), point.zeros() + 1
        numerator, denominator = (
            np.stack([ones * term for term in own], axis=1) for own in self._polynomials(values)
        )
        theta = companion_form(numerator * (ones * values.get("gain", 1))[:, None], denominator)
        omega = values["omega"][:, None, None]
        if point.period:
            return discretized(theta, self.order, 0.5, 2 * np.tan(omega * point.period / 2))
        return np.concatenate([theta[:, :1], omega * theta[:, 1:]], axis=1)

    def _in_timebase(self, dt: Timebase) -> Self:
        omega = self._parameters["omega"]
        if not dt or self.dt == 0 or omega.upper <= (limit := _BELOW_NYQUIST * np.pi / dt):
            return self
        if (omega.lower if omega.is_blank else omega.value) > limit:
            raise ValueError(
                f"the frequency of {self.name}, {max(omega.lower, omega.value):.4g} rad/s, is not "
                f"below the Nyquist frequency of {np.pi / dt:.4g} rad/s. Lower it, or lower dt."
            )
        limited = omega.with_bounds((omega.lower, limit), "omega")
        return replace(self, _parameters={**self._parameters, "omega": limited})

    def _draw(self, rng: np.random.Generator, gain: Array, band: Band, dt: Timebase) -> Values:
        crossover = random_frequencies(rng, (np.sqrt(band[0] * band[1]),) * 2, 1, dt).item()
        values = {name: own.value for name, own in self._parameters.items()}
        values |= {k: np.asarray(v) for k, v in self._random(rng, crossover).items() if k in values}
        if "gain" in values:
            numerator, denominator = self._polynomials(values)
            p = (0.1 + 1j) * crossover / values["omega"]  # off the axis, where zeros and poles lie
            size = abs(np.polyval(numerator, p) / np.polyval(denominator, p))
            values["gain"] = random_gain(rng, gain[0, 0] / size)
        return values

    def _near_own(self, rng: np.random.Generator, spread: float) -> float:
        return float(self._parameters["omega"].value) * spread ** rng.uniform(-1, 1)

    def _summary(self) -> str:
        return f"tunable {type(self).__name__.lower()} filter"


@stored("notch")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Notch(Filter):
    def _polynomials(self, values: Values) -> tuple[list[Any], list[Any]]:
        return [1, 2 * values["width"] * values["depth"], 1], [1, 2 * values["width"], 1]

    def _random(self, rng: np.random.Generator, omega: float) -> dict[str, float]:
        depth, width = 10 ** rng.uniform(-2, -0.5), 10 ** rng.uniform(-1, 0)
        return {"omega": self._near_own(rng, 1.1), "depth": depth, "width": width}


@stored("lead")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Lead(Filter):
    @property
    def order(self) -> int:
        return 1

    def _polynomials(self, values: Values) -> tuple[list[Any], list[Any]]:
        root = np.sqrt(values["ratio"])
        return [root, 1], [1 / root, 1]

    def _random(self, rng: np.random.Generator, omega: float) -> dict[str, float]:
        return {"omega": omega * 2 ** rng.uniform(-1, 1), "ratio": 10 ** rng.uniform(0.3, 1.7)}


@stored("lowpass")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Lowpass(Filter):
    _order: int

    @property
    def order(self) -> int:
        return self._order

    def _polynomials(self, values: Values) -> tuple[list[Any], list[Any]]:
        if "damping" in values:
            return [1], [1, 2 * values["damping"], 1]
        angles = np.pi * (np.arange(self._order) + 0.5) / self._order
        return [1], list(np.poly(1j * np.exp(1j * angles)).real)  # Butterworth's poles

    def _random(self, rng: np.random.Generator, omega: float) -> dict[str, float]:
        return {"omega": omega * 10 ** rng.uniform(0.5, 1.5), "damping": rng.uniform(0.5, 1)}


@stored("resonant")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Resonant(Filter):
    def _polynomials(self, values: Values) -> tuple[list[Any], list[Any]]:
        phase, omega = values["phase"] * (np.pi / 180), values["omega"]
        return [np.cos(phase) / omega, -np.sin(phase) / omega], [1, 2 * values["damping"], 1]

    def _random(self, rng: np.random.Generator, omega: float) -> dict[str, float]:
        return {"phase": rng.uniform(-90, 90), "damping": 10 ** rng.uniform(-3, -1)}


def _bounded(value: float, bounds: Band, domain: Band) -> Parameter:
    """Return a parameter with default `bounds`, which a user may widen as far as its `domain`."""
    return Parameter.create(value, domain=domain).with_bounds(bounds, "")


AnyFilter = TypeVar("AnyFilter", bound=Filter)


def _filter(
    kind: type[AnyFilter], omega: Any, own: dict[str, Parameter], names: tuple, **fields: Any
) -> AnyFilter:
    """Check a factory's arguments. `names` are its name, inputs, outputs and dt."""
    frequency = replace(Parameter.create(1.0, domain=_POSITIVE), is_blank=True)
    if omega is not None:
        frequency = frequency.with_value(as_limit(omega, "omega, in rad/s,"), "omega")
    fields |= block_fields(kind.__name__.lower(), (1, 1), *names)
    block = kind(_parameters={"omega": frequency, **own}, **fields)
    return block._in_timebase(as_timebase(names[-1]))


def with_gain(block: Any) -> Tunable:
    """Return a filter with a tunable gain, so that it can be a whole controller."""
    return with_parameters(block, {"gain": Parameter.create(1.0), **parameters_of(block)})


def tunable_notch(
    omega: float | None = None,
    *,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create the notch ``(s**2 + 2 depth width w s + w**2) / (s**2 + 2 width w s + w**2)``.

    Its gain is `depth` at ``w = omega``, and 1 far from there. The bounds keep it a notch:
    `depth` from 0 to 1, and `width`, the damping of its poles, from 0.01 to 1.

    Parameters
    ----------
    omega : float, optional
        The frequency to start from, in rad/s. By default a tuner starts it on the plant's
        strongest resonance that no other notch covers.
    name, inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> notch = cn.tunable_notch(50).with_values(depth=0.2)
    >>> print(f"{abs(notch.value(50j)):.3f}")
    0.200
    """
    own = {
        "depth": Parameter.create(0.1, domain=(0, 1)),
        "width": _bounded(0.5, (0.01, 1), _POSITIVE),
    }
    return _filter(Notch, omega, own, (name, inputs, outputs, dt))


def tunable_lead(
    omega: float | None = None,
    *,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create the lead ``gain (1 + s / z) / (1 + s / p)``.

    Its phase is largest at ``omega = sqrt(z p)``. ``ratio = p / z`` is bounded from 1 to 1,000;
    bounds below 1 make a lag. In series with another tunable gain, fix ``gain=1``.

    Parameters
    ----------
    omega : float, optional
        The frequency to start from, in rad/s. By default a tuner starts it at the crossover.
    name, inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> lead = cn.tunable_lead(10).with_values(ratio=3)
    >>> print(f"{np.angle(lead.value(10j), deg=True):.1f}")
    30.0
    """
    own = {"gain": Parameter.create(1.0), "ratio": _bounded(9.0, (1, 1000), _POSITIVE)}
    return _filter(Lead, omega, own, (name, inputs, outputs, dt))


def tunable_lowpass(
    omega: float | None = None,
    order: int = 2,
    *,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create a low-pass filter with the corner frequency `omega`, and a gain of 1 below it.

    Parameters
    ----------
    omega : float, optional
        The frequency to start from, in rad/s. By default a tuner starts it above the crossover.
    order : int
        From 1 to 8. Order 2 is ``w**2 / (s**2 + 2 damping w s + w**2)``, with `damping` bounded
        from 0.5 to 1. The others are Butterworth filters.
    name, inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> cn.tunable_lowpass(100).parameters
    {'omega': 100.0, 'damping': 0.7}
    """
    if (order := as_count(order, "order", 1)) > _MAX_ORDER:
        raise ValueError(f"order must be at most {_MAX_ORDER}, not {order}; put filters in series")
    own = {"damping": _bounded(0.7, (0.5, 1), _POSITIVE)} if order == 2 else {}
    return _filter(Lowpass, omega, own, (name, inputs, outputs, dt), _order=order)


def tunable_resonant(
    omega: float,
    *,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create ``gain (s cos(phase) - w sin(phase)) / (s**2 + 2 damping w s + w**2)``.

    Added to a controller, it rejects a sine of the frequency ``w = omega``. `phase` is a lead at
    that frequency, from -90 to 90 degrees. `damping` is bounded from 0 to 0.1; fix it at 0 to
    reject the sine exactly.

    Parameters
    ----------
    omega : float
        In rad/s. It stays there, unless `with_bounds` gives it room.
    name, inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> cn.tunable_resonant(314).with_fixed(damping=0).nfree
    2
    """
    if omega is None:
        raise TypeError("omega must be the frequency of the sine to reject, in rad/s")
    return resonant(omega, (name, inputs, outputs, dt)).with_bounds(omega=(omega, omega))


def resonant(omega: float | None, names: tuple) -> Resonant:
    """Return a resonant filter whose frequency is tuned too."""
    own = {
        "gain": Parameter.create(DEFAULT_GAIN),
        "phase": _bounded(0.0, (-90, 90), (-360, 360)),
        "damping": _bounded(0.01, (0, 0.1), (0, np.inf)),
    }
    return _filter(Resonant, omega, own, names)
