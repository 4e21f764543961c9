"""Where the runs of a multistart begin."""
