"""Keep what the program's own solve met first, to tell later whether its residual has a memory."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.library import Pointer, symbol
from .._capi.mat import diagonal, has_rows, is_factored
from .._capi.snes_fields import MOST_MONITORS, snes_fields
from .._capi.solve_hook import passing_callback
from ..diagnostics.probe import Probe
from ..engine.evaluator import SAME
from ..engine.rounding import NEARLY_SOLVED, ROUNDING
from ..engine.solve import Reason
from ..reductions import local_values
from ..spread import Array

_SAME_DIAGONAL = 1e-6  # differences for J magnify whatever noise F has
_BEFORE_ANY_JACOBIAN = (Reason.DIVERGED_MAX_IT, Reason.DIVERGED_FUNCTION_COUNT)
_set_monitor = symbol("SNESMonitorSet")


class EarlyStates:
    """A context that copies X and F at steps 0 and 1, and the diagonal of the first Jacobian.

    A body at rest has the same residual however it is damaged, but not the same stiffness. Nothing
    here communicates or calls the user during the solve.
    """

    watched: EarlyStates | None = None  # the only one at work, as inner solves are left alone
    _diagonal: Array | None = None
    _first_norm = _norm = math.nan
    has_risen = False  # the norm, far from the root, if it `looks_for_rises`

    def __init__(self, snes: PETSc.SNES, looks_for_rises: bool) -> None:
        self._snes, self._x, self._looks_for_rises = snes, snes.getSolution(), looks_for_rises
        self._states: list[tuple[Array, Array]] = []
        self._others = snes_fields().monitors.get(snes)
        self._start = local_values(self._x) if self._others == MOST_MONITORS else None

    def __enter__(self) -> EarlyStates:
        if self._start is None:
            EarlyStates.watched = self
            _set_monitor(Pointer(self._snes.handle), _monitor, None, None)
            self._monitors = snes_fields().monitors.get(self._snes)  # PETSc ignores a repeat
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_watching()

    def start(self) -> Array:
        """Return this rank's rows of the first iterate."""
        if self._states:
            return self._states[0][0]
        return local_values(self._x) if self._start is None else self._start

    def note_step(self) -> None:
        """Copy the state that the SNES's monitors see."""
        snes, norm = self._snes, self._snes.getFunctionNorm()
        before, self._norm = self._norm, norm
        if not self._states:
            self._first_norm = norm
        else:
            is_far = norm > NEARLY_SOLVED * self._first_norm
            if self._looks_for_rises:
                self.has_risen |= is_far and norm > before
            else:
                self._stop_watching()
            if not (is_far and snes.getIterationNumber() == 1):
                return
            self._note_diagonal()
        self._states.append((local_values(self._x), local_values(c_snes.residual_vector(snes))))

    def have_changed(self) -> bool:
        """Tell whether F or J differ from the copies, after the solve. Collective."""
        snes = self._snes
        if not self._states:
            return False
        if not (snes.getIterationNumber() or snes.getConvergedReason() in _BEFORE_ANY_JACOBIAN):
            self._note_diagonal()
        # The program's Jacobian may depend on the step, as where Picard's comes first.
        steps = snes.getIterationNumber()
        try:
            with Probe(snes) as probe:
                probe.limits = None  # the program's own steps knew of none
                return self._has_other_residuals(probe) or self._has_other_diagonal(probe)
        finally:
            snes.setIterationNumber(steps)

    def _has_other_residuals(self, probe: Probe) -> bool:
        norm = probe.spread.norm
        for step, (x, f) in reversed(list(enumerate(self._states))):
            self._snes.setIterationNumber(max(step - 1, 0))
            change = norm(probe.residual(x) - f)
            noise = norm(x * (0 if self._diagonal is None else self._diagonal))
            if not (change <= SAME * norm(f) or change <= ROUNDING * noise < math.inf):
                return True
        return False

    def _has_other_diagonal(self, probe: Probe) -> bool:
        snes, before = self._snes, self._diagonal
        is_users = snes.getType() != "vinewtonssls" and not c_ksp.spoils_matrix(snes.getKSP())
        was_elsewhere = c_snes.lags(snes) or snes.hasNPC() or c_snes.has_update(snes)
        if before is None or was_elsewhere or not is_users:
            return False
        if not probe.linearise(*self._states[0]) or (now := probe.diagonal()) is None:
            return False
        floor = SAME * probe.spread.max(np.where(np.isfinite(before), before, 0))
        return probe.spread.any(~np.isclose(now, before, _SAME_DIAGONAL, floor, equal_nan=True))

    def _note_diagonal(self) -> None:
        matrix = c_snes.jacobians(self._snes)[1]
        if has_rows(matrix) and not is_factored(matrix):
            self._diagonal = diagonal(matrix)

    def _stop_watching(self) -> None:
        # PETSc can only cancel all monitors. If the program has added one since, ours stays, idle.
        if EarlyStates.watched is self:
            EarlyStates.watched, monitors = None, snes_fields().monitors
            if monitors.get(self._snes) == self._monitors:
                monitors.set(self._snes, self._others)

    def is_of(self, address: int) -> bool:
        """Tell whether it watches the SNES at this address."""
        return bool(self._snes.handle == address)


@passing_callback
def _monitor(address: int) -> None:
    if (states := EarlyStates.watched) is not None and states.is_of(address):
        states.note_step()
