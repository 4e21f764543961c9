"""Workbooks and the universal file format, through their libraries."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._extras import import_extra
from ._responses import Response
from ._tables import MOST_BYTES, MOST_CELLS, MOST_COLUMNS, MOST_ROWS, Row, Sheet, too_large
from ._text import plain, read_text

_FUNCTION, _FRF, _COHERENCES = 58, 4, (6, 26)
_FREQUENCY_AXES = (0, 1, 18)  # unknown, general, frequency
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")


def read_workbook(content: bytes) -> list[Sheet]:
    damaged = "it is no .xlsx workbook, or a damaged one. Save it as .xlsx or CSV; load the arrays "
    damaged += "of an .npz file yourself, and call cn.frd(response, omega)."
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise ValueError(damaged) from error
    if sum(member.file_size for member in members) > MOST_BYTES:  # no more is ever unpacked
        raise too_large()
    if not any(member.filename.startswith("xl/") for member in members):
        raise ValueError(damaged)
    openpyxl = import_extra("openpyxl", "Reading a workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and charts
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = _sheets(book)
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(damaged) from error
    if sheets is None:
        raise too_large()
    return [_unpacked(sheet) for sheet in sheets]


def _sheets(book: Any) -> list[Sheet] | None:
    """Return None for too many cells, which a few with far addresses may stand for."""
    sheets, cells, lines = [], 0, 0
    for page in book.worksheets:
        page.reset_dimensions()  # some programs state them wrongly
        rows: list[Row] = []
        for row in page.iter_rows(values_only=True):
            cells, lines = cells + len(row), lines + 1
            if cells > MOST_CELLS or lines > 2 * MOST_ROWS:  # formats may reach the last row
                return None
            rows.append(tuple(map(_cell, row[:MOST_COLUMNS])))
        sheets.append(Sheet(page.title, rows))
    return sheets


def _cell(value: object) -> str:
    if isinstance(value, float):  # the exponent shows that 1.234 has no thousands separator
        return repr(value) if "e" in repr(value) else f"{value!r}e0"
    return "" if value is None else " ".join(plain(str(value)).split())


def _unpacked(sheet: Sheet) -> Sheet:
    """Split a text file that was pasted into the first column."""
    if any(any(row[1:]) for row in sheet.rows):
        return sheet
    text = read_text("".join(f"{row[0] if row else ''}\n" for row in sheet.rows))
    return Sheet(sheet.name, text.rows, text.separator)


def is_universal(content: bytes) -> bool:
    return bool(re.match(rb"(?:\xef\xbb\xbf)?\s{0,200}-1 *\r?\n +\d+(?:b| *\r?\n)", content))


def read_universal(content: bytes) -> list[Response]:
    """Return the frequency response functions among the datasets 58, with their coherences."""
    pyuff = import_extra("pyuff", "Reading a universal file")
    with tempfile.TemporaryDirectory() as folder:  # pyuff takes only a path
        path = Path(folder, "copy.uff")
        path.write_bytes(content)
        try:
            file = pyuff.UFF(str(path))
            places = np.flatnonzero(file.get_set_types() == _FUNCTION)
            sets = [file.read_sets(int(place)) for place in places]
        except Exception as error:  # pyuff raises nothing narrower
            raise ValueError("it is a damaged universal file. Export it again.") from error
    if not content.rstrip().endswith(b"-1"):
        raise ValueError("its last dataset is cut off. Export it again.")
    spectra = [each for each in sets if each.get("abscissa_spec_data_type") in _FREQUENCY_AXES]
    functions = [each for each in spectra if each["func_type"] == _FRF] or [
        each for each in spectra if each["func_type"] == 0 and np.iscomplexobj(each["data"])
    ]
    if not functions:
        raise ValueError(
            "none of its datasets 58 is a frequency response function. For time records, load "
            "them with pyuff and call cn.estimate_frd."
        )
    return [_function(each, spectra) for each in functions]


def _function(dataset: dict[str, Any], spectra: list[dict[str, Any]]) -> Response:
    count, output, reference = dataset["num_pts"], _place(dataset, "rsp"), _place(dataset, "ref")
    unit = dataset.get("abscissa_axis_units_lab", "").lower()
    omega = dataset["x"][:count] * (1 if "rad" in unit else 2 * np.pi)
    response = Response(f"{dataset['id1']}: {output}/{reference}", omega, dataset["data"][:count])
    if not count == len(omega) == len(response.values):
        response.fault = f"a dataset has {len(response.values)} of its {count} points."
    elif not np.iscomplexobj(response.values):
        response.fault = "the dataset has no phase. Export the response as complex numbers."
    for other in spectra:
        is_own = _place(other, "ref") == reference or other["func_type"] == _COHERENCES[1]
        is_own = is_own and other["func_type"] in _COHERENCES and _place(other, "rsp") == output
        if is_own and np.array_equal(other["x"][:count], dataset["x"][:count]):
            response.coherence = other["data"][:count].real
    return response


def _place(dataset: dict[str, Any], end: str) -> str:
    direction = dataset.get(f"{end}_dir", 0)
    axis = _DIRECTIONS[abs(direction) % len(_DIRECTIONS)]
    return f"{dataset.get(f'{end}_node', 0)}{'-' if direction < 0 else '+' if axis else ''}{axis}"
