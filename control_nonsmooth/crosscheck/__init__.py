"""Private: check a result once more, on the user's diagram as it was written."""
