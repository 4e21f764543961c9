"""Expressions in parameters, against the same expressions in numbers."""

import operator
import pickle

import control as ct
import numpy as np
import pytest
import scipy.signal
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from tunable_checks import assert_exact_jacobian, assert_same_response, solver_view

import control_nonsmooth as cn
from control_nonsmooth.diagram._form import standard_forms
from control_nonsmooth.diagram._operand import Operand

s = ct.tf("s")

EXPRESSIONS = {
    "pid": (lambda s, a, b, c, d: a + b / s + c * s / (d * s + 1), 2),
    "ideal pid, filtered": (lambda s, a, b, c, d: (a + b / s + c * s) / (d * s + 1), 2),
    "standard pid": (lambda s, a, b, c, d: a * (1 + 1 / (b * s) + c * s / (1 + c * s / d)), 2),
    "lead": (lambda s, a, b, c, d: a * (s + b) / (s + c), 1),
    "lead, poles first": (lambda s, a, b, c, d: a / (s + c) * (s + b), 1),
    "lead-lag": (lambda s, a, b, c, d: (s + a) / (s + b) * (s + c) / (s + d), 2),
    "notch": (
        lambda s, a, b, c, d: (s**2 + 2 * a * c * s + c**2) / (s**2 + 2 * b * c * s + c**2),
        2,
    ),
    "washout": (lambda s, a, b, c, d: s / (s + a), 1),
    "fixed pole": (lambda s, a, b, c, d: (a * s + b) * (1 / (s + 3)), 1),
    "zero after a sum": (lambda s, a, b, c, d: (a / (s + b) + c / (s + d)) * (s + 1), 2),
    "cancelled power": (lambda s, a, b, c, d: ((s + a) * (s + b) - s**2) / (s + c), 1),
    "static": (lambda s, a, b, c, d: (a - b) / (c + 1 / d) + a**-2 - c**0.5, 0),
    "inverse of a sum": (lambda s, a, b, c, d: 1 / (a + b / s), 1),
    "inverse of a lag": (lambda s, a, b, c, d: 1 / (a * (1 / (s + 1))) / (s + b) ** 2, 2),
    "sensitivity": (lambda s, a, b, c, d: 1 / (1 + a / (s + b)), 1),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_expressions_have_their_value_order_and_derivative(name):
    expression, order = EXPRESSIONS[name]
    values = {"a": 2.0, "b": 3.0, "c": 0.5, "d": 0.2}
    tunable = expression(s, *(cn.param(*item) for item in values.items()))
    assert tunable.value.nstates == order
    assert_same_response(tunable.value, lambda point: expression(point, *values.values()))
    assert_exact_jacobian(tunable)

    moved = {key: 1.3 * value for key, value in tunable.parameters.items()}
    copy = pickle.loads(pickle.dumps(tunable)).with_values(moved)
    assert_same_response(copy.value, lambda point: expression(point, **(values | moved)))


def test_blocks_take_part_in_improper_expressions():
    C, p = cn.tunable_pid("pid").with_values(kp=2, ki=1, kd=0.3), cn.param("p", 4.0)
    for tunable, expected in [
        (C * (s + 1) / (s + p), lambda x: C.value(x) * (x + 1) / (x + 4)),
        ((C + p * s) / (s + 9), lambda x: (C.value(x) + 4 * x) / (x + 9)),
        (1 / C, lambda x: 1 / C.value(x)),
        (cn.feedback(1 / s**2, p * s + 1), lambda x: 1 / (x**2 + 4 * x + 1)),
        (cn.feedback((p * s + 1) * (1 / s**2)), lambda x: (4 * x + 1) / (x**2 + 4 * x + 1)),
    ]:
        assert_same_response(tunable.value, expected)
        assert_exact_jacobian(tunable)


def test_matrix_parameters():
    M = np.array([[1.0, 2], [3, 5]])
    K, tau = cn.param("K", M), cn.param("tau", 0.5)
    filtered = K * s / (tau * s + 1)
    assert filtered.value.nstates == 2
    assert_same_response(filtered.value, lambda x: M * x / (0.5 * x + 1))
    assert_allclose((K**-1).value.D, np.linalg.inv(M))
    assert_allclose((M.T @ K - K[1, 0]).value.D, M.T @ M - 3)
    assert_array_equal(K[::-1, [1]].value.D, [[5], [2]])
    assert_exact_jacobian(K**-1 * filtered + K[0, 1] * tau)
    assert cn.param("v", [4, 5, 6])[-1].value.D == 6


def test_discrete_expressions():
    z, a = ct.tf([1, 0], 1, 0.1), cn.param("a", 0.5)
    tunable = (1 - a) * z / (z - a)
    assert tunable.value.dt == 0.1
    assert_same_response(tunable.value, 0.5 * z / (z - 0.5))
    with pytest.raises(ValueError, match="mixed timebases"):
        tunable * s


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@pytest.mark.parametrize(
    "other",
    [3, 3.0, np.float32(3), np.uint8(3), np.array([[3]]), ct.tf(3, 1), ct.ss([], [], [], 3)],
    ids=lambda other: type(other).__name__,
)
def test_either_side(operation, other):
    C = cn.tunable_pid("pi").with_values(kp=2, ki=1)
    assert_same_response(operation(C, other).value, lambda x: operation(2 + 1 / x, 3))
    assert_same_response(operation(other, C).value, lambda x: operation(3, 2 + 1 / x))


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_python_controls_operators_defer_to_an_operand_and_to_nothing_else(operation):
    class Witness(Operand):
        def _operate(self, name, *operands):
            return self

    witness = Witness()
    for system in (1 / (s + 1), ct.frd(1 / (s + 1), [1, 2])):
        assert operation(system, witness) is witness
        assert_allclose(operation(system, 2)(1j), operation(1 / (1j + 1), 2))


def test_scipy_systems_and_lists_of_blocks():
    k = cn.param("k", 2.0)
    assert_same_response((k * scipy.signal.lti([1], [1, 1])).value, 2 / (s + 1))
    matrix = cn.series([[k / s, 0], [1, 1 / (s + 1)]], np.eye(2))
    assert_same_response(matrix.value, lambda x: [[2 / x, 0], [1, 1 / (x + 1)]])


def test_ss_and_tf_take_parameters():
    k, m = cn.param("k", 4.0), cn.param("m", 2.0)
    spring = 1 / (2 * s**2 + s + 4)
    for tunable in (
        cn.ss([[0, 1], [-k / m, -1 / m]], [[0], [1 / m]], [[1, 0]], 0),
        cn.ss(np.array([[0, 1], [-k / m, -1 / m]]), [0, 1 / m], [1, 0], 0),
        cn.tf(1, [m, 1, k]),
        cn.tf([0, 1], cn.param("den", [2, 1, 4])),
    ):
        assert tunable.value.nstates == 2 and tunable.dt == 0
        assert_same_response(tunable.value, spring)
        assert_exact_jacobian(tunable)
    named = cn.ss(cn.param("A", -np.eye(2)), np.eye(2), [[k, 0]], 0, 0.5, inputs="e", name="F")
    assert (named.input_labels, named.name, named.dt) == (["e[0]", "e[1]"], "F", 0.5)
    assert cn.ss([], [], [], [[k, 1]]).value.D.tolist() == [[4, 1]]
    row = cn.tf([[[k], [1, 0]]], [[[1, m], [1, 1]]])
    assert_same_response(row.value, lambda x: [4 / (x + 2), x / (x + 1)])
    assert isinstance(cn.tf("s"), ct.TransferFunction) and cn.ss(1, 2, 3, 4).D == 4


def test_one_name_is_one_set_of_unknowns():
    a = cn.param("a", 1.0)
    assert (a * a + a / (s + a)).nfree == 1
    for other in (cn.param("a", 2.0), a.with_bounds(a=(0, 5)), cn.tunable_pid(name="a")):
        with pytest.raises(ValueError, match="two different tunables are named 'a'"):
            a + other


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: (a * s).value, "improper.*fast poles"),
        (lambda a: cn.append(s + a, 1), "improper"),
        (lambda a: a / 0, "division by zero"),
        (lambda a: 1 / (a - a), "division by zero"),
        (lambda a: (1 / (a - 1)).value, "does not exist at the values"),
        (lambda a: 1 / cn.tunable_gain(1, 2), "square"),
        (lambda a: 1 / (cn.tunable_gain(2, 2) / s), "no proper inverse"),
        (lambda a: cn.tunable_gain(2, 2) + a * s, "parentheses"),
        (lambda a: cn.tunable_gain(2, 3) * np.ones((2, 2)), "cannot multiply"),
        (lambda a: cn.tunable_gain(2, 3) + np.ones((2, 2)), "cannot add"),
        (lambda a: (a / s) ** 0.5, "only for scalar parameters"),
        (lambda a: a * np.nan, "NaN"),
        (lambda a: cn.ss([[a, 1]], 1, 1, 0), "sizes do not fit"),
        (lambda a: cn.ss([[a, 1], [0]], 1, 1, 0), "line up"),
        (lambda a: cn.ss(a / s, 1, 1, 0), "not systems with dynamics"),
        (lambda a: a["z", 0], "no output named 'z'"),
    ],
)
def test_bad_expressions_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(cn.param("a", 1.0))


G = ct.ss(-1, 1, 1, 0)


@pytest.mark.parametrize(
    "call",
    [
        ct.ss,
        ct.tf,
        ct.ss2tf,
        ct.tf2ss,
        ct.poles,
        ct.dcgain,
        ct.minreal,
        ct.step_response,
        ct.frequency_response,
        ct.feedback,
        float,
        G.lft,
        G.feedback,
        G.append,
        lambda C: ct.feedback(G, C),
        lambda C: ct.feedback(ct.tf(G), C),
        lambda C: ct.series(G, C),
        lambda C: ct.parallel(C, G),
        lambda C: ct.append(G, C),
        lambda C: ct.append(ct.tf(G), C),
        lambda C: ct.interconnect([G, C], inputs="u", outputs="y"),
        lambda C: ct.augw(G, C),
        lambda C: ct.combine_tf([[C, 1]]),
        lambda C: ct.frd(C, [1, 2]),
        lambda C: ct.sample_system(C, 0.1),
        lambda C: ct.ss([[C]], 1, 1, 0),
        lambda C: ct.tf([C], [1, C]),
        lambda C: ct.zpk([], [C], 1),
        lambda C: np.array([C], dtype=float),
        lambda C: np.exp(C),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_python_control_never_freezes_a_tunable(call):
    for tunable in (cn.param("a", 2.0), cn.tunable_pid("pi")):
        with pytest.raises((TypeError, ValueError, AttributeError, NotImplementedError)):
            call(tunable)


def diagrams(size):
    """Draw trees whose leaves are (kind, number) and whose nodes are (operation, ...)."""
    leaves = st.tuples(st.sampled_from(["block", "fixed", "param", "pid"]), st.integers(0, 2))
    operations = ["add", "subtract", "series", "feedback", "lft", "swap", "divide"]
    return st.recursive(
        leaves, lambda parts: st.tuples(st.sampled_from(operations), parts, parts), max_leaves=size
    )


def random_system(rng, dt):
    M = 0.4 * rng.standard_normal((4, 4))
    return ct.ss(M[:2, :2], M[:2, 2:], M[2:, :2], M[2:, 2:], dt)


def leaves_of(tree):
    return {tree} if len(tree) == 2 else leaves_of(tree[1]) | leaves_of(tree[2])


def build(tree, leaves, library):
    kind, *parts = tree
    if len(parts) == 1:
        return leaves[tree]
    a, b = (build(part, leaves, library) for part in parts)
    if kind == "lft":
        both = library.append(a, a) * (np.eye(4) + np.eye(4, k=2))
        both = (np.eye(4) + np.eye(4, k=-2)) * both
        return both.lft(b) if library is ct else cn.lft(both, b)
    return {
        "add": lambda: a + b,
        "subtract": lambda: a - b,
        "series": lambda: library.series(a, b),
        "feedback": lambda: library.feedback(a, b),
        "swap": lambda: library.append(a, b)[[3, 0], [0, 2]],
        "divide": lambda: a * (b + 3 * np.eye(2)) ** -1,
    }[kind]()


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(diagrams(6), st.integers(0, 1000), st.sampled_from([0, 0.1]))
def test_random_diagrams_equal_python_controls(tree, seed, dt):
    rng = np.random.default_rng(seed)
    factories = {
        "fixed": lambda k: random_system(rng, dt),
        "block": lambda k: cn.tunable_ss(2, 2, 2, init=random_system(rng, dt)),
        "param": lambda k: cn.param(f"p{k}", 0.4 * rng.standard_normal((2, 2))),
        "pid": lambda k: cn.tunable_pid(("pi", "pd", "pid")[k], 2, dt=dt),
    }
    leaves = {(kind, k): factories[kind](k) for kind, k in sorted(leaves_of(tree))}
    tunable = build(tree, leaves, cn)
    assume(not isinstance(tunable, ct.StateSpace))
    unknowns, (form,) = standard_forms([tunable])
    x = unknowns.x0 + rng.uniform(0, 0.1, len(unknowns.x0))
    used = {block._key for block in unknowns.owners.values()}

    def at(x, leaf):
        is_used = not isinstance(leaf, ct.StateSpace) and leaf._key in used
        return unknowns.tuned(leaf, x).value if is_used else leaf

    for where, actual in ((unknowns.x0, tunable.value), (x, solver_view(form, x))):
        plain = {key: at(where, leaf) for key, leaf in leaves.items()}
        expected = build(tree, plain, ct)
        # An inverse is a loop too: K * (K + 3) ** -1 needs the states of K only once.
        has_loop = "feedback" in str(tree) or "divide" in str(tree)
        has_copies = has_loop and actual.nstates < expected.nstates
        assert has_copies or actual.nstates == expected.nstates
        assert_same_response(actual, expected, 1e-7)


def test_a_lag_makes_up_for_an_improper_factor_with_a_delay():
    lag, lead = 1 / (s + 1) ** 2, cn.delay(1) * (s + cn.param("a", 2))
    for product in lead * lag, ct.ss(lag) * lead:
        assert_same_response(product + lag, lambda x: (np.exp(-x) * (x + 2) + 1) * lag(x))
