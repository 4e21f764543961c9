"""It lives in `_abscissa_descent`."""

from ._abscissa_descent import FirstOrder

__all__ = ["FirstOrder"]
