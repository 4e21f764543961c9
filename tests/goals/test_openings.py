"""Goals on opened loops."""

import control as ct
import numpy as np
import pytest
from goal_checks import measure_of, unity_loop
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import central_differences, s_poles, swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
INNER = 3 / (s + 2) / (s / 30 + 1)
C1 = cn.tunable_pid("pi", name="C1").with_values(kp=1, ki=0.1)
C2 = cn.tunable_pid("pi", name="C2").with_values(kp=3, ki=5)
DISK = 2 * np.tan(np.pi / 8)


def cascade(*plant, outer=C1, inner=C2):
    if len(plant) == 1 and plant[0].noutputs == 1:
        plant = cn.ss(plant[0], inputs="y2", outputs="y1"), ct.tf(INNER, inputs="u", outputs="y2")
    controllers = cn.ss(outer, inputs="e1", outputs="r2"), cn.ss(inner, inputs="e2", outputs="u")
    sums = ct.summing_junction(["r", "-y1"], "e1"), ct.summing_junction(["r2", "-y2"], "e2")
    return cn.interconnect([*plant, *controllers, *sums], inputs="r", outputs="y1")


def inner_goals(T):
    """Return goals on the inner loop, with their values where its T is known."""
    opened = {"openings": "y1"}
    return [
        (goals.Margins("u", 6, 45, **opened), DISK * swept_norm(0.5 - T)),
        (goals.Gain("r2", "y2", 2, openings=["e1"]), swept_norm(T) / 2),
        (goals.Sensitivity("u", 2, openings=["u", "y1"]), swept_norm(1 - T) / 2),
        (goals.Variance("r2", "y2", openings="r2"), ct.norm(T, 2)),
        (goals.Poles(1e-3, **opened), 1e-3 / -s_poles(T).real.max()),
        (goals.Passivity("r2", "y2", **opened), swept_norm(2 * ct.feedback(1, T) - 1)),
    ]


@pytest.mark.parametrize("outer", [1 / (s - 0.2), 1 / s**2, cn.delay(0.1) / (s + 1)])
def test_the_outer_plant_does_not_count(outer):
    asked, expected = zip(*inner_goals(ct.feedback(INNER * C2.value)), strict=True)
    assert cn.evaluate(cascade(outer), asked).values == pytest.approx(expected, rel=1e-5)


@settings(max_examples=6)
@given(st.integers(0, 10_000), st.sampled_from([0, 0.02]), st.sampled_from([0, 1, 2]))
def test_nor_does_it_in_mixed_coordinates(seed, dt, kind):
    outer = [1 / s**2, 1 / (s**2 - s + 4), 1 / (s - 1) / s][kind]
    plant = ct.ss([], [], [], [[1], [1]]) * ct.ss(INNER)
    plant = ct.append(ct.ss(outer), ct.ss([], [], [], 1)) * plant
    mix = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
    plant = ct.ss(mix @ plant.A @ mix.T, mix @ plant.B, plant.C @ mix.T, 0)
    plant, G = (ct.sample_system(G, dt) if dt else G for G in (plant, INNER))
    plant.update_names(inputs="u", outputs=["y1", "y2"])
    K = cn.tunable_pid("pi", dt=dt).with_values(kp=3, ki=5).value
    asked, expected = zip(*inner_goals(ct.feedback(G * K)), strict=True)
    assert cn.evaluate(cascade(plant), asked).values == pytest.approx(expected, rel=1e-5)


def test_an_unstable_mode_that_is_seen_counts_however_faintly():
    plant = ct.ss([[-2, 0], [1, 0.1]], [[3], [0]], [[0, 1], [1, 1e-5]], 0)
    plant.update_names(inputs="u", outputs=["y1", "y2"])
    goal = goals.Gain("u", "y2", 1, openings=["y1", "y2"])
    assert cn.evaluate(cascade(plant), goal).values[0] == np.inf


def test_a_cascade_around_an_unstable_plant():
    soft = [goals.Tracking("r", "y1", 1), goals.Tracking("r2", "y2", 0.1, openings="y1")]
    hard = goals.Margins("u", 6, 70, openings="y1")
    loops = [cascade(1 / (s - 0.2)), cascade(1 / (s - 0.4))]
    result = cn.tune(loops, soft, hard, random_starts=0)
    T = ct.feedback(INNER * result.blocks["C2"])
    assert result.hard == pytest.approx([2 * np.tan(np.radians(35)) * swept_norm(0.5 - T)])
    assert result.info.success and [s_poles(T).real.max() < 0 for T in result.closed_loop] == [1, 1]
    tuned = [loop.with_values(result.parameters) for loop in loops]
    assert cn.evaluate(tuned, soft).values == pytest.approx(result.soft)


def test_an_opened_loop_that_cannot_be_stable_is_named():
    with pytest.raises(cn.StabilizationError, match="s = 0.2 of the loop opened at y1.*Stabilize"):
        loop = cascade(1 / (s - 0.2), outer=cn.param("k", 1.0))
        cn.tune(loop, goals.Gain("r", "y1", 1, openings="y1"))


@pytest.mark.parametrize("dt", [0, 0.05])
def test_integrators_that_hide_behind_a_decoupler(dt):
    """With one actuator cut, both integrators feed the other one, and a mix of them is unseen."""
    G = ct.ss(-np.eye(2), np.eye(2), [[1, 0.5], [0.4, 1]], 0)
    G = ct.sample_system(G, dt) if dt else G
    D = cn.tunable_gain(2, 2, name="D", init=[[1, 0.2], [0.3, 1]])
    loop = unity_loop(G, D * cn.append(C1, C2))
    L = ct.ss(G[0, 0] * cn.tunable_pid("pi", dt=dt).with_values(kp=1.24, ki=0.5).value)
    for goal, expected in [
        (goals.Gain("u[0]", "y[0]", 1, openings="u[1]"), swept_norm),
        (goals.Variance("u[0]", "y[0]", openings="u[1]"), lambda T: ct.norm(T, 2)),
    ]:
        T = ct.minreal(ct.tf(G[0, 0] * ct.feedback(1, L)), 1e-6, verbose=False)
        assert cn.evaluate(loop, goal).values == pytest.approx([expected(T)], rel=1e-5)
        measure, x = measure_of(loop, goal)
        pieces = measure(x).pieces()
        slopes = central_differences(lambda x, measure=measure: measure(x).value, x, 1e-4)
        assert pieces.gradients[pieces.values.argmax()] == pytest.approx(slopes, abs=1e-3)


@pytest.mark.parametrize("at", ["u", "y"])
@pytest.mark.parametrize("is_data", [False, True])
def test_such_integrators_on_delays_and_data(is_data, at):
    """With a sensor cut before the decoupler, a mix of the integrators is never driven."""
    omega, times = np.geomspace(1e-3, 1e3, 4000), np.array([0.3, 0.1]) * (not is_data)
    G = ct.ss(-np.eye(2), np.eye(2), [[1, 0.5], [0.4, 1]], 0)
    plant = ct.frd(G, omega[::10]) if is_data else G * cn.append(*map(cn.delay, times))
    D, both = cn.tunable_gain(2, 2, name="D", init=[[1, 0.2], [0.3, 1]]), cn.append(C1, C2)
    C = D * both if at == "u" else both * D
    pair = C.value(1j * omega), G(1j * omega) * np.exp(-1j * times[:, None] * omega)
    first, second = pair if at == "u" else pair[::-1]
    L = np.einsum("kw,kw->w", first[0], second[:, 0])
    loop, opened = unity_loop(plant, C), {"openings": f"{at}[1]"}
    report = cn.evaluate(loop, goals.Sensitivity(f"{at}[0]", 1, **opened))
    assert report.values == pytest.approx([abs(1 / (1 + L)).max()], rel=1e-3)

    measure, x = measure_of(loop, goals.Sensitivity(f"{at}[0]", 1, (0.1, 0.5), **opened))
    pieces = measure(x).pieces()
    slopes = central_differences(lambda x: measure(x).value, x, 1e-5)
    assert pieces.gradients[pieces.values.argmax()] == pytest.approx(slopes, abs=1e-5)


def test_every_goal_takes_openings():
    class DCGain(goals.Goal):
        def values(self, system):
            return system.dcgain()

    G = (s + 3) / (s**2 + s + 2)
    loop, T = unity_loop(G, cn.param("k", 0.3)), 0.3 * G
    for make in [
        lambda **cut: goals.MinGain("r", "y", 1, (0, 1), **cut),
        lambda **cut: goals.WeightedGain("r", "y", s + 1, **cut),
        lambda **cut: goals.Tracking("r", "y", 1, **cut),
        lambda **cut: goals.StepTracking("r", "y", 1, **cut),
        lambda **cut: goals.StepEnvelope("r", "y", -1, 1, 10, **cut),
        lambda **cut: goals.Sector("r", "y", np.diag([1, -1]), **cut),
        lambda **cut: goals.Poles(0.1, **cut),
        lambda **cut: DCGain("r", "y", **cut),
    ]:
        expected = cn.evaluate(ct.ss(T, inputs="r", outputs="y"), make()).values
        assert cn.evaluate(loop, make(openings="y")).values == pytest.approx(expected, rel=1e-3)
    assert cn.evaluate(loop, goals.Custom(lambda p: p["k"], openings="y")).values == [0.3]


def test_bad_openings():
    with pytest.raises(ValueError, match="no internal signal named 'v'"):
        cn.evaluate(cascade(1 / s), goals.Custom(len, openings="v"))
    with pytest.raises(ValueError, match="cn.interconnect"):
        cn.evaluate(cn.feedback(INNER * C2), goals.Gain(0, 0, 1, openings="y"))
    with pytest.raises(TypeError, match="openings must be the name"):
        goals.Gain(0, 0, 1, openings=1)


@pytest.mark.parametrize("delay", [0, 0.2])
def test_a_goal_whose_opened_loop_holds_no_tunable(delay):
    G = ct.tf(2, [1, 1])
    loop = unity_loop(cn.delay(delay) * G if delay else G, C1)
    asked = [
        goals.Gain("u", "y", 0.1, openings="u"),
        goals.Variance("u", "y", 0.1, openings="u"),
        goals.Sensitivity("u", 0.1, openings="y"),
    ]
    result = cn.tune(loop, [*asked, goals.Tracking("r", "y", 2)], random_starts=0, max_iter=2)
    assert result.soft[:3] == pytest.approx([20, 10 * 2**0.5, 10], rel=1e-5)
