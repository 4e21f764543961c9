"""Private: find the parts and modes of a diagram that some of its signals do not see."""
