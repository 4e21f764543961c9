"""Private: parameters, blocks, the registry of structures, and block diagrams."""
