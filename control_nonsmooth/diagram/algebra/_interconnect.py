"""Connect systems by their signal names. python-control works out what goes where."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
import scipy.linalg

from ...systems._threads import caught_warnings
from .._diagram import Diagram, wire
from .._signals import tap, within
from .._tunable import Tunable
from .._wiring import labelled

# python-control finds vector signals by patterns that know only word characters.
_SPECIAL = re.compile(r"[^\w\[\]:.-]|(?<=[^.])-")
_ESCAPED = re.compile(r"_0x([0-9a-f]+)_")


def connect_by_name(parts: Sequence[Tunable], **specification: Any) -> Diagram:
    """Wire `parts` as `control.interconnect` would, with a tap on each of their outputs."""
    layout = _layout(parts, _system_names(parts), specification)
    if not layout.ninputs or not layout.noutputs:
        raise ValueError(
            "name the inputs and the outputs of the diagram, with inputs= and outputs="
        )

    diagram = laid_out(parts, layout)
    diagram._without_taps()  # an ill-posed loop is reported here, where it is made
    if len(layout.input_labels) < layout.ninputs or len(layout.output_labels) < layout.noutputs:
        raise ValueError("inputs or outputs repeats a name; list each signal once")
    inputs, outputs = (
        [_unescape(label) for label in labels]
        for labels in (layout.input_labels, layout.output_labels)
    )
    return labelled(diagram, inputs, outputs)


def laid_out(parts: Sequence[Tunable], layout: ct.InterconnectedSystem) -> Diagram:
    """Wire `parts` as the systems of `layout` are wired, with a tap on each of their outputs."""
    names = _system_names(parts)
    taps = [tap(name, part._outputs) for name, part in zip(names, parts, strict=True)]
    # The stacked inputs are the parts' and then the taps', and so are the stacked outputs.
    connect, into = layout.connect_map, layout.input_map
    count = connect.shape[1]
    from_outputs, from_inputs = np.hsplit(layout.output_map, [count])
    return wire(
        [*map(within, names, parts), *taps],
        np.roll(scipy.linalg.block_diag(connect, np.eye(count)), count, axis=1),
        np.vstack([into, np.zeros((count, into.shape[1]))]),
        np.hstack([from_outputs, from_inputs @ connect]),
        from_inputs @ into,
    )


def _system_names(parts: Sequence[Tunable]) -> list[str]:
    """Return the parts' names, with a number in place of any that would be ambiguous."""
    signals = {label.partition("[")[0] for p in parts for label in p._inputs + p._outputs}
    counts = Counter(part.name for part in parts)
    return [
        part.name
        if counts[part.name] == 1 and part.name not in signals and "." not in part.name
        else f"system_{index}"
        for index, part in enumerate(parts)
    ]


def _layout(
    parts: Sequence[Tunable], names: Sequence[str], specification: dict[str, Any]
) -> ct.InterconnectedSystem:
    """Interconnect stand-ins that have the parts' names and nothing else."""
    stand_ins = [
        ct.NonlinearIOSystem(
            None,
            np.zeros,  # never called
            inputs=_escape(part.input_labels),
            outputs=_escape(part.output_labels),
            name=_escape(name),
        )
        for part, name in zip(parts, names, strict=True)
    ]
    escaped = {key: _escape(value) for key, value in specification.items()}
    for key in ("inputs", "outputs", "input", "output"):
        if isinstance(escaped.get(key), str | tuple | np.ndarray):
            escaped[key] = np.atleast_1d(escaped[key]).tolist()
    with caught_warnings("always") as caught:
        try:
            layout = ct.interconnect(stand_ins, **escaped)
        except ValueError as error:
            reads = sorted({label for part in parts for label in part._inputs})
            writes = sorted({label for part in parts for label in part._outputs})
            raise ValueError(
                f"{_unescape(str(error))}. The systems have the inputs {reads} and the outputs "
                f"{writes}."
            ) from None
    for warning in caught:
        warnings.warn(_unescape(str(warning.message)), warning.category, stacklevel=4)
    return layout


def _escape(value: Any) -> Any:
    if isinstance(value, str):
        return _SPECIAL.sub(lambda match: f"_0x{ord(match[0]):x}_", value)
    if isinstance(value, list | tuple):
        return type(value)(_escape(entry) for entry in value)
    if isinstance(value, np.ndarray):
        return _escape(value.tolist())
    return int(value) if isinstance(value, np.integer) else value


def _unescape(text: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), text)
