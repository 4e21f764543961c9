"""`loopsens`, `diskmargin` and `allmargin`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import control as ct
import numpy as np

from ...design._options import Options
from ...diagram._conversion import SYSTEMS, as_tunable, holds
from ...diagram._interface import has_data, needs_frequencies
from ...diagram._tunable import Tunable
from ...diagram._wiring import append, describe_size
from ...diagram.algebra._connections import feedback as closed
from ...diagram.algebra._delayed import is_model
from ...frequency._crossings import Crossings
from ...synthesis._hinfnorm import hinfnorm
from ...synthesis.worst_case._disks import disk_margin
from ...systems._convert import as_number, as_real_array, as_sampling_time
from .._analysis._arguments import approximant, for_each
from .._analysis._frequency import ROUNDING, crossings_of
from .._analysis._rational import pole
from .._models._building import feedback, series
from .._models._generalized import apply, is_array, members
from .._models._model import Struct

_WITHIN = 100.0  # a delay makes endless gain margins; those up to this factor are listed


def loopsens(P: Any, C: Any) -> Struct:
    """Return the transfers of a plant and a controller in negative feedback.

    ``Si``, ``Ti`` and ``Li`` are the sensitivity, its complement and the loop gain at the plant's
    input; ``So``, ``To`` and ``Lo`` are those at its output; ``PSi`` and ``CSo`` are the products.
    They keep any blocks. ``Poles`` and ``Stable``, 1 or 0, are those of the nominal loop; both are
    NaN for frequency data.

    Examples
    --------
    >>> from control_nonsmooth.matlab import loopsens, tf
    >>> loops = loopsens(tf(1, [1, -1]), 3)
    >>> loops.Stable, float(loops.So.dcgain())
    (1, -0.5)
    """
    outputs, inputs = _plant_size(P, C)
    Li, Lo = series(P, C), series(C, P)
    loops = Struct(Si=feedback(np.eye(inputs), Li), Ti=feedback(Li, np.eye(inputs)), Li=Li)
    loops.update(So=feedback(np.eye(outputs), Lo), To=feedback(Lo, np.eye(outputs)), Lo=Lo)
    loops.update(PSi=feedback(P, C), CSo=feedback(C, P))

    def poles(system: Any) -> Any:
        system = as_tunable(system, "the loop")
        return pole(system) if is_model(system) else np.nan

    return Struct(Poles=for_each(poles, loops.Si), Stable=for_each(_is_stable, loops.Si), **loops)


def _plant_size(P: Any, C: Any) -> tuple[int, int]:
    plant = members(P, "P")[0]
    # An improper PID has no snapshot of its own.
    size = np.shape(C.num_array) if isinstance(C, ct.TransferFunction) else None
    controller = size or (members(C, "C")[0].noutputs, members(C, "C")[0].ninputs)
    if controller != (plant.ninputs, plant.noutputs):
        raise ValueError(
            f"P has {describe_size(plant)}, so C must be {plant.ninputs}x{plant.noutputs}, not "
            "{}x{}. Of a controller that reads the reference too, pass the feedback part.".format(
                *controller
            )
        )
    return plant.noutputs, plant.ninputs


def _is_stable(system: Any) -> float:
    """Return 1 or 0; NaN for data, which do not show the plant's own poles."""
    system = as_tunable(system, "the loop")
    return np.nan if has_data(system) else int(hinfnorm(system)[0] < np.inf)


def diskmargin(L: Any, *args: Any, unstable_poles: int | None = None) -> Any:
    """Return the disk margins of a loop gain in negative feedback.

    The call forms are::

        DM, MM = diskmargin(L[, sigma])      # one loop at a time, and all loops at once
        MMIO = diskmargin(P, C[, sigma])     # all the plant's inputs and outputs at once

    Each has ``DiskMargin``, which equals the ``LowerBound``, and ``UpperBound``, ``GainMargin``,
    ``PhaseMargin``, ``Frequency`` and ``WorstPerturbation``. With several loops, DM is a list. The
    skew `sigma` is 0 by default. An unstable loop has the margin 0. An uncertain model counts at
    its nominal value. Frequency data are those of a system with that many `unstable_poles`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import diskmargin, tf
    >>> DM, MM = diskmargin(tf(25, [1, 10, 10, 10]))
    >>> round(DM.DiskMargin, 4), DM.PhaseMargin.round(1)
    (0.4581, array([-25.8,  25.8]))
    """
    has_controller = len(args) == 2 or any(holds(arg, SYSTEMS) or np.ndim(arg) for arg in args)
    if len(args) > 2:
        raise TypeError("call diskmargin(L), diskmargin(L, sigma) or diskmargin(P, C[, sigma])")
    skew = as_number((*args, 0)[has_controller], "sigma")
    if not np.isfinite(skew):
        raise ValueError(f"sigma must be finite, not {skew}")
    disk = partial(_disk, skew=skew, options=Options(unstable_poles=unstable_poles))
    if has_controller:
        return _at_both_ends(L, args[0], disk)

    def margins(gain: Any) -> tuple[Any, Struct]:
        S = _sensitivity(gain)
        each = [disk(S[k, k]) for k in range(S.ninputs)]
        return (each, disk(S)) if len(each) > 1 else (each[0], Struct(each[0]))

    found = for_each(margins, L)
    return tuple(map(list, zip(*found, strict=True))) if is_array(L) else found


def _at_both_ends(P: Any, C: Any, disk: Callable[[Tunable], Struct]) -> Any:
    outputs, inputs = _plant_size(P, C)
    crossed = np.block(
        [
            [np.zeros((inputs, outputs)), np.eye(inputs)],
            [-np.eye(outputs), np.zeros((outputs, inputs))],
        ]
    )

    def margin(gain: Any) -> Struct:
        found = disk(_sensitivity(gain))
        if (f := found.WorstPerturbation) is not None:
            found.WorstPerturbation = Struct(Input=f[:inputs, :inputs], Output=f[inputs:, inputs:])
        return found

    both = apply(lambda *pair: append(*map(as_tunable, pair, "PC")), P, C)
    return for_each(margin, series(both, crossed))


def _sensitivity(gain: Any) -> Tunable:
    gain = as_tunable(gain, "L")
    if gain.ninputs != gain.noutputs:
        raise ValueError(
            f"the loop gain must be square, but it has {describe_size(gain)}; pass P * C or C * P"
        )
    return as_tunable(closed(np.eye(gain.ninputs), gain), "L")


def _disk(sensitivity: Tunable, skew: float, options: Options) -> Struct:
    disk = disk_margin(sensitivity, skew, options)
    return Struct(
        GainMargin=disk.gains,
        PhaseMargin=np.array([-disk.phase, disk.phase]),
        DiskMargin=disk.lower,
        LowerBound=disk.lower,
        UpperBound=disk.upper,
        Frequency=disk.frequency,
        WorstPerturbation=disk.worst and disk.worst.to_control(),
    )


def allmargin(L: Any, *args: Any) -> Any:
    """Return every gain, phase and delay margin of a loop gain in negative feedback.

    The fields are ``GainMargin``, ``PhaseMargin`` and ``DelayMargin``, at ``GMFrequency``,
    ``PMFrequency`` and ``DMFrequency``; and ``Stable``, which is 1 or 0, and NaN for data. In
    discrete time, delays are in samples. With a dead time, gain margins beyond 40 dB may be left
    out. Several loops give a list: each is opened with the others closed. Data may also come as
    ``allmargin(mag, phase, w[, Ts])``, with the phase in degrees.

    Examples
    --------
    >>> from control_nonsmooth.matlab import allmargin, tf
    >>> S = allmargin(tf(2, [1, 3, 3, 1]))
    >>> S.GainMargin.round(3), S.DelayMargin.round(3), S.Stable
    (array([4.]), array([1.539]), 1)
    """
    if args:
        if len(args) not in (2, 3) or holds(L, SYSTEMS):
            raise TypeError("call allmargin(L), or allmargin(mag, phase, w[, Ts])")
        named = zip((L, *args), ("mag", "phase", "w"), strict=False)
        gain, phase, omega = (as_real_array(*pair).ravel() for pair in named)
        if not len(gain) == len(phase) == len(omega):
            raise ValueError("mag, phase and w must be vectors of one length")
        dt = as_sampling_time(args[2]) if args[2:] else 0
        L = ct.frd(gain * np.exp(1j * np.radians(phase)), omega, dt=dt)

    def margins(gain: Any) -> Any:
        is_stable, gain = _is_stable(_sensitivity(gain)), as_tunable(gain, "L")
        if gain.ninputs == 1:
            return _classical(gain, is_stable)
        others = (closed(gain, np.diag(1 - row)) for row in np.eye(gain.ninputs))
        return [_classical(as_tunable(one[k, k], "L"), is_stable) for k, one in enumerate(others)]

    return for_each(margins, L)


def _classical(gain: Tunable, is_stable: float) -> Struct:
    if has_data(gain):
        gains, phases, _, at_axis, at_circle, _ = ct.stability_margins(gain.value, returnall=True)
        found = Crossings(*map(np.asarray, (at_axis, gains, at_circle, phases)))
    else:
        found = crossings_of(gain, _WITHIN if needs_frequencies(gain) else np.inf)
    is_real = (found.gains >= ROUNDING) & (found.gains * ROUNDING <= 1)
    delays, lost_at = found.delays / float(gain.dt or 1), found.gain_crossovers
    if not gain.dt and is_model(gain) and abs(approximant(gain, 1).D.item()) >= 1:
        delays, lost_at = np.append(delays, 0), np.append(lost_at, np.inf)  # it never rolls off
    return Struct(
        GainMargin=found.gains[is_real],
        GMFrequency=found.phase_crossovers[is_real],
        PhaseMargin=found.phases,
        PMFrequency=found.gain_crossovers,
        DelayMargin=delays,
        DMFrequency=lost_at,
        Stable=is_stable,
    )
