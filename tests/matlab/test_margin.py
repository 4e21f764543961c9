"""Margins with delays, against closed forms and dense sweeps."""

import control as ct
import numpy as np
import pytest
from delay_loops import quick, s, seeds
from hypothesis import given
from scipy.optimize import brentq

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

pytestmark = pytest.mark.filterwarnings("error")


def swept(L, omega):
    """Return the gain and phase margins from all sign changes on a grid."""

    def at_roots(curve):
        changes = np.flatnonzero(np.diff(np.sign(curve(omega))))
        return L(np.array([brentq(curve, *omega[k : k + 2], xtol=1e-14) for k in changes]))

    real = at_roots(lambda at: L(at).imag).real
    angles = np.angle(-at_roots(lambda at: abs(L(at)) - 1), deg=True)
    gm = min(-1 / real[real < 0], key=lambda gain: abs(np.log(gain)))
    return gm, min(angles, key=abs, default=np.inf)


def response(G, time=0.0):
    num, den = G.num_array[0, 0], G.den_array[0, 0]
    return lambda w: np.polyval(num, 1j * w) / np.polyval(den, 1j * w) * np.exp(-1j * w * time)


@quick(6)
@given(seeds)
def test_lightly_damped_modes_and_notches(seed):
    rng = np.random.default_rng(seed)
    G, time, grids = 10 ** rng.uniform(-1, 1) / (s * (0.2 * s + 1)), rng.uniform(0.1, 3), []
    for mode in rng.uniform(1, 20, 2):
        notch, dampings = mode * rng.uniform(0.9, 1.1), 10 ** rng.uniform(-4, -2, 2)
        G *= ct.tf([1, 2 * dampings[0] * notch, notch**2], [1, 2 * dampings[1] * mode, mode**2])
        grids += [centre * np.linspace(0.99, 1.01, 5000) for centre in (mode, notch)]
    expected = swept(response(G, time), np.unique(np.r_[np.linspace(0.01, 60, 60_000), *grids]))
    scale = 10 ** rng.uniform(-3, 3)  # of time
    fast = ct.ss(G)
    fast = ct.ss(fast.A * scale, fast.B * scale, fast.C, fast.D)
    assert ml.margin(cn.delay(time / scale) * fast)[:2] == pytest.approx(expected, rel=1e-5)


def test_a_resonance_after_a_thousand_turns():
    G = 0.1 / (s + 1) + ct.tf([0.8 * 20, 0], [1, 20, 1000**2])
    expected = swept(response(G, 7), np.linspace(950, 1050, 5000))
    assert ml.margin(cn.delay(7) * G)[:2] == pytest.approx(expected, rel=1e-8)


def test_many_crossings_before_the_crossover():
    gm, pm, wcg, wcp = ml.margin(cn.delay(1) * (2000 / s))
    turns = np.pi / 2 + 2 * np.pi * np.arange(1000)
    assert wcg == pytest.approx(turns[abs(np.log(turns / 2000)).argmin()], rel=1e-12)
    assert (gm, wcp) == pytest.approx((wcg / 2000, 2000))
    assert pm == pytest.approx((270 - np.degrees(2000)) % 360 - 180)


@pytest.mark.parametrize(
    ("L", "gm"),
    [
        (0.5 * cn.delay(2), 2),
        (cn.delay(2) * (0.8 * (s + 0.1) / (s + 1)), 1.25),
        (cn.delay(0.1) * (-0.4 / (s + 1)), 2.5),
        (cn.delay(1) * (0.1 * s / (s**2 + 1)), (np.pi**2 / 4 - 1) / (0.05 * np.pi)),  # undamped
        (ct.tf(0.5, [1, -1], 0.1), 4),
        (cn.analytic(lambda z: np.exp(-z) / (z + 1)), 2.261826334),
    ],
)
def test_closed_forms(L, gm):
    assert ml.margin(L)[0] == pytest.approx(gm)


def test_samples_of_delay():
    L = cn.sample_system(cn.delay(4) * (0.2 / s), 0.1)
    crossover = np.pi / 81  # per sample: the phase is -90 degrees less 40.5 samples
    gm, _, wcg, _ = ml.margin(L)
    assert (gm, wcg) == pytest.approx((2 * np.sin(crossover / 2) / 0.02, crossover / 0.1))


@pytest.mark.parametrize("seed", range(3))
def test_integrators_that_rounding_has_scattered(seed):
    G = (s + 0.1) / s**2 / (s + 3)
    expected = swept(response(G, 0.0005), np.geomspace(0.01, 200, 500))
    mixed = ct.similarity_transform(ct.ss(G), np.random.default_rng(seed).normal(size=(3, 3)))
    for L in cn.delay(0.0005) * mixed, ct.sample_system([G, mixed][seed > 0], 0.001):
        assert ml.margin(L)[:2] == pytest.approx(expected, rel=1e-3)
