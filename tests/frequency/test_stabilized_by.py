"""A controller that is known to work, in place of a count of poles."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import abscissa

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")
OMEGA = np.geomspace(0.02, 300, 200)
G, K0 = 1 / ((s - 1) * (0.05 * s + 1)), 3 + 1 / s
DATA = ct.frd(G, OMEGA)
QUICK = {"random_starts": 0, "max_iter": 5}
PEAK = goals.Gain(0, 0, 2)


def is_stable(plant, K):
    return abscissa(ct.feedback(ct.ss(plant) * ct.ss(K))) < 0


def test_it_replaces_the_count_and_survives_a_pickle():
    P, C = cn.augw(DATA, (0.5 * s + 1) / (s + 0.1), 0.1), cn.tunable_pid("pi")
    stated = cn.hinfstruct(P, C, unstable_poles=1, random_starts=0)
    result = cn.hinfstruct(P, C, stabilized_by=K0, random_starts=0)
    assert result.gamma == pytest.approx(stated.gamma, rel=1e-3)
    assert is_stable(G, result.controller) and "stabilized_by" in result.info.certificate.basis
    copy = pickle.loads(pickle.dumps(result))
    assert copy._solution.design.stable_loops(copy._solution.x) and copy.plot().lines[0, 0]
    plt.close("all")


@pytest.mark.parametrize("sign", [-1, 1])
def test_it_has_the_sign_of_the_controller(sign):
    K = cn.stabilize(DATA, sign=sign, stabilized_by=-sign * K0, **QUICK).controller
    assert is_stable(G, -sign * K)
    with pytest.raises(ValueError, match="does not stabilize.*try its negative"):
        cn.stabilize(DATA, sign=sign, stabilized_by=sign * K0, **QUICK)


def test_it_stands_for_a_whole_controller_with_fixed_parts():
    C = -1 * cn.tunable_pid("pi") * (1 / (0.01 * s + 1))
    assert is_stable(G, cn.stabilize(DATA, C, stabilized_by=K0, **QUICK).controller)


def test_it_stands_for_factors_in_series():
    C = cn.tunable_pid("pi") * cn.tf([1], [cn.param("tau", 0.01, 0.001, 0.1), 1])
    result = cn.tune(cn.feedback(1, DATA * C), PEAK, stabilized_by=K0, **QUICK)
    assert is_stable(G, result.tuned(C))


def test_several_blocks_take_a_dict():
    inner, outer = cn.tunable_gain(name="inner"), cn.tunable_pid("pi", name="outer")
    lag = cn.tf([1], [cn.param("tau", 0.01, 0.001, 0.1), 1])
    S = cn.feedback(1, cn.feedback(DATA, inner) * outer * lag)
    result = cn.tune(S, PEAK, stabilized_by={"inner": 3, "outer": 0.1 / s, "tau": 0.02}, **QUICK)
    assert is_stable(G, result.tuned(inner + outer * lag))
    again = cn.evaluate(S.with_values(result.parameters), PEAK, stabilized_by=result.blocks)
    assert again.values == pytest.approx(result.soft)
    copy = pickle.loads(pickle.dumps(result))
    assert copy._solution.design.stable_loops(copy._solution.x)
    assert cn.tune(S, PEAK, stabilized_by=result.blocks, **QUICK).info.success
    for known, message in (K0, "must be a dict"), ({"inner": 3}, "the tunables are"):
        with pytest.raises(ValueError, match=message):
            cn.tune(S, PEAK, stabilized_by=known)


def test_a_list_of_plants_of_all_kinds():
    plants = [DATA, ct.frd(1 / (s + 1), OMEGA), 1.2 * G, cn.analytic(lambda p: 1 / (p - 0.5))]
    for known in K0, [K0, 1, K0, 2]:
        K = cn.stabilize(plants, stabilized_by=known, **QUICK).controller
        assert all(is_stable(plant, K) for plant in (G, 1 / (s + 1), 1 / (s - 0.5)))


def test_an_unstable_pole_below_the_data_needs_no_count():
    plant, lead = 1 / (s**2 - 0.01), 30 * (s + 2) / (s + 20)
    data = ct.frd(plant, np.geomspace(0.4, 300, 200))
    for about in {"stabilized_by": lead}, {"unstable_poles": 1}:
        C = cn.tunable_tf(1, 1, init=lead)
        assert is_stable(plant, cn.stabilize(data, C, **about, **QUICK).controller)


def test_it_gives_the_first_start():
    known = 30 * (s + 2) / (s + 20)
    data, C = ct.frd(1 / (s**2 - 1), OMEGA), cn.tunable_tf(1, 1)
    K = cn.stabilize(data, C, stabilized_by=known, random_starts=0, max_iter=0).controller
    assert K(3j) == pytest.approx(known(3j), rel=0.01)


@pytest.mark.parametrize(
    ("plant", "options", "message"),
    [
        (G, {"stabilized_by": K0}, "for frequency data and analytic plants"),
        (DATA, {"stabilized_by": K0, "unstable_poles": 1}, "replaces unstable_poles"),
        (DATA, {"stabilized_by": np.eye(2)}, "has 2 outputs and 2 inputs"),
        ([DATA, DATA], {"stabilized_by": [K0] * 3}, "3 entries for 2 plants"),
        (DATA, {"stabilized_by": 0.5}, "does not stabilize"),
        (ct.frd(1 / (s + 1) ** 3, OMEGA), {"stabilized_by": 20}, "does not stabilize"),
        (ct.frd(G, OMEGA[:60]), {"stabilized_by": K0}, "settles no count.*data end at"),
    ],
)
def test_refusals_name_the_cause(plant, options, message):
    with pytest.raises(ValueError, match=message):
        cn.stabilize(plant, **options)
