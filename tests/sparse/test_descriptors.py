"""What `cn.ss` makes of sparse and descriptor matrices."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sparse_plants import chain, dense, rod
from truth import random_system

import control_nonsmooth as cn

POINTS = np.array([0.3j, 2 + 1j, 40j])


def solved(A, B, C, E, point):
    A, E = (m.toarray() if sp.issparse(m) else m for m in (A, E))
    return C @ np.linalg.solve(point * E - A, B)


def with_differentiator(n, is_seen):
    """A rod beside two algebraic states, -u and its derivative."""
    A, B, C, E = rod(n)
    C = np.hstack([C, [[1, 0] if is_seen else [0, 1]]])
    E = sp.block_diag([E, np.array([[0, 1.0], [0, 0]])])
    return sp.block_diag([A, np.eye(2)]), np.vstack([B, [[0], [1]]]), C, E


@settings(max_examples=25)
@given(st.integers(0, 2**31), st.integers(0, 3), st.sampled_from([0, 0.1]), st.integers(-4, 4))
def test_a_small_model_of_any_index_becomes_state_space(seed, index, dt, power):
    rng = np.random.default_rng(seed)
    G, n = random_system(rng, 3, 2, 2, dt), 3 + index
    A = scipy.linalg.block_diag(G.A, np.eye(index))
    E = scipy.linalg.block_diag(np.eye(3), np.eye(index, k=1)) * 10.0**power
    B = np.vstack([G.B, np.eye(index, 1) * [1, 2]])  # the chain's end, which has no derivative
    C = np.hstack([G.C, rng.standard_normal((2, index))])
    S, T = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    system = cn.ss(S @ A @ T, S @ B, C @ T, G.D, dt, E=S @ E @ T)
    assert isinstance(system, ct.StateSpace) and (system.nstates, system.dt) == (3, dt)
    for point in POINTS / 10.0**power:
        assert system(point) == pytest.approx(solved(A, B, C, E, point) + G.D, rel=1e-7)


def test_a_regular_model_keeps_its_states_and_names():
    A, B, C, E = rod(6, mass=True)
    system = cn.ss(A, B, C, 0, E=E, inputs="heat", outputs="probe")
    assert np.allclose(system.A, dense(A, B, C, E).A) and np.array_equal(system.C, C)
    assert (system.input_labels, system.output_labels) == (["heat"], ["probe"])
    assert np.array_equal(cn.ss(sp.csr_matrix(A), B, C, 0).A, A.toarray())


@pytest.mark.parametrize("masses", [10, 110])
def test_a_constrained_chain_is_its_reduced_twin(masses):
    (A, B, C, E), twin = chain(masses)
    system = cn.ss(A, B, C, 0, E=E)
    assert isinstance(system, ct.StateSpace) == (masses == 10)
    assert system(POINTS) == pytest.approx(twin(POINTS), rel=1e-8)


@pytest.mark.parametrize("n", [5, 240])
def test_improper_and_singular_models_are_refused_by_name(n):
    A, B, C, E = with_differentiator(n, is_seen=True)
    with pytest.raises(ValueError, match="improper.*derivatives"):
        cn.ss(A, B, C, 0, E=E)
    with pytest.raises(ValueError, match="improper.*future inputs"):
        cn.ss(A, B, C, 0, 0.1, E=E)
    A, B, C, E = with_differentiator(n, is_seen=False)
    assert cn.ss(A, B, C, 0, E=E)(1j) == pytest.approx(solved(A, B, C, E, 1j).item())
    A, E = (sp.block_diag([m, np.ones((2, 2))]) for m in rod(n)[::3])
    with pytest.raises(ValueError, match="singular for every s"):
        cn.ss(A, B, C, 0, E=E)


def test_bad_matrices_are_named():
    A, B, C, E = rod()
    with pytest.raises(ValueError, match=r"sizes do not fit.*E is \(3, 3\)"):
        cn.ss(A, B, C, 0, E=np.eye(3))
    with pytest.raises(ValueError, match="E contains NaN"):
        cn.ss(A, B, C, 0, E=E * np.nan)
    with pytest.raises(ValueError, match="A has complex entries"):
        cn.ss(1j * A, B, C, 0)
    with pytest.raises(TypeError, match="numbers only"):
        cn.ss(A, B, C, cn.param("d", 1.0))


def test_the_matrices_are_copied():
    A, B, C, _ = rod()
    system, expected = cn.ss(A := A.tocsc(), B, C, 0), solved(*rod(), 1j).item()
    A.data[:] = 1
    assert system(1j) == pytest.approx(expected)


@pytest.mark.parametrize("n", [5, 240])
def test_a_model_like_pymors_is_taken_wherever_a_system_is(n):
    class LTIModel:
        sampling_time = 0

        def to_matrices(self):
            A, B, C, E = rod(n, mass=True)
            return A, B, C, None, E

    gain = abs(solved(*rod(n, mass=True), 0).item())
    assert cn.hinfnorm(LTIModel())[0] == pytest.approx(gain)
    assert cn.hinfnorm(2 * cn.ss(LTIModel()))[0] == pytest.approx(2 * gain)
    assert len(cn.stabilize([LTIModel(), LTIModel()], random_starts=0).closed_loop) == 2
