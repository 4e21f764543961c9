"""Whole diagrams through hinfstruct, written the ways that people write them."""

import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from tunable_checks import assert_same_response

import control_nonsmooth as cn
from control_nonsmooth import matlab

s = ct.tf("s")
G = 1 / (s + 1) ** 3
W = (0.5 * s + 0.3) / (s + 0.003)
FEW = {"random_starts": 1}


def by_name(G, C, W, r="r", e="e", u="u", y="y"):
    parts = [
        ct.ss(G, inputs=u, outputs=y),
        cn.ss(C, inputs=e, outputs=u),
        ct.ss(W, inputs=e, outputs="z1"),
        ct.ss([], [], [], 0.2, inputs=u, outputs="z2"),
        ct.summing_junction([r, "-" + y], e),
    ]
    return cn.interconnect(parts, inputs=r, outputs=["z1", "z2"])


def by_operators(G, C, W):
    error_and_control = cn.feedback([[1], [C]], G * np.array([[0, 1]]))
    return cn.append(W, 0.2) * error_and_control


def assert_verified(loop, gamma):
    assert (abs(loop.poles()) < 1 if loop.dt else loop.poles().real < 0).all()
    assert_allclose(ct.linfnorm(loop, 1e-8)[0], gamma, rtol=1e-4)


@pytest.fixture(scope="module")
def reference():
    return cn.hinfstruct(cn.augw(G, W, 0.2), cn.tunable_pid("pi", name="C"), **FEW)


def test_every_way_to_pose_it_gives_one_gamma(reference):
    C, kp, ki = cn.tunable_pid("pi"), cn.param("kp", 1), cn.param("ki", 0.1)
    for loop in (by_operators(G, C, W), by_name(G, C, W), by_name(G, kp + ki / s, W)):
        assert_allclose(cn.hinfstruct(loop, **FEW).gamma, reference.gamma, rtol=1e-4)

    plant, weight, block = matlab.tf(G), matlab.blkdiag(W, 0.2), matlab.tunablePID("C", "pi")
    plant.u, plant.y, block.u, block.y = "u", "y", "e", "u"
    loop = weight * matlab.connect(plant, block, matlab.sumblk("e = r - y"), "r", ["e", "u"])
    _, gamma, _ = matlab.hinfstruct(loop, matlab.hinfstructOptions(Display="off", RandomStart=1))
    assert_allclose(gamma, reference.gamma, rtol=1e-4)


def test_names_with_braces_and_backslashes(reference):
    names = r"\theta_{ref}", "{e}", r"\delta", "y_{0}"
    result = cn.hinfstruct(by_name(G, cn.tunable_pid("pi", name=r"\C{0}"), W, *names), **FEW)
    assert_allclose(result.gamma, reference.gamma, rtol=1e-4)
    assert result.closed_loop.input_labels == [r"\theta_{ref}"]
    assert r"\C{0}.kp" in repr(result)


def test_a_matlab_block_keeps_its_structure_in_the_librarys_own_call(reference):
    result = cn.hinfstruct(cn.augw(G, W, 0.2), matlab.tunablePID("C", "pi"), **FEW)
    assert_allclose(result.parameters["C.kp"], reference.parameters["C.kp"], rtol=1e-2)


def test_a_result_gives_back_any_tunable_and_pickles():
    k, z, p = cn.param("k", 1, 0, 5), cn.param("z", 1, 0.01, 10), cn.param("p", 0.1, 0.001, 10)
    lag = k * (s + z) / (s + p)
    plants = [G, 1.3 * G]
    result = cn.hinfstruct([by_operators(plant, lag, W) for plant in plants], **FEW)
    result = pickle.loads(pickle.dumps(result))
    values = result.parameters
    K = values["k"] * (s + values["z"]) / (s + values["p"])
    assert result.controller is None and values["k"] == result.blocks["k"].D
    assert_same_response(result.tuned(lag), K)
    assert_same_response(result.tuned(cn.feedback(G * lag)), ct.feedback(G * K))
    assert_verified(ct.append(*result.closed_loop), result.gamma)


def test_every_parameter_starts_at_one_on_an_unstable_plant():
    plant = 1 / (s**2 - 4)
    k, z, p, kp, ki, kd, tf = (cn.param(n, 1) for n in ("k", "z", "p", "kp", "ki", "kd", "tf"))
    for C in (
        k * (s + z) / (s + p),
        kp + ki / s + kd * s / (tf * s + 1),
        cn.tunable_ss(2).with_values(A=1, B=1, C=1, D=1),
    ):
        assert ct.feedback(plant * C.value).poles().real.max() > 0
        result = cn.hinfstruct(by_name(plant, C, W), max_iter=60)
        assert_verified(result.closed_loop, result.gamma)


def test_a_copy_that_stays_is_named():
    C = cn.tunable_pid("pi")
    inner = C * cn.feedback(1, G * C)
    with pytest.raises(cn.StabilizationError, match=r"pole at s = 0.*cn\.feedback"):
        cn.hinfstruct(cn.feedback(inner, 0.1))


@pytest.mark.parametrize(
    ("plant", "weight", "pole"),
    [(G, 1 / s, "s = 0"), (G.sample(0.1), ct.tf(0.1, [1, -1], 0.1), "z = 1")],
)
def test_a_weight_with_a_pole_on_the_boundary(plant, weight, pole):
    with pytest.raises(cn.StabilizationError, match=f"pole at {pole}.*weight, move it"):
        cn.hinfstruct(by_operators(plant, cn.tunable_pid("pi"), weight))


def test_a_transfer_matrix_does_not_duplicate_its_unstable_pole():
    plant = ct.combine_tf([[1 / (s - 1), 2 / (s - 1)], [3 / (s - 1), 6 / (s - 1) + 1 / (s + 2)]])
    loop = cn.feedback(plant, cn.tunable_gain(2, 2).with_bounds(gain=(-10, 10)))
    result = cn.hinfstruct(loop, **FEW)
    assert result.closed_loop.nstates == 2
    assert_verified(result.closed_loop, result.gamma)


def test_a_pole_duplicated_by_hand_is_explained():
    by_entries = np.ones((1, 2)) * ct.append(ct.ss(1 / (s - 1)), ct.ss(2 / (s - 1)))
    with pytest.raises(cn.StabilizationError, match=r"pole at s = 1.*minreal"):
        cn.hinfstruct(cn.feedback(by_entries, cn.tunable_gain(2, 1)))


@pytest.mark.parametrize(
    "plant", [ct.ss([[-1, 0], [0, 2]], [[1], [0]], [[1, 1]], 0), ct.tf([1, -2], [1, -1, -2])]
)
def test_an_unstable_hidden_mode_is_never_dropped(plant):
    k, z = cn.param("k", 1), cn.param("z", 3)
    for loop in (cn.feedback(plant * k), cn.feedback(plant * (s + z))):
        with pytest.raises(cn.StabilizationError, match="pole at s = 2"):
            cn.hinfstruct(loop)
