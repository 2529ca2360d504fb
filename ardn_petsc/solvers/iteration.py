"""The bookkeeping of a SNES implementation, for those that are written in Python.

It follows PETSc's ls.c, and tests/test_like_newtonls.py holds it to that.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import TypeVar

from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import pc as c_pc
from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from .._capi.snes_fields import add, snes_fields
from ..diagnostics.journal import Journal
from ..linesearch.install import search_in
from ..linesearch.rounding import is_at_rounding_level
from ..reductions import Consensus, norm

Reason = PETSc.SNES.ConvergedReason
T = TypeVar("T", bound=PETSc.Object)
_NEARLY_SOLVED = 1e-5  # of the first norm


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
        self.fnorm = self.first_fnorm = self.xnorm = self.ynorm = math.nan
        self.line_search = LineSearch.of(snes)
        self.search = search_in(self.line_search)
        self.journal = journal if self.search is None else self.search.journal
        if self.search is None:
            journal.begin()
        else:
            self.search.begin_solve()
        self.consensus = Consensus(x.comm)
        self.callback(self.consensus.destroy)
        self.factors_in_place = c_pc.factors_in_place(self.ksp.getPC())
        self.has_failed_linear_solve = False
        self._krylov_steps = self._solves = 0

    def keep(self, petsc_object: T) -> T:
        self.callback(petsc_object.destroy)
        return petsc_object

    def new_vector(self) -> PETSc.Vec:
        return self.keep(self.x.duplicate())

    def together(self, action: Callable[[], object]) -> None:
        """Run the user's code. An exception on one rank is raised on all."""
        with self.consensus.deferring():
            action()
        self.consensus.reduce()

    def begin(self) -> None:
        """Evaluate, test and report the starting point."""
        snes, fields = self.snes, snes_fields()
        fields.step_failures.set(snes, 0)
        fields.linear_failures.set(snes, 0)
        snes.setConvergedReason(Reason.ITERATING)
        snes.setIterationNumber(0)
        snes.setFunctionNorm(0.0)
        if fields.has_initial_function.get(snes):
            fields.has_initial_function.set(snes, False)
            self.fnorm = self.f.norm()
        else:
            self._evaluate_at_iterate()
        self.first_fnorm = self.fnorm
        if not math.isfinite(self.fnorm):
            self.finish(c_snes.non_finite_reason(snes))
        c_pc.follow_iterate(self.ksp.getPC(), self.x)
        self._report(0, 0.0, 0.0)

    def finish(self, reason: int) -> None:
        self.snes.setConvergedReason(reason)
        raise Finished

    def evaluate(self, point: PETSc.Vec, residual: PETSc.Vec) -> float:
        """Return the norm of the residual at `point`, or infinity if either is not finite."""
        if c_snes.evaluations_left(self.snes) < 1:
            self.finish(Reason.DIVERGED_FUNCTION_COUNT)
        # Firedrake, for one, assembles every residual in the SNES's own vector.
        spares_f = residual != self.f
        if spares_f:
            self.f.copy(self._saved_f)
        with self.consensus.deferring():
            c_snes.compute_residual(self.snes, point, residual)
        if spares_f:
            self._saved_f.copy(self.f)
        xnorm, fnorm = self.consensus.reduce(norm(point), norm(residual))
        return fnorm if math.isfinite(xnorm + fnorm) else math.inf

    def try_step(self, step: PETSc.Vec, point: PETSc.Vec, residual: PETSc.Vec) -> float:
        """`evaluate` at x - `step`, as the user's pre-check and post-check change it."""
        checks, changes = self.line_search, [False, False]
        if checks.has_pre_check():
            self.together(lambda: checks.pre_check(self.x, step))
        point.waxpy(-1.0, step, self.x)
        if checks.has_post_check():
            checks.set_length(1.0)
            with self.consensus.deferring():
                changes = checks.post_check(self.x, step, point)
            self.consensus.reduce()
            if changes[0] and not changes[1]:
                point.waxpy(-1.0, step, self.x)
            step.waxpy(-1.0, point, self.x)
        return self.evaluate(point, residual)

    def is_tolerable(self, fnorm: float) -> bool:
        """Whether a residual of this norm is finite and within ``-snes_divergence_tolerance``."""
        return fnorm < c_snes.divergence_tolerance(self.snes) * self.first_fnorm

    def jump_to(self, point: PETSc.Vec) -> None:
        """Go to a point without counting a step."""
        if point != self.x:
            point.copy(self.x)
        self._evaluate_at_iterate()
        self.snes.setFunctionNorm(self.fnorm)

    def linearise(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Run the user's update, and return the Jacobian and the preconditioning matrix at `x`."""
        snes = self.snes
        if c_snes.has_update(snes):
            self.together(lambda: c_snes.run_update(snes))
            if c_snes.MEASURES_AFTER_UPDATE:
                self.fnorm = self.f.norm()
        matrices = self.compute_jacobian()
        if c_snes.take_jacobian_domain_error(snes):
            raise Stuck("the Jacobian is outside its domain", Reason.DIVERGED_JACOBIAN_DOMAIN)
        self.set_operators(*matrices)
        return matrices

    def compute_jacobian(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        operator, matrix = c_snes.jacobians(self.snes)
        self.together(lambda: self.snes.computeJacobian(self.x, operator, matrix))
        return c_snes.jacobians(self.snes)

    def set_operators(self, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        """A factorisation in place gets a copy, since a method may need the matrix again."""
        if not self.factors_in_place:
            self.ksp.setOperators(operator, matrix)
            return
        copy = matrix.copy()
        self.ksp.setOperators(operator, copy)
        copy.destroy()

    def solve_linear(self, ksp: PETSc.KSP, right_side: PETSc.Vec, solution: PETSc.Vec) -> int:
        """Solve, count the Krylov steps, and return the KSP's reason."""
        reason = c_ksp.solve(ksp, right_side, solution)
        if self.factors_in_place and c_ksp.leaves_a_direction(reason):
            # The PC holds no reference to such a factor, yet looks at it in its next set-up.
            ksp.getPC().compose("ardn_petsc.factor", ksp.getOperators()[1])
        steps = ksp.getIterationNumber()
        self._krylov_steps += steps
        self._solves += 1
        add(snes_fields().linear_iterations, self.snes, steps)
        self.has_failed_linear_solve |= reason < 0
        return reason

    def solve_roughly(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> float:
        """Solve with the SNES's KSP. Return the solution's norm, or infinity if it is of no use."""
        if not c_ksp.leaves_a_direction(self.solve_linear(self.ksp, right_side, solution)):
            return math.inf
        size = solution.norm()
        return size if math.isfinite(size) else math.inf

    def count_step(self, fnorm: float, xnorm: float, ynorm: float, length: float | None) -> None:
        """Count the move that `x` and `f` have made. `length` is None if our search recorded it."""
        if length is not None:
            self.journal.record(
                self.snes,
                self.fnorm,
                fnorm,
                self._krylov_steps,
                length,
                extra_solves=max(self._solves - 1, 0),
            )
        self.fnorm, self.xnorm, self.ynorm = fnorm, xnorm, ynorm
        snes_fields().solution_norm.set(self.snes, xnorm)
        snes_fields().update_norm.set(self.snes, ynorm)
        self._report(self.snes.getIterationNumber() + 1, xnorm, ynorm)

    def credible(self, ynorm: float, xnorm: float, fnorm: float) -> float:
        """`ynorm`, kept from passing ``-snes_stol`` if the residual shows that X is no root.

        The other methods go where a step can be short for want of a sound Jacobian.
        """
        least = self.snes.getTolerances()[2] * xnorm
        if ynorm >= least or fnorm <= _NEARLY_SOLVED * self.first_fnorm:
            return ynorm
        return ynorm if is_at_rounding_level(self.snes, fnorm, self.consensus) else least

    def step_to(
        self, point: PETSc.Vec, residual: PETSc.Vec, fnorm: float, is_newtons: bool = False
    ) -> None:
        """Move to the point evaluated last. Only Newton's own step may pass ``-snes_stol``."""
        self.line_search.set_length(1.0)
        self.y.waxpy(-1.0, point, self.x)
        point.copy(self.x)
        residual.copy(self.f)
        xnorm, ynorm = self.consensus.reduce(norm(self.x), norm(self.y))
        if not is_newtons:
            ynorm = max(ynorm, self.snes.getTolerances()[2] * xnorm)
        self.count_step(fnorm, xnorm, self.credible(ynorm, xnorm, fnorm), 1.0)

    @cached_property
    def _saved_f(self) -> PETSc.Vec:
        return self.new_vector()

    def _evaluate_at_iterate(self) -> None:
        self.together(lambda: c_snes.compute_residual(self.snes, self.x, self.f))
        self.fnorm = self.f.norm()

    def _report(self, iteration: int, xnorm: float, ynorm: float) -> None:
        snes = self.snes
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(self.fnorm)
        snes.logConvergenceHistory(self.fnorm, self._krylov_steps)
        self._krylov_steps = self._solves = 0
        with self.consensus.deferring():
            if not c_snes.TESTS_BEFORE_MONITORS:
                snes.monitor(iteration, self.fnorm)
        with self.consensus.deferring():
            snes.setConvergedReason(c_snes.test_convergence(snes, xnorm, ynorm, self.fnorm))
        with self.consensus.deferring():
            if c_snes.TESTS_BEFORE_MONITORS:
                snes.monitor(iteration, self.fnorm)
        self.consensus.reduce()
        reason = snes.getConvergedReason()
        if reason == Reason.DIVERGED_DTOL and iteration < snes.max_it:
            snes.setConvergedReason(Reason.ITERATING)
            raise Stuck("the residual has grown too large", reason)
        if reason:
            raise Finished
