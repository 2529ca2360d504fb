"""RobustNewton: Newton's method with ARDN, and other methods for when it is stuck."""

from __future__ import annotations

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from petsc4py import PETSc

from ..._capi import bounds as c_bounds
from ..._capi import snes as c_snes
from ..._capi.printing import say
from ...diagnostics.history.journal import Journal
from ...engine.collapse import collapsed_fields, tell_of_collapse
from ...engine.side_effects import confinement
from ...engine.solve import FEW_STEPS, MOST_STEPS, PLAIN_STEPS, Finished, Reason, Solve, Stuck
from ...limits.guess import is_inner
from ...linesearch.search import ARDNSearch
from ...options import Flag, Number, Table, option
from ..base import PythonSolver
from ..loop import begin, count_step
from ..newton import Newton
from .acceleration.accelerator import Accelerator
from .budget import Budget
from .catalogue import DEFAULT_ORDER, Entry, StageList, make_stages
from .polyalgorithm import PATIENCE, Polyalgorithm
from .stages.users_mass import MassKind, UsersMass
from .vi_options import heed_vi_options


@dataclass(frozen=True)
class RobustSettings(Table):
    """The keyword arguments of `RobustNewton`, and the options ``-snes_robust_*``."""

    title = "SNES RobustNewton"
    stem = "snes_robust_"
    delegated = ("lm_",)

    stages: tuple[Entry, ...] = option(DEFAULT_ORDER, StageList(), "The methods to try, in order")
    patience: int = option(
        PATIENCE,
        Number("[1, inf)", whole=True),
        "Steps' worth of work without progress that ends a first turn; it triples each round",
    )
    shift: float = option(0.1, Number("(0, inf)"), "First sigma of ptc, relative to the rows of J")
    mass: Any = option(  # noqa: RUF009  (it makes a field)
        None, MassKind(), "M of M dX/dt = -F, with which ptc marches in real time; by default alone"
    )
    accelerate: bool = option(
        False, Flag(), "Learn from the solves before, in a loop; it lowers the count of steps"
    )
    accelerate_window: int = option(
        10, Number("[1, 100]", whole=True), "Solves to predict from; each keeps two vectors"
    )
    monitor: bool = option(False, Flag(), "Print each change of method, and its cause")

    @property
    def order(self) -> tuple[Entry, ...]:
        """The stages to run. A mass asks for the transient's end, which only `ptc` can find."""
        return ("ptc",) if self.mass is not None and self.stages is DEFAULT_ORDER else self.stages


class RobustNewton(PythonSolver[RobustSettings]):
    """A SNES of type python: ``-snes_type python -snes_python_type ardn_petsc.RobustNewton``.

    A solve without trouble is Newton's, step for step. In any other, its methods take turns, each
    with an iterate of its own, until one converges or several rounds have brought no progress. A
    failed solve leaves the best iterate.

    Parameters
    ----------
    **keywords
        The end of the name of any option ``-snes_robust_*``. The options database overrides them.
        `stages` may hold subclasses of `Stage` too, and `mass` may be a Vec or a Mat.

    Attributes
    ----------
    history : History
        The steps of the latest solve.
    skipped : dict[str, str]
        The methods that could not work with this SNES, and why.
    guessed : list[str]
        The fields that the stage `limited` has taken to be positive, with no limits declared.
    """

    has_rescue = False  # a failure of this solver gets a second try
    _has_told_of_budget = False

    def __init__(self, **keywords: Any) -> None:
        super().__init__(RobustSettings(), keywords)
        self.skipped: dict[str, str] = {}
        self.guessed: list[str] = []
        self.method = "newton"  # the stage that had the last turn in the latest solve
        self._budget = Budget()

    def create(self, snes: PETSc.SNES) -> None:
        """Take charge of `snes`, and raise PETSc's default budget."""
        super().create(snes)
        self._budget.enlarge(snes)

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        """Read the options."""
        super().setFromOptions(snes)
        self._budget.heed_options(snes)
        heed_vi_options(snes)

    def setUp(self, snes: PETSc.SNES) -> None:
        """Set up, and leave a time stepper its short budget."""
        super().setUp(snes)
        if c_snes.is_within_time_stepper(snes):
            self._budget.restore(snes)

    def reset(self, snes: PETSc.SNES) -> None:
        """Let go of the bounds."""
        c_bounds.release(snes)

    def destroy(self, snes: PETSc.SNES) -> None:
        """Let go of `snes`, and give it back PETSc's default budget."""
        if c_snes.has_been_reset(snes):  # petsc4py does not pass on that last reset
            c_bounds.release(snes)
        self._budget.restore(snes)
        super().destroy(snes)

    def describe_solve(self) -> list[str]:
        """Count the steps of each stage, and name what was skipped or guessed."""
        counts = Counter(step.stage for step in self.history)
        steps = ", ".join(f"{stage} {count}" for stage, count in counts.items()) or "none"
        skips = [f"skipped {stage}: {why}" for stage, why in self.skipped.items()]
        guess = [f"guessed to be positive: {', '.join(self.guessed)}"] * bool(self.guessed)
        return [f"steps of the latest solve: {steps}", *skips, *guess]

    def _take_bounds(self, snes: PETSc.SNES) -> None:
        if not c_bounds.are_ready(snes):
            c_bounds.compute(snes, c_snes.residual_vector(snes))

    def _iterate(self, solve: Solve, journal: Journal, search: ARDNSearch | None) -> None:
        given = self.settings.mass
        mass = None if given is None else UsersMass(solve, given)
        try:
            self._run_stages(solve, journal, search, mass)
        except Finished:
            has_marched = mass is not None and self.method == "ptc"
            if solve.snes.getConvergedReason() > 0 and not has_marched and collapsed_fields(solve):
                tell_of_collapse(solve, self._try_limited(solve, journal))
            raise

    def _try_limited(self, solve: Solve, journal: Journal) -> bool:
        """Look for a root that has not collapsed, and tell whether `limited` has had its turn."""
        snes, reason = solve.snes, solve.snes.getConvergedReason()
        is_ours = (solve.is_rescue or not solve.is_plain) and "limited" in self.settings.order
        is_free = snes.getIterationNumber() < snes.max_it and not confinement(solve)
        if self.method == "limited" or not (is_ours and is_free and c_snes.seeks_convergence(snes)):
            return self.method == "limited"
        root, newton = solve.x.copy(solve.new_vector()), Newton(solve, journal)
        polyalgorithm = self._polyalgorithm(newton, journal, ("limited",), None)
        solve.tell("Trying limited from the first iterate, as a field has collapsed onto its limit")
        c_snes.set_reason(snes, Reason.ITERATING)
        solve.leave_plain_path()
        solve.jump_to(solve.work.start)
        with suppress(Finished, Stuck):
            polyalgorithm.go(None)
        if snes.getConvergedReason() > 0 and not collapsed_fields(solve):
            self.method = polyalgorithm.latest_stage
        else:
            solve.jump_to(root)
            c_snes.set_reason(snes, reason)
        return True

    def _run_stages(
        self, solve: Solve, journal: Journal, search: ARDNSearch | None, mass: UsersMass | None
    ) -> None:
        snes, settings = solve.snes, self.settings
        if settings.monitor:
            solve.monitor = lambda message: say(snes, f"RobustNewton: {message}")
        if solve.error_test is not None:
            solve.error_test.vouches = self._has_others(snes)
        begin(solve)
        self.method = "newton"
        as_usual = partial(self._go_on, solve, journal, search, mass)
        # A continuation makes its own predictions, and judges them by Newton's steps.
        if not settings.accelerate or self.is_second_try or c_snes.is_tentative(snes):
            return as_usual()
        is_newtons = settings.order[0] == "newton" and not self.search_settings_of(snes).paper
        accelerator = Accelerator.of(solve.work, settings.accelerate_window)
        accelerator.run(solve, journal, as_usual, "" if is_newtons else "another method is chosen")

    def _has_others(self, snes: PETSc.SNES) -> bool:
        """Tell whether other methods than Newton's may run. Not so for a fixed number of steps."""
        stages = self.settings.order
        return stages[0] != "newton" or (len(stages) > 1 and c_snes.seeks_convergence(snes))

    def _go_on(
        self, solve: Solve, journal: Journal, search: ARDNSearch | None, mass: UsersMass | None
    ) -> None:
        """Solve from the first residual: by Newton's steps, and after trouble by all stages."""
        snes, stages, settings = solve.snes, self.settings.order, self._search_settings
        is_first, has_others = stages[0] == "newton", self._has_others(snes)
        newton = Newton.of_user(solve, journal, search, settings, has_others, self.is_second_try)
        if not has_others:
            newton.iterate()
        latest: bool | Stuck | None = None
        polyalgorithm = None
        try:
            try:
                while is_first and solve.is_plain and snes.getIterationNumber() < PLAIN_STEPS:
                    latest = newton.step()
                    count_step(solve, journal)
            except Stuck as stuck:
                latest = stuck.with_traceback(None)
            solve.leave_plain_path()
            (polyalgorithm := self._polyalgorithm(newton, journal, stages, mass)).go(latest)
        finally:
            self.method = polyalgorithm.latest_stage if polyalgorithm else self.method
            if (reason := snes.getConvergedReason()) > 0:
                solve.best.fnorm = math.inf  # the test has accepted this iterate, and no other
            elif reason == Reason.DIVERGED_MAX_IT and (not polyalgorithm or polyalgorithm.untried):
                self._tell_of_budget(snes)

    def _tell_of_budget(self, snes: PETSc.SNES) -> None:
        """Say, once, that the program's budget has ended a solve before all methods had a turn."""
        is_short = FEW_STEPS < snes.max_it < MOST_STEPS and not is_inner(snes)
        is_covered = self.has_rescue or c_snes.is_tentative(snes)
        if is_short and not (is_covered or self._has_told_of_budget):
            self._has_told_of_budget = True
            say(
                snes,
                f"RobustNewton: The limit of {snes.max_it} steps has ended the solve before every "
                "method had its turn; python -m ardn_petsc --rescue gives them steps of their own",
            )

    def _polyalgorithm(
        self, newton: Newton, journal: Journal, entries: tuple[Entry, ...], mass: UsersMass | None
    ) -> Polyalgorithm:
        snes, settings = newton.solve.snes, self.settings

        def skip(names: list[str], why: str) -> None:
            if news := [name for name in names if name not in self.skipped]:
                say(snes, f"RobustNewton: Skipping {', '.join(news)}: {why}")
            self.skipped.update(dict.fromkeys(names, why))

        def note_guess(fields: list[str]) -> None:
            if fields != self.guessed:
                words = f"that {', '.join(fields)} should stay positive, as at the start"
                say(snes, f"RobustNewton: Guessing, for the stage limited, {words}")
            self.guessed = fields

        prefix, shift = f"{snes.getOptionsPrefix() or ''}{settings.stem}lm_", settings.shift
        stages, finisher = make_stages(
            entries, newton, journal, self._search_settings, shift, mass, prefix, note_guess
        )
        return Polyalgorithm(stages, newton, finisher, journal, settings.patience, skip)
