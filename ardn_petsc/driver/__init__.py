"""What the apps share: start-up, solver defaults, the solve and its summary."""

from __future__ import annotations

import sys

import petsc4py

HELP_FLAGS = ("-help", "--help", "-h")


def initialise() -> None:
    """Start PETSc on the command line. ``-help`` is held back so that the app can speak first."""
    # Where MPI is a wheel, it is mpi4py that knows how to load it.
    import mpi4py.MPI  # noqa: F401

    petsc4py.init([word for word in sys.argv if word not in HELP_FLAGS])
