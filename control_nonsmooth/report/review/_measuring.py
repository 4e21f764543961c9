"""Measure the margins of some closed loops, each on the worst of its members."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...crosscheck._checks import WrittenLoop
from ...design._design import Design
from ...design._options import Options
from ...diagram._tunable import Tunable
from ...diagram.algebra._substitution import delay_times
from ...diagram.uncertainty._members import at_nominal, describe_values
from ...diagram.uncertainty._values import uncertainties_of
from ...kinds._model import ReportedValue
from ...measures._measure import Verdict
from ...robust._study import for_members
from ...systems._loop import Loop
from ...systems._peaks import Evidence, subdivided
from ...systems._realization import IllPosedLoop
from .._diagnosis import check_well_posed
from ._loop_margins import FIGURES, classical, crossings_at, end_of_data, loop_gain, peak_factory
from ._margin_plot import LoopGains
from ._margins import LoopMargins
from ._worst_margins import worst_values

_NO_MARGIN = {"phase": 0.0, "delay": 0.0, "rise": 1.0, "fall": 1.0, "disk": 0.0, "peak": np.inf}
_SHOWN = 30.0  # how far the plots reach beyond the crossings and the plant's dynamics
_AT_LEAST = (
    "Where the data end before the phase crosses, the gain margin is that at their last frequency. "
    "The true one may be larger."
)
_SEARCHED = (
    "Each margin is the worst that a search of the uncertain set found; that is no proof. "
    "cn.evaluate with goals.Margins proves a bound on the disk margin."
)


@dataclass(frozen=True)
class _Member:
    """The user's loop `model`; with `values` for its uncertain parts, unless it is the nominal."""

    model: int
    system: Tunable
    values: dict[str, Any]


def measure_margins(loops: Sequence[Tunable], options: Options) -> tuple[LoopMargins, list[str]]:
    """Return the margins of loops that are ``S - I``, and what the user must be warned of."""
    members = [member for k in range(len(loops)) for member in _members(loops, k, options)]
    models = [member.model for member in members]
    design = Design.of([m.system for m in members], for_members(options, models, len(loops)))
    design = replace(design, names=tuple(_name(m, len(loops)) for m in members))
    check_well_posed(design)
    design.check()
    x, count = design.unknowns.x0, loops[0].ninputs
    # By member, figure and signal: the value, and its frequency.
    found = np.full((len(members), len(FIGURES), count, 2), np.nan)
    closed: list[Any] = [model.examined(x) for model in design.models]
    evidence: dict[int, list[Evidence]] = {k: [] for k in range(len(members))}
    claims, warnings = [list[ReportedValue]() for _ in members], []
    states = [""] * len(loops)
    for number, (model, which) in enumerate(design.named_models()):
        member, loop = members[number], closed[number]
        WrittenLoop(member.system, which).confirm(loop, None, Verdict(0.0), None)
        if (stability := loop.stability).state == "stable":
            evidence[number].append(stability)
            for k in range(count):
                found[number, :, k] = _figures(loop, k, member, evidence[number], claims[number])
            continue
        state = "unstable" if stability.state == "unstable" else "stability undecided"
        if state == "unstable":
            found[number, :, :, 0] = [[_NO_MARGIN[name]] for name in FIGURES]
            warnings.append(f"The loop{which} is unstable, so it has no margins.")
        if reason := stability.reason:
            warnings += [reason.replace("{which}", which), *model.remarks(x, which)]
        states[member.model] = states[member.model] or state
    if any(states):
        warnings += design.warnings_in(evidence)
    else:
        warnings += design.warnings(x, evidence, design.doubts(x, claims))

    # A margin is worst where it is least, or not known; the peak where it is highest.
    signs = np.where(np.array(FIGURES) == "peak", -1, 1)[:, None]
    order = np.where(np.isnan(found[..., 0]), -np.inf, signs * found[..., 0])
    owned = [np.flatnonzero(np.equal(models, k)) for k in range(len(loops))]
    worst = np.array([own[order[own].argmin(axis=0)] for own in owned])
    figures = np.take_along_axis(found, worst[..., None], axis=0)
    curves = tuple(
        _loop_gains(closed[k], design.models[k].band, found[k, :, :, 1], members[k])
        for k in sorted({*worst.ravel().tolist(), *(own[0] for own in owned)})
    )
    notes = [*warnings, *_beyond_the_data(closed, found)]
    if uncertainties_of(*loops):
        notes.append(_SEARCHED)
    nearest = worst[:, FIGURES.index("disk")]
    places = [[describe_values(members[k].values) for k in row] for row in nearest]
    margins = LoopMargins.of(
        figures, loops[0].input_labels, states, places, curves, notes, options.Hz
    )
    return margins, list(dict.fromkeys(warnings))


def _members(loops: Sequence[Tunable], model: int, options: Options) -> Iterator[_Member]:
    yield (nominal := _Member(model, at_nominal(loop := loops[model]), {}))
    if uncertainties_of(loop):
        own = for_members(options, [model], len(loops))
        for values in worst_values(loop, own, sum(delay_times(nominal.system))):
            try:
                yield _Member(model, at_nominal(loop, values), values)
            except IllPosedLoop as error:
                raise ValueError(f"the loop has no margins, since {error}") from None


def _name(member: _Member, count: int) -> str:
    if not member.values:
        return f"plant {member.model}" if count > 1 else ""
    plant = f"plant {member.model}" if count > 1 else "the plant"
    return f"{plant} with {describe_values(member.values)}"


def _figures(
    loop: Loop, k: int, member: _Member, evidence: list[Evidence], claims: list[ReportedValue]
) -> list[tuple[float, float]]:
    """Return the `FIGURES` of a stable loop at one signal. Add to the evidence and the claims."""
    exact = loop.exactly()
    figures = classical(exact, k, crossings_at(exact, k, sum(delay_times(member.system))))
    for name, shift, power in ("disk", 0.5, -1), ("peak", 1.0, 1):
        verdict = (factory := peak_factory(k, shift))(loop).verify()
        figures[name] = (
            np.float64(verdict.value) ** power,
            np.append(verdict.frequencies, np.nan)[0],
        )
        evidence += verdict.evidence
    claims.append(ReportedValue(factory, verdict.value, verdict.value, hard=False))
    return [figures[name] for name in FIGURES]


def _loop_gains(loop: Loop, band: tuple[float, float], marks: Any, member: _Member) -> LoopGains:
    """Return the curves to plot, which pass through the `marks`: the margins' frequencies."""
    marks = marks[(marks > 0) & (marks < np.inf)]
    if loop.measured is not None:
        omega = loop.measured[loop.measured > 0]
    else:
        low, high = marks.min(initial=np.inf), marks.max(initial=0)
        low, high = (low / _SHOWN, high * _SHOWN) if len(marks) else (band[0] / 10, band[1] * 10)
        high = min(high, np.pi / loop.period) if loop.period else high
        omega = np.r_[subdivided(loop.grid), np.geomspace(low, high, 500)]
        omega = omega[(omega >= low) & (omega <= high)]
    omega = np.union1d(omega, marks[(marks > omega.min()) & (marks < omega.max())])
    exact = loop.exactly()
    gains = np.array([loop_gain(exact, k, omega) for k in range(member.system.ninputs)])
    return LoopGains(member.model, not member.values, omega, gains)


def _beyond_the_data(closed: Sequence[Loop], found: Any) -> list[str]:
    """Say so if a gain margin is only the least that the data leave possible."""
    places = found[:, FIGURES.index("rise"), :, 1]
    is_cut = any(
        end_of_data(loop) in own.tolist() for loop, own in zip(closed, places, strict=True)
    )
    return [_AT_LEAST] if is_cut else []
