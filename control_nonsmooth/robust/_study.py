"""What is asked of some uncertain loops, and the ordinary design that asks it of some members.

A *member* is an uncertain loop with values put in for its uncertain parts. The loops that the user
gave are numbered by `model`. Goals may derive more loops from them, as by opening one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..design._design import Design
from ..design._options import Options
from ..diagram._tunable import Tunable
from ..diagram.uncertainty._forms import Part, real_spans, without_dynamics
from ..diagram.uncertainty._members import fixed_at
from ..diagram.uncertainty._values import uncertainties_of


@dataclass(frozen=True)
class UncertainLoop:
    """An uncertain loop: the user's of index `model`, or one that a goal derives from that."""

    system: Tunable
    model: int
    is_stabilized: bool = True


@dataclass(frozen=True)
class Demand:
    """A norm or a goal that is to be low for every member of the uncertain loop of index `loop`."""

    loop: int
    hard: bool = False
    name: str = ""


@dataclass(frozen=True)
class Member:
    """Values for the user's loop of index `model`. What they leave out stays uncertain."""

    model: int
    values: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class MemberLoop:
    """The uncertain loop of index `loop`, at the values of the member of index `member`.

    Uncertain dynamics that have no value there are cut out of the `system`, and listed in `parts`.
    """

    loop: int
    member: int
    system: Tunable
    parts: tuple[Part, ...]


Placements = Sequence[tuple[int, MemberLoop]]
"""For each requirement, the index of its demand and the loop that it is measured on."""


@dataclass(frozen=True)
class Instance:
    """A study posed on some members. `loops` are those behind the models of the `design`."""

    design: Design
    loops: Sequence[MemberLoop]
    placements: Placements


@dataclass(frozen=True)
class Study:
    """Uncertain loops, the user's first, and the `demands` on them."""

    all_loops: Sequence[UncertainLoop]
    demands: Sequence[Demand]
    build: Callable[[Sequence[MemberLoop], Placements, Options], Design]
    """Gives a design with a model for each stabilized loop, and the placed requirements first."""
    ignored: frozenset[int] = frozenset()
    """The loops that may be unstable, since no demand of an analysis rests on them."""

    @property
    def loops(self) -> list[Tunable]:
        """The user's loops."""
        return [loop.system for k, loop in enumerate(self.all_loops) if loop.model == k]

    def nominal_member(self, model: int) -> Member:
        spans = real_spans(self.loops[model])
        return Member(model, {name: nominal for name, (nominal, _, _) in spans.items()})

    def posed(
        self, members: Sequence[Member], options: Options, prepare: Callable[[Tunable], Tunable]
    ) -> Instance:
        """Pose every demand on every member that it applies to, with `prepare` applied to each."""
        loops, count = [], len(self.loops)
        for number, member in enumerate(members):
            for k, loop in enumerate(self.all_loops):
                if loop.model == member.model:
                    inside = uncertainties_of(loop.system)
                    values = {name: v for name, v in member.values.items() if name in inside}
                    system, parts = without_dynamics(fixed_at(loop.system, values))
                    loops.append(MemberLoop(k, number, prepare(system), tuple(parts)))
        loops.sort(key=lambda posed: posed.loop >= count)  # the derived loops come last
        placements = [
            (number, posed)
            for number, demand in enumerate(self.demands)
            for posed in loops
            if posed.loop == demand.loop
        ]
        options = for_members(options, [member.model for member in members], count)
        stabilized = [posed for posed in loops if self.all_loops[posed.loop].is_stabilized]
        return Instance(self.build(loops, placements, options), stabilized, placements)


def for_members(options: Options, models: Sequence[int], count: int) -> Options:
    """Repeat for each member the number of unstable poles of its plant, one of `count`."""
    poles: Any = options.unstable_poles
    if np.shape(poles) != (count,):
        return options
    return replace(options, unstable_poles=[poles[model] for model in models])
