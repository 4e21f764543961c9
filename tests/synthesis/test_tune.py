"""`tune` against closed forms, brute force and python-control."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from goal_checks import unity_loop
from truth import abscissa, random_system, standard_plant, swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
LAG = 1 / (s + 1) ** 3
timebases = pytest.mark.parametrize("dt", [0, 0.1])


def pi_loop(G=LAG):
    return unity_loop(G, cn.tunable_pid("pi", name="C"))


@timebases
def test_h2_state_feedback_is_lqr(dt):
    G = random_system(np.random.default_rng(1), 4, 1, 2, dt, margin=-0.2)
    Q, R = np.diag([1.0, 2, 3, 4]), np.diag([0.5, 2.0])
    C1, D12 = np.vstack([Q**0.5, np.zeros((2, 4))]), np.vstack([np.zeros((4, 2)), R**0.5])
    P, *_ = standard_plant(
        G.A, np.eye(4), G.B, C1, np.eye(4), np.zeros((6, 4)), D12, np.zeros((4, 4)), dt=dt
    )
    result = cn.tune(cn.lft(P, cn.tunable_gain(2, 4, name="K")), goals.Variance(range(4), range(6)))
    gain, X, _ = (ct.dlqr if dt else ct.lqr)(G.A, G.B, Q, R)
    assert result.soft == pytest.approx([np.sqrt(np.trace(X))], rel=1e-7)
    assert result.parameters["K.gain"] == pytest.approx(-gain, abs=2e-4 * abs(gain).max())


@pytest.mark.parametrize("seed", [0, 1])
def test_full_order_h2_output_feedback_is_lqg(seed):
    G = random_system(np.random.default_rng(seed), 3, 2, 1, margin=-0.3)
    A, B, C = G.A, G.B, G.C
    P, *_ = standard_plant(
        *(A, np.eye(3, 5), B, np.eye(4, 3), C), *(np.zeros((4, 5)), np.eye(4)[:, 3:], np.eye(5)[3:])
    )
    result = cn.tune(
        cn.lft(P, cn.tunable_ss(3, 1, 2, name="K")), goals.Variance(range(5), range(4))
    )
    X = scipy.linalg.solve_continuous_are(A, B, np.eye(3), 1)
    Y = scipy.linalg.solve_continuous_are(A.T, C.T, np.eye(3), np.eye(2))
    assert result.gamma == pytest.approx(np.sqrt(np.trace(X + X @ B @ B.T @ X @ Y)), rel=1e-5)
    assert ct.norm(result.closed_loop, 2) == pytest.approx(result.gamma)
    assert "K.D" in result.info.message and not result.parameters["K.D"].any()


def test_only_the_direct_terms_that_matter_are_fixed():
    G = random_system(np.random.default_rng(0), 2, 2, 1)
    noisy_first = np.array([[0, 1.0], [0, 0]])
    P, *_ = standard_plant(
        G.A, np.eye(2), G.B, np.eye(2), G.C, np.zeros((2, 2)), np.eye(2, 1), noisy_first
    )
    K = cn.tunable_gain(1, 2)
    result = cn.tune(cn.lft(P, K), goals.Variance([0, 1], [0, 1]), random_starts=0)
    gain = result.tuned(K).D
    assert gain[0, 0] == 0 and gain[0, 1] != 0
    assert ct.norm(result.closed_loop, 2) == pytest.approx(result.gamma)


def brute_force(evaluate):
    """Return the least cost on ever finer grids of kp, each with a bisection for the largest ki."""
    best, gains = (np.inf, None), np.linspace(0.1, 2.5, 9)
    for _ in range(5):
        for kp in gains:
            low, high = 0.0, 1.5
            for _ in range(13):
                cost, limit = evaluate(kp, ki := (low + high) / 2)
                low, high = (ki, high) if limit <= 1 else (low, ki)
                best = min(best, (cost, kp)) if limit <= 1 else best
        gains = best[1] + (gains[1] - gains[0]) * np.linspace(-1, 1, 7)
    return best[0]


OMEGA = 1j * np.geomspace(1e-4, 1e2, 2000)
TIMES = np.linspace(0, 30, 3001)


def by_hand(kp, ki):
    """Return S and T of a PI on the lag, with the step response; None if unstable."""
    denominator = [1, 3, 3, 1 + kp, ki]
    if np.roots(denominator).real.max() >= 0:
        return None
    T = np.polyval([kp, ki], OMEGA) / np.polyval(denominator, OMEGA)
    residues, poles, _ = scipy.signal.residue([kp, ki], [*denominator, 0], tol=1e-9)
    return 1 - T, T, (np.exp(TIMES[:, None] * poles) @ residues).real, poles[poles != 0]


LOAD = goals.WeightedGain("u", "y", 1 / s), lambda S: abs(S / (OMEGA + 1) ** 3 / OMEGA).max()
HARD = {
    "sensitivity": (goals.Gain("r", "e", 1.4), lambda S, T, y, poles: abs(S).max() / 1.4),
    "margins": (
        goals.Margins("u", 6, 45),
        lambda S, T, y, poles: abs(S - 0.5).max() * 2 * np.tan(np.pi / 8),
    ),
    "overshoot": (
        goals.StepEnvelope("r", "y", None, 1.05, 30),
        lambda S, T, y, poles: y.max() / 1.05,
    ),
    "damping": (
        goals.Poles(min_damping=0.4),
        lambda S, T, y, poles: 0.4 / (-poles.real / abs(poles)).min(),
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_constrained_pi_matches_brute_force(name):
    goal, limit = HARD[name]

    def evaluate(kp, ki):
        found = by_hand(kp, ki)
        return (np.inf, np.inf) if found is None else (LOAD[1](found[0]), limit(*found))

    result = cn.tune(pi_loop(), LOAD[0], goal)
    cost, reached = evaluate(result.parameters["C.kp"], result.parameters["C.ki"])
    assert result.info.success and reached == pytest.approx(1, abs=1e-4)
    assert result.gamma == pytest.approx(cost, rel=1e-4)
    assert result.gamma == pytest.approx(brute_force(evaluate), rel=2e-3)


def test_a_hard_goal_that_is_tight_where_nothing_moves_it():
    # T(0) = 1 for every PI. |T| <= 1 near zero needs 6 ki <= 1 + 2 kp, and the cost is 1 / ki.
    result = cn.tune(pi_loop(), LOAD[0], goals.Gain("r", "y", 1), random_starts=0)
    assert result.info.success and result.gamma == pytest.approx(2.25, rel=1e-4)


def test_one_gain_is_hinfstruct():
    loop = cn.lft(cn.augw(LAG, (0.5 * s + 0.3) / (s + 0.003), 0.2), cn.tunable_pid("pi"))
    result = cn.tune(loop, goals.Gain(0, [0, 1], 2))
    assert 2 * result.gamma == pytest.approx(cn.hinfstruct(loop).gamma, rel=1e-6)
    assert 2 * result.gamma == pytest.approx(swept_norm(result.closed_loop), rel=1e-6)


def test_infeasible_goals_give_the_least_violation():
    # S + T = 1, so both cannot be below 0.4; at best both are 0.5.
    loop = unity_loop(ct.tf(1, [1, 1]), cn.param("k", 3.0))
    small = [goals.Gain("r", out, 0.4, band=(0, 1e-4), name=f"small {out}") for out in "ey"]
    with pytest.warns(UserWarning, match="small e.*small y") as caught:
        result = cn.tune(loop, goals.Gain("r", "u", 1), [*small, goals.Gain("r", "u", 100)])
    assert [own.category for own in caught].count(UserWarning) == 1
    assert "hard[2]" not in result.info.message
    assert not result.info.success and "NO" in repr(result)
    assert result.hard[:2] == pytest.approx([1.25, 1.25], rel=1e-5)


def test_hard_goals_alone_from_an_unstable_start():
    loop = unity_loop(1 / (s**2 - 1), cn.tunable_pid("pid", name="C"))
    result = cn.tune(loop, hard=[goals.Margins("u", 6, 40), goals.Poles(0.5, max_frequency=200)])
    assert result.info.success and result.soft.shape == (0,) and result.hard.max() <= 1 + 1e-6
    assert abscissa(result.closed_loop) <= -0.5 + 1e-6
    L = result.blocks["C"] / (s**2 - 1)
    assert ct.disk_margins(L, np.geomspace(1e-2, 1e3, 500))[2] >= 40 - 1e-3


def test_an_unstabilizable_loop_raises():
    loop = unity_loop(1 / (s**2 - s + 1), cn.param("k", 1.0))
    with pytest.raises(cn.StabilizationError) as caught:
        cn.tune(loop, goals.Gain("r", "y", 1), random_starts=1)
    assert caught.value.result.soft == [np.inf] and "Gain" in repr(caught.value.result)


def test_limits_on_the_poles_that_cannot_be_met_raise():
    loop = unity_loop(1 / (s + 1) ** 2, cn.param("k", 1.0))
    with pytest.raises(cn.StabilizationError, match="limits on the poles") as caught:
        cn.tune(loop, goals.Gain("r", "y", 1), min_decay=2, random_starts=0)
    assert not caught.value.result.info.success
    assert caught.value.result.info.message == str(caught.value)


def test_models_choose_the_plants_of_a_goal():
    k = cn.param("k", 0.1)
    loops = [unity_loop(gain / (s + 1), k) for gain in (1, 4)]
    # At low frequencies S is 1 / (1 + gain * k), and T is 1 - S.
    soft = goals.Gain("r", "e", 1, band=(0, 1e-5))
    for models, best in (0, 4), (1, 1), (None, 1):
        result = cn.tune(loops, soft, goals.Gain("r", "y", 0.8, models=models), random_starts=1)
        assert result.parameters["k"] == pytest.approx(best, rel=1e-4)
        assert result.gamma == pytest.approx(1 / (1 + best), rel=1e-4)
    assert "model 1" in repr(result) and len(result.closed_loop) == 2


def test_a_floor_on_the_smallest_singular_value():
    loop = cn.append(1 / (s + 1), 2 / (s + 2)) * cn.tunable_gain(2, 2, name="K")
    soft = goals.Variance([0, 1], [0, 1])
    result = cn.tune(loop, soft, goals.MinGain([0, 1], [0, 1], 1, (0, 2)))
    # Orthogonal rows, of the lengths that make up for each lag at 2 rad/s.
    assert result.gamma == pytest.approx(np.sqrt(5 / 2 + 2 * 1), rel=1e-4)


def test_a_stable_controller():
    G = 1 / (s**2 - s + 1)
    loop = unity_loop(G, cn.tunable_tf(1, 1, init=(30 * s + 5) / (s - 0.1), name="K"))
    result = cn.tune(loop, hard=goals.Poles(block="K"))
    assert result.info.success
    assert abscissa(result.blocks["K"]) < 0 and abscissa(result.closed_loop) < 0


@pytest.mark.parametrize("offset", [-5, 0, 5])
@pytest.mark.parametrize("has_jac", [False, True])
def test_custom_goals(offset, has_jac):
    """The point of a disc that is nearest to (3, 4)."""
    loop = (cn.param("a", 0.0) + cn.param("b", 0.0)) / (s + 1)
    disc = goals.Custom(
        lambda p: p["a"] ** 2 + p["b"] ** 2,
        (lambda p: {"a": 2 * p["a"], "b": 2 * p["b"]}) if has_jac else None,
    )
    distance = goals.Custom(lambda p: np.hypot(p["a"] - 3, p["b"] - 4) - 4 + offset)
    result = cn.tune(loop, distance, disc)
    assert result.gamma == pytest.approx(offset, abs=1e-4)
    assert result.parameters == pytest.approx({"a": 0.6, "b": 0.8}, abs=1e-3)


class Offset(goals.Goal):
    def __init__(self, share):
        self.share = share

    def values(self, system):
        return system.dcgain()[1] / self.share


def test_a_goal_of_ones_own():
    loop = unity_loop(ct.tf(1, [1, 1]), cn.param("k", 1.0))
    result = cn.tune(loop, goals.Variance("r", "y"), Offset(0.2))
    assert result.parameters["k"] == pytest.approx(4, rel=1e-5)


@pytest.fixture(scope="module")
def varied():
    C = cn.tunable_pid("pi", name="C")
    soft = [goals.Tracking("r", "y", 8, name="cost_in $ and $^"), goals.Variance("u", "y")]
    hard = [
        goals.StepEnvelope("r", "y", lambda t: -1 + 1.5 * (t > 5), 1.2, 20),
        goals.Margins("u", 6, 40),
        goals.Poles(0.05, 0.2, 10),
        goals.MinGain("r", "y", 0.7, (0, 0.1), models=1),
        goals.Custom(lambda p: p["C.kp"] / 5),
    ]
    loops = [unity_loop(gain * LAG, C) for gain in (0.9, 1.1)]
    return loops, soft, hard, cn.tune(loops, soft, hard, random_starts=1)


def test_the_result(varied):
    loops, _, _, result = varied
    controller, closed, gamma, info = result
    assert controller is None and gamma == result.soft.max() and info.success
    assert info.soft is result.soft and info.hard is result.hard and result.hard.shape == (5,)
    assert (closed[0].input_labels, closed[0].output_labels) == (["r"], ["y", "e", "u"])
    assert closed[1](1j) == pytest.approx(result.tuned(loops[1])(1j))
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert all(f"hard[{k}]" in repr(result) for k in range(5))


def test_workers_give_the_same_answer():
    problem = pi_loop(), LOAD[0], goals.StepEnvelope("r", "y", None, lambda t: 1.1, 30)
    alone, shared = (cn.tune(*problem, random_starts=1, n_jobs=jobs) for jobs in (1, 2))
    assert shared.parameters == alone.parameters


def test_plot(varied):
    result = varied[-1]
    plot = result.plot()
    plot.figure.canvas.draw()  # a name with dollars would not parse as mathematics
    assert isinstance(plot, ct.ControlPlot) and plot.axes.shape == plot.lines.shape == (3, 3)
    times, response = plot.lines[0, 2][0].get_data()
    expected = ct.step_response(result.closed_loop[0]["y", "r"], np.linspace(0, 20, 21)).outputs
    assert np.interp(np.arange(21), times, response) == pytest.approx(expected, abs=1e-3)
    axes = plt.subplots(7)[1]
    assert list(result.plot(ax=axes).axes.flat) == list(axes)
    with pytest.raises(ValueError, match="7 matplotlib axes"):
        result.plot(ax=axes[0])
    plt.close("all")


def test_the_published_method():
    soft, hard = LOAD[0], HARD["margins"][0]
    published = cn.tune(pi_loop(), soft, hard, method="phase-one-two", random_starts=0)
    assert published.info.success
    assert published.gamma == pytest.approx(cn.tune(pi_loop(), soft, hard).gamma, rel=1e-2)


def test_infeasible_goal_with_min_decay_is_reported_as_the_goal_that_fails():
    loop = cn.feedback(ct.tf(1, [1, 2, 1]) * cn.tunable_pid("pi"))  # its gain at 0 is always 1
    with pytest.warns(UserWarning, match="hard goals could not be met"):
        result = cn.tune(loop, hard=[cn.goals.Gain(0, 0, 0.5)], min_decay=0.3, random_starts=1)
    assert not result.info.success
    assert result.hard[0] >= 2 - 1e-9


@pytest.mark.parametrize(("seed", "kind"), [(660, "tune"), (798, "tune"), (253, "delay")])
def test_hard_goals_are_met_exactly_beside_a_pole_near_the_axis(seed, kind, stress_problem):
    outcome = stress_problem(seed, kind)
    assert outcome.verdict == "solved", outcome
