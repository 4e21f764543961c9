"""Values at which a tunable controller acts like the one that was given as `stabilized_by`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.optimize

from ..._arrays import inverse
from ..._typing import Array
from ...diagram._unknowns import Unknowns
from ...frequency._nyquist import SMALL_GAIN
from ...systems._realization import IllPosedLoop
from ._loop import FrequencyLoop

_MATCHED_POINTS, _MATCHING_STEPS = 40, 40
_HIGH_GAIN = 30.0


def matching_values(
    known: FrequencyLoop, close: Callable[[Array], FrequencyLoop], unknowns: Unknowns, x: Array
) -> Array | None:
    """Return values, found from x, that `close` a loop like the `known` one around its crossover.

    The residual is the relative change of the return difference, which must stay below 1.
    """
    gain, omega = known.contour.gain, known.contour.omega[:-1]
    omega = omega[(gain > min(SMALL_GAIN, gain.max()) / 10) & (gain < _HIGH_GAIN)]
    if not len(omega):
        return None
    spread = np.geomspace(omega[0], omega[-1], _MATCHED_POINTS)
    omega = omega[np.unique(np.searchsorted(omega, spread).clip(max=len(omega) - 1))]
    N, D = known.loop_factors(omega)[0], known.leaves(omega)
    sensitivity = inverse(np.eye(N.shape[1]) - N @ D)

    def residuals(x: Array) -> Array:
        change = sensitivity @ (close(x).loop_factors(omega)[0] - N) @ D
        return np.concatenate([change.real, change.imag]).ravel()

    bounds = unknowns.lower, np.nextafter(unknowns.upper, np.inf)
    try:
        fit = scipy.optimize.least_squares(
            residuals, x, bounds=bounds, x_scale="jac", ftol=1e-3, max_nfev=_MATCHING_STEPS
        )
    except (IllPosedLoop, ValueError, np.linalg.LinAlgError):
        return None
    return np.minimum(fit.x, unknowns.upper)
