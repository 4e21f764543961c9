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
from ..tunable._display import Table, as_lines, format_values, html_tables
from ._arguments import Posed
from ._design import Design
from ._race import Finish

VIOLATION = "violation of the hard goals"
"""The objective of a design that has no other."""


@dataclass(frozen=True)
class RunInfo:
    """How one start went.

    Attributes
    ----------
    start : str
        The kind of start, such as "given", "random" or "reduced LQG".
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

    def plot(self, ax: Any = None, *, convergence: bool = False) -> ct.ControlPlot:
        """Plot the design, or how each start converged.

        For `hinfstruct` that is the closed loop's singular values at the initial and the tuned
        values, with gamma and the active peaks; for `stabilize` and for a failed design, the
        poles; and for `tune`, each goal against its bound. Frequency data, delays and analytic
        plants show no poles: they get singular values, with the certificate's grid.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw; by default in a new figure. For the goals of `tune`, an array with one
            for each goal, soft ones first.
        convergence : bool
            Plot the objective of every start against its accepted steps instead.

        Returns
        -------
        control.ControlPlot
            `lines` and `axes` are 2-D arrays with an entry for each panel.

        Examples
        --------
        >>> result = cn.stabilize(ct.tf(1, [1, 0, -1]), order=1)
        >>> result.plot().axes[0, 0].get_title()
        'Poles'
        """
        from ._result_plot import plot_convergence  # here, to keep importing the package quick

        return plot_convergence(self, ax) if convergence else self._plot_design(ax)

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
        return "\n".join([*self._heading(), *self._details(), *as_lines(self._rows())])

    def _repr_html_(self) -> str:
        return html_tables(
            self._heading(), *self._tables(), [("Parameter", "Value"), *self._rows()]
        )

    def _heading(self) -> list[str]:
        info, value = self.info, getattr(self, self._quantity)
        starts = f"{len(info.runs)} start{'s' * (len(info.runs) > 1)}"
        lines = [info.message, f"{starts}, {info.nfev} evaluation{'s' * (info.nfev != 1)}"]
        return lines if np.isnan(value) else [f"{self._quantity} = {value:.6g}", *lines]

    def _rows(self) -> list[tuple[str, ...]]:
        values = ((name, np.asarray(value)) for name, value in self.parameters.items())
        return [(name, format_values(value)) for name, value in values if value.size]

    def _tables(self) -> list[Table]:
        """Return any tables that stand before the parameters, each with its header row."""
        return []

    def _details(self) -> list[str]:
        lines = []
        for rows in self._tables():
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return lines

    @property
    def _objective(self) -> str:
        """What the search minimized."""
        return self._quantity

    def _plot_design(self, ax: Any) -> ct.ControlPlot:
        from ._result_plot import plot_design

        return plot_design(self, ax)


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

    @property
    def _objective(self) -> str:
        return "peak sensitivity" if np.isnan(self.abscissa) else "abscissa"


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
