"""PETSc's PC object."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator

from petsc4py import PETSc

from .library import Bool, Int, Pointer, call, get, getter, has_symbol, outputs, wrap

DIRECT = ("lu", "cholesky", "redundant", "svd", "qr")
_FACTORS = ("lu", "cholesky", "qr", "ilu", "icc")
_BLOCK_GETTERS = {"bjacobi": "PCBJacobi", "asm": "PCASM", "gasm": "PCGASM"}
_INNER_GETTERS = {"redundant": "PCRedundant", "ksp": "PCKSP", "telescope": "PCTelescope"}
_GALERKIN_BOTH, _GALERKIN_NONE = 0, 3
_ERR_WRONG_STATE = 73
_get_in_place = getter("PCFactorGetUseInPlace", Bool)
# What a program may have set on MUMPS's factor: orderings, scaling, memory, pivots and low rank.
_MUMPS_INTEGERS = (6, 7, 8, 10, 13, 14, 22, 23, 24, 28, 29, 35)
_MUMPS_REALS = (1, 3, 4, 7)


def has_own_coarse_operators(pc: PETSc.PC) -> bool:
    """Whether this is a multigrid whose coarse operators do not follow from the fine one."""
    return pc.getType() == "mg" and get("PCMGGetGalerkin", pc, ctypes.c_int) == _GALERKIN_NONE


def use_galerkin(pc: PETSc.PC) -> None:
    """Have a multigrid's coarse operators follow from the fine one, as vinewtonrsls does."""
    if has_own_coarse_operators(pc):
        call("PCMGSetGalerkin", pc, _GALERKIN_BOTH)


def restrict(pc: PETSc.PC, level: int, fine: PETSc.Vec, coarse: PETSc.Vec) -> None:
    """Restrict as multigrid restricts a residual from `level` to the one below."""
    call("MatRestrict", pc.getMGRestriction(level), fine, coarse)


def follow_iterate(pc: PETSc.PC, x: PETSc.Vec) -> None:
    """Give a quasi-Newton preconditioner the iterate, as newtonls does from 3.21."""
    if pc.getType() == "lmvm" and has_symbol("PCLMVMSetUpdateVec"):
        call("PCLMVMSetUpdateVec", pc, x)


def factors_in_place(pc: PETSc.PC) -> bool:
    """Whether setting it up destroys the matrix. Its blocks exist only then, so options tell."""
    if (kind := pc.getType()) in _FACTORS:
        return bool(_get_in_place(Pointer(pc.handle))[0])
    if kind not in _BLOCK_GETTERS:
        return False
    return bool(PETSc.Options(pc.getOptionsPrefix()).getBool("sub_pc_factor_in_place", False))


def factor_package(pc: PETSc.PC) -> str | None:
    """The package, such as MUMPS, with which `pc` factorises the whole matrix."""
    return pc.getFactorSolverType() if pc.getType() in ("lu", "cholesky") else None


def forget_failure(pc: PETSc.PC) -> None:
    """Discard the factors within `pc`: ILU remembers a zero pivot, and MUMPS raises after one.

    Resetting `pc` as a whole would also discard the user's splits and levels.
    """
    call("PCSetFailedReason", pc, 0)
    # A factor in place goes with its matrix, and a reset would have PETSc free it twice.
    if pc.getType() in _FACTORS and not factors_in_place(pc):
        _reset_factor(pc)
    for inner in inner_solvers(pc):
        forget_failure(inner.getPC())


def _reset_factor(pc: PETSc.PC) -> None:
    if not all(outputs("PCGetOperatorsSet", (pc,), Bool, Bool)):
        return
    operators, integers, reals = pc.getOperators(), {}, {}
    if pc.getFactorSolverType() == "mumps":
        pc.setFactorSetUpSolverType()
        factor = pc.getFactorMatrix()
        integers = {number: factor.getMumpsIcntl(number) for number in _MUMPS_INTEGERS}
        reals = {number: factor.getMumpsCntl(number) for number in _MUMPS_REALS}
        factor.destroy()
    pc.reset()
    pc.setOperators(*operators)
    if integers.get(14):  # all are zero until MUMPS has run
        pc.setFactorSetUpSolverType()
        factor = pc.getFactorMatrix()
        for number, integer in integers.items():
            factor.setMumpsIcntl(number, integer)
        for number, real in reals.items():
            factor.setMumpsCntl(number, real)


def inner_solvers(pc: PETSc.PC) -> list[PETSc.KSP]:
    """Those that exist. For most types it is an error to ask before the set-up."""
    PETSc.Sys.pushErrorHandler("python")  # a C program's handler would print, or abort
    try:
        return list(_inner_solvers(pc))
    except PETSc.Error as error:
        if error.ierr != _ERR_WRONG_STATE:
            raise
        return []
    finally:
        PETSc.Sys.popErrorHandler()


def _inner_solvers(pc: PETSc.PC) -> Iterator[PETSc.KSP]:
    kind = pc.getType()
    if kind in _BLOCK_GETTERS:
        count, _, array = outputs(f"{_BLOCK_GETTERS[kind]}GetSubKSP", (pc,), Int, Int, Pointer)
        yield from (wrap("KSP", address) for address in (Pointer * count).from_address(array or 0))
    elif kind in _INNER_GETTERS:
        if address := get(f"{_INNER_GETTERS[kind]}GetKSP", pc, Pointer):
            yield wrap("KSP", address)
    elif kind == "fieldsplit":
        yield from pc.getFieldSplitSubKSP()
    elif kind in ("mg", "gamg", "ml", "hmg"):
        yield from map(pc.getMGSmoother, range(pc.getMGLevels()))
