"""Sparse and descriptor plants as parts of a diagram."""
