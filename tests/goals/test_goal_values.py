"""Each goal's value against python-control or a dense sweep, and its derivatives."""

import control as ct
import numpy as np
import pytest
import slycot
from goal_checks import measure_of, random_loop, unity_loop, value_of
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import central_differences, random_system, s_poles, swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.channels._scaling import optimal_scales

s = ct.tf("s")
BOTH = [0, 1]
timebases = pytest.mark.parametrize("dt", [0, 0.1])
seeds = st.integers(0, 10_000)


def response(system, omega):
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    return np.moveaxis(system(points, squeeze=False), 2, 0)


def singular_values(system, omega):
    return np.linalg.svd(response(system, omega), compute_uv=False)


def pi_loop(G=1 / (s + 1) ** 3, kp=0.8, ki=0.3):
    C = cn.tunable_pid("pi", name="C", dt=G.dt).with_values(kp=kp, ki=ki)
    return unity_loop(G, C)


class SquaredDCGains(goals.Goal):
    def values(self, system):
        return system.dcgain() ** 2


class SumOfMarkovParameters(goals.Goal):
    def values(self, system):
        return (system.C @ system.A @ system.B + system.D).item()

    def gradients(self, system):
        A, B, C = system.A, system.B, system.C
        return C.T @ B.T, A.T @ C.T, B.T @ A.T, 1


MIMO_WEIGHT = ct.ss([[-1, 2], [0, -3]], np.eye(2), [[1, 0], [1, 1], [0, 2]], np.ones((3, 2)))
SMOOTH = {
    "gain": goals.Gain(BOTH, BOTH, 2.0),
    "gain in a band": goals.Gain(BOTH, 0, (s + 1) / (s + 4), band=(0.5, 3)),
    "gain below a function": goals.Gain(0, BOTH, lambda w: 1 + 1 / (1 + w)),
    "min gain": goals.MinGain(BOTH, BOTH, 1 / (s + 2), band=(0, 3)),
    "min gain of a column": goals.MinGain(0, BOTH, 0.5, band=(0, 3)),
    "weighted": goals.WeightedGain(BOTH, BOTH, MIMO_WEIGHT, [[1, 2], [0, 1]]),
    "tracking": goals.Tracking(BOTH, BOTH, 2, dc_error=0.3),
    "variance": goals.Variance(BOTH, BOTH, 3),
    "step": goals.StepEnvelope(0, 1, lambda t: -1 if t < 2 else -0.1, 0.2, 6),
    "decay": goals.Poles(min_decay=0.1),
    "damping": goals.Poles(min_damping=0.9),
    "frequency": goals.Poles(max_frequency=2),
    "block": goals.Poles(min_decay=3, block="K"),
    "custom": goals.Custom(lambda p: p["a"] ** 3 + p["K.B"].sum() * p["a"]),
    "own": SquaredDCGains(BOTH, BOTH),
    "own with gradients": SumOfMarkovParameters(0, 1),
}


def top_piece(measure):
    with np.errstate(all="ignore"):
        pieces = measure.pieces()
    return pieces[np.array([pieces.values.argmax()])]


@timebases
@pytest.mark.parametrize("name", SMOOTH)
def test_gradient(name, dt):
    loop = random_loop(3, dt, strictly_proper=name == "variance" and not dt)
    measure, x = measure_of(loop, SMOOTH[name])
    top = top_piece(measure(x))
    expected = central_differences(lambda x: measure(x).verify().value, x)
    assert top.values[0] == pytest.approx(measure(x).value, rel=1e-9)
    assert abs(expected).max() > 0
    assert top.gradients[0] == pytest.approx(expected, abs=2e-3 * abs(expected).max())


@pytest.mark.parametrize("size", [1, 2, 3])
def test_gradient_of_margins(size):
    G = random_system(np.random.default_rng(size), 4, size, size, margin=0.5)
    loop = unity_loop(G, cn.tunable_gain(size, size, init=0.08 * np.eye(size) + 0.02))
    measure, x = measure_of(loop, goals.Margins("u", 6, 45))
    expected = central_differences(lambda x: measure(x).verify().value, x)
    assert top_piece(measure(x)).gradients[0] == pytest.approx(
        expected, abs=1e-3 * abs(expected).max()
    )


@pytest.mark.parametrize(
    ("name", "dt"),
    [("variance", 0), ("variance", 0.1), ("weighted", 0), ("min gain", 0), ("tracking", 0.1)],
)
def test_curvature(name, dt):
    loop = random_loop(5, dt, strictly_proper=name == "variance" and not dt)
    measure, x = measure_of(loop, SMOOTH[name])
    expected = central_differences(lambda x: top_piece(measure(x)).gradients[0], x, 1e-4)
    found = measure(x).curvature(top_piece(measure(x)).tags, np.ones(1))
    share = 1e-4 if name == "variance" else 2e-2
    assert found == pytest.approx(expected, abs=share * abs(expected).max())


@settings(max_examples=8)
@given(seeds, st.sampled_from([0, 0.1]))
def test_weighted_gain_is_the_norm_of_the_product(seed, dt):
    rng, loop = np.random.default_rng(seed), random_loop(seed, dt)
    if s_poles(loop.value).real.max() >= 0:
        return
    left, right = random_system(rng, 2, 3, 2, dt, 0.02), random_system(rng, 2, 1, 1, dt)
    expected = swept_norm(left * loop.value * ct.append(right, right))
    found = value_of(loop, goals.WeightedGain(BOTH, BOTH, left, right))
    assert found == pytest.approx(expected, rel=1e-6)


@settings(max_examples=8)
@given(seeds, st.sampled_from([0, 0.1]))
def test_variance_is_the_h2_norm(seed, dt):
    loop = random_loop(seed, dt, strictly_proper=not dt)
    if s_poles(loop.value).real.max() < 0:
        found = value_of(loop, goals.Variance(BOTH, BOTH, 2))
        assert found == pytest.approx(ct.norm(loop.value, 2) / 2, rel=1e-8)


@timebases
def test_min_gain(dt):
    loop = random_loop(1, dt)
    expected = (0.3 / singular_values(loop.value, np.linspace(0.2, 4, 4000))[:, -1]).max()
    found = value_of(loop, goals.MinGain(BOTH, BOTH, 0.3, (0.2, 4)))
    assert expected * (1 - 1e-9) <= found <= expected * (1 + 1e-4)


def test_every_form_of_a_bound_gives_one_value():
    loop, bound = pi_loop(), (2 * s + 0.01) / (s + 0.7)
    expected = swept_norm(ct.ss(1 / bound) * loop.value["e", "r"])
    for form, tolerance in [
        (bound, 1e-8),
        (ct.ss(bound), 1e-8),
        (lambda w: abs((2j * w + 0.01) / (1j * w + 0.7)), 1e-6),
        (lambda w: float(abs(bound(1j * float(w)))), 1e-6),
        (ct.frd(bound, np.geomspace(1e-5, 1e3, 400)), 1e-3),
    ]:
        assert value_of(loop, goals.Gain("r", "e", form)) == pytest.approx(expected, rel=tolerance)


def test_a_bound_that_jumps_or_dips_is_met_where_it_does():
    loop = pi_loop()
    T = loop.value["y", "r"]
    stepped = goals.Gain("r", "y", lambda w: np.inf if w < 2.345 else 0.01)
    assert value_of(loop, stepped) == pytest.approx(abs(T(2.345j)) / 0.01, rel=1e-7)
    notch = (s**2 + 2e-4 * 7 * s + 49) / (s + 7) ** 2
    assert value_of(loop, goals.Gain("r", "y", notch)) == pytest.approx(abs(T(7j)) / 1e-4, rel=1e-5)


@pytest.mark.parametrize("convert", [ct.tf, ct.ss])
def test_weights_with_poles_on_the_axis(convert):
    loop = pi_loop(kp=0.1, ki=0.01)
    # The gain of S / s peaks at zero, at 1 / ki; T has the relative degree 3.
    integrator = goals.WeightedGain("r", "e", convert(1 / s))
    assert value_of(loop, integrator) == pytest.approx(100, rel=1e-5)
    assert value_of(loop, goals.Tracking("r", "y", 2, dc_error=0)) == pytest.approx(100, rel=1e-5)
    expected = swept_norm(s**3 * (0.1 * s + 0.01) / (s * (s + 1) ** 3 + 0.1 * s + 0.01))
    assert value_of(loop, goals.Gain("r", "y", convert(1 / s**3))) == pytest.approx(expected, 1e-4)

    resonant = unity_loop(1 / (s + 1), cn.param("k", 1.0) * (s + 1) ** 2 / (s**2 + 4))
    expected = swept_norm((s + 1) / (s**2 + s + 5))
    weighted = goals.WeightedGain("r", "e", convert((s + 1) / (s**2 + 4)))
    assert value_of(resonant, weighted) == pytest.approx(expected, rel=1e-6)


def test_discrete_integrator_as_a_weight():
    z = ct.tf([1, 0], 1, 0.1)
    loop = pi_loop(0.1 / (z - 0.9), kp=0.1, ki=0.01)
    assert value_of(loop, goals.WeightedGain("r", "e", 0.1 / (z - 1))) == pytest.approx(100, 1e-5)


@timebases
def test_tracking(dt):
    G = 1 / (s + 1) ** 3
    loop = pi_loop(ct.sample_system(G, dt) if dt else G)
    omega = np.geomspace(1e-4, 31.4, 20000)
    profile = abs((1.2j * omega + 0.4 * 0.01) / (1j * omega + 0.4))
    expected = (abs(response(loop.value["e", "r"], omega))[:, 0, 0] / profile).max()
    assert value_of(loop, goals.Tracking("r", "y", 5, 0.01, 1.2)) == pytest.approx(expected, 1e-6)


@timebases
@pytest.mark.parametrize("size", [1, 2, 3, 4])
@pytest.mark.parametrize("at", ["u", "y"])
def test_margins_agree_with_python_control(at, size, dt):
    rng = np.random.default_rng(size)
    G = random_system(rng, 4, size, size, dt, margin=0.3)
    K = rng.standard_normal((size, size))
    K *= 0.7 / max(swept_norm(K * G), swept_norm(G * K))
    goal = goals.Margins(at, gain_db=0, phase_deg=40)
    measure, x = measure_of(unity_loop(G, cn.tunable_gain(size, size, init=K)), goal)
    verdict = measure(x).verify()
    omega = np.append(np.geomspace(1e-2, 31.4, 40), np.minimum(verdict.frequencies, 1e9))
    margin = ct.disk_margins(K * G if at == "u" else G * K, np.unique(omega))[0]
    assert verdict.value == pytest.approx(2 * np.tan(np.radians(20)) / margin, rel=1e-5)


def test_margins_of_one_loop_keep_the_other_closed():
    G = random_system(np.random.default_rng(0), 3, 2, 2, margin=0.5)
    loop = unity_loop(G, cn.tunable_gain(2, 2, init=0.1 * np.eye(2)))
    L = ct.feedback(0.1 * G, np.diag([0, 1]))[0, 0]
    phase_deg = ct.disk_margins(L, np.geomspace(1e-2, 1e6, 300))[2]
    assert value_of(loop, goals.Margins("u[0]", 0, phase_deg)) == pytest.approx(1, rel=1e-4)


def test_the_gain_margin_is_that_of_python_control():
    L = (0.8 + 0.3 / s) / (s + 1) ** 3
    gain_db = ct.disk_margins(L, np.geomspace(0.1, 10, 1000))[1]
    assert value_of(pi_loop(), goals.Margins("e", gain_db, 0)) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_scalings_reach_the_bound_of_slicot(size):
    rng = np.random.default_rng(size)
    for index in range(12):
        M = rng.standard_normal((size, size)) + 1j * rng.standard_normal((size, size))
        M = np.triu(M) if index == 0 else M.real + 0j if index < 4 else M
        expected = slycot.ab13md(M, np.ones(size, int), np.full(size, 2))[0]
        expected = abs(M.diagonal()).max() if index == 0 else expected
        units = 10 ** rng.uniform(-2, 2, size)
        M = units[:, None] * M / units
        scales = optimal_scales(M[None])[0]
        assert np.linalg.norm(scales[:, None] * M / scales, 2) == pytest.approx(expected, rel=1e-5)


def test_step_envelope_finds_the_peak_between_samples():
    zeta, w = 0.02, 40.0
    T = cn.param("k", 1.0) * w**2 / (s**2 + 2 * zeta * w * s + w**2)
    peak = 1 + np.exp(-np.pi * zeta / np.sqrt(1 - zeta**2))
    assert value_of(T, goals.StepEnvelope(0, 0, None, 1.0, 100)) == pytest.approx(peak, rel=1e-9)


@pytest.mark.parametrize("fast", [1.0, 1e6])
def test_step_envelope_at_a_jump_and_at_a_kink(fast):
    """The poles are repeated, or stiff."""
    T = cn.param("k", 1.0) * ct.ss([[-1, 1], [0, -fast]], [[0], [fast]], [[1, 0]], 0)
    t = 1.2345
    y = 1 - np.exp(-t) * (1 + t if fast == 1 else fast / (fast - 1))
    for lower in lambda time: -1 + 2 * (time >= t), lambda time: min(1, 1 + 5 * (time - t)):
        size = max(1, -lower(0))
        found = value_of(T, goals.StepEnvelope(0, 0, lower, None, 10))
        assert found == pytest.approx(1 + (1 - y) / size, rel=1e-8)


def test_step_envelope_in_discrete_time_holds_at_the_samples():
    loop = random_loop(2, 0.1)
    y = ct.step_response(loop.value[1, 0], np.arange(31) * 0.1).outputs
    found = value_of(loop, goals.StepEnvelope(0, 1, -0.5, 0.3, 3))
    assert found == pytest.approx(abs(y + 0.1).max() / 0.4, rel=1e-10)


@timebases
def test_poles(dt):
    loop = random_loop(4, dt)
    poles = s_poles(loop.value)
    decay, damping = -poles.real.max(), (-poles.real / abs(poles)).min()
    for goal, expected in [
        (goals.Poles(min_decay=decay / 2), 0.5),
        (goals.Poles(min_decay=decay * 2), 1.5),
        (goals.Poles(min_damping=damping / 4), 0.25),
        (goals.Poles(decay / 2, max_frequency=abs(poles).max() / 1.2), 1.2),
    ]:
        assert value_of(loop, goal) == pytest.approx(expected)


def test_poles_of_a_block_leave_out_its_integrator():
    C = cn.tunable_pid("pid", name="C").with_values(kp=1, ki=0.1, kd=0.1, tf=0.02)
    loop = unity_loop(1 / (s + 1) ** 2, C)
    for block in "C", C:
        assert value_of(loop, goals.Poles(max_frequency=100, block=block)) == pytest.approx(0.5)
