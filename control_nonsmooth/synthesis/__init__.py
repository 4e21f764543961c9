"""Private: the synthesis functions, from checking the input to reporting the result."""
