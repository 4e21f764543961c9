"""Limits on time and size, and goals beside a loop that is not stable."""

import itertools
import time

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
k, D = cn.uncertain("k", 1, 0.8, 1.2), cn.uncertain_dynamics("D", bound=0.1)


def lag(z):
    return np.exp(-0.2 * z) / ((z + 1) * (0.3 * z + 1))


def worst_sensitivity(omega):
    L = 1.2 * lag(1j * omega)
    return (1 / (abs(1 + L) - 0.1 * abs(L))).max()


@pytest.mark.parametrize("calls", [20, 150, 210])
def test_a_slow_function_is_not_called_once_the_time_is_up(calls, monkeypatch):
    """The clock is the number of calls."""
    points, start = [], time.time()
    monkeypatch.setattr(time, "time", lambda: start + len(points) / calls * 10)
    S = cn.feedback(1, k * (1 + D) * cn.analytic(lambda z: points.append(z) or lag(z)))
    with pytest.warns(UserWarning, match="max_time cut the work short"):
        worst = cn.worst_case_gain(S, max_time=8)
    assert len(points) <= 1.2 * calls
    assert worst.lower <= worst_sensitivity(np.linspace(1, 5, 5000)) + 1e-6 < worst.upper


@pytest.mark.filterwarnings("ignore:.*more than 1% apart")
@pytest.mark.parametrize("step", [0.3, 0.03, 0.01, 0.003])
def test_bounds_hold_wherever_the_time_runs_out(step, monkeypatch):
    """The clock advances each time that it is read."""
    T = cn.feedback(k**3 * 4 / (s + 1) ** 3)
    gain, margin = cn.hinfnorm(T.at(k=1.2))[0], (2 ** (1 / 3) - 1) / 0.2
    for call, truth in (cn.worst_case_gain, gain), (cn.robust_stability, margin):
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", itertools.count(time.time(), step).__next__)
            found = call(T, max_time=0.3)
        assert found.lower <= truth * (1 + 1e-6) and truth <= found.upper * (1 + 1e-6)
        assert found.upper <= 1.01 * found.lower or "cut the work short" in found.message


def test_on_dense_data_the_worst_dynamics_are_found_among_few_points():
    omega = np.geomspace(0.01, 100, 5000)
    with pytest.warns(UserWarning, match="not proved"):
        worst = cn.worst_case_gain(cn.feedback(1, 1.2 * (1 + D) * ct.frd(lag(1j * omega), omega)))
    assert worst.lower == pytest.approx(worst_sensitivity(omega), rel=1e-5)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: cn.uncertain_dynamics("D", 10**6, 1), "limit for uncertain dynamics is 100"),
        (lambda: cn.worst_case_gain(D * np.eye(101)), "101 are those of D; the limit is 100"),
        (lambda: cn.robust_stability((k**21) ** 20 / (s + 1)), "420 of them k; the limit is 400"),
        (
            lambda: cn.worst_case_gain(
                cn.append(*(cn.uncertain(f"p{n}", 0, 0, 1) for n in range(101)))
            ),
            "101 uncertain parameters; the limit is 100",
        ),
    ],
)
def test_too_much_uncertainty_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_proof_that_would_take_gigabytes_is_declined():
    with pytest.warns(UserWarning, match="not proved.*k occurs 26 times"):
        assert cn.worst_case_gain(k * np.eye(26)).lower == pytest.approx(1.2)


def cascade(outer):
    parts = [((k + 0.2) / (s + 1), "u", "m"), (1 + 1 / s, "d", "u"), (1 / (s + 1) ** 2, "m", "y")]
    parts = [cn.ss(X, inputs=u, outputs=y) for X, u, y in [*parts, (outer, "e", "v")]]
    sums = [ct.summing_junction(["r", "-y"], "e"), ct.summing_junction(["v", "-m"], "d")]
    return cn.interconnect([*parts, *sums], inputs="r", outputs="y")


@pytest.mark.parametrize("gain", [8.05, 50])
def test_a_goal_answers_only_for_the_loop_that_it_is_measured_on(gain):
    """The outer loop bears a gain of 8.07 at the nominal k, and of 8 at the lowest."""
    asked = [goals.Sensitivity("u", 1, openings="y"), goals.Gain("r", "y", 1)]
    report = cn.evaluate(cascade(ct.tf(gain, 1)), asked)
    assert report.values[0] == pytest.approx(1)
    assert report.values[1] == np.inf
    assert "goals[1]" in str(report)


def test_an_infinite_goal_leaves_the_others_their_values():
    asked = [goals.Gain("r", "v", 1, openings="y"), goals.WeightedGain("r", "y", 1 / s)]
    values = cn.evaluate(cascade(0.1 / s), [goals.Gain("r", "y", 1), *asked]).values
    assert values == pytest.approx([1, np.inf, np.inf])


@pytest.mark.parametrize("dynamics", [0, 1e-3 * D])
def test_an_undecided_boundary_is_not_called_a_loss_of_stability(dynamics):
    """Every positive gain stabilizes this lag, but its data end too early to tell beyond 8.3."""
    omega = np.geomspace(0.01, 10, 100)
    data = ct.frd(1 / (1j * omega + 1), omega)
    loop = cn.feedback(cn.uncertain("k", 2, 2, 100) * (1 + dynamics) * data)
    with pytest.warns(UserWarning, match="Stability is undecided with k = 8"):
        margin = cn.robust_stability(loop)
    assert "Stability is lost" not in margin.message and "Not all" not in margin.message
    report = str(cn.evaluate(loop, goals.Gain(0, 0, 1)))
    assert "undecided" in report and "unstable" not in report
