"""Ratios with delays in their polynomials, and quotients whose poles the delays cancel."""

import pickle
from itertools import cycle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

s = ct.tf("s")
POINTS = np.array([0.3j, 1 + 2j, 7j, 40j])
RATIOS = [
    lambda s, d, k: 1 / (s + 2 + (k * s + 1) * d(1)),
    lambda s, d, k: (s + d(0.3)) / (s**2 + k * s * d(1) + 2 * d(0.4) + 3),
    lambda s, d, k: (1 + s * d(2)) / (k * s + 1 + 0.1 * d(1) + 0.2 * d(0.5) * d(0.5)),
    lambda s, d, k: d(1) / (s + k * d(1) / (s + 3)),
    lambda s, d, k: 1 / (1 / (s + 1) + d(1) * 0.3 / (s + k)) / (s + 5),
    lambda s, d, k: (s + k) * (d(0.2) / (s**2 + s + d(1))),
    lambda s, d, k: 1 / (s + 2 + d(1)) ** 2 + 1 / (s + k),
    lambda s, d, k: (s + (1 + d(0.1) + d(0.7)) / (s + 1)) / (s**2 + k),
]


@pytest.mark.parametrize("write", RATIOS)
@settings(max_examples=2)
@given(st.floats(-4, 4))
def test_a_ratio_has_the_response_of_its_formula(write, decades):
    unit = 10**decades
    expected = write(POINTS, lambda h: np.exp(-h * POINTS), 0.7)
    for delay in (lambda h: cn.delay(h * unit)), (lambda h: ml.exp(-h * unit * s)):
        fixed = pickle.loads(pickle.dumps(write(unit * s, delay, 0.7)))
        assert fixed(POINTS / unit) == pytest.approx(expected, rel=1e-8)
    tunable = write(unit * s, lambda h: cn.delay(h * unit), cn.param("k", 3.0))
    assert tunable.with_values(k=0.7)(POINTS / unit) == pytest.approx(expected, rel=1e-8)


def test_a_ratio_has_the_poles_of_its_denominator_alone():
    poles = cn.poles(1 / (s + cn.delay(1)))
    assert abs(poles + np.exp(-poles)).max() < 1e-8
    assert cn.evaluate((s + cn.delay(1)) / (s + 2), cn.goals.Poles(1)).values == pytest.approx(
        [0.5]
    )
    assert poles.real.max() == pytest.approx(lambertw(-1).real)
    assert cn.hinfnorm(1 / (s + 2 * cn.delay(1)))[0] == np.inf
    assert ml.dcgain(RATIOS[0](s, lambda h: ml.exp(-h * s), 0.5)) == pytest.approx(1 / 3)


def test_a_coefficient_of_a_delay_is_tuned_and_uncertain():
    omega = np.linspace(0, 20, 20001)

    def peak(k):
        return abs(1 / (1j * omega + 0.1 + k * np.exp(-1j * omega))).max()

    result = cn.hinfstruct(1 / (s + 0.1 + cn.param("k", 0.1) * cn.delay(1)), random_starts=0)
    assert result.gamma == pytest.approx(min(map(peak, np.linspace(0.3, 1, 200))), rel=2e-3)
    G = 1 / (s + 0.1 + cn.uncertain("k", 0.6, 0.5, 1.2) * cn.delay(1))
    assert cn.worst_case_gain(G).lower == pytest.approx(peak(1.2), rel=1e-3)


def test_a_ratio_in_discrete_time():
    z, at = ct.tf([1, 0], 1, 0.1), np.exp(1j * np.array([0.1, 2]))
    G = cn.ss(1 / (z - 0.5 + 0.2 * cn.delay(0.3)))
    assert G(at) == pytest.approx(1 / (at - 0.5 + 0.2 * at**-3))


def test_what_looks_ahead_is_refused():
    with pytest.raises(ValueError, match="advanced type"):
        1 / (1 + s * cn.delay(1))
    with pytest.raises(ValueError, match="advanced type"):
        1 / (s + 1 + s**2 * ml.exp(-s))
    with pytest.raises(ValueError, match="causal"):
        1 / (s * cn.delay(1) + cn.delay(2))
    with pytest.raises(ValueError, match="improper"):
        cn.hinfnorm((s**2 + cn.delay(1)) / (s + cn.delay(2)))


FINITE_MEMORIES = [
    lambda s, d, k: (1 - d(1)) / s,
    lambda s, d, k: k * (1 - d(1)) / (2 * s),
    lambda s, d, k: (d(0.5) - d(2)) / (s * (s + 1)),
    lambda s, d, k: (1 + s) * ((1 - d(1)) / s) ** 2,
    lambda s, d, k: (1 - d(1)) ** 2 * (1 + s) / s**2,
    lambda s, d, k: (np.exp(-0.8) - d(1)) / (s - 0.8),
    lambda s, d, k: (1 - d(1)) / (s**2 + 4 * np.pi**2),
    lambda s, d, k: 1 / (s + 2) * (1 - d(1)) / s,
    lambda s, d, k: (1 - d(1)) / (s * (k * s + 1 + 0.5 * d(0.3))),
    lambda s, d, k: (1 - 2 * d(1) + d(2)) / s / s,
    lambda s, d, k: (1 - d(1) - s * d(1)) / s**2,
]


@pytest.mark.parametrize(("write", "unit"), list(zip(FINITE_MEMORIES, cycle([1e-4, 1e3, 1]))))
def test_poles_that_the_delays_cancel_do_not_count(write, unit):
    at = 1j * np.linspace(1e-4, 30, 30001)
    expected = write(at, lambda h: np.exp(-h * at), 0.7)
    system = write(unit * s, lambda h: cn.delay(h * unit), cn.param("k", 0.7))
    system = pickle.loads(pickle.dumps(system))
    assert system(at[::3000] / unit) == pytest.approx(expected[::3000], rel=1e-6)
    assert cn.hinfnorm(system)[0] == pytest.approx(abs(expected).max(), rel=1e-4)


def test_other_poles_do():
    notch = 1 - cn.delay(1)
    for system in [
        notch / s**2,
        notch / s / s,
        (s - 1) * (s + cn.delay(1)) / ((s - 1) * (s + 2)),
        (notch + s) / s**2,
        (1.000001 - cn.delay(1)) / s,
        1 / (s - 1) * notch / s,
        cn.delay(1) * ct.ss((s - 1) / (s + 1)) / (s - 1),
        cn.feedback(1 / s * (0.1 * notch)),  # delayed feedback leaves a plant's integrator
    ]:
        assert cn.hinfnorm(system)[0] == np.inf


def test_a_hold_in_a_loop():
    hold = (1 - ml.exp(-0.5 * s)) / (0.5 * s)
    G, W = 1 / (s + 1), (s / 2 + 1) / (s + 0.01)
    C = cn.tunable_pid("pi")
    result = cn.hinfstruct(W * cn.feedback(1, G * hold * C), random_starts=0)
    K, at = result.tuned(C), 1j * np.geomspace(1e-4, 300, 20000)
    L = G(at) * K(at) * (1 - np.exp(-0.5 * at)) / (0.5 * at)
    assert result.gamma == pytest.approx(abs(W(at) / (1 + L)).max(), rel=1e-3)
    rational = ct.minreal((1 - ct.tf(*ct.pade(0.5, 6))) / (0.5 * s), verbose=False)
    assert ct.feedback(G * K * rational).poles().real.max() < 0
    time = np.linspace(0, 1, 11)
    ramp = cn.step_response(hold, time).outputs
    assert ramp == pytest.approx(np.minimum(2 * time, 1), abs=1e-4)
    assert ml.dcgain(hold) == pytest.approx(1) and not len(cn.poles(hold))
    wild = cn.feedback(-300 * G * hold / (s - 1))
    assert cn.poles(wild, 1) == pytest.approx(cn.poles(wild, 5)[:1])
    poles = cn.poles(cn.feedback(G * hold * K), 3)
    assert len(poles) == 3 and abs(1 + (G * K)(poles) * hold(poles)).max() < 1e-6
