"""cn.frd: the radii hold the truth, and survive whatever is done to the data."""

import copy
import operator
import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import signal

import control_nonsmooth as cn

s = ct.tf("s")
OMEGA = np.geomspace(0.1, 100, 400)
PLANT = 4 / (s + 0.3) / (s**2 / 25 + s / 25 + 1)
TRUE = PLANT(1j * OMEGA)


def noise(seed, shape=OMEGA.shape):
    draw = np.random.default_rng(seed).standard_normal
    return draw(shape) + 1j * draw(shape)


@pytest.mark.parametrize("size", [0.02 * abs(TRUE), 0.01], ids=["relative", "floor"])
def test_estimated_radii_hold_the_truth(size):
    held = []
    for seed in range(5):
        G = cn.frd(TRUE + size * noise(seed), OMEGA)
        held.append(abs(G.frdata[0, 0] - TRUE) <= G.error[0, 0])
    assert 0.92 < np.mean(held) < 0.99


def test_exact_data_have_small_radii():
    assert (cn.frd(PLANT, OMEGA).error[0, 0] < 1e-3 * abs(TRUE)).all()


@pytest.mark.parametrize("averages", [30, None])
def test_radii_from_coherence_hold_the_truth(averages):
    draw = np.random.default_rng(0).standard_normal
    u = draw(30 * 1024)
    y = signal.lfilter([0, 0.5], [1, -0.5], u) + 0.3 * draw(u.size)
    settings = {"nperseg": 1024, "noverlap": 0, "detrend": False}
    hz, coherence = signal.coherence(u, y, **settings)
    H = signal.csd(u, y, **settings)[1] / signal.welch(u, **settings)[1]
    G = cn.frd(H, 2 * np.pi * hz, 1, coherence=coherence, averages=averages)
    held = abs(H - 0.5 / (np.exp(2j * np.pi * hz) - 0.5)) <= G.error[0, 0]
    assert 0.9 < held.mean() < 0.99 and G.dt == 1


def test_repeats_are_averaged_and_give_the_radii():
    G = cn.frd(np.tile(TRUE, 4) + 0.01 * noise(0, 1600), np.tile(OMEGA, 4))
    assert np.array_equal(G.omega, OMEGA)
    assert 0.92 < np.mean(abs(G.frdata[0, 0] - TRUE) <= G.error[0, 0]) < 0.98


def test_radii_follow_their_points_when_those_are_sorted():
    for response in TRUE[::-1], PLANT:
        G = cn.frd(response, OMEGA[::-1], error=OMEGA[::-1])
        assert np.array_equal(G.error[0, 0], OMEGA) and np.allclose(G.frdata[0, 0], TRUE)


def test_arithmetic_carries_stated_radii():
    G, K = cn.frd(TRUE, OMEGA, error=0.01), 2 + 1 / s
    k = K(1j * OMEGA)
    cases = [
        (-G, 1),
        (3 * G, 3),
        (G * K, k),
        (K * G, k),
        (ct.ss(K) * G, k),
        (ct.frd(K, OMEGA) * G, k),
        (G + G, 2),
        (1 - G, 1),
        (1 / G, TRUE**-2),
        (G**2, 2 * TRUE),
        (ct.series(K, G), k),
        (ct.feedback(G, K), (1 + TRUE * k) ** -2),
        (ct.feedback(1, G), (1 + TRUE) ** -2),
    ]
    for number, (result, slope) in enumerate(cases):
        assert np.allclose(result.error[0, 0], 0.01 * abs(slope), rtol=1e-3), number


def test_entries_keep_their_radii_and_the_period():
    radii = np.arange(4.0).reshape(2, 2, 1) * np.ones(400)
    G = cn.frd(noise(0, radii.shape), OMEGA, 0.01, error=radii, inputs=["a", "b"])
    assert (G[1, "a"].error == 2).all() and G[1, "a"].dt == (-G).dt == 0.01
    assert np.allclose((G * np.array([[1.0], [2.0]])).error[:, 0, 0], [2, 8], rtol=1e-4)
    assert np.allclose(ct.append(G, G).error[2:, 2:], radii, rtol=1e-4)


def test_it_pickles_copies_and_plots():
    G = cn.frd(TRUE, OMEGA, 0.01, error=0.1, name="G", outputs="angle")
    for twin in pickle.loads(pickle.dumps(G)), copy.deepcopy(G), copy.copy(G), cn.frd(G):
        assert (twin.error == 0.1).all() and (twin.dt, twin.output_labels) == (0.01, ["angle"])
    assert len(ct.bode_plot(cn.frd(TRUE, OMEGA)).lines[0, 0]) == 1
    plt.close("all")


@pytest.mark.parametrize(
    ("quality", "cause"),
    [
        ({"error": -1}, "from 0 to inf"),
        ({"error": np.nan}, "from 0 to inf"),
        ({"error": np.ones(3)}, "shape"),
        ({"coherence": 95}, "from 0 to 1"),
        ({"coherence": 0.9, "error": 1}, "either"),
        ({"coherence": 0.9, "averages": 1}, "above 1"),
        ({"averages": 10}, "give that too"),
    ],
)
def test_bad_qualities_are_refused(quality, cause):
    with pytest.raises(ValueError, match=cause):
        cn.frd(TRUE, OMEGA, **quality)


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv"])
def test_it_combines_with_tunables_and_delays_and_keeps_its_radii(name):
    G, operation = cn.frd(TRUE, OMEGA, error=0.01), getattr(operator, name)
    others = [cn.tunable_pid("p").with_values(kp=2), cn.param("k", 2), cn.uncertain("a", 2, 1, 3)]
    for other in others if name == "truediv" else [*others, 2 * cn.delay(1e-12)]:
        for operands, values in ((G, other), (TRUE, 2)), ((other, G), (2, TRUE)):
            if name == "truediv" and operands[1] is G:
                continue  # the inverse of data may not be stable or proper
            result = operation(*operands)
            (leaf,) = (leaf for leaf in result._leaves if hasattr(leaf, "error"))
            assert (leaf.error == 0.01).all()
            if other is not others[2]:
                assert np.allclose(result(1j * OMEGA), operation(*values))
