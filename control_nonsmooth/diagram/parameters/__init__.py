"""Private: parameters, their owners, and the batches of values at which they are evaluated."""
