"""Tell the resonances of a measurement from its bad points.

Both stand out of their neighbours. A resonance has flanks, which a `LocalModel` explains by a pole
between them; hum, a dropout or a seam has none. Bad points are left out. A resonance is drawn in
between the points, since its circle may enclose the critical point.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from ._local_model import LocalModel
from ._points import interpolate
from ._scatter import FEWEST, leakage, local_median, relative_radii, roughness, scatter

_FLANK = 7  # points on each side
_STANDS_OUT = 4.0  # times what is usual nearby
_BLIND = 0.7  # a radius, as a share of the response, that leaves little of its phase
_POOR, _HARMLESS = 0.2, 0.05  # the same, of a point that its neighbours can replace, or need not
_MAX_BUMPS, _PASSES = 40, 3
_RESOLVED = 4.0  # half-width of a mode, in steps, that straight lines follow
_BLUR = 0.7  # the same, that a spectral window makes of a far narrower one
_LEAST_DAMPING = 1e-3  # that is suspected without evidence
_ARC_STEP = 0.12  # half the angle between two nodes at the top of a resonance's circle


def bad_points(omega: Array, values: Array, stated: Array) -> tuple[Array, Array, Array]:
    """Return which points to leave out, all radii, and the height of each that only stood out."""
    is_stated, bias = ~np.isnan(stated), leakage(omega, values)
    radii = np.where(is_stated, stated, np.hypot(scatter(omega, values), bias))
    bad, heights = np.asarray(np.isinf(radii).any(axis=(1, 2))), np.zeros_like(values)
    if np.count_nonzero(~bad) < 2 * FEWEST or (values == abs(values)).all():  # as for a weight
        return bad, radii, heights
    kept = np.flatnonzero(~bad)
    bad[kept[: _blind_start(omega[kept], values[kept], radii[kept])]] = True
    for _ in range(_PASSES):
        kept = np.flatnonzero(~bad)
        points = omega[kept], values[kept], radii[kept]
        for run in _poor_runs(*points):
            bad[kept[run]] = True
        for run in _bumps(*points):
            if not is_stated[kept[run]].any() and (height := _spike(*points, run)) is not None:
                bad[kept[run]], heights[kept[run]] = True, height
        if not bad[kept].any():
            break
        noise = np.hypot(scatter(omega[~bad], values[~bad]), bias[~bad])
        radii[~bad] = np.where(is_stated[~bad], radii[~bad], noise)
    return bad, radii, heights


@dataclass(frozen=True)
class Resonance:
    """The `pole`-th pole of a model, which the points, a `step` apart, are too coarse to follow."""

    model: LocalModel
    pole: int
    step: float
    is_blurred: bool

    @property
    def omega(self) -> float:
        return float(self.model.poles[self.pole].real)

    def likeliest(self) -> tuple[Array, Array]:
        """Return frequencies across it, and the response. A pole near the axis counts as stable."""
        width, spread = self.model.poles[self.pole].imag, self.model.spreads[self.pole]
        least = max(spread, 1e-9 * self.step)
        return self._drawn(width if width < -3 * least else max(width, least))

    def sharpest(self) -> tuple[Array, Array] | None:
        """The same with the least damping that the points allow, if that is notably less."""
        seen = self.model.poles[self.pole].imag
        width = max(seen - 2 * self.model.spreads[self.pole], 0)
        if self.is_blurred:
            width = np.sqrt(max(width**2 - (_BLUR * self.step) ** 2, 0))
        width = max(width, _LEAST_DAMPING * self.omega)
        return self._drawn(width) if 0 < width < (1 - _HARMLESS) * seen else None

    def _drawn(self, width: float) -> tuple[Array, Array]:
        poles, reach = self.model.poles.copy(), np.arcsinh(_RESOLVED * self.step / abs(width))
        poles[self.pole] = complex(self.omega, width)
        turns = np.arange(-round(reach / _ARC_STEP), round(reach / _ARC_STEP) + 1) * _ARC_STEP
        omega = self.omega + abs(width) * np.sinh(turns)
        omega = omega[(omega > max(self.model.omega[0], 1e-3 * abs(width)))]
        omega = omega[omega < self.model.omega[-1]]
        return omega, replace(self.model, poles=poles)(omega)


def resonances(omega: Array, values: Array, radii: Array, is_blurred: bool) -> list[Resonance]:
    """Return the modes that are narrower than a few steps. A slow real pole is one at 0."""
    if len(omega) < FEWEST or (values == abs(values)).all():
        return []
    found: list[Resonance] = []
    runs = [slice(0, 1)] if omega[0] == 0 else []
    runs += [run for run in _bumps(omega, values, radii) if _is_mode(omega, values, radii, run)]
    for run in runs:
        model = _around(omega, values, radii, run)
        for pole in _poles_in(model, omega, run):
            centre = model.poles[pole]
            after = np.searchsorted(omega, centre.real).clip(1, len(omega) - 1)
            step = omega[after] - omega[after - 1]
            is_new = all(abs(other.omega - centre.real) > step / 4 for other in found)
            if is_new and max(abs(centre.imag), 4 * model.spreads[pole]) < _RESOLVED * step:
                found.append(Resonance(model, pole, step, is_blurred))
    return found


def with_arcs(omega: Array, values: Array, modes: list[Resonance]) -> tuple[Array, Array]:
    """Return the points, and nodes between them wherever a mode leaves the straight lines."""
    nodes, filled = omega, values
    for mode in modes:
        model, (at, arc) = mode.model, mode.likeliest()
        if model.misfit > 1.5 or not len(at):
            continue
        arc += interpolate(model.omega, model.values - model(model.omega), at)
        gaps = abs(arc - interpolate(nodes, filled, at))
        notable = (gaps > interpolate(model.omega, model.radii, at) / 2 + 1e-3 * abs(arc)).any(
            (1, 2)
        )
        after = np.searchsorted(nodes, at)
        is_new = np.isin(after, after[notable])
        # A node on top of another would make noise look like a bend.
        is_new &= np.minimum(nodes[after] - at, at - nodes[after - 1]) > 0.3 * _spacing(at)
        nodes = np.insert(nodes, after[is_new], at[is_new])
        filled = np.insert(filled, after[is_new], arc[is_new], axis=0)
    return nodes, filled


def _spacing(omega: Array) -> Array:
    return np.gradient(omega) if len(omega) > 1 else 0 * omega


def _blind_start(omega: Array, values: Array, radii: Array) -> int:
    """Return how many points precede the first sound ones, as with leakage, drift or no signal."""
    ahead = sliding_window_view(relative_radii(values, radii), _FLANK)[
        : len(omega) - 2 * FEWEST + 1
    ]
    first = int((np.maximum(np.median(ahead, axis=1), ahead[:, :3].max(axis=1)) < _BLIND).argmax())
    start = first
    for k in range(first, first + FEWEST):
        if not _is_foreseen(omega[k:], values[k:], radii[k:]):
            start = k + 1
        elif k == start + 2:
            break
    return start


def _is_foreseen(omega: Array, values: Array, radii: Array) -> bool:
    """Whether the first point lies where the next ones point, on a power law or a local model."""
    sizes = abs(values[:2]).max(axis=0)
    allowed = np.maximum(_POOR * sizes, _HARMLESS * sizes.max()) + radii[1:_FLANK].min(axis=0)
    if omega[0]:
        with np.errstate(all="ignore"):
            power = np.log(omega[0] / omega[1]) / np.log(omega[1] / omega[3])
            if not (abs(values[1] * (values[1] / values[3]) ** power - values[0]) > allowed).any():
                return True
    elif (abs(values[1] - values[0]) > allowed).any():
        # An instrument reports a number at 0 Hz, whatever the plant. Only exact data foretell it.
        allowed = _HARMLESS / 2 * sizes.max()
    at = slice(1, _FLANK + 1)
    mirrored = np.r_[-omega[at], omega[at]], np.r_[values[at].conj(), values[at]]
    model = LocalModel.of(*mirrored, np.r_[radii[at], radii[at]])
    return not (abs(model(omega[:1]) - values[0]) > allowed).any()


def _poor_runs(omega: Array, values: Array, radii: Array) -> Iterator[slice]:
    """Yield runs of points with far larger radii than those around, which reach the bridge."""
    sizes, width = np.maximum(abs(values), 1e-150), max(61, len(values) // 8)
    usual = np.maximum(local_median(radii, width), local_median(radii / sizes, width) * sizes)
    poor = (radii > _STANDS_OUT * usual) & (radii > _POOR * sizes.max(axis=(1, 2), keepdims=True))
    if np.count_nonzero(sound := ~poor.any(axis=(1, 2))) >= 2 * FEWEST:
        bridge = interpolate(omega[sound], values[sound], omega)
        reaches = np.asarray((abs(values - bridge) <= 1.5 * radii).all(axis=(1, 2)))
        for run in _runs(~sound):
            is_short = (
                run.stop - run.start <= _FLANK or omega[run.stop - 1] < 1.25 * omega[run.start]
            )
            if is_short and reaches[run].mean() > 0.9 and not _is_mode(omega, values, radii, run):
                yield run


def _bumps(omega: Array, values: Array, radii: Array) -> Iterator[slice]:
    """Yield the core of each place where the points are much rougher than those around them."""
    rough, sizes = roughness(omega, values), abs(values).max(axis=(1, 2), keepdims=True)
    usual = np.maximum(local_median(rough, 31), 1e-10 * sizes + 1e-300)
    trend = local_median(abs(values), 9, "nearest").clip(1e-150)
    usual = np.maximum(usual, local_median(rough / trend, 31) * trend)
    clear = rough * (rough > _STANDS_OUT * usual) * (local_median(radii) < _BLIND * sizes)
    heights = (clear / local_median(sizes, 31).clip(1e-300)).max(axis=(1, 2))
    peaks = np.flatnonzero((heights > 0) & (heights == scipy.ndimage.maximum_filter1d(heights, 7)))
    for peak in peaks[np.argsort(-heights[peaks])][:_MAX_BUMPS]:
        near = np.arange(max(peak - _FLANK, 0), min(peak + _FLANK + 1, len(omega)))
        curve = values[near].reshape(len(near), -1)[:, clear[peak].argmax()]
        # The running median follows the background, however steep, and ignores a few points.
        background = local_median(curve.real, 7, "nearest") + 1j * local_median(
            curve.imag, 7, "nearest"
        )
        off = abs(curve - background) * (abs(near - peak) <= 3)
        top = off.argmax()
        run = next((r for r in _runs(off > off[top] / 3) if r.start <= top < r.stop), None)
        if run is not None:
            yield slice(near[run.start], near[run.stop - 1] + 1)


def _spike(omega: Array, values: Array, radii: Array, run: slice) -> Array | None:
    """Return how far a run of points lies from its neighbours, if it is a disturbance."""
    if run.start == 0 or run.stop == len(omega):
        return None
    flanks = _around(omega, values, radii, run, hollow=True)
    expected = flanks(omega[run])
    height, usual = values[run] - expected, np.median(flanks.radii, axis=0)
    least = np.maximum(3 * usual * max(flanks.misfit, 1), _HARMLESS * abs(expected).max())
    # Where the response itself moves that far in one step, the grid is too coarse to tell.
    sides = values[max(run.start - 3, 0) : run.start], values[run.stop : run.stop + 3]
    steps = abs(np.concatenate([np.diff(side, axis=0) for side in sides]))
    stands_out = (abs(height) > np.maximum(least, 2 * steps.mean(axis=0))).any()
    return height if stands_out and not _is_mode(omega, values, radii, run) else None


def _is_mode(omega: Array, values: Array, radii: Array, run: slice) -> bool:
    """Whether the flanks of a run put a pole in it or, if noise drowns those, its own points do."""
    flanks = _around(omega, values, radii, run, hollow=True)
    if len(_poles_in(flanks, omega, run)):
        # A seam or hum takes poles on the unstable side, and still is not foreseen by them.
        is_near = abs(flanks.poles - omega[run].mean()) < np.ptp(flanks.omega) / 2
        poles = np.where(is_near & (flanks.poles.imag < 0), flanks.poles.conj(), flanks.poles)
        if replace(flanks, poles=poles).misfit < 1.5 * flanks.misfit + 0.1:
            return True
        if (abs(flanks(omega[run]) - values[run]) < 2 * radii[run]).all():  # an unstable mode
            return True
    if not 1 < run.stop - run.start < _FLANK:
        return False
    whole = _around(omega, values, radii, run)
    poles = whole.poles[_poles_in(whole, omega, run)]
    return len(poles) == 1 and poles[0].imag > 0 and whole.misfit < 1


def _around(
    omega: Array, values: Array, radii: Array, run: slice, hollow: bool = False
) -> LocalModel:
    """Fit the points near a run; if `hollow`, without its own. At 0 their mirror images join."""
    at = np.arange(max(run.start - _FLANK, 0), min(run.stop + _FLANK, len(omega)))
    at = at[(at < run.start) | (at >= run.stop)] if hollow else at
    omega_, values_, radii_ = omega[at], values[at], radii[at]
    if omega[run.start] == 0:
        back = at[at > 0][::-1]
        omega_, values_ = np.r_[-omega[back], omega_], np.r_[values[back].conj(), values_]
        radii_ = np.r_[radii[back], radii_]
    return LocalModel.of(omega_, values_, radii_)


def _poles_in(model: LocalModel, omega: Array, run: slice) -> Array:
    """Return which poles lie near the axis in a run, or most of the way to the next points."""
    first, last = omega[run.start], omega[run.stop - 1]
    before = omega[run.start - 1] if run.start else 2 * first - omega[1]
    after = omega[run.stop] if run.stop < len(omega) else last
    low, high = 0.2 * first + 0.8 * before, 0.2 * last + 0.8 * after
    inside = (model.poles.real > low) & (model.poles.real < high)
    return np.flatnonzero(inside & (abs(model.poles.imag) < 2 * (after - before)))


def _runs(mask: Array) -> list[slice]:
    return [run for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(mask)[0])]
