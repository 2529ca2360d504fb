"""RobustNewton: Newton's method with ARDN, and other methods for when it is stuck."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from .._capi import snes as c_snes
from ..options import Flag, Number, Table, Words, option
from .base import PythonSolver, say
from .budget import Budget
from .iteration import Finished, Iteration
from .methods import NAMES, Methods
from .newton import run_newton
from .schedule import Schedule


@dataclass(frozen=True)
class RobustSettings(Table):
    """The keyword arguments of `RobustNewton`, and the options ``-snes_robust_*``."""

    title = "SNES RobustNewton"
    stem = "snes_robust_"
    delegated = ("lm_",)

    stages: tuple[str, ...] = option(NAMES, Words(NAMES), "The methods to try, in order")
    patience: int = option(
        12,
        Number("[1, inf)", whole=True),
        "Steps without a fall of a fifth that end a method's first turn; it triples each round",
    )
    shift: float = option(0.1, Number("(0, inf)"), "First sigma of ptc, relative to the rows of J")
    monitor: bool = option(False, Flag(), "Print each change of method, and its cause")


class RobustNewton(PythonSolver[RobustSettings]):
    """A SNES of type python: ``-snes_type python -snes_python_type ardn_petsc.RobustNewton``.

    Its methods take turns, each with an iterate of its own, until one converges or several rounds
    have brought no progress. A failed solve leaves the best iterate.

    Parameters
    ----------
    **keywords
        Any field of `RobustSettings`. The options database overrides them.

    Attributes
    ----------
    skipped : dict[str, str]
        The methods that could not work with this SNES, and why.
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(RobustSettings(), keywords)
        self.skipped: dict[str, str] = {}
        self._budget = Budget()

    def create(self, snes: PETSc.SNES) -> None:
        super().create(snes)
        self._budget.enlarge(snes)

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        super().setFromOptions(snes)
        self._budget.heed_options(snes)

    def setUp(self, snes: PETSc.SNES) -> None:
        super().setUp(snes)
        if c_snes.is_within_time_stepper(snes):
            self._budget.restore(snes)

    def destroy(self, snes: PETSc.SNES) -> None:
        self._budget.restore(snes)
        super().destroy(snes)

    def describe_solve(self) -> list[str]:
        counts = Counter(step.stage for step in self.history)
        steps = ", ".join(f"{stage} {count}" for stage, count in counts.items()) or "none"
        skips = [f"skipped {stage}: {why}" for stage, why in self.skipped.items()]
        return [f"steps of the latest solve: {steps}", *skips]

    def _solve(self, iteration: Iteration) -> None:
        snes, settings = iteration.snes, self.settings

        def tell(message: str) -> None:
            if settings.monitor:
                say(snes, f"RobustNewton: {message}")

        def skip(name: str, why: str) -> None:
            if name not in self.skipped:
                say(snes, f"RobustNewton: Skipping {name}: {why}")
            self.skipped[name] = why

        iteration.begin()
        # A program that asks for a fixed number of steps wants Newton's, whatever they achieve.
        is_fixed = settings.stages[0] == "newton" and not c_snes.seeks_convergence(snes)
        if is_fixed or settings.stages == ("newton",):
            run_newton(iteration)
        prefix = f"{snes.getOptionsPrefix() or ''}{settings.stem}lm_"
        methods = Methods(iteration, settings.stages, settings.shift, self._search_options, prefix)
        schedule = Schedule(iteration, methods, settings.patience, tell, skip)
        with suppress(Finished):
            schedule.go()
        if snes.getConvergedReason() < 0:
            schedule.return_to_best()
        if iteration.search is not None:
            iteration.search.restart()  # or it would go back to the best iterate of one method
