import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import abscissa, random_system

import control_nonsmooth as cn

s = ct.tf("s")


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.1]), st.sampled_from([-1, 1]))
def test_full_order_stabilizes_any_minimal_plant(seed, dt, sign):
    G = random_system(np.random.default_rng(seed), 3, 2, 1, dt, margin=-0.3)
    K, CL, claimed, info = cn.stabilize(G, order=3, sign=sign)
    loop = ct.feedback(G, K, sign)
    assert info.success
    assert claimed == pytest.approx(abscissa(loop), rel=1e-6)
    assert claimed < 0
    np.testing.assert_allclose(CL(0.3 + 2j), loop(0.3 + 2j), rtol=1e-6)


def test_default_gain_is_modest():
    K, _, claimed, _ = cn.stabilize(1 / (s - 1))
    assert 1.05 < K.D.item() < 2
    assert claimed == pytest.approx(1 - K.D.item())


def test_optimum_at_a_double_pole():
    assert cn.stabilize(1 / (s**2 + 2 * s - 3), decay=np.inf).abscissa == pytest.approx(-1, 1e-6)


def test_optimum_at_a_triple_pole():
    G = ct.combine_tf([[1 / (s**3 + 3 * s**2)], [s / (s**3 + 3 * s**2)]])
    assert cn.stabilize(G, decay=np.inf).abscissa == pytest.approx(-1, abs=2e-3)


def test_start_at_an_exactly_defective_pole():
    G = ct.ss(np.eye(3, k=1), np.eye(3)[:, 2:], np.eye(3), 0)
    C0 = cn.tunable_gain(1, 3).with_values(gain=0)
    assert abscissa(ct.feedback(G, cn.stabilize(G, C0, random_starts=0).controller)) < 0


def test_start_that_is_not_minimal():
    G, C0 = 1 / s**2, cn.tunable_ss(1).with_values(A=-1, B=0, C=0, D=1)
    assert abscissa(ct.feedback(G, cn.stabilize(G, C0, random_starts=0).controller)) < 0


def test_discrete_decay_is_that_of_the_logarithm():
    G = ct.tf(1, [1, -1.2], 0.1)
    K, _, claimed, _ = cn.stabilize(G, decay=5)
    assert claimed <= -5
    assert abs(1.2 - K.D.item()) == pytest.approx(np.exp(0.1 * claimed))


def test_one_controller_for_several_plants():
    plants = [1 / (s - 1), 0.1 / (s - 1), 1 / (s**2 + s - 2)]
    K, loops, claimed, _ = cn.stabilize(plants)
    assert K.D.item() > 10
    assert claimed == pytest.approx(max(map(abscissa, loops)))


def test_slow_fixed_mode_is_the_global_optimum():
    G = ct.ss(np.diag([1, -0.3]), [[1], [0]], [[1, 1]], 0)
    result = cn.stabilize(G, decay=np.inf)
    assert result.abscissa == pytest.approx(-0.3)
    assert "global" in result.info.message
    with pytest.raises(cn.StabilizationError, match=r"no controller can move the pole at s = -0.3"):
        cn.stabilize(G, decay=1)


@pytest.mark.parametrize(
    ("G", "words"),
    [
        (ct.ss(np.diag([2, -1]), [[0], [1]], [[1, 1]], 0), "at s = 2: the controls do not reach"),
        (ct.ss(np.diag([2, 0]), [[1], [1]], [[0, 1]], 0, 1), "at z = 2: the measurements do not"),
    ],
)
def test_hidden_mode_is_named(G, words):
    with pytest.raises(cn.StabilizationError, match=f"no controller can move the pole {words}"):
        cn.stabilize(G, order=2)


@pytest.mark.parametrize("rate", [1e-3, 1, 1e4])
def test_integrator_of_a_weight_is_only_unobserved(rate):
    P = cn.augw(rate / (s + rate), (s + rate) / (2 * s), 0.1)
    with pytest.raises(
        cn.StabilizationError, match=r"s = 0: the measurements.*it\. If the pole bel"
    ):
        cn.hinfstruct(P, 1, 1, structure="pi")


def test_copied_integrators_are_explained():
    G = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    P = np.kron(np.eye(2), [1, 1]) * ct.append(G, G, G, G) * np.tile(np.eye(2), (2, 1))
    with pytest.raises(cn.StabilizationError, match=r"can move the pole at s = 0.*copies.*append"):
        cn.hinfstruct(P, 1, 1, order=2)


def test_fixed_mode_of_a_decentralized_structure():
    G = ct.ss(1, [[1, 0]], [[0], [1]], 0)
    assert cn.stabilize(G).abscissa < 0
    with pytest.raises(cn.StabilizationError, match="of this structure can move the pole at s = 1"):
        cn.stabilize(G, structure="decentralized", order=1)


def test_structure_that_is_too_poor():
    with pytest.raises(cn.StabilizationError, match="none found with this structure.*try") as error:
        cn.stabilize(1 / (s**2 - s + 1))
    assert error.value.result.abscissa == pytest.approx(0.5)
    assert not error.value.result.info.success


def test_decay_that_is_out_of_reach():
    with pytest.raises(cn.StabilizationError, match="looser limits") as error:
        cn.stabilize(1 / (s**2 + 2 * s), decay=2, random_starts=2)
    assert error.value.result.abscissa == pytest.approx(-1, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "published"),
    [
        ("AC8", {"decay": np.inf}, -0.44469),
        ("HE1", {"decay": np.inf}, -0.2465),
        ("AC10", {"decay": np.inf}, -0.0799),
        ("AC2", {"decay": 0.603, "structure": "pid"}, -0.603),
    ],
)
def test_published_values(compleib, name, options, published):
    P, nmeas, ncon = compleib(name)
    G = P[-nmeas:, -ncon:]
    assert abscissa(ct.feedback(G, cn.stabilize(G, **options).controller)) <= published


@pytest.mark.parametrize("gain", [1, cn.uncertain("k", 1, 0.9, 1.1)], ids=["fixed", "uncertain"])
@pytest.mark.parametrize(
    ("error", "words"), [(KeyboardInterrupt, "interrupted"), (StopIteration, "callback")]
)
def test_a_search_that_is_cut_short_does_not_blame_the_structure(gain, error, words):
    def stop(x):
        raise error

    with pytest.raises(cn.StabilizationError, match=words) as caught:
        cn.stabilize(gain * ct.ss(1 / (s - 1) ** 3), order=2, callback=stop)
    assert "order" not in str(caught.value) and "structure" not in str(caught.value)
