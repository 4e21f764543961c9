"""What a user states on a system, in a list or in a nested diagram is honoured or refused."""

import copy
import pickle

import control as ct
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tunable_checks import assert_same_response

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml
from control_nonsmooth.diagram._signals import transfer

s = ct.tf("s")
LAGS, W = 1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003)
ONE_START = {"random_starts": 0}


def stated(system, **properties):
    for name, value in properties.items():
        setattr(system, name, value)
    return system


def stated_earlier(system, **properties):
    """As if it was done before the package was imported."""
    vars(system).update(properties)
    return system


def lag(x):
    return np.exp(-0.7 * x) / (x + 1)


@pytest.mark.parametrize("state", [stated, stated_earlier])
@pytest.mark.parametrize("name", ["InputDelay", "OutputDelay", "IODelay", "ioDelay", "INPUTDELAY"])
def test_a_delay_is_honoured_wherever_a_system_is_converted(name, state):
    for make in ct.tf, ct.ss, lambda G: scipy.signal.lti(1, [1, 1]):
        G = state(make(1 / (s + 1)), **{name: 0.7})
        for module in cn, ml:
            assert_same_response(module.ss(G), lag)
            assert_same_response(module.tf(G), lag)
            assert_same_response(module.ss([[G], [2]]), lambda x: [lag(x), 2])
            assert_same_response(module.ss(module.feedback(G, 2)), lambda x: 1 / (1 / lag(x) + 2))
        assert_same_response(cn.series(G, 2), lambda x: 2 * lag(x))
        assert_same_response(cn.param("k", 2) * G, lambda x: 2 * lag(x))
        with pytest.raises(TypeError, match="without the delay"):
            cn.tunable_tf(0, 1, init=G)
        with pytest.raises(TypeError, match="without the delay"):
            ml.tunableSS("K", G)


def test_python_control_keeps_a_delay_or_refuses_it():
    G, H = stated(1 / (s + 1), InputDelay=0.7), 2 / (s + 3)
    for other in H, ct.ss(H):
        assert_same_response(G * other, lambda x: lag(x) * H(x))
        assert_same_response(other * G, lambda x: lag(x) * H(x))
        assert_same_response(other - G, lambda x: H(x) - lag(x))
    assert_same_response(-(G**2) / 2, lambda x: -(lag(x) ** 2) / 2)
    assert_same_response((1 + s) * G * np.eye(2), lambda x: np.exp(-0.7 * x) * np.eye(2))
    assert (G * G * H).InputDelay == 1.4
    assert_same_response(ct.feedback(G, H), lambda x: lag(x) / (1 + lag(x) * H(x)))
    for holder in G, cn.delay(1) * H, cn.param("k", 1) * H:
        with pytest.raises(TypeError, match="cn.ss takes"), pytest.warns(FutureWarning):
            ct.ss(holder)
    for call in ct.tf, ct.poles, ct.step_response, ct.minreal, H.feedback, H.append:
        with pytest.raises((TypeError, AttributeError, ValueError)):
            call(G)


def test_a_delay_decides_stability_in_every_call():
    L = stated(2 / s, InputDelay=1)
    assert cn.hinfnorm(cn.feedback(L))[0] == np.inf
    assert cn.stabilize(L, cn.param("k", -2.0), **ONE_START).parameters["k"] > -np.pi / 4
    difference = [[stated_earlier(1 / (s + 1), InputDelay=1), 1 / (s + 1)]]
    omega = np.linspace(0, 10, 100_001)
    peak = abs((np.exp(-1j * omega) - 1) / (1j * omega + 1)).max()
    assert_allclose(cn.hinfnorm(cn.series([[1], [-1]], difference))[0], peak, rtol=1e-4)


def test_a_delay_can_be_read_copied_and_taken_away():
    G = stated(1 / (s + 1), u="in", InputDelay=0.7, y="out")
    assert (G.InputDelay, G.OutputDelay, G.u, G.Ts, LAGS.ioDelay) == (0.7, 0, "in", 0, 0)
    assert_same_response(pickle.loads(pickle.dumps(G)), lag)
    free = stated(copy.deepcopy(G), InputDelay=0)
    assert type(free) is ct.TransferFunction and (free.u, free.y) == ("in", "out")
    assert_same_response(ml.ss(ml.connect(G, "in", "out")), lag)
    with pytest.raises(ValueError, match="read-only"):
        ct.rss(2, 2, 2).InputDelay[0] = 1


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.sampled_from([0, 0.1]))
def test_delays_of_every_entry(seed, p, m, dt):
    rng = np.random.default_rng(seed)
    G = ct.ss(*(rng.normal(size=shape) for shape in [(2, 2), (2, m), (p, 2), (p, m)]), dt)
    before, after, within = (rng.integers(0, 3, shape) for shape in (m, (p, 1), (p, m)))
    total = before + after + within
    delayed = stated(G.copy(), InputDelay=before, OutputDelay=after, IODelay=within)
    turn = (lambda z: z**-total) if dt else (lambda x: np.exp(-x * total))
    assert_same_response(cn.ss(delayed), lambda x: G(x, squeeze=False) * turn(x))


def test_entries_share_an_unstable_pole_where_they_can():
    for G in ct.ss(2, [[1, 3]], 1, 0, 1), ct.ss(2, 1, [[1], [3]], 0, 1):
        both = stated(ct.append(G, ct.ss(0.5, 1, 1, 0, 1)), IODelay=0)
        both.IODelay = np.arange(6).reshape(both.shape) ** 2 % 3
        assert np.count_nonzero(abs(cn.ss(both).poles()) > 1) == 1


def test_delayed_data():
    omega = np.geomspace(0.1, 10, 9)
    data = np.ones((2, 2, 1)) / (1j * omega + 1)
    for times in np.array([[1, 2], [2, 3]]), np.array([[1, 2], [2, 0]]):
        G = cn.ss(stated(ct.frd(data, omega), IODelay=times))
        assert_allclose(G(1j * omega), data * np.exp(-1j * omega * times[:, :, None]))


@pytest.mark.parametrize("state", [stated, stated_earlier])
def test_sampling_time_and_delays_in_samples(state):
    G = cn.ss(state(ct.tf(1, [1, -0.5]), InputDelay=2, Ts=0.1))
    assert (type(G), G.dt) == (ct.StateSpace, 0.1)
    assert_same_response(G, lambda z: z**-2 / (z - 0.5))
    assert_allclose(cn.hinfnorm(state(ct.tf(1, [1, -0.5]), Ts=-1))[0], 2)
    assert cn.tunable_tf(0, 1, init=state(ct.tf(1, [1, 0.5]), Ts=0.1)).dt == 0.1
    with pytest.raises(ValueError, match="whole samples"):
        cn.ss(state(ct.tf(1, [1, -0.5], 0.1), InputDelay=0.2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stated(1 / s, InputDelay=-1), "zero or positive"),
        (lambda: stated(ct.rss(1, 2, 3), InputDelay=[1, 2]), r"shape \(3,\)"),
        (lambda: stated(ct.rss(1, 2, 3), IODelay=np.ones((3, 2))), r"shape \(2, 3\)"),
        (lambda: stated(1 / s, InputDelay=cn.param("T", 1)), "cannot be tuned"),
        (lambda: cn.goals.StepTracking(0, 0, stated_earlier(1 / (s + 2), Ts=1)), "be a stable"),
        (lambda: stated(ct.tf("z"), Ts=0.1), "one object"),
        (lambda: cn.ss(stated(1 / s, InternalDelay=1)), "cn.delay"),
    ],
)
def test_what_cannot_be_honoured_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_rows_are_one_system_and_a_flat_list_is_several():
    C = cn.tunable_pid("pi")
    a, b = W * cn.feedback(1, LAGS * C), 0.6 * cn.feedback(C, LAGS)
    result = cn.hinfstruct([[a], [b]])
    assert result.closed_loop.shape == (2, 1) and abs(result.gamma - 1.13179) < 1e-3
    for loops, shapes in [
        ([a, b], [(1, 1)] * 2),
        ([[], a], [(1, 1)]),
        ([[[a], [b]], [[a, b]]], [(2, 1), (1, 2)]),
    ]:
        found = cn.hinfstruct(loops, max_iter=1, **ONE_START).closed_loop
        assert [loop.shape for loop in found] == shapes
    row = [[cn.param("k1", 0.1), cn.param("k2", 0.1)]]
    K = cn.stabilize([[LAGS], [W]], row, **ONE_START).controller
    assert K.shape == (1, 2)


def test_rows_in_the_matlab_module():
    C, options = ml.tunablePID("C", "pi"), ml.hinfstructOptions(Display="off", RandomStart=0)
    for G, kind in (LAGS, "GeneralizedModel"), (ml.stack(1, [], LAGS, LAGS), "ModelArray"):
        rows = [[W * ml.feedback(1, G * C)], [0.6 * ml.feedback(C, G)]]
        CL, gamma, _ = ml.hinfstruct(rows, options)
        assert type(CL).__name__ == kind and abs(gamma - 1.13179) < 1e-3
    assert_allclose(cn.hinfnorm(ml.ss([[CL], [0]])[1])[0], gamma)


@pytest.mark.parametrize("make", [cn.ss, cn.tf, ml.ss, ml.tf])
def test_block_matrices_of_fixed_systems(make):
    system = make([[LAGS, ct.ss(W)], [0, 2]])
    assert type(system) is (ct.StateSpace if make.__name__ == "ss" else ct.TransferFunction)
    assert_same_response(system, lambda x: [[LAGS(x), W(x)], [0, 2]])
    column, row = [], []
    for part in LAGS, 2, W:
        column, row = [[column], [part]], [[row, part]]
    assert (make(column).shape, make(row).shape) == ((3, 1), (1, 3))
    assert_same_response(make(column), lambda x: [LAGS(x), 2, W(x)])


def test_an_empty_matrix_adds_nothing_to_a_diagonal():
    for empty in [], np.array([]), ml.blkdiag(), ml.ss([]):
        assert ml.ss(ml.blkdiag(empty, ml.tunableGain("K", 2, 1))).shape == (2, 1)
    assert_array_equal(ml.blkdiag([], 2, [], 3), np.diag([2, 3]))


def subsystem(name, gain, into, out_of):
    parts = [
        cn.param(f"k{name}", gain, inputs=into, outputs="x"),
        ct.tf(2, 1, inputs="x", outputs=out_of),
    ]
    return cn.interconnect(parts, inputs=into, outputs=out_of, name=name)


def test_an_outer_name_hides_an_inner_one_and_a_path_reaches_it():
    parts = [subsystem("first", 3, "r", "v"), subsystem("second", 5, "v", "y")]
    whole = cn.interconnect(parts, inputs="r", outputs="y")
    assert transfer(whole, "v", "y").value.D == 10
    assert transfer(whole, "r", "y", "v").value.D == 0
    with pytest.raises(ValueError, match=r"one of \['first.kfirst.x', 'second.ksecond.x'\]"):
        transfer(whole, "r", "x")
    assert transfer(whole, "r", ["first.kfirst.x", "ksecond.x"]).value.D.tolist() == [[3], [30]]


def test_an_analysis_point_hides_other_signals_of_its_name():
    inner = stated(ml.realp("k", 2) * ml.AnalysisPoint("v") * 3, u="r", y="v")
    whole = ml.connect(inner, ml.sumblk("y = v"), "r", "y")
    assert ml.ss(ml.getIOTransfer(whole, "r", "v")).D == 3


def test_a_connected_controller_shows_its_output():
    G, C = ct.tf(LAGS, inputs="u", outputs="y"), stated(ml.tunablePID("C", "pi"), u="e", y="u")
    T0 = ml.connect(G, ml.connect(C, ml.sumblk("e = r - y"), ["r", "y"], "u"), "r", "y", "u")
    assert_same_response(ml.ss(ml.getIOTransfer(T0, "u", "u", "u")), -ml.ss(C) * LAGS)
