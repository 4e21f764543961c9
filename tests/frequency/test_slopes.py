"""The derivative of an analytic plant."""

import pickle

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn

s = ct.tf("s")
WEIGHT = (0.5 * s + 0.3) / (s + 0.003)


def lag(p):
    return np.exp(-p / 2) / (p + 1)


def lag_slope(p):
    return -lag(p) * (0.5 + 1 / (p + 1))


@pytest.mark.parametrize(
    ("fun", "derivative", "dt"),
    [
        (lag, lag_slope, 0),
        (lambda p: lag(p) / p, lambda p: lag_slope(p) / p - lag(p) / p**2, 0),
        (lambda z: 0.1 / (z - 0.9) / z, lambda z: -0.1 * (2 * z - 0.9) / (z * (z - 0.9)) ** 2, 0.1),
    ],
)
def test_a_derivative_leaves_a_smooth_design_alone(fun, derivative, dt):
    weight, results = WEIGHT.sample(dt, "bilinear") if dt else WEIGHT, []
    for G in cn.analytic(fun, dt=dt), cn.analytic(fun, derivative=derivative, dt=dt):
        P = cn.augw(pickle.loads(pickle.dumps(G)), weight, 0.2)
        results.append(cn.hinfstruct(P, cn.param("k", 0.1), random_starts=0))
    plain, exact = results
    assert exact.gamma == pytest.approx(plain.gamma, rel=1e-3)
    assert exact.info.certificate.upper <= 1.002 * exact.gamma
    assert "user's derivative" in exact.info.certificate.basis
    assert "user's derivative" not in plain.info.certificate.basis


def test_slopes_show_a_ripple_that_the_samples_miss():
    from control_nonsmooth.frequency._leaves import Analytic
    from control_nonsmooth.frequency._table import Table

    # At whole frequencies 1 + sinh(pi s) / 10 is 1; between them it strays by a tenth.
    leaf = Analytic(lambda p: 1 + np.sinh(np.pi * p) / 10, 1j, 0, 0, 0, None)
    omega, errors = np.arange(1.0, 9), []
    for derivative in None, Analytic(lambda p: np.pi * np.cosh(np.pi * p) / 10, 1j, 0, 0, 0, None):
        leaf.derivative = derivative
        table = Table(leaf, omega, leaf.evaluate(1j * omega), 0.0, np.ones((1, 1), bool))
        errors.append(table.slack(np.array([4.5]))[0].item())
    assert errors[0] < 1e-9 and errors[1] >= 0.1


@pytest.mark.parametrize(
    ("derivative", "error", "message"),
    [
        (lambda p: 1j * lag_slope(p), ValueError, "derivative by s, not by the frequency"),
        (lambda p: np.eye(2), ValueError, r"shape \(1, 1\) of fun"),
        (2.0, TypeError, "use derivative_bound"),
        (lambda p: lag_slope(p) if abs(p) < 50 else np.nan, ValueError, "derivative is NaN"),
    ],
)
def test_a_wrong_derivative_is_refused(derivative, error, message):
    with pytest.raises(error, match=message):
        cn.hinfnorm(cn.analytic(lag, derivative=derivative))
