"""Private: a controller as second-order sections, or as C code."""
