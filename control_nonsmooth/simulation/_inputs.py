"""The inputs of a simulation: samples joined by straight lines, and functions of time."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._typing import Array
from ..diagram._names import find_signal
from ..systems._convert import as_real_array

_KINK = 1e-4  # of an input's range: a smaller bend is left to the integrator
_JUMP = 0.75  # of an interval's change, that one half keeps if it holds a jump


class Inputs:
    """`samples` has a row for each input, and a column for each of the times.

    The last inputs are the `followed` signals of schedules. They never get a value by default,
    since the name of one may be a slip.
    """

    def __init__(
        self, given: Any, times: Array, labels: Sequence[str], followed: Sequence[str]
    ) -> None:
        self.times, self._knots, self._followed = times, times.tolist(), followed
        self.functions: list[tuple[Any, Callable[[float], Any]]] = []
        self.samples = np.zeros((len(labels), len(times)))
        if isinstance(given, Mapping):
            self._require([name for name in followed if name not in given])
            for name, entry in given.items():
                if not (rows := find_signal(labels, name)):
                    raise ValueError(f"there is no input {name!r}; the inputs are {list(labels)}")
                self._read(entry, rows, [labels[k] for k in rows])
        else:
            self._read(given, list(range(len(labels))), labels)
        self._values = self.samples.T.copy()
        self._slopes = np.diff(self._values, axis=0) / np.diff(times)[:, None]

    def _read(self, given: Any, rows: list[int], labels: Sequence[str]) -> None:
        count = len(self.times)
        is_list = isinstance(given, list | tuple)
        if is_list and len(rows) == 1 and len(given) == count:
            is_list = False  # the samples of the one input
        entries = list(given) if is_list else [given]
        tables = [self._table(entry) for entry in entries]
        if not is_list and len(tables[0]) == 1 and (callable(given) or np.ndim(given) == 0):
            if len(rows) > 1:
                self._require([name for name in self._followed if name in labels])
            tables = [np.tile(tables[0], (len(rows), 1))]
        if (found := sum(map(len, tables))) != len(rows):
            self._require([name for name in self._followed if name in labels[found:]])
            raise ValueError(
                f"inputs gives {found} signals, but the model has {len(rows)}: {list(labels)}. "
                f"Give each a number, a function of time, or {count} samples, one for each time."
            )
        start = 0
        for entry, table in zip(entries, tables, strict=True):
            own, start = rows[start : start + len(table)], start + len(table)
            self.samples[own] = table
            if callable(entry):
                self.functions.append((np.array(own), entry))

    @staticmethod
    def _require(missing: list[str]) -> None:
        if missing:
            raise ValueError(
                f"a schedule follows {missing[0]!r}, and the model has no signal of that name. "
                "Correct the name, or give the signal as a further input, after the others."
            )

    def _table(self, entry: Any) -> Array:
        """Return the samples of one or more inputs."""
        count = len(self.times)
        if callable(entry):
            values = as_real_array(
                [entry(t) for t in self._knots], "what an input function returns"
            )
            return values.reshape(count, -1).T
        values = as_real_array(entry, "inputs")
        if values.ndim < 2 and values.size != count:
            return np.repeat(values.reshape(-1, 1), count, axis=1)
        if values.ndim > 2 or values.shape[-1] != count:
            raise ValueError(
                f"inputs has the shape {values.shape}; it needs a row for each input, and a column "
                f"for each of the {count} times"
            )
        return values.reshape(-1, count)

    @property
    def is_evenly_sampled(self) -> bool:
        steps = np.diff(self.times)
        return not self.functions and np.allclose(steps, steps[0], 1e-9, 0)

    def at(self, t: float, beside: float) -> Array:
        """Return the inputs at t. Functions are read an instant `beside` it, past any jump."""
        k = min(max(bisect.bisect_right(self._knots, t), 1), len(self._knots) - 1) - 1
        values = self._values[k] + self._slopes[k] * (t - self._knots[k])
        for rows, function in self.functions:
            values.put(rows, function(beside))
        return values

    def breaks(self, resolution: float) -> list[float]:
        """Return the times at which samples bend, or a function jumps."""
        steps = np.diff(self.times)
        bends = abs(np.diff(self._slopes, axis=0)).T * np.minimum(steps[1:], steps[:-1])
        is_kink = bends > _KINK * np.ptp(self.samples, axis=1, keepdims=True)
        jumps = []
        for rows, function in self.functions:
            is_kink[rows] = False
            for index, k in np.argwhere(np.diff(self.samples[rows])).tolist():
                jumps.append(self._jump(function, index, rows[index], k, resolution))
        return self.times[1:-1][is_kink.any(axis=0)].tolist() + [t for t in jumps if t is not None]

    def _jump(
        self, function: Callable[[float], Any], index: int, row: int, k: int, resolution: float
    ) -> float | None:
        """Return the time of a jump after sample k, if it makes most of the change to the next."""
        (a, b), (left, right) = self._knots[k : k + 2], self.samples[row, k : k + 2]
        while b - a > resolution:
            middle = (a + b) / 2
            value = float(np.take(function(middle), index, mode="wrap"))  # one may feed all rows
            if max(abs(value - left), abs(right - value)) < _JUMP * abs(right - left):
                return None
            if abs(value - left) > abs(right - value):
                b, right = middle, value
            else:
                a, left = middle, value
        return b
