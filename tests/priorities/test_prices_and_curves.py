"""Prices, the table of goals by model, and `tradeoff`."""

import gzip
import pickle
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from priority_problems import DC, LAG, free, on, s, unity, warned

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.report import _progress

ONE = {"random_starts": 0}
OFFSET = goals.Gain("r", "e", 1, band=DC)


def static(G=LAG, limit=4):
    """Return a problem whose gamma is 1 / (1 + limit)."""
    return unity(G, cn.param("k", 1.0)), OFFSET, goals.Gain("r", "u", limit, name="$effort$")


def test_prices_are_the_exponents_of_a_power_law():
    soft = on(lambda x: x[0] ** -2 * x[1] ** -0.5)
    hard = [on(lambda x: x[0] / 3), on(lambda x: x[1] / 100), on(lambda x: (x[1] / 2) ** 2)]
    result = cn.tune(free(1.0, 1.0), soft, hard, **ONE)
    assert result.prices == pytest.approx([2, 0, 0.25], rel=0.02)
    assert result.info.conflict == () and "price" in repr(result)


@pytest.mark.parametrize("kind", ["model", "data", "list"])
def test_prices_agree_with_a_retuning(kind):
    G, C = 1 / (s + 1) ** 3, cn.tunable_pid("pid").with_values(kp=1, ki=0.5, kd=1, tf=0.3)
    plants = {"model": [G], "data": [ct.frd(G, np.geomspace(1e-3, 1e2, 300))], "list": [G, 1.3 * G]}
    loops = [unity(P, C) for P in plants[kind]]
    load = goals.WeightedGain("u", "y", left=1 / (s + 0.01))
    hard = [goals.Margins("u", 6, 45), goals.Gain("r", "u", 10)]
    result = cn.tune(loops, load, hard, **ONE)
    again = cn.tune(loops, load, [hard[0] / 1.01, hard[1]], **ONE)
    assert result.prices[0] == pytest.approx(100 * (1 - again.gamma / result.gamma), rel=0.05)


def test_the_price_on_an_uncertain_plant_is_that_of_its_worst_member():
    result = cn.tune(*static(LAG * cn.uncertain("gain", 1, percent=50)), **ONE)
    assert result.prices == pytest.approx([2 / 3], rel=0.01)


def test_slack_for_one_of_two_equal_goals_gains_nothing():
    loop, soft, hard = static()
    result = cn.tune(loop, soft, [hard, hard], **ONE)
    assert result.prices == pytest.approx([0, 0], abs=1e-3)
    assert "hard[0] and hard[1] holds for slack only" in repr(result)


def test_no_price_is_given_short_of_an_optimum():
    soft, hard = on(lambda x: 9 - x[0] - x[1]), [on(lambda x: x[0]), on(lambda x: x[1])]
    result = cn.tune(free(1.0, 0.5), soft, hard, max_iter=0, **ONE)
    assert np.isnan(result.prices[0]) and result.prices[1] == 0
    assert "No price for hard[0]" in repr(result)


def test_the_table_has_each_goal_on_each_model():
    k = cn.param("k", 1.0)
    hard = [goals.Gain("r", "u", 8, models=[0, 2]), goals.Custom(lambda p: p["k"] / 4)]
    result = cn.tune([unity(gain * LAG, k) for gain in (1, 0.5, 2)], OFFSET, hard, **ONE)
    expected = [[1 / 5, 1 / 3, 1 / 9], [0.5, np.nan, 0.5], [1, 1, 1]]
    np.testing.assert_allclose(result.table, expected, rtol=1e-5)
    assert "0.333333, set by soft[0] at model 1: 0.0001 rad/s" in repr(result)
    again = pickle.loads(pickle.dumps(result))
    assert repr(again) == repr(result) and list(again.prices) == list(result.prices)


def test_a_result_of_an_earlier_release_claims_no_price():
    path = Path(__file__).parents[1] / "storage" / "version2.pickle.gz"
    result = pickle.loads(gzip.decompress(path.read_bytes()))["results"]["tune model"][0]
    assert list(np.isnan(result.prices)) == list(result.hard >= 0.999)
    assert list(result.table[:, 0]) == [*result.soft, *result.hard]
    assert bool(result.info.conflict) != result.info.success


def test_the_curve_keeps_the_order_of_its_factors_and_pickles():
    factors = [2, 0.5, 1, 2]
    curve = pickle.loads(pickle.dumps(cn.tradeoff(*static(), factors=factors)))
    assert list(curve.factors) == factors
    assert curve.values == pytest.approx(1 / (1 + 4 * curve.factors), rel=1e-5)
    assert [own.parameters["k"] for own in curve.results] == pytest.approx([8, 2, 4, 8], rel=1e-5)
    assert [len(own.info.runs) > 1 for own in curve.results] == [False, False, True, False]
    plot = curve.plot(ax=plt.subplots()[1])
    assert isinstance(plot, ct.ControlPlot) and list(plot.lines[0, 0][0].get_xdata()) == sorted(
        factors
    )
    plot.figure.canvas.draw()
    assert "$effort$" in repr(curve) and "<table>" in curve._repr_html_()


def test_factors_that_cannot_be_met_give_one_warning():
    hard = [on(lambda x: x[0] / 10), on(lambda x: 1 + x[0] ** 2)]
    factors = [0.5, 0.7, 0.9, 2, 5]
    soft = on(lambda x: 3 - x[0])
    curve, text = warned(cn.tradeoff, free(0.5), soft, hard, hard[1], factors, **ONE)
    assert curve.values == pytest.approx([np.inf] * 3 + [2, 1], rel=1e-4)
    assert "0.5, 0.7, 0.9" in text and curve.results[0].info.conflict == (1,)
    curve.plot().figure.canvas.draw()


def test_a_better_optimum_at_a_tight_limit_serves_the_looser_ones():
    """The limit pushes the design out of the worse of two valleys."""
    soft = on(lambda x: 2 + (x[0] ** 2 - 1) ** 2 + 0.3 * x[0])
    curve = cn.tradeoff(free(1.0), soft, on(lambda x: x[0] + 2), factors=[1.5, 4, 5], **ONE)
    assert curve.values == pytest.approx([1.6946] * 3, rel=1e-3)
    assert (np.diff(curve.values) <= 0).all()


def test_a_stopped_sweep_returns_what_it_has():
    def stop(x):
        raise StopIteration

    curve, text = warned(cn.tradeoff, *static(), factors=[0.5, 1, 2], callback=stop)
    assert "reached 1 of 3" in text and np.isnan(curve.values[[0, 2]]).all()
    assert curve.results[0] is None and "not reached" in repr(curve)


def test_the_bar_names_the_factor(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_is_interactive", lambda: True)
    monkeypatch.setattr(_progress, "_BAR_DELAY", 0)
    cn.tradeoff(*static(), factors=[0.5, 1], **ONE)
    assert "factor 0.5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "match"),
    [
        ({"relax": 1}, "run from 0 to 0"),
        ({"relax": OFFSET}, "not one of those in hard"),
        ({"relax": []}, "empty"),
        ({"factors": [0, 1]}, "positive"),
        ({"factors": []}, "positive"),
        ({"factors": [1, np.nan]}, "factors"),
        ({"hard": []}, "a hard goal to relax"),
    ],
)
def test_bad_input(keywords, match):
    loop, soft, hard = static()
    with pytest.raises(ValueError, match=match):
        cn.tradeoff(loop, soft, **{"hard": hard, **keywords})
