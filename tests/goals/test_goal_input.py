"""Bad goals are refused before any optimization, with the cause and the mend."""

import control as ct
import numpy as np
import pytest
from goal_checks import unity_loop

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.synthesis.priorities._stages import Stages

s = ct.tf("s")
G = 1 / (s + 1) ** 2
LOOP = unity_loop(G, cn.tunable_pid("pi", name="C"))
PROPORTIONAL = unity_loop(G, cn.param("k", 1.0, lower=0.5))
DISCRETE = unity_loop(ct.sample_system(G, 0.1), cn.param("k", 1.0))


@pytest.fixture(autouse=True)
def no_optimization(monkeypatch):
    monkeypatch.setattr(Stages, "solve", lambda *arguments: pytest.fail("the search began"))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: goals.Gain("r", "y", 1, band=(2, 1)), ValueError, "band"),
        (lambda: goals.Gain("r", "y", 1, band=(1, 1)), ValueError, "band is empty"),
        (lambda: goals.Gain("r", "y", -6), ValueError, "not in dB"),
        (lambda: goals.Gain("r", "y", 0), ValueError, "upper is zero"),
        (lambda: goals.Gain("r", "y", np.nan), ValueError, "upper"),
        (lambda: goals.Gain("r", "y", "high"), TypeError, "upper"),
        (lambda: goals.Gain("r", "y", np.eye(2)), ValueError, "scalar"),
        (lambda: goals.Gain("r", "y", lambda w: 1 - w), ValueError, "positive magnitude"),
        (lambda: goals.Gain("r", "y", lambda w: np.nan), ValueError, "NaN"),
        (lambda: goals.Gain("r", "y", cn.param("a", 1.0)), TypeError, "not a tunable"),
        (lambda: goals.Gain([], "y", 1), ValueError, "inputs is empty"),
        (lambda: goals.Gain("r", 1.5, 1), TypeError, "outputs"),
        (lambda: goals.Gain("r", "y", 1, models=[]), ValueError, "models is empty"),
        (lambda: goals.Gain("r", "y", 1, models=-1), ValueError, "models"),
        (lambda: goals.Variance("r", "y", 0), ValueError, "upper"),
        (lambda: goals.StepEnvelope("r", "y", 1.1, 0.9, 5), ValueError, "lower is above upper"),
        (lambda: goals.StepEnvelope("r", "y", lambda t: t, 2, 5), ValueError, "at t = 2.00"),
        (lambda: goals.StepEnvelope("r", "y", None, np.inf, 5), ValueError, "at least one"),
        (lambda: goals.StepEnvelope("r", "y", 0, 1, np.inf), ValueError, "final_time"),
        (lambda: goals.StepEnvelope("r", "y", 0, G, 5), TypeError, "function of time"),
        (lambda: goals.Tracking("r", "y", 0), ValueError, "response_time"),
        (lambda: goals.Tracking("r", "y", 1, dc_error=5), ValueError, "dc_error"),
        (lambda: goals.Margins("u", 0, 0), ValueError, "both zero"),
        (lambda: goals.Margins("u", 6, 200), ValueError, "phase_deg"),
        (lambda: goals.Margins(0, 6, 45), TypeError, "name of a signal"),
        (lambda: goals.Poles(min_decay=5, max_frequency=2), ValueError, "above min_decay"),
        (lambda: goals.Poles(min_damping=2), ValueError, "min_damping"),
        (lambda: goals.Poles(block=3), TypeError, "block"),
        (lambda: goals.Custom(3), TypeError, "functions"),
    ],
)
def test_a_bad_goal(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize(
    ("loop", "goal", "error", "message"),
    [
        (LOOP, None, ValueError, "no goal"),
        (LOOP, [], ValueError, "no goal"),
        (LOOP, goals.Gain, TypeError, "the class Gain"),
        (LOOP, goals.Goal(), TypeError, "must define the method values"),
        (G, goals.Poles(), TypeError, "no tunable"),
        (LOOP, goals.Gain("r", "z", 1), ValueError, r"soft\[0\].*'z'.*\['y', 'e', 'u'\]"),
        (LOOP, goals.Gain(4, "y", 1), ValueError, "out of range"),
        (LOOP, goals.Gain("r", "y", 1, models=1), ValueError, "from 0 to 0"),
        (LOOP, goals.Margins("r", 6, 45), ValueError, "valid names"),
        (LOOP, goals.Margins(["u", "u"], 6, 45), ValueError, "twice"),
        (cn.feedback(G, cn.param("k", 1.0)), goals.Margins("u", 6, 45), ValueError, "interconnect"),
        (LOOP, goals.Tracking("r", ["y", "u"], 1), ValueError, "as many outputs as inputs"),
        (LOOP, goals.StepEnvelope("r", ["y", "u"], 0, 1, 1), ValueError, "one input and one"),
        (LOOP, goals.WeightedGain("r", "y", np.eye(2)), ValueError, "left is 2 x 2"),
        (LOOP, goals.Gain("r", "y", ct.tf(1, [1, -0.5], 0.1)), ValueError, "timebase"),
        (DISCRETE, goals.Gain("r", "y", 1, band=(50, 60)), ValueError, "Nyquist"),
        (PROPORTIONAL, goals.WeightedGain("r", "e", 1 / s), ValueError, "at 0 rad/s.*integrator"),
        (LOOP, goals.WeightedGain("r", "e", 1 / s**2), ValueError, "at 0 rad/s"),
        (LOOP, goals.WeightedGain("r", "e", 1 / (s**2 + 4)), ValueError, "at 2 rad/s"),
        (LOOP, goals.Gain("r", "u", 1 / (s + 1)), ValueError, "at inf rad/s.*roll-off"),
        (LOOP, goals.Gain("r", "u", lambda w: 1 / w), ValueError, "at inf rad/s"),
        (LOOP, goals.MinGain("r", "y", 0.5, (1, np.inf)), ValueError, "End the band"),
        (LOOP, goals.Variance("r", "e"), ValueError, "direct term.*strictly proper filter"),
        (PROPORTIONAL, goals.Variance("r", "u"), ValueError, "bounded away from zero"),
        (LOOP, goals.Poles(block="K"), ValueError, r"the blocks are \['C'\]"),
        (LOOP, goals.Poles(block=cn.tunable_ss(1)), ValueError, "not part of this problem"),
        (LOOP, goals.Custom(lambda p: p["kp"]), ValueError, "'C.kp', 'C.ki'"),
        (LOOP, goals.Custom(lambda p: [1, 2]), ValueError, "one number"),
        (LOOP, goals.Custom(lambda p: 1, lambda p: [1, 2]), TypeError, "dict"),
    ],
)
def test_a_goal_that_does_not_fit(loop, goal, error, message):
    with pytest.raises(error, match=message):
        cn.tune(loop, goal)
