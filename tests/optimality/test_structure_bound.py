"""The bound on a structure, through the public calls, against closed forms and brute force."""

import pickle

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn

s = ct.tf("s")
G = 1 / (s + 1) ** 3
W = (0.5 * s + 0.3) / (s + 0.003)
P = cn.augw(G, W, 0.2)
PI, PID = cn.tunable_pid("pi"), cn.tunable_pid("pid")
TRACKING = cn.goals.Tracking("r", "y", response_time=3, peak_error=1.5)
MARGINS = cn.goals.Margins("u", 6, 45)


def loop(plant, kind="pi"):
    parts = cn.ss(plant, inputs="u", outputs="y"), cn.tunable_pid(kind, inputs="e", outputs="u")
    return cn.interconnect([*parts, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")


def assert_proved(result, gap=0.01):
    assert result.info.structure_bound <= result.gamma <= (1 + gap) * result.info.structure_bound


def best_pi_on_a_grid(top):
    """Routh's conditions for s (s + 1)^3 + kp s + ki, and a sweep."""
    kp, ki = (axis.reshape(-1, 1) for axis in np.meshgrid(*np.linspace(0.01, top, 60).T))
    is_stable = (9 * ki < (8 - kp) * (1 + kp))[:, 0]
    point = 1j * np.geomspace(1e-4, 1e2, 400)
    K = kp + ki / point
    S = 1 / (1 + G(point) * K)
    return np.hypot(abs(W(point) * S), 0.2 * abs(K * S)).max(axis=1)[is_stable].min()


@pytest.mark.parametrize("top", [(2, 0.8), (0.4, 0.8)], ids=["free", "bounded"])
def test_the_bound_is_just_below_a_grid(top):
    C0 = PI if top[0] == 2 else PI.with_bounds(kp=(0, top[0]))
    result, best = cn.hinfstruct(P, C0), best_pi_on_a_grid(top)
    assert 0.97 * best < result.info.structure_bound < best
    assert_proved(result)
    assert len(result.info.runs) == 2
    printed = str(result).partition("no PI does better than ")[2].split()[0].rstrip(".,")
    assert 0.99 * result.info.structure_bound < float(printed) <= result.info.structure_bound
    assert ("within its bounds" in str(result)) == (C0 is not PI)
    assert pickle.loads(pickle.dumps(result)).info.structure_bound == result.info.structure_bound


def test_a_closed_form_is_met_within_a_small_gap():
    # With u = k y, |[1, k]| / |s + 1 - k| is least at k = -1, where it is 1 / sqrt(2).
    plant = ct.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    other = ct.ss(-1, [[0.5, 1]], plant.C, plant.D)
    result = cn.hinfstruct([other, plant], 1, 1, gap=1e-4)
    assert 0.5**0.5 * (1 - 1e-4) <= result.info.structure_bound <= 0.5**0.5 * (1 + 1e-6)


p = cn.param
COVERED = {
    "a sum of parameters": (P, p("kp", 1) + p("ki", 0.1) / s),
    "a lead with bounds": (P, p("k", 1, 0, 5) * (s + p("a", 1, 0.5, 9)) / (s + p("b", 1, 0.1, 99))),
    "a lead block": (P, cn.tunable_lead()),
    "the standard form": (P, cn.tunable_pid(form="standard")),
    "a fixed filter": (P, PID.with_fixed(tf=0.5)),
    "discrete time": (cn.augw(ct.c2d(G, 0.2), ct.c2d(W, 0.2), 0.2), PI),
    "a neutral loop": (cn.augw(cn.delay(1) * (0.2 * s + 1) / (s + 1), W, 0.2), PI),
    "a list": ([cn.augw(k * G, W, 0.2) for k in (0.5, 1, 1.5, 2)], PI),
    "an uncertain plant": (cn.augw(cn.uncertain("k", 1, percent=30) * G, W, 0.2), PI),
}


@pytest.mark.parametrize(("plant", "C0"), COVERED.values(), ids=COVERED)
def test_a_default_call_is_proved(plant, C0):
    result = cn.hinfstruct(plant, C0)
    assert result.gamma > 1.02 * result.info.lower_bound
    assert_proved(result)


def test_order_two_is_proved_on_request():
    assert_proved(cn.hinfstruct(P, 1, 1, order=2, gap=0.01))


@pytest.mark.parametrize("kind", ["pi", "pid"])
def test_goals_are_proved_though_nothing_weighs_an_infinite_gain(kind):
    assert_proved(cn.tune(loop(G, kind), TRACKING, MARGINS))


def test_a_scaled_goal_scales_the_bound():
    plain, scaled = (cn.tune(loop(G), k * TRACKING, MARGINS).info.structure_bound for k in (1, 0.1))
    assert plain > 1 and scaled == pytest.approx(0.1 * plain, rel=0.011)


def test_a_better_optimum_is_found_and_returned():
    # By Routh, k stabilizes from 0.1 to 0.41 and above 6.09. The start lies in the first range.
    plant, C0 = (
        cn.augw((s**2 + s + 10) / (s**3 + 0.5 * s**2 + 3 * s - 1), 1, 0.01),
        cn.param("k", 0.2),
    )
    local = cn.hinfstruct(plant, C0, random_starts=0)
    assert "A better controller exists" in local.info.message and len(local.info.runs) == 1
    result = cn.hinfstruct(plant, C0, random_starts=0, gap=0.01)
    assert_proved(result)
    assert local.parameters["k"] < 0.5 and result.parameters["k"] > 6
    assert local.info.structure_bound <= result.gamma < 0.6 * local.gamma
    assert result.info.runs[-1].start == "proof"


@pytest.mark.parametrize(
    ("plant", "kind", "words"),
    [
        (1 / s**2, "pi", "no PI stabilizes this plant"),
        (1 / (s - 1) ** 3, "pid", "no PID stabilizes this plant"),
        (cn.delay(1.5) / (s - 1), "pi", "no PI stabilizes this plant"),
        ([1 / (s - 1), -1 / (s - 1)], "pi", "no PI stabilizes all these plants"),
        (ct.tf(1, [1, -2.5, 0], 1), "p", "no gain stabilizes this plant"),
    ],
)
def test_impossible_stabilization_is_proved(plant, kind, words):
    with pytest.raises(cn.StabilizationError, match=words) as caught:
        cn.stabilize(plant, structure=kind, random_starts=0)
    assert caught.value.result.info.structure_bound == np.inf


def test_a_failed_search_is_not_called_impossible():
    # A PI stabilizes this plant, as its delay is below its time constant.
    with pytest.raises(cn.StabilizationError, match="another might exist") as caught:
        cn.stabilize(cn.delay(0.9) / (s - 1), PI, random_starts=0, max_iter=0)
    assert caught.value.result.info.structure_bound == 0


def test_hinfstruct_gives_up_at_once_where_nothing_stabilizes():
    with pytest.raises(cn.StabilizationError, match="no PI stabilizes") as caught:
        cn.hinfstruct(cn.augw(1 / (s**2 - 1), W, 0.2), PI)
    assert len(caught.value.result.info.runs) == 2


def test_impossible_hard_goals_are_proved():
    fast = cn.goals.Tracking("r", "y", response_time=1)
    with pytest.warns(UserWarning, match="This is proved for the structure"):
        result = cn.tune(loop(G), hard=fast, random_starts=0)
    assert result.info.structure_bound == np.inf


def test_a_hidden_integrator_of_an_opened_loop_is_no_instability():
    inner = cn.tunable_pid("pi", name="inner", inputs="e", outputs="u")
    parts = [ct.ss(G, inputs="u", outputs="y"), inner, ct.summing_junction(["r", "-y"], "e")]
    CL0 = cn.interconnect(parts, inputs="r", outputs="y")
    result = cn.tune(CL0, [TRACKING, cn.goals.Gain("u", "y", 2, openings="e")], MARGINS)
    assert_proved(result)


@pytest.mark.parametrize(
    ("plant", "C0", "reason"),
    [
        (cn.augw(ct.frd(G, np.geomspace(1e-3, 1e2, 150)), W, 0.2), PI, "neither a dense"),
        (cn.augw(ct.append(G, 2 * G), W, 0.2), cn.tunable_gain(2, 2), "several inputs"),
    ],
)
def test_a_gap_outside_what_is_covered_is_warned_of(plant, C0, reason):
    with pytest.warns(UserWarning, match=f"not proved to be within gap=0.01.*{reason}"):
        info = cn.hinfstruct(plant, C0, gap=0.01, random_starts=0).info
    assert info.structure_bound == info.lower_bound


def test_a_goal_that_is_left_out_ends_the_proof():
    soft = [cn.goals.StepTracking("r", "y", 3), cn.goals.Gain("r", "u", 2)]
    with pytest.warns(UserWarning, match="leaves out some goals"):
        result = cn.tune(loop(G), soft, gap=0.01, random_starts=0)
    assert result.info.structure_bound < 0.5 * result.gamma


def test_a_gap_is_checked():
    with pytest.raises(ValueError, match="share of the bound"):
        cn.hinfstruct(P, PI, gap=0)
    with pytest.raises(TypeError, match="stabilize has neither"):
        cn.stabilize(G, PI, gap=0.01)
