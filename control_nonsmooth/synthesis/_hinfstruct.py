"""Structured H-infinity synthesis."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..blocks._registry import is_built_in
from ..design._design import Design, Requirement
from ..design._options import check_options
from ..design._placement import with_placed_filters
from ..measures._peak_gain import NormFactory
from ..report._progress import Progress
from ..report._result import NormResult, make_result, with_wiring
from ..search._methods import Task
from ..search._result import SearchResult
from ..systems._threads import quiet_single_thread
from ._arguments import as_plants, standard_plants
from ._conclusion import conclude
from ._hinfbound import known_bound
from .priorities._stages import Stages
from .worst_case._studies import norm_study
from .worst_case._tuning import at_nominal_values

_TASK = Task("hinfstruct", "gamma", has_lower_orders=True)
whole_norm = NormFactory()
_VANISHED = 1e-10  # of the open loop's gain: a norm this small is rounding error


def hinfstruct(
    P: Any,
    nmeas: Any = None,
    ncon: Any = None,
    *,
    C0: Any = None,
    order: int | None = None,
    structure: str | None = None,
    **options: Any,
) -> NormResult:
    """Find the controller of a given structure that minimizes the closed-loop H-infinity norm.

    The call forms are::

        hinfstruct(P, nmeas, ncon, order=2)          # or structure="pid"
        hinfstruct(P, C0)                            # a tunable, or a controller to improve
        hinfstruct(CL0)                              # a closed loop with tunables inside

    Parameters
    ----------
    P : system, or list of systems
        The plant from (w, u) to (z, y), closed by ``u = +K y`` as in `control.hinfsyn`. It may
        be continuous or discrete. For a list, one controller is tuned for the worst case,
        and then for the other plants as far as that raises the norm by less than 0.1%.
        Frequency data, `analytic` plants and `delay` are used as they are; `info.certificate`
        then says what the result rests on. A plant with `uncertain` values is tuned for its worst
        member: see `info.worst_case`, and `info.certificate.upper` for the proved bound.
    nmeas, ncon : int
        How many of the last outputs are measurements y, and of the last inputs controls u.
    C0 : tunable, list of tunables, or LTI system
        The structure, with the values of the first start; it may stand in place of `nmeas`.
        A list is block diagonal. A plain controller is improved at its own order.
    order : int, default 0
        The number of controller states.
    structure : str, default "tridiagonal"
        One of `structures`.
    random_starts : int, optional
        How many starts to try beyond the first, each with a full run. By default starts are
        added until several agree on the best value, or a budget that suits the problem's size
        is spent. Either way the search ends once it reaches `info.lower_bound`.
    rng : int or numpy.random.Generator, default 0
        The same seed gives the same answer, whatever `n_jobs`.
    target : float, optional
        Stop once the norm is this low.
    tol : float, default 1e-5
        A start has converged when its steps lower the objective by less than this share.
    gap : float, optional
        Go on until the norm is proved to exceed the best that the structure allows by at most this
        share, such as 0.01, and warn if that fails. By default the proof has a small budget. It
        covers one loop with a few parameters; see `info.structure_bound`.
    max_iter : int, default 1000
        The most steps for each start.
    max_time : float, optional
        Seconds for the whole call. When they are over, or on Ctrl-C, the best controller so
        far is verified and returned.
    min_decay, max_frequency : float, optional
        Every closed-loop pole that the controller can move gets a real part below
        ``-min_decay`` and a modulus below `max_frequency`. In discrete time this applies to
        ``log(pole) / dt``.
    method : {"auto", "proximity", "linesearch", "trust-region", "phase-one-two"}
        The default solver, or a published method to study or compare. Only the last two take
        frequency data, and only the last one takes `min_decay` and `max_frequency`.
    method_options : dict, optional
        The parameters of a published method, such as ``{"model": "ideal"}`` for "proximity".
        The manual's page on the published methods lists them.
    unstable_poles : int or list of int, default 0
        For frequency data: how many poles of the measured plant lie in the open right half
        plane, or outside the unit circle. A list has a count for each plant.
    stabilized_by : system, or dict of systems, optional
        In place of `unstable_poles`: a controller that is known to stabilize the measured plant,
        such as the one that held it during the test. It stands where the controller or the
        tunable block does, with the same sign. For several blocks it is a dict by name, and a
        list has an entry for each plant.
    n_jobs : int, default 1
        Workers for the starts, through joblib; -1 uses every core.
    display : {"auto", "off", "final", "iter"}
        "auto" shows a progress bar once a run is long, on a terminal or in a notebook.
    callback : callable, optional
        Called after each accepted step, as in `scipy.optimize.minimize`: with the vector of
        unknowns, or, if its parameter is named ``intermediate_result``, with an object that has
        `x`, `fun`, `nit`, `start` and `parameters`. Raising `StopIteration` ends the call.
    Hz : bool, optional
        Whether the result's tables and plots show Hz; by default as python-control's plots do.
        Frequencies that you give, and arrays that you get, are in rad/s either way.

    Returns
    -------
    Result
        It unpacks into the controller K, the closed loop CL, the norm `gamma` and `info`.
        The loop is stable, and `gamma` was verified on it. The optimum is a local one, unless
        `gamma` is near `info.structure_bound`, which no controller of this structure can go below.

    Raises
    ------
    StabilizationError
        If no stabilizing controller was found.
    RuntimeError
        If a second check, on the diagram as it was written, disagrees with the result.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> P = cn.augw(1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003), 0.2)
    >>> K, CL, gamma, info = cn.hinfstruct(P, 1, 1, structure="pi")
    >>> round(gamma, 3)
    0.931
    """
    checked = check_options(hinfstruct, options)
    posed = at_nominal_values(standard_plants(P, nmeas, ncon, C0, order, structure))
    posed = with_placed_filters(posed)
    checked = posed.completed(checked)

    def report(found: SearchResult) -> NormResult:
        gamma = np.inf if found.verification is None else found.verification.value
        return with_wiring(make_result(NormResult, posed, checked, found, gamma=gamma), posed.loops)

    with quiet_single_thread():
        design = Design.of(posed.loops, checked)
        design = replace(
            design,
            requirements=tuple(Requirement(k, whole_norm) for k in range(len(design.models))),
            is_blank=C0 is None and ncon is not None and is_built_in(structure or "gain"),
            lower_bound=known_bound(design, as_plants(P, "P")[0], posed.controller),
        )
        negligible = _VANISHED * open_loop_gain(design)
        study = partial(norm_study, posed.uncertain) if posed.uncertain else None
        checked = checked.after_setup()
        with Progress(checked, design.unknowns, _TASK.quantity) as progress:
            stages = Stages(_TASK, design, progress, negligible, study, bound=_scenario_bound)
            staged = stages.solve(checked)
        return conclude(staged.found, report, checked, progress, posed, worst=staged.worst)


def _scenario_bound(design: Design) -> float:
    return known_bound(design, (), None)


def open_loop_gain(design: Design) -> float:
    """Return a typical gain from w to z without control."""
    model = design.models[0]
    response = model.open_response(np.geomspace(*model.band, 5))
    gains = abs(response[:, : len(model.form.output_labels), : len(model.form.input_labels)])
    return float(np.median(np.nan_to_num(gains, posinf=0).max(axis=(1, 2), initial=0)))
