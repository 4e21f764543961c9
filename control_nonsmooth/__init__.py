"""Structured controller design for python-control, by nonsmooth optimization."""

from ._version import __version__

__all__ = ["__version__"]
