"""Sparse plants as systems. A narrow one is a leaf of a diagram; a wide one stands alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from ..._storage import stored
from ..._typing import Timebase
from ...frequency._leaves import FrequencyLeaf
from ...sparse._descriptor import as_plant, as_state_space, check_proper
from ...sparse._plant import MOST_CHANNELS, BundledPlant, SparsePlant
from ...systems._convert import as_name
from ...systems._realization import Realization, common_timebase
from .._diagram import Diagram, as_diagram, wire
from .._names import numbered, signal_indices, signal_labels
from .._tunable import Tunable

MOST_DENSE = 200
"""A model of up to so many states becomes state space."""


def descriptor_system(A: Any, B: Any, C: Any, D: Any, E: Any, dt: Timebase) -> Tunable:
    plant = as_plant(A, B, C, D, E, dt)
    if len(plant.pencil) <= MOST_DENSE:
        return Diagram._fixed(as_state_space(plant))
    plant.dt = dt or 0
    check_proper(plant)
    return _system_of(plant)


def is_pymor_model(system: Any) -> bool:
    return hasattr(type(system), "to_matrices")


def from_pymor(model: Any) -> Tunable:
    """Convert an `LTIModel`. Its D and E may be None."""
    if getattr(model, "parametric", False):
        raise ValueError(
            "the pyMOR model has parameters; fix them with cn.ss(A, B, C, D, E=E), from "
            "model.to_abcde_matrices(mu=...)"
        )
    if hasattr(model, "to_lti"):  # a second-order or port-Hamiltonian model
        model = model.to_lti()
    A, B, C, D, E = getattr(model, "to_abcde_matrices", model.to_matrices)()
    return descriptor_system(A, B, C, D, E, getattr(model, "sampling_time", 0))


def _system_of(plant: SparsePlant) -> Tunable:
    if not plant.is_wide:
        return Diagram._around(plant)
    inputs, outputs = numbered("u", plant.ninputs), numbered("y", plant.noutputs)
    return WideSystem(dt=plant.dt, _inputs=inputs, _outputs=outputs, _plant=plant)


@stored("wide system")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WideSystem(Tunable):
    """A sparse plant with too many channels for a diagram, maybe with a controller on the last."""

    _children = ("_controller",)

    _plant: SparsePlant
    _controller: Tunable | None = None

    @property
    def value(self) -> NoReturn:
        self._refuse()

    @property
    def _realized(self) -> NoReturn:
        self._refuse()

    def _packed(self, point: Any) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise TypeError(
            f"a sparse system of {self.ninputs} inputs and {self.noutputs} outputs is too wide for "
            f"this; the limit is {MOST_CHANNELS} of each. Pick some, as in P[:4, :2]. As it is, "
            "it goes into hinfstruct, lft, hinfnorm and poles."
        )

    def _summary(self) -> str:
        return f"sparse system of {len(self._plant.pencil)} states"

    def _named(self, inputs: Any, outputs: Any, name: Any) -> WideSystem:
        return replace(
            self,
            name=self.name if name is None else as_name(name),
            _inputs=signal_labels(inputs, self.ninputs, "inputs"),
            _outputs=signal_labels(outputs, self.noutputs, "outputs"),
        )

    def _closed(self, K: Tunable, nu: int, ny: int) -> WideSystem:
        """Return ``lft(self, K)``."""
        if self._controller is not None or K._shape != (nu, ny):
            self._refuse()
        if nu >= self.ninputs or ny >= self.noutputs or max(nu, ny) > MOST_CHANNELS:
            self._refuse()
        inputs, outputs = self._inputs[:-nu], self._outputs[:-ny]
        dt = common_timebase(self.dt, K.dt)
        return replace(self, dt=dt, _inputs=inputs, _outputs=outputs, _controller=K)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple) or len(key) != 2:
            raise IndexError("index a system as [outputs, inputs]")
        rows = signal_indices(self._outputs, key[0], "output")
        columns = signal_indices(self._inputs, key[1], "input")
        plant, K = self._plant, self._controller
        outputs = scipy.sparse.eye_array(plant.noutputs, format="csr")
        inputs = scipy.sparse.eye_array(plant.ninputs, format="csc")
        picked = plant.between(
            outputs[[*rows, *range(self.noutputs, plant.noutputs)]],
            inputs[:, [*columns, *range(self.ninputs, plant.ninputs)]],
        )
        system = _system_of(picked)
        if K is not None and isinstance(system, WideSystem):
            system = system._closed(K, K.noutputs, K.ninputs)
        elif K is not None:
            system = _with_controller(system, K)
        return replace(
            system,
            _outputs=tuple(self._outputs[k] for k in rows),
            _inputs=tuple(self._inputs[k] for k in columns),
        )


def _with_controller(plant: Tunable, K: Tunable) -> Diagram:
    """Return ``lft(plant, K)``."""
    (p, m), (nu, ny) = plant._shape, K._shape
    connect = np.zeros((m + ny, p + nu))
    connect[m - nu : m, p:], connect[m:, p - ny : p] = np.eye(nu), np.eye(ny)
    return wire([plant, K], connect, np.eye(m + ny, m - nu), np.eye(p - ny, p + nu))


def bundled(system: Tunable) -> Tunable:
    """Return a wide system as a diagram with one input and one output; any other as it is."""
    if not isinstance(system, WideSystem):
        return system
    if (K := system._controller) is None:
        diagram = Diagram._around(BundledPlant(system._plant, 0, 0))
    else:
        leaf = BundledPlant(system._plant, K.ninputs, K.noutputs)
        diagram = _with_controller(Diagram._around(leaf), K)
    return replace(diagram, _inputs=("w",), _outputs=("z",))


def is_sparse(system: Tunable) -> bool:
    """Whether it holds a large sparse plant."""
    if isinstance(system, WideSystem):
        return True
    return any(isinstance(own, SparsePlant | BundledPlant) for own in as_diagram(system)._leaves)


def closed_around(around: Realization, leaves: Sequence[FrequencyLeaf]) -> Tunable:
    """Return a fixed plant closed by sparse leaves. This undoes `bundled`."""
    if not isinstance(leaf := leaves[0], BundledPlant):
        return Diagram._fixed(around, leaves)
    K = Diagram._fixed(around.select(slice(2, None), slice(2, None)))
    wide: Any = _system_of(leaf.plant)
    return wide._closed(K, leaf.ncon, leaf.nmeas) if leaf.ncon else wide
