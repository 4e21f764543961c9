"""What the synthesis functions return, and raise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import control as ct
import numpy as np

from .._storage import stored
from .._typing import Array
from ..blocks._schedule import Schedule, tuned_schedule
from ..design._options import Options
from ..design._posed import PosedLoops
from ..diagram._conversion import as_tunable
from ..diagram._diagram import plain_system
from ..diagram._display import Table, aligned, as_lines, format_values, html_tables
from ..diagram._interface import blocks_of, needs_frequencies
from ..diagram._signals import internal_signals
from ..diagram._tunable import Tunable
from ..diagram.algebra._delayed import at_present_values
from ..diagram.nonlinear._elements import elements_of
from ..diagram.nonlinear._linear import with_schedules
from ..diagram.opening._wirings import remembering
from ..diagram.sparse._systems import is_sparse
from ..diagram.uncertainty._members import at_nominal, describe_values, frozen
from ..diagram.uncertainty._values import uncertainties_of
from ..frequency._measured import off_poles
from ..search._result import SearchResult
from ..systems._peaks import merge_frequencies
from ._canvas import FrequencyUnit, frequency_unit, painted
from ._info import Info, summarize
from ._member_plot import plot_family
from ._plain_systems import restored, storable
from ._result_plot import draw_convergence, plot_design
from ._solution import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A tuned design. It unpacks into ``(controller, closed_loop, value, info)``.

    Attributes
    ----------
    controller : StateSpace or None
        None when the call was given a closed loop; see `blocks` and `tuned` then.
    closed_loop : system, or list of them where a list was given
        `FrequencyResponseData` for a plant without a state-space model. A sparse plant stays one.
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
    _solution: Solution

    def tuned(self, x: Any, exact: bool = False) -> Any:
        """Return any tunable of the problem as a plain system, at the tuned values.

        Parameters
        ----------
        x : tunable
            A block, a parameter, or any expression or diagram made of those in the problem.
            One that holds frequency data, a delay or an analytic plant comes back as
            `FrequencyResponseData`, at the frequencies of the data or of `closed_loop`.
            One that holds a sparse plant stays sparse.
            A `schedule` comes back as one, to be called at any point.
            One with uncertain values keeps them, for `worst_case_gain`, `nominal` or `at`.
            A nonlinear model comes back as one, for `simulate`, `linearize` and `to_c`.
        exact : bool
            Keep its delays, data and analytic parts instead. It then comes back as a diagram with
            no parameters, which `poles`, `step_response` and `sample_system` take.
        """
        if isinstance(x, Schedule):
            return tuned_schedule(x, self.parameters)
        tuned = self._solution.tuned(as_tunable(x, "x"))
        if elements_of(tuned):
            return with_schedules(tuned, self.tuned)
        if uncertainties_of(tuned):
            return frozen(tuned)
        if is_sparse(tuned) or (exact and needs_frequencies(tuned)):
            return at_present_values(tuned)
        plain = plain_system(tuned, _frequencies(_as_list(self.closed_loop)))
        if isinstance(plain, ct.FrequencyResponseData) and not blocks_of(tuned):
            # A bare plant is there to be multiplied by the controller.
            return off_poles(plain, [self.controller, *self.blocks.values()])
        return remembering(plain, tuned)

    def plot(
        self, ax: Any = None, *, convergence: bool = False, Hz: bool | None = None
    ) -> ct.ControlPlot:
        """Plot the design, or how each start converged.

        For `hinfstruct` that is the closed loop's singular values at the initial and the tuned
        values, with gamma and the active peaks; for `stabilize` and for a failed design, the
        poles; and for `tune`, each goal against its bound. Frequency data and analytic
        plants show no poles: they get singular values, with the certificate's grid.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw; by default in a new figure. For the goals of `tune`, an array with one
            for each goal, soft ones first.
        convergence : bool
            Plot the objective of every start against its accepted steps instead.
        Hz : bool, optional
            Whether frequencies read in Hz; by default as in the printed result.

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
        if convergence:
            return painted(ax, partial(draw_convergence, self.info, self._objective))
        return self._plot_design(ax, frequency_unit(Hz, self._solution.Hz))

    def save_report(self, path: Any, at: Any = None, *, Hz: bool | None = None) -> None:
        """Write one self-contained HTML page for a design review.

        It holds the controller, the goals, the margins, Bode, Nyquist and step plots, what was
        proved, and the versions used.

        Parameters
        ----------
        path : str or path
            The file to write. Its name is the page's title.
        at : name, or list of names, optional
            The signals for the margins. By default they are those at which goals measure a loop,
            or else those that `margins` chooses.
        Hz : bool, optional
            Whether frequencies read in Hz; by default as in the printed result.
        """
        from .review._page import save_page  # here, since few calls need it

        save_page(self, path, at, frequency_unit(Hz, self._solution.Hz))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.controller, self.closed_loop, getattr(self, self._quantity), self.info))

    def __len__(self) -> int:
        return 4

    def __getitem__(self, index: int | slice) -> Any:
        return tuple(self)[index]

    def __repr__(self) -> str:
        unit = frequency_unit(self._solution.Hz)
        tables = [line for rows in self._tables(unit) for line in aligned(rows)]
        return "\n".join([*self._heading(), *tables, *as_lines(self._rows())])

    def _repr_html_(self) -> str:
        tables = self._tables(frequency_unit(self._solution.Hz))
        return html_tables(self._heading(), *tables, [("Parameter", "Value"), *self._rows()])

    def _heading(self) -> list[str]:
        info, value = self.info, getattr(self, self._quantity)
        starts = f"{len(info.runs)} start{'s' * (len(info.runs) > 1)}"
        lines = [info.message, f"{starts}, {info.nfev} evaluation{'s' * (info.nfev != 1)}"]
        if info.worst_case and info.success and info.certificate is not None:
            bound = info.certificate.upper
            proved = f"; proved bound {bound:.6g}" if np.isfinite(bound) else ""
            lines.insert(1, f"Worst case: {describe_values(info.worst_case)}{proved}")
        return lines if np.isnan(value) else [f"{self._quantity} = {value:.6g}", *lines]

    def _rows(self) -> list[tuple[str, ...]]:
        values = ((name, np.asarray(value)) for name, value in self.parameters.items())
        return [(name, format_values(value)) for name, value in values if value.size]

    def _tables(self, unit: FrequencyUnit) -> list[Table]:
        """Return any tables that stand before the parameters, each with its header row."""
        return []

    def _signals(self) -> list[str]:
        """Return the signals at which goals measure a loop."""
        return []

    @property
    def _objective(self) -> str:
        """What the search minimized."""
        return self._quantity

    def _plot_design(self, ax: Any, unit: FrequencyUnit) -> ct.ControlPlot:
        gamma = getattr(self, "gamma", np.inf)
        if (family := self._solution.family) is not None:
            levels = {f"gamma = {gamma:.5g}": gamma} if 0 < gamma < np.inf else {}
            return plot_family(family, self._solution.about_plants, bool(levels), levels, ax, unit)
        return plot_design(self._solution, self.info, _as_list(self.closed_loop), gamma, ax, unit)


@stored("norm result", save=storable, restore=restored)
@dataclass(frozen=True, eq=False, repr=False)
class NormResult(Result):
    """The `Result` of `hinfstruct`; `gamma` is the verified norm of the closed loop."""

    _quantity = "gamma"
    gamma: float

    def _heading(self) -> list[str]:
        first, *rest = super()._heading()
        if (bound := self.info.lower_bound) > 0:
            first += f"; no controller of any order can go below {bound:.6g}"
        return [first, *rest]


@stored("abscissa result", save=storable, restore=restored)
@dataclass(frozen=True, eq=False, repr=False)
class AbscissaResult(Result):
    """The `Result` of `stabilize`; `abscissa` is the largest real part of a closed-loop pole."""

    _quantity = "abscissa"
    abscissa: float

    def _signals(self) -> list[str]:
        """Return the signals at which goals measure a loop."""
        return []

    @property
    def _objective(self) -> str:
        return "peak sensitivity" if np.isnan(self.abscissa) else "abscissa"


@stored("stabilization error", "args", "result")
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


AnyResult = TypeVar("AnyResult", bound=Result)


def make_result(
    kind: type[AnyResult], posed: PosedLoops, options: Options, found: SearchResult, **own: Any
) -> AnyResult:
    """Return the winner of a search as a result of some `kind`, whose `own` fields are given."""
    design, x = found.design, found.winner.x
    verified = found.verification
    loops = [
        model.closed_loop(x, verified.peaks(k) if verified else np.zeros(0))
        for k, model in enumerate(design.models)
    ]
    return kind(
        posed.tuned_controller(design.unknowns, x, _frequencies(loops)),
        loops if posed.is_list else loops[0],
        summarize(found),
        design.unknowns.block_systems(x),
        design.unknowns.parameters(x),
        Solution.of(posed, options, found),
        **own,
    )


def with_wiring(result: AnyResult, loops: Sequence[Tunable]) -> AnyResult:
    """Let `evaluate` reach the signals inside `closed_loop`, which is `loops` as tuned."""
    closed = list(_as_list(result.closed_loop))
    for k, loop in enumerate(loops):
        if internal_signals(loop):
            tuned = result._solution.tuned(at_nominal(loop))
            closed[k] = (
                at_present_values(tuned) if is_sparse(tuned) else remembering(closed[k], tuned)
            )
    return replace(
        result, closed_loop=closed if isinstance(result.closed_loop, list) else closed[0]
    )


def solution_of(result: Result) -> Solution:
    return result._solution


def _as_list(closed_loop: Any) -> list[Any]:
    return closed_loop if isinstance(closed_loop, list) else [closed_loop]


def _frequencies(loops: list[Any]) -> Array | None:
    grids = [loop.omega for loop in loops if isinstance(loop, ct.FrequencyResponseData)]
    return merge_frequencies(*grids) if grids else None
