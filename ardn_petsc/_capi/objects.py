"""Operations on PETSc objects in general that petsc4py lacks."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .library import Int, Pointer, call, comm_handle, get, getter, outputs, wrap

_CONTAINER, _NOTES = "ardn_petsc", "ardn_petsc.notes"
_noted: set[str] = set()  # the names in use, so that to look for any other costs nothing
_get_id = getter("PetscObjectGetId", ctypes.c_int64)


def belongs_to_grid(vector: PETSc.Vec) -> bool:
    """Whether the vector has a DM with a dimension.

    Vec.getDM is avoided: in petsc4py 3.18 it drops a reference that it does not own.
    """
    address = get("VecGetDM", vector, Pointer)
    return bool(address) and get("DMGetDimension", Pointer(address), Int) > 0


def identity(address: int) -> int:
    """Return a number that is unique to the object at `address`, which itself may be reused."""
    return _get_id(Pointer(address))[0]


def vector_like(template: PETSc.Vec) -> PETSc.Vec:
    """Return `template.duplicate()`, made safe within a step of vinewtonrsls.

    There the DM allocates storage for the inactive set only, under the full layout.
    """
    dm = get("VecGetDM", template, Pointer)
    if not (dm and outputs("PetscObjectQuery", (Pointer(dm), b"VI"), Pointer)[0]):
        return template.duplicate()
    vector = PETSc.Vec().create(template.comm)
    vector.setSizes(template.getSizes(), template.getBlockSize())
    vector.setType(template.getType())
    return vector


def add_options_handler(petsc_object: PETSc.Object, callback: Any) -> None:
    """Have `callback(address)` run in each setFromOptions of the object. A repeat is ignored."""
    key = f"ardn_petsc.handler.{id(callback)}"
    if not note_on(petsc_object, key):
        call("PetscObjectAddOptionsHandler", petsc_object, callback, None, None)
        set_note(petsc_object, key, True)


def over_ranks(comm: PETSc.Comm, values: Any, operation: str = "SUM") -> NDArray[Any]:
    """Combine each rank's `values` by one of MPI's operations, in one call and with no pickling."""
    result = np.array(values, order="C")
    if comm.size > 1:
        from mpi4py import MPI

        comm.tompi4py().Allreduce(MPI.IN_PLACE, result.reshape(-1), getattr(MPI, operation))
    return result


def anywhere(comm: PETSc.Comm, is_so: object) -> bool:
    """Tell whether something is so on any rank. Collective."""
    return bool(over_ranks(comm, 1 if is_so else 0, "MAX"))


def keep_communicator(comm: PETSc.Comm) -> None:
    """Have PETSc's private duplicate of `comm` last, once an exception is raised on all ranks.

    Their tracebacks hold different objects. A rank that destroyed its last one would free the
    duplicate alone, and then wait for the others to make a new one.
    """
    outputs("PetscCommDuplicate", (comm_handle(comm),), Pointer, ctypes.c_int)


def set_note(owner: PETSc.Object, name: str, value: Any) -> None:
    """Keep `value` for as long as `owner` lasts, as setAttr cannot: see `Container`."""
    _noted.add(name)
    (Container.of(owner, _NOTES) or Container.create(owner, _NOTES, PETSc.COMM_SELF))[name] = value


def note_on(owner: PETSc.Object, name: str) -> Any:
    """Return what `set_note` was given, or None."""
    container = Container.of(owner, _NOTES) if name in _noted else None
    return None if container is None else container[name]


@dataclass(frozen=True)
class Container:
    """Keeps Python values and PETSc objects for exactly as long as its owners last.

    It holds an address, not a petsc4py object: when one of those ends up in a dead cycle, such as
    an old traceback, Python's collector wipes its attributes although PETSc still uses it.
    """

    address: int

    @classmethod
    def create(
        cls, owner: PETSc.Object, name: str = _CONTAINER, comm: PETSc.Comm | None = None
    ) -> Container:
        """Make an empty container, and compose it with `owner` under `name`."""
        handle = comm_handle(comm or owner.comm)
        container = cls(outputs("PetscContainerCreate", (handle,), Pointer)[0])
        container.give_to(owner, name)
        call("PetscObjectDereference", Pointer(container.address))
        return container

    @classmethod
    def of(cls, owner: PETSc.Object, name: str = _CONTAINER) -> Container | None:
        """Return the container that is composed with `owner` under `name`, if any."""
        address = outputs("PetscObjectQuery", (owner, name.encode()), Pointer)[0]
        return cls(address) if address else None

    def give_to(self, owner: PETSc.Object, name: str = _CONTAINER) -> None:
        """Compose the container with one more owner."""
        owner.compose(name, wrap("Object", self.address))

    def keep(self, name: str, petsc_object: PETSc.Object) -> None:
        """Hold a reference to `petsc_object` until the container is destroyed."""
        wrap("Object", self.address).compose(name, petsc_object)

    def __getitem__(self, name: str) -> Any:
        return wrap("Object", self.address).getAttr(name)

    def __setitem__(self, name: str, value: Any) -> None:
        wrap("Object", self.address).setAttr(name, value)
