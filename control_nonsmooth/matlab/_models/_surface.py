"""Gain surfaces: the library's schedules, over a list of design points."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ..._storage import stored
from ..._typing import Array
from ...blocks._schedule import Schedule, schedule, tuned_schedule
from ...diagram._tunable import Tunable
from ...systems._convert import as_choice, as_real_array
from ._generalized import MODEL_STATE, ModelArray
from ._model import LiveStruct, Struct, sampling_grid

_VIEWED = 25  # points along each variable


def _refuse_other_points(grid: Any) -> None:
    raise AttributeError("the SamplingGrid of a surface is fixed; make another tunableSurface")


@stored("matlab surface", "_basis", "_normalization", "_start", "_grid", *MODEL_STATE)
class Surface(ModelArray):
    """An array of gains, one for each design point, which share their coefficients."""

    def __init__(self, name: str, start: Any, domain: Any, basis: Callable[..., Any]) -> None:
        if not callable(basis):
            raise TypeError(
                f"shapefcn must be a function, such as lambda x: [x, x**2], not {basis!r}"
            )
        self._name, self._start, self._basis = name, as_real_array(start, "K0init"), basis
        self._grid = sampling_grid(domain)
        low, high = (np.array([end(x) for x in self._grid.values()]) for end in (np.min, np.max))
        self._normalization = Struct(
            InputOffset=(high + low) / 2,
            InputScaling=np.where(high > low, (high - low) / 2, 1),
            OutputScaling=1.0,
        )
        super().__init__(self._gains())

    # Unlike those of other arrays, these cannot be set.
    Name: Any = property(lambda self: self._name)
    SamplingGrid: Any = property(lambda self: LiveStruct(self._grid, _refuse_other_points))

    @property
    def Coefficients(self) -> Any:
        """The `realp` of ``[K0, K1, ...]``."""
        return self._blocks[self._name]

    @property
    def BasisFunctions(self) -> Callable[..., Any]:
        return self._basis

    @property
    def Normalization(self) -> Struct:
        """The basis sees ``(x - InputOffset) / InputScaling``; the sum is times OutputScaling."""
        return self._normalization

    def _schedule(self) -> Schedule:
        scales = self._normalization
        if set(scales) != {"InputOffset", "InputScaling", "OutputScaling"}:
            raise ValueError("Normalization has only InputOffset, InputScaling and OutputScaling")

        def terms(*point: float) -> Array:
            normalized = (np.array(point) - scales["InputOffset"]) / scales["InputScaling"]
            return np.r_[1, np.ravel(self._basis(*normalized))] * scales["OutputScaling"]

        return schedule(self._name, self._start, terms)

    def _gains(self) -> list[Tunable]:
        gain = self._schedule()
        return [gain.at(*point) for point in zip(*map(np.ravel, self._grid.values()), strict=True)]

    def _snapshots(self) -> list[Tunable]:
        self._members = tuple(self._gains())  # the normalization may have changed
        return super()._snapshots()

    def __repr__(self) -> str:
        return (
            f'Tunable surface "{self._name}" in {", ".join(self._grid)}, at {len(self)} points, '
            f"with the coefficients {np.asarray(self.Coefficients.Value).tolist()}"
        )


def tunableSurface(name: str, K0init: Any, domain: Mapping[str, Any], shapefcn: Any) -> Any:
    """Create the gain ``K0 + K1 f1(x) + K2 f2(x) + ...`` at each of some design points.

    It is used like a `stack`, beside one of the plants at the same points.

    Parameters
    ----------
    name : str
    K0init : float or matrix
        Where K0 starts. The other ``Coefficients`` start at zero.
    domain : dict
        For each scheduling variable, its values at the design points. Arrays of several
        dimensions are taken in the order of `numpy.ravel`.
    shapefcn : callable
        Maps the variables, each scaled to run from -1 to 1, to the list ``[f1, f2, ...]``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import evalSurf, tunableSurface
    >>> K = tunableSurface("K", 1, {"speed": [10, 20, 30]}, lambda x: [x])
    >>> K.Coefficients.Value = [5, 2]
    >>> evalSurf(K, [10, 25])
    array([3., 6.])
    """
    return Surface(name, K0init, domain, shapefcn)


def evalSurf(surface: Any, *args: Any) -> Any:
    """Return the gains of a `tunableSurface`; ``setBlockValue(K, T)`` gives it tuned values.

    ``evalSurf(K, X)`` takes a point in each row of X. ``evalSurf(K, x1, x2, ...)`` takes values of
    each variable, and gives their grid, as by "ndgrid" or, with that as last argument, "meshgrid".
    The two axes of a matrix gain come last.

    Examples
    --------
    >>> from control_nonsmooth.matlab import evalSurf, tunableSurface
    >>> K = tunableSurface("K", 4, {"a": [0, 1, 0], "b": [0, 0, 1]}, lambda a, b: [a, b])
    >>> evalSurf(K, 0.5, 0.5), evalSurf(K, [0, 1], [0, 0.5, 1]).shape
    (4.0, (2, 3))
    """
    if not isinstance(surface, Surface):
        raise TypeError("evalSurf takes a tunableSurface; setBlockValue(K, T) gives the tuned one")
    layout = "ndgrid"
    if args and isinstance(args[-1], str):
        args, layout = args[:-1], as_choice(args[-1], ("ndgrid", "meshgrid"), "gridflag")
    values, count = [as_real_array(x, "a variable") for x in args], len(surface._grid)
    if len(values) == count:
        grid = np.meshgrid(*values, indexing="ij" if layout == "ndgrid" else "xy")
        points = np.stack(grid, axis=-1)
        if not any(x.ndim for x in values):
            points = points.ravel()
    elif len(values) == 1 and values[0].shape[-1:] == (count,):
        points = values[0]
    else:
        raise ValueError(
            f"give values for each of {list(surface._grid)}, or a matrix with a point in each row"
        )
    gain = tuned_schedule(surface._schedule(), surface.Coefficients._unwrapped().parameters)
    gains = np.apply_along_axis(lambda point: gain(*point), -1, points)
    return gains if gains.ndim else float(gains)


def viewSurf(surface: Any) -> Any:
    """Plot a scalar `tunableSurface` of one or two variables over its domain. Return the axes.

    Examples
    --------
    >>> from control_nonsmooth.matlab import tunableSurface, viewSurf
    >>> viewSurf(tunableSurface("K", 1, {"speed": [10, 20]}, lambda x: [x])).get_xlabel()
    'speed'
    """
    if not isinstance(surface, Surface) or surface.shape != (1, 1) or len(surface._grid) > 2:
        raise ValueError(
            "viewSurf takes a tunableSurface of one gain, in one or two variables; plot another "
            "from the values of evalSurf"
        )
    ranges = [np.linspace(np.min(x), np.max(x), _VIEWED) for x in surface._grid.values()]
    gains = evalSurf(surface, *ranges)
    ax: Any = plt.figure().add_subplot(projection="3d" if ranges[1:] else None)
    (ax.plot_surface if ranges[1:] else ax.plot)(*np.meshgrid(*ranges, indexing="ij"), gains)
    names = [*surface._grid, surface.Name]
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), names, strict=False)))
    return ax
