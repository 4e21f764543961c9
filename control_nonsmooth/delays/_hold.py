"""The exact model of a system with delays under a zero-order hold.

No delay may lie in a feedback loop. The delays then drop out of the equations, which become ::

    x'(t) = sum over lags of  A[lag] x(t - lag) + B[lag] u(t - lag)

and likewise for the outputs. A delayed state is a copy of states further upstream, so finitely
many copies obey an ordinary differential equation between two samples. Their initial values are
in turn functions of earlier samples. The result is a recursion in past states and inputs, and
shift registers supply those. No pole of the continuous system is duplicated.

All works on batches of matrices, and is analytic in their entries, so a tunable can be sampled.
The first member of a batch is a pattern of the entries that may be nonzero. It takes part in all
sums and products, and so fixes one structure for all values.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
import scipy.linalg

from .._typing import Array, Timebase
from ..systems._convert import check_state_count
from ..systems._realization import Realization
from ._system import reachable

Terms = dict[float, Array]
"""For each lag, in samples, a batch of matrices whose columns are the states and the inputs."""

_DIGITS = 9  # of a lag in samples; 0.3 / 0.1 is a whole number


def in_samples(time: float, period: float) -> float:
    samples = time / period
    return float(round(samples) if math.isclose(samples, round(samples)) else samples)


def shift_register(time: float, dt: Timebase) -> Realization:
    """Return a delay of whole samples as a discrete system."""
    if dt is True:
        raise ValueError(
            f"a delay of {time:g} s meets a discrete system whose sampling period is unspecified; "
            "give that system its dt"
        )
    if (samples := in_samples(time, float(dt or 0))) % 1:
        raise ValueError(
            f"mixed timebases: a delay of {time:g} s is {samples:.10g} samples of dt={dt:g}, and "
            "only whole samples join a discrete system. Discretize the delay together with the "
            f"continuous plant: cn.sample_system(cn.delay({time:g}) * G, {dt:g}). Or round it."
        )
    check_state_count(n := int(samples), f"a delay of {time:g} s at dt={dt:g}")
    return Realization(np.eye(n, k=-1), np.eye(n, 1), np.eye(1, n, n - 1), np.zeros((1, 1)), dt)


def held(theta: Array, pattern: Array, order: int, times: Array, period: float) -> Array:
    """Sample a batch of ``[[D, C], [B, A]]``, whose last channels are those of the delays."""
    p, m = (size - order - len(times) for size in theta.shape[1:])
    whole = np.concatenate([pattern[None] != 0, theta])
    whole[1:, p + len(times) :] *= period
    lags = [in_samples(time, period) for time in times.tolist()]
    terms = _retimed(_expanded(whole, order, lags), order)
    recursion = _Recursion(terms, order)
    result: Terms = defaultdict(lambda: np.zeros((len(whole), order + p, order + m), whole.dtype))
    for lag, part in recursion.advanced(1.0, np.ones(order, bool)).items():
        result[lag][:, :order] += part
    for lag, term in terms.items():
        result[math.ceil(lag)][:, order:, order:] += term[:, order:, order:]
        seen = term[:, order:, :order]
        for further, part in recursion.past(lag, seen[0].any(axis=0)).items():
            result[further][:, order:] += seen @ part
    return _with_registers(result, order)[1:]


def _expanded(whole: Array, n: int, lags: list[float]) -> Terms:
    """Follow every path through the delays. The rows are the states' slopes and the outputs."""
    p, m = (size - n - len(lags) for size in whole.shape[1:])
    rows, columns = (
        np.r_[p + len(lags) : whole.shape[1], :p],
        np.r_[m + len(lags) : whole.shape[2], :m],
    )
    terms: Terms = defaultdict(lambda: np.zeros((len(whole), n + p, n + m), whole.dtype))
    terms[0.0] += whole[:, rows][:, :, columns]
    front = {0.0: whole[:, p : p + len(lags), columns]}
    while front:
        arriving, front = front, {}
        for lag, signals in arriving.items():
            for k in np.flatnonzero(signals[0].any(axis=1)).tolist():
                later, passed = (
                    round(lag + lags[k], _DIGITS),
                    whole[:, :, m + k, None] * signals[:, [k]],
                )
                terms[later] += passed[:, rows]
                front[later] = front.get(later, 0) + passed[:, p : p + len(lags)]
    return terms


def _retimed(terms: Terms, n: int) -> Terms:
    """Let each state run ahead by the time that it waits for the inputs, which saves registers."""
    earliest = np.min([np.where(term[0] != 0, lag, np.inf) for lag, term in terms.items()], axis=0)
    first = earliest[:, n:].min(axis=0, initial=np.inf)
    waits = earliest[:n, n:] - np.where(first < np.inf, first, 0)
    leads = waits.min(axis=1, initial=np.inf)
    for _ in range(2):
        for _ in range(n):
            leads = np.minimum(leads, (earliest[:n, :n] + leads).min(axis=1))
        leads[leads == np.inf] = 0  # no input reaches these states
    outputs, inputs = np.zeros(len(earliest) - n), np.zeros(len(first))
    moves = np.append(leads, inputs) - np.append(leads, outputs)[:, None]
    moved: Terms = defaultdict(lambda: np.zeros_like(terms[0.0]))
    moved[0.0] += 0
    for lag, term in terms.items():
        lags = np.round(lag + moves, _DIGITS)
        for new in np.unique(lags[term[0] != 0]).tolist():
            moved[new] += term * (lags == new)
    return moved


class _Recursion:
    """Writes the states at any time in terms of the samples before it."""

    def __init__(self, terms: Terms, order: int) -> None:
        self._terms, self._n = {lag: term[:, :order] for lag, term in terms.items()}, order
        self._zero = np.zeros_like(self._terms[0.0])
        self._upstream = reachable(self._terms[0.0][0, :, :order]) | np.eye(order, dtype=bool)

    def past(self, lag: float, rows: Array) -> Terms:
        """Return at least some `rows` of the state, `lag` samples ago."""
        whole = math.ceil(lag)
        if not rows.any():
            return {}
        if whole == lag:
            return {whole: self._zero + np.eye(*self._zero.shape[1:])}
        return {whole + more: part for more, part in self.advanced(whole - lag, rows).items()}

    def advanced(self, time: float, rows: Array) -> Terms:
        """Return at least some `rows` of the state, a `time` of at most one sample from now."""
        n, copies = self._n, self._copies(rows)
        ends = np.cumsum([0, *(mask.sum() for mask in copies.values())]).tolist()
        places = dict(zip(copies, map(slice, ends, ends[1:]), strict=True))
        count, size, width = len(self._zero), ends[-1], self._zero.shape[2] - n
        A = np.zeros((count, size, size), self._zero.dtype)
        inputs: Terms = defaultdict(lambda: np.zeros((count, size, width), A.dtype))
        for offset, mask in copies.items():
            for lag, term in self._terms.items():
                total, own = round(offset + lag, _DIGITS), term[:, mask]
                if own[0, :, :n].any():
                    A[:, places[offset], places[total]] += own[:, :, :n][:, :, copies[total]]
                if own[0, :, n:].any():
                    inputs[total][:, places[offset]] += own[:, :, n:]

        result: Terms = defaultdict(self._zero.copy)
        now, present = places[0.0], copies[0.0]
        transition = _exponential(A, A[:, :, :0], time)[0][:, now]
        for offset, mask in copies.items():
            for lag, part in self.past(offset, mask).items():
                result[lag][:, present] += transition[:, :, places[offset]] @ part[:, mask]
        for lag, B in inputs.items():
            # The held input switches to its next value within the interval.
            early = min(lag % 1, time)
            after, late = _exponential(A, B, time - early)
            result[math.floor(lag)][:, present, n:] += late[:, now]
            result[math.floor(lag) + 1][:, present, n:] += (
                after[:, now] @ _exponential(A, B, early)[1]
            )
        return result

    def _copies(self, rows: Array) -> dict[float, Array]:
        """Return for each offset in time a mask of the states that the `rows` depend on."""
        copies: dict[float, Array] = {}
        waiting: dict[float, Any] = {0.0: rows}
        while waiting:
            offset = min(waiting)
            copies[offset] = mask = waiting.pop(offset) @ self._upstream
            for lag, term in self._terms.items():
                if lag and (read := term[0, mask, : self._n].any(axis=0)).any():
                    total = round(offset + lag, _DIGITS)
                    waiting[total] = waiting.get(total, False) | read
        return copies


def _exponential(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """Return ``exp(A time)``, and its integral times B."""
    n, size = A.shape[1], A.shape[1] + B.shape[2]
    whole = np.zeros((len(A), size, size), A.dtype)
    whole[:, :n] = time * np.concatenate([A, B], axis=2)
    pattern = reachable(whole[0]) | np.eye(size, dtype=bool)
    if size and np.isfinite(whole).all():
        whole[1:] = scipy.linalg.expm(whole[1:])
    whole[0] = 1
    whole *= pattern
    return whole[:, :n, :n], whole[:, :n, n:]


def _with_registers(terms: Terms, n: int) -> Array:
    """Return ``[[D, C], [B, A]]``, with shift registers before the outputs and behind signals."""
    count, height, width = terms[0].shape
    lags = np.max([np.where(term[0] != 0, lag, 0) for lag, term in terms.items()], axis=0)
    ahead = np.append(np.zeros(n), lags[n:, :n].max(axis=1, initial=0)).astype(int)
    behind = (lags - ahead[:, None]).max(axis=0, initial=0).astype(int)
    p, m, order = height - n, width - n, n + ahead.sum() + behind.sum()
    check_state_count(order, "the sampled system, with a state for each sample of delay,")
    packed = np.zeros((count, p + order, m + order), terms[0].dtype)
    # A tap says where a row is fed so many samples early, or a column is read so many late.
    feeds, reads, free = [], [], n
    for row, length in zip(np.r_[p : p + n, :p].tolist(), ahead.tolist(), strict=True):
        states, free = np.arange(free, free + length), free + length
        feeds.append(np.append(row, p + states))
        packed[:, feeds[-1][:-1], m + states] = 1
    for column, length in zip(np.r_[m : m + n, :m].tolist(), behind.tolist(), strict=True):
        states, free = np.arange(free, free + length), free + length
        reads.append(np.append(column, m + states))
        packed[:, p + states, reads[-1][:-1]] = 1
    for lag, term in terms.items():
        for row, column in np.argwhere(term[0] != 0).tolist():
            early = min(int(lag), ahead[row])
            packed[:, feeds[row][early], reads[column][int(lag) - early]] += term[:, row, column]
    return packed
