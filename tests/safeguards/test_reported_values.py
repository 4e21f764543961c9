"""What a result reports is true of the design that it returns, even if the search was misled."""

import control as ct
import numpy as np
import pytest
from goal_checks import value_of
from truth import swept_norm

import control_nonsmooth as cn
from control_nonsmooth.delays._quadrature import frequency_rule
from control_nonsmooth.search._refinement import Refinement
from control_nonsmooth.systems._lyapunov import Lyapunov

s = ct.tf("s")


def resonance(omega):
    """Return a narrow peak of height 1."""
    return ct.ss(0.01 * s / (s**2 + 0.01 * s + omega**2))


@pytest.mark.parametrize("wrong", [False, True])
def test_one_gramian_that_is_too_small_does_not_lower_a_variance(monkeypatch, wrong):
    solve = Lyapunov.solve

    def halved(self, right, transposed=False):
        return solve(self, right, transposed) / (2 if transposed == wrong else 1)

    monkeypatch.setattr(Lyapunov, "solve", halved)
    assert value_of(cn.param("k", 2.0) / (s + 2), cn.goals.Variance(0, 0, 1)) == pytest.approx(1)


def test_a_variance_with_delays_is_integrated_again_by_a_finer_rule(replace_everywhere):
    def rough(*args):
        omega, weights = frequency_rule(*args)
        return omega, weights * (0.9 if args[-1] == 1 else 1)

    replace_everywhere("frequency_rule", rough)
    T = cn.feedback(cn.param("k", 1.0) / s, cn.delay(1))
    variance = (1 + np.sin(1)) / (2 * np.cos(1))  # of x' = -x(t - 1) + noise
    assert value_of(T, cn.goals.Variance(0, 0, 1)) == pytest.approx(np.sqrt(variance), rel=1e-5)


def test_a_later_round_that_is_worse_gives_neither_the_design_nor_its_values(
    blind_grid, monkeypatch
):
    """The search ends at k = 0, learns of the first peak, and so runs into the second."""
    create = Refinement.__init__
    monkeypatch.setattr(Refinement, "__init__", lambda self, _: create(self, 2))
    k = cn.param("k", 0.3)
    T = 2 * (1 - k) * resonance(3) + 5 * k * resonance(11) + 0.1 * k
    result = cn.tune(T, cn.goals.Gain(0, 0, 1), random_starts=0)
    assert result.gamma == pytest.approx(2, rel=1e-3)
    assert result.gamma == pytest.approx(swept_norm(result[1]), rel=1e-6)


def test_a_peak_that_is_overlooked_in_one_of_the_soft_goals_is_tuned_for(blind_grid):
    T = 2 * resonance(10) + cn.param("k", 0.5)  # a circle of radius 1 around 1 + k
    result = cn.tune(T, [cn.goals.Gain(0, 0, 1), cn.goals.Gain(0, 0, 1, (0, 1))], random_starts=0)
    assert result.gamma == pytest.approx(1, rel=1e-3)
