"""Choose for each plant the model that suits it, and check the options that depend on that."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array
from ..diagram._form import StandardForm
from ..frequency._measured import Measured
from ..systems._convert import as_count
from ._delay_model import DelayModel, has_only_delays
from ._frequency_model import FrequencyModel
from ._model import Model, StateModel
from ._options import Options


def make_models(forms: Sequence[StandardForm], upper: Array, options: Options) -> list[Model]:
    if not all(has_only_delays(form.frequency_leaves) for form in forms):
        limits = {"min_decay": options.min_decay, "max_frequency": options.max_frequency < np.inf}
        for name in filter(limits.get, limits):
            raise ValueError(
                f"{name} limits the closed-loop poles, and frequency data and analytic "
                "plants do not show them. Leave it out, and shape the loop with weights."
            )
    # A controller that is known to work gives the count later.
    is_stated = options.stabilized_by is None
    return [
        (
            FrequencyModel.of(form, upper, count)
            if is_stated
            else FrequencyModel.tabulated(form, upper)
        )
        if not has_only_delays(form.frequency_leaves)
        else (DelayModel if form.frequency_leaves else StateModel)(
            form, upper, options.min_decay, options.max_frequency
        )
        for form, count in zip(forms, _data_poles(forms, options.unstable_poles), strict=True)
    ]


def _data_poles(forms: Sequence[StandardForm], given: Any) -> list[int]:
    """Read `unstable_poles`: one count for all the data, or one for each plant."""
    if given is None:
        return [0] * len(forms)
    has_data = [any(isinstance(leaf, Measured) for leaf in form.frequency_leaves) for form in forms]
    is_list = isinstance(given, list | tuple) or np.size(given) > 1
    counts = [
        as_count(0 if k is None else k, "unstable_poles") for k in (given if is_list else [given])
    ]
    if not any(has_data):
        declared = {sum(leaf.unstable_poles for leaf in form.frequency_leaves) for form in forms}
        if all(form.frequency_leaves for form in forms) and declared == set(counts):
            return [0] * len(forms)
        raise ValueError(
            "unstable_poles is for frequency data. A model's poles are known already, and "
            "cn.analytic takes its own count."
        )
    if not is_list:
        return counts * len(forms)
    if len(counts) != len(forms):
        raise ValueError(
            f"unstable_poles has {len(counts)} entries for {len(forms)} plants; give one number, "
            "or one for each plant"
        )
    return counts
