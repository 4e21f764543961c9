"""What the papers' convergence proofs rest on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from method_checks import METHODS, Family, free, problem_of, run

from control_nonsmooth.optimize._matrix_function import MatrixFunction
from control_nonsmooth.optimize._outcome import Status, Stopping
from control_nonsmooth.optimize._problem import Evaluation, Maximum, Pieces, Plane
from control_nonsmooth.optimize._published._abscissa_descent import FirstOrder, SecondOrder
from control_nonsmooth.optimize._published._cutting_planes import CuttingPlanes, recycle
from control_nonsmooth.optimize._published._descent import optimality
from control_nonsmooth.optimize._published._phase_one_two import OuterApproximation, PhaseOneTwo
from control_nonsmooth.optimize._published._proximity import Proximity
from control_nonsmooth.optimize._published._search import Point, Search
from control_nonsmooth.optimize._published._smeared import SmearedGradient, nearest_point
from control_nonsmooth.optimize._published._trust_region import TrustRegion
from control_nonsmooth.optimize._tangent import solve_tangent

seeds = st.integers(0, 10**6)


class Smooth(Maximum):
    """A maximum of given smooth functions."""

    def __init__(self, values, gradients):
        tags = np.arange(len(values))[:, None]
        self._pieces = Pieces(np.array(values), np.array(gradients, dtype=float), tags)
        self.value = max(values)

    def pieces(self):
        return self._pieces


def two_bowls(x):
    """The minimum is 1, at the origin, on a kink."""
    values = [(x[0] - sign) ** 2 + 30 * x[1] ** 2 for sign in (1, -1)]
    return Evaluation([Smooth(values, [[2 * (x[0] - sign), 60 * x[1]] for sign in (1, -1)])])


@settings(max_examples=15)
@given(seeds, st.sampled_from([3, 5, 100]))
def test_working_model_is_exact_at_the_iterate_and_below_the_convex_model(seed, limit):
    family = Family(seed)
    old, point = family.point(), family.point()
    previous = CuttingPlanes(old, 0.5)
    active = previous.active(previous.solve(np.eye(3), free(3), 1.0, 0.1))
    model, last = CuttingPlanes(point, 0.5, recycle(active, point)), -np.inf
    for _ in range(5):
        tangent = model.solve(np.eye(3), free(3), 1.0)
        # Aggregation loses nothing: the optimal value of the tangent program never falls.
        value = tangent.level + tangent.step @ tangent.step / 2
        assert value >= last - 1e-3 * (point.value - value)
        last = value
        term, cut = model.cut(tangent.step, None)
        model.compress(tangent)
        model.taper(limit - 1, tangent.step)
        model.add(term, cut)
        assert len(model) <= limit
        assert model.at(np.zeros(3)) == pytest.approx(family.phi(point.x, np.zeros(3)))
        assert model.at(tangent.step) == pytest.approx(family.phi(point.x, tangent.step))
        for step in family.rng.normal(size=(5, 3)):
            assert model.at(step) <= family.phi(point.x, step) + 1e-9


@settings(max_examples=15)
@given(seeds, st.sampled_from([0.2, np.inf]))
def test_aggregate_plane_reproduces_the_step(seed, radius):
    point = Family(seed).point()
    model, region = CuttingPlanes(point, 0.5), (np.full(3, -radius), np.full(3, radius))
    tangent = model.solve(np.eye(3), region, 1.0, 0.1)
    model.compress(tangent)
    alone = solve_tangent(np.eye(3), model.aggregate, *region, point.value - tangent.level)
    assert alone.step == pytest.approx(tangent.step, abs=0.03 * abs(tangent.step).max())
    value, gradient = model.aggregate
    assert value + gradient @ tangent.step == pytest.approx(tangent.level, abs=1e-5)


def test_cuts_solve_the_semidefinite_tangent_program():
    # The model is 1 + |step| + 2 step[0] + step[1], whose proximal step is known.
    slopes = np.array([[[3, 0], [0, 1]], [[1, 1], [1, 1]]])
    F = MatrixFunction(
        lambda x, _: np.eye(2) + np.tensordot(x, slopes, 1), None, np.zeros(1), False, *free(2)
    )
    model = CuttingPlanes(Point(np.zeros(2), F.evaluate(np.zeros(2))), 0.5)
    step = model.solve(np.eye(2), free(2), 1.0, 1e-6).step
    assert step == pytest.approx((1 / np.sqrt(5) - 1) * np.array([2, 1]), rel=5e-3)


@pytest.mark.parametrize("seed", range(2))
def test_proximity_parameter_follows_the_ratio_tests(seed):
    _, steps = run(Proximity(delta=1e-2), Family(seed).problem, [1, 1, 1], tol=1e-7)
    assert not all(step.serious for step in steps)
    value = steps[0].fun
    for step, following in zip(steps[1:], steps[2:], strict=False):
        change = following.parameter / step.parameter
        if step.serious:
            rho = (value - step.fun) / step.criticality
            assert rho >= 0.25 and change == (0.5 if rho > 0.75 else 1)
        else:
            assert step.fun == value and change in (1, 2)
        value = step.fun


def test_proximity_keeps_delta_while_the_planes_are_to_blame():
    # For affine matrices the convex model is the objective, so rho_tilde = rho < gamma.
    family = Family(1)
    family.B = 0 * family.B
    _, steps = run(Proximity(delta=0.1, threshold=0.999, sdp_tol=0.99), family.problem, [1, 1, 1])
    pairs = [(a, b) for a, b in zip(steps, steps[1:], strict=False) if not a.serious]
    assert pairs and all(a.parameter == b.parameter for a, b in pairs)


@pytest.mark.parametrize("planes", [3, 300])
def test_trust_region_steps_stay_in_the_region(planes):
    problem = Family(0).problem
    outcome, steps = run(TrustRegion(max_planes=planes), problem, [1, 1, 1], tol=1e-7)
    serious = [step for step in steps if step.serious]
    for old, new in zip(serious, serious[1:], strict=False):
        assert (abs(new.x - old.x) <= new.parameter * np.maximum(1, abs(old.x)) + 1e-12).all()
        assert new.fun < old.fun and new.parameter <= 2 * old.parameter
    best = run(Proximity(), problem, [0, 0, 0], tol=1e-9)[0].fun  # the family is convex
    assert outcome.fun == pytest.approx(best, rel=1e-3)


def test_trust_region_backtracks_before_it_shrinks():
    F = MatrixFunction(lambda x, _: 1 + 2 * x[0] ** 2, None, np.zeros(1), False, *free(1))
    _, steps = run(TrustRegion(radius=10, q=0.5), problem_of(F.evaluate, 1), [1], max_iter=1)
    assert [step.serious for step in steps] == [True, False, True]
    assert [step.parameter for step in steps] == [10, 10, 10]
    assert steps[-1].x == pytest.approx(1 - 4 / (0.5 * 3.1) / 2, abs=0.02)


def test_optimality_function_has_its_closed_form():
    search = Search(problem_of(two_bowls, 2), Stopping())

    def direction(x, delta):
        point = search.evaluate(np.array(x))
        return optimality(
            search, point, FirstOrder(rho=1).extended_set(point), np.eye(2) / delta**0.5
        )

    far = direction([5.0, 0.0], 10.0)  # one piece binds, with the gradient (12, 0)
    assert far.theta == pytest.approx(-144 / 20, rel=1e-2)
    assert far.step == pytest.approx([-1.2, 0], abs=1e-2)
    near = direction([0.1, 0.0], 1.0)  # the step ends on the kink
    assert near.theta == pytest.approx(-0.22 + 0.005, rel=1e-2)
    assert direction([0.0, 0.0], 1.0).theta == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(("rho", "count"), [(0, 1), (0.2, 2), (0.8, 3), (1, 4)])
def test_extended_active_set(rho, count):
    point = Point(np.zeros(1), Evaluation([Smooth([1.0, 0.0, -5.0, -9.0], np.ones((4, 1)))]))
    assert len(FirstOrder(rho=rho).extended_set(point)[0]) == count


def test_armijo_condition_holds_and_curvature_pays():
    problem, counts = problem_of(two_bowls, 2), []
    for method in FirstOrder(rho=1, delta=10), SecondOrder(rho=1, delta=10):
        outcome, steps = run(method, problem, [3, 2], tol=1e-9)
        serious = [step for step in steps if step.serious]
        for old, new in zip(serious, serious[1:], strict=False):
            assert new.fun <= old.fun - 0.9 * new.parameter * old.criticality + 1e-12
        assert outcome.fun == pytest.approx(1, abs=1e-4)
        counts.append(outcome.nfev)
    assert counts[1] < counts[0]


@pytest.mark.parametrize(("gap", "expected"), [(0.01, 1 - 1 / np.sqrt(13)), (0.5, None)])
def test_nearest_point_of_a_smeared_subspace(gap, expected):
    # In a cluster the gradients fill the unit disk around (3, 2); else there is one, (4, 2).
    slopes = np.array([[[4, 0], [0, 2]], [[2, 1], [1, 2]]])
    F = MatrixFunction(
        lambda x, _: np.diag([1, 1 - gap]), lambda x, _: slopes, np.zeros(1), False, *free(2)
    )
    term = F.evaluate(np.zeros(2)).objectives[0].at(np.zeros(1))
    h = nearest_point([SmearedGradient(term, 1.0, 1.0, 0.1)], np.ones(2), free(2), 1e-5)
    assert h == pytest.approx([4, 2] if expected is None else expected * np.array([3, 2]), rel=5e-2)


def in_a_disk(x):
    """Minimize 3 + x0 + 2 x1 while x lies below every tangent of the unit circle."""
    tangents = MatrixFunction(
        lambda x, t: x[0] * np.cos(t) + x[1] * np.sin(t),
        lambda x, t: [np.cos(t), np.sin(t)],
        np.linspace(0, 7, 15),
        True,
        *free(2),
    )
    cost = Plane(3 + x[0] + 2 * x[1], np.array([1.0, 2.0]))
    return Evaluation([cost], tangents.evaluate(x).objectives, limit=1.0)


@pytest.mark.parametrize("start", [[0.2, 0.1], [3, 2], [-4, -4]])
def test_phase_two_stays_feasible(start):
    outcome, steps = run(PhaseOneTwo(), problem_of(in_a_disk, 2), start)
    serious = [step for step in steps if step.serious]
    for old, new in zip(serious, serious[1:], strict=False):
        if old.violation > 0:
            assert new.violation < old.violation
        else:
            assert np.linalg.norm(new.x) <= 1 + 1e-9 and new.fun < old.fun
    assert outcome.violation == 0
    assert outcome.fun == pytest.approx(3 - np.sqrt(5), rel=1e-3)


def test_outer_approximation_drops_the_frequencies_that_mattered_little():
    def point(radius, angle):
        x = radius * np.array([np.cos(angle), np.sin(angle)])
        return Point(x, in_a_disk(x))

    frequencies = OuterApproximation(point(0.5, 1.0), dropping=0.01)
    for radius, angle in (2.0, 2.0), (1 + 1e-6, 3.0), (1 + 1e-6, 4.0):
        frequencies.moved()
        frequencies.exchange(frequencies.restrict(point(radius, angle)))
    assert frequencies.rows[1][:, 0] == pytest.approx([2, 4], abs=1e-4)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_stop_rules_of_the_caller(method):
    problem, x = Family(2).problem, np.full(3, 2.0)
    outside = method(problem_of(lambda x: None, 3), x, Stopping())
    assert outside.status is Status.OUTSIDE
    for count in 0, 2:
        outcome, steps = run(method, problem, x, max_iter=count)
        assert (outcome.status, outcome.nit) == (Status.MAX_ITER, count)
        assert sum(step.serious for step in steps) == count + 1 and (steps[0].x == x).all()
    reached, _ = run(method, problem, x, target=outcome.fun)
    assert (reached.status, reached.nit) == (Status.TARGET, 2)
    stopped = method(problem, x, Stopping(watch=lambda step: Status.MAX_TIME))
    assert (stopped.status, stopped.nfev) == (Status.MAX_TIME, 1)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_iterates_stay_inside_the_guards(method):
    F = MatrixFunction(lambda x, _: 1 + (x[0] - 2) ** 2, None, np.zeros(1), False, *free(1))

    def evaluate(x):
        return Evaluation(F.evaluate(x).objectives, guards=[Plane(x[0] - 1, np.ones(1))])

    outcome, _ = run(method, problem_of(evaluate, 1), [0])
    assert 0.99 < outcome.x[0] <= 1
