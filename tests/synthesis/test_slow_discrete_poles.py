"""Where the optimum wants poles at z = 1, they must stay clear of it in a user's own check."""

import control as ct
import pytest

import control_nonsmooth as cn


@pytest.mark.parametrize("dt", [0.05, 0.2, 1.0])
def test_two_poles_keep_further_from_one_than_rounding_scatters_them(dt):
    G = ct.sample_system(ct.ss(ct.tf(1, [1, 0.01, 0])), dt)
    C = cn.tunable_pid("pi", name="C").with_values(kp=1e-4, ki=1e-7)
    least_effort = cn.goals.Gain(0, 0, 1)
    result = cn.tune(cn.feedback(C, G), least_effort, random_starts=0)
    assert abs(ct.feedback(G * result.blocks["C"]).poles()).max() < 1 - 1e-9
