"""Private: state-space systems, with their responses, peaks, norms and poles."""
