"""The D-K iteration begins alike, on whichever side of the dynamics their weight stands."""

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth.robust._dk_scales import Scales

s = ct.tf("s")
W = (s + 0.2) / (0.5 * s + 1)
G, D = 1 / (s + 1) ** 2, cn.uncertain_dynamics("D")


@pytest.mark.parametrize(
    ("plant", "weight"),
    [(G * (1 + W * D), W), ((1 + W * D) * G, W), (G * (1 + D * W), ct.tf(1, 1))],
)
def test_a_weight_behind_the_dynamics_is_the_first_scale(plant, weight, monkeypatch):
    found, first = [], Scales.first

    def spy(*arguments):
        found.append(first(*arguments))
        return found[-1]

    monkeypatch.setattr(Scales, "first", spy)
    P = cn.augw(plant, (s / 2 + 0.1) / (s + 1e-3))
    cn.hinfstruct(P, 1, 1, structure="pi", random_starts=0, max_iter=3)
    scales = found[0]
    assert scales.rows[:, 0, 0] == pytest.approx(1)
    # The plant is read a little to the right of the axis.
    np.testing.assert_allclose(scales.rows[:, 1, 1], abs(weight(1j * scales.omega)), rtol=0.15)
