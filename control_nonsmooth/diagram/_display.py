"""How tunables and results read in a terminal and in a notebook."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence

import numpy as np

from .._typing import Array
from .parameters._owner import Owner
from .parameters._parameter import Parameter

Table = Sequence[Sequence[str]]
_LEFT = 'style="text-align: left"'


def as_lines(rows: Table) -> list[str]:
    """Return a line ``name = value`` for each row, with any further cells in parentheses."""
    width = max((len(name) for name, *_ in rows), default=0)
    lines = []
    for name, value, *notes in rows:
        indented = value.replace("\n", "\n" + " " * (width + 5))
        lines.append(f"  {name:<{width}} = {indented}" + "".join(f"  ({n})" for n in notes if n))
    return lines


def aligned(rows: Table) -> list[str]:
    """Return a line for each row, with the cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def html_tables(heading: Sequence[str], *tables: Table) -> str:
    """Return some lines and tables, whose first rows are headers, with all text escaped."""
    parts = [f"<p>{'<br>'.join(map(html.escape, heading))}</p>"]
    for header, *rows in tables:
        lines = ["".join(f"<th {_LEFT}>{html.escape(cell)}</th>" for cell in header)]
        for row in rows:
            lines.append("".join(f"<td {_LEFT}><pre>{html.escape(c)}</pre></td>" for c in row))
        parts.append(f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>")
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def parameter_rows(table: Mapping[str, tuple[Owner, str]]) -> list[tuple[str, str, str]]:
    """Return each parameter's name, value and limits."""
    return [
        (name, format_values(block._parameters[local].value), _limits(block._parameters[local]))
        for name, (block, local) in table.items()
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
            notes.append(f"{word} {' '.join(format_values(np.asarray(shown)).split())}")
    return ", ".join(notes)


def format_values(array: Array) -> str:
    return np.array2string(
        array, separator=", ", threshold=100, formatter={"float_kind": "{:.5g}".format}
    )
