"""An opened loop, in which integrators of the controller may be hidden from the goal."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .._typing import Array
from ..systems._feedback import Feedback
from ..systems._hidden_modes import evenly_scaled, respond_alike
from ..systems._loop import StateLoop
from ..systems._poles import rounding_margin
from ..systems._realization import IllPosedLoop, Realization, close_static
from ..systems._response import balanced, to_s_plane
from ._model import Model, StateModel

_DAMPING = 1e-7  # of the plant's slowest rate
_ON_BOUNDARY = 1e-9
_CLEAR = 1e3  # times that damping: from there on, the derivatives do not feel it


class _DampedLoop(StateLoop):
    lowest = 0.0

    @cached_property
    def grid(self) -> Array:
        grid = super().grid
        return np.append(self.lowest, grid[grid > 2 * self.lowest])


@dataclass(frozen=True, eq=False)
class _OpenedModel(StateModel):
    """A loop whose undamped `fixed` poles the channel from w to z never sees.

    Two integrators that feed one actuator are such a case. Which mix of them is hidden depends on
    the unknowns, so it cannot be pruned from the diagram. It is damped slightly at each point
    instead, which leaves the channel exactly as it is.
    """

    undamped: Array = field(kw_only=True)

    def close(self, x: Array) -> StateLoop | None:
        feedback, plant = Feedback(self.form.controller, x, self.upper), self._augmented
        try:
            closed = close_static(plant, feedback.theta)
            rate = _DAMPING * self.band[0] * (plant.period or 1)
            rate = max(rate, 100 * rounding_margin(balanced(closed)))
            push = _projector(closed.A, self.undamped) * rate
            A = plant.A - (push @ closed.A if plant.period else push)
            loop = _DampedLoop(replace(plant, A=A), feedback, self.extra)
        except (IllPosedLoop, np.linalg.LinAlgError, ValueError):
            return None
        loop.lowest = _CLEAR * rate / (plant.period or 1)
        return loop

    def fixed_mode_model(self) -> StateModel:
        return replace(self, fixed=self.fixed[~_is_undamped(self)])


def ignoring_hidden_modes(model: Model, sample: Array) -> Model:
    """Return a model of the same channel, which counts as stable if all that the channel sees is.

    `sample` is a point at which nothing vanishes by accident.
    """
    if not isinstance(model, StateModel) or not (is_undamped := _is_undamped(model)).any():
        return model
    loop, undamped = model.close(sample), model.fixed[is_undamped]
    if loop is None:
        return model
    closed = close_static(model._augmented, loop.feedback.theta)  # the loop's own is balanced
    if _sees(closed.select(loop.z, loop.w), undamped):
        return model
    own = {item.name: getattr(model, item.name) for item in fields(model)}
    return _OpenedModel(**own, undamped=undamped)


def hidden_poles(model: Model) -> Array:
    return model.undamped if isinstance(model, _OpenedModel) else np.zeros(0)


def _is_undamped(model: StateModel) -> Array:
    rates = to_s_plane(model.fixed, model.form.plant.period).real
    return abs(rates) <= _ON_BOUNDARY * model.band[1]


def _sees(channel: Realization, poles: Array) -> bool:
    """Whether moving these poles changes the response."""
    channel = evenly_scaled(channel)
    every = np.linalg.eigvals(channel.A)
    rate = 0.5 if channel.period else abs(every).max() or 1.0
    moved = replace(channel, A=channel.A - rate * _projector(channel.A, poles))
    return not all(respond_alike(channel, moved, pole, every) for pole in poles)


def _projector(A: Array, poles: Array) -> Array:
    """Return the spectral projector on as many eigenvalues of A as `poles`, the nearest ones."""
    distances = np.sort(abs(np.linalg.eigvals(A)[:, None] - poles).min(axis=1))
    if len(poles) == len(A):
        return np.eye(len(A))
    radius = distances[len(poles) - 1 : len(poles) + 1].mean()
    T, U, n = scipy.linalg.schur(A, sort=lambda re, im: abs(re + 1j * im - poles).min() < radius)
    coupling = scipy.linalg.solve_sylvester(T[:n, :n], -T[n:, n:], T[:n, n:])
    return U[:, :n] @ (U[:, :n].T + coupling @ U[:, n:].T)
