"""A goal's channel together with those of the uncertain dynamics, as one matrix M.

The dynamics are cut out of the loop, and their channels follow its own. To the goal they look
like more entries of Theta, so the factors of its derivative are the blocks of M.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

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


@dataclass(frozen=True)
class HeldChannel:
    """The channel of one loop, with the scales that were chosen for it, on any other loop."""

    channel: WeightedChannel

    @classmethod
    def of(cls, channel: WeightedChannel) -> HeldChannel:
        return cls(replace(channel, loop=None))  # type: ignore[arg-type]

    def __call__(self, loop: Loop) -> WeightedChannel:
        return replace(self.channel, loop=loop)


def closing_parts(channel: WeightedChannel, shape: tuple[int, int]) -> list[Part]:
    """Return the perturbations that a channel's value is the inverse size of."""
    if isinstance(channel, StructuredChannel):
        return [Part("")] * shape[0]
    return [Part("", False, *shape[::-1])] if shape[0] else []


@dataclass(frozen=True)
class MDeltaFactory:
    """How to find M in a loop. It pickles, if `channel_of` does."""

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
        view.z, view.y, view.w, view.delta = (
            slice(0, p),
            slice(p, None),
            slice(0, m),
            slice(m, None),
        )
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
        """That of the goal's own channel."""
        return self.channel.response(self.loop.grid[1:2]).shape[1:]

    @cached_property
    def layout(self) -> Layout:
        return Layout([*closing_parts(self._given, self.shape), *self.dynamics.parts])

    def factors(self, omega: Array) -> tuple[Array, ...]:
        """Return M, and `left`, `right` and `inner` as a `Channel` has them."""
        if omega is not self._last[0]:
            own = self.channel
            top = np.concatenate([own.response(omega), own.left(omega)], axis=2)
            whole = np.hstack([top, np.concatenate([own.right(omega), own.inner(omega)], axis=2)])
            p, m = self.layout.nrows, self.layout.ncolumns
            blocks = whole[:, :p, :m], whole[:, :p, m:], whole[:, p:, :m], whole[:, p:, m:]
            self._last = omega, blocks
        return self._last[1]
