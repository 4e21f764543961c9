"""Plants that are known by their frequency response: measured data, and functions of s."""
