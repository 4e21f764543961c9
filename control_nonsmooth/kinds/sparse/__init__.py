"""Large sparse plants: tuned on a projection, and judged on the full model."""
