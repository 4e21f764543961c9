"""Bounds on the H2 norm of a filtered channel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .._typing import Array
from ..channels._filters import Filters, in_timebase, leaking, on_each
from ..channels._weighted import WeightedChannel
from ..channels._weights import ONE, Weight, as_side_weight, check_fit, exact_system, is_on_axis
from ..measures._chart import Chart, Level
from ..measures._measure import Measure
from ..measures._variance import HasVariance
from ..systems._convert import as_limit, as_real_array
from ..systems._loop import Loop
from ..systems._realization import Index, Realization, in_series
from ._goal import Goal, GoalChannel, InfiniteValue, MeasureFactory

_ROUNDING = 1e-13  # of the products that make up a direct term
# Shares of the slowest rate, at which a filter's undamped modes are made to decay.
LEAK = 1e-3
"""Where the loop does not cancel them: an integrator then levels off at 60 dB."""
SLIGHT_LEAK = 1e-5
"""Where it does. The norm changes by about that share; with less, rounding would change it more."""


@dataclass(frozen=True)
class H2NormFactory:
    """The H2 norm of a filtered channel, over `upper`."""

    outputs: Index
    inputs: Index
    filters: Filters
    upper: float

    def __call__(self, loop: HasVariance) -> Measure:
        return loop.h2_norm(self.outputs, self.inputs, self.filters, self.upper)

    def direct_term(self, loop: Loop) -> tuple[Array, Array, Array]:
        """Return the direct term D, and the matrices with ``dD = left @ dTheta @ right``."""
        system = cast(HasVariance, loop).direct_paths()
        D = self.filters.around(system, self.outputs, self.inputs, loop.y, loop.delta).D
        p, m = self.filters.left.noutputs, self.filters.right.ninputs
        return D[:p, :m], D[:p, m:], D[p:, :m]

    def has_direct_term(self, loop: Loop) -> bool | None:
        """Whether that makes the norm infinite; None if the loop has overflowed."""
        direct, left, right = self.direct_term(loop)
        if not np.isfinite(direct).all():
            return None
        terms = abs(left) @ abs(loop.feedback.theta) @ abs(right)
        return not loop.period and bool((abs(direct) > _ROUNDING * terms).any())


class H2Goal(Goal):
    """A goal whose value is an H2 norm over a bound."""

    _is_signed = False

    def _measure_factory(self, site: GoalChannel) -> MeasureFactory:
        site.require(HasVariance)
        return H2NormFactory(site.outputs, site.inputs, *self._filters(site))

    def _filters(self, site: GoalChannel) -> tuple[Filters, float]:
        """Return the filters around the channel, and the bound on its norm."""
        raise NotImplementedError


class Variance(H2Goal):
    """Keep the H2 norm of ``left * T * right`` below a bound.

    That norm is the root of the summed variances of the outputs, under white noise of unit
    intensity at the inputs. The value is the norm over `upper`. The loop may hold delays,
    but no data. In continuous time a direct term would make the norm infinite, so `tune` fixes at
    zero the parameters that cause one, and says so in its message.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them
        Signals of the closed loop; see `Goal`.
    upper : float
        The bound on the norm, not on its square.
    left, right : number, matrix or system
        Proper and stable, but for poles on the axis that zeros of the loop cancel. A scalar
        applies to every channel. For a discrete loop, a continuous one is sampled by Tustin's rule.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> P = ct.ss(0, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    >>> result = cn.tune(cn.lft(P, cn.param("k", -3.0)), cn.goals.Variance(0, [0, 1]))
    >>> round(result.parameters["k"], 2), round(result.gamma, 3)
    (-1.0, 1.0)
    """

    _after: Weight = ONE  # the first format of pickles has no weights
    _before: Weight = ONE

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        upper: float = 1,
        *,
        left: Any = 1,
        right: Any = 1,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(inputs, outputs, models=models, openings=openings, name=name)
        self._upper = as_limit(upper, "upper")
        self._after, self._before = as_filter(left, "left"), as_filter(right, "right")

    def _filters(self, site: GoalChannel) -> tuple[Filters, float]:
        period, (p, m) = site.sample.period, site.shape
        check_fit(self._after, self._before, site.shape, period)
        rows, columns = self._scales(site.shape) or (np.ones(p), np.ones(m))
        sides = (self._after, p), (self._before, m)
        order = sum(-(-_undamped(weight).sum() // weight.shape[0]) for weight, _ in sides)
        share = SLIGHT_LEAK if order <= 1 else LEAK
        channel = WeightedChannel(
            site.sample, site.outputs, site.inputs, after=self._after, before=self._before
        )
        if (omega := channel.unbounded_at()) is not None:
            if not self._levels_off:
                raise InfiniteValue(
                    f"its value is infinite: at {omega:g} rad/s a weight is infinite, and the loop "
                    "has no zero to cancel it. Give the controller that pole (an integrator for "
                    "1 / s), or move the weight's pole off the axis."
                )
            share = LEAK
            site.notes.append(f"the weight is levelled off near {omega:g} rad/s")
        left, right = (
            in_timebase(on_each(exact_system(weight, "a weight"), count), period)
            for weight, count in sides
        )
        left, right = (
            leaking(system, share * abs(weight.s_poles[~is_undamped]).min(initial=site.rate))
            if (is_undamped := _undamped(weight)).any()
            else system
            for system, weight in ((left, self._after), (right, self._before))
        )
        left = in_series(left, Realization.static(np.diag(rows)))
        right = in_series(Realization.static(np.diag(columns)), right)
        return Filters(left, right, Realization.static(np.zeros((p, m)), period)), self._upper

    def _chart(self, measure: Any) -> Chart:
        return Level("H2 norm", measure.value * self._upper if measure else np.nan, self._upper)


def as_filter(given: Any, name: str) -> Weight:
    """Return a weight that has a realization, in which no mode grows."""
    weight = as_side_weight(given, name, None)
    exact_system(weight, name)
    if (weight.s_poles[~_undamped(weight)].real > 0).any():
        raise ValueError(
            f"{name} is unstable, so the H2 norm is infinite; mirror its poles into the stable "
            "region, which keeps its magnitude"
        )
    return weight


def root_of(given: Any, name: str) -> Array:
    """Return the symmetric square root of a covariance, or of the weight of a quadratic cost."""
    matrix = np.atleast_2d(as_real_array(given, name))
    if matrix.ndim == 2 and matrix.shape == matrix.T.shape:
        values, vectors = np.linalg.eigh(matrix)
        size = abs(values).max()
        if abs(matrix - matrix.T).max() <= 1e-8 * size and values[0] > -1e-8 * size:
            if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
                return np.sqrt(np.maximum(matrix, 0))  # exact zeros keep direct terms out
            return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    raise ValueError(
        f"{name} must be a positive number, or a symmetric matrix that is not zero and has no "
        "negative eigenvalue"
    )


def _undamped(weight: Weight) -> Array:
    return is_on_axis(weight.s_poles)
