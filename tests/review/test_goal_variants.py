"""Scaled goals, a band for poles, and goals between a schedule's design points."""

import pickle

import control as ct
import numpy as np
import pytest
from review_loops import loop, s
from stored_goals import GOALS, controller

import control_nonsmooth as cn
from control_nonsmooth import goals

QUICK = {"random_starts": 0}


class Offset(goals.Goal):
    def values(self, system):
        return (1 - system.dcgain()) / 0.1


@pytest.mark.parametrize("name", [name for name in GOALS if not name.startswith("TG")])
def test_a_factor_scales_the_value_of_every_goal(name):
    goal, CL = GOALS[name](), loop(1 / (s + 1) ** 3, controller())
    scaled = pickle.loads(pickle.dumps(np.float64(2) * (goal / 8)))
    report = cn.evaluate(CL, [goal, scaled])
    assert report.values[1] == pytest.approx(report.values[0] / 4) and report.values[0] != 0
    assert repr(scaled) == f"0.25 * {goal!r}".replace("0.25 * 0.5", "0.125")


def test_a_scaled_hard_goal_moves_the_limit_and_its_plot():
    CL0 = loop(1 / (s + 1), cn.param("k", 1.0))
    result = cn.tune(CL0, goals.Variance("r", "y") * 3, 0.5 * Offset("r", "y"), **QUICK)
    assert result.parameters["k"] == pytest.approx(4, rel=1e-4)
    assert result.gamma == pytest.approx(3 * np.sqrt(1.6), rel=1e-4)
    lines = cn.evaluate(CL0, 0.5 * goals.Gain("r", "y", 2)).plot().lines[0, 0]
    assert np.allclose(lines[-1].get_ydata(), 4)


def test_a_scaled_variance_still_fixes_a_direct_term_at_zero():
    CL0 = loop(1 / (s + 1), cn.tunable_pid("pi"))
    assert cn.evaluate(CL0.with_values(kp=1, ki=1), 2 * goals.Variance("r", "u")).values == np.inf
    result = cn.tune(CL0, 2 * goals.Variance("r", "u"), max_iter=2, **QUICK)
    assert "Fixed at zero" in result.info.message


def test_a_scaled_goal_is_proved_and_tuned_against_uncertain_dynamics():
    G = (1 + 0.2 * cn.uncertain_dynamics("D")) / (s + 1)
    CL0 = loop(G, cn.param("k", 1.0, 0, 1))
    goal = goals.Gain("r", "e", 1, band=(0, 1e-3))
    result = cn.tune(CL0, 3 * goal, **QUICK)
    assert result.gamma == pytest.approx(3 / 1.8, rel=1e-3)
    assert result.gamma <= result.info.certificate.upper <= 1.02 * result.gamma


@pytest.mark.parametrize("factor", [0, -1, np.inf, np.nan, "2", [1, 2], 1j])
def test_a_factor_is_a_positive_number(factor):
    with pytest.raises((TypeError, ValueError), match="factor of a goal"):
        goals.Poles(1) * factor


def test_only_poles_in_the_band_count():
    T = 1 / (s + 0.1) / (s**2 + 2 * s + 25) / (s**2 + 2 * s + 400)
    bands = (1, 10), (10, np.inf), (0, 1), (100, 200)
    report = cn.evaluate(T, [goals.Poles(0.05, 0.04, band=band) for band in bands])
    assert report.values == pytest.approx([0.2, 0.8, 0.5, 0])
    assert "no pole in the band" in str(report)
    assert len(report.plot().lines[0, 0][0].get_xdata()) == 2


def test_a_mode_in_the_band_is_damped_while_a_slow_pole_stays():
    G = s / (s**2 + 25) * (s + 0.0101) / (s + 0.01)
    small = goals.Custom(lambda values: values["k"])
    result = cn.tune(loop(G, cn.param("k", 0.1)), small, goals.Poles(1, band=(1, 10)), **QUICK)
    assert result.info.success and result.gamma == pytest.approx(2, rel=1e-3)


def test_a_band_for_the_poles_of_a_loop_with_a_delay():
    T = cn.feedback(cn.delay(1) / s)
    second = cn.poles(T, 4)[2]
    assert cn.evaluate(T, goals.Poles(1, band=(5, 9))).values == pytest.approx(-1 / second.real)
    with pytest.raises(ValueError, match="End the band below 10"):
        cn.evaluate(T, goals.Poles(1, band=(50, 90)))
    with pytest.raises(ValueError, match="band"):
        goals.Poles(1, band=(2, 1))


def test_a_schedule_is_checked_between_its_design_points():
    k = cn.schedule("k", 0.1, lambda v: [1, v])

    def at(v):
        return loop(cn.delay(0.1) * (1 + 4 * v * (1 - v)) / s, k.at(v))

    hard = goals.Sensitivity("u", 1.5)
    result = cn.tune([at(0), at(1)], goals.Bandwidth("u", 1), hard, **QUICK)
    result = pickle.loads(pickle.dumps(result))
    between = [at(v) for v in (0, 0.5, 1)]
    report = cn.evaluate(between, hard, tuned=result)
    assert result.hard <= 1 and report.values > 1.3 and "model 1" in str(report)
    crossovers = cn.margins(between, "u", tuned=result).crossover.ravel()
    assert crossovers * result.gamma == pytest.approx([1, 2, 1], rel=1e-3)
    with pytest.raises(ValueError, match="not part of this problem"):
        cn.evaluate(loop(1 / s, cn.param("other", 1.0)), hard, tuned=result)
    with pytest.raises(ValueError, match="no tunable"):
        cn.evaluate(ct.tf(1, [1, 1]), goals.Poles(), tuned=result)
