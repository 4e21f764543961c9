"""Plants with a state-space model."""
