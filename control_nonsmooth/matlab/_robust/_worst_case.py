"""`wcgain`, `robstab` and `musyn`."""

from __future__ import annotations

from typing import Any

from ...diagram._interface import blocks_of
from ...diagram._wiring import append, lft
from ...diagram.uncertainty._values import uncertainties_of
from ...synthesis.worst_case._analysis import robust_stability, worst_case_gain
from ...synthesis.worst_case._performance import robust_performance
from ...systems._convert import as_positive, as_real_array
from .._models._generalized import members, snapshots_of
from .._models._model import Struct
from .._tuning._hinfstruct import tuned_like
from .._tuning._options import SHARED, HinfstructOptions, OptionSet
from .._tuning._summaries import summaries


class MusynOptions(OptionSet):
    _table = {
        **{name: SHARED[name] for name in ("Display", "RandomStart", "UseParallel")},
        "TargetPerf": ("target", as_positive),
        # Real parameters are always treated as real, which is what "on" asks for.
        "MixedMU": (None, lambda value, name: value),
    }


def wcgain(usys: Any, w: Any = None) -> tuple[Struct, Struct, Struct]:
    """Bracket the worst-case gain: ``wcg, wcu, info = wcgain(usys[, {wmin, wmax}])``.

    `wcg` has ``LowerBound``, ``UpperBound`` and ``CriticalFrequency``. The values `wcu`, which
    `usubs` takes, reach the lower bound; the upper one is proved for all frequencies. A list of
    frequencies stands for the band that it spans.

    Examples
    --------
    >>> from control_nonsmooth.matlab import tf, ureal, wcgain
    >>> wcg, wcu, info = wcgain(tf(1, [1, ureal("a", 2)]))
    >>> round(wcg.LowerBound, 4), wcu.a
    (1.0, 1.0)
    """
    ends = None if w is None else as_real_array(list(w), "the frequencies", finite=False)
    band = None if ends is None else (ends.min(), ends.max())
    return _outputs(worst_case_gain(members(usys, "usys"), band))


def robstab(usys: Any) -> tuple[Struct, Struct, Struct]:
    """Bracket the stability margin: ``stabmarg, wcu, info = robstab(usys)``.

    `stabmarg` has ``LowerBound``, which is proved for all frequencies, ``UpperBound`` and
    ``CriticalFrequency``. The values `wcu`, which `usubs` takes, destabilize the model.

    Examples
    --------
    >>> from control_nonsmooth.matlab import robstab, tf, ureal
    >>> stabmarg, wcu, info = robstab(tf(1, [1, ureal("a", 2)]))
    >>> round(stabmarg.UpperBound, 4)
    2.0
    """
    return _outputs(robust_stability(members(usys, "usys")))


def _outputs(found: Any) -> tuple[Struct, Struct, Struct]:
    bounds = Struct(
        LowerBound=found.lower, UpperBound=found.upper, CriticalFrequency=found.frequency
    )
    values = Struct(found.values)
    info = Struct(
        Frequency=found.frequency,
        Bounds=(found.lower, found.upper),
        WorstPerturbation=values,
        Message=found.message,
    )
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
    """Tune a fixed structure for robust performance.

    The call forms are::

        CL, CLperf, info = musyn(CL0[, options])
        C, CLperf, info = musyn(P, C0[, options])     # u = C * y, as in lft(P, C)

    The gain stays below `CLperf` for up to ``1 / CLperf`` times the stated uncertainty, which is
    proved. `info` is that of `hinfstruct`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import musyn, musynOptions, realp, tf, ureal
    >>> CL0 = tf(1, [1, 1]) * (1 - ureal("g", 1, "PlusMinus", 0.25) * realp("k", 0))
    >>> CL, CLperf, info = musyn(CL0, musynOptions(Display="off", RandomStart=0))
    >>> round(CLperf, 1)
    0.5
    """
    options: OptionSet = MusynOptions()
    if args and isinstance(args[-1], MusynOptions | HinfstructOptions):
        args, options = args[:-1], args[-1]
    if len(args) > 1 or (args and isinstance(args[0], dict | str | int)):
        raise TypeError(
            "musyn tunes a fixed structure: call musyn(CL0) or musyn(P, C0), with options from "
            'musynOptions last. In place of nmeas and ncont give C0 = tunableSS("K", order, ncont, '
            "nmeas)."
        )
    given, parts = model, snapshots_of(model, "the model")
    loops = parts
    if args:
        given, parts = args[0], snapshots_of(args[0], "C0", loops)
        loops = [lft(plant, append(*parts)) for plant in loops]
    if not blocks_of(*parts) or not uncertainties_of(*loops):
        raise TypeError(
            "musyn needs tunable blocks, such as tunableSS, and uncertain ones, from ureal or "
            "ultidyn. Without uncertainty, call hinfstruct."
        )
    keywords = options._keywords()
    is_shown = keywords.get("display") == "final"
    result, performance = robust_performance(
        loops, **keywords | {"display": "auto"} if is_shown else keywords
    )
    if is_shown:
        print(f"Best achieved robust performance: {performance:.4g}")
    return tuned_like(given, parts, result), performance, summaries(result, is_norm=True)
