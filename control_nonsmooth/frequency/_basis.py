"""Say in words what a verdict on a frequency response assumes."""

from __future__ import annotations

import numpy as np

from ._leaves import Delay
from ._loop import FrequencyLoop
from ._measured import Measured, name_frequencies
from ._table import Table


def describe_basis(loop: FrequencyLoop, is_inferred: bool = False) -> str:
    """Say what a loop's verdict of stability, and its brackets, rest on."""
    proven_to = min((found.proven_to for found in loop.brackets), default=np.inf)
    proven_to = min(proven_to, (loop.unproven or (np.inf,))[0])
    sentences = [
        _between(table, proven_to, loop.unproven is None) + _below(table) + _beyond(table)
        for table in loop.tables
    ]
    if is_inferred:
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
    return " ".join(dict.fromkeys(sentences))


def _between(table: Table, proven_to: float, shows_stability: bool) -> str:
    if isinstance(leaf := table.leaf, Measured):
        left_out = f", without those at {name_frequencies(leaf.left_out)}" * bool(
            len(leaf.left_out)
        )
        return (
            f"The measured points alone, {len(leaf.omega)} from {leaf.omega[0]:.4g} to "
            f"{leaf.omega[-1]:.4g} rad/s{left_out}: they are assumed to be unbiased, with noise "
            "no larger than their scatter, and the response to run smoothly between them."
        )
    if isinstance(leaf, Delay):
        return "The delay's exact derivative bound."
    if leaf.derivative_bound is not None:
        given = "The derivative bound given by the user"
        if proven_to >= table.omega[-1]:
            return f"{given}."
        rest = "finite differences of the samples" + ", for the gain only" * shows_stability
        if proven_to <= table.omega[0]:
            return f"{given}, which places the samples; between them, {rest}."
        return f"{given}, up to {proven_to:.4g} rad/s; above that, {rest}."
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
    order = table.orders.max()
    trend = f"follow 1 / s{f'**{order}' * bool(order > 1)}" if order else "level off"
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
    falls = ", and to fall on as it has" * bool(table.fall.any())
    if table.is_measured:
        falls = "; goals take it to fall on as it has"
    return (
        f" Beyond {last:.4g} rad/s the plant's {what} is assumed to stay below {size:.3g}{falls}."
    )
