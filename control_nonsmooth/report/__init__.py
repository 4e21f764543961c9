"""Private: results, plots, progress, and why a design failed."""
