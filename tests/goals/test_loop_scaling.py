"""The constant scaling of several loops, against a search over the one ratio of two."""

import control as ct
import numpy as np
import pytest
from goal_checks import unity_loop

import control_nonsmooth as cn

s = ct.tf("s")


@pytest.mark.parametrize("coupling", [0.02, 0.2])
def test_the_scaling_does_not_swing_between_two_bands(coupling):
    """S is upper triangular at low frequency, where it peaks, and coupled the other way later."""
    late = coupling * s / (s + 100) ** 2 * 200
    S = ct.combine_tf([[0.1 + 0 * s, 5 / (s + 1)], [late, 0.1 + 14 / (s + 1)]])
    closed = ct.ss(S)
    L = ct.feedback(ct.ss([], [], [], 10 * np.eye(2)), closed - 0.1 * np.eye(2)) - np.eye(2)
    M = np.moveaxis(S(1j * np.r_[0, np.geomspace(1e-2, 1e4, 400)]), 2, 0)
    ratios = np.geomspace(1e-3, 1e3, 121)
    peaks = [np.linalg.norm(M * [[1, r], [1 / r, 1]], 2, axis=(1, 2)).max() for r in ratios]
    loop = unity_loop(L, cn.tunable_gain(2, 2, init=np.eye(2)))
    value = cn.evaluate(loop, cn.goals.Sensitivity("u", 1)).values[0]
    assert value == pytest.approx(min(peaks), rel=1e-3)
