"""What the apps share: start-up, solver defaults, the solve and its summary."""

from __future__ import annotations

import sys

import petsc4py

from ...errors import InputError
from ...launcher.job import Job
from ...launcher.options_files import mend_together, petsc_options

HELP_FLAGS = ("-help", "--help", "-h")


def initialise() -> None:
    """Start PETSc on the command line. ``-help`` is held back so that the app can speak first."""
    # Where MPI is a wheel, it is mpi4py that knows how to load it.
    from mpi4py import MPI

    world, arguments = MPI.COMM_WORLD, [word for word in sys.argv[1:] if word not in HELP_FLAGS]
    try:
        arguments, variable = mend_together(arguments, world, required=True)
    except InputError as error:
        if world.rank == 0:
            print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    try:
        with petsc_options(variable):
            petsc4py.init([*sys.argv[:1], *arguments])
    except RuntimeError:
        print("error: PETSc could not start with these options", file=sys.stderr)
        Job().leave(2)
        sys.exit(2)
