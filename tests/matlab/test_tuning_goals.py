"""The goals that only the MATLAB module spells, its properties of goals, and `evalGoal`."""

import pickle

import control as ct
import numpy as np
import pytest
from truth import swept_norm

from control_nonsmooth.matlab import (
    AnalysisPoint,
    TuningGoal,
    connect,
    evalGoal,
    feedback,
    getBlockValue,
    hinfstruct,
    hinfstructOptions,
    looptune,
    looptuneOptions,
    realp,
    setBlockValue,
    ss,
    stack,
    sumblk,
    systune,
    systuneOptions,
    tunableGain,
    tunablePID,
    tunableSS,
    viewGoal,
)

s = ct.tf("s")
G = 1 / (s + 1) ** 3
ONCE = systuneOptions(Display="off", RandomStart=0)


def loop(plant, C, size=1):
    closed = feedback(plant * AnalysisPoint("u", size) * C, np.eye(size))
    closed.InputName, closed.OutputName = "r", "y"
    return closed


def named(system):
    model = realp("one", 1) * system
    model.InputName, model.OutputName = "r", "y"
    return model


def having(goal, **properties):
    for name, value in properties.items():
        setattr(goal, name, value)
    return goal


def value(goal, model):
    return evalGoal(goal, model)[1]


def test_values_on_one_loop():
    K = 1 + 0.3 / s
    S, T = ct.feedback(1, G * K), ct.feedback(G * K)
    slow = ct.tf(S.num[0][0][:-1], S.den[0][0])  # S / s
    second, lag = 1 / (4 * s**2 + 2 * s + 1), 1 / (2 * s + 1)

    def transient(system):
        return ct.minreal(system / s, 1e-5, verbose=False)

    expected = [
        (TuningGoal.Rejection("u", 2 / s), 2 * swept_norm(slow)),
        (TuningGoal.MinLoopGain("u", 0.5, 4), 2 * swept_norm(slow)),
        (TuningGoal.MaxLoopGain("u", 10, 0.01), 10 * swept_norm(s * T)),
        (
            TuningGoal.StepTracking("r", "y", 2, 16.3034),
            10 * ct.norm(transient(T - second), 2) / ct.norm(transient(second - 1), 2),
        ),
        (
            having(TuningGoal.Transient("r", "y", lag), RelGap=0.5),
            2 * ct.norm(T - lag, 2) / ct.norm(lag, 2),
        ),
        (TuningGoal.Transient("r", "y", lag, "step"), 10 * ct.norm(transient(T - lag), 2)),
        (
            TuningGoal.Transient("r", "y", lag, 1 / (s + 3)),
            10 * ct.norm((T - lag) / (s + 3), 2) / ct.norm(lag / (s + 3), 2),
        ),
        (TuningGoal.StepRejection("u", "y", s / (s + 1) ** 2), swept_norm(slow / (s + 1))),
        (TuningGoal.LQG("r", "y", 4, 9), 6 * ct.norm(T, 2)),
        (TuningGoal.WeightedVariance("r", "y", lag, []), ct.norm(lag * T, 2)),
        (
            TuningGoal.WeightedPassivity("r", "y", s + 1, 0.5),
            swept_norm(2 * ct.feedback(1, 0.5 * (s + 1) * T) - 1),
        ),
        (TuningGoal.ConicSector("r", "y", np.diag([1, -4])), swept_norm(T) / 2),
        (
            having(TuningGoal.ConicSector("r", "y", np.diag([1, -4])), Regularization=1),
            np.hypot(swept_norm(T), 1) / 2,
        ),
    ]
    goals, values = zip(*expected, strict=True)
    assert value(goals, loop(G, tunablePID("C", K))) == pytest.approx(values, rel=2e-4)


def test_a_ramp_is_judged_by_its_transient():
    """The error is 1 / ((s + 1) (s + 2)**2), and the model's own transient is exp(-t)."""
    goal = TuningGoal.Transient("r", "y", 1 / (s + 1), "ramp")
    assert value(goal, named(4 / (s + 2) ** 2)) == pytest.approx(10 * np.sqrt(10 / 288), rel=3e-3)


def test_passivity_indices_are_met_exactly_at_the_true_ones():
    """The least Re T is 1, and the least Re 1 / T is 1 / 3."""
    T = named((s + 3) / (s + 1))
    for nu, rho in (1, 0), (0, 1 / 3):
        found = [value(TuningGoal.Passivity("r", "y", k * nu, k * rho), T) for k in (0.9, 1, 1.1)]
        assert found[0] < 1 < found[2] and found[1] == pytest.approx(1)


@pytest.mark.parametrize("zeta", [1, 0.9, 0.5, 0.1])
def test_the_model_of_a_rejected_step(zeta):
    model = TuningGoal.StepRejection("d", "y", 0.3, 7, zeta).ReferenceModel
    times = np.linspace(0, 12, 2401)
    size = abs(np.array(ct.step_response(model, times).outputs))
    assert size.max() == pytest.approx(0.3, rel=1e-3)
    assert times[size > 0.006][-1] == pytest.approx(7, abs=0.01)


def test_at_full_order_lqg_reaches_the_riccati_optimum():
    A, B, C = np.array([[0, 1], [2, -1]]), np.array([[0], [1]]), np.array([[1, 0]])
    QW, QZ = np.array([[2, 0.1], [0.1, 0.3]]), np.array([[3, 0.2], [0.2, 0.5]])
    _, X, _ = gains = ct.lqr(A, B, QZ[0, 0] * C.T @ C, QZ[1, 1], QZ[0, 1] * C.T)
    Y = ct.care(A.T, C.T, QW[0, 0] * B @ B.T, QW[1:, 1:], QW[0, 1] * B)[0]
    best = np.sqrt(QW[0, 0] * B.T @ X @ B + QZ[1, 1] * gains[0] @ Y @ gains[0].T).item()
    plant, K = ct.ss(A, B, C, 0, inputs="v", outputs="y"), tunableSS("K", 2, 1, 1)
    K.u, K.y = "m", "u"
    T0 = connect(plant, K, sumblk("v = u + d"), sumblk("m = y + n"), ["d", "n"], ["y", "u"])
    goal = TuningGoal.LQG(["d", "n"], ["y", "u"], QW, QZ)
    assert systune(T0, goal, systuneOptions(Display="off", RandomStart=2))[1] == pytest.approx(
        [best], rel=1e-5
    )


@pytest.mark.parametrize(("a", "printed"), [(2, 1.17), (4, 1.25)])
def test_the_figures_that_matlab_prints(a, printed):
    C = tunablePID("C", "pid")
    C.Tf.Value, C.Tf.Free = 0.01, False
    T0 = loop(10 * (s + 5) / ((s + 1) * (s + 2) * (s + 10)), C)
    hard = [
        TuningGoal.MaxLoopGain("u", 10 / s),
        having(TuningGoal.MinLoopGain("u", 10 * a / s), Focus=[0, 0.1]),
    ]
    _, fSoft, gHard, _ = systune(T0, TuningGoal.Tracking("r", "y", 0.2), hard, ONCE)
    assert fSoft == pytest.approx([printed], rel=0.02) and gHard.max() <= 1


def column():
    gains = np.array([[87.8, -86.4], [108.2, -109.6]])
    plant = ct.ss(-np.eye(2) / 75, gains / 75, np.eye(2), 0, inputs=["L", "V"])
    D, top, bottom = tunableGain("D", np.eye(2)), tunablePID("A", "pi"), tunablePID("B", "pi")
    D.u, D.y, top.u, top.y, bottom.u, bottom.y = "e", ["a", "b"], "a", "L", "b", "V"
    return plant, connect(top, bottom, D, sumblk("e = r - y", 2), ["r", "y"], ["L", "V"])


def test_looptune_on_the_column():
    plant, C0 = column()
    _, C, gam, info = looptune(plant, C0, [0.1, 1], looptuneOptions(Display="off"))
    assert 0.7 < gam <= 1 and len(info.Specs) == 3
    best = looptuneOptions(Display="off", TargetGain=0, RandomStart=0)
    # No strictly proper loop has a disk margin above 2, which leaves tan(22.5 degrees).
    assert looptune(plant, C0, [0.1, 1], best)[2] == pytest.approx(np.tan(np.pi / 8), rel=1e-3)
    L = -plant * ss(C)[:, 2:]
    assert np.linalg.svd(L(0.1j))[1].min() > 0.5 and np.linalg.svd(L(1j))[1].max() < 2
    assert ct.disk_margins(L, np.geomspace(1e-3, 1e2, 60))[2] > 44.9


def test_looptune_without_names_closes_a_positive_loop():
    options = looptuneOptions(Display="off", PhaseMargin=60, RandomStart=0)
    plants, extra = stack(1, 1 / (s + 1), 1.2 / (s + 1)), TuningGoal.Gain("u", "y", 0.5)
    tuned, C, gam, _ = looptune(plants, tunablePID("C", "pi"), 3, extra, options)
    _, phase, _, crossover = ct.margin(-ct.tf(getBlockValue(C, "C")) / (s + 1))
    assert gam <= 1 and phase > 60 and 1.5 <= crossover <= 6 and len(tuned) == 2


@pytest.mark.parametrize("kind", ["pi", "pid"])
def test_a_met_goal_is_at_most_one(kind):
    """Under integral action |T(0)| is 1 whatever the gains are."""
    T0, soft = loop(G, tunablePID("C", kind)), TuningGoal.Tracking("r", "y", 2)
    for hard in TuningGoal.Margins("u", 6, 70), TuningGoal.Gain("r", "y", 1):
        T, fSoft, gHard, _ = systune(T0, soft, hard, ONCE)
        assert 1 - 1e-4 < gHard[0] <= 1
    assert swept_norm(ss(T)) <= 1 + 1e-9 and fSoft[0] < {"pi": 2.41, "pid": 1.34}[kind]


def test_scalings():
    D, plant = np.diag([1, 100]), ct.ss(-np.eye(2), np.eye(2), [[1, 0.5], [0.5, 1]], 0)
    plain, odd = (
        loop(P, tunableGain("K", 2 * np.eye(2)), 2) for P in (plant, D * plant * np.linalg.inv(D))
    )
    both = {"InputScaling": [1, 100], "OutputScaling": [1, 100]}
    for goal, scalings in [
        (TuningGoal.Gain("r", "y", 2), both),
        (TuningGoal.Variance("r", "y", 2), both),
        (TuningGoal.Transient("r", "y", 1 / (s + 3)), both),
        (TuningGoal.StepRejection("r", "y", 1 / (s + 3)), both),
        (TuningGoal.Tracking("r", "y", 1, 0.3), {"InputScaling": [1, 100]}),
        (TuningGoal.StepTracking("r", "y", 1), {"InputScaling": [1, 100]}),
        (TuningGoal.Overshoot("r", "y", 10), {"InputScaling": [1, 100]}),
        (TuningGoal.Sensitivity("u", 1.5), {}),
        (TuningGoal.Rejection("u", 2), {}),
        (TuningGoal.MinLoopGain("u", 2 / (s + 1)), {}),
        (TuningGoal.MaxLoopGain("u", 1, 1), {}),
    ]:
        expected = value(goal, plain)
        assert value(having(goal, **scalings), odd) == pytest.approx(expected, rel=1e-6)
        viewGoal(goal, odd).figure.clear()
    off = having(TuningGoal.Sensitivity("u", 1.5), LoopScaling="off")
    assert value(off, odd) == pytest.approx(swept_norm(np.eye(2) - ss(odd)) / 1.5)
    with pytest.raises(ValueError, match="3 entries for 2 inputs"):
        value(having(TuningGoal.Gain("r", "y", 1), InputScaling=[1, 2, 3]), odd)


@pytest.mark.parametrize(
    ("magnitudes", "omega", "focus", "bound"),
    [
        ([0.01, 1, 0.01], [0.01, 1, 100], [2e-3, 1], 2e-3),
        ([100, 100, 10], [0, 0.1, 1], [0, 50], 0.2),
        ([100, 100, 10], [0, 0.1, 1], [0, 0.05], 100),
        ([1e-3, 1, 1], [0, 1, 10], [0.03, 5], 0.03),
        ([1e-3, 1, 1], [0, 1, 10], [0, 5], 1e-3),
    ],
)
def test_a_sketched_profile_keeps_its_end_slopes(magnitudes, omega, focus, bound):
    goal = having(TuningGoal.Gain("r", "y", ct.frd(magnitudes, omega)), Focus=focus)
    assert value(goal, named(1)) == pytest.approx(1 / bound)


@pytest.mark.parametrize("Ts", [0, 0.1])
def test_a_weight_that_would_make_a_goal_infinite_is_levelled_off(Ts):
    T = loop(ct.sample_system(G, Ts) if Ts else G, realp("k", 1))
    for goal, expected in [
        (TuningGoal.MinLoopGain("u", 1, 1), 500),
        (TuningGoal.Tracking("r", "y", 1, 0), 500),
        (TuningGoal.Gain("r", "y", ct.frd([0.1, 1], [0.1, 1])), 500),
        (TuningGoal.WeightedGain("r", "y", 1 / s**2, []), 500),
        (TuningGoal.LoopShape("u", 1), 500 / 10**0.1),
        (
            TuningGoal.WeightedGain("r", "y", 1 / (s**2 + 1), []),
            1e3 * abs(ss(T)(np.exp(0.1j) if Ts else 1j)),
        ),
    ]:
        with pytest.warns(UserWarning, match="levelled off"):
            assert value(goal, T) == pytest.approx(expected, rel=5e-3)
    with pytest.warns(UserWarning, match="levelled off"):
        _, fSoft, _, info = systune(T, TuningGoal.WeightedVariance("r", "y", 1 / s, []), ONCE)
    assert np.isfinite(fSoft) and "levelled off" in info.Message


def test_stabilize_and_poles_at_a_location():
    T = loop(1 / (s - 1), tunablePID("C", 3 + 2 / s))
    gain = having(TuningGoal.Gain("r", "y", 1), Openings="u", Input="u")
    assert value(gain, T) == np.inf and value(having(gain, Stabilize=False), T) == pytest.approx(1)
    # The loop gain itself, with its integrator, against a bound that has one too.
    whole = having(TuningGoal.Gain("u", "u", 4 / s), Openings="u", Stabilize=False)
    assert value(whole, T) == pytest.approx(0.75)
    tuned, fSoft, gHard, _ = systune(T, TuningGoal.Tracking("r", "y", 1), whole, ONCE)
    assert gHard == pytest.approx([1]) and ss(tuned).poles().real.max() < 0
    with pytest.raises(ValueError, match="undamped pole at 0"):
        systune(T, having(whole, MaxGain=4), ONCE)

    filtered = 1 / (100 * s + 1) * T
    assert value(TuningGoal.Poles(0.5), filtered) > 1
    assert value(TuningGoal.Poles("u", 0.5), filtered) == pytest.approx(0.5)


def test_what_evalgoal_returns_has_the_value_as_its_norm():
    T = loop(G, tunablePID("C", 1 + 0.3 / s))
    system, found = evalGoal(TuningGoal.Tracking("r", "y", 3), T)
    assert swept_norm(system) == pytest.approx(found)
    system, found = evalGoal(TuningGoal.Variance("r", "y", 3), T)
    assert ct.norm(system, 2) == pytest.approx(found)
    data, found = evalGoal(TuningGoal.MaxLoopGain("u", 1, 0.3), T)
    assert abs(data.frdata).max() == pytest.approx(found)
    assert np.isnan(evalGoal(TuningGoal.Poles())[1])


def test_the_profile_of_a_tracking_goal():
    goal = TuningGoal.Tracking("r", "y", 4, 0.01, 1.3)
    assert goal.MaxError(1j) == pytest.approx((1.3j + 0.005) / (1j + 0.5))
    goal.MaxError = 2
    assert value(goal, named(0.5)) == pytest.approx(0.25)


def test_options_and_tuned_blocks(capsys):
    T0 = loop(G, tunablePID("C", "pi"))
    options = systuneOptions(Display="sub", SoftScale=3, RandomStart=1)
    T, fSoft, _, info = systune(T0, TuningGoal.Tracking("r", "y", 5), options)
    assert "step" in capsys.readouterr().out and info.f == pytest.approx(fSoft[0])
    info = pickle.loads(pickle.dumps(info))
    assert info.TunedBlocks.C.Kp.Value == T.Blocks["C"].Kp.Value and info[1].TunedBlocks["C"]
    assert ss(setBlockValue(T0, info.TunedBlocks))(1j) == pytest.approx(ss(T)(1j))
    k = realp("k", 1)
    k.Maximum = 3
    info = hinfstruct(feedback(1 / (s + 1), k), hinfstructOptions(Display="off"))[2]
    assert info.TunedBlocks.k.Value == 3
