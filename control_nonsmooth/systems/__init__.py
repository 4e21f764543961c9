"""Private: fixed systems, with their responses, peaks, norms and poles."""
