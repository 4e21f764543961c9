"""The pieces of C's syntax: names, numbers, sums and comments."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

_KEYWORDS = (
    "auto break case char const continue default do double else enum extern float for goto if "
    "inline int long register restrict return short signed sizeof static struct switch typedef "
    "union unsigned void volatile while _Bool _Complex _Imaginary"
)
_WIDTH = 100
_MAX_LABEL = 60


def identifier(name: Any) -> str:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string such as 'axis', not {name!r}")
    if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", name) or name in _KEYWORDS.split():
        raise ValueError(
            f"name {name!r} is no C identifier. Use the letters A to Z, digits and underscores, "
            "with no digit first, and no keyword of C."
        )
    return name


def quoted(text: str) -> str:
    """Return a user's text as one line of ASCII, which neither opens nor ends a comment.

    The closing quote keeps a backslash off the line's end, and ``??`` would begin a trigraph.
    """
    short = text if len(text) <= _MAX_LABEL else text[:_MAX_LABEL] + "..."
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", ascii(short))


@dataclass(frozen=True)
class Precision:
    type: str
    dtype: Any
    suffix: str
    """Of its constants, and of the functions of math.h."""

    def number(self, value: float) -> str:
        """Return the shortest constant that reads back as the same value."""
        with np.errstate(over="ignore", under="ignore"):
            if not np.isfinite(held := self.dtype(value)):
                raise ValueError(f"{value:g} is no finite {self.type}; rescale the signals")
        return f"{held + 0!s}{self.suffix}"

    def terms(self, coefficients: Iterable[float], names: Iterable[str]) -> list[str]:
        """Return the terms of a sum, each after the first with its sign apart."""
        terms: list[str] = []
        one = self.number(1)
        for value, name in zip(coefficients, names, strict=True):
            if value:
                sign = ("- " if value < 0 else "+ ") if terms else "-" if value < 0 else ""
                factors = [own for own in (self.number(abs(value)), name) if own != one]
                terms.append(sign + (" * ".join(factors) or one))
        return terms or [self.number(0)]


PRECISIONS = {
    "double": Precision("double", np.float64, ""),
    "single": Precision("float", np.float32, "f"),
}


def statement(start: str, terms: list[str], end: str = ";") -> str:
    """Return an indented statement, broken between its terms."""
    lines = [f"    {start}{terms[0]}"]
    for term in terms[1:]:
        if len(lines[-1]) + len(term) + len(end) < _WIDTH:
            lines[-1] += f" {term}"
        else:
            lines.append(f"        {term}")
    return "\n".join(lines) + end
