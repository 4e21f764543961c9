"""No controller that exists is ever denied."""

import importlib
from fractions import Fraction
from pathlib import Path

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth.diagram._form import standard_forms
from control_nonsmooth.optimality._plant import Plant


def test_a_slice_of_the_benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    totals = importlib.import_module("structure_soundness").run(0, 16)
    assert totals["wrong"] == 0
    assert totals["checked"] > 13 and totals["planted"] and totals["bounded within 10%"]


@pytest.mark.parametrize("seed", range(3))
def test_the_error_of_a_response_is_within_its_radius(seed):
    """Mixed states make a stiff chain lose its small response to rounding."""
    rng, rates = np.random.default_rng(seed), np.geomspace(1e-2, 1e4, 5)
    mix = rng.standard_normal((5, 5))
    A = np.linalg.solve(mix, (np.diag(-rates) + np.diag(rates[1:], -1)) @ mix)
    G = ct.ss(A, np.linalg.solve(mix, np.eye(5, 1)), mix[-1:], 0)
    plant = Plant(standard_forms([cn.feedback(G, cn.tunable_gain())])[1][0])
    points = np.geomspace(1e-4, 1e8, 13)
    response, logarithm = plant.at(points + 0j)
    for k, point in enumerate(map(Fraction, points)):
        den, num = (
            np.polyval(own, point) for own in (plant.polynomial(), plant.polynomial((0, 0)))
        )
        assert abs(response.center[k, 1, 1] + float(num / den)) <= response.radius[k, 1, 1]
        assert abs(logarithm.center[k].real - np.log(abs(float(den)))) <= logarithm.radius[k]
    assert response.radius[0, 1, 1] < 1e-3 * abs(response.center[0, 1, 1])
    assert response.radius[-1, 1, 1] > 1e-3 * abs(response.center[-1, 1, 1])
