"""The advice in an error message works when it is followed.

Each row is a call that fails, words of the advice that it gets, and calls that follow it.
"""

import re

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml
from control_nonsmooth import goals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

s, z = ct.tf("s"), ct.tf([1, 0], [1], 0.1)
G, W, FAST = 1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003), 1 / (s / 1000 + 1)
P, OMEGA = cn.augw(G, W, 0.2), np.geomspace(0.01, 100, 80)
C, k = cn.tunable_pid("pi", name="C"), cn.param("k", 0.5)
T, GD = cn.feedback(G * C), ct.sample_system(G, 0.1)
QUICK = {"random_starts": 0, "max_iter": 2}


def design(*args, **options):
    return cn.hinfstruct(*args, **QUICK | options)


def stabilize(*args, **options):
    return cn.stabilize(*args, **{"random_starts": 0} | options)


def tune(loop, goal, **options):
    return cn.tune(loop, [goal], **QUICK | options)


def data(system=G, omega=OMEGA):
    return ct.frd(system(1j * omega), omega)


def spoilt(omega=OMEGA, **changes):
    response = G(1j * omega)
    response[changes.get("at", [])] = changes.get("value", 0)
    return ct.frd(response, omega)


def around(plant, block=k):
    return cn.feedback(plant * block)


def named(plant=G, block=C):
    parts = [cn.ss(plant, inputs="u", outputs="y"), cn.ss(block, inputs="e", outputs="u")]
    return cn.interconnect([*parts, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")


def stated(system, **properties):
    for name, value in properties.items():
        setattr(system, name, value)
    return system


def late():
    return stated(1 / (s + 1), InputDelay=1)


def lag(x):
    return 1 / (x + 1)


def twice(first, second):
    parts = [
        cn.ss(named(), inputs="r", outputs="v", name=first),
        cn.ss(named(), inputs="v", outputs="w", name=second),
    ]
    return cn.interconnect(parts, inputs="r", outputs="w")


CONTROLLERS = [C, k + k / s, k * (s + 0.3) / s / 2, k * ct.ss((s + 0.3) / s / 2)]
HIDDEN = ct.ss([[1, 0], [0, -1]], [[0], [1]], [[1, 1]], 0)
UNSTABLE, MIMO = 1 / (s - 1), ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0)
SLOW = ct.ss([[-0.5, 0], [0, -1]], [[0], [1]], [[1, 1]], 0)
LATE, STEP = late(), tuple(ct.step_response(G - 1))

# fmt: off
POLES = [
    *(
        (lambda K=K, w=w: design(cn.feedback(w * K * cn.feedback(1, G * K))), "cn.feedback",
         lambda K=K, w=w: design(cn.feedback(w * cn.feedback(K, G))))
        for K in CONTROLLERS for w in (W, 0.2)
    ),
    (lambda: design(around(UNSTABLE) + UNSTABLE), "Use each system once, with cn.feedback",
     lambda: design(around(UNSTABLE))),
    (lambda: stabilize(ct.ss(UNSTABLE) + ct.ss(UNSTABLE)), "ct.minreal",
     lambda: stabilize(ct.minreal(ct.ss(UNSTABLE) + ct.ss(UNSTABLE), verbose=False))),
    (lambda: stabilize(HIDDEN), "add an actuator",
     lambda: stabilize(ct.ss(HIDDEN.A, np.eye(2), HIDDEN.C, 0)),
     lambda: stabilize(ct.minreal(HIDDEN, verbose=False))),
    (lambda: design(cn.augw(G, 1 / s), C), "1 / (s + 1e-4)",
     lambda: design(cn.augw(G, 1 / (s + 1e-4)), C)),
    (lambda: design(cn.augw(GD, 1 / (z - 1)), C), "z = 0.9999",
     lambda: design(cn.augw(GD, 1 / (z - 0.9999)), C)),
    (lambda: stabilize(SLOW, decay=0.7), "The most that can be asked is decay=0.4995",
     lambda: stabilize(SLOW, decay=0.4995)),
    (lambda: stabilize(s / (s + 1) ** 2, C), "the plant has no zero there",
     lambda: stabilize(s / (s + 1) ** 2, k)),
    (lambda: stabilize(1 / (s - 1) ** 2), "a higher order",
     lambda: cn.stabilize(1 / (s - 1) ** 2, order=1, random_starts=2)),
    (lambda: stabilize(UNSTABLE, k.with_bounds(k=(0, 1))), "wider bounds",
     lambda: stabilize(UNSTABLE, k.with_bounds(k=(0, 5)))),
    (lambda: design(cn.feedback(G / (cn.param("t", 0.0) * s + 1))), "above zero",
     lambda: design(cn.feedback(G / (cn.param("t", 0.1) * s + 1)))),
    (lambda: design(cn.feedback(1, k.with_values(k=-1))), "Change the direct gain",
     lambda: design(cn.feedback(1, k)), lambda: design(cn.feedback(1, FAST * k.with_values(k=-1)))),
]

ARGUMENTS = [
    (lambda: design(P), "hinfstruct(P, nmeas, ncon)",
     lambda: design(P, 1, 1), lambda: design(P, C)),
    (lambda: design(G, 1, 1), "cn.augw", lambda: design(cn.augw(G, W), 1, 1)),
    (lambda: design((P.A, P.B, P.C, P.D), 1, 1), "ct.ss(A, B, C, D)",
     lambda: design(ct.ss(P.A, P.B, P.C, P.D), 1, 1)),
    (lambda: design(P, 1, 1, structure=C), "pass a tunable as C0, the second",
     lambda: design(P, C)),
    (lambda: design(P, C, order=1), "leave out order=", lambda: design(P, C)),
    (lambda: design(P, 2, 1, C0=C), "leave it out", lambda: design(P, ncon=1, C0=C)),
    (lambda: design(P, 1, 1, structure="gain", order=1), "leave out order=1, or the structure",
     lambda: design(P, 1, 1, structure="gain"), lambda: design(P, 1, 1, order=1)),
    (lambda: design(P, 1, 1, structure="pi", order=3), "leave out order=3",
     lambda: design(P, 1, 1, structure="pi")),
    (lambda: design(P, 2, 1, structure="decentralized"), "cn.decentralized",
     lambda: design(P, cn.decentralized(cn.tunable_gain(1, 2)))),
    (lambda: design(P, C, min_decay=1, max_frequency=0.5), "raise the second",
     lambda: design(P, C, min_decay=1e-3, max_frequency=50, max_iter=30)),
    (lambda: design(P, C, n_jobs=0), "use 1", lambda: design(P, C, n_jobs=1)),
    (lambda: design(P, C, unstable_poles=1), "for frequency data", lambda: design(P, C)),
    (lambda: design(P, C, method_options={"model": "ideal"}), '"proximity"',
     lambda: design(P, C, method="proximity", method_options={"model": "ideal"})),
    (lambda: cn.hinfnorm(GD, (40, 50)), "lower it, or sample faster",
     lambda: cn.hinfnorm(GD, (30, 50)), lambda: cn.hinfnorm(ct.c2d(G, 0.01), (40, 50))),
    (lambda: design(P, C).tuned(k), "Pass the objects", lambda: design(P, C).tuned(C)),
]

BLOCKS = [
    (lambda: cn.tunable_tf(2, 1), "add poles", lambda: cn.tunable_tf(2, 2)),
    (lambda: cn.tunable_ss(50, form="full"), '"tridiagonal"', lambda: cn.tunable_ss(50)),
    (lambda: cn.tunable_pid(init=G), 'tunable_ss of its order with form="full"',
     lambda: cn.tunable_ss(3, form="full", init=G)),
    (lambda: cn.tunable_tf(0, 1).with_values(den=[2, 1]), "as init=",
     lambda: cn.tunable_tf(0, 1, init=1 / (2 * s + 1))),
    (lambda: cn.tunable_tf(0, 1, init=late()), "without the delay",
     lambda: cn.tunable_tf(0, 1, init=stated(late(), InputDelay=0))),
    (lambda: k.with_bounds(k=(0, 1)).with_values(k=2), "change the bounds first",
     lambda: k.with_bounds(k=(0, 1)).with_bounds(k=(0, 3)).with_values(k=2)),
    (lambda: k.with_fixed(k=2).with_bounds(k=(0, 1)), "fix it at a value between",
     lambda: k.with_fixed(k=2).with_fixed(k=1).with_bounds(k=(0, 1))),
    (lambda: k.with_bounds(k=(np.nan, 1)), "use None or inf",
     lambda: k.with_bounds(k=(None, 1)), lambda: k.with_bounds(k=(-np.inf, 1))),
    (lambda: (C * cn.tunable_pid("p")).with_values(kp=1), "'C.kp'",
     lambda: (C * cn.tunable_pid("p")).with_values({"C.kp": 1})),
    (lambda: k * cn.param("k", 2), "its own name", lambda: k * cn.param("c", 2), lambda: k * k),
    (lambda: cn.schedule("g", 1, np.cos) * G, "g.at(point)",
     lambda: cn.schedule("g", 1, np.cos).at(0) * G),
]

DIAGRAMS = [
    *(
        (lambda part=part: cn.series(part, GD), "cn.sample_system",
         lambda part=part: cn.series(cn.sample_system(part, 0.1), GD))
        for part in (W, data(omega=OMEGA / 4), cn.tf(1, [k, 1]), cn.delay(0.25) * G, late())
    ),
    (lambda: ct.sample_system(cn.tf(1, [k, 1]), 0.1), "cn.sample_system",
     lambda: cn.sample_system(cn.tf(1, [k, 1]), 0.1)),
    (lambda: ct.series(G, C), "cn.series", lambda: cn.series(G, C), lambda: ct.series(G, C.value)),
    (lambda: list(cn.param("v", [1, 2])), "Index it", lambda: cn.param("v", [1, 2])[0, 1]),
    (lambda: cn.append(s + 1), "1 / (s / 1000 + 1)", lambda: cn.append((s + 1) * FAST)),
    (lambda: cn.append(s + k), "1 / (s / 1000 + 1)", lambda: cn.append((s + k) * FAST)),
    (lambda: cn.append(MIMO * (k * s)), "in parentheses",
     lambda: cn.append(MIMO * (s / (k * s + 1)))),
    (lambda: cn.feedback(np.eye(2), np.eye(2), 1), "add a fast lag",
     lambda: cn.feedback(np.eye(2), np.eye(2)), lambda: cn.feedback(np.eye(2), FAST, 1)),
    (lambda: 1 / (cn.delay(1) * G), "1 + L", lambda: 1 / (1 + cn.delay(1) * G)),
    (lambda: (1 / cn.param("a", 0)).value, "with_values",
     lambda: (1 / cn.param("a", 0)).with_values(a=1).value),
    (lambda: cn.delay(1).value, "G(1j * omega)", lambda: cn.delay(1)(1j * OMEGA)),
    (lambda: cn.ss([[k, G], G]), "a list of rows", lambda: cn.ss([[k, G], [[[G, 0]]]])),
    (lambda: cn.ss(k, states="x"), "leave out states=", lambda: cn.ss(k)),
    (lambda: tune(twice("a", "b"), goals.Margins("u", 6, 45)), "'a.C.u'",
     lambda: tune(twice("a", "b"), goals.Margins("a.C.u", 6, 45))),
    (lambda: tune(named() * named(), goals.Margins("u", 6, 45)), "only once",
     lambda: tune(named(), goals.Margins("u", 6, 45))),
    (lambda: late().poles(), "cn.poles", lambda: cn.poles(late()), lambda: ml.pade(late()).poles(),
     lambda: cn.step_response(cn.feedback(late()), 1)),
    (lambda: cn.ss(stated(1 / z, InputDelay=0.3)), "Divide by the sampling time",
     lambda: cn.ss(stated(1 / z, InputDelay=0.3 / 0.1)), lambda: cn.sample_system(late(), 0.3)),
    (lambda: stated(ct.tf("z"), Ts=0.1), "ct.tf([1, 0], [1], dt)",
     lambda: stated(ct.tf([1, 0], [1], True), Ts=0.1)),
]

GOALS = [
    (lambda: goals.StepTracking(0, 0, LATE), "ss(pade(reference, 5))",
     lambda: goals.StepTracking(0, 0, ml.ss(ml.pade(LATE, 5)))),
    (lambda: goals.Gain(0, 0, k), ".value", lambda: goals.Gain(0, 0, k.value)),
    (lambda: goals.Gain(0, 0, LATE), "lambda w: abs(W(1j * w))",
     lambda: tune(T, goals.Gain(0, 0, lambda w: abs(LATE(1j * w))))),
    (lambda: goals.Gain(0, 0, MIMO), "WeightedGain",
     lambda: tune(cn.feedback(MIMO * k, np.eye(2)), goals.WeightedGain([0, 1], [0, 1], MIMO))),
    (lambda: tune(around(GD), goals.Gain(0, 0, ct.c2d(W, 1))), "or make it continuous",
     lambda: tune(around(GD), goals.Gain(0, 0, W)),
     lambda: tune(around(GD), goals.Gain(0, 0, ct.c2d(W, 0.1)))),
    (lambda: tune(T, goals.Margins("u", 6, 45)), "cn.interconnect",
     lambda: tune(named(), goals.Margins("u", 6, 45))),
    (lambda: tune(1 - T, goals.Variance(0, 0)), "strictly proper filter, or use Gain",
     lambda: tune(FAST * (1 - T), goals.Variance(0, 0)), lambda: tune(1 - T, goals.Gain(0, 0, 1))),
    (lambda: tune(around(data()), goals.Variance(0, 0)), "a goal on the frequency response",
     lambda: tune(around(data()), goals.Gain(0, 0, 1))),
    (lambda: tune(around(data()), goals.Gain(0, 0, 1, (1e3, 1e4))), "widen it",
     lambda: tune(around(data()), goals.Gain(0, 0, 1, (1, 1e4)))),
    (lambda: goals.StepEnvelope(0, 0, G, 2, 5), "np.interp(t, time, response)",
     lambda: tune(T, goals.StepEnvelope(0, 0, lambda t: np.interp(t, *STEP), 2, 5))),
    (lambda: tune(cn.append(T, T), goals.StepEnvelope([0, 1], [0, 1], 0, 2, 5)), '"y[0]"',
     lambda: tune(cn.append(T, T), goals.StepEnvelope("u[0]", "y[0]", 0, 2, 5))),
]

WITHOUT_A_MODEL = [
    (lambda: cn.ss(spoilt(at=5, value=np.nan)), "remove those points",
     lambda: cn.ss(data(omega=np.delete(OMEGA, 5)))),
    (lambda: design(around(data()), min_decay=0.1), "Leave it out", lambda: design(around(data()))),
    (lambda: stabilize(data(UNSTABLE), k), "unstable_poles=1",
     lambda: stabilize(data(UNSTABLE), k, unstable_poles=1)),
    (lambda: design(around(cn.analytic(lambda x: lag(x) / x, integrators=0))), "integrators=1",
     lambda: design(around(cn.analytic(lambda x: lag(x) / x, integrators=1)))),
    (lambda: design(around(cn.analytic(lambda x: x + 1))), "1 / (s / 1000 + 1)",
     lambda: design(around(cn.analytic(lambda x: (x + 1) / (x / 1000 + 1))))),
    (lambda: design(around(cn.analytic(lambda x: (x + 1) / (x**2 + 2.3)))), "rational factor",
     lambda: design(around(cn.analytic(lambda x: (x + 1) / (x + 9)) * ct.tf([1, 9], [1, 0, 2.3])))),
    (lambda: design(around(cn.analytic(lag, derivative_bound=0.1))), "raise it",
     lambda: design(around(cn.analytic(lag, derivative_bound=1.1)))),
    (lambda: cn.analytic(lambda x: [x, 1]), "reshape it", lambda: cn.analytic(lambda x: [[x, 1]])),
]

MATLAB = [
    (lambda: setattr(ml.tunablePID("C", "pi"), "Kp", 1), "C.Kp.Value = 1",
     lambda: setattr(ml.tunablePID("C", "pi").Kp, "Value", 1)),
    (lambda: cn.append(ml.stack(1, G, W)), "pick one by its index",
     lambda: cn.append(ml.stack(1, G, W)[0]), lambda: ml.append(ml.stack(1, G, W))),
    (lambda: (G * ml.realp("k", 1)).poles, "ss(model)", lambda: ml.ss(G * ml.realp("k", 1)).poles),
    (lambda: ml.zero(ml.feedback(late())), "zero(pade(sys, 5))",
     lambda: ml.zero(ml.pade(ml.feedback(late()), 5))),
    (lambda: ml.exp(-2 * z), "z**-k", lambda: GD * z**-2),
    (lambda: ml.series(ml.realp("k", 1), MIMO, 1, 2), "sys2[:, inputs] * sys1[outputs, :]",
     lambda: MIMO[:, 1] * ml.realp("k", 1)[0, :]),
    (lambda: ml.makeweight(100, 1, 2), "[frequency, gain]", lambda: ml.makeweight(100, [1, 5], 2)),
]
# fmt: on


@pytest.mark.parametrize(
    "row",
    [*POLES, *ARGUMENTS, *BLOCKS, *DIAGRAMS, *GOALS, *WITHOUT_A_MODEL, *MATLAB],
    ids=lambda row: row[1],
)
def test_advice_works(row):
    call, advice, *mends = row
    refusals = TypeError, ValueError, AttributeError, cn.StabilizationError
    with pytest.raises(refusals, match=re.escape(advice)):
        call()
    for advice in mends:
        assert getattr(getattr(advice(), "info", None), "success", True)
