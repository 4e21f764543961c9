"""Private: look inside a closed diagram, and find what one of its channels does not see."""
