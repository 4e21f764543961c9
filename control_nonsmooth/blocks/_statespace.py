"""Controllers of a given order: state-space models in several forms, and transfer functions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import inverse
from .._storage import stored
from .._typing import Array, Timebase
from ..diagram._block import DEFAULT_GAIN, Band, Block, block_fields
from ..diagram._interface import started_from
from ..diagram._tunable import Tunable
from ..diagram.parameters._batches import companion_form, pack
from ..diagram.parameters._owner import Values
from ..diagram.parameters._parameter import Parameter, check_parameter_count
from ..diagram.parameters._point import Point
from ..systems._convert import as_choice, as_count
from ..systems._realization import Realization, append, to_continuous
from ._canonical import (
    balanced_form,
    best_of,
    companion_forms,
    from_polynomials,
    polynomial_forms,
    tridiagonal_forms,
)
from ._random import random_gain, random_system

FORMS = ("tridiagonal", "full", "companion", "balanced")


@stored("state-space block")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateSpaceBlock(Block):
    _form: str

    @property
    def order(self) -> int:
        return len(self._parameters["A"].value)

    @property
    def _general(self) -> bool:
        return self._is_all_free

    def _packed(self, point: Point) -> Array:
        return pack(**self._values(point))

    def _fit(self, system: Realization) -> Values | None:
        if system.nstates > self.order:
            return None
        formed: Realization | None = _padded(system, self.order)
        if formed is not None and self.order > 1 and self._form != "full":
            forms = tridiagonal_forms if self._form == "tridiagonal" else companion_forms
            formed = best_of(formed, forms(formed))
        return None if formed is None else {key: getattr(formed, key) for key in "ABCD"}

    def _draw(self, rng: np.random.Generator, gain: Array, band: Band, dt: Timebase) -> Values:
        system = random_system(rng, self.order, gain, band, dt)
        # A form may not hold a system of high order accurately; a start need not be accurate.
        return self._fit(system) or self._scatter(rng) | {"A": self._parameters["A"].value}

    def _summary(self) -> str:
        return f"tunable state-space model of order {self.order} in {self._form} form"


@stored("balanced block")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BalancedBlock(StateSpaceBlock):
    """Ober's balanced form, which is minimal and stable wherever it exists.

    With diagonal Gramians, the diagonals of the two Lyapunov equations give the Hankel singular
    values from B, C and the diagonal of A, and their other entries give the rest of A. The
    discrete block is the bilinear image of the continuous one, which is balanced too.
    """

    @property
    def _general(self) -> bool:
        return False

    def _packed(self, point: Point) -> Array:
        values, eye = self._values(point), np.eye(self.order)
        diagonal, B, C, D = (values[key] for key in "ABCD")
        ratio = ((C * C).sum(axis=1) / (B * B).sum(axis=2)) ** 0.25
        B, C = B * ratio[:, :, None], C / ratio[:, None, :]
        hankel = (B * B).sum(axis=2) / (-2 * diagonal)
        row, column = hankel[:, :, None], hankel[:, None, :]
        coupling = column * (B @ B.mT) - row * (C.mT @ C)
        A = coupling / (row**2 - column**2 + eye) * (1 - eye) + diagonal[:, None] * eye
        if not point.period:
            return pack(A, B, C, D)
        half, root = point.period / 2, np.sqrt(point.period)
        lag = inverse(eye - half * A)
        return pack(2 * lag - eye, root * lag @ B, root * C @ lag, D + half * C @ lag @ B)

    def _fit(self, system: Realization) -> Values | None:
        if system.nstates != self.order:
            return None
        if system.period and abs(np.linalg.eigvals(system.A)).max() >= 1:
            return None
        balanced = balanced_form(replace(to_continuous(system), dt=0))
        if balanced is None:
            return None
        values = {"A": balanced.A.diagonal(), "B": balanced.B, "C": balanced.C, "D": balanced.D}
        with np.errstate(all="ignore"):
            theta = self._packed(Point({self._key: self._flatten(values)[None]}, system.dt))
        rebuilt = Realization.unpack(theta[0], self.order, system.dt)
        return values if best_of(system, [rebuilt]) else None


@stored("transfer block")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TransferBlock(Block):
    @property
    def order(self) -> int:
        return len(self._parameters["den"].value) - 1

    @property
    def _nzeros(self) -> int:
        return len(self._parameters["num"].value) - 1

    @property
    def _general(self) -> bool:
        return self._nzeros == self.order and self._is_all_free

    def _packed(self, point: Point) -> Array:
        values = self._values(point)
        return companion_form(values["num"], values["den"])

    def _fit(self, system: Realization) -> Values | None:
        if system.nstates > self.order:
            return None
        system = _padded(system, self.order)
        for num, den in polynomial_forms(system, self._nzeros):
            if best_of(system, [from_polynomials(num, den, system.dt)]):
                return {"num": num, "den": den}
        return None

    def _draw(self, rng: np.random.Generator, gain: Array, band: Band, dt: Timebase) -> Values:
        den, num = (
            np.atleast_1d(np.poly(np.linalg.eigvals(random_system(rng, n, gain, band, dt).A)).real)
            for n in (self.order, self._nzeros)
        )
        middle = np.sqrt(band[0] * band[1])
        at = np.exp(1j * min(middle * dt, 1)) if dt else 1j * middle
        num = num * abs(np.polyval(den, at) / np.polyval(num, at))
        return {"num": num * random_gain(rng, gain).item(), "den": den}

    def _summary(self) -> str:
        return f"tunable transfer function with {self._nzeros} zeros and {self.order} poles"


def form_of(block: Tunable) -> str:
    """Return the state-space form of a block; the default one for a block that has none."""
    return block._form if isinstance(block, StateSpaceBlock) else FORMS[0]


def in_full_form(block: Block, parameters: Mapping[str, Parameter]) -> Block:
    """Return a state-space block with parameters that do not keep to its form."""
    assert isinstance(block, StateSpaceBlock)
    return replace(block, _form="full", _parameters=parameters)


def _default_poles(order: int, dt: Timebase) -> Array:
    """Return distinct poles; with no timebase yet, they are stable in either."""
    spread = np.arange(1, order + 1) / (order + 1)
    return spread if dt else -spread


def _padded(system: Realization, order: int) -> Realization:
    """Raise the order with stable states that the inputs drive and the outputs do not see."""
    extra = order - system.nstates
    if extra == 0:
        return system
    # The odd factor keeps the new poles off the round numbers that users choose.
    A = np.diag(_default_poles(extra, system.dt) * 0.937)
    whole = append(system, Realization(A, np.zeros((extra, 0)), np.zeros((0, extra)), np.eye(0)))
    return replace(whole, B=np.vstack([system.B, np.full((extra, system.ninputs), 0.1)]))


def _default_parameters(
    form: str, order: int, shape: tuple[int, int], dt: Timebase
) -> dict[str, Parameter]:
    states = np.arange(order)
    poles = _default_poles(order, dt)
    # Mixing the channels makes every mode reachable from each input and seen at each output.
    B = np.sqrt(DEFAULT_GAIN) * np.cos(np.outer(states, np.arange(shape[1])) + 0.5)
    C = np.sqrt(DEFAULT_GAIN) * np.cos(np.outer(np.arange(shape[0]), states) + 0.5) / max(order, 1)
    if form == "balanced":
        A = Parameter.create(-(states + 1.0), domain=(-np.inf, -1e-9))
        # Equal sizes and distinct diagonal entries keep the Hankel singular values apart.
        B = np.sqrt(DEFAULT_GAIN) * B / np.linalg.norm(B, axis=1, keepdims=True)
        C = np.sqrt(DEFAULT_GAIN) * C / np.linalg.norm(C, axis=0) * (-1.0) ** states
    elif form == "companion":
        matrix = np.eye(order, k=-1)
        matrix[:1] = -np.atleast_1d(np.poly(poles))[1:]
        A = Parameter.create(matrix, structural=states[:, None] > 0)
        B, C = B * (states == 0)[:, None], C * (states == order - 1) * abs(poles).prod()
    else:
        off_band = abs(states[:, None] - states) > 1
        A = Parameter.create(np.diag(poles), structural=off_band & (form == "tridiagonal"))
    D = DEFAULT_GAIN * np.eye(*shape)
    return {"A": A, "B": Parameter.create(B), "C": Parameter.create(C), "D": Parameter.create(D)}


def tunable_ss(
    order: int,
    noutputs: int = 1,
    ninputs: int = 1,
    form: str = "tridiagonal",
    *,
    init: Any = None,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create a state-space model with the parameters ``A``, ``B``, ``C`` and ``D``.

    Parameters
    ----------
    order : int
        The number of states.
    noutputs, ninputs : int
    form : {"tridiagonal", "full", "companion", "balanced"}
        Which entries of ``A`` are tuned: three diagonals, all, or the first row above a shifted
        identity. In the balanced form, which is always minimal and stable, ``A`` is the vector
        of the (negative) diagonal entries, and the others follow from the Lyapunov equations.
    init : LTI system or matrix, optional
        A system of at most this order to start from. It is converted to the form.
    name, inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> cn.tunable_ss(4).nfree, cn.tunable_ss(4, form="full").nfree
    (19, 25)
    """
    order, form = as_count(order, "order"), as_choice(form, FORMS, "form")
    shape = as_count(noutputs, "noutputs", 1), as_count(ninputs, "ninputs", 1)
    in_A = {"full": order**2, "tridiagonal": max(3 * order - 2, 0)}.get(form, order)
    check_parameter_count(in_A + order * sum(shape) + shape[0] * shape[1])
    fields = block_fields("ss", shape, name, inputs, outputs, dt)
    form = form if order else "full"
    kind = BalancedBlock if form == "balanced" else StateSpaceBlock
    parameters = _default_parameters(form, order, shape, fields["dt"])
    return started_from(kind(_form=form, _parameters=parameters, **fields), init)


def tunable_tf(
    nzeros: int,
    npoles: int,
    *,
    init: Any = None,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create a SISO transfer function with the parameters ``num`` and ``den``.

    Both hold coefficients in falling powers, and ``den[0]`` is always 1.

    Parameters
    ----------
    nzeros, npoles : int
        The degrees of the numerator and the denominator.
    init : LTI system or number, optional
        A system of at most these degrees to start from.
    name, inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> lead = cn.tunable_tf(1, 1).with_values(num=[10, 10], den=[1, 10])
    >>> float(lead.value.dcgain())
    1.0
    """
    nzeros, npoles = as_count(nzeros, "nzeros"), as_count(npoles, "npoles")
    if nzeros > npoles:
        raise ValueError(
            f"nzeros={nzeros} exceeds npoles={npoles}, which is improper; add poles to roll it off"
        )
    check_parameter_count(nzeros + 1 + npoles)
    fields = block_fields("tf", (1, 1), name, inputs, outputs, dt)
    poles = _default_poles(npoles, fields["dt"])
    den = np.atleast_1d(np.poly(poles))
    num = np.atleast_1d(np.poly(0.937 * poles[npoles - nzeros :]))
    at_rest = 1 if fields["dt"] else 0
    num = num * DEFAULT_GAIN * np.polyval(den, at_rest) / np.polyval(num, at_rest)
    parameters = {
        "num": Parameter.create(num),
        "den": Parameter.create(den, structural=np.arange(npoles + 1) == 0),
    }
    return started_from(TransferBlock(_parameters=parameters, **fields), init)
