"""Bring a controller to the sampling period at which it will run."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Timebase
from ..diagram._conversion import as_tunable
from ..diagram._interface import needs_frequencies, realization_of
from ..diagram._tunable import Tunable
from ..diagram.algebra._delayed import is_model
from ..diagram.algebra._sampled import sample_system
from ..diagram.nonlinear._elements import elements_of
from ..diagram.nonlinear._network import Network, network_of
from ..diagram.parameters._batches import discretized
from ..systems._convert import as_limit
from ..systems._realization import Realization


def network_at(K: Tunable, dt: Any) -> tuple[Network, float]:
    """Return a controller's network, and the period in seconds at which it runs; 0 if unknown.

    A linear, rational controller is left continuous: its states are better chosen before sampling.
    """
    period = _period(K.dt, dt)
    is_rational = not (elements_of(K) or needs_frequencies(K))
    if not (is_rational or elements_of(K) or is_model(K)):
        raise TypeError(
            "K holds frequency data or an analytic function, and so has no coefficients. Export "
            "the controller alone, or a model from cn.fit_frd."
        )
    if not (K.dt or period or (is_rational and not realization_of(K).nstates)):
        raise ValueError("K is continuous; give dt, the sampling period in seconds")
    if not (K.dt or is_rational):
        K = as_tunable(sample_system(K, period, "bilinear"), "K")
    return network_of(K), period


def _period(own: Timebase, dt: Any) -> float:
    stated = float(own) if own and own is not True else 0.0
    if dt is None:
        return stated
    if isinstance(dt, bool):
        raise TypeError(f"dt must be the sampling period in seconds, not {dt}")
    period = as_limit(dt, "dt")
    if stated and abs(period / stated - 1) > 1e-9:
        raise ValueError(
            f"K is discrete with dt={stated:g}, and would act otherwise at dt={period:g}. Leave dt "
            "out, or export the continuous controller."
        )
    return period


def bilinear(system: Realization, period: float) -> Realization:
    """Return a discrete system as it is, and sample a continuous one."""
    if system.dt or not system.nstates:
        return replace(system, dt=period or True)
    with np.errstate(all="ignore"):
        theta = discretized(system.packed()[None], system.nstates, 0.5, period)[0]
    if not (sampled := Realization.unpack(theta, system.nstates, period)).is_finite():
        raise ValueError(f"K has a pole at 2 / dt, which has no image at dt={period:g}; lower dt")
    return sampled
