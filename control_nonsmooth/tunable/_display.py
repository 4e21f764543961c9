"""How a tunable reads in a terminal and in a notebook."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from ._names import numbered
from ._parameter import Parameter

if TYPE_CHECKING:
    from ._base import Tunable


def as_text(tunable: Tunable) -> str:
    lines, rows = _heading(tunable), _rows(tunable)
    width = max((len(name) for name, _, _ in rows), default=0)
    for name, value, limits in rows:
        indented = value.replace("\n", "\n" + " " * (width + 5))
        lines.append(f"  {name:<{width}} = {indented}" + (f"  ({limits})" if limits else ""))
    return "\n".join(lines)


def as_html(tunable: Tunable) -> str:
    heading = "<br>".join(html.escape(line) for line in _heading(tunable))
    rows = "".join(
        "<tr>" + "".join(f"<td><pre>{html.escape(cell)}</pre></td>" for cell in row) + "</tr>"
        for row in _rows(tunable)
    )
    header = "<tr><th>Parameter</th><th>Value</th><th>Limits</th></tr>"
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<p>{heading}</p><table>{header}{rows}</table></div>"


def _heading(tunable: Tunable) -> list[str]:
    summary = tunable._summary()
    name = "" if tunable.name == "diagram" else f' "{tunable.name}"'
    timebase = f", dt={tunable.dt}" if tunable.dt else ""
    lines = [
        f"{summary[0].upper()}{summary[1:]}{name}: {tunable.noutputs}x{tunable.ninputs}{timebase}, "
        f"{tunable.nfree} free"
    ]
    for word, base, labels in (
        ("inputs", "u", tunable._inputs),
        ("outputs", "y", tunable._outputs),
    ):
        if labels != numbered(base, len(labels)):
            lines.append(f"  {word}: {', '.join(labels)}")
    return lines


def _rows(tunable: Tunable) -> list[tuple[str, str, str]]:
    return [
        (name, _format(block._parameters[local].value), _limits(block._parameters[local]))
        for name, (block, local) in tunable._parameter_table().items()
    ]


def _limits(parameter: Parameter) -> str:
    tunable = ~parameter.structural
    held = np.count_nonzero(~parameter.free & tunable)
    if held and not parameter.free.any():
        return "fixed"
    notes = [f"{held} of {np.count_nonzero(tunable)} fixed"] if held else []
    for word, bound, default in zip(
        ("at least", "at most"), (parameter.lower, parameter.upper), parameter.domain, strict=True
    ):
        if (bound != default).any():
            shown = bound.flat[0] if (bound == bound.flat[0]).all() else bound
            notes.append(f"{word} {' '.join(_format(np.asarray(shown)).split())}")
    return ", ".join(notes)


def _format(array: Array) -> str:
    return np.array2string(
        array, separator=", ", threshold=100, formatter={"float_kind": "{:.5g}".format}
    )
