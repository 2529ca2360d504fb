"""Limits on the unknowns, from the user's words to their values in each row."""
