"""Say in words what a verdict on a frequency response assumes."""

from __future__ import annotations

import numpy as np

from ._leaves import Delay
from ._loop import FrequencyLoop
from ._table import Table


def describe_basis(loop: FrequencyLoop) -> str:
    """Say what a loop's verdict of stability, and its brackets, rest on."""
    proven_to = min((found.proven_to for found in loop.brackets), default=0.0)
    sentences = [_between(table, proven_to) + _beyond(table) for table in loop.tables]
    if not all(isinstance(table.leaf, Delay) for table in loop.tables):
        sentences.append(
            f"The Nyquist test takes {loop.unstable_poles} unstable open-loop poles as stated, "
            f"and {loop.integrators} integrators from the slope at low frequency, besides those of "
            "the rational parts."
        )
    return " ".join(dict.fromkeys(sentences))


def _between(table: Table, proven_to: float) -> str:
    if table.is_measured:
        omega = table.leaf.omega  # type: ignore[attr-defined]
        return (
            f"The measured points alone, {len(omega)} from {omega[0]:.4g} to {omega[-1]:.4g} "
            "rad/s: the response is assumed to run smoothly between them, and gamma says nothing "
            "of other frequencies."
        )
    if isinstance(table.leaf, Delay):
        return (
            "The delay's exact derivative bound, with an estimated one for the rational parts "
            "on a grid that resolves their poles."
        )
    if table.leaf.derivative_bound is not None and proven_to > table.omega[0]:
        rest = bool(proven_to < table.omega[-1])
        return (
            f"The derivative bound given by the user, up to {proven_to:.4g} rad/s"
            + "; above that, finite differences of the samples" * rest
            + ". The rational parts are sampled on a grid that resolves their poles."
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


def _beyond(table: Table) -> str:
    last = table.omega[-1]
    if isinstance(table.leaf, Delay) or (table.period and last >= np.pi / table.period):
        return ""
    size = table.slack(np.array([1.01 * last]))[1].max()
    what = "distance from its limit" if table.limit.any() else "gain"
    falls = ", and to fall on as it has" * bool(table.fall.any())
    return (
        f" Beyond {last:.4g} rad/s the plant's {what} is assumed to stay below {size:.3g}{falls}."
    )
