"""step, bode, margin and the like: on plain systems, at a model's values, and with delays."""

import control as ct
import control.matlab
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose
from tunable_checks import assert_same_response

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

s = ml.tf("s")
TIMES, OMEGA = np.linspace(0, 5, 11), np.array([0.1, 1, 3])
CALLS = {
    "step": (TIMES,),
    "impulse": (TIMES,),
    "initial": (TIMES,),
    "lsim": (np.sin(TIMES), TIMES),
    "stepinfo": (),
    "bode": (OMEGA,),
    "nyquist": (OMEGA,),
    "freqresp": (OMEGA,),
    "frd": (OMEGA,),
    "evalfr": (2j,),
    "margin": (),
    "bandwidth": (),
    "dcgain": (),
    "pole": (),
    "zero": (),
    "damp": (),
    "pzmap": (),
    "rlocus": (OMEGA,),
    "ssdata": (),
    "tfdata": (),
    "minreal": (),
    "c2d": (0.1, "tustin"),
    "tf": (),
    "ss": (),
}
CONNECTIONS = {"series": (2,), "parallel": (2,), "append": (1 / (s + 1),), "feedback": (2,)}


def tunable_loop():
    return ml.feedback(ml.tf([1, 3], [1, 2, 2, 1]) * ml.AnalysisPoint("u") * ml.realp("k", 0.7))


def assert_alike(found, expected):
    if isinstance(expected, ct.LTI):
        assert (type(found), found.dt) == (type(expected), expected.dt)
        found, expected = (system(1j * OMEGA) for system in (found, expected))
    if isinstance(expected, dict):
        found, expected = ([info[key] for key in expected] for info in (found, expected))
    if isinstance(expected, tuple | list):
        for pair in zip(found, expected, strict=True):
            assert_alike(*pair)
    else:
        assert_allclose(found, expected, atol=1e-12)


def test_every_shared_name_is_checked():
    shared = {name for name in ml.__all__ if hasattr(control.matlab, name)}
    assert shared == {*CALLS, *CONNECTIONS, "connect", "nichols", "pade", "zpk"}


@pytest.mark.parametrize(("name", "args"), (CALLS | CONNECTIONS).items())
def test_it_does_what_control_matlab_does(name, args):
    ours, theirs = getattr(ml, name), getattr(control.matlab, name)
    quiet = {"plot": False} if name in ("bode", "nyquist", "pzmap", "rlocus") else {}
    value = ml.ss(tunable_loop())
    for system in value, ct.tf(value):
        if name != "append" or isinstance(system, ct.TransferFunction):
            assert_alike(ours(system, *args, **quiet), theirs(system, *args, **quiet))
    if name in CALLS and name != "minreal":  # which keeps the blocks
        assert_alike(ours(tunable_loop(), *args, **quiet), theirs(value, *args, **quiet))


def test_other_forms_of_control_matlab():
    y, t = control.matlab.step(1 / (s + 1))
    magnitude, phase = abs(4 / (1j * TIMES[1:] + 1) ** 3), -3 * np.degrees(np.arctan(TIMES[1:]))
    for name, args in [
        ("pade", (0.5, 2)),
        ("zpk", ([-1], [-2, -3], 4, 0.1)),
        ("dcgain", ([2], [1, 4])),
        ("stepinfo", (y, t)),
        ("margin", (magnitude, phase, TIMES[1:])),
        ("frd", ([1, 2, 3], OMEGA)),
    ]:
        assert_alike(getattr(ml, name)(*args), getattr(control.matlab, name)(*args))
    nonlinear = ct.nlsys(lambda t, x, u, p: u - x**3, None, inputs=1, outputs=1, states=1)
    for name in "feedback", "series", "parallel":
        assert getattr(ml, name)(nonlinear, ct.ss(-1, 1, 1, 0)).nstates == 2
    assert ml.exp([0, 1]).tolist() == [1, np.e]


def test_plots_take_any_mix_of_models():
    delayed, array = ml.exp(-s) / (s + 1), ml.stack(1, tunable_loop(), 2 * tunable_loop())
    for plot in ml.step, ml.bodemag, ml.sigma, ml.nichols:
        assert plot(tunable_loop(), "b", delayed, "r--").axes.size == 1
    ml.bode(array, delayed, {0.1, 10})
    ml.bode(ml.append(delayed, delayed))
    ml.nyquist(delayed)
    ml.nyquist(delayed, array)
    ml.pzmap(array, delayed)


def test_arrays_give_a_result_for_each_member():
    loops = ml.stack(1, 1, 2) * ml.realp("k", 1) / (s + 1) ** 3
    y, t = ml.step(loops, TIMES)
    assert_allclose(y, np.outer(1 - np.exp(-t) * (1 + t + t**2 / 2), [1, 2]), atol=1e-12)
    assert_allclose(ml.margin(loops)[0], [8, 4])
    assert_allclose(ml.dcgain(ml.c2d(loops, 0.1)), [1, 2])


@pytest.mark.parametrize("rate", [1e-3, 1, 1e4])
def test_margins_of_a_delayed_integrator(rate):
    for gain in 1e-4, 1:
        L = ml.realp("k", gain * rate) * ml.exp(-s / rate) / s
        expected = np.pi / 2 / gain, 90 - np.degrees(gain), rate * np.pi / 2, gain * rate
        assert_allclose(ml.margin(L), expected, rtol=1e-6)


def test_a_loop_with_a_delay():
    T = ml.feedback(ml.tf(1, [1, 0], "InputDelay", 1) * ml.realp("k", 1))
    assert_allclose(ml.step(T, [0, 1, 2, 3, 4])[0], [0, 0, 1, 1.5, 7 / 6], atol=1e-7)
    info = ml.stepinfo(T)
    assert_allclose([info.Overshoot, info["PeakTime"]], [50, 3], rtol=2e-3)
    first = scipy.special.lambertw(-1)
    assert_allclose(ml.pole(T)[0], first)
    assert_allclose(ml.damp(T, False)[1][0], -first.real / abs(first))
    assert_allclose([ml.dcgain(T), abs(T(1j * ml.bandwidth(T)))], [1, 10**-0.15])
    assert_allclose(ml.frd(T, OMEGA).frdata[0, 0], 1 / (1j * OMEGA * np.exp(1j * OMEGA) + 1))
    near = ml.pade(T, 8)
    assert list(near.Blocks) == ["k"]
    assert_allclose(near(1j), T(1j))
    assert len(ml.lsim(ml.pade(T, 5), TIMES, TIMES)[0]) == len(TIMES)


def test_delays_at_the_ends():
    G = ml.exp(-0.25 * s) * (s + 2) * (s + 3) / ((s + 1) * (s + 3))
    assert_allclose([*ml.pole(ml.minreal(G)), *ml.zero(ml.minreal(G))], [-1, -2])
    assert (
        len(
            ml.pole(
                ml.realp("k", 1)
                * ml.exp(-s)
                * ct.ss(-np.diag(range(1, 13)), np.ones(12), np.ones(12), 0)
            )
        )
        == 12
    )
    assert ml.minreal(G).OutputDelay == 0.25
    t = 0.1 * np.arange(9)
    assert_allclose(ml.step(ml.c2d(G, 0.1), t)[0], (2 - np.exp(0.25 - t)) * (t > 0.25), atol=1e-9)
    assert_same_response(ml.pade(G, 1), (s + 2) / (s + 1) * (8 - s) / (8 + s))
    column = ml.tf([[[1], [2]]], [[[1, 1], [1, 0]]], "IODelay", [[1, 2]])
    assert_allclose(ml.step(column, [0, 2, 3], 1)[0], [0, 0, 2], atol=1e-7)
    assert_allclose(cn.ss(column)(1j), [[np.exp(-1j) / (1j + 1), 2 * np.exp(-2j) / 1j]])
    for wrong in s, -(s**2), ml.tf("z", 1), -ml.realp("T", 1) * s:
        with pytest.raises(ValueError, match="exp takes"):
            ml.exp(wrong)


def test_an_ideal_pid_on_a_plant_with_a_delay():
    C = ml.pid(1, 2, 3)
    for G in ml.tf(1, [1, 1], "InputDelay", 2), ml.ss(-1, 1, 1, 0, "OutputDelay", 2):
        for L in G * C, C * G, ml.series(C, G):
            assert_same_response(L, lambda x: (1 + 2 / x + 3 * x) * np.exp(-2 * x) / (x + 1))
        assert_allclose(ml.tfdata(G, "v"), [[0, 1], [1, 1]])
    digital = ml.c2d(C, 0.1, "tustin")
    assert_same_response(digital, lambda z: 1 + 0.1 * (z + 1) / (z - 1) + 30 * (z - 1) / z)


def test_a_step_with_a_delay_has_the_shape_of_one_without():
    G = ct.ss(-np.eye(2), np.eye(2), np.ones((3, 2)), 0)
    for chosen in {}, {"input": None}, {"input": 1, "output": 2}:
        y = ml.step(ml.ss(G, InputDelay=1e-9), TIMES, **chosen)[0]
        assert_allclose(y, ml.step(G, TIMES, **chosen)[0], atol=1e-7, strict=True)


def test_data_in_a_model():
    omega = np.geomspace(0.01, 100, 400)
    L = ml.frd(4 / (1j * omega + 1) ** 3, omega / 2 / np.pi, "FrequencyUnit", "Hz")
    assert_allclose(ml.margin(L * ml.realp("k", 0.5))[0], 4, rtol=1e-4)
    for function in ml.step, ml.stepinfo, ml.impulse, ml.pole, ml.damp, ml.zero:
        with pytest.raises(TypeError, match="frequency data"):
            function(L * ml.realp("k", 0.5))


def test_an_integrator_is_no_phase_crossover():
    C = ml.tunablePID("C", "pi")
    C.Kp.Value, C.Ki.Value = 1.5, 1
    G = ct.tf(4, [1, 5, 4])
    L = ml.getLoopTransfer(ml.feedback(G * ml.AnalysisPoint("u") * C, 1), "u", -1)
    assert_allclose(ml.margin(L), ct.margin(G * ct.tf([1.5, 1], [1, 0])))


@pytest.mark.parametrize("sign", [1, -1])
def test_bandwidth_of_every_kind_of_model(sign):
    G, a, drop = ct.tf(sign, [1, 1]), np.exp(-0.5), 10**0.3
    assert_allclose(ml.bandwidth(ml.realp("k", 2) * G), np.sqrt(drop - 1))
    data = ct.frd(G, np.logspace(-3, 1, 400))
    assert_allclose(ml.bandwidth(data), np.sqrt(drop - 1), rtol=1e-3)
    exact = np.arccos((1 + a**2 - drop * (1 - a) ** 2) / (2 * a)) / 0.5
    assert_allclose(ml.bandwidth(ml.c2d(G, 0.5)), exact)
    assert ml.bandwidth(ct.tf(sign, [1, 0], 0.5)) == ml.bandwidth(ct.tf(sign, 1, 0.5)) == np.inf
    for function in ml.dcgain, ml.minreal:
        with pytest.raises(TypeError, match="not frequency data"):
            function(data)


@pytest.mark.parametrize("dbdrop", [-3, -40, -100])
def test_bandwidth_far_beyond_the_poles(dbdrop):
    for G in 1 / (s + 1), ml.ss(-1, 1, -2, 0), ml.exp(-s) / (s + 1):
        assert_allclose(ml.bandwidth(G, dbdrop), np.sqrt(10 ** (-dbdrop / 10) - 1))
    assert ml.bandwidth(ml.tf(2, 1), dbdrop) == ml.bandwidth(s + 1, dbdrop) == np.inf
    assert np.isnan(ml.bandwidth(1 / s, dbdrop))


def test_c2d_takes_a_transfer_matrix():
    gains = np.array([[1, 2], [3, 4]])
    for method in "zoh", "tustin":
        lag = ct.sample_system(1 / (s + 1), 0.1, method)
        assert_allclose(ml.c2d(ct.tf(1, [1, 1]) * gains, 0.1, method)(2j), lag(2j) * gains)


def test_a_tuned_model_keeps_its_labels():
    loops = ml.feedback(ml.stack(1, 1, 2) * ml.realp("k", 1) / (s + 1), 1)
    loops.Name, loops.TimeUnit, loops.SamplingGrid = "loop", "minutes", {"gain": [1, 2]}
    options = ml.hinfstructOptions(RandomStart=0, MaxIter=1, Display="off")
    tuned = ml.hinfstruct(loops, options)[0]
    assert (tuned.Name, tuned.TimeUnit) == ("loop", "minutes")
    assert_allclose(tuned.SamplingGrid.gain, [1, 2])


def test_a_transfer_matrix_has_zeros_and_keeps_its_names():
    G = ct.tf([[[1], [2]], [[1], [1]]], [[[1, 1], [1, 3]], [[1, 1], [1, 1]]])
    G.u, G.y = ["a", "b"], ["c", "d"]
    assert_allclose(ml.zero(G), [1])
    assert (ml.minreal(G, verbose=False).input_labels) == ["a", "b"]
