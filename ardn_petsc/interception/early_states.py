"""Keep what the program's own solve met first, to tell later whether its residual has a memory."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.mat import diagonal, has_rows, is_factored
from .._capi.monitors import TemporaryMonitor
from .._capi.solve_hook import passing_callback
from ..diagnostics.probe import Probe
from ..engine.evaluator import SAME
from ..engine.rounding import NEARLY_SOLVED, ROUNDING
from ..engine.solve import Reason
from ..engine.workspace import Workspace
from ..reductions import local_values
from ..spread import Array

_SAME_DIAGONAL = 1e-6  # differences for J magnify whatever noise F has
_BEFORE_ANY_JACOBIAN = (Reason.DIVERGED_MAX_IT, Reason.DIVERGED_FUNCTION_COUNT)


class EarlyStates:
    """A context that copies X and F at steps 0 and 1, and the diagonal of the first Jacobian.

    A body at rest has the same residual however it is damaged, but not the same stiffness. Nothing
    here communicates or calls the user during the solve.
    """

    watched: EarlyStates | None = None  # the only one at work, as inner solves are left alone
    _diagonal: Array | None = None
    _second: tuple[Array, Array] | None = None
    first_norm = _norm = math.nan
    _has_start = _has_first_residual = False
    has_risen = False  # the norm, far from the root, if it `looks_for_rises`

    def __init__(self, snes: PETSc.SNES, work: Workspace, looks_for_rises: bool) -> None:
        self._snes, self._work, self._looks_for_rises = snes, work, looks_for_rises

    def __enter__(self) -> None:
        self._monitor = TemporaryMonitor(self._snes, _monitor)
        if self._monitor.is_set:
            EarlyStates.watched = self
        else:
            self._keep_start()

    def __exit__(self, *_: object) -> None:
        EarlyStates.watched = None
        self._monitor.remove(self._snes)

    def start(self) -> Array:
        """Return this rank's rows of the first iterate."""
        return local_values(self._work.origin if self._has_start else self._snes.getSolution())

    def note_step(self, address: int) -> None:
        """Copy the state that the monitors see, if they are those of our SNES."""
        if (snes := self._snes).handle != address:
            return
        before, self._norm = self._norm, (norm := snes.getFunctionNorm())
        if not self._has_start:
            self._keep_start()
            c_snes.residual_vector(snes).copy(self._work.first_f)
            self.first_norm, self._has_first_residual = norm, True
            return
        is_far = norm > NEARLY_SOLVED * self.first_norm
        if self._looks_for_rises:
            self.has_risen |= is_far and norm > before
        else:
            self.__exit__()
        if is_far and snes.getIterationNumber() == 1:
            self._note_diagonal()
            vectors = snes.getSolution(), c_snes.residual_vector(snes)
            self._second = local_values(vectors[0]), local_values(vectors[1])

    def have_changed(self) -> bool:
        """Tell whether F or J differ from the copies, after the solve. Collective."""
        snes = self._snes
        if not self._has_first_residual:
            return False
        first = self.start(), local_values(self._work.first_f)
        if not (snes.getIterationNumber() or snes.getConvergedReason() in _BEFORE_ANY_JACOBIAN):
            self._note_diagonal()
        # The program's callbacks may depend on the step, as where Picard's Jacobian comes first.
        steps = snes.getIterationNumber()
        snes.setIterationNumber(0)
        try:
            with Probe(snes) as probe:
                probe.limits = None  # the program's own steps knew of none
                states = [self._second, first] if self._second else [first]
                is_other = any(self._has_other_residual(probe, *state) for state in states)
                return is_other or self._has_other_diagonal(probe, *first)
        finally:
            snes.setIterationNumber(steps)

    def _keep_start(self) -> None:
        self._snes.getSolution().copy(self._work.origin)
        self._has_start = True

    def _has_other_residual(self, probe: Probe, x: Array, f: Array) -> bool:
        norm = probe.spread.norm
        change = norm(probe.residual(x) - f)
        noise = norm(x * (0 if self._diagonal is None else self._diagonal))
        return not (change <= SAME * norm(f) or change <= ROUNDING * noise < math.inf)

    def _has_other_diagonal(self, probe: Probe, x: Array, f: Array) -> bool:
        snes, before = self._snes, self._diagonal
        is_users = snes.getType() != "vinewtonssls" and not c_ksp.spoils_matrix(snes.getKSP())
        was_elsewhere = c_snes.lags(snes) or snes.hasNPC() or c_snes.has_update(snes)
        if before is None or was_elsewhere or not is_users:
            return False
        if not probe.linearise(x, f) or (now := probe.diagonal()) is None:
            return False
        floor = SAME * probe.spread.max(np.where(np.isfinite(before), before, 0))
        return probe.spread.any(~np.isclose(now, before, _SAME_DIAGONAL, floor, equal_nan=True))

    def _note_diagonal(self) -> None:
        matrix = c_snes.jacobians(self._snes)[1]
        if has_rows(matrix) and not is_factored(matrix):
            self._diagonal = diagonal(matrix)


@passing_callback
def _monitor(address: int) -> None:
    if (states := EarlyStates.watched) is not None:
        states.note_step(address)
