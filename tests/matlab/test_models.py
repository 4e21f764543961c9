"""MATLAB's blocks and model functions."""

import pickle

import control as ct
import control.matlab
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tunable_checks import assert_same_response

import control_nonsmooth as cn
from control_nonsmooth.matlab import (
    augw,
    blkdiag,
    connect,
    feedback,
    getBlockValue,
    getIOTransfer,
    hinfstructOptions,
    lft,
    realp,
    showTunable,
    ss,
    stack,
    sumblk,
    tf,
    tunableGain,
    tunablePID,
    tunablePID2,
    tunableSS,
    tunableTF,
)

s = tf("s")


def test_fields_set_values_bounds_and_fixed_entries():
    K = tunableGain("K", 2, 2)
    K.Gain.Value = [[1, 0], [0, 9]]
    K.Gain.Free = np.eye(2)
    K.Gain.Free[0, 0] = False
    K.Gain.Maximum = 4
    assert cn.append(K).nfree == 1
    assert_array_equal(ss(K).D, [[1, 0], [0, 4]])


def test_a_model_takes_a_snapshot_and_has_its_own_blocks():
    a = realp("a", 2)
    F = tf(a, [1, a])
    a.Value = 5
    assert F.Blocks["a"].Value == 2
    F.Blocks["a"].Value = 3
    assert_same_response(ss(pickle.loads(pickle.dumps(F))), 3 / (s + 3))
    assert_same_response(tf(s / (s + a)), s / (s + 5))
    with pytest.raises(ValueError, match="two different tunables are named 'a'"):
        F * a


def test_pid_types_and_discrete_formulas():
    C = tunablePID("C", "PI")
    C.Kp.Value, C.Ki.Value = 2, 3
    assert (C.Kd.Value, C.Kd.Free, C.Tf.Free) == (0, False, False)
    assert ss(C).nstates == 1
    assert_same_response(ss(C), 2 + 3 / s)

    C.Kd.Value, C.Tf.Value, C.Ts = 0.5, 0.4, 0.1
    z = tf("z", 0.1)
    formulas = {
        "ForwardEuler": 0.1 / (z - 1),
        "BackwardEuler": 0.1 * z / (z - 1),
        "Trapezoidal": 0.05 * (z + 1) / (z - 1),
    }
    assert (C.IFormula, C.DFormula) == ("ForwardEuler", "ForwardEuler")
    for name, integral in formulas.items():
        C.IFormula = C.DFormula = name
        assert_same_response(ss(C), 2 + 3 * integral + 0.5 / (0.4 + integral))

    two = tunablePID2("C", "pi")
    two.Kp.Value, two.Ki.Value, two.b.Value = 2, 3, 0.5
    assert_same_response(ss(two), lambda x: [1 + 3 / x, -2 - 3 / x])


def test_blocks_made_from_systems():
    pid = tunablePID("C", 2 + 3 / s + 0.5 * s / (0.1 * s + 1))
    assert_allclose([pid.Kp.Value, pid.Ki.Value, pid.Kd.Value, pid.Tf.Value], [2, 3, 0.5, 0.1])
    assert not tunablePID("C", 2 + 3 / s).Kd.Free
    lag = tunableTF("F", (2 * s + 1) / (s**2 + 3 * s + 5))
    assert_allclose(lag.Numerator.Value, [2, 1])
    assert_array_equal(lag.Denominator.Free, [False, True, True])
    for form in ("tridiag", "full", "companion"):
        assert_same_response(ss(tunableSS("K", 1 / (s + 1) ** 3, form)), 1 / (s + 1) ** 3)
    assert tunableGain("K", [[1, 2]]).Gain.Value.shape == (1, 2)
    assert ss(tunableSS("K", 2, 1, 1, -1, "full")).dt is True


def test_any_entry_of_a_state_space_block_can_be_freed():
    K = tunableSS("K", 3, 1, 1)
    assert cn.append(K).nfree == 14
    K.A.Free = True
    K.A.Value[0, 2] = 7
    assert cn.append(K).nfree == 16 and ss(K).A[0, 2] == 7


def test_connect_by_name_with_vectors_and_transfers():
    G = ss([[-1, 0], [1, -2]], np.eye(2), np.eye(2), 0)
    K = tunableGain("K", [[1, 2], [3, 4]])
    G.InputName, G.y, K.u, K.OutputName = "u", "y", "e", ["u(1)", "u(2)"]
    loop = connect(G, K, sumblk("e = r - y", 2), "r", ["y", "e(2)"])
    assert loop.OutputName == ["y[0]", "y[1]", "e[1]"]
    L = G * ss(K)
    assert_same_response(ss(getIOTransfer(loop, "r", "y")), ct.feedback(L, np.eye(2)))
    assert_same_response(ss(getIOTransfer(loop, "r", "y", "y")), L)
    assert_same_response(ss(getIOTransfer(loop, "u", "y")), ct.feedback(G, ss(K)))


def test_sumblk():
    junction = sumblk(r"\epsilon_{k-1} = -x_{k+1} + d-n")
    assert junction.output_labels == [r"\epsilon_{k-1}"]
    assert (junction.input_labels, junction.D.tolist()) == (["x_{k+1}", "d", "n"], [[-1, 1, -1]])
    aliased = sumblk("e = r - %y", ["alpha", "q"])
    assert aliased.input_labels == ["r[0]", "r[1]", "alpha", "q"]
    assert_array_equal(aliased.D, [[1, 0, -1, 0], [0, 1, 0, -1]])


def test_indices_count_from_one():
    G, k = ss(-1, [[1, 2]], [[3], [4]], 0), realp("k", 5)
    expected = ct.feedback(G, np.array([[0, 0], [5, 0]]))
    assert_same_response(ss(feedback(G, k, 2, 1)), expected)
    by_index = connect(blkdiag(G, k), [[2, -3], [3, 1]], [1, 2], [1, 2])
    assert_same_response(ss(by_index), expected)


def test_arrays_apply_everything_to_each_member():
    plants, C = [1 / (s + 1), 2 / (s + 3)], tunablePID("C", "pi")
    loops = lft(augw(stack(1, *plants), 2, [], 1), C)
    loops.Blocks["C"].Kp.Value = 4
    K = getBlockValue(loops, "C")
    for G, loop, same in zip(plants, loops, ss(loops), strict=True):
        assert_same_response(ss(loop)[1, 0], ct.feedback(G * K))
        assert_same_response(same, ss(loop))
    assert_same_response(ss((C * stack(1, *plants) + 1)[1]), ss(C) * plants[1] + 1)
    with pytest.raises(ValueError, match="different lengths"):
        loops * stack(1, 1, 2, 3)


def test_reading_blocks(capsys):
    model = blkdiag(realp("a", 2), tunableGain("K", 3))
    assert set(getBlockValue(model)) == {"a", "K"}
    a, K = getBlockValue(model, "a", "K")
    assert a == 2 and K.D == 3
    showTunable(model)
    assert "gain = 3" in capsys.readouterr().out


def test_it_stands_in_for_control_matlab():
    G = tf([1], [1, 1], 0.5, "InputName", "u")
    assert (type(G), G.dt, G.input_labels) == (ct.TransferFunction, 0.5, ["u"])
    assert type(feedback(G, 1)) is ct.TransferFunction
    assert_same_response(ss(tf(2) * G), 2 * G)
    assert type(connect(ss(G, OutputName="y"), "u", "y")) is ct.StateSpace
    assert_array_equal(blkdiag(1, [[2, 3]]), [[1, 0, 0], [0, 2, 3]])


def assign(target, name, value):
    setattr(target, name, value)
    return target


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: hinfstructOptions(SpecRadius=1), ValueError, "not supported.*RandomStart"),
        (lambda: hinfstructOptions("MaxIter"), TypeError, "pairs"),
        (lambda: hinfstructOptions(Display="loud"), ValueError, "Display"),
        (lambda: assign(hinfstructOptions(), "RandomStart", -1), ValueError, "RandomStart"),
        (lambda: assign(realp("a", 1), "Scale", 2), AttributeError, "not supported.*Minimum"),
        (lambda: assign(tunablePID("C", "pi").Kp, "Scale", 2), AttributeError, "not supported"),
        (lambda: assign(tunablePID("C", "pi"), "Kp", 2), AttributeError, r"\.Value"),
        (lambda: assign(tunableGain("K", 2, 2).Gain, "Value", [1, 2, 3]), ValueError, "K.gain"),
        (
            lambda: ss(assign(assign(realp("a", 1), "Minimum", 2), "Maximum", 0)),
            ValueError,
            "above",
        ),
        (lambda: tunableSS("K", 2, 1), TypeError, "nx, ny, nu"),
        (lambda: tunableGain(2, 2, 2), TypeError, "name must be"),
        (lambda: tf(1, [1, 1], "Variable", "q"), ValueError, "not supported"),
        (lambda: sumblk("e r y"), ValueError, "cannot read"),
        (lambda: sumblk("e = 2*r"), ValueError, "cannot read"),
        (lambda: connect(sumblk("e = r - y"), {"r", "y"}, "e"), TypeError, "braces"),
        (lambda: connect(sumblk("e = r - y"), "r", "e", "x"), ValueError, "internal signal"),
        (lambda: connect(sumblk("e = r - y"), "r"), TypeError, "outputs"),
        (lambda: getBlockValue(realp("a", 1), "b"), ValueError, r"blocks are \['a'\]"),
        (lambda: stack(1, 1, np.eye(2)), ValueError, "one size"),
        (lambda: ct.feedback(ct.ss(-1, 1, 1, 0), realp("a", 1)), TypeError, "sys2"),
    ],
)
def test_what_is_not_supported_is_an_error(call, error, message):
    with pytest.raises(error, match=message):
        call()
