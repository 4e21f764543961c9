"""A proof, by branch and bound, that no controller of the user's structure does better."""
