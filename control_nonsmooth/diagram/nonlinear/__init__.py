"""Diagrams that are not linear and time-invariant: their elements, and what becomes of them."""
