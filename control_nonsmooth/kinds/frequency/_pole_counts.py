"""The unstable poles of frequency data: as stated, or from a controller that is known to work.

Two controllers on one plant differ in their unstable closed-loop poles by the difference of their
encirclements. So the plant is given the number of unstable poles that makes the known loop's count
zero, which also makes up for integrators that were misread.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...diagram._form import StandardForm, standard_forms
from ...diagram._known_controller import Known, known_loop, wrong_length
from ...diagram._tunable import Tunable
from ...diagram._unknowns import Unknowns
from ...frequency._diagnosis import does_not_stabilize, explain_count
from ...frequency._interpolant import likely_unstable_poles
from ...frequency._leaves import Delay, FrequencyLeaf
from ...frequency._measured import Measured
from ...frequency.measurement._doubts import has_high_gain_below
from ...systems._convert import as_count
from .._model import Model
from ._loop import FrequencyLoop
from ._model import FrequencyModel


def with_stated_poles(models: list[Model], unstable_poles: Any) -> list[Model]:
    counts = _data_poles([model.form for model in models], unstable_poles)
    return [
        model.with_stated_poles(count) if isinstance(model, FrequencyModel) else model
        for model, count in zip(models, counts, strict=True)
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


def counted_by(
    known: Known | list[Known], loops: Sequence[Tunable], unknowns: Unknowns, models: list[Model]
) -> list[Model]:
    """Return the models with their counts. A plant gets its own from the first loop it is in."""
    plants = [_uncounted(m) if isinstance(m, FrequencyModel) else frozenset() for m in models]
    if not any(plants):
        raise ValueError(
            "stabilized_by is for frequency data and analytic plants. A model's poles are known "
            "already; to start from that controller, pass it as C0 or as a block's init."
        )
    if isinstance(known, list) and len(known) > len(loops):
        raise wrong_length(len(known), len(loops))
    found: dict[frozenset[FrequencyLeaf], tuple[int, FrequencyLoop]] = {}
    counted = list(models)
    for number, (model, leaves) in enumerate(zip(models, plants, strict=True)):
        if not leaves:
            continue
        assert isinstance(model, FrequencyModel)
        if (seen := next((key for key in found if leaves <= key), None)) is None:
            if isinstance(known, list) and number >= len(known):
                raise wrong_length(len(known), len(loops))
            own = known[number] if isinstance(known, list) else known
            which = f" of plant {number}" if len(loops) > 1 else ""
            seen, closed = leaves, known_loop(loops[number], own, unknowns.owners)
            found[seen] = _missing_poles(closed, which)
        count, loop = found[seen]
        model = model.anchored([table.leaf for table in loop.tables if table.is_anchored])
        counted[number] = replace(model.with_poles(count), known=loop)
    return counted


def _uncounted(model: Model) -> frozenset[FrequencyLeaf]:
    return frozenset(leaf for leaf in model.form.frequency_leaves if not isinstance(leaf, Delay))


def _missing_poles(closed: Tunable, which: str) -> tuple[int, FrequencyLoop]:
    """Return how many unstable poles the leaves lack for this loop to be stable, and the loop."""
    unknowns, (form,) = standard_forms([closed])
    model = FrequencyModel.of(form, unknowns.upper)
    if (loop := model.examined(unknowns.x0)) is None:
        raise does_not_stabilize(which, model.tables)
    # Where both loops have a high gain, the plant's phase cancels between their counts.
    if unsettled := [t.leaf for t in model.data if t.is_adrift and has_high_gain_below(t, loop)]:
        loop = model.anchored(unsettled).examined(unknowns.x0) or loop
    if (unstable := loop.contour.unstable) is None:
        # The curve as it is drawn will do if the data's own shape bears its count out.
        unstable = -sum(len(likely_unstable_poles(t)[0]) for t in model.data if t.looped.any())
        if np.isnan(loop.contour.offset) or not abs(loop.contour.count - unstable) < 0.3:
            raise ValueError(
                "the controller given as stabilized_by settles no count of encirclements; give "
                f"another one, or unstable_poles. {explain_count(loop, True, which)}"
            )
    is_misread = bool(unsettled) or any(table.orders.max() > 2 for table in model.data)
    is_declared = model.hidden_unstable_poles and not model.data
    if (unstable > 0 and not is_misread) or (unstable and is_declared):
        raise does_not_stabilize(which, model.tables)
    return -unstable, loop
