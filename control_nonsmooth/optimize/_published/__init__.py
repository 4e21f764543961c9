"""Private: the papers' methods, one in each file, and what they share."""
