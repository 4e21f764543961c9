"""Choose for each plant the model that suits it. Only this file names the kinds of plant."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..diagram._form import StandardForm
from ..diagram._tunable import Tunable
from ..diagram._unknowns import Unknowns
from ..kinds._model import Model, PoleModel, ProjectedModel
from ..kinds.delays._model import DelayModel
from ..kinds.frequency._model import FrequencyModel
from ..kinds.frequency._pole_counts import counted_by, with_stated_poles
from ..kinds.rational._model import StateModel
from ..kinds.sparse._model import SparseModel
from ._options import Options

KINDS: list[type[Model]] = [StateModel, DelayModel, SparseModel, FrequencyModel]
"""A plant gets the first that takes it. The last takes any."""


def make_models(
    loops: Sequence[Tunable], unknowns: Unknowns, forms: Sequence[StandardForm], options: Options
) -> list[Model]:
    kinds = [next(kind for kind in KINDS if kind.takes(form)) for form in forms]
    if not all(issubclass(kind, PoleModel) for kind in kinds):
        limits = {"min_decay": options.min_decay, "max_frequency": options.max_frequency < np.inf}
        for name in filter(limits.get, limits):
            raise ValueError(
                f"{name} limits the closed-loop poles, and frequency data and analytic "
                "plants do not show them. Leave it out, and shape the loop with weights."
            )
    if options.max_frequency < np.inf and any(issubclass(kind, ProjectedModel) for kind in kinds):
        raise ValueError(
            "max_frequency limits every closed-loop pole, and the fast poles of a sparse plant are "
            "not computed. Leave it out, and bound the controller's own poles."
        )
    models = []
    for kind, form in zip(kinds, forms, strict=True):
        if isinstance(model := kind.of(form, unknowns.upper), PoleModel):
            model = replace(model, min_decay=options.min_decay, max_frequency=options.max_frequency)
        models.append(model)
    if options.stabilized_by is not None:
        return counted_by(options.stabilized_by, loops, unknowns, models)
    return with_stated_poles(models, options.unstable_poles)
