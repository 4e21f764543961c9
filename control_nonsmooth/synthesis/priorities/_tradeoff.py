"""Sweep the limit of a hard goal: one full search, and from there a warm start for each limit."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array
from ..._warn import warn
from ...design._options import Options, check_options
from ...design._posed import PosedLoops
from ...goals._goal import Goal
from ...goals._use import as_goals, uses_of
from ...optimize._outcome import Status
from ...report._progress import Part
from ...report._result import StabilizationError
from ...report._tune_result import TuneResult
from ...search._result import TIE
from ...systems._convert import as_count, as_real_array
from .._tune import posed_for_tuning, tune_posed
from ._curve import Tradeoff

_FACTORS = 0.8, 0.9, 1.0, 1.1, 1.25, 1.5


def tradeoff(
    CL0: Any, soft: Any, hard: Any, relax: Any = 0, factors: Any = _FACTORS, **options: Any
) -> Tradeoff:
    """Find how far the soft goals fall as one hard goal is relaxed.

    Parameters
    ----------
    CL0, soft, hard
        As for `tune`.
    relax : int, goal, or a list of them
        The hard goal to relax, or its index. Those of a list are relaxed together.
    factors : array
        The values that it may reach, in place of 1. Below 1 it is tightened.
    **options
        The keywords of `tune`. `max_time` is for the whole sweep. `random_starts`, if given, is
        for each factor; by default only one factor gets all the starts, and the others go on
        from their neighbours.

    Returns
    -------
    Tradeoff
        It has the `factors`, the gamma at each in `values`, the `results` of `tune`, and `plot`.
        The values never rise with the factor.

    Warns
    -----
    UserWarning
        If the hard goals were not met at some factors, whose values are then infinite.

    Examples
    --------
    >>> k = cn.param("k", 1.0)
    >>> S = cn.feedback(1, ct.tf(1, [1, 1]) * k)
    >>> offset, gain = cn.goals.Gain(0, 0, 1, band=(0, 1e-3)), cn.goals.Custom(lambda p: p["k"] / 4)
    >>> cn.tradeoff(S, offset, gain, factors=[0.25, 1, 2.25]).values.round(3)
    array([0.5, 0.2, 0.1])
    """
    checked = check_options(tradeoff, options)
    soft, hard = as_goals(soft, "soft"), as_goals(hard, "hard")
    if not (soft and hard):
        raise ValueError("a trade-off needs a soft goal to lower, and a hard goal to relax")
    relaxed, factors = _as_indices(relax, hard), _as_factors(factors)
    distinct, places = np.unique(factors, return_inverse=True)
    sweep = _Sweep(posed_for_tuning(CL0), soft, hard, relaxed, distinct, checked)
    sweep.run()
    values = np.array([sweep.value(k) for k in places])
    title = "; ".join(f"hard[{k}], {hard[k]!r}" for k in relaxed)
    for text in sweep.warnings():
        warn(text)
    return Tradeoff(factors, values, [sweep.results.get(k) for k in places], relaxed, title)


class _Sweep:
    """The `factors` rise. A design for one of them also meets all the later ones."""

    def __init__(
        self,
        given: PosedLoops,
        soft: Sequence[Goal],
        hard: Sequence[Goal],
        relaxed: Sequence[int],
        factors: Array,
        options: Options,
    ) -> None:
        self._given, self._soft, self._hard, self._relaxed = given, soft, hard, relaxed
        self._factors, self._options = factors, options
        self.results: dict[int, TuneResult] = {}
        self._notes: dict[int, Sequence[str]] = {}
        self._ending: Status | None = None

    def value(self, k: int) -> float:
        if (result := self.results.get(k)) is None:
            return np.nan
        return result.gamma if result.info.success else np.inf

    def run(self) -> None:
        try:
            self._outwards(len(self._factors) // 2)
            self._upwards()
        except KeyboardInterrupt:
            if not self.results:
                raise
            self._ending = Status.INTERRUPTED

    def warnings(self) -> list[str]:
        texts = [text for k in sorted(self._notes) for text in self._notes[k]]
        if missed := [k for k in sorted(self.results) if self.value(k) == np.inf]:
            listed = ", ".join(f"{factor:.4g}" for factor in self._factors[missed])
            texts.append(
                f"No design was found for the factor{'s' * (len(missed) > 1)} {listed}, so the "
                f"value there is infinite. At {self._factors[missed[-1]]:.4g}: "
                f"{self.results[missed[-1]].info.message}"
            )
        if self._ending is not None:
            count = f"{len(self.results)} of {len(self._factors)}"
            texts.append(f"The sweep reached {count} factors. {self._ending.value}")
        return list(dict.fromkeys(texts))

    def _outwards(self, middle: int) -> None:
        """Go on from the middle to each end. A warm start that fails gets all the starts."""
        self._tune(middle, None, is_thorough=True)
        looser, tighter = range(middle + 1, len(self._factors)), range(middle - 1, -1, -1)
        for k, neighbour in [*((k, k - 1) for k in looser), *((k, k + 1) for k in tighter)]:
            self._tune(k, neighbour)
            is_hopeless = neighbour > k and self.value(neighbour) == np.inf
            if self.value(k) == np.inf and not is_hopeless and self._options.random_starts is None:
                self._tune(k, k, is_thorough=True)

    def _upwards(self) -> None:
        """Where a tighter limit did better, it found a better optimum, and the next one follows."""
        for k in sorted(self.results)[1:]:
            if self.value(k - 1) < self.value(k):
                self._tune(k, k - 1)
            if (better := self.value(k - 1)) < self.value(k):
                # The second stage, or the tolerance, has cost a little: take the design as it is.
                self._tune(k, k - 1, target=better + TIE * abs(better))

    def _tune(
        self, k: int, start: int | None, is_thorough: bool = False, target: float | None = None
    ) -> None:
        """Tune for one factor from the design of another, and keep the result if it is better.

        A `target` is one that the start has reached. That takes no step, so nothing stops it.
        """
        options, given, done = self._options, self._given, len(self.results)
        if self.results and time.time() >= options.deadline:
            self._ending = self._ending or Status.MAX_TIME
        if self._ending is not None and target is None:
            return
        if target is not None:
            options = replace(options, target=target, random_starts=0, callback=None)
        elif not is_thorough and options.random_starts is None:
            options = replace(options, random_starts=0, n_jobs=1)
        if options.random_starts == 0 and start is not None:  # a proof costs more than such a run
            options = replace(options, policy=replace(options.policy, proof_budget=0))
        if done + 1 < len(self._factors):  # half of the time left is kept for the other factors
            spent = time.time() - options.started
            options = replace(options, max_time=(spent + options.max_time) / 2)
        factor, count = float(self._factors[k]), len(self._factors)
        hard = [(1 / factor) * g if n in self._relaxed else g for n, g in enumerate(self._hard)]
        uses = uses_of(self._soft, hard, len(given.loops))
        part = Part(f"factor {factor:.4g}", min(done, count - 1) / count, 1 / count)
        warm = None if start is None else self.results[start]
        try:
            result, found = tune_posed(given, uses, options, part, warm)
        except StabilizationError as error:
            if start is None:
                raise
            assert isinstance(error.result, TuneResult)
            self.results.setdefault(k, error.result)
            return
        if found.status in (Status.CALLBACK, Status.INTERRUPTED):
            self._ending = found.status
        if not self.value(k) < (result.gamma if result.info.success else np.inf):
            self.results[k], self._notes[k] = result, found.warnings


def _as_indices(relax: Any, hard: Sequence[Goal]) -> tuple[int, ...]:
    indices = []
    for item in relax if isinstance(relax, list | tuple | range | np.ndarray) else [relax]:
        if isinstance(item, Goal) and not any(item is goal for goal in hard):
            raise ValueError(f"relax has the goal {item!r}, which is not one of those in hard")
        if isinstance(item, Goal):
            item = [item is goal for goal in hard].index(True)
        if (index := as_count(item, "relax")) >= len(hard):
            raise ValueError(f"relax is {index}, but the hard goals run from 0 to {len(hard) - 1}")
        indices.append(index)
    if not indices:
        raise ValueError("relax is empty; give the index of a hard goal")
    return tuple(dict.fromkeys(indices))


def _as_factors(factors: Any) -> Array:
    array = np.atleast_1d(as_real_array(factors, "factors")).astype(float)
    if array.ndim != 1 or not len(array) or not (array > 0).all():
        raise ValueError(
            f"factors must be a list of positive numbers, such as [0.8, 1, 1.25], not {factors!r}"
        )
    return array
