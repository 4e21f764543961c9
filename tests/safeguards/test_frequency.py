"""The Nyquist count and the bracket of a peak, where samples alone would mislead."""

import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth.frequency._nyquist import OpenLoop, trace


@pytest.mark.parametrize("copies", [2, 4, 6])
def test_the_turns_of_several_loops_do_not_cancel_in_the_determinant(copies):
    """Each loop is 20 / (s + 1)^3, with two unstable poles. Together they may turn a circle."""

    def plant(omega):
        return np.eye(copies) / (1 + 1j * omega[:, None, None]) ** 3

    def controller(omega):
        return np.tile(-20 * np.eye(copies, dtype=complex), (len(omega), 1, 1))

    for count in range(6, 14):
        grid = np.geomspace(1e-4, 100, count)

        def slack(omega, grid=grid):  # no error, and the gain at the node below
            below = abs(plant(grid[np.maximum(grid.searchsorted(omega) - 1, 0)]))
            return 0 * below, below

        loop = OpenLoop(controller, plant, slack, np.zeros(0, complex), 0.0, 0, 0)
        assert trace(loop, grid, 0.1).unstable == 2 * copies


def test_the_upper_bound_covers_every_plant_that_the_samples_and_the_slope_allow():
    seen = []

    def plant(p):
        seen.append(abs(p))
        return p / (p**2 + p + 1)

    def slope(low, high):
        return 3 if low < 2 else 12 / low**2

    T = cn.analytic(plant, derivative_bound=slope) * cn.param("k", 1.0)
    certificate = cn.hinfstruct(T, random_starts=0, max_iter=0).info.certificate
    omega = np.unique(seen)
    omega = omega[(omega > 0.5) & (omega < 2)]
    values = abs(omega / (1 - omega**2 + 1j * omega))
    highest = ((values[1:] + values[:-1]) / 2 + slope(1, 2) * np.diff(omega) / 2).max()
    assert certificate.lower == pytest.approx(1) and 1 + 1e-5 < highest <= certificate.upper


def test_an_encirclement_that_shows_only_while_a_peak_is_bracketed_is_no_stable_loop():
    def smooth(p):
        return 4 / (p + 1) ** 3

    omega = np.linspace(1, 2, 10001)
    peak = omega[abs(1 + smooth(1j * omega)).argmin()]

    def plant(p):  # within 0.002 rad/s of the peak, 1 + L runs once around the origin
        turn = np.clip((abs(p) - peak) / 0.004 + 0.5, 0, 1) * np.sign(p.imag)
        return (1 + smooth(p)) * np.exp(-2j * np.pi * turn) - 1

    assert cn.hinfnorm(cn.feedback(1, cn.analytic(smooth)))[0] == pytest.approx(3, rel=1e-3)
    assert cn.hinfnorm(cn.feedback(1, cn.analytic(plant)))[0] == np.inf
