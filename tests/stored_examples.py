"""What the stored fixtures hold. To write those of a release, run this with that release installed:

    python tests/stored_examples.py tests/storage/version1

Beside each pickle goes what that release said of the object, in plain types.
"""

import gzip
import pickle
import sys
import warnings
from pathlib import Path

import control as ct
import numpy as np

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

s = ct.tf("s")
POINTS = 1j * np.array([0.3, 1.0, 4.0])
QUICK = {"random_starts": 0, "max_iter": 6}
LAGS, WEIGHT = 1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003)


def lag_matrices(x):
    return -x[0], 1, x[1], 0


def diffusion(point):
    return np.exp(-np.sqrt(point + 1))


def data(G):
    omega = np.geomspace(0.01, 100, 60)
    return ct.frd(G(1j * omega), omega)


def named_loop(G, C):
    parts = [cn.ss(G, inputs="u", outputs="y"), cn.ss(C, inputs="e", outputs="u")]
    return cn.interconnect([*parts, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")


def tunables():
    a, b = cn.param("a", 2.0, lower=0.1), cn.param("b", [[1.0, 2.0]])
    pi = cn.tunable_pid("pi", name="C").with_bounds(kp=(0, 5)).with_fixed(ki=0.2)
    loop = ml.feedback(LAGS * ml.AnalysisPoint("u") * ml.tunablePID("C", "pi"), 1)
    return {
        "gain": cn.tunable_gain(2, 1),
        "param": b,
        "pid": pi,
        "pid2": cn.tunable_pid2(dt=0.1),
        "ss": cn.tunable_ss(3, 1, 2),
        "balanced": cn.tunable_ss(2, form="balanced"),
        "tf": cn.tunable_tf(1, 2),
        "function": cn.tunable_function(lag_matrices, [2.0, 5.0]),
        "fraction": (a**0.5 * s + b[1]) / (s**2 + a * s + a * a),
        "inverse": 1 / cn.tunable_tf(1, 1, name="F") * (s * (pi / (s + 1))),
        "diagram": named_loop(LAGS, pi * a / (s + a)),
        "delay": cn.feedback(cn.delay(0.5) * LAGS * pi),
        "quasi-polynomial": 1 / (s + 3 + a * cn.delay(0.5)),
        "removable": (1 - cn.delay(0.5)) / s * pi,
        "sampled": cn.sample_system(cn.delay(0.25) * pi, 0.1),
        "analytic": cn.analytic(diffusion, derivative_bound=1.0) * a,
        "data": data(LAGS) * pi,
        "matlab pid": ml.tunablePID2("C", "pid"),
        "matlab blocks": [ml.realp("k", 2), ml.tunableGain("K", 1, 2), ml.tunableTF("F", 1, 1)],
        "matlab ss": ml.tunableSS("K", 2, 1, 1),
        "matlab point": ml.AnalysisPoint("u"),
        "matlab loop": loop,
        "matlab array": ml.stack(1, loop, 2 * loop),
    }


def results():
    """Return each result with a tunable of its problem."""
    C, k = cn.tunable_pid("pi").with_values(kp=0.3, ki=0.1), cn.param("k", 3.0)
    goals = cn.goals
    soft, hard = goals.Tracking("r", "y", 5), [goals.Margins("u", 6, 45)]
    timed = [goals.Poles(0.05), goals.StepEnvelope("r", "y", -0.1, 1.3, 20)]
    found = {}
    for name, G in {"model": LAGS, "data": data(LAGS), "delay": cn.delay(0.5) * LAGS}.items():
        part, more = cn.feedback(G * C), timed if name == "model" else []
        found[f"hinfstruct {name}"] = cn.hinfstruct(cn.augw(G, WEIGHT, 0.2), C, **QUICK), part
        found[f"stabilize {name}"] = cn.stabilize(G, C, **QUICK), part
        found[f"tune {name}"] = cn.tune(named_loop(G, C), soft, hard + more, **QUICK), part
    plants = [cn.augw(ct.c2d(g * LAGS, 0.2), ct.c2d(WEIGHT, 0.2), 0.2) for g in (1, 2)]
    found["discrete list"] = cn.hinfstruct(plants, C, **QUICK), C
    found["unstable data"] = cn.stabilize(data(1 / (s - 1)), k, unstable_poles=1, **QUICK), k
    P = cn.augw(cn.analytic(diffusion), WEIGHT, 0.2)
    found["analytic"] = cn.hinfstruct(P, C, **QUICK), C
    curved = cn.tunable_pid().with_values(kp=0.3, ki=0.1)
    found["pid"] = cn.hinfstruct(cn.augw(LAGS, WEIGHT, 0.2), curved, **QUICK), curved
    small = goals.Custom(lambda values: values["k"] - 2)
    loop = cn.feedback(LAGS * k)
    found["signed"] = cn.tune(loop, small, goals.Variance(0, 0, 5), **QUICK), k
    try:
        cn.stabilize(1 / s**2, k, **QUICK)
    except cn.StabilizationError as error:
        found["failure"] = error, k
    return found


def summaries():
    """Return the records that MATLAB's calls and the eigenvalue solver give."""
    loop = tunables()["matlab loop"]
    loop.InputName, loop.OutputName = "r", "y"
    quiet = {"Display": "off", "RandomStart": 0, "MaxIter": 2}
    goal = ml.TuningGoal.Tracking("r", "y", 5)
    return [
        ml.hinfstruct(loop, ml.hinfstructOptions(**quiet))[2][0],
        ml.systune(loop, goal, ml.systuneOptions(**quiet))[3][0],
        cn.optimize.minimize_max_eigenvalue(lambda x: np.diag([x[0], -x[0]]), [1.0]),
    ]


def response(system):
    """Return the response of any tunable, MATLAB model, list of them, or plain system."""
    if isinstance(system, ct.FrequencyResponseData):
        return system.frdata
    if isinstance(system, list) or hasattr(type(system), "__len__"):
        return np.concatenate([np.ravel(response(member)) for member in system])
    if not isinstance(system, ct.LTI):
        system = cn.append(system, cn.param("added", 1.0))  # a diagram, which can be called
    return system(POINTS)


def facts(examples):
    """Return the texts and arrays by which to know each example."""
    found = {"summaries": [repr(item) for item in examples["summaries"][:2]]}
    found["steps"] = [step.fun for step in examples["summaries"][2].history]
    for name, tunable in examples["tunables"].items():
        found[f"tunable {name}"] = repr(tunable), response(tunable)
    for name, (result, part) in examples["results"].items():
        result = getattr(result, "result", result)
        found[f"result {name}"] = {
            "repr": repr(result),
            "parameters": result.parameters,
            "closed loop": response(result.closed_loop),
            "tuned": response(result.tuned(part)),
            "history": [step.fun for step in result.info.history],
            "certificate": result.info.certificate and result.info.certificate.basis,
        }
    return found


def examples():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {"tunables": tunables(), "results": results(), "summaries": summaries()}


if __name__ == "__main__":
    import stored_examples  # so that the pickle names the functions by this module

    made = stored_examples.examples()
    for suffix, content in (".pickle.gz", made), (".facts.gz", facts(made)):
        Path(sys.argv[1] + suffix).write_bytes(gzip.compress(pickle.dumps(content), mtime=0))
