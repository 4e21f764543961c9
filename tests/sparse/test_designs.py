"""Tuning on sparse plants. Each result is judged on the dense twin."""

import pickle
import tracemalloc

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from sparse_plants import beam, dense, four_block, rod
from truth import abscissa

import control_nonsmooth as cn
from control_nonsmooth import goals
from control_nonsmooth.diagram.sparse import _systems
from control_nonsmooth.search import _projection

s = ct.tf("s")


@pytest.fixture(autouse=True)
def small_plants_stay_sparse(monkeypatch):
    monkeypatch.setattr(_systems, "MOST_DENSE", 30)


def twins(A, B, C, D, E, dt=0, **names):
    P, twin = cn.ss(A, B, C, D, dt, E=E, **names), dense(A, B, C, E)
    assert not isinstance(P, ct.StateSpace)
    return P, ct.ss(twin.A, twin.B, twin.C, D.toarray() if sp.issparse(D) else D, dt, **names)


def heaters(**keywords):
    A, B, C, E = rod(40, mass=True, **keywords)
    return twins(A, B, C, 0, E, inputs="u", outputs="y")


def wide(n, growth=12):
    """A load on every state, and every state and the effort in z."""
    A, B, C, E = rod(n, growth)
    D = sp.coo_array(([3.0], ([n], [n])), (n + 2, n + 1))
    return A, sp.hstack([E, B]), sp.vstack([E, sp.csr_array((1, n)), C]), D, E


def pi_loop(G):
    C = cn.tunable_pid("pi", name="C", inputs="e", outputs="u")
    return cn.interconnect([G, C, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")


def assert_borne_out(result, twin):
    loop = cn.lft(twin, result.controller)
    assert result.gamma == pytest.approx(cn.hinfnorm(loop)[0], rel=1e-5)
    assert not isinstance(result.closed_loop, ct.LTI)
    pole = cn.poles(result.closed_loop, 1)[0]
    rate = np.log(abs(pole)) / twin.dt if twin.dt else pole.real
    assert rate == pytest.approx(abscissa(loop), rel=1e-4)
    assert "were counted" in result.info.certificate.basis


@pytest.mark.parametrize("rate, dt", [(1, 0), (1e4, 0), (1e-4, 0), (1, 0.01)])
def test_hinfstruct_reaches_the_dense_optimum(rate, dt):
    A, B, C, E = rod(40, growth=30, flow=6)
    matrices = (E, dt * B, C, E - dt * A) if dt else (A, B, C, E / rate)
    P, twin = twins(*four_block(*matrices), dt)
    result = cn.hinfstruct(P, 1, 1, random_starts=1)
    assert_borne_out(result, twin)
    assert result.gamma == pytest.approx(cn.hinfstruct(twin, 1, 1, random_starts=1).gamma, 1e-3)


def test_a_lightly_damped_beam():
    P, twin = twins(*four_block(*beam(20, beta=1e-5)))
    assert_borne_out(cn.hinfstruct(P, 2, 2, random_starts=0), twin)


@pytest.mark.parametrize("name", ["CDP", "EB6"])
def test_lightly_damped_plants_of_compleib(compleib, name):
    twin, nmeas, ncon = compleib(name)
    P = cn.ss(sp.csc_array(twin.A), twin.B, twin.C, twin.D)
    assert_borne_out(cn.hinfstruct(P, nmeas, ncon, random_starts=0, max_iter=15), twin)


def test_a_wide_plant_stays_sparse_through_every_call():
    P, twin = twins(*wide(60))
    CL0 = cn.lft(P, cn.tunable_gain(1, 1))
    result = pickle.loads(pickle.dumps(cn.hinfstruct(CL0, random_starts=1)))
    loop = cn.lft(twin, *result.blocks.values())
    assert result.gamma == pytest.approx(cn.hinfnorm(loop)[0], rel=1e-5)
    for factor in 0.9, 1.1:
        assert cn.hinfnorm(cn.lft(twin, factor * result.blocks["gain"]))[0] > result.gamma
    for closed in result.closed_loop, result.tuned(CL0):
        assert (closed.noutputs, closed.ninputs, closed.nfree) == (61, 60, 0)
        assert cn.hinfnorm(closed)[0] == pytest.approx(result.gamma, rel=1e-5)
        assert closed[[3, 60], :2](1j) == pytest.approx(loop[[3, 60], :2](1j))


def test_nothing_dense_of_the_full_size_is_formed():
    n = 4000
    A, B, C, D, E = wide(n)
    tracemalloc.start()
    try:
        result = cn.hinfstruct(cn.ss(A, B, C, D, E=E), 1, 1, random_starts=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.info.success and peak < 8 * n * n / 4


def test_goals_on_gains_margins_poles_and_steps_in_a_list():
    (G, twin), other = heaters(growth=5), ct.ss(ct.tf(10, [1, 4]), inputs="u", outputs="y")
    soft = goals.StepTracking("r", "y", 0.1)
    hard = [
        goals.Margins("u", gain_db=6, phase_deg=60),
        goals.Poles(min_decay=5, min_damping=0.6),
        goals.StepEnvelope("r", "y", None, 1.02, final_time=1),
        goals.Gain("r", "u", 1),
    ]
    result = cn.tune([pi_loop(G), pi_loop(other)], soft, hard, random_starts=0)
    loops = [pi_loop(plant).with_values(result.parameters) for plant in (twin, other)]
    values = pytest.approx([*result.soft, *result.hard], rel=1e-5)
    assert result.info.success and cn.evaluate(loops, [soft, *hard]).values == values
    assert cn.evaluate(result.closed_loop, [soft, *hard]).values == values
    steps = (cn.step_response(T, [0, 0.05, 0.2]).outputs for T in (result.closed_loop[0], loops[0]))
    assert next(steps) == pytest.approx(next(steps), abs=1e-6)


def test_stabilize_meets_a_decay_or_says_why_not():
    G, twin = heaters(growth=15)
    K, _, rate, _ = cn.stabilize(G, decay=3, random_starts=1)
    assert rate == pytest.approx(abscissa(ct.feedback(twin, K)), rel=1e-6) and rate < -3
    with pytest.raises(cn.StabilizationError, match="limits on the poles"):
        cn.stabilize(G, decay=300, random_starts=0)


def test_out_of_time_the_count_is_said_to_be_missing():
    P = cn.augw(heaters(flow=3)[0], 1 / (s + 1), 0.1)
    with pytest.warns(UserWarning, match="not proved: max_time ended the count"):
        assert "max_time" in cn.hinfstruct(P, 1, 1, max_time=0).info.message
    assert "were counted" in cn.hinfstruct(P, 1, 1, max_iter=0).info.certificate.basis


def test_ctrl_c_during_the_check_still_gives_a_verified_result(monkeypatch):
    check = _projection._Projections._on_full_plants

    def interrupted(self, found):
        monkeypatch.setattr(_projection._Projections, "_on_full_plants", check)
        raise KeyboardInterrupt

    monkeypatch.setattr(_projection._Projections, "_on_full_plants", interrupted)
    P, twin = twins(*four_block(*rod(40)))
    result = cn.hinfstruct(P, 1, 1, random_starts=0)
    assert result.info.message.startswith("Interrupted")
    assert_borne_out(result, twin)


@pytest.mark.parametrize(
    "call, error, reason",
    [
        (lambda G, W: cn.stabilize(G * cn.delay(1)), ValueError, "in one loop with a delay"),
        (lambda G, W: cn.stabilize(G, max_frequency=9), ValueError, "fast poles"),
        (lambda G, W: cn.evaluate(G, goals.Poles(0, 0, 9)), ValueError, "fast poles"),
        (lambda G, W: cn.sample_system(G, 0.1), TypeError, "nor a sparse one"),
        (lambda G, W: G.value, TypeError, "never made one"),
        (lambda G, W: 2 * W, TypeError, "too wide"),
        (lambda G, W: cn.evaluate(W, goals.Poles(1)), TypeError, "too wide"),
        (lambda G, W: cn.hinfnorm(W, (1, 2)), ValueError, "leave out band"),
    ],
)
def test_what_cannot_be_combined_is_refused(call, error, reason):
    with pytest.raises(error, match=reason):
        call(heaters()[0], twins(*wide(60, growth=0))[0])
