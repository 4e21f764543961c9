"""Analytic plants, delays and data as operands."""

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth import hinfnorm

s = ct.tf("s")
POINTS = np.array([0.3j, 2j, 1 + 1j])


def test_expressions_are_callable_like_lti_systems():
    G = cn.analytic(lambda point: 1 / np.sqrt(point + 1))
    L = 2 * cn.delay(0.5) * G / s + 1 / (s + 3)
    values = 2 * np.exp(-POINTS / 2) / np.sqrt(POINTS + 1) / POINTS + 1 / (POINTS + 3)
    assert L(POINTS) == pytest.approx(values)
    assert cn.feedback(L)(POINTS) == pytest.approx(values / (1 + values))
    assert np.shape(L(2j)) == () and cn.feedback(L)(0) == pytest.approx(1)
    assert cn.delay(0)(3j) == 1
    assert (G * (s + 1) / (s + 2))(3.0) == pytest.approx(0.4)


def test_matrix_valued_functions_keep_shapes_and_names():
    G = cn.analytic(lambda p: [[1, p], [2, 3], [0, 1]] / (p + 1), inputs=["a", "b"], outputs="y")
    assert G(1.0).shape == (3, 2) and G(POINTS).shape == (3, 2, 3)
    assert G["y[0]", "b"](3.0) == pytest.approx(0.75)
    assert (cn.delay(1) * G)(1.0) == pytest.approx(G(1.0) / np.e)


def test_a_diagram_with_data_has_data_as_its_value():
    omega = np.array([0, 0.5, 1, 2, 4])
    data = ct.frd(1 / (s + 1), omega)
    closed = cn.feedback(data * cn.param("k", 3.0) / s).value
    assert closed.frdata[0, 0] == pytest.approx(3 / (3 + 1j * omega - omega**2))
    with pytest.raises(ValueError, match="from 0 to 4 rad/s"):
        (cn.delay(1) * data)(5j)
    with pytest.raises(TypeError, match="Call it"):
        _ = cn.delay(1).value


def test_norms_without_a_model():
    resonance = ct.tf(1, [1, 2e-4, 1])
    assert hinfnorm(cn.analytic(resonance)) == pytest.approx((5000, 1), rel=1e-6)
    assert hinfnorm(cn.delay(2) * resonance, band=(2, 3)) == pytest.approx((1 / 3, 2), rel=1e-6)
    assert hinfnorm(cn.feedback(1, 0.5 * cn.delay(1)))[0] == pytest.approx(2, rel=1e-6)
    assert hinfnorm(ct.frd(1 / (s + 1), np.linspace(0, 50, 200))) == pytest.approx((1, 0))
    for unstable in cn.feedback(2 * cn.delay(1) / s), cn.delay(1) / s, cn.analytic(lambda p: 1 / p):
        assert hinfnorm(unstable)[0] == np.inf
    with pytest.raises(ValueError, match="cannot decide"):
        hinfnorm(cn.feedback(2 * cn.delay(1) * cn.analytic(lambda p: 1)))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cn.analytic(3), TypeError, "fun must be a function"),
        (lambda: cn.analytic(lambda p: None), TypeError, "must return a number"),
        (lambda: cn.analytic(lambda p: [p, p]), ValueError, "reshape"),
        (lambda: cn.analytic(np.exp, unstable_poles=-1), ValueError, "unstable_poles"),
        (lambda: cn.analytic(np.exp, derivative_bound=-1), ValueError, "derivative_bound"),
        (lambda: cn.delay(-1), ValueError, "time"),
        (lambda: cn.delay(cn.param("t", 1.0)), TypeError, "cannot be tuned"),
        (lambda: cn.delay(1.05) * ct.tf(1, [1, 0], 0.1), ValueError, "timebases"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
