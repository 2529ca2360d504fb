"""Share a solve's steps among RobustNewton's methods, in turns that grow."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from ..linesearch.rounding import is_at_rounding_level
from .iteration import Iteration, Reason, Stuck
from .methods import Methods
from .nudge import nudge
from .stage import NotApplicable, Stage

_WORTHWHILE = 0.8  # the fall in a run's distance that renews its turn
_STEADY = 0.999
_GROWTH = 3  # of the turns, from round to round
_LONGEST_TURN = 4  # times the idle steps, however well a method other than Newton's gets on
_PATIENCE_WITH = {"ptc": 2}  # in a transient the norm rises before it falls
_IDLE_ROUNDS = 3
_EARLY = 2  # steps
_SMALL_STEP = 1e-8  # relative to X: worth asking whether rounding is all that is left


@dataclass
class _Run:
    """One method's place in the schedule. Points are known by the norms of their residuals."""

    name: str
    stage: Stage | None = None
    iterate: PETSc.Vec | None = None  # where it was suspended
    is_alive: bool = False
    is_finishing: bool = False  # with Newton's full steps
    steps: int = 0
    milestone: float = math.inf
    fnorm: float = math.inf  # when it was suspended
    visited: set[float] = field(default_factory=set)


class Schedule:
    """`skip` is told of a method that cannot work here, and why."""

    def __init__(
        self,
        iteration: Iteration,
        methods: Methods,
        patience: int,
        say: Callable[[str], None],
        skip: Callable[[str, str], None],
    ) -> None:
        self._iteration, self._methods, self._patience = iteration, methods, patience
        self._say, self._skip = say, skip
        self._start, self._best = (iteration.keep(iteration.x.copy()) for _ in range(2))
        self._best_norm = iteration.fnorm
        self._lowest_minimum = math.inf
        self._reason: int | None = None
        self._nudges = 0

    def go(self) -> None:
        """Run until `Finished` is raised."""
        iteration, turn = self._iteration, self._patience
        runs = [_Run(name) for name in self._methods.names]
        lead = next((run for run in runs if run.name == "ardn"), runs[0])
        for number, run in enumerate(runs):
            # The other methods need J as it is, and some need the norm to rise a long way.
            if number == (runs[0].name == "newton"):
                iteration.enter_context(c_snes.without_lag(iteration.snes))
                iteration.enter_context(c_ksp.without_scaling(iteration.ksp))
                iteration.enter_context(c_snes.without_default_divergence_test(iteration.snes))
            self._take_first_turn(run, turn)
            self._let_catch_up(lead, turn)
        idle_rounds = 0
        while idle_rounds < _IDLE_ROUNDS:
            turn, before = _GROWTH * turn, self._best_norm
            for run in sorted(runs, key=lambda run: (not run.is_alive, run.fnorm)):
                if self._resume(run) or self._restart(run):
                    self._take_turn(run, turn)
                    self._let_catch_up(lead, turn)
            idle_rounds = 0 if self._best_norm < _WORTHWHILE * before else idle_rounds + 1
        is_minimum = self._lowest_minimum <= 1.001 * self._best_norm
        reason = self._reason or Reason.DIVERGED_LINE_SEARCH
        iteration.finish(Reason.DIVERGED_LOCAL_MIN if is_minimum else reason)

    def return_to_best(self) -> None:
        if not self._iteration.fnorm <= self._best_norm:
            self._iteration.jump_to(self._best)

    def _take_first_turn(self, run: _Run, turn: int) -> None:
        iteration = self._iteration
        if run.name != "nudge":
            if run.name != self._methods.names[0]:
                self._say(f"Trying {run.name} from the first iterate")
                iteration.jump_to(self._start)
            self._begin(run)
            self._take_turn(run, turn)
            return
        # A start that allows hardly a step is singular, and then the nudged one serves all.
        steps = iteration.snes.getIterationNumber()
        while self._nudges < 2 and iteration.snes.getIterationNumber() == steps <= _EARLY:
            if self._move_off(self._start):
                iteration.x.copy(self._start)
                self._begin(run)
                self._take_turn(run, turn)

    def _let_catch_up(self, lead: _Run, turn: int) -> None:
        """A slow Newton run often finishes, so it keeps half of all steps while it lives."""
        owed = self._iteration.snes.getIterationNumber() - 2 * lead.steps
        if owed >= turn and self._resume(lead):
            self._take_turn(lead, owed)

    def _resume(self, run: _Run) -> bool:
        if run.is_alive and run.iterate is not None:
            self._say(f"Resuming {run.name}")
            self._iteration.jump_to(run.iterate)
        return run.is_alive

    def _restart(self, run: _Run) -> bool:
        """Begin again from the best iterate or the latest, if this method has not been there."""
        iteration = self._iteration
        if run.name in self._methods.skipped:
            return False
        if run.name == "nudge":
            if not self._move_off(self._best):
                return False
        elif self._best_norm not in run.visited:
            self._say(f"Trying {run.name} from the best iterate")
            iteration.jump_to(self._best)
        elif iteration.fnorm not in run.visited and iteration.fnorm <= iteration.first_fnorm:
            # Going on from wherever another method ended is a way out of a local minimum.
            self._say(f"Trying {run.name} from the latest iterate")
            iteration.jump_to(iteration.x)
        else:
            return False
        self._begin(run)
        return True

    def _move_off(self, point: PETSc.Vec) -> bool:
        iteration = self._iteration
        self._say(f"Trying a nudge from the {'best' if point == self._best else 'first'} iterate")
        iteration.jump_to(point)
        nudge(iteration, self._nudges)
        self._nudges += 1
        return math.isfinite(iteration.fnorm)

    def _begin(self, run: _Run) -> None:
        run.stage = run.stage or self._methods.create(run.name)
        run.stage.reset()
        run.is_alive, run.is_finishing, run.milestone = True, False, run.stage.distance()
        run.visited.add(self._iteration.fnorm)

    def _take_turn(self, run: _Run, turn: int) -> None:
        """A turn lasts until `turn` steps in a row have brought no progress."""
        iteration = self._iteration
        assert run.stage is not None
        is_lead = run.name in (self._methods.names[0], "ardn")
        idle_steps, most_steps = 0, math.inf if is_lead else run.steps + _LONGEST_TURN * turn
        patience = turn * _PATIENCE_WITH.get(run.name, 1)
        try:
            while idle_steps < patience and (run.steps < most_steps or run.is_finishing):
                before = iteration.fnorm
                is_full = self._step(run, run.stage)
                self._note_iterate(run)
                # Full steps that keep gaining are how a Picard or a lagged Jacobian converges.
                idle_steps += not (is_lead and is_full and iteration.fnorm < _STEADY * before)
                if (distance := run.stage.distance()) <= _WORTHWHILE * run.milestone:
                    run.milestone, idle_steps = distance, 0
                elif iteration.fnorm >= before and iteration.ynorm <= _SMALL_STEP * iteration.xnorm:
                    self._stop_at_rounding_level()
        except Stuck as stuck:
            run.is_alive = False
            self._say(f"Stage {run.name} is stuck: {stuck}")
            self._note_iterate(run)
            self._note_failure(stuck)
        except NotApplicable as obstacle:
            run.is_alive = False
            self._methods.skipped.add(run.name)
            self._skip(run.name, str(obstacle))
        else:
            self._say(f"Suspending {run.name} after {run.steps} steps")
            run.iterate = iteration.x.copy(run.iterate or iteration.new_vector())
            run.fnorm, run.is_finishing = iteration.fnorm, False

    def _step(self, run: _Run, stage: Stage) -> bool:
        """Return whether it was a full step of a line search."""
        run.steps += 1
        self._iteration.journal.stage = "newton" if run.is_finishing else run.name
        if run.is_finishing:
            run.is_finishing = self._finishing_step()
            return run.is_finishing
        is_newtons = stage.step()
        if is_newtons and self._methods.hands_over(run.name):
            self._say("Returning to newton")
            self._methods.finisher.reset()
            run.is_finishing = True
        return is_newtons

    def _finishing_step(self) -> bool:
        iteration, before = self._iteration, self._iteration.fnorm
        try:
            return self._methods.finisher.step() and iteration.fnorm < before
        except Stuck:
            iteration.jump_to(iteration.x)
            if not iteration.fnorm <= before:
                raise
            self._stop_at_rounding_level()
            return False

    def _note_iterate(self, run: _Run) -> None:
        run.visited.add(self._iteration.fnorm)
        if self._iteration.fnorm < self._best_norm:
            self._iteration.x.copy(self._best)
            self._best_norm = self._iteration.fnorm

    def _note_failure(self, stuck: Stuck) -> None:
        if stuck.reason == Reason.DIVERGED_LOCAL_MIN:
            self._lowest_minimum = min(self._lowest_minimum, self._iteration.fnorm)
        else:
            self._reason = self._reason or stuck.reason
        if stuck.reason in (Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LOCAL_MIN):
            self._stop_at_rounding_level()

    def _stop_at_rounding_level(self) -> None:
        iteration = self._iteration
        if iteration.fnorm <= 10 * self._best_norm and is_at_rounding_level(
            iteration.snes, iteration.fnorm, iteration.consensus
        ):
            self._say("Stopping, as the residual is at the level of rounding")
            iteration.finish(Reason.DIVERGED_LINE_SEARCH)
