"""SNES types written in Python, and the forcing term."""
