"""Say what was proved."""

from __future__ import annotations

from decimal import ROUND_FLOOR, Context

import numpy as np

from ..design._design import Design
from ..diagram._interface import is_general, parameters_of, summary_of


def no_controller(design: Design) -> str:
    """Return a subject such as "no PID"."""
    blocks, owners = design.unknowns.blocks, list(design.unknowns.owners.values())
    if len(blocks) != 1 or len(owners) != 1 or summary_of(blocks[0]) != summary_of(owners[0]):
        return "no controller of this structure"
    if is_general(blocks[0]):
        return f"no controller of order {blocks[0].order}" if blocks[0].order else "no gain"
    name = summary_of(blocks[0]).removeprefix("tunable ")
    return "no controller of this structure" if name in ("P", "parameter") else f"no {name}"


def within_bounds(design: Design) -> str:
    """Return the words that a claim needs if the user has bounded or fixed anything."""
    for owner in design.unknowns.owners.values():
        for own in parameters_of(owner).values():
            is_bounded = (own.lower > own.domain[0]) | (own.upper < own.domain[1])
            if np.any((own.fixed | is_bounded) & ~own.structural):
                return ", within its bounds and fixed values"
    return ""


def rounded_down(bound: float, value: float) -> str:
    """Return three digits, or as many as it takes to show how near the bound is to the value."""
    nearness = np.log10(value / max(value - bound, 1e-9 * value)) if 0 < value < np.inf else 0
    digits = int(np.clip(nearness + 1.9, 3, 6))
    return f"{float(Context(digits, ROUND_FLOOR).create_decimal(bound)):.{digits}g}"


def impossible(design: Design, has_goals: bool) -> str:
    """Return a sentence such as "no PI stabilizes this plant", without its full stop."""
    decay = max((model.min_decay for model in design.pole_models), default=0.0)
    plants = sum(name.startswith("plant") for name in design.names) or len(design.models)
    deed = "stabilizes " + ("all these plants" if plants > 1 else "this plant")
    if any(name and not name.startswith("plant") for name in design.names):
        deed = "stabilizes all the loops that the goals need"
    if decay:
        deed = f"puts all the poles left of {-decay:g}"
    if has_goals:
        deed = "meets the hard goals " + ("and min_decay" if decay else "with a stable loop")
    return f"{no_controller(design)} {deed}{within_bounds(design)}"
