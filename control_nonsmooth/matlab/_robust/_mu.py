"""`lftdata` and `mussv`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from ..._patches._names import signal_names
from ...diagram._conversion import SYSTEMS, as_tunable, holds
from ...diagram._interface import has_data
from ...diagram._wiring import append
from ...diagram.uncertainty._forms import Part
from ...diagram.uncertainty._normalized import separated
from ...diagram.uncertainty._values import uncertainties_of
from ...robust._layout import Layout
from ...robust._mu import lower_bounds, upper_bounds
from ...systems._convert import as_real_array
from ...systems._threads import quiet_single_thread
from .._analysis._frequency import covering_grid
from .._models._constructors import sampled_response
from .._models._generalized import at_values, wrapped
from .._models._model import Struct
from ._elements import ultidyn, ureal

_EFFORT = "afGgimpsdxo0123456789"  # options that only tell MATLAB how hard to try
_POINTS = 150


def lftdata(A: Any, names: Any = None) -> tuple[Any, Any, list[Struct], list[Any]]:
    """Pull the uncertainty out of a model: ``M, Delta, Blkstruct, Normunc = lftdata(A[, names])``.

    A is ``lft(Delta, M)``. Delta is block diagonal, zero at the nominal values, and has the gain 1
    at the ends of the ranges. Only the `names` are pulled out, if they are given. `Blkstruct`, for
    `mussv`, has the ``Name``, ``Size``, ``Type`` and ``Occurrences`` of each block, and `Normunc` a
    normalized element for each. Tunable blocks count at their present values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import lftdata, tf, ureal
    >>> M, Delta, Blkstruct, Normunc = lftdata(tf(1, [1, ureal("a", 2)]))
    >>> float(M[0, 0].dcgain()), Blkstruct[0].Type
    (-0.5, 'ureal')
    """
    system = as_tunable(A, "A")
    inside = list(uncertainties_of(system))
    chosen = inside if names is None else np.ravel(signal_names(names)).tolist()
    if unknown := [name for name in chosen if name not in inside]:
        raise ValueError(f"there is no uncertain value {unknown[0]!r}; they are {inside}")
    M, parts, deltas = separated(system, chosen)
    structure, elements = [], []
    for part in parts:
        size, name = (part.noutputs, part.ninputs), f"{part.name}Normalized"
        kind = "ureal" if part.is_real else "ultidyn"
        structure.append(Struct(Name=part.name, Size=size, Type=kind, Occurrences=part.repeats))
        elements.append(ureal(name, 0) if part.is_real else ultidyn(name, size))
    fixed = wrapped(M)
    is_matrix = isinstance(fixed, ct.StateSpace) and not fixed.nstates
    Delta = wrapped(append(*deltas)) if deltas else np.zeros((0, 0))
    return fixed.D if is_matrix else fixed, Delta, structure, elements


def mussv(M: Any, BlockStructure: Any, options: str = "") -> tuple[Any, Struct]:
    """Bracket the structured singular value: ``bounds, muinfo = mussv(M, BlockStructure)``.

    M is a matrix, an array of them along a third axis, frequency data, or a model, which is sampled
    across its dynamics. `bounds` holds the upper and then the lower bound, as an array or as data
    with two inputs. They hold at those frequencies only; `robstab` covers all.

    `BlockStructure` comes from `lftdata`, or has a row for each block: ``[-r, 0]`` for r copies of
    a real scalar, ``[r, 0]`` of a complex one, and ``[r, c]`` for a full complex block. The option
    "U" skips the lower bound; the others, which set MATLAB's effort, change nothing here.
    ``muinfo.Delta`` makes ``I - M Delta`` singular at the lower bound.

    Examples
    --------
    >>> from control_nonsmooth.matlab import mussv
    >>> mussv([[0, 4], [1, 0]], [[1, 1], [1, 1]])[0].round(3)
    array([2., 2.])
    """
    if not isinstance(options, str) or set(options) - set(_EFFORT + "U"):
        raise ValueError(f'the options must be letters among "U{_EFFORT}", not {options!r}')
    layout, data = Layout(_parts(BlockStructure)), _as_data(M) if holds(M, SYSTEMS) else None
    given = np.array(M if data is None else data.frdata, ndmin=2)
    if given.dtype.kind not in "iufc" or given.ndim > 3 or not np.isfinite(given).all():
        raise ValueError("M must be a finite matrix, an array of them, frequency data or a model")
    if given.shape[:2] != (layout.nrows, layout.ncolumns):
        raise ValueError(
            f"the blocks need an M that is {layout.nrows}x{layout.ncolumns}, but it is "
            "{}x{}. Take only the uncertain channels of lftdata's M, which come first, or add a "
            "full block for the others.".format(*given.shape)
        )
    matrices = np.moveaxis(np.atleast_3d(given), -1, 0)
    with quiet_single_thread():
        upper = upper_bounds(layout, matrices)
        lower, deltas = 0 * upper, 0j * matrices.swapaxes(1, 2)
        if "U" not in options:
            lower, deltas = lower_bounds(layout, matrices)
    results = [np.array([np.maximum(upper, lower), lower]), np.moveaxis(deltas, 0, -1)]
    if data is not None:
        results = [ct.frd(own, data.omega, dt=data.dt) for own in (results[0][None], results[1])]
    bounds, Delta = (own[..., 0] if given.ndim == 2 else own for own in results)
    return bounds, Struct(bnds=bounds, blk=BlockStructure, Delta=Delta)


def _as_data(M: Any) -> ct.FrequencyResponseData:
    system = as_tunable(at_values(M), "M")
    if has_data(system):
        return system.value
    return sampled_response(system, covering_grid(system, _POINTS))


def _parts(structure: Any) -> list[Part]:
    blocks = [structure] if isinstance(structure, Mapping) else structure
    if isinstance(blocks, list) and blocks and all(isinstance(one, Mapping) for one in blocks):
        return [
            Part("", one["Type"] == "ureal", one["Size"][0], one["Size"][1], one["Occurrences"])
            for one in blocks
        ]
    rows = np.atleast_2d(as_real_array(blocks, "BlockStructure"))
    if rows.shape[1:] != (2,) or (rows % 1).any():
        raise ValueError("BlockStructure must come from lftdata, or have rows of two integers")
    parts = []
    for first, second in rows.astype(int).tolist():
        if first and (not second or (first, abs(second)) == (-1, 1)):
            parts.append(Part("", first < 0, repeats=abs(first)))
        elif first > 0 and second > 0:
            parts.append(Part("", False, first, second))
        else:
            raise ValueError(
                f"the block [{first}, {second}] is not supported; write [-r, 0] for r copies of a "
                "real scalar, [r, 0] of a complex one, or [r, c] for a full complex block"
            )
    return parts
