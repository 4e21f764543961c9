"""A double integrator, evaluated from a state-space model, comes with its poles split."""

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn

s = ct.tf("s")
LEAD = (2 * s + 1) / (0.1 * s + 1)


@pytest.mark.parametrize("rounding", [1e-15, -1e-15, 3e-14, -2e-17])
def test_the_verdict_is_that_of_the_free_mass(rounding):
    G = cn.analytic(lambda point: 1 / (point**2 + rounding))
    for C in LEAD, 1 / LEAD:
        expected = cn.hinfnorm(ct.feedback(1, C / s**2))[0]
        assert np.isfinite(expected) == (C is LEAD)
        assert cn.hinfnorm(cn.feedback(1, G * C))[0] == pytest.approx(expected, rel=1e-3)


def test_slow_damped_poles_are_still_poles():
    G = cn.analytic(lambda point: 1 / (point + 1e-7) ** 2)
    assert cn.hinfnorm(G)[0] == pytest.approx(1e14, rel=1e-3)
