"""Nonlinear models at an operating point, and any model in time."""
