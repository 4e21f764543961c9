"""Private: the public calls on uncertain systems, and the way of the tuners to their worst case."""
