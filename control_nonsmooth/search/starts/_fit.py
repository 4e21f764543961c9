"""Fit any structure to a controller of full order, where the closed loop is sensitive to it.

If K differs from the ideal controller by E, the ideal closed loop changes by ``T12 E T21`` to
first order, and it stays stable while ``T22 E`` is small. Least squares on both give a PID, say,
the signs and sizes that it needs.
"""

from __future__ import annotations

import numpy as np
import scipy.optimize

from ..._typing import Array
from ...design._design import Design
from ...kinds._model import PoleModel
from ...systems._feedback import Feedback
from ...systems._realization import Realization, close_static, with_integrators
from ...systems._response import Resolvent, boundary_points, solve_response, to_s_plane

_PULL = 1e-5
_ROOM = 0.9  # of the way to a bound


def fitted(design: Design, model: PoleModel, ideal: Realization, x: Array) -> Array:
    """Return the values near x at which the model's controller acts most like `ideal`."""
    policy, unknowns = design.policy, design.unknowns
    plant, controller = model.form.plant, model.form.controller
    loop = Resolvent(close_static(with_integrators(plant, ideal.nstates), ideal.packed()))
    low, high = model.band
    fastest = np.clip(abs(to_s_plane(loop.poles, plant.period)).max(), high, 30 * high)
    # Below a weight's slow pole the ideal gain levels off, and an integrator need not follow it.
    slowest = min(10 * low, np.sqrt(low * high) / 3)
    fastest = min(fastest, 3 / (plant.period or 1e-300))
    omega = np.geomspace(slowest, fastest, policy.fit_frequencies)
    points = boundary_points(omega, plant.period)
    T = loop.response(omega, slice(plant.noutputs), slice(plant.ninputs))
    nz, nw = plant.noutputs - controller.nmeas, plant.ninputs - controller.ncon
    T11, T12, T21, T22 = T[:, :nz, :nw], T[:, :nz, nw:], T[:, nz:, :nw], T[:, nz:, nw:]
    levels = np.linalg.norm(T21, axis=(0, 2))
    levels = np.where(levels > 0, levels, levels.max() or 1.0)
    # Triangular factors weigh alike, however many signals w and z hold.
    before = np.linalg.qr(T12).R / (np.linalg.norm(T11, axis=(1, 2)).max() or 1.0)
    after = np.linalg.qr(T21.mT).R.mT
    around = np.linalg.qr(policy.fit_stability * T22 / levels[:, None], mode="r")
    weights = (before, after), (around, np.diag(levels)[None])
    wanted = solve_response(ideal, points)

    def factors(x: Array) -> tuple[Feedback, Array, Array]:
        """Return Theta, and the factors of ``dK = left dTheta right``."""
        feedback = Feedback(controller, x, unknowns.upper)
        K = Realization.unpack(feedback.theta, controller.order)
        resolvent = np.linalg.inv(points[:, None, None] * np.eye(K.nstates) - K.A)
        eyes = [np.tile(np.eye(count), (len(points), 1, 1)) for count in K.D.shape]
        left = np.concatenate([eyes[0], K.C @ resolvent], axis=2)
        return feedback, left, np.concatenate([eyes[1], resolvent @ K.B], axis=1)

    def residuals(x: Array) -> Array:
        error = solve_response(model.form.controller_at(x), points) - wanted
        flat = np.concatenate([(L @ error @ R).ravel() for L, R in weights])
        return np.concatenate([flat.real, flat.imag])

    def jacobian(x: Array) -> Array:
        feedback, left, right = factors(x)
        parts = (np.einsum("kia,kbj->kijab", L @ left, right @ R) for L, R in weights)
        slopes = np.concatenate([part.reshape(-1, *feedback.theta.shape) for part in parts])
        return feedback.pull_back(np.concatenate([slopes.real, slopes.imag]))

    # On a bound, such as a filter's least time, the gain may be huge beyond these frequencies.
    bounds = [x + _ROOM * (end - x) for end in (unknowns.lower, unknowns.upper)]
    # A change of state coordinates fits alike. A faint pull, in the fit's own units, rules it out.
    slopes = np.linalg.norm(jacobian(x), axis=0)
    unit = 1 / np.where((slopes > 0) & (slopes < np.inf), slopes, 1)
    try:
        found = scipy.optimize.least_squares(
            lambda z: np.append(residuals(unit * z), _PULL * (z - x / unit)),
            x / unit,
            lambda z: np.vstack([jacobian(unit * z) * unit, _PULL * np.eye(len(x))]),
            [end / unit for end in bounds],
            "dogbox",
            ftol=1e-2,
            xtol=None,
            gtol=None,
            x_scale="jac",
            max_nfev=policy.fit_evaluations,
        )
    except ValueError as error:
        raise np.linalg.LinAlgError("the responses overflow") from error
    return unit * found.x
