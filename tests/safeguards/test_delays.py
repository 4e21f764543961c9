"""Each step of the proofs for loops with delays, against Lambert's function and samples."""

import numpy as np
import pytest
from delay_loops import s
from scipy.special import lambertw
from truth import gains, random_system, swept_norm

import control_nonsmooth as cn
from control_nonsmooth.delays._chains import worst_phases
from control_nonsmooth.delays._count import Count, count_unstable
from control_nonsmooth.delays._enclosure import enclose, enclose_rational
from control_nonsmooth.delays._proof import CurveModel, _blind_bound
from control_nonsmooth.delays._system import DelaySystem
from control_nonsmooth.delays._windows import Spectrum
from control_nonsmooth.systems._convert import as_realization
from control_nonsmooth.systems._realization import Realization

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("gain", [3, 40])
def test_the_count_follows_a_phase_that_many_poles_turn_quickly(gain):
    # Only one of the 24 lags is in the loop: s + 1 + gain exp(-0.1 s) = 0.
    first = np.eye(24, 1)
    lags = Realization(-np.eye(24), first, -gain * first.T, np.zeros((1, 1)))
    poles = 10 * lambertw(-0.1 * gain * np.exp(0.1), np.arange(-9, 9)) - 1
    assert count_unstable(DelaySystem(lags, np.array([0.1]))).poles == (poles.real > 0).sum()


def test_a_direct_gain_above_one_leaves_the_count_open_at_infinity():
    system = DelaySystem(as_realization(1.5 + 1 / (s + 1), "N"), np.ones(1))
    assert count_unstable(system) == Count(None, np.inf)


@pytest.mark.parametrize("low", [1, 9, 11, 100])
def test_the_enclosure_of_a_tail_holds_a_resonance_in_it(low):
    G = 100 / (s**2 + 0.1 * s + 100)
    found = enclose_rational(as_realization(G, "G"), np.array([float(low)]), np.array([np.inf]))
    assert found.sizes.item() >= swept_norm(G, (low, np.inf))


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("inverse", [False, True])
def test_no_sample_passes_the_bounds_on_an_interval(count, inverse):
    rng = np.random.default_rng(count)
    plant = 0.3 * random_system(rng, 3, 1 + count, 1 + count, margin=1) + np.diag([1, *[0] * count])
    times, low = rng.uniform(0.5, 2, count), rng.uniform(0, 5, 60)
    high = low + 10 ** rng.uniform(-3, 0, 60)
    points = 1j * np.linspace(low, high, 7).ravel()
    N = np.moveaxis(plant(points), 2, 0)

    def highest(phases):
        fed = np.linalg.solve(np.eye(count) - N[:, 1:, 1:] * phases, N[:, 1:, :1])
        sizes = abs(N[:, :1, :1] + (N[:, :1, 1:] * phases) @ fed).reshape(7, -1)
        return (1 / sizes if inverse else sizes).max(axis=0)

    curve = CurveModel(DelaySystem(as_realization(plant, "plant"), times), inverse)
    with np.errstate(all="ignore"):
        tight, blind = curve.bound(enclose(curve.system, low, high)), _blind_bound(curve, low, high)
    assert np.isfinite(tight).sum() > 30 and np.isfinite(blind).sum() > 30
    assert (highest(np.exp(-points[:, None, None] * times)) <= tight).all()
    for phases in np.exp(2j * np.pi * rng.random((40, count))):
        assert (highest(phases) <= blind).all()


def test_a_peak_that_only_the_proof_meets_is_reported(blind_grid):
    G = 1 / (s + 1) + 0.02 * s / (s**2 + 0.002 * s + 137)
    gamma, omega = cn.hinfnorm(cn.delay(0.01) * G)
    assert gamma == pytest.approx(swept_norm(G), rel=1e-6)
    assert gamma == pytest.approx(gains(G, omega).item())


def test_the_count_reveals_a_pole_that_the_search_has_missed(monkeypatch):
    monkeypatch.setattr(Spectrum, "explore", lambda *_: False)
    # At its resonance the loop gain is about -2, and nowhere else does it reach 1.
    G = 0.5 / (s + 1) - s / (s**2 + 0.5 * s + (20 * np.pi) ** 2)
    pole = cn.poles(cn.feedback(cn.delay(1) * G), 1).item()
    assert pole.real > 0 and G(pole) * np.exp(-pole) == pytest.approx(-1)


def test_poles_that_cannot_be_counted_are_warned_of(replace_everywhere):
    replace_everywhere("count_unstable", lambda *_: Count(None))
    with pytest.warns(UserWarning, match="further right"):
        assert cn.poles(cn.feedback(cn.delay(1) / s), 1) == pytest.approx([lambertw(-1)])


def test_two_delays_that_feed_only_each_other_make_a_chain():
    # (s + 1)^2 + 4 exp(-3 s) = 0, so s + 1 = +-2j exp(-1.5 s).
    T = cn.feedback(cn.delay(1) * (4 / (s + 1)), cn.delay(2) / (s + 1))
    pole = lambertw(3j * np.exp(1.5)) / 1.5 - 1
    assert cn.poles(T, 2) == pytest.approx([pole, pole.conjugate()])


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_worst_phases_line_up_the_paths_of_a_matrix_of_rank_one(count):
    u, v = np.random.default_rng(count).standard_normal((2, count, 2)) @ [1, 1j]
    assert worst_phases(np.outer(u, v))[0] == pytest.approx(abs(u * v).sum(), rel=1e-9)
