"""Turn what users pass into checked arrays and realizations."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np
import scipy.signal

from .._typing import Array, Timebase
from ._realization import Realization
from ._transfer import realize_transfer_matrix

MAX_STATES = 2000
"""Dense eigenvalue problems of this size take seconds each, and a design needs hundreds."""

STATED = {name.lower(): name for name in ("InputDelay", "OutputDelay", "IODelay", "Ts")}
"""MATLAB's properties that change what a system is; see `_patches._delays`."""


def unboxed(value: Any) -> Any:
    """Return the one entry of an array, which is how `scipy.io.loadmat` gives numbers and words."""
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def check_state_count(count: int, name: str) -> None:
    if count > MAX_STATES:
        raise ValueError(
            f"{name} has {count} states; the limit for dense models is {MAX_STATES}. "
            "Reduce it, or give cn.ss its matrices as sparse ones."
        )


def as_count(value: Any, name: str, minimum: int = 0) -> int:
    """Return a Python integer of at least `minimum`, from any integer type."""
    value = unboxed(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or np.ndim(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    count = operator.index(value)
    if count < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {count}")
    return count


def as_real_array(value: Any, name: str, *, finite: bool = True) -> Array:
    """Return a new float64 array with the shape of `value`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None
    if array.dtype.kind == "c":
        if array.imag.any():
            raise ValueError(f"{name} has complex entries; only real systems can be tuned")
        array = array.real
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {type(value).__name__}")
    array = np.array(array, dtype=float)
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinite entries; replace them by numbers")
    return array


def as_band(band: Any, name: str, period: float = 0.0) -> tuple[float, float] | None:
    """Return a checked frequency band in rad/s; None stands for all frequencies."""
    if band is None:
        return None
    ends = as_real_array(band, name, finite=False).ravel()
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1] or ends[0] == np.inf:
        raise ValueError(f"{name} must be (low, high) in rad/s with 0 <= low <= high, not {band!r}")
    if period and ends[0] > np.pi / period:
        raise ValueError(
            f"{name} starts at {ends[0]:g} rad/s, above the Nyquist frequency of "
            f"{np.pi / period:g} rad/s; lower it, or sample faster"
        )
    return float(ends[0]), float(ends[1])


def as_realization(system: Any, name: str) -> Realization:
    """Convert a python-control or SciPy system, a matrix or a number.

    `name` is how error messages call the argument.
    """
    if isinstance(system, Realization):
        return system
    if stated := [key for key in getattr(system, "__dict__", ()) if key.lower() in STATED]:
        raise ValueError(f"the {stated[0]} of {name} would be lost here; pass cn.ss({name})")
    system = from_scipy(system)
    if isinstance(system, ct.TransferFunction):
        for polynomial in (*system.num_array.flat, *system.den_array.flat):
            as_real_array(polynomial, name)
        return realize_transfer_matrix(system, name)
    if isinstance(system, ct.StateSpace):
        check_state_count(system.nstates, name)
        A, B, C, D = (as_real_array(getattr(system, key), f"{name}.{key}") for key in "ABCD")
        return Realization(A, B, C, D, system.dt)
    if isinstance(system, ct.FrequencyResponseData):
        raise TypeError(f"{name} must have a state-space model, and frequency data has none")
    if hasattr(system, "InputDelay"):
        raise TypeError(
            f"{name} must be fixed and rational, but it has a delay or a tunable; pass "
            f"ss(pade({name}, 5)), with the functions of control_nonsmooth.matlab"
        )
    if not isinstance(system, int | float | complex | list | tuple | np.ndarray | np.generic):
        raise TypeError(
            f"{name} must be a StateSpace, a TransferFunction, a matrix or a number, "
            f"not {type(system).__name__}"
        )
    gain = as_real_array(system, name)
    gain = np.zeros((0, 0)) if gain.shape == (0,) else np.atleast_2d(gain)  # [] is 0 x 0
    if gain.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but it has {gain.ndim} dimensions")
    return Realization.static(gain)


def from_scipy(system: Any) -> Any:
    """Return the python-control twin of a SciPy LTI object, and anything else unchanged."""
    if not isinstance(system, scipy.signal.lti | scipy.signal.dlti):
        return system
    dt = system.dt or 0
    if isinstance(system, scipy.signal.StateSpace):
        return ct.ss(system.A, system.B, system.C, system.D, dt)
    transfer = system.to_tf()
    rows = np.atleast_2d(transfer.num)
    return ct.tf([[row] for row in rows], [[transfer.den] for _ in rows], dt)


def as_limit(
    value: Any, name: str, low: float = 0.0, high: float = np.inf, ends: str = "()"
) -> float:
    """Return one number between `low` and `high`; a square bracket in `ends` includes that end."""
    array = as_real_array(value, name, finite=False)
    number = array.item() if array.size == 1 else np.nan
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        raise ValueError(
            f"{name} must be one number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}"
        )
    return number


def as_name(name: Any) -> str:
    name = unboxed(name)
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a string that is not empty, not {name!r}")
    return str(name)


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def as_choice(value: Any, choices: Iterable[str], name: str) -> str:
    """Return one of the lowercase `choices`, given in any letter case."""
    value = unboxed(value)
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {list(choices)}, not {value!r}")
    if value.lower() not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {list(choices)}")
    return value.lower()


def as_timebase(dt: Any) -> Timebase:
    dt = unboxed(dt)
    if dt is None:
        return None
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0
    if not isinstance(dt, int | float | np.integer | np.floating) or not 0 <= dt < np.inf:
        raise ValueError(f"dt must be 0, a positive sampling period, True or None, not {dt!r}")
    return float(dt) or 0


def as_sampling_time(Ts: Any) -> Timebase:
    """Translate MATLAB's sampling time, where -1 means discrete with no period given."""
    Ts = unboxed(Ts)
    return True if isinstance(Ts, int | float | np.number) and Ts == -1 else as_timebase(Ts)


def sampling_time_of(dt: Timebase) -> float:
    """Undo `as_sampling_time`."""
    return -1 if dt is True else dt or 0


def as_number(value: Any, name: str) -> float:
    array = as_real_array(value, name, finite=False)
    if array.size != 1 or np.isnan(array).any():
        raise ValueError(f"{name} must be one number, not {value!r}")
    return array.item()


def as_positive(value: Any, name: str) -> float:
    if (number := as_number(value, name)) <= 0:
        raise ValueError(f"{name} must be positive, not {value!r}")
    return number


def as_non_negative(value: Any, name: str) -> float:
    if (number := as_number(value, name)) < 0:
        raise ValueError(f"{name} must be zero or positive, not {value!r}")
    return number
