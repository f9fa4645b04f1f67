"""Models: each is a symbolic form, from which everything is derived, and the numbers for its symbols."""
