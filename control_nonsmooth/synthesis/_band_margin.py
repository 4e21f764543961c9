"""The stability margin of an uncertain system, on each of some bands of frequencies."""

from ..report._worst_case import StabilityMargin as BandMargin
from .worst_case._analysis import band_margins

__all__ = ["BandMargin", "band_margins"]
