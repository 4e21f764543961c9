"""`wcgain` and `robstab` at chosen frequencies, against closed forms."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_nonsmooth.matlab as ml

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

s = ct.tf("s")


def mode():
    return ml.tf(1, [1, ml.ureal("c", 0.02, "Percentage", 50), 1])


def test_the_gain_at_single_frequencies():
    omega = np.array([0.5, 0, 10, 0.1])
    exact = 1 / np.hypot(1 - omega**2, 0.01 * omega)
    wcg, wcu, info = ml.wcgain(mode(), omega)
    assert_allclose(info.Frequency, omega)
    assert_allclose(info.Bounds[:, 0], exact, 1e-4)
    assert (exact <= info.Bounds[:, 1]).all() and (info.Bounds[:, 1] <= 1.01 * exact).all()
    assert (wcg.CriticalFrequency, wcg.UpperBound) == (0.5, info.Bounds[0, 1])
    assert abs(ml.usubs(mode(), wcu)(0.5j)) == pytest.approx(wcg.LowerBound)
    assert ml.wcgain(mode(), 1)[2].Bounds[:, 0] == pytest.approx([100])


def test_a_pair_is_a_band_unless_it_is_an_array():
    for band in {0.5, 2}, (0.5, 2), [0.5, 2]:
        wcg, _, info = ml.wcgain(mode(), band)
        assert wcg.LowerBound == pytest.approx(100, 1e-3) and "band from 0.5 to 2" in info.Message
    assert ml.wcgain(mode(), np.array([0.5, 2]))[0].LowerBound == pytest.approx(4 / 3, 1e-3)


@pytest.mark.parametrize("function", [ml.wcgain, ml.robstab])
@pytest.mark.parametrize("w", [[], -1, {1, 2, 3}, [1, 2, np.inf], np.nan])
def test_bad_frequencies_are_refused(function, w):
    with pytest.raises(ValueError, match=r"\bw\b|wmin"):
        function(mode(), w)


@pytest.mark.parametrize("Ts", [0, 0.1])
@pytest.mark.parametrize("size", [1, 2])
def test_the_margin_of_dynamics_is_the_inverse_gain(Ts, size):
    M = ct.ss(1 / (s**2 + 0.4 * s + 1) * np.array([[1, 2], [0.5, -1]])[:size, :size])
    M = ct.c2d(M, Ts) if Ts else M
    loop = ml.feedback(M, ml.ultidyn("D", [size, size], "Bound", 0.1))
    omega = np.array([0, 0.9, 3] if size == 1 else [0, 0.9])  # a real response, and complex ones
    points = np.exp(1j * omega * Ts) if Ts else 1j * omega
    exact = [10 / np.linalg.norm(np.atleast_2d(M(point)), 2) for point in points]
    margin, _, info = ml.robstab(loop, omega)
    assert_allclose(info.Bounds[:, 1], exact, 1e-4)
    assert_allclose(info.Bounds[:, 0], np.array(exact) * 0.994, 0.005)
    assert margin.CriticalFrequency == 0.9
    for point, values in zip(points, info.WorstPerturbation, strict=True):
        assert abs(ml.pole(ml.usubs(loop, values)) - point).min() < 1e-4


def test_the_margin_of_reals():
    """Poles lie at j w where c is 0 and k is w squared, and at 0 where k is 0."""
    G = ml.tf(1, [1, ml.ureal("c", 1, "PlusMinus", 0.5), ml.ureal("k", 4, "Range", [3, 6])])
    _, wcu, info = ml.robstab(G, [0, 2, 4])
    assert_allclose(info.Bounds[:, 1], [4, 2, 6], 1e-5)
    assert (wcu.c, wcu.k) == pytest.approx((0, 4), abs=1e-6)
    margin = ml.robstab(G, {3.5, np.inf})[0]
    assert (margin.UpperBound, margin.CriticalFrequency) == pytest.approx((4.125, 3.5), 1e-4)
    assert ml.robstab(G, {1, 3})[0].UpperBound == pytest.approx(2, 1e-4)


def test_one_real_reaches_the_axis_only_where_the_phase_is_right():
    loop = ml.feedback(ml.ureal("k", 4, "Percentage", 50) / (s + 1) ** 3, 1)
    bounds = ml.robstab(loop, [0, 1, np.sqrt(3)])[2].Bounds
    assert_allclose(bounds[:, 1], [2.5, np.inf, 2], 1e-5)
    assert bounds[1, 0] > 900
    assert ml.robstab(ml.tf(1, [1, ml.ureal("a", -2)]), 1)[0].UpperBound == 0
