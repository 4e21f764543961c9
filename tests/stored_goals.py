"""Goals and settings for the stored fixtures. To write those of a release, run with it installed:

    python tests/stored_goals.py tests/storage/version1

The file holds a pickle of each example that the release could make and pickle, and its value there.
"""

import gzip
import pickle
import sys
import warnings
from pathlib import Path

import control as ct
import numpy as np
from stored_examples import LAGS, POINTS, WEIGHT, named_loop, s

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

goals, TG = cn.goals, ml.TuningGoal
TABLE = ct.frd([0.1, 2, 2], [0.01, 1, 10])
LAG = 1 / (3 * s + 1)


def profile(omega):
    return 2 + 1 / (1 + omega)


def ceiling(time):
    return 1.1 + np.exp(-time)


def modest(parameters):
    return parameters["C.kp"] ** 2


def line(speed):
    return [1, speed]


def changed(item, **properties):
    for name, value in properties.items():
        setattr(item, name, value)
    return item


def controller(fixed=False):
    C = cn.tunable_pid(name="C").with_values(kp=0.6, ki=0.2, kd=0.1, tf=0.5)
    return C.with_fixed(ki=0.2, kd=0.1, tf=0.5) if fixed else C


GOALS = {
    "Gain": lambda: goals.Gain("r", "y", 2, (0, 3), name="low", models=0),
    "Gain, system": lambda: goals.Gain("r", "e", 1 / WEIGHT),
    "Gain, state space": lambda: goals.Gain("r", "e", ct.ss(1 / WEIGHT)),
    "Gain, table": lambda: goals.Gain("r", "e", TABLE),
    "Gain, function": lambda: goals.Gain("r", "e", profile, (0, 10)),
    "Gain, opened": lambda: goals.Gain("u", "y", 2, openings="y"),
    "MinGain": lambda: goals.MinGain("r", "y", 0.5, (0, 0.1)),
    "WeightedGain": lambda: goals.WeightedGain("r", "e", WEIGHT),
    "WeightedGain, matrix": lambda: goals.WeightedGain(
        "r", ["e", "u"], ct.append(ct.ss(WEIGHT), ct.ss(LAG)), 2
    ),
    "Tracking": lambda: goals.Tracking("r", "y", 5),
    "Margins": lambda: goals.Margins("u", 6, 45),
    "Poles": lambda: goals.Poles(0.05, 0.3, 50),
    "Poles, block": lambda: goals.Poles(0.5, block="C"),
    "Poles, tunable": lambda: goals.Poles(0.5, block=controller()),
    "Variance": lambda: goals.Variance("r", "y", 2),
    "Variance, weighted": lambda: goals.Variance("r", "y", left=LAG),
    "StepEnvelope": lambda: goals.StepEnvelope("r", "y", -0.1, 1.3, 20),
    "StepEnvelope, function": lambda: goals.StepEnvelope("r", "y", None, ceiling, 20),
    "Custom": lambda: goals.Custom(modest),
    "Sensitivity": lambda: goals.Sensitivity("u", 1.5),
    "MinLoopGain": lambda: goals.MinLoopGain("u", 0.1 / s),
    "MaxLoopGain": lambda: goals.MaxLoopGain("u", 2 / s),
    "LoopShape": lambda: goals.LoopShape("u", 0.3 / s),
    "Bandwidth": lambda: goals.Bandwidth("u", 0.3),
    "scaled": lambda: 0.5 * goals.Gain("r", "y", 2),
    "Poles, band": lambda: goals.Poles(0.05, 0.3, band=(0.5, 10)),
    "StepTracking": lambda: goals.StepTracking("r", "y", 4.0),
    "Passivity": lambda: goals.Passivity("r", "e"),
    "Sector": lambda: goals.Sector("r", "y", [[1, 0], [0, -4]]),
    "TG.Gain": lambda: changed(TG.Gain("r", "e", 1 / WEIGHT), Focus=[0, 1], Name="low", Models=1),
    "TG.Gain, state space": lambda: TG.Gain("r", "e", ct.ss(1 / WEIGHT)),
    "TG.WeightedGain": lambda: TG.WeightedGain("r", "e", WEIGHT, []),
    "TG.Variance": lambda: TG.Variance("r", "y", 2),
    "TG.Tracking": lambda: TG.Tracking("r", "y", 5, 0.01),
    "TG.Tracking, profile": lambda: TG.Tracking("r", "y", 1 / WEIGHT),
    "TG.Sensitivity": lambda: TG.Sensitivity("u", 1.5),
    "TG.Overshoot": lambda: TG.Overshoot("r", "y", 10),
    "TG.Margins": lambda: TG.Margins("u", 6, 45),
    "TG.Poles": lambda: TG.Poles(0.05, 0.3, 50),
    "TG.ControllerPoles": lambda: TG.ControllerPoles("C", 0.5),
    "TG.Rejection": lambda: changed(TG.Rejection("u", 2), Focus=[0, 0.05]),
    "TG.MinLoopGain": lambda: TG.MinLoopGain("u", 0.1, 1),
    "TG.MaxLoopGain": lambda: TG.MaxLoopGain("u", ct.frd([10, 1], [0.2, 2])),
    "TG.LoopShape": lambda: TG.LoopShape("u", [0.1, 1]),
    "TG.StepTracking": lambda: TG.StepTracking("r", "y", 3, 10),
    "TG.Transient": lambda: TG.Transient("r", "y", LAG),
    "TG.StepRejection": lambda: TG.StepRejection("u", "y", 0.5, 20),
    "TG.LQG": lambda: TG.LQG("r", "y", 2, 3),
    "TG.WeightedVariance": lambda: TG.WeightedVariance("r", "y", LAG, []),
    "TG.Passivity": lambda: TG.Passivity("r", "e"),
    "TG.WeightedPassivity": lambda: TG.WeightedPassivity("r", "e", 2, []),
    "TG.ConicSector": lambda: TG.ConicSector("r", "y", [[1, 0], [0, -4]]),
}
OPTIONS = {
    name: lambda name=name: getattr(ml, name)(Display="off", RandomStart=2)
    for name in ("hinfstructOptions", "systuneOptions", "looptuneOptions", "musynOptions")
}
MODELS = {
    "pid": lambda: ml.pid(1, 2, 3, 0.1),
    "pid2": lambda: ml.pid2(1, 2, 3, 0.1, 0.5),
    "value of a pid": lambda: ml.getBlockValue(ml.tunablePID("C", ml.pid(1, 2)), "C"),
    "delayed": lambda: changed(ml.exp(-2 * s) / (s + 1), u="u"),
    "uncertain": lambda: ml.uss(ml.tf(1, [1, ml.ureal("a", 2)]) + ml.ultidyn("D")),
    "schedule": lambda: cn.schedule("k", 2.0, line),
    "surface": lambda: ml.tunableSurface("K", 2, {"speed": [1, 2]}, line),
}


def value(name, item):
    """Return numbers by which to know an example, through calls that every release has."""
    if name in OPTIONS:
        return [item.RandomStart, item.Display == "off"]
    if name == "surface":
        return ml.evalSurf(item, [1.5])
    if name in MODELS:
        system = item.NominalValue if name == "uncertain" else item
        return item(3) if name == "schedule" else system(POINTS)
    C = controller(fixed=True).with_bounds(kp=(0.6, 0.6 + 1e-12))
    quiet = ml.systuneOptions(Display="off", RandomStart=0, MaxIter=1)
    return ml.systune(named_loop(LAGS, C), item, quiet)[1]


if __name__ == "__main__":
    import stored_goals  # so that the pickles name the functions by this module

    warnings.simplefilter("ignore")
    made = {}
    for name, make in (stored_goals.GOALS | stored_goals.OPTIONS | stored_goals.MODELS).items():
        try:
            made[name] = pickle.dumps(make()), value(name, make())
        except (AttributeError, TypeError, pickle.PicklingError) as error:
            print(f"{name}: {error}")
    Path(sys.argv[1] + ".goals.gz").write_bytes(gzip.compress(pickle.dumps(made), mtime=0))
