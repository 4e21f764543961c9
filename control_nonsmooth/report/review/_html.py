"""The parts of a page that needs no other file. All text is escaped here."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ...diagram._display import Table
from ...systems._threads import caught_warnings

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 72em; margin: 2em auto; padding: 0 1.5em; overflow-wrap: break-word }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc; break-after: avoid }
p { max-width: 55em }
table { border-collapse: collapse; margin: 0.8em 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: 0.15em 1.2em 0.15em 0 }
th { border-bottom: 1px solid #888 }
td { border-bottom: 1px solid #e4e4e4; white-space: pre-wrap }
img { display: block; max-width: 100%; margin: 1em 0; break-inside: avoid }
pre, .wide { overflow-x: auto }
.good, .bad { padding: 0.5em 0.9em; border-left: 4px solid; font-weight: 600 }
.good { background: #e9f5ea; border-color: #2e7d32 }
.bad { background: #fdecea; border-color: #c62828 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def page(title: str, parts: Iterable[str]) -> str:
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"{element('title', title)}<style>{_STYLE}</style></head><body>"
    )
    return "\n".join([head, element("h1", title), *parts, "</body></html>\n"])


def element(tag: str, text: str, kind: str = "") -> str:
    return f"<{tag}{kind and f' class={kind!r}'}>{escape(text)}</{tag}>"


def paragraphs(texts: Iterable[str]) -> list[str]:
    return [element("p", text) for text in texts]


def folded(summary: str, text: str) -> str:
    return f"<details>{element('summary', summary)}{element('pre', text)}</details>"


def table(rows: Table) -> str:
    """The first row is the header."""
    cells = ([element("td" if k else "th", cell) for cell in row] for k, row in enumerate(rows))
    lines = "\n".join(f"<tr>{''.join(row)}</tr>" for row in cells)
    return f'<div class="wide"><table>{lines}</table></div>'


def image(description: str, plot: Callable[[Figure], Any]) -> str:
    """Draw on a figure that pyplot never sees. The browser sets its text, in any script."""
    figure, text = Figure(layout="constrained"), io.StringIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}
    # matplotlib warns of the letters that its own font lacks.
    with caught_warnings("ignore"), matplotlib.rc_context(settings):
        plot(figure)
        figure.savefig(text, format="svg", metadata={"Date": None})
    data = base64.b64encode(_NOT_XML.sub("", text.getvalue()).encode(errors="replace")).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'
