"""The standard form and the vector of unknowns, as a solver uses them."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tunable_checks import assert_exact_jacobian, assert_same_response, solver_view

import control_nonsmooth as cn
from control_nonsmooth.blocks._registry import make_structure
from control_nonsmooth.diagram._form import standard_forms
from control_nonsmooth.diagram._interface import is_general
from control_nonsmooth.frequency._leaves import FrequencyLeaf
from control_nonsmooth.systems._convert import as_realization

s = ct.tf("s")


def random_plant(states, outputs, inputs, dt=0, seed=0):
    M = np.random.default_rng(seed).standard_normal((states + outputs, states + inputs))
    n = states
    return ct.ss(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], dt)


def test_a_plant_and_its_controller_pass_through_unchanged():
    P, C = random_plant(5, 4, 3), cn.tunable_ss(2, 1, 2)
    unknowns, (form,) = standard_forms([cn.lft(P, C)])
    for key in "ABCD":
        assert_array_equal(getattr(form.plant, key), getattr(P, key))
    K = C.value
    assert_array_equal(form.controller.matrix(unknowns.x0), np.block([[K.D, K.C], [K.B, K.A]]))
    assert form.controller.affine
    assert form.controller.occurrences == ((C, slice(0, 1), slice(0, 2)),)


def test_x_does_not_depend_on_how_the_diagram_was_built():
    a, b, C, D = cn.param("a", 1), cn.param("b", 2), cn.tunable_pid("pi"), cn.tunable_pid("p")
    one, other = (standard_forms([loop])[0] for loop in (a * C + b * D, D * b + C / a))
    assert list(one.parameters(one.x0)) == ["a", "b", "pi.kp", "pi.ki", "p.kp"]
    assert_array_equal(one.x0, other.x0)


def test_loops_share_unknowns_and_a_timebase():
    C = cn.tunable_pid("pi", name="C").with_bounds(kp=(0, 4)).with_fixed(ki=0.5)
    plants = [random_plant(2, 2, 2, 0.1, seed) for seed in range(2)]
    unknowns, forms = pickle.loads(pickle.dumps(standard_forms([cn.lft(P, C) for P in plants])))
    assert (unknowns.lower.tolist(), unknowns.upper.tolist()) == ([0], [4])
    x, K = np.array([3.0]), ct.tf([3, -2.95], [1, -1], 0.1)
    assert unknowns.parameters(x) == {"C.kp": 3, "C.ki": 0.5}
    assert_same_response(unknowns.block_systems(x)["C"], K)
    assert_same_response(unknowns.tuned(C, x).value, K)
    for P, form in zip(plants, forms, strict=True):
        assert_same_response(solver_view(form, x), P.lft(ct.ss(K)))
    assert_array_equal(unknowns.gather({"C.kp": 7, "C.ki": 8}), [7])
    with pytest.raises(ValueError, match="not part of this problem"):
        unknowns.tuned(cn.tunable_gain(), x)
    with pytest.raises(ValueError, match="mixed timebases"):
        standard_forms([cn.lft(P, C), cn.lft(random_plant(2, 2, 2), C)])


def test_a_large_block_has_a_sparse_jacobian():
    assert_exact_jacobian(cn.tunable_ss(25, 2, 2))
    assert_exact_jacobian(cn.append(cn.tunable_ss(25, 2, 2), cn.tunable_pid()))


def test_theta_that_does_not_exist_is_not_an_error():
    _, (form,) = standard_forms([1 / cn.param("a", 1.0)])
    assert not np.isfinite(form.controller.matrix(np.zeros(1))).all()


def test_an_error_in_a_users_function_surfaces():
    def fun(x):
        if x[0] > 5:
            raise KeyError("mine")
        return [], [], [], x[0] ** 2

    _, (form,) = standard_forms([cn.tunable_function(fun, [1]).with_bounds(x=(0, 5))])
    assert_allclose(form.controller.jacobian(np.array([5.0])), 10)  # stays within the bounds
    with pytest.raises(KeyError, match="mine"):
        form.controller.matrix(np.array([6.0]))


BLOCKS = [
    cn.tunable_gain(2, 3),
    cn.tunable_pid("pd", 2),
    cn.tunable_pid2("pd"),
    cn.tunable_tf(1, 2),
    *(cn.tunable_ss(4, 2, 2, form) for form in ("tridiagonal", "full", "companion", "balanced")),
]


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: block._summary())
def test_draws_are_stable_and_of_the_right_size_and_can_be_matched(block, dt):
    unknowns, _ = standard_forms([cn.ss(block, dt=dt)])
    rng, gain = np.random.default_rng(0), np.full((block.noutputs, block.ninputs), 1e3)
    for _ in range(5):
        K = unknowns.tuned(block, unknowns.draw(unknowns.x0, block, rng, gain, (5, 50))).value
        poles = np.log(K.poles() + 0j) / dt if dt else K.poles()
        assert (poles.real < 0).all() and (abs(poles) > 2).all() and (abs(poles) < 300).all()
        assert 1e2 < abs(K(np.exp(15j * dt) if dt else 15j)).max() < 1e4
        if K.nstates:
            rotation = np.linalg.qr(rng.standard_normal(K.A.shape))[0]
            mixed = K if "companion" in block._summary() else ct.similarity_transform(K, rotation)
            x = unknowns.match(unknowns.x0, block, as_realization(mixed, "K"))
            assert_same_response(unknowns.tuned(block, x).value, K, 1e-6)


def test_draws_of_parameters_cover_signs_decades_and_bounds():
    loop = cn.param("a", 1) / (cn.param("b", 1, 0.01, 100) * s + cn.param("c", 1, lower=0.5))
    unknowns, _ = standard_forms([loop])
    rng, (leaf,) = np.random.default_rng(0), unknowns.blocks
    a, b, c = np.transpose([unknowns.draw(unknowns.x0, leaf, rng, 1, (1, 2)) for _ in range(200)])
    assert a.min() < -10 and a.max() > 10 and abs(a).min() < 0.1
    assert 0.01 <= b.min() < 0.02 and 50 < b.max() <= 100
    assert c.min() > 0.5


def test_match_and_general_respect_the_structure():
    free, pi = cn.tunable_ss(1), cn.tunable_pid("pi")
    strictly_proper = free.with_fixed(D=0)
    unknowns, _ = standard_forms([free + strictly_proper + pi])
    lead = as_realization((s + 1) / (s + 2), "K")
    assert unknowns.match(unknowns.x0, strictly_proper, lead) is None
    assert unknowns.match(unknowns.x0, pi, lead) is None
    x = unknowns.match(unknowns.x0, free, lead)
    assert_same_response(unknowns.tuned(free, x).value, (s + 1) / (s + 2))
    assert_array_equal(x[4:], unknowns.x0[4:])
    assert (
        is_general(free)
        and is_general(cn.tunable_tf(2, 2))
        and is_general(make_structure("gain", 2, 1, 0, 0))
    )
    assert not (is_general(strictly_proper) or is_general(pi) or is_general(cn.tunable_tf(1, 2)))


def test_frequency_leaves_are_carried_through_the_algebra():
    class Delay(FrequencyLeaf):
        ninputs, noutputs, dt = 1, 1, 0

        def evaluate(self, points):
            return np.exp(-points)[:, None, None]

    delay, k = Delay(), cn.param("k", 2.0)
    unknowns, (form,) = standard_forms([cn.feedback(k * delay / (s + 1))])
    assert form.frequency_leaves == (delay,)
    around_delay = solver_view(form, unknowns.x0)

    def closed(point):
        (a, b), (c, d) = around_delay(point)
        return a + b * c / (np.exp(point) - d)

    assert_same_response(closed, lambda p: 2 * np.exp(-p) / (p + 1 + 2 * np.exp(-p)))
    with pytest.raises(TypeError, match="state-space model"):
        _ = (k * delay).value
