"""Open pickles of format 1, which name private modules and classes that have moved since.

Pickle finds a class by importing its module, so `install` makes those modules importable. They
hold placeholder classes. Given its old state, a placeholder rewrites it as the fields of format 2,
and turns into the object that `load` makes of them. Objects that only the search used stay
records: they keep their attributes, and have no methods.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from . import State, class_of, import_until, load

_ROOT = "control_nonsmooth."

# For each module, its names with their kinds in format 2; None marks a record.
_NAMES: dict[str, dict[str, str | None]] = {
    "goals._chart": {"Curves": "curves", "Level": "level", "PoleMap": "pole map"},
    "goals._functions": {"UserFunction": "user function"},
    "goals._measure": {"Verdict": "verdict"},
    "goals._weights": {
        name: f"{name.lower()} weight"
        for name in ("Constant", "Factored", "Magnitude", "Matrix", "Tabulated")
    },
    "matlab._analysis_point": {"AnalysisPoint": "matlab analysis point"},
    "matlab._blocks": {
        "DesignBlock": "matlab block",
        "RealParameter": "matlab param",
        "TunableGain": "matlab gain",
        "TunablePID": "matlab pid",
        "TunablePID2": "matlab pid2",
        "TunableSS": "matlab ss",
        "TunableTF": "matlab tf",
    },
    "matlab._fields": {"Field": "matlab field"},
    "matlab._generalized": {"GeneralizedModel": "matlab model", "ModelArray": "matlab array"},
    "matlab._hinfstruct": {"RunSummary": "matlab run summary"},
    "matlab._options": {
        name: f"matlab options {name}" for name in ("HinfstructOptions", "SystuneOptions")
    },
    "matlab._systune": {"TuningSummary": "matlab tuning summary"},
    "matlab._tuning_goals": {
        name: f"matlab goal {name}"
        for name in (
            *("ControllerPoles", "Gain", "Margins", "Overshoot", "Poles"),
            *("Sensitivity", "Tracking", "Variance", "WeightedGain"),
        )
    },
    "synthesis._design": {"Design": None, "Requirement": None},
    "synthesis._model": {"StateModel": None},
    "synthesis._result": {
        "AbscissaResult": "abscissa result",
        "Info": "info",
        "NormResult": "norm result",
        "RunInfo": "run info",
        "StabilizationError": "stabilization error",
    },
    "synthesis._sampled_model": {"SampledModel": None},
    "synthesis._tune_result": {
        "GoalReport": "goal report",
        "TuneInfo": "tune info",
        "TuneResult": "tune result",
    },
    "systems._certificate": {"Certificate": "certificate"},
    "systems._measured": {"Measured": "measured"},
    "systems._pickling": {"_Stored": None},
    "systems._sampled": {"Analytic": "analytic", "Delay": "delay", "_lost": None},
    "systems._table": {"Table": None},
    "tunable": {},
    "tunable._arithmetic": {"_inverse_systems": None, "_real_power": None},
    "tunable._diagram": {"Diagram": "diagram", "Tap": "tap"},
    "tunable._form": {"Parametrization": None, "StandardForm": None, "_LeafMap": None},
    "tunable._formula": {"Formula": "formula", "Term": "term"},
    "tunable._fraction": {
        "Fraction": "fraction",
        "Polynomial": "polynomial",
        "_pick": None,
        "_polynomial_sum": None,
    },
    "tunable._function": {"FunctionBlock": "function block"},
    "tunable._gain": {"Gain": "gain", "Param": "param"},
    "tunable._parameter": {"Parameter": "parameter"},
    "tunable._pid": {"PID": "pid", "PID2": "pid2"},
    "tunable._point": dict.fromkeys(
        ["companion_form", "polynomial_product", "transfer_coefficients"]
    ),
    "tunable._statespace": {
        "BalancedBlock": "balanced block",
        "StateSpaceBlock": "state-space block",
        "TransferBlock": "transfer block",
    },
    "tunable._unknowns": {"Unknowns": None},
}

# Records in modules that still exist. They occur only inside results. Four classes are found
# where they were, and take their old attributes as they are: systems._realization.Realization,
# systems._response.Resolvent, optimize._outcome.Step and optimize._max_eigenvalue._Steps.
_LEFT_BEHIND = {
    "synthesis._hinfstruct": "_norm",
    "synthesis._stabilize": "_unrest",
    "synthesis._tune": "_SignedDesign",
}

_CACHES = {"_blocks", "_slices", "_vector", "_free", "_states", "_realized", "surveys"}
_OPERATIONS = {
    "_polynomial_sum": "sum",
    "multiply": "product",
    "polynomial_product": "convolution",
    "_real_power": "power",
    "_pick": "pick",
    "_inverse_systems": "inverse",
    "companion_form": "companion form",
    "transfer_coefficients": "coefficients",
}


def install() -> None:
    sys.meta_path.append(_OldModules())


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if not (name.startswith(_ROOT) and name.removeprefix(_ROOT) in _NAMES):
            return None
        return ModuleSpec(name, self, is_package=name == _ROOT + "tunable")

    def exec_module(self, module: ModuleType) -> None:
        for name, kind in _NAMES[module.__name__.removeprefix(_ROOT)].items():
            setattr(module, name, _placeholder(name, kind))
        if module.__name__ == _ROOT + "synthesis._result":
            import_until(lambda: all(_ROOT + home in sys.modules for home in _LEFT_BEHIND))
            for home, name in _LEFT_BEHIND.items():
                vars(sys.modules[_ROOT + home]).setdefault(name, _placeholder(name, None))


def _placeholder(name: str, kind: str | None) -> Callable[..., Any]:
    if kind == "stabilization error":  # pickle calls an exception's class
        return lambda *args: load(2, kind, {"args": args, "result": None})
    if kind is None or (cls := class_of(kind)) is None:
        return type(name, (), {})
    return type(name, (cls,), {"__setstate__": functools.partialmethod(_become, kind)})


def _become(placeholder: Any, kind: str, old: State) -> None:
    caches = () if kind.startswith("matlab") else _CACHES
    state = {key.lstrip("_"): value for key, value in old.items() if key not in caches}
    new = load(2, kind, _REWRITES.get(kind, dict)(state))
    # Pickle has handed out references to the placeholder already, so it must change in place.
    vars(placeholder).update(vars(new))
    object.__setattr__(placeholder, "__class__", type(new))


def _term(state: State) -> State:
    function: Any = state["function"]
    settings: tuple[Any, ...] = ()
    if isinstance(function, functools.partial):
        settings, function = function.args, function.func
    operation = _OPERATIONS[function.__name__]
    return {"operation": operation, "operands": state["operands"], "settings": settings}


def _analytic(state: State) -> State:
    def is_lost(key: str) -> bool:
        return isinstance(state[key], type) and state[key].__name__ == "_lost"

    lost = {"fun": None, "derivative_bound": "lost"}
    return state | {key: value for key, value in lost.items() if is_lost(key)}


def _result(state: State) -> State:
    models = state.pop("design").models
    del state["x"]
    counts = [
        sum(getattr(model, "unstable_poles", ()))
        - sum(leaf.unstable_poles for leaf in model.form.sampled)
        for model in models
    ]
    solution = {
        "loops": tuple(_loop(model.form) for model in models),
        "values": dict(state["parameters"]),
        "about_plants": {"unstable_poles": counts if any(counts) else None},
    }
    systems = {key: _systems(state[key]) for key in ("controller", "closed_loop", "blocks")}
    return state | systems | {"solution": load(2, "solution", solution)}


def _loop(form: Any) -> Any:
    """Return the diagram that a standard form was made of."""
    state = {
        "dt": form.plant.dt,
        "inputs": form.input_labels,
        "outputs": form.output_labels,
        "plant": form.plant,
        "leaves": (*form.sampled, *(leaf for leaf, *_ in form.controller.occurrences)),
    }
    return load(2, "diagram", state)


def _systems(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _systems(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_systems(entry) for entry in value]
    if type(value).__name__ != "_Stored":
        return value
    parts = tuple(getattr(value.matrices, key) for key in ("A", "B", "C", "D", "dt"))
    return "state space", parts, value.names


_REWRITES: dict[str, Callable[[State], State]] = {
    "term": _term,
    "analytic": _analytic,
    "matlab goal Margins": lambda state: state | {"ScalingOrder": 0},
    "matlab goal Poles": lambda state: state | {"Location": ()},
    "matrix weight": lambda state: {"system": state["resolvent"].system},
    "tabulated weight": lambda state: state | {"growth": np.zeros(2)},
    **dict.fromkeys(["norm result", "abscissa result", "tune result"], _result),
}
