"""The time limit, under its former path."""

from ..._time_limit import check_time

__all__ = ["check_time"]
