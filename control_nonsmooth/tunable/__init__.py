"""Private: parameters, tunable blocks, and the diagrams that they are part of."""
