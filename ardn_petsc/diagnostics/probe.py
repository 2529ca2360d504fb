"""Call the user's F, J and linear solver for experiments, and leave the SNES as it was."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import inspection
from .._capi import ksp as c_ksp
from .._capi import pc as c_pc
from .._capi import snes as c_snes
from .._capi.linesearch import FULL_STEPS, LineSearch
from .._capi.locks import lift_locks, unlocked
from .._capi.mat import diagonal, has_transpose, is_factored
from .._capi.settings import (
    KSP_UNDOES_SCALING,
    SNES_JACOBIAN_LAG,
    SNES_PRECONDITIONER_LAG,
    temporarily,
)
from ..engine import bounds, evaluator
from ..engine.solve import Solve
from ..engine.workspace import Workspace
from ..reductions import exception_anywhere, local_values
from ..spread import Array, Spread, write

BUDGET = 32  # residuals; the longer searches stop short of it
_NEWTON_TYPES = ("newton", "vinewton", "ksponly", "python")


class Solved(NamedTuple):
    """What a linear solve has come to."""

    solution: Array
    reason: int
    iterations: int


class Probe(ExitStack):
    """A `Solve` at the end of the SNES's own, with this rank's rows as arrays. It is collective.

    An exception in the user's code, on any rank, makes the result NaN on all and is kept in
    `error`: the points are of our choosing, and the solve's own outcome must stand.
    """

    def __init__(self, snes: PETSc.SNES) -> None:
        super().__init__()
        self.snes, self.spread = snes, Spread(snes.comm)
        x, f, ours = snes.getSolution(), c_snes.residual_vector(snes), Workspace.if_any(snes)
        self._solve = solve = Solve(snes, x, f, Workspace(x))
        solve.is_preconditioned = False  # it is the user's own function that is examined
        self.callback(solve.work.release)
        self.start = local_values(x)
        self.jacobian, self.preconditioning = c_snes.jacobians(snes)
        self.has_bounds = solve.type.startswith(("vinewton", "python")) and c_bounds.are_ready(snes)
        self.limits = solve.limits = ours.limits if ours else None
        is_ours = solve.type == "python" or self._search() in ("ardn", "shell")
        self.first = local_values(ours.start) if ours and is_ours else None  # the first iterate
        self.is_differenced = bool(self.jacobian) and self.jacobian.getType() == "mffd"
        self.lag = SNES_JACOBIAN_LAG.read(snes)
        self.is_lagged = (
            self.lag not in (1, -2)
            and bool(self.jacobian)
            and not self.is_differenced
            and self.jacobian.isAssembled()
        )
        self.why_no_jacobian = self._obstacle()
        self.error = ""
        self.overwritten = np.zeros(len(self.start), bool)  # the rows of X that F has written to
        self.evaluations = 0
        self.linearised: object = None  # tells whose Jacobian the matrices hold
        self._latest: Array | None = None  # where F was last evaluated
        self._base = self._kept = self.start, local_values(f)
        self._input, self._output = solve.work.probe, solve.work.product
        write(self._output, np.zeros_like(self.start))
        self._generator = np.random.default_rng(snes.comm.rank)

    def __enter__(self) -> Probe:
        self.enter_context(np.errstate(all="ignore"))
        for vector in (self._solve.x, self._solve.f):
            self.enter_context(unlocked(vector))
        self.enter_context(inspection.keeping_counts(self.snes))
        if not (self.why_no_jacobian or self.is_lagged):
            # The Jacobian is computed whenever it is asked for. A lagged preconditioner stays.
            snes = self.snes
            lag = 1 if SNES_PRECONDITIONER_LAG.read(snes) == 1 else -1
            lags = (snes, SNES_JACOBIAN_LAG, 1), (snes, SNES_PRECONDITIONER_LAG, lag)
            self.enter_context(temporarily(*lags))
        self.callback(lambda: self._settle(*self._kept))
        return self

    @property
    def spare(self) -> int:
        """How many more residuals may be spent. The last one is for going back to X."""
        return BUDGET - 1 - self.evaluations

    @property
    def takes_full_steps(self) -> bool:
        """Whether the solver is Newton's method without a search."""
        return self._solve.type == "newtonls" and self._search() in FULL_STEPS

    @property
    def is_robust(self) -> bool:
        """Whether the solver is RobustNewton."""
        if c_snes.is_taken_over(self.snes):
            return True
        return self.snes.getType() == "python" and "RobustNewton" in str(self.snes.getPythonType())

    @property
    def has_mass(self) -> bool:
        """Whether the solver is RobustNewton, and has been given a mass to march with."""
        is_own = self.is_robust and not c_snes.is_taken_over(self.snes)
        return is_own and self.snes.getPythonContext().settings.mass is not None

    def diagonal(self) -> Array | None:
        """Return the diagonal of the preconditioning matrix, if that can tell it."""
        return diagonal(self.preconditioning)

    def random(self, signed: bool = True) -> Array:
        """Draw entries of size 0.5 to 1, the same in every run."""
        signs = self._generator.choice([-1.0, 1.0], len(self.start)) if signed else 1.0
        return signs * self._generator.uniform(0.5, 1, len(self.start))

    def admits(self, x: Array) -> bool:
        """Tell whether `x` is within the user's limits."""
        verdicts, point = [], write(self._input, x)
        self.attempt(lambda: verdicts.append(evaluator.admits(self._solve, point)))
        return any(verdicts)

    def residual(self, x: Array) -> Array:
        """Return F at `x`, or NaN beyond the limits."""
        self.evaluations += 1
        if self.limits and not self.admits(x):
            return np.full_like(x, np.nan)
        write(self._input, x)
        self._latest = x
        f = self._result(self._evaluate)
        now, before = local_values(self._solve.x), self._base[0]
        self.overwritten |= (now != before) & ~(np.isnan(now) & np.isnan(before))
        self._settle(*self._base)  # Firedrake, for one, assembles into the SNES's own F
        return f

    def linearise(self, x: Array, f: Array) -> bool:
        """Have the matrices hold the Jacobian at `x`, unless they are lagged. True if they do."""
        # Jacobians by differences take their base from the SNES's own vectors.
        self._settle(x, f)
        if self.why_no_jacobian or self.is_lagged:
            return not self.why_no_jacobian
        if self._latest is not x:  # legacy FEniCS, for one, takes J where F was last evaluated
            self.residual(x)
        worked = self.attempt(lambda: evaluator.compute_jacobian(self._solve, heeds_lag=True))
        self._settle(x, f)
        return worked and not self.spread.any(not self.jacobian.isAssembled())

    def multiply(self, v: Array, matrix: PETSc.Mat | None = None) -> Array:
        """Return the product with the Jacobian, or with another matrix."""
        self.evaluations += self.is_differenced and matrix is None
        write(self._input, v)
        matrix = matrix or self.jacobian
        product = self._result(
            lambda: self._solve.consensus.together(matrix.mult, self._input, self._output)
        )
        self._settle(*self._base)
        return product

    def multiply_transposed(self, v: Array) -> Array | None:
        """Return J^H v, or None if the Jacobian cannot."""
        if self.why_no_jacobian or not has_transpose(self.jacobian):
            return None
        write(self._input, v.conj())
        worked = self.attempt(lambda: self.jacobian.multTranspose(self._input, self._output))
        return local_values(self._output).conj() if worked else None

    @property
    def can_solve(self) -> bool:
        """Whether the KSP can be run. With bounds it is set up for other equations."""
        if self.why_no_jacobian or self.has_bounds:
            return False
        return not c_pc.factors_in_place(self.snes.getKSP().getPC())

    def solve(self, right_side: Array, ksp: PETSc.KSP | None = None) -> Solved:
        """Solve with the Jacobian, by the user's own solver unless another is given."""
        outcome = [c_ksp.PC_FAILED, 0]

        def run() -> None:
            with ExitStack() as stack:
                if (solver := ksp) is None:
                    solver = self.snes.getKSP()
                    stack.enter_context(c_ksp.aside(self.snes, (solver, KSP_UNDOES_SCALING, True)))
                    if solver.getConvergedReason() in (c_ksp.PC_FAILED, c_ksp.NOT_FINITE):
                        c_pc.forget_failure(solver.getPC())
                    solver.setOperators(self.jacobian, self.preconditioning)
                outcome[0] = c_ksp.solve(solver, self._input, self._output)
                outcome[1] = solver.getIterationNumber()

        write(self._input, right_side)
        write(self._output, np.zeros_like(right_side))
        solution = self._result(run)
        self._settle(*self._base)
        return Solved(solution, *outcome)

    def free(self, x: Array, f: Array) -> Array:
        """Return `f` without the rows that a bound holds."""
        if not self.has_bounds:
            return f
        write(self._input, x)
        write(self._output, f)
        c_bounds.zero_active_rows(self.snes, self._input, self._output, self._output)
        return local_values(self._output)

    def project(self, x: Array) -> Array:
        """Move `x` onto the limits, and onto the bounds if the solver keeps its trials there."""
        if self.limits is not None:
            x = self.limits.clipped(x)
        is_projected = self.has_bounds and self._solve.type != "vinewtonssls"
        return bounds.projected(self._solve, x) if is_projected else x

    def attempt(self, action: Callable[[], object]) -> bool:
        """Whether `action` raised no exception on any rank."""
        try:
            message = exception_anywhere(action, self.snes.comm)
        finally:
            for vector in (self._input, self._solve.x):
                lift_locks(vector)
        self.error = message or self.error
        return not message

    def _evaluate(self) -> None:
        evaluator.call_residual(self._solve, self._input, self._output)
        self._solve.consensus.reduce()

    def _result(self, action: Callable[[], object]) -> Array:
        return (
            local_values(self._output) if self.attempt(action) else np.full_like(self.start, np.nan)
        )

    def _settle(self, x: Array, f: Array) -> None:
        self._base = x, f
        write(self._solve.x, x)
        write(self._solve.f, f)

    def _search(self) -> str:
        is_searching = self._solve.type in ("newtonls", "vinewtonrsls", "vinewtonssls")
        return LineSearch.of(self.snes).type() if is_searching else ""

    def _obstacle(self) -> str:
        snes = self.snes
        if not self.jacobian or not snes.getType().startswith(_NEWTON_TYPES):
            return f"{snes.getType()} does not use it"
        if snes.hasNPC() and snes.getNPCSide() == PETSc.PC.Side.LEFT:
            return "it is that of a preconditioned function"
        if any(is_factored(matrix) for matrix in (self.jacobian, self.preconditioning)):
            return "its factors have overwritten it"
        if self.is_lagged and c_ksp.scales_system(snes.getKSP()):
            return "it is lagged, and the linear solver has scaled it"
        return ""
