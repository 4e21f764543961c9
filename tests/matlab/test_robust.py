"""Uncertain models in MATLAB's spelling."""

import pickle

import control as ct
import numpy as np
import pytest

import control_nonsmooth.matlab as m

s = m.tf("s")


def test_ureal_keeps_the_description_of_its_mode():
    assert m.ureal("a", 3).Range == (2, 4)
    assert m.ureal("a", 3, "Range", [1, 4]).PlusMinus == (-2, 1)
    assert m.ureal("a", 2, PlusMinus=[-1, 0.5]).Percentage == (-50, 25)
    k = m.ureal("k", 10, "percent", 40)
    k.NominalValue = 20
    assert (k.Mode, pickle.loads(pickle.dumps(k)).Range) == ("Percentage", (12, 28))
    with pytest.raises(ValueError, match="nominal value of a, 3, is outside its range"):
        m.ureal("a", 3, "Range", [4, 5])
    with pytest.raises(ValueError, match="PositiveReal"):
        m.ultidyn("D", [1, 1], "Type", "PositiveReal")
    with pytest.raises(AttributeError, match="AutoSimplify"):
        m.ureal("a", 3, "AutoSimplify", "full")


def test_members_of_a_model():
    a, D = m.ureal("a", 2), m.ultidyn("D", [1, 1], "Bound", 0.5)
    G = m.uss(-a, 1, 1, 0) * (1 + D)
    assert list(G.Uncertainty) == ["D", "a"] and G.NominalValue.dcgain() == 0.5
    assert list(m.usubs(G, "a", 1).Uncertainty) == ["D"]
    assert m.usubs(G, "a", 4, "D", "nominal").dcgain() == 0.25
    assert m.dcgain(m.usubs(G, {"a": [1, 2], "D": 0.5, "other": 1})) == [1.5, 0.75]
    G.Uncertainty.a.Range = [1.9, 2.1]
    gains = m.dcgain(m.usample(pickle.loads(pickle.dumps(G)), 20, rng=0))
    assert len(gains) == 20 and 0.5 / 2.1 < min(gains) < 0.45 < 0.55 < max(gains) < 1.5 / 1.9
    assert isinstance(m.usample(G), ct.StateSpace)
    m.bodemag(G)
    with pytest.raises(TypeError, match=r"D, a may take any value.*NominalValue"):
        m.frd(G, [1, 2])


def test_the_figures_that_matlab_prints():
    k, D = m.ureal("k", 10, "Percent", 40), m.ultidyn("delta", [1, 1])
    G = m.tf(18, [1, 1.8, k]) * (1 + 0.5 * D)
    T = m.feedback(G * m.pid(2.3, 3, 0.38, 0.001), 1)
    stabmarg, wcu, _ = m.robstab(T)
    assert (
        stabmarg.LowerBound < 1.59926 < stabmarg.UpperBound * 1.00001 < 1.01 * stabmarg.LowerBound
    )
    pole = max(m.pole(m.usubs(T, wcu)), key=np.real)
    assert abs(pole.imag) == pytest.approx(stabmarg.CriticalFrequency, rel=1e-4)

    S = m.feedback(1, (m.tf(1, [1, 0]) + 0.4 * D) * m.pid(2, 0, -0.04, 0.02))
    wcg, wcu, _ = m.wcgain(S)
    assert pytest.approx(wcg.LowerBound, rel=1e-4) == 5.1042 and wcg.UpperBound < 1.01 * 5.1042
    assert ct.norm(m.usubs(S, wcu), "inf") == pytest.approx(wcg.LowerBound, rel=1e-4)


def test_the_tuners_take_uncertain_models():
    """With g = 1 +- 1/4 times the uncertainty, the least gain of 1 - g k is that quarter."""
    CL0 = 1 / (s + 1) * (1 - m.ureal("g", 1, "PlusMinus", 0.25) * m.realp("k", 0))
    quiet = {"Display": "off", "RandomStart": 0}
    CL, gamma, _ = m.hinfstruct(CL0, m.hinfstructOptions(**quiet))
    assert (gamma, m.wcgain(CL)[0].LowerBound) == pytest.approx((0.25, 0.25), rel=1e-4)
    CL0.InputName, CL0.OutputName = "w", "z"
    CL, soft, *_ = m.systune(CL0, m.TuningGoal.Gain("w", "z", 0.5), m.systuneOptions(**quiet))
    assert soft == pytest.approx([0.5], rel=1e-4) and list(CL.Blocks) == ["k", "g"]
    CL, performance, _ = m.musyn(CL0, m.musynOptions(**quiet))
    assert 0.5 <= performance < 0.507 and CL.Uncertainty.g.Range == (0.75, 1.25)
    with pytest.raises(ValueError, match="too few for a controller"):
        m.musyn(CL0, 1, 1)


def test_musyn_reaches_the_siso_value_of_mu():
    """It is the peak of |W S| + |V T|."""
    G, W, V = 1 / (s + 1) ** 2, (0.5 * s + 1) / (s + 0.01), (s + 0.2) / (0.5 * s + 1)
    P = m.augw(G * (1 + V * m.ultidyn("D", [1, 1])), W, [], [])
    C, mu, _ = m.musyn(P, m.tunablePID("C", "pi"), m.musynOptions(Display="off", RandomStart=0))
    omega = 1j * np.geomspace(1e-4, 100, 1000)
    L = G(omega) * (C.Kp.Value + C.Ki.Value / omega)
    true = ((abs(W(omega)) + abs(V(omega) * L)) / abs(1 + L)).max()
    assert true <= mu <= 1.015 * true


def test_step_draws_the_nominal_value_and_samples():
    G = m.tf(m.ureal("k", 2, "Range", [1, 4]), [1, 1])
    panel = m.step(G, np.linspace(0, 20, 21)).axes[0, 0]
    finals = [line.get_ydata()[-1] for line in panel.lines]
    assert finals[0] == pytest.approx(2) and len(finals) == 21
    assert 1 <= min(finals) < max(finals) <= 4
