"""Continuation in a parameter of the user's."""
