"""The goals below gamma are lowered too, and a unique optimum is left alone."""

import control as ct
import numpy as np
import pytest
from priority_problems import LAG, free, on, s, two_loops, unity

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth import matlab as ml
from control_nonsmooth.search.priorities._retuning import Sequel

ONE = {"random_starts": 0}
PLANTS = {
    "rational": (LAG, 0.1),
    "delay": (LAG * cn.delay(0.02), 0.1),
    "data": (ct.frd(LAG, np.geomspace(1e-4, 1e4, 300)), 0.1),
    "uncertain": (LAG * cn.uncertain("gain", 1, percent=20), 1 / 8.2),
}


def levels():
    """Three levels, at 3, 2 and 1, with a parameter each."""
    soft = [on(lambda x, k=k: 3 - k + (x[k] - 1) ** 2) for k in range(3)]
    return free(1.2, 1.9, 2.3), soft


@pytest.mark.parametrize("kind", PLANTS)
def test_a_loop_that_does_not_set_gamma_is_tuned(kind):
    G, best = PLANTS[kind]
    result = cn.tune(*two_loops(G), **ONE)
    assert result.soft == pytest.approx([0.5, best], rel=1e-3)
    assert result.info.success and result.hard[0] <= 1
    assert result.parameters["b"] == pytest.approx(9, rel=1e-3)


def test_uncertain_dynamics():
    loop, soft, _ = two_loops(LAG * (1 + 0.2 * cn.uncertain_dynamics("D")))
    result = cn.tune(loop, soft, goals.Gain("r1", "u1", 9), **ONE)
    alone = cn.tune(loop, soft[1], goals.Gain("r1", "u1", 9), **ONE)
    assert result.soft == pytest.approx([0.5, alone.gamma], rel=2e-3)


@pytest.mark.parametrize("shift", [0, -2.5, -10])
def test_every_level_reaches_its_floor_whatever_its_sign(shift):
    soft = [on(lambda x, k=k: shift + 3 - k + (x[k] - 1) ** 2) for k in range(3)]
    result = cn.tune(levels()[0], soft, **ONE)
    assert result.soft == pytest.approx(shift + np.array([3, 2, 1]), rel=1e-3)


def test_gamma_pays_at_most_a_thousandth_for_a_large_gain():
    soft = [on(lambda x: 2 + 1e-3 * x[0] ** 2), on(lambda x: 1.9 - 0.5 * x[0])]
    result = cn.tune(free(0.0), soft, **ONE)
    assert 2 < result.gamma <= 2.002 and result.soft[1] < 1.25


def test_a_list_of_plants():
    """Each plant sees one gain. The first norm is at least 2, and the second at least 0.5."""
    plants = [
        ct.ss([], [], [], [[2, 0, 0], [-1, 1, 0], [1, 0, 0]]),
        ct.ss([], [], [], [[0.5, 0, 0], [-1, 0, 1], [1, 0, 0]]),
    ]
    result = cn.hinfstruct(plants, cn.tunable_gain(2, 1), **ONE)
    norms = [np.linalg.norm(loop.D) for loop in result.closed_loop]
    assert norms == pytest.approx([2, 0.5], rel=1e-3) and result.gamma == pytest.approx(norms[0])


def test_systune():
    loop, soft, hard = two_loops()
    assert ml.systune(loop, soft, hard, ml.systuneOptions(Display="off"))[1] == pytest.approx(
        [0.5, 0.1], rel=1e-3
    )


def test_a_unique_optimum_costs_no_search(monkeypatch):
    monkeypatch.setattr(Sequel, "search", None)
    C = cn.tunable_pid("pid")
    loops = [unity(gain / (s + 1) ** 3, C) for gain in np.linspace(1, 1.5, 4)]
    soft = [goals.WeightedGain("u", "y", left=1 / s), goals.Gain("r", "y", 50)]
    result = cn.tune(loops, soft, [goals.Margins("u", 6, 45), goals.Gain("r", "u", 10)], **ONE)
    assert result.info.success and result.soft[1] < result.gamma / 2


def test_a_target_ends_it():
    assert cn.tune(*levels(), target=3.5, **ONE).soft[2] == pytest.approx(1 + 1.3**2)
    assert cn.tune(*levels(), target=2.9, **ONE).soft[2] > 2.5


def test_max_iter_and_the_callback_count_its_steps():
    steps = []
    whole = cn.tune(*levels(), callback=steps.append, **ONE)
    total, first = len(steps), whole.info.nit
    assert total > first + 1
    steps.clear()
    short = cn.tune(*levels(), callback=steps.append, max_iter=first + 1, **ONE)
    assert len(steps) <= first + 1 and "max_iter" in short.info.message


@pytest.mark.parametrize(
    ("error", "word"), [(StopIteration, "callback"), (KeyboardInterrupt, "Interrupted")]
)
def test_it_can_be_stopped_and_what_is_returned_is_verified(error, word):
    first, seen = cn.tune(*levels(), **ONE).info.nit, []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) > first:
            raise error

    result = cn.tune(*levels(), callback=callback, **ONE)
    assert len(seen) == first + 1 and word in result.info.message
    assert seen[-1] == pytest.approx(3, rel=1e-3) == result.gamma
    assert result.soft[2] == pytest.approx(1 + (result.parameters["x2"] - 1) ** 2)
