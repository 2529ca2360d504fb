"""The damped normal equations of a Jacobian, with a KSP of their own."""

from __future__ import annotations

import math
from contextlib import ExitStack

from petsc4py import PETSc

from .._capi import pc as c_pc
from ..reductions import local_values
from ..spread import Array
from .copies import copy_of

_SMALL = 1000  # unknowns that are factorised whatever the user's preconditioner is


class NormalEquations(ExitStack):
    """J^H J + mu I, divided by the square of `scale` so that the largest entry of J^H J is 1.

    J's columns are multiplied by `is_free`. The matrices exist only if `scale` is positive and
    finite, and go when the context is left. `users` is the KSP that `ksp` is modelled on.
    """

    def __init__(self, jacobian: PETSc.Mat, is_free: Array, users: PETSc.KSP, prefix: str) -> None:
        super().__init__()
        scaled = self._own(copy_of(jacobian))
        if scaled.getType() not in ("seqaij", "mpiaij"):
            scaled = self._own(scaled.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()))
        columns = self._own(scaled.createVecRight())
        columns.setArray(is_free)
        scaled.diagonalScale(None, columns)
        self.scale = size = scaled.norm(PETSc.NormType.INFINITY)
        if not 0 < size < math.inf:
            return
        scaled.scale(1 / size)
        self._adjoint = self._own(scaled.hermitianTranspose(PETSc.Mat()))
        self._matrix = self._own(self._adjoint.matMult(scaled))
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        largest = self._own(self._matrix.getDiagonal()).norm(PETSc.NormType.INFINITY)
        self._matrix.scale(1 / largest)
        self._adjoint.scale(1 / (size * largest))
        self.scale, self._damping = size * math.sqrt(largest), 0.0
        self._right_side, self.solution = map(self._own, self._matrix.createVecs())
        self.ksp = self._own(_new_ksp(users, jacobian.getSize()[0], prefix))

    def damp(self, damping: float) -> None:
        """Put this mu on the diagonal."""
        self._matrix.shift(damping - self._damping)
        self._damping = damping
        self.ksp.setOperators(self._matrix)

    def right_side(self, residual: PETSc.Vec) -> PETSc.Vec:
        """Return J^H F, in a vector of our own since the user's may be nests."""
        self.solution.setArray(local_values(residual))
        self._adjoint.mult(self.solution, self._right_side)
        return self._right_side

    def _own(self, petsc_object: PETSc.Object) -> PETSc.Object:
        self.callback(petsc_object.destroy)
        return petsc_object


def _new_ksp(users: PETSc.KSP, size: int, prefix: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(users.comm)
    ksp.setOptionsPrefix(prefix)
    pc, package = ksp.getPC(), c_pc.factor_package(users.getPC())
    if package not in (None, "petsc"):
        ksp.setType("preonly")
        pc.setType(users.getPC().getType())
        pc.setFactorSolverType(package)
    elif size <= _SMALL or users.getPC().getType() in c_pc.DIRECT:
        ksp.setType("preonly")
        pc.setType("lu" if users.comm.size == 1 else "redundant")
        if users.comm.size == 1:
            pc.setFactorPivot(zeropivot=0.0)
    else:
        ksp.setType("cg")
        pc.setType("sor")
        ksp.setTolerances(rtol=1e-4, max_it=200)
    ksp.setFromOptions()
    return ksp
