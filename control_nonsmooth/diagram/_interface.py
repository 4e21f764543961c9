"""What the other packages may ask of a tunable, besides its public members.

These are functions because every plain name on a tunable is public for good.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from .._typing import Timebase
from ..frequency._leaves import FrequencyLeaf
from ..frequency._measured import shared_frequencies
from ..systems._realization import Realization
from ._block import AnyBlock, Block
from ._diagram import Diagram, Leaf, as_diagram, plain_system, renamed, state_space  # noqa: F401
from ._param import Param
from ._tunable import AnyTunable, Tunable
from .parameters._owner import distinct_blocks
from .parameters._parameter import Parameter
from .parameters._point import Point


def blocks_of(*tunables: Tunable) -> tuple[Block, ...]:
    """Return each tunable block inside once, in an order that does not depend on the wiring."""
    owners = distinct_blocks(block for tunable in tunables for block in tunable._blocks)
    return cast(tuple[Block, ...], tuple(block for block in owners if not block._is_uncertain))


def with_blocks(tunable: AnyTunable, blocks: Iterable[Block]) -> AnyTunable:
    """Return a tunable with the parameters of `blocks`, which are variants of its own."""
    return tunable._replaced({block._key: block for block in blocks})


def revised(
    tunable: AnyTunable, inputs: Sequence[str], outputs: Sequence[str], dt: Timebase
) -> AnyTunable:
    """Return the same kind of tunable with other, checked, signal names and timebase."""
    return replace(tunable, dt=dt, _inputs=tuple(inputs), _outputs=tuple(outputs))


def is_plain(tunable: Tunable) -> bool:
    """Whether a python-control system can hold all of it: no block, tap or frequency leaf."""
    return tunable._is_plain


def needs_frequencies(tunable: Tunable) -> bool:
    """Whether it holds data, a delay or an analytic plant, and so has no state-space model."""
    return as_diagram(tunable)._needs_frequencies


def has_data(tunable: Tunable) -> bool:
    """Whether it holds frequency data, so that its `value` is data too."""
    return shared_frequencies(as_diagram(tunable)._leaves) is not None


def without_taps(tunable: Tunable) -> Diagram:
    """Return the same system with its internal signals forgotten."""
    return as_diagram(tunable)._without_taps()


def realization_of(tunable: Tunable) -> Realization:
    """Return the matrices at the present values."""
    return as_diagram(tunable)._realization(tunable.dt)


def modelled_parts(tunable: Tunable) -> tuple[Realization, list[Leaf]]:
    """Return the fixed plant and the leaves that it is closed with."""
    diagram = without_taps(tunable)
    return diagram._plant, diagram._modelled_leaves()


def written_parts(
    tunable: Tunable, dt: Timebase
) -> tuple[Realization, list[Realization | FrequencyLeaf]]:
    """Return the fixed plant and every leaf, taps too, at the present values and unreduced."""
    diagram = replace(as_diagram(tunable), dt=dt)
    point = Point.current(diagram._blocks, dt)
    return diagram._plant, [
        Realization.unpack(leaf._packed(point)[0], leaf.order, dt)
        if isinstance(leaf, Leaf)
        else leaf
        for leaf in diagram._leaves
    ]


def is_general(leaf: Leaf) -> bool:
    """Whether a leaf can represent every system of its order and sizes."""
    return leaf._general


def summary_of(tunable: Tunable) -> str:
    """Return what kind of thing it is, such as "tunable PID"."""
    return tunable._summary()


def parameters_of(block: Block) -> Mapping[str, Parameter]:
    """Return a block's parameters, by their names within it."""
    return block._parameters


def with_parameters(block: AnyBlock, parameters: Mapping[str, Parameter]) -> AnyBlock:
    return replace(block, _parameters=parameters)


def with_name(block: AnyBlock, name: str) -> AnyBlock:
    """Return a block of another name. The one parameter of a `param` goes by that name too."""
    parameters = {name if isinstance(block, Param) else k: p for k, p in block._parameters.items()}
    return replace(block, name=name, _identity=None, _parameters=parameters)


def like_values(block: Block, other: Any) -> dict[str, Any]:
    """Return the values of `other` if it is a block of the same form, and else none."""
    if not isinstance(other, Block) or not block._has_form_of(other):
        return {}
    return {local: parameter.value for local, parameter in other._parameters.items()}


def full_name(block: Block, local: str) -> str:
    """Return what messages call one of a block's parameters."""
    return block._full_name(block.name, local)


def started_from(block: AnyBlock, init: Any) -> AnyBlock:
    """Return the block at the values that make it the system `init`, unless that is None."""
    return block._started_from(init)
