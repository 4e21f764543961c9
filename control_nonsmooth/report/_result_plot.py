"""Draw the result of `hinfstruct` or `stabilize`, and the convergence of any search."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator

from .._typing import Array
from ..frequency._bracket import beyond_the_data
from ..kinds._model import Model
from ..measures._chart import envelope
from ..optimize._outcome import FEASIBLE
from ..systems._loop import HasPoles, Loop
from ..systems._peaks import sweep
from . import _canvas
from ._canvas import BOUND, FrequencyUnit, draw, frequencies_between, model_styles, set_title
from ._info import VIOLATION, Info
from ._solution import Solution

_MAX_CURVES = 8  # a channel with more singular values shows only the largest
_MAX_NAMES = 4
_SPREAD = 100.0  # poles whose sizes differ more than this get logarithmic axes
_TITLE_WIDTH = 70
_START: dict[str, Any] = {"color": "0.6", "linewidth": 1, "linestyle": "-."}


def plot_design(
    solution: Solution,
    info: Info,
    closed: Sequence[Any],
    gamma: float,
    ax: Any,
    unit: FrequencyUnit,
) -> ct.ControlPlot:
    """Plot the gains where a norm was minimized or no poles are known, and else the poles."""
    if solution.design.has_poles and not np.isfinite(gamma):
        return _canvas.painted(ax, partial(_poles, solution, info))
    return _canvas.painted(ax, partial(_gains, solution, info, closed, gamma, unit))


def _tuned_label(label: str | None) -> str:
    return f"tuned, {label}" if label else "tuned"


def _gains(
    solution: Solution,
    info: Info,
    closed: Sequence[Any],
    gamma: float,
    unit: FrequencyUnit,
    panel: Axes,
) -> None:
    design = solution.design
    pairs = [(model, model.close(solution.x)) for model in design.models]
    ends = np.array([_span(model, loop) for model, loop in pairs])
    inside = info.peak_frequencies[(info.peak_frequencies > 0) & (info.peak_frequencies < np.inf)]
    if data := [loop.measured for _, loop in pairs if loop and loop.measured is not None]:
        inside = inside.clip(ends.min(), ends.max())  # a flat top beyond data has no end
    low, high = np.r_[ends[:, 0], inside].min(), np.r_[ends[:, 1], inside].max()
    tuned, starts = [np.zeros(0)], []
    for model in design.models:
        if (first := model.close(design.unknowns.x0)) is not None:
            omega = frequencies_between(first, low, high)
            label = "start" if first.stable else f"start ({first.stability.state})"
            starts.append(first.gains(omega, first.z, first.w))
            draw(panel, label, omega / unit.size, starts[-1], **_START)
    loops = {k: loop for k, (_, loop) in enumerate(pairs) if loop is not None}
    curves = {k: _singular_values(own, closed[k], low, high, inside) for k, own in loops.items()}
    tops = {k: values.max(initial=0) for k, (_, values) in curves.items()}
    for number, (name, style) in model_styles(tops, len(pairs)).items():
        loop, (omega, values), color = loops[number], curves[number], style["color"]
        draw(panel, _tuned_label(name), omega / unit.size, values[:, 0], **style)
        panel.plot(omega / unit.size, values[:, 1:], color=color, linewidth=0.8, alpha=0.6)
        tuned.append(values.ravel())
        if gains := [other.gains(omega, loop.z, loop.w) for other in loop.within_errors()]:
            band = envelope([values[:, 0], *gains])[..., None]
            _canvas.shade_errors(panel, omega / unit.size, band, color)
        if len(beyond := _continued(loop)):
            for side in beyond[beyond <= omega[0]], beyond[beyond >= omega[-1]]:
                tuned.append(loop.gains(side, loop.z, loop.w) if len(side) else side)
                panel.plot(side / unit.size, tuned[-1], ":", color=color)

    if 0 < gamma < np.inf:
        panel.axhline(gamma, label=f"gamma = {gamma:.5g}", **BOUND)
        peaks = np.clip(info.peak_frequencies, low, high)  # those at 0 and infinity on the edges
        style = {"color": "C3", "markersize": 4, "clip_on": False}
        panel.plot(
            peaks / unit.size, np.full(len(peaks), gamma), "o", label="active peaks", **style
        )
    if info.lower_bound > 0:
        label = f"lower bound for any controller = {info.lower_bound:.5g}"
        panel.axhline(info.lower_bound, label=label, color="0.35", linestyle=":", linewidth=1)
        tuned.append(np.array([info.lower_bound]))
    if info.certificate is not None:
        grid, edge = info.certificate.omega / unit.size, panel.get_xaxis_transform()
        style = {"color": "C2", "markeredgewidth": 0.5, "transform": edge}
        panel.plot(grid, np.full(len(grid), 0.025), "|", label="certificate's grid", **style)

    _canvas.set_gain_axes(panel, "Singular values", unit, (low, high), tuned, starts)
    if data:
        _canvas.shade_unmeasured(panel, data, unit)
    form = design.models[0].form
    title = f"loop from {_listed(form.input_labels)} to {_listed(form.output_labels)}"
    states = {loop.stability.state for _, loop in pairs if loop and not loop.stable}
    failed = "Undecided" if states == {"undecided"} else "Unstable"
    set_title(panel, f"{'Closed' if info.success else failed} {title}", width=_TITLE_WIDTH)


def _span(model: Model, loop: Any) -> tuple[float, float]:
    """Return the frequencies between which a loop is worth showing."""
    if getattr(loop, "measured", None) is not None:
        omega = np.union1d(loop.measured[loop.measured > 0], _continued(loop))
        return omega[0], omega[-1]
    low, high = model.band
    if isinstance(loop, HasPoles) and len(rates := abs(loop.s_poles)):
        # A pole that has run off towards zero or infinity would squeeze the rest.
        low, high = np.clip(rates.min(), low / 100, low), np.clip(rates.max(), high, high * 100)
    period = model.form.plant.period
    high = np.pi / period if period else 10 * high
    return min(low / 3, high / 100), high


def _continued(loop: Loop) -> Array:
    """Return the frequencies beyond the data at which a stable loop's gain is worth showing."""
    if loop.measured is None or not loop.stable:
        return np.zeros(0)
    found = sweep(lambda omega: loop.gains(omega, loop.z, loop.w), loop.grid, None)
    return beyond_the_data(loop, found)


def _singular_values(
    loop: Loop, closed: Any, low: float, high: float, peaks: Array
) -> tuple[Array, Array]:
    """Return frequencies and a row of values for each; for frequency data, the verified ones."""
    if isinstance(closed, ct.FrequencyResponseData):
        kept = (closed.omega > 0) & (closed.omega >= low / 2) & (closed.omega <= 2 * high)
        omega, response = closed.omega[kept], np.moveaxis(closed.frdata, -1, 0)[kept]
    else:
        omega = frequencies_between(loop, low, high, peaks)
        if min(closed.noutputs, closed.ninputs) > _MAX_CURVES:
            return omega, loop.gains(omega, loop.z, loop.w)[:, None]
        response = loop.response(omega, loop.z, loop.w)
    exists = np.isfinite(response).all(axis=(1, 2))
    return omega[exists], np.linalg.svd(response[exists], compute_uv=False)[:, :_MAX_CURVES]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= _MAX_NAMES else f"{names[0]}, ..., {names[-1]}"


def _poles(solution: Solution, info: Info, panel: Axes) -> None:
    models = solution.design.pole_models
    period = models[0].form.plant.period
    before = np.concatenate([model.open_poles for model in models])
    panel.plot(before.real, before.imag, "+", color="0.5", markersize=9, label="open loop")
    closed = (model.close(solution.x) for model in models)
    loops = {k: loop for k, loop in enumerate(closed) if loop is not None}
    edges = {k: loop.s_poles.real.max(initial=-np.inf) for k, loop in loops.items()}
    every, abscissa = [before], max(edges.values(), default=-np.inf)
    for number, (name, style) in model_styles(edges, len(models)).items():
        every.append(poles := loops[number].poles)
        draw(panel, _tuned_label(name), poles.real, poles.imag, "x", **style)
    poles, label = np.concatenate(every), f"abscissa = {abscissa:.5g}"
    if period:
        slowest = np.exp(abscissa * period) * _canvas.CIRCLE
        panel.plot(slowest.real, slowest.imag, label=label, **BOUND)
    elif np.isfinite(abscissa):
        panel.axvline(abscissa, label=label, **BOUND)
        if abs(poles).max() > _SPREAD * abs(abscissa) > 0:
            linear = 10 ** np.ceil(np.log10(max(abs(abscissa), 1e-6 * abs(poles).max())))
            panel.set_xscale("symlog", linthresh=linear)
            panel.set_yscale("symlog", linthresh=linear)
            height = 2 * max(abs(poles.imag).max(), linear)
            panel.set_ylim(-height, height)
    _canvas.shade_unstable(panel, period, abs(poles).max(initial=1))
    set_title(panel, "Poles" if info.success else "Poles of the best attempt")


def draw_convergence(info: Info, objective: str, panel: Axes) -> None:
    """Draw the objective of each start against its accepted steps."""
    colors: dict[str, str] = {}
    shown = [np.zeros(0)]
    is_violation = objective == VIOLATION
    winner = next((run for run in info.runs if run.history is info.history), None)
    for run in info.runs:
        steps = [step for step in run.history if step.serious]
        if not steps:
            continue
        values = np.array([step.violation if is_violation else step.fun for step in steps])
        shown.append(values)
        color = colors.setdefault(run.start, f"C{len(colors) % 10}")
        label = f"{run.start}, the winner" if run is winner else run.start
        style: dict[str, Any] = {"color": color, "linewidth": 1, "alpha": 0.6, "markersize": 3}
        if run is winner:
            style.update(linewidth=2.5, alpha=1, markersize=6, zorder=3)
        is_feasible = np.array([is_violation or step.violation <= FEASIBLE for step in steps])
        draw(panel, label, np.where(is_feasible, values, np.nan), "o-", markevery=[-1], **style)
        if not is_feasible.all():
            panel.plot(values, ":", **style)
            draw(panel, "constraints not met", [], ":", color="0.4")
    values = np.concatenate(shown)
    if not len(values):
        panel.text(0.5, 0.5, "No start found a stable loop", ha="center", transform=panel.transAxes)
    elif values.min() > 0:
        # A wild first guess would flatten the differences between the ends.
        top = min(values.max(), _canvas.HEADROOM * np.median([own[-1] for own in shown[1:]]))
        margin = max(top / values.min(), 1.1) ** 0.05
        panel.set(yscale="log", ylim=(values.min() / margin, top * margin))
        panel.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 0.5)))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="Accepted steps", ylabel=objective)
    set_title(panel, f"Convergence of {len(info.runs)} start{'s' * (len(info.runs) > 1)}")
