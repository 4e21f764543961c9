"""Private: MATLAB's mutable models, and the functions that build and read them."""
