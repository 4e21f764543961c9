"""One plant of a design: how to close its loop, and what keeps that loop stable."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._arrays import block_diagonal, inverse, largest
from .._typing import Array
from ..diagram._form import StandardForm
from ..diagram._unknowns import Unknowns
from ..frequency._leaves import FrequencyLeaf
from ..frequency._measured import as_data
from ..measures._measure import Measure
from ..measures._pole_region import DelayedPoleLimit, Excess, FasterThan, RightOf, WorstPole
from ..optimize._problem import FAR, Maximum
from ..systems._loop import HasPoles, HasStateSpace, Loop
from ..systems._peaks import Band, merge_frequencies, subdivided
from ..systems._realization import Realization, with_integrators
from ..systems._response import Resolvent, boundary_points

CLEARLY = 0.1
"""A pole is clearly stable at this share of the plant's slowest rate, or of its fastest growth."""
CLEARLY_STABLE = 2.0
"""As a peak sensitivity, a modulus margin of one half."""
_BLUR = 0.2
_SLOWEST = 1e-7  # of the plant's slowest rate: poles are not pushed closer to the axis
_SLOWEST_PER_SAMPLE = 1e-6  # rounding scatters two poles near z = 1 by a tenth of this
FASTEST = 1e6  # times its fastest rate: beyond that, rounding would blur the slow poles
NEAR = 1e-2  # share of that limit from which a pole is watched
_BACK_OFF = 1e-5  # well above the solver's tolerance, so the user's limits hold exactly


@dataclass(frozen=True)
class ReportedValue:
    """A measure's verified `value`. Its `limit` is 1 if it is `hard`, and else the objective."""

    measure: Callable[[Loop], Measure]
    value: float
    limit: float
    hard: bool


@dataclass(frozen=True)
class DataWarning:
    """A warning, and measures that are at most 1 for a design that would not need it."""

    text: str
    remedies: list[Callable[[Any], Measure]]


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A plant in standard form. `upper` are the upper bounds of the unknowns.

    A kind of plant is a subclass of this, of `PoleModel` or of `HasAssumptions`. It must write the
    abstract methods; the defaults of the others suit a plant whose loops are exact. An argument
    `which` is a phrase such as " of plant 2", or nothing, for its messages.
    """

    form: StandardForm
    upper: Array

    @classmethod
    @abstractmethod
    def takes(cls, form: StandardForm) -> bool:
        """Whether a plant is of this kind. Its frequency leaves tell."""

    @classmethod
    def of(cls, form: StandardForm, upper: Array) -> Self:
        return cls(form, upper)

    @property
    @abstractmethod
    def band(self) -> Band:
        """The frequencies, in rad/s, between which the plant's dynamics lie."""

    @abstractmethod
    def close(self, x: Array) -> Loop | None:
        """Return the loop at x, stable or not, or None if it is ill-posed."""

    @abstractmethod
    def stability_measure(self, loop: Any) -> Measure:
        """Return a measure that is at most `CLEARLY_STABLE` for a loop that is clearly stable."""

    # What steers the search.

    def guards(self, loop: Any) -> list[Maximum]:
        """Return maxima that are negative while the loop is stable and can be computed."""
        return []

    def constraints(self, loop: Any) -> list[Measure]:
        """Return measures that must stay at most 1 in every design."""
        return []

    def open_response(self, omega: Array) -> Array:
        """Return a finite response from (w, u) to (z, y) at or near these frequencies."""
        # A little to the right of the axis, undamped modes do not dominate.
        N, D = self._leaves_open.response(omega * (1 - 0.1234j)), self._leaf_responses(omega)
        m, p = D.shape[1:]
        through = D @ inverse(np.eye(p) - N[:, -p:, -m:] @ D)
        return N[:, :-p, :-m] + N[:, :-p, -m:] @ through @ N[:, -p:, :-m]

    def surveyed(self, draws: Sequence[Array]) -> Self:
        """Return a model that knows what some random controllers reveal about the plant."""
        return self

    def fixed_mode_model(self) -> PoleModel | None:
        """Return a rational model whose `fixed` poles are those of this one."""
        return None

    def rational_approximation(self) -> PoleModel | None:
        """Return a rational model that is close to the plant, from which starts are guessed."""
        return None

    def guesses(self, unknowns: Unknowns, starts: Iterable[Array]) -> Iterator[Array]:
        """Yield values that are likely to stabilize the plant, found from some of the `starts`."""
        yield from ()

    @property
    def hidden_unstable_poles(self) -> int:
        """The unstable open-loop poles that `form.plant` does not hold."""
        return 0

    # Verification, and what the user is told.

    def examined(self, x: Array) -> Loop | None:
        """Return the loop at x for verification, which may cost more than `close` does."""
        return self.close(x)

    def refined(self, x: Array, frequencies: Array) -> Self:
        """Return a model that no longer overlooks the peaks that verification found at x.

        That is the model itself if it overlooked nothing.
        """
        return self

    def remarks(self, x: Array, which: str) -> list[str]:
        """Return what the user should be told of the plant at x; it is no warning."""
        return []

    def closed_loop(self, x: Array, peaks: Array) -> Any:
        """Return the closed loop at x for the user, or None if it is ill-posed.

        By default that is its frequency response, which includes the verified `peaks`.
        """
        if (loop := self.examined(x)) is None:
            return None
        omega, form = self._shown_frequencies(loop, peaks), self.form
        response = np.moveaxis(loop.response(omega, loop.z, loop.w), 0, -1)
        inputs, outputs = list(form.input_labels), list(form.output_labels)
        return as_data(response, omega, form.plant.dt, inputs=inputs, outputs=outputs)

    # Variants of the plant.

    def opened(self, sample: Array) -> Model:
        """Return a model that counts as stable if all that the channel from w to z sees is.

        `sample` is a point at which nothing vanishes by accident.
        """
        return self

    def with_leaves(self, changed: dict[int, FrequencyLeaf]) -> Self:
        """Return the model with other frequency leaves, of the same kind, in these places."""
        leaves = tuple(changed.get(k, leaf) for k, leaf in enumerate(self.form.frequency_leaves))
        return replace(self, form=replace(self.form, frequency_leaves=leaves))

    def _shown_frequencies(self, loop: Any, peaks: Array) -> Array:
        omega = merge_frequencies(subdivided(loop.grid, 4), peaks)
        return omega[omega < np.inf]

    def _leaf_responses(self, omega: Array) -> Array:
        points = boundary_points(omega * (1 - 0.1234j), self.form.plant.period)
        return block_diagonal([leaf.evaluate(points) for leaf in self.form.frequency_leaves])

    @cached_property
    def _orders(self) -> tuple[Array, Array]:
        """The plant's outputs and inputs, with those of the leaves moved to the end."""
        plant, controller = self.form.plant, self.form.controller
        orders = []
        for total, own, last in (
            (plant.noutputs, len(self.form.output_labels), controller.nmeas),
            (plant.ninputs, len(self.form.input_labels), controller.ncon),
        ):
            orders.append(np.r_[:own, total - last : total, own : total - last])
        return orders[0], orders[1]

    @cached_property
    def _leaves_open(self) -> Resolvent:
        return Resolvent(self.form.plant.select(*self._orders))


class HasAssumptions(Model):
    """A plant that is known only in part, so that a verdict rests on what is assumed of it."""

    @abstractmethod
    def check(self, which: str) -> None:
        """Raise if what the user said of the plant contradicts it."""

    @abstractmethod
    def caveats(self, x: Array, which: str) -> list[str]:
        """Return what the user must be warned of at x; raise if a design would be a guess."""

    @abstractmethod
    def doubts(self, x: Array, claims: Sequence[ReportedValue], which: str) -> list[DataWarning]:
        """Return a warning for each value at x that rests on what is not known of the plant."""


@dataclass(frozen=True, eq=False)
class PoleModel(Model):
    """A plant whose stability its poles decide."""

    min_decay: float = 0.0
    max_frequency: float = np.inf
    fixed: Array = field(default_factory=lambda: np.zeros(0))
    """Closed-loop poles that no value of the unknowns moves."""
    extra: Array = field(default_factory=lambda: np.zeros(0))
    """Frequencies of peaks that verification found, and the search had not."""

    @cached_property
    def _augmented(self) -> Realization:
        return with_integrators(self.form.plant, self.form.controller.order)

    @property
    @abstractmethod
    def open_poles(self) -> Array:
        """The poles of the plant; of infinitely many, those near the origin."""

    @abstractmethod
    def close(self, x: Array) -> HasPoles | None: ...

    def speed_guard(self, loop: Any) -> Maximum:
        """Return the guard against poles so fast that rounding would blur the others."""
        limit = FASTEST * self.band[1]
        if loop.period or largest(abs(loop.s_poles)) < NEAR * limit:
            return FAR
        return WorstPole(loop, FasterThan(limit, -1), self.fixed, near=NEAR - 1)

    def speed_constraints(self, loop: HasPoles) -> list[Measure]:
        """Return the constraints that `max_frequency` makes."""
        if self.max_frequency == np.inf:
            return []
        limit: Excess = FasterThan(self.max_frequency * (1 - _BACK_OFF))
        if loop.dead_time:
            loop.look_at_fast_poles()
            limit = DelayedPoleLimit(limit, loop.dead_time, self.min_decay)
        return [WorstPole(loop, limit, self.fixed)]

    def stability_measure(self, loop: HasPoles) -> Measure:
        rate = CLEARLY * self.band[0]
        return WorstPole(loop, RightOf(-rate, 1 / rate, CLEARLY_STABLE), self.fixed)

    def least_decay(self, loop: HasPoles) -> float:
        """Return the rate of decay below which a pole is too close to the boundary for comfort."""
        least = max(_SLOWEST * self.band[0], 10 * loop.margin)
        if loop.period:
            return max(least, min(_SLOWEST_PER_SAMPLE / loop.period, 1e-3 * self.band[0]))
        return least

    def guards(self, loop: HasPoles) -> list[Maximum]:
        slow = WorstPole(loop, RightOf(-self.least_decay(loop)), self.fixed, _BLUR)
        return [slow, self.speed_guard(loop)]

    def constraints(self, loop: HasPoles) -> list[Measure]:
        if not self.min_decay:
            return self.speed_constraints(loop)
        unit = max(self.min_decay, 1e-3 * self.band[0])
        slow = WorstPole(loop, RightOf(-self.min_decay, 1 / unit, 1 + _BACK_OFF), self.fixed)
        return [slow, *self.speed_constraints(loop)]

    def refined(self, x: Array, frequencies: Array) -> Self:
        inside = frequencies[(frequencies > 0) & (frequencies < np.inf)]
        return replace(self, extra=np.concatenate([self.extra, inside])) if len(inside) else self


class ProjectedModel(PoleModel):
    """A plant that is too large to search on. Its loops are closed on projections of it."""

    @abstractmethod
    def prepare(self, watch: Callable[[str, float], None]) -> None:
        """Do the long work that all loops share, and tell `watch` its name and the share done."""

    @abstractmethod
    def relaxed(self, level: int) -> PoleModel:
        """Return a small model to search on. The higher the `level`, the closer it is."""

    @abstractmethod
    def examined(self, x: Array, poles: int = 1) -> HasStateSpace | None:
        """Return a loop that agrees with the whole plant, also in so many rightmost `poles`."""
