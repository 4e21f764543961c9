"""What data and samples leave open is judged, said at run time, and shown."""

import warnings

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import abscissa, central_differences, swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.design._design import Design
from control_nonsmooth.design._options import Options
from control_nonsmooth.kinds.frequency._barrier import GainBelowData

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

s = ct.tf("s")
LAGS, W = 1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003)
PI = cn.tunable_pid("pi", name="C")


def data(G, low, high, count=200, noise=0.0, seed=0):
    omega = np.geomspace(low, high, count)
    scatter = np.random.default_rng(seed).standard_normal((count, 2)) @ [1, 1j]
    return ct.frd(G(1j * omega) * (1 + noise * scatter), omega)


def shaded(plot):
    """Return the lowest frequency in view, if a band is marked as not measured."""
    panel = plot.axes[0, 0]
    assert "not measured" in [text.get_text() for text in panel.get_legend().get_texts()]
    plt.close("all")
    return panel.get_xlim()[0]


def test_a_hard_goal_is_judged_below_the_data():
    T = cn.feedback(data(LAGS, 0.05, 20) * cn.param("k", 0.5, lower=0, upper=2))
    with pytest.warns(UserWarning) as caught:
        result = cn.tune(T, hard=goals.Tracking(0, 0, 30, peak_error=2), random_starts=0)
    assert "nothing was measured from 0 to 0.05 rad/s" in str(caught.pop(UserWarning).message)
    assert not result.info.success and result.hard[0] == pytest.approx(1000 / 3, rel=0.01)
    assert shaded(result.plot()) < 1e-4


def test_the_norm_is_judged_below_the_data():
    with pytest.warns(UserWarning, match="rests on an unmeasured band.* 0 to 0.05 rad/s"):
        result = cn.hinfstruct(cn.augw(data(LAGS, 0.05, 20), W, 0.2), 1, 1, random_starts=0)
    S = ct.feedback(1, LAGS * result.controller)
    assert result.gamma == pytest.approx(swept_norm(W * S), rel=0.02)
    assert shaded(result.plot()) < 1e-3 and "Below 0.05 rad/s" in result.info.certificate.basis


def test_a_goal_is_judged_above_the_data():
    T = cn.feedback(data(1 / (s + 1) ** 2, 0.01, 30) * cn.param("k", 1))
    with pytest.warns(UserWarning, match="nothing was measured above 30 rad/s"):
        report = cn.evaluate(T, goals.Gain(0, 0, lambda w: 10 if w < 100 else 1e-5))
    assert report.values[0] == pytest.approx(10, rel=0.02)


def test_an_integrator_may_be_a_slow_pole():
    T = cn.feedback(data(1 / (s + 0.01), 0.05, 50) * cn.param("k", 2, 1, 3))
    with pytest.warns(UserWarning, match="A hard goal may be .* from 0 to 0.05 rad/s"):
        cn.tune(T, hard=goals.Tracking(0, 0, 3, peak_error=1.5), random_starts=0)


def test_a_pid_on_a_mass_does_not_end_as_a_pure_derivative():
    G = 1 / (s * (s + 0.05))
    C = cn.tunable_pid("pd", name="C").with_values(kp=0.3, kd=1, tf=0.1).with_bounds(tf=(0.05, 1))
    P = cn.augw(data(G, 0.08, 50), (s + 2) / (s + 0.3) / 3, 0.1)
    result = cn.hinfstruct(P, C, random_starts=0)
    assert ct.feedback(G * result.controller).poles().real.max() < -0.003


def test_the_gradient_of_the_guard_below_the_data():
    C = cn.tunable_pid("pd").with_values(kp=0.002, kd=1, tf=0.1)
    design = Design.of([cn.feedback(data(1 / (s * (s + 0.05)), 0.08, 50) * C)], Options())
    model, x = design.models[0], design.unknowns.x0
    pieces = GainBelowData(model.close(x)).pieces()
    slopes = central_differences(
        lambda x: 8 * np.log1p(GainBelowData(model.close(x)).pieces().values.max() / 8), x, 1e-8
    )
    assert pieces.gradients[pieces.values.argmax()] == pytest.approx(slopes, rel=1e-3, abs=1e-4)


def test_a_crossover_below_the_data_is_warned_of():
    with pytest.warns(UserWarning) as caught:
        cn.hinfnorm(cn.feedback(data(1 / s, 1, 100), cn.param("k", 0.1)))
    assert "may cross 1 between 0 and 1 rad/s" in str(caught.pop(UserWarning).message)


@pytest.mark.parametrize("seed", range(3))
def test_a_value_does_not_depend_on_the_search(seed):
    warnings.simplefilter("ignore", UserWarning)
    G = data(16 / (s**2 * (s**2 + 0.1 * s + 16)), 0.3, 12, 150, 0.03, seed)
    C = cn.tunable_pid("pd", name="C").with_values(kp=0.03, kd=0.05, tf=0.3)
    S, peak = cn.feedback(1, G * C), goals.Gain(0, 0, 2)
    result = cn.tune(S, goals.WeightedGain(0, 0, 1 / (s + 0.2) ** 2), peak, random_starts=0)
    again = cn.evaluate(S.with_values(result.parameters), peak).values
    assert again == pytest.approx(result.hard, rel=1e-6)


def test_only_a_coarse_grid_is_warned_of():
    def design(count):
        return cn.hinfstruct(cn.augw(data(LAGS, 1e-3, 100, count, 0.005), W), PI, random_starts=0)

    with pytest.warns(UserWarning, match="a lightly damped mode could hide"):
        design(50)
    assert design(300).info.success


@pytest.mark.parametrize("noise", [0.01, 0.05])
@pytest.mark.parametrize("G", [1 / ((s - 1) * (s + 5)), 1 / (s**2 - 0.5 * s + 4)])
def test_noisy_data_of_an_unstable_plant_are_warned_of(G, noise):
    with pytest.warns(UserWarning, match="look like those of a plant with . unstable pole"):
        K = cn.stabilize(data(G, 0.01, 100, noise=noise), random_starts=0).controller
    assert abscissa(ct.feedback(G, K)) > 0


def test_noise_that_could_break_a_hard_goal_is_warned_of():
    S = cn.feedback(1, data(LAGS, 1e-3, 100, 120, 0.1) * PI)
    with pytest.warns(UserWarning, match="A hard goal may be .* the data are noisy near"):
        cn.tune(S, goals.WeightedGain(0, 0, 1 / s), goals.Gain(0, 0, 1.5), random_starts=0)


def test_a_doubt_that_touches_both_kinds_of_goal_names_the_hard_one():
    T = cn.feedback(data(LAGS, 0.05, 20) * cn.param("k", 0.5, lower=0, upper=2))
    goal = goals.Tracking(0, 0, 30, peak_error=2)
    with pytest.warns(UserWarning) as caught:
        cn.tune(T, goal, goal, random_starts=0)
    assert str(caught.pop(UserWarning).message).startswith(
        "A hard goal rests on an unmeasured band"
    )


def with_mode(w, damping, height):
    """Return a plant with one more mode, and the same as a function with a valid bound."""
    pole = w * complex(-damping, np.sqrt(1 - damping**2))
    residue = abs(height * damping * w * pole / pole.imag)
    mode = ct.tf([2 * height * damping * w, 0], [1, 2 * damping * w, w**2])

    def bound(low, high):
        near = np.hypot(pole.real, max(low - pole.imag, pole.imag - high, 0))
        far = abs(1j * low - pole.conjugate())
        return 2 / (1 + low**2) ** 1.5 + residue / near**2 + residue / far**2

    function = cn.analytic(lambda p: 1 / (p + 1) ** 2 + mode(p), derivative_bound=bound)
    return ct.ss(1 / (s + 1) ** 2) + ct.ss(mode), function


@pytest.mark.parametrize(("w", "damping"), [(1e-7, 1e-2), (1e-9, 0.3), (0.77, 1e-9), (3e7, 1e-3)])
def test_a_derivative_bound_is_heeded_at_every_frequency(w, damping):
    G, function = with_mode(w, damping, -5)
    assert abscissa(ct.feedback(G, 1)) > 0 and cn.hinfnorm(cn.feedback(function))[0] == np.inf
    C = cn.tunable_gain().with_values(gain=1)
    assert abscissa(ct.feedback(G, cn.stabilize(function, C, random_starts=0).controller)) < 0


def test_a_derivative_bound_is_heeded_by_weighted_goals():
    function = with_mode(1e-7, 1e-2, 5)[1]
    value = cn.evaluate(function, goals.WeightedGain(0, 0, 1 / (s + 1))).values[0]
    assert value == pytest.approx(6, rel=1e-3)


def test_a_bound_too_loose_for_a_verdict_is_named():
    G = cn.analytic(lambda p: 1 / (p + 1) ** 2, derivative_bound=2)
    with pytest.warns(UserWarning, match="derivative_bound leaves room for a mode"):
        result = cn.stabilize(G, cn.tunable_gain().with_values(gain=1))
    assert "up to" in result.info.certificate.basis and "no proof" in result.info.certificate.basis


@pytest.mark.parametrize("G", [data(LAGS, 1e-3, 30), cn.analytic(LAGS), cn.delay(0.2) * LAGS])
def test_results_work_in_python_control(G):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        result = cn.hinfstruct(cn.augw(G, W, 0.2), PI, random_starts=0)
        T = cn.feedback(G * PI).with_values(result.parameters)
        tuned = cn.tune(T, goals.Gain(0, 0, 2), max_iter=0, random_starts=0)
        for system in result.closed_loop, result.tuned(G), tuned.closed_loop:
            assert system.sysname and np.isfinite((system * result.controller).frdata).all()
        ct.bode_plot(result.tuned(G))
    plt.close("all")
