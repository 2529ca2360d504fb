"""Discretisations and test systems. The solvers import nothing from here."""
