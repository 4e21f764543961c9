"""python-control's block diagram functions, for operands that may be tunable."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
import scipy.linalg

from ...systems._convert import as_real_array, as_timebase
from ...systems._realization import common_timebase
from .. import _wiring
from .._conversion import as_stated, as_tunable
from .._diagram import renamed, wire
from .._interface import is_plain
from .._names import signal_labels
from .._tunable import Tunable
from ..nonlinear._elements import Clocked, with_params
from ..nonlinear._sources import enclosed
from ..opening._wirings import remembering
from . import _arithmetic
from ._interconnect import connect_by_name, warn_of_loose_systems

_NAME_KEYWORDS = ("inputs", "outputs", "name", "states")


def feedback(sys1: Any, sys2: Any = 1, sign: float = -1, **names: Any) -> Any:
    """Close a feedback loop, like `control.feedback`.

    Parameters
    ----------
    sys1, sys2 : tunable, system, matrix or number
        The forward and the return path. A SISO one stands for itself times the identity.
    sign : float
        -1 for negative feedback, 1 for positive.
    **names
        ``inputs``, ``outputs`` and ``name`` of the result.

    Returns
    -------
    Tunable, or a python-control system if nothing in it is tunable

    Examples
    --------
    >>> import control as ct, control_nonsmooth as cn
    >>> T = cn.feedback(cn.param("k", 3.0) * ct.tf(1, [1, 1]))
    >>> float(T.value.dcgain())
    0.75
    """
    gain = as_real_array(sign, "sign")
    if gain.size != 1:
        raise ValueError(f"sign must be -1 or 1, not {sign!r}")
    if _are_transfer_functions([sys1, sys2]):
        return ct.feedback(sys1, sys2, gain.item(), **names)
    return finished(_arithmetic.feedback(sys1, sys2, gain.item()), names)


def series(*systems: Any, **names: Any) -> Any:
    """Connect systems one after another, like `control.series`: ``series(a, b)`` is ``b * a``.

    The operands, `names` and the result are as for `feedback`.

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> cn.series(cn.tunable_gain(3, 2), [[1, 1, 1]]).value.shape
    (1, 2)
    """
    if _are_transfer_functions(systems):
        return ct.series(*systems, **names)
    return finished(functools.reduce(_arithmetic.multiply, _operands(systems)[::-1]), names)


def parallel(*systems: Any, **names: Any) -> Any:
    """Add systems, like `control.parallel`.

    The operands, `names` and the result are as for `feedback`.

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> float(cn.parallel(cn.param("k", 3.0), 1).value.dcgain())
    4.0
    """
    if _are_transfer_functions(systems):
        return ct.parallel(*systems, **names)
    return finished(functools.reduce(_arithmetic.add, _operands(systems)), names)


def append(*systems: Any, **names: Any) -> Any:
    """Place systems on a diagonal, unconnected, like `control.append`.

    The operands, `names` and the result are as for `feedback`.

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> cn.append(cn.tunable_gain(1, 2), 5).value.shape
    (2, 3)
    """
    return finished(_wiring.append(*systems), names)


def lft(P: Any, K: Any, nu: int = -1, ny: int = -1, **names: Any) -> Any:
    """Close ``u = K y`` around the last inputs and outputs of P, like `StateSpace.lft`.

    Parameters
    ----------
    P, K : tunable, system, matrix or number
    nu, ny : int, optional
        How many inputs and outputs of P are connected; by default as many as possible. What is
        left of K follows what is left of P, and the signals keep their names.
    **names
        ``inputs``, ``outputs`` and ``name`` of the result.

    Returns
    -------
    Tunable, or a `StateSpace` if nothing in it is tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> float(cn.lft([[1, 2], [3, 0]], cn.param("k", 10.0)).value.dcgain())
    61.0
    """
    return finished(_wiring.lft(P, K, nu, ny), names)


def interconnect(
    syslist: Sequence[Any],
    connections: Any = None,
    inplist: Any = None,
    outlist: Any = None,
    **keywords: Any,
) -> Any:
    """Connect systems by the names of their signals, like `control.interconnect`.

    Parameters
    ----------
    syslist : list of tunables and systems
        Each output is connected to the inputs of the same name. `control.summing_junction`
        adds signals, and `ss` gives new names to a system or an expression. Nonlinear systems,
        limits, and sampled parts among continuous ones make a model for `simulate` and `linearize`.
    connections, inplist, outlist : optional
        Explicit wiring, as in python-control.
    **keywords
        ``inputs`` and ``outputs``, the signals of the result, and the other keywords of
        `control.interconnect`. The name of a vector signal stands for all its entries.

    Returns
    -------
    Tunable, or a python-control system if nothing in it is tunable

    Examples
    --------
    >>> import control as ct, control_nonsmooth as cn
    >>> G = ct.tf(1, [1, 1], inputs="u", outputs="y")
    >>> C = cn.tunable_pid("pi", name="C", inputs="e", outputs="u")
    >>> error = ct.summing_junction(["r", "-y"], "e")
    >>> cn.interconnect([G, C, error], inputs="r", outputs=["e", "u"]).output_labels
    ['e', 'u']
    """
    if not isinstance(syslist, list | tuple) or not syslist:
        raise TypeError(
            "syslist must be a list of the systems to connect, such as [G, C, junction]"
        )
    keywords |= {"connections": connections, "inplist": inplist, "outlist": outlist}
    if _suit_control(syslist):
        nonlinear = ct.interconnect(list(syslist), **keywords)
        warn_of_loose_systems(nonlinear)
        return nonlinear
    names: dict[str, Any] = {
        key: keywords.pop(key) for key in ("name", "states") if key in keywords
    }
    dt = as_timebase(keywords.pop("dt", None))
    parts = [as_tunable(system, f"syslist[{index}]") for index, system in enumerate(syslist)]
    if _are_mixed(parts):
        if any(part.dt is True for part in parts):
            raise ValueError(
                "mixed timebases: a part with dt=True has no period to run at among continuous "
                "ones. Give it its sampling period."
            )
        parts = [enclosed(Clocked, part, dt=0) if part.dt else part for part in parts]
    params = keywords.pop("params", None)
    diagram = connect_by_name([with_params(p, params) if params else p for p in parts], **keywords)
    diagram = replace(diagram, dt=common_timebase(diagram.dt, dt))
    if all(is_plain(part) for part in parts):
        return remembering(finished(diagram._without_taps(), names), diagram)
    return finished(diagram, names)


def _suit_control(systems: Sequence[Any]) -> bool:
    """Whether they make a nonlinear system of python-control's own."""
    if not all(isinstance(system, ct.InputOutputSystem) for system in systems):
        return False
    others = [s for s in systems if not isinstance(s, ct.StateSpace | ct.TransferFunction)]
    is_nonlinear = bool(others) and all(isinstance(s, ct.NonlinearIOSystem) for s in others)
    return is_nonlinear and not _are_mixed(systems)


def _are_mixed(systems: Sequence[Any]) -> bool:
    """Whether some are sampled and others are not, or at another rate."""
    try:
        common_timebase(*(system.dt for system in systems))
    except ValueError:
        return True
    return False


def augw(g: Any, w1: Any = None, w2: Any = None, w3: Any = None) -> Any:
    """Build the plant of a mixed-sensitivity problem, like `control.augw`.

    Its inputs are ``(w, u)`` and its outputs are ``(z1, z2, z3, e)``, where ``e = w - g u``,
    ``z1 = w1 e``, ``z2 = w2 u`` and ``z3 = w3 g u``. Closed by ``u = K e`` it is the stack of
    ``w1 S``, ``w2 K S`` and ``w3 T``.

    Parameters
    ----------
    g : system or tunable
    w1, w2, w3 : system, tunable, matrix or number, optional
        A weight may have any number of outputs. A SISO one applies to every channel.

    Returns
    -------
    StateSpace, or a Tunable if something in it is tunable

    Examples
    --------
    >>> import control as ct, control_nonsmooth as cn
    >>> cn.augw(ct.tf(1, [1, 1]), ct.tf(1, [1, 0.01]), 0.1).output_labels
    ['z1', 'z2', 'e']
    """
    plant = as_tunable(g, "g")
    p, m = plant._shape
    # What each part reads, as rows over (y, w, u), where y is the plant's output.
    y, w, u = np.vsplit(np.eye(2 * p + m), [p, 2 * p])
    weights, reads = [], []
    outputs: list[str] = []
    for index, (given, signal) in enumerate(((w1, w - y), (w2, u), (w3, y)), start=1):
        if given is None:
            continue
        weight = as_tunable(given, f"w{index}")
        if weight._shape == (1, 1):
            weight = _wiring.repeated(weight, len(signal))
        if weight.ninputs != len(signal):
            raise ValueError(
                f"w{index} must be SISO or have {len(signal)} inputs, since g has "
                f"{_wiring.describe_size(plant)}; it has {weight.ninputs}"
            )
        weights.append(weight)
        reads.append(signal)
        outputs += signal_labels(f"z{index}", weight.noutputs, "outputs")
    if not weights:
        raise ValueError("give at least one of the weights w1, w2 and w3")

    nz, sources = len(outputs), np.vstack([*reads, u])
    diagram = wire(
        [*weights, plant],
        np.hstack([np.zeros((len(sources), nz)), sources[:, :p]]),
        sources[:, p:],
        scipy.linalg.block_diag(np.eye(nz), -np.eye(p)),
        np.vstack([np.zeros((nz, p + m)), w[:, p:]]),
    )
    inputs = signal_labels("w", p, "inputs") + signal_labels("u", m, "inputs")
    outputs += signal_labels("e", p, "outputs")
    return finished(_wiring.labelled(diagram, inputs, outputs), {})


def finished(system: Tunable, names: dict[str, Any]) -> Any:
    """Apply the name keywords, and return a plain system where nothing is left to tune."""
    if unknown := [key for key in names if key not in _NAME_KEYWORDS]:
        raise TypeError(f"unknown keywords {unknown}; the keywords are {list(_NAME_KEYWORDS)}")
    system = renamed(system, names.get("inputs"), names.get("outputs"), names.get("name"))
    if not is_plain(system):
        if names.get("states") is not None:
            raise TypeError("the states of a tunable system have no names; leave out states=")
        return system
    plain = system.value
    if names.get("states") is not None:
        plain.update_names(name=plain.name, states=names["states"])
    return plain


def _operands(systems: Sequence[Any]) -> list[Tunable]:
    if not systems:
        raise ValueError("give at least one system to connect")
    return [_arithmetic.as_operand(system, f"system {k + 1}") for k, system in enumerate(systems)]


def _are_transfer_functions(systems: Sequence[Any]) -> bool:
    """Tell whether python-control gives the better result: a transfer function, maybe improper."""
    functions = [
        s
        for s in systems
        if isinstance(s, ct.TransferFunction) and s.issiso() and as_stated(s) is s
    ]
    common_timebase(*(function.dt for function in functions))  # for its clearer error
    numbers = [s for s in systems if isinstance(s, int | float)]
    return bool(functions) and len(functions) + len(numbers) == len(systems)
