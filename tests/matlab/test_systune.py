"""`systune`, its goals and analysis points."""

import copy

import control as ct
import numpy as np
import pytest
from truth import swept_norm

import control_nonsmooth as cn
from control_nonsmooth.matlab import (
    AnalysisPoint,
    TuningGoal,
    connect,
    feedback,
    getBlockValue,
    getIOTransfer,
    realp,
    ss,
    stack,
    sumblk,
    systune,
    systuneOptions,
    tf,
    tunableGain,
    tunablePID,
    tunableTF,
)

s = tf("s")
G = 1 / (s + 1) ** 3
QUIET = systuneOptions(Display="off", RandomStart=1)
AS_GIVEN = systuneOptions(Display="off", RandomStart=0, MaxIter=0)


def loop(plant, C):
    closed = feedback(plant * AnalysisPoint("u") * C, 1)
    closed.InputName, closed.OutputName = "r", "y"
    return closed


def focused(goal, band):
    goal.Focus = band
    return goal


def test_a_design_with_an_analysis_point():
    CL0 = loop(G, tunablePID("C", "pi"))
    before = CL0.Blocks["C"].Kp.Value
    Soft, Hard = TuningGoal.Tracking("r", "y", 5), TuningGoal.Margins("u", 6, 60)
    CL, fSoft, gHard, info = systune(CL0, Soft, Hard, QUIET)
    L = G * tf(getBlockValue(CL, "C"))
    assert ct.disk_margins(L, np.geomspace(0.05, 5, 500))[2] == pytest.approx(60, abs=0.01)
    assert fSoft == pytest.approx([swept_norm((s + 0.4) / (s + 0.0004) * ct.feedback(1, L))], 1e-5)
    assert gHard == pytest.approx([1], abs=1e-4) and [run.Run for run in info] == [1, 2]
    assert ss(getIOTransfer(CL, "u", "u", "u"))(1j) == pytest.approx(-L(1j))
    assert CL0.Blocks["C"].Kp.Value == before


def test_the_values_of_the_goals():
    K = (2 * s + 1) / (s + 2)
    S, T, GS = ct.feedback(1, G * K), ct.feedback(G * K), ct.feedback(G, K)
    poles = T.poles()
    slow = poles[abs(poles) < 1]
    expected = [
        (TuningGoal.Gain("u", "y", 2), swept_norm(GS) / 2),
        (focused(TuningGoal.Gain("r", "y", 1 / s), [2, 5]), swept_norm(s * T, (2, 5))),
        (TuningGoal.WeightedGain("r", "y", [], 1 / (s + 3)), swept_norm(T / (s + 3))),
        (TuningGoal.Variance("r", "y", 0.5), 2 * ct.norm(T, 2)),
        (TuningGoal.Tracking("r", "y", 4, 0.5, 2), swept_norm(S * (s + 0.5) / (2 * s + 0.25))),
        (TuningGoal.Tracking("r", "y", (s + 1) / (s + 2)), swept_norm(S * (s + 2) / (s + 1))),
        (focused(TuningGoal.Sensitivity("u", 2), [0, 1]), swept_norm(S, (0, 1)) / 2),
        # A damping of 0.5 gives an overshoot of 16.303%, and a resonance peak of 2 / sqrt(3).
        (focused(TuningGoal.Overshoot("r", "y", 16.3034), [0, 9]), swept_norm(T) * 0.75**0.5),
        (focused(TuningGoal.Overshoot("r", "y", 0), [0, 100]), swept_norm(T)),
        (focused(TuningGoal.Margins("u", 0, 90), [0, 0.5]), 2 * swept_norm(S - 0.5, (0, 0.5))),
        (TuningGoal.Poles(0, 0, 10), abs(poles).max() / 10),
        (focused(TuningGoal.Poles(0, 0, 10), [0, 1]), abs(slow).max() / 10),
        (TuningGoal.ControllerPoles("K", 1), 0.5),
    ]
    goals, values = zip(*expected, strict=True)
    _, fSoft, gHard, _ = systune(loop(G, tunableTF("K", K)), goals, AS_GIVEN)
    assert fSoft == pytest.approx(values, rel=1e-5) and gHard.shape == (0,)


@pytest.mark.parametrize("Ts", [0, 0.2])
def test_overshoot_holds_for_the_step_response(Ts):
    CL0 = loop(ct.sample_system(G, Ts) if Ts else G, tunablePID("C", "pi"))
    Soft, Hard = TuningGoal.WeightedGain("u", "y", [], 1 / s), TuningGoal.Overshoot("r", "y", 10)
    CL = systune(CL0, Soft, Hard, QUIET)[0]
    response = ct.step_response(ss(CL), np.arange(0, 40, Ts or 0.01)).outputs
    assert response.max() == pytest.approx(1.1, abs=1e-4) and swept_norm(ss(CL)) < 1.0487


def test_variance_of_a_sampled_loop_is_near_the_continuous_one():
    values = [
        systune(loop(plant, realp("k", 1)), TuningGoal.Variance("r", "y", 1), AS_GIVEN)[1]
        for plant in (G, ct.sample_system(G, 0.01))
    ]
    assert values[1] == pytest.approx(values[0], rel=0.01)


def test_models_count_from_one():
    CL0 = loop(stack(1, 1 / (s + 1), 4 / (s + 1)), realp("k", 0.1))
    Soft, Hard = focused(TuningGoal.Sensitivity("u", 1), [0, 1e-4]), TuningGoal.Gain("r", "y", 0.8)
    for models, best in (1, 4), ([2], 1), (np.nan, 1):
        Hard.Models = models
        CL = systune(CL0, [Soft], [[Hard], []], QUIET)[0]
        assert len(CL) == 2 and CL.Blocks["k"].Value == pytest.approx(best, rel=1e-4)


def test_vector_points_in_connect_and_the_librarys_goals():
    plant = ss(-np.eye(2), [[1, 2], [0, 1]], np.eye(2), 0)
    K, X = tunableGain("K", np.eye(2)), AnalysisPoint("X", 2)
    plant.u, plant.y, K.u, K.y, X.u, X.y = "v", "y", "e", "u", "u", "v"
    CL0 = connect(plant, K, X, sumblk("e = r - y", 2), "r", "y")
    goals = [TuningGoal.Gain("X(2)", "y(1)", 1), cn.goals.Gain("X", "y", 1)]
    GS = ct.feedback(plant, np.eye(2))
    assert systune(CL0, goals, AS_GIVEN)[1] == pytest.approx([swept_norm(GS[0, 1]), swept_norm(GS)])
    X.Location = ["left", "right"]
    assert getIOTransfer(X * K, "right", "left").OutputName == ["left"]


@pytest.mark.parametrize("name", ["u", "y"])
def test_automatic_labels_do_not_hide_an_analysis_point(name):
    CL = 5 * feedback(2 * AnalysisPoint(name) * realp("k", 3), 1)
    assert ss(getIOTransfer(CL, name, name, name)).D == [[-6]]


def test_unmet_hard_goals_warn_by_name():
    Hard = TuningGoal.Sensitivity("u", 0.5)
    Hard.Name = "too good"
    with pytest.warns(UserWarning, match="too good"):
        _, fSoft, gHard, _ = systune(loop(1 / (s + 1), realp("k", 1)), [], Hard, QUIET)
    assert fSoft.shape == (0,) and gHard == pytest.approx([2])


def test_goals_copy():
    goal = TuningGoal.Gain("r", "y", 2)
    other = copy.deepcopy(goal)
    other.MaxGain = 3
    assert goal.MaxGain == 2 and "MaxGain: 3" in repr(other)


@pytest.mark.parametrize(
    ("name", "value", "error", "message"),
    [
        ("LoopScaling", "off", AttributeError, "not supported"),
        ("Openings", 1, TypeError, "name of a signal"),
        ("Stabilize", 2, TypeError, "True or False"),
        ("InputScaling", [1, 0], ValueError, "positive"),
        ("Focus", [2, 1], ValueError, "band"),
        ("Models", 0, ValueError, "counts from 1"),
        ("Input", 1, TypeError, "name of a signal"),
        ("MaxGain", -1, ValueError, "positive"),
    ],
)
def test_bad_properties_leave_the_goal_as_it_was(name, value, error, message):
    goal = TuningGoal.Gain("r", "y", 2)
    before = repr(goal)
    with pytest.raises(error, match=message):
        setattr(goal, name, value)
    assert repr(goal) == before
