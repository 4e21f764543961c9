"""The small functions and habits of MATLAB scripts, against closed forms."""

import builtins
import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import control_nonsmooth.matlab as ml

s = ml.tf("s")
LAG, DELAYED = 1 / (s + 1), ml.exp(-s) / (s + 1)
DATA = ml.frd(LAG**3, np.geomspace(0.01, 100, 200))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_names_that_cover_others_still_do_their_jobs():
    assert not set(ml.__all__) & set(dir(builtins))
    A = np.array([[1.0, 2], [3, 4]])
    assert ml.norm(A) == np.linalg.norm(A)
    assert_allclose(ml.norm(A, 1, axis=1), [3, 7])
    assert_allclose(ml.inv(A) @ A, np.eye(2), atol=1e-14)
    assert ml.stack([A, A], axis=2).shape == (2, 2, 2)
    assert ml.reduce(lambda a, b: a * b, [2, 3], 4) == 24


@pytest.mark.parametrize("a", [1e-4, 1, 1e4])
def test_norms(a):
    G = a / (s + a)
    assert_allclose([ml.norm(G), ml.norm(ml.exp(-s / a) * G)], np.sqrt(a / 2), rtol=1e-6)
    assert ml.norm(G + 1) == ml.norm(a / (s - a)) == ml.hinfnorm(a / (s - a)) == np.inf
    unstable = a**2 / (s**2 - 0.2 * a * s + a**2)
    peak = ml.norm(unstable, np.inf)
    assert_allclose([*peak], [1 / (0.2 * np.sqrt(0.99)), a * np.sqrt(0.98)], rtol=1e-5)
    assert pickle.loads(pickle.dumps(peak)) == peak == peak[0]
    assert ml.getPeakGain(a / s) == np.inf
    assert_allclose(ml.getPeakGain(a / s, 0.01, [2 * a, 3 * a]), 0.5)


def test_norms_of_other_kinds_of_model():
    assert_allclose(ml.norm(ml.tf([1, 0], [1, -0.6], 0.1)), 1 / 0.8)
    assert_allclose(ml.norm(ml.stack(1, LAG, 3 * LAG), "inf"), [1, 3])
    assert ml.hinfnorm(ml.feedback(20 * DATA, 1)) == np.inf  # the limit is a gain of 8
    assert [ml.isstable(ml.feedback(k * DATA, 1)) for k in (7, 9)] == [True, False]
    assert [ml.isstable(ml.feedback(k * ml.exp(-s) / s, 1)) for k in (1.5, 1.6)] == [True, False]
    passive = [LAG, 1e-4 * LAG, 1 / s, s + 1, s / (s**2 + 1)]
    assert all(map(ml.isPassive, passive))
    assert not any(map(ml.isPassive, [1e-4 * LAG**2, 1e4 * LAG**2, DELAYED, -LAG, 1 / (s - 0.1)]))


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([1e-4, 1, 1e4]), st.sampled_from(["zoh", "tustin"]))
def test_d2c_undoes_c2d(seed, speed, method):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(3, 3)) * [1, 1, 0], rng.normal(size=(3, 2)), rng.normal(size=(2, 3))
    G = ml.ss(speed * A, speed * B, C, np.eye(2), "InputName", ["a", "b"])
    back = ml.d2c(ml.c2d(G, 0.1 / speed, method), method)
    assert_allclose(back(1j * speed), G(1j * speed), rtol=1e-7, atol=1e-9)
    assert back.InputName == ["a", "b"]


def test_d2c_prewarps_keeps_delays_and_refuses_what_has_no_image():
    assert_allclose(ml.d2c(ml.c2d(LAG, 0.5, "prewarp", 3), "prewarp", 3)(1j), LAG(1j))
    sampled = ml.c2d(LAG, 0.1)
    sampled.InputDelay = 10
    assert_allclose(ml.d2c(sampled)(1j), DELAYED(1j))
    with pytest.raises(ValueError, match="tustin"):
        ml.d2c(ml.tf(1, [1, 0.5], 0.1))


@pytest.mark.parametrize("Ts", [0, 0.01])
def test_reduce_keeps_unstable_poles_and_its_bound(Ts):
    G = ml.ss(np.diag([0, 1, -1, -10, -50.0]), np.ones((5, 1)), np.ones((1, 5)), 0)
    G = ml.c2d(G, Ts) if Ts else G
    small, info = ml.reduce(G, 3)
    x = 1j * np.geomspace(0.01, 300, 200)
    error = abs((G - small)(np.exp(x * Ts) if Ts else x)).max()
    assert ml.order(small) == 3 and info.StabSV[1] <= error <= info.ErrorBound * (1 + 1e-6)


@pytest.mark.parametrize("Ts", [0, 0.1])
def test_lqg_has_the_poles_of_its_two_designs_and_tracks(Ts):
    G = ml.ss([[0, 1], [1, -1]], [[0], [1]], [[1, 0]], 0.2)
    G, solve = (ml.c2d(G, Ts), ct.dlqr) if Ts else (G, ct.lqr)
    wanted = [solve(A, B, np.eye(2), 1)[2] for A, B in ((G.A, G.B), (G.A.T, G.C.T))]
    loop = ml.feedback(G, ml.lqg(G, np.eye(3), np.eye(3)), +1)
    assert_allclose(np.poly(loop.A), np.poly(np.ravel(wanted)).real, rtol=1e-5)
    one = ml.feedback(G * ml.lqg(G, np.eye(3), np.eye(3), 2, "1dof"), 1)
    two = ml.feedback(G * ml.lqg(G, np.eye(3), np.eye(3), 2), 1, 2, 1, +1)[0]
    assert ml.isstable(one) and ml.isstable(two)
    assert_allclose([ml.dcgain(one), ml.dcgain(two)], 1)
    with pytest.raises(ValueError, match="detectable"):
        ml.lqg(ml.ss(2, 1, 0, 0, Ts), np.eye(2), np.eye(2))


@pytest.mark.parametrize(
    ("G", "kind", "wc"),
    [
        (ml.ss(LAG**3), "PID", ()),
        (-1e4 / (1e4 * s + 1), "pi", ()),
        (1 / (s - 1), ml.pidstd(1, 1), ()),
        (DELAYED, "PI", ()),
        (ml.c2d(LAG**3, 0.1), "PI", (0.4,)),
    ],
)
def test_pidtune_keeps_its_phase_margin(G, kind, wc):
    C, info = ml.pidtune(G, kind, *wc, ml.pidtuneOptions(PhaseMargin=50, RandomStart=0))
    x = 1j * info.CrossoverFrequency
    L = ml.evalfr(G * C, np.exp(x * C.Ts) if C.Ts else x)
    assert ml.isstable(ml.feedback(G * C, 1)) and C.Ki and not C.Tf
    assert abs(L) == pytest.approx(1, 1e-6) and np.angle(-L, deg=True) > 49.9
    assert not wc or info.CrossoverFrequency == pytest.approx(wc[0], 0.01)


def test_the_standard_form_of_a_pid():
    C = ml.pidstd(2, 4, 0.5, 10)
    C.kp = 3
    assert_allclose(C(1j), 3 * (1 + 1 / 4j + 0.5j / (0.05j + 1)))
    C.Td = 0
    C.Td = 1
    assert_allclose([C.Ti, C.N, C.Tf], [4, 10, 0.1])
    parallel = ml.pid(pickle.loads(pickle.dumps(C)))
    parallel.Kp = 1
    assert parallel.Ki == 0.75


def test_indices_and_properties():
    G = ml.ss(-1, 1, [[1], [2]], 0)
    ml.set(G, "outputname", ["ab", "cd"])
    assert [ml.dcgain(G[key]) for key in (0, -1, "cd", np.int64(1), ("cd", 0))] == [1, 2, 2, 2, 2]
    assert G.a is G.A and ml.get(G, "OUTPUTNAME") == ["ab", "cd"] and ml.get(G).Ts == 0
    assert ml.ss(G, "StateName", "level", "Name", "tank").StateName == ["level"]
    with pytest.raises(AttributeError, match="does not support 'Colour'"):
        ml.set(G, "Colour", 1)
    C, other = ml.tunablePID("C", "pi"), ml.tunablePID("D", "pi")
    other.kp.value, other.KP.maximum = 3, 4
    C.Kp = other.Kp
    other.Kp.Value = 0
    assert (ml.feedback(C, 1).blocks.C.Kp.Value, C.Kp.Maximum) == (3, 4)
    goal = ml.TuningGoal.Gain("a", "b", 1)
    goal.focus = [1, 2]
    assert goal.Focus == goal.FOCUS == [1, 2] and ml.systuneOptions(MaxIter=5).maxiter == 5
    assert ml.ss(ml.realp("a", -3), 1, 1, 0).A == [[-3]]


def test_an_input_among_the_outputs_of_connect():
    G = ml.ss(-np.eye(2), np.eye(2), np.eye(2), 0, "InputName", "r", "OutputName", "y")
    T = ml.connect(G, ml.sumblk("e = r - y", 2), "r", ["e(1)", "r"])
    assert T.OutputName == ["e[0]", "r[0]", "r[1]"]
    assert_allclose(T(1), [[0.5, 0], [1, 0], [0, 1]])


def drawn(plot, color):
    lines = [line for line in plot.axes[0, 0].lines if line.get_color() == color]
    return lines[0]


def test_plots_show_each_model_in_its_style():
    t = np.linspace(0, 3, 31)
    late = np.maximum(t - 1, 0)
    for plot, wanted in (
        (lambda: ml.stepplot(LAG, DELAYED, "r--", t), 1 - np.exp(-late)),
        (lambda: ml.impulse(DELAYED, LAG, "r--", t), np.exp(-t)),
        (lambda: ml.lsim(LAG, DELAYED, "r--", t, t), late - 1 + np.exp(-late)),
        (lambda: ml.initialplot(ml.ss(-1, 1, 1, 0), "r--", 2, t), 2 * np.exp(-t)),
        (lambda: ml.bodeplot(DATA, DELAYED, "r--", t[1:], dB=False), abs(LAG(1j * t[1:]))),
        (lambda: ml.sigmaplot(ml.c2d(LAG, 0.1), LAG, "r--", t[1:], dB=False), abs(LAG(1j * t[1:]))),
    ):
        line = drawn(plot(), "r")
        assert_allclose(np.ravel(line.get_ydata()), wanted, atol=1e-5)
        assert line.get_linestyle() == "--"
        plt.close("all")
    assert drawn(ml.pzplot(LAG, 1 / (s + 2), "g"), "g").get_xdata() == [-2]
    plt.figure()
    assert drawn(ml.nyquist(LAG, 2 * LAG, "g"), "g").get_xdata()[0] == pytest.approx(2)
    plt.figure()
    assert len(ml.nichols(ml.stack(1, LAG, 2 * LAG), "red").lines) == 2
    with pytest.raises(ValueError, match="no line style"):
        ml.bodeplot(LAG, "LineWidth", 2)


def test_gensig():
    u, t = ml.gensig("pulse", 0.3, 0.9, 0.1)
    assert u.tolist() == [1, 0, 0, 1, 0, 0, 1, 0, 0, 1] and t[-1] == pytest.approx(0.9)


def test_a_property_that_is_set_in_another_case_is_not_dropped_silently():
    G = ml.ss(-1, 1, 1, 0)
    with pytest.warns(UserWarning, match="its property is A"):
        G.a = -2
    assert (G.a, G.A.item(), G.b.item()) == (-2, -1, 1)
