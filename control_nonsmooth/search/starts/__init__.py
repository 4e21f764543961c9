"""Where the runs of a race begin."""
