"""Private: bounds that hold for every member of a set, at every frequency."""
