"""`wcgain`, `wcsigma`, `robstab`, `robgain` and `musyn`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..._warn import warn
from ...diagram._interface import blocks_of
from ...diagram._tunable import Tunable
from ...diagram._wiring import append, lft
from ...diagram.uncertainty._members import frozen
from ...diagram.uncertainty._values import uncertainties_of
from ...report._canvas import painted
from ...report._worst_case import StabilityMargin
from ...robust._margin import LARGEST
from ...synthesis.worst_case._analysis import band_margins, robust_stability, worst_case_gain
from ...synthesis.worst_case._gain_margin import gain_margin
from ...synthesis.worst_case._performance import full_order_loops, robust_performance
from ...systems._convert import as_band, as_positive, as_real_array
from ...systems._threads import caught_warnings
from .._models._generalized import at_values, members, snapshots_of
from .._models._model import Struct
from .._tuning._hinfstruct import tuned_like
from .._tuning._options import SHARED, HinfstructOptions, OptionSet, split_options
from .._tuning._summaries import summaries
from .._tuning._systune import period_of

_POINTS = 25  # of `wcsigma`


class MusynOptions(OptionSet):
    _table = {
        **{name: SHARED[name] for name in ("Display", "RandomStart", "UseParallel")},
        "TargetPerf": ("target", as_positive),
        # Real parameters are always treated as real, which is what "on" asks for.
        "MixedMU": (None, lambda value, name: value),
    }


def wcgain(usys: Any, w: Any = None) -> tuple[Struct, Struct, Struct]:
    """Bracket the worst-case gain: ``wcg, wcu, info = wcgain(usys[, w])``.

    `wcg` has ``LowerBound``, ``UpperBound`` and ``CriticalFrequency``. The values `wcu`, which
    `usubs` takes, reach the lower bound; the upper one is proved. Both are infinite if a member is
    unstable.

    `w` may be a band, ``{wmin, wmax}``; as in `bode`, so is a list or tuple of two. A number, a
    NumPy array or any other list means those frequencies only. Then ``info.Frequency``,
    ``info.Bounds`` and ``info.WorstPerturbation`` have a row for each.

    Examples
    --------
    >>> from control_nonsmooth.matlab import tf, ureal, wcgain
    >>> wcg, wcu, info = wcgain(tf(1, [1, ureal("a", 2)]))
    >>> round(wcg.LowerBound, 4), wcu.a
    (1.0, 1.0)
    """
    systems = members(usys, "usys")
    bands, is_grid = _bands(w, systems)
    found = [worst_case_gain(systems, band) for band in bands]
    worst = max(found, key=lambda each: each.lower)
    upper = max(each.upper for each in found)
    return _outputs(worst, (worst.lower, upper), worst.message, bands, found if is_grid else None)


def wcsigma(usys: Any, w: Any = None, *, ax: Any = None) -> ct.ControlPlot:
    """Draw the gains of an uncertain model, with the worst case at each frequency.

    The plot has the nominal model, some samples, the member of the highest peak, and the bounds of
    `wcgain` at some frequencies. `w` is as for `wcgain`. If a member is unstable, the poles are
    drawn instead, with a warning.

    Examples
    --------
    >>> from control_nonsmooth.matlab import tf, ureal, wcsigma
    >>> wcsigma(tf(1, [1, ureal("a", 2)]), np.array([0.1, 1, 10])).axes.shape
    (1, 1)
    """
    systems = members(usys, "usys")
    bands, is_grid = _bands(w, systems)
    worst = worst_case_gain(systems, None if w is None else (np.min(bands), np.max(bands)))
    plot = worst.plot(ax)
    if worst.lower == np.inf:
        warn(worst.message)
        return plot
    panel = plot.axes[0, 0]
    omega = np.unique(bands if is_grid else [])
    if not is_grid:
        ends = np.array(bands[0] or panel.get_xlim())
        low, high = np.where((ends > 0) & (ends < np.inf), ends, panel.get_xlim())
        omega = np.union1d(np.geomspace(low, high, _POINTS), np.clip(worst.frequency, low, high))
    if 0 < omega[0] < omega[-1]:
        panel.set_xlim(omega[0], omega[-1])

    def paint(panel: Any) -> None:
        with caught_warnings("ignore"):  # those of the whole band have been given
            lower, upper = wcgain(usys, omega)[2].Bounds.T
        panel.plot(omega, upper, "k.:", label="worst gain, upper bound")
        panel.plot(omega, lower, "C1.", label="worst gain, lower bound", zorder=4)

    both = painted(panel, paint)
    both.lines[0, 0] = [*plot.lines[0, 0], *both.lines[0, 0]]
    return both


def robstab(usys: Any, w: Any = None) -> tuple[Struct, Struct, Struct]:
    """Bracket the stability margin: ``stabmarg, wcu, info = robstab(usys[, w])``.

    `stabmarg` has ``LowerBound``, which is proved, ``UpperBound`` and ``CriticalFrequency``. The
    values `wcu`, which `usubs` takes, destabilize the model. With `w`, as for `wcgain`, only poles
    that reach the axis at those frequencies count; the model must then be rational.

    Examples
    --------
    >>> from control_nonsmooth.matlab import robstab, tf, ureal
    >>> stabmarg, wcu, info = robstab(tf(1, [1, ureal("a", 2)]))
    >>> round(stabmarg.UpperBound, 4)
    2.0
    """
    systems = members(usys, "usys")
    if w is None:
        whole = robust_stability(systems)
        return _outputs(whole, (whole.lower, whole.upper), whole.message, [None], None)
    bands, is_grid = _bands(w, systems)
    by_band = zip(*(band_margins(system, bands) for system in systems), strict=True)
    found = [_least(margins) for margins in by_band]
    worst = _least(found)
    message = f"No pole reaches the axis within {worst.lower:.4g} times the uncertainty."
    if 1.01 * worst.lower < min(worst.upper, LARGEST):
        message += f" The bounds are more than 1% apart: the upper one is {worst.upper:.4g}."
        warn(message)
    return _outputs(worst, (worst.lower, worst.upper), message, bands, found if is_grid else None)


def robgain(usys: Any, gamma: float, w: Any = None) -> tuple[Struct, Struct, Struct]:
    """Bracket the performance margin: ``perfmarg, wcu, info = robgain(usys, gamma[, w])``.

    Within ``perfmarg.LowerBound`` times the stated uncertainty, the model is stable and its gain
    is below `gamma`, which is proved. The values `wcu`, at ``UpperBound`` times it, reach that gain
    at ``CriticalFrequency``, or lose stability. `w` and `info` are as for `wcgain`; with `w`, the
    proof covers only those frequencies.

    Examples
    --------
    >>> from control_nonsmooth.matlab import robgain, tf, ureal
    >>> perfmarg, wcu, info = robgain(tf(1, [1, ureal("a", 2)]), 2)
    >>> round(perfmarg.UpperBound, 3), round(wcu.a, 3)
    (1.5, 0.5)
    """
    systems, level = [frozen(one) for one in members(usys, "usys")], as_positive(gamma, "gamma")
    bands, is_grid = _bands(w, systems)
    found = [_least([gain_margin(system, level, band) for system in systems]) for band in bands]
    worst = _least(found)
    message = f"The gain stays below {level:g} within {worst.lower:.4g} times the uncertainty."
    if not worst.upper:
        message = f"The nominal model is unstable, or its gain is not below {level:g}."
    return _outputs(worst, (worst.lower, worst.upper), message, bands, found if is_grid else None)


def _least(margins: Sequence[StabilityMargin]) -> StabilityMargin:
    least = min(margins, key=lambda margin: margin.upper)
    return replace(least, lower=min(margin.lower for margin in margins))


def _bands(w: Any, systems: Sequence[Tunable]) -> tuple[list[Any], bool]:
    """Return the bands that `w` stands for, and whether they are single frequencies."""
    if w is None:
        return [None], False
    is_set = isinstance(w, set | frozenset)
    omega = as_real_array(list(w) if is_set else w, "w", finite=False).ravel()
    if not omega.size or (is_set and omega.size > 2) or not (omega >= 0).all():
        raise ValueError(
            f"w must be a band {{wmin, wmax}}, or an array of frequencies from 0 up, not {w!r}"
        )
    is_band = is_set or (isinstance(w, list | tuple) and omega.size == 2)
    if not is_band and omega.max() == np.inf:
        raise ValueError("only a band can reach to infinity; write {wmin, np.inf}")
    pairs = [(omega.min(), omega.max())] if is_band else zip(omega, omega, strict=True)
    return [as_band(pair, "w", period_of(systems)) for pair in pairs], not is_band


def _outputs(
    worst: Any, ends: tuple[float, float], message: str, bands: list[Any], rows: list[Any] | None
) -> tuple[Struct, Struct, Struct]:
    bounds = Struct(LowerBound=ends[0], UpperBound=ends[1], CriticalFrequency=worst.frequency)
    values = Struct(worst.values)
    info = Struct(Frequency=worst.frequency, Bounds=ends, WorstPerturbation=values, Message=message)
    if rows is not None:
        info.Frequency = np.array([band[0] for band in bands])
        info.Bounds = np.array([(row.lower, row.upper) for row in rows])
        info.WorstPerturbation = [Struct(row.values) for row in rows]
        info.Message = (
            f"The bounds are {ends[0]:.6g} and {ends[1]:.6g}. Only the given frequencies count."
        )
    elif bands[0] is not None:
        info.Message += " Only the band from {:g} to {:g} rad/s counts.".format(*bands[0])
    return bounds, values, info


def musynOptions(*pairs: Any, **named: Any) -> Any:
    """Create options for `musyn`: ``Display``, ``RandomStart``, ``UseParallel``, ``TargetPerf``.

    ``MixedMU`` is accepted, and always on.

    Examples
    --------
    >>> from control_nonsmooth.matlab import musynOptions
    >>> options = musynOptions("RandomStart", 2, Display="off")
    """
    return MusynOptions(*pairs, **named)


def musyn(model: Any, *args: Any) -> tuple[Any, float, Any]:
    """Design for robust performance, with a fixed structure or at the plant's own order.

    The call forms are::

        CL, CLperf, info = musyn(CL0[, options])
        C, CLperf, info = musyn(P, C0[, options])     # u = C * y, as in lft(P, C)
        K, CLperf, info = musyn(P, nmeas, ncont[, Kinit][, options])

    The gain stays below `CLperf` for up to ``1 / CLperf`` times the stated uncertainty, which is
    proved. `info` is that of `hinfstruct`. Without a structure, K is tuned from `Kinit`, or else
    from a controller of `hinfsyn`, and has its order.

    Examples
    --------
    >>> from control_nonsmooth.matlab import musyn, musynOptions, realp, tf, ureal
    >>> CL0 = tf(1, [1, 1]) * (1 - ureal("g", 1, "PlusMinus", 0.25) * realp("k", 0))
    >>> CL, CLperf, info = musyn(CL0, musynOptions(Display="off", RandomStart=0))
    >>> round(CLperf, 1)
    0.5
    """
    args, options = split_options(args, MusynOptions, HinfstructOptions)
    if len(args) > 3 or (len(args) == 1 and isinstance(args[0], dict | str | int)):
        raise TypeError(
            "call musyn(P, nmeas, ncont), musyn(P, C0) or musyn(CL0), with options from "
            "musynOptions last"
        )
    given, parts = model, snapshots_of(model, "the model")
    loops, keywords = parts, options._keywords()
    if len(args) > 1:
        plants = [frozen(plant) for plant in loops]
        loops, parts = full_order_loops(plants, *args[:2], *map(at_values, args[2:]))
        keywords.setdefault("random_starts", 0)
    elif args:
        given, parts = args[0], snapshots_of(args[0], "C0", loops)
        loops = [lft(plant, append(*parts)) for plant in loops]
    if not blocks_of(*parts) or not uncertainties_of(*loops):
        raise TypeError(
            "musyn needs tunable blocks, such as tunableSS, and uncertain ones, from ureal or "
            "ultidyn. Without uncertainty, call hinfstruct."
        )
    is_shown = keywords.get("display") == "final"
    result, performance = robust_performance(
        loops, **keywords | {"display": "auto"} if is_shown else keywords
    )
    if is_shown:
        print(f"Best achieved robust performance: {performance:.4g}")
    tuned = result.tuned(parts[0]) if len(args) > 1 else tuned_like(given, parts, result)
    return tuned, performance, summaries(result, is_norm=True)
