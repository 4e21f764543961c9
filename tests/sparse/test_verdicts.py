"""Norms, poles and verdicts on sparse plants, against dense algebra."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sparse_plants import beam, chain, dense, rod
from truth import abscissa

import control_nonsmooth as cn
from control_nonsmooth.diagram.sparse import _systems
from control_nonsmooth.kinds.sparse import _model
from control_nonsmooth.sparse import _projection, _spectrum
from control_nonsmooth.sparse._descriptor import as_plant


@pytest.fixture(autouse=True)
def small_plants_stay_sparse(monkeypatch):
    monkeypatch.setattr(_systems, "MOST_DENSE", 30)


def sparse(A, B, C, E, dt=0):
    system = cn.ss(A, B, C, 0, dt, E=E)
    assert not isinstance(system, ct.StateSpace)
    return system


def beside_a_rod(modes, reach=1.0):
    A, B, C, E = rod(60)
    k = len(modes)
    B, C = np.vstack([B, np.full((k, 1), reach)]), np.hstack([C, np.ones((1, k))])
    return sp.block_diag([A, np.array(modes, float)]), B, C, sp.block_diag([E, np.eye(k)])


def ringing(decay, omega):
    return [[-decay, omega], [-omega, -decay]]


def assert_agree(system, twin, rel=1e-5):
    assert cn.hinfnorm(system)[0] == pytest.approx(cn.hinfnorm(twin)[0], rel=rel)
    pole = cn.poles(system, 1)[0]
    rate = np.log(abs(pole)) / twin.dt if twin.dt else pole.real
    assert rate == pytest.approx(abscissa(twin), rel=1e-4)


@settings(max_examples=12)
@given(st.integers(0, 2**31), st.sampled_from([0, 0.1]), st.booleans())
def test_the_count_of_unstable_poles_is_that_of_dense_algebra(seed, dt, is_symmetric):
    rng, n = np.random.default_rng(seed), 60
    A = sp.diags_array([rng.standard_normal(n - abs(k)) for k in (-2, 0, 1)], offsets=[-2, 0, 1])
    A = A + A.T if is_symmetric else A
    A = A * rng.uniform(0.2, 0.6) if dt else A - rng.uniform(1, 4) * sp.eye_array(n)
    E = sp.diags_array(rng.uniform(0.5, 2, n))
    found = _spectrum.spectrum_of(
        as_plant(A, np.ones(n), np.ones(n), 0, E, dt).pencil, lambda *_: None
    )
    known, true = (
        _spectrum.with_conjugates(found.poles),
        np.linalg.eigvals(A.toarray() / E.diagonal()),
    )
    counts = [np.count_nonzero(abs(poles) > 1 if dt else poles.real > 0) for poles in (known, true)]
    assert counts[0] + found.missing == counts[1]
    assert found.method == ("inertia" if is_symmetric else "the argument principle")


@pytest.mark.parametrize(
    "modes", [ringing(-1e-3, 3e4), [[5e4]], np.kron(np.eye(2), ringing(-1e-2, 777))]
)
def test_an_unstable_mode_far_out_is_found_though_no_input_reaches_it(modes):
    system = sparse(*beside_a_rod(modes, reach=0))
    assert cn.hinfnorm(system)[0] == np.inf
    assert cn.poles(system, 1)[0].real == pytest.approx(modes[0][0], rel=1e-5)


def test_a_narrow_resonance_far_out_sets_the_norm():
    assert cn.hinfnorm(sparse(*beside_a_rod(ringing(1e-3, 3e4)))) == pytest.approx((1e3, 3e4), 1e-5)


@pytest.mark.parametrize("damping", [{"beta": 1e-6}, {"alpha": 0.5, "beta": 0}])
def test_lightly_damped_beams(damping):
    matrices, K = beam(20, **damping), np.diag([0.5, 0.1])
    assert_agree(cn.feedback(sparse(*matrices), K), ct.feedback(dense(*matrices), K))


def test_spillover_into_a_high_mode_is_called_unstable():
    matrices, K = beam(30, alpha=2e-3, beta=0), ct.ss(ct.tf([0.05, 0], [1 / 3e3**2, 1 / 3e3, 1]))
    twin = ct.feedback(dense(*matrices)[0, 0], K)
    assert abscissa(twin) > 0 and twin.poles()[twin.poles().real > 0].imag.max() > 2e3
    assert_agree(cn.feedback(sparse(*matrices)[0, 0], K), twin)


def test_a_free_beam_has_four_integrators():
    A, B, C, E = beam(20, is_free=True)
    B[:, 1], C[1] = np.eye(84)[42], np.eye(84)[0]  # at the other end
    K = ct.append(*[ct.ss(ct.tf([1, 0.5], [0.01, 1]))] * 2)
    assert cn.hinfnorm(sparse(A, B, C, E))[0] == np.inf
    assert_agree(cn.feedback(sparse(A, B, C, E), K), ct.feedback(dense(A, B, C, E), K))


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="it needs extended precision")
def test_a_mesh_too_stiff_for_plain_solves_keeps_its_digits():
    # Elements of length 1 have integer stiffnesses, so the tip's compliance is exactly L^3 / 3.
    G = sparse(*beam(1000, length=1000))[0, 0]
    assert G(1e-30j).real == pytest.approx(1e9 / 3, rel=1e-7)


def test_index_three():
    matrices, twin = chain(25)
    assert_agree(cn.feedback(sparse(*matrices), 2), ct.feedback(twin, 2))


@pytest.mark.parametrize("dt", [0, 0.01])
def test_index_one_with_a_direct_term(dt):
    A, B, C, E = rod(60, flow=5)
    A, B, E = (E, dt * B, E - dt * A) if dt else (A, B, E)
    twin = dense(A + B @ C / 10, 1.1 * B, 1.1 * C, E, dt) + 0.1
    A, E = sp.block_array([[A, B], [C, np.array([[-10.0]])]]), sp.block_diag([E, [[0.0]]])
    assert_agree(sparse(A, np.vstack([B, [[1]]]), np.hstack([C, [[1]]]), E, dt), twin)


def test_sampled_poles_that_crowd_at_minus_one():
    A, B, C, E = rod(120, mass=True)
    matrices = E + 0.005 * A, 0.01 * B, C, E - 0.005 * A, 0.01
    assert_agree(cn.feedback(sparse(*matrices), 0.5), ct.feedback(dense(*matrices), 0.5))


def test_many_poles_with_the_hidden_ones():
    n = 240
    exact = 50 - 4 * (n + 1) ** 2 * np.sin(np.arange(1, 31) * np.pi / (2 * n + 2)) ** 2
    assert cn.poles(sparse(*rod(n, growth=50)), 30) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("direct", [0, -0.02])
def test_the_norm_with_an_input_and_an_output_for_every_state(direct):
    A, eye = rod(80, flow=20)[0], np.eye(80)
    norm = cn.hinfnorm(ct.ss(A.toarray(), eye, eye, direct * eye))[0]
    assert cn.hinfnorm(cn.ss(A, eye, eye, direct * eye))[0] == pytest.approx(norm, rel=1e-5)


def test_poles_that_cannot_be_counted_are_warned_of(monkeypatch):
    monkeypatch.setattr(_spectrum, "_MAX_WORK", 1e5)
    with pytest.warns(UserWarning, match="searched for, not proved"):
        result = cn.stabilize(sparse(*rod(60, growth=20, flow=3)), random_starts=0)
    assert "searched for, not proved" in result.info.certificate.basis


def test_a_projection_that_stays_too_small_is_never_trusted(monkeypatch):
    monkeypatch.setattr(_projection, "MAX_ORDER", 20)
    monkeypatch.setattr(_model, "_MAX_ROUNDS", 2)
    G = sparse(*beam(30, alpha=0.02, beta=0))[1, 1]
    with pytest.warns(UserWarning, match="may be off by"):
        cn.hinfnorm(G)
    with pytest.raises(ValueError, match="undecided"):  # it undamps fast modes, and no slow ones
        cn.hinfnorm(cn.feedback(G, ct.tf([-0.1, 0, 0], [1, 3e4, 4e8])))


def test_an_undamped_structure_is_refused(monkeypatch):
    monkeypatch.setattr(_projection, "_MOST_UNSTABLE", 10)
    with pytest.raises(ValueError, match="undamped or unstable modes"):
        cn.hinfnorm(sparse(*beam(10, beta=0)))
