"""A design problem: plants, unknowns and requirements, as a solver and a verifier see them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..goals._measure import Measure, Verdict
from ..optimize._problem import Evaluation, Problem
from ..systems._certificate import Certificate, certify
from ..systems._loop import Loop
from ..systems._sampled_loop import SampledLoop
from ..tunable._form import standard_forms
from ..tunable._unknowns import Unknowns
from ._arguments import Posed
from ._draws import survey_draws, typical_sizes
from ._model import Model
from ._models import make_models
from ._options import Options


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


@dataclass(frozen=True, eq=False)
class Design:
    """Everything that a worker needs to advance a start."""

    unknowns: Unknowns
    models: tuple[Model, ...]
    scale: Array
    """A typical size of each unknown."""
    requirements: tuple[Requirement, ...] = ()
    is_blank: bool = False
    """Whether the unknowns' values are mere defaults, which ignore the plant's units."""

    @classmethod
    def of(cls, posed: Posed, options: Options) -> Design:
        """Return the design of some loops, with no requirements yet."""
        unknowns, forms = standard_forms(posed.loops)
        models = make_models(forms, unknowns.upper, options)
        draws = survey_draws(unknowns, models)
        models = [model.surveyed(draws) for model in models]
        return cls(unknowns, tuple(models), typical_sizes(draws))

    def requiring(self, requirements: Sequence[Requirement]) -> Design:
        return replace(self, requirements=tuple(requirements))

    def problem(
        self, evaluate: Callable[[Array], Evaluation | None] | None = None, unit: float = 0.0
    ) -> Problem:
        """Return the problem of meeting the requirements, or another one on the same unknowns."""
        bounds = self.unknowns.lower, self.unknowns.upper
        return Problem(evaluate or self.evaluate, *bounds, self.scale, unit)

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
        """Check x on the whole continuum; None if a loop is unstable."""
        if (loops := self.stable_loops(x, examined=True)) is None:
            return None
        verdicts, claims = [], []
        for item in self.requirements:
            loop = loops[item.model]
            brackets = loop.brackets if isinstance(loop, SampledLoop) else []
            known = len(brackets)
            verdicts.append(item.measure(loop).verify())
            if not item.hard:
                claims.append((verdicts[-1].value, brackets[known:]))
        sampled = [loop for loop in loops if isinstance(loop, SampledLoop)]
        values = [(item.hard, v.value) for item, v in zip(self.requirements, verdicts, strict=True)]
        limits = [value for hard, value in values if hard]
        for model, loop in zip(self.models, loops, strict=True):
            limits += [term.value for term in model.constraints(loop)]
        soft = max((value for hard, value in values if not hard), default=0.0)
        certificate = certify(sampled, claims) if sampled else None
        return Verification(tuple(verdicts), soft, max([1.0, *limits]) - 1, certificate)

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
