"""Everyday lines on uncertain models: figures take the nominal model, and plots show samples."""

import pickle

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
import control_nonsmooth.matlab as m


@pytest.fixture
def k():
    return m.ureal("k", 2, "Range", [1, 5])


def test_figures_are_those_of_the_nominal_model(k):
    U, t = m.tf(3 * k, [1, k, 0]), np.linspace(0, 1, 5)
    G = ct.tf(6, [1, 2, 0])
    assert m.margin(U)[1] == pytest.approx(ct.margin(G)[1])
    assert sorted(m.pole(U).real) == pytest.approx([-2, 0])
    assert m.lsim(U, t, t)[0] == pytest.approx(ct.forced_response(G, t, t).outputs)
    for convert in m.tf, m.ss, m.zpk, m.getNominal, m.getValue:
        assert isinstance(convert(U), ct.LTI) and convert(U)(1j) == pytest.approx(G(1j))
    assert m.freqresp(U, [1, 2]).magnitude == pytest.approx(abs(G([1j, 2j])))
    assert list(m.minreal(U).Uncertainty) == ["k"]


def test_what_builds_a_model_never_loses_its_uncertainty(k):
    assert k.Nominal == 2 and m.wcgain(m.tf(k))[0].LowerBound == pytest.approx(5)
    with pytest.raises(TypeError, match="k may take any value"):
        m.ss([[m.tf(1, [1, k])], [1]])


def test_a_pole_map_shows_samples(k):
    lines = m.pzmap(m.tf(1, [1, k])).lines[:, 0]
    poles = np.ravel([line[0].get_xdata() for line in lines])
    assert poles[0] == -2 and len(set(poles)) == 21 and min(poles) >= -5 and max(poles) <= -1


def test_members(k):
    U = m.tf(1, [1, k])
    assert 0.2 <= m.dcgain(m.usample(U, 1)) <= 1
    inner = m.usubs(U, "k", 3 + 0.5 * m.ureal("j", 0))
    assert m.wcgain(inner)[0].LowerBound == pytest.approx(1 / 2.5)
    assert m.dcgain(m.usubs(U, [{"k": 1}, {"k": 4}])) == [1, 0.25]


def test_state_names_reach_the_nominal_model(k):
    U = pickle.loads(
        pickle.dumps(m.ss([[0, 1], [-k, -1]], [[0], [1]], [[1, 0]], 0, "StateName", ["x", "v"]))
    )
    assert U.StateName == U.NominalValue.state_labels == m.ss(U).state_labels == ["x", "v"]
    assert U.NominalValue.A.tolist() == [[0, 1], [-2, -1]]
    with pytest.raises(ValueError):
        U.StateName = ["x", "v", "a"]


@pytest.mark.parametrize("order, shape", [(0, [1, 1]), (5, [1, 1]), (3, [2, 3])])
def test_samples_of_dynamics_have_the_stated_order(order, shape):
    D = m.ultidyn("D", shape, "SampleStateDim", order, "Bound", 2)
    for sample in m.usample(pickle.loads(pickle.dumps(3 * D)), 4, rng=0):
        assert sample.nstates == order and 0 < cn.hinfnorm(sample)[0] <= 6


def test_systune_names_the_worst_member(k):
    gain = m.realp("g", 1)
    gain.Maximum = 3
    CL0 = m.feedback(m.tf(1, [1, k]), gain)
    CL0.u, CL0.y = "d", "y"
    options = m.systuneOptions(Display="off", RandomStart=0)
    CL, soft, _, info = m.systune(CL0, m.TuningGoal.Gain("d", "y", 1), options)
    assert info.wcPert[0].k == info.wcPert.k == 1
    assert m.dcgain(m.usubs(CL, info.wcPert)) == pytest.approx(soft[0]) == 0.25
