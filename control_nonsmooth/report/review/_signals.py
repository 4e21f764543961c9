"""Choose the signals at which margins are measured."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...design._design import Design
from ...design._options import Options
from ...diagram._interface import renamed
from ...diagram._signals import transfer
from ...diagram._tunable import Tunable
from ...diagram.opening._breaks import at_breaks
from ...diagram.uncertainty._members import at_nominal
from ...systems._loop import Loop
from .._diagnosis import check_well_posed


def broken_at(given: Sequence[Tunable], at: Any, options: Options) -> list[Tunable]:
    """Return ``S - I`` of each loop. With no signals given, those with one loop gain count once."""
    if at is not None and not (isinstance(at, str | list | tuple | np.ndarray) and len(at)):
        raise TypeError(f"at must be the name of a signal, or a list of names, not {at!r}")
    loops = [at_breaks(loop, at) for loop in given]
    labels = [name for name in loops[0].input_labels if all(name in L.input_labels for L in loops)]
    if at is not None:
        if any(loop.input_labels != labels for loop in loops):
            raise ValueError(f"{at!r} has other sizes in some of the loops; measure those apart")
        return list(loops)
    if not labels:
        raise ValueError(
            "the closed loop shows no feedback loop to open"
            f"{' that all its models share' if len(loops) > 1 else ''}. Build it with "
            "cn.interconnect, whose systems' outputs all serve. For a tuned loop on data, pass CL0 "
            "itself, with tuned=result."
        )
    loops = [_only(loop, labels) for loop in loops]
    groups = _alike(loops, options) if len(labels) > 1 else [[0]]
    firsts = [labels[group[0]] for group in groups]
    names = [", ".join(labels[k] for k in group) for group in groups]
    return [renamed(_only(loop, firsts), names, names) for loop in loops]


def _only(loop: Tunable, labels: Sequence[str]) -> Any:
    places = [loop.input_labels.index(name) for name in labels]
    return transfer(loop, places, places)


def _alike(loops: Sequence[Tunable], options: Options) -> list[list[int]]:
    """Group the signals that have the same loop gain in every model, as those of one loop do."""
    design = Design.of([at_nominal(loop) for loop in loops], options)
    check_well_posed(design)
    closed = filter(None, (model.close(design.unknowns.x0) for model in design.models))
    responses = np.vstack([_diagonals(loop) for loop in closed]).T
    groups: dict[int, list[int]] = {}
    for k, own in enumerate(responses):
        is_same = abs(responses[: k + 1] - own).max(axis=1) <= 1e-7 * abs(own).max()
        groups.setdefault(int(is_same.argmax()), []).append(k)
    return list(groups.values())


def _diagonals(loop: Loop) -> Any:
    omega = loop.grid[1:-1][:: 1 + len(loop.grid) // 30] if len(loop.grid) > 2 else np.ones(1)
    return np.nan_to_num(loop.response(omega, loop.z, loop.w).diagonal(axis1=1, axis2=2))
