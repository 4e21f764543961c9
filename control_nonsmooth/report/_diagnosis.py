"""Explain why a loop cannot be made stable, or was not."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..diagram._interface import blocks_of
from ..kinds._model import PoleModel
from ..optimize._outcome import Status
from ..search._result import SearchResult
from ..systems._hidden_modes import hidden_from
from ..systems._realization import lower_lft
from ..systems._response import to_s_plane

_SAME_POLE = 1e-4  # of the plant's slowest rate: rounding scatters a repeated pole
_MAX_NAMED = 6

_COPIES = (
    "The pole occurs more than once, and such copies arise when one plant or weight is used "
    "twice, as in ct.append(G, G), in G + G, or in a transfer matrix converted "
    "entry by entry. Use each system once, with cn.feedback or cn.interconnect, or remove the "
    "copies from the fixed plant with ct.minreal."
)
_ON_BOUNDARY = (
    "If the pole belongs to a weight, move it slightly into the stable region: "
    "1 / (s + 1e-4) for 1 / s, or z = 0.9999 for z = 1. If delays cancel it, as in a hold, write "
    "that as one quotient: (1 - cn.delay(T)) / s."
)
_HIDDEN = (
    "If it is a hidden mode of the plant, add an actuator or a sensor that reaches it. If it only "
    "comes from a cancellation in your algebra, remove it from the fixed plant with ct.minreal."
)
_REPEATED_BLOCK = (
    "A tunable occurs more than once. Where that is as in C * S inside a further loop, a copy of "
    "the controller's pole stays; write cn.feedback(C, G) for C * S, or use cn.interconnect."
)
_STRUCTURE = (
    "It is a fixed mode of this structure. Free more parameters or couple more channels; if it is "
    "an integrator of the controller, check that the plant has no zero there, and no fewer "
    "independent inputs and outputs than the controller has integrators."
)
CUT_SHORT = {
    Status.MAX_TIME: "time ran out before one was found; try a larger max_time",
    Status.INTERRUPTED: "the search was interrupted before one was found",
    Status.CALLBACK: "the callback stopped the search before one was found",
}


def check_well_posed(design: Design) -> None:
    """Refuse given values at which a loop has no solution."""
    x0 = design.unknowns.x0
    for model in design.models:
        if not model.form.controller_at(x0).is_finite():
            raise ValueError(
                "the tunables are not finite at their initial values; start them elsewhere, "
                "for instance with every time constant above zero"
            )
        lower_lft(model.form.plant, model.form.controller_at(x0))  # raises if the loop is ill-posed


def explain_fixed_modes(design: Design, decay: float = 0.0) -> str | None:
    """Return why some pole can never get left of `-decay`, or None if there is no such pole."""
    for plant, where in design.named_models():
        if (model := plant.fixed_mode_model()) is None:
            continue
        period = model.form.plant.period
        rates = to_s_plane(model.fixed, period).real
        stuck = model.fixed[rates >= -max(decay, 1e-11 * model.band[0])]
        if len(stuck):
            return _explain_fixed(model, stuck, where, decay)
    return None


def _explain_fixed(model: PoleModel, stuck: Array, where: str, decay: float) -> str:
    plant, controller = model.form.plant, model.form.controller
    pole = stuck[to_s_plane(stuck, plant.period).real.argmax()]
    near = _SAME_POLE * (1 if plant.period else max(abs(pole), model.band[0]))
    copies = np.count_nonzero(abs(model.open_poles - pole) <= near)
    channels = plant.select(
        slice(plant.noutputs - controller.nmeas, None), slice(plant.ninputs - controller.ncon, None)
    )
    uncontrollable = unobservable = bool(copies)  # as in a loop with no controls
    if copies and channels.D.size:
        uncontrollable, unobservable = hidden_from(channels, pole)
    named = _name_poles(stuck, model) + where
    rate = to_s_plane(np.array([pole]), plant.period)[0].real
    leaves = [leaf for leaf, *_ in controller.occurrences]
    uses = sum(len(blocks_of(leaf)) for leaf in leaves)
    # A repeated gain is often sound, but a fixed integrator may be repeated along with it.
    twice = [_REPEATED_BLOCK] if uses > len(blocks_of(*leaves)) else []
    if not (uncontrollable or unobservable):
        is_certain = any(leaf.order and leaves.count(leaf) > 1 for leaf in leaves)
        advice = twice if is_certain else [*twice, _STRUCTURE]
        return f"no controller of this structure can move the {named}. {' '.join(advice)}"
    causes = ["the controls do not reach it"] if uncontrollable else []
    if unobservable:
        causes.append("the measurements do not see it")
    advice = [_COPIES, *twice] if copies > 1 else [_HIDDEN]
    if abs(rate) <= _SAME_POLE * model.band[0]:
        advice.insert(len(advice) if copies > 1 else 0, _ON_BOUNDARY)
    elif rate < 0:
        # The poles must lie strictly left of -decay.
        advice = [f"The most that can be asked is decay={-0.999 * rate:.4g}, not {decay:g}."]
    return f"no controller can move the {named}: {' and '.join(causes)}. {' '.join(advice)}"


def explain_failure(found: SearchResult, decay: float = 0.0, proved: str = "") -> str:
    """Return what the best attempt left undone, and what to try. `proved` is why it had to."""
    checked = found.design.verify(found.winner.x) if found.design.requirements else None
    if checked is not None and checked.value == np.inf:
        place = next(verdict.place for verdict in checked.verdicts if verdict.value == np.inf)
        return (
            f"the best loop found is stable, but its objective is infinite{place and ': '}{place}. "
            "Try wider bounds, looser hard goals, or a richer structure, such as an integrator."
        )
    faults, wanted = [], "stabilizing controller"
    for model in found.design.pole_models:
        if (loop := model.close(found.winner.x)) is None:
            continue
        poles, least = to_s_plane(loop.poles, loop.period), max(decay, model.min_decay)
        slow = poles.real >= -max(least, model.least_decay(loop))
        fast = abs(poles) > model.max_frequency
        if (slow | fast).any():
            worst = np.argsort(-poles.real)
            faults.append(_name_poles(loop.poles[worst][(slow | fast)[worst]], model))
        if least or model.max_frequency < np.inf:
            wanted = "controller that meets the limits on the poles"
    advice = "a higher order or a richer structure, "
    advice += "or wider bounds" if proved else "wider bounds, more random_starts, or a start C0"
    if wanted != "stabilizing controller":
        advice = f"looser limits (decay, min_decay, max_frequency), {advice}"
    left = f" The best attempt left the {' and the '.join(faults)}." if faults else ""
    left = " ".join([left, *found.design.explain_instability(found.winner.x)]).rstrip()
    if proved:
        return (
            f"no {wanted}: none found with this structure, and it is proved that {proved}; "
            f"try {advice}.{left}"
        )
    if found.status.is_abort:  # which says nothing of the structure
        return f"no {wanted} yet: {CUT_SHORT[found.status]}.{left}"
    return (
        f"no {wanted}: none found with this structure in {len(found.runs)} starts, though "
        f"another might exist; try {advice}.{left}"
    )


def _name_poles(poles: Array, model: PoleModel) -> str:
    """Return a phrase such as "poles at s = 0 and 1 +/- 2j"."""
    is_discrete = bool(model.form.plant.period)
    noise = _SAME_POLE * (1e-2 if is_discrete else model.band[0])
    names = []
    for pole in poles:
        real, imaginary = (part if abs(part) > noise else 0.0 for part in (pole.real, pole.imag))
        names.append(f"{real:.5g} +/- {abs(imaginary):.5g}j" if imaginary else f"{real:.5g}")
    names = list(dict.fromkeys(names))
    listed = ", ".join(names[:_MAX_NAMED]) + (", ..." if len(names) > _MAX_NAMED else "")
    return f"pole{'s' * (len(names) > 1)} at {'z' if is_discrete else 's'} = {listed}"
