"""The points X - lambda Y of one Newton step, and what the merit function makes of them."""

from __future__ import annotations

import math
from typing import NamedTuple

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from ..reductions import Term, dot, largest, norm
from .workspace import Workspace

# The other types leave the Jacobian unevaluated, or do not take their direction from it.
_NEWTON_TYPES = ("newtonls", "vinewtonrsls", "vinewtonssls", "aspin", "python")

_TRIAL_EVENT = PETSc.Log.Event("ARDNTrial")
_SLOPE_EVENT = PETSc.Log.Event("ARDNSlope")


class OutOfEvaluations(Exception):
    """The SNES has used up ``-snes_max_funcs``."""


class Trial(NamedTuple):
    """A point on the line. `weighted` is the norm of its residual in the workspace's metric."""

    length: float
    xnorm: float
    fnorm: float
    weighted: float

    @property
    def finite(self) -> bool:
        return math.isfinite(self.xnorm) and math.isfinite(self.fnorm)


class Line:
    """Creating it runs the user's pre-check and measures X, F and Y, in one reduction."""

    def __init__(self, handle: LineSearch, snes: PETSc.SNES, work: Workspace) -> None:
        self.handle, self.snes, self.work = handle, snes, work
        self.x, self.f, self.y, self.point, self.residual = handle.vectors()
        self.fnorm = handle.norms()[1]
        self.first_length = handle.length()
        self.minlambda, self.max_reductions = handle.limits()
        self.met_finite_point = False
        self._project = handle.projection()
        self._viewer = handle.monitor_viewer()

        self.direction_was_changed = False
        with work.consensus.deferring():
            self.direction_was_changed = handle.pre_check(self.x, self.y)
        self.xnorm, self.ynorm, self.largest_residual, self.largest_weight = work.consensus.reduce(
            norm(self.x), norm(self.y), largest(self.free_residual()), largest(work.weights)
        )
        self.negligible = snes.getTolerances()[2] * self.xnorm

    @property
    def is_tiny(self) -> bool:
        """Whether the whole step would pass ``-snes_stol``."""
        return bool(self.ynorm < self.negligible)

    def say(self, message: str) -> None:
        """Print a line of ``-snes_linesearch_monitor``."""
        if self._viewer is not None:
            depth = self.handle.as_object().getTabLevel()
            self._viewer.addASCIITab(depth)
            self._viewer.printfASCII(f"    Line search: {message}\n")
            self._viewer.subtractASCIITab(depth)

    def jacobian(self) -> PETSc.Mat | None:
        """The operator of this step's Newton equation, if there was one."""
        operator = c_snes.jacobians(self.snes)[0]
        return operator if operator and self.snes.getType() in _NEWTON_TYPES else None

    def free_residual(self) -> PETSc.Vec:
        """F without the rows that a bound holds. It may be the scratch vector."""
        return self._without_active_rows(self.x, self.f)

    def zero_active_rows(self, target: PETSc.Vec) -> None:
        """Zero `target` in the rows that a bound holds at X."""
        if self.snes.getType().startswith("vinewton"):
            c_snes.zero_active_rows(self.snes, self.x, c_snes.residual_vector(self.snes), target)

    def weigh_start(self, jacobian: PETSc.Mat | None) -> tuple[float, float]:
        """Return the weighted norm at X, and the slope of the merit relative to the merit.

        The slope of an exact Newton step is -2, which is assumed where there is no `jacobian`.
        """
        work = self.work
        weighted = work.scratch
        weighted.pointwiseMult(work.metric, self.free_residual())
        if jacobian is None:
            return work.consensus.reduce(norm(weighted))[0], -2.0
        with _SLOPE_EVENT:
            change = self.residual
            with work.consensus.deferring():
                jacobian.mult(self.y, change)
            change.pointwiseMult(work.metric, change)
            start, product = work.consensus.reduce(norm(weighted), dot(weighted, change))
        slope = -2 * product / start / start if start else math.nan
        return start, slope if math.isfinite(slope) else -2.0

    def move_to(self, length: float) -> None:
        """Put X - length Y, within any bounds, into `point`."""
        self.point.waxpy(-length, self.y, self.x)
        self.project()

    def project(self) -> None:
        if self._project is not None:
            self._project(self.snes, self.point)

    def try_length(self, length: float) -> Trial:
        self.move_to(length)
        trial = self.evaluate(length)
        if not trial.finite:
            self.say(f"Residual at lambda={length:g} is Inf or NaN, cutting lambda")
        return trial

    def evaluate(self, length: float) -> Trial:
        """Evaluate the residual at `point` and measure it, in one reduction."""
        work = self.work
        self.check_budget()
        with _TRIAL_EVENT:
            with work.consensus.deferring():
                c_snes.compute_residual(self.snes, self.point, self.residual)
                self.handle.run_monitors()
            free = self._without_active_rows(self.point, self.residual)
            xnorm, whole, fnorm, weighted = work.consensus.reduce(
                norm(self.point), norm(self.residual), norm(free), self._weighted_norm(free)
            )
        trial = Trial(length, xnorm, fnorm if math.isfinite(whole) else math.inf, weighted)
        self.met_finite_point |= trial.finite
        return trial

    def check_budget(self) -> None:
        if 0 <= self.snes.getMaxFunctionEvaluations() <= self.snes.getFunctionEvaluations():
            raise OutOfEvaluations

    def _weighted_norm(self, residual: PETSc.Vec) -> Term:
        # The product waits for its turn, since `residual` may itself be the scratch vector.
        scratch = self.work.scratch
        term = norm(scratch)
        return Term(
            lambda: (scratch.pointwiseMult(self.work.metric, residual), term.begin()), term.end
        )

    def _without_active_rows(self, point: PETSc.Vec, residual: PETSc.Vec) -> PETSc.Vec:
        if self._project is None:
            return residual
        residual.copy(self.work.scratch)
        c_snes.zero_active_rows(self.snes, point, residual, self.work.scratch)
        return self.work.scratch
