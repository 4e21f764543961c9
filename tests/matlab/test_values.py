"""PID objects, the values of blocks, transfers at analysis points, weights and properties."""

import copy
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from tunable_checks import assert_same_response

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

s = ml.tf("s")
LAGS = 1 / (s + 1) ** 3
QUIET = ml.hinfstructOptions(Display="off", RandomStart=0)


def gains(C):
    return [C.Kp, C.Ki, C.Kd, C.Tf]


def test_the_value_of_a_pid_is_a_state_space_model_with_gains():
    T = ml.feedback(LAGS * ml.ltiblock.pid("C", ml.pid(2, 3, 0.5, 0.1)))
    C, formula = ml.getBlockValue(T).C, 2 + 3 / s + 0.5 * s / (0.1 * s + 1)
    assert isinstance(C, ct.StateSpace) and gains(C) == [2, 3, 0.5, 0.1] and "Kp = 2" in str(C)
    for same in ct.tf(C), 1 * C, C[0, 0], copy.deepcopy(C), cn.ss(C), ml.ss(ml.tunableSS("K", C)):
        assert_same_response(same, formula)
    assert_same_response(ct.feedback(LAGS * C), ml.ss(T))
    C.Kp = 4
    assert_same_response(C, formula + 2)
    C.Tf = 0
    assert_same_response(C, 4 + 3 / s + 0.5 * s)
    assert gains(ml.getValue(ml.tunablePID("C", 2 + 3 / s))) == pytest.approx([2, 3, 0, 0])
    assert gains(ml.pid((s + 1) * (s + 2) / s)) == pytest.approx([3, 2, 1, 0])


@pytest.mark.parametrize("formula", ["ForwardEuler", "BackwardEuler", "Trapezoidal"])
def test_discrete_pids_agree_with_their_blocks(formula):
    for make, block, weights in (ml.pid, ml.tunablePID, ()), (ml.pid2, ml.tunablePID2, (0.7, 0.2)):
        C = make(2, 3, 0.5, 0.4, *weights, 0.1, "IFormula", formula, DFormula=formula)
        tunable = block("C", C)
        assert (tunable.Ts, tunable.IFormula, tunable.DFormula) == (0.1, formula, formula)
        assert_same_response(ml.ss(1 * tunable), C)
        again = make(ct.ss(C), IFormula=formula, DFormula=formula)
        assert gains(again) == pytest.approx([2, 3, 0.5, 0.4])
    C = ml.pid(2, 3)
    C.Ts = 0.1
    assert_same_response(C, lambda z: 2 + 0.3 / (z - 1))


def test_gains_that_are_tunable():
    C = ml.pid(ml.realp("p", 2), ml.realp("i", 3), 0.5, ml.realp("t", 0.1))
    assert ml.ss(C).nstates == 2
    assert_same_response(C, ml.pid(2, 3, 0.5, 0.1))
    Z = ml.zpk([-ml.realp("z", 2)], [-1 + 1j, -1 - 1j], ml.realp("k", 3))
    assert_same_response(Z, 3 * (s + 2) / (s**2 + 2 * s + 2))


def test_a_derivative_without_a_filter():
    C = ml.tunablePID("C", "pid")
    C.Tf.Value, C.Tf.Free = 0, False
    C.Kp.Value, C.Ki.Value, C.Kd.Value = 1, 0.3, 1
    assert_same_response(ml.tf(C), 1 + 0.3 / s + s)
    W = ml.makeweight(100, 0.5, 0.5)
    S = ml.feedback(1, ml.AnalysisPoint("y") * (1 - s) * LAGS * C)
    with pytest.warns(UserWarning, match=r"Tf = \S+ stands in"):
        CL, gamma, _ = ml.hinfstruct(W * S, QUIET)
    ideal = ml.getBlockValue(CL, "C")
    ideal.Tf = 0
    assert_allclose(cn.hinfnorm(W * ct.feedback(1, (1 - s) * LAGS * ideal))[0], gamma, rtol=2e-3)

    C.Ts = 0.1
    with pytest.raises(ValueError, match='DFormula to "BackwardEuler"'):
        ml.ss(2 * C)
    C.DFormula = "BackwardEuler"
    assert_same_response(ml.ss(2 * C), lambda z: 2 * (1 + 0.03 / (z - 1) + 10 * (z - 1) / z))
    PI = ml.tunablePID("C", 2 + 3 / s)
    PI.Tf.Value = 0
    assert_same_response(ml.ss(2 * PI), 4 + 6 / s)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_integrator_in_a_weight_is_levelled_off(dt):
    G, W = (ml.c2d(part, dt) if dt else part for part in (LAGS, 0.5 + 0.3 / s))
    C = ml.tunablePID("C", "pi")
    rows = [[W * ml.feedback(1, G * C)], [0.2 * ml.feedback(C, G)]]
    for call in (rows,), (ml.augw(G, W, 0.2), C):
        with pytest.warns(UserWarning, match="levelled off"):
            tuned, gamma, _ = ml.hinfstruct(*call, QUIET)
        K, omega = ml.getBlockValue(tuned, "C"), np.geomspace(1e-6, 31, 4000)
        x = np.exp(1j * omega * dt) if dt else 1j * omega
        peak = (np.hypot(abs(W(x)), 0.2 * abs(K(x))) / abs(1 + G(x) * K(x))).max()
        assert_allclose(gamma, peak, rtol=1e-3)


def test_set_and_get_values():
    a, C = ml.realp("a", 2), ml.tunablePID("C", "pi")
    F = ml.tf(a, [1, a])
    T = ml.setBlockValue(ml.feedback(LAGS * C, F), "a", 5, "C", 1 + 0.2 / s)
    assert (T.Blocks.a.Value, a.Value, T.Blocks.C.Kd.Free) == (5, 2, False)
    assert_same_response(ml.getValue(T), ct.feedback(LAGS * (1 + 0.2 / s), 5 / (s + 5)))
    for source in T, ml.getBlockValue(T), T.Blocks:
        assert_same_response(ml.getValue(F, source), 5 / (s + 5))
        assert_allclose(ml.setBlockValue(C, source).Ki.Value, 0.2)
    assert ml.getValue([[a, 1], [0, a**2]], T).tolist() == [[5, 1], [0, 25]]
    assert_same_response(ml.getValue(a * s + 1), 2 * s + 1)
    assert pickle.loads(pickle.dumps(ml.getBlockValue(F))).a == 2


def test_replace_blocks():
    a, k = ml.realp("a", 2), ml.tunableGain("k", 3)
    T = ml.feedback(k * ml.AnalysisPoint("u") * ml.tf(a, [1, a]))
    assert_same_response(ml.replaceBlock(T, "a", 5, "k", []), 15 / (s + 20))
    fixed = ml.replaceBlock(T, "k", 1 / s)
    assert (list(fixed.Blocks), ml.getPoints(fixed)) == (["a"], ["u"])
    assert_same_response(fixed, 2 / (s**2 + 2 * s + 2))
    tied = ml.replaceBlock(T, {"a": 2 * ml.realp("b", 4)})
    assert list(tied.Blocks) == ["b", "k"]
    assert_same_response(tied, 24 / (s + 32))
    assert_allclose(ml.dcgain(ml.replaceBlock(T, "k", ml.stack(1, 1, 4))), [0.5, 0.8])
    assert type(ml.replaceBlock(k * a, T)) is ct.StateSpace


def test_transfers_at_points():
    inner = ml.feedback(2 / (s + 1) * ml.realp("k", 3), ml.loopswitch("v"))
    X = ml.AnalysisPoint("X")
    X.Location = "y"
    T = ml.feedback(inner / s, X)
    assert sorted(ml.getPoints(T)) == ["v", "y"]
    L = 6 / (s * (s + 7))
    assert_same_response(ml.getLoopTransfer(T, "y"), -L)
    assert_same_response(ml.getLoopTransfer(T, "X", -1), L)
    assert_same_response(ml.getLoopTransfer(T, "v", -1, "y"), 6 / (s + 1))
    assert_same_response(ml.getLoopTransfer(T, "v", ["y"]), -6 / (s + 1))
    assert_same_response(ml.getSensitivity(T, "y"), 1 / (1 + L))
    assert_same_response(ml.getCompSensitivity(T, "v", "y"), -6 / (s + 7))
    both = ["v", "y"]
    inverse = ml.getLoopTransfer(T, both)
    assert_same_response(
        ml.getSensitivity(T, both), lambda x: np.linalg.inv(np.eye(2) - inverse(x))
    )


@settings(max_examples=30)
@given(
    st.sampled_from([(100, 0.5), (0.1, 30), (1e4, 0), (0, 2), (-10, 0.5)]),
    st.floats(1e-2, 20),
    st.sampled_from([0, 0.1]),
    st.integers(1, 3),
)
def test_makeweight(ends, omega, dt, order):
    W = ml.makeweight(ends[0], [omega, 1.5], ends[1], dt, order)
    points = [1, np.exp(1j * omega * dt), -1] if dt else [0, 1j * omega, 1e12j]
    low, middle, high = W(points)
    assert W.nstates == order and (abs(W.poles()) < 1 if dt else W.poles().real < 0).all()
    assert_allclose([low, abs(middle), abs(high)], [ends[0], 1.5, ends[1]], rtol=1e-5, atol=1e-5)


def test_properties_of_models():
    G = ml.ss(-np.eye(2), np.eye(2), np.eye(2), 0, "OutputName", ["y"], "TimeUnit", "minutes")
    T = ml.feedback(G * ml.tunableGain("K", np.eye(2)), np.eye(2))
    assert (T.OutputName, T.TimeUnit) == (["y[0]", "y[1]"], "minutes")
    T.Name, T.InputName, T.InputDelay = "loop", ["r"], [0, 2]
    T = pickle.loads(pickle.dumps(T))
    assert (T.Name, T.InputName, T.TimeUnit) == ("loop", ["r[0]", "r[1]"], "minutes")
    assert_same_response(T, lambda x: np.diag([1, np.exp(-2 * x)]) / (x + 2))
    with pytest.raises(ValueError, match="different time units"):
        T * ml.tf(1, [1, 1], TimeUnit="seconds")


def test_names_can_be_read_and_changed():
    G, k = ml.zpk([[[], [-1]]], [[[-1], [-2]]], [[1, 2]], "OutputName", "y"), ml.realp("k", 2)
    G.u = "v"
    assert (G.InputName, G.OutputName) == (["v[0]", "v[1]"], ["y"])
    assert_same_response(G, lambda x: [1 / (x + 1), 2 * (x + 1) / (x + 2)])
    G.InputDelay, G.OutputName, k.Name = 1, "w", "gain"
    T = k * G
    assert (G.OutputName, T.InputName, T.Blocks.gain.Value) == (["w"], ["v[0]", "v[1]"], 2)
    assert copy.deepcopy(T.Blocks).gain.Value == 2
    T.Blocks.gain.Name = "late"
    with pytest.raises(ValueError, match="before it is connected"):
        ml.ss(T)


def test_an_improper_mimo_weight():
    for W in (
        ml.blkdiag([], s + 1, 2, ml.ss(LAGS)),
        ml.append(s + 1, 2, LAGS),
        ml.tf([[s + 1, 0, 0], [0, 2, 0], [0, 0, LAGS]]),
    ):
        assert_same_response(W, lambda x: np.diag([x + 1, 2, LAGS(x)]))


def bounded():
    k = ml.realp("k", 1)
    k.Maximum = 2
    return k


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ml.slTuner("model", "C"), NotImplementedError, "ct.linearize"),
        (lambda: ml.setBlockValue(bounded(), "k", 3), ValueError, "Minimum or Maximum"),
        (lambda: ml.setBlockValue(bounded(), {"c": 1}), ValueError, r"blocks are \['k'\]"),
        (lambda: ml.setBlockValue(bounded(), "k"), TypeError, "pairs"),
        (lambda: ml.replaceBlock(1 / (s + bounded()), "k", LAGS), ValueError, "formula"),
        (lambda: ml.replaceBlock(bounded(), "k", [1, 2]), ValueError, "2 inputs"),
        (lambda: setattr((s / (s + bounded())).Blocks, "k", 1), TypeError, "setBlockValue"),
        (lambda: setattr(ml.loopswitch("u"), "Open", 1), ValueError, "Openings"),
        (lambda: ml.series(bounded(), LAGS, 1, 1), TypeError, "indices"),
        (lambda: ml.makeweight(100, 1, 2), ValueError, "between"),
        (lambda: ml.makeweight(100, 40, 0.5, 0.1), ValueError, "pi / Ts"),
        (lambda: ml.pid(LAGS), ValueError, "cannot be written"),
        (lambda: ml.pid(1, 1, 1, -1), ValueError, "not negative"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
