"""Step responses of stable closed loops on any kind of plant, for the eye.

A loop that can be simulated is. For the others, with R the real part of the response,
``y(t) = 2 / pi * integral of R(w) sin(w t) / w``. R is taken as linear between the nodes of the
grid, so the integral is exact however often the sine turns. A sampled loop has the same formula
at ``t = (k + 1/2) dt``, with R over ``sinc(w dt / 2)``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.special
from matplotlib.axes import Axes

from ..._typing import Array
from ...measures._step_response import HasStepResponse
from ...systems._loop import Loop
from ...systems._peaks import subdivided
from .._canvas import draw, model_styles, painted, set_title
from .._member_plot import STYLES

_POINTS, _TRIALS = 300, 60
_SETTLED = 0.02


@dataclass(frozen=True)
class StepChannel:
    title: str
    output: int
    input: int


def plot_steps(
    loops: Sequence[tuple[str, int, Loop]], channels: Sequence[StepChannel], sign: float, ax: Any
) -> Any:
    """Draw `sign` times each channel's step response. A loop comes with its role and its model."""
    horizon = max(_horizon(loop, channels) for role, _, loop in loops if role != "samples")
    curves = [(role, model, *_steps(loop, channels, horizon)) for role, model, loop in loops]
    nominal = {model: (times, y) for role, model, times, y in curves if role == "nominal"}
    usual = np.median([y for _, y in nominal.values()], axis=0)
    others = [curve for curve in curves if curve[0] != "nominal"]
    shape = {"drawstyle": "steps-post"} if loops[0][2].period else {}

    def paint(k: int, panel: Axes) -> None:
        gaps = {model: abs(y - usual)[:, k].mean() for model, (_, y) in nominal.items()}
        for model, (label, style) in model_styles(gaps, 1 + max(gaps), "the least typical").items():
            times, y = nominal[model]
            label = label or ("nominal" if others else None)
            draw(panel, label, times, sign * y[:, k], **style, **shape)
        for role, _, times, y in others:
            draw(panel, role, times, sign * y[:, k], **STYLES[role], **shape)
        panel.set(xlabel="Time [s]", xlim=(0, horizon))
        set_title(panel, channels[k].title)

    return painted(ax, *(partial(paint, k) for k in range(len(channels))))


def _steps(loop: Loop, channels: Sequence[StepChannel], horizon: float) -> tuple[Array, Array]:
    """Return times, and a column for each channel."""
    times = np.linspace(0, horizon, _POINTS + 1)
    if loop.period:
        times = np.unique(np.ceil(times / loop.period)) * loop.period
    if not isinstance(loop, HasStepResponse):
        return times, from_frequencies(loop, channels, times)
    ends = ((slice(c.output, c.output + 1), slice(c.input, c.input + 1)) for c in channels)
    steps = [loop.step(*own, times[-1] * (1 + 1e-6)) for own in ends]
    return times, np.column_stack([step.response(times) for step in steps])


def from_frequencies(loop: Loop, channels: Sequence[StepChannel], times: Array) -> Array:
    """Return the step responses that a stable loop's frequency response implies."""
    omega = subdivided(loop.grid, 1 + 1000 // len(loop.grid))
    omega = omega[omega < np.inf]
    rows, columns = np.array([(c.output, c.input) for c in channels]).T
    R = np.nan_to_num(loop.exactly().response(omega, loop.z, loop.w)[:, rows, columns].real)
    R = R / np.sinc(omega * loop.period / 2 / np.pi)[:, None]
    t = (times + loop.period / 2)[:, None]
    sines, widths = scipy.special.sici(omega * t)[0], np.diff(omega)
    # The mean of Si(w t) over each interval, since the integral is taken by parts.
    middles = omega[:-1] + widths / 2
    exact = np.diff(omega * sines) / widths - np.sin(middles * t) * np.sinc(widths * t / 2 / np.pi)
    means = np.where(widths > 1e-6 * middles, exact, sines[:, 1:])
    last = sines[:, -1:] if loop.period else np.pi / 2  # beyond the grid, R stays as it is
    return 2 / np.pi * (last * R[-1] - means @ np.diff(R, axis=0))


def _horizon(loop: Loop, channels: Sequence[StepChannel]) -> float:
    """Return a time by which the responses have settled."""
    if not len(rates := loop.grid[(loop.grid > 0) & (loop.grid < np.inf)]):
        return 1.0
    times = np.geomspace(1 / rates[-1], 10 / rates[0], _TRIALS)
    y = from_frequencies(loop, channels, times)
    is_moving = (abs(y - y[-1]) > _SETTLED * abs(y).max(axis=0) + 1e-6 * abs(y).max()).any(axis=1)
    return max(2 * times[is_moving].max(initial=times[0]), 10 * loop.period)
