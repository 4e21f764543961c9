"""The limits on how much uncertainty a system may hold."""

from __future__ import annotations

from collections import Counter
from typing import Any

from .._diagram import Diagram, Leaf, as_diagram
from .._tunable import Tunable
from ..algebra._formula import Formula, Term
from ._values import MAX_DYNAMICS, UncertainDynamics, uncertainties_of

_MAX_REALS, _MAX_USES = 100, 400


def check_size(system: Tunable) -> None:
    """Refuse a system whose uncertain values, with their repetitions, are too many."""
    uses, inside = _uses(as_diagram(system), {}), uncertainties_of(system)
    dynamics = {name: b for name, b in inside.items() if isinstance(b, UncertainDynamics)}
    sizes = Counter({name: uses.pop(name, 1) * max(b._shape) for name, b in dynamics.items()})
    if sizes.total() > MAX_DYNAMICS:
        name, size = sizes.most_common(1)[0]
        raise ValueError(
            f"the uncertain dynamics have {sizes.total()} channels, with every use counted, and "
            f"{size} are those of {name}; the limit is {MAX_DYNAMICS}. Put them where the loop has "
            "few signals, as at its controls, and use each once."
        )
    if len(uses) > _MAX_REALS:
        raise ValueError(
            f"there are {len(uses)} uncertain parameters; the limit is {_MAX_REALS}. Fix those "
            "that matter least, or cover their effect with one cn.uncertain_dynamics."
        )
    if uses.total() > _MAX_USES:
        name, count = uses.most_common(1)[0]
        raise ValueError(
            f"the uncertain parameters occur {uses.total()} times, {count} of them {name}; the "
            f"limit is {_MAX_USES}. Fix those that matter least, factor out repeated ones, or "
            "make a repeated expression itself the uncertain value."
        )


def _uses(part: Any, known: dict[int, Counter[str]]) -> Counter[str]:
    """Count the uses of each uncertain value in a diagram, and its degree in a formula."""
    if id(part) not in known:
        uses = Counter[str]()
        if isinstance(part, Diagram | Term):
            adds = isinstance(part, Diagram) or part.operation in ("product", "convolution")
            for inner in part._leaves if isinstance(part, Diagram) else part.operands:
                uses = uses + _uses(inner, known) if adds else uses | _uses(inner, known)
        elif isinstance(part, Formula):
            uses = _uses(part._term, known)
        elif isinstance(part, Leaf):
            uses = Counter(list(uncertainties_of(part)))
        known[id(part)] = uses
    return known[id(part)]
