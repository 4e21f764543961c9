"""An analytic plant gives the same answer in any unit of time."""

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn


@pytest.mark.parametrize("rate", [3e3, 1e6])
@pytest.mark.parametrize(
    ("order", "lag", "late"), [(2, 0, 0), (2, 0, 0.05), (2, 0.1, 0), (1, 0, 0)]
)
def test_integrators_are_followed_up_to_any_crossover(rate, order, lag, late):
    def plant(s):
        return np.exp(-late * s) / (s**order * (lag * s + 1))

    G = cn.analytic(lambda s: plant(s / rate))
    S = cn.feedback(1, G * ct.tf([0.55 / rate, 0.16], [0.14 / rate, 1]))
    s = 1j * np.geomspace(1e-2, 1e4, 5000)
    expected = abs(1 / (1 + plant(s) * (0.55 * s + 0.16) / (0.14 * s + 1))).max()
    assert cn.evaluate(S, cn.goals.Gain(0, 0, 1)).values[0] == pytest.approx(expected, rel=1e-3)
