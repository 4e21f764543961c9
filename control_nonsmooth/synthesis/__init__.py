"""Private: the public calls, which read their arguments, pose a design and solve it."""
