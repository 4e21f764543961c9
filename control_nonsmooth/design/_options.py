"""The keywords that `hinfstruct`, `stabilize` and `tune` share, checked."""

from __future__ import annotations

import difflib
import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..diagram._known_controller import as_known
from ..systems._convert import as_choice, as_count, as_flag, as_non_negative, as_number, as_positive
from ._policy import Policy

_DISPLAYS = ("auto", "off", "final", "iter")
_DEFAULT_SEED = 0
_LEAST_GAP = 1e-5
_POLICY = Policy()


@dataclass(frozen=True)
class Options:
    """See `hinfstruct` for the meanings. None stands for a default that depends on the problem."""

    random_starts: int | None = None
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(_DEFAULT_SEED))
    target: float = -np.inf
    tol: float | None = None
    gap: float | None = None
    max_iter: int | None = None
    max_time: float = np.inf
    min_decay: float = 0.0
    max_frequency: float = np.inf
    method: str = "auto"
    method_options: Mapping[str, Any] = field(default_factory=dict)
    n_jobs: int = 1
    display: str = "auto"
    callback: Callable[..., Any] | None = None
    Hz: bool | None = None
    unstable_poles: Any = None
    stabilized_by: Any = None
    started: float = field(default_factory=time.time)
    """Wall-clock time, which unlike a monotonic one means the same on every worker."""
    reserve: float = 0.0
    """The seconds of `max_time` that are kept for verifying the result."""
    policy: Policy = field(default_factory=lambda: _POLICY)
    """No keyword sets it; benchmarks and tests replace `_POLICY`."""

    @property
    def deadline(self) -> float:
        return self.started + self.max_time - self.reserve

    def after_setup(self) -> Options:
        """Reserve the time that posing the problem took: verifying is work of the same size."""
        return replace(self, reserve=min(time.time() - self.started, self.max_time / 2))

    def overrun(self) -> list[str]:
        """Return a sentence if the call has taken clearly longer than `max_time`."""
        taken = time.time() - self.started
        if taken <= max(self.max_time + 1, 1.2 * self.max_time):
            return []
        return [f"It took {taken:.3g} s, as posing a problem and verifying cannot be cut short."]

    @property
    def about_plants(self) -> dict[str, Any]:
        """The keywords that describe the plants, and so belong to a stored result."""
        return {"unstable_poles": self.unstable_poles, "stabilized_by": self.stabilized_by}


def check_options(caller: Callable[..., Any], given: Mapping[str, Any]) -> Options:
    """Check the keywords that `caller` collected; None leaves one at its default."""
    shared = [item.name for item in fields(Options) if item.name in _CHECKS]
    own = [
        parameter.name
        for parameter in inspect.signature(caller).parameters.values()
        if parameter.kind is parameter.KEYWORD_ONLY
    ]
    for name in given:
        if name not in shared:
            close = difflib.get_close_matches(name.lower(), own + shared, 1)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise TypeError(
                f"{caller.__name__} has no keyword {name!r}. {hint}"
                f"The keywords are {', '.join(own + shared)}."
            )
    options = Options(
        **{name: _CHECKS[name](value, name) for name, value in given.items() if value is not None}
    )
    if options.stabilized_by is not None and options.unstable_poles is not None:
        raise ValueError("stabilized_by replaces unstable_poles; leave one of them out")
    if options.min_decay >= options.max_frequency:
        raise ValueError(
            f"min_decay={options.min_decay:g} leaves no room below "
            f"max_frequency={options.max_frequency:g}; lower the first or raise the second"
        )
    return options


def _as_generator(value: Any, name: str) -> np.random.Generator:
    try:
        return np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{name} must be a non-negative integer or a numpy.random.Generator, not {value!r}"
        ) from None


def _as_gap(value: Any, name: str) -> float:
    if not _LEAST_GAP <= (gap := as_number(value, name)) < np.inf:
        raise ValueError(
            f"{name} is a share of the bound, such as 0.01 for 1%. It must be finite and at least "
            f"{_LEAST_GAP:g}, the accuracy of the search, not {gap:g}."
        )
    return gap


def _as_jobs(value: Any, name: str) -> int:
    if (count := as_count(value, name, -(2**31))) == 0:
        raise ValueError(f"{name} must not be 0; use 1 for no workers, or -1 for one per core")
    return count


def _instance_of(kind: Any, description: str) -> Callable[[Any, str], Any]:
    def check(value: Any, name: str) -> Any:
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be {description}, not {value!r}")
        return value

    return check


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "random_starts": as_count,
    "rng": _as_generator,
    "target": as_number,
    "tol": as_positive,
    "gap": _as_gap,
    "max_iter": as_count,
    "max_time": as_non_negative,
    "min_decay": as_non_negative,
    "max_frequency": as_positive,
    "method": _instance_of(str, "the name of a method"),
    "method_options": _instance_of(Mapping, "a dict"),
    "n_jobs": _as_jobs,
    "display": lambda value, name: as_choice(value, _DISPLAYS, name),
    "callback": _instance_of(Callable, "a function"),
    "Hz": as_flag,
    "unstable_poles": lambda value, name: value,  # checked against the plants that it describes
    "stabilized_by": as_known,
}
