"""What follows the least worst value: the second stage, conflicts of hard goals, and prices."""
