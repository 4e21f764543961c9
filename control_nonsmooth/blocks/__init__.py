"""Private: the controller structures, and their registry."""
