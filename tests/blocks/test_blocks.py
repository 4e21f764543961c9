"""The tunable factories: their formulas, their starts, and what they refuse."""

import copy
import dataclasses
import pickle

import control as ct
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal
from tunable_checks import assert_exact_jacobian, assert_same_response

import control_nonsmooth as cn
from control_nonsmooth.blocks._registry import _factories, make_structure

s = ct.tf("s")
FORMS = ["tridiagonal", "full", "companion", "balanced"]


def lag(x):
    return -x[0], 1, x[0] * x[1], 0


FACTORIES = {
    "gain": lambda **k: cn.tunable_gain(2, 3, **k),
    "pi": lambda **k: cn.tunable_pid("pi", **k),
    "pid": lambda **k: cn.tunable_pid("pid", 2, **k),
    "pid2": lambda **k: cn.tunable_pid2(**k),
    "strictly proper tf": lambda **k: cn.tunable_tf(1, 3, **k),
    "biproper tf": lambda **k: cn.tunable_tf(2, 2, **k),
    "function": lambda **k: cn.tunable_function(lag, [0.5, 3.0], **k),
    **{form: lambda form=form, **k: cn.tunable_ss(3, 2, 2, form, **k) for form in FORMS},
}


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kind", FACTORIES)
def test_derivatives_are_exact(kind, dt):
    assert_exact_jacobian(FACTORIES[kind](dt=dt))


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("kind", FACTORIES)
def test_init_recovers_a_block_of_the_same_kind(kind, dt):
    block = FACTORIES[kind](dt=dt)
    last = list(block.parameters)[-1 if kind in FORMS else 0]
    system = block.with_values({last: 1.7 * np.asarray(block.parameters[last])}).value
    assert_same_response(FACTORIES[kind](init=system).value, system, 1e-6)


@pytest.mark.parametrize("dt", [None, 0, 0.1])
@pytest.mark.parametrize("kind", [*FORMS, "strictly proper tf", "biproper tf"])
def test_defaults_are_stable_minimal_and_small(kind, dt):
    system = FACTORIES[kind](dt=dt).value
    assert (abs(system.poles()) < 1 if dt else system.poles().real < 0).all()
    assert system.minreal().nstates == system.nstates
    assert ct.norm(system, "inf") < 0.5


def test_pid_formulas():
    values = {"kp": 2.0, "ki": 3.0, "kd": 0.5, "tf": 0.2}
    continuous = cn.tunable_pid().with_values(values).value
    assert_same_response(continuous, 2 + 3 / s + 0.5 * s / (1 + 0.2 * s))
    assert continuous.dt == 0
    z = ct.tf([1, 0], 1, 0.1)
    discrete = cn.tunable_pid(dt=0.1).with_values(values).value
    assert_same_response(discrete, 2 + 0.3 / (z - 1) + 0.5 * (z - 1) / (0.3 * z - 0.2))
    two = cn.tunable_pid2().with_values(values, b=0.7, c=0.1).value
    assert_same_response(two[0, 0], 1.4 + 3 / s + 0.05 * s / (1 + 0.2 * s))
    assert_same_response(two[0, 1], -continuous)
    assert two.nstates == 2


@pytest.mark.parametrize("shape", [(2, 2), (3, 2), (1, 3)])
def test_matrix_pid_has_no_spare_state(shape):
    kp, ki, kd = np.random.default_rng(0).standard_normal((3, *shape))
    system = make_structure("PID", *shape, 0, 0).with_values(kp=kp, ki=ki, kd=kd, tf=0.3).value
    assert_same_response(system, lambda s: kp + ki / s + kd * s / (1 + 0.3 * s))
    assert system.nstates == 2 * min(shape)


def test_a_gain_fixed_at_zero_leaves_no_integrator():
    assert cn.tunable_pid("pi").with_fixed(ki=0).value.nstates == 0
    one_loop = cn.tunable_pid("pi", 2).with_fixed(ki=[[np.nan, 0], [0, 0]])
    assert one_loop.value.nstates == 1


@pytest.mark.parametrize("dt", [0, 0.2])
def test_balanced_form_is_balanced_and_stable_at_any_values(dt):
    rng = np.random.default_rng(1)
    block = cn.tunable_ss(4, 2, 3, "balanced", dt=dt).with_values(
        A=-rng.uniform(0.1, 9, 4), B=rng.standard_normal((4, 3)), C=rng.standard_normal((2, 4))
    )
    reach, observe = ct.gram(block.value, "c"), ct.gram(block.value, "o")
    assert_allclose(reach, np.diag(np.diag(observe)), atol=1e-9)
    assert (np.diag(reach) > 0).all()


@pytest.mark.parametrize(
    "system",
    [
        1 / (s + 1) ** 4,
        1 / (s**2 + s + 1) ** 3,
        (s + 2) / s**3,
        1 / ((s + 1) * (s + 1.00001) * (s + 1.00002)),
        (s + 3) / (s * (s + 1) ** 3 * (s + 1000) ** 2),
        ct.append(*[ct.ss(1 / (s + 1) ** 2)] * 3),
        ct.append(*[ct.ss(1 / s)] * 3),
    ],
)
def test_tridiagonal_init_is_exact_at_repeated_poles(system):
    system = ct.ss(system)
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal(system.A.shape))[0]
    system = ct.similarity_transform(system, rotation)
    value = cn.tunable_ss(system.nstates, *system.shape, init=system).value
    assert not np.triu(value.A, 2).any() and not np.tril(value.A, -2).any()
    for point in (0.3 + 1j, 4j):
        assert_allclose(value(point), system(point), atol=1e-7 * abs(system(point)).max())


def test_init_of_a_lower_order_is_padded():
    for block in (cn.tunable_ss(3, init=5 / (s + 2)), cn.tunable_tf(2, 3, init=5 / (s + 2))):
        assert block.value.nstates == 3
        assert_same_response(block.value, 5 / (s + 2))


def test_values_bounds_and_fixed_entries():
    first = cn.tunable_pid("pi", name="C")
    block = first.with_values(kp=20).with_bounds(kp=(None, 10)).with_fixed(ki=0.5)
    assert (block.parameters, block.nfree) == ({"kp": 10, "ki": 0.5}, 1)
    assert (first.nfree, first.parameters["kp"]) == (2, 0.01)
    assert first.with_bounds(kp=(3, 3)).nfree == 1
    diagonal = cn.tunable_gain(2, 2).with_values(gain=7).with_fixed(gain=[[np.nan, 0], [0, np.nan]])
    assert_array_equal(diagonal.value.D, 7 * np.eye(2))
    filled = cn.tunable_ss(3).with_values(A=1)
    assert_array_equal(filled.value.A, [[1, 1, 0], [1, 1, 1], [0, 1, 1]])


def test_blocks_are_immutable():
    start = np.ones((2, 2))
    block = cn.tunable_gain(2, 2, init=start)
    start[:] = block.parameters["gain"][:] = block.value.D[:] = 5
    assert_array_equal(block.value.D, np.ones((2, 2)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        block.name = "other"


def test_unnamed_blocks_are_distinct_and_stay_so_through_pickling():
    first, second = cn.tunable_pid("pi"), cn.tunable_pid("pi")
    assert cn.decentralized(first, second).nfree == 4
    assert cn.decentralized(first, first).nfree == 2
    assert (
        cn.decentralized(first, pickle.loads(pickle.dumps(first)), copy.deepcopy(first)).nfree == 2
    )
    variants = cn.decentralized(first.with_values(kp=1), first.with_values(kp=2))
    assert [variants.parameters[name] for name in ("pi_1.kp", "pi_2.kp")] == [1, 2]
    assert list(cn.decentralized(first, cn.tunable_gain(name="pi")).parameters) == [
        "pi.gain",
        "pi_1.kp",
        "pi_1.ki",
    ]


def test_function_with_a_jacobian_and_without():
    def jac(x):
        return [[[-1, 0]]], 0, [[[x[1], x[0]]]], 0

    assert_exact_jacobian(cn.tunable_function(lag, [2, 3], jac))
    static = cn.tunable_function(lambda x: ([], [], [], [[x[0], np.sin(x[1])]]), [1, 2])
    assert_allclose(static.value.D, [[1, np.sin(2)]])
    assert_exact_jacobian(static)


def test_input_as_it_comes():
    gain = cn.tunable_gain(np.uint8(1), np.int64(2), init=np.array([1, 200], np.uint8))
    assert_array_equal((-gain).value.D, [[-1, -200]])
    assert cn.tunable_gain(2, 1, init=np.float32([1, 2])).value.D.dtype == float
    assert cn.tunable_pid("PI", dt=True).value.dt is True
    assert cn.tunable_ss(2, form="Companion").nfree == 7
    assert_same_response(cn.tunable_tf(0, 1, init=scipy.signal.lti([2], [1, 3])).value, 2 / (s + 3))
    assert cn.tunable_tf(0, 1, init=ct.tf(1, [1, -0.5], 0.2)).dt == 0.2
    assert cn.tunable_gain(2, 1, outputs="u").output_labels == ["u[0]", "u[1]"]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cn.tunable_pid("pdi"), ValueError, "choose from.*pid"),
        (lambda: cn.tunable_gain(0), ValueError, "noutputs must be at least 1"),
        (lambda: cn.tunable_ss(1.5), TypeError, "order must be an integer"),
        (lambda: cn.tunable_tf(2, 1), ValueError, "improper"),
        (lambda: cn.tunable_gain(dt=-1), ValueError, "dt must be"),
        (lambda: cn.tunable_gain(2, inputs=["a", "b"]), ValueError, "2 names"),
        (lambda: cn.tunable_gain(2, 2, init=[[1, 2, 3]]), ValueError, "3 inputs"),
        (lambda: cn.tunable_gain(init=1 / s), ValueError, "cannot be written"),
        (lambda: cn.tunable_pid("pi", init=1 / (s + 1)), ValueError, "cannot be written"),
        (lambda: cn.tunable_ss(1, form="balanced", init=1 / (s - 1)), ValueError, "cannot be"),
        (lambda: cn.tunable_ss(1, dt=1, init=1 / (s + 1)), ValueError, "mixed timebases"),
        (lambda: cn.tunable_ss(100, form="full"), ValueError, "limit is 2000"),
        (lambda: cn.tunable_pid().with_values(Kp=1), ValueError, "parameters are.*'kp'"),
        (lambda: cn.tunable_pid().with_values(1), TypeError, "by name"),
        (lambda: cn.tunable_pid().with_values(tf=0), ValueError, "outside its bounds"),
        (lambda: cn.tunable_pid().with_values(kp=np.nan), ValueError, "NaN"),
        (lambda: cn.tunable_pid().with_values(kp=[1, 2]), ValueError, "must be a number"),
        (lambda: cn.tunable_pid().with_bounds(kp=(2, 1)), ValueError, "above its upper"),
        (lambda: cn.tunable_pid().with_bounds(kp=2), TypeError, "pair"),
        (lambda: cn.tunable_pid().with_bounds(tf=(-2, -1)), ValueError, "no value"),
        (lambda: cn.tunable_pid().with_fixed(kp=5).with_bounds(kp=(0, 1)), ValueError, "fixed at"),
        (lambda: cn.tunable_tf(0, 1).with_values(den=[2, 1]), ValueError, "form dictates"),
        (lambda: cn.param("a", 5, upper=1), ValueError, "outside its bounds"),
        (lambda: cn.param(1.0, "a"), TypeError, "name must be"),
        (lambda: cn.tunable_function(lambda x: x, [1]), TypeError, r"\(A, B, C, D\)"),
        (lambda: cn.tunable_function(lag, [1, 2], lambda x: (1, 1, 1, 1)), ValueError, "shapes"),
        (lambda: make_structure("lead?", 1, 1, 0, 0), ValueError, "choose from.*tridiagonal"),
        (lambda: make_structure("decentralized", 1, 2, 0, 0), ValueError, "ncon=1"),
        (lambda: make_structure("gain", 1, 1, 2, 0), ValueError, "static"),
        (lambda: cn.register_structure("PID", print), ValueError, "built-in"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_registry(monkeypatch):
    monkeypatch.setitem(_factories, "notch", None)  # so that the test's entry is removed again
    cn.register_structure("Notch", lambda ncon, nmeas, order, dt: cn.tunable_tf(2, 2, dt=dt))
    assert "notch" in cn.structures()
    assert make_structure("NOTCH", 1, 1, 0, 0.5).value.dt == 0.5
    with pytest.raises(ValueError, match="ncon=2"):
        make_structure("notch", 2, 1, 0, 0)
    loops = make_structure("decentralized", 2, 2, 3, 0).value
    assert loops.nstates == 6 and loops(1j)[0, 1] == 0


def test_text_and_html():
    block = cn.tunable_pid("pi", name="<b>{C}", inputs="e").with_bounds(kp=(0, 10)).with_fixed(ki=2)
    assert repr(block).splitlines() == [
        'Tunable PI "<b>{C}": 1x1, 1 free',
        "  inputs: e",
        "  kp = 0.01  (at least 0, at most 10)",
        "  ki = 2  (fixed)",
    ]
    page = (block * cn.tunable_gain(1, 2))._repr_html_()
    assert "&lt;b&gt;{C}.kp" in page and "<b>" not in page
