"""A call's search from its first stage to its last, and the sweep of a limit."""
