"""A plant closed by the static matrix Theta(x): what every goal measures.

The loop keeps Theta's own channels open. Its inputs are ``(w, delta)``, with ``delta`` added
to Theta's output, and its outputs ``(z, y)``, with ``y`` Theta's input. So there is one
derivative for every structure and every kind of plant::

    dT[z, w] = T[z, delta] @ dTheta @ T[y, w]

A loop answers for its own response, peaks and stability. What else it can do, it says by its base
classes: `HasPoles` and `HasStateSpace` here, `HasStepResponse` and `HasVariance` in `measures`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from .._arrays import largest
from .._typing import Array
from ._feedback import Feedback
from ._peaks import (
    Band,
    Curve,
    Evidence,
    Gains,
    PeakBound,
    Sweep,
    frequency_grid,
    merge_frequencies,
    subdivided,
    sweep,
)
from ._realization import Index, Realization
from ._response import EVERY, to_s_plane
from ._singular import largest_gains, triplets

ROUNDING = 100 * float(np.finfo(float).eps)
"""The error of a well-conditioned pole, as a share of the largest."""


@dataclass(frozen=True)
class Stability(Evidence):
    """Whether a loop is stable. An undecided one is never accepted, nor called unstable."""

    state: Literal["stable", "unstable", "undecided"]
    reason: str = ""
    """Why it is not stable, where its poles do not tell; with ``{which}`` as in a warning."""


class Loop(ABC):
    """One plant at one value of the parameters.

    Parameters
    ----------
    shape : (int, int)
        The numbers of outputs z and inputs w.
    feedback : Feedback
        The static matrix that closes the loop, with its derivatives.
    period : float
        The sampling period, 0 in continuous time.
    """

    is_continuum = True
    """Whether the response is exact and cheap at any frequency. If not, solvers keep to `grid`."""
    measured: Array | None = None
    """The frequencies of the data, as far as all data reach; None if there is no data."""

    def __init__(self, shape: tuple[int, int], feedback: Feedback, period: float) -> None:
        self.z, self.w = slice(0, shape[0]), slice(0, shape[1])
        self.y, self.delta = slice(shape[0], None), slice(shape[1], None)
        self.feedback = feedback
        self.period = period

    @property
    @abstractmethod
    def stable(self) -> bool:
        """Whether the loop is known to be stable. It is quick, for the search."""

    @property
    @abstractmethod
    def grid(self) -> Array:
        """Rising frequencies, in rad/s, that resolve this loop's response."""

    @abstractmethod
    def response(self, omega: Array, outputs: Index = EVERY, inputs: Index = EVERY) -> Array:
        """Return the response, of shape (frequencies, outputs, inputs)."""

    @property
    def stability(self) -> Stability:
        """The verdict on stability, with its evidence. It may cost far more than `stable`."""
        return Stability("stable" if self.stable else "unstable")

    @property
    def instability(self) -> float:
        """How far the loop is from stable, roughly in poles; zero if it is."""
        return float(not self.stable)

    @property
    def known_band(self) -> Band:
        """The frequencies outside which the response is only held at its last value."""
        return 0.0, np.inf

    def within_errors(self) -> list[Self]:
        """Return this loop with its data at the edge of their error radii, in a few directions."""
        return []

    def grid_with(self, omega: Array) -> Array:
        """Return the grid, with those of some more frequencies at which the response is cheap."""
        return np.union1d(self.grid, omega) if self.is_continuum else self.grid

    def verify_peak(self, curve: Curve) -> PeakBound:
        """Return the peaks of a curve by the most trustworthy means that this loop has."""
        found = sweep(curve.gains, subdivided(curve.grid), 1e-12)
        basis = "Peak gains are sampled on a grid that resolves the loop's response, not proved."
        return PeakBound(found, basis=(basis,), grid=found.grid)

    def exactly(self) -> Self:
        """Return the loop with the plant's exact response, if this one interpolates a table."""
        return self

    def peaks(self, gains: Gains, grid: Array, tolerance: float | None) -> Sweep:
        """Return, for a solver, the peaks of a curve that is made of this loop's response."""
        return sweep(gains, grid, tolerance)

    def gains(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        return largest_gains(self.response(omega, outputs, inputs))

    def triplets(self, omega: Array, outputs: Index, inputs: Index) -> tuple[Array, Array, Array]:
        return triplets(self.response(omega, outputs, inputs))


class HasPoles(Loop):
    """A loop that knows its poles, or the rightmost of them, and how they move with Theta.

    `extra` are frequencies that the grid must hold, because verification once found a peak there.
    """

    dead_time = 0.0
    """The longest delay in a feedback loop. With one, there are infinitely many poles."""
    has_fast_poles = True
    """False if it stands for a larger loop, and holds only that one's slow and ringing poles."""
    hidden: Array = np.zeros(0)
    """Poles that the channel from w to z never sees, and that no goal counts."""

    def __init__(
        self, shape: tuple[int, int], feedback: Feedback, period: float, extra: Array
    ) -> None:
        super().__init__(shape, feedback, period)
        self._extra = extra

    @property
    @abstractmethod
    def poles(self) -> Array:
        """The poles, in the s-plane or the z-plane."""

    @abstractmethod
    def pole_factors(self, which: Array) -> tuple[Array, Array]:
        """Return rows `left`, `right` with ``d(s_poles[i]) = left[i] @ dTheta @ right[i]``."""

    @cached_property
    def s_poles(self) -> Array:
        """The `poles` in the s-plane, after any points that stand for infinitely many."""
        return to_s_plane(self.poles, self.period)

    @cached_property
    def margin(self) -> float:
        """How far rounding may move a well-conditioned pole, in rad/s."""
        return ROUNDING * float(abs(self.poles).max(initial=0)) / (self.period or 1)

    @cached_property
    def stable(self) -> bool:
        return largest(self.s_poles.real) < -self.margin

    @cached_property
    def grid(self) -> Array:
        grid = frequency_grid(self.s_poles, self.period, sparse=True)
        return merge_frequencies(grid, self._extra) if len(self._extra) else grid

    @property
    def pole_evidence(self) -> Evidence:
        """What it rests on that no pole is missing."""
        return Evidence()

    def pole_coupling(self, which: Array, among: Array) -> Array:
        """Return the response from delta to y at each of the poles `which`, less singular parts.

        Row i of the mask `among` says which poles contribute. With all but pole i itself, the
        result is the coupling in its second derivative. With zero, the search is only slower.
        """
        return np.zeros((len(which), *self.feedback.theta.T.shape))

    def look_at_fast_poles(self) -> None:  # noqa: B027
        """Add the rightmost of the fast poles to `s_poles`, if they are not all there."""


class HasStateSpace(HasPoles):
    """A loop with a dense state-space model, the `system` from (w, delta) to (z, y)."""

    system: Realization

    @abstractmethod
    def solved_response(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        """Return the response from w to z, slowly, without forming the closed loop's matrices.

        In a stiff loop those have lost digits, however the response is then worked out from them.
        """


def known_frequencies(loop: Loop) -> Array:
    """Return the frequencies of a loop's measured data, or its grid if it holds none."""
    return loop.grid if loop.measured is None else loop.measured
