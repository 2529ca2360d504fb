"""What the apps share: start-up, solver defaults, the solve and its summary."""

from __future__ import annotations

import sys

import petsc4py

HELP_FLAGS = ("-help", "--help", "-h")


def initialise() -> None:
    """Start PETSc on the command line. ``-help`` is held back so that the app can speak first."""
    petsc4py.init([word for word in sys.argv if word not in HELP_FLAGS])
