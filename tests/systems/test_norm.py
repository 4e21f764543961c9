import control as ct
import numpy as np
import pytest
import slycot
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import gains, random_system, swept_norm

import control_nonsmooth as cn
from control_nonsmooth.systems._peaks import sweep

s = ct.tf("s")


@pytest.mark.parametrize("damping", [0.5, 0.1, 1e-3, 1e-7])
@pytest.mark.parametrize("frequency", [1e-3, 1.0, 1e5])
def test_resonance_has_its_closed_form(damping, frequency):
    gamma, omega = cn.hinfnorm(ct.tf(frequency**2, [1, 2 * damping * frequency, frequency**2]))
    assert gamma == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-7)
    assert omega == pytest.approx(frequency * np.sqrt(1 - 2 * damping**2), rel=1e-4)


def test_peak_that_ab13dd_misses():
    system = ct.ss(
        np.diag([-363.0603529826365, -0.018674197831277908, -112.72432312137606]),
        [[-301.09940762145044], [-0.00806880079819212], [208.1690240496873]],
        [
            [0.3561098692872895, 0.47220039917293527, 0.8213229696928115],
            [0.31751164055719316, 0.35923700022058763, -0.021943786889080222],
        ],
        [[-3.3265349626717713], [-0.20176014020666572]],
    )
    assert cn.hinfnorm(system)[0] == pytest.approx(3.3772, abs=1e-4)


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.integers(0, 8),
    st.integers(1, 4),
    st.integers(1, 4),
    st.sampled_from([0, 0.1, True]),
    st.sampled_from([0.3, 1e-3]),
)
def test_norm_matches_a_dense_sweep(seed, states, outputs, inputs, dt, margin):
    system = random_system(np.random.default_rng(seed), states, outputs, inputs, dt, margin)
    gamma, omega = cn.hinfnorm(system)
    assert gamma == pytest.approx(swept_norm(system), rel=1e-6)
    assert gains(system, min(omega, 1e12))[0] == pytest.approx(gamma, rel=1e-8)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.1]), st.floats(0, 3), st.floats(0, 20))
def test_norm_on_a_band_matches_a_dense_sweep(seed, dt, low, width):
    system = random_system(np.random.default_rng(seed), 6, 2, 2, dt, 0.05)
    gamma, omega = cn.hinfnorm(system, (low, low + width))
    assert low <= omega <= low + width
    assert gamma == pytest.approx(swept_norm(system, (low, low + width + 1e-300)), rel=1e-6)


@pytest.mark.parametrize("shape", [(70, 2, 3), (70, 50, 45)])
@pytest.mark.parametrize("dt", [0, 0.5])
def test_large_and_wide_systems(shape, dt):
    system = random_system(np.random.default_rng(1), *shape, dt, 0.05)
    assert cn.hinfnorm(system)[0] == pytest.approx(swept_norm(system, points=100), rel=1e-6)


def test_large_defective_system():
    chain = ct.ss(np.eye(70, k=1) * 0.9 - np.eye(70), np.eye(70)[:, -1:], np.eye(70)[:1], 0)
    assert cn.hinfnorm(chain) == pytest.approx((0.9**69, 0))


def test_sweep_takes_an_overflow_for_an_infinite_peak():
    found = sweep(lambda omega: np.where(omega == 1, np.nan, 1.0), np.arange(4.0))
    assert (found.highest, list(found.peaks)) == (np.inf, [1])


def test_ends_of_the_frequency_axis():
    assert cn.hinfnorm(2 / (s + 1)) == pytest.approx((2, 0))
    assert cn.hinfnorm((3 * s + 1) / (s + 1))[0] == pytest.approx(3)
    assert cn.hinfnorm(ct.tf(1, [1, 0.5], 0.1)) == pytest.approx((2, np.pi / 0.1))
    assert cn.hinfnorm(1 / (s + 1), (1e6, np.inf)) == pytest.approx((1e-6, 1e6))
    assert cn.hinfnorm((s - 1) / (s + 1))[0] == pytest.approx(1)
    assert cn.hinfnorm(ct.ss([], [], [], [[3, 4]]))[0] == pytest.approx(5)
    assert cn.hinfnorm(0 * ct.ss(1 / (s + 1)))[0] == 0


@pytest.mark.parametrize(
    "system", [1 / (s - 1), 1 / s, 1 / (s**2 + 1), ct.tf(1, [1, -1], 1), ct.ss(1, 0, 0, 1)]
)
def test_unstable_system_has_infinite_norm(system):
    assert cn.hinfnorm(system)[0] == np.inf


def test_answer_stands_when_ab13dd_fails(monkeypatch):
    def fail(*arguments):
        raise ArithmeticError

    monkeypatch.setattr(slycot, "ab13dd", fail)
    assert cn.hinfnorm(1 / (s**2 + 0.2 * s + 1))[0] == pytest.approx(5.025189076)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((s + 1,), ValueError, "improper"),
        ((ct.ss(np.nan, 1, 1, 0),), ValueError, "NaN"),
        ((1 / (s + 1), (2, 1)), ValueError, "band"),
        ((ct.tf(1, [1, 0], 1), (4, 5)), ValueError, "Nyquist"),
        (("G",), TypeError, "sys"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        cn.hinfnorm(*arguments)
