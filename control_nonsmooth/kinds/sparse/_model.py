"""A diagram of rational parts and large sparse plants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._typing import Array
from ...diagram._form import StandardForm
from ...diagram._interface import renamed
from ...diagram._names import numbered
from ...diagram.sparse._systems import closed_around
from ...sparse._plant import BundledPlant, SparsePlant
from ...sparse._projection import Projection
from ...sparse._spectrum import Watch
from ...sparse._truncation import truncated
from ...sparse._wide import Directions
from ...systems._peaks import Band, sweep
from ...systems._realization import IllPosedLoop, Realization, append, lower_lft, with_integrators
from .._model import ProjectedModel
from ..rational._model import StateModel
from ._agreement import Agreement, injected_response, with_directions
from ._loop import SparseLoop

_MAX_ROUNDS = 25
_POLE_ROUNDS = 8  # in a cluster, each mode that is found only makes room for the next
_AT_ONCE = 16  # the most frequencies that are matched before the errors are looked at again
_TRUNCATION, _FINER = 1e-4, 1e-2
_BESIDE = 1e-2  # of a pole's decay: so far from it the full plant is asked whether it is one
_SMALLEST = 1e-6  # share of a gain or a pole that can be told apart
_PEAKS = 4
_NEAR_TOP, _FOLLOWED = 0.7, 0.02
_FAR = 30  # times the tolerance: beside a smaller error, none is left once it is matched
_NOISE = 10  # times the tolerance: the most that rounding in the full model may excuse


@dataclass(frozen=True, eq=False)
class SparseModel(ProjectedModel):
    """The `parts` and `directions` grow whenever a loop is examined."""

    parts: tuple[Projection, ...] = field(kw_only=True)
    directions: Directions | None = field(kw_only=True)
    """Of w and z, if the plant is wide."""
    draws: Sequence[Array] = ()

    @classmethod
    def takes(cls, form: StandardForm) -> bool:
        is_sparse = [isinstance(own, SparsePlant | BundledPlant) for own in form.frequency_leaves]
        if any(is_sparse) and not all(is_sparse):
            raise ValueError(
                "a sparse plant cannot stand in one loop with a delay, frequency data or an "
                "analytic plant, since its poles could not be counted there. Put a rational model "
                "in their place, such as control.pade gives for a delay."
            )
        return any(is_sparse)

    @classmethod
    def of(cls, form: StandardForm, upper: Array) -> Self:
        plants: Any = form.frequency_leaves
        directions = None
        if isinstance(wide := plants[0], BundledPlant):
            if form.plant.D[:, len(form.input_labels)].any():
                directions = Directions(wide)
                plants = [directions.narrow()]
            else:  # z leads nowhere, as in a loop that was opened for its margins
                plants = [wide.without_bundles()]
        known = {plant: Projection(plant) for plant in dict.fromkeys(plants)}
        return cls(form, upper, parts=tuple(map(known.__getitem__, plants)), directions=directions)

    @cached_property
    def _first(self) -> StateModel:
        return self._truncated(0)

    @property
    def band(self) -> Band:
        return self._first.band

    @property
    def open_poles(self) -> Array:
        return self._first.open_poles

    def open_response(self, omega: Array) -> Array:
        return self._first.open_response(omega)

    def surveyed(self, draws: Sequence[Array]) -> Self:
        return replace(self, draws=draws)

    def prepare(self, watch: Watch, poles: int = 1) -> None:
        for part in self.parts:
            part.count_poles(poles, watch)

    def relaxed(self, level: int) -> StateModel:
        return self._truncated(level).surveyed(self.draws)

    def close(self, x: Array) -> SparseLoop | None:
        plant = self._plant_with([part.system for part in self.parts])
        feedback = self.form.controller.feedback(x, self.upper)
        try:
            augmented = with_integrators(plant, self.form.controller.order)
            return SparseLoop(augmented, feedback, self.extra)
        except (IllPosedLoop, np.linalg.LinAlgError):
            return None

    def examined(self, x: Array, poles: int = 1) -> SparseLoop | None:
        """Enlarge the projections until the full plants agree with the loop at x."""
        if (key := (x.tobytes(), poles)) not in self._examined:
            self.prepare(lambda *_: None, poles)
            loop = self._examine(x, poles)
            self._examined.clear()
            self._examined[key] = loop
        return self._examined[key]

    def closed_loop(self, x: Array, peaks: Array) -> Any:
        form = self.form
        loop = closed_around(lower_lft(form.plant, form.controller_at(x)), form.frequency_leaves)
        return loop if self.directions else renamed(loop, form.input_labels, form.output_labels)

    @cached_property
    def _examined(self) -> dict[tuple[bytes, int], SparseLoop | None]:
        return {}

    def _examine(self, x: Array, count: int) -> SparseLoop | None:
        for done in range(_MAX_ROUNDS):
            if (loop := self.close(x)) is None:
                return None
            peaks, poles, is_last = (
                self._peaks(loop),
                _reported(loop, count),
                done + 1 == _MAX_ROUNDS,
            )
            if not is_last and self._widen(x, loop, peaks[:_PEAKS]):
                continue
            omega = self._test_frequencies(loop, peaks, poles)
            agreement = Agreement.of(self._around(x), self.parts, omega)
            doubtful = [(part, *mode) for part in self.parts for mode in part.doubtful(poles)]
            has_grown = not is_last and self._enlarge(agreement)
            for part, pole, mode in doubtful if done < _POLE_ROUNDS else ():
                has_grown |= part.sharpen(pole, mode)
            is_too_narrow = not has_grown and self._widen(x, loop, omega)
            if not (has_grown or is_too_narrow):
                break
        assert loop is not None
        loop.is_wide = self.directions is not None
        loop.verdict = agreement.stability(self.parts, loop.stable)
        loop.gain_evidence = agreement.gain_evidence(self.parts)
        loop.pole_evidence = agreement.pole_evidence([pole for _, pole, _ in doubtful])
        if loop.is_wide:
            loop.gain_evidence = with_directions(loop.gain_evidence, not is_too_narrow)
        return loop

    def _peaks(self, loop: SparseLoop) -> Array:
        """Return the frequencies of the loop's peaks, the highest first."""
        with np.errstate(all="ignore"):
            found = sweep(lambda omega: loop.gains(omega, loop.z, loop.w), loop.grid)
        omega = self.parts[0].omega
        return found.peaks[np.argsort(-found.peak_gains)].clip(omega[0], omega[-1])

    def _test_frequencies(self, loop: SparseLoop, peaks: Array, reported: Array) -> Array:
        """Return the plants' own, the loop's peaks and resonances, and points beside its poles."""
        omega = np.unique(np.concatenate([part.omega for part in self.parts]))
        poles = loop.s_poles[loop.s_poles.imag >= 0]
        ringing = poles[poles.imag > 3 * abs(poles.real)]
        is_apart = abs(ringing.imag[:, None] - omega).min(axis=1) > abs(ringing.real)
        distance = np.maximum(_BESIDE * abs(reported.real), _SMALLEST * abs(reported))
        own = [omega, peaks, ringing.imag[is_apart], (reported + distance) / 1j]
        return np.unique(np.concatenate(own))

    def _enlarge(self, agreement: Agreement) -> bool:
        """Match the worst frequencies, and tell whether that changed a projection."""
        omega, excess = agreement.omega, agreement.excess
        is_matched = np.array([all(at in part.matched for part in self.parts) for at in omega])
        # What is left at the matched ones is the rounding of the full model.
        noise = np.clip(3 * excess[is_matched].max(initial=0), 1, _NOISE)
        excess = np.where(is_matched, 0, excess)
        padded = np.pad(excess, 1)
        is_top = (excess >= padded[:-2]) & (excess >= padded[2:]) | (omega.imag != 0)
        worst = [k for k in np.argsort(-excess) if is_top[k] and excess[k] > noise][:_AT_ONCE]
        has_grown = False
        for part in dict.fromkeys(self.parts):
            useful = [k for k in worst if part.match(omega[k])]
            part.subdivide(
                omega[[k for k in useful if excess[k] > _FAR and not omega[k].imag]].real
            )
            has_grown |= len(useful) > 0
        return has_grown

    def _widen(self, x: Array, loop: SparseLoop, omega: Array) -> bool:
        """Add the directions in which a wide plant's gain is higher, and tell if there were any."""
        if (directions := self.directions) is None or not loop.stable:
            return False
        (part,), (nz, nw) = self.parts, directions.shape
        points = part.pencil.point(omega := omega[omega.imag == 0].real)
        with np.errstate(all="ignore"):
            H = injected_response(self._around(x), part.plant.evaluate(points), points)
        exists = np.isfinite(H).all(axis=(1, 2))
        omega, points, H = omega[exists], points[exists], H[exists]
        seen = np.linalg.norm(H[:, :nz, :nw], 2, axis=(1, 2))
        level, higher = seen.max(initial=0), list[float]()
        found = [
            directions.triplet(*pair, level)
            for pair in zip(points, H[:, nz + nw :, nw + nz :], strict=True)
        ]
        # A gain near the top must be followed too, since it may peak between the frequencies.
        allowed = np.clip(seen * (1 + _FOLLOWED), _NEAR_TOP * level, level * (1 + _SMALLEST))
        for k in np.argsort([-one.gain for one in found]):
            if (
                len(higher) < _PEAKS
                and found[k].gain > allowed[k]
                and directions.add(found[k].z, found[k].w)
            ):
                higher.append(omega[k])
        if higher:
            part.turn_to(directions.narrow())
            for at in higher:
                part.match(at)
        return bool(higher)

    def _truncated(self, level: int) -> StateModel:
        tolerance = _TRUNCATION * _FINER**level
        plant = self._plant_with(
            [truncated(part.system, tolerance, part.pencil.slow_rate) for part in self.parts]
        )
        form = replace(self.form, plant=plant, frequency_leaves=())
        if self.directions is not None:
            nz, nw = self.directions.shape
            form = replace(form, output_labels=numbered("z", nz), input_labels=numbered("w", nw))
        return StateModel(form, self.upper, self.min_decay)

    def _plant_with(self, systems: Sequence[Realization]) -> Realization:
        """Return the plant from (w, u) to (z, y), with these in place of the sparse ones."""
        plant, controller, leaves = self._unbundled(), self.form.controller, append(*systems)
        rows, columns = (
            np.r_[: total - last - own, total - last : total, total - last - own : total - last]
            for total, last, own in (
                (plant.noutputs, controller.nmeas, leaves.ninputs),
                (plant.ninputs, controller.ncon, leaves.noutputs),
            )
        )
        return lower_lft(plant.select(rows, columns), leaves)

    def _around(self, x: Array) -> Realization:
        return lower_lft(self._unbundled(), self.form.controller_at(x))

    def _unbundled(self) -> Realization:
        """Return the form's plant, with a channel for each direction in place of the bundles."""
        if self.directions is None:
            return self.form.plant
        nz, nw = self.directions.shape
        through = Realization.static(np.roll(np.eye(nz + nw), nw, axis=1))
        return append(through, self.form.plant.select(slice(2, None), slice(2, None)))


def _reported(loop: SparseLoop, count: int) -> Array:
    """Return the rightmost poles and the least damped one, which goals and results may tell of."""
    poles = loop.s_poles[loop.s_poles.imag >= 0]
    reported, ringing = poles[np.argsort(-poles.real)[:count]], poles[poles.imag > abs(poles.real)]
    return np.append(reported, ringing[np.argsort(-ringing.real / abs(ringing))[:1]])
