"""What the apps share: start-up, solver defaults, the solve and its summary."""

from __future__ import annotations

import codecs
import sys
from itertools import pairwise
from pathlib import Path

import petsc4py

from ..job import Job

HELP_FLAGS = ("-help", "--help", "-h")


def initialise() -> None:
    """Start PETSc on the command line. ``-help`` is held back so that the app can speak first."""
    # Where MPI is a wheel, it is mpi4py that knows how to load it.
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    if fault := world.bcast(_fault_in_options_files() if world.rank == 0 else None):
        if world.rank == 0:
            print(f"error: {fault}", file=sys.stderr)
        sys.exit(2)
    try:
        petsc4py.init([word for word in sys.argv if word not in HELP_FLAGS])
    except RuntimeError:
        print("error: PETSc could not start with these options", file=sys.stderr)
        Job().leave(2)
        sys.exit(2)


def _fault_in_options_files() -> str | None:
    """What PETSc would stumble over with an obscure message, or misread without any."""
    for option, path in pairwise(sys.argv):
        if option.lower() != "-options_file":
            continue
        try:
            content = Path(path).read_bytes()
        except OSError as error:
            return f"cannot read the options file {path!r}: {error.strerror}"
        if content.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return f"PETSc cannot read {path!r}: save it as UTF-8 without a byte-order mark"
        if b"\r" in content.replace(b"\r\n", b""):
            return f"PETSc cannot read {path!r}: save it with LF or CRLF line ends"
    return None
