"""Explain what the Nyquist test found, and where the data fall short."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from ._interpolant import FIRST_OCTAVE, evident_unstable_poles
from ._leaves import Delay
from ._table import Table
from ._tabulated_loop import TabulatedLoop
from .measurement._signs import conjugation

_AT_THE_LIMIT = 0.85
_WIDEST_STEP = 1.45  # between two frequencies; about six points a decade
_MAX_NAMED = 4


def check_unstable_poles(table: Table, stated: int, is_inferred: bool, which: str) -> None:
    """Refuse a count of open-loop unstable poles that the response itself contradicts.

    It `is_inferred` if it comes from `stabilized_by`. `which` says what plant is meant.
    """
    poles = evident_unstable_poles(table) if table.looped.any() else np.zeros(0)
    counts = 1 + (poles.imag > 0)
    if is_inferred and table.is_measured:  # that count leaves out those that pass for integrators
        stated += min(counts[abs(poles) < FIRST_OCTAVE * table.omega[0]].sum(), table.integrators)
    if (seen := int(counts.sum())) > stated:
        if is_inferred:
            raise does_not_stabilize(which, [table])
        where = "in this call" if table.is_measured else "to cn.analytic"
        raise ValueError(
            f"the response{which} is that of a plant with at least {seen} unstable poles, "
            f"not {stated}; pass unstable_poles={seen} {where}{_or_conjugated([table], which)}"
        )


def does_not_stabilize(which: str, tables: Sequence[Table]) -> ValueError:
    return ValueError(
        f"by the Nyquist test, the controller given as stabilized_by does not stabilize the "
        f"loop{which}. It must stand where the tunable does, with the same sign and units; try "
        f"its negative{_or_conjugated(tables, which)}."
    )


def _or_conjugated(tables: Sequence[Table], which: str) -> str:
    hints = [hint for table in tables for hint in conjugation(table)]
    return f". {hints[0].replace('{which}', which)[:-1]}" if hints else ""


def explain_count(loop: TabulatedLoop, is_inferred: bool, which: str) -> str:
    """Say why the Nyquist test does not call a loop stable."""
    contour, stated = loop.contour, loop.unstable_poles
    if contour.unstable is not None and contour.unstable < 0:
        if is_inferred:
            return f"It may be that {does_not_stabilize(which, loop.tables)}"
        return (
            f"The Nyquist curve{which} shows at least {stated - contour.unstable} unstable "
            f"open-loop poles, but unstable_poles is {stated}; correct it"
            f"{_or_conjugated(loop.tables, which)}."
        )
    if contour.unstable is not None:
        is_stated = not all(isinstance(table.leaf, Delay) for table in loop.tables)
        given = f", given unstable_poles={stated}; check that number" if is_stated else ""
        if is_inferred:
            given = ""
        elif stated and loop.measured is not None and loop.integrators:
            given += (
                ". Poles below the first measured frequency pass for integrators and must not be "
                "counted; stabilized_by needs no count"
            )
        return (
            f"In the best attempt the Nyquist test counts {contour.unstable} unstable "
            f"closed-loop poles{which}{given}."
        )
    if contour.doubtful.any() and not np.isnan(contour.offset):
        return cannot_decide(loop, contour.doubtful, which)
    return (
        f"The Nyquist test{which} cannot decide: a closed-loop pole stays at or near "
        f"frequency 0, below {contour.omega[0]:.3g} rad/s, as when an integrator meets a "
        "zero of the plant."
    )


def cannot_decide(loop: TabulatedLoop, intervals: Array, which: str) -> str:
    return f"The Nyquist test{which} cannot decide: {_gaps(loop, intervals)}."


def coverage(loop: TabulatedLoop) -> tuple[Array, Array]:
    """Return in which intervals a stable count is a guess, and in which the data hold it back."""
    contour = loop.contour
    middles = (contour.omega[1:] + contour.omega[:-1]) / 2
    guessed, binding = np.zeros((2, len(middles)), bool)
    for table in loop.tables:
        if table.is_measured and table.looped.any():
            share = np.interp(middles, table.omega, table.shares)
            beyond = (middles > table.omega[-1]) & (not _has_settled(table))
            guessed |= beyond & (share > 0.5) & (contour.gain > 0.1)
            guessed |= _is_sparse(table, middles) & (contour.gain > 1e-2)
            binding |= beyond & (share > 0.1) & (contour.gain > 0.3)
            binding |= (contour.gain > _AT_THE_LIMIT) & (contour.risk > _AT_THE_LIMIT)
    return guessed, binding


def check_coverage(loop: TabulatedLoop, which: str) -> list[str]:
    """Return how the data hold a design back; raise if its stability would be a guess."""
    guessed, binding = coverage(loop)
    if guessed.any():
        raise ValueError(f"the data{which} cannot bear out a design: {_gaps(loop, guessed)}")
    return [f"The data{which} limit this design: {_gaps(loop, binding)}."] if binding.any() else []


def _is_sparse(table: Table, omega: Array) -> Array:
    """Return which frequencies lie where the response moves, in steps that a resonance fits into.

    The first steps of an even grid are that wide too, so a few of them are let pass.
    """
    points, values = table.leaf.omega, table.leaf.values * table.looped  # type: ignore[attr-defined]
    values = values * points[:, None, None] ** table.orders.max()
    sizes = abs(values).max(axis=(1, 2))
    moves = abs(np.diff(values, axis=0)).max(axis=(1, 2)) > 0.25 * np.maximum(sizes[1:], sizes[:-1])
    wide = moves & (points[1:] > _WIDEST_STEP * points[:-1]) & (points[:-1] > 0)
    return np.r_[False, wide & (wide.sum() > 2), False][np.searchsorted(points, omega)]


def _has_settled(table: Table) -> bool:
    """Whether the gain is flat over the last decade, with the plant's dynamics well below."""
    shares = table.shares[table.omega >= table.omega[-1] / 10]
    is_flat = shares.min() > 0.8 * shares.max()
    return bool(is_flat and table.band is not None and table.band[1] < table.omega[-1] / 3)


def _gaps(loop: TabulatedLoop, which: Array) -> str:
    """Say what is missing in the contour's intervals `which`, and what to do about it."""
    omega = loop.contour.omega
    data = [table.omega for table in loop.tables if table.is_measured]
    known = data or [table.omega for table in loop.tables]
    first, last = max(part[0] for part in known), min(part[-1] for part in known)
    below, beyond = which & (omega[1:] <= first), which & (omega[:-1] >= last * (1 - 1e-9))
    inside = which & ~below & ~beyond
    clauses = []
    if inside.any():
        edges = np.diff(inside.astype(int), prepend=0, append=0)
        lows, highs = omega[edges > 0], omega[edges < 0]
        if loop.measured is not None:  # name the points that the user knows
            points = loop.measured
            lows = points[np.maximum(np.searchsorted(points, lows, "right") - 1, 0)]
            highs = points[np.minimum(np.searchsorted(points, highs), len(points) - 1)]
        spans = list(
            dict.fromkeys(f"{a:.4g} and {b:.4g}" for a, b in zip(lows, highs, strict=True))
        )
        between = ", ".join(spans[:_MAX_NAMED]) + (", ..." if len(spans) > _MAX_NAMED else "")
        clauses.append(
            f"between {between} rad/s the points are too coarse or too noisy to count "
            "encirclements; measure more closely there, or average more"
            if data
            else f"between {between} rad/s the curve cannot be told from one through -1"
        )
    if beyond.any():
        clauses.append(
            f"the data end at {last:.4g} rad/s, before the loop has rolled off; measure up to "
            "higher frequencies"
            if data
            else f"the loop gain stays above 1 beyond {last:.4g} rad/s; make the loop roll off"
        )
    if below.any() and any(table.is_adrift for table in loop.tables):
        clauses.append(
            f"the data begin at {first:.4g} rad/s, where the phase has not settled and the loop "
            "gain is not small; measure lower frequencies, or pass as stabilized_by a controller "
            "that works and has a high loop gain there"
        )
    elif below.any():
        clauses.append(
            f"below {first:.4g} rad/s a closed-loop pole may stay at frequency 0, as when an "
            "integrator meets a zero of the plant" + ("; measure lower frequencies" if data else "")
        )
    return ", and ".join(clauses)
