"""What any PETSc object can do, beyond petsc4py's reach."""

from __future__ import annotations

import ctypes
from typing import Any

from petsc4py import PETSc

from .library import Pointer, call, comm_handle, get, outputs, wrap


def unique_id(petsc_object: PETSc.Object) -> int:
    """A number that, unlike the address, no later object will share."""
    return int(get("PetscObjectGetId", petsc_object, ctypes.c_int64))


def new_container(comm: PETSc.Comm) -> PETSc.Object:
    """An empty object, to carry Python attributes and composed objects."""
    address = outputs("PetscContainerCreate", (comm_handle(comm),), Pointer)[0]
    container = wrap("Object", address)
    container.decRef()
    return container


def add_options_handler(petsc_object: PETSc.Object, callback: Any) -> None:
    """Have `callback(address)` run in each setFromOptions of the object. A repeat is ignored."""
    key = f"ardn_petsc.handler.{id(callback)}"
    if not petsc_object.getAttr(key):
        call("PetscObjectAddOptionsHandler", petsc_object, callback, None, None)
        petsc_object.setAttr(key, True)
