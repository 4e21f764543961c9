"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Timebase: TypeAlias = float | bool | None
"""python-control's ``dt``: 0 is continuous, True or a period is discrete, None is either."""
