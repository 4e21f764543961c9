"""Frequency data as it comes from an instrument."""

import warnings

import control as ct
import numpy as np
import pytest
from truth import abscissa, close_loop, swept_norm

import control_nonsmooth as cn

s = ct.tf("s")
W = (0.5 * s + 0.3) / (s + 0.003)
G = ct.ss(ct.tf(*ct.pade(1, 8))) * ct.tf(1, [1, 1])
OMEGA = np.geomspace(1e-2, 1e2, 300)


def response(omega):
    return np.exp(-1j * omega) / (1j * omega + 1)


def design(values, omega, **options):
    plant = cn.augw(ct.frd(values, omega), W, 0.2)
    return cn.hinfstruct(plant, cn.tunable_pid("pi"), random_starts=0, **options)


def test_order_repeats_and_sides_do_not_matter():
    clean = design(response(OMEGA), OMEGA)
    messy = np.random.default_rng(0).permutation(np.r_[OMEGA, -OMEGA[::2], OMEGA[::7]])
    given = messy.copy()
    result = design(response(messy), messy)
    assert result.gamma == pytest.approx(clean.gamma, rel=1e-8)
    assert np.array_equal(result.closed_loop.omega, OMEGA) and np.array_equal(messy, given)


@pytest.mark.parametrize("omega", [np.linspace(0, 50, 1001), np.linspace(0.1, 30, 300)])
def test_even_grids_with_and_without_zero(omega):
    K = design(response(omega), omega).controller
    assert swept_norm(close_loop(cn.augw(G, W, 0.2), K)) == pytest.approx(0.8235, rel=0.01)


@pytest.mark.filterwarnings("ignore:.*could hide between two points")
@pytest.mark.parametrize("points", [30, 40])
def test_a_sparse_grid_that_is_good_enough_is_used(points):
    omega = np.geomspace(1e-2, 1e2, points)
    K = design(response(omega), omega).controller
    assert swept_norm(close_loop(cn.augw(G, W, 0.2), K)) == pytest.approx(0.8235, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_noisy_repeats(seed):
    omega = np.r_[OMEGA, OMEGA[::5]]
    noise = np.random.default_rng(seed).standard_normal((2, len(omega), 2)) @ [1, 1j]
    K, _, gamma, info = design(response(omega) * (1 + 0.02 * noise[0]) + 3e-3 * noise[1], omega)
    norm = swept_norm(close_loop(cn.augw(G, W, 0.2), K))
    assert norm < 0.85 and norm <= info.certificate.upper and gamma < 0.9


def test_outliers_in_dense_noisy_data_are_not_taken_for_modes():
    omega = np.geomspace(1e-3, 1e2, 3000)
    noise = np.random.default_rng(0).standard_normal((len(omega), 2)) @ [1, 1j]
    K, _, _, info = design(response(omega) * (1 + 0.05 * noise), omega)
    assert swept_norm(close_loop(cn.augw(G, W, 0.2), K)) < 0.88 and info.certificate.upper < 1.3


def test_a_discrete_fft_grid_is_folded():
    plant = ct.sample_system(1 / (s + 1) ** 2, 0.25)
    omega = np.arange(255) * 2 * np.pi / (255 * 0.25)  # once around the circle, missing Nyquist
    data = ct.frd(plant(np.exp(0.25j * omega)), omega, dt=0.25)
    K, CL, _, _ = cn.stabilize(data, structure="pi")
    assert abscissa(ct.feedback(plant, K)) < 0 and len(CL.omega) == 128


def test_bad_points_are_named():
    values = response(OMEGA)
    values[[10, 200]] = np.nan, np.inf
    with pytest.raises(ValueError, match=f"NaN or infinite at {OMEGA[10]:.4g}, {OMEGA[200]:.4g}"):
        design(values, OMEGA)


def test_a_repeat_that_conflicts_is_left_out():
    result = design(np.r_[response(OMEGA), response(OMEGA[150])], np.r_[OMEGA, -OMEGA[150]])
    assert f"{OMEGA[150]:.4g} rad/s were left out" in result.info.message
    assert result.gamma == pytest.approx(0.8235, rel=1e-3)


@pytest.mark.parametrize(
    ("omega", "message"),
    [
        (np.geomspace(1e-3, 0.5, 100), "end at 0.5 rad/s, before the loop has rolled off"),
        (np.geomspace(1e-2, 1e2, 17), "between 0.1778 and 100 .* too coarse"),
        (np.array([0.1, 1, 10]), "only at 0.1, 1, 10 rad/s"),
        (np.linspace(0.01, 100, 200_001), "the limit is 200000"),
    ],
)
def test_data_that_cannot_decide_are_refused(omega, message):
    with pytest.raises(ValueError, match=message):
        design(response(omega), omega)


def test_data_that_begin_too_late_leave_a_high_gain_undecided():
    late = np.geomspace(2.5, 100, 300)
    with pytest.raises(cn.StabilizationError, match="cannot decide: the data begin at 2.5 rad/s"):
        design(response(late), late)
    with pytest.raises(cn.StabilizationError, match="cannot decide: the data begin at 0.01 rad/s"):
        design((1 + 0.007 / (1j * OMEGA)) * response(OMEGA), OMEGA)


def test_a_gap_around_crossover_is_named():
    omega = OMEGA[(OMEGA < 0.3) | (OMEGA > 20)]
    values = np.exp(-0.2j * omega) / (1j * omega - 1)
    with pytest.raises(cn.StabilizationError, match="too coarse") as caught:
        design(values, omega, unstable_poles=1)
    assert f"{omega[omega > 20][0]:.4g}" in str(caught.value)


@pytest.mark.parametrize("points", [8, 15, 30, 60])
@pytest.mark.parametrize("height", [0.003, 0.1])
def test_a_coarse_grid_never_passes_an_unstable_loop(points, height):
    plant = ct.ss(1 / (s + 1) ** 2 - height * 9 / (s**2 + 0.002 * s + 9))
    omega = np.geomspace(1e-2, 1e2, points)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The data limit this design|.*could hide between")
            K = design(plant(1j * omega), omega).controller
    except (ValueError, cn.StabilizationError) as error:
        assert "rad/s" in str(error)
    else:
        assert abscissa(ct.feedback(plant, K)) < 0


def test_a_resonance_narrower_than_the_grid_is_followed_around_its_circle():
    plant = ct.ss((s + 0.5) / ((s + 3) * (s**2 + 0.02 * s + 4)))
    omega = np.geomspace(1e-3, 1e3, 500)  # the step is three times the width of the mode
    problem = cn.augw(ct.frd(plant, omega), W, 0.05)
    start = cn.hinfstruct(cn.augw(plant, W, 0.05), 1, 1, structure="pid", random_starts=2)
    result = cn.hinfstruct(problem, start.controller, random_starts=0)
    norm = swept_norm(close_loop(cn.augw(plant, W, 0.05), result.controller))
    assert norm <= min(1.02 * start.gamma, result.info.certificate.upper)


def test_unstable_poles_for_each_plant():
    plants = [ct.frd(1 / (s + 1), OMEGA), ct.frd(1 / (s - 1), OMEGA)]
    assert cn.stabilize(plants, unstable_poles=[0, 1]).controller.D.item() > 1
    with pytest.raises(ValueError, match="plant 1 .* pass unstable_poles=1"):
        cn.stabilize(plants)
    with pytest.raises(ValueError, match="3 entries for 2 plants"):
        cn.stabilize(plants, unstable_poles=[0, 1, 1])


def test_a_mode_between_the_points_of_a_dense_sweep_is_seen():
    omega = np.linspace(0.01, 50, 5000)
    centre = omega[3000] + 0.004
    mode = 1e-4 * centre**2 / (centre**2 - omega**2 + 2e-6j * centre * omega)
    peak, where = cn.hinfnorm(ct.frd(1 / (1 + 1j * omega) + mode, omega))
    assert peak == pytest.approx(50, rel=0.02) and where == pytest.approx(centre, rel=1e-6)
