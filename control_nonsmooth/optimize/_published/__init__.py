"""Private: the papers' methods, and what they share."""
