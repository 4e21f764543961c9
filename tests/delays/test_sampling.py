"""Discrete models of delays, tunables and data."""

import pickle

import control as ct
import numpy as np
import pytest
from delay_loops import closed, quick, random_parts, s, seeds
from hypothesis import given

import control_nonsmooth as cn

LAG = 1 / (s + 1)
POINTS = np.exp(1j * np.array([0.1, 1, 3]))


def assert_same_steps(G, dt, samples=60):
    """A hold is exact for a step."""
    times, sampled = dt * np.arange(samples), cn.sample_system(G, dt)
    expected = cn.step_response(G, times).outputs
    found = ct.step_response(sampled, times).outputs
    assert abs(found - expected).max() <= 1e-8 * abs(expected).max()
    return sampled


def test_the_textbook_lag():
    a, b = np.exp(-0.05), np.exp(-0.1)
    expected = ct.tf([1 - a, a - b], [1, -b, 0, 0, 0], 0.1)
    for G in cn.delay(0.25) * LAG, LAG * cn.delay(0.25):
        found = cn.sample_system(G, 0.1)
        assert found(POINTS) == pytest.approx(expected(POINTS)) and found.nstates == 4


@pytest.mark.parametrize(
    ("G", "states"),
    [
        (cn.delay(0.3) * LAG, 4),
        (cn.delay(0.04), 1),
        (cn.delay(0.27) * (s + 2) / (s - 1) * cn.delay(0.15), 6),
        (LAG * cn.delay(0.55) * (1 / s), 8),
        (cn.delay(0.13) * LAG * cn.delay(0.17) / (1e-5 * s + 1), 5),
    ],
)
def test_series_connections_take_a_state_for_each_sample(G, states):
    assert assert_same_steps(G, 0.1).nstates == states


def test_parallel_paths_duplicate_no_pole():
    G = 1 / (s - 0.1) * (cn.delay(0.13) + cn.delay(0.47)) * (1 / s) * (1 - 2 * cn.delay(0.21)) * LAG
    poles = assert_same_steps(G, 0.1).poles()
    assert np.sort(poles[abs(poles) > 0.5].real) == pytest.approx(np.exp([-0.1, 0, 0.01]))


@quick(8)
@given(seeds)
def test_random_cascades(seed):
    rng = np.random.default_rng(seed)
    G = cn.append(*map(cn.delay, rng.uniform(0, 1, 2)))
    for _ in range(2):
        stage = ct.ss(*(rng.standard_normal((2, 2)) - shift * np.eye(2) for shift in (1, 0, 0, 0)))
        G = cn.append(*map(cn.delay, rng.uniform(0, 1, 2))) * stage * G
    assert_same_steps(G, 0.3, 20)


def test_a_delay_in_a_loop_is_approximated_and_says_so():
    G = closed(*random_parts(3, gain=0.4)) * cn.delay(0.33)
    with pytest.warns(UserWarning, match="no exact sampled model"):
        found = ct.step_response(cn.sample_system(G, 0.2), 6)
    assert found.outputs == pytest.approx(cn.step_response(G, found.time).outputs, abs=1e-4)


def test_whole_samples_join_a_discrete_plant():
    plant, C = ct.sample_system(LAG, 0.1), cn.tunable_pid("pi", name="C")
    expected = plant(POINTS) / POINTS**3
    assert (cn.delay(0.3) * plant).value(POINTS) == pytest.approx(expected)
    assert cn.ss(cn.delay(0.3), dt=0.1)(POINTS) == pytest.approx(POINTS**-3)
    result = cn.stabilize(cn.feedback(C * cn.delay(0.3) * plant), random_starts=0)
    assert result.closed_loop.dt == 0.1 and abs(result.closed_loop.poles()).max() < 1
    assert result.tuned(C * cn.delay(0.3)).nstates == 4
    with pytest.raises(ValueError, match=r"2.5 samples.*cn.sample_system\(cn.delay\(0.25\)"):
        cn.delay(0.25) * plant
    with pytest.raises(ValueError, match="unspecified"):
        cn.delay(2) * ct.tf(1, [1, 0], True)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "tustin", "prewarp_frequency": 4},
        {"method": "euler"},
        {"method": "backward_diff"},
        {"method": "gbt", "alpha": 0.3},
    ],
)
def test_a_tunable_is_sampled_at_each_value(options):
    C, values = cn.tunable_pid(name="C"), {"kp": 2, "ki": 3, "kd": 0.4, "tf": 0.2}
    sampled = pickle.loads(pickle.dumps(cn.sample_system(cn.delay(0.2) * C, 0.1, **options)))
    expected = ct.sample_system(C.with_values(values).value, 0.1, **options)
    assert sampled.with_values(values).value(POINTS) == pytest.approx(expected(POINTS) / POINTS**2)


def test_a_sampled_block_is_tuned_in_its_continuous_parameters():
    C = cn.tunable_tf(1, 1, name="C")
    digital, plant = cn.sample_system(cn.delay(0.03) * C, 0.1), cn.sample_system(LAG / s, 0.1)
    result = cn.stabilize(cn.feedback(digital * plant), decay=0.8, random_starts=1)
    assert result.blocks["C"].dt == result.tuned(C).dt == 0
    again = cn.sample_system(cn.delay(0.03) * result.blocks["C"], 0.1)
    assert again(POINTS) == pytest.approx(result.tuned(digital)(POINTS))
    assert abs(ct.feedback(again * plant).poles()).max() < np.exp(-0.08)


def test_plain_systems_are_python_controls():
    for method in "zoh", "foh", "matched":
        found = cn.sample_system(LAG, 0.1, method)
        assert found(POINTS) == pytest.approx(ct.sample_system(LAG, 0.1, method)(POINTS))
    found = cn.sample_system(cn.ss(cn.delay(0.1) * LAG, inputs="v"), 0.1, "foh", name="G")
    assert found(POINTS) == pytest.approx(ct.sample_system(LAG, 0.1, "foh")(POINTS) / POINTS)
    assert (found.name, found.input_labels) == ("G", ["v"])


def test_data_are_folded_by_the_hold():
    G, omega = 400 / ((s + 1) * (s**2 + 4 * s + 1600)), np.linspace(0, 2000, 40001)
    found = cn.sample_system(cn.delay(0.05) * ct.frd(G, omega), 0.1)
    expected = cn.sample_system(cn.delay(0.05) * G, 0.1)(np.exp(0.1j * found.omega))
    assert found.dt == 0.1 and found.omega[-1] == pytest.approx(np.pi / 0.1)
    assert found.frdata[0, 0] == pytest.approx(expected, abs=1e-5)
    with pytest.warns(UserWarning, match="data end at 30 rad/s.*aliasing"):
        cn.sample_system(ct.frd(G, omega[:601]), 0.1)
    warped = cn.sample_system(ct.frd(G, omega[:601]), 0.1, "tustin")
    expected = ct.sample_system(G, 0.1, "tustin")(np.exp(0.1j * warped.omega))
    assert warped.frdata[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((LAG, 0), ValueError, "dt"),
        ((ct.tf(1, [1, 0], 0.1), 0.1), ValueError, "discrete already"),
        ((cn.delay(0.25) * LAG, 0.1, "tustin"), ValueError, "whole samples"),
        ((cn.delay(1e4) * LAG, 0.1), ValueError, "states"),
        ((cn.tunable_pid(), 0.1, "matched"), ValueError, "no tunables"),
        ((cn.tunable_pid(), 0.1, "gbt"), ValueError, "alpha"),
        ((cn.analytic(LAG), 0.1), TypeError, "as data"),
        ((ct.frd(LAG, np.arange(9.0)) * cn.param("k", 1.0), 1), TypeError, "apart"),
        ((ct.frd(LAG, np.arange(9.0)), 1, "euler"), ValueError, "off the imaginary axis"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        cn.sample_system(*arguments)


ECHO = cn.feedback(0.5, cn.delay(1.5))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("G", "states"),
    [
        (ECHO, 3),
        (LAG * cn.delay(0.2) * ECHO, 5),
        (ECHO * cn.delay(0.7) * LAG, 8),
        (ECHO * LAG * cn.feedback(1, 0.3 * cn.delay(1) - 0.4 * cn.delay(0.5)), 7),
        (cn.feedback(np.eye(2), cn.append(cn.delay(1), cn.delay(2)) * np.full((2, 2), 0.4)), 6),
    ],
)
def test_a_loop_of_gains_and_whole_samples_is_exact(G, states):
    assert assert_same_steps(G, 0.5).nstates == states


@quick(10)
@given(seeds)
def test_loops_with_states_and_whole_samples(seed):
    plant, times = random_parts(seed, gain=0.5, direct=0.3)
    G = closed(plant, np.ceil(times / 0.25) * 0.25)
    with pytest.warns(UserWarning, match="polynomial of degree 3"):
        found = ct.step_response(cn.sample_system(G, 0.25), 10)
    expected = cn.step_response(G, found.time).outputs
    assert abs(found.outputs - expected).max() < 1e-6 * abs(expected).max()


@pytest.mark.filterwarnings("ignore:a delay lies inside")
@pytest.mark.parametrize(
    ("G", "dt"),
    [
        (cn.feedback(cn.delay(1), 0.5 * LAG), 0.25),
        (cn.feedback(cn.delay(1) * (0.8 * (s + 2) / (s + 3))), 1 / 110),
        (cn.feedback(cn.delay(1) * (0.5 / (1e-5 * s + 1))) * LAG, 0.25),
        (LAG * ECHO * LAG, 0.5),
    ],
)
def test_jumps_pass_through_a_loop(G, dt):
    found = ct.step_response(cn.sample_system(G, dt), 5)
    assert found.outputs == pytest.approx(cn.step_response(G, found.time).outputs, abs=1e-4)


@pytest.mark.filterwarnings("ignore:a delay lies inside")
@pytest.mark.parametrize("part", [1, (s + 1) / (s + 2)])
def test_a_tunable_in_a_loop_with_a_delay(part):
    T = cn.feedback(cn.delay(1) * part * cn.param("k", 0.0))
    sampled = pickle.loads(pickle.dumps(cn.sample_system(T, 0.25))).with_values(k=0.7)
    found = cn.step_response(sampled, 8)
    expected = cn.step_response(T.with_values(k=0.7), found.time).outputs
    assert found.outputs == pytest.approx(expected, abs=1e-7)


def test_jumps_between_the_samples_are_warned_of():
    with pytest.warns(UserWarning, match="far off at any frequency.*whole multiples"):
        cn.sample_system(ECHO, 0.4)
