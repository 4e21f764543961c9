"""Goals on the H2 norm of a weighted channel, against simulations and closed forms."""

import control as ct
import numpy as np
import pytest
from goal_checks import measure_of, random_loop, unity_loop
from truth import central_differences, random_system, swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
BOTH = [0, 1]
timebases = pytest.mark.parametrize("dt", [0, 0.1])


def test_step_tracking_in_closed_form():
    """The error exp(-2 t) - exp(-3 t) has the energy 1/60, and exp(-2 t) has 1/4."""
    found = cn.evaluate(3 / (s + 3) * np.eye(2), goals.StepTracking(BOTH, BOTH, 0.5, gap=0.2))
    assert found.values == pytest.approx([np.sqrt(4 / 60) / 0.2], rel=1e-4)


@pytest.mark.parametrize(("dt", "tf"), [(0, 0.1), (0, 1e-6), (0.05, 0.1)])
def test_step_tracking_against_a_simulation(dt, tf):
    G, reference = 1 / (s + 1) ** 3, 1 / (s**2 + 1.5 * s + 1)
    C = cn.tunable_pid("pid", dt=dt).with_values(kp=2, ki=0.8, kd=1.2, tf=tf)
    loop = unity_loop(ct.sample_system(G, dt) if dt else G, C)
    times = np.arange(0, 50, dt or 0.02)
    y, target = (
        np.array(ct.step_response(T, times).outputs) for T in (loop.value[0, 0], reference)
    )
    energy = np.sum if dt else np.trapezoid
    expected = np.sqrt(energy((y - target) ** 2) / energy((1 - target) ** 2)) / 0.1
    found = cn.evaluate(loop, goals.StepTracking("r", "y", reference)).values
    assert found == pytest.approx([expected], rel=2e-4)


def test_step_tracking_is_finite_if_the_steady_states_differ():
    offsets = [1e-4, 1e-3, 1e-2]
    found = [cn.evaluate((1 - e) / (s + 1), goals.StepTracking(0, 0, 1.0)).values for e in offsets]
    assert np.ravel(found) == pytest.approx(np.sqrt(1000) * np.array(offsets) / 0.1, rel=1e-2)


@timebases
def test_weighted_variance(dt):
    rng, loop = np.random.default_rng(0), random_loop(3, dt)
    left, right = random_system(rng, 2, 3, 2, dt), random_system(rng, 2, 1, 1, dt)
    right.D[:] *= bool(dt)
    expected = ct.norm(left * loop.value * ct.append(right, right), 2) / 2
    found = cn.evaluate(loop, goals.Variance(BOTH, BOTH, 2, left=left, right=right)).values
    assert found == pytest.approx([expected], rel=1e-8)


@timebases
@pytest.mark.parametrize("name", ["weighted", "step"])
def test_derivatives(name, dt):
    goal = goals.StepTracking(BOTH, BOTH, 1 / (s**2 + s + 1))
    if name == "weighted":
        goal = goals.Variance(BOTH, BOTH, left=[[1, 2]], right=1 / (s + 2))
    measure, x = measure_of(random_loop(3, dt), goal)
    slopes = central_differences(lambda x: measure(x).value, x)
    bends = central_differences(lambda x: measure(x).pieces().gradients[0], x, 1e-4)
    assert measure(x).pieces().gradients[0] == pytest.approx(slopes, abs=1e-5 * abs(slopes).max())
    found = measure(x).curvature(np.zeros((1, 1)), np.ones(1))
    assert found == pytest.approx(bends, abs=1e-3 * abs(bends).max())


def test_the_integrated_squared_error_needs_integral_action():
    ise = goals.Variance("r", "e", right=1 / s)
    loop = unity_loop(ct.tf(1, [1, 0]), cn.param("k", 2.0))
    assert cn.evaluate(loop, ise).values == pytest.approx([0.5], rel=1e-4)
    with pytest.raises(ValueError, match="infinite.*integrator"):
        cn.tune(unity_loop(1 / (s + 1), cn.param("k", 2.0)), ise)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: goals.Variance(0, 0, left=s), "proper"),
        (lambda: goals.Variance(0, 0, left=1 / (s - 1)), "unstable"),
        (lambda: goals.Variance(0, 0, right=np.eye(2)), "right is 2 x 2"),
        (lambda: goals.Variance(0, 0, left=ct.tf(1, [1, 0.5], 0.1)), "dt=0.1"),
        (lambda: goals.StepTracking(0, 0, 1 / s), "stable"),
        (lambda: goals.StepTracking(0, 0, -1), "time constant"),
        (lambda: goals.StepTracking(0, BOTH, 1.0), "as many"),
        (lambda: goals.StepTracking(0, 0, cn.delay(1) / (s + 1)), "delay"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cn.evaluate(random_loop(3, strictly_proper=True), make())


@pytest.mark.parametrize("nested", [False, True])
def test_an_improper_matrix_weight(nested):
    T = random_loop(3, strictly_proper=True)
    rows = [[s + 1, 2 + 0 * s], [0 * s, (s**2 + 1) / (s + 3)]]
    weight = [[s + 1, 2], [0, rows[1][1]]] if nested else ct.combine_tf(rows)
    proper = ct.ss(ct.combine_tf([[entry / (s + 5) for entry in row] for row in rows]))
    value = T.value
    sharpened = ct.ss(value.A, value.B, value.C @ value.A + 5 * value.C, value.C @ value.B)
    found = cn.evaluate(T, goals.WeightedGain(BOTH, BOTH, weight)).values
    assert found == pytest.approx([swept_norm(proper * sharpened)], rel=1e-5)
