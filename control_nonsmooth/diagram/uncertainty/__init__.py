"""Private: uncertain values, the members of the set that they span, and its exact LFT."""
