"""The points X - lambda Y of one Newton step, and their residuals."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from ..reductions import Term, after, dot, largest, norm
from .workspace import Workspace

# The other types leave the Jacobian unevaluated, or do not take their direction from it.
_NEWTON_TYPES = ("newtonls", "vinewtonrsls", "vinewtonssls", "aspin", "python")
_TRIAL_EVENT = PETSc.Log.Event("ARDNTrial")


class OutOfEvaluations(Exception):
    """The SNES has used up ``-snes_max_funcs``."""


@dataclass
class Past:
    """What the search remembers of the earlier steps of a solve. Norms are 0 before the first."""

    first_fnorm: float = 0.0
    fnorm: float = 0.0  # before the last step
    reductions: int = 0  # in the last step
    any_forced: bool = False
    failed_extensions: int = 0  # in a row


class Trial(NamedTuple):
    """A point on the line, with residual G. A quantity that was not measured is NaN."""

    length: float
    xnorm: float
    fnorm: float
    weighted: float = math.nan  # the norm of G in the workspace's metric
    overlap: float = math.nan  # the inner product of G and F

    @property
    def finite(self) -> bool:
        return math.isfinite(self.xnorm) and math.isfinite(self.fnorm)


class Line:
    """Creating it runs the user's pre-check. The line must then be surveyed."""

    def __init__(
        self,
        handle: LineSearch,
        snes: PETSc.SNES,
        work: Workspace,
        past: Past,
        maxlambda: float,
        on_first_trial: Callable[[PETSc.SNES, PETSc.Vec, PETSc.Vec], None],
    ) -> None:
        self._on_first_trial = on_first_trial
        self.handle, self.snes, self.work, self.past = handle, snes, work, past
        self.x, self.snes_f, self.y, self.point, self.residual = handle.vectors()
        self.fnorm = handle.norms()[1]
        self.maxlambda = min(maxlambda, handle.max_length())
        # With keeplambda a cut step is the next one's start, as for bt; an extended one is not.
        self.first_length = min(handle.length(), handle.damping(), self.maxlambda)
        self.minlambda, self.max_reductions = handle.limits()
        self.xnorm = self.ynorm = self.largest_residual = self.largest_weight = math.nan
        self.unit = 1.0  # the weights are the metric times this
        self.met_finite_point = self.met_non_finite_point = False
        self._project = handle.projection()
        self._viewer = handle.monitor_viewer()

        self.f = work.f
        self._save_residual()
        self.direction_was_changed = False
        with work.consensus.deferring():
            self.direction_was_changed = handle.pre_check(self.x, self.y)
        if math.isfinite(longest := handle.max_step()) and (ynorm := self.y.norm()) > longest:
            self.y.scale(longest / ynorm)
            self.direction_was_changed = True

    @property
    def negligible(self) -> float:
        """The size of step below which ``-snes_stol`` ends a solve."""
        return self.snes.getTolerances()[2] * self.xnorm

    @property
    def is_tiny(self) -> bool:
        return self.ynorm < self.negligible

    @property
    def has_direction(self) -> bool:
        return 0 < self.ynorm < math.inf

    @property
    def has_bounds(self) -> bool:
        return self.snes.getType().startswith("vinewton")

    def say(self, message: str) -> None:
        """Print a line of ``-snes_linesearch_monitor``."""
        if self._viewer is not None:
            depth = self.handle.as_object().getTabLevel()
            self._viewer.addASCIITab(depth)
            self._viewer.printfASCII(f"    Line search: {message}\n")
            self._viewer.subtractASCIITab(depth)

    @property
    def is_newton(self) -> bool:
        """Whether the direction comes from a Newton equation."""
        return self.snes.getType() in _NEWTON_TYPES

    def jacobian(self) -> PETSc.Mat | None:
        """The operator of this step's Newton equation, unless solving that has spoilt it."""
        if not self.is_newton or c_ksp.spoils_matrix(self.snes.getKSP()):
            return None
        return c_snes.jacobians(self.snes)[0] or None

    def zero_active_rows(self, target: PETSc.Vec) -> None:
        """Zero `target` in the rows that a bound holds at X."""
        if self.has_bounds:
            # vinewtonssls searches on a reformulation, and keeps the user's residual apart.
            f = self.f if self._project else self.work.vector("user's residual")
            c_snes.zero_active_rows(self.snes, self.x, f, target)

    def survey(self) -> None:
        """Measure X, F, Y and the weights, in one reduction."""
        self._note_survey(self.work.consensus.reduce(*self._survey_terms()))

    def survey_and_try(self, length: float, overlap: bool) -> Trial:
        """Survey the line within the reduction of its first trial, which is left unweighted."""
        self.move_to(length)
        terms = self._survey_terms() + ([dot(self.residual, self.f)] if overlap else [])
        trial, values = self._evaluate(length, terms)
        self._note_survey(values[:4])
        return trial._replace(overlap=values[4]) if overlap else trial

    def try_length(self, length: float, overlap: bool = False) -> Trial:
        self.move_to(length)
        return self.evaluate(length, overlap)

    def evaluate(self, length: float, overlap: bool = False) -> Trial:
        """Evaluate the residual at `point` and measure it, in one reduction."""
        terms = [self.weighted_norm(self.point, self.residual)]
        trial, values = self._evaluate(length, terms + [dot(self.residual, self.f)] * overlap)
        return Trial(*trial[:3], *values)

    def move_to(self, length: float) -> None:
        """Put X - length Y, within any bounds, into `point`."""
        self.point.waxpy(-length, self.y, self.x)
        self.project()

    def project(self) -> None:
        if self._project is not None:
            self._project(self.snes, self.point)

    def weighted_norm(self, point: PETSc.Vec, residual: PETSc.Vec) -> Term:
        """The norm of a residual in the metric. It leaves the weighted residual in `scratch`."""
        scratch, metric = self.work.scratch, self.work.metric
        return after(
            lambda: scratch.pointwiseMult(metric, self._free(point, residual)), norm(scratch)
        )

    def require_evaluation(self) -> None:
        if c_snes.evaluations_left(self.snes) < 1:
            raise OutOfEvaluations

    def restore_residual(self) -> None:
        """Give the SNES F(X) again, for when no step is taken."""
        self.f.copy(self.snes_f)

    def _save_residual(self) -> None:
        """Copy F(X): Firedrake, for one, assembles every residual in the SNES's own vector."""
        if self.is_newton and self._project is None and c_ksp.scales_system(self.snes.getKSP()):
            with self.work.consensus.deferring():
                c_snes.compute_residual(self.snes, self.x, self.snes_f)
        self.snes_f.copy(self.f)
        if self.has_bounds and self._project is None:
            c_snes.residual_vector(self.snes).copy(self.work.vector("user's residual"))

    def _evaluate(self, length: float, more: list[Term]) -> tuple[Trial, list[float]]:
        self.require_evaluation()
        with _TRIAL_EVENT:
            with self.work.consensus.deferring():
                c_snes.compute_residual(self.snes, self.point, self.residual)
            with self.work.consensus.deferring():
                self.handle.run_monitors()
            norms = [norm(self.point), norm(self.residual)]
            if self._project is not None:
                norms.append(norm(self._free(self.point, self.residual)))
            values = self.work.consensus.reduce(*norms, *more)
        fnorm = values[len(norms) - 1] if math.isfinite(values[1]) else math.inf
        trial = Trial(length, values[0], fnorm)
        if not (self.met_finite_point or self.met_non_finite_point):
            self._on_first_trial(self.snes, self.residual, self.work.weights)
        self.met_finite_point |= trial.finite
        self.met_non_finite_point |= not trial.finite
        if not trial.finite:
            self.say(f"Residual at lambda={length:e} is Inf or NaN, cutting lambda")
        return trial, values[len(norms) :]

    def _survey_terms(self) -> list[Term]:
        free = self.f if self._project is None else self.work.scratch
        largest_free = after(lambda: self._free(self.x, self.f), largest(free))
        return [norm(self.x), norm(self.y), largest_free, largest(self.work.weights)]

    def _note_survey(self, values: list[float]) -> None:
        self.xnorm, self.ynorm, self.largest_residual, self.largest_weight = values

    def _free(self, point: PETSc.Vec, residual: PETSc.Vec) -> PETSc.Vec:
        """The residual without the rows that a bound holds; if any could be, in `scratch`."""
        if self._project is None:
            return residual
        residual.copy(self.work.scratch)
        c_snes.zero_active_rows(self.snes, point, residual, self.work.scratch)
        return self.work.scratch
