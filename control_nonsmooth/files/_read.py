"""`read_frd`: from a file to the one response that the user means."""

from __future__ import annotations

import numbers
import os
import re
import stat
from collections.abc import Sequence
from typing import IO, Any

import control as ct
import numpy as np

from .._warn import warn
from ..frequency.measurement._frd import frd
from ._binary import is_universal, read_universal, read_workbook
from ._headers import Header
from ._responses import Response, describe, read_columns, responses_of
from ._tables import MOST_BYTES, find_tables, too_large
from ._text import decode, read_text


def read_frd(
    path: str | os.PathLike[str] | IO[Any],
    channel: str | int | None = None,
    *,
    columns: Sequence[str | None] | None = None,
    dt: float | bool | None = 0,
    decimal: str | None = None,
    averages: float | None = None,
) -> ct.FrequencyResponseData:
    """Read a frequency response from a text file, an .xlsx workbook or a universal file.

    The table, its separator, its units and its columns are found from the headers and the
    content. No sign is changed. What the file leaves open is refused, with the argument to give.

    Parameters
    ----------
    path : str, path or open file
        At most 64 MiB and a million rows.
    channel : str or int, optional
        One response of several: part of its header, sheet or title, or its index from 0.
    columns : list of str or None, optional
        What each column holds, where the file does not say: "Hz", "kHz", "MHz", "GHz", "rad/s",
        "dB", "abs", "deg", "rad", "real", "imag" or "coherence". None skips a column.
    dt : float, optional
        The sampling time, for the response of a discrete system.
    decimal : {".", ","}, optional
        The decimal mark, where numbers such as 1,000 leave it open.
    averages : float, optional
        The number of averages behind the file's coherence.

    Returns
    -------
    FrequencyResponseData
        As from `frd`: in rad/s, by rising frequency, with an `error` at each point.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("f (kHz);Gain (dB);Phase (°)\\n0,1;0;-6\\n1;-3;-45\\n10;-20;-84\\n")
    >>> cn.read_frd(file).omega.round()
    array([  628.,  6283., 62832.])
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if isinstance(channel, bool) or not isinstance(channel, str | numbers.Integral | None):
        raise TypeError(f"channel must be part of a header, or an index, not {channel!r}.")
    stated = None if columns is None else read_columns(columns)
    name = getattr(path, "name", "the file") if hasattr(path, "read") else path
    try:
        response = _chosen(_responses(_content(path), stated, decimal), channel)
        kept = _complete_rows(response)
        if response.coherence is None and averages is not None:
            raise ValueError("it has no coherence for averages to go with. Leave that out.")
        coherence = None if response.coherence is None else np.nan_to_num(response.coherence[kept])
        data = frd(
            response.values[kept],
            response.omega[kept],
            dt=dt,
            coherence=coherence,
            averages=averages,
        )
    except ValueError as error:
        raise ValueError(f"cannot read {name}: {error}") from error.__cause__
    for note in response.notes:
        warn(f"in {name}, {note}.")
    return data


def _content(path: Any) -> bytes | str:
    if hasattr(path, "read"):
        try:
            content = path.read(MOST_BYTES + 1)
        except UnicodeDecodeError as error:
            raise ValueError("it was opened in the wrong encoding. Give its path.") from error
    elif isinstance(path, str | os.PathLike):
        path = os.path.expanduser(path)
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):  # a pipe may never end
            raise ValueError("it is a folder or a device. Give the path of a file.")
        if status.st_size > MOST_BYTES:
            raise too_large()
        with open(path, "rb") as file:
            content = file.read(MOST_BYTES + 1)
    else:
        raise TypeError(
            f"read_frd takes a path or an open file, not {type(path).__name__}. For arrays, call "
            "cn.frd(response, omega)."
        )
    if len(content) > MOST_BYTES:
        raise too_large()
    return content


def _responses(
    content: bytes | str, stated: list[Header] | None, decimal: str | None
) -> list[Response]:
    raw = content.encode(errors="replace") if isinstance(content, str) else content
    if is_universal(raw):
        if stated:
            raise ValueError("a universal file has no columns. Leave that argument out.")
        return read_universal(raw)
    sheets = read_workbook(raw) if raw.startswith(b"PK\3\4") else [read_text(decode(raw))]
    tables = [table for sheet in sheets for table in find_tables(sheet)]
    if not tables:
        raise ValueError("it has no table of numbers. Export the response as CSV.")
    longest = max(tables, key=lambda table: len(table.lines))
    # A row or two of numbers beside a longer table are settings or markers.
    tables = [table for table in tables if len(table.lines) >= min(3, len(longest.lines))]
    responses: list[Response] = []
    for before, table in zip([None, *tables], tables, strict=False):
        found = responses_of(table, stated, decimal)
        title = table.titles.get(table.lines[0], "")[:60] if len(tables) > 1 else ""
        for each in found:
            each.label = ": ".join(filter(None, (table.sheet.name, title, each.label)))
        has_header = any(column.header for column in table.columns)
        if responses and before and before.sheet is table.sheet and not (found or has_header):
            responses[-1].notes.append(
                f"the numbers from line {table.lines[0]} on have other columns, and are not read"
            )
        responses += found
    if responses:
        return responses
    if longest.fault:
        raise ValueError(longest.fault)
    if stated:
        raise ValueError(f"columns has {len(stated)} entries. {describe(longest)}")
    raise ValueError(
        "no header names a frequency, with a magnitude and a phase or with real and imaginary "
        f"parts. {describe(longest)}"
    )


def _chosen(responses: list[Response], channel: str | int | None) -> Response:
    matches = responses
    if isinstance(channel, str):
        part = re.escape(channel.strip())
        # "Input 1" is not meant as a part of "Input 10", nor "Loop" of "Loop 2".
        for pattern in (rf"(?:^|[:,] ){part}(?:$|[:,] )", rf"(?<![^\W_]){part}(?![^\W_])", part):
            matches = [each for each in responses if re.search(pattern, each.label, re.I)]
            if matches:
                break
    elif channel is not None:
        matches = [responses[channel]] if -len(responses) <= channel < len(responses) else []
    if len(matches) != 1:
        listed = "; ".join(f"{k}: {each.label!r}" for k, each in enumerate(responses[:20]))
        cause = f"it holds {len(responses)} responses"
        if channel is not None:
            cause = f"channel={channel!r} fits {len(matches)} of its {len(responses)} responses"
        raise ValueError(f"{cause}. Give channel, as an index or part of a name. {listed}")
    if matches[0].fault:
        raise ValueError(matches[0].fault)
    return matches[0]


def _complete_rows(response: Response) -> Any:
    """Return which points have all their numbers, and note the others."""
    kept = np.isfinite(response.omega) & np.isfinite(response.values)
    if not kept.any():
        raise ValueError("no row has both a frequency and a response.")
    if not kept.all():
        first = int(kept.argmin())
        where = f"point {first}" if response.lines is None else f"line {response.lines[first]}"
        count = len(kept) - kept.sum()
        response.notes.append(
            f"{count} of {len(kept)} rows are left out as empty or cut off, the first at {where}"
        )
    return kept
