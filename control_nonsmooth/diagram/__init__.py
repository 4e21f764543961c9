"""Private: tunable systems, their wiring, and the standard form that solvers work on."""
