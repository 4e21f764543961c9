"""Products such as ``C * S``, in which one factor repeats a part of the other's feedback loop.

Wired as written, the copy outside the loop keeps its poles, which zeros of the loop cancel. But
it carries the same signal as the original, so the original can serve for both. That leaves the
response as it is, and the loop with every one of its states. Only copies go: a pole that meets a
zero of another origin stays. So does a copy around which a loop is closed later, since it is then a
part of its own; `Diagram._cancelled` remembers it for that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...delays._system import reachable
from ...frequency._leaves import Delay
from ...systems._hidden_modes import (
    evenly_scaled,
    may_be_unstable,
    unseen_subspace,
    without_hidden_modes,
    without_mode,
)
from ...systems._realization import Realization, dual
from .._block import Block
from .._cycles import loop_labels, signal_graph
from .._diagram import Diagram, Leaf, Tap, as_diagram
from .._tunable import Tunable
from .._wiring import append, lft, product, repeated
from ..nonlinear._elements import elements_of
from ..parameters._point import Point
from ._formula import Formula

_SAME = 1e-11  # relative: two copies differ by rounding only


def product_of(left: Tunable, right: Tunable) -> Diagram:
    """Return ``left * right``, less the copies that would keep it from being stable."""
    written = product(left, right)
    if elements_of(written):  # a copy carries the same signal only in a linear system
        return written
    first, second = as_diagram(left), as_diagram(right)
    if written.dt:  # delays become shift registers
        first, second = replace(first, dt=written.dt), replace(second, dt=written.dt)
    for loop, factor, is_after in (second, first, True), (first, second, False):
        if loop._leaves and _repeats(factor, loop) and (merged := _merged(loop, factor, is_after)):
            return replace(merged, dt=written.dt)
    return written


def as_final(system: Tunable) -> Diagram:
    """Forget the cancelled copies, for a system around which no further loop will be closed."""
    return replace(as_diagram(system), _cancelled=())


def with_parts(diagram: Diagram, parts: Sequence[Any]) -> Diagram:
    """Return a diagram with systems in place of its leaves; None keeps a leaf."""
    if all(part is None for part in parts):
        return diagram
    pairs = zip(diagram._leaves, parts, strict=True)
    inner = append(*(Diagram._around(old) if new is None else new for old, new in pairs))
    outer = Diagram._fixed(replace(diagram._plant, dt=diagram.dt))
    whole = lft(outer, inner, inner.noutputs, inner.ninputs)

    def like_original(copy: Any) -> Any:
        found = zip(diagram._leaves, parts, strict=True)
        return next((new for old, new in found if leaf_ratio(copy, old)), None)

    copies = (with_parts(own, [*map(like_original, own._leaves)]) for own in diagram._cancelled)
    whole = replace(whole, _cancelled=(*whole._cancelled, *copies))
    return replace(whole, name=diagram.name, _inputs=diagram._inputs, _outputs=diagram._outputs)


def _repeats(factor: Diagram, loop: Diagram) -> bool:
    """Whether the factor shares with the loop some dynamics that may not be stable."""
    states, leaves = _looped(loop)
    if not leaves.any():
        return False
    originals = [leaf for leaf, is_in in zip(loop._leaves, leaves, strict=True) if is_in]
    plant = evenly_scaled(replace(factor._plant, dt=factor.dt))
    inner = evenly_scaled(replace(loop._plant, dt=loop.dt)).A[np.ix_(states, states)]
    poles = np.linalg.eigvals(plant.A).astype(complex)
    suspects = filter(_is_maybe_unstable, factor._leaves)
    if any(leaf_ratio(own, other) for own in suspects for other in originals):
        return True
    return any(_is_pole(inner, pole) for pole in poles[may_be_unstable(poles, plant.period)])


def _merged(loop: Diagram, factor: Diagram, is_after: bool) -> Diagram | None:
    """Return the product; None if no copy that matters could be dropped."""
    known = len(loop._cancelled) + len(factor._cancelled)
    pieces, sides = [factor], [is_after]
    # SISO parts commute. But that would change what a signal added at a named point passes through.
    if factor._shape == (1, 1) and not any(
        isinstance(leaf, Tap) for leaf in (*loop._leaves, *factor._leaves)
    ):
        pieces, sides = series_factors(factor), [is_after, not is_after]
        if loop._shape == (1, 1):
            parts = series_factors(loop)
            loop = next((part for part in parts if _repeats(factor, part)), parts[0])
            pieces += [part for part in parts if part is not loop]
    if any(without_hidden_modes(own._plant).nstates < own._plant.nstates for own in pieces):
        return None  # such a mode is hidden whatever the loop does
    while pieces:
        tried = [(_Merger(loop, piece, side), piece) for piece in pieces for side in sides]
        gained = [pair for pair in tried if pair[0].run(is_last=len(pieces) == 1)]
        if not gained:
            break
        # Take the piece that merges most fully: a remainder would cut the next off from the loop.
        merger, piece = min(gained, key=lambda pair: pair[0].left_over())
        loop = merger.diagram()
        pieces.remove(piece)
    for piece in pieces:
        loop = product(piece, loop)
    return loop if len(loop._cancelled) > known else None


class _Merger:
    """A loop in series with a factor, whose copies are replaced one by one by their originals.

    Behind the loop, a copy has the input of its original. Before the loop, its output goes where
    that of the original does, which is the same statement about the transposed plant.
    """

    def __init__(self, loop: Diagram, factor: Diagram, is_after: bool) -> None:
        self.is_after = is_after
        if factor._shape == (1, 1):
            factor = as_diagram(repeated(factor, loop.noutputs if is_after else loop.ninputs))
        elif loop._shape == (1, 1):
            loop = as_diagram(repeated(loop, factor.ninputs if is_after else factor.noutputs))
        self.whole = whole = product(factor, loop) if is_after else product(loop, factor)
        self.plant = evenly_scaled(whole._plant if is_after else dual(whole._plant))
        self.channels = [
            (leaf, np.array(drives), np.array(reads))
            if is_after
            else (leaf, np.array(reads), np.array(drives))
            for leaf, drives, reads in whole._channels()
        ]
        # The role of a state or a leaf is 1 within a loop, -1 in the factor, and else 0.
        sizes, order = (factor._plant.nstates, len(factor._leaves)), 1 if is_after else -1
        self.states, leaves = (
            np.concatenate([looped, -np.ones(size)][::order])
            for looped, size in zip(_looped(loop), sizes, strict=True)
        )
        self.originals = {
            k: [
                (j, ratio)
                for j in np.flatnonzero(leaves > 0).tolist()
                if (ratio := leaf_ratio(whole._leaves[k], whole._leaves[j]))
            ]
            for k in np.flatnonzero(leaves < 0).tolist()
        }
        self.merged: list[int] = []
        self.poles: list[complex] = []

    def run(self, is_last: bool) -> bool:
        """Merge what can be, and tell whether anything was."""
        start, before = self.left_over(), np.inf
        while self.left_over() < before:
            before = self.left_over()
            for k in self.originals:
                self._merge_leaf(k)
            # A stable copy does no harm, unless another lies behind it.
            is_pending = any(found and k not in self.merged for k, found in self.originals.items())
            for pole, is_unstable in self._shared():
                if is_unstable or is_pending or not is_last:
                    self._merge_mode(pole, is_unstable)
        return self.left_over() < start

    def left_over(self) -> int:
        """Count the factor's states and leaves that are not merged."""
        return int((self.states < 0).sum()) + len(self.originals) - len(self.merged)

    def diagram(self) -> Diagram:
        whole, plant = self.whole, self.plant if self.is_after else dual(self.plant)
        kept = [k for k in range(len(whole._leaves)) if k not in self.merged]
        gone = [
            Diagram._fixed(Realization.static(np.zeros((leaf.ninputs, leaf.noutputs))), [leaf])
            for leaf in filter(_is_maybe_unstable, (whole._leaves[k] for k in self.merged))
        ]
        gone += [Diagram._fixed(Realization.unconnected([pole], whole.dt)) for pole in self.poles]
        merged = replace(whole, _plant=plant, _cancelled=(*whole._cancelled, *gone))
        return merged._reordered(kept)

    def _shared(self) -> list[tuple[complex, bool]]:
        """Return the factor's poles that the loop has too, and whether each may be unstable."""
        own, inner = (self.plant.A[np.ix_(at, at)] for at in (self.states < 0, self.states > 0))
        poles = np.linalg.eigvals(own).astype(complex)
        # The loop's poles set the scale where only integrators are left.
        marks = may_be_unstable(np.r_[poles, np.linalg.eigvals(inner)], self.plant.period)
        found = zip(poles.tolist(), marks.tolist(), strict=False)
        return sorted((pair for pair in found if _is_pole(inner, pair[0])), key=lambda p: not p[1])

    def _merge_leaf(self, k: int) -> None:
        if k in self.merged or not self.originals[k]:
            return
        plant, (_, drives, reads) = self.plant, self.channels[k]
        rows = np.hstack([plant.C, plant.D])
        known = np.column_stack([rows[self.channels[j][2]].ravel() for j, _ in self.originals[k]])
        wanted = rows[reads].ravel()
        shares = np.linalg.lstsq(known, wanted)[0]
        shares[abs(shares) < 1e-14 * abs(shares).max()] = 0
        if (abs(known @ shares - wanted) > _SAME * (abs(wanted) + 1e-3 * abs(wanted).max())).any():
            return
        mix = np.eye(plant.ninputs)
        mix[drives, drives] = 0
        for (j, ratio), share in zip(self.originals[k], shares, strict=True):
            mix[drives, self.channels[j][1]] = ratio * share
        self.plant = replace(plant, B=plant.B @ mix, D=plant.D @ mix)
        self.merged.append(k)

    def _merge_mode(self, pole: complex, is_unstable: bool) -> None:
        system, inside = dual(self.plant), self.states != 0
        # Only the states of the loop may replace the copy: a zero outside it cancels nothing.
        views = np.vstack([system.C, system.A[~inside]])[:, inside]
        if (found := unseen_subspace(system.A[np.ix_(inside, inside)], views, pole)) is None:
            return
        basis = np.zeros((system.nstates, found.shape[1]))
        basis[inside] = found
        own = np.flatnonzero(self.states < 0)
        if len(own) < basis.shape[1] or abs(basis[own]).max() < 1e-13:
            return
        poles = np.linalg.eigvals(system.A).astype(complex)
        if (reduced := without_mode(system, basis, pole, poles, own)) is None:
            return
        self.plant, self.states = dual(reduced), np.delete(self.states, own[: basis.shape[1]])
        if is_unstable:
            self.poles.append(pole if basis.shape[1] > 1 else complex(pole.real))


def _looped(diagram: Diagram) -> tuple[Array, Array]:
    """Mark the states and the leaves that lie in a feedback loop through a leaf."""
    n = diagram._plant.nstates
    labels, is_cyclic = loop_labels(signal_graph(diagram._plant, diagram._leaves))
    leaves = [is_cyclic[n + np.array(drives)].any() for _, drives, _ in diagram._channels()]
    loops = labels[n:][is_cyclic[n:]]
    return np.isin(labels[:n], loops), np.array(leaves, bool)


def series_factors(diagram: Diagram) -> list[Diagram]:
    """Cut a SISO diagram wherever one signal alone leads to a leaf, or on from one."""
    plant, channels = diagram._plant, list(diagram._channels())
    n, reach = plant.nstates, reachable(signal_graph(plant, diagram._leaves))
    reach |= np.eye(len(reach), dtype=bool)
    # In a series, each part has more ancestors than all before it.
    depth = reach[:, np.r_[:n, n + 1 : n + plant.ninputs]].sum(axis=1)
    depths = [depth[n + np.array(drives)].max() for _, drives, _ in channels]
    whole = plant.system_matrix

    def ports(part: list[Any], side: int) -> list[int]:
        return [n + k for channel in part for k in channel[side]]

    def diagram_of(M: Array, k: int, part: list[Any]) -> Diagram:
        return Diagram._fixed(Realization.split(M, k, diagram.dt), [leaf for leaf, _, _ in part])

    for limit in sorted({*depths, *(own + 1 for own in depths)}):
        early = [c for c, own in zip(channels, depths, strict=True) if own < limit]
        late = [c for c in channels if c not in early]
        before, after = np.flatnonzero(depth[:n] < limit), np.flatnonzero(depth[:n] >= limit)
        sources, sinks = [*before, n, *ports(early, 1)], [*after, n, *ports(late, 2)]
        rows, columns = [*before, *ports(early, 2)], [*after, *ports(late, 1)]
        link = whole[np.ix_(sinks, sources)]
        if not (rows and columns and link.any()) or whole[np.ix_(rows, columns)].any():
            continue
        row, column = np.unravel_index(abs(link).argmax(), link.shape)
        into = link[:, column] / link[row, column]
        if np.allclose(np.outer(into, link[row]), link, _SAME, 0):
            head = np.insert(whole[np.ix_(rows, sources)], len(before), link[row], axis=0)
            tail = np.insert(whole[np.ix_(sinks, columns)], len(after), into, axis=1)
            first = replace(diagram_of(head, len(before), early), _cancelled=diagram._cancelled)
            return [first, *series_factors(diagram_of(tail, len(after), late))]
    return [diagram]


def _is_pole(A: Array, pole: complex) -> bool:
    """Test the rank of ``A - pole``: rounding would move a repeated eigenvalue too far."""
    if not len(A):
        return False
    smallest = np.linalg.svd(A - pole * np.eye(len(A)), compute_uv=False)[-1]
    return bool(smallest <= _SAME * abs(A).max())


def _is_maybe_unstable(leaf: Any) -> bool:
    return bool(leaf.order if isinstance(leaf, Leaf) else leaf.unstable_poles or leaf.integrators)


def leaf_ratio(leaf: Any, other: Any) -> float:
    """Return the number that a leaf is times another at all values, or else 0."""
    if leaf is other or type(leaf) is not type(other):
        return float(leaf is other)
    if isinstance(leaf, Block):
        return float(leaf._key == other._key)
    if isinstance(leaf, Delay):
        return float(leaf.time == other.time)
    if not isinstance(leaf, Formula) or (leaf._shape, leaf.order) != (other._shape, other.order):
        return 0.0
    blocks = leaf._blocks
    if {b._key for b in blocks} != {b._key for b in other._blocks if not b._is_opaque}:
        return 0.0
    # Formulas that agree at two random points agree everywhere.
    rng = np.random.default_rng(0)
    vectors = {block._key: rng.uniform(0.5, 2, (2, len(block._vector))) for block in blocks}
    with np.errstate(all="ignore"):
        first, second = (own._packed(Point(vectors, own.dt, 2)) for own in (leaf, other))
        outputs = np.arange(first.shape[1])[:, None] < leaf.noutputs
        ratio = (first * second * outputs).sum() / (second * second * outputs).sum()
        return float(ratio) if np.allclose(first, second * ratio**outputs, _SAME, 0) else 0.0
