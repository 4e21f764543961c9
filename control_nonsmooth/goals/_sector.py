"""Passivity and other sector bounds.

Write the indefinite Q as ``N' N - D' D``. The signals z of a channel lie in the sector
``z' Q z < 0`` if ``N z`` is smaller than ``D z``. So the goal measures the system from ``D z`` to
``N z``, which is the channel in one more feedback loop. That it is stable says that D times the
channel has minimum phase, and its peak gain is the relative sector index.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array
from ..channels._filters import in_timebase
from ..channels._weights import ONE, Factored, Weight, as_side_weight, check_fit, exact_system
from ..diagram._conversion import as_tunable
from ..diagram._diagram import wire
from ..diagram._tunable import Tunable
from ..systems._convert import as_limit, as_real_array
from ..systems._peaks import Band
from ..systems._realization import IllPosedLoop
from ._frequency_goal import FrequencyGoal, checked_band

_ZERO = 1e-12  # of the largest eigenvalue of Q


class Sector(FrequencyGoal):
    """Keep the signals of a channel in a conic sector: the integral of ``z' Q z`` is negative.

    With ``Q = N' N - D' D`` split by its eigenvalues, and H the transfer from the inputs to z, the
    value is the relative sector index: the peak gain of ``(N H) / (D H)``. It is infinite unless
    ``D H`` has minimum phase, which `tune` therefore demands as it does stability.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them
        Signals of the closed loop; see `Goal`.
    Q : symmetric matrix
        With a negative eigenvalue for each input. Its size says what z is: the outputs, or the
        outputs and then the inputs.
    band : (float, float), optional
        The frequencies, in rad/s, that count; by default all.
    models, openings, name
        See `Goal`.

    Examples
    --------
    The output lies between 0.1 and 10 times the input, ``(y - 0.1 u) (y - 10 u) < 0``:

    >>> goal = cn.goals.Sector(0, 0, [[1, -5.05], [-5.05, 1]])
    >>> cn.evaluate(ct.tf([1, 2], [1, 1]), goal).values.round(2)
    array([0.41])
    """

    _quantity = "Sector index"
    _floor = 0.0
    """Adds ``floor**2 * u' u`` to the integral."""

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        Q: Any,
        band: Band | None = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(inputs, outputs, models=models, openings=openings, name=name)
        self._band = checked_band(band)
        self._Q = Q = np.atleast_2d(as_real_array(Q, "Q"))
        if Q.shape != Q.T.shape or Q.ndim > 2 or abs(Q - Q.T).max() > 1e-9 * abs(Q).max():
            raise ValueError("Q must be a square, symmetric matrix")

    def _sector(self, noutputs: int, ninputs: int) -> Array:
        """Return Q for the outputs and then the inputs."""
        if len(self._Q) not in (noutputs, noutputs + ninputs):
            raise ValueError(
                f"Q has size {len(self._Q)}; it must have size {noutputs}, for the outputs, or "
                f"{noutputs + ninputs}, for the outputs and then the inputs"
            )
        return np.pad(self._Q, (0, noutputs + ninputs - len(self._Q)))

    def _transformed(self, channel: Tunable) -> Tunable:
        p, m = channel.noutputs, channel.ninputs
        values, vectors = np.linalg.eigh(self._sector(p, m))
        is_negative, is_positive = (sign * values > _ZERO * abs(values).max() for sign in (-1, 1))
        if is_negative.sum() != m or not is_positive.any():
            raise ValueError(
                f"Q must have as many negative eigenvalues as the goal has inputs, {m}, and some "
                f"positive ones; it has {is_negative.sum()} and {is_positive.sum()}"
            )
        factors, inputs = (vectors * np.sqrt(abs(values))).T, np.eye(m, p + m, p)
        N, D = factors[is_positive], factors[is_negative]
        N = np.vstack([N, self._floor * inputs]) if self._floor else N
        size = np.linalg.norm(D, 2)
        signals = wire([channel], None, np.eye(m), np.eye(p + m, p), inputs.T)
        try:  # u = u + (v - D z) says that D z = v
            return wire([signals], inputs - D / size, np.eye(m), N / size)
        except IllPosedLoop:
            raise ValueError(
                "the index is infinite, or not defined, at high frequencies: the part of the "
                "signals that Q weighs negatively has no invertible direct term. Include the "
                "inputs in those signals, or widen the sector."
            ) from None


class Passivity(Sector):
    """Make a channel passive: the integral of ``y' u`` is positive.

    The value is the peak gain of ``(I - T) / (I + T)``, and infinite unless ``I + T`` has minimum
    phase. For a strictly proper T it is 1 at best, so make that a hard goal, or give it a band.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them
        As many of each; see `Goal`.
    band : (float, float), optional
        The frequencies, in rad/s, that count; by default all.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> cn.evaluate(ct.tf([1, 3], [1, 1]), cn.goals.Passivity(0, 0)).values.round(3)
    array([0.5])
    """

    _quantity = "Passivity index"

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        band: Band | None = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        common: dict[str, Any] = {"models": models, "openings": openings, "name": name}
        super().__init__(inputs, outputs, [[0, -1], [-1, 0]], band, **common)

    def _sector(self, noutputs: int, ninputs: int) -> Array:
        if noutputs != ninputs:
            raise ValueError(
                f"it needs as many outputs as inputs, but has {noutputs} and {ninputs}"
            )
        return np.kron(self._Q, np.eye(ninputs))


class RegularizedSector(Sector):
    """A `Sector` with ``floor**2 * u' u`` added to its integral."""

    def __init__(self, inputs: Any, outputs: Any, Q: Any, floor: Any) -> None:
        super().__init__(inputs, outputs, Q)
        self._floor = as_limit(floor, "Regularization", ends="[)")


class WeightedPassivity(Passivity):
    """Make ``left * T * right`` passive: ``y' u > at_input u' u + at_output y' y``."""

    def __init__(
        self, inputs: Any, outputs: Any, left: Any, right: Any, at_input: Any, at_output: Any
    ) -> None:
        super().__init__(inputs, outputs)
        self._sides = as_side_weight(left, "WL", None), as_side_weight(right, "WR", None)
        indices = [
            as_limit(index, name, -np.inf)
            for index, name in ((at_output, "OPX"), (at_input, "IPX"))
        ]
        if 4 * indices[0] * indices[1] >= 1:
            raise ValueError("no system has these passivity indices: IPX * OPX must be below 1/4")
        self._Q = self._Q + 2 * np.diag(indices)

    def _transformed(self, channel: Tunable) -> Tunable:
        period = float(channel.dt or 0)
        check_fit(*self._sides, (channel.noutputs, channel.ninputs), period)
        left, right = (_operand(weight, channel) for weight in self._sides)
        weighted = channel if left is None else left * channel
        weighted = weighted if right is None else weighted * right
        return super()._transformed(as_tunable(weighted, "WL * T * WR"))


def _operand(weight: Weight, channel: Tunable) -> Any:
    """Return a weight as a system to multiply the channel by. A derivative stays exact."""
    if weight is ONE:
        return None
    if isinstance(weight, Factored) and not (weight.is_proper or channel.dt):
        return weight.transfer_function()
    system = in_timebase(exact_system(weight, "a weight"), float(channel.dt or 0))
    return as_tunable(replace(system, dt=channel.dt), "a weight")
