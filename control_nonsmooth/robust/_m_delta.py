"""A goal's channel together with those of the uncertain dynamics, as one matrix M.

The dynamics are cut out of the loop, and their channels follow its goal. To the goal they look
like more entries of Theta, so the factors of its derivative are the blocks of M.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._typing import Array
from ..channels._scaling import StructuredChannel
from ..channels._weighted import WeightedChannel
from ..diagram.uncertainty._forms import Part
from ..systems._loop import Loop
from ._layout import Layout

ChannelOf = Callable[[Loop], WeightedChannel]


def no_channel(loop: Loop) -> WeightedChannel:
    """Stability alone is a goal with no inputs and no outputs."""
    return WeightedChannel(loop, slice(0, 0), slice(0, 0))


def held(channel: WeightedChannel) -> ChannelOf:
    """Return what puts a channel on any other loop, with the scaling that it has now."""
    return partial(_on_loop, replace(channel, loop=None))  # type: ignore[arg-type]


def _on_loop(channel: WeightedChannel, loop: Loop) -> WeightedChannel:
    return replace(channel, loop=loop)


def performance_parts(channel: WeightedChannel, shape: tuple[int, int]) -> list[Part]:
    """Return the fictitious perturbations that turn a bound on a channel into one on mu."""
    if isinstance(channel, StructuredChannel):
        return [Part("")] * shape[0]
    return [Part("", False, *shape[::-1])] if shape[0] else []


@dataclass(frozen=True)
class MDeltaFactory:
    """Makes M of a loop whose uncertain dynamics are `parts`. It pickles, if `channel_of` does."""

    channel_of: ChannelOf
    parts: tuple[Part, ...]

    @cached_property
    def dynamics(self) -> Layout:
        return Layout(self.parts)

    def __call__(self, loop: Loop) -> MDelta:
        return MDelta(loop, self.channel_of(self.view(loop)), self.dynamics)

    def view(self, loop: Loop) -> Loop:
        """Return the loop as a goal sees it, with the dynamics' channels among Theta's."""
        view = copy.copy(loop)
        p, m = loop.z.stop - self.dynamics.nrows, loop.w.stop - self.dynamics.ncolumns
        view.z, view.y = slice(0, p), slice(p, None)
        view.w, view.delta = slice(0, m), slice(m, None)
        return view


class MDelta:
    """M for one loop. Its first rows and columns are the goal's."""

    def __init__(self, loop: Loop, channel: WeightedChannel, dynamics: Layout) -> None:
        self.loop, self.dynamics, self._given = loop, dynamics, channel
        if isinstance(channel, StructuredChannel):  # its scales are found with all the others
            sides = channel.after, channel.before, channel.shift
            channel = WeightedChannel(
                channel.loop, channel.outputs, channel.inputs, channel.band, *sides
            )
        self.channel = channel
        self._last: tuple[Array | None, tuple[Array, ...]] = None, ()

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The shape of the goal's block of M."""
        return self.channel.response(self.loop.grid[1:2]).shape[1:]

    @cached_property
    def layout(self) -> Layout:
        return Layout([*performance_parts(self._given, self.shape), *self.dynamics.parts])

    def factors(self, omega: Array) -> tuple[Array, ...]:
        """Return M, and `left`, `right` and `inner` as a `Channel` has them."""
        if omega is not self._last[0]:
            goal = self.channel
            top = np.concatenate([goal.response(omega), goal.left(omega)], axis=2)
            whole = np.hstack([top, np.concatenate([goal.right(omega), goal.inner(omega)], axis=2)])
            p, m = self.layout.nrows, self.layout.ncolumns
            blocks = whole[:, :p, :m], whole[:, :p, m:], whole[:, p:, :m], whole[:, p:, m:]
            self._last = omega, blocks
        return self._last[1]
