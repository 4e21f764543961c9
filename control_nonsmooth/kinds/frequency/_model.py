"""A plant with frequency data or analytic parts, whose stability the Nyquist test decides."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.linalg

from ..._arrays import block_diagonal
from ..._typing import Array
from ...diagram._cycles import looped_entries
from ...diagram._form import StandardForm
from ...diagram._unknowns import Unknowns
from ...frequency._diagnosis import check_coverage, check_unstable_poles
from ...frequency._interpolant import is_fitted_closely, likely_unstable_poles, rational_fit
from ...frequency._leaves import Delay, FrequencyLeaf
from ...frequency._measured import shared_frequencies
from ...frequency._survey import PER_DECADE, lattice, tabulate
from ...frequency._table import Table
from ...frequency.measurement._doubts import describe_left_out, stability_doubts
from ...measures._measure import Measure
from ...optimize._problem import Maximum
from ...systems._feedback import Feedback
from ...systems._loop import known_frequencies
from ...systems._peaks import Band, merge_frequencies
from ...systems._poles import common_poles
from ...systems._realization import (
    IllPosedLoop,
    Realization,
    append,
    close_static,
    lower_lft,
    with_integrators,
)
from .._model import DataWarning, HasAssumptions, ReportedValue
from ..rational._model import StateModel
from ._barrier import GainBelowData, PeakSensitivity, RollOff, SensitivityBarrier
from ._data_warnings import data_warnings
from ._loop import FrequencyLoop
from ._matching import matching_values

_FLAT = 1e-3  # of the slowest rate: below it a gain is constant to a millionth
_CLUSTER = np.array([0, 0.01, -0.01, 0.04, -0.04, 0.13, -0.13, 0.4, -0.4])  # of an interval
_MAX_CLUSTERS = 8
_BINDING = 0.1
_SHOWN = 1.02  # a peak this far above the measured points joins them in the closed loop
_AMPLE_RISK = 0.3  # verification leaves this much room for the estimate of an error to be wrong


@dataclass(frozen=True, eq=False)
class FrequencyModel(HasAssumptions):
    """Each frequency leaf as a table, and the optimization grid that the tables share."""

    tables: tuple[Table, ...]
    unstable_poles: tuple[int, ...]
    """For each leaf."""
    nodes: Array
    with_gains: StateModel | None = None
    """The plant with gains in place of the leaves, and the poles that nothing at all moves."""
    known: FrequencyLoop | None = None
    """The loop with the controller of `stabilized_by`, from which the count is inferred."""
    is_opened: bool = False
    """Whether a goal's openings made this loop of the user's."""
    slow_poles: int = 0
    """Stated unstable poles that are not counted, since the data show them as integrators."""

    @classmethod
    def takes(cls, form: StandardForm) -> bool:
        return True  # every leaf has a frequency response

    @classmethod
    def of(cls, form: StandardForm, upper: Array) -> Self:
        """Return the model in which data have no unstable poles."""
        leaves = [*form.frequency_leaves, *(leaf for leaf, *_ in form.controller.occurrences)]
        pairs = zip(form.frequency_leaves, looped_entries(form.plant, leaves), strict=False)
        tables = tuple(tabulate(leaf, form.plant.period, looped) for leaf, looped in pairs)
        data = [table.omega for table in tables if table.is_measured]
        if data and max(omega[0] for omega in data) >= min(omega[-1] for omega in data):
            spans = (f"{omega[0]:.4g} to {omega[-1]:.4g}" for omega in data)
            raise ValueError(
                f"the data in one diagram cover {' and '.join(spans)} rad/s, with no "
                "frequencies in common; measure them over one range"
            )
        counts = tuple(table.leaf.unstable_poles for table in tables)
        model = cls(form, upper, tables, counts, np.zeros(0))
        return model._with_nodes(model._first_nodes())

    def with_stated_poles(self, count: int) -> Self:
        """Return the model in which all the frequency data have `count` unstable poles."""
        if not (data := self.data):
            return self
        slow = 0
        if count and len(data) == 1 and data[0].integrators:
            seen, slow = likely_unstable_poles(data[0])
            slow = max(min(slow, count - len(seen)), 0)
        return replace(self.with_poles(count - slow), slow_poles=slow)

    def anchored(self, leaves: Container[FrequencyLeaf]) -> Self:
        """Return the model in which a known loop vouches for these data below their first point."""
        tables = (replace(t, is_anchored=True) if t.leaf in leaves else t for t in self.tables)
        return replace(self, tables=tuple(tables))

    def with_leaves(self, changed: dict[int, FrequencyLeaf]) -> Self:
        tables = list(self.tables)
        for k, leaf in changed.items():
            tables[k] = tabulate(leaf, self._period, tables[k].looped).extended(self.nodes)
        return replace(super().with_leaves(changed), tables=tuple(tables))

    def with_poles(self, count: int) -> Self:
        """Return the model with more unstable poles, in the leaf that is likeliest to hold them."""

        def likelihood(k: int) -> tuple[Any, ...]:
            table = self.tables[k]
            is_ambiguous = count > 0 and len(self.data) > 1 and table.looped.any()
            seen = len(likely_unstable_poles(table)[0]) if is_ambiguous else 0
            return table.is_measured, not isinstance(table.leaf, Delay), table.looped.any(), seen

        counts = list(self.unstable_poles)
        counts[max(range(len(counts)), key=likelihood)] += count
        return replace(self, unstable_poles=tuple(counts))

    @property
    def data(self) -> list[Table]:
        return [table for table in self.tables if table.is_measured]

    @cached_property
    def band(self) -> Band:
        bands = [table.band for table in self.tables if table.band is not None]
        rational = StateModel(self.form, self.upper)
        if not bands or abs(rational.open_loop.poles - bool(self._period)).any():
            bands.append(rational.band)
        low, high = min(band[0] for band in bands), max(band[1] for band in bands)
        return low, max(high, low * 1.01)

    def _leaf_responses(self, omega: Array) -> Array:
        return block_diagonal([table.at(omega) + table.limit for table in self.tables])

    def close(self, x: Array) -> FrequencyLoop | None:
        try:
            loop = self.uncounted(x)
            contour = loop.contour
        except (IllPosedLoop, np.linalg.LinAlgError):
            return None
        # A loop that seems stable is worth a few more values of the plant.
        return loop.decided(4, 32) if contour.unstable is None and abs(contour.count) < 1 else loop

    def uncounted(self, x: Array) -> FrequencyLoop:
        """Return the loop at x, before any Nyquist test; raise if it is ill-posed."""
        feedback = Feedback(self.form.controller, x, self.upper)
        count = self.hidden_unstable_poles
        loop = FrequencyLoop(
            self._augmented, feedback, self.tables, self.nodes, count, self._measured
        )
        loop.is_inferred = self.known is not None
        return loop

    def examined(self, x: Array) -> FrequencyLoop | None:
        if (loop := self.close(x)) is None:
            return None
        loop = loop.with_nodes(np.zeros(0), exact=True).decided(20, 1500, _AMPLE_RISK)
        return loop.heeding_bounds() if loop.stable else loop

    def guards(self, loop: FrequencyLoop) -> list[Maximum]:
        return [SensitivityBarrier(loop), RollOff(loop), *self._gains_below(loop)]

    def _shown_frequencies(self, loop: FrequencyLoop, peaks: Array) -> Array:
        """Return the verification grid of the whole closed loop, with its own peaks."""
        omega, peaks = known_frequencies(loop), np.zeros(0)
        if loop.stable:
            found = (bracket := loop.bracket_gain(loop.z, loop.w)).peaks
            omega, peaks = found.grid if loop.measured is None else omega, found.peaks
        if loop.measured is None:
            # At 0, and at the Nyquist frequency, the controller may have a pole.
            omega = np.union1d(omega[omega > 0], np.where(peaks, peaks, 1e-2 * omega[1]))
            omega = np.unique(loop.off_nyquist(omega[omega < np.inf]))
        elif len(peaks) and found.highest > _SHOWN * bracket.lower:
            omega = np.union1d(omega, peaks[(peaks > omega[0]) & (peaks < omega[-1])])
        return omega

    def refined(self, x: Array, frequencies: Array) -> Self:
        """Add the nodes that stability needed, and a cluster of them around each high peak."""
        if (loop := self.examined(x)) is None:
            return self
        if loop.measured is not None:  # the search has seen these, and they are taken at their word
            frequencies = np.setdiff1d(frequencies, loop.measured)
        # On a flat top every ripple is a peak, and a few of them stand for all.
        added, peaks = [loop.nodes], frequencies[:: 1 + len(frequencies) // _MAX_CLUSTERS]
        if loop.stable and loop.measured is None:
            bracket = loop.bracket_gain(loop.z, loop.w)
            if (
                found := bracket.peaks
            ).highest == np.inf:  # the verification grid showed it to be unstable
                added.append(bracket.loop.decided(10, 1500).nodes)
            else:
                after = np.clip(np.searchsorted(self.nodes, found.peaks), 1, len(self.nodes) - 1)
                seen = (loop.gains(self.nodes[k], loop.z, loop.w) for k in (after - 1, after))
                missed = found.peak_gains > np.maximum(*seen) * (1 + 1e-6)
                highest = np.argsort(-found.peak_gains[missed])[:_MAX_CLUSTERS]
                peaks = np.concatenate([found.peaks[missed][highest], peaks])
        clustered: list[float] = []
        for peak in peaks[(peaks > self.nodes[0]) & (peaks < self.nodes[self.nodes < np.inf][-1])]:
            after = np.searchsorted(self.nodes, peak)
            width = self.nodes[after] - self.nodes[after - 1]
            if all(abs(peak - other) > 1e-6 * peak for other in clustered):
                clustered.append(peak)
                # Past the finest cluster, a node at the peak itself is all that is missing.
                added.append(peak + width * _CLUSTER[: None if width > 1e-3 * peak else 1])
        return self._with_nodes(merge_frequencies(*added))

    def surveyed(self, draws: Sequence[Array]) -> Self:
        rng = np.random.default_rng(0)
        sizes = [np.median(abs(table.values[: len(table.omega) // 2]), 0) for table in self.tables]
        fixed_mode_model, systems = None, []
        for x in draws:
            gains = [Realization.static(size * rng.uniform(0.3, 0.9, size.shape)) for size in sizes]
            fixed_mode_model = self._rational(gains) or fixed_mode_model
            if fixed_mode_model is not None and (loop := fixed_mode_model.close(x)) is not None:
                systems.append(loop.system)
        if fixed_mode_model is None:
            return self
        return replace(self, with_gains=replace(fixed_mode_model, fixed=common_poles(systems)))

    def fixed_mode_model(self) -> StateModel | None:
        return self.with_gains

    def rational_approximation(self) -> StateModel | None:
        return self._rational_fit

    def guesses(self, unknowns: Unknowns, starts: Iterable[Array]) -> Iterator[Array]:
        if (known := self.known) is None:
            return
        is_same_plant = [t.leaf for t in known.tables] == [t.leaf for t in self.tables]
        for start in starts:
            x = matching_values(known, self.uncounted, unknowns, start) if is_same_plant else None
            if x is not None:
                yield x

    def stability_measure(self, loop: FrequencyLoop) -> Measure:
        return PeakSensitivity(loop)

    @property
    def hidden_unstable_poles(self) -> int:
        return sum(self.unstable_poles)

    def check(self, which: str) -> None:
        for table, count in self._counted_tables():
            check_unstable_poles(table, count + self.slow_poles, self.known is not None, which)

    def opened(self, sample: Array) -> Self:
        return replace(self, is_opened=True)

    def caveats(self, x: Array, which: str) -> list[str]:
        if (loop := self.close(x)) is None:
            return []
        notes = check_coverage(loop, which)
        for table, count in self._counted_tables():
            if table.is_measured and table.looped.any():
                notes += stability_doubts(table, loop, count, self.known is not None, which)
            elif table.is_measured and self.is_opened and _integrates(table):
                notes.append(
                    f"The data{which} rise like an integrator at low frequency, and no loop is "
                    "closed around them. The value takes them to be stable all the same."
                )
        if self.slow_poles and not is_fitted_closely(self.data[0]):
            notes.append(
                f"The data{which} are too noisy to show that {self.slow_poles} of the unstable "
                "poles lie below them, as was assumed; if not, the loop is unstable. Pass "
                "stabilized_by in place of unstable_poles, or measure lower frequencies."
            )
        if band := loop.heeding_bounds().unproven:
            notes.append(
                f"From {band[0]:.4g} to {band[1]:.4g} rad/s derivative_bound{which} leaves room "
                "for a mode that makes the loop unstable, so stability rests on the samples there. "
                "Give a function of (low, high) that falls with the frequency."
            )
        return notes

    def doubts(self, x: Array, claims: Sequence[ReportedValue], which: str) -> list[DataWarning]:
        if not self.data or (loop := self.close(x)) is None:
            return []
        return [one for table in self.data for one in data_warnings(loop, table, claims, which)]

    def remarks(self, x: Array, which: str) -> list[str]:
        notes = [note for table in self.data for note in describe_left_out(table, which)]
        loop = self.close(x) if self.data else None
        if loop and any(-_BINDING < guard.value <= 1 for guard in self._gains_below(loop)):
            notes.append(
                f"The loop gain{which} was kept from falling below the first measured frequency."
            )
        if self.slow_poles:
            notes.append(
                f"Of the unstable poles{which}, {self.slow_poles} lie below the data, which show "
                "them as integrators."
            )
        return list(dict.fromkeys(notes))

    def _gains_below(self, loop: FrequencyLoop) -> list[Maximum]:
        directions = sum(len(table.orders) for table in self.data)
        return [GainBelowData(loop, weakest) for weakest in (False, True)[:directions]]

    def _counted_tables(self) -> list[tuple[Table, int]]:
        """Return each table with the most unstable poles that it may have; data share theirs."""
        pairs = list(zip(self.tables, self.unstable_poles, strict=True))
        shared = sum(count for table, count in pairs if table.is_measured)
        return [(table, max(shared if table.is_measured else count, 0)) for table, count in pairs]

    @cached_property
    def _measured(self) -> Array | None:
        return shared_frequencies(table.leaf for table in self.tables)

    @cached_property
    def _rational_fit(self) -> StateModel | None:
        pairs = zip(self.tables, self.unstable_poles, strict=True)
        leaves = [
            rational_fit(table, max(count, 0))
            if table.looped.any()
            else Realization.static(table.values[0].real)
            for table, count in pairs
        ]
        return None if any(leaf is None for leaf in leaves) else self._rational(leaves)

    @property
    def _period(self) -> float:
        return self.form.plant.period

    @cached_property
    def _augmented(self) -> Realization:
        limits = scipy.linalg.block_diag(*(table.limit for table in self.tables))
        plant = close_static(self.form.plant.select(*self._orders), limits)
        plant = plant.select(*map(np.argsort, self._orders))
        return with_integrators(plant, self.form.controller.order)

    def _rational(self, leaves: Sequence[Any]) -> StateModel | None:
        try:
            plant = lower_lft(self.form.plant.select(*self._orders), append(*leaves))
        except (IllPosedLoop, np.linalg.LinAlgError):
            return None
        plant = replace(plant, dt=self.form.plant.dt)
        return StateModel(replace(self.form, plant=plant, frequency_leaves=()), self.upper)

    def _first_nodes(self) -> Array:
        """Return the tables' frequencies, and a lattice wherever they leave a gap."""
        top = np.pi / self._period if self._period else np.inf
        own = merge_frequencies(*(table.omega for table in self.tables))
        data = [t.omega[t.omega > 0][0] for t in self.tables if t.is_measured]
        low = min([_FLAT * self.band[0], *(omega / 10 for omega in data)])
        low = min([low, *(t.omega[0] for t in self.tables if t.leaf.derivative_bound is not None)])
        own = own[own >= low]
        filler = lattice(low, min(max(2 * own[-1], 100 * self.band[1]), 0.9 * top))
        edges = np.concatenate([[low / 2], own, [np.inf]])
        after = np.searchsorted(edges, filler)
        is_gap = edges[after] > edges[after - 1] * 10 ** (1.3 / PER_DECADE)
        return merge_frequencies(own, filler[is_gap], np.array([top]))

    def _with_nodes(self, nodes: Array) -> Self:
        nodes = merge_frequencies(self.nodes, nodes[nodes >= self.nodes.min(initial=nodes[0])])
        nodes = nodes[nodes <= (np.pi / self._period if self._period else np.inf)]
        return replace(self, tables=tuple(t.extended(nodes) for t in self.tables), nodes=nodes)


def _integrates(table: Table) -> bool:
    return replace(table, looped=np.ones_like(table.looped)).integrators > 0
