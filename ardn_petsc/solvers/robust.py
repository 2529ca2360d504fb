"""RobustNewton: Newton's method with ARDN, and other methods for when it is stuck."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .._capi import snes as c_snes
from ..diagnostics.progress import PATIENCE, Progress
from ..options import Flag, Number, Table, Words, option
from .base import PythonSolver, say
from .iteration import Finished, Iteration, Reason, Stuck
from .levenberg_marquardt import LevenbergMarquardt
from .pseudo_transient import PseudoTransient
from .stage import NotApplicable, Stage

_IDLE_ROUNDS = 5


@dataclass(frozen=True)
class RobustSettings(Table):
    """The keyword arguments of `RobustNewton`, and the options ``-snes_robust_*``."""

    title = "SNES RobustNewton"
    stem = "snes_robust_"
    delegated = ("lm_",)

    stages: tuple[str, ...] = option(
        ("newton", "ptc", "lm"), Words(("newton", "ptc", "lm")), "The methods to try, in order"
    )
    patience: int = option(
        PATIENCE,
        Number("[1, inf)", whole=True),
        "Steps without a fall of a fifth in the norm that end a stage; twice as many for ptc",
    )
    shift: float = option(0.1, Number("(0, inf)"), "First sigma of ptc, relative to the rows of J")
    monitor: bool = option(False, Flag(), "Print each change of method, and its cause")


class RobustNewton(PythonSolver[RobustSettings]):
    """A SNES of type python: ``-snes_type python -snes_python_type ardn_petsc.RobustNewton``.

    Each stage runs from the starting point until it is stuck. Then they take turns, until five
    rounds have brought no progress. A failed solve leaves the best iterate.

    Parameters
    ----------
    **keywords
        Any field of `RobustSettings`. The options database overrides them.
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__(RobustSettings(), keywords)
        self.skipped: dict[str, str] = {}

    def _solve(self, iteration: Iteration) -> None:
        iteration.begin()
        run = _Run(iteration, self.settings, self.skipped)
        with suppress(Finished):
            run.go()
        if iteration.snes.getConvergedReason() < 0:
            run.return_to_best()

    def describe_solve(self) -> list[str]:
        counts = Counter(step.stage for step in self.history)
        steps = ", ".join(f"{stage} {count}" for stage, count in counts.items()) or "none"
        skips = [f"skipped {stage}: {why}" for stage, why in self.skipped.items()]
        return [f"steps of the latest solve: {steps}", *skips]


class _Run:
    def __init__(
        self, iteration: Iteration, settings: RobustSettings, skipped: dict[str, str]
    ) -> None:
        self._iteration, self._settings, self._skipped = iteration, settings, skipped
        self._start, self._best = (iteration.keep(iteration.x.copy()) for _ in range(2))
        self._best_norm = iteration.fnorm
        self._lowest_minimum = math.inf
        self._reason, self._has_failed = Reason.DIVERGED_LINE_SEARCH, False
        self._fallbacks: dict[str, Stage] = {}

    def go(self) -> None:
        iteration = self._iteration
        for number, (name, origin) in enumerate(self._schedule()):
            if number == 1:
                iteration.enter_context(c_snes.without_lag(iteration.snes))
            if number > 0:
                self._move_to(origin, name)
            try:
                self._pursue(name)
            except Stuck as stuck:
                self._say(f"Stage {name} is stuck: {stuck}")
                self._note_iterate()
                self._note_failure(stuck)
            except NotApplicable as obstacle:
                if name not in self._skipped:
                    say(iteration.snes, f"RobustNewton: Skipping {name}: {obstacle}")
                self._skipped[name] = str(obstacle)
        is_minimum = self._lowest_minimum <= 1.001 * self._best_norm
        iteration.finish(Reason.DIVERGED_LOCAL_MIN if is_minimum else self._reason)

    def return_to_best(self) -> None:
        if not self._iteration.fnorm < self._best_norm:
            self._iteration.jump_to(self._best)

    def _schedule(self) -> Iterator[tuple[str, str]]:
        """Yield each stage to try, and the iterate to try it from."""
        stages = self._settings.stages
        yield from ((name, "first") for name in stages)
        rounds = Progress(self._best_norm)
        while rounds.idle_steps < _IDLE_ROUNDS:
            # Going on from wherever the last stage ended is the way out of a local minimum.
            origin = "latest" if rounds.idle_steps else "best"
            yield from ((name, origin) for name in stages)
            rounds.note(self._best_norm)

    def _move_to(self, origin: str, name: str) -> None:
        iteration = self._iteration
        if origin == "latest" and not iteration.fnorm <= iteration.first_fnorm:
            origin = "best"
        self._say(f"Trying {name} from the {origin} iterate")
        iteration.jump_to({"first": self._start, "best": self._best, "latest": iteration.x}[origin])

    def _pursue(self, name: str) -> None:
        """Run a stage until it is stuck. Newton takes over from it while full steps pass."""
        iteration, progress = self._iteration, Progress(self._iteration.fnorm)
        fallback = None if name == "newton" else self._fallback(name)
        if iteration.search is not None:
            iteration.search.restart()
        # A transient may raise the residual for a long while before it settles.
        patience = self._settings.patience * (2 if name == "ptc" else 1)
        use_newton = fallback is None
        while not progress.is_stuck(patience):
            iteration.journal.stage = "newton" if use_newton else name
            if fallback is None:
                iteration.newton_step()
            elif use_newton:
                use_newton = self._finishing_step()
            elif use_newton := fallback.step():
                self._say("Returning to newton")
            self._note_iterate()
            progress.note(iteration.fnorm, 1.0 if fallback else iteration.line_search.length())
        raise Stuck(f"no progress in {progress.idle_steps} steps")

    def _note_failure(self, stuck: Stuck) -> None:
        if stuck.reason == Reason.DIVERGED_LOCAL_MIN:
            self._lowest_minimum = min(self._lowest_minimum, self._iteration.fnorm)
        elif not self._has_failed:
            self._reason, self._has_failed = stuck.reason, True

    def _finishing_step(self) -> bool:
        iteration, before = self._iteration, self._iteration.fnorm
        try:
            iteration.newton_step()
        except Stuck:
            if not iteration.evaluate(iteration.x, iteration.f) <= iteration.fnorm:
                raise
            return False
        return iteration.fnorm < before and iteration.line_search.length() >= 1

    def _fallback(self, name: str) -> Stage:
        iteration = self._iteration
        if name not in self._fallbacks:
            prefix = f"{iteration.snes.getOptionsPrefix() or ''}{self._settings.stem}lm_"
            self._fallbacks[name] = (
                PseudoTransient(iteration, self._settings.shift)
                if name == "ptc"
                else LevenbergMarquardt(iteration, prefix)
            )
        self._fallbacks[name].reset()
        return self._fallbacks[name]

    def _note_iterate(self) -> None:
        if self._iteration.fnorm < self._best_norm:
            self._iteration.x.copy(self._best)
            self._best_norm = self._iteration.fnorm

    def _say(self, message: str) -> None:
        if self._settings.monitor:
            say(self._iteration.snes, f"RobustNewton: {message}")
