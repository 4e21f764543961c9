"""Fits of known plants, with and without noise."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_nonsmooth as cn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
s, OMEGA = ct.tf("s"), np.geomspace(0.01, 100, 200)
MODE = 1 / (s**2 + 0.2 * s + 4)


def response(G, omega=OMEGA):
    return G(np.exp(1j * omega * G.dt) if G.dt else 1j * omega, squeeze=False)


def noisy(values, share, omega=OMEGA, **options):
    draw = np.random.default_rng(0).standard_normal
    return cn.frd(
        values * (1 + share * (draw(values.shape) + 1j * draw(values.shape))), omega, **options
    )


def miss(model, values, omega=OMEGA):
    norms = (np.linalg.norm(x, axis=(0, 1)) for x in (response(model, omega) - values, values))
    return np.divide(*norms).max()


@pytest.mark.parametrize("share", [0, 0.01])
@pytest.mark.parametrize(
    ("G", "order"),
    [
        (ct.tf(3, 1, 0), 0),
        ((s + 1) / (s + 10), 1),
        (1 / (s + 1) ** 3, 3),
        (1 / s**2 + MODE, 4),
        (ct.c2d(MODE / s, 0.03), 3),
        (ct.ss([[-1, 5, 0], [-5, -1, 0], [0, 0, -9]], [[1, 0], [1, 2], [1, -1]], np.eye(3), 0), 3),
        (ct.append(ct.ss(1 / s**2), ct.ss(1e4 / s**2)), 4),
    ],
)
def test_the_order_is_found(G, order, share):
    model = cn.fit_frd(noisy(response(G), share, dt=G.dt))
    assert (model.nstates, model.dt) == (order, G.dt)
    assert miss(model, response(G)) < 5 * share + 1e-3
    assert (abs(model.poles()) < 1 if G.dt else model.poles().real < 0).all()
    assert model.D.any() == ct.ss(G).D.any()


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(-5, 6), st.integers(-8, 8), st.floats(0.01, 0.5))
def test_scales_do_not_matter(rate, gain, damping):
    values = 10.0**gain * response(1 / (s**2 + 2 * damping * s + 1) / (s + 7))
    model = cn.fit_frd(ct.frd(values, OMEGA * 10.0**rate))
    assert model.nstates == 3 and miss(model, values, OMEGA * 10.0**rate) < 1e-6
    assert 0.01 < np.linalg.norm(model.B) / np.linalg.norm(model.C) < 100


def test_a_delay_takes_stable_states():
    values = response(1 / (s + 1)) * np.exp(-0.1j * OMEGA)
    model = cn.fit_frd(noisy(values, 0.005))
    assert model.nstates < 10 and model.poles().real.max() < 0 and miss(model, values) < 0.05


def test_points_weigh_by_their_radii():
    values = response(MODE)
    spoiled, error = values.copy(), 1e-3 * abs(values)
    spoiled[..., 50:70], error[..., 50:70], error[..., 60] = 3, 1e3, np.inf
    model = cn.fit_frd(cn.frd(spoiled, OMEGA, error=error, inputs="force", outputs="x"))
    assert model.nstates == 2 and miss(model, values) < 1e-4
    assert (model.input_labels, model.output_labels) == (["force"], ["x"])


def test_stable_is_honoured():
    data = noisy(response(1 / (s - 1) / (s + 5)), 0.01)
    assert cn.fit_frd(data, stable=False).poles().real.max() == pytest.approx(1, rel=0.02)
    with pytest.warns(UserWarning, match="unstable poles near"):
        assert cn.fit_frd(data).poles().real.max() > 0.9
    with pytest.warns(UserWarning, match="misses the data.*stable=None"):
        assert cn.fit_frd(data, 2, stable=True).poles().real.max() < 0


def test_order_is_honoured():
    data = noisy(response(MODE), 0.01)
    assert cn.fit_frd(data, 5).nstates == 5
    with pytest.warns(UserWarning, match="order 1 misses the data"):
        assert cn.fit_frd(data, 1, stable=True).nstates == 1


def test_variance_and_step_follow_on_the_model():
    model = cn.fit_frd(noisy(response(MODE), 0.01))
    variance = cn.evaluate(model, cn.goals.Variance(0, 0, 1)).values[0]
    assert variance == pytest.approx(ct.norm(MODE, 2), rel=0.02)
    times = np.linspace(0, 10, 50)
    assert np.allclose(ct.step_response(model, times).y, ct.step_response(MODE, times).y, atol=0.01)


@pytest.mark.parametrize(
    ("data", "options", "said"),
    [
        (MODE, {}, "cn.frd"),
        (ct.frd(MODE, OMEGA), {"order": 2.0}, "whole number"),
        (ct.frd(MODE, OMEGA[:4]), {"order": 4}, "0 to 3"),
        (ct.frd(MODE, OMEGA), {"stable": "yes"}, "True, False"),
        (ct.frd(0 * OMEGA, OMEGA), {}, "other than 0"),
        (ct.frd(OMEGA, OMEGA, dt=1), {}, "Nyquist"),
    ],
)
def test_refusals(data, options, said):
    with pytest.raises((TypeError, ValueError), match=said):
        cn.fit_frd(data, **options)
