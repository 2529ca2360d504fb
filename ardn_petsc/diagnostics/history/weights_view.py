"""Send the weights to a viewer that is named as in PETSc's options: type[:file[:format[:mode]]]."""

from __future__ import annotations

import sys

import numpy as np
from petsc4py import PETSc

from ..._capi.objects import belongs_to_grid
from ...errors import InputError, OptionError
from ...files import require_room, require_writable

_FILE_TYPES = ("ascii", "binary", "vtk", "hdf5", "matlab")
_VTK_ENDINGS = (".vts", ".vtr", ".vtu")
_AS_TEXT = 4  # times its own bytes that a number may take as text, or with its coordinates
_HEADER = 1024  # bytes
_WRITE_ERRORS = (67, 88)  # PETSC_ERR_FILE_WRITE and PETSC_ERR_SYS
_PRIVATE_OPTION = "-ardn_petsc_weights_viewer"


def check_viewer(comm: PETSc.Comm, viewer: str, option: str) -> None:
    """Raise if `viewer` is malformed or its file cannot be written. Collective."""
    kind, _, rest = viewer.partition(":")
    path = rest.partition(":")[0]
    if kind not in (*_FILE_TYPES, "", "draw", "socket"):
        raise OptionError(f"{option} must name a viewer, as binary:w.bin does; got {viewer!r}")
    if kind == "vtk" and not path.endswith(_VTK_ENDINGS):
        raise OptionError(f"{option}: a VTK file's name must end in {' or '.join(_VTK_ENDINGS)}")
    if path and kind in (*_FILE_TYPES, ""):
        require_writable(comm, path, option)


def check_vector(weights: PETSc.Vec, viewer: str) -> None:
    """Raise if `viewer` is VTK and the weights do not belong to a grid."""
    if viewer.startswith("vtk") and not belongs_to_grid(weights):
        raise InputError("the weights can go to VTK only if the solution comes from a grid's DM")


def view(weights: PETSc.Vec, viewer: str) -> None:
    """Send the weights to `viewer`. A full disk costs a warning, and not the solve. Collective."""
    kind, path = (*viewer.split(":"), "")[:2]
    failure = f"the weights are not written to {path or viewer!r}"
    try:
        if path and kind in (*_FILE_TYPES, ""):
            each = np.dtype(PETSc.ScalarType).itemsize * (1 if kind == "binary" else _AS_TEXT)
            require_room(weights.comm, path, each * weights.getSize() + _HEADER, failure)
        _send(weights, viewer)
    except InputError as error:
        if weights.comm.rank == 0:
            print(f"ardn_petsc: {error}", file=sys.stderr)
    except PETSc.Error as error:
        if error.ierr not in _WRITE_ERRORS or weights.comm.size > 1:  # the others wait within PETSc
            raise
        print(f"ardn_petsc: {failure}: {str(error).splitlines()[-1]}", file=sys.stderr)


def _send(weights: PETSc.Vec, viewer: str) -> None:
    # The user's own option may be gone by now, and only an option gets PETSc's parser to work.
    database, prefix = PETSc.Options(), weights.getOptionsPrefix() or ""
    name = f"-{prefix}{_PRIVATE_OPTION[1:]}"
    database.setValue(name, viewer)
    try:
        weights.viewFromOptions(_PRIVATE_OPTION)
    finally:
        database.delValue(name)
