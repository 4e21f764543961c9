"""A design leans on what data leave open only if that pays, and then it says so."""

import re

import control as ct
import numpy as np
import pytest
from measurements import estimate
from truth import abscissa, central_differences, swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.design._design import Design
from control_nonsmooth.design._options import Options
from control_nonsmooth.frequency._ends import Approach
from control_nonsmooth.kinds.frequency._barrier import GainBelowData, WeakLoop

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

s = ct.tf("s")
MIX = np.array([[1, 0.3], [-0.4, 1]])


def data(G, low, high, count=200, noise=0.0, seed=0):
    omega = np.geomspace(low, high, count)
    values = G(1j * omega, squeeze=False)
    scatter = np.random.default_rng(seed).standard_normal((*values.shape, 2)) @ [1, 1j]
    return ct.frd(values * (1 + noise * scatter), omega)


def mixed(*parts):
    return ct.append(*map(ct.ss, parts)) * MIX


def least_effort(G, corner, **options):
    """Return the PD of the least gain that keeps the error down from `corner` up."""
    C = cn.tunable_pid("pd", name="C").with_values(kp=0.3, kd=1, tf=0.1).with_bounds(tf=(0.05, 1))
    loop = cn.augw(G, 1, 1)
    error = goals.Gain(0, 0, 1.6 * s / (s + 1), (corner, np.inf))
    return cn.tune(cn.lft(loop, C), goals.Gain(0, 1, 10), error, random_starts=0, **options)


def true_error(G, result, corner):
    points = 1j * np.geomspace(corner, 100, 2000)
    return abs((points + 1) / (1.6 * points) / (1 + G(points) * result.blocks["C"](points))).max()


def test_a_cheap_margin_replaces_the_warning():
    G = 1 / (s * (s + 0.02))
    result = least_effort(data(G, 0.1, 50), 0.03)
    passed_over = float(re.search(r"A value of (\S+) was passed over", result.info.message)[1])
    assert passed_over < result.gamma <= 1.05 * passed_over
    assert result.info.success and true_error(G, result, 0.03) < 1.01
    assert len(result.info.runs) == 1 and result.info.runs[0].fun == result.gamma


def test_a_dear_margin_is_not_taken():
    G = 1 / (s * (s + 0.2))
    with pytest.warns(UserWarning, match="A hard goal may be .* from 0 to 0.4 rad/s"):
        result = least_effort(data(G, 0.4, 50), 0.05)
    assert "passed over" not in result.info.message and true_error(G, result, 0.05) > 1.2


def test_no_step_is_taken_if_none_is_allowed():
    C = cn.tunable_gain().with_values(gain=0.1)
    with pytest.warns(UserWarning, match="may cross 1 between 0 and 1 rad/s"):
        result = cn.stabilize(data(1 / s, 1, 1000), C, max_iter=0, random_starts=0)
    assert result.controller.D == 0.1


def test_stabilize_moves_the_crossover_into_the_data():
    C = cn.tunable_gain().with_values(gain=0.1)
    assert cn.stabilize(data(1 / s, 1, 1000), C, random_starts=0).controller.D > 1


@pytest.mark.parametrize("seed", range(3))
def test_a_hard_goal_holds_at_a_blurred_resonance(seed):
    G = ct.ss(9 / ((s + 1) * (s**2 + 0.2 * s + 9))).sample(0.1)
    measured = ct.frd(*estimate(G, noise=0.01, nperseg=1024, segments=100, rng=seed), dt=0.1)
    S = cn.feedback(1, measured * cn.param("k", 0.05, lower=0))
    slow = goals.Gain(0, 0, 1, (0, 0.3))
    result = cn.tune(S, slow, goals.Gain(0, 0, 1.5), random_starts=0)
    assert swept_norm(ct.feedback(1, G * result.parameters["k"])) < 1.5 * 1.04


@pytest.mark.parametrize(
    "measure", [lambda loop: WeakLoop(loop, 2.0), lambda loop: GainBelowData(loop, weakest=True)]
)
def test_the_gradients_of_the_weakest_gain(measure):
    C = cn.tunable_gain(2, 2).with_values(gain=[[0.3, 0.1], [0.05, 0.2]])
    G = data(mixed(1 / (s * (s + 2)), (s + 0.02) / (s + 0.5) / (s + 1)), 0.1, 50)
    design = Design.of([cn.feedback(G * C, np.eye(2))], Options())
    model, x = design.models[0], design.unknowns.x0
    found = measure(model.close(x))
    scale = np.array if isinstance(found, WeakLoop) else lambda value: 8 * np.log1p(value / 8)
    slopes = central_differences(lambda x: scale(measure(model.close(x)).value), x, 1e-7)
    pieces = found.pieces()
    assert pieces.gradients[pieces.values.argmax()] == pytest.approx(slopes, rel=1e-3, abs=1e-5)


def test_the_approach_to_zero_keeps_the_order_of_each_direction():
    first = np.random.default_rng(0).standard_normal((2, 2, 2)) @ [1, 0.1j]
    values = Approach(first, np.array([2, 0])).at(np.array([1, 1e-3, 1e-4])[:, None, None])
    assert values[0] == pytest.approx(first)
    assert abs(np.linalg.det(values[2]) / np.linalg.det(values[1])) == pytest.approx(100, rel=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_a_mass_beside_a_lag_is_stabilized(seed):
    G = mixed(1 / (s * (s + 0.01)), 1 / (s + 1))
    C = cn.tunable_pid("pd", size=2).with_values(kp=0.3 * np.eye(2), kd=np.eye(2), tf=0.1)
    K = cn.stabilize(data(G, 0.1, 100, noise=0.005, seed=seed), C, random_starts=0).controller
    assert abscissa(ct.feedback(G, K)) < 0


def test_an_unstable_pole_in_a_weak_direction_is_warned_of():
    G = mixed(1 / (s * (s + 0.01)), 1 / ((s - 0.2) * (s / 4 + 1)))
    C = cn.tunable_pid("pd", size=2).with_values(kp=[[0.3, 0], [0, 0]], kd=[[1, 0], [0, 0]], tf=0.1)
    with pytest.warns(UserWarning, match="look like those of a plant with 1 unstable pole"):
        cn.hinfnorm(cn.feedback(data(G, 0.08, 100, 400, 0.004) * C, np.eye(2)))


def test_an_unstable_pole_is_seen_through_heavy_noise():
    G = 1 / (s**2 - 1)
    with pytest.warns(UserWarning, match="look like those of a plant with 1 unstable pole"):
        cn.hinfnorm(cn.feedback(data(G, 0.05, 20, 300, 0.2), cn.param("k", 0.1)))


def test_a_known_controller_covers_an_unstable_pole_below_the_data():
    G = 1 / ((s - 0.23) * (s / 20 + 1))
    K = cn.stabilize(data(G, 0.5, 200), stabilized_by=ct.tf(3, 1), random_starts=0).controller
    assert abscissa(ct.feedback(G, K)) < 0


@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        (933, "sweep"),
        (1258, "open"),
        (1565, "closed"),
        (1942, "open"),
        (2043, "sweep"),
        (6209, "closed"),
    ],
)
def test_hard_problems_of_the_stress_test_are_solved_or_warned_of(seed, kind, stress_problem):
    outcome = stress_problem(seed, kind)
    assert outcome.verdict in ("solved", "warned"), outcome
