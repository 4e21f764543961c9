"""Uncertain values: parameters and dynamics of which only a range is known.

They are blocks with nothing free, so all arithmetic on tunables applies. What would need their
value, such as `value` or a design problem, refuses them; see `Tunable._require_certain`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ..._storage import stored
from ..._typing import Timebase
from ...systems._convert import as_count, as_name, as_real_array
from .._block import block_fields
from .._param import Param, StaticBlock
from .._tunable import Replacements, Tunable
from ..parameters._owner import distinct_blocks
from ..parameters._parameter import Parameter

MAX_DYNAMICS = 100
"""The most channels that the uncertain dynamics in one system may have."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Uncertain(StaticBlock):
    """A block whose one parameter holds the nominal value and the range."""

    _is_uncertain = True

    def _replaced(self, blocks: Replacements) -> Any:
        other = blocks.get(self._key, self)
        # A tunable of another problem that happens to have this name is not this value.
        is_namesake = getattr(other, "_key", None) == self._key and not other._is_uncertain
        return self if is_namesake else other


@stored("uncertain real")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UncertainReal(Uncertain, Param):
    def _summary(self) -> str:
        return "uncertain parameter"

    def _describe_set(self) -> str:
        return "{:.5g}, uncertain from {:.5g} to {:.5g}".format(*span_of(self))


@stored("uncertain dynamics")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UncertainDynamics(Uncertain):
    _sample_order: int | None = field(default=None, compare=False)
    """The number of states of its random samples, if the user has chosen one."""

    def _summary(self) -> str:
        return "uncertain dynamics"

    def _describe_set(self) -> str:
        size = f"{self.noutputs}x{self.ninputs}"
        return f"any stable {size} system with a gain of at most {span_of(self)[2]:.5g}"


def sample_order(block: Uncertain) -> int:
    """Return how many states a random sample of some dynamics has."""
    order = cast(UncertainDynamics, block)._sample_order
    return min(block._shape) if order is None else order


def with_sample_order(block: Uncertain, order: int) -> Uncertain:
    return replace(cast(UncertainDynamics, block), _sample_order=order)


def span_of(block: Uncertain) -> tuple[float, float, float]:
    """Return the nominal, lowest and highest value; for dynamics, 0 and the bound either way."""
    parameter = block._parameters[block.name]
    return parameter.value.item(0), parameter.lower.item(0), parameter.upper.item(0)


def uncertainties_of(*systems: Tunable) -> dict[str, Uncertain]:
    """Return the uncertain values inside some systems, by name."""
    owners = distinct_blocks(b for system in systems for b in system._blocks if b._is_uncertain)
    return {owner.name: cast(Uncertain, owner) for owner in owners}


def uncertain(
    name: str, nominal: float, lower: Any = None, upper: Any = None, *, percent: Any = None
) -> Tunable:
    """Create a real parameter of which only a range is known.

    It stands wherever a `param` may, but is never tuned: `hinfstruct`, `stabilize` and `tune`
    design for its worst value, which `worst_case_gain` and `robust_stability` also find.

    Parameters
    ----------
    name : str
        Its name in results. However often it is used, it has one value.
    nominal : float
        The value that is expected.
    lower, upper : float
        The range, which need not be centred on the nominal value.
    percent : float or (float, float)
        In place of `lower` and `upper`: how far the value may lie either way from the nominal
        one, or below and above it, as in ``(-10, 30)``.

    Returns
    -------
    Tunable
        Whatever is built from it has `nominal`, `at` and `sample`.

    Examples
    --------
    >>> m = cn.uncertain("m", 2, percent=50)
    >>> G = 1 / (m * ct.tf("s") + 1)
    >>> G.nominal.A, G.at(m=1).A
    (array([[-0.5]]), array([[-1.]]))
    """
    name = as_name(name)
    middle = _as_finite(nominal, f"the nominal value of {name}")
    if percent is None and (lower is None or upper is None):
        raise TypeError(
            f'give the range of {name}, as in cn.uncertain("{name}", 3, 2, 5) or '
            f'cn.uncertain("{name}", 3, percent=40)'
        )
    if percent is None:
        low = _as_finite(lower, f"the lower end of {name}")
        high = _as_finite(upper, f"the upper end of {name}")
    elif lower is not None or upper is not None:
        raise TypeError(f"give the range of {name} by lower and upper, or by percent, not both")
    elif middle == 0:
        raise ValueError(f"{name} is nominally 0, so percent gives it no range; give lower, upper")
    else:
        low, high = (middle + abs(middle) * share / 100 for share in _percentages(percent, name))
    if not low < high:
        raise ValueError(
            f"the range of {name}, {low:g} to {high:g}, is empty or a single point. Give the lower "
            "end first, or use a plain number."
        )
    if not low <= middle <= high:
        raise ValueError(
            f"the nominal value of {name}, {middle:g}, is outside its range, {low:g} to {high:g}. "
            "The arguments are (name, nominal, lower, upper)."
        )
    return UncertainReal(
        _parameters={name: _fixed_parameter(middle, low, high)},
        **block_fields(name, (1, 1), name, None, None, None),
    )


def uncertain_dynamics(
    name: str,
    noutputs: int = 1,
    ninputs: int = 1,
    bound: float = 1,
    *,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create a stable linear system of which only a bound on the gain is known.

    It stands for dynamics that the model leaves out. Multiply it by a weight to say how large
    they may be at each frequency. Its nominal value is zero.

    Parameters
    ----------
    name : str
        Its name in results. However often it is used, it is one system.
    noutputs, ninputs : int, default 1
        At most 100.
    bound : float, default 1
        Its H-infinity norm is at most this.
    inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable
        Whatever is built from it has `nominal`, `at` and `sample`.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> G = 1 / (s + 1) * (1 + (s + 0.2) / (0.5 * s + 1) * cn.uncertain_dynamics("D"))
    >>> round(float(G.at(D=-1).dcgain()), 3)
    0.8
    """
    name = as_name(name)
    shape = as_count(noutputs, "noutputs", 1), as_count(ninputs, "ninputs", 1)
    if max(shape) > MAX_DYNAMICS:
        raise ValueError(
            f"{name} is {shape[0]}x{shape[1]}; the limit for uncertain dynamics is {MAX_DYNAMICS} "
            "inputs and outputs. Put them where the loop has few signals, as at its controls."
        )
    if hasattr(bound, "dt"):
        raise TypeError(f"the bound of {name} must be a number; multiply {name} by the weight")
    if (size := _as_finite(bound, f"the bound of {name}")) <= 0:
        raise ValueError(f"the bound of {name} must be a positive gain, not {size:g}")
    return UncertainDynamics(
        _parameters={name: _fixed_parameter(np.zeros(shape), -size, size)},
        **block_fields(name, shape, name, inputs, outputs, dt),
    )


def _fixed_parameter(nominal: Any, low: float, high: float) -> Parameter:
    parameter = Parameter.create(nominal, domain=(low, high))
    return replace(parameter, fixed=np.ones_like(parameter.fixed))


def _as_finite(value: Any, name: str) -> float:
    if isinstance(value, Tunable):
        raise TypeError(f"{name} must be a number, not a tunable or uncertain value")
    array = as_real_array(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be one number; build a matrix from several uncertain values")
    return float(array.item())


def _percentages(percent: Any, name: str) -> tuple[float, float]:
    shares = as_real_array(percent, f"the percent of {name}").ravel().tolist()
    if len(shares) == 1 and shares[0] > 0:
        return -shares[0], shares[0]
    if len(shares) == 2 and shares[0] <= 0 <= shares[1]:
        return shares[0], shares[1]
    raise ValueError(
        f"the percent of {name} must be a positive number, or a pair such as (-10, 30), "
        f"not {percent!r}"
    )
