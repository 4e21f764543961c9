"""Nonsmooth solvers for maximum-eigenvalue problems, with no reference to control."""

from ._max_eigenvalue import minimize_max_eigenvalue

__all__ = ["minimize_max_eigenvalue"]
