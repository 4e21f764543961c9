"""The kinds of plant. Each has a package, with a `Model` and the `Loop` that it closes."""
