"""Designs on loops with delays, against closed forms and the exact step."""

import pickle

import control as ct
import numpy as np
import pytest
from delay_loops import pade, s
from goal_checks import unity_loop
from truth import abscissa

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml
from control_nonsmooth import goals
from control_nonsmooth.report._result import solution_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PI = cn.tunable_pid("pi", name="C")
LAG = 1 / (s + 1)
W = (0.5 * s + 0.3) / (s + 0.003)


@pytest.mark.parametrize(("pole", "time"), [(1, 0.5), (0, 2), (-3, 0.01), (0.002, 300)])
def test_the_best_abscissa_of_a_gain(pole, time):
    result = cn.stabilize(cn.delay(time) / (s - pole), decay=np.inf, random_starts=2)
    assert result.abscissa == pytest.approx(pole - 1 / time, rel=1e-3)
    loop = cn.feedback(cn.delay(time) / (s - pole), result.controller)
    assert cn.poles(loop, 1).real[0] == pytest.approx(result.abscissa, rel=1e-6)


def test_the_best_abscissa_of_a_pi():
    result = cn.stabilize(cn.delay(1) / s, PI, decay=np.inf, random_starts=1)
    assert result.abscissa == pytest.approx(np.sqrt(2) - 2, rel=1e-3)
    assert isinstance(result.closed_loop, ct.FrequencyResponseData)
    assert np.isnan(result.info.certificate.upper) and "proved" in result.info.certificate.basis
    assert result.plot().axes[0, 0].get_title() == "Poles"


def test_the_least_variance_of_a_delayed_integrator():
    loop = cn.feedback(1 / s, cn.param("k", 0.3) * cn.delay(1))
    k = cn.tune(loop, goals.Variance(0, 0), random_starts=0).parameters["k"]
    assert k == pytest.approx(np.cos(k), rel=1e-5)  # where (1 + sin k) / (2 k cos k) is least


def test_a_plant_that_its_own_delayed_feedback_makes_unstable():
    def plant(delay):
        return cn.feedback(1 / s, 2 * delay(1)) * delay(0.1)

    assert (cn.poles(plant(cn.delay)).real > 0).sum() == 2
    K, _, found, _ = cn.stabilize(plant(cn.delay), decay=0.3, random_starts=1)
    assert found == pytest.approx(abscissa(ct.feedback(plant(pade), K))) and found < -0.3


def test_limits_on_the_poles_of_a_norm_design():
    G = cn.delay(1) / (5 * s + 1)
    P = cn.augw(G, (0.5 * s + 0.3) / (s + 0.4), 1)
    free = cn.hinfstruct(P, PI, random_starts=0)
    held = cn.hinfstruct(P, PI, min_decay=0.3, max_frequency=2, random_starts=0)
    poles = cn.poles(cn.feedback(G * held.controller), 3)
    assert cn.poles(cn.feedback(G * free.controller), 1).real[0] > -0.3 >= poles.real.max()
    assert abs(poles).max() <= 2 and "let off" in held.info.message
    with pytest.raises(cn.StabilizationError, match="limits on the poles"):
        cn.stabilize(cn.delay(1) / s, decay=1.1, random_starts=0)


def test_a_design_that_small_changes_of_the_delays_destabilize_is_no_success():
    # With the delays exactly 1 and 2 the loop is stable up to k = 2, and else only up to 0.8.
    G = -0.75 * cn.delay(1) + 0.5 * cn.delay(2)
    with pytest.raises(cn.StabilizationError, match="not strongly stable"):
        cn.stabilize(G, cn.param("k", 1.0, lower=0.9, upper=1.5), random_starts=1)
    result = cn.stabilize(G, cn.param("k", 1.0, lower=0.5), decay=np.inf, random_starts=0)
    decay = np.exp(-result.abscissa)
    assert 0.5 * (0.75 * decay + 0.5 * decay**2) == pytest.approx(1)
    assert cn.hinfnorm(cn.feedback(G))[0] == np.inf


def test_a_perfect_smith_predictor_is_not_tuned_to_an_endless_gain():
    predictor = cn.feedback(PI.with_values(kp=3, ki=3), LAG * (1 - cn.delay(4)))
    loop = unity_loop(cn.delay(4) * LAG, predictor)
    fast = goals.StepEnvelope("r", "y", lambda t: 0.99 if t > 4.001 else -1, None, 5)
    with pytest.warns(UserWarning, match="fraction of a percent"):
        result = cn.tune(loop, fast, random_starts=0)
    assert result.info.success and 100 < result.parameters["C.kp"] < 145


def test_a_fast_derivative_filter_hides_no_unstable_chain():
    C = cn.tunable_pid(name="C").with_values(kp=0.3, ki=0.2, kd=1.05, tf=1e-5)
    loop = cn.feedback(cn.delay(1) * LAG * C)
    assert cn.poles(loop, 1).real[0] == pytest.approx(np.log(1.05), abs=1e-3)
    result = cn.stabilize(loop, random_starts=0)
    assert cn.poles(result.tuned(loop, exact=True), 1).real[0] == pytest.approx(result.abscissa)


def test_a_step_envelope_holds_on_the_exact_step():
    loop = unity_loop(cn.delay(2) * LAG, PI)
    envelope = goals.StepEnvelope("r", "y", lambda t: 0.0 if t < 15 else 0.95, 1.002, 30)
    result = cn.tune(loop, goals.WeightedGain("r", "e", 1 / (s + 1e-3)), envelope, random_starts=1)
    tuned = result.tuned(loop, exact=True)
    time, y = cn.step_response(tuned[0, 0], np.linspace(0, 30, 6001))
    assert result.info.success and 1.002 - 1e-5 < y.max() <= 1.002 + 1e-8
    assert y[time >= 15].min() >= 0.95 - 1e-8 and not y[time < 2].any()
    assert tuned.nfree == 0 and cn.evaluate(tuned, envelope).values == pytest.approx(result.hard)
    again = pickle.loads(pickle.dumps(result))
    assert again.tuned(loop, exact=True)(2j) == pytest.approx(tuned(2j))
    assert again.plot().axes.size == 2 and isinstance(result.tuned(PI, exact=True), ct.StateSpace)


def test_matlabs_overshoot_limits_the_exact_step():
    C = ml.tunablePID("C", "pi")
    T0 = ml.feedback(cn.delay(3) * LAG * C, 1)
    T0.InputName, T0.OutputName = "r", "y"
    soft, hard = ml.TuningGoal.Tracking("r", "y", 2), ml.TuningGoal.Overshoot("r", "y", 3)
    T = ml.systune(T0, soft, hard, ml.systuneOptions(Display="off"))[0]
    tuned = cn.feedback(cn.delay(3) * LAG * ml.getBlockValue(T, "C"))
    assert 1.0 < cn.step_response(tuned).outputs.max() <= 1.03 + 1e-6


def test_workers_and_lists_with_other_kinds_of_plant():
    omega = np.geomspace(1e-3, 1e2, 300)
    plants = [cn.augw(G, W, 0.2) for G in (cn.delay(1) * LAG, LAG, ct.frd(LAG**2, omega))]
    alone = cn.hinfstruct(plants[0], PI, random_starts=1)
    assert cn.hinfstruct(plants, PI, random_starts=0).gamma >= alone.gamma * (1 - 1e-6)
    design = solution_of(alone).design  # as a worker gets it
    x = solution_of(alone).x
    assert pickle.loads(pickle.dumps(design)).evaluate(x).value == design.evaluate(x).value
    assert cn.stabilize([cn.delay(0.2) / (s - 1), ct.frd(LAG, omega)]).info.success


def test_a_delay_with_no_timebase_beside_it_is_continuous():
    loop = cn.feedback(cn.delay(1) * PI.with_values(kp=0.2, ki=0.3))
    assert loop(2j) == pytest.approx(1 / (1 + np.exp(2j) / (0.2 + 0.3 / 2j)))
    result = cn.stabilize(loop, random_starts=0)
    assert result.closed_loop.dt == result.blocks["C"].dt == result.tuned(loop).dt == 0
    assert result.tuned(loop, exact=True).dt == 0
