"""A plant closed by the static matrix Theta(x): what every goal measures.

The loop keeps Theta's own channels open. Its inputs are ``(w, delta)``, with ``delta`` added
to Theta's output, and its outputs ``(z, y)``, with ``y`` Theta's input. So there is one
derivative for every structure and every kind of plant::

    dT[z, w] = T[z, delta] @ dTheta @ T[y, w]
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._typing import Array
from ._feedback import Feedback
from ._norm import verified_peaks
from ._peaks import Band, Sweep, frequency_grid, merge_frequencies, restrict, sweep
from ._poles import is_stable
from ._realization import Index, Realization, close_static
from ._response import EVERY, Resolvent, boundary_points, solve_feedback, to_s_plane
from ._singular import WIDE, largest_gains, leading_triplets, triplets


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

    is_continuum: bool
    """Whether the response is exact and cheap at any frequency, or solvers keep to the `grid`."""
    measured: Array | None = None
    """The frequencies of the data, as far as all data reach; None if there is no data."""

    def __init__(self, shape: tuple[int, int], feedback: Feedback, period: float) -> None:
        self.z, self.w = slice(0, shape[0]), slice(0, shape[1])
        self.y, self.delta = slice(shape[0], None), slice(shape[1], None)
        self.feedback = feedback
        self.period = period

    @property
    @abstractmethod
    def stable(self) -> bool: ...

    @property
    @abstractmethod
    def grid(self) -> Array:
        """Rising frequencies, in rad/s, that resolve this loop's response."""

    @abstractmethod
    def response(self, omega: Array, outputs: Index = EVERY, inputs: Index = EVERY) -> Array:
        """Return the response, of shape (frequencies, outputs, inputs)."""

    @abstractmethod
    def verified_peaks(self, outputs: Index, inputs: Index, band: Band | None) -> Sweep:
        """Return the peaks of a channel by the most trustworthy means there is."""

    def peaks(self, gains: Callable[[Array], Array], grid: Array, tolerance: float | None) -> Sweep:
        """Return, for a solver, the peaks of a curve that is made of this loop's response."""
        return sweep(gains, grid, tolerance)

    def verified_curve(
        self, gains: Callable[[Array], Array], band: Band | None, extra: Array | None = None
    ) -> Sweep:
        """Return the peaks of any non-negative curve that is made of this loop's response.

        On data, the `extra` frequencies resolve what else it is made of.
        """
        return sweep(gains, restrict(self.grid, band), 1e-12)

    def gains(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        return largest_gains(self.response(omega, outputs, inputs))

    def triplets(self, omega: Array, outputs: Index, inputs: Index) -> tuple[Array, Array, Array]:
        return triplets(self.response(omega, outputs, inputs))


class StateLoop(Loop):
    """A loop with a state-space model.

    `plant` already holds the controller's integrators. `extra` are frequencies that the grid
    must hold, because verification once found a peak there.
    """

    is_continuum = True

    def __init__(self, plant: Realization, feedback: Feedback, extra: Array) -> None:
        theta = feedback.theta
        shape = plant.noutputs - theta.shape[1], plant.ninputs - theta.shape[0]
        super().__init__(shape, feedback, plant.period)
        self.resolvent = Resolvent(close_static(plant, theta))
        self.system = self.resolvent.system
        self.poles = self.resolvent.poles
        self.s_poles = to_s_plane(self.poles, self.period)
        self._plant, self._extra = plant, extra

    @cached_property
    def stable(self) -> bool:
        return is_stable(self.resolvent)

    @cached_property
    def grid(self) -> Array:
        grid = frequency_grid(self.s_poles, self.period, sparse=True)
        return merge_frequencies(grid, self._extra) if len(self._extra) else grid

    def response(self, omega: Array, outputs: Index = EVERY, inputs: Index = EVERY) -> Array:
        return self.resolvent.response(omega, outputs, inputs)

    def solved_response(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        """Return the response between z and w, slowly, with all the digits of a stiff loop."""
        points = boundary_points(omega, self.period)
        return solve_feedback(self._plant, self.feedback.theta, points)[:, outputs][:, :, inputs]

    def verified_peaks(self, outputs: Index, inputs: Index, band: Band | None) -> Sweep:
        return verified_peaks(Resolvent(self.system.select(outputs, inputs)), band)

    def gains(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        if self._is_wide(outputs, inputs):
            return self.triplets(omega, outputs, inputs)[1][:, 0]
        # The grid only serves to locate peaks.
        return largest_gains(self.resolvent.response(omega, outputs, inputs), omega is self.grid)

    def triplets(self, omega: Array, outputs: Index, inputs: Index) -> tuple[Array, Array, Array]:
        if self._is_wide(outputs, inputs):
            return leading_triplets(self.resolvent, omega, outputs, inputs)
        return super().triplets(omega, outputs, inputs)

    def pole_factors(self, which: Array) -> tuple[Array, Array]:
        """Return rows `left`, `right` with ``d(s_poles[i]) = left[i] @ dTheta @ right[i]``."""
        left = self.resolvent.modal_inputs[:, self.delta].take(which, 0)
        if self.period:
            poles = self.resolvent.poles[which]
            left = left / (np.where(abs(poles) > 1e-100, poles, 1e-100)[:, None] * self.period)
        return left, self.resolvent.modal_outputs[self.y].T.take(which, 0)

    def pole_coupling(self, which: Array, among: Array) -> Array:
        """Return the response from delta to y at each of the poles `which`, less singular parts.

        Row i of the mask `among` says which poles contribute. With all but pole i itself, the
        result is the coupling in its second derivative.
        """
        resolvent = self.resolvent
        gaps = resolvent.poles[which, None] - resolvent.poles
        weights = np.where(among & (gaps != 0), 1 / np.where(gaps, gaps, 1), 0)
        seen = resolvent.modal_outputs[self.y] * weights[:, None, :]
        return seen @ resolvent.modal_inputs[:, self.delta] + self.system.D[self.y, self.delta]

    def _is_wide(self, outputs: Index, inputs: Index) -> bool:
        D = self.system.D
        return (
            min(D.shape) > WIDE
            and min(D[outputs][:, inputs].shape) > WIDE
            and self.system.nstates > 0
            and self.resolvent.is_modal
        )


def known_frequencies(loop: Loop) -> Array:
    """Return the frequencies of a loop's measured data, or its grid if it holds none."""
    return loop.grid if loop.measured is None else loop.measured
