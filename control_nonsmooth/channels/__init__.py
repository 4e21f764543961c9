"""Private: a closed loop's transfers, with weights and scalings."""
