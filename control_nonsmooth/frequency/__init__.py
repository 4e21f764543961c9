"""Private: plants without a state-space model: their tables, the Nyquist test and brackets."""
