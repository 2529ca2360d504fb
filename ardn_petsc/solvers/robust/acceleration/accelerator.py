"""Accelerate the solves of one SNES where that is safe and pays, and learn from each."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...._capi import ksp as c_ksp
from ...._capi import snes as c_snes
from ...._capi.snes_fields import snes_fields
from ....diagnostics.history.journal import Journal
from ....engine import checks
from ....engine.side_effects import SideEffect
from ....engine.solve import FEW_STEPS, Finished, Solve, Stuck
from ....engine.workspace import Workspace
from ...loop import begin
from .attempt import Attempt
from .ledger import Cost, Ledger, count_solve
from .predictor import Predictor
from .renewal import KeptJacobian

STAGE = "accelerate"  # its name in the history
_ROOM = 1000  # evaluations, with which an attempt that fails leaves enough for the solve


class Accelerator:
    """What the solves of one SNES on one mesh have taught. It holds no reference to the SNES."""

    def __init__(self, window: int) -> None:
        self._window, self._ledger = window, Ledger()
        self._predictor, self._jacobian = Predictor(window), KeptJacobian()
        self._side_effects: frozenset[SideEffect] = frozenset()
        self._had_trouble = False

    @classmethod
    def of(cls, work: Workspace, window: int) -> Accelerator:
        """Return that of the workspace, which outlasts a solver that options make anew."""
        if not (isinstance(kept := work.accelerator, cls) and kept._window == window):
            work.accelerator = kept = cls(window)
        return kept

    def run(
        self, solve: Solve, journal: Journal, as_usual: Callable[[], None], obstacle: str = ""
    ) -> None:
        """Go on from the first residual until `Finished` is raised, as `as_usual` would."""
        count_solve(solve, obstacle := obstacle or self._obstacle(solve))
        if obstacle or not solve.first_fnorm:
            self._jacobian.forget()
            return as_usual()
        work, learns = solve.work, self._ledger.pause <= self._window
        if learns:
            self._predictor.note_start(work, solve.f)
        try:
            waste = self._attempt(solve, journal) if self._ledger.begin_solve() else Cost()
            self._solve_as_usual(solve, as_usual, waste)
        except Finished:
            if learns and solve.snes.getConvergedReason() > 0:
                work.probe.waxpy(-1.0, solve.x, work.start)
                self._predictor.note_move(work, work.probe)
            raise
        finally:
            self._side_effects |= solve.side_effects

    def _obstacle(self, solve: Solve) -> str:
        """Say why this solve must be left as it is, if so."""
        snes, search = solve.snes, solve.line_search
        for effect in (SideEffect.MEMORY, SideEffect.REWRITES_ARGUMENT):
            if effect in self._side_effects | solve.side_effects:
                return f"the residual {effect.value}"
        if solve.error_test is None or snes.max_it <= FEW_STEPS:
            return "the program asks for a few steps, or for a fixed number"
        if c_snes.evaluations_left(snes) < _ROOM:
            return f"-snes_max_funcs leaves less than {_ROOM} evaluations"
        if c_snes.has_update(snes):
            return "SNESSetUpdate may change the problem in each step"
        if c_ksp.spoils_matrix(solve.ksp):
            return "the KSP overwrites the Jacobian"
        _, _, max_step, longest = search.limits()
        if search.damping() != 1 or max_step < math.inf or longest < 1:
            return "the line search is to shorten Newton's step"
        return ""

    def _attempt(self, solve: Solve, journal: Journal) -> Cost:
        """Raise `Finished`, or leave the solve at its start and return what was wasted."""
        test = solve.error_test
        assert test is not None
        attempt, before = Attempt(solve, journal, self._predictor, self._jacobian), Cost.of(solve)
        logged, effort = snes_fields().history_length.get(solve.snes), solve.effort
        stage, vouches, journal.stage, test.vouches = journal.stage, test.vouches, STAGE, False
        solve.leave_plain_path()
        try:
            # After trouble, only a good prediction gives hope that full steps will do.
            if attempt.predict() or not self._had_trouble:
                attempt.converge()
        except Finished:
            self._had_trouble = False
            self._ledger.note_accelerated(solve, Cost.of(solve, before))
            raise
        except Stuck as stuck:
            solve.tell(f"Beginning again without acceleration, as {stuck}")
        journal.stage, test.vouches = stage, vouches
        if Cost.of(solve) != before and not solve.snes.getIterationNumber():
            solve.jump_to(solve.work.start)
        solve.return_to_plain_path()
        if solve.snes.getIterationNumber():
            checks.travel(solve, solve.work.start)
            snes_fields().history_length.set(solve.snes, max(logged - 1, 0))
            begin(solve)
        solve.wasted_effort = solve.effort - effort
        return Cost.of(solve, before)

    def _solve_as_usual(self, solve: Solve, as_usual: Callable[[], None], waste: Cost) -> None:
        before = Cost.of(solve)
        self._jacobian.forget()
        try:
            as_usual()
        except Finished:
            self._had_trouble, has_converged = not solve.is_plain, solve.snes.reason > 0
            if has_converged and solve.is_plain:
                self._jacobian.adopt(solve)
            if any(waste):
                self._ledger.note_waste(solve, waste, Cost.of(solve, before))
            elif has_converged:
                self._ledger.note_plain(solve, Cost.of(solve, before))
            raise
