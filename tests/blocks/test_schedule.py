"""Gain schedules, in the library's spelling and in MATLAB's."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from tunable_checks import assert_exact_jacobian, assert_same_response

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

s = ct.tf("s")
W = (0.5 * s + 0.3) / (s + 0.003)


def quadratic(v):
    return [1, v, v**2]


def weighted(G, C, module=cn):
    return [[W * module.feedback(1, G * C)], [0.8 * module.feedback(G * C)]]


@pytest.fixture(scope="module")
def unscheduled():
    return cn.hinfstruct(weighted(1 / (s + 1) ** 3, cn.tunable_pid("pi")))


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_schedule_undoes_the_gain_of_the_plant_in_any_units(unit, unscheduled):
    def loss(v):
        return 1 + (v / unit) ** 2 / 400

    kp, ki = cn.schedule("kp", 1.0, quadratic), cn.schedule("ki", 0.1, basis=quadratic)
    loops = [
        weighted(1 / loss(v) / (s + 1) ** 3, kp.at(v) + ki.at(v) / s)
        for v in unit * np.array([10, 25, 40, 60])
    ]
    result = pickle.loads(pickle.dumps(cn.hinfstruct(loops, random_starts=2)))
    assert_allclose(result.gamma, unscheduled.gamma, rtol=1e-3)
    for gain in kp, ki:
        wanted = unscheduled.parameters[f"pi.{gain.name}"] * loss(37.5 * unit)
        assert_allclose(result.tuned(gain)(37.5 * unit), wanted, rtol=0.03)
    assert_allclose(result.tuned(kp.at(5 * unit)).D, result.tuned(kp)(5 * unit))


def test_matrices_several_variables_and_formulas():
    K = cn.schedule("K", [[1, 2], [3, 4]], lambda a, b: [1, a, a * b])
    assert K.at(1, 2).nfree == 12 and K(5, 6).tolist() == [[1, 2], [3, 4]]
    moved = K.at(2, 3).with_values(K=np.hstack([np.eye(2), np.ones((2, 2)), -np.eye(2)]))
    assert moved.value.D.tolist() == [[-3, 2], [2, -3]]
    tau = cn.schedule("tau", 4.0, quadratic)
    assert_same_response(cn.tf(tau.at(2) ** 0.5, [tau.at(2), 1]).value, 2 / (4 * s + 1))
    assert_exact_jacobian(1 / (tau.at(2) * s + 1))
    assert pickle.loads(pickle.dumps(tau))(3) == 4


def test_a_surface_is_tuned_beside_a_stack(unscheduled):
    a, b = np.meshgrid([1.0, 3], [10.0, 20], indexing="ij")
    domain = {"a": a, "b": b}
    G = ml.stack(1, *(1 / (x + y / 10) / (s + 1) ** 3 for x, y in zip(a.flat, b.flat, strict=True)))
    G.SamplingGrid = domain
    Kp, Ki = (ml.tunableSurface(name, 0.5, domain, lambda x, y: [x, y]) for name in ("Kp", "Ki"))
    Ki.Normalization.OutputScaling = 0.1
    options = ml.hinfstructOptions(Display="off", RandomStart=0)
    T, gamma, _ = ml.hinfstruct(weighted(G, ml.pid(Kp, Ki), ml), options)
    assert_allclose(gamma, unscheduled.gamma, rtol=1e-3)
    kp, tuned = unscheduled.parameters["pi.kp"], ml.setBlockValue(Kp, T)
    assert_allclose(tuned.Coefficients.Value, kp * np.array([3.5, 1, 0.5]), rtol=0.03)
    gains = ml.evalSurf(tuned, [1, 3], [10, 20])
    assert_allclose(gains, kp * (a + b / 10), rtol=0.03)
    assert_allclose(ml.evalSurf(tuned, [1, 3], [10, 20], "meshgrid"), gains.T)
    assert_allclose(ml.evalSurf(tuned, np.c_[a.flat, b.flat]), gains.ravel())
    assert_allclose(ml.dcgain(ml.getValue(Kp, T)), gains.ravel())
    ki = ml.evalSurf(ml.setBlockValue(Ki, T), 2, 15)
    assert_allclose(ki, 3.5 * unscheduled.parameters["pi.ki"], rtol=0.03)


def test_a_surface_pickles():
    K = pickle.loads(pickle.dumps(ml.tunableSurface("K", [[1, 2]], {"v": [0, 1]}, np.square)))
    assert ml.evalSurf(K, [0, 1, 2]).shape == (3, 1, 2) and K.Coefficients.Value.shape == (1, 4)


def surface(points):
    return ml.tunableSurface(f"K{points[0]}", 1, {"v": points}, np.square)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cn.schedule("k", 1, [1, 2]), "basis must be a function"),
        (lambda: cn.schedule("k", 1, quadratic) / s, r"k\.at\(point\)"),
        (lambda: cn.schedule("k", 1, lambda v: [v, v]).at(np.ones(3)), "one point at a time"),
        (lambda: cn.schedule("k", 1, lambda v: [1, np.nan]).at(0), "basis of k at 0 contains NaN"),
        (lambda: surface([1, 2]) * surface([2, 1]), "same order"),
        (lambda: ml.tunableSurface("K", 1, {"a": [1, 2], "b": [1]}, max), "meshgrid"),
        (lambda: ml.evalSurf(surface([1, 2]), 1, 2), "values for each"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_tuned_schedule_takes_arrays_of_points():
    k = cn.schedule("k", 1.0, lambda a, b: [1, a, b])
    errors = [k.at(a, b) - (2 + 3 * a - b) for a, b in [(0, 0), (1, 0), (0, 1)]]
    gain, a = cn.hinfstruct(errors, random_starts=0).tuned(k), np.linspace(0, 1, 4)
    assert gain(a, a[:, None]) == pytest.approx(2 + 3 * a - a[:, None], abs=1e-4)
    assert cn.schedule("k", [[1, 2]], lambda v: [1, v])([3, 4, 5]).shape == (3, 1, 2)
    assert cn.schedule("k", 2, lambda point: [*point])([3, 4]) == 6
