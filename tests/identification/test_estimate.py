"""Estimates from simulated records, against the plant that made them."""

import control as ct
import numpy as np
import pytest
from scipy import signal

import control_nonsmooth as cn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
s, DT = ct.tf("s"), 0.01
LAG = ct.c2d(ct.ss(900 / (s**2 + 20 * s + 900)), DT)
FLEXIBLE = ct.c2d(ct.ss(9 / s**2 + 400 / (s**2 + 0.06 * s + 3600)), DT)
PAIR = ct.c2d(ct.ss([[-20, 50], [-50, -20]], 40 * np.eye(2), [[1, 0.5], [0, 1]], 0), DT)


def respond(system, u):
    A, B, C, D = ct.ssdata(system)
    parts = (signal.ss2tf(A, B, C, D, k) for k in range(system.ninputs))
    pairs = zip(parts, np.atleast_2d(u), strict=True)
    return sum(np.array([signal.lfilter(n, den, x) for n in num]) for (num, den), x in pairs)


def in_loop(G, gain, d, noise):
    S = ct.feedback(ct.ss([], [], [], np.eye(G.ninputs), DT), gain * G)
    u = respond(S, d - gain * noise)
    return u, respond(G, u) + noise


def assert_holds(data, G, within, scale=1):
    truth = scale * G(np.exp(1j * data.omega * DT), squeeze=False)
    miss = abs(data.frdata - truth)
    assert data.dt == DT and np.mean(miss <= data.error) > 0.88
    assert np.median(data.error / abs(truth)) < within and np.median(data.error / miss) < 5


def multisine(rng, lines, period=400, periods=6):
    spectrum = np.zeros(period // 2 + 1, complex)
    spectrum[lines] = np.exp(2j * np.pi * rng.random(len(lines)))
    return np.resize(np.fft.irfft(spectrum), int(period * periods)) * period / len(lines) ** 0.5


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_mass_with_a_mode_narrower_than_a_bin_under_drift(scale):
    u, noise = np.random.default_rng(0).standard_normal((2, 6000))
    y = respond(FLEXIBLE, u + 0.1)[0] + 1e-3 * noise + np.linspace(5, 9, 6000)
    data = cn.estimate_frd(u[1000:], scale * y[1000:], DT)
    assert_holds(data, FLEXIBLE, 0.1, scale)
    assert abs(data.omega - 60).min() < 0.1


def test_feedback_biases_only_the_direct_estimate():
    d, noise = np.random.default_rng(1).standard_normal((2, 20000))
    u, y = in_loop(LAG, 1.5, d, signal.lfilter([0.08], [1, -0.8], noise))
    data = cn.estimate_frd(u, y, DT, excitation=d)
    assert_holds(data, LAG, 2)
    with pytest.warns(UserWarning, match="closed loop"):
        direct = cn.estimate_frd(u, y, DT)
    for estimate, is_biased in ((data, False), (direct, True)):
        low = estimate.omega < 20
        ratios = estimate.frdata[0, 0, low] / LAG(np.exp(1j * estimate.omega[low] * DT))
        assert (abs(ratios.mean() - 1) > 0.08) == is_biased


def test_frequencies_that_were_not_excited_are_left_out():
    white, noise = np.random.default_rng(2).standard_normal((2, 8000))
    d = signal.lfilter(*signal.butter(8, 0.2), white)
    data = cn.estimate_frd(*in_loop(LAG, 1, d, 0.02 * noise), DT, excitation=d)
    assert_holds(data, LAG, 0.2)
    assert 60 < data.omega[-1] < 130


@pytest.mark.parametrize("kind", ["chirp", "pulse", "step", "binary"])
def test_other_excitations(kind):
    rng, t = np.random.default_rng(3), DT * np.arange(5000)
    u = {
        "chirp": signal.chirp(t, 0.1, t[-1], 30),
        "pulse": 50.0 * (t == t[40]),
        "step": 1.0 * (t > 2),
        "binary": np.repeat(rng.choice([-1, 1], 2500), 2),
    }[kind]
    data = cn.estimate_frd(u, respond(LAG, u) + 0.002 * rng.standard_normal(5000), DT)
    assert_holds(data, LAG, 0.3 if kind != "step" else 20)


def test_a_pulse_that_still_rings_is_told():
    u = 1.0 * (np.arange(2000) == 50)
    with pytest.warns(UserWarning, match="not come to rest"):
        cn.estimate_frd(u, respond(FLEXIBLE, u), DT)


def test_periods_that_never_settle():
    rng, G = np.random.default_rng(7), ct.c2d(ct.ss(400 / (s**2 + 0.1 * s + 400)), DT)
    u = multisine(rng, np.arange(1, 150), periods=4)
    assert_holds(cn.estimate_frd(u, respond(G, u) + 1e-3 * rng.standard_normal(1600), DT), G, 0.05)


def test_periodic_records_give_their_lines():
    rng, lines = np.random.default_rng(4), np.arange(1, 120, 2)
    d = multisine(rng, lines, periods=6.3)
    u, y = in_loop(LAG, 1, d, 0.01 * rng.standard_normal(len(d)))
    data = cn.estimate_frd(u, y + np.linspace(0, 1, len(d)), DT, excitation=d)
    assert np.allclose(data.omega, 2 * np.pi * lines / (400 * DT))
    assert_holds(data, LAG, 0.1)


@pytest.mark.parametrize("kind", ["together", "in turn", "periodic", "interleaved"])
def test_several_inputs(kind):
    rng, lines = np.random.default_rng(5), np.arange(1, 199)
    one, other = np.eye(2)[:, :, None]
    ds = {
        "together": [rng.standard_normal((2, 4000))],
        "in turn": [one * rng.standard_normal(2000), other * rng.standard_normal(4100)],
        "periodic": [one * multisine(rng, lines), other * multisine(rng, lines)],
        "interleaved": [np.array([multisine(rng, lines[k::2]) for k in (0, 1)])],
    }[kind]
    records = [in_loop(PAIR, 0.5, d, 0.01 * rng.standard_normal(d.shape)) for d in ds]
    us, ys = zip(*records, strict=True)
    assert_holds(cn.estimate_frd([u.T for u in us], ys, DT, excitation=ds), PAIR, 0.2)


U, V = np.random.default_rng(6).standard_normal((2, 500))


@pytest.mark.parametrize(
    ("u", "y", "options", "said"),
    [
        (U, U[1:], {}, "499"),
        (U[:20], U[:20], {}, "too short"),
        (0 * U, U, {}, "constant"),
        (U, np.r_[U[:7], np.nan, U[8:]], {}, "sample 7"),
        (U, 1j * U, {}, "real"),
        (U, V, {}, "out of the noise"),
        ([U, 2 * U], V, {}, "signal of its own"),
        ([U, V], V, {"excitation": U}, "one for each"),
        (U, U, {"period": 2.5}, "whole number"),
        (U, U, {"dt": 0}, "sampling period"),
    ],
)
def test_refusals(u, y, options, said):
    with pytest.raises(ValueError, match=said):
        cn.estimate_frd(u, y, **{"dt": DT} | options)
