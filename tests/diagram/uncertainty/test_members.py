"""Uncertain values in expressions: their members, and their exact linear-fractional form."""

import pickle

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth.diagram.uncertainty._all_pass import rank_one
from control_nonsmooth.diagram.uncertainty._lifting import NoLinearFraction, lifted

s = ct.tf("s")
z = ct.tf([1, 0], 1, 0.1)
POINTS = np.array([0.3j, 1 + 2j, 7j])
m, c, k = (
    cn.uncertain("m", 3, percent=40),
    cn.uncertain("c", 1, 0.8, 1.5),
    cn.uncertain("k", 2, 1, 3),
)
D = cn.uncertain_dynamics("D")
LAG = ct.tf([0.5, 0.1], [1, 2])


def chain(m, c, k):
    A = [[0, 1, 0, 0], [-k / m, -c / m, k / m, c / m], [0, 0, 0, 1], [k / 2, c / 2, -k / 2, -c / 2]]
    return cn.ss(A, [[0], [1 / m], [0], [0]], [[0, 0, 1, 0]], 0)


# Each with the number of times that its form may hold a parameter.
EXPRESSIONS = {
    "damped mass": (lambda m, c, k: 1 / (m * s**2 + c * s + k), 3),
    "badly scaled": (lambda m, c, k: 1 / (1e-6 * m * s**2 + c * s + 1e7 * k), 3),
    "lags": (lambda m, c, k: (s + 1) / ((m * s + 1) * (c * s + 1) * (k * s + 1)), 3),
    "mode": (lambda m, c, k: m * k**2 / (s**2 + 0.1 * c * k * s + k**2), 5),
    "two carts": (lambda m, c, k: k / (s**2 * (s**2 + 2 * k)) * (c / (m * s + 1)), 3),
    "monic": (lambda m, c, k: 1 / (s**2 + c / m * s + k / m), 6),
    "matrices": (chain, 3),
    "coefficients": (lambda m, c, k: cn.tf([c, k], [m, c, k, 1]), 5),
    "discrete": (lambda m, c, k: c / (m * z**2 - z + k / 10), 3),
    "used twice": (lambda m, c, k: c / (m * s + k) / (1 + c / (m * s + k)), 6),
    "improper weight": (lambda m, c, k: (s + 1) * cn.feedback(k / (m * s**2 + c * s), LAG), 8),
    "inverse": (lambda m, c, k: 1 / (cn.tf([m, k], [1, 1]) + c * LAG - 0.5), 3),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_members_and_the_lifted_form_are_the_expression_in_numbers(name):
    expression, repeats = EXPRESSIONS[name]
    G = expression(m, c, k)
    form = lifted(G)
    assert len(form._leaves) <= repeats
    assert form._plant.nstates == G.nominal.nstates
    for values in (
        {"m": 3, "c": 1, "k": 2},
        {"m": 1.8, "c": 1.4, "k": 2.9},
        {"m": 5, "c": 2, "k": 1},
    ):
        expected = expression(**values)(POINTS)
        np.testing.assert_allclose(G.at(values)(POINTS), expected, rtol=1e-9)
        np.testing.assert_allclose(form.at(**values)(POINTS), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "expression",
    [
        lambda m, D: 1 / (m * s + 1) * (1 + LAG * D),
        lambda m, D: 1 / (m * s + 1 + D),
        lambda m, D: 1 / (m * s**2 + s + 2 * (1 + LAG * D)),
        lambda m, D: (s + m) * (D / (s + 1) + 1 / (s + 2)),
    ],
)
def test_dynamics_stand_anywhere(expression):
    value = ct.tf([-0.5, 1], [1, 2])
    found = expression(m, D).at(m=2, D=value)
    np.testing.assert_allclose(found(POINTS), expression(2, value)(POINTS), rtol=1e-9)
    np.testing.assert_allclose(expression(m, D).nominal(POINTS), expression(3, 0)(POINTS))


def test_tunables_remain_and_uncertain_values_are_not_among_them():
    L = cn.param("kp", 2.0) / (m * s + 1) * cn.tunable_pid("pi", name="C")
    assert set(L.parameters) == {"kp", "C.kp", "C.ki"} and L.nfree == 3
    member = L.at(m=2).with_values({"kp": 4, "C.kp": 1, "C.ki": 0})
    assert member.value(1j) == pytest.approx(4 / (2j + 1))
    assert "m: 3, uncertain from 1.8 to 4.2" in repr(L)
    assert (m * s + 1).at(m=2)(1j) == pytest.approx(1 + 2j)
    assert pickle.loads(pickle.dumps(L.at(m=2))).value(1j) == pytest.approx(L.at(m=2).value(1j))
    assert pickle.loads(pickle.dumps(m + D)).at(D=1).D.item() == 4


@pytest.mark.parametrize("dt", [0, 0.1])
def test_samples_lie_in_the_set_and_follow_the_seed(dt):
    wide = cn.uncertain_dynamics("wide", 3, 2, bound=0.5, dt=dt)
    gains = [cn.hinfnorm(sample)[0] for sample in wide.sample(10, rng=0)]
    assert 0.3 < max(gains) <= 0.5
    masses = [sample.D.item() for sample in m.sample(50, rng=1)]
    assert 1.8 <= min(masses) < 2.1 and 3.9 < max(masses) <= 4.2
    assert masses == [sample.D.item() for sample in m.sample(50, rng=1)]


@pytest.mark.parametrize("dt", [0, 0.3])
def test_a_complex_matrix_is_matched_by_a_real_system_of_its_gain(dt):
    column, row = np.array([1 + 1j, -2, -0.3 - 1j]), np.array([0.5j, -1 + 0.2j])
    system = rank_one(column, row, 2.0, dt).to_control()
    np.testing.assert_allclose(system(np.exp(2j * dt) if dt else 2j), np.outer(column, row))
    assert cn.hinfnorm(system)[0] == pytest.approx(np.linalg.norm(np.outer(column, row)))


@pytest.mark.parametrize(
    "use", [lambda G: G.value, lambda G: G(1j), cn.hinfnorm, lambda G: cn.hinfnorm(cn.delay(1) * G)]
)
def test_a_set_is_never_taken_for_its_nominal_member(use):
    with pytest.raises(TypeError, match=r"m may take any value.*\.nominal"):
        use(1 / (m * s + 1))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: cn.uncertain("m", 5, 1, 2), "nominal value of m, 5, is outside its range"),
        (lambda: cn.uncertain("m", 1, 2, 0), "range of m, 2 to 0, is empty"),
        (lambda: cn.uncertain("m", 1), "give the range of m"),
        (lambda: cn.uncertain("m", 1, 0, 2, percent=5), "not both"),
        (lambda: cn.uncertain("m", 0, percent=5), "nominally 0"),
        (lambda: cn.uncertain("m", 1, percent=-5), "percent of m must be a positive"),
        (lambda: cn.uncertain("m", 1, 0, np.inf), "upper end of m"),
        (lambda: cn.uncertain("m", [1, 2], 0, 3), "must be one number"),
        (lambda: cn.uncertain_dynamics("D", bound=0), "bound of D must be a positive"),
        (lambda: cn.uncertain_dynamics("D", bound=LAG), "multiply D by the weight"),
        (lambda: m + cn.uncertain("m", 3, percent=10), "two different values are named 'm'"),
        (lambda: m * cn.param("m", 3.0), "two different values are named 'm'"),
        (lambda: m.at(mass=2), r"no uncertain value 'mass'; they are \['m'\]"),
        (lambda: m.at(m=LAG), "value of m must be one number"),
        (lambda: (m * LAG).with_fixed(m=2), "no parameter 'm'"),
        (lambda: (1 / (m * s + 1)).at(m=0), "ill-posed at m = 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_root_has_no_linear_fractional_form():
    assert (k**0.5).at(k=2.25).D.item() == 1.5
    with pytest.raises(NoLinearFraction, match=r"the power 0\.5 of k"):
        lifted(1 / (s + k**0.5))
