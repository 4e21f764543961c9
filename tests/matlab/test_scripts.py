"""Whole scripts in MATLAB's habits, ported line by line, from the model to the plots."""

import control.matlab
import matplotlib.pyplot as plt
import numpy as np
import pytest

import control_nonsmooth.matlab

SCRIPTS = {
    "motor: pidtune, then systune, then a sampled controller": """
        G = ss([[-10, 1], [-0.02, -2]], [[0], [2]], [1, 0], 0, "statename", ["w", "i"])
        assert order(G) == 2 and isstable(G) and not len(tzero(G))
        C1, info = pidtune(G, "PID", 8, pidtuneOptions("randomstart", 0))
        C0 = tunablePID("C", pid(C1.kp, C1.ki, C1.kd, 0.01))
        C0.tf.free = False
        T0 = feedback(G * AnalysisPoint("u") * C0, 1)
        T0.inputname, T0.outputname = "r", "y"
        Req = TuningGoal.Tracking("r", "y", 0.3)
        Req.name = "speed"
        Hard = TuningGoal.Margins("u", 6, 45)
        T, fSoft, gHard, _ = systune(T0, Req, Hard, systuneOptions(**once))
        viewSpec(Req, T)
        C = pidstd(getTunedValue(T, "C"))
        Td = feedback(c2d(G, 0.01) * c2d(C, 0.01, "tustin"), 1)
        plt.figure()
        stepplot(feedback(G * C1, 1), "b", T, "r--", Td, "k:", 2)
        plt.legend(["pidtune", "systune", "sampled"])
        u, t = gensig("square", 2, 4, 0.01)
        plt.figure()
        lsim(T, "r", Td, "k", u, t)
        assert abs(norm(Td, inf) - norm(T, inf)) < 0.1 and gHard[0] <= 1
        assert evalSpec(Req, T)[1] == pytest.approx(fSoft[0])
    """,
    "mixed sensitivity: full order, reduced, then structured": """
        G = ss(np.array([[87.8, -86.4], [108.2, -109.6]]) / (75 * s + 1))
        Wp = makeweight(100, 0.05, 0.5) * np.eye(2)
        P = augw(G, Wp, 0.1 * np.eye(2), [])
        K, CL, gamma, _ = hinfsyn(P, 2, 2)
        Kr, info = reduce(K, 2)
        K0 = tunableSS("K", Kr)
        Ks, gam, _ = hinfstruct(P, K0, hinfstructOptions(**once))
        S = inv(np.eye(2) + G * ss(Ks))
        sigmaplot(S, "b", loopsens(G, K).So, "r--", gam * inv(Wp), "k:", {1e-3, 10})
        plt.figure()
        pzplot(K, "r", Ks, "b")
        assert hinfnorm(lft(P, Ks)) == pytest.approx(gam) and 0.98 * gamma < gam
        assert getPeakGain(Wp * minreal(S)) <= gam * 1.001
    """,
    "suspension: named signals and an uncertain mass": """
        m = ureal("m", 300, "percent", 20)
        car = ss([[0, 1], [-16000 / m, -1000 / m]], [[0, 0], [16000 / m, 1000 / m]], np.eye(2), 0)
        ml.set(car, "InputName", ["road", "force"], "OutputName", ["x", "v"])
        K = tunableGain("K", 1, 1)
        K.u, K.y, K.gain.minimum = "v", "force", -5
        T0 = connect(car, K, "road", ["x", "force", "road"])
        T, fSoft, _, info = systune(T0, TuningGoal.Gain("road", "x", 1.2), systuneOptions(**once))
        bodemag(car["x", "road"].NominalValue, "k", T["x"], "r", logspace(0, 2))
        plt.figure()
        impulse(getNominal(T)["x"], "r", getNominal(car)["x", "road"], "k", 3)
        worst = usubs(T["x"], wcgain(T["x"])[1])
        assert norm(worst, inf) == pytest.approx(1.2 * fSoft[0], 0.01)
        assert get(K, "name") == "K" and norm(worst) < norm(usubs(car["x", "road"], "m", 360))
    """,
    "stage: measured columns, a fit, a delay": """
        f = logspace(-1, 2, 120)[:, None]
        H = 400 / (400 - (2 * pi * f) ** 2 + 8j * pi * f)
        data = frd(H, f, "FrequencyUnit", "Hz")
        G = fitfrd(data, 2)
        G.inputdelay = 0.005
        bodeplot(data, "b.", G, "r", Hz=True)
        P = augw(pade(G, 2), makeweight(50, 1, 0.4), 0.1, [])
        C, gam, _ = hinfstruct(P, tunablePID("C", "pi"), hinfstructOptions(**once))
        L = G * C
        plt.figure()
        nyquist(L, "r", data * pid(C), "b--")
        plt.figure()
        nicholsplot(L, "r")
        assert isstable(feedback(L, 1)) and allmargin(L).Stable
        Ms, frequency = getPeakGain(inv(1 + data * pid(C)))
        assert norm(feedback(1, L), inf) == pytest.approx(Ms, 0.1)
    """,
    "schedule: a surface, and goals that vary": """
        speed = np.array([1, 2, 3])
        G = stack(1, *(tf(v, [1, v]) for v in speed))
        G.samplinggrid = {"speed": speed}
        Ki = tunableSurface("Ki", 1, G.SamplingGrid, lambda x: [x])
        T0 = feedback(G * Ki / s, 1)
        T0.u, T0.y = "r", "y"
        Req = varyingGoal(lambda time: TuningGoal.Tracking("r", "y", time), 4 / speed)
        T, fSoft, _, _ = systune(T0, Req, systuneOptions(**once))
        Ki = setBlockValue(Ki, T)
        viewSurf(Ki)
        plt.figure()
        servo = lqg(G[1], np.eye(2), np.eye(2), 4, "1dof")
        stepplot(T, "b", feedback(G[1] * servo, 1), "r")
        assert evalSurf(Ki, 3) == pytest.approx(3 * evalSurf(Ki, 1), 0.02)
    """,
}


@pytest.mark.parametrize("title", SCRIPTS)
def test_a_script_ports(title):
    names = {"np": np, "plt": plt, "pytest": pytest, "ml": control_nonsmooth.matlab}
    names["once"] = {"RandomStart": 0, "Display": "off"}
    exec("from math import inf, pi", names)
    for module in control.matlab, control_nonsmooth.matlab:
        exec(f"from {module.__name__} import *", names)
    exec(f"s = tf('s')\nif True:{SCRIPTS[title]}", names)
    assert plt.get_fignums()
    plt.close("all")
