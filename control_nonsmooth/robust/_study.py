"""What is asked of some uncertain loops, and how to pose it on chosen members of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..design._design import Design
from ..design._options import Options
from ..diagram._tunable import Tunable
from ..diagram.uncertainty._forms import Part, dynamic_bounds, real_spans, without_dynamics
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
    """A value that is to be low for every member of the uncertain loop of index `subject`."""

    subject: int
    hard: bool = False
    name: str = ""


@dataclass(frozen=True)
class Member:
    """Values for the user's loop of index `model`. What they leave out stays uncertain."""

    model: int
    values: Mapping[str, Any]


@dataclass(frozen=True)
class Copy:
    """An uncertain loop at one member's real values. `parts` are the dynamics that were cut out."""

    subject: int
    member: int
    system: Tunable
    parts: tuple[Part, ...]


Build = Callable[[Sequence[Copy], Sequence[tuple[int, int]], Options], Design]
"""Returns a design with a model for each copy that is stabilized, whose first requirements are
the given pairs of a demand and a copy. The first copies are the user's loops, member by member."""


@dataclass(frozen=True)
class Instance:
    """A study on some members. `pairs` has the demand and the copy of each first requirement."""

    design: Design
    copies: Sequence[Copy]
    pairs: Sequence[tuple[int, int]]
    modelled: Sequence[int]
    """The copy that each model of the design stands for."""


@dataclass(frozen=True)
class Study:
    """Uncertain loops, the `subjects`, with the user's first; and the `demands` on them."""

    subjects: Sequence[UncertainLoop]
    demands: Sequence[Demand]
    build: Build
    ignored: frozenset[int] = frozenset()
    """The subjects that may be unstable, since no demand of an analysis rests on them."""

    @property
    def loops(self) -> list[Tunable]:
        return [subject.system for k, subject in enumerate(self.subjects) if subject.model == k]

    @property
    def has_dynamics(self) -> bool:
        return bool(dynamic_bounds(*self.loops))

    def nominal_members(self) -> list[Member]:
        """Return each of the user's loops at its nominal real values."""
        spans = map(real_spans, self.loops)
        return [Member(k, {n: span[0] for n, span in own.items()}) for k, own in enumerate(spans)]

    def posed(
        self,
        members: Sequence[Member],
        options: Options,
        prepare: Callable[[Tunable], Tunable] = lambda system: system,
    ) -> Instance:
        """Pose every demand on every member that it applies to, with `prepare` applied to each."""
        copies = []
        for is_given in True, False:
            for number, member in enumerate(members):
                for k, subject in enumerate(self.subjects):
                    if subject.model == member.model and (k == member.model) == is_given:
                        inside = uncertainties_of(subject.system)
                        own = {name: v for name, v in member.values.items() if name in inside}
                        system, parts = without_dynamics(fixed_at(subject.system, own))
                        copies.append(Copy(k, number, prepare(system), tuple(parts)))
        pairs = [
            (number, index)
            for number, demand in enumerate(self.demands)
            for index, copy in enumerate(copies)
            if copy.subject == demand.subject
        ]
        modelled = [k for k, copy in enumerate(copies) if self.subjects[copy.subject].is_stabilized]
        design = self.build(
            copies,
            pairs,
            for_members(options, [member.model for member in members], len(self.loops)),
        )
        return Instance(design, copies, pairs, modelled)


def for_members(options: Options, models: Sequence[int], count: int) -> Options:
    """Repeat for each member what the user said of its plant, one of `count`."""
    changes = {
        name: [given[model] for model in models]
        for name, given in options.about_plants.items()
        if name == "unstable_poles" and np.shape(given) == (count,)
    }
    return replace(options, **changes)  # type: ignore[arg-type]
