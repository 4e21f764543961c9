"""Stability of a realization, and the modes that feedback cannot move."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.linalg
import scipy.optimize

from .._arrays import largest
from .._typing import Array
from ._realization import Realization
from ._response import Resolvent, balanced

_EPS = float(np.finfo(float).eps)


def rounding_margin(system: Realization) -> float:
    """Return how far rounding may move a well-conditioned pole of a balanced system."""
    return 20 * _EPS * max(largest(abs(system.A)), 0.0)


def growth(poles: Array, period: float) -> Array:
    """Return how far each pole lies beyond the stability boundary."""
    return abs(poles) - 1 if period else poles.real


def is_stable(resolvent: Resolvent) -> bool:
    """Whether every pole is inside the boundary by more than rounding could explain."""
    system = resolvent.system
    return largest(growth(resolvent.poles, system.period)) < -rounding_margin(system)


def common_poles(systems: Iterable[Realization]) -> Array:
    """Return the poles that all the systems share, with multiplicity.

    For one loop closed by several random controllers, these are its fixed modes.
    """
    spectra = map(_poles_with_blur, systems)
    shared, blur = next(spectra, (np.zeros(0), np.zeros(0)))
    for poles, other_blur in spectra:
        partner = pair_up(shared, poles)
        kept = abs(shared - poles[partner]) <= blur + other_blur[partner]
        sharper = other_blur[partner] < blur
        shared = np.where(sharper, poles[partner], shared)[kept]
        blur = np.minimum(blur, other_blur[partner])[kept]
        if not len(shared):
            break
    return shared


def pair_up(wanted: Array, poles: Array) -> Array:
    """Return for each of `wanted` the index of a different one of `poles`, as near as can be."""
    # The square root keeps exact matches together when other poles have no good partner.
    return scipy.optimize.linear_sum_assignment(np.sqrt(abs(wanted[:, None] - poles)))[1]


def _poles_with_blur(system: Realization) -> tuple[Array, Array]:
    """Return the poles, and a bound on the rounding error of each."""
    if system.nstates == 0:
        return np.zeros(0, dtype=complex), np.zeros(0)
    system = balanced(system)
    poles, left, right = scipy.linalg.eig(system.A, left=True)
    # The floor is the blur of a triple pole, whose condition number means nothing.
    alignment = np.maximum(abs((left.conj() * right).sum(axis=0)), 1e-9)
    return poles, 10 * rounding_margin(system) / alignment
