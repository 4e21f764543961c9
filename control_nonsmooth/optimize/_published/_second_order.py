"""It lives in `_abscissa_descent`."""

from ._abscissa_descent import SecondOrder

__all__ = ["SecondOrder"]
