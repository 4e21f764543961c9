"""Starts from a controller of full order exist on awkward plants, and ignore the units."""

import control as ct
import numpy as np
import pytest
from truth import random_system

import control_nonsmooth as cn


def informed_start(P, nmeas, ncon, order=0):
    return cn.hinfstruct(P, nmeas, ncon, order=order, random_starts=1, max_iter=1).info.runs[1]


@pytest.mark.parametrize("seed", [11, 13, 19])
def test_a_fitted_start_is_the_same_in_any_units(seed):
    rng = np.random.default_rng(seed)
    P = random_system(rng, 6, 5, 5)
    u, y = np.r_[1, 1, 1, 10 ** rng.uniform(-3, 3, 2)], np.r_[1, 1, 1, 10 ** rng.uniform(-3, 3, 2)]
    scaled = ct.ss(1e3 * P.A, 1e3 * P.B * u, y[:, None] * P.C, y[:, None] * P.D * u)
    first, second = (informed_start(plant, 2, 2, order=1) for plant in (P, scaled))
    assert first.start == "reduced central"
    assert first.history[0].fun == pytest.approx(second.history[0].fun, rel=1e-3)


def test_integrators_that_no_disturbance_reaches_still_give_a_start(compleib):
    run = informed_start(*compleib("TF3"))
    assert run.start == "reduced LQG" and run.fun < np.inf


def test_lower_orders_are_tried_where_the_informed_start_is_unstable(compleib):
    result = cn.hinfstruct(*compleib("TF1"), order=3)
    assert result.gamma < 1.25 * result.info.lower_bound
