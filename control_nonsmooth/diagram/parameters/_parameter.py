"""A named array of unknowns, with its bounds and fixed entries."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._storage import stored
from ..._typing import Array
from ...systems._convert import as_real_array

MAX_PARAMETERS = 2000
"""The solver keeps a dense metric in the free scalars and factors it at every step."""


def check_parameter_count(count: int) -> None:
    if count > MAX_PARAMETERS:
        raise ValueError(
            f"{count} tunable scalars are too many; the limit is {MAX_PARAMETERS}. Lower the "
            'order, or use a sparser structure such as "tridiagonal" or "decentralized".'
        )


@stored("parameter")
@dataclass(frozen=True, eq=False)
class Parameter:
    """Arrays of one shape, which is ``()`` for a scalar. They are never written to."""

    value: Array
    lower: Array
    upper: Array
    fixed: Array
    structural: Array
    """Entries that the form dictates, such as the leading 1 of a monic denominator."""
    domain: tuple[float, float]
    """Where the block is defined. A user's bounds can only narrow it."""
    is_blank: bool = False
    """Whether the value is a mere default, for a tuner to replace by one that suits the plant."""

    @classmethod
    def create(
        cls, value: Any, *, structural: Any = False, domain: tuple[float, float] = (-np.inf, np.inf)
    ) -> Parameter:
        value = np.array(value, dtype=float)
        lower, upper = (np.full(value.shape, limit) for limit in domain)
        structural = np.full(value.shape, structural, dtype=bool)
        return cls(value, lower, upper, structural, structural, domain)

    @property
    def free(self) -> Array:
        return ~self.fixed & (self.lower < self.upper)

    def plain_value(self) -> float | Array:
        """Return a float or a copy, for the user."""
        return self.value.copy() if self.value.ndim else float(self.value)

    def same_as(self, other: Parameter) -> bool:
        return all(
            np.array_equal(getattr(self, field), getattr(other, field))
            for field in ("value", "lower", "upper", "fixed", "structural")
        )

    def with_value(self, value: Any, name: str) -> Parameter:
        array = self.shaped(as_real_array(value, name), name)
        if np.size(value) > 1 and (array != self.value)[self.structural].any():
            raise ValueError(
                f"{name} changes entries that the block's form dictates; it must have the pattern "
                f"{np.where(self.structural, self.value, np.nan).tolist()}, where nan is tunable. "
                "Pass a system as init= to have it converted."
            )
        array = np.where(self.structural, self.value, array)
        if ((array < self.lower) | (array > self.upper))[~self.structural].any():
            raise ValueError(
                f"{name} = {array.tolist()} is outside its bounds, {self.lower.tolist()} to "
                f"{self.upper.tolist()}. Choose a value between them, or change the bounds first."
            )
        return replace(self, value=array, is_blank=False)

    def with_fixed(self, value: Any, name: str) -> Parameter:
        array = self.shaped(as_real_array(value, name, finite=False), name)
        keep = np.isnan(array) | (self.structural if np.size(value) == 1 else False)
        moved = self.with_value(np.where(keep, self.value, array), name)
        return replace(moved, fixed=np.asarray(self.fixed | ~keep))

    def with_bounds(self, bounds: Any, name: str) -> Parameter:
        try:
            low, high = bounds
        except (TypeError, ValueError):
            raise TypeError(
                f"the bounds of {name} must be a pair (lower, upper), not {bounds!r}"
            ) from None
        lower = self._limit(-np.inf if low is None else low, f"the lower bound of {name}")
        upper = self._limit(np.inf if high is None else high, f"the upper bound of {name}")
        if (lower > upper).any():
            raise ValueError(
                f"the lower bound of {name} is above its upper bound: {lower.tolist()} > "
                f"{upper.tolist()}. Bounds are given as (lower, upper)."
            )
        lower, upper = np.maximum(lower, self.domain[0]), np.minimum(upper, self.domain[1])
        if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            raise ValueError(
                f"the bounds of {name} leave it no value: it must be a finite number between "
                f"{self.domain[0]:g} and {self.domain[1]:g}"
            )
        value = np.where(self.structural, self.value, np.clip(self.value, lower, upper))
        if (value != self.value)[self.fixed].any():
            raise ValueError(
                f"{name} is fixed at {self.value.tolist()}, outside the new bounds. Widen them, "
                "or fix it at a value between them."
            )
        return replace(self, value=value, lower=np.asarray(lower), upper=np.asarray(upper))

    def scattered(self, rng: np.random.Generator) -> Array:
        """Return random values: decades around the present ones, or all over finite bounds."""
        shape = self.value.shape
        size = np.where(self.value != 0, abs(self.value), abs(self.value).max(initial=0) or 1.0)
        sign = np.where(self.value < 0, -1, 1) * np.where(rng.random(shape) < 0.7, 1, -1)
        step = size * 10 ** rng.uniform(-2, 2, shape)
        sign = np.where(self.lower >= 0, 1, np.where(self.upper <= 0, -1, sign))
        near = sign * step
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        lower, upper = np.where(has_lower, self.lower, 0), np.where(has_upper, self.upper, 0)
        outside = (near < self.lower) | (near > self.upper)
        near = np.where(near < self.lower, lower + step, near)
        near = np.where(near > self.upper, upper - step, near)

        fraction = rng.random(shape)
        one_sign = np.sign(lower) * np.sign(upper) > 0
        ratio = np.where(one_sign, upper / np.where(one_sign, lower, 1), 1)
        spread = np.where(one_sign, lower * ratio**fraction, lower + (upper - lower) * fraction)
        use_spread = has_lower & has_upper & (outside | (rng.random(shape) < 0.6))
        return np.where(use_spread, spread, near)

    def _limit(self, value: Any, name: str) -> Array:
        array = self.shaped(as_real_array(value, name, finite=False), name)
        if np.isnan(array).any():
            raise ValueError(f"{name} contains NaN; use None or inf where there is no bound")
        return array

    def shaped(self, array: Array, name: str) -> Array:
        shape = self.value.shape
        if array.size == 1:
            return np.full(shape, array.item())
        is_vector = array.squeeze().ndim == 1 and min(array.ndim, len(shape)) == 1
        if array.shape == shape or (
            is_vector and array.squeeze().shape == self.value.squeeze().shape
        ):
            return array.reshape(shape)
        wanted = f"a number or an array of shape {shape}" if shape else "a number"
        raise ValueError(f"{name} must be {wanted}, not an array of shape {array.shape}")
