"""Private: numerics of large sparse and descriptor plants."""
