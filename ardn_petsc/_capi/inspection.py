"""Queries of PETSc's objects that the diagnosis needs and petsc4py lacks."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray
from petsc4py import PETSc

from .ksp_fields import ksp_fields
from .library import Bool, Int, Pointer, call, get, outputs, wrap
from .snes_fields import snes_fields


def first_norm(snes: PETSc.SNES) -> float:
    """Return the norm that PETSc's convergence test had at step 0, or NaN if it has had none."""
    return float(snes_fields().first_norm.get(snes) or math.nan)


@contextmanager
def keeping_counts(snes: PETSc.SNES) -> Iterator[None]:
    """Restore, on exit, the counts and flags that evaluations and linear solves change."""
    fields = snes_fields()
    own = fields.evaluations, fields.function_domain_error, fields.jacobian_domain_error
    kept = [(field, snes) for field in own] + [(ksp_fields().total_iterations, snes.getKSP())]
    values = [field.get(owner) for field, owner in kept]
    try:
        yield
    finally:
        for (field, owner), value in zip(kept, values, strict=True):
            field.set(owner, value)


def total_iterations(ksp: PETSc.KSP) -> int:
    """Return the KSP's count of iterations, summed over all its solves."""
    return int(get("KSPGetTotalIterations", ksp, Int))


def has_solution(snes: PETSc.SNES) -> bool:
    """Whether the SNES has a solution vector."""
    return get("SNESGetSolution", snes, Pointer) is not None


def ksp_reason_name(reason: int) -> str:
    """Return the name of a KSP's converged reason, or its number if it has no name."""
    names = [name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason]
    spelt = {-3: "DIVERGED_ITS", -11: "DIVERGED_PC_FAILED"}  # as -ksp_converged_reason has them
    return spelt.get(reason) or (max(names, key=len) if names else str(reason))


def has_package(name: str) -> bool:
    """Whether PETSc was built with an external package, such as "mumps"."""
    return bool(outputs("PetscHasExternalPackage", (name.encode(),), Bool)[0])


def has_null_space(matrix: PETSc.Mat) -> bool:
    """Whether a null space is attached to the matrix."""
    return get("MatGetNullSpace", matrix, Pointer) is not None


def coordinates_of(dm: PETSc.DM) -> PETSc.Vec | None:
    """Return the local coordinates, ghosts included, if the DM has any. Collective."""
    address = get("DMGetCoordinatesLocal", dm, Pointer)
    return wrap("Vec", address) if address else None


def point_order(section: PETSc.Section) -> PETSc.IS | None:
    """Return the order in which a section lays out its points, or None if it is their own."""
    address = get("PetscSectionGetPermutation", section, Pointer)
    return wrap("IS", address) if address else None


def local_section(dm: PETSc.DM) -> PETSc.Section | None:
    """Return the DM's local section, if it has one."""
    address = get("DMGetLocalSection", dm, Pointer)
    return wrap("Section", address) if address else None


def field_rows(dm: PETSc.DM, field: int) -> NDArray[Any]:
    """Return the global rows that this rank owns of a field of the DM's section. Collective."""
    address = Pointer()
    call("DMCreateSubDM", dm, Int(1), ctypes.byref(Int(field)), ctypes.byref(address), None)
    index_set = wrap("IS", address.value or 0)
    index_set.decRef()
    rows = index_set.getIndices().copy()
    index_set.destroy()
    return rows


def product_coordinates(dm: PETSc.DMStag) -> list[PETSc.Vec] | None:
    """Return the local coordinates along each axis, if the DM stores them by axis."""
    PETSc.Sys.pushErrorHandler("python")  # without coordinates, the getter is an error
    try:
        product = Pointer(get("DMGetCoordinateDM", dm, Pointer))
    except PETSc.Error:
        return None
    finally:
        PETSc.Sys.popErrorHandler()
    if get("DMGetType", product, ctypes.c_char_p) != b"product":
        return None
    lines = [outputs("DMProductGetDM", (product, Int(i)), Pointer)[0] for i in range(dm.getDim())]
    return [wrap("Vec", get("DMGetCoordinatesLocal", Pointer(line), Pointer)) for line in lines]
