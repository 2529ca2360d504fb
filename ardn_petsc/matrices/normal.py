"""The damped normal equations of a Jacobian, with a KSP of their own."""

from __future__ import annotations

import math
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from .._capi import pc as c_pc
from .._capi.mat import diagonal, pattern_of
from ..reductions import local_values
from ..spread import Array, Spread
from .copies import copy_of

_SMALL = 1000  # unknowns that are factorised whatever the user's preconditioner is
_AIJ = ("seqaij", "mpiaij")
_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class NormalEquations:
    """J^H J + mu I, divided by the square of `scale` so that the largest entry of J^H J is 1.

    `users` is the KSP that `ksp` is modelled on. The matrices are made anew only when their
    pattern changes, as that takes far more communication than new values do.
    """

    def __init__(self, users: PETSc.KSP, prefix: str) -> None:
        self._users, self._prefix, self._objects = users, prefix, ExitStack()
        self._patterns: list[object] = []

    def update(self, jacobian: PETSc.Mat, is_free: Array) -> None:
        """Take J, with its columns times `is_free`. Go on only if 0 < `scale` < infinity."""
        if is_new := not self._patterns or self._patterns != self._patterns_with(jacobian):
            self._copy(jacobian)
        else:
            jacobian.copy(self._scaled, _SAME)
        scaled, self._patterns = self._scaled, []
        self.solution.setArray(is_free)
        scaled.diagonalScale(None, self.solution)
        self.scale = size = scaled.norm(PETSc.NormType.INFINITY)
        if not 0 < size < math.inf:
            return
        scaled.scale(1 / size)
        if self._conjugate != scaled:
            scaled.copy(self._conjugate, _SAME)
            self._conjugate.conjugate()
        self._conjugate.transposeMatMult(scaled, self._matrix)
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        largest = Spread(scaled.comm).max(diagonal(self._matrix))
        self._matrix.scale(1 / largest)
        self.scale, self._divisor, self._damping = size * math.sqrt(largest), size * largest, 0.0
        if is_new:
            self.ksp = self._own(_new_ksp(self._users, jacobian.getSize()[0], self._prefix))
        self._patterns = self._patterns_with(jacobian) if jacobian.getType() in _AIJ else []

    def damp(self, damping: float) -> None:
        """Put this mu on the diagonal."""
        self._matrix.shift(damping - self._damping)
        self._damping = damping
        self.ksp.setOperators(self._matrix)

    def right_side(self, residual: PETSc.Vec) -> PETSc.Vec:
        """Return J^H F, in a vector of our own since the user's may be nests."""
        self.solution.setArray(local_values(residual) / self._divisor)
        self._conjugate.multTranspose(self.solution, self._right_side)
        return self._right_side

    def destroy(self) -> None:
        """Destroy the matrices, the vectors and the KSP. Collective."""
        self._objects.close()

    def _copy(self, jacobian: PETSc.Mat) -> None:
        self.destroy()
        scaled = self._own(copy_of(jacobian))
        if scaled.getType() not in _AIJ:
            scaled = self._own(scaled.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()))
        is_complex = np.iscomplexobj(PETSc.ScalarType())
        self._scaled, self._matrix = scaled, self._own(PETSc.Mat())
        self._conjugate = self._own(scaled.duplicate()) if is_complex else scaled
        self._right_side, self.solution = map(self._own, scaled.createVecs())

    def _patterns_with(self, jacobian: PETSc.Mat) -> list[object]:
        return [pattern_of(jacobian), pattern_of(self._matrix)]

    def _own(self, petsc_object: PETSc.Object) -> PETSc.Object:
        self._objects.callback(petsc_object.destroy)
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
        pc.setType("gamg")
        ksp.setTolerances(rtol=1e-4, max_it=200)
    ksp.setFromOptions()
    return ksp
