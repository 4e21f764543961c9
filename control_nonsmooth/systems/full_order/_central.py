"""The central H-infinity controller of a regularized plant: a guess to start a design from."""

from __future__ import annotations

import numpy as np
import slycot

from ..._typing import Array
from .._poles import growth
from .._realization import Realization, lower_lft
from .._threads import caught_warnings

_MAX_LEVELS = 8
_TRACE = 1e-4
_RANK_TOLERANCE = 1e-13


def central_controller(
    plant: Realization, effort: Array, noise: Array, level: float
) -> Realization:
    """Return the controller, for ``u = +K y``, at the first of some rising levels that has one.

    The plant is continuous. `effort` is an added cost of each control and `noise` an added noise
    on each measurement. Raises `LinAlgError` if no level gives a stable loop.
    """
    ncon, nmeas = len(effort), len(noise)
    wide = _regularized(plant, effort, noise, level)
    for attempt in range(_MAX_LEVELS if wide.is_finite() else 0):
        try:
            with caught_warnings("ignore"):
                # Unlike sb10ad, which iterates and may hang, this only evaluates the formulas.
                A, B, C, D, _ = slycot.sb10fd(
                    *(wide.nstates, wide.ninputs, wide.noutputs, ncon, nmeas, level),
                    *(wide.A, wide.B, wide.C, wide.D, _RANK_TOLERANCE),
                )
            controller = Realization(A, B, C, D, 0)
            if growth(np.linalg.eigvals(lower_lft(plant, controller).A), 0).max() < 0:
                return controller
        except (ArithmeticError, ValueError):
            pass
        level *= 1.5 ** (attempt + 1)
    raise np.linalg.LinAlgError("no level has a central controller")


def _regularized(plant: Realization, effort: Array, noise: Array, level: float) -> Realization:
    """Add the costs and noises, and a trace of y to z and of w to u, for modes on the axis."""
    ncon, nmeas = len(effort), len(noise)
    nw, nz = plant.ninputs - ncon, plant.noutputs - nmeas
    u, y = slice(nw, None), slice(nz, None)
    drive = np.hypot(effort, np.linalg.norm(plant.D[:nz, u], axis=0))
    view = np.hypot(noise, np.linalg.norm(plant.D[y, :nw], axis=1))
    idle = np.zeros((plant.nstates, nmeas + ncon))
    B = np.hstack([plant.B[:, u] * (_TRACE * level / drive), idle[:, :nmeas], plant.B])
    C = np.vstack([plant.C[y] * (_TRACE * level / view)[:, None], idle.T[:ncon], plant.C])
    D = np.pad(plant.D, ((nmeas + ncon, 0), (ncon + nmeas, 0)))
    D[nmeas : nmeas + ncon, -ncon:] = np.diag(effort)
    D[-nmeas:, ncon : ncon + nmeas] = np.diag(noise)
    return Realization(plant.A, B, C, D, 0)
