"""The bookkeeping of a SNES implementation, for those that are written in Python."""

from __future__ import annotations

import math
from contextlib import ExitStack
from functools import cached_property
from typing import TypeVar

from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from .._capi.snes_fields import add, snes_fields
from ..diagnostics.journal import Journal
from ..linesearch.install import search_of
from ..reductions import Consensus, norm

Reason = PETSc.SNES.ConvergedReason
T = TypeVar("T", bound=PETSc.Object)


class Finished(Exception):
    """The solve is over, and the SNES has its reason."""


class Stuck(Exception):
    """A method can go no further, though another might."""

    def __init__(self, why: str, reason: int = Reason.DIVERGED_LINE_SEARCH) -> None:
        super().__init__(why)
        self.reason = reason


class Iteration(ExitStack):
    """One solve: the iterate `x`, its residual `f` and that residual's norm, and the step `y`.

    Leaving it as a context destroys, on all ranks together, what it was given to `keep`.
    """

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec, journal: Journal) -> None:
        """`journal` serves if the line search is not ours, which has its own."""
        super().__init__()
        self.snes, self.ksp = snes, snes.getKSP()
        self.x, self.f, self.y = x, c_snes.residual_vector(snes), snes.getSolutionUpdate()
        self.fnorm = self.first_fnorm = math.nan
        self.line_search, self.search = LineSearch.of(snes), search_of(snes)
        self.journal = journal if self.search is None else self.search.journal
        if self.search is None:
            journal.begin()
        else:
            self.search.begin_solve()
        self._krylov_steps = self._linear_failures = 0

    def keep(self, petsc_object: T) -> T:
        self.callback(petsc_object.destroy)
        return petsc_object

    def new_vector(self) -> PETSc.Vec:
        return self.keep(self.x.duplicate())

    @cached_property
    def consensus(self) -> Consensus:
        consensus = Consensus(self.x.comm)
        self.keep(consensus.flags)
        return consensus

    def begin(self) -> None:
        """Evaluate, test and report the starting point."""
        self.snes.computeFunction(self.x, self.f)
        self.fnorm = self.first_fnorm = self.f.norm()
        if not math.isfinite(self.fnorm):
            self.finish(c_snes.non_finite_reason(self.f))
        self._report(0, 0.0, 0.0)

    def finish(self, reason: int) -> None:
        self.snes.setConvergedReason(reason)
        raise Finished

    def evaluate(self, point: PETSc.Vec, residual: PETSc.Vec) -> float:
        """Return the norm of the residual at `point`, or infinity if either is not finite."""
        if c_snes.evaluations_left(self.snes) < 1:
            self.finish(Reason.DIVERGED_FUNCTION_COUNT)
        with self.consensus.deferring():
            c_snes.compute_residual(self.snes, point, residual)
        xnorm, fnorm = self.consensus.reduce(norm(point), norm(residual))
        return fnorm if math.isfinite(xnorm + fnorm) else math.inf

    def is_tolerable(self, fnorm: float) -> bool:
        """Whether a residual of this norm is finite and within ``-snes_divergence_tolerance``."""
        return fnorm < c_snes.divergence_tolerance(self.snes) * self.first_fnorm

    def jump_to(self, point: PETSc.Vec) -> None:
        """Go back to a point that has been an iterate, without counting a step."""
        if point != self.x:
            point.copy(self.x)
        self.snes.computeFunction(self.x, self.f)
        self.fnorm = self.f.norm()
        self.snes.setFunctionNorm(self.fnorm)

    def linearise(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Run the user's update, and return the Jacobian and the preconditioning matrix at `x`."""
        if (update := self.snes.getUpdate()) is not None:
            update[0](self.snes, self.snes.getIterationNumber(), *update[1], **update[2])
            self.fnorm = self.f.norm()
        matrices = c_snes.jacobians(self.snes)
        self.snes.computeJacobian(self.x, *matrices)
        self.ksp.setOperators(*matrices)
        return matrices

    def solve_linear(self, ksp: PETSc.KSP, right_side: PETSc.Vec, solution: PETSc.Vec) -> int:
        """Solve, count the Krylov steps, and return the KSP's reason."""
        reason = c_ksp.solve(ksp, right_side, solution)
        self._krylov_steps += ksp.getIterationNumber()
        add(snes_fields().linear_iterations, self.snes, ksp.getIterationNumber())
        return reason

    def newton_step(self) -> None:
        """Take a step as newtonls does, with the SNES's own line search."""
        self.linearise()
        if self.solve_linear(self.ksp, self.f, self.y) < 0:
            self._linear_failures += 1
            if self._linear_failures >= self.snes.getMaxKSPFailures():
                raise Stuck("the linear solve failed", Reason.DIVERGED_LINEAR_SOLVE)
        self.line_search.apply(self.x, self.f, self.fnorm, self.y)
        if self.snes.getConvergedReason() == Reason.DIVERGED_FUNCTION_COUNT:
            raise Finished
        self.snes.setConvergedReason(Reason.ITERATING)
        xnorm, fnorm, ynorm = self.line_search.norms()
        if not math.isfinite(fnorm):
            raise Stuck("the residual is not finite", c_snes.DIVERGED_NOT_FINITE)
        if self.line_search.reason():
            raise Stuck("the line search failed")
        if self.search is None:
            length = self.line_search.length()
            self.journal.record(self.snes, self.fnorm, fnorm, self._krylov_steps, length)
        self.fnorm = fnorm
        self._report(self.snes.getIterationNumber() + 1, xnorm, ynorm)

    def damped_step(self, point: PETSc.Vec, residual: PETSc.Vec, fnorm: float) -> None:
        """Count a move to the point evaluated last. Its size says nothing about convergence."""
        self.journal.record(self.snes, self.fnorm, fnorm, self._krylov_steps)
        self.line_search.set_length(1.0)
        self.y.waxpy(-1.0, point, self.x)
        point.copy(self.x)
        residual.copy(self.f)
        self.fnorm = fnorm
        xnorm, ynorm = self.consensus.reduce(norm(self.x), norm(self.y))
        ynorm = max(ynorm, self.snes.getTolerances()[2] * xnorm)
        self._report(self.snes.getIterationNumber() + 1, xnorm, ynorm)

    def _report(self, iteration: int, xnorm: float, ynorm: float) -> None:
        snes = self.snes
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(self.fnorm)
        snes.logConvergenceHistory(self.fnorm, self._krylov_steps)
        self._krylov_steps = 0
        reason = snes.callConvergenceTest(iteration, xnorm, ynorm, self.fnorm)
        snes.monitor(iteration, self.fnorm)
        reason = snes.getConvergedReason() or reason
        if reason in (Reason.ITERATING, Reason.DIVERGED_DTOL) and iteration >= snes.max_it:
            reason = Reason.DIVERGED_MAX_IT
        if reason == Reason.DIVERGED_DTOL:
            raise Stuck("the residual has grown too large", reason)
        if reason:
            self.finish(reason)
