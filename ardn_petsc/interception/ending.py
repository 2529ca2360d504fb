"""The state in which the program's own solve has ended, to leave and perhaps to come back to."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.inspection import ksp_reason_name
from .._capi.ksp_fields import ksp_fields
from .._capi.library import Pointer, Real, call, symbol
from .._capi.linesearch import LineSearch
from .._capi.locks import lift_locks
from .._capi.petsc_errors import start_error
from .._capi.settings import temporarily
from .._capi.snes_fields import snes_fields
from ..engine import checks, evaluator
from ..engine.solve import Reason, Solve
from ..engine.workspace import Workspace
from ..reductions import exception_anywhere, local_values
from ..spread import Array, Spread, write

_SAME_ROOT = 1e-3


class Ending:
    """A copy of X, F, the reasons and the counts. All its methods are collective."""

    has_been_left = False  # by the program's callbacks

    def __init__(self, snes: PETSc.SNES) -> None:
        self._snes, self._ksp, fields = snes, snes.getKSP(), snes_fields()
        self._vectors = snes.getSolution(), c_snes.residual_vector(snes)
        self._values = [local_values(vector) for vector in self._vectors]
        self.reason, self.steps = snes.getConvergedReason(), snes.getIterationNumber()
        self.words = f"{c_snes.reason_name(snes)} after {self.steps} steps"
        self._norm, self._linear_reason = snes.getFunctionNorm(), self._ksp.getConvergedReason()
        own = (
            *(fields.evaluations, fields.linear_iterations, fields.history_length),
            *(fields.step_failures, fields.linear_failures),
            *(fields.update_norm, fields.solution_norm, fields.first_norm),
        )
        owners = [(field, snes) for field in own] + [(ksp_fields().total_iterations, self._ksp)]
        self._counts = [(field, owner, field.get(owner)) for field, owner in owners]

    def is_at_same_point(self) -> bool:
        """Tell whether X is where it was, as far as two solves for one root can agree."""
        spread, before = Spread(self._snes.comm), self._values[0]
        now, floor = local_values(self._vectors[0]), _SAME_ROOT**2 * spread.max(before)
        return not spread.any(~np.isclose(now, before, _SAME_ROOT, floor))

    def clear(self) -> None:
        """Undo what the program's solver has left half done, so that another can work."""
        snes, ksp, kind = self._snes, self._ksp, self._snes.getType()
        snes_fields().function_domain_error.set(snes, False)
        snes_fields().jacobian_domain_error.set(snes, False)
        if not c_ksp.leaves_a_direction(self._linear_reason):
            c_ksp.recover(ksp)
        if kind.startswith("newtontr"):
            call("KSPCGSetRadius", ksp, Real(0))
        if kind.startswith("vi"):
            LineSearch.of(snes).forget_bounds()
        if kind == "vinewtonrsls":
            c_bounds.leave_reduced_space(snes)
            self.free_sizes()

    def free_sizes(self) -> None:
        """Let the KSP take matrices of another size, as vinewtonrsls does for a new active set."""
        if self._snes.getType() == "vinewtonrsls":
            self._ksp.reset()
            call("KSPResetFromOptions", self._ksp)

    def go_to(self, values: Array) -> Solve:
        """Move X there, past the program's checks."""
        snes, x = self._snes, self._vectors[0]
        solve = Solve(snes, *self._vectors, Workspace.of(snes, x, None))
        solve.line_search = LineSearch.of(snes)
        solve.has_pre_check, solve.has_post_check = solve.line_search.has_checks()
        checks.travel(solve, write(solve.work.reference, values))
        return solve

    def restore(self) -> None:
        """Bring it all back. If the callbacks have been elsewhere, the residual is called last."""
        snes, x = self._snes, self._vectors[0]
        if self.has_been_left:
            with c_snes.taken_over(snes):
                exception_anywhere(self._return, snes.comm)  # X may be where they cannot go
            lift_locks(x)
        for vector, values in zip(self._vectors, self._values, strict=True):
            write(vector, values)
        for field, owner, value in self._counts:
            field.set(owner, value)
        snes.setIterationNumber(self.steps)
        snes.setFunctionNorm(self._norm)
        self._ksp.setConvergedReason(self._linear_reason)
        c_snes.set_reason(snes, self.reason)

    def _return(self) -> None:
        solve = self.go_to(self._values[0])
        if math.isfinite(solve.x.norm()):
            evaluator.call_residual(solve, *self._vectors)
            solve.consensus.reduce()

    def raise_in_linear_solve(self, code: int) -> int:
        """Repeat the linear solve that would have raised, and return the code of its error.

        If that cannot be done, start an error of this `code`.
        """
        snes, ksp, (x, f) = self._snes, self._ksp, self._vectors
        c_snes.set_reason(snes, Reason.ITERATING)  # the error leaves before the SNES has one
        if snes.getType() == "newtonls" and not c_ksp.leaves_a_direction(self._linear_reason):
            c_ksp.recover(ksp)
            snes.computeJacobian(x, *c_snes.jacobians(snes))
            ksp.setOperators(*c_snes.jacobians(snes))
            arguments = (Pointer(each.handle) for each in (ksp, f, snes.getSolutionUpdate()))
            # Inner solvers that were made while the KSP was silent have not inherited its setting.
            with temporarily(*((each, raises, True) for each, raises, _ in c_ksp.silence(ksp))):
                if status := symbol("KSPSolve")(*arguments):
                    return int(status)
        text = f"KSPSolve() has not converged, reason {ksp_reason_name(self._linear_reason)}"
        return start_error(code, text, "KSPSolve", snes.comm)
