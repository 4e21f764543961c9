"""Integrators that stand outside every loop of a diagram, as those of weights do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...systems._realization import Realization
from ...systems._response import balanced, boundary_points, solve_response, to_s_plane
from .._diagram import as_diagram
from .._tunable import Tunable
from ._hidden_modes import dual, pivoted, unseen_subspace

_LEVEL = 1e3  # 60 dB
_TRIED = 10.0 ** -np.arange(1.5, 7, 0.25)  # shares of the slowest rate
_AT_ORIGIN = 1e-6  # of the fastest rate


def levelled(system: Tunable, nmeas: int = 0, ncon: int = 0) -> tuple[Tunable, float]:
    """Move such integrators into the stable region, to where their gain reaches about 60 dB.

    The last `nmeas` outputs and `ncon` inputs belong to a loop too. Returns the system, and the
    rate in rad/s at which those poles now decay: zero if there are none. No loop changes.
    """
    diagram = as_diagram(system)._without_taps()
    p, m = diagram.noutputs - nmeas, diagram.ninputs - ncon
    plant = balanced(replace(diagram._plant, dt=diagram.dt))
    if not (plant.nstates and 0 < p < plant.noutputs and 0 < m < plant.ninputs):
        return system, 0.0
    rate = _corner(plant.select(slice(p), slice(m)))
    step = -np.expm1(-rate * plant.period) if plant.period else rate
    moved = dual(_with_unseen_moved(dual(_with_unseen_moved(plant, p, step)), m, step))
    if np.array_equal(moved.A, plant.A):
        return system, 0.0
    return replace(diagram, _plant=moved), rate


def _with_unseen_moved(plant: Realization, own: int, step: float) -> Realization:
    """Move each integrator that only the first `own` outputs see."""
    A, origin = plant.A.copy(), complex(bool(plant.period))
    for _ in range(plant.nstates):
        basis = unseen_subspace(A, plant.C[own:], origin)
        if basis is None or abs(A @ basis - origin.real * basis).max() > 1e-3 * step:
            break
        pivots, basis = pivoted(basis)
        A[:, pivots] -= step * basis
    # One that no output sees at all is no weight's, and must be reported as the fault that it is.
    is_fault = unseen_subspace(plant.A, plant.C, origin) is not None
    return plant if is_fault else replace(plant, A=A)


def _corner(weighted: Realization) -> float:
    """Return the frequency, well below all others, at which the gain has grown to 60 dB."""
    period = weighted.period
    rates = abs(to_s_plane(np.linalg.eigvals(weighted.A).astype(complex), period))
    rates = np.minimum(rates, np.pi / period) if period else rates
    rates = rates[rates > _AT_ORIGIN * rates.max()]
    omega = (rates.min() if len(rates) else 0.1 / period if period else 1.0) * _TRIED
    gains = abs(solve_response(weighted, boundary_points(omega, period))).max(axis=(1, 2))
    return float(omega[gains >= _LEVEL].max(initial=0) or omega[len(omega) // 2])
