"""Checks that the tests of tunables share."""

import numpy as np
import scipy.sparse
from numpy.testing import assert_allclose

from control_nonsmooth.diagram._form import standard_forms
from control_nonsmooth.systems._realization import Realization, lower_lft

POINTS = (0.31 + 0.7j, 1.3 + 4j, 2.9 + 0.2j)


def assert_same_response(actual, expected, rtol=1e-8):
    """Compare two callables of s, such as python-control systems."""
    for point in POINTS:
        got, wanted = np.squeeze(actual(point)), np.squeeze(expected(point))
        assert got.shape == wanted.shape
        assert_allclose(got, wanted, rtol=0, atol=rtol * (abs(wanted).max() + 1e-4))


def solver_view(form, x):
    """Return the closed loop at x as a solver forms it, from the plant and Theta."""
    controller = Realization.unpack(form.controller.matrix(x), form.controller.order)
    return lower_lft(form.plant, controller).to_control()


def assert_exact_jacobian(tunable, seed=0):
    """Compare the derivative of Theta with central differences, away from the start."""
    unknowns, (form,) = standard_forms([tunable])
    x = unknowns.x0 * 1.1 + np.random.default_rng(seed).uniform(0.01, 0.1, len(unknowns.x0))
    matrix, jacobian = form.controller.matrix, form.controller.jacobian(x)
    if scipy.sparse.issparse(jacobian):
        jacobian = jacobian.toarray()
    steps = 1e-6 * np.eye(len(x))
    differences = np.array([(matrix(x + h) - matrix(x - h)).ravel() / 2e-6 for h in steps]).T
    assert_allclose(jacobian, differences, rtol=1e-5, atol=1e-7 * (1 + abs(differences).max()))
