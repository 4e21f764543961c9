"""Which starts run, for how long, and what the result says of them."""

import pickle
from contextlib import nullcontext
from unittest import mock

import control as ct
import numpy as np
import pytest
from truth import abscissa, close_loop, random_system, swept_norm

import control_nonsmooth as cn
from control_nonsmooth.design import _options
from control_nonsmooth.design._policy import Policy
from control_nonsmooth.search import _multistart, _workers

s = ct.tf("s")
G = (2 - s) / (s + 1) ** 2
WEIGHT = (0.5 * s + 0.3) / (s + 0.003)
P = ct.ss(cn.augw(G, WEIGHT, 0.2))
GREEDY = cn.augw(
    (1.51 * s + 0.1774) / (s**3 + 0.739 * s**2 + 0.921 * s),
    (s + 30) / (s + 0.03),
    (10 * s + 0.1) / (0.001 * s + 1),
)


@pytest.fixture(scope="module")
def pi():
    return cn.hinfstruct(P, 1, 1, structure="pi")


def test_result_shows_the_bound(pi):
    bound = pi.info.lower_bound
    assert bound == pytest.approx(cn.hinfbound(P, 1, 1), rel=1e-4)
    assert 1.01 * bound < pi.gamma
    assert "global" not in pi.info.message
    assert f"{bound:.6g}" in str(pi)
    assert any(line.get_ydata()[0] == bound for line in pi.plot().lines[0, 0])
    assert pickle.loads(pickle.dumps(pi)).info.lower_bound == bound


@pytest.mark.parametrize("plant", [P, P.sample(0.1)])
@pytest.mark.parametrize("options", [{}, {"random_starts": 30}])
def test_search_stops_at_the_bound(plant, options):
    result = cn.hinfstruct(plant, 1, 1, order=3, **options)
    norm = swept_norm(close_loop(plant, result.controller))
    assert result.info.lower_bound <= norm <= 1.001 * result.info.lower_bound
    assert "global optimum" in result.info.message
    assert len(result.info.runs) <= 2


def test_target_above_the_bound_is_no_global_optimum():
    result = cn.hinfstruct(P, 1, 1, order=3, target=2 * cn.hinfbound(P, 1, 1))
    assert "target" in result.info.message


def test_bound_is_that_of_the_plants_whatever_is_fixed_in_the_controller():
    plants = [P, cn.augw((1 - s) / (s + 1) ** 2, WEIGHT, 0.2)]
    C0 = cn.tunable_gain() * (s - 3) / (s + 3)
    result = cn.hinfstruct(plants, C0, random_starts=0, max_iter=1)
    assert result.info.lower_bound == pytest.approx(cn.hinfbound(plants[1], 1, 1), rel=1e-4)


def test_no_bound_is_claimed_for_large_plants_or_data():
    large = random_system(np.random.default_rng(0), 40, 3, 3)
    data = cn.augw(ct.frd(G, np.geomspace(1e-4, 1e3, 200)), WEIGHT, 0.2)
    for plant in large, data:
        result = cn.hinfstruct(plant, 1, 1, random_starts=0, max_iter=1)
        assert result.info.lower_bound == 0
        assert "any order" not in str(result)


def test_start_fitted_to_the_central_controller_is_nearly_optimal():
    result = cn.hinfstruct(ct.ss(cn.augw(-300 * G, WEIGHT, 60)), 1, 1, structure="pid")
    central = result.info.runs[1]
    assert central.start == "reduced central"
    assert central.history[0].fun < 1.3 * result.gamma


def test_more_starts_only_add_to_the_search():
    few, many = (cn.hinfstruct(GREEDY, 1, 1, structure="pid", random_starts=n) for n in (3, 9))
    assert (len(few.info.runs), len(many.info.runs)) == (4, 10)
    for short, long in zip(few.info.runs, many.info.runs, strict=False):
        assert short.history[0].fun == long.history[0].fun
        assert short.fun == pytest.approx(long.fun, rel=1e-2)  # only the winners are polished
    assert not any("Dropped" in run.message for run in many.info.runs)
    assert many.gamma <= few.gamma


def test_starts_that_were_asked_for_end_alike_on_workers():
    alone, shared = (
        cn.hinfstruct(P, 1, 1, structure="pi", random_starts=6, n_jobs=count) for count in (1, 2)
    )
    assert [run.fun for run in alone.info.runs] == [run.fun for run in shared.info.runs]


def test_disagreement_is_told_and_agreement_is_not(pi, monkeypatch):
    proved = cn.hinfstruct(GREEDY, 1, 1, structure="pid")
    assert proved.gamma < 59.3 and "better optimum" not in proved.info.message
    monkeypatch.setattr(_options, "_POLICY", Policy(proof_budget=0))
    result = cn.hinfstruct(GREEDY, 1, 1, structure="pid")
    assert result.gamma < 59.3  # the first two starts end at 89.5
    assert "a better optimum may exist" in result.info.message
    assert "random_starts" in result.info.message
    assert "better optimum" not in pi.info.message


def test_abscissa_reaches_a_sixfold_pole():
    # Henrion and Overton, "Maximizing the closed loop asymptotic decay rate for the
    # two-mass-spring control problem": the optimum is six poles at -sqrt(15) / 5.
    masses = 1 / (s**4 + 2 * s**2)
    result = cn.stabilize(masses, order=2, decay=np.inf, random_starts=0)
    assert abscissa(ct.feedback(masses, result.controller)) == pytest.approx(-(0.6**0.5), 3e-3)


@pytest.mark.parametrize(
    ("policy", "kind"), [(Policy(), "reduced central"), (Policy(large_states=1), "random")]
)
def test_the_policy_reaches_the_workers(monkeypatch, policy, kind):
    drawn = []

    def workers(jobs):  # like new processes, they know only what is pickled
        packed = pickle.dumps(_workers._portable(jobs))
        with mock.patch.object(_options, "_POLICY", Policy()):
            drawn.extend(runs := [job() for job in pickle.loads(packed)])
        return runs

    monkeypatch.setattr(_multistart, "open_workers", lambda n_jobs: nullcontext(workers))
    monkeypatch.setattr(_options, "_POLICY", policy)
    cn.hinfstruct(P, 1, 1, structure="pi", random_starts=1, max_iter=1, n_jobs=2)
    assert drawn[1].start == kind
