"""Algorithm 1 of Apkarian, Noll and Ravanbod, "Non-smooth optimization for robust control of
infinite-dimensional systems".

The trust-region method minimizes the gain on a grid that resolves the first loop to a tolerance
(steps 4 and 5). If the true norm of the result is higher than that on the grid by more than the
tolerance, the grid gets the nodes that resolve this loop, and the method goes on (step 6).
Stability is not left to that grid: every trial point has its own Nyquist test. A state-space
plant needs no grid, since its norm can be computed.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...channels._channel import Channel
from ...design._design import Design
from ...frequency._tabulated_loop import TabulatedLoop
from ...measures._squared_gain import SquaredGain
from ...optimize._outcome import Outcome, Status, Stopping
from ...optimize._problem import Evaluation
from ...optimize._published._search import resumed
from ...optimize._published._trust_region import TrustRegion
from ...systems._loop import Loop
from ...systems._peaks import Curve, PeakBound, Sweep, merge_frequencies, sweep
from ...systems._singular import largest_gains, triplets
from ._grid import optimization_grid
from ._squares import solve_for_roots

_MAX_UPDATES = 30
_TOLERANCE = 1e-4  # of the norm
_PEAK_TOLERANCE = 1e-7


@dataclass(frozen=True)
class GriddedTrustRegion(TrustRegion):
    """The parameters of algorithms 1 and 2; docs/methods.md explains them."""

    ranges = *TrustRegion.ranges, "0 < tolerance < inf", "0 <= barrier < inf"

    tolerance: float | None = None
    barrier: float = 0.0

    def allowance(self, norm: float) -> float:
        """Return by how much a norm may exceed the gain on the grid."""
        return self.tolerance or _TOLERANCE * norm


def descend_on_grids(
    method: GriddedTrustRegion, design: Design, x: Array, stop: Stopping
) -> Outcome:
    """Steps 4 to 6. The outcome has the true value of the objective, with the barrier."""
    program = _Program(design, method.barrier)
    if (verified := program.verify(x)) is None:
        return Outcome(x, np.inf, np.inf, Status.OUTSIDE, np.nan, 0, 1)
    best, nit, nfev, rules = verified, 0, 1, stop
    for _ in range(_MAX_UPDATES):
        program.resolve(verified, method.allowance(verified.value))
        outcome = solve_for_roots(method, design.problem(program.evaluate), best.x, rules)
        nit, nfev, status = nit + outcome.nit, nfev + outcome.nfev + 1, outcome.status
        if status is Status.OUTSIDE:
            return replace(outcome, nit=nit, nfev=nfev)
        if (found := program.verify(outcome.x)) is None:
            program.refine_nyquist_test(outcome.x)
        else:
            # A grid with gaps can lure the method to a worse loop, which is no place to go on from.
            verified, best = found, min(found, best, key=lambda item: item.value)
            is_met = status is not Status.TARGET or best.value <= stop.target
            if is_met and verified.value <= outcome.fun + method.allowance(verified.value):
                break
        if status.is_abort or status is Status.MAX_ITER:
            break
        rules = resumed(stop, nit)
    else:
        status = Status.STUCK
    return Outcome(best.x, best.value, 0.0, status, outcome.criticality, nit, nfev)


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Channel):
    """The stability barrier of section 4.1: ``weight * S`` at the `count` inputs of the blocks.

    A signal added to y acts as ``delta = Theta y`` does, so with ``H = T[y, delta]`` the
    sensitivity is a corner of ``I + H Theta``, and its change is ``H dTheta (I + H Theta)``.
    """

    count: int
    weight: float

    def gains(self, omega: Array) -> Array:
        return largest_gains(self.weight * self.right(omega)[:, : self.count])

    def triplets(self, omega: Array) -> tuple[Array, Array, Array]:
        return triplets(self.weight * self.right(omega)[:, : self.count])

    def left(self, omega: Array) -> Array:
        return self.weight * self.inner(omega)[:, : self.count]

    def right(self, omega: Array) -> Array:
        theta = self.loop.feedback.theta
        return np.eye(theta.shape[1], self.count) + self.inner(omega) @ theta[:, : self.count]

    def verify_peak(self) -> PeakBound:
        return self.loop.verify_peak(Curve(self.gains, self.loop.grid))


@dataclass(frozen=True)
class _Verified:
    """The verified curves at x."""

    x: Array
    channels: Sequence[Channel]
    sweeps: Sequence[Sweep]

    @property
    def value(self) -> float:
        return max(found.highest for found in self.sweeps)


class _Program:
    """Program (6): the gain of each loop, and its barrier, on a grid for each that needs one."""

    def __init__(self, design: Design, barrier: float) -> None:
        self._design, self._barrier = design, barrier
        self._grids: dict[int, Array] = {}

    def verify(self, x: Array) -> _Verified | None:
        """Return the curves over all frequencies, or None unless every loop proves stable."""
        if (loops := self._design.stable_loops(x, examined=True)) is None:
            return None
        channels = self._channels(loops)
        verified = _Verified(x, channels, [channel.verify_peak().peaks for channel in channels])
        return verified if verified.value < np.inf else None

    def resolve(self, verified: _Verified, tolerance: float) -> None:
        """Add the nodes of rule (17) for some verified curves, and their highest peaks."""
        for k, (channel, found) in enumerate(zip(verified.channels, verified.sweeps, strict=True)):
            if not isinstance(loop := channel.loop, TabulatedLoop):
                continue

            def curve(loop: Loop, omega: Array, channel: Channel = channel) -> Array:
                return replace(channel, loop=loop).gains(omega)

            fine = merge_frequencies(loop.grid, found.grid, found.peaks)
            nodes = optimization_grid(loop, curve, fine, tolerance)
            highest = found.peaks[[found.peak_gains.argmax()]]
            self._grids[k] = merge_frequencies(self._grids.get(k, nodes), nodes, highest)

    def refine_nyquist_test(self, x: Array) -> None:
        """Sharpen the Nyquist test, which took the loops at x for stable."""
        models = (model.refined(x, np.zeros(0)) for model in self._design.models)
        self._design = replace(self._design, models=tuple(models))

    def evaluate(self, x: Array) -> Evaluation | None:
        if (loops := self._design.stable_loops(x)) is None:
            return None
        pairs = zip(self._design.models, loops, strict=True)
        guards = [guard for model, loop in pairs for guard in model.guards(loop)]
        gains = []
        for k, channel in enumerate(self._channels([_exact(loop) for loop in loops])):
            if k in self._grids:
                found = sweep(channel.gains, self._grids[k], None)
            else:
                found = sweep(channel.gains, channel.loop.grid, _PEAK_TOLERANCE)
            gains.append(SquaredGain(channel, found))
        return Evaluation(gains, guards=guards)

    def _channels(self, loops: Sequence[Loop]) -> list[Channel]:
        channels = [Channel(loop, loop.z, loop.w) for loop in loops]
        for model, loop in zip(self._design.models, loops, strict=True):
            if self._barrier and (count := model.form.controller.nmeas):
                channels.append(
                    Sensitivity(loop, loop.y, loop.delta, count=count, weight=self._barrier)
                )
        return channels


def _exact(loop: Loop) -> Loop:
    """Return a loop that takes the plant's own values, not those of the Nyquist test's table."""
    if isinstance(loop, TabulatedLoop):
        loop = copy.copy(loop)
        loop.exact = True
    return loop
