"""Discrete models of continuous systems: with delays, with tunables inside, or measured."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import control as ct
import numpy as np

from ..._storage import stored
from ..._typing import Array
from ..._warn import warn
from ...delays._hold import held, in_samples
from ...delays._moments import held_by_moments
from ...delays._system import DelaySystem, check_delay_count, pade_model, reachable
from ...frequency._leaves import Delay
from ...frequency._measured import as_data, shared_frequencies
from ...systems._convert import MAX_STATES, as_choice, as_limit, as_realization, check_state_count
from ...systems._realization import Realization, append
from .. import _wiring
from .._conversion import as_tunable
from .._diagram import Diagram, Leaf, as_diagram, renamed, state_space
from .._names import numbered
from .._tunable import Replacements, Tunable
from .._wiring import channels, lft
from ..nonlinear._elements import AntiWindup, Clocked, Element, NonlinearSystem, elements_of
from ..parameters._batches import discretized
from ..parameters._owner import Owner
from ..parameters._point import Point
from ._delayed import is_model, opened_at_delays

_WEIGHTS = {"bilinear": 0.5, "tustin": 0.5, "euler": 0.0, "forward_diff": 0.0, "backward_diff": 1.0}
_METHODS = ("zoh", "gbt", *_WEIGHTS, "foh", "impulse", "matched")
_MAX_ALIASES = 200
_NOTABLE_ALIAS = 0.02
_LOOPED_ORDERS = 8, 40
# A sample of delay takes a state, and one for each moment. Long delays get fewer moments, to stay
# within _LINE_STATES.
_MAX_MOMENTS, _LINE_STATES = 4, 200


def sample_system(
    G: Any,
    dt: float,
    method: str = "zoh",
    alpha: float | None = None,
    prewarp_frequency: float | None = None,
    *,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
) -> Any:
    """Discretize a continuous system, as `control.sample_system` does for rational ones.

    Parameters
    ----------
    G : system
        It may hold delays and tunables, or measured data.
    dt : float
        The sampling period, in seconds.
    method : str, default "zoh"
        The zero-order hold is exact for delays of any length, at inputs, at outputs and between
        rational parts. "bilinear", "euler", "backward_diff" and "gbt" take delays of whole
        samples only. Python-control's other methods take neither tunables nor data.
    alpha, prewarp_frequency : float, optional
        As in `control.sample_system`.
    name, inputs, outputs : optional
        Names, as in `control.ss`. The signals keep theirs by default.

    Returns
    -------
    StateSpace, tunable or FrequencyResponseData
        A delay becomes a state for each sample. A tunable keeps its parameters, and is sampled
        anew at each of their values; `Result.blocks` then holds the continuous blocks. Data come
        back at their own frequencies, up to the Nyquist frequency.

    Warns
    -----
    UserWarning
        If a delay lies inside a feedback loop of G, and the model is therefore approximate. It is
        closest where all delays are whole samples. And if data end where their gain is not yet
        small. A hold folds all higher frequencies down: those that were measured are added, and
        the response beyond the data is taken to be zero.

    Examples
    --------
    >>> Gd = cn.sample_system(cn.delay(0.25) * ct.tf(1, [1, 1]), 0.1)
    >>> print(ct.step_response(Gd, 0.4).outputs.round(4))
    [0.     0.     0.     0.0488 0.1393]
    """
    dt, method = as_limit(dt, "dt"), as_choice(method, _METHODS, "method")
    system = as_tunable(G, "G")
    if system.dt:
        raise ValueError(f"G is discrete already, with dt={system.dt}; give a continuous system")
    weight, step = _integrator(method, dt, alpha, prewarp_frequency)
    options = {"method": method, "alpha": alpha, "prewarp_frequency": prewarp_frequency}
    names: dict[str, Any] = {
        "inputs": system.input_labels if inputs is None else inputs,
        "outputs": system.output_labels if outputs is None else outputs,
    }
    if elements_of(system):
        return renamed(_sampled_around_elements(system, dt, options), name=name, **names)
    if not is_model(system):
        response, omega = _sampled_data(as_diagram(system), dt, method, step)
        return as_data(response, omega, dt, name=name, **names)
    rational, times = opened_at_delays(system, "sample_system")
    if isinstance(G, ct.TransferFunction) and G.issiso() and not len(times):
        return ct.sample_system(G, dt, name=name, **options, **names)
    if method == "zoh":
        discrete, note = _under_hold(rational, times, dt)
        if note:
            warn(
                "a delay lies inside a feedback loop, and such a system has no exact sampled model "
                f"of finite order. {note} If the loop is to be digital, sample the plant alone, "
                "and close the loop in discrete time."
            )
    elif weight is not None:
        discrete = _closed_by_delays(_sampled(rational, times[:0], dt, weight, step), times)
    elif rational._blocks:
        raise ValueError(f'method "{method}" takes no tunables; use "zoh" or "bilinear"')
    else:
        plain = ct.sample_system(state_space(rational, 0), dt, **options)
        discrete = _closed_by_delays(Diagram._fixed(as_realization(plain, "G")), times)
    discrete = as_diagram(renamed(discrete, name=name, **names))
    return discrete if discrete._blocks else state_space(discrete, dt)


def _sampled_around_elements(system: Tunable, dt: float, options: dict[str, Any]) -> Diagram:
    """Sample the linear part of a model. Its limits and schedules then act on the samples."""

    def sampled(element: Element) -> Element:
        if isinstance(element, Clocked) or (
            isinstance(element, NonlinearSystem) and element.system.nstates
        ):
            raise TypeError(
                f"sample_system cannot sample {element._summary()}. Sample the controller alone: "
                "cn.interconnect joins it to a continuous plant, for cn.simulate and cn.linearize."
            )
        if isinstance(element, AntiWindup):
            inner = as_diagram(as_tunable(sample_system(element.inner, dt, **options), "G"))
            return replace(element, dt=dt, inner=inner)
        return replace(element, dt=dt)

    linear, elements = as_diagram(system)._opened(Element)
    discrete = as_tunable(sample_system(linear, dt, **options), "G")
    closing = _wiring.append(*map(sampled, elements))
    return lft(discrete, closing, *closing._shape)


@stored("sampled")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sampled(Leaf):
    """A continuous tunable, discretized at each of its values."""

    _rational: Diagram
    _times: tuple[float, ...]
    """The times of the delays that close the last channels of `_rational`."""
    _pattern: Array
    _weight: float | None
    """The w of `_integrator`; None for a zero-order hold."""
    _step: float
    _order: int = 0
    _moments: int = 0
    """If not zero, the delays stay open, with the channels of `held_by_moments`."""

    @property
    def order(self) -> int:
        return self._order

    def _summary(self) -> str:
        return "sampled tunable system"

    def _sources(self) -> tuple[Owner, ...]:
        # Marked as continuous, so that results do not read their matrices in discrete time.
        blocks: Any = self._rational._blocks
        return tuple(replace(block, dt=0) if block.order else block for block in blocks)

    def _replaced(self, blocks: Replacements) -> Self:
        rational = self._rational._replaced(blocks)
        if (
            rational._nstates != self._rational._nstates
            or (_pattern(rational) > self._pattern).any()
        ):
            raise ValueError(
                "this changes the structure of a block that was sampled. Change the block first, "
                "and then call sample_system."
            )
        return replace(self, _rational=rational)

    def _packed(self, point: Point) -> Array:
        theta = self._rational._packed(replace(point, dt=0, cache={}))
        order, step = self._rational._nstates, self._step
        if self._moments:
            return held_by_moments(theta, order, len(self._times), self._moments, step)
        if self._weight is None:
            return held(theta, self._pattern, order, np.array(self._times), step)
        return discretized(theta, order, self._weight, step)


def _pattern(rational: Diagram) -> Array:
    """Return which entries of the packed matrix can be nonzero."""
    with np.errstate(all="ignore"):
        points = Point.generic(rational._blocks, 0), Point.current(rational._blocks, 0)
        return np.any([rational._packed(point)[0] != 0 for point in points], axis=0)


def _sampled(
    rational: Diagram, times: Array, dt: float, weight: float | None, step: float, moments: int = 0
) -> Diagram:
    """Return a `Sampled` leaf, or its matrices if it has no parameters."""
    added = len(times) * (moments or -1)
    leaf = Sampled(
        dt=dt,
        _inputs=numbered("u", rational.ninputs + added),
        _outputs=numbered("y", rational.noutputs + added),
        _rational=rational,
        _times=tuple(times.tolist()),
        _pattern=_pattern(rational),
        _weight=weight,
        _step=step,
        _moments=moments,
    )
    with np.errstate(all="ignore"):
        theta = leaf._packed(Point.generic(leaf._blocks, dt))[0]
    leaf = replace(leaf, _order=len(theta) - leaf.noutputs)
    if leaf._blocks:
        return as_diagram(leaf)
    if not np.isfinite(theta).all():
        raise ValueError(f"G has a pole that overflows when it is sampled at dt={dt:g}; lower dt")
    return Diagram._fixed(Realization.unpack(theta, leaf.order, dt))


def _integrator(method: str, dt: float, alpha: Any, prewarp: Any) -> tuple[float | None, float]:
    """Return w and h of ``s = (z - 1) / (h (w z + 1 - w))``; None if the method is another."""
    if (alpha is None) == (method == "gbt"):
        raise ValueError('alpha and method="gbt" belong together; give both or neither')
    weight = _WEIGHTS.get(method) if alpha is None else as_limit(alpha, "alpha", 0, 1, "[]")
    if prewarp is None:
        return weight, dt
    if weight != 0.5:
        raise ValueError('prewarp_frequency is for method="bilinear"; use that, or leave it out')
    omega = as_limit(prewarp, "prewarp_frequency, below the Nyquist frequency,", 0, np.pi / dt)
    return weight, 2 * np.tan(omega * dt / 2) / omega


def _closed_by_delays(discrete: Diagram, times: Array) -> Diagram:
    try:
        return Diagram._fixed(discrete._plant, [*map(Delay, times.tolist()), *discrete._leaves])
    except ValueError as error:
        error.add_note('Of the methods of sample_system, only "zoh" takes a fraction of a sample.')
        raise


def _under_hold(rational: Diagram, times: Array, dt: float) -> tuple[Diagram, str]:
    """Sample a system whose last channels are those of delays, and say what is approximate."""
    system = DelaySystem(Realization.unpack(_pattern(rational), rational._nstates), times)
    samples = np.array([in_samples(time, dt) for time in times.tolist()])
    looped, is_whole, N = system.looped()[1], samples % 1 == 0, system.around
    if not looped.any():
        return _sampled(rational, times, dt, None, dt), ""

    # A delay of whole samples is an exact shift register unless it lies between two dynamic parts
    # (states or fractional delays): else its input is still held, or only its samples are read.
    reach, n = reachable(N.system_matrix), N.nstates
    is_dynamic = np.append(np.ones(n, bool), ~is_whole)
    shifts = looped & ~(reach[n:, is_dynamic].any(axis=1) & reach[is_dynamic, n:].any(axis=0))
    if shifts.any():
        discrete, note = _under_hold(_moved_last(rational, ~shifts), times[~shifts], dt)
        return _closed_by_delays(discrete, times[shifts]), note

    check_delay_count(looped)
    has_jumps = _passes_jumps(system, looped)
    moments = min(int(_LINE_STATES / samples.sum()) - 1, _MAX_MOMENTS)
    if has_jumps and n + 2 * samples.sum() <= MAX_STATES:
        moments = max(moments, 1)
    if is_whole.all() and moments > 0:
        note = (
            f"Between two samples, a polynomial of degree {moments - 1} stands for the delayed "
            "signal, which is accurate unless the loop is fast against dt."
        )
        discrete = _sampled(rational, times, dt, None, dt, moments)
        return _closed_by_delays(discrete, np.append(times, np.repeat(times, moments))), note

    longest = times[looped].max()
    degree = int(np.clip(np.pi * longest / dt + 4, *_LOOPED_ORDERS))
    check_state_count(n + degree * int(looped.sum()), "G, with a Pade model of each looped delay,")
    quality = f"is accurate up to about {degree / longest:.3g} rad/s and rounds off kinks"
    if has_jumps:
        quality = (
            "cannot follow the jumps of the held input that pass through this delay. The result "
            "may be far off at any frequency: choose a dt of which all delays are whole multiples, "
            f"with fewer than {MAX_STATES // 2} samples of delay in all"
        )
    note = f"A Pade model of order {degree} stands for it, which {quality}."
    models = append(*(pade_model(time, degree) for time in times[looped].tolist()))
    closed = lft(_moved_last(rational, looped), models)
    return _sampled(closed, times[~looped], dt, None, dt), note


def _moved_last(rational: Diagram, marked: Array) -> Diagram:
    """Reorder the delays' channels, so that the marked ones come last."""
    order = np.argsort(marked, kind="stable") - len(marked)
    rows, columns = ([*range(size - len(marked)), *(size + order)] for size in rational._shape)
    return channels(rational, rows, columns)


def _passes_jumps(system: DelaySystem, looped: Array) -> bool:
    """Whether a direct path leads around a looped delay, or through one from input to output."""
    (p, m), D = system.shape, system.rational.D != 0
    reach = reachable(D[p:, m:])
    through = reach | np.eye(len(reach), dtype=bool)
    passed = (through @ D[p:, :m]).any(axis=1) & (D[:p, m:] @ through).any(axis=0)
    return bool((looped & (passed | reach.diagonal())).any())


def _sampled_data(diagram: Diagram, dt: float, method: str, step: float) -> tuple[Array, Array]:
    """Return the discrete response of measured data, and its frequencies."""
    if (measured := shared_frequencies(diagram._leaves)) is None:
        raise TypeError(
            "sample_system takes no analytic plant, nor a sparse one. Give it the response as "
            "data, up to well past the Nyquist frequency: ct.frd(G(1j * omega), omega)."
        )
    if diagram._blocks:
        raise TypeError(
            "sample_system takes tunables or data, but not both in one system. Sample them apart, "
            "and connect the results."
        )
    if method in ("bilinear", "tustin"):
        omega, response = 2 / dt * np.arctan(measured * step / 2), diagram._response(1j * measured)
    elif method == "zoh":
        omega = measured[measured <= np.pi / dt]
        if len(omega) < 2:
            raise ValueError(
                f"the data begin at {measured[0]:.4g} rad/s, with too little below the Nyquist "
                f"frequency of {np.pi / dt:.4g} rad/s; lower dt"
            )
        if measured[-1] > np.pi / dt > omega[-1]:
            omega = np.append(omega, np.pi / dt)
        response = _with_aliases(diagram, measured, omega, dt)
    else:
        raise ValueError(
            f'method "{method}" needs the response off the imaginary axis, which data do not '
            'hold; use "zoh" or "bilinear"'
        )
    exists = np.isfinite(response).all(axis=(1, 2))  # not at an integrator's pole
    return np.moveaxis(response[exists], 0, -1), omega[exists]


def _with_aliases(diagram: Diagram, measured: Array, omega: Array, dt: float) -> Array:
    """Return the sum over all measured aliases of the response times that of the hold."""
    turns = min(int(measured[-1] * dt / (2 * np.pi)) + 1, _MAX_ALIASES)
    total = np.zeros((len(omega), diagram.noutputs, diagram.ninputs), complex)
    for turn in range(-turns, turns + 1):
        alias = omega + 2 * np.pi * turn / dt
        known = abs(alias) <= measured[-1]
        hold = np.exp(-0.5j * dt * alias[known]) * np.sinc(dt * alias[known] / (2 * np.pi))
        total[known] += hold[:, None, None] * diagram._response(1j * alias[known])
    # If the gain stays at its last value, the first alias that is left out is the largest.
    end = min(measured[-1], 2 * np.pi * turns / dt)
    last = abs(diagram._response(1j * np.array([end]))).max()
    missed = last * 2 * abs(np.sin(omega * dt / 2)) / (dt * np.maximum(end, 2 * np.pi / dt - omega))
    if (doubtful := missed > _NOTABLE_ALIAS * abs(total).max(axis=(1, 2))).any():
        warn(
            f"the data end at {measured[-1]:.4g} rad/s, and the response beyond is taken to be "
            f"zero. If it is not, aliasing may change the sampled response by over "
            f"{_NOTABLE_ALIAS:.0%} from {omega[doubtful][0]:.4g} rad/s on. Keep the loop gain "
            "small there, or measure further."
        )
    return total
