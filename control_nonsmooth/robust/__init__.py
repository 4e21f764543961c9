"""Private: the worst member of an uncertain system: finding it, bounding it, tuning for it."""
