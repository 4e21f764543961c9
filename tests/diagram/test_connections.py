"""The block diagram functions, against their python-control namesakes."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from tunable_checks import assert_same_response

import control_nonsmooth as cn
from control_nonsmooth.diagram._form import standard_forms
from control_nonsmooth.diagram._signals import internal_signals, transfer

s = ct.tf("s")


def random_system(outputs_count, inputs_count, seed=0, **names):
    M = 0.5 * np.random.default_rng(seed).standard_normal((3 + outputs_count, 3 + inputs_count))
    return ct.ss(M[:3, :3], M[:3, 3:], M[3:, :3], M[3:, 3:], **names)


def vector(name, size=2):
    return [f"{name}[{index}]" for index in range(size)]


def single_loop(r="r", e="e", u="u", y="y"):
    G = ct.tf(1, [1, 3, 2], inputs=u, outputs=y, name="G")
    C = cn.tunable_pid("pi", name="C", inputs=e, outputs=u).with_values(kp=2, ki=1)
    return G, C, ct.summing_junction([r, "-" + y], e)


def test_each_block_and_state_appears_once():
    G, C, junction = single_loop()
    for loop in (
        cn.interconnect([G, C, junction], inputs="r", outputs=["e", "u", "y"]),
        cn.feedback(G * C),
        np.array([[1], [2]]) * cn.feedback(1, G * C),
        cn.feedback(1, G * C) * np.array([[1], [2]]),
    ):
        _, (form,) = standard_forms([loop])
        assert form.plant.nstates == 2
        assert [block for block, _, _ in form.controller.occurrences] == [C]


def test_vector_signals_and_explicit_connections():
    G = random_system(2, 2, inputs=vector("u"), outputs=vector("y"), name="G")
    G.D[:] = 0  # python-control cannot close an algebraic loop
    C = cn.tunable_ss(3, 2, 2, init=random_system(2, 2, 1), name="C", inputs="e", outputs="u")
    junction = ct.summing_junction(["r", "-y"], "e", dimension=2, name="sum")
    for wiring in (
        {"inputs": "r", "outputs": ["e", "u", "y[1]"]},
        {
            "connections": [["G.u", "-C.u"], ["C.e", ("sum", "e", 2)], ["sum.y", "G.y"]],
            "inplist": ["sum.r", "G.u[0]"],
            "outlist": ["G.y", "G.u[0]", "C.e[1]"],
        },
    ):
        tunable = cn.interconnect([G, C, junction], **wiring)
        expected = ct.interconnect([G, C.value, junction], **wiring)
        assert_same_response(tunable.value, expected, 1e-6)
        assert tunable.output_labels == expected.output_labels


def test_algebraic_loops_are_solved_or_refused():
    k = cn.param("k", 3.0, inputs="e", outputs="y")
    loop = cn.interconnect([k, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")
    assert_allclose(loop.value.D, 0.75)
    with pytest.raises(ValueError, match="ill-posed"):
        _ = loop.with_values(k=-1).value
    with pytest.raises(ValueError, match="ill-posed"):
        cn.interconnect([k, ct.summing_junction(["r", "y", "e"], "e")], inputs="r", outputs="y")


@pytest.mark.parametrize("size", [1, 2])
def test_names_with_braces_and_backslashes(size):
    r, e, u, y = r"\theta_{ref}", "e_{1}", r"$\delta$ (deg)", "y-meas+"
    wide = (lambda name: name) if size == 1 else vector
    G = random_system(size, size, inputs=wide(u), outputs=wide(y))
    C = cn.tunable_gain(size, size, name="K_{1}", inputs=e, outputs=u)
    junction = ct.summing_junction([r, "-" + y], e, dimension=None if size == 1 else size)
    loop = cn.interconnect([G, C, junction], inputs=r, outputs=y)
    assert loop.value.input_labels == np.atleast_1d(wide(r)).tolist()
    assert_same_response(loop[y, r].value, ct.feedback(G * C.value, np.eye(size)))


def test_systems_may_share_a_name_with_each_other_or_a_signal():
    k = cn.param("u", 2.0)
    parts = [
        cn.ss(k, inputs="r", outputs="u"),
        ct.tf(1, [1, 1], inputs="u", outputs="v", name="G"),
        ct.tf(1, [1, 2], inputs="v", outputs="y", name="G"),
    ]
    chain = cn.interconnect(parts, inputs="r", outputs=("y", "u"))
    assert_same_response(chain.value, lambda x: [2 / (x + 1) / (x + 2), 2])


def test_unknown_and_unused_signals_are_reported():
    with pytest.raises(ValueError, match=r"could not find signal z\{.*outputs \['e', 'u', 'y'\]"):
        cn.interconnect(single_loop(), inputs="r", outputs="z{")
    with pytest.warns(UserWarning, match="Unused input.*r_{1}"):
        cn.interconnect(single_loop(r="r_{1}"), inputs="u", outputs="y")


def test_internal_signals_stay_reachable():
    G, C, junction = single_loop()
    loop = 2 * cn.interconnect([G, C, junction], inputs="r", outputs="y")
    L = G * ct.tf(C.value)
    assert internal_signals(loop) == ["y", "u", "e"]
    assert_same_response(transfer(loop, "r", "y").value, 2 * L / (1 + L))
    assert_same_response(transfer(loop, "u", "e").value, -G / (1 + L))
    assert_same_response(transfer(loop, "u", "C.u").value, -L / (1 + L))
    assert_same_response(transfer(loop, "y", "y", "y", inside=True).value, -L)
    assert_same_response(transfer(loop, "r", "u", openings="y").value, C.value)
    with pytest.raises(ValueError, match=r"valid names are \['r', 'y', 'u', 'e'\]"):
        transfer(loop, "d", "y")
    with pytest.raises(ValueError, match="more than once"):
        transfer(loop * loop, "u", "u")


def test_lft_is_the_star_product_and_keeps_names():
    P = random_system(4, 3, inputs=["w", "u1", "u2"], outputs=["z1", "z2", "z3", "y"])
    K = cn.tunable_ss(3, 3, 2, init=random_system(3, 2, 1), inputs=["y", "n"], outputs="v")
    star = cn.lft(P, K, 2, 1)
    assert_same_response(star.value, P.lft(K.value, 2, 1))
    assert (star.input_labels, star.output_labels) == (["w", "n"], ["z1", "z2", "z3", "v[2]"])
    assert cn.lft([[0, 1], [1, 0]], 1e12).D == 1e12
    with pytest.raises(ValueError, match="do not fit"):
        cn.lft(P, K, 4, 1)


def test_feedback_sign_and_scalars_in_mimo_loops():
    L = cn.tunable_ss(3, 2, 2, init=random_system(2, 2))
    eye = ct.ss([], [], [], np.eye(2))
    assert_same_response(cn.feedback(L, sign=1).value, ct.feedback(L.value, eye, 1))
    assert_same_response(cn.feedback(1, L).value, ct.feedback(eye, L.value))
    assert cn.feedback(L, inputs="r", name="T").value.input_labels == vector("r")
    with pytest.raises(ValueError, match="does not close"):
        cn.feedback(L, np.ones((3, 2)))
    with pytest.raises(TypeError, match="unknown keywords"):
        cn.feedback(L, label="T")


def test_plain_operands_give_plain_systems():
    G = random_system(1, 1, inputs="u", outputs="y")
    assert isinstance(cn.feedback(1 / s, 2), ct.TransferFunction)
    for actual, expected in [
        (cn.feedback(G, 2), ct.feedback(G, 2)),
        (cn.series(G, 1 / s), G / s),
        (cn.parallel(G, G, 1), 2 * G + 1),
        (cn.append(G, G), ct.append(G, G)),
        (cn.interconnect([G], inputs="u", outputs="y"), G),
    ]:
        assert isinstance(actual, ct.StateSpace)
        assert_same_response(actual, expected)


@pytest.mark.filterwarnings("ignore:.*connect")
def test_augw():
    G, W1, W3 = random_system(2, 2), ct.ss((s + 1) / (s + 0.1)), random_system(2, 2, 1)
    W2 = ct.ss([], [], [], 0.3)
    for weights in [(W1, W2, W3), (W1, None, None), (None, W2, W3)]:
        ours, theirs = cn.augw(G, *weights), ct.augw(G, *weights)
        for key in "ABCD":
            assert_allclose(getattr(ours, key), getattr(theirs, key), atol=1e-12)

    G, tall, k = random_system(2, 1), random_system(3, 2, 2), cn.param("k", 0.3)
    assert_same_response(
        cn.augw(G, tall, k, [[1, 2]]).value,
        lambda x: np.block(
            [
                [tall(x), -tall(x) @ G(x)],
                [0, 0, 0.3],
                [0, 0, [[1, 2]] @ G(x)],
                [np.eye(2), -G(x)],
            ]
        ),
    )
    with pytest.raises(ValueError, match="w2 must be SISO or have 1 inputs"):
        cn.augw(G, 1, np.eye(2))
    with pytest.raises(ValueError, match="at least one"):
        cn.augw(G)
