"""Goals on frequency data, delays and analytic plants, against the same goals on a model."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from goal_checks import unity_loop

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
G = 1 / (s + 1) ** 3
PI = cn.tunable_pid("pi", name="C").with_values(kp=0.8, ki=0.3)
PLANTS = {
    "data": ct.frd(G, np.geomspace(1e-3, 1e2, 600)),
    "analytic": cn.analytic(lambda s: 1 / (s + 1) ** 3),
}
plants = pytest.mark.parametrize("kind", PLANTS)


class GainAtOne(goals.Goal):
    def values(self, system):
        if isinstance(system, ct.FrequencyResponseData):
            return np.interp(1, system.omega, abs(system.frdata[0, 0]))
        return abs(system(1j))


@plants
def test_values_are_those_of_the_model(kind):
    soft = [
        goals.Gain("r", "e", 2),
        goals.Gain("r", "y", 1 / s, band=(0.1, 10)),
        goals.Gain("r", "y", lambda w: 2 if w < 1.5 else 0.1),
        goals.MinGain("r", "y", 0.5, (0, 0.7)),
        goals.WeightedGain("r", "e", 1 / s),
        goals.Tracking("r", "y", 5),
        goals.Margins("u", 6, 45),
        goals.Custom(lambda p: p["C.kp"]),
        GainAtOne("r", "y"),
    ]
    expected, found = (
        cn.tune(unity_loop(plant, PI), soft, max_iter=0, random_starts=0)
        for plant in (G, PLANTS[kind])
    )
    assert found.soft[:-1] == pytest.approx(
        expected.soft[:-1], rel=4e-2 if kind == "data" else 1e-5
    )
    assert found.soft[-1] == pytest.approx(expected.soft[-1], rel=2e-2)
    assert isinstance(found.closed_loop, ct.FrequencyResponseData)
    assert found.closed_loop.output_labels == ["y", "e", "u"]
    assert len(pickle.loads(pickle.dumps(found)).plot().lines[0, 0]) == 2
    plt.close("all")


@plants
def test_a_design_is_that_of_the_model(kind):
    problem = goals.WeightedGain("u", "y", 1 / s), goals.Margins("u", 6, 45)
    expected, found = (
        cn.tune(unity_loop(plant, PI), *problem, random_starts=0) for plant in (G, PLANTS[kind])
    )
    assert found.info.success and found.gamma == pytest.approx(expected.gamma, rel=2e-3)
    assert found.info.certificate.lower <= found.gamma <= found.info.certificate.upper


def test_margins_with_a_delay():
    loop = unity_loop(cn.delay(0.5) / (s + 1), cn.tunable_pid("pi", name="C"))
    result = cn.tune(
        loop, goals.Tracking("r", "y", 1, dc_error=0), goals.Margins("y", 6, 50), random_starts=0
    )
    omega = np.geomspace(1e-3, 1e2, 20000)
    L = result.blocks["C"](1j * omega) * np.exp(-0.5j * omega) / (1j * omega + 1)
    assert 2 * np.tan(np.radians(25)) * abs(1 / (1 + L) - 0.5).max() == pytest.approx(1, abs=1e-4)
    assert result.gamma == pytest.approx(abs((1 + 2 / (1j * omega)) / (1 + L)).max(), rel=1e-4)


def test_poles_of_a_block_need_no_model_of_the_plant():
    loop = unity_loop(PLANTS["data"], cn.tunable_tf(1, 1, name="K"))
    result = cn.tune(loop, hard=goals.Poles(20, block="K"), random_starts=0)
    assert result.info.success and result.blocks["K"].poles().real.max() <= -20 + 1e-4


@plants
@pytest.mark.parametrize(
    "goal", [goals.Variance("r", "y"), goals.Poles(1), goals.StepEnvelope("r", "y", -1, 2, 5)]
)
def test_goals_that_need_states_say_so(kind, goal):
    with pytest.raises(ValueError, match="needs a state-space model"):
        cn.tune(unity_loop(PLANTS[kind], PI), hard=goal)


def test_goals_that_no_design_could_measure():
    with pytest.raises(ValueError, match="no frequency of the plant's data"):
        cn.tune(unity_loop(PLANTS["data"], PI), goals.Gain("r", "y", 1, (1e3, 1e4)))
    with pytest.raises(ValueError, match="infinite: at 0 rad/s"):
        cn.tune(unity_loop(PLANTS["analytic"], PI), goals.WeightedGain("r", "e", 1 / s**2))
    with pytest.raises(ValueError, match="infinite: at inf rad/s"):
        cn.tune(unity_loop(PLANTS["analytic"], PI), goals.Gain("r", "u", 1 / s))
