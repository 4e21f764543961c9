"""The H2 norm of a loop with delays, as an integral of its exact response over frequency."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._typing import Array
from ...channels._channel import Channel
from ...channels._filters import Filters, on_each
from ...delays._quadrature import frequency_rule
from ...delays._response import in_batches
from ...delays._simulation import Steps
from ...delays._system import DelaySystem
from ...measures._measure import Verdict
from ...measures._variance import H2Measure
from ...optimize._problem import Pieces
from ...systems._peaks import Evidence
from ...systems._realization import Index, Realization
from ...systems._singular import adjoint
from ._loop import DelayLoop, filtered, inaccuracy

_ACCURACY = 1e-5  # two rules that differ by more are worth a warning
_NEGLIGIBLE = 1e-8  # of the squared norm
_MAX_HESSIAN_ENTRIES = 5e6
_MAX_ELEMENTS = 2000  # of a response that is only drawn


class DelayedH2Norm(H2Measure):
    """The H2 norm of a filtered channel over `upper`. It must have no direct path."""

    def __init__(
        self, outputs: Index, inputs: Index, filters: Filters, upper: float, loop: DelayLoop
    ) -> None:
        self._loop, self.channel = loop, Channel(loop, outputs, inputs)
        self._filters, self._upper = filters, upper
        self._omega, self._weights = self._rule(1)
        self._left, self._right, self._errors = self._filtered(self._omega)
        self.value = self._root(_squares(self._errors), self._weights)

    @cached_property
    def _system(self) -> DelaySystem:
        """The channel, without its filters."""
        return self._loop.model.select(self.channel.outputs, self.channel.inputs)

    def response(self, source: Realization, times: Array) -> Array:
        """Return the channel's to a strictly proper source's impulse, a column per entry."""
        p, m = self._system.shape
        slope = Realization(source.A, source.B, source.C @ source.A, source.C @ source.B)
        sides = (
            Realization.static(np.eye(p)),
            on_each(slope, m),
            Realization.static(np.zeros((p, m))),
        )
        system = filtered(self._system, Filters(*sides))
        steps = Steps(system, system.shape[1], times[-1], self._loop.near_poles, _MAX_ELEMENTS)
        return steps.outputs.at(times).reshape(len(times), -1)

    def verify(self) -> Verdict:
        """Integrate again, by a rule that is finer in every respect."""
        omega, weights = self._rule(3)
        # With many delays most nodes lie far up, where a loop that rolls off has nothing to add.
        order = np.argsort(-self._omega)
        tails = np.cumsum((self._weights * _squares(self._errors))[order])
        end = self._omega[order][tails < _NEGLIGIBLE * tails[-1]].min(initial=np.inf)
        if end < self._omega.max() / 100:  # the last nodes stand for all frequencies beyond them
            omega, weights = omega[omega <= end], weights[omega <= end]
        entries = max(self._errors.shape[1:] + self._system.shape) ** 2
        squares = in_batches(lambda part: _squares(self._filtered(part)[2]), omega, entries)
        value = self._root(squares, weights)
        evidence = Evidence()
        if (error := abs(value - self.value)) > _ACCURACY * value:
            fault = f"an H2 norm is accurate only to about {error / value:.0e}"
            evidence = Evidence(warnings=(inaccuracy(fault),))
        # Within the rules' own agreement, the value that the search saw is as good.
        return Verdict(
            value if error > 0.1 * _ACCURACY * value else self.value, evidence=(evidence,)
        )

    def pieces(self) -> Pieces:
        left, right = self._factors
        by_theta = (right @ adjoint(self._errors) @ left).real
        total = np.tensordot(self._weights, by_theta, 1).T
        gradient = self._loop.feedback.pull_back(total[None]) * self._chain
        return Pieces(np.array([self.value]), gradient, np.zeros((1, 1)))

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        (left, right), feedback = self._factors, self._loop.feedback
        count, cases = len(left), right.shape[2]
        if count * cases * max(feedback.theta.shape) * len(feedback.x) > _MAX_HESSIAN_ENTRIES:
            return None
        hessian = feedback.quadratic_form(
            self._weights[:, None, None] * adjoint(left) @ left, right @ adjoint(right)
        )
        hessian = hessian + feedback.hessian(
            (adjoint(self._errors) @ left).reshape(count * cases, -1),
            right.swapaxes(1, 2).reshape(count * cases, -1),
            np.repeat(self._weights, cases),
            np.repeat(self.channel.inner(self._omega), cases, axis=0),
        )
        gradient = self.pieces().gradients[0]
        hessian = self._chain * hessian - np.outer(gradient, gradient) / max(self.value, 1e-150)
        return weights.sum() * hessian

    def _rule(self, fineness: int) -> tuple[Array, Array]:
        loop, own = self._loop, self._filters.s_poles
        poles = np.append(loop.spectrum.poles, own)
        rational, gains = loop.responses.rational_poles, loop.responses.loop_gains
        omega, weights = frequency_rule(loop.model.times, poles, rational, gains, fineness)
        return omega, weights / np.pi

    def _filtered(self, omega: Array) -> tuple[Array, Array, Array]:
        """Return the responses of the two filters, and that of the filtered channel."""
        left, right, reference = self._filters.responses(omega)
        response = self._loop.response(omega, self.channel.outputs, self.channel.inputs)
        return left, right, left @ (response - reference) @ right

    def _root(self, squares: Array, weights: Array) -> float:
        return float(np.sqrt(weights @ squares)) / self._upper

    @property
    def _chain(self) -> float:
        """The derivative of the value by half the squared norm."""
        return 1 / (max(self.value, 1e-150) * self._upper**2)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        channel, omega = self.channel, self._omega
        return self._left @ channel.left(omega), channel.right(omega) @ self._right


def _squares(errors: Array) -> Array:
    return (errors.real**2 + errors.imag**2).sum(axis=(1, 2))
