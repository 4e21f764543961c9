"""Connect systems by their signal names. python-control works out what goes where."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..._warn import warn
from ...systems._realization import Realization
from .._block import Block
from .._diagram import Diagram, wire
from .._names import find_signal, numbered
from .._signals import behind_inlet, tap, within
from .._tunable import Tunable
from .._wiring import append, labelled
from ..nonlinear._elements import RateLimit, Saturation, elements_of
from ..nonlinear._sources import bound, sources_of

# python-control finds vector signals by patterns that know only word characters.
_SPECIAL = re.compile(r"[^\w\[\]:.-]|(?<=[^.])-")
_IGNORED = "ignore_inputs", "ignore_outputs"
_ESCAPED = re.compile(r"_0x([0-9a-f]+)_")


def connect_by_name(parts: Sequence[Tunable], **specification: Any) -> Diagram:
    """Wire `parts` as `control.interconnect` would, with a tap on each of their outputs."""
    parts = [*_with_wide_limits(parts), *_readers(parts, specification)]
    layout = _layout(parts, _system_names(parts), specification)
    if not layout.ninputs or not layout.noutputs:
        raise ValueError(
            "name the inputs and the outputs of the diagram, with inputs= and outputs="
        )

    diagram = laid_out(parts, layout)
    diagram._without_taps()  # an ill-posed loop is reported here, where it is made
    if len(layout.input_labels) < layout.ninputs or len(layout.output_labels) < layout.noutputs:
        raise ValueError("inputs or outputs repeats a name; list each signal once")
    warn_of_loose_systems(layout)
    inputs, outputs = (
        [_unescape(label) for label in labels]
        for labels in (layout.input_labels, layout.output_labels)
    )
    return bound(labelled(diagram, inputs, outputs))


def _with_wide_limits(parts: Sequence[Tunable]) -> list[Tunable]:
    """Repeat a scalar limit for each entry of the vector signal that it names."""
    parts = list(parts)
    for k, part in enumerate(parts):
        kinds = {type(element) for element in elements_of(part)}
        if part._shape != (1, 1) or not kinds or not kinds <= {Saturation, RateLimit}:
            continue
        others = [label for p in parts if p is not part for label in p._inputs + p._outputs]
        names = part._inputs + part._outputs
        count = max(len(find_signal(list(set(others)), name)) for name in names)
        if count > 1:
            wide = labelled(append(*[part] * count), *(numbered(name, count) for name in names))
            parts[k] = replace(wide, name=part.name)
            return _with_wide_limits(parts)  # the next limit may read this one
    return parts


def _readers(parts: Sequence[Tunable], specification: dict[str, Any]) -> list[Tunable]:
    """Return a system that reads what the schedules follow, so that those signals count as used."""
    given = specification.get("inputs", specification.get("input"))
    inputs = [given] if isinstance(given, str) else given if isinstance(given, list | tuple) else []
    known = {label for part in parts for label in part._outputs}.union(inputs)
    names = tuple(dict.fromkeys(n for part in parts for n in sources_of(part) if n in known))
    if not names or specification.get("connections") is not None:
        return []
    reader = Diagram._fixed(Realization.static(np.zeros((0, len(names)))))
    return [replace(reader, name="schedules", _inputs=names)]


def laid_out(parts: Sequence[Tunable], layout: ct.InterconnectedSystem) -> Diagram:
    """Wire `parts` as the systems of `layout` are wired, with a tap on each of their outputs."""
    names = _system_names(parts)
    taps = [tap(name, part._outputs) for name, part in zip(names, parts, strict=True)]
    # The stacked inputs are the parts' and then the taps', and so are the stacked outputs.
    connect, into = layout.connect_map, layout.input_map
    count = connect.shape[1]
    from_outputs, from_inputs = np.hsplit(layout.output_map, [count])
    inner = [*map(within, names, parts)]
    if any(part._needs_frequencies for part in inner):  # stabilized_by may replace a whole part
        for k, part in enumerate(parts):
            if part._blocks and not (isinstance(part, Block) or inner[k]._needs_frequencies):
                inner[k] = behind_inlet(names[k], inner[k])
    return wire(
        [*inner, *taps],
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
    """Interconnect placeholders that have the parts' names and nothing else."""
    placeholders = [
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
    # The check of unused signals waits until they have their own names again.
    checks = escaped.pop("check_unused", True) and escaped.get("connections") is not False
    ignored = [specification.get(key) for key in _IGNORED]
    is_put_off = checks and not escaped.get("add_unused")
    if is_put_off:
        escaped |= dict.fromkeys(_IGNORED)
    try:
        layout = ct.interconnect(placeholders, check_unused=checks and not is_put_off, **escaped)
    except ValueError as error:
        reads = sorted({label for part in parts for label in part._inputs})
        writes = sorted({label for part in parts for label in part._outputs})
        raise ValueError(
            f"{_unescape(str(error))}. The systems have the inputs {reads} and the outputs "
            f"{writes}."
        ) from None
    for placeholder, part, name in zip(placeholders, parts, names, strict=True):
        placeholder.name = name
        placeholder.set_inputs(part.input_labels)
        placeholder.set_outputs(part.output_labels)
    if is_put_off:
        layout.check_unused_signals(*ignored)
    return layout


def warn_of_loose_systems(layout: ct.InterconnectedSystem) -> None:
    """Name each system that no wires lead to from the diagram's inputs or outputs.

    A system may be meant to have unused signals, but hardly all those of a side without names.
    """
    systems = layout.syslist
    inputs, outputs = (
        np.repeat(np.eye(len(systems)), sizes, axis=1)
        for sizes in ([s.ninputs for s in systems], [s.noutputs for s in systems])
    )
    links = inputs @ abs(layout.connect_map) @ outputs.T
    entered = inputs @ abs(layout.input_map).sum(axis=1)
    left = np.hstack([outputs, inputs]) @ abs(layout.output_map).sum(axis=0)
    groups = connected_components(links, directed=False)[1]
    is_joined = np.isin(groups, groups[entered + left > 0])
    is_driven, is_read = entered + links.sum(axis=1) > 0, left + links.sum(axis=0) > 0
    for k, system in enumerate(systems):
        reads, writes = system.input_labels, system.output_labels
        if not is_joined[k]:
            fault = "is connected to nothing that leads to an input or an output of the diagram"
        elif reads and not is_driven[k] and tuple(reads) == numbered("u", len(reads)):
            fault = "has no names for its inputs, and they are connected to nothing"
        elif writes and not is_read[k] and tuple(writes) == numbered("y", len(writes)):
            fault = "has no names for its outputs, and they are connected to nothing"
        else:
            continue
        warn(
            f"system {k + 1} of {len(systems)}, from {reads} to {writes}, {fault}. Name its "
            "signals as the other systems do, or leave it out. Arithmetic on python-control's "
            "systems drops their names, so name the result."
        )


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
