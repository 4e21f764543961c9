"""Integrators that an opening makes unobservable or uncontrollable, at any parameter values.

With one actuator cut behind a decoupler, two integrators feed the other actuator. The combination
of them that it does not see depends on the parameters, so no state can be removed. If the columns
of V span that combination, ``A - rate V V'`` has the same response as A, and a stable pole in its
place.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...frequency._leaves import FrequencyLeaf
from ...systems._hidden_modes import nonzero_rates, respond_alike
from ...systems._realization import Realization
from .._diagram import Diagram, Leaf, as_diagram
from ..parameters._point import Point

_HIDDEN = 1e-12  # a singular value of the Hautus pencil, with rows of unit length


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Damped(Leaf):
    """A tunable with `_unseen` unobservable and `_unreached` uncontrollable integrators damped."""

    _children = ("_rational",)

    _rational: Diagram
    _unseen: int = 0
    _unreached: int = 0
    _rate: float

    @property
    def order(self) -> int:
        return self._rational._nstates

    def _summary(self) -> str:
        return "opened tunable system"

    def _packed(self, point: Point) -> Array:
        theta = self._rational._packed(point).copy()
        for packed in theta if np.isfinite(theta).all() else ():
            for side, count in (packed, self._unseen), (packed.T, self._unreached):
                if count:
                    basis = _null_basis(_pencil(side, self.order, point.period), count)
                    side[-self.order :, -self.order :] -= self._rate * basis @ basis.T
        return theta


def with_hidden_integrators_damped(diagram: Diagram) -> Diagram:
    """Return the same response around the delays and data of a diagram that has no taps."""
    (rational, kept), dt = diagram._opened(FrequencyLeaf), diagram.dt or 0
    if not rational._leaves or not (order := rational._nstates):
        return diagram
    generic = Point.generic(rational._blocks, dt)
    whole = Realization.unpack(rational._packed(generic)[0], order, dt)
    poles = np.linalg.eigvals(whole.A).astype(complex)
    rates = nonzero_rates(poles, dt)
    leaf = _Damped(
        dt=diagram.dt,
        _inputs=rational._inputs,
        _outputs=rational._outputs,
        _rational=rational,
        _rate=0.5 if dt else float(np.median(rates)) if len(rates) else 1.0,
    )
    leaf = replace(leaf, _unseen=_nullity(_pencil(leaf._packed(generic)[0], order, dt)))
    leaf = replace(leaf, _unreached=_nullity(_pencil(leaf._packed(generic)[0].T, order, dt)))
    damped = Realization.unpack(leaf._packed(generic)[0], order, dt)
    if not (leaf._unseen + leaf._unreached and respond_alike(whole, damped, bool(dt), poles)):
        return diagram
    return replace(diagram, _plant=as_diagram(leaf)._plant, _leaves=(*kept, leaf))


def _pencil(packed: Array, order: int, period: float) -> Array:
    """Return ``[C; A - pole]`` at an integrator's pole, with rows of unit length."""
    pencil = packed[:, -order:].copy()
    pencil[-order:] -= bool(period) * np.eye(order)
    lengths = np.linalg.norm(pencil.real, axis=1, keepdims=True)
    return pencil / np.where(lengths > 0, lengths, 1)


def _nullity(pencil: Array) -> int:
    return int((np.linalg.svd(pencil, compute_uv=False) < _HIDDEN).sum())


def _null_basis(pencil: Array, count: int) -> Array:
    """Return an orthonormal basis of the null space, which carries a complex step along."""
    U, sigma, Vh = np.linalg.svd(pencil.real, full_matrices=False)
    basis = Vh[-count:].T
    if not np.iscomplexobj(pencil):
        return basis
    inverse = Vh[:-count].T / np.maximum(sigma[:-count], _HIDDEN) @ U[:, :-count].T
    return basis - 1j * inverse @ pencil.imag @ basis
