"""Private: plants, unknowns and requirements as one problem, and its verification."""
