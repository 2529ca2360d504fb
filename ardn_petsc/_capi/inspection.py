"""What the diagnosis asks of PETSc's objects, beyond petsc4py's reach."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from numpy.typing import NDArray
from petsc4py import PETSc

from .fields import Field, beside, holding
from .library import Bool, Int, Pointer, Real, call, get, has_symbol, outputs, wrap
from .snes_fields import snes_fields

_MULT_TRANSPOSE = 5  # MATOP_MULT_TRANSPOSE


def first_norm(snes: PETSc.SNES) -> float:
    """The norm that PETSc's convergence test was given at step 0, or NaN if it has had none."""
    return float(_first_norm_field().get(snes) or math.nan)


@cache
def _first_norm_field() -> Field:
    marker, scratch = 1234.56789, PETSc.SNES().create(PETSc.COMM_SELF)
    try:
        norms, reason = (Real(0), Real(0), Real(marker)), ctypes.byref(ctypes.c_int())
        call("SNESConvergedDefault", scratch, Int(0), *norms, reason, None)
        return holding(scratch, Real, marker)
    finally:
        scratch.destroy()


@contextmanager
def keeping_counts(snes: PETSc.SNES) -> Iterator[None]:
    """Put back the counts and flags that evaluations and linear solves change."""
    fields = snes_fields()
    own = fields.evaluations, fields.function_domain_error, fields.jacobian_domain_error
    kept = [(field, snes) for field in own] + [(_total_iterations_field(), snes.getKSP())]
    values = [field.get(owner) for field, owner in kept]
    try:
        yield
    finally:
        for (field, owner), value in zip(kept, values, strict=True):
            field.set(owner, value)


@cache
def _total_iterations_field() -> Field:
    marker, scratch = 0x2A5D17C3, PETSc.KSP().create(PETSc.COMM_SELF)
    try:
        scratch.setIterationNumber(marker)
        latest = holding(scratch, Int, marker)
        return beside(scratch, latest, 1, lambda: total_iterations(scratch))
    finally:
        scratch.destroy()


def total_iterations(ksp: PETSc.KSP) -> int:
    return int(get("KSPGetTotalIterations", ksp, Int))


def lift_locks(vector: PETSc.Vec) -> int:
    """Lift all read locks, which calls that raised have left or callers hold. Say how many."""
    count = get("VecLockGet", vector, Int) if has_symbol("VecLockGet") else 0
    for _ in range(count):
        call("VecLockReadPop", vector)
    return int(count)


@contextmanager
def unlocked(vector: PETSc.Vec) -> Iterator[None]:
    count = lift_locks(vector)
    try:
        yield
    finally:
        for _ in range(count):
            call("VecLockReadPush", vector)


@contextmanager
def without_traps() -> Iterator[None]:
    """Suspend ``-fp_trap``, for work that expects to meet Inf and NaN."""
    call("PetscFPTrapPush", 0)
    try:
        yield
    finally:
        call("PetscFPTrapPop")


def jacobian_lag(snes: PETSc.SNES) -> int:
    return int(get("SNESGetLagJacobian", snes, Int))


@contextmanager
def fresh_jacobian(snes: PETSc.SNES) -> Iterator[None]:
    """Have the Jacobian computed whenever it is asked for. A lagged preconditioner stays."""
    jacobian, preconditioner = jacobian_lag(snes), get("SNESGetLagPreconditioner", snes, Int)
    call("SNESSetLagJacobian", snes, Int(1))
    call("SNESSetLagPreconditioner", snes, Int(1 if preconditioner == 1 else -1))
    try:
        yield
    finally:
        call("SNESSetLagJacobian", snes, Int(jacobian))
        call("SNESSetLagPreconditioner", snes, Int(preconditioner))


def has_solution(snes: PETSc.SNES) -> bool:
    return get("SNESGetSolution", snes, Pointer) is not None


def is_factored(matrix: PETSc.Mat) -> bool:
    return bool(get("MatGetFactorType", matrix, ctypes.c_int))


@contextmanager
def undoing_scaling(ksp: PETSc.KSP) -> Iterator[None]:
    """Have solves give the matrix back unscaled."""
    if not has_symbol("KSPGetDiagonalScaleFix"):  # 3.26 has no such scaling
        yield
        return
    before = get("KSPGetDiagonalScaleFix", ksp, Bool)
    call("KSPSetDiagonalScaleFix", ksp, Bool(True))
    try:
        yield
    finally:
        call("KSPSetDiagonalScaleFix", ksp, Bool(before))


def ksp_reason_name(reason: int) -> str:
    names = [name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason]
    spelt = {-3: "DIVERGED_ITS", -11: "DIVERGED_PC_FAILED"}  # as -ksp_converged_reason has them
    return spelt.get(reason) or (max(names, key=len) if names else str(reason))


def has_transpose(matrix: PETSc.Mat) -> bool:
    """Whether products with the transpose are sure to work. A Python matrix claims them all."""
    if matrix.getType() == PETSc.Mat.Type.NEST:
        rows, columns = matrix.getNestSize()
        blocks = [matrix.getNestSubMatrix(i, j) for i in range(rows) for j in range(columns)]
        return all(has_transpose(block) for block in blocks if block)
    if matrix.getType() == PETSc.Mat.Type.PYTHON:
        return hasattr(matrix.getPythonContext(), "multTranspose")
    return bool(outputs("MatHasOperation", (matrix, _MULT_TRANSPOSE), Bool)[0])


def has_null_space(matrix: PETSc.Mat) -> bool:
    return get("MatGetNullSpace", matrix, Pointer) is not None


def coordinates_of(dm: PETSc.DM) -> PETSc.Vec | None:
    """The local coordinates, ghosts included, if the DM has any. Collective."""
    address = get("DMGetCoordinatesLocal", dm, Pointer)
    return wrap("Vec", address) if address else None


def point_order(section: PETSc.Section) -> PETSc.IS | None:
    """The order in which a section lays out its points, unless that is their own."""
    address = get("PetscSectionGetPermutation", section, Pointer)
    return wrap("IS", address) if address else None


def local_section(dm: PETSc.DM) -> PETSc.Section | None:
    address = get("DMGetLocalSection", dm, Pointer)
    return wrap("Section", address) if address else None


def field_rows(dm: PETSc.DM, field: int) -> NDArray[Any]:
    """The global rows that this rank owns of a field of the DM's section. Collective."""
    address = Pointer()
    call("DMCreateSubDM", dm, Int(1), ctypes.byref(Int(field)), ctypes.byref(address), None)
    index_set = wrap("IS", address.value or 0)
    index_set.decRef()
    rows = index_set.getIndices().copy()
    index_set.destroy()
    return rows


def product_coordinates(dm: PETSc.DMStag) -> list[PETSc.Vec] | None:
    """The local coordinates along each axis, if the DM keeps them so."""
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
