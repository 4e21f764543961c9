"""Decode a text file, find its separator, and split it into rows of cells."""

from __future__ import annotations

import codecs
import collections
import csv
import re

from ._numbers import count_numbers
from ._tables import MOST_CELLS, MOST_ROWS, Row, Sheet, too_large

_SEPARATORS = ("\t", ";", "|", ",", " ")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Where a space separates cells, these spaces are within one: "10 kHz", "1 + 2j", "(1, 2)".
_INNER_SPACE = re.compile(
    r"(?<=\d) (?=(?:[kMGm]?Hz|dB|deg|rad)\b|°)|(?<=\d) (?=[-+] )|(?<=\d [-+]) |(?<=\() +"
)
_REMARK = re.compile(r"(?<=\d)[ \t]+(?:[#!]|//) .*")


def decode(content: bytes) -> str:
    encodings = [name for mark, name in _MARKS.items() if content.startswith(mark)]
    start = content[:4000]
    if start.count(0) > len(start) / 4:  # UTF-16 with no mark
        encodings.append("utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le")
    if encodings:
        return content.decode(encodings[0], "replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # The degree sign of Shift JIS, GBK and Mac Roman is all that is needed of them.
        return re.sub(rb"\x81\x8b|\xa1\xe3|\xa1", b"\xb0", content).decode("cp1252", "replace")


def plain(text: str) -> str:
    """Return it with ASCII's digits, signs and spaces."""
    if text.isascii():
        return text
    text = re.sub("[\u2010-\u2013\u2212]", "-", re.sub("[\ufeff\u200b-\u200f]", "", text))
    text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)
    return re.sub("[\xa0\u2007\u2009\u202f\u3000]", " ", text)


def read_text(text: str) -> Sheet:
    text = plain(text).rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise ValueError(
            "it is neither text, an .xlsx workbook nor UFF. Export it as CSV, or load its arrays "
            "yourself and call cn.frd(response, omega)."
        )
    if text.count("\n") > MOST_ROWS:
        raise too_large()
    if re.search("[#!/] ", text[len(text) // 2 :]):
        text = _REMARK.sub("", text)
    lines = text.split("\n")
    if re.fullmatch(r'"[^"]*[;,\t][^"]*"', lines[len(lines) // 2]):  # a spreadsheet's one column
        lines = [line.removeprefix('"').removesuffix('"').replace('""', '"') for line in lines]
    sample = [line[:2000] for line in lines[:: 1 + len(lines) // 60] + lines[-20:]]
    separator = max(_SEPARATORS, key=lambda separator: _score(split(sample, separator)))
    if separator != " " and text.count(separator) > MOST_CELLS:
        raise too_large()
    return Sheet("", split(lines, separator), separator, is_cut=bool(lines[-1].strip()))


def split(lines: list[str], separator: str) -> list[Row]:
    rows: list[Row] = []
    for line in lines:
        if separator == " ":
            line = line.replace("\t", " ").strip()
            if "z" in line or "d" in line or "(" in line or "+ " in line or "- " in line:
                line = _INNER_SPACE.sub("", line)
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(None if separator == " " else separator)
        # Tuples of text cost the garbage collector nothing, unlike a million lists.
        rows.append(tuple(map(str.strip, cells)))
    return rows


def _score(rows: list[Row]) -> float:
    """Return how many numbers stand in rows of one layout, less the cells that are broken."""
    layouts: dict[tuple[int, ...], float] = collections.defaultdict(float)
    for row in rows:
        counts = tuple(map(count_numbers, row))
        if sum(counts) >= 2 and len(row) >= 2:
            others = sum(bool(cell) and not count for cell, count in zip(row, counts, strict=True))
            layouts[counts] += sum(counts) / (1 + others)
    return max(layouts.values(), default=0)
