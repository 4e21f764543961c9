"""Products such as C * S, in which a part of the loop is written a second time."""

import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml
from control_nonsmooth import goals

s = ct.tf("s")
PRODUCTS = [
    lambda G, C, S, W: C * S,
    lambda G, C, S, W: S * C,
    lambda G, C, S, W: G * S,
    lambda G, C, S, W: S * G,
    lambda G, C, S, W: G * C * S,
    lambda G, C, S, W: C * G * S,
    lambda G, C, S, W: S * G * C,
    lambda G, C, S, W: C * S * G,
    lambda G, C, S, W: 1 - G * C * S,
    lambda G, C, S, W: G * C / (1 + G * C),
    lambda G, C, S, W: C / (1 + G * C),
    lambda G, C, S, W: G / (1 + C * G),
    lambda G, C, S, W: 0.1 * C * S,
    lambda G, C, S, W: W * C * S,
    lambda G, C, S, W: W * G * S,
    lambda G, C, S, W: W * S * C,
    lambda G, C, S, W: W * S * G,
    lambda G, C, S, W: W * G * C * S * W,
]


def response(system, points):
    """Python-control evaluates a state-space model one point at a time."""
    if isinstance(system, ct.TransferFunction):
        return system(points)
    pencils = points[:, None, None] * np.eye(system.nstates) - system.A
    return (system.C @ np.linalg.solve(pencils, system.B[None]) + system.D).ravel()


def drawn_loop(seed):
    """Return G, C and a weight, each with its response, and the frequencies."""
    rng = np.random.default_rng(seed)
    unit, gain = 10 ** rng.uniform(-4, 4, 2)
    dt, late = rng.choice([0, 0, 0.02]) * unit, rng.choice([0, 0.06]) * unit
    p = unit * s
    G = gain * [1 / (p + 1), 1 / p, 1 / (p - 0.2), (p + 0.3) / p**2][rng.integers(4)] / (p / 9 + 1)
    W, integral = (p + 2) / (p + 0.1), 1 / s
    if dt:
        G, W = (ct.sample_system(ct.ss(X), dt) for X in (G, W))
        integral = ct.tf(dt, [1, -1], dt)
    elif rng.random() < 0.5:
        G = ct.ss(G)
    values = 2 / gain, 0.5 / gain / unit
    kp, ki = cn.param("kp", values[0]), cn.param("ki", values[1])
    C = [
        cn.tunable_pid("pi", dt=dt).with_values(kp=values[0], ki=values[1]),
        kp + ki * integral,
        cn.tf([kp, ki * dt - kp], [1, -1], dt) if dt else cn.tf([kp, ki], [1, 0]),
    ][rng.integers(3)]
    omega = np.geomspace(1e-3, 150, 3000) / unit
    at = np.exp(1j * omega * dt) if dt else 1j * omega
    g, c = response(G, at) * np.exp(-1j * omega * late), values[0] + values[1] * integral(at)
    if late:
        G = G * cn.delay(late) if rng.random() < 0.5 else cn.delay(late) * G
    S = cn.feedback(1, G * C if rng.random() < 0.5 else C * G)
    return (G, C, S, W), (g, c, 1 / (1 + g * c), response(W, at)), at


def check_products(seed, which=None):
    systems, responses, at = drawn_loop(seed)
    write = PRODUCTS[seed % len(PRODUCTS) if which is None else which]
    product, expected = write(*systems), write(*responses)
    peak = abs(expected).max()
    assert cn.ss(product)(at[::300]) == pytest.approx(expected[::300], rel=1e-5, abs=1e-9 * peak)
    assert cn.hinfnorm(product)[0] == pytest.approx(peak, rel=1e-3)


@pytest.mark.parametrize("which", range(len(PRODUCTS)))
@settings(max_examples=3)
@given(seed=st.integers(0, 10_000))
def test_a_product_has_the_norm_of_its_response(which, seed):
    check_products(seed, which)


def test_tuning_gives_what_feedback_gives():
    G, W, C = 1 / (s * (s + 1)), (s / 2 + 1) / (s + 0.01), cn.tunable_pid("pi")
    S, options = cn.feedback(1, G * C), {"random_starts": 0}
    written = pickle.loads(pickle.dumps(cn.ss([[W * S], [0.1 * C * S], [G * S]])))
    wired = cn.ss([[W * S], [0.1 * cn.feedback(C, G)], [cn.feedback(G, C)]])
    gamma = cn.hinfstruct(wired, **options).gamma
    assert cn.hinfstruct(written, **options).gamma == pytest.approx(gamma, rel=1e-3)
    result = cn.tune(written, goals.Gain(0, [0, 1, 2], 1), **options)
    assert result.soft[0] == pytest.approx(gamma, rel=1e-3)


def test_goals_see_the_poles_of_the_loop_alone():
    G, C = (s + 3) / (s + 1), cn.tunable_pid("pi").with_values(kp=1, ki=2)
    asked = [goals.Poles(0.1), goals.Passivity(0, 0), goals.MinGain(0, 0, 0.1, (0, 1))]
    expected = cn.evaluate(cn.feedback(C, G), asked).values
    assert cn.evaluate(C * cn.feedback(1, G * C), asked).values == pytest.approx(expected)


def test_mimo_products():
    G = ct.ss([[0.1, 1], [0, 0]], [[1, 0.2], [0.1, 1]], np.eye(2), 0)
    pi = cn.tunable_pid("pi").with_values(kp=3, ki=1)
    at = 1j * np.geomspace(1e-3, 1e3, 2000)
    g = np.moveaxis(G(at), -1, 0)
    for C in cn.append(pi, pi.with_values(kp=2)), cn.tunable_gain(2, 2, init=np.eye(2)) * pi:
        c, eye = np.moveaxis(C.value(at), -1, 0), np.eye(2)
        So, Si = cn.feedback(eye, G * C), cn.feedback(eye, C * G)
        so = np.linalg.inv(eye + g @ c)
        pairs = [(C * So, c @ so), (Si * C, c @ so), (So * G, so @ g), (G * Si, so @ g)]
        for product, expected in [*pairs, (G * C * So, eye - so), (So * G * C, eye - so)]:
            peak = np.linalg.norm(expected, 2, axis=(1, 2)).max()
            assert cn.hinfnorm(product)[0] == pytest.approx(peak, rel=1e-3)
        assert cn.hinfnorm(G * So)[0] == np.inf  # matrices do not commute


def test_in_the_matlab_module_and_with_uncertainty():
    G, C = ml.tf(1, [1, 2, 1]), ml.tunablePID("C", ml.pid(1, 0.5))
    S = ml.feedback(1, G * ml.AnalysisPoint("u") * C)
    assert ml.dcgain(C * ml.feedback(1, 2 * G * ml.exp(-0.1 * s) * C)) == pytest.approx(0.5)
    goal = ml.TuningGoal.Poles(0.1)
    assert ml.evalGoal(goal, C * S)[1] == pytest.approx(ml.evalGoal(goal, ml.feedback(C, G))[1])
    G, C = cn.tf(1, [1, cn.uncertain("a", 0, -0.2, 0.2)]), ct.tf([2, 1], [1, 0])
    for X, Y in (G, C), (C, G):
        worst = cn.worst_case_gain(X * cn.feedback(1, G * C)).lower
        assert worst == pytest.approx(cn.worst_case_gain(cn.feedback(X, Y)).lower, rel=1e-3)


def test_real_cancellations_stay_unstable():
    k, pole, zero = cn.param("k", 3.0), 1 / (s - 1), (s - 1) / (s + 1)
    S = cn.feedback(1, pole * k)
    for system in [
        pole * cn.feedback(zero * (k / 10)),  # a zero of the plant
        pole * (zero * cn.feedback(pole * k)),  # a zero outside the loop
        pole * cn.feedback(1, pole * k * zero),  # the loop itself hides the pole
        ct.ss(pole) * ct.ss(zero) * S,  # the factor does
        pole * pole * S,
        (k + 1 / (s + 2)) * pole * (ct.ss(pole) * ct.ss(zero) * S),
        1 / (s - 1.000001) * S,
        pole * cn.feedback(1, pole * (k / 10)),  # the loop is not stable
    ]:
        assert cn.hinfnorm(system)[0] == np.inf


def test_a_model_in_the_controller_does_not_stabilize_the_plant():
    """Internal model control of an unstable plant has a stable response, and a hidden mode."""
    G = 1 / (s - 1)
    L = G * cn.feedback(cn.param("k", 3.0), G)
    assert cn.hinfnorm(L)[0] == pytest.approx(1.5)
    varying = cn.tf(1, [1, -cn.uncertain("p", -1, -2, 2)])
    named = cn.ss(L, inputs="e", outputs="y"), ct.summing_junction(["r", "-y"], "e")
    late = G * ml.exp(-0.1 * s)
    for closed in [
        ml.feedback(ml.pade(late * ml.feedback(3, late), 2), 0.1),
        cn.feedback(L),
        cn.feedback(pickle.loads(pickle.dumps(2 * L)).with_values(k=4)),
        1 / (1 + L),
        cn.interconnect(named, inputs="r", outputs="y"),
        cn.feedback(cn.sample_system(L, 0.01)),
        cn.feedback((L * cn.uncertain("a", 1, 0.9, 1.1)).nominal),
        cn.feedback((varying * cn.feedback(cn.param("k", 3.0), varying)).at(p=1)),
    ]:
        assert cn.hinfnorm(closed)[0] == np.inf
