"""`estimate_frd`: a frequency response, with its error radii, from time records."""

from __future__ import annotations

import numbers
from typing import Any

import control as ct
import numpy as np
import scipy.fft
from scipy import special

from .._typing import Array
from .._warn import warn
from ..frequency.measurement._frd import frd
from ._local import Points, Spectra, least_bins, local_estimates
from ._periodic import averaged, excited_lines, find_period, line_estimates, line_spectra

_PAST, _FUTURE, _TESTED = 30, 5, 10_000  # samples, in the test for feedback


def estimate_frd(
    u: Any, y: Any, dt: float, *, excitation: Any = None, period: int | None = None
) -> ct.FrequencyResponseData:
    """Estimate the frequency response from `u` to `y`, with an error radius at each point.

    Leakage, the initial state, offsets and linear drift are estimated with the response, so there
    is no window or segment length to choose. Points lie closer at resonances, and frequencies
    that were not excited are left out.

    Parameters
    ----------
    u, y : array
        The plant's inputs and outputs, of shape (samples,), (signals, samples) or (samples,
        signals). For several experiments, give (experiments, signals, samples), or a list of
        two-dimensional records, whose lengths may differ.
    dt : float
        The sampling period in seconds, which the result keeps.
    excitation : array, optional
        The signals that were added to a running loop, one for each input. Without them, the loop
        must have been open.
    period : int, optional
        Samples in a period of the excitation, or 0 for none. By default it is found.

    Returns
    -------
    FrequencyResponseData
        As from `frd`; `error` holds the truth at about 95% of the points.

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal(2000)
    >>> G = cn.estimate_frd(u, 2 * u + 5, 0.01)
    >>> bool(np.allclose(G.frdata, 2))
    True
    """
    if isinstance(dt, bool) or not isinstance(dt, numbers.Real) or not 0 < float(dt) < np.inf:
        raise ValueError(f"dt must be the sampling period in seconds, not {dt!r}.")
    us, ys = _experiments(u, "u"), _experiments(y, "y")
    ds = us if excitation is None else _experiments(excitation, "excitation")
    _check_shapes(ds, us, ys)
    inputs = len(us[0])
    records = [np.vstack(signals) for signals in zip(ds, us, ys, strict=True)]
    records = [record - record.mean(axis=1, keepdims=True) for record in records]
    scales = np.max([abs(record).max(axis=1) for record in records], axis=0)
    scales[scales == 0] = 1
    records = [record / scales[:, None] for record in records]
    shortest = min(record.shape[1] for record in records)
    if period is None:
        period = find_period([record[:inputs] for record in records])
    elif not isinstance(period, numbers.Integral) or not (period == 0 or 3 <= period <= shortest):
        raise ValueError(
            f"period must be a whole number of samples, from 3 to the {shortest} of the record, "
            f"not {period!r}."
        )
    parts = _periodic(records, inputs, period) if period else _random(records, inputs)
    angles, values, radii = _informative(parts)
    if excitation is None and not period and _shows_feedback(records[0][inputs:], inputs):
        warn(
            "u seems to respond to the noise in y, as in a closed loop, which biases the estimate "
            "beyond its error radii. Give the signal that was added to the loop as excitation."
        )
    units = scales[2 * inputs :, None] / scales[inputs : 2 * inputs]
    values, radii = (np.moveaxis(each * units, 0, -1) for each in (values, radii))
    return frd(values, angles / dt, dt, error=radii)


def _experiments(given: Any, name: str) -> list[Array]:
    """Return a record, as [signal, time], for each experiment."""
    is_list = isinstance(given, list | tuple) and len(given) and np.ndim(given[0]) == 2
    records = []
    for each in given if is_list or getattr(given, "ndim", 0) == 3 else [given]:
        try:
            record = np.atleast_2d(np.asarray(each))
            record = record if np.iscomplexobj(record) else record.astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must hold numbers, in signals of one length. For several experiments, "
                "give a list of arrays of shape (signals, samples)."
            ) from error
        if record.ndim > 2 or np.iscomplexobj(record) or record.size < 2:
            raise ValueError(f"{name} must hold real samples, in the shape (signals, samples).")
        record = record.T if len(record) > record.shape[1] else record
        if not (finite := np.isfinite(record).all(axis=0)).all():
            raise ValueError(
                f"{name} has NaN or infinity at sample {finite.argmin()}. Cut the record there, "
                "and give the pieces as a list of experiments."
            )
        records.append(record)
    return records


def _check_shapes(ds: list[Array], us: list[Array], ys: list[Array]) -> None:
    for name, records in (("u", us), ("y", ys), ("excitation", ds)):
        lengths, wanted = ([each.shape[1] for each in part] for part in (records, us))
        if lengths != wanted:
            raise ValueError(f"{name} has records of {lengths} samples, but u has {wanted}.")
        if len({len(each) for each in records}) > 1:
            raise ValueError(f"{name} must have the same signals in every experiment.")
    if len(ds[0]) != len(us[0]):
        raise ValueError(
            f"excitation has {len(ds[0])} signals, and needs one for each of the {len(us[0])} "
            "inputs. Give zeros for those that an experiment does not excite."
        )
    for name, records in (("u", us), ("excitation", ds)):
        moves = np.any([np.ptp(each, axis=1) > 0 for each in records], axis=0)
        if not moves.all():
            raise ValueError(f"signal {moves.argmin()} of {name} is constant. Excite every input.")


def _random(records: list[Array], inputs: int) -> list[Points]:
    count = max(record.shape[1] for record in records)
    least = 2 * least_bins(inputs, len(records)) + 2
    if min(record.shape[1] for record in records) < least:
        raise ValueError(
            f"a record is too short: it needs {least} samples, and is better with more."
        )
    transients = [_transient(record, inputs) for record in records]
    if all(each is not None for each in transients):
        return _from_transforms(
            [scipy.fft.rfft(x, count) for x in transients], count, inputs, False
        )
    # Records of unequal length are cut into pieces of about the shortest, each an experiment.
    shortest = min(record.shape[1] for record in records)
    if count > 1.1 * shortest:
        records = [
            piece
            for record in records
            for piece in np.array_split(record, record.shape[1] // shortest, axis=1)
        ]
    transforms = [scipy.fft.rfft(record[:, :shortest]) for record in records]
    return _from_transforms(transforms, shortest, inputs, True)


def _from_transforms(
    transforms: list[Array], count: int, inputs: int, has_leakage: bool
) -> list[Points]:
    bins = np.arange(1, (count + 1) // 2)
    d, u, y = np.split(np.transpose(transforms, (2, 0, 1))[bins], [inputs, 2 * inputs], axis=2)
    return list(local_estimates(Spectra(2 * np.pi * bins / count, d, u, y, has_leakage)))


def _transient(record: Array, inputs: int) -> Array | None:
    """Return the increments of a pulse or step test, and None for any other record.

    Such an excitation cannot be told from an initial state, so the plant starts and ends at rest.
    """
    steps = np.diff(record, prepend=record[:, :1])
    power, count = (steps[:inputs] ** 2).sum(axis=0), record.shape[1]
    active = np.flatnonzero(power > 0.02 * power.max())
    if not len(active) or np.ptp(active) > count / 10:
        return None
    tail, quiet = count // 5, active[0] // 2
    late, before = record[inputs:, -tail:], record[inputs:, : max(quiet, 1)]
    noise = np.maximum(np.diff(late, 4).var(axis=1) / 70, before.var(axis=1))
    if (late.var(axis=1) > 4 * noise + (1e-3 * np.ptp(record[inputs:], axis=1)) ** 2).any():
        warn(
            "the response to the pulse or step has not come to rest in the last fifth of the "
            "record, which the error radii do not cover. Record for longer, or excite with noise."
        )
    # Fading the increments in and out averages the noise in the levels at both ends.
    steps[:, :quiet] *= np.linspace(0, 1, quiet)
    steps[:, -tail:] *= np.linspace(1, 0, tail)
    return steps


def _periodic(records: list[Array], inputs: int, period: int) -> list[Points]:
    lines = [line_spectra(record, period) for record in records]
    excited = excited_lines(lines, inputs)
    lines, angles = [each[:, excited] for each in lines], 2 * np.pi * (excited + 1) / period
    if len(excited) and len(records) >= inputs and min(map(len, lines)) > 1:
        points = line_estimates(lines, angles, inputs)
        if len(points[0]) > len(excited) / 2:
            # Few periods give wide radii. Dense lines then do better as one record.
            is_dense = len(excited) > 2 * least_bins(inputs, len(records))
            is_dense &= max(record.shape[1] for record in records) < 5 * period
            whole = _random(records, inputs) if is_dense and _roughness([points]) > 0.01 else []
            return whole if 5 * _roughness(whole) < _roughness([points]) else [points]
    # Neighbouring lines stand in for the missing periods or experiments.
    if len(excited) < (least := least_bins(inputs, len(records))):
        raise ValueError(
            f"with a period of {period} samples, {len(excited)} frequencies are excited. Excite "
            f"{least} or more, or record two periods or more in one experiment for each input."
        )
    return list(local_estimates(averaged(lines, angles, inputs)))


def _roughness(parts: list[Points]) -> float:
    """Return the usual radius as a share of the gain."""
    shares = [(radii / abs(values).clip(1e-100)).min(axis=(1, 2)) for _, values, radii in parts]
    return float(np.median(np.concatenate(shares))) if shares else np.inf


def _informative(parts: list[Points]) -> Points:
    """Join the points, but for those whose radius exceeds all that is known of the response."""
    if parts:
        angles, values, radii = (np.concatenate(each) for each in zip(*parts, strict=True))
        known = np.where(2 * radii < abs(values), abs(values), 0).max(axis=0, initial=0)
        kept = (radii < known).any(axis=(1, 2))
        if kept.any():
            return angles[kept], values[kept], radii[kept]
    raise ValueError(
        "at no frequency does the response stand out of the noise. Excite each input with a "
        "signal of its own, more strongly or for longer; sines need a common period. Check that u "
        "and y belong together."
    )


def _shows_feedback(record: Array, inputs: int) -> bool:
    """Whether later inputs tell more of an output than the past does: Sims's test."""
    if record.shape[1] < 20 * _PAST * len(record):
        return False
    frames = np.lib.stride_tricks.sliding_window_view(record, _PAST + 1 + _FUTURE, axis=1)
    frames = frames[:, :: 1 + frames.shape[1] // _TESTED].transpose(1, 0, 2)
    count, tested = len(frames), inputs * _FUTURE
    past, future = frames[:, :, :_PAST], frames[:, :inputs, _PAST:]
    columns = [np.ones((count, 1)), past.reshape(count, -1), future.mT.reshape(count, -1)]
    R = np.asarray(np.linalg.qr(np.hstack([*columns, frames[:, inputs:, _PAST]]), mode="r"))
    outputs = len(record) - inputs
    explained = (R[-outputs - tested : -outputs, -outputs:] ** 2).sum(axis=0)
    left = (R[-outputs:, -outputs:] ** 2).sum(axis=0) + count * 1e-16
    chance = special.chdtri(tested, 1e-6) / (count - len(R))
    return bool((explained > max(chance, 0.01) * left).any())
