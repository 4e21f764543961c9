"""Nonsmooth solvers for maximum-eigenvalue problems, with no reference to control."""
