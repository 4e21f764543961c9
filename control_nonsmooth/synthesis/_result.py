"""What the synthesis functions return, and raise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import control as ct
import numpy as np

from .._typing import Array
from ..optimize._outcome import Step
from ..systems._certificate import Certificate
from ..systems._peaks import merge_frequencies
from ..systems._pickling import restored, storable
from ..tunable._base import as_tunable
from ._arguments import Posed
from ._design import Design
from ._race import Finish


@dataclass(frozen=True)
class RunInfo:
    """How one start went.

    Attributes
    ----------
    start : str
        The kind of start: "given", "random" or "reduced LQG".
    fun : float
        The best objective that it reached; infinite if it found no stable loop. Only the
        winner's is verified.
    message, nit, nfev, history
        As in `Info`, for this start alone.
    """

    start: str
    fun: float
    message: str
    nit: int
    nfev: int
    history: tuple[Step, ...] = field(repr=False)


@dataclass(frozen=True)
class Info:
    """How the search went.

    Attributes
    ----------
    success : bool
        Whether the loop is verified to be stable and to meet every constraint. `message` says
        whether the search also converged.
    message : str
        Why the search ended.
    criticality : float
        The decrease that the last tangent program predicted; zero at a local optimum.
    peak_frequencies : array
        Where the objective peaks, in rad/s.
    nit : int
        Accepted steps of the winning start.
    nfev : int
        Evaluations of the closed loop, over all starts.
    history : tuple
        The steps of the winning start, each with `x`, `fun`, `violation`, `serious`,
        `parameter` and `criticality`.
    runs : tuple of RunInfo
        One for each start.
    certificate : Certificate or None
        For frequency data and analytic plants, what the norm rests on.
    """

    success: bool
    message: str
    criticality: float
    peak_frequencies: Array
    nit: int
    nfev: int
    history: tuple[Step, ...] = field(repr=False)
    runs: tuple[RunInfo, ...] = field(repr=False)
    certificate: Certificate | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A tuned design. It unpacks into ``(controller, closed_loop, value, info)``.

    Attributes
    ----------
    controller : StateSpace or None
        None when the call was given a closed loop; see `blocks` and `tuned` then.
    closed_loop : system, or list of them where a list was given
        `FrequencyResponseData` for a plant without a state-space model.
    info : Info
    blocks : dict
        Each tuned block as a `StateSpace`, by name.
    parameters : dict
        Each tuned value by name, such as "C.kp".
    """

    _quantity: ClassVar[str]

    controller: ct.StateSpace | None
    closed_loop: Any
    info: Info
    blocks: dict[str, ct.StateSpace]
    parameters: dict[str, float | Array]
    _design: Design
    _x: Array

    @classmethod
    def _of(cls, posed: Posed, finish: Finish, info: Info, **own: Any) -> Self:
        design, x = finish.design, finish.winner.x
        loops = [model.closed_loop(x) for model in design.models]
        return cls(
            posed.tuned_controller(design.unknowns, x, _frequencies(loops)),
            loops if posed.is_list else loops[0],
            info,
            design.unknowns.block_systems(x),
            design.unknowns.parameters(x),
            design,
            x,
            **own,
        )

    def tuned(self, x: Any) -> Any:
        """Return any tunable of the problem as a plain system, at the tuned values.

        Parameters
        ----------
        x : tunable
            A block, a parameter, or any expression or diagram made of those in the problem.
            One that holds frequency data, a delay or an analytic plant comes back as
            `FrequencyResponseData`, at the frequencies of the data or of `closed_loop`.
        """
        loops = self.closed_loop if isinstance(self.closed_loop, list) else [self.closed_loop]
        return self._design.unknowns.tuned(as_tunable(x, "x"), self._x)._plain(_frequencies(loops))

    def __getstate__(self) -> dict[str, Any]:
        return storable(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(restored(state))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.controller, self.closed_loop, getattr(self, self._quantity), self.info))

    def __len__(self) -> int:
        return 4

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]

    def __repr__(self) -> str:
        value, info = getattr(self, self._quantity), self.info
        lines = [f"{self._quantity} = {value:.6g}", info.message]
        lines.append(f"{len(info.runs)} starts, {info.nfev} evaluations")
        for name, parameter in self.parameters.items():
            if np.size(parameter):
                lead = f"  {name} = "
                text = np.array2string(
                    np.asarray(parameter), precision=5, prefix=lead, threshold=50
                )
                lines.append(lead + text)
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, repr=False)
class NormResult(Result):
    """The `Result` of `hinfstruct`; `gamma` is the verified norm of the closed loop."""

    _quantity = "gamma"
    gamma: float


@dataclass(frozen=True, eq=False, repr=False)
class AbscissaResult(Result):
    """The `Result` of `stabilize`; `abscissa` is the largest real part of a closed-loop pole."""

    _quantity = "abscissa"
    abscissa: float


class StabilizationError(RuntimeError):
    """No controller was found that puts the closed-loop poles where they must be.

    The message names the poles, says whether any controller could move them, and what to try.

    Attributes
    ----------
    result : Result
        The best attempt, with ``info.success`` False.
    """

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


def _frequencies(loops: list[Any]) -> Array | None:
    grids = [loop.omega for loop in loops if isinstance(loop, ct.FrequencyResponseData)]
    return merge_frequencies(*grids) if grids else None


def summarize(finish: Finish, success: bool, message: str, peak_frequencies: Array) -> Info:
    runs = tuple(
        RunInfo(
            run.start,
            run.fun,
            run.status.value if run.status else "",
            run.nit,
            run.nfev,
            run.history,
        )
        for run in finish.runs
    )
    winner, nfev = finish.winner, sum(run.nfev for run in runs)
    return Info(
        success,
        message,
        winner.criticality,
        peak_frequencies,
        winner.nit,
        nfev,
        winner.history,
        runs,
        None if finish.verification is None else finish.verification.certificate,
    )
