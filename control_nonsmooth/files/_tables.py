"""Find the tables of numbers among the rows of a sheet, and the header of each."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ._headers import read_header, unit_of
from ._numbers import Column, count_numbers, split_complex

MOST_BYTES = 64 * 2**20
MOST_ROWS = 1_000_000
MOST_CELLS = 10_000_000
MOST_COLUMNS = 1000
MOST_TABLES = 2000

_HEADER_LINES = 30  # above a table, among which its header is looked for
_COMMENT = re.compile(r"^(?:[#%*!;]+|//)\s*(?:(?i:columns?|fields|format|units)\s*[:=]\s*)?")
_STARTS_A_NUMBER = re.compile(r"\(?[-+]?[.,]?\d")
_WORD = re.compile(r"(?i)(?!nan|inf|n/a)[^\W\d]")
_TOUCHSTONE = {"db": ("dB", "deg"), "ma": ("abs", "deg"), "ri": ("real", "imag")}
# A header may be separated otherwise than its numbers, and its names may hold spaces.
_HEADER_SEPARATORS = (
    r"\t+",
    ";",
    r",(?![^(\[]*[)\]])",
    r"\|",
    r"\s{2,}",
    r"(?<!\bin)\s+(?![\s(\[/]|in\b|[kMG]?Hz\b|dB\b|deg\b|°)(?<!/\s)",
    r"(?<=[)\]])\s+",
    r"\s+",
)


Row = Sequence[str]


def too_large() -> ValueError:
    return ValueError(
        f"it is past the limit of {MOST_BYTES >> 20} MiB unpacked, {MOST_ROWS:,} rows, "
        f"{MOST_CELLS:,} cells, {MOST_COLUMNS:,} columns or {MOST_TABLES:,} tables. Save only the "
        "response, or load it yourself and call cn.frd(response, omega)."
    )


@dataclass
class Sheet:
    name: str
    rows: list[Row]
    separator: str | None = None
    """None in a workbook."""
    is_cut: bool = False
    """Whether the last line has no end."""


@dataclass
class Table:
    sheet: Sheet
    columns: list[Column]
    lines: list[int]
    """The number of each row in its sheet."""
    preamble: list[str]
    titles: dict[int, str] = field(default_factory=dict)
    """The text that stands before some rows, by their line."""
    notes: list[str] = field(default_factory=list)
    fault: str = ""
    """Why the cells cannot be matched with the columns."""


def find_tables(sheet: Sheet) -> Iterator[Table]:
    """Yield runs of numbers. One that has no header of its own goes on with the table before."""
    headers: list[str] = []
    lines: list[int] = []
    titles: dict[int, str] = {}
    preamble: list[str] = []
    width, sheet = 0, _upright(sheet)
    for count, (above, run) in enumerate(_runs(sheet)):
        if count > MOST_TABLES:
            raise too_large()
        rows = [sheet.rows[line] for line in _without_remarks(sheet, run)[:: 1 + len(run) // 200]]
        filled = sorted({k for row in rows for k, cell in enumerate(row) if cell})
        if filled[-1] >= MOST_COLUMNS:
            raise too_large()
        own, title = _find_header(sheet, above[-_HEADER_LINES:], filled, rows)
        if (own and own != headers) or len(filled) != width:
            if lines:
                yield _table(sheet, headers, lines, preamble, titles)
            headers, lines, titles, width = own, [], {}, len(filled)
        preamble = preamble if lines else [_joined(sheet, row) for row in above[-200:]]
        titles[run[0] + 1] = title
        lines += run
    if lines:
        yield _table(sheet, headers, lines, preamble, titles)


def _upright(sheet: Sheet) -> Sheet:
    """Transpose a table that has a row for each quantity, with its name in front."""
    rows = [row for row in sheet.rows[:MOST_COLUMNS] if sum(map(count_numbers, row[1:5])) > 2]
    is_sideways = 1 < len(rows) < 30 and len({len(row) for row in rows}) == 1
    if not is_sideways or len(sheet.rows) > 60 or not _names_a_frequency(rows[0][:1]):
        return sheet
    if len(rows[0]) > MOST_ROWS:
        raise too_large()
    is_named = all(row[0] and not count_numbers(row[0]) for row in rows)
    return Sheet(sheet.name, list(zip(*rows, strict=True)), sheet.separator) if is_named else sheet


def _runs(sheet: Sheet) -> Iterator[tuple[list[Row], list[int]]]:
    """Yield the indices of each run of rows with numbers, after the rows of text above it."""
    above: list[Row] = []
    run: list[int] = []
    starts = _STARTS_A_NUMBER.match
    for line, row in enumerate(sheet.rows):
        is_plain = len(row) > 1 and starts(row[1]) and starts(row[0])
        if run and (is_plain or _starts_alike(row, sheet.rows[run[-1]])):
            run.append(line)
        elif not "".join(row).strip("-=_+#* "):  # empty, or a rule
            continue
        elif _is_data(row, sheet.rows[run[-1]] if run else None):
            run.append(line)
        else:
            if run:
                yield above, run
                above, run = [], []
            above.append(row)
    if run:
        yield above, run


def _starts_alike(row: Row, previous: Row) -> bool:
    """A quick test, for tables whose first column is empty or holds labels or times."""
    is_alike = len(row) == len(previous) > 2 and row[0][:1] == previous[0][:1]
    return is_alike and bool(_STARTS_A_NUMBER.match(row[-1]) and _STARTS_A_NUMBER.match(row[-2]))


def _is_data(row: Row, previous: Row | None) -> bool:
    cells = [cell for cell in row[:MOST_COLUMNS] if cell]
    if not cells or _COMMENT.match(cells[0]) or not any(map(_STARTS_A_NUMBER.search, cells)):
        return False
    counts = list(map(count_numbers, cells))
    if previous is None:
        is_numbering = len(cells) > 2 and cells == [str(k) for k in range(len(cells))]
        return sum(counts) >= max(2, len(cells) / 3) and not is_numbering
    # Within a table, a damaged row must not pass for a remark.
    return sum(counts) >= 2 or bool(counts[0] and len(row) <= len(previous))


def _without_remarks(sheet: Sheet, lines: list[int]) -> list[int]:
    """Drop rows at either end that start with words, as "Mean, 3, 4" and "8 points saved" do."""

    def is_remark(line: int) -> bool:
        row, usual = sheet.rows[line], sheet.rows[lines[len(lines) // 2]]
        has_words = [_WORD.match(x) and count_numbers(y) for x, y in zip(row, usual, strict=False)]
        return bool(has_words[0] or (any(has_words) and sum(map(count_numbers, row)) < 2))

    start = next(k for k, line in enumerate(lines) if not is_remark(line))
    stop = next(k for k in range(len(lines), 0, -1) if not is_remark(lines[k - 1]))
    return lines[start:stop]


def _joined(sheet: Sheet, row: Row) -> str:
    separator = sheet.separator or "\t"
    return _COMMENT.sub("", separator.join(row).strip(separator + " "))[:20_000]


def _find_header(
    sheet: Sheet, above: list[Row], filled: list[int], rows: list[Row]
) -> tuple[list[str], str]:
    """Return a header for each position, or none; and the text between it and the numbers."""
    texts = [_joined(sheet, row) for row in above]
    listed = [re.match(r"(?i)col(?:umn)?\.? ?\d+\s*[:=-]\s*(.+)", text) for text in texts]
    names = _touchstone(above, len(filled)) or [found[1] for found in listed if found]
    if len(names) == len(filled):
        return _placed(names, filled), ""
    aligned = [_aligned(sheet, row, filled, rows) for row in above]
    naming = [k for k, row in enumerate(aligned) if _names_a_frequency(row)]
    if not naming:
        return [], texts[-1] if texts else ""
    last = first = naming[-1]
    # The units may have a row of their own, and the names of the responses another.
    is_units = any(unit_of(cell.strip("()[] ")) for cell in aligned[first])
    if first and is_units and sum(map(bool, aligned[first - 1])) >= sum(map(bool, aligned[first])):
        first -= 1
    while last + 1 < len(above) and "=" not in texts[last + 1] and _has_units(aligned[last + 1]):
        last += 1
    stack = itertools.zip_longest(*aligned[first : last + 1], fillvalue="")
    headers = [" ".join(filter(None, cells)) for cells in stack]
    named = [header for header in headers if header]
    if first and len(set(named)) < len(named) and sheet.separator != " ":
        groups: Iterator[str] = itertools.accumulate(
            [*above[first - 1], *[""] * len(headers)], lambda a, b: b or a
        )
        if sum(map(bool, above[first - 1])) > 1:
            headers = [f"{g} {h}".strip() for h, g in zip(headers, groups, strict=False)]
            first -= 1
    titles = texts[last + 1 :] or texts[:first]
    return headers, titles[-1] if titles else ""


def _has_units(row: Row) -> bool:
    return any(read_header(cell).quantity for cell in row)


def _names_a_frequency(row: Row) -> bool:
    return any(read_header(cell).quantity == "frequency" for cell in row)


def _aligned(sheet: Sheet, row: Row, filled: list[int], rows: list[Row]) -> list[str]:
    """Return the cells of a row of text above the numbers that they name, or none."""
    row = [_COMMENT.sub("", row[0]), *row[1:MOST_COLUMNS]]
    names = [cell for cell in row if cell]
    if not names or 2 * sum(map(bool, map(count_numbers, names))) >= len(names):
        return []
    if sheet.separator != " " and len(names) > 1:
        if len(names) == len(filled) and (sheet.separator == "\t" or len(row) <= filled[-1]):
            return _placed(names, filled)
        if len(row) > filled[-1] or sheet.separator is None:
            return row
    text = "  ".join(names) if any(" " in name for name in names) else " ".join(names)
    options = [[c.strip(" \"'") for c in re.split(s, text)] for s in _HEADER_SEPARATORS]
    for cells in [*options, _by_quantity(text)]:
        if len(cells) == len(filled) and (len(names) == 1 or sheet.separator in (" ", "\t")):
            return _placed(cells, filled)
    counts_rows = rows[0][0] in ("0", "1") and all(row[0].isdigit() for row in rows)
    return ["", *names] if counts_rows and len(names) == len(filled) - 1 else []


def _by_quantity(text: str) -> list[str]:
    """Split before each word that names a quantity: "freq Hz  gain dB  phase rad"."""
    names: list[str] = []
    for word in text.split()[:MOST_COLUMNS]:
        header = read_header(word)
        if not names or (header.quantity and header.quantity != read_header(names[-1]).quantity):
            names.append(word)
        else:
            names[-1] += f" {word}"
    return names


def _placed(names: list[str], filled: list[int]) -> list[str]:
    places = dict(zip(filled, names, strict=True))
    return [places.get(k, "") for k in range(filled[-1] + 1)]


def _touchstone(above: list[Row], width: int) -> list[str]:
    """Return the headers that an option line such as "# MHz S DB R 50" stands for."""
    for row in above:
        text = " ".join(row).lower()
        found = re.fullmatch(r"#\s*([kmg]?)hz\s+([syzgh])\s+(db|ma|ri)(?:\s+r\s+\S+)?\s*", text)
        if found and width in (3, 9):
            entries = ("11", "21", "12", "22")[: width // 2]
            parts = itertools.product(entries, _TOUCHSTONE[found[3]])
            return [f"{found[1].upper()}Hz", *(f"{found[2].upper()}{e} {u}" for e, u in parts)]
    return []


def _table(
    sheet: Sheet, headers: list[str], lines: list[int], preamble: list[str], titles: dict[int, str]
) -> Table:
    ends, lines = {*lines[:1], *lines[-1:]}, _without_remarks(sheet, lines)
    rows = [sheet.rows[line] for line in lines]
    table = Table(sheet, [], [line + 1 for line in lines], preamble, titles)
    for line in sorted(ends - {lines[0], lines[-1]}):
        if len(sheet.rows[line]) == len(rows[0]) and sum(map(count_numbers, sheet.rows[line])) > 1:
            table.notes.append(f"line {line + 1} starts with a word, and is taken for a remark")
    if sheet.is_cut and lines[-1] == len(sheet.rows) - 1 and _is_cut_short(rows):
        rows[-1] = ()
    lengths = list(map(len, rows))
    usual = sorted(lengths)[len(lengths) // 2]
    if max(lengths) > MOST_COLUMNS or max(lengths) * len(rows) > MOST_CELLS:
        raise too_large()
    if sheet.separator and min(lengths) < max(lengths):
        width = max(lengths[0], len(headers)) if sheet.separator != " " else usual
        for k, row in enumerate(rows):
            if any(map(count_numbers, row[width:])):
                table.fault = table.fault or (
                    f"line {lines[k] + 1} has {len(row)} cells, and the table {width}. Mend that "
                    "line; numbers that hold the separator must be in quotes."
                )
            elif len(row) < usual and (sheet.separator == " " or usual <= 3):
                rows[k] = ()  # it is not known which cell is missing
    for k in range(max(lengths)):
        cells = [row[k] if k < len(row) else "" for row in rows]
        if any(cells):
            table.columns += split_complex(Column(headers[k] if k < len(headers) else "", cells))
    return table


def _is_cut_short(rows: list[Row]) -> bool:
    """Whether the last row stops early: it has fewer cells, or fewer digits than all before."""
    if len(rows) < 6:
        return False
    *others, last = (re.sub(r"\d", "0", re.sub(r"^[-+]?\d*", "", row[-1])) for row in rows[-30:])
    shapes = {shape.replace("-", "+") for shape in others}
    is_shorter = len(shapes) == 1 and len(last) < len(others[0])
    return len(rows[-1]) < len(rows[-2]) or is_shorter or not _ends_well(rows[-1][-1], rows[-2][-1])


def _ends_well(cell: str, previous: str) -> bool:
    return count_numbers(cell) >= count_numbers(previous)
