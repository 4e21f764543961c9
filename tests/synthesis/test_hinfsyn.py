"""`hinfsyn` and `mixsyn`, against closed forms, the lower bound and an independent sweep."""

import os
import pickle
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.io
from truth import close_loop, standard_plant, swept_norm

import control_nonsmooth as cn
import control_nonsmooth.matlab as m

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
s = ct.tf("s")
G, W = 1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003)
P, OPTIMUM = cn.augw(G, W, 0.2), 0.74728


def judged(plant, result):
    assert swept_norm(close_loop(plant, result.controller), points=300) == pytest.approx(
        result.gamma, rel=1e-4
    )
    assert result.info.success and result.controller.nstates <= plant.nstates
    return result.gamma


@pytest.mark.parametrize("seed", range(12))
def test_regular_problems_reach_the_bound_at_any_scale(seed):
    """They are unstable, and have D11, D22 and a hidden mode. Every other one is discrete."""
    rng, dt = np.random.default_rng(seed), 0.1 * (seed % 2)
    A, B, C, D = (rng.standard_normal((p, q)) for p in (4, 5) for q in (4, 5))
    A[0], B[0], A[0, 0] = 0, 0, -0.5
    bound = cn.hinfbound(ct.ss(A, B, C, D, dt), 2, 2)
    rate, (z, w, y, u) = 1 if dt else 10 ** rng.uniform(-4, 4), 10 ** rng.uniform(-4, 4, 4)
    out, into = np.array([[z, z, z, y, 1 / y]]).T, np.array([w, w, w, u, 1 / u])
    plant = ct.ss(rate * A, rate * B * into, out * C, out * D * into, dt)
    assert bound <= judged(plant, cn.hinfsyn(plant, 2, 2)) / (z * w) <= 1.006 * bound


def test_a_singular_problem_reaches_the_weight_at_the_unstable_zero():
    plant = cn.augw((2 - s) / (s + 1) ** 2, weight := (0.5 * s + 3) / (s + 0.001))
    assert 1 <= judged(plant, cn.hinfsyn(plant, 1, 1)) / weight(2).real <= 1.006


@pytest.mark.parametrize("poles", [[2], [-2], [2, -1], [2, 1, -1]])
def test_the_least_discrete_sensitivity_is_the_product_of_the_unstable_poles(poles):
    """Poles at z = -1 are in the way of the bilinear map."""
    plant = cn.augw(ct.tf(np.poly([0.1] * (len(poles) - 1)), np.poly(poles), True), 1)
    result = cn.hinfsyn(plant, 1, 1)
    assert 2 <= judged(plant, result) <= 2.02 and result.controller.dt is True


def test_integrators_in_the_plant_and_in_the_weight():
    """K = 10 makes the loop all-pass, with the gain 0.1."""
    with pytest.warns(UserWarning, match="levelled off"):
        assert cn.mixsyn(1 / s, 1 / s, 0.01).gamma == pytest.approx(0.1, rel=0.006)
    plant = cn.augw(1 / s**2, (s / 2 + 1) / (s + 1e-4), 0.01)
    leakier = cn.hinfbound(cn.augw(1 / s**2, (s / 2 + 1) / (s + 0.01), 0.01), 1, 1)
    assert leakier <= judged(plant, cn.hinfsyn(plant, 1, 1)) <= 1.01 * leakier


def test_slack_is_spent_on_slower_poles():
    results = [cn.mixsyn(G, W, 0.2, **given) for given in ({"tol": 1e-4}, {}, {"target": 0.9})]
    assert np.all([judged(P, r) for r in results] <= np.r_[1.0001 * OPTIMUM, 1.005 * OPTIMUM, 0.9])
    tight, usual, loose = (abs(result.controller.poles()).max() for result in results)
    assert loose < usual < min(tight, 100)


def test_the_result_is_that_of_hinfstruct():
    result = pickle.loads(pickle.dumps(cn.hinfsyn(P, 1, 1)))
    K, CL, gamma, info = result
    assert (K.input_labels, K.output_labels) == (["e"], ["u"]) and list(result.blocks) == ["K"]
    assert cn.hinfnorm(CL)[0] == pytest.approx(gamma) and "Within 0.4" in info.message
    assert info.lower_bound == pytest.approx(OPTIMUM, rel=1e-4) and result.plot().lines.size


def test_a_gap_and_a_vanishing_norm_are_named():
    with pytest.warns(UserWarning, match="above the lower bound 0.747.*max_time"):
        assert judged(P, cn.hinfsyn(P, 1, 1, max_time=0)) > 1.01 * OPTIMUM
    result = cn.mixsyn(1 / (s + 1), 1 / (s + 1))
    assert result.gamma < 1e-8 and "zero to working precision" in result.info.message


@pytest.mark.parametrize(
    "plant, error, words",
    [
        (ct.ss(np.diag([1, -1]), [[0], [1]], [[1, 1]], 0), cn.StabilizationError, "s = 1: the con"),
        (G * cn.delay(1), TypeError, "has a delay.*pade.*hinfstruct"),
        (ct.frd(G, np.geomspace(0.01, 100)), TypeError, "frequency data.*hinfstruct"),
        (G * cn.uncertain("k", 1, 0, 2), TypeError, "uncertain values, k. Pass its nominal"),
        (G * cn.param("k", 1), TypeError, "the tunable k"),
        ([G, 2 * G], TypeError, "list of plants"),
    ],
)
def test_what_is_refused(plant, error, words):
    with pytest.raises(error, match=words):
        cn.mixsyn(plant, W, 0.2)


@pytest.mark.skipif("COMPLEIB_DIR" not in os.environ, reason="needs the COMPleib plants")
@pytest.mark.parametrize("name", ["NN11", "ROC4"])
def test_high_gains_do_not_pass_rounding_errors_off_as_a_norm(name):
    file = scipy.io.loadmat(Path(os.environ["COMPLEIB_DIR"]) / f"{name}.mat")
    keys = "A", "B1", "B", "C1", "C", "D11", "D12", "D21"
    plant, nmeas, ncon = standard_plant(*(file[key].astype(float) for key in keys))
    with pytest.warns(UserWarning, match="above the lower bound"):
        result = cn.hinfsyn(plant, nmeas, ncon)
    assert judged(plant, result) < 1.2 * result.info.lower_bound


@pytest.mark.parametrize(
    "args, most",
    [
        ((), 1.005 * OPTIMUM),
        ((0.748,), 0.748),
        (([0.1, 0.748],), 0.748),
        (([0.9, 10],), 0.9),
        ((0.1, 10, 1e-3), 1.001 * OPTIMUM),
        (("GMAX", 5, "TOLGAM", 1e-3, "METHOD", "lmi"), 1.001 * OPTIMUM),
        ((m.hinfsynOptions("RelTol", 1e-3),), 1.001 * OPTIMUM),
    ],
)
def test_matlabs_call_forms(args, most):
    K, CL, gamma, info = m.mixsyn(G, W, 0.2, [], *args)
    assert 0.98 * most < gamma == info.gamma <= most
    assert cn.hinfnorm(m.lft(P, K))[0] == pytest.approx(gamma) == cn.hinfnorm(CL)[0]


def test_matlabs_answer_to_a_level_out_of_reach():
    with pytest.warns(UserWarning, match="no controller was found for gamma = 0.7;"):
        assert m.hinfsyn(P, 1, 1, 0.7)[:3] == ([], [], np.inf)
    with pytest.raises(ValueError, match="unknown Method"):
        m.hinfsynOptions(Method="MAXE")
    with pytest.raises(ValueError, match="a range must rise"):
        m.hinfsyn(P, 1, 1, [2, 1])
