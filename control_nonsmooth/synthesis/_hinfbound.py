"""The norm that no controller can go below."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..design._design import Design
from ..design._options import Options
from ..diagram._interface import is_plain, realization_of
from ..diagram._tunable import Tunable
from ..systems._convert import as_count
from ..systems._poles import is_stable
from ..systems._realization import Realization
from ..systems._response import Resolvent, to_s_plane
from ..systems._threads import quiet_single_thread
from ..systems.full_order._bound import lower_bound
from ._arguments import as_plants, standard_plants

_MAX_STATES = 30  # beyond, the bound would cost a good share of a search
_CLEARLY_UNSTABLE = 1e-6  # of the plant's fastest rate


def hinfbound(P: Any, nmeas: int, ncon: int) -> float:
    """Return a closed-loop H-infinity norm that no stabilizing controller can go below.

    It is the optimum over linear controllers of any order, approached from below. Beside the
    `gamma` of `hinfstruct`, it shows how much a richer structure could gain.

    Parameters
    ----------
    P : system, or list of systems
        A state-space model or transfer function from (w, u) to (z, y), continuous or discrete.
        It may be singular: it needs no weight on u, no noise on y, and may have poles and zeros
        on the stability boundary. For a list, the result is the largest of the plants' bounds,
        which one controller for all of them may not reach.
    nmeas, ncon : int
        How many of the last outputs are measurements y, and of the last inputs controls u.

    Returns
    -------
    float
        Typically within 0.01% of the optimum. Where rounding leaves doubt it is lower, down to 0.
        It is infinite if u cannot move, or y cannot see, an unstable pole.

    Examples
    --------
    An unstable zero at 2 keeps the weighted sensitivity above the weight's value there:

    >>> s = ct.tf("s")
    >>> P = cn.augw((2 - s) / (s + 1) ** 2, (0.5 * s + 3) / (s + 0.001))
    >>> round(cn.hinfbound(P, 1, 1), 3)
    1.999
    """
    nmeas, ncon = as_count(nmeas, "nmeas", 1), as_count(ncon, "ncon", 1)
    plants = as_plants(P, "P")[0]
    if not all(map(is_plain, plants)):
        raise TypeError(
            "hinfbound needs a state-space model or a transfer function, with no tunable, delay "
            "or frequency data inside. Pass a rational model of the plant, such as control.pade "
            "gives for a delay, or a reduced model of a sparse one."
        )
    loops = standard_plants(plants, nmeas, ncon, None, 0, None).loops
    systems = [realization_of(plant) for plant in plants]
    with quiet_single_thread():
        if not all(is_stable(Resolvent(system)) for system in systems):
            for model in Design.of(loops, Options()).pole_models:
                growth = to_s_plane(model.fixed, model.form.plant.period).real
                if (growth > _CLEARLY_UNSTABLE * model.band[1]).any():
                    return np.inf
        return lower_bound((system, nmeas, ncon) for system in systems)


def known_bound(design: Design, plants: Sequence[Tunable], controller: Tunable | None) -> float:
    """Return the bound of a `hinfstruct` call, from those of its plants where it is cheap.

    Where the tunables stand inside the plant, it holds for whatever may take their places.
    """
    problems: list[tuple[Realization, int, int]] = []
    if controller is not None and all(map(is_plain, plants)):
        problems = [(realization_of(P), controller.ninputs, controller.noutputs) for P in plants]
    elif design.has_states:
        forms = (model.form for model in design.models)
        problems = [(form.plant, form.controller.nmeas, form.controller.ncon) for form in forms]
    return lower_bound(
        (plant, nmeas, ncon)
        for plant, nmeas, ncon in problems
        if plant.nstates <= _MAX_STATES and nmeas and ncon
    )
