"""Private: MATLAB's tuners, with their goals and options."""
