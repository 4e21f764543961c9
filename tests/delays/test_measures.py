"""What goals measure on loops with delays: values, derivatives and proofs."""

import control as ct
import numpy as np
import pytest
from delay_loops import closed, pade, quick, random_parts, s, seeds
from goal_checks import measure_of, unity_loop
from hypothesis import given
from truth import central_differences

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.delays._enclosure import enclose
from control_nonsmooth.delays._response import perron_bound
from control_nonsmooth.diagram.algebra._delayed import delay_system
from control_nonsmooth.goals._overshoot import Overshoot

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PID = cn.tunable_pid(name="C").with_values(kp=0.7, ki=0.65, kd=0.3, tf=0.1)
PI = cn.tunable_pid("pi", name="C").with_values(kp=0.6, ki=0.2)
LAG = 1 / (s + 1)
ONCE = {"max_iter": 0, "random_starts": 0}


def value(loop, goal):
    return cn.evaluate(loop, goal).values[0]


def dense_gains(system, top=60.0):
    omega = np.r_[np.geomspace(1e-3, 1, 500), np.linspace(1, top, 12000)]
    return np.linalg.svd(np.moveaxis(system(1j * omega, squeeze=False), -1, 0), compute_uv=False)


@pytest.mark.parametrize("k", [1e-3, 0.5, 1.2, 1.57])
@pytest.mark.parametrize("time", [1.0, 250.0])
def test_the_variance_of_a_delayed_integrator(k, time):
    T = cn.feedback(1 / s, k / time * cn.delay(time))
    expected = time * (1 + np.sin(k)) / (2 * k * np.cos(k))
    assert value(T, goals.Variance(0, 0)) ** 2 == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("second", [1.0, 1.01, np.sqrt(2), 7.0])
def test_the_variance_of_two_delayed_paths(second):
    T = (cn.delay(1) - 0.5 * cn.delay(second)) * LAG
    expected = (1.25 - np.exp(1 - second)) / 2
    assert value(T, goals.Variance(0, 0)) ** 2 == pytest.approx(expected, rel=1e-5)


def test_the_variance_of_a_far_resonance_and_of_a_neutral_loop():
    mode = 300 / (s**2 + 0.1 * s + 300**2) + LAG
    assert value(cn.delay(2) * mode, goals.Variance(0, 0)) == pytest.approx(ct.norm(mode, 2))
    # The impulses (-a)**k, a second apart, pass through the lag.
    a, b = 0.8, np.exp(-1)
    expected = (1 - a * b) / (1 + a * b) / (1 - a**2) / 2
    T = LAG * cn.feedback(1, a * cn.delay(1))
    assert value(T, goals.Variance(0, 0)) ** 2 == pytest.approx(expected, rel=1e-6)


def test_step_tracking_is_the_integral_of_the_exact_step():
    loop, times = unity_loop(cn.delay(1) * LAG, PID), np.linspace(0, 60, 30001)
    error = cn.step_response(loop[0, 0], times).outputs - (1 - np.exp(-times / 2))
    expected = np.sqrt(np.trapezoid(error**2, times)) / 0.1
    report = cn.evaluate(loop, goals.StepTracking("r", "y", 2))
    assert report.values[0] == pytest.approx(expected, rel=1e-4)
    drawn, y = report.plot().lines[0, 0][0].get_data()
    assert y == pytest.approx(cn.step_response(loop[0, 0], drawn).outputs, abs=1e-7)


def test_a_direct_path_through_a_delay_makes_the_variance_infinite():
    assert value(cn.delay(1) * ((s + 2) * LAG), goals.Variance(0, 0)) == np.inf
    loop = unity_loop(cn.delay(1) * ((s + 2) * LAG), PI)
    result = cn.tune(loop, goals.Variance("r", "y"), goals.Poles(0.1), random_starts=0)
    assert result.parameters["C.kp"] == 0 and "Fixed at zero" in result.info.message


GOALS = {
    "decay": goals.Poles(min_decay=0.1),
    "damping": goals.Poles(min_damping=0.9),
    "frequency": goals.Poles(max_frequency=0.5),
    "step": goals.StepEnvelope("r", "y", lambda t: 0.95 if t > 4 else -1, 1.02, 15),
    "control": goals.StepEnvelope("r", "u", lambda t: 0.99 if t > 1.5 else -1, None, 9),
    "overshoot": Overshoot("r", "y", 0),
    "variance": goals.Variance("r", "y", left=1 / (0.1 * s + 1)),
    "tracking": goals.StepTracking("r", "y", 2),
    "margins": goals.Margins("u", 6, 45),
    "far peak": goals.Gain("r", "u", 1),
}
LOOPS = {
    "retarded": unity_loop(cn.delay(1) * LAG, PID),
    "neutral": unity_loop(0.7 * cn.delay(1) + 0.5 * cn.delay(1.7) * ((s + 2) * LAG), PI),
}


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("goal", GOALS)
def test_gradients_match_finite_differences(goal, loop):
    measure, x = measure_of(LOOPS[loop], GOALS[goal])
    pieces = measure(x).pieces()
    slopes = central_differences(lambda x: measure(x).value, x, 1e-5)
    assert abs(slopes).max() > 1e-3
    found = pieces.gradients[pieces.values.argmax()]
    assert found == pytest.approx(slopes, abs=1e-3 * abs(slopes).max())


@pytest.mark.parametrize("goal", ["variance", "tracking"])
def test_hessians_match_finite_differences(goal):
    measure, x = measure_of(LOOPS["retarded"], GOALS[goal])

    def top(x):
        return (pieces := measure(x).pieces())[[pieces.values.argmax()]]

    expected = central_differences(lambda x: top(x).gradients[0], x, 1e-3)
    found = measure(x).curvature(top(x).tags, np.ones(1))
    assert found == pytest.approx(expected, abs=2e-2 * abs(expected).max())


def test_limits_on_damping_let_off_only_the_fast_poles_that_die_soon():
    T = cn.feedback(0.5 * cn.delay(1) * LAG)
    pole = cn.poles(T, 1)[0]
    report = cn.evaluate(T, goals.Poles(min_damping=0.7))
    assert pole.real < -1 and report.values[0] == pytest.approx(2 + pole.real / abs(pole) / 0.7)
    assert "beyond 3.14 rad/s are let off left of -1" in repr(report)
    assert value(T, goals.Poles(min_damping=0.5)) < 1
    ringing = cn.feedback(cn.delay(1) * (0.5 * LAG + 1 / (s**2 + 0.4 * s + 900)))
    pole = cn.poles(ringing, 1)[0]
    assert abs(pole) > 29
    assert value(ringing, goals.Poles(min_damping=0.5)) == pytest.approx(2 + pole.real)


@quick(10)
@given(seeds)
def test_no_sample_leaves_its_enclosure(seed):
    system = closed(*random_parts(seed, direct=0.2))
    rng = np.random.default_rng(seed)
    low = rng.uniform(0, 8, 30)
    high, places = low + 10 ** rng.uniform(-3, 0, 30), np.linspace(-1, 1, 9)
    found = enclose(delay_system(system, ""), low, high)
    omega = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * places
    samples = system(1j * omega.ravel()).reshape(omega.shape)
    misses = abs(samples - found.middle[:, 0] - found.slope[:, 0] * places)
    assert (misses <= found.rest[:, 0] + 1e-12).all() and np.isfinite(found.rest).sum() > 10


@quick(10)
@given(seeds)
def test_the_certificate_brackets_a_dense_sweep(seed):
    plant, times = random_parts(seed, gain=0.3)
    T = closed(plant, times) * cn.param("k", 1.0)
    if cn.poles(T, 1).real[0] >= 0:
        assert cn.hinfnorm(T)[0] == np.inf
        return
    certificate = cn.hinfstruct(T, **ONCE).info.certificate
    assert dense_gains(T).max() <= certificate.lower * (1 + 1e-9)
    assert certificate.lower <= certificate.upper <= 1.001 * certificate.lower
    assert "proved" in certificate.basis and "estimate" not in certificate.basis


def test_a_narrow_peak_far_up_is_found():
    S = cn.feedback(1, cn.delay(3) * (0.1 * LAG - 1.6e-3 * s / (s**2 + 2e-3 * s + 777**2)))
    gamma, omega = cn.hinfnorm(S)
    gains = abs(S(1j * (777 + np.linspace(-1e-3, 1e-3, 8001))))
    assert gamma == pytest.approx(gains.max(), rel=1e-6) and omega == pytest.approx(777, abs=0.01)


def test_weighted_inverted_and_scaled_gains_are_proved():
    G = cn.append(cn.delay(1), cn.delay(0.4)) * ct.ss(-np.eye(2), [[1, 3], [0.02, 1]], np.eye(2), 0)
    K = cn.tunable_gain(2, 2).with_values(gain=0.8 * np.eye(2))
    rational = ct.append(pade(1), pade(0.4)) * ct.ss(-np.eye(2), [[1, 3], [0.02, 1]], np.eye(2), 0)
    for goal in (
        goals.WeightedGain("r", "e", (s + 3) * LAG),
        goals.MinGain("r", "y", 0.1, (0, 3)),
        goals.Margins("u", 6, 45),
    ):
        certificate = cn.tune(unity_loop(G, K), goal, **ONCE).info.certificate
        assert certificate.lower == pytest.approx(value(unity_loop(rational, K), goal), rel=1e-6)
        assert certificate.lower < certificate.upper < 1.001 * certificate.lower
        assert "not proved" not in certificate.basis


def test_the_basis_names_what_is_not_proved():
    sampled = cn.tune(LOOPS["retarded"], goals.Gain("r", "y", lambda w: 1 + w), **ONCE)
    assert "sampled, not proved" in sampled.info.certificate.basis
    singular = cn.tune(LOOPS["retarded"], goals.WeightedGain("r", "e", 1 / s), **ONCE)
    assert "where a weight is infinite" in singular.info.certificate.basis
    assert singular.info.certificate.upper < 1.001 * singular.gamma


def test_unrelated_delays_reach_their_worst_phases_and_related_ones_warn():
    def sensitivity(second):
        return cn.feedback(1, 0.3 * cn.delay(1) + 0.4 * cn.delay(second))

    assert cn.hinfnorm(sensitivity(np.sqrt(2)))[0] == pytest.approx(1 / 0.3, rel=1e-3)
    with pytest.warns(UserWarning, match="proved only to be at most"):
        gamma = cn.hinfnorm(sensitivity(2))[0]
    assert gamma == pytest.approx(dense_gains(sensitivity(2), 7).max(), rel=1e-6)


def test_the_loop_gain_is_bounded_where_a_delay_is_fed_by_no_other():
    assert perron_bound(np.array([[[0.5, 1.0], [0.0, 0.0]]])) == pytest.approx([0.5])
