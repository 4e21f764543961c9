"""Say in words what a verdict on a frequency response assumes."""

from __future__ import annotations

import numpy as np

from ...frequency._bracket import Bracket
from ...frequency._leaves import Delay
from ...frequency._measured import Measured, name_frequencies
from ...frequency._table import Table
from ...frequency._tabulated_loop import TabulatedLoop


def stability_basis(loop: TabulatedLoop) -> tuple[str, ...]:
    """Say what every verdict on a loop rests on."""
    proven_to = (loop.unproven or (np.inf,))[0]
    sentences = [
        _between(table, proven_to) + _below(table) + _beyond(table) for table in loop.tables
    ]
    if loop.is_inferred:
        sentences.append(
            "The Nyquist test takes the count of encirclements from the controller given as "
            "stabilized_by, which is assumed to stabilize the plant."
        )
    elif not all(isinstance(table.leaf, Delay) for table in loop.tables):
        sentences.append(
            f"The Nyquist test takes {loop.unstable_poles} unstable open-loop poles as stated, "
            f"and {loop.integrators} integrators from the slope at low frequency, besides those of "
            "the rational parts."
        )
    sentences.append(
        "The rational parts are sampled on a grid that resolves their poles, and the closed "
        "loop's slope between the nodes is estimated by finite differences, so this is no proof."
    )
    return tuple(sentences)


def peak_basis(found: Bracket) -> tuple[str, ...]:
    """Say where a user's derivative bound did not bear out the bound on a peak."""
    return tuple(
        f"For a peak gain, {_reach(table, found.proven_to)}."
        for table in found.loop.tables
        if table.leaf.derivative_bound is not None and found.proven_to < table.omega[-1]
    )


def _reach(table: Table, proven_to: float) -> str:
    rest = "finite differences of the samples"
    if proven_to <= table.omega[0]:
        return f"the given derivative bound only places the samples; between them, {rest}"
    return f"the given derivative bound serves up to {proven_to:.4g} rad/s; above that, {rest}"


def _between(table: Table, proven_to: float) -> str:
    if isinstance(leaf := table.leaf, Measured):
        left_out = (
            f", without those at {name_frequencies(leaf.left_out)}" if len(leaf.left_out) else ""
        )
        return (
            f"The measured points alone, {len(leaf.omega)} from {leaf.omega[0]:.4g} to "
            f"{leaf.omega[-1]:.4g} rad/s{left_out}: they are assumed to lie within their error "
            "radii of the truth, and the response to run smoothly between them."
        )
    if isinstance(leaf, Delay):
        return "The delay's exact derivative bound."
    if leaf.derivative_bound is not None:
        given = "The derivative bound given by the user"
        return (
            f"{given}."
            if proven_to >= table.omega[-1]
            else f"{given}; but {_reach(table, proven_to)}."
        )
    if table.leaf.derivative is not None:
        return (
            "An estimated derivative bound, from the user's derivative at the samples: a mode "
            "that leaves no trace in their values or slopes would be missed."
        )
    return (
        "An estimated derivative bound, from finite differences: a mode that leaves no trace in "
        "the samples would be missed."
    )


def _below(table: Table) -> str:
    if isinstance(table.leaf, Delay) or not table.omega[0]:
        return ""
    order = table.powers.max()
    power = "s" if abs(order) == 1 else f"s**{abs(order)}"
    trend = "level off" if not order else f"follow 1 / {power}" if order > 0 else f"follow {power}"
    if table.is_adrift:
        trend = "stay under twice its first gain"
    return (
        f" Below {table.omega[0]:.4g} rad/s the plant is assumed to {trend}, with no other poles "
        "or zeros."
    )


def _beyond(table: Table) -> str:
    last = table.omega[-1]
    if isinstance(table.leaf, Delay) or (table.period and last >= np.pi / table.period):
        return ""
    size = table.slack(np.array([1.01 * last]))[1].max()
    what = "distance from its limit" if table.limit.any() else "gain"
    falls = ", and to fall on as it has" if table.fall.any() else ""
    if table.is_measured:
        falls = "; goals take it to fall on as it has"
    return (
        f" Beyond {last:.4g} rad/s the plant's {what} is assumed to stay below {size:.3g}{falls}."
    )
