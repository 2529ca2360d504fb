"""PIN^L (the paper's section 4): learn where Newton's method struggles, and jump past it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from ..._capi.locks import unlock
from ...diagnostics.history.journal import Journal
from ...engine import checks, evaluator
from ...engine.side_effects import confinement
from ...engine.solve import Solve, Stuck
from ...errors import InputError, OptionError
from ...linesearch.search import ARDNSearch
from ...options import Number, Table, option
from ..base import PythonSolver
from ..loop import begin, count_step
from ..newton import Newton
from .snapshots import Snapshots
from .subspace import NoJump, Subspace

_EVENT = PETSc.Log.Event("PINLSubspace")


@dataclass(frozen=True)
class PINLSettings(Table):
    """The keyword arguments of `PINL`, and the options ``-snes_pinl_*``."""

    title = "SNES PINL"
    stem = "snes_pinl_"

    snapshots: int = option(8, Number("[2, 1000]", whole=True), "Iterates to learn from, s")
    components: int = option(2, Number("[1, 999]", whole=True), "Dimension of the subspace, d < s")
    subspace_rtol: float = option(
        1e-3, Number("(0, 1)"), "Fall of the projected residual that ends the subspace solve"
    )
    subspace_max_it: int = option(30, Number("[1, inf)", whole=True), "Most steps in the subspace")


@dataclass
class Phase:
    """What one phase took. `note` says why it fell back, if it did."""

    steps: int = 0
    seconds: float = 0.0
    note: str = ""


class PINL(PythonSolver[PINLSettings]):
    """A SNES of type python: ``-snes_type python -snes_python_type ardn_petsc.PINL``.

    Training and the global solve use the SNES's line search, which is `ardn` unless the options
    choose another. The whole subspace solve counts as one step of the SNES.

    Parameters
    ----------
    training
        A SNES for an easier problem of the same layout, to take the training steps on.
    **keywords
        The end of the name of any option ``-snes_pinl_*``. The options database overrides them.

    Attributes
    ----------
    phases : dict[str, Phase]
        "training", "subspace" and "global", for the latest solve.
    """

    def __init__(self, training: PETSc.SNES | None = None, **keywords: Any) -> None:
        super().__init__(PINLSettings(), keywords)
        self.training = training
        self.phases: dict[str, Phase] = {}

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        """Read the options, and check that they fit together."""
        super().setFromOptions(snes)
        self._check_sizes(snes)

    def describe_solve(self) -> list[str]:
        """Give the steps and the time of each phase."""
        return [
            f"{name} phase: {phase.steps} steps, {phase.seconds:.3g} s"
            + (f" ({phase.note})" if phase.note else "")
            for name, phase in self.phases.items()
        ]

    def _take_bounds(self, snes: PETSc.SNES) -> None:
        raise InputError("PINL takes no bounds; use RobustNewton, or ardn within vinewtonrsls")

    def _check_sizes(self, snes: PETSc.SNES) -> None:
        s, d = self.settings.snapshots, self.settings.components
        if d >= s:
            stem = f"-{snes.getOptionsPrefix() or ''}{self.settings.stem}"
            raise OptionError(
                f"{stem}components must be less than {stem}snapshots, since {s} centred snapshots "
                f"span at most {s - 1} directions; got {d}"
            )

    def _iterate(self, solve: Solve, journal: Journal, search: ARDNSearch | None) -> None:
        self._check_sizes(solve.snes)
        self.phases = {name: Phase() for name in ("training", "subspace", "global")}
        begin(solve)
        newton = Newton.of_user(solve, journal, search, self._search_settings)
        with ExitStack() as memory:
            snapshots = Snapshots(solve.x, memory)
            with self._phase("training", journal) as phase:
                self._train(newton, journal, snapshots, phase)
            with self._phase("subspace", journal) as phase, _EVENT:
                solve.leave_plain_path()
                solve.best.fnorm = math.inf  # a failure from here on leaves a later iterate
                if self._jump(solve, snapshots, phase):
                    count_step(solve, journal)
        newton.reset()
        with self._phase("global", journal):
            newton.iterate()

    @contextmanager
    def _phase(self, name: str, journal: Journal) -> Iterator[Phase]:
        phase, began, journal.stage = self.phases[name], time.perf_counter(), name
        try:
            yield phase
        finally:
            phase.seconds = time.perf_counter() - began
            phase.steps = phase.steps or sum(step.stage == name for step in self.history)

    def _train(self, newton: Newton, journal: Journal, snapshots: Snapshots, phase: Phase) -> None:
        solve = newton.solve
        if self.training is not None:
            snapshots.take_from(self.training, solve, self.settings.snapshots - 1)
            phase.steps = self.training.getIterationNumber()
            return
        snapshots.add(solve.x, solve.f)
        try:
            while len(snapshots.points) < self.settings.snapshots:
                evaluator.note_reference(solve)
                newton.step()
                count_step(solve, journal)
                snapshots.add(solve.x, solve.f)
        except Stuck as stuck:
            phase.note = f"cut short: {stuck}"
            solve.jump_to(snapshots.points[-1])

    def _jump(self, solve: Solve, snapshots: Snapshots, phase: Phase) -> bool:
        """Move to the subspace's solution, or else to the training's last iterate.

        Return whether that is a step.
        """
        settings, fnorm = self.settings, solve.fnorm
        before = snapshots.copy_of(solve.x)
        last = snapshots.copy_of(snapshots.points[-1] if snapshots.points else solve.x)
        subspace = Subspace(solve, snapshots, settings.subspace_rtol, settings.subspace_max_it)
        if solve.snes.getIterationNumber():
            evaluator.check_memory(solve)
        if why := confinement(solve):
            phase.note = f"skipped: {why}"
            return False
        try:
            subspace.solve(last, settings.components)
        except NoJump as failure:
            phase.note = f"fell back to the training's last iterate: {failure}"
            solve.jump_to(last)
            if self.training is None:
                return False
        except BaseException:
            unlock(solve.x)
            before.copy(solve.x)  # a point of the subspace may be far from any iterate
            raise
        finally:
            phase.steps = subspace.steps
        if solve.is_tolerable(solve.fnorm) and checks.confine(solve, solve.x.copy(last), before):
            solve.jump_to(last)
        if not solve.is_tolerable(solve.fnorm):
            solve.jump_to(before)
            return False
        solve.y.waxpy(-1.0, solve.x, before)
        solve.fnorm, fnorm = fnorm, solve.fnorm
        solve.note_move(solve.xnorm, fnorm, solve.y.norm(), 1.0, is_newtons=False)
        return True
