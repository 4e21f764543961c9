"""Design goals for `control_nonsmooth.tune`."""
