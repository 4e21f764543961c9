"""Periodic records: whole periods have no leakage, and their scatter is the noise."""

from __future__ import annotations

import numpy as np
import scipy.fft

from .._typing import Array
from ._local import Points, Spectra, radius

_REPEATS = 0.1  # the share of a periodic signal's power that may differ between periods
_UNSETTLED = 2.0  # times the usual scatter, in a period that still holds a transient
_EXCITED = 25.0  # the power of a line over that of its noise


def find_period(records: list[Array]) -> int | None:
    """Return the samples after which all signals, as [signal, time], repeat."""
    count = min(record.shape[1] for record in records)
    signals = np.vstack([record[:, -count:] for record in records])
    signals = signals[np.ptp(signals, axis=1) > 0]
    times = np.linspace(-1, 1, count)
    signals = signals - np.polynomial.polynomial.polyfit(times, signals.T, 1).T @ [times**0, times]
    signals /= np.linalg.norm(signals, axis=1, keepdims=True).clip(1e-300)
    size, lags = scipy.fft.next_fast_len(2 * count), np.arange(count // 2 + 1)
    products = scipy.fft.irfft((abs(scipy.fft.rfft(signals, size)) ** 2).sum(axis=0), size)[lags]
    energy = np.r_[0, np.cumsum((signals**2).sum(axis=0))]
    mismatch = 1 - 2 * products / (energy[count - lags] + energy[-1] - energy[lags] + 1e-9)
    mismatch[: np.argmax(mismatch > 0.9) or None] = np.inf  # it must first have moved away
    if mismatch.min() > _REPEATS:
        return None
    best = int(mismatch.argmin())
    divisors = np.flatnonzero(best % lags[1 : best + 1] == 0) + 1
    period = int(divisors[mismatch[divisors] <= min(3 * mismatch[best] + 1e-3, _REPEATS)][0])
    return period if mismatch[period::period].max() <= 2 * _REPEATS else None


def line_spectra(record: Array, period: int) -> Array:
    """Return the transforms of the settled periods, as [period, line, signal], without drift."""
    count = record.shape[1] // period
    periods = record[:, -count * period :].reshape(len(record), count, period)
    # A transient makes the early periods differ more from the next than the late ones do.
    steps = np.diff(periods, axis=1).var(axis=2)
    if count > 2:
        usual = np.median(steps[:, count // 2 :], axis=1, keepdims=True)
        is_unsettled = (steps > _UNSETTLED * usual + 1e-24 * record.var(axis=1)[:, None]).any(
            axis=0
        )
        periods = periods[:, min(np.argmin(is_unsettled), count // 2) :]
    if count > 1:
        slopes = np.polyfit(np.arange(periods.shape[1]), periods.mean(axis=2).T, 1)[0]
        periods = periods - slopes[:, None, None] * np.arange(period) / period
    return scipy.fft.rfft(periods)[:, :, 1 : (period + 1) // 2].transpose(1, 2, 0)


def excited_lines(lines: list[Array], inputs: int) -> Array:
    """Return where the excitation, the first signals of each experiment, stands out of noise."""
    power = sum(abs(each[:, :, :inputs].mean(axis=0)) ** 2 for each in lines)
    noise = sum(each[:, :, :inputs].var(axis=0) / max(len(each) - 1, 1) for each in lines)
    floor = np.maximum(np.maximum(noise, np.median(noise, axis=0)), 1e-10 * np.max(power, axis=0))
    return np.flatnonzero((power > _EXCITED * floor).any(axis=1))


def averaged(lines: list[Array], angles: Array, inputs: int) -> Spectra:
    means = np.stack([each.mean(axis=0) for each in lines], axis=1)
    d, u, y = np.split(means, [inputs, 2 * inputs], axis=2)
    return Spectra(angles, d, u, y)


def line_estimates(lines: list[Array], angles: Array, inputs: int) -> Points:
    """Solve ``Y = G U`` at each line, over the experiments."""
    mean = averaged(lines, angles, inputs)
    scales = np.linalg.norm(mean.u, axis=(0, 1))
    span = np.linalg.qr(mean.excitation)[0]
    excited = span.conj().mT @ mean.u / scales
    solver = np.linalg.pinv(excited, 1e-14) @ span.conj().mT / scales[:, None]
    values = solver @ mean.y  # as [line, input, output]
    variance, spread, weakness = (
        np.zeros(values.shape),
        np.zeros(values.shape),
        np.zeros(len(angles)),
    )
    for each, column in zip(lines, np.moveaxis(abs(solver) ** 2, 2, 0), strict=True):
        u, y = np.split(each[:, :, inputs:], [inputs], axis=2)
        residuals = y - np.einsum("pli,lio->plo", u, values)
        share = column[:, :, None] * residuals.var(axis=0)[:, None] / (len(each) - 1)
        variance += share
        spread += share**2 / (len(each) - 1)
        weakness += (column * u.var(axis=0)).sum(axis=1) / (len(each) - 1)
    freedom = np.maximum(variance**2 / spread.clip(1e-300), 1)  # Satterthwaite's
    sizes = np.linalg.svd(excited, compute_uv=False)
    kept = (weakness < 0.25) & (sizes[:, -1] > 1e-8 * sizes[:, 0])
    radii = radius(variance, freedom) + 1e-10 * abs(values)
    return angles[kept], values.mT[kept], radii.mT[kept] / (1 - np.sqrt(weakness[kept, None, None]))
