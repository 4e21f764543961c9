"""The page for a design review."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import partial
from pathlib import Path
from typing import Any

import control as ct
import numpy as np

from ...design._design import Design
from ...design._options import Options
from ...diagram._display import format_values
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._values import uncertainties_of
from ...measures._step_response import HasStepResponse
from ...robust._study import for_members
from ...systems._threads import quiet_single_thread
from .._canvas import FrequencyUnit
from .._member_plot import Family
from .._solution import present_versions
from ._html import element, folded, image, page, paragraphs, table
from ._margin_plot import plot_margins
from ._measuring import measure_margins
from ._signals import broken_at
from ._steps import StepChannel, plot_steps

_MAX_PLOTTED, _MAX_STEPS = 6, 9  # signals, and step responses
_MAX_ORDER = 12  # of a block that is shown by its zeros and poles


def save_page(result: Any, path: Any, at: Any, unit: FrequencyUnit) -> None:
    """Write the page of a `Result`, with its margins `at` some signals, or at its own."""
    path, solution = Path(path), result._solution
    options, loops = Options(**solution.about_plants), solution.as_written()
    with quiet_single_thread():
        margins, broken = _margins(loops, at, result._signals(), options, unit)
        parts = [
            *_summary(result),
            *_controller(result),
            *_goals(result, unit),
            *margins,
            *_steps(result, loops, broken, options),
            *_proofs(result),
            *_versions(solution.versions),
        ]
    path.write_text(page(f"Design review: {path.stem}", parts), "utf-8", "replace")


def _summary(result: Any) -> Iterator[str]:
    if result.info.success:
        yield element("p", "The loop is stable, and meets every constraint.", "good")
    else:
        yield element("p", "This design failed. Do not use it as it is.", "bad")
    yield from paragraphs(result._heading())


def _controller(result: Any) -> Iterator[str]:
    yield element("h2", "Controller")
    yield table([("parameter", "value"), *result._rows()])
    blocks = {f"Block {name}": block for name, block in result.blocks.items() if block.nstates}
    if isinstance(result.controller, ct.StateSpace) and len(result.blocks) > 1:
        blocks["The whole controller"] = result.controller
    for name, block in blocks.items():
        timebase = f"sampled every {block.dt:g} s" if block.dt else "in continuous time"
        yield element("p", f"{name}, of order {block.nstates}, {timebase}.")
        if block.issiso() and 0 < block.nstates <= _MAX_ORDER:
            yield table([("zeros", "poles"), (_roots(block.zeros()), _roots(block.poles()))])
        yield folded(
            "Its matrices, in all digits", _in_full({k: getattr(block, k) for k in "ABCD"})
        )
    yield folded("The parameters, in all digits", _in_full(result.parameters))


def _roots(roots: Any) -> str:
    roots = sorted(roots[(roots.imag >= 0) & np.isfinite(roots)], key=abs)
    pairs = (f" \N{PLUS-MINUS SIGN} {root.imag:.5g}j" if root.imag else "" for root in roots)
    shown = (format_values(np.asarray(root.real + 0.0)) for root in roots)
    return ", ".join(map(str.__add__, shown, pairs)) or "none"


def _in_full(values: dict[str, Any]) -> str:
    """Return assignments that Python can read, with a line for each row of a matrix."""
    lines = (f"{name} = {np.asarray(value).tolist()}" for name, value in values.items())
    return "\n".join(lines).replace("], [", "],\n     [")


def _goals(result: Any, unit: FrequencyUnit) -> Iterator[str]:
    tables = result._tables(unit)
    yield element("h2", "Goals" if tables else "Objective")
    yield from map(table, tables)
    yield image("The design against its goals", partial(result._plot_design, unit=unit))


def _margins(
    loops: Sequence[Tunable], at: Any, own: Sequence[str], options: Options, unit: FrequencyUnit
) -> tuple[list[str], Sequence[Tunable]]:
    """Return the section, and ``S - I`` of each loop. Only the user's choice of signals raises."""
    parts, reason = [element("h2", "Margins")], ""
    for signals in [at] if at is not None else [own, None] if own else [None]:
        try:
            broken = broken_at(loops, signals, options)
            found = measure_margins(broken, options)[0]
        except ValueError as error:
            if at is not None:
                raise
            reason = f"No margins were measured: {error}"
            continue
        parts += paragraphs(["Each loop is opened alone, with the others closed.", *found._notes])
        shown = found._curves, found._figures, found._signals[:_MAX_PLOTTED], unit
        plots = image("Bode and Nyquist plots of the loop gain", partial(plot_margins, *shown))
        parts += [table(found._table(unit)), element("h2", "Bode and Nyquist plots"), plots]
        if len(found._signals) > _MAX_PLOTTED:
            parts += paragraphs([f"These are the first {_MAX_PLOTTED} signals."])
        return parts, broken
    return [*parts, element("p", reason)], ()


def _steps(
    result: Any, loops: Sequence[Tunable], broken: Sequence[Tunable], options: Options
) -> Iterator[str]:
    """Show the user's own closed loop; but a standard plant's channels are mere weights."""
    yield element("h2", "Step responses")
    given = result.closed_loop if isinstance(result.closed_loop, list) else [result.closed_loop]
    known = [loops[k] if system is None else system for k, system in enumerate(given)]
    # A wide sparse plant was posed with one channel for all of w, and one for all of z.
    is_wide = known[0].ninputs * known[0].noutputs > loops[0].ninputs * loops[0].noutputs
    if (result.controller is not None or is_wide) and broken:
        loops, sign, labels = broken, -1.0, enumerate(broken[0].input_labels)
        channels = [StepChannel(f"Complementary sensitivity at {name}", k, k) for k, name in labels]
    else:
        sign, channels = 1.0, _own_channels(loops if is_wide else known)
    if len(channels) > _MAX_STEPS:
        channels = [one for one in channels if one.input == one.output][:_MAX_STEPS]
        yield element("p", "Of the many channels, these are the first on the diagonal.")
    roles, models, systems = zip(*_members(result, loops), strict=True)
    design = Design.of(systems, for_members(options, models, len(loops)))
    closed = (model.examined(design.unknowns.x0) for model in design.models)
    stable = [
        (role, model, loop)
        for role, model, loop in zip(roles, models, closed, strict=True)
        if loop is not None and loop.stability.state == "stable"
    ]
    if len(stable) < len(systems):
        yield element("p", "Loops that are not known to be stable are left out.")
    if not all(isinstance(loop, HasStepResponse) for _, _, loop in stable):
        yield element("p", "These are estimates from the frequency response, not simulations.")
    if any(role == "nominal" for role, _, _ in stable):
        yield image("Step responses", partial(plot_steps, stable, channels, sign))


def _own_channels(known: Sequence[Any]) -> list[StepChannel]:
    """Return the channels that all closed loops have."""
    outputs = known[0].output_labels[: min(system.noutputs for system in known)]
    inputs = known[0].input_labels[: min(system.ninputs for system in known)]
    pairs = itertools.product(enumerate(outputs), enumerate(inputs))
    return [StepChannel(f"From {u} to {y}", row, column) for (row, y), (column, u) in pairs]


def _members(result: Any, loops: Sequence[Tunable]) -> Iterator[tuple[str, int, Tunable]]:
    if not uncertainties_of(*loops):
        return (("nominal", k, loop) for k, loop in enumerate(loops))
    family = result._solution.family
    return Family(loops, family.worst if family else ()).members()


def _proofs(result: Any) -> Iterator[str]:
    info, rows = result.info, [("what", "bound")]
    yield element("h2", "What was proved")
    if (certificate := info.certificate) is not None:
        yield element("p", certificate.basis)
        if 0 < certificate.upper < np.inf:
            rows.append(
                (
                    "On that basis, the objective is at most",
                    _rounded_to(ROUND_CEILING, certificate.upper),
                )
            )
    elif np.isfinite(result[2]) and info.success:
        yield element(
            "p",
            "The plant has a state-space model. Stability follows from the eigenvalues of the "
            "closed loop. Each value was computed anew on the final design, and checked a second "
            "time on the diagram as it was written.",
        )
    if not info.success:
        yield element("p", "The design is not shown to be stable and to meet its constraints.")
    if info.lower_bound > 0:
        rows.append(
            ("No controller of any order goes below", _rounded_to(ROUND_FLOOR, info.lower_bound))
        )
    if info.structure_bound == np.inf:
        yield element(
            "p", "No controller of this structure, within its bounds, meets the hard goals."
        )
    elif info.structure_bound > info.lower_bound:
        claim = "No controller of this structure, within its bounds, goes below"
        rows.append((claim, _rounded_to(ROUND_FLOOR, info.structure_bound)))
    if rows[1:]:
        yield table(rows)
    yield element("p", "The search is local. Beyond any bounds above, a better design may exist.")


def _rounded_to(side: str, bound: float) -> str:
    """Return four digits of a bound, rounded so that it still holds."""
    return f"{float(Context(4, side).create_decimal(float(bound))):g}"


def _versions(tuned: dict[str, str]) -> Iterator[str]:
    yield element("h2", "Versions")
    rows = [
        (name, tuned.get(name, "not recorded"), own) for name, own in present_versions().items()
    ]
    yield table([("", "for the design", "for this page"), *rows])
