"""Timings of loops over time or load."""
