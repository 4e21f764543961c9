"""One plant of a design: how to close its loop, and what keeps that loop stable."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .._arrays import all_finite, largest
from .._typing import Array
from ..delays._loop import ModelLoop
from ..diagram._form import StandardForm
from ..measures._measure import Measure, Verdict
from ..measures._pole_region import FasterThan, RightOf, WorstPole
from ..optimize._problem import FAR, Maximum
from ..systems._loop import Loop, StateLoop
from ..systems._peaks import Band
from ..systems._poles import common_poles, rounding_margin
from ..systems._realization import (
    IllPosedLoop,
    Realization,
    close_static,
    lower_lft,
    with_integrators,
)
from ..systems._response import Resolvent, to_s_plane
from ..systems._transfer import returned
from ._certificate import Grounds

CLEARLY = 0.1
"""A pole is clearly stable at this share of the plant's slowest rate, or of its fastest growth."""
CLEARLY_STABLE = 2.0
"""As a peak sensitivity, a modulus margin of one half."""
_BLUR = 0.2
_SLOWEST = 1e-7  # of the plant's slowest rate: poles are not pushed closer to the axis
_SLOWEST_PER_SAMPLE = 1e-6  # rounding scatters two poles near z = 1 by a tenth of this
_FASTEST = 1e6  # times its fastest rate: beyond that, rounding would blur the slow poles
_NEAR = 1e-2  # share of that limit from which a pole is watched
_BACK_OFF = 1e-5  # well above the solver's tolerance, so the user's limits hold exactly


@dataclass(frozen=True)
class ReportedValue:
    """That a measure has a verified `value`. A `hard` one's limit is 1, another's the objective."""

    measure: Callable[[Loop], Measure]
    value: float
    limit: float
    hard: bool


@dataclass(frozen=True)
class DataWarning:
    """A warning, and measures that are at most 1 for a design that is less open to it."""

    text: str
    remedies: list[Callable[[Any], Measure]]


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A plant in standard form. `upper` are the upper bounds of the unknowns.

    A kind of plant is a subclass. Where a method takes `which`, that is a phrase such as
    " of plant 2", or nothing, for its messages.
    """

    is_gridded: ClassVar[bool] = False
    """Whether the search judges stability on a grid, which verification may overrule."""

    form: StandardForm
    upper: Array

    @property
    @abstractmethod
    def band(self) -> Band:
        """The frequencies, in rad/s, between which the plant's dynamics lie."""

    @abstractmethod
    def open_response(self, omega: Array) -> Array:
        """Return a finite response from (w, u) to (z, y) at or near these frequencies."""

    @abstractmethod
    def close(self, x: Array) -> Loop | None:
        """Return the loop at x, stable or not, or None if it is ill-posed."""

    @abstractmethod
    def guards(self, loop: Any) -> list[Maximum]:
        """Return maxima that are negative while the loop is stable and can be computed."""

    @abstractmethod
    def constraints(self, loop: Any) -> list[Maximum]:
        """Return maxima that must stay at most 1 in every design."""

    @abstractmethod
    def closed_loop(self, x: Array) -> Any:
        """Return the closed loop at x, for the user."""

    @abstractmethod
    def refined(self, x: Array, frequencies: Array) -> Self:
        """Return a model that no longer overlooks the peaks that verification found at x."""

    @abstractmethod
    def fixed_mode_model(self) -> StateModel | None:
        """Return a rational model whose `fixed` poles are those of this one."""

    @abstractmethod
    def rational_approximation(self) -> StateModel | None:
        """Return a rational likeness of the plant, from which starts are guessed."""

    @abstractmethod
    def stability_measure(self, loop: Any) -> Measure:
        """Return a measure that is at most `CLEARLY_STABLE` for a loop that is clearly stable."""

    @property
    def hidden_unstable_poles(self) -> int:
        """The unstable open-loop poles that `form.plant` does not hold."""
        return 0

    def instability(self, loop: Any) -> float:
        """Return how far a loop is from stable, roughly in poles; zero if it is."""
        return float(not loop.stable)

    def verdict(self, loop: Any, measure: Measure) -> Verdict:
        """Verify a measure of an `examined` loop."""
        return measure.verify()

    def grounds(self, loop: Any) -> Grounds | None:
        """Return what the verdicts on a loop rest on, unless they rest on nothing."""
        return None

    def check(self, which: str) -> None:  # noqa: B027
        """Raise if what the user said of the plant contradicts it."""

    def caveats(self, x: Array, which: str) -> list[str]:
        """Return what the user must be warned of at x; raise if a design would be a guess."""
        return []

    def doubts(self, x: Array, claims: Sequence[ReportedValue], which: str) -> list[DataWarning]:
        """Return a doubt for each claim at x that rests on what is not known of the plant."""
        return []

    def remarks(self, x: Array, which: str) -> list[str]:
        """Return what the user should be told of the plant at x; it is no warning."""
        return []

    def explain_instability(self, x: Array, which: str) -> list[str]:
        """Say why the loop at x is not stable, where poles do not tell."""
        return []

    def examined(self, x: Array) -> Loop | None:
        """Return the loop at x for verification, which may cost more than `close` does."""
        return self.close(x)

    def surveyed(self, draws: Sequence[Array]) -> Self:
        """Return a model that knows what some random controllers reveal about the plant."""
        return self

    def controller(self, x: Array) -> Realization:
        """Return all the tunable leaves at x, as one system."""
        parametrization = self.form.controller
        return Realization.unpack(
            parametrization.matrix(x), parametrization.order, self.form.plant.dt
        )


@dataclass(frozen=True, eq=False)
class PoleModel(Model):
    """A plant whose stability its poles decide."""

    min_decay: float = 0.0
    max_frequency: float = np.inf
    fixed: Array = field(default_factory=lambda: np.zeros(0))
    """Closed-loop poles that no value of the unknowns moves."""
    extra: Array = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def _augmented(self) -> Realization:
        return with_integrators(self.form.plant, self.form.controller.order)

    @property
    @abstractmethod
    def open_poles(self) -> Array:
        """The poles of the plant; of infinitely many, those near the origin."""

    @abstractmethod
    def close(self, x: Array) -> ModelLoop | None: ...

    @abstractmethod
    def blur(self, loop: Any) -> float:
        """Return how far rounding may move a well-conditioned pole, in rad/s."""

    @abstractmethod
    def speed_guard(self, loop: Any) -> Maximum:
        """Return the guard against poles so fast that rounding would blur the others."""

    @abstractmethod
    def speed_constraints(self, loop: Any) -> list[Maximum]:
        """Return the constraints that `max_frequency` makes."""

    def stability_measure(self, loop: ModelLoop) -> Measure:
        rate = CLEARLY * self.band[0]
        return WorstPole(loop, RightOf(-rate, 1 / rate, CLEARLY_STABLE), self.fixed)

    def least_decay(self, loop: ModelLoop) -> float:
        """Return the rate of decay below which a pole is too close to the boundary for comfort."""
        least = max(_SLOWEST * self.band[0], 10 * self.blur(loop))
        if loop.period:
            return max(least, min(_SLOWEST_PER_SAMPLE / loop.period, 1e-3 * self.band[0]))
        return least

    def guards(self, loop: ModelLoop) -> list[Maximum]:
        slow = WorstPole(loop, RightOf(-self.least_decay(loop)), self.fixed, _BLUR)
        return [slow, self.speed_guard(loop)]

    def constraints(self, loop: ModelLoop) -> list[Maximum]:
        if not self.min_decay:
            return self.speed_constraints(loop)
        unit = max(self.min_decay, 1e-3 * self.band[0])
        slow = WorstPole(loop, RightOf(-self.min_decay, 1 / unit, 1 + _BACK_OFF), self.fixed)
        return [slow, *self.speed_constraints(loop)]

    def refined(self, x: Array, frequencies: Array) -> Self:
        inside = frequencies[(frequencies > 0) & (frequencies < np.inf)]
        return replace(self, extra=np.concatenate([self.extra, inside]))


@dataclass(frozen=True, eq=False)
class StateModel(PoleModel):
    """A plant with a state-space model."""

    @cached_property
    def open_loop(self) -> Resolvent:
        return Resolvent(self.form.plant)

    @property
    def open_poles(self) -> Array:
        return self.open_loop.poles

    @cached_property
    def band(self) -> Band:
        period = self.form.plant.period
        nyquist = np.pi / period if period else np.inf
        rates = np.minimum(abs(to_s_plane(self.open_loop.poles, period)), nyquist)
        # Rounding scatters the poles of a chain of integrators around zero.
        size = abs(self.open_loop.system.A).max(initial=0) / (period or 1)
        rates = rates[rates > 1e-7 * size]
        if not len(rates):
            rates = np.array([0.1 * nyquist if period else size or 1.0])
        return rates.min() / 3, min(rates.max() * 3, nyquist)

    def open_response(self, omega: Array) -> Array:
        # A little to the right of the axis, undamped modes do not dominate.
        return self.open_loop.response(omega * (1 - 0.1234j))

    def close(self, x: Array) -> StateLoop | None:
        feedback = self.form.controller.feedback(x, self.upper)
        try:
            return StateLoop(self._augmented, feedback, self.extra)
        except (IllPosedLoop, np.linalg.LinAlgError):
            return None

    def fixed_mode_model(self) -> StateModel:
        return self

    def rational_approximation(self) -> StateModel:
        return self

    def blur(self, loop: StateLoop) -> float:
        return rounding_margin(loop.system) / (loop.period or 1)

    def speed_guard(self, loop: StateLoop) -> Maximum:
        limit = _FASTEST * self.band[1]
        if loop.period or largest(abs(loop.s_poles)) < _NEAR * limit:
            return FAR
        return WorstPole(loop, FasterThan(limit, -1), self.fixed, near=_NEAR - 1)

    def speed_constraints(self, loop: StateLoop) -> list[Maximum]:
        if self.max_frequency == np.inf:
            return []
        return [WorstPole(loop, FasterThan(self.max_frequency * (1 - _BACK_OFF)), self.fixed)]

    def closed_loop(self, x: Array) -> Any:
        loop = lower_lft(self.form.plant, self.controller(x))
        return returned(loop, inputs=self.form.input_labels, outputs=self.form.output_labels)

    def surveyed(self, draws: Sequence[Array]) -> Self:
        def systems() -> Iterator[Realization]:  # `close` would decompose each one in vain
            for x in draws:
                with contextlib.suppress(IllPosedLoop):
                    system = close_static(self._augmented, self.form.controller.matrix(x))
                    if all_finite(system.A):
                        yield system

        return replace(self, fixed=common_poles(systems()))
