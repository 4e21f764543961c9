"""Connections by signal name."""

from __future__ import annotations

import re
from typing import Any

import control as ct
import numpy as np

from ..._patches._names import signal_names
from ...diagram._conversion import as_tunable
from ...diagram._diagram import wire
from ...diagram._interface import is_plain, renamed, without_taps
from ...diagram._names import find_signal, signal_labels
from ...diagram._signals import with_points
from ...diagram._tunable import Tunable
from ...diagram.algebra._interconnect import connect_by_name
from ...systems._convert import as_count, as_real_array
from ._building import selector
from ._generalized import apply

_SIGN = re.compile(r"([+-])(?![^{]*\})")  # not within braces, as in "x_{k-1}"
_COPY = "copy_of_input_"


def sumblk(formula: str, *args: Any) -> ct.StateSpace:
    """Create a summing junction from a formula such as ``"e = r - y"``.

    ``sumblk(formula, n)`` makes every signal a vector of size n. In
    ``sumblk("%e = r - %y", names, names)`` each alias stands for the next list of names.

    Examples
    --------
    >>> from control_nonsmooth.matlab import sumblk
    >>> junction = sumblk("e = r - y")
    >>> junction.input_labels, junction.D
    (['r', 'y'], array([[ 1., -1.]]))
    """
    if not isinstance(formula, str):
        raise TypeError(f'formula must be a string such as "e = r - y", not {formula!r}')
    output, _, total = (side.strip() for side in formula.partition("="))
    pieces = [piece.strip() for piece in _SIGN.split(total)]
    pieces = pieces[1:] if not pieces[0] else ["+", *pieces]
    signs, names = pieces[::2], [output, *pieces[1::2]]
    if not signs or not all(names) or any(set(name) & set("=*") for name in names):
        raise ValueError(f'cannot read {formula!r}; write a signed sum of names, as "e = r - y"')

    aliases = list(dict.fromkeys(name for name in names if name.startswith("%")))
    if len(args) not in ((len(aliases),) if aliases else (0, 1)):
        raise TypeError(f"give {formula!r} a size, or one list of names for each of its % aliases")
    given = {
        a: np.atleast_1d(signal_names(n)).tolist() for a, n in zip(aliases, args, strict=False)
    }
    size = len(given[aliases[0]]) if aliases else as_count(args[0] if args else 1, "the size", 1)
    outputs, *inputs = (
        signal_labels(given.get(name, signal_names(name)), size, name) for name in names
    )
    labels = list(dict.fromkeys(label for signal in inputs for label in signal))
    gain = np.zeros((size, len(labels)))
    for sign, signal in zip(signs, inputs, strict=True):
        gain[range(size), [labels.index(label) for label in signal]] += 1 if sign == "+" else -1
    return ct.ss([], [], [], gain, inputs=labels, outputs=list(outputs))


def connect(*args: Any) -> Any:
    """Connect models by name: ``connect(sys1, ..., sysN, inputs, outputs[, points])``.

    Names are those given by ``InputName`` and ``OutputName`` (or ``u`` and ``y``), which may be
    set on python-control systems too. `getIOTransfer` can reach every signal of the result,
    provided that it has a tunable block or that analysis `points` are given.
    ``connect(blksys, Q, inputs, outputs)`` connects by indices, counted from 1.

    Examples
    --------
    >>> from control_nonsmooth.matlab import connect, sumblk, tf, tunablePID
    >>> G, C = tf(1, [1, 1]), tunablePID("C", "pi")
    >>> G.u, G.y, C.u, C.y = "u", "y", "e", "u"
    >>> connect(G, C, sumblk("e = r - y"), "r", ["e", "u"]).OutputName
    ['e', 'u']
    """
    count = next((k for k, arg in enumerate(args) if _is_names(arg)), len(args))
    if count == len(args) == 4 and isinstance(args[1], list | np.ndarray):
        return apply(_connect_by_index, *args)
    if count == 0 or len(args) - count not in (2, 3):
        raise TypeError("connect takes models, then the names of the inputs and of the outputs")
    inputs, outputs, *points = map(signal_names, args[count:])

    def connect_one(*systems: Any) -> Tunable:
        parts = [as_tunable(system, f"model {k + 1}") for k, system in enumerate(systems)]
        diagram = _connected(parts, inputs, outputs)
        is_fixed = not points and all(is_plain(part) for part in parts)
        return without_taps(diagram) if is_fixed else with_points(diagram, points)

    return apply(connect_one, *args[:count])


def _connected(parts: list[Tunable], inputs: Any, outputs: Any) -> Any:
    """Connect by name. An output that is an input of the diagram comes through a unit gain."""
    inputs, outputs = (np.atleast_1d(names).tolist() for names in (inputs, outputs))
    read = list(dict.fromkeys(label for part in parts for label in part.input_labels))
    written = [label for part in parts for label in part.output_labels]
    passed = [
        name
        for name in outputs
        if not find_signal(written, name) and (name in inputs or name.partition("[")[0] in inputs)
    ]
    for name in passed:
        labels = [read[k] for k in find_signal(read, name)] or [name]
        copies = [_COPY + label for label in labels]
        unit = ct.ss([], [], [], np.eye(len(labels)), inputs=labels, outputs=copies, dt=None)
        parts = [*parts, as_tunable(unit, name)]
    wanted = [_COPY + name if name in passed else name for name in outputs]
    diagram = connect_by_name(parts, inputs=inputs, outputs=wanted, check_unused=False)
    return renamed(diagram, outputs=[name.removeprefix(_COPY) for name in diagram.output_labels])


def _is_names(value: Any) -> bool:
    if isinstance(value, list | tuple | set):
        return bool(value) and all(isinstance(entry, str) for entry in value)
    return isinstance(value, str)


def _connect_by_index(blksys: Any, Q: Any, inputs: Any, outputs: Any) -> Tunable:
    system = as_tunable(blksys, "blksys")
    gain = np.zeros((system.ninputs, system.noutputs))
    for target, *sources in np.atleast_2d(as_real_array(Q, "Q")):
        used = np.array([source for source in sources if source])
        summed = np.sign(used) @ selector(abs(used), system.noutputs, "a row of Q")
        gain += selector(target, system.ninputs, "the first column of Q").T * summed
    into = selector(inputs, system.ninputs, "inputs").T
    return wire([system], gain, into, selector(outputs, system.noutputs, "outputs"))
