"""Each safeguard of verification and of the stability tests, where no other stands in for it."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from goal_checks import value_of
from truth import swept_norm

import control_nonsmooth as cn
from control_nonsmooth.delays._count import Count
from control_nonsmooth.design._design import Design
from control_nonsmooth.design._options import Options
from control_nonsmooth.goals._overshoot import Overshoot
from control_nonsmooth.measures._measure import Verdict
from control_nonsmooth.measures._peak_gain import PeakGain
from control_nonsmooth.systems import _loop, _norm

s = ct.tf("s")


def blind_grid(s_poles, period, **_):
    return np.array([0, 0.1, np.pi / period if period else np.inf])


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("route", ["frequency_grid", "_slicot_peak", "level_crossings"])
def test_each_route_to_the_norm_finds_the_peak_alone(monkeypatch, route, dt):
    G = 1 / (s + 1) + 4 / (s**2 + 0.1 * s + 100)
    G = ct.ss(G).sample(dt) if dt else ct.ss(G)
    for other in {"frequency_grid", "_slicot_peak", "level_crossings"} - {route}:
        blinded = blind_grid if other == "frequency_grid" else lambda *_: np.zeros(0)
        monkeypatch.setattr(_norm, other, blinded)
    assert cn.hinfnorm(G)[0] == pytest.approx(swept_norm(G), rel=1e-6)


def test_a_peak_that_the_search_overlooks_is_verified_and_then_tuned(monkeypatch):
    # The response is a circle of radius 1 through 0, and the search sees only that point of it.
    monkeypatch.setattr(_loop, "frequency_grid", blind_grid)
    loop = 0.02 * s / (s**2 + 0.01 * s + 100) + cn.param("k", 0.5)
    assert cn.hinfstruct(loop, random_starts=0, max_iter=0).gamma == pytest.approx(2.5)
    assert cn.hinfstruct(loop, random_starts=0).gamma == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("limit", [{"min_decay": 4}, {"max_frequency": 0.5}])
def test_a_limit_on_the_poles_that_cannot_be_met_is_no_success(limit):
    loop = cn.feedback(1 / (s + 1), cn.param("k", 1.0, 0, 2))  # its pole lies from -1 to -3
    with pytest.raises(cn.StabilizationError, match="limits on the poles"):
        cn.hinfstruct(loop, random_starts=0, **limit)


@pytest.mark.parametrize(
    ("A", "dt"),
    [
        (np.diag([-1e-17, -1]), 0),  # within rounding of the axis
        ([[-1.5, 0], [0, 0.5]], 1),
        ([[0.8, 0.8], [-0.8, 0.8]], 1),
    ],
)
def test_poles_on_or_beyond_the_boundary_are_unstable(A, dt):
    assert cn.hinfnorm(ct.ss(A, [[1], [1]], [[1, 1]], 0, dt))[0] == np.inf


def loop_around(fun, gain):
    design = Design.of([cn.feedback(cn.analytic(fun) * cn.param("k", gain))], Options())
    return design.models[0].close(design.unknowns.x0)


def test_a_nyquist_count_far_from_a_whole_number_decides_nothing():
    contour = loop_around(lambda p: 1 / (p + 1), 1.0).contour
    assert [replace(contour, count=count).unstable for count in (0.1, 0.45, 0.9)] == [0, None, 1]


def test_a_negative_nyquist_count_is_no_stable_loop():
    loop = loop_around(lambda p: 1 / (p - 1), 2.0)  # whose unstable pole was not declared
    assert loop.contour.unstable == -1 and not loop.stable


def test_a_derivative_bound_leaves_no_peak_between_the_samples():
    def plant(p):  # the tent leaves no trace outside its base
        return 1 / (p + 1) + 3 * max(0, 1 - abs(abs(p) - 3.3) / 0.02)

    def bound(low, high):
        return 1 / (1 + low**2) + 150 * (low < 4 and high > 3)

    assert cn.hinfnorm(cn.analytic(plant))[0] == pytest.approx(1)
    found = cn.hinfnorm(cn.analytic(plant, derivative_bound=bound))
    assert found == pytest.approx((abs(plant(3.3j)), 3.3), rel=2e-3)


def test_a_step_is_verified_more_finely_than_it_is_searched():
    # The step response is a beat of two close modes, highest after hundreds of periods.
    modes = [s * (s + 0.01) / ((s + 0.01) ** 2 + omega**2) for omega in (300, 300.3)]
    loop = (ct.ss(modes[0]) - ct.ss(modes[1])) * cn.param("k", 1.0)
    t = np.linspace(9, 11, 400_001)
    peak = (np.exp(-0.01 * t) * (np.cos(300 * t) - np.cos(300.3 * t))).max()
    goal = cn.goals.StepEnvelope(0, 0, None, 1, final_time=20)
    assert value_of(loop, goal) == pytest.approx(peak, rel=1e-6)


def test_overshoot_is_judged_on_the_step_where_the_gain_hides_it():
    all_pass = (s**2 - 0.4 * s + 1) / (s**2 + 0.4 * s + 1)
    peak = ct.step_response(all_pass, np.linspace(0, 10, 2001)).outputs.max()
    value = value_of(all_pass * cn.param("k", 1.0), Overshoot(0, 0, 10))
    assert value == pytest.approx(peak / 1.1, rel=1e-4) and value > 1.1


def test_a_count_of_poles_that_stays_open_is_no_stable_loop(replace_everywhere):
    loop, goal = cn.feedback(cn.delay(0.3) / (s + 1), 1), cn.goals.Gain(0, 0, 1)
    assert np.isfinite(cn.evaluate(loop, goal).values[0])
    replace_everywhere("count_unstable", lambda *_: Count(None, 7.0))
    with pytest.warns(UserWarning, match="could not be proved: near 7 rad/s"):
        assert not np.isfinite(cn.evaluate(loop, goal).values[0])


def test_a_certificate_brackets_the_peak_between_two_measured_points():
    G, omega = 1 / (s**2 + 0.4 * s + 1), np.geomspace(0.01, 100, 100)
    result = cn.hinfstruct(ct.frd(G, omega) * cn.param("k", 1.0), random_starts=0, max_iter=0)
    peak = 1 / (0.4 * np.sqrt(1 - 0.2**2))
    assert result.info.certificate.lower < peak < result.info.certificate.upper


def test_the_second_route_sees_a_resonance_that_the_first_misses(monkeypatch):
    loop = 1 / (s + 1) + 0.02 * s / (s**2 + 0.01 * s + 53.7) + cn.param("k", 0.0)
    assert cn.evaluate(loop, cn.goals.Gain(0, 0, 1)).values[0] > 2
    monkeypatch.setattr(_loop, "frequency_grid", lambda *_, **__: np.geomspace(1e-3, 1e3, 13))
    monkeypatch.setattr(PeakGain, "verify", lambda _: Verdict(1.0))
    with pytest.raises(RuntimeError, match="disagree: at 7.32"):
        cn.evaluate(loop, cn.goals.Gain(0, 0, 1))
