"""What real measurements get wrong or leave open, and what to tell the user about it."""
