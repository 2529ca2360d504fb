"""Call the very libpetsc that petsc4py has loaded."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import UnsupportedBuildError

VERSION: tuple[int, ...] = tuple(PETSc.Sys.getVersion())
OLDEST_VERSION = (3, 18)


def check_build(version: tuple[int, ...], real_type: Any) -> None:
    """Refuse a PETSc whose calling conventions differ from those assumed here."""
    if version < OLDEST_VERSION:
        found = ".".join(map(str, version))
        raise UnsupportedBuildError(f"ardn_petsc needs PETSc 3.18 or later; this is PETSc {found}")
    if np.dtype(real_type) != np.float64:
        raise UnsupportedBuildError(
            "ardn_petsc needs a PETSc built with --with-precision=double; "
            f"this one has PetscReal = {np.dtype(real_type).name}"
        )


check_build(VERSION, PETSc.RealType)

_Object = PETSc.Object
Pointer = ctypes.c_void_p
Real = ctypes.c_double
Int: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)
Bool: Any = ctypes.c_bool if VERSION >= (3, 24) else ctypes.c_int

# PyDLL, unlike CDLL, passes on an exception that a user's callback raised during the call.
_library = ctypes.PyDLL(PETSc.__file__)


@cache
def has_symbol(name: str) -> bool:
    """Tell whether this PETSc exports the function."""
    return hasattr(_library, name)


@cache
def symbol(name: str) -> Any:
    """Return the C function of this name."""
    if not has_symbol(name):
        raise UnsupportedBuildError(
            f"ardn_petsc cannot reach {name}() through {PETSc.__file__}: it needs a shared "
            "libpetsc that exports this function"
        )
    return getattr(_library, name)


def variable(name: str) -> ctypes.c_void_p:
    """Return PETSc's global pointer of this name."""
    # A compiled program that uses it has its own copy, which libpetsc then uses too.
    found = getattr(ctypes.CDLL(None), name, None) or symbol(name)
    return ctypes.cast(found, ctypes.POINTER(Pointer)).contents


def call(function: Any, *arguments: Any) -> None:
    """Call a C function, given by name or by pointer, and raise if it reports an error."""
    if isinstance(function, str):
        function = symbol(function)
    status = function(*[Pointer(a.handle) if isinstance(a, _Object) else a for a in arguments])
    if status:
        raise PETSc.Error(status)


def outputs(name: str, inputs: tuple[Any, ...], *types: Any) -> list[Any]:
    """Call a function whose last arguments are outputs of these C types, and return them."""
    slots = [output_type() for output_type in types]
    call(name, *inputs, *map(ctypes.byref, slots))
    return [slot.value for slot in slots]


def get(name: str, owner: Any, output_type: Any) -> Any:
    """Call a getter with one output. A step makes dozens of these calls, so they are kept lean."""
    function, slot, reference = _getter(name, output_type)
    if status := function(
        Pointer(owner.handle) if isinstance(owner, _Object) else owner, reference
    ):
        raise PETSc.Error(status)
    return slot.value


@cache
def _getter(name: str, output_type: Any) -> tuple[Any, Any, Any]:
    slot = output_type()
    return symbol(name), slot, ctypes.byref(slot)


def getter(name: str, *types: Any) -> Callable[[Any], tuple[Any, ...]]:
    """Prepare a getter with several outputs, for use in every step. A null pointer reads as 0.

    Give it a `Pointer`. An output of the type None is not asked for.
    """
    function, codes = symbol(name), [each._type_ for each in types if each]
    record = ctypes.create_string_buffer(struct.calcsize("".join(codes)))
    offsets = (struct.calcsize("".join(codes[:k]) + "0" + code) for k, code in enumerate(codes))
    references = [ctypes.byref(record, next(offsets)) if each else None for each in types]
    unpack = struct.Struct("".join(codes)).unpack_from

    def read(handle: Any) -> tuple[Any, ...]:
        if status := function(handle, *references):
            raise PETSc.Error(status)
        return unpack(record)

    return read


def wrap(kind: str, address: int) -> Any:
    """Return a new petsc4py reference, of class `kind`, to the object at `address`."""
    return _constructor(kind)(address)


@cache
def _constructor(kind: str) -> Any:
    capsule = getattr(PETSc, "__pyx_capi__", {}).get(f"PyPetsc{kind}_New")
    if capsule is None:
        raise UnsupportedBuildError(f"this petsc4py does not export PyPetsc{kind}_New")
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    address_of = ctypes.PYFUNCTYPE(Pointer, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.PYFUNCTYPE(ctypes.py_object, Pointer)(address_of(capsule, name_of(capsule)))


def comm_handle(comm: PETSc.Comm) -> Any:
    """Return `comm` as a C argument: MPI_Comm is an int in MPICH and a pointer in Open MPI."""
    from mpi4py import MPI

    is_int = MPI._sizeof(MPI.Comm) == ctypes.sizeof(ctypes.c_int)
    return (ctypes.c_uint if is_int else Pointer)(MPI._handleof(comm.tompi4py()))
