"""Plots over frequency, and the responses that they show."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import control as ct
import control.matlab
import numpy as np

from ...diagram._conversion import as_stated, holds
from ...diagram._tunable import Tunable
from ...systems._convert import as_real_array
from .._models._constructors import as_vector, sampled_response
from .._models._generalized import apply, nominal_of
from ._arguments import has_models, is_drawn, plot_function, siso, split_models, styled_models
from ._frequency import covering_grid

_POINTS = 2000


def _frequencies(systems: list[Any], others: list[Any], keywords: dict[str, Any]) -> Any:
    """Return those that were given, or else those that systems with delays need; or None."""
    given = [arg for arg in others if not isinstance(arg, str)]
    omega = given[0] if given else keywords.pop("omega", None)
    if isinstance(omega, set) or (isinstance(omega, tuple | list) and len(omega) == 2):
        return np.geomspace(min(omega), max(omega), _POINTS)  # MATLAB's {wmin, wmax}
    if omega is None and (grids := [covering_grid(s) for s in systems if isinstance(s, Tunable)]):
        return np.unique(np.concatenate(grids))
    return omega if omega is None else as_real_array(omega, "the frequencies").ravel()


@np.errstate(divide="ignore")  # an entry that is zero has no dB
def _called(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Call a function of control.matlab on models at their values; those with delays, as data."""
    if not has_models(args) and not holds(args, ct.FrequencyResponseData):
        stated = (tuple(sorted(arg)) if isinstance(arg, set) else as_stated(arg) for arg in args)
        return function(*map(as_vector, stated), **keywords)
    systems, others = split_models(args)
    omega = _frequencies(systems, others, keywords)
    is_data = all(isinstance(system, Tunable) for system in systems)
    systems = [sampled_response(s, omega) if isinstance(s, Tunable) else s for s in systems]
    frequencies = [] if omega is None or is_data else [omega]
    return function(systems[0] if len(systems) == 1 else systems, *frequencies, **keywords)


def _frequency_plot(name: str, what: str, plot: Callable[..., Any], **fixed: Any) -> Any:
    @np.errstate(divide="ignore")
    def draw(*args: Any, **keywords: Any) -> Any:
        groups, others = styled_models(args)
        systems = [system for members, _ in groups for system in members]
        is_given = others or keywords.get("omega") is not None
        omega = _frequencies(systems, others, keywords)
        if is_given:
            groups = [([_within(s, omega) for s in members], style) for members, style in groups]
        models = [s for s in systems if not isinstance(s, ct.FrequencyResponseData)]
        if omega is None and models and plot is not _nyquist_plot:
            ranges = ("omega_limits", "omega_num")
            chosen = {key: keywords.pop(key) for key in ranges if key in keywords}
            responses = ct.frequency_response(models, Hz=keywords.get("Hz"), **chosen)
            omega = np.unique(np.concatenate([response.omega for response in responses]))
        for members, style in groups:
            drawn = plot([_response(s, omega) for s in members], **fixed | style | keywords)
        return drawn

    return plot_function(name, what, draw)


def _within(system: Any, omega: Any) -> Any:
    """Cut frequency data to the range of the plot."""
    if not isinstance(system, ct.FrequencyResponseData):
        return system
    if not (is_inside := (system.omega >= omega.min()) & (system.omega <= omega.max())).any():
        raise ValueError(f"the data lie outside {omega.min():g} to {omega.max():g} rad/s")
    return ct.frequency_response(system, system.omega[is_inside])


def _response(system: Any, omega: Any) -> Any:
    """Return a model as data, up to its Nyquist frequency. Data keep their own frequencies."""
    if omega is None or isinstance(system, ct.FrequencyResponseData):
        return system
    kept = omega[omega * float(system.dt or 0) <= np.pi * (1 + 1e-12)]
    respond = sampled_response if isinstance(system, Tunable) else ct.frequency_response
    return respond(system, kept)


def _nyquist_plot(systems: list[Any], **keywords: Any) -> Any:
    keywords.setdefault("warn_encirclements", False)  # the plot does not show their count
    if line := keywords.pop("linestyle", None):
        keywords["primary_style"] = [line, ":"]
    return ct.nyquist_plot([siso(system, "a Nyquist plot") for system in systems], **keywords)


def _nichols_plot(systems: list[Any], **keywords: Any) -> Any:
    if isinstance(keywords.get("label"), str):
        keywords["label"] = [keywords["label"]] * len(systems)
    return ct.nichols_plot([siso(system, "a Nichols plot") for system in systems], **keywords)


def _sigma_plot(systems: list[Any], **keywords: Any) -> Any:
    # python-control evaluates data only as those of continuous time.
    data = (ct.frd(one.frdata, one.omega, name=one.sysname) for one in systems)
    values = [ct.singular_values_response(one, one.omega) for one in data]
    return ct.singular_values_plot(values, **keywords)


bodeplot = _frequency_plot("bodeplot", "Bode plots", ct.bode_plot)
bodemag = _frequency_plot("bodemag", "magnitudes", ct.bode_plot, plot_phase=False)
sigma = _frequency_plot("sigma", "singular values", _sigma_plot)
nyquistplot = _frequency_plot("nyquistplot", "Nyquist plots", _nyquist_plot)
nicholsplot = _frequency_plot("nicholsplot", "Nichols plots", _nichols_plot)


def bode(*args: Any, **keywords: Any) -> Any:
    """Draw Bode plots and return ``mag, phase, omega``, as `control.matlab.bode` does.

    Tunable models are taken at their values, delays are exact, and a `stack` is all its members.

    Examples
    --------
    >>> from control_nonsmooth.matlab import bode, exp, tf
    >>> bode(exp(-0.5 * tf("s")), [1, 2, 3], plot=False)[1].round(6)
    array([-0.5, -1. , -1.5])
    """
    if not any(isinstance(arg, str) for arg in args):
        return _called(control.matlab.bode, args, keywords)
    if keywords.pop("plot", True):  # control.matlab has no line styles
        bodeplot(*args, **keywords)
    unstyled = tuple(arg for arg in args if not isinstance(arg, str))
    return _called(control.matlab.bode, unstyled, keywords | {"plot": False})


def nyquist(*args: Any, **keywords: Any) -> Any:
    """Draw Nyquist plots as `control.matlab.nyquist` does, of models taken as in `bode`.

    With several models, or a line style, it is `nyquistplot`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import nyquist, realp, tf
    >>> real, imaginary, omega = nyquist(tf(realp("k", 3), [1, 1]), plot=False)
    >>> float(real[0])
    3.0
    """
    if is_drawn(args) or len(systems := split_models(args)[0]) != 1:
        return nyquistplot(*args, **keywords)
    siso(systems[0], "a Nyquist plot")

    def draw(system: Any, *omega: Any, plot: bool = True, **keywords: Any) -> Any:
        if not isinstance(system, ct.FrequencyResponseData):
            return control.matlab.nyquist(
                system, *omega, **keywords, **{} if plot else {"plot": plot}
            )
        if plot:
            ct.nyquist_plot(system, **keywords)
        return system.frdata.real.squeeze(), system.frdata.imag.squeeze(), system.omega

    return _called(draw if has_models(args) else control.matlab.nyquist, args, keywords)


def nichols(*args: Any, **keywords: Any) -> Any:
    """Draw Nichols plots as `control.matlab.nichols` does, of models taken as in `bode`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import nichols, realp, tf
    >>> nichols(tf(realp("k", 3), [1, 1])).axes.shape
    (1, 1)
    """
    if has_models(args) or is_drawn(args):
        return nicholsplot(*args, **keywords)
    for system in split_models(args)[0]:
        siso(system, "a Nichols plot")
    return _called(control.matlab.nichols, args, keywords)


def freqresp(*args: Any, **keywords: Any) -> Any:
    """Return responses as `control.matlab.freqresp` does, of models taken as in `bode`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import freqresp, realp, tf
    >>> freqresp(tf(realp("k", 3), [1, 0]), [1, 2]).magnitude.tolist()
    [3.0, 1.5]
    """
    if len(args) < 2 or not has_models(args):
        return _called(control.matlab.freqresp, args, keywords)
    nominal = apply(nominal_of, args[0])
    omega = np.atleast_1d(args[1])  # two frequencies are no range here
    return _called(control.matlab.freqresp, (nominal, omega, *args[2:]), keywords)
