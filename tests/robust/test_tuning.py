"""Tuning for the worst case, judged on grids of ordinary plants."""

import itertools
import pickle

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn

s = ct.tf("s")
CUBE = ct.tf(1, [1, 3, 3, 1])
W = (0.5 * s + 0.2) / (s + 0.002)
D = cn.uncertain_dynamics("D")


def closed(G, C):
    parts = cn.ss(G, inputs="u", outputs="y"), cn.ss(C, inputs="e", outputs="u")
    error = ct.summing_junction(["r", "-y"], "e")
    return cn.interconnect([*parts, error], inputs="r", outputs=["y", "e"])


def test_a_static_gain_meets_the_worst_case_in_closed_form():
    """The error |1 - g k| is least for k = 2 / (lowest + highest)."""
    g = cn.uncertain("g", 1, 0.5, 2.5)
    result = cn.hinfstruct(1 / (s + 1) * (1 - g * cn.param("k", 1.0)))
    assert result.parameters == {"k": pytest.approx(2 / 3, rel=1e-4)}
    assert result.gamma == pytest.approx(2 / 3, rel=1e-4)
    assert result.gamma <= result.info.certificate.upper <= 1.01 * result.gamma
    assert result.closed_loop.dcgain() == pytest.approx(1 / 3, rel=1e-3)


@pytest.mark.parametrize("dt", [0, 0.02])
def test_the_worst_case_between_the_corners_is_tuned_for_and_reported(dt):
    def plant(w):
        x = ct.tf([1, -1], [dt, 0], dt) if dt else s
        G = (x**2 + 0.1 * w * x + w**2) / ((x + 0.5) * (x**2 + 0.15 * w * x + 2 * w**2))
        return cn.augw(G, (x / 2 + 0.5) / (x + 0.01) * (x**2 + 2 * x + 9) / (x**2 + x + 9), 0.1)

    P = plant(cn.uncertain("w", 2, 1.5, 5))
    result = cn.hinfstruct(P, 1, 1, structure="pi", random_starts=1)
    K, info = result.controller, result.info
    norms = [cn.hinfnorm(plant(w).lft(K))[0] for w in np.linspace(1.5, 5, 15)]
    assert max(norms) <= result.gamma * (1 + 1e-6) <= 1.02 * max(norms)
    assert 1.6 < info.worst_case["w"] < 4.9
    assert cn.hinfnorm(P.at(info.worst_case).lft(K))[0] == pytest.approx(result.gamma, rel=1e-6)
    assert result.gamma <= info.certificate.upper <= 1.01 * result.gamma
    assert "Worst case: w = " in repr(result)


def test_dynamics_give_the_robust_performance_of_a_siso_loop():
    """Its worst case is |W S| / (1 - |V T|), in closed form."""
    V, C0 = (s + 0.2) / (0.5 * s + 1), cn.tunable_pid("pi")
    CL0 = W * cn.feedback(1, CUBE * (1 + V * D) * C0)
    result = cn.hinfstruct(CL0, random_starts=1)
    omega = 1j * np.geomspace(1e-5, 100, 2000)

    def worst(kp, ki):
        L = CUBE(omega) * (kp + ki / omega)
        return (abs(W(omega)) / (abs(1 + L) - abs(V(omega) * L))).max()

    gains = np.array(list(result.parameters.values()))
    assert result.gamma == pytest.approx(worst(*gains), rel=1e-3)
    near = itertools.product([0.95, 1, 1.05], repeat=2)
    assert result.gamma <= 1.003 * min(worst(*gains * factors) for factors in near)
    stored = pickle.loads(pickle.dumps(result))
    member = stored.tuned(CL0).at(stored.info.worst_case)
    assert cn.hinfnorm(member)[0] == pytest.approx(result.gamma, rel=1e-6)
    assert "worst case" in stored.plot().axes[0, 0].get_legend_handles_labels()[1]


def test_every_goal_holds_for_every_member_of_a_list():
    g, tau, C0 = (
        cn.uncertain("g", 1, 0.7, 1.3),
        cn.uncertain("tau", 1, 0.5, 2),
        cn.tunable_pid("pi"),
    )
    goals = cn.goals
    soft = [goals.Tracking("r", "y", 8), goals.Variance("r", "y", 2)]
    hard = [
        goals.Margins("u", 6, 45),
        goals.StepEnvelope("r", "y", None, 1.005, 30),
        goals.Poles(min_damping=0.4),
    ]
    loops = [closed(g / (tau * s + 1) / (s + 1) ** 2, C0), closed(0.8 * CUBE, C0)]
    result = cn.tune(loops, soft, hard, random_starts=0)
    assert result.info.success and result.hard.max() == pytest.approx(1, abs=1e-4)
    assert "hard[1], StepEnvelope(r -> y), was searched for, not proved" in result.info.message
    assert "Margins" not in result.info.message and "proved" in repr(result).splitlines()[4]
    members = [
        loops[0].at(g=a, tau=b).with_values(result.parameters)
        for a, b in itertools.product([0.7, 1, 1.3], [0.5, 1, 1.5, 2])
    ]
    worst_members = cn.evaluate(
        [*members, loops[1].with_values(result.parameters)], soft + hard
    ).values
    reported = np.concatenate([result.soft, result.hard])
    assert (worst_members <= reported * (1 + 1e-6)).all() and (
        reported <= 1.03 * worst_members
    ).all()
    plot = pickle.loads(pickle.dumps(result)).plot()
    assert all("worst case" in p.get_legend_handles_labels()[1] for p in plot.axes.flat[:5])


def test_margins_hold_beside_dynamics_and_other_goals_refuse_them():
    CL0 = closed(CUBE * (1 + 0.2 * D), cn.tunable_pid("pi"))
    fast, margins = cn.goals.Tracking("r", "y", 3), cn.goals.Margins("u", 6, 45)
    result = cn.tune(CL0, fast, margins, random_starts=0)
    assert result.info.success and result.hard[0] > 0.99
    assert result.gamma <= result.info.certificate.upper <= 1.01 * result.gamma
    omega = 1j * np.geomspace(1e-2, 10, 400)
    L = (CUBE * result.blocks["pi"])(omega)[:, None] * (1 + 0.2 * np.exp(1j * np.arange(63) / 10))
    size = 2 * np.tan(np.radians(45 / 2))
    assert size * abs(1 / (1 + L) - 0.5).max() == pytest.approx(result.hard[0], rel=2e-3)
    with pytest.raises(ValueError, match=r"soft\[0\], Variance.*uncertain dynamics D"):
        cn.tune(CL0, cn.goals.Variance("r", "y"))
    with pytest.raises(ValueError, match="min_decay limits the poles, but the uncertain"):
        cn.tune(CL0, fast, min_decay=0.1)


def test_a_set_that_cannot_be_stabilized_is_never_a_success():
    """A gain of either sign needs a controller of either sign."""
    G = cn.uncertain("g", 1, -1, 3) / (s - 1)
    CL0 = cn.feedback(G, cn.param("k", 5.0, -20, 20))
    with pytest.raises(cn.StabilizationError, match=r"unstable with g = .*stable on [67]\d%") as e:
        cn.hinfstruct(CL0, random_starts=1)
    result = e.value.result
    assert not result.info.success
    assert result.tuned(CL0).at(result.info.worst_case).poles().real.max() >= 0


def test_limits_on_poles_and_on_time_hold_for_the_set():
    P = cn.augw(1 / (s + cn.uncertain("a", 1, 0.2, 2)) / (s + 1), W, 0.3)
    result = cn.hinfstruct(P, cn.tunable_pid("pi"), min_decay=0.15, random_starts=0)
    for a in np.linspace(0.2, 2, 7):
        assert ct.feedback(result.controller / (s + a) / (s + 1)).poles().real.max() < -0.15 + 1e-6
    hurried = cn.hinfstruct(P, cn.tunable_pid("pi").with_values(kp=0.5, ki=0.1), max_time=0)
    assert "max_time" in hurried.info.message
    assert result.gamma < hurried.gamma <= hurried.info.certificate.upper


@pytest.mark.parametrize("decay", [None, 0.3, np.inf])
def test_stabilize_places_the_poles_of_every_member(decay):
    """Under a gain k the poles of a member are those of s**2 + s + k - a: at best -1/2."""
    G = 1 / (s**2 + s - cn.uncertain("a", 1, 0.5, 6))
    result = cn.stabilize(G, decay=decay, random_starts=1)
    poles = [ct.feedback(G.at(a=a), result.controller).poles() for a in np.linspace(0.5, 6, 12)]
    assert np.real(poles).max() == pytest.approx(result.abscissa, rel=1e-6)
    assert result.abscissa <= result.info.certificate.upper <= 0.99 * result.abscissa
    assert result.abscissa < -min(decay or 0, 0.499)


def test_stabilize_against_dynamics():
    """With k / (s - 1 + k) of gain k / (k - 1), a gain k bears 1 - 1 / k of the plant."""
    G = 1 / (s - 1) * (1 + 0.7 * D)
    assert cn.stabilize(G).controller.D.item() > 1 / 0.3
    with pytest.raises(cn.StabilizationError, match=r"unstable with D = .*% of the set"):
        cn.stabilize(1 / (s - 1) * (1 + 1.2 * D), random_starts=0)
    with pytest.raises(ValueError, match="decay.* limits the poles"):
        cn.stabilize(G, decay=1)


@pytest.mark.parametrize("dt", [0, 0.5])
def test_evaluate_proves_goals_whose_weights_have_no_realization(dt):
    def loop(g):
        return closed(g * (CUBE.sample(dt) if dt else CUBE), cn.tunable_pid("pi", dt=dt))

    values = {"kp": 0.8, "ki": 0.3}
    goals = [
        cn.goals.Tracking("r", "y", 5, dc_error=0),
        cn.goals.Gain("r", "y", ct.frd([1.5, 1.5, 0.1], [0.1, 0.5, 5]), band=(0, 3)),
        cn.goals.LoopShape("u", 0.3),
        cn.goals.Gain("r", "u", lambda w: 2 if w < 0.9 else 1),
    ]
    report = cn.evaluate(loop(cn.uncertain("g", 1, 0.5, 1.5)).with_values(values), goals)
    members = [loop(g).with_values(values) for g in np.linspace(0.5, 1.5, 5)]
    np.testing.assert_allclose(report.values, cn.evaluate(members, goals).values, rtol=1e-5)
    proved = np.array([goal.spread.bound for goal in report._goals])
    assert (report.values < proved).all() and (proved < 1.01 * report.values).all()
    unstable = loop(cn.uncertain("g", 1, 0.5, 15)).with_values(values)
    assert np.isinf(cn.evaluate(unstable, goals).values).all()


def test_an_uncertain_free_mass_is_tuned_like_its_extremes():
    """A derivative gain alone gives the shape, so both ends are off by the root of their ratio."""
    G = cn.tf(1, [cn.uncertain("m", 1, 0.8, 1.2), 0, 0])
    shape = cn.goals.LoopShape("u", 100 / s)
    result = cn.tune(closed(G, cn.tunable_pid("pid")), shape, random_starts=0)
    assert result.gamma == pytest.approx(10**-0.1 * np.sqrt(1.2 / 0.8), rel=0.01)
