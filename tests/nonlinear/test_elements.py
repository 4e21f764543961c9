"""Limits and schedules in expressions, and the law of anti-windup."""

import pickle

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn

s = ct.tf("s")
T = np.linspace(0, 4, 41)
LIMIT = cn.saturation(-1, 1)
K = cn.schedule("k", 1.0, lambda v: [v])


def constant(name, value):
    return cn.schedule(name, value, lambda v: [1, v]).along("v")


@pytest.mark.parametrize(
    ("system", "truth"),
    [
        (LIMIT * 3 + 1, 3),
        (3 * LIMIT - LIMIT, 2),
        (LIMIT / s, np.minimum(2 * T, 1)),
        (1 / s * LIMIT, T),
        (cn.series(LIMIT, 1 / s), T),
        (cn.parallel(LIMIT, 1), 3),
        (LIMIT * s / (s + 1), np.minimum(2 * np.exp(-T), 1)),
        (cn.feedback(1 / s, LIMIT), np.where(np.log(2) > T, 2 - 2 * np.exp(-T), 1 + T - np.log(2))),
        (np.array([[1, 1]]) * (LIMIT * np.array([[0.25], [3]])), 1.5),
        (np.array([[0.25, 3]]) * LIMIT * np.ones((2, 1)), 3.25),
    ],
)
def test_a_limit_acts_where_it_is_written(system, truth):
    copy = pickle.loads(pickle.dumps(system))
    np.testing.assert_allclose(cn.simulate(copy, T, 2).outputs, truth, atol=1e-6)


def test_a_scalar_limit_takes_the_width_of_its_signal():
    parts = [
        cn.saturation(-1, 1, inputs="a", outputs="b"),
        cn.rate_limit(0.5, inputs="b", outputs="c"),
        ct.summing_junction(["c"], "d", dimension=2),
    ]
    found = cn.simulate(cn.interconnect(parts, inputs="a", outputs="d"), T, [3, -0.2]).outputs
    np.testing.assert_allclose(found, [np.minimum(T / 2, 1), -np.minimum(T / 2, 0.2)], atol=1e-6)


def test_a_schedule_stands_before_the_integrator_that_divides_it():
    for system, truth in (K.along("v") / s, T**2 / 2), (K.along("v") * (1 / s), T**2):
        found = cn.simulate(system, T, [1, T])
        assert found.input_labels[-1] == "v"
        np.testing.assert_allclose(found.outputs[0], truth, atol=1e-6)


def test_a_schedule_finds_its_signal_in_a_diagram_further_out():
    gains = cn.schedule("M", [[1, 2], [3, 4]], lambda v, w: [v * w]).along("v", "w")
    inner = cn.interconnect([cn.ss(gains, inputs="a", outputs="b")], inputs="a", outputs="b")
    clock = ct.tf(1, [1, 0], inputs="one", outputs="v")
    outer = cn.interconnect([inner, clock], inputs=["w", "a", "one"], outputs="b")
    found = cn.simulate(outer, T, [2, 1, 10, 1]).outputs
    np.testing.assert_allclose(found, np.outer([42, 86], T), atol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cn.saturation(1, 0), "below its upper"),
        (lambda: cn.saturation(np.nan, 0), "below its upper"),
        (lambda: cn.saturation([0, 0], [1, 1, 1]), "one for each channel"),
        (lambda: cn.rate_limit(-1), "positive"),
        (lambda: K.along(3), r"k\.at\(point\)"),
        (lambda: K.along("a", "b"), "one signal for each"),
        (lambda: 1 / K.along("v"), "reciprocal"),
        (lambda: cn.simulate(K.along("levle"), T, 1), "follows 'levle'"),
        (lambda: cn.simulate(K.along("levle"), T, T), "follows 'levle'"),
        (lambda: cn.simulate(K.along("levle"), T, {"u[0]": 1}), "follows 'levle'"),
        (lambda: s * LIMIT, "improper"),
        (lambda: K.along("v") * s + 1, "proper first"),
        (lambda: cn.anti_windup(cn.delay(1) / s, 0, 1), "rational part"),
        (lambda: cn.simulate(cn.anti_windup(K.along("v") / s**2, 0, 1), T), "each stage"),
        (lambda: cn.simulate(cn.anti_windup(K.along("v") / s / s, 0, 1), T), "each stage"),
        (
            lambda: cn.simulate(cn.anti_windup(1 / s * K.along("v") * (1 / s), 0, 1), T),
            "each stage",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


CONTROLLERS = {
    "PI": 2 + 1 / s,
    "PID": 2 + 1 / s + s / (0.1 * s + 1),
    "integrator": 1 / s,
    "double integrator": (s + 1) / s**2,
    "strictly proper": (2 + 1 / s) / (0.1 * s + 1) ** 2,
    "unstable zero": (1 - 0.2 * s) * (s + 1) / (s * (0.1 * s + 1)),
    "notch": (1 + 1 / s) * (s**2 + 100) / (s + 10) ** 2,
    "unstable": (s + 2) / (s - 0.5),
    "scheduled": constant("kp", 2) + constant("ki", 1) / s,
    "scheduled behind": constant("kp", 2) * (1 + 0.5 / s),
    "scheduled and filtered": 1 / (0.1 * s + 1) * constant("kp", 2) * (1 + 0.5 / s),
    "scheduled integrator": constant("ki", 1) / s,
}


@pytest.mark.parametrize("period", [0, 0.1])
@pytest.mark.parametrize("name", CONTROLLERS)
def test_anti_windup_is_the_controller_until_it_saturates_and_lets_go_soon(name, period):
    scale = 1e-4 if period else 1e4
    C = cn.series(CONTROLLERS[name], scale)
    limited = cn.anti_windup(C, -10 * scale, 10 * scale)
    if period:
        C, limited = (cn.sample_system(system, period, "bilinear") for system in (C, limited))
    t = np.arange(121) / 2
    inputs = [lambda t: 0.5 if t < 50 else -0.5, *([0] if "scheduled" in name else [])]
    found = np.ravel(cn.simulate(limited, t, inputs).outputs) / scale
    count = np.argmax(found > 10 - 1e-9)
    free = np.ravel(cn.simulate(C, t[:count], inputs).outputs) / scale
    np.testing.assert_allclose(found[:count], free, atol=1e-5)
    assert found[99] == pytest.approx(10) and found.max() < 10 + 1e-9
    if name != "unstable":  # which stays where it has fallen
        assert found[104] < 9.9


@pytest.mark.parametrize("name", ["PI", "scheduled", "scheduled behind"])
def test_a_pi_gets_back_calculation(name):
    """In saturation the integral nears the limit with the integral time, which is 2."""
    found = cn.simulate(
        cn.anti_windup(CONTROLLERS[name], None, 1),
        T,
        [lambda t: 5 * (t < 3), *([] if name == "PI" else [0])],
    )
    assert np.ravel(found.outputs)[-1] == pytest.approx(1 - np.exp(-3 / 2))


@pytest.mark.parametrize(
    "inner", [np.eye(2), cn.schedule("M", np.eye(2), lambda v: [1]).along("v")]
)
def test_each_channel_has_its_own_limits(inner):
    C = cn.series(inner, ct.ss(np.zeros((2, 2)), np.eye(2), [[1, 0.5], [-0.3, 1]], np.eye(2)))
    t = np.arange(61.0)
    step = [lambda t: [1 if t < 50 else -1] * 2, *([] if isinstance(inner, np.ndarray) else [0])]
    found = cn.simulate(cn.anti_windup(C, [-1, None], [2, 5]), t, step).outputs
    assert found[:, 49] == pytest.approx([2, 5]) and (found[:, 51] < [1, 4]).all()
    assert found[0, -1] == -1
