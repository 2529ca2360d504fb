"""Measure how much memory PETSc allocates for the struct behind an object."""

from __future__ import annotations

import ctypes
from functools import cache

from petsc4py import PETSc

from ..errors import UnsupportedBuildError
from .library import Bool, Pointer, call, comm_handle, variable

# The arguments are the size, whether to clear, the caller's line, function and file, the result.
_Allocator = ctypes.PYFUNCTYPE(
    ctypes.c_int, ctypes.c_size_t, Bool, ctypes.c_int, Pointer, Pointer, Pointer
)


@cache
def allocated_size(class_name: str) -> int:
    """Return the bytes that PETSc allocates for an object of a class, such as "SNES".

    No function reports it, and the C library's figure holds only for plain malloc. So one object
    is created while the requests to `PetscTrMalloc`, PETSc's allocator, are recorded.
    """
    allocator, comm = variable("PetscTrMalloc"), comm_handle(PETSc.COMM_SELF)
    original = allocator.value
    allocate = _Allocator(original or 0)
    sizes: dict[int | None, int] = {}

    def record(size: int, clear: int, line: int, function: int, file: int, result: int) -> int:
        status = allocate(size, clear, line, function, file, result)
        sizes[Pointer.from_address(result).value] = size
        return status

    recorder, created = _Allocator(record), Pointer()
    try:
        allocator.value = ctypes.cast(recorder, Pointer).value
        call(f"{class_name}Create", comm, ctypes.byref(created))
    finally:
        allocator.value = original
    size = sizes.get(created.value)
    call(f"{class_name}Destroy", ctypes.byref(created))
    if size is None:
        raise UnsupportedBuildError(f"ardn_petsc cannot measure this PETSc's {class_name} struct")
    return size
