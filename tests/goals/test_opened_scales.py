"""Opened loops with samples of delay, at all scales of time and gain."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import control_nonsmooth as cn
from control_nonsmooth import goals

DISK = 2 * np.tan(np.pi / 8)


def lags(poles, gain, dt):
    """Return unit lags, or integrators, in series."""
    rate = abs(poles).max()
    A = np.diag(poles) + rate * np.eye(len(poles), k=-1)
    G = ct.ss(A, rate * np.eye(len(A), 1), gain * np.eye(len(A))[-1:], 0)
    return ct.sample_system(G, dt) if dt else G


def late(samples, dt):
    if not samples:
        return ct.ss([], [], [], 1, dt)
    return ct.ss(np.eye(samples, k=-1), np.eye(samples, 1), np.eye(samples)[-1:], 0, dt)


def drawn_cascade(seed):
    """Return a cascade, its inner loop gain, and its unit of time."""
    rng = np.random.default_rng(seed)
    unit, gain, outer_gain = 10 ** rng.uniform(-4, 4, 3)
    step, size = rng.choice([0, 0.01, 0.1, 0.5]), int(rng.choice([1, 1, 2]))
    dt, samples = step * unit, rng.integers(41 // size) if step else 0
    has_integrator, slow = rng.random() < 0.4, 0.1 / (2 + samples * step)
    poles = np.array([0 if has_integrator else -0.5, -1, -0.8][: rng.integers(2, 4)]) / unit
    parts = [lags(poles, gain, dt), late(samples, dt)][:: rng.choice([1, -1])]
    G = ct.append(*[parts[0] * parts[1]] * size) * (np.eye(size) + 0.2 * np.eye(size, k=1))
    kp, ki = (slow, 0.1 * slow**2) if has_integrator else (0.1, 0.3 * slow)
    kp, ki = kp / gain, ki / gain / unit
    integral = ct.ss(1, dt, 1, 0, dt) if dt else ct.ss(0, 1, 1, 0)
    if rng.random() < 0.5:
        C = cn.param("kp", kp) + cn.param("ki", ki) * integral
    else:
        C = cn.tunable_pid("pi", dt=dt).with_values(kp=kp, ki=ki)
    outer = lags(np.array([rng.choice([0, 0.1, -0.2]), -2]) / unit, outer_gain, dt)
    outer = outer * np.ones((1, size))
    u, y2, v = ([f"{x}[{k}]" for k in range(size)] if size > 1 else [x] for x in ("u", "y2", "v"))
    if rng.random() < 0.5:  # one plant, in which a rotation hides what is not seen
        plant = ct.append(outer, ct.ss([], [], [], np.eye(size))) * np.vstack([np.eye(size)] * 2)
        plant = plant * G
        scale = np.r_[np.ones(G.nstates), gain, gain]
        mix = np.eye(plant.nstates)
        mix[-3:, -3:] = np.linalg.qr(rng.normal(size=(3, 3)))[0]
        into, back = mix / scale, (mix * scale).T
        plant = ct.ss(into @ plant.A @ back, into @ plant.B, plant.C @ back, 0, dt)
        plants = [cn.ss(plant, inputs=u, outputs=["y", *y2])]
    else:
        plants = [cn.ss(G, inputs=u, outputs=y2), cn.ss(outer, inputs=y2, outputs="y")]
    parts = [
        cn.ss(cn.append(*[C] * size), inputs="e2", outputs="u"),
        cn.ss(integral * (1e-3 / outer_gain / unit) * np.ones((size, 1)), inputs="e", outputs=v),
        ct.summing_junction(["r", "-y"], "e"),
        ct.summing_junction(["v", "-y2"], "e2", dimension=size if size > 1 else None),
    ]
    loop = cn.interconnect(plants + parts, inputs="r", outputs="y")
    return loop, G * ct.append(*[kp + ki * integral] * size), unit


def check_cascade(seed):
    loop, L, unit = drawn_cascade(seed)
    dt, eye = L.dt, np.eye(L.ninputs)
    omega = np.geomspace(1e-5 / unit, np.pi / dt if dt else 1e3 / unit, 1500)
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    S = np.linalg.inv(eye + np.moveaxis(L(points, squeeze=False), -1, 0))
    poles = np.linalg.eigvals(L.A - L.B @ L.C)
    decay = -np.log(abs(poles).max()) / dt if dt else -poles.real.max()
    assert decay > 0

    def peak(response):
        return np.linalg.norm(response, 2, axis=(1, 2)).max()

    opened = {"openings": "y"}
    cases = [
        (goals.Gain("v", "y2", 1, **opened), peak(eye - S)),
        (goals.Poles(decay, **opened), 1),
        (goals.Gain("u", "y2", 1, openings=["y", "u"]), None),
    ]
    if len(eye) == 1:
        cases.append((goals.Sensitivity("u", 1, **opened), peak(S)))
        cases.append((goals.Margins("u", 6, 45, **opened), DISK * peak(S - 0.5)))
    for goal, expected in cases:
        value = cn.evaluate(loop, goal).values[0]
        if expected is None:  # the plant alone is stable unless it integrates
            integrators = np.isclose(np.linalg.eigvals(L.A) * (1 if dt else unit), bool(dt)).sum()
            assert np.isfinite(value) == (integrators == len(eye)), goal
        else:
            assert value == pytest.approx(expected, rel=2e-3), goal


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_the_inner_loop_of_a_cascade(seed):
    check_cascade(seed)


@pytest.mark.parametrize("samples", [3, 12, 40])
@pytest.mark.parametrize("pole", [1, 2])
def test_a_pole_behind_samples_of_delay_is_seen(pole, samples):
    G = late(samples, 1) * ct.ss(pole, 1, 1, 0, 1) * late(samples, 1)
    parts = [cn.ss(G, inputs="u", outputs="y"), cn.ss(cn.param("k", 0.01), inputs="e", outputs="u")]
    loop = cn.interconnect([*parts, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")
    assert cn.evaluate(loop, goals.Gain("r", "y", 1, openings="y")).values[0] == np.inf


def check_transfer_matrix(seed):
    rng = np.random.default_rng(seed)
    poles, gains = rng.choice([1, 0.999, 0.9, 0.5, 0.01], (2, 2, 2)), 10 ** rng.uniform(-4, 4, 4)
    dens = [[np.r_[np.poly(pair), np.zeros(rng.integers(41))] for pair in row] for row in poles]
    G = ct.tf(np.outer(gains[:2], gains[2:])[:, :, None].tolist(), dens, 0.1)
    z = np.exp(1j * np.geomspace(1e-2, 3, 9))
    assert cn.append(G)(z) == pytest.approx(G(z), rel=1e-5, abs=0)


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_a_transfer_matrix_with_samples_of_delay_keeps_its_poles(seed):
    check_transfer_matrix(seed)
