"""`goals.Bandwidth`: its values, its gradient, and the designs that it leads to."""

import control as ct
import numpy as np
import pytest
from review_loops import loop, s

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.design._options import Options
from control_nonsmooth.goals._use import uses_of
from control_nonsmooth.synthesis._goal_posing import pose

QUICK = {"random_starts": 0}
NOTCHED = (s**2 + 0.02 * s + 1) / (s**2 + s + 1) / s


def bandwidth(CL):
    return 1 / cn.evaluate(CL, goals.Bandwidth("u", 1)).values.item()


def first_fall(gains, omega):
    return omega[(gains <= 1).argmax()]


@pytest.mark.parametrize("rate", [1e-4, 1e4])
@pytest.mark.parametrize("kind", ["model", "delay", "analytic", "data"])
def test_the_bandwidth_of_a_lag(kind, rate):
    G = rate / (s + rate)
    plant = {
        "model": lambda: G,
        "delay": lambda: cn.delay(0.1 / rate) * G,
        "analytic": lambda: cn.analytic(lambda z: rate * np.exp(-0.1 * z / rate) / (z + rate)),
        "data": lambda: ct.frd(G, rate * np.geomspace(1e-3, 1e3, 600)),
    }[kind]()
    assert bandwidth(loop(plant, 3)) == pytest.approx(np.sqrt(8) * rate, rel=2e-4)


def test_the_ends_of_the_axis():
    assert bandwidth(loop(ct.tf(1, [1, -1], 0.1), 1)) == pytest.approx(np.pi / 3 / 0.1)
    assert bandwidth(loop(ct.tf([1, 0], [1, -1], 0.1), 3)) == pytest.approx(np.pi / 0.1)
    assert cn.evaluate(loop((s + 1) / s, 2), goals.Bandwidth("u", 1)).values == 0
    low = cn.evaluate(loop(1 / (s**2 + 0.1 * s + 1), 0.5), goals.Bandwidth("u", 1))
    assert low.values == np.inf and "starts below 1" in str(low)
    assert low.plot().axes.shape == (1, 1)


@pytest.mark.parametrize("gain", [5, 49, 51])
def test_a_dip_below_one_ends_the_bandwidth(gain):
    omega = np.geomspace(0.5, 100, 200_000)
    expected = first_fall(abs(gain * NOTCHED(1j * omega)), omega)
    assert (expected < 1.1) == (gain < 50)
    assert bandwidth(loop(NOTCHED, gain)) == pytest.approx(expected, rel=1e-4)


def coupled():
    return ct.append(ct.ss(1 / s / (0.1 * s + 1)), ct.ss(3 / s)) * np.array([[1, 0.4], [-0.2, 1]])


def test_several_loops_count_by_the_smallest_singular_value():
    omega = np.geomspace(0.5, 5, 20_000)
    sigma = np.linalg.svd(np.moveaxis(coupled()(1j * omega), -1, 0), compute_uv=False)
    assert bandwidth(loop(coupled())) == pytest.approx(first_fall(sigma[:, -1], omega), rel=2e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: loop(cn.delay(0.1) / s, cn.tunable_pid("pi").with_values(kp=2, ki=0.5)),
        lambda: loop(coupled(), cn.param("K", [[1.0, 0.1], [0.2, 0.7]])),
        lambda: loop(1 / (s + 1), cn.param("k", 0.3)),
        lambda: loop(NOTCHED, cn.param("k", 50.02)),
    ],
    ids=["delay", "MIMO", "no crossover", "near a dip"],
)
def test_the_gradient_is_that_of_the_value(make):
    design = pose([make()], uses_of([goals.Bandwidth("u", 1)], [], 1), Options()).design
    x = design.unknowns.x0
    pieces = design.evaluate(x).objectives[0].pieces()
    moves = 1e-6 * np.eye(len(x))
    slopes = [(design.evaluate(x + h).value - design.evaluate(x - h).value) / 2e-6 for h in moves]
    assert pieces.values.max() == pytest.approx(design.evaluate(x).value)
    assert pieces.gradients[pieces.values.argmax()] == pytest.approx(slopes, rel=0.03, abs=1e-5)


@pytest.mark.parametrize("start", [-0.5, 0.0, 0.3])
def test_the_search_leaves_a_start_with_no_crossover(start):
    CL0 = loop(1 / (s + 1) ** 3, cn.param("k", start))
    result = cn.tune(CL0, goals.Bandwidth("u", 1), goals.Margins("u", 6, 0), **QUICK)
    assert result.gamma == pytest.approx((result.parameters["k"] ** (2 / 3) - 1) ** -0.5)
    assert result.hard == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("start", [1.0, 200.0])
def test_the_least_gain_for_a_bandwidth_keeps_a_dip_above_one(start):
    small = goals.Custom(lambda values: values["k"])
    result = cn.tune(loop(NOTCHED, cn.param("k", start)), small, goals.Bandwidth("u", 5), **QUICK)
    assert result.info.success and result.gamma == pytest.approx(50, rel=2e-3)


@pytest.mark.parametrize("as_data", [False, True])
def test_bandwidth_under_a_modulus_margin_on_a_motion_plant(as_data):
    w = 2 * np.pi * 200
    G = w**2 / (s**2 + 0.04 * w * s + w**2) / s**2 * ct.tf(*ct.pade(5e-4, 2))
    C = cn.tunable_pid("pid").with_values(kp=1e3, ki=1e3, kd=50, tf=5e-3)
    CL0 = loop(ct.frd(G, np.geomspace(6, 1.2e4, 800)) if as_data else G, C)
    result = cn.tune(CL0, goals.Bandwidth("u", 100), goals.Sensitivity("u", 2), **QUICK)
    omega = np.geomspace(1, 2e4, 50_000)
    L = G(1j * omega) * result.tuned(C)(1j * omega)
    assert 100 / result.gamma == pytest.approx(first_fall(abs(L), omega), rel=1e-3)
    assert 100 / result.gamma > 55 and abs(1 / (1 + L)).max() < 2.01
    assert result.plot().axes[0, 0].get_ylabel() == "Loop gain"


def test_two_axes_end_with_one_bandwidth():
    CL0 = loop(coupled(), cn.param("K", np.eye(2)))
    result = cn.tune(CL0, goals.Bandwidth("u", 1), goals.MaxLoopGain("u", 4 / s), **QUICK)
    L = result.parameters["K"] @ coupled()(1j / result.gamma)
    assert np.linalg.svd(L, compute_uv=False)[-1] == pytest.approx(1) and result.gamma < 0.4


def test_an_uncertain_loop_counts_at_its_lowest_bandwidth():
    assert bandwidth(loop(cn.uncertain("k", 2, 1.5, 3) / s)) == pytest.approx(1.5)


def test_a_loop_that_cannot_have_a_bandwidth_is_refused():
    with pytest.raises(ValueError, match="zero at frequency 0"):
        cn.tune(loop(s / (s + 1) ** 2, cn.param("k", 1.0)), goals.Bandwidth("u", 1))
    with pytest.raises(cn.StabilizationError, match="stable, but .* loop gain starts below 1"):
        cn.tune(loop(1 / (s + 1), cn.param("k", 0.2, 0, 0.8)), goals.Bandwidth("u", 1), **QUICK)
    with pytest.raises(ValueError, match="omega"):
        goals.Bandwidth("u", 0)
