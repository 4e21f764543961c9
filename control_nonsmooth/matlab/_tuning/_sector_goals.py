"""MATLAB's goals on passivity and other sector bounds."""

from __future__ import annotations

from typing import Any

from ...goals import _sector
from ._goal import TuningGoal


class Passivity(TuningGoal):
    """``Passivity(input, output[, IPX, OPX])``: ``y' u > IPX u' u + OPX y' y``, on average.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Passivity("d", "y", 0, 0.1)
    """

    _native = _sector.WeightedPassivity, "Input", "Output", "WL", "WR", "IPX", "OPX"

    def __init__(self, inputname: Any, outputname: Any, IPX: float = 0, OPX: float = 0) -> None:
        super().__init__(Input=inputname, Output=outputname, IPX=IPX, OPX=OPX)


class WeightedPassivity(TuningGoal):
    """``WeightedPassivity(input, output, WL, WR)``: ``WL * T * WR`` is passive.

    ``[]`` leaves a weight out. It has ``IPX`` and ``OPX`` as `Passivity` does.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal, tf
    >>> goal = TuningGoal.WeightedPassivity("force", "position", tf("s"), [])
    """

    _native = _sector.WeightedPassivity, "Input", "Output", "WL", "WR", "IPX", "OPX"

    def __init__(self, inputname: Any, outputname: Any, WL: Any, WR: Any) -> None:
        super().__init__(Input=inputname, Output=outputname, WL=WL, WR=WR, IPX=0, OPX=0)


class ConicSector(TuningGoal):
    """``ConicSector(input, output, Q)``: the outputs z have ``z' Q z < 0``, on average.

    Q is a constant matrix, for the outputs, or for the outputs and then the inputs.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.ConicSector("u", "y", [[1, -5.05], [-5.05, 1]])
    """

    _native = _sector.RegularizedSector, "Input", "Output", "SectorMatrix", "Regularization"

    def __init__(self, inputname: Any, outputname: Any, Q: Any) -> None:
        super().__init__(Input=inputname, Output=outputname, SectorMatrix=Q, Regularization=0)
