"""Join the columns of a table into frequency responses."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._typing import Array
from ._headers import QUANTITIES, Header, read_header, unit_of
from ._numbers import Column, Numbers, decimal_marks, read_numbers
from ._tables import MOST_TABLES, Table, too_large

_NODE = re.compile(r"(?i)\b[vi](?:db|[pmri])?\(\w[\w:,.]*\)(?<!\(v\))")
_MEND = "; give columns to state the units"
_ROUNDING = 0.02  # between the polar and the Cartesian form of one response


@dataclass
class Response:
    label: str
    omega: Array = field(default_factory=lambda: np.zeros(0))
    values: Array = field(default_factory=lambda: np.zeros(0))
    """NaN where the file has no number."""
    coherence: Array | None = None
    lines: Array | None = None
    notes: list[str] = field(default_factory=list)
    """Warnings for whoever chooses it."""
    fault: str = ""
    """Why it cannot be read."""


@dataclass(eq=False)
class _Field:
    """A column, with what is known of its meaning."""

    column: Column
    header: Header
    decimal: str | None
    marks: set[str]

    @functools.cached_property
    def numbers(self) -> Numbers:
        return read_numbers(self.column.cells, self.decimal, self.marks)


def read_columns(columns: Sequence[str | None]) -> list[Header]:
    """Return the meaning of the user's `columns`."""
    headers = []
    for name in columns.replace(",", " ").split() if isinstance(columns, str) else columns:
        unit = (name, 1.0) if name in QUANTITIES else unit_of(str(name))
        if name is not None and not unit:
            raise ValueError(
                f"columns holds {name!r}. Each entry must be one of "
                f"{', '.join(map(repr, QUANTITIES))}, 'kHz', 'MHz', 'GHz', or None to skip one."
            )
        headers.append(Header(QUANTITIES[unit[0]], *unit) if unit else Header())
    quantities = {header.quantity for header in headers}
    if not any({"frequency", *pair} <= quantities for pair in _FORMS):
        raise ValueError(
            "columns must name a frequency, and a magnitude with a phase or 'real' with 'imag', "
            "such as ['Hz', 'dB', 'deg']."
        )
    return headers


_FORMS = (("real", "imag"), ("magnitude", "phase"))


def responses_of(table: Table, stated: list[Header] | None, decimal: str | None) -> list[Response]:
    """Return all that the table holds. Those that cannot be read say why."""
    marks = set().union(*(decimal_marks(column.cells) for column in table.columns))
    fields = [_Field(c, _meaning(c, table), decimal, marks) for c in table.columns]
    if stated and len(stated) == len(fields):
        for each, header in zip(fields, stated, strict=True):
            each.header = header
    elif stated:
        return []
    responses: list[Response] = []
    for frequency, section in _sections(fields):
        found: list[tuple[str, Response]] = []
        for first, second in _pairs(section):
            response = _response(table, frequency, first, second, section)
            form = f"{first.header.unit} {second.header.unit}"
            if not any(_is_same(response, other, form == its) for its, other in found):
                found.append((form, response))
        for _, response in found:
            responses += _sweeps(response, table, fields)
    return responses


def describe(table: Table) -> str:
    """Return what the table's columns hold, and an example of `columns` for it."""
    shown = table.columns[:12]
    guesses: list[str | None] = []
    for column in shown:
        header = _meaning(column, table)
        usual = {"frequency": "Hz", "magnitude": "dB", "phase": "deg"}.get(header.quantity or "")
        prefix = {1e-3: "m", 1e3: "k", 1e6: "M", 1e9: "G"}.get(header.factor, "")
        guesses.append(prefix + header.unit if header.unit else usual)
    if sum(map(bool, guesses)) < 3:
        guesses = ["Hz", "dB", "deg", *[None] * (len(shown) - 3)]
    names = ", ".join(repr((column.header or column.cells[0])[:50]) for column in shown)
    return (
        f"The table at line {table.lines[0]} has {len(table.columns)} columns: {names}. Say what "
        f"each holds, such as columns={guesses}; there are also 'kHz', 'rad/s', 'abs', 'rad', "
        "'real', 'imag' and 'coherence', and None skips one."
    )


def _meaning(column: Column, table: Table) -> Header:
    """Return what the header says, or else the cells, or a line such as "Phase unit: degree"."""
    header = read_header(column.header)
    if column.unit:
        return Header(QUANTITIES[column.unit], column.unit, name=column.header)
    if header.unit:
        return header
    units = read_numbers(column.cells[:: 1 + len(column.cells) // 20], ".", set()).units
    if len(units) == 1 and header.quantity in (None, QUANTITIES[min(units)]):
        return dataclasses.replace(header, quantity=QUANTITIES[min(units)])
    for line in table.preamble:
        if header.quantity and re.search(r"(?i)\bunits?\b", line):
            said = read_header(line)
            if said.quantity == header.quantity and said.unit and not said.name:
                return dataclasses.replace(header, unit=said.unit, factor=said.factor)
    return header


def _sections(fields: list[_Field]) -> Iterator[tuple[_Field, list[_Field]]]:
    """Yield each column of frequencies with the columns that follow it."""
    starts = [k for k, each in enumerate(fields) if each.header.quantity == "frequency"]
    # Of neighbours, such as Hz and rad/s, one is enough: the plainest that has a unit.
    runs = [
        [k for _, k in run]
        for _, run in itertools.groupby(enumerate(starts), lambda p: p[1] - p[0])
    ]
    edges = [0, *(run[0] for run in runs[1:]), len(fields)]
    for run, low, high in zip(runs, edges, edges[1:], strict=False):
        best = min(run, key=lambda k: (not fields[k].header.unit, len(fields[k].header.name)))
        yield fields[best], fields[low:high]


def _pairs(fields: list[_Field]) -> Iterator[tuple[_Field, _Field]]:
    """Yield real with imaginary parts, then magnitudes with phases."""
    for form in _FORMS:
        firsts, seconds = ([f for f in fields if f.header.quantity == part] for part in form)
        # A gain counts before a level, which may be the generator's, and a unit before none.
        for is_worse in (lambda f: f.header.is_level, lambda f: not f.header.unit):
            better = [each for each in firsts if not is_worse(each)]
            if len(better) >= len({each.header.name for each in seconds}):
                firsts = better
        # The magnitude and the phase of one response may be shown as two traces.
        for ignored in ("^$", r"\b(?:tr|trace|y) ?\d+|\D"):
            names = {f: re.sub(ignored, "", f.header.name) for f in firsts + seconds}
            if len(firsts) == len(seconds) == 1 and not all(names.values()):
                names = dict.fromkeys(names, "")
            for name in dict.fromkeys(names.values()):
                left, right = ([f for f in part if names[f] == name] for part in (firsts, seconds))
                if len(left) * len(right) > MOST_TABLES and len(left) != len(right):
                    raise too_large()
                if left and right:
                    is_even = len(left) == len(right)
                    pairs = zip(left, right, strict=True)
                    yield from pairs if is_even else itertools.product(left, right)
                    firsts = [each for each in firsts if each not in left]
                    seconds = [each for each in seconds if each not in right]


def _response(
    table: Table, frequency: _Field, first: _Field, second: _Field, section: list[_Field]
) -> Response:
    headers = dict.fromkeys(each.column.header for each in (first, second) if each.column.header)
    response = Response(", ".join(headers), lines=np.array(table.lines), fault=table.fault)
    response.notes += table.notes
    try:
        response.omega, left, right = (
            _in_si_units(each, table, response.notes) for each in (frequency, first, second)
        )
        is_polar = first.header.quantity == "magnitude"
        response.values = left * np.exp(1j * right) if is_polar else left + 1j * right
        coherences = [each for each in section if each.header.quantity == "coherence"]
        named = [each for each in coherences if each.header.name == first.header.name]
        coherences = named or [f for f in coherences if len(coherences) == 1 or not f.header.name]
        following = [f for f in coherences if section.index(f) > section.index(first)]
        if coherences:
            response.coherence = _in_si_units((following or coherences)[0], table, response.notes)
    except ValueError as error:
        response.fault = response.fault or str(error)
    return response


def _in_si_units(each: _Field, table: Table, notes: list[str]) -> Array:
    """Return rad/s, a ratio or radians."""
    header, numbers, name = each.header, each.numbers, repr(each.column.header)
    if numbers.unreadable is not None:
        line, cell = table.lines[numbers.unreadable], each.column.cells[numbers.unreadable]
        raise ValueError(f"line {line} has {cell[:50]!r} for a number. Mend or empty that cell.")
    values = numbers.values * np.where(numbers.has_unit, 1, header.factor)
    units = numbers.units | {header.unit} if header.unit else numbers.units
    if len(units) > 1:
        raise ValueError(f"a column is in both {' and '.join(sorted(units))}. {describe(table)}")
    known = values[np.isfinite(values)]
    if header.unit or (units and numbers.has_unit[np.isfinite(values)].all()):
        unit = min(units)
    elif header.quantity == "frequency" and any(_NODE.search(c.header) for c in table.columns):
        unit = "Hz"  # as in every SPICE
    elif each.column.header == "freq" and table.sheet.separator in (" ", "\t"):
        unit = "Hz"
        notes.append(f"{name} has no unit, and is read as Hz, as simulators write it{_MEND}")
    elif header.quantity == "magnitude" and (known < 0).any():
        unit = "dB"
        notes.append(f"{name} has no unit, and is read as dB since it goes below 0{_MEND}")
    elif header.quantity == "phase" and 45 < abs(known).max(initial=0) <= 360:
        unit = "deg"
        notes.append(f"{name} has no unit, and is read as degrees since it passes 45{_MEND}")
    else:
        raise ValueError(f"the unit of {name} is not stated. {describe(table)}")
    if unit == "abs" and (known < 0).any():
        raise ValueError(f"a magnitude is negative, but is not said to be in dB. {describe(table)}")
    if unit == "dB":
        return 10 ** (np.where(values < 6000, values, np.nan) / 20)
    return values * {"Hz": 2 * np.pi, "deg": np.pi / 180}.get(unit, 1.0)


def _is_same(one: Response, other: Response, is_same_form: bool) -> bool:
    if one.fault or other.fault:
        return False
    tolerance = 1e-4 if is_same_form else _ROUNDING
    return np.allclose(one.values, other.values, rtol=tolerance, atol=0, equal_nan=True)


def _sweeps(response: Response, table: Table, fields: list[_Field]) -> list[Response]:
    """Split a response whose frequencies are gone through several times."""
    if response.fault:
        parts = {"": np.zeros(0, int)}
    else:
        rows = np.flatnonzero(np.isfinite(response.omega))
        parts = _by_label(response.omega, rows, fields) or _by_restart(response.omega, rows, table)
    if len(parts) > MOST_TABLES:
        raise too_large()
    sweeps = []
    for title, rows in parts.items():
        label = ": ".join(text for text in (title, response.label) if text)
        sweep = dataclasses.replace(response, label=label)
        if len(parts) > 1:
            for name in ("omega", "values", "coherence", "lines"):
                if getattr(response, name) is not None:
                    setattr(sweep, name, getattr(response, name)[rows])
        sweeps.append(sweep)
    return sweeps


def _by_label(omega: Array, rows: Array, fields: list[_Field]) -> dict[str, Array]:
    """Return the rows of each trace, where other columns say to which a row belongs."""
    distinct = len(np.unique(omega[rows]))
    if 1.5 * distinct > len(rows):
        return {}
    others = [each.column for each in fields if not each.header.quantity]
    keys = [c for c in others if 1 < len(set(c.cells) - {""}) <= 2 * len(rows) / max(distinct, 4)]
    parts: dict[str, list[int]] = {}
    for row in rows if keys else ():
        label = ", ".join(f"{key.header}={key.cells[row]}".lstrip("=") for key in keys)
        parts.setdefault(label, []).append(row)
    is_sound = all(2 * len(part) >= distinct for part in parts.values())
    return {label: np.array(part) for label, part in parts.items()} if is_sound else {}


def _by_restart(omega: Array, rows: Array, table: Table) -> dict[str, Array]:
    """Return the rows of each sweep: a new one goes back over most of the one before."""
    steps = np.diff(omega[rows])
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    backward = np.flatnonzero(steps * direction < 0) + 1
    starts = [0]
    if len(backward) <= len(rows) / 3:  # or else they are in no order, or go up and down
        for start, end in zip(backward, [*backward[1:], len(rows)], strict=False):
            before, after = omega[rows[starts[-1] : start]], omega[rows[start:end]]
            covered = np.mean((before >= after.min()) & (before <= after.max()))
            is_titled = table.lines[rows[start]] in table.titles
            if min(len(before), len(after)) > 1 and (covered > 0.5 or is_titled):
                starts.append(int(start))
    parts = np.split(rows, starts[1:])
    if len(parts) == 1:
        return {"": rows}
    titles = [table.titles.get(table.lines[part[0]], "")[:60] for part in parts]
    if len(set(titles)) < len(titles):
        titles = [f"sweep from line {table.lines[part[0]]}" for part in parts]
    return dict(zip(titles, parts, strict=True))
