"""`hinfsyn` and `mixsyn` with MATLAB's arguments and return values."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._warn import warn
from ...diagram._conversion import is_empty
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._members import frozen
from ...report._result import NormResult
from ...synthesis import _hinfsyn
from ...systems._convert import as_choice, as_non_negative, as_positive, as_real_array
from .._models._generalized import members
from .._models._model import Struct, name_value_pairs
from ._options import OptionSet, split_options


def _one_of(*choices: str) -> Callable[[Any, str], str]:
    return lambda value, name: as_choice(value, choices, name)


def _as_display(value: Any, name: str) -> str:
    return "final" if as_choice(value, ("off", "on"), name) == "on" else "off"


class HinfsynOptions(OptionSet):
    _defaults = {"Display": "off"}
    _table = {
        "Display": ("display", _as_display),
        "RelTol": ("tol", as_positive),
        "AbsTol": (None, as_non_negative),
        # MATLAB needs its LMIs for singular problems. One method solves them all here.
        "Method": (None, _one_of("ric", "lmi")),
        **dict.fromkeys(["AutoScale", "Regularize", "LimitGain"], (None, _one_of("on"))),
    }


def hinfsynOptions(*pairs: Any, **named: Any) -> Any:
    """Create options for `hinfsyn` and `mixsyn`: ``Display``, ``RelTol`` and ``AbsTol``.

    ``Method`` may be "RIC" or "LMI", which give the same controller. ``AutoScale``, ``Regularize``
    and ``LimitGain`` are always "on". Any other option is an error.

    Examples
    --------
    >>> from control_nonsmooth.matlab import hinfsynOptions
    >>> options = hinfsynOptions("RelTol", 0.05, Display="on")
    """
    return HinfsynOptions(*pairs, **named)


def hinfsyn(P: Any, nmeas: int, ncont: int, *args: Any) -> tuple[Any, Any, float, Struct]:
    """Find an H-infinity controller of full order, for ``u = K * y`` as in ``lft(P, K)``.

    The call forms are::

        K, CL, gamma, info = hinfsyn(P, nmeas, ncont[, options])
        K, CL, gamma, info = hinfsyn(P, nmeas, ncont, gamTry[, options])
        K, CL, gamma, info = hinfsyn(P, nmeas, ncont, [gmin, gmax][, options])

    The norm is the least possible, or at most `gamTry`, or the least down to `gmin`. If `gamTry`
    or `gmax` is out of reach, K and CL are ``[]``, `gamma` is infinite, and a warning says so.
    Older scripts' ``gmin, gmax, tol``, and pairs such as ``"TOLGAM", 0.01``, work too. `info` has
    ``gamma``, ``LowerBound`` and ``Message``. See `control_nonsmooth.hinfsyn` for the plants.

    Examples
    --------
    >>> from control_nonsmooth.matlab import augw, hinfsyn, tf
    >>> P = augw(tf(1, [1, 3, 3, 1]), tf([0.5, 0.3], [1, 0.003]), 0.2)
    >>> round(hinfsyn(P, 1, 1)[2], 2)
    0.75
    """
    return _designed(partial(_hinfsyn.hinfsyn, _at_values(P, "P"), nmeas, ncont), args)


def mixsyn(G: Any, W1: Any = None, W2: Any = None, W3: Any = None, *args: Any) -> Any:
    """Minimize the norm of ``[W1 S; W2 K S; W3 T]``, with a controller of full order.

    The feedback is negative, and ``[]`` leaves a weight out. The further arguments and the results
    are those of `hinfsyn`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import mixsyn, tf
    >>> round(mixsyn(tf(1, [1, 3, 3, 1]), tf([0.5, 0.3], [1, 0.003]), 0.2, [])[2], 2)
    0.75
    """
    named = {"W1": W1, "W2": W2, "W3": W3}
    weights = [None if W is None or is_empty(W) else _at_values(W, key) for key, W in named.items()]
    return _designed(partial(_hinfsyn.mixsyn, _at_values(G, "G"), *weights), args)


def _at_values(model: Any, name: str) -> Tunable | list[Tunable]:
    systems = [frozen(system) for system in members(model, name)]
    return systems[0] if len(systems) == 1 else systems


def _designed(design: Callable[..., NormResult], args: tuple[Any, ...]) -> Any:
    low, high, options = _levels(args)
    keywords = options._keywords()
    result = design(target=max(low, min(options.AbsTol or 0, high)) or None, **keywords)
    if low < high and result.info.lower_bound < high < result.gamma:
        result = design(target=high, **keywords)
    K, CL, gamma, info = result
    message = info.message
    if gamma > high:
        message = f"no controller was found for gamma = {high:g}; the best reaches {gamma:.5g}."
        warn(f"{message} As in MATLAB, K is empty and gamma infinite; ask for a higher one.")
        K, CL, gamma = [], [], np.inf
    return K, CL, gamma, Struct(gamma=gamma, LowerBound=info.lower_bound, Message=message)


def _levels(args: tuple[Any, ...]) -> tuple[float, float, Any]:
    """Return the norm that is low enough, the highest that is accepted, and the options."""
    args, given = split_options(args, HinfsynOptions)
    first = next((k for k, arg in enumerate(args) if isinstance(arg, str)), len(args))
    options = HinfsynOptions(**vars(given))
    levels = [x for arg in args[:first] for x in as_real_array(arg, "gamma", finite=False).flat]
    if len(levels) == first == 3:
        options.RelTol = levels.pop()
    if len(levels) > 2:
        raise TypeError("give one gamTry, or a range [gmin, gmax], and options from hinfsynOptions")
    ends = dict(zip(("gmin", "gmax"), np.resize(levels or [0, np.inf], 2), strict=True))
    for name, value in name_value_pairs(args[first:], {}, "options"):
        if (key := str(name).lower()) in ends:
            ends[key] = value
        else:
            setattr(options, "RelTol" if key == "tolgam" else name, value)
    low, high = as_real_array(list(ends.values()), "gamma", finite=False)
    if not (0 <= low <= high and high > 0 and low < np.inf):
        raise ValueError(f"gamma must be positive, and a range must rise; not {low:g} to {high:g}")
    return float(low), float(high), options
