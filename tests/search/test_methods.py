"""The published methods, through the functions that users call."""

import control as ct
import numpy as np
import pytest
from truth import abscissa, close_loop, swept_norm

import control_nonsmooth as cn

s = ct.tf("s")
MIXED = cn.augw(1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003), 0.2)
NORM_METHODS = ["proximity", "linesearch", "trust-region", "phase-one-two"]
ABSCISSA_METHODS = ["first-order", "second-order"]
IDEAL = {"model": "ideal"}


def additive(G):
    """Return the plant whose closed loop is G + K."""
    G, eye = ct.ss(G), np.eye(G.ninputs)
    B, C = np.hstack([G.B, 0 * G.B]), np.vstack([G.C, 0 * G.C])
    return ct.ss(G.A, B, C, np.block([[G.D, eye], [eye, 0 * eye]]), G.dt)


@pytest.mark.parametrize(
    ("method", "options"), [*((name, {}) for name in NORM_METHODS), ("proximity", IDEAL)]
)
@pytest.mark.parametrize("dt", [0, 0.1])
def test_nearest_gain_to_a_lag(method, options, dt):
    # The response is a circle of radius 1/2 around 1/2.
    lag = ct.tf(1, [1, 1]).sample(dt, "bilinear") if dt else ct.tf(1, [1, 1])
    K, CL, gamma, info = cn.hinfstruct(
        additive(lag), 1, 1, method=method, method_options=options, random_starts=0
    )
    assert (K.D.item(), gamma) == pytest.approx((-0.5, 0.5), rel=1e-3)
    assert info.history[0].fun == pytest.approx(1 + info.history[0].x[0])
    assert all(step.parameter > 0 for step in info.history)
    assert sum(step.serious for step in info.history) == info.nit + 1


@pytest.mark.parametrize(
    ("method", "options"),
    [("proximity", {}), ("proximity", IDEAL), ("trust-region", {}), ("phase-one-two", {})],
)
def test_optimum_at_a_double_singular_value(method, options):
    # G runs from zero to twice a rotation, so the best gain leaves a rotation at both ends.
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    P = additive(ct.ss(-np.eye(2), np.eye(2), 2 * turn, 0))
    start = cn.tunable_gain(2, 2).with_values(gain=[[1, 0.3], [2, -1]])
    K, CL, gamma, _ = cn.hinfstruct(
        P, start, method=method, method_options=options, random_starts=0
    )
    assert gamma == pytest.approx(1, rel=2e-3)
    assert np.linalg.svd(CL.D)[1] == pytest.approx([1, 1], abs=1e-2)


@pytest.mark.parametrize("method", NORM_METHODS)
def test_worst_of_two_plants_with_a_bound(method):
    plants = [additive(ct.tf(gain, [1, 1])) for gain in (1, 3)]
    C0 = cn.tunable_gain(1, 1)
    assert cn.hinfstruct(plants, C0, method=method).gamma == pytest.approx(1.5, rel=1e-3)
    bounded = cn.hinfstruct(plants, C0.with_bounds(gain=(-1, 1)), method=method)
    assert bounded.gamma == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("method", NORM_METHODS)
def test_pi_design_and_target(method):
    K, _, gamma, _ = cn.hinfstruct(MIXED, 1, 1, structure="pi", method=method, random_starts=0)
    assert gamma == pytest.approx(swept_norm(close_loop(MIXED, K)), rel=1e-6)
    assert gamma == pytest.approx(0.931, rel=5e-3)
    early = cn.hinfstruct(MIXED, 1, 1, structure="pi", method=method, target=3)
    assert gamma < early.gamma <= 3 and "target" in early.info.message


@pytest.mark.parametrize("method", NORM_METHODS)
@pytest.mark.parametrize(("cost", "gain"), [(1e-6, 1), (1e6, 1e-5)])
def test_units_do_not_matter(method, cost, gain):
    P = cn.augw(gain / (s + 1) ** 3, cost * (0.5 * s + 0.3) / (s + 0.003), 0.2 * cost * gain)
    result = cn.hinfstruct(P, 1, 1, structure="pi", method=method, random_starts=0)
    assert result.gamma == pytest.approx(0.931 * cost, rel=5e-3)


def test_workers_give_the_same_answer():
    keywords = {"structure": "pi", "method": "trust-region", "random_starts": 1}
    serial, parallel = (cn.hinfstruct(MIXED, 1, 1, n_jobs=n, **keywords) for n in (1, 2))
    assert serial.gamma == parallel.gamma


def test_phase_one_two_keeps_a_pole_constraint():
    # The gain k gives the pole -1 + k and the norm sqrt(1 + k**2) / (1 - k), least at k = -1.
    P = ct.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    _, CL, gamma, info = cn.hinfstruct(P, 1, 1, min_decay=4, method="phase-one-two")
    assert abscissa(CL) < -4 and gamma == pytest.approx(np.sqrt(10) / 4, rel=1e-3)
    violations = [step.violation for step in info.history]
    assert violations == sorted(violations, reverse=True) and violations[-1] == 0


@pytest.mark.parametrize("method", ["trust-region", "phase-one-two"])
@pytest.mark.parametrize("kind", ["data", "function"])
def test_plants_without_a_model(method, kind):
    G = cn.analytic(lambda s: 1 / (s + 1) ** 3)
    if kind == "data":
        G = ct.frd(1 / (s + 1) ** 3, np.geomspace(1e-3, 1e2, 300))
    P = cn.augw(G, (0.5 * s + 0.3) / (s + 0.003), 0.2)
    K = cn.hinfstruct(P, 1, 1, structure="pi", method=method, random_starts=0).controller
    assert swept_norm(close_loop(MIXED, K)) == pytest.approx(0.931, rel=5e-3)
    with pytest.raises(ValueError, match='state-space.*"auto", "trust-region", "phase-one-two"'):
        cn.hinfstruct(P, 1, 1, structure="pi", method="proximity")


@pytest.mark.parametrize("start", [0.5, 20])
def test_phase_one_two_in_tune(start):
    # With the gain k around 1 / (s + 1), the control peaks at k and the error is least at k = 4.
    k = cn.param("k", start)
    error = cn.feedback(1, k * (1 / (s + 1)))
    loop = cn.append(error, k * error)
    effort = cn.goals.Gain(1, 1, 4)
    soft = [cn.goals.Gain(0, 0, 1, band=(0, 1))]
    result = cn.tune(loop, soft, [effort], method="phase-one-two", random_starts=0)
    assert result.parameters["k"] == pytest.approx(4, rel=1e-3)
    assert result.soft == pytest.approx([np.sqrt(2 / 26)], rel=1e-3)
    violations = [step.violation for step in result.info.history]
    assert violations == sorted(violations, reverse=True) and result.hard[0] <= 1
    alone = cn.tune(loop, hard=[effort], method="phase-one-two", random_starts=0)
    assert alone.info.success and alone.parameters["k"] <= 4
    with pytest.raises(ValueError, match='not for tune.*: "auto", "phase-one-two".$'):
        cn.tune(loop, soft, [effort], method="trust-region")


@pytest.mark.parametrize("method", ABSCISSA_METHODS)
def test_abscissa_at_a_kink(method):
    # The poles are 1 - k and k - 5, so the best abscissa is -2.
    G = ct.ss(np.diag([1, -5]), np.eye(2), np.diag([1, -1]), 0)
    K = cn.param("k", 0.0) * np.eye(2)
    _, _, alpha, info = cn.stabilize(
        G, K, decay=np.inf, method=method, method_options={"rho": 1}, random_starts=0
    )
    assert alpha == pytest.approx(-2, abs=1e-4) and 0 <= info.criticality <= 1e-5


@pytest.mark.parametrize("method", ABSCISSA_METHODS)
@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_active_fixed_mode_is_the_global_optimum(method, dt):
    G = ct.ss(np.diag([1, -0.5]), [[1], [0]], [[1, 1]], 0)
    _, _, alpha, info = cn.stabilize(G.sample(dt) if dt else G, decay=np.inf, method=method)
    assert alpha == pytest.approx(-0.5) and info.criticality == 0 and "global" in info.message


@pytest.mark.parametrize(
    ("method", "name", "published"),
    [
        ("proximity", "AC2", 0.11149),
        ("proximity", "AC18", 10.70115),
        ("proximity", "HE6", 192.35793),
        ("trust-region", "AC2", 0.11149),
        ("trust-region", "AC18", 10.70115),
        ("linesearch", "AC2", 0.11149),
        ("phase-one-two", "AC2", 0.11149),
    ],
)
def test_published_norms(compleib, method, name, published):
    P, nmeas, ncon = compleib(name)
    K = cn.hinfstruct(P, nmeas, ncon, method=method, target=1.005 * published).controller
    assert swept_norm(close_loop(P, K)) == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize(
    ("method", "name", "published"),
    [("first-order", "AC8", -0.445), ("second-order", "HE1", -0.247)],
)
def test_published_abscissas(compleib, method, name, published):
    P, nmeas, ncon = compleib(name)
    G = P[-nmeas:, -ncon:]
    K = cn.stabilize(G, decay=np.inf, method=method).controller
    assert abscissa(ct.feedback(G, K)) == pytest.approx(published, rel=0.01)


def test_refusals_name_the_methods_that_fit():
    every = '"auto", "proximity", "linesearch", "trust-region", "phase-one-two".$'
    with pytest.raises(ValueError, match=f"is for stabilize, not for hinfstruct.*{every}"):
        cn.hinfstruct(MIXED, 1, 1, method="First-Order")
    with pytest.raises(ValueError, match='min_decay.*: "auto", "phase-one-two".$'):
        cn.hinfstruct(MIXED, 1, 1, method="proximity", min_decay=1e-3)
    with pytest.raises(ValueError, match=': "auto", "first-order", "second-order".$'):
        cn.stabilize(1 / (s - 1), method="proximity")
    with pytest.raises(ValueError, match='max_frequency.*: "auto".$'):
        cn.stabilize(1 / (s - 1), method="first-order", max_frequency=10)
    with pytest.raises(ValueError, match="unknown method 'newton'.*trust-region"):
        cn.hinfstruct(MIXED, 1, 1, method="newton")


@pytest.mark.parametrize(
    ("method", "options", "error", "message"),
    [
        ("auto", {"gamma": 0.1}, ValueError, "no method_options"),
        ("proximity", {"gama": 0.1}, ValueError, "Did you mean 'gamma'"),
        ("proximity", {"gamma": 0.5}, ValueError, "gamma < gamma_tilde < Gamma"),
        ("proximity", {"model": "best"}, ValueError, '"cheap" or "ideal"'),
        ("proximity", {"delta": "1"}, TypeError, "delta .* must be a number"),
        ("proximity", {"recycle": "no"}, TypeError, "True or False"),
        ("linesearch", {"beta": np.nan}, ValueError, "0 < beta < 1"),
        ("trust-region", {"max_planes": 2}, ValueError, "3 <= max_planes"),
        ("trust-region", {"max_planes": 3.5}, TypeError, "integer"),
        ("phase-one-two", {"eta": 1}, ValueError, "0 < eta < 1"),
    ],
)
def test_bad_method_options(method, options, error, message):
    with pytest.raises(error, match=message):
        cn.hinfstruct(MIXED, 1, 1, method=method, method_options=options)
