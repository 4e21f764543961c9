"""Private: the operators and the functions that build diagrams."""
