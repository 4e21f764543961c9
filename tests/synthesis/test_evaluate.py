"""`evaluate`, and the plots of goals."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from goal_checks import unity_loop
from truth import swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
G = ct.tf(1 / (s + 1) ** 3, inputs="u", outputs="y")
ASKED = [
    goals.Margins("u", 6, 45),
    goals.LoopShape("u", 0.3),
    goals.MinLoopGain("u", 0.1 / s),
    goals.MaxLoopGain("u", 2 / s),
    goals.Passivity("r", "y"),
    goals.WeightedGain("r", "y", s),
    goals.StepTracking("r", "y", 2.0),
    goals.StepEnvelope("r", "y", -0.1, 1.1, 20),
    goals.Variance("r", "y"),
    goals.Poles(0.1, 0.5),
]


def pi(kp, ki=0.3):
    return cn.tunable_pid("pi").with_values(kp=kp, ki=ki)


def test_a_fixed_diagram_keeps_its_signals_until_it_is_changed():
    fixed = unity_loop(G, 1 + 0.3 / s)
    assert isinstance(fixed, ct.StateSpace)
    expected = cn.evaluate(unity_loop(G, pi(1)), ASKED).values
    assert cn.evaluate(fixed, ASKED).values == pytest.approx(expected, rel=1e-6)
    fixed.C[:] *= 2
    with pytest.raises(ValueError, match="no named signal"):
        cn.evaluate(fixed, ASKED)


def test_infinite_values_say_why():
    report = cn.evaluate([unity_loop(G, pi(1)), unity_loop(G, pi(20))], ASKED)
    assert (report.values == np.inf).all() and "model 1: unstable loop" in repr(report)
    report = cn.evaluate(s / (s + 1), [goals.Variance(0, 0), goals.Gain(0, 0, s**2)])
    assert (report.values == np.inf).all() and "direct term" in repr(report)


@pytest.mark.parametrize("loop", [None, unity_loop(G, pi(1)), unity_loop(G, pi(20))])
def test_every_goal_has_a_plot_with_any_loop_or_none(loop):
    report = pickle.loads(pickle.dumps(cn.evaluate(loop, ASKED)))
    plot = report.plot()
    assert all(len(lines) for lines in plot.lines.flat[: len(ASKED)])
    assert np.isnan(report.values).all() == (loop is None)
    plt.close(plot.figure)


def test_the_margins_plot_reads_in_decibels_and_degrees():
    panel = cn.evaluate(unity_loop(G, pi(1)), goals.Margins("u", 6, 30)).plot().axes[0, 0]
    right = panel.child_axes[0]
    labels = [label.get_text() for label in right.get_yticklabels()]
    assert labels[0] == "6 dB, 36.8\N{DEGREE SIGN}"
    assert right.get_yticks()[0] == pytest.approx(2 * (10**0.3 - 1) / (10**0.3 + 1))


@pytest.mark.parametrize("fastest", [np.inf, 1e4])
def test_the_poles_plot_resolves_those_that_bind(fastest):
    system = ct.ss(np.diag([-0.01, -50, -200, -1e4]), np.ones((4, 1)), np.ones((1, 4)), 0)
    panel = cn.evaluate(system, goals.Poles(0.01, 0, fastest)).plot().axes[0, 0]
    shown = (panel.transData + panel.transAxes.inverted()).transform
    zero, slow, fast = shown([[0, 0], [-0.01, 0], [-1e4, 0]])[:, 0]
    assert 0 < slow < zero - 0.05 and (fast > 0) == (fastest < np.inf)


def test_opened_loops_on_the_data_of_an_unstable_plant():
    omega = np.geomspace(1e-2, 1e3, 300)
    plant = ct.frd((1 / (s - 1) / (s / 50 + 1))(1j * omega), omega)
    loop = unity_loop(plant, cn.param("k", 3.0, lower=2, upper=4) * (1 + 1 / (s + 1)))
    asked = [goals.Gain("r", "u", 1, openings="y"), goals.Gain("r", "y", 1, openings="y")]
    for known in {"unstable_poles": [1]}, {"stabilized_by": {"k": 3.0}}:
        assert cn.evaluate([loop], asked, **known).values == pytest.approx([6, np.inf])


def test_a_hard_goal_holds_exactly_at_a_loose_tolerance():
    soft, hard = goals.Tracking("r", "y", 2), goals.Sensitivity("u", 1.3)
    result = cn.tune(unity_loop(G, pi(0.3, 0.1)), soft, hard, tol=1e-2, random_starts=0)
    assert result.info.success and swept_norm(result.closed_loop["e", "r"]) <= 1.3


def test_bad_input():
    with pytest.raises(TypeError, match="does not search"):
        cn.evaluate(G, goals.Gain(0, 0, 1), max_iter=3)
    with pytest.raises(ValueError, match="empty"):
        cn.evaluate(G, [])
    with pytest.raises(ValueError, match=r"goals\[1\], Gain\(v -> y\)"):
        cn.evaluate(G, [goals.Gain(0, 0, 1), goals.Gain("v", "y", 1)])


@pytest.mark.parametrize("kind", ["continuous", "discrete", "delayed"])
def test_a_tuned_loop_keeps_its_signals(kind):
    plant = {
        "continuous": G,
        "discrete": ct.sample_system(G, 0.1),
        "delayed": cn.series(cn.delay(0.2), G, inputs="u", outputs="y"),
    }[kind]
    loop, asked = unity_loop(plant, pi(1)), [goals.Margins("u", 6, 45), goals.Gain("u", "y", 1)]
    result = cn.tune(loop, asked, random_starts=0, max_iter=2)
    for tuned in result.tuned(loop), result.tuned(loop, exact=True), result.closed_loop:
        assert cn.evaluate(tuned, asked).values == pytest.approx(result.soft, rel=1e-6)
    result = cn.hinfstruct([loop], random_starts=0, max_iter=1)
    expected = cn.evaluate(result.tuned(loop, exact=True), asked).values
    assert cn.evaluate(result.closed_loop, asked).values == pytest.approx(expected)


def test_a_tuned_loop_on_data_says_how_to_keep_its_signals():
    data = ct.frd(G(1j * (omega := np.logspace(-3, 2, 200))), omega, inputs="u", outputs="y")
    loop, asked = unity_loop(data, pi(1)), goals.Sensitivity("u", 2)
    result = cn.tune(loop, asked, random_starts=0, max_iter=1)
    with pytest.raises(ValueError, match="exact=True"):
        cn.evaluate(result.tuned(loop), asked)
    exact = result.tuned(loop, exact=True)
    assert cn.evaluate(exact, asked).values == pytest.approx(result.soft, rel=1e-4)


def test_python_controls_own_diagram_keeps_its_signals_until_it_is_changed():
    C = ct.tf(1 + 0.3 / s, inputs="e", outputs="u")
    fixed = ct.interconnect([G, C, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")
    expected = cn.evaluate(unity_loop(G, pi(1)), ASKED).values
    assert cn.evaluate(fixed, ASKED).values == pytest.approx(expected, rel=1e-6)
    fixed.C[:] *= 2
    with pytest.raises(ValueError, match="no named signal"):
        cn.evaluate(fixed, ASKED)
