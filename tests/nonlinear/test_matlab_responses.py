"""MATLAB's time responses with delays, against closed forms."""

import numpy as np
import pytest

import control_nonsmooth.matlab as ml

T = np.linspace(0, 2.9, 30)


def after(time, values):
    return np.where(time - 1e-9 <= T, values, 0)


def test_a_delayed_lag():
    G = ml.ss(-1, 1, 2, 0, "InputDelay", 0.75)
    assert ml.impulse(G, T)[0] == pytest.approx(after(0.75, 2 * np.exp(0.75 - T)), abs=1e-7)
    assert ml.initial(G, T, 3)[0] == pytest.approx(6 * np.exp(-T))
    y, t, x = ml.lsim(G, T, T, 3)
    ramp = after(0.75, T - 1.75 + np.exp(0.75 - T))
    assert y == pytest.approx(2 * ramp + 6 * np.exp(-T), abs=1e-5)
    assert x == pytest.approx(y[:, None] / 2) and t.tolist() == T.tolist()
    assert ml.impulse(G)[1][-1] > 5


def test_a_delay_in_a_loop():
    loop = ml.feedback(ml.tf(1, [1, 0], "OutputDelay", 1), 1)
    assert ml.impulse(loop, T)[0] == pytest.approx(after(1, 1) - after(2, T - 2), abs=1e-7)


def test_a_direct_path_through_a_delay():
    with pytest.warns(UserWarning, match="leaves that out"):
        y = ml.impulse(ml.tf([1, 2], [1, 1], "OutputDelay", 0.55), T)[0]
    assert y == pytest.approx(after(0.55, np.exp(0.55 - T)), abs=1e-7)


def test_several_channels_have_the_shapes_of_a_rational_model():
    matrices = -np.eye(2), np.eye(2), [[1, 2], [3, 4], [5, 6]], np.zeros((3, 2))
    plain, late = ml.ss(*matrices), ml.ss(*matrices, "InputDelay", [0, 100])
    U = np.c_[np.sin(T), 0 * T]
    for call, arguments in (ml.lsim, (U, T, [1, 2])), (ml.impulse, (T,)), (ml.initial, (T, [1, 2])):
        for found, truth in zip(call(late, *arguments), call(plain, *arguments), strict=True):
            assert found.shape == truth.shape and found == pytest.approx(np.array(truth), abs=1e-5)
