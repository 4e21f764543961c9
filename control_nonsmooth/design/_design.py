"""A design problem: plants, unknowns and requirements, as a solver and a verifier see them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._typing import Array
from ..diagram._form import standard_forms
from ..diagram._tunable import Tunable
from ..diagram._unknowns import Unknowns
from ..kinds._model import DataWarning, HasAssumptions, Model, PoleModel, ReportedValue
from ..measures._measure import Measure, Verdict
from ..optimize._problem import Evaluation, Problem
from ..systems._loop import Loop
from ..systems._peaks import Evidence, PeakBound
from ._certificate import Certificate, certify
from ._choice_of_model import make_models
from ._draws import survey_draws, typical_sizes
from ._options import Options
from ._policy import Policy


@dataclass(frozen=True)
class Requirement:
    """A measure of one model's loop. The soft ones are minimized; the hard ones stay at most 1.

    `measure` must pickle, for workers.
    """

    model: int
    measure: Callable[[Loop], Measure]
    hard: bool = False


@dataclass(frozen=True)
class Verification:
    """The verified state of a stable design: one verdict for each requirement."""

    verdicts: tuple[Verdict, ...]
    value: float
    violation: float
    certificate: Certificate | None = None
    evidence: Mapping[int, Sequence[Evidence]] = field(default_factory=dict)
    """For each model, by its number: that of its stability, then that of its values."""
    loops: Sequence[Loop] = ()
    measures: Sequence[Measure] = ()
    """What the verdicts came from; empty if they are those of an uncertain set's worst members."""

    def peaks(self, model: int) -> Array:
        """Return the frequencies of the peaks that were verified on a model."""
        own = self.evidence.get(model, ())
        return np.concatenate([[], *(one.peaks.peaks for one in own if isinstance(one, PeakBound))])


@dataclass(frozen=True, eq=False)
class Design:
    """The plants, the unknowns and the requirements. It pickles, so workers can solve it."""

    unknowns: Unknowns
    models: tuple[Model, ...]
    scale: Array
    """A typical size of each unknown."""
    requirements: tuple[Requirement, ...] = ()
    is_blank: bool = False
    """Whether the unknowns' values are mere defaults, which ignore the plant's units."""
    lower_bound: float = 0.0
    """No controller of any order gets the objective below this; 0 if nothing is known."""
    names: tuple[str, ...] = ()
    """What messages call the models, if not by their numbers."""
    unit: float = 0.0
    """The scale on which an objective that may pass through zero is judged; 0 if it cannot."""
    policy: Policy = field(default_factory=Policy)
    """The constants of the search."""

    @classmethod
    def of(cls, loops: Sequence[Tunable], options: Options) -> Design:
        """Return the design of some loops, with no requirements yet."""
        unknowns, forms = standard_forms(loops)
        models = make_models(loops, unknowns, forms, options)
        draws = survey_draws(unknowns, models)
        models = [model.surveyed(draws) for model in models]
        return cls(unknowns, tuple(models), typical_sizes(draws), policy=options.policy)

    @property
    def pole_models(self) -> list[PoleModel]:
        return [model for model in self.models if isinstance(model, PoleModel)]

    @property
    def has_poles(self) -> bool:
        """Whether every loop shows its poles."""
        return len(self.pole_models) == len(self.models)

    @property
    def has_states(self) -> bool:
        """Whether every plant is rational."""
        return not any(model.form.frequency_leaves for model in self.models)

    @property
    def slowest_rate(self) -> float:
        return min(model.band[0] for model in self.models)

    def named_models(self) -> Iterator[tuple[Model, str]]:
        """Yield each model with words that say which plant it is."""
        for number, model in enumerate(self.models):
            unnamed = f"plant {number}" if len(self.models) > 1 else ""
            name = self.names[number] if self.names else unnamed
            yield model, name and f" of {name}"

    def requiring(self, requirements: Sequence[Requirement]) -> Design:
        return replace(self, requirements=tuple(requirements))

    def only(self, numbers: Sequence[int]) -> Design:
        """Return the design of some of the plants, with their requirements."""
        place = {number: k for k, number in enumerate(numbers)}
        own = (item for item in self.requirements if item.model in place)
        return replace(
            self,
            models=tuple(self.models[number] for number in numbers),
            requirements=tuple(replace(item, model=place[item.model]) for item in own),
            names=tuple(self.names[number] for number in numbers if self.names),
        )

    def problem(
        self, evaluate: Callable[[Array], Evaluation | None] | None = None, unit: float = 0.0
    ) -> Problem:
        """Return the problem of meeting the requirements, or another one on the same unknowns."""
        bounds = self.unknowns.lower, self.unknowns.upper
        return Problem(evaluate or self.evaluate, *bounds, self.scale, unit or self.unit)

    def stable_loops(self, x: Array, examined: bool = False) -> list[Loop] | None:
        """Return the loops at x, or None unless every one is stable."""
        loops = []
        for model in self.models:
            loop = model.examined(x) if examined else model.close(x)
            if loop is None or not loop.stable:
                return None
            loops.append(loop)
        return loops

    def evaluate(self, x: Array) -> Evaluation | None:
        if (loops := self.stable_loops(x)) is None:
            return None
        measures = [(item.hard, item.measure(loops[item.model])) for item in self.requirements]
        pairs = list(zip(self.models, loops, strict=True))
        return Evaluation(
            [measure for hard, measure in measures if not hard],
            [
                *(measure for hard, measure in measures if hard),
                *(term for model, loop in pairs for term in model.constraints(loop)),
            ],
            [guard for model, loop in pairs for guard in model.guards(loop)],
            limit=1.0,
        )

    def verify(self, x: Array) -> Verification | None:
        """Check x on the whole continuum; None unless every loop is shown to be stable."""
        if (loops := self.stable_loops(x, examined=True)) is None:
            return None
        measures = [item.measure(loops[item.model]) for item in self.requirements]
        verdicts = tuple(measure.verify() for measure in measures)
        pairs = list(zip(self.requirements, verdicts, strict=True))
        soft = [verdict for item, verdict in pairs if not item.hard]
        limits = [verdict.value for item, verdict in pairs if item.hard]
        evidence: dict[int, list[Evidence]] = {k: [loop.stability] for k, loop in enumerate(loops)}
        for item, verdict in pairs:
            evidence[item.model] += verdict.evidence
        for number, (model, loop) in enumerate(zip(self.models, loops, strict=True)):
            for verdict in (term.verify() for term in model.constraints(loop)):
                limits.append(verdict.value)
                evidence[number] += verdict.evidence
        value = max((verdict.value for verdict in soft), default=0.0)
        violation, certificate = max([1.0, *limits]) - 1, certify(evidence.values(), soft)
        return Verification(verdicts, value, violation, certificate, evidence, loops, measures)

    def check(self) -> None:
        """Raise if what the user said of a plant contradicts it."""
        for _, model, which in self._with_assumptions():
            model.check(which)

    def caveats(self, x: Array) -> list[str]:
        """Return what the user must be warned of at x; raise if a design would be a guess."""
        models = self._with_assumptions()
        return [note for _, model, which in models for note in model.caveats(x, which)]

    def claims(self, found: Verification) -> list[list[ReportedValue]]:
        """Return the verified values on each model, for `doubts` to examine."""
        claims: list[list[ReportedValue]] = [[] for _ in self.models]
        for item, verdict in zip(self.requirements, found.verdicts, strict=True):
            limit = 1.0 if item.hard else found.value
            claims[item.model].append(ReportedValue(item.measure, verdict.value, limit, item.hard))
        return claims

    def doubts(
        self, x: Array, claims: Sequence[Sequence[ReportedValue]]
    ) -> list[tuple[int, DataWarning]]:
        """Return the warnings on what is not known of a plant, each with its model's number."""
        models = self._with_assumptions()
        return [(k, one) for k, model, which in models for one in model.doubts(x, claims[k], which)]

    def warnings(
        self,
        x: Array,
        evidence: Mapping[int, Sequence[Evidence]],
        doubts: Sequence[tuple[int, DataWarning]] = (),
    ) -> list[str]:
        """Return the caveats at x, the warnings in each model's `evidence`, and the `doubts`."""
        texts = (doubt.text for _, doubt in doubts)
        return list(dict.fromkeys([*self.caveats(x), *self.warnings_in(evidence), *texts]))

    def warnings_in(self, evidence: Mapping[int, Sequence[Evidence]]) -> list[str]:
        return [
            text.replace("{which}", which)
            for number, (_, which) in enumerate(self.named_models())
            for one in evidence.get(number, ())
            for text in one.warnings
        ]

    def remarks(self, x: Array) -> list[str]:
        return [note for model, which in self.named_models() for note in model.remarks(x, which)]

    def explain_instability(self, x: Array) -> list[str]:
        """Say why the loops at x are unstable or undecided, where their poles do not tell."""
        lines = []
        for model, which in self.named_models():
            loop = model.examined(x)
            if loop is not None and (reason := loop.stability.reason):
                lines += [reason.replace("{which}", which), *model.remarks(x, which)]
        return lines

    def refined(self, x: Array, verification: Verification) -> Design:
        """Return the design with the frequencies added that verification found at x."""
        found: list[list[Array]] = [[np.zeros(0)] for _ in self.models]
        for item, verdict in zip(self.requirements, verification.verdicts, strict=True):
            found[item.model].append(verdict.frequencies)
        models = (
            model.refined(x, np.concatenate(frequencies))
            for model, frequencies in zip(self.models, found, strict=True)
        )
        return replace(self, models=tuple(models))

    def _with_assumptions(self) -> list[tuple[int, HasAssumptions, str]]:
        named = enumerate(self.named_models())
        return [(k, own, which) for k, (own, which) in named if isinstance(own, HasAssumptions)]
