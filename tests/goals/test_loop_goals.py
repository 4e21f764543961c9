"""Goals on loop gains and sectors, against dense sweeps and closed forms."""

import control as ct
import numpy as np
import pytest
import scipy.optimize
from goal_checks import measure_of, unity_loop
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import central_differences, random_system, swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
LAGS = 1 / (s + 1) ** 3
OMEGA = np.geomspace(1e-4, 1e3, 6000)
timebases = pytest.mark.parametrize("dt", [0, 0.1])


def at(system, omega):
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    return np.moveaxis(system(points, squeeze=False), 2, 0)


def pi(dt=0):
    return cn.tunable_pid("pi", name="C", dt=dt).with_values(kp=1.2, ki=0.4)


def cases(L, w):
    """Return goals with their values, for the loop gain L at the frequencies w."""
    S, T = abs(1 / (1 + L)), abs(L / (1 + L))
    return [
        (goals.Sensitivity("u", 2 * s / (s + 0.2)), S * abs(1j * w + 0.2) / (2 * w)),
        (goals.MinLoopGain("u", 0.7 / s), S * 0.7 / w * np.minimum(0.7 / w, 1)),
        (goals.MinLoopGain("y", 5, band=(0, w[2500])), 5 * S[:2501]),
        (goals.MaxLoopGain("u", 0.5 / s), T * w / 0.5 * np.minimum(w / 0.5, 1)),
        (goals.LoopShape("u", 0.5), np.hypot(0.5 / w * S, w / 0.5 * T) / 10**0.1),
        (goals.LoopShape("u", (0.1, 10)), np.hypot(0.1 / w * S, w / 10 * T)),
        (goals.LoopShape("u", 0.3 / s, 0), np.hypot(0.3 / w * S, w / 0.3 * T)),
        (goals.Passivity("r", "y"), abs(1 / (1 + 2 * L))),
    ]


@pytest.mark.parametrize("kind", ["continuous", "discrete", "delay", "data"])
def test_values_of_one_loop(kind):
    dt = 0.1 if kind == "discrete" else 0
    G, w = (ct.sample_system(LAGS, dt), OMEGA[np.pi / dt > OMEGA]) if dt else (LAGS, OMEGA)
    L = at(G * pi(dt).value, w)[:, 0, 0]
    if kind == "delay":
        G, L = G * cn.delay(0.2), L * np.exp(-0.2j * w)
    if kind == "data":
        G = ct.frd(G(1j * w[::10]), w[::10])
    asked, curves = zip(*cases(L, w), strict=True)
    found = cn.evaluate(unity_loop(G, pi(dt)), asked).values
    assert found == pytest.approx([max(c) for c in curves], rel=5e-3 if kind == "data" else 1e-3)


def best_scaled_peak(M):
    size = M.shape[2]

    def peak(logs):
        d = np.exp(np.append(logs, 0))
        return np.linalg.norm(np.tile(d, M.shape[1] // size)[:, None] * M / d, 2, (1, 2)).max()

    options = {"xatol": 1e-5, "fatol": 1e-7}
    return scipy.optimize.minimize(
        peak, np.full(size - 1, 0.3), method="Nelder-Mead", options=options
    ).fun


def coupled(seed, size, dt=0, units=1.0):
    G = random_system(np.random.default_rng(seed), 4, size, size, dt, margin=0.3)
    G = 0.8 / swept_norm(G, points=100) * ct.ss(G.A, G.B, G.C, G.D, dt)
    D = np.diag(units ** np.arange(size))
    K = cn.tunable_gain(size, size, init=np.eye(size), name="K")
    return G, unity_loop(D * G * np.linalg.inv(D), K)


@settings(max_examples=4)
@given(st.integers(0, 10_000), st.sampled_from([2, 3]), st.sampled_from([0, 0.1]))
def test_several_loops_take_the_best_constant_scaling_in_any_units(seed, size, dt):
    G, loop = coupled(seed, size, dt, units=300.0)
    w = np.linspace(0, np.pi / dt, 300) if dt else np.r_[0, np.geomspace(1e-2, 30, 300), 1e6]
    S = np.linalg.inv(np.eye(size) + at(G, w))
    shape = (0.5 * s + 4) / (s + 2)
    g = abs(at(shape, w))
    asked = [goals.Sensitivity("u", 2), goals.LoopShape("u", shape, 0)]
    stacked = np.concatenate([g * S, (np.eye(size) - S) / g], axis=1)
    expected = best_scaled_peak(S / 2), best_scaled_peak(stacked)
    assert cn.evaluate(loop, asked).values == pytest.approx(expected, rel=3e-3)


GRADIENTS = {
    "sensitivity": goals.Sensitivity("u", 2),
    "min": goals.MinLoopGain("u", 3 / (s + 1)),
    "max": goals.MaxLoopGain("y", (0.2 * s + 1) / (s + 0.5)),
    "shape": goals.LoopShape("u", (0.5 * s + 4) / (s + 2)),
    "passivity": goals.Passivity("r", "e"),
    "opened": goals.Sensitivity("u[0]", 2, openings="y[1]"),
}


@timebases
@pytest.mark.parametrize("name", GRADIENTS)
def test_gradient(name, dt):
    measure, x = measure_of(coupled(4, 2, dt)[1], GRADIENTS[name])
    pieces = measure(x).pieces()
    expected = central_differences(lambda x: measure(x).value, x, 1e-4)
    assert pieces.values.max() == pytest.approx(measure(x).value, rel=1e-6)
    assert abs(expected).max() > 1e-3
    found = pieces.gradients[pieces.values.argmax()]
    assert found == pytest.approx(expected, abs=3e-3 * abs(expected).max())


def two_peaks(a, b):
    """T is anti-diagonal at heart, with one resonance in each corner, far apart."""
    low, high = (0.2 * w * s / (s**2 + 0.2 * w * s + w**2) for w in (1, 1e3))
    return unity_loop(ct.ss(ct.combine_tf([[0 * s, low], [high, 0 * s]])), cn.append(a, b))


def test_the_scaling_trades_two_peaks_against_each_other():
    a, b = cn.param("a", 0.04), cn.param("b", 0.01)
    measure, x = measure_of(two_peaks(a, b), goals.MaxLoopGain("u", 1))
    pieces = measure(x).pieces()
    assert measure(x).value == pytest.approx(np.sqrt(0.04 * 0.01), rel=1e-3)
    assert pieces.gradients[pieces.values.argmax()] == pytest.approx([0.25, 1.0], rel=1e-2)


def test_tuning_moves_the_scaling_along():
    """Least (1 / a + 1 / b) with sqrt(a b) <= 0.02. At a fixed scaling, the start is optimal."""
    a, b = cn.param("a", 0.04, lower=1e-3), cn.param("b", 0.01, lower=1e-3)
    cost = goals.Custom(lambda p: 0.01 / p["a"] + 0.01 / p["b"])
    result = cn.tune(two_peaks(a, b), cost, goals.MaxLoopGain("u", 0.02), random_starts=0)
    assert result.gamma == pytest.approx(1, rel=2e-3) and result.hard[0] <= 1


def test_a_shape_without_its_integrator_is_refused():
    with pytest.raises(ValueError, match="infinite.*integrator"):
        cn.tune(unity_loop(LAGS, cn.param("k", 1.0)), goals.LoopShape("u", 1))


@timebases
def test_passivity_of_a_matrix_is_the_norm_of_its_cayley_transform(dt):
    T = random_system(np.random.default_rng(1), 3, 2, 2, dt, 0.5)
    T = 0.6 / swept_norm(T) * T + np.array([[1, 0.3], [-0.2, 0.8]])
    cayley = 2 * ct.feedback(ct.ss([], [], [], np.eye(2), dt), T) - np.eye(2)
    Q = np.kron([[0, -1], [-1, 0]], np.eye(2))
    found = cn.evaluate(T, [goals.Passivity(None, None), goals.Sector(None, None, Q)]).values
    assert found == pytest.approx([swept_norm(cayley)] * 2, rel=1e-6)


def test_sector_indices_in_closed_form():
    T = (s + 3) / (s + 1)
    small_gain = goals.Sector(0, 0, np.diag([1, -16]))
    assert cn.evaluate(T, small_gain).values == pytest.approx([3 / 4])
    # The same sector, between two outputs.
    both = ct.ss(ct.combine_tf([[T], [2 + 0 * s]]))
    assert cn.evaluate(both, goals.Sector(0, [0, 1], np.diag([1, -4]))).values == pytest.approx(
        0.75
    )


def test_a_small_index_is_not_enough_without_minimum_phase():
    """I + T = (s - 1) / (s + 1), while (I - T) / (I + T) is small at high frequencies."""
    report = cn.evaluate(-2 / (s + 1), goals.Passivity(0, 0, band=(100, 1000)))
    assert report.values[0] == np.inf and "unstable zero" in repr(report)


def test_hard_passivity_of_a_strictly_proper_loop():
    """(s + k) / (s + 1)**2 is passive for k up to 2, and its index is then exactly 1."""
    T = 1 / (s + 1) + (cn.param("k", 5.0) - 1) * (1 / (s + 1) ** 2)
    result = cn.tune(T, goals.Custom(lambda p: 1 / p["k"]), goals.Passivity(0, 0), random_starts=0)
    assert result.info.success and result.hard[0] == pytest.approx(1) and result.hard[0] <= 1
    assert 1.98 < result.parameters["k"] < 2.001


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: goals.Sector(0, 0, [[1, 2], [0, 1]]), "symmetric"),
        (lambda: goals.Sector(0, 0, np.eye(2)), "negative eigenvalues"),
        (lambda: goals.Sector(0, 0, np.diag([1, 1, -1])), "size 3"),
        (lambda: goals.Sector(0, 0, np.diag([-1, 1])), "direct term"),
        (lambda: goals.Passivity(0, [0, 1]), "as many outputs"),
        (lambda: goals.LoopShape("u", (2, 1)), "crossover"),
        (lambda: goals.LoopShape("u", (1, 2), 0.3), "leave that out"),
        (lambda: goals.MinLoopGain("u", -20), "not in dB"),
        (lambda: goals.Sensitivity(0, 2), "name of a signal"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cn.evaluate(unity_loop(LAGS, pi()), make())


@pytest.mark.parametrize("mass", [0.85, 1.07, cn.uncertain("m", 1, 0.85, 1.07)])
def test_an_integrating_weight_does_not_magnify_the_rounding_of_a_stiff_loop(mass):
    """The direct gain is 1e8, and the weight reaches 1e11 below the slowest pole."""
    kp, ki, kd, tf = 3e-3, 1e-10, 110, 1e-6
    C = cn.tunable_pid("pid").with_values(kp=kp, ki=ki, kd=kd, tf=tf)
    loop = unity_loop(cn.tf(1, [mass, 0, 0]), C)
    z = 1j * np.geomspace(1e-11, 1e8, 20001)
    L = (kp + ki / z + kd * z / (tf * z + 1)) / ((mass if np.isscalar(mass) else 1.07) * z**2)
    value = cn.evaluate(loop, goals.WeightedGain("r", "e", 100 / s)).values[0]
    assert value == pytest.approx(abs(100 / z / (1 + L)).max(), rel=1e-4)


def test_a_sensitivity_that_is_mostly_tiny_still_cancels_an_integrating_weight():
    C, G = 0.1 + 0.01 / s + 0.5 * s / (0.05 * s + 1), 1 / s**2
    z = 1j * np.geomspace(1e-4, 1e3, 20001)
    expected = abs((1 + 0.3 / z) / (1 + G(z) * C(z) * np.exp(-0.1 * z))).max()
    bound = goals.Sensitivity("u", s / (s + 0.3))
    value = cn.evaluate(unity_loop(cn.delay(0.1) * G, C), bound).values[0]
    assert value == pytest.approx(expected, rel=1e-4)
