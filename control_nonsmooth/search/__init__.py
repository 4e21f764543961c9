"""Private: the starts, their race and its schedule, and the methods by name."""
