"""`fit_frd`: a state-space model of a frequency response, of the order that its noise allows."""

from __future__ import annotations

import contextlib
import numbers
from dataclasses import dataclass, replace

import control as ct
import numpy as np
import scipy.ndimage
from threadpoolctl import threadpool_limits

from .._typing import Array
from .._warn import warn
from ..frequency._interpolant import vector_fit
from ..frequency.measurement._frd import frd
from ._modal import Modes, Samples

_ORDERS = (*range(1, 13), 14, 16, 18, 20, 23, 26, 30, 34, 40)
_MOST_STATES = 100
_VALUES = 3000  # that a fit works on; it is judged on all
_RESOLUTION = 1e-4  # of the gain: the radius of exact data
_NOISE = 1 / 3  # the truth's mean squared miss, in radii that hold it at 95% of the points
_STATE = 1.12  # the factor by which a state, or a direct term, must lower the misfit
_INSTABILITY = 2.0  # and that by which unstable poles must
_FAR = 3.0  # radii


def fit_frd(
    data: ct.FrequencyResponseData, order: int | None = None, stable: bool | None = None
) -> ct.StateSpace:
    """Fit a state-space model to frequency response data, weighing each point by its error radius.

    A warning names the frequencies where the model misses the data. A delay in the data takes
    states of its own. The model has no direct term unless the data ask for one.

    Parameters
    ----------
    data : FrequencyResponseData
        With any number of inputs and outputs. Radii that it lacks are estimated, as by `frd`.
    order : int, optional
        The number of states, at most 100. By default, the lowest that reaches the noise, or past
        which the fit stops improving, up to 40.
    stable : bool, optional
        True keeps all poles stable, and False leaves them free. By default, the model is stable
        unless an unstable one fits clearly better.

    Returns
    -------
    StateSpace
        With the timebase and the signal names of the data.

    Examples
    --------
    >>> data = ct.frd(ct.tf(4, [1, 0.4, 4]), np.geomspace(0.1, 20, 200))
    >>> abs(cn.fit_frd(data).poles()).round(3)
    array([2., 2.])
    """
    if not isinstance(data, ct.FrequencyResponseData):
        raise TypeError(
            f"fit_frd takes frequency response data, not {type(data).__name__}. Make them with "
            "cn.frd(response, omega), or cn.frd(system, omega)."
        )
    if stable is not None and not isinstance(stable, bool | np.bool_):
        raise TypeError(f"stable must be True, False or None, not {stable!r}.")
    omega, samples = _samples(data)
    most = min(_MOST_STATES, len(omega) - 1)
    is_whole = isinstance(order, numbers.Integral) and not isinstance(order, bool)
    if order is not None and not (is_whole and 0 <= order <= most):
        raise ValueError(
            f"order must be a whole number from 0 to {most}, for {len(omega)} usable frequencies, "
            f"not {order!r}."
        )
    # Outputs and inputs of one size let the directions of a residue be compared.
    sizes = np.median(abs(samples.values), axis=0)
    rows = sizes.max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = (sizes / rows).max(axis=0)
    columns[columns == 0] = 1
    units = rows * columns
    scaled = replace(samples, values=samples.values / units, weights=samples.weights * units)
    with threadpool_limits(1), np.errstate(all="ignore"):
        modes = _Search(scaled, order).best(stable)
    modes = replace(modes, B=modes.B * columns, C=modes.C * rows, D=modes.D * units)
    A, B, C = modes.matrices(samples.points)
    if samples.dt:
        A, B, C = np.eye(len(A)) + samples.dt * A, samples.dt**0.5 * B, samples.dt**0.5 * C
    _warn_of_misses(omega, samples, modes, stable)
    names = {"inputs": data.input_labels, "outputs": data.output_labels}
    return ct.ss(A, B, C, modes.D, data.dt or 0, **names)


def _samples(data: ct.FrequencyResponseData) -> tuple[Array, Samples]:
    data, dt = frd(data), float(data.dt or 0)
    omega, values, error = data.omega, *(np.moveaxis(x, -1, 0) for x in (data.frdata, data.error))
    if dt and omega[-1] > 1.001 * np.pi / dt:
        raise ValueError(
            f"the data reach {omega[-1]:.4g} rad/s, past the Nyquist frequency {np.pi / dt:.4g}. "
            "Leave those points out, or correct dt."
        )
    is_known = np.isfinite(values) & np.isfinite(error)
    values = np.where(is_known, values, 0)
    kept = (omega > 0) & is_known.any(axis=(1, 2)) & values.any(axis=(1, 2))
    if kept.sum() < 2:
        raise ValueError("a fit needs a response other than 0 at two or more frequencies above 0.")
    omega, values, error, is_known = omega[kept], values[kept], error[kept], is_known[kept]
    sizes = scipy.ndimage.maximum_filter1d(abs(values), 3, axis=0)
    sizes = np.where(sizes > 0, sizes, sizes.max(axis=(1, 2), keepdims=True))
    weights = np.where(is_known, 1 / np.hypot(error, _RESOLUTION * sizes), 0)
    points = np.expm1(1j * omega * dt) / dt if dt else 1j * omega
    return omega, Samples(points, values, weights, dt)


@dataclass
class _Candidate:
    modes: Modes
    misfit: float
    """The mean squared miss in radii, allowing for the noise that the parameters absorb."""

    @property
    def cost(self) -> float:
        return max(self.misfit, _NOISE) * _STATE**self.modes.order


class _Search:
    def __init__(self, samples: Samples, order: int | None) -> None:
        self.samples, self.few, self.order = samples, samples[_spread(samples)], order
        self.count = 2 * np.count_nonzero(samples.weights)

    def best(self, stable: bool | None) -> Modes:
        chosen = self._cheapest(bool(stable), np.inf)
        is_stable = bool(self.samples.is_stable(chosen.modes.poles).all())
        if stable is None and not is_stable:
            # Noise puts an integrator on either side, and a delay lends itself to unstable poles.
            other = self._cheapest(True, _INSTABILITY * chosen.cost)
            if other.cost <= _INSTABILITY * chosen.cost:
                chosen, is_stable = other, True
        if chosen.modes.order:
            strict = self._judged(chosen.modes.refined(self.few, is_stable, has_direct=False))
            if strict.cost <= _STATE * chosen.cost:
                chosen = strict
        return chosen.modes

    def _cheapest(self, stable: bool, ceiling: float) -> _Candidate:
        """Raise the order until even a fit that reaches the noise would cost too much."""
        best = self._of_order(self.order or 0, stable)
        for order in _ORDERS if self.order is None else ():
            if _NOISE * _STATE**order > min(best.cost, ceiling) or 2 * order > len(self.few.points):
                break
            best = min(best, self._of_order(order, stable), key=lambda fit: fit.cost)
        return best

    def _of_order(self, order: int, stable: bool) -> _Candidate:
        """Return the better fit from poles that are spread evenly, or evenly in the logarithm."""
        few, starts = self.few, []
        shape = few.values.shape[1:]
        flat = few.values.reshape(len(few.points), -1), few.weights.reshape(len(few.points), -1)
        if not order:
            D = (flat[0].real * flat[1] ** 2).sum(axis=0) / (flat[1] ** 2).sum(axis=0).clip(1e-300)
            empty = np.zeros(0, complex), np.zeros((0, shape[1])), np.zeros((shape[0], 0))
            return self._judged(Modes(*empty, D.reshape(shape), np.zeros(0, bool)))
        # Entries may share a pole in one direction, as a mode does, or in all of them.
        for count in {order, -(-order // min(shape))}:
            for spacing in (np.geomspace, np.linspace):
                with contextlib.suppress(np.linalg.LinAlgError):
                    move = few.mirrored if stable else None
                    poles, terms, _ = vector_fit(few.points, *flat, count, spacing, move)
                    modes = _strongest(few, poles, terms.reshape(-1, *shape), order)
                    starts.append(self._judged(modes))
        if not starts:
            raise ValueError("the fit overflows. Scale the data, or leave out their extremes.")
        start = min(starts, key=lambda fit: (fit.modes.order != order, fit.misfit))
        return self._judged(start.modes.refined(few, stable, has_direct=True))

    def _judged(self, modes: Modes) -> _Candidate:
        spare = max(self.count - modes.order * sum(modes.D.shape) - modes.D.size, 1)
        squares = np.linalg.norm(modes.misses(self.samples)) ** 2
        return _Candidate(modes, float(np.nan_to_num(2 * squares / spare, nan=np.inf)))


def _spread(samples: Samples) -> Array:
    """Return points to fit: some evenly, some in the logarithm, and some where the curve moves."""
    count, most = len(samples.points), max(_VALUES // samples.values[0].size, 400)
    if count <= most:
        return np.arange(count)
    smooth = scipy.ndimage.uniform_filter1d(samples.values, 5, axis=0)
    moves = (abs(np.diff(smooth, axis=0)) * samples.weights[1:]).max(axis=(1, 2))
    steps = np.ones(count - 1), np.diff(np.log(abs(samples.points))), moves**2 + 1e-100
    lengths = np.cumsum(np.minimum(sum(step / step.sum() for step in steps), 3 / most))
    return np.unique(np.r_[0, np.searchsorted(lengths, np.linspace(0, lengths[-1], most)) + 1])


def _strongest(samples: Samples, poles: Array, terms: Array, order: int) -> Modes:
    """Return the directions of the residues that weigh most, up to so many states."""
    is_pair = poles.imag > 0
    left, sizes, right = np.linalg.svd(terms[:-1], full_matrices=False)
    for k in np.flatnonzero(~is_pair):
        left[k], sizes[k], right[k] = np.linalg.svd(terms[k].real, full_matrices=False)
    reach = np.tensordot(abs(samples.points - poles[:, None]) ** -2, samples.weights**2, 1)
    strengths = sizes**2 * np.einsum("kod,koi,kdi->kd", abs(left) ** 2, reach, abs(right) ** 2)
    kept = np.zeros(sizes.shape, bool)
    for k, d in zip(*np.unravel_index(np.argsort(-strengths, axis=None), kept.shape), strict=True):
        if order >= 1 + is_pair[k]:
            kept[k, d], order = True, order - 1 - is_pair[k]
    modes, roots = np.nonzero(kept)[0], np.sqrt(sizes[kept])[:, None]
    B, C, poles, is_pair = roots * right[kept], roots * left.mT[kept], poles[modes], is_pair[modes]
    if order == 1:  # only pairs were left for the last state
        far = -abs(samples.points[-1]) / 2
        B, C = np.vstack([B, np.ones(B.shape[1])]), np.vstack([C, np.zeros(C.shape[1])])
        poles, is_pair = np.r_[poles, far], np.r_[is_pair, False]
    return Modes(poles, B, C.T, terms[-1].real, is_pair)


def _warn_of_misses(omega: Array, samples: Samples, modes: Modes, stable: bool | None) -> None:
    misses = abs(modes.misses(samples))
    shares = abs(modes(samples.points) - samples.values) / abs(samples.values).clip(1e-300)
    # A point alone may be a stray; a miss of a thousandth matters to no design.
    ratios = np.where(shares > 10 * _RESOLUTION, misses, 0).max(axis=(1, 2))
    is_missed = scipy.ndimage.median_filter(ratios, 3, mode="mirror") > _FAR
    if is_missed.any():
        worst = np.where(is_missed, ratios, 0).argmax()
        share = shares[worst].flat[misses[worst].argmax()]
        low, high = omega[is_missed][[0, -1]]
        mend = "a higher order" + (
            ", or stable=None if the plant may be unstable" if stable else ""
        )
        warn(
            f"the model of order {modes.order} misses the data by over {_FAR:g} error radii at "
            f"{is_missed.sum()} of {len(omega)} points, from {low:.4g} to {high:.4g} rad/s; at "
            f"{omega[worst]:.4g} rad/s by {100 * share:.3g}% of the gain. Try {mend}; or fit a "
            "narrower band, or tune on the data themselves."
        )
    if stable is None and not (is_stable := samples.is_stable(modes.poles)).all():
        rates = ", ".join(f"{rate:.4g}" for rate in np.sort(abs(modes.poles[~is_stable])))
        warn(
            f"the model has unstable poles near {rates} rad/s, since no stable one fits as well. "
            "If the plant is unstable, say stable=False. If not, say stable=True, and check the "
            "sign of the phase."
        )
