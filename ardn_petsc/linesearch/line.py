"""The points X - lambda Y of one Newton step, and their residuals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from ..reductions import Term, after, dot, largest, norm
from .past import Past
from .workspace import Workspace

# The other types leave the Jacobian unevaluated, or do not take their direction from it.
_NEWTON_TYPES = ("newtonls", "vinewtonrsls", "vinewtonssls", "aspin", "python")
_HUGE_STEP = 1e8  # minlambda counts from a step of this norm at most, as it did for bt before 3.24
_ROUGH = 0.05  # a relative tolerance of the KSP
_TRIAL_EVENT = PETSc.Log.Event("ARDNTrial")


class OutOfEvaluations(Exception):
    """The SNES has used up ``-snes_max_funcs``."""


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
        vectors: list[PETSc.Vec],
        work: Workspace,
        past: Past,
        maxlambda: float,
        on_first_trial: Callable[[PETSc.SNES, PETSc.Vec, PETSc.Vec], None],
    ) -> None:
        self._on_first_trial = on_first_trial
        self.handle, self.snes, self.work, self.past = handle, snes, work, past
        self.type, self.ksp = snes.getType(), snes.getKSP()
        self.x, self.snes_f, self.y, self.point, self.residual = vectors
        self.f, self.fnorm = work.f, handle.norms()[1]
        self.minlambda, self.max_reductions, self.max_step, longest = handle.all_limits()
        self.maxlambda = min(maxlambda, longest)
        # With keeplambda a cut step is the next one's start, as for bt; an extended one is not.
        self.first_length = min(handle.length(), handle.damping(), self.maxlambda)
        self._rtol, self._atol, self._stol, _ = snes.getTolerances()
        self.xnorm = self.ynorm = self.straight_length = math.nan
        self.largest_residual = self.largest_weight = math.nan
        self.failed: list[Trial] = []  # in backtracking, from the longest on
        self.unit = 1.0  # the weights are the metric times this
        self.met_wall = self.has_metric = self.met_finite_point = self.met_non_finite_point = False
        self.krylov_steps, self.extra_solves = self.ksp.getIterationNumber(), 0
        self.is_rough = self.krylov_steps > 1 and self.ksp.rtol >= _ROUGH
        self.has_bounds = self.type.startswith("vinewton")
        self.is_newton = self.type in _NEWTON_TYPES
        self._project = handle.projection()
        self._viewer = handle.monitor_viewer()
        self.is_monitored, self.has_pre_check = self._viewer is not None, handle.has_pre_check()
        self.is_scaled = self.is_newton and self._project is None and c_ksp.scales_system(self.ksp)

        self._save_residual()
        self.direction_was_changed = self.run_pre_check()
        if self.max_step < math.inf and (ynorm := self.y.norm()) > self.max_step:
            self.y.scale(self.max_step / ynorm)
            self.direction_was_changed = True

    @property
    def negligible(self) -> float:
        """The size of step below which ``-snes_stol`` ends a solve."""
        return self._stol * self.xnorm

    @property
    def is_tiny(self) -> bool:
        return self.ynorm < self._stol * self.xnorm

    @property
    def has_direction(self) -> bool:
        return 0 < self.ynorm < math.inf

    @property
    def shortest(self) -> float:
        """The length at which to give up."""
        return self.minlambda * min(1.0, _HUGE_STEP / self.ynorm)

    @property
    def ceiling(self) -> float:
        """The norm beyond which ``-snes_divergence_tolerance`` would end the solve."""
        return c_snes.divergence_tolerance(self.snes) * (self.past.first_fnorm or self.fnorm)

    @property
    def can_try_another(self) -> bool:
        """Whether ``-snes_max_funcs`` allows one more trial, and the way back from it."""
        return c_snes.evaluations_left(self.snes) >= 2

    def is_enough(self, trial: Trial) -> bool:
        """Whether the SNES's tolerances are met there."""
        return trial.fnorm <= max(self._atol, self._rtol * (self.past.first_fnorm or self.fnorm))

    def say(self, message: str) -> None:
        """Print a line of ``-snes_linesearch_monitor``."""
        if self._viewer is not None:
            depth = self.handle.as_object().getTabLevel()
            self._viewer.addASCIITab(depth)
            self._viewer.printfASCII(f"    Line search: {message}\n")
            self._viewer.subtractASCIITab(depth)

    def jacobian(self) -> PETSc.Mat | None:
        """The operator of this step's Newton equation, unless solving that has spoilt it."""
        if not self.is_newton or c_ksp.spoils_matrix(self.ksp):
            return None
        return c_snes.jacobians(self.snes)[0] or None

    def run_pre_check(self) -> bool:
        if self.has_pre_check:
            with self.work.consensus.deferring():
                return self.handle.pre_check(self.x, self.y)
        return False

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
        trial, values = self._evaluate(length, self._survey_terms(), overlap)
        self._note_survey(values)
        return trial

    def try_length(self, length: float, overlap: bool = False) -> Trial:
        self.move_to(length)
        return self.evaluate(length, overlap)

    def evaluate(self, length: float, overlap: bool = False) -> Trial:
        """Evaluate the residual at `point` and measure it, in one reduction."""
        terms = [self.weighted_norm(self.point, self.residual)] if self.has_metric else []
        trial, values = self._evaluate(length, terms, overlap)
        return trial._replace(weighted=values[0]) if values else trial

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

    def save_direction(self) -> None:
        """Corrections overwrite Y, and the next step compares its own with it."""
        self.y.copy(self.work.vector("direction"))

    def restore_direction(self) -> None:
        if self.extra_solves:
            self.work.vector("direction").copy(self.y)

    def try_point(self, point: PETSc.Vec, length: float = 1.0) -> Trial:
        """Make Y the direction in which `point` lies at `length`, and evaluate there."""
        self.y.waxpy(-1.0, point, self.x)
        self.y.scale(1 / length)
        point.copy(self.point)
        return self.evaluate(length)

    def restore_residual(self) -> None:
        """Give the SNES F(X) again, for when no step is taken."""
        self.f.copy(self.snes_f)

    def _save_residual(self) -> None:
        """Copy F(X): Firedrake, for one, assembles every residual in the SNES's own vector."""
        if self.is_scaled:
            with self.work.consensus.deferring():
                c_snes.compute_residual(self.snes, self.x, self.snes_f)
        self.snes_f.copy(self.f)
        if self.has_bounds and self._project is None:
            c_snes.residual_vector(self.snes).copy(self.work.vector("user's residual"))

    def _evaluate(
        self, length: float, more: list[Term], overlap: bool
    ) -> tuple[Trial, list[float]]:
        self.require_evaluation()
        with _TRIAL_EVENT:
            with self.work.consensus.deferring():
                c_snes.compute_residual(self.snes, self.point, self.residual)
            with self.work.consensus.deferring():
                self.handle.run_monitors()
            norms = [norm(self.point), norm(self.residual)]
            if self._project is not None:
                norms.append(norm(self._free(self.point, self.residual)))
            if overlap:
                more.append(dot(self.residual, self.f))
            values = self.work.consensus.reduce(*norms, *more)
        fnorm = values[len(norms) - 1] if math.isfinite(values[1]) else math.inf
        trial = Trial(length, values[0], fnorm, math.nan, values.pop() if overlap else math.nan)
        if not (self.met_finite_point or self.met_non_finite_point):
            self._on_first_trial(self.snes, self.residual, self.work.weights)
        self.met_finite_point |= trial.finite
        self.met_non_finite_point |= not trial.finite
        if not trial.finite:
            self.say(f"Residual at lambda={length:e} is Inf or NaN, cutting lambda")
        return trial, values[len(norms) :]

    def _survey_terms(self) -> list[Term]:
        free = self.f if self._project is None else self.work.scratch
        largest_free = largest(free)
        if self._project is not None:
            largest_free = after(lambda: self._free(self.x, self.f), largest_free)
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
