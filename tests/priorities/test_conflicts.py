"""Hard goals that cannot all be met."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from priority_problems import DC, LAG, free, on, unity, warned

import control_nonsmooth as cn
from control_nonsmooth import goals

FEW = {"random_starts": 1}


def test_an_impossible_goal_drags_no_other_over_its_limit():
    """The first is at least 1.5. Shared with the second, both would be over 2."""
    hard = [on(lambda x: 1.5 + (x[0] - 4) ** 2), on(lambda x: x[0]), on(lambda x: x[1])]
    result, text = warned(cn.tune, free(2.0, 2.0), on(lambda x: 5 - x[1]), hard, **FEW)
    assert result.info.conflict == (0,) and not result.info.success
    assert result.hard == pytest.approx([10.5, 1, 1], rel=1e-4) and result.hard[1:].max() <= 1
    assert result.gamma == pytest.approx(4, rel=1e-4)
    assert "give 95" in text and "not proved" in text
    assert "hard[1]" not in text and "hard[2]" not in text
    assert np.isnan(result.prices).all()


@pytest.mark.parametrize("gain", [1, cn.uncertain("gain", 1, 1, 1.5)], ids=["known", "uncertain"])
def test_a_pair_shares_its_violation_and_each_is_told_what_it_must_give(gain):
    """At 0 rad/s, S + T = 1. With S at 0.4, T is 0.6, or 9/13 at a gain of 1.5."""
    hard = [goals.Gain("r", "u", 100), *(goals.Gain("r", out, 0.4, band=DC) for out in "ey")]
    result, text = warned(cn.tune, unity(gain * LAG, cn.param("k", 3.0)), hard=hard, **FEW)
    assert result.info.conflict == (1, 2) and result.hard[0] <= 1
    assert result.hard[1] == pytest.approx(result.hard[2], rel=3e-3)
    expected = ("by 50", "by 50") if isinstance(gain, int) else ("by 73.1", "by 73.1")
    assert f"hard[1] {expected[0]}" in text and f"hard[2] {expected[1]}" in text


def test_the_smallest_of_two_conflicts_is_given_and_both_are_named():
    hard = [on(lambda x: 3 - x[0]), on(lambda x: 3 + x[0]), on(lambda x: 1.1 + x[1] ** 2)]
    result, text = warned(cn.tune, free(1.0, 1.0, 2.0), hard=[*hard, on(lambda x: x[2])], **FEW)
    assert result.info.conflict == (2,)
    assert result.hard[:3] == pytest.approx([3, 3, 1.1], rel=2e-3) and result.hard[3] <= 1
    assert all(f"hard[{k}]" in text for k in range(3)) and "hard[3]" not in text


def test_a_goal_is_met_on_the_models_where_it_can_be():
    k = [cn.param("a", 0.5, 0, 1), cn.param("b", 0.5, 0, 9)]
    offset = goals.Gain("r", "e", 0.25, band=DC)
    result, _ = warned(cn.tune, [unity(LAG, own) for own in k], hard=offset, **FEW)
    assert result.table[0, 0] == pytest.approx(2, rel=1e-3) and result.table[0, 1] <= 1


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_conflict_of_linear_goals_is_a_smallest_one(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((5, 2)), rng.uniform(0.5, 2, 5)

    def can_be_met(rows):
        rows = list(rows)
        return scipy.optimize.linprog([0, 0], A[rows], 1 - b[rows], bounds=(-1, 1)).success

    loop = cn.append(*(LAG * cn.param(f"x{k}", 0.1, -1, 1) for k in range(2)))
    hard = [on(lambda x, k=k: A[k] @ x + b[k]) for k in range(5)]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = cn.tune(loop, hard=hard, random_starts=0)
    conflict = result.info.conflict
    assert result.info.success == can_be_met(range(5)) == (not conflict)
    if conflict:
        assert not can_be_met(conflict)
    if conflict[1:]:
        assert all(map(can_be_met, itertools.combinations(range(5), len(conflict) - 1)))


def test_a_search_that_was_cut_short_claims_no_conflict():
    hard = [on(lambda x: 1.5 + (x[0] - 4) ** 2), on(lambda x: x[0])]
    result, text = warned(cn.tune, free(2.0), hard=hard, max_iter=0, random_starts=0)
    assert result.info.conflict == (0, 1) and "not all of these need be to blame" in text


def test_a_conflict_on_one_loop_is_proved():
    hard = [goals.Gain("r", out, 0.4, band=(0, 0.1)) for out in "ey"]
    result, text = warned(cn.tune, unity(LAG, cn.tunable_gain(1, 1)), hard=hard, random_starts=0)
    assert result.info.conflict == (0, 1) and "This is proved" in text and "not proved" not in text
