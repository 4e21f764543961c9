"""Many plants: working on the worst few gives the answer of working on all of them."""

import control as ct
import numpy as np
import pytest
from truth import abscissa, close_loop, swept_norm

import control_nonsmooth as cn
from control_nonsmooth.design import _options
from control_nonsmooth.design._policy import Policy
from control_nonsmooth.kinds.rational._model import StateModel

s = ct.tf("s")
WEIGHT = (0.5 * s + 0.3) / (s + 0.003)
DRAWS = np.random.default_rng(0).uniform(0.6, 1.5, (24, 2))
LAGS = [gain / ((lag * s + 1) ** 2 * (0.3 * s + 1)) for gain, lag in DRAWS]
FAMILY = [cn.augw(G, WEIGHT, 0.2) for G in LAGS]


def worst_norm(plants, K):
    return max(swept_norm(close_loop(P, K), points=200) for P in plants)


def test_the_optimum_is_that_of_all_plants_for_less_work(monkeypatch):
    closed, close = [], StateModel.close
    monkeypatch.setattr(StateModel, "close", lambda *given: closed.append(1) or close(*given))
    result = cn.hinfstruct(FAMILY, 1, 1, structure="pi", random_starts=1)
    work = len(closed)
    monkeypatch.setattr(_options, "_POLICY", Policy(few_plants=len(FAMILY)))
    plain = cn.hinfstruct(FAMILY, 1, 1, structure="pi", random_starts=1)
    assert result.gamma == pytest.approx(plain.gamma, rel=1e-4)
    assert result.gamma == pytest.approx(worst_norm(FAMILY, result.controller), rel=1e-5)
    assert work < 0.7 * (len(closed) - work)
    # No start is credited with a value that holds only for the plants in its focus.
    assert min(run.fun for run in result.info.runs) >= plain.gamma * (1 - 1e-4)


def test_a_plant_that_looks_harmless_at_first_is_kept_stable():
    # Its resonance hardly shows at low gain, and goes unstable at the gain that the others want.
    odd = cn.augw(1 / (s + 1) ** 2 * 9 / (s**2 + 0.1 * s + 9), 1e-3 * WEIGHT, 1e-3)
    plants = [*FAMILY[:5], odd, *FAMILY[5:10]]
    free = cn.hinfstruct(FAMILY[:10], cn.tunable_pid("pi"), random_starts=0)
    assert abscissa(close_loop(odd, free.controller)) > 0
    result = cn.hinfstruct(plants, cn.tunable_pid("pi"), random_starts=0)
    assert all(abscissa(close_loop(P, result.controller)) < 0 for P in plants)
    assert result.gamma == pytest.approx(worst_norm(plants, result.controller), rel=1e-4)


def test_an_unstable_start_is_stabilized_for_all_plants():
    plants = [cn.augw(1 / (s - pole), 1 / (s + 1), 0.1) for pole in np.linspace(-1, 2, 12)]
    result = cn.hinfstruct(plants, cn.tunable_gain(1, 1), random_starts=0)
    assert result.gamma == pytest.approx(worst_norm(plants, result.controller), rel=1e-5)


def test_hard_goals_hold_on_every_plant(monkeypatch):
    C = cn.tunable_pid("pi", name="C", inputs="e", outputs="u")
    error = ct.summing_junction(["r", "-y"], "e")
    named = [ct.tf(G, inputs="u", outputs="y") for G in LAGS[:12]]
    loops = [cn.interconnect([G, C, error], inputs="r", outputs=["e", "y"]) for G in named]
    goals = {"soft": cn.goals.Gain("r", "e", 1 / WEIGHT), "hard": cn.goals.Gain("r", "y", 1.01)}
    result = cn.tune(loops, **goals, random_starts=0)
    K = result.blocks["C"]
    peaks = [swept_norm(ct.ss(ct.feedback(G * K)), points=200) for G in LAGS[:12]]
    assert max(peaks) == pytest.approx(1.01, abs=1e-4)
    monkeypatch.setattr(_options, "_POLICY", Policy(few_plants=12))
    plain = cn.tune(loops, **goals, random_starts=0)
    assert result.soft.max() == pytest.approx(plain.soft.max(), rel=1e-3)


@pytest.mark.parametrize(
    "stop", [{"max_iter": 2}, {"max_time": 1e-3}, {"callback": lambda x: True}]
)
def test_an_early_stop_is_no_worse_than_the_start(stop):
    C0 = cn.tunable_pid("pi").with_values(kp=0.3, ki=0.1)
    result = cn.hinfstruct(FAMILY[:12], C0, **stop)
    assert result.gamma == pytest.approx(worst_norm(FAMILY[:12], result.controller), rel=1e-5)
    assert result.gamma <= worst_norm(FAMILY[:12], ct.ss(0.3 + 0.1 / s)) * (1 + 1e-6)
