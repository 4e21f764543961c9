"""Turn the cells of a table into numbers, whatever their decimal mark, suffix or complex form."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ._headers import PREFIXES, unit_of

_DIGITS = r"(?:\d+(?:[.,]\d+|[ '’]\d{3}(?!\d))*\.?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]? ?{_DIGITS}) ?([^\d\s.,+-]*),?")
_MISSING = re.compile(r"(?i)|[-+]?(?:nan|inf(?:inity)?|∞)(?: ?db|°)?|[-–—?*.]+|n/?a|null|none|#.*")
_PART = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_PAIRS = {  # each form of a complex cell, and the units of its two parts
    re.compile(rf"\(?({_PART}) ?dB ?, ?({_PART}) ?[^\d\s)]{{1,3}}(?<!rad)\)?"): ("dB", "deg"),
    re.compile(rf"\(?({_PART}) ?[,∠<] ?({_PART}) ?(?:°|deg)\)?"): ("abs", "deg"),
    re.compile(rf"\(?(?=[^,]*[.e][^,]*,[^,]*[.e])({_PART}) ?, ?({_PART})\)?"): ("real", "imag"),
    re.compile(
        rf"\(? ?(?:([-+]?{_DIGITS}) ?(?=[-+]))?\+? ?([-+]? ?{_DIGITS}) ?\*?(?:[ijIJ]|im)\)?"
    ): ("real", "imag"),
    re.compile(rf"\(?([-+]?{_DIGITS}) ?([-+] ?[ij]\*?{_DIGITS})\)?"): ("real", "imag"),
}
_GROUPED = {
    mark: re.compile(
        rf"(?<![\d.,])[1-9]\d{{0,2}}(?:,\d\d)*(?:[{mark}]\d{{3}})+(?![\deE]|[{mark}]\d)"
    )
    for mark in ".,"
}
_OVERLOAD = 9.9e37  # SCPI's code for infinity; 9.91e37 is its NaN
_LONGEST = 100


@dataclass
class Column:
    header: str
    cells: Sequence[str]
    unit: str | None = None
    """That of a part of a complex cell."""


@dataclass
class Numbers:
    values: Array
    """NaN where a cell is empty or no number."""
    units: set[str]
    """Those in the cells."""
    has_unit: Array
    unreadable: int | None
    """The first row whose cell is neither a number nor marked as missing."""


def count_numbers(cell: str) -> int:
    """Return 1 for a number, 2 for a complex one, and 0 for anything else."""
    if len(cell) > _LONGEST:
        return 0
    found = _NUMBER.fullmatch(cell)
    if found and _suffix(found[2]):
        return 1
    return 2 * any(pattern.fullmatch(cell) for pattern in _PAIRS)


def split_complex(column: Column) -> list[Column]:
    """Return the two parts of a column of complex cells, or else the column itself."""
    cells = column.cells
    sample = [cell for cell in cells[:: 1 + len(cells) // 50] if count_numbers(cell) == 2]
    if not sample:
        return [column]
    pattern = next(pattern for pattern in _PAIRS if pattern.fullmatch(sample[0]))
    units = _PAIRS[pattern]
    zero = "0" if units[0] == "real" else ""  # a real number among complex ones
    pairs = [
        found.groups("0") if len(cell) <= _LONGEST and (found := pattern.fullmatch(cell)) else None
        for cell in cells
    ]
    first = [pair[0] if pair else cell for pair, cell in zip(pairs, cells, strict=True)]
    second = "\n".join(pair[1] if pair else zero for pair in pairs)
    parts = first, re.sub(r"[ij*]", "", second).split("\n")
    return [Column(column.header, *both) for both in zip(parts, units, strict=True)]


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """Return the marks that some cell proves to be decimal ones."""
    text = "\n".join(cell for cell in cells[:: 1 + len(cells) // 500] if count_numbers(cell))
    marks = set()
    for mark, other in (".,", ",."):
        if re.search(rf"[{mark}]\d", _GROUPED[mark].sub("", text)):
            marks.add(mark)
        if any(found.count(mark) > 1 for found in _GROUPED[mark].findall(text)):
            marks.add(other)
    return marks


def read_numbers(cells: Sequence[str], decimal: str | None, in_table: set[str]) -> Numbers:
    """Read a column. Unless `decimal` is given, its own marks count first, then its table's."""
    text = "\n".join(cells)
    marks = {decimal} if decimal else decimal_marks(cells) or in_table
    if len(marks) != 1:
        doubtful = _GROUPED[","].search(text)
        if not doubtful and ("," in marks or re.search(r"(?m)^\d{1,3}\n\d+\.\d\d0$", text)):
            doubtful = _GROUPED["."].search(text)
        if doubtful:
            raise ValueError(
                f"{doubtful[0]!r} may have a decimal mark or a thousands separator. "
                "Give decimal=',' or decimal='.'."
            )
    grouping = "." if marks == {","} else ","
    if grouping in text:
        text = _GROUPED[grouping].sub(lambda found: found[0].replace(grouping, ""), text)
    plain = text.replace(",\n", "\n").rstrip(",").replace(",", ".").split("\n")
    numbers = Numbers(np.full(len(cells), np.nan), set(), np.zeros(len(cells), bool), None)
    try:
        numbers.values[:] = list(map(float, plain))
    except ValueError:
        _read_one_by_one(plain, numbers)
    numbers.values[abs(numbers.values) >= _OVERLOAD] = np.nan
    return numbers


def _read_one_by_one(cells: list[str], numbers: Numbers) -> None:
    for row, cell in enumerate(cells):
        found = _NUMBER.fullmatch(cell) if len(cell) <= _LONGEST else None
        if found and (suffix := _suffix(found[2])):
            with contextlib.suppress(ValueError):
                numbers.values[row] = float(found[1].translate(_PLAIN)) * suffix[1]
                if suffix[0]:
                    numbers.units.add(suffix[0])
                    numbers.has_unit[row] = True
                continue
        if numbers.unreadable is None and not _MISSING.fullmatch(cell):
            numbers.unreadable = row


_PLAIN = str.maketrans("dD", "ee", " '’")


@functools.lru_cache(maxsize=256)
def _suffix(text: str) -> tuple[str | None, float] | None:
    """Return the unit and the factor that follow a number, or None if they are none."""
    text = text.replace("µ", "μ")
    if text in PREFIXES:
        return None, PREFIXES[text]
    if text == "%":
        return None, 0.01
    if unit := unit_of(text):
        return unit
    rest = unit_of(text[1:]) if text[0] in PREFIXES else None
    return (rest[0], PREFIXES[text[0]]) if rest and rest[0] != "Hz" else None
