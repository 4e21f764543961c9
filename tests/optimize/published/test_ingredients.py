"""Parts of the methods that a good final value would not miss."""

import numpy as np
import pytest
from method_checks import METHODS, Family, free, problem_of, run

from control_nonsmooth.optimize import minimize_max_eigenvalue
from control_nonsmooth.optimize._matrix_function import MatrixFunction
from control_nonsmooth.optimize._outcome import Status
from control_nonsmooth.optimize._published._cutting_planes import CuttingPlanes
from control_nonsmooth.optimize._published._proximity import Proximity
from control_nonsmooth.optimize._published._search import Point
from control_nonsmooth.optimize._published._trust_region import TrustRegion


def spy(monkeypatch, name, note):
    """Call ``note(model, result, *arguments)`` after a method of the working model."""
    original = getattr(CuttingPlanes, name)

    def wrapped(model, *args, **keywords):
        result = original(model, *args, **keywords)
        note(model, result, *args)
        return result

    monkeypatch.setattr(CuttingPlanes, name, wrapped)


def affine_family(seed):
    family = Family(seed)
    family.B = 0 * family.B
    return family


@pytest.mark.parametrize("model", ["ideal", "cheap"])
def test_only_the_ideal_model_cuts_at_the_peak_over_all_frequencies(monkeypatch, model):
    def curve(x, t):
        return 2 + np.cos(3 * t - 1) - t / 3 + x[0] * np.sin(5 * t + 2) + 40 * x[0] ** 2 * (1 + t)

    cuts = []
    spy(monkeypatch, "cut", lambda _, cut, step, *rest: cuts.append((step, cut[1].at(step)[0])))
    options = {"model": model, "delta": 0.1, "samples": 9, "maxiter": 1}
    minimize_max_eigenvalue(curve, 0.0, interval=(0, 3), method="proximity", options=options)
    t = np.linspace(0, 3, 30001)
    gaps = [(curve([0], t) + step * np.sin(5 * t + 2)).max() - height for step, height in cuts]
    assert min(gaps) > -1e-6 and (max(gaps) < 1e-6 if model == "ideal" else max(gaps) > 1e-3)


@pytest.mark.parametrize(
    ("method", "recycles"),
    [(Proximity(), True), (Proximity(recycle=False), False), (TrustRegion(), True)],
)
def test_active_planes_are_recycled_at_the_next_iterate(monkeypatch, method, recycles):
    family, last, inherited = Family(0), {}, []

    def note_start(model, _, point, *rest):
        if last:
            tags = last["model"].active(last["tangent"])[0].pieces.tags
            omega, v = tags[-1, 0].real, tags[-1, 1:]
            gradient = (family.dF(point.x, omega) @ v @ v.conj()).real
            inherited.append(np.isclose(model.stacked()[1], gradient, 1e-12, 0).all(axis=1).any())

    spy(monkeypatch, "solve", lambda model, found, *rest: last.update(model=model, tangent=found))
    spy(monkeypatch, "__init__", note_start)
    run(method, family.problem, [1, 1, 1], max_iter=5)
    assert inherited == [recycles] * 4


def test_a_failed_short_step_falls_back_on_the_solution_of_the_tangent_program(monkeypatch):
    # Remark 7. For affine matrices the radius never shrinks, so every cut must be made at y.
    family, solutions, gaps = affine_family(1), [], []
    x = family.point().x
    x = run(TrustRegion(), family.problem, x, max_iter=4)[0].x

    def note_cut(model, *rest):
        gaps.append(family.phi(x, solutions[-1]) - model.at(solutions[-1]))

    spy(monkeypatch, "solve", lambda model, found, *rest: solutions.append(found.step))
    spy(monkeypatch, "add", note_cut)
    _, steps = run(TrustRegion(max_planes=3, radius=5, q=0.01), family.problem, x, max_iter=1)
    assert len(steps) - 2 > 2 * len(gaps) > 0  # shorter steps were tried
    assert gaps == pytest.approx(np.zeros(len(gaps)), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_anticipated_cuts_make_the_first_trial_step_succeed(seed):
    # Section 4.2. For affine matrices at known frequencies, only missing planes can spoil a step.
    method = TrustRegion(threshold=1e-9, radius=1)
    _, steps = run(method, affine_family(seed).problem, [1, 1, 1], max_iter=6)
    assert [step.serious for step in steps] == [True] * 7


def test_secondary_peaks_are_among_the_first_planes():
    F = MatrixFunction(
        lambda x, k: [3, 2.5, 0][int(k)] + x[0] * k, None, np.arange(3.0), False, *free(1)
    )
    values, _ = CuttingPlanes(Point(np.zeros(1), F.evaluate(np.zeros(1))), 0.5).stacked()
    assert sorted(values) == [2.5, 3]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize("trap", ["wall", "wrong slope"])
def test_a_search_that_cannot_go_on_has_not_converged(method, trap):
    def fun(x, _):
        return np.nan if trap == "wall" and x[0] > 1 else 1 + (x[0] - 2) ** 2

    def jac(x, _):
        return 2 * (x[0] - 2) * (1 if trap == "wall" else -1)

    F = MatrixFunction(fun, jac, np.zeros(1), False, *free(1))
    outcome, _ = run(method, problem_of(F.evaluate, 1), [0])
    assert outcome.status in (Status.NO_DESCENT, Status.STUCK)
    assert outcome.status.value.startswith("Stalled") and outcome.x[0] <= 1


def test_a_stall_is_no_success():
    result = minimize_max_eigenvalue(lambda x: x[0] ** 2, 1, jac=lambda x: -x, method="linesearch")
    assert (result.success, result.status) == (False, 3)
