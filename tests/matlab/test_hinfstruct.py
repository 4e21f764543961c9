"""MATLAB's hinfstruct: what it returns, and that its options take effect."""

import control as ct
import pytest
from numpy.testing import assert_allclose

from control_nonsmooth.matlab import (
    augw,
    blkdiag,
    feedback,
    getBlockValue,
    hinfstruct,
    hinfstructOptions,
    lft,
    realp,
    ss,
    stack,
    tf,
    tunableGain,
    tunablePID,
)

s = tf("s")
W = (0.5 * s + 0.3) / (s + 0.003)
P = augw(1 / (s + 1) ** 3, W, 0.2)


def quiet(**options):
    return hinfstructOptions(**{"Display": "off", "RandomStart": 0} | options)


def test_the_tuned_block_is_a_copy_of_the_same_kind(capsys):
    C0 = tunablePID("C", "pi")
    C0.Kp.Maximum, C0.u = 0.3, "e"
    C, gamma, info = hinfstruct(P, C0, hinfstructOptions(RandomStart=2))
    assert capsys.readouterr().out
    assert (type(C), C.u, C.Kp.Value, C.Kp.Maximum) == (type(C0), ["e"], 0.3, 0.3)
    assert C0.Kp.Value == 0.01
    assert_allclose(ct.linfnorm(ss(lft(P, C)))[0], gamma, rtol=1e-5)
    assert len(info) == 3
    assert_allclose(min(run.Objective for run in info), gamma, rtol=1e-3)


def test_a_list_of_blocks_is_block_diagonal():
    G = blkdiag(1 / (s + 1), 2 / (s + 1))
    blocks = [tunableGain("K1", 1, 1), tunableGain("K2", 1, 1)]
    (K1, K2), gamma, _ = hinfstruct(augw(G, 1 / (s + 1), 0.2), blocks, quiet())
    loop = lft(augw(G, 1 / (s + 1), 0.2), blkdiag(K1, K2))
    assert_allclose(ct.linfnorm(ss(loop))[0], gamma, rtol=1e-5)


def test_an_array_is_tuned_for_its_worst_member():
    k = realp("k", 2)
    loops, gamma, _ = hinfstruct(stack(1, 1, 5) - k, quiet())
    assert_allclose([getBlockValue(loops, "k"), gamma], [3, 2], rtol=1e-4)
    assert len(loops) == 2


def test_stop_rules():
    C0 = tunablePID("C", "pi")
    _, best, (full,) = hinfstruct(P, C0, quiet())
    _, gamma, (run,) = hinfstruct(P, C0, quiet(TargetGain=3 * best))
    assert best < gamma <= 3 * best and run.Iterations < full.Iterations
    assert hinfstruct(P, C0, quiet(MaxIter=2))[2][0].Iterations <= 2
    assert hinfstruct(P, C0, quiet(TolGain=0.2))[2][0].Iterations < full.Iterations


def test_limits_on_the_poles():
    G, k = 1 / (s + 1), realp("k", 1)
    fast, _, _ = hinfstruct(feedback(G, k), quiet(MaxFrequency=10))
    assert_allclose(getBlockValue(fast, "k"), 9, rtol=1e-3)
    slow, _, _ = hinfstruct(feedback(k * G, 1), quiet(MinDecay=3))
    assert_allclose(getBlockValue(slow, "k"), 2, rtol=1e-3)


def test_other_call_forms_are_refused():
    with pytest.raises(TypeError, match="hinfstructOptions"):
        hinfstruct(P, 1, 1)
    with pytest.raises(TypeError, match="tunableSS"):
        hinfstruct(P, 1 / s)
