"""Systems whose poles are decades apart, as starts and as results."""

import control as ct
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

s = ct.tf("s")
POINTS = 1j * np.geomspace(1e-3, 1e5, 30)
NUM = [-1.2e6, -9.8e6, -3.1e8, -1.0e9, -1.7e10, -1.4e10, -1.6e11, -6.9e9]
DEN = [1, 1.76e5, 1.03e6, 3.1e7, 1.11e8, 1.21e9, 9.06e7, 1.475e10]


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(0, 2))
def test_a_wide_transfer_function_is_a_start(seed, order, missing):
    rng = np.random.default_rng(seed)
    poles = -(10 ** rng.uniform(-2, 4, order))
    K = ct.zpk((poles * 2 ** rng.uniform(-2, 2, order))[missing:], poles, 10 ** rng.uniform(-3, 3))
    block = ml.tunableTF("K", K)
    assert_allclose(block.Numerator.Value, K.num[0][0], rtol=1e-5)
    assert_allclose(block.Denominator.Value, K.den[0][0], rtol=1e-5)
    assert_allclose(cn.tunable_ss(order, form="companion", init=K).value(POINTS), K(POINTS), 1e-5)


def test_returned_systems_convert_to_transfer_functions():
    K = cn.tunable_tf(7, 7).with_values(num=NUM, den=DEN)
    assert_allclose(ct.tf((K * (1 / s)).value)(POINTS), ct.tf(NUM, DEN)(POINTS) / POINTS, 1e-4)

    den = np.poly([-0.5, -1, -2, -5, -10, -20, -1.7e5])
    K = cn.tunable_tf(7, 7, name="K").with_fixed(num=np.abs(NUM), den=den)
    loop = K * (cn.param("k", 1.0, lower=1) / (s + 0.5))
    result = cn.hinfstruct(loop, random_starts=0, max_iter=1)
    wanted = ct.tf(np.abs(NUM), den)(POINTS)
    assert_allclose(ct.tf(result.blocks["K"])(POINTS), wanted, 1e-4)
    assert_allclose(ct.tf(result.closed_loop)(POINTS), wanted / (POINTS + 0.5), 1e-4)


def test_states_keep_their_meaning_where_scaling_gains_nothing():
    A = [[0, 1], [-1e6, -10]]
    assert_array_equal(cn.ss(A, [[0], [cn.param("b", 1.0)]], [[1, 0]], 0).value.A, A)
