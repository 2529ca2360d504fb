"""A polyalgorithm: share a solve's work among several stages, in turns that grow."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from petsc4py import PETSc

from ..._capi import ksp as c_ksp
from ...diagnostics.history.journal import Journal
from ...engine import evaluator, rounding
from ...engine.progress import Front, Stagnation
from ...engine.side_effects import confinement
from ...engine.solve import Reason, Stuck
from ..loop import count_step, reconsider
from ..stage import NotApplicable, Stage

PATIENCE = 12
_STEADY = 0.999  # full steps that gain this much are how a Picard or a lagged Jacobian converges
_GROWTH = 3  # of the turns, from round to round, so that all earlier rounds cost half of the last
_STAGNANT_ROUNDS = 3
_EARLY = 2  # a start that allows no more steps than this is singular
_SMALL_BUDGET = 100  # steps: with no more, to leave a search that still gains is a gamble


class _Confined(Exception):
    """The residual has shown the side effect that the message names."""


@dataclass
class _Run:
    """One stage's place in the polyalgorithm. Points are known by the norms of their residuals."""

    stage: Stage
    iterate: PETSc.Vec | None = None  # where it was suspended
    is_alive: bool = False
    is_left_out: bool = False
    is_finishing: bool = False  # with Newton's full steps
    is_preferred: bool = False  # it stands for the program's own search, and the budget is small
    steps: int = 0
    stagnation: Stagnation = field(default_factory=lambda: Stagnation(math.inf))
    front: Front = field(default_factory=Front)
    fnorm: float = math.inf  # when it was suspended
    visited: set[float] = field(default_factory=set)


class Polyalgorithm:
    """The scheduler of the stages, which it knows by their traits alone.

    `newton` is what newtonls would run, and `finisher` goes on for a stage that hands over. `skip`
    is told of stages that cannot work here, and why.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        newton: Stage,
        finisher: Stage,
        journal: Journal,
        patience: int,
        skip: Callable[[list[str], str], None],
    ) -> None:
        self._solve, self._runs = newton.solve, [_Run(stage) for stage in stages]
        self._newton = next((run for run in self._runs if run.stage is newton), _Run(newton))
        self._finisher, self._journal, self._patience = finisher, journal, patience
        self._say, self._skip = self._solve.tell, skip
        self._start = self._solve.work.start  # unless it is singular
        self._solve.best.offer(self._start, self._solve.first_fnorm)
        self._lowest_minimum = math.inf
        self._effort = 0  # up to the latest step
        self._reason: int | None = None
        self._awaits_trouble = False  # at which a stage may take over from Newton's method
        # A patience that the user has chosen holds as it is.
        self._has_small_budget = self._solve.snes.max_it <= _SMALL_BUDGET and patience == PATIENCE
        self.latest_stage = newton.name

    @property
    def untried(self) -> list[str]:
        """The names of the stages that have yet to have a turn."""
        waiting = (run for run in self._runs if not (run.visited or run.is_left_out))
        return list(dict.fromkeys(run.stage.name for run in waiting if not run.stage.moves_off))

    def go(self, latest: bool | Stuck | None) -> None:
        """Run until `Finished` is raised. `latest` is what Newton's last step came to, if any."""
        try:
            if latest is not None:
                self._go_on(latest)
            self._take_turns()
        except _Confined as why:
            others = [run.stage.name for run in self._runs if run is not self._newton]
            self._skip(list(dict.fromkeys(others)), str(why))
            if self._resume(self._newton) if self._newton.visited else self._begin(self._newton):
                self._take_turn(self._newton, math.inf)
        is_minimum = self._lowest_minimum <= 1.001 * self._solve.best.fnorm
        reason = self._reason or Reason.DIVERGED_LINE_SEARCH
        self._solve.finish(Reason.DIVERGED_LOCAL_MIN if is_minimum else reason)

    def _go_on(self, latest: bool | Stuck) -> None:
        """Make a first turn of the steps that Newton's method has taken."""
        run, solve = self._newton, self._solve
        run.is_alive, run.steps = True, solve.snes.getIterationNumber()
        run.stagnation, run.visited = Stagnation(solve.previous_fnorm), {solve.first_fnorm}
        run.is_preferred = run.stage.is_stock and self._has_small_budget
        self._awaits_trouble = run.stage.is_undamped or not run.stage.is_stock
        if isinstance(latest, Stuck):
            self._retire(run, latest)
        else:
            self._take_turn(run, self._patience, latest)
        if run.stage.is_undamped and len(self._runs) > 1:
            self._replace_full_steps(self._runs[1])
        self._awaits_trouble = False

    def _replace_full_steps(self, run: _Run) -> None:
        """Have `run` go on from before the trouble. On a small budget the full steps come next."""
        if run.stage.moves_off:
            return
        self._leave_newtonls(self._solve.best.point)
        if self._begin(run):
            self._say(f"Trying {run.stage} from the best iterate")
            run.is_preferred, self._awaits_trouble = self._has_small_budget, True
            self._take_turn(run, self._patience)
        self._awaits_trouble = False
        if self._has_small_budget and self._resume(self._newton):
            self._take_turn(self._newton, self._patience)

    def _take_turns(self) -> None:
        runs, best, turn = self._runs, self._solve.best, self._patience
        for run in runs:
            if not (run.visited or run.is_left_out):
                self._take_first_turn(run)
        runs = [run for run in runs if not run.stage.is_guess or self._has_led(run)]
        rounds = Stagnation(best.fnorm)
        while rounds.steps < _STAGNANT_ROUNDS:
            turn *= _GROWTH
            for run in sorted(runs, key=lambda run: (not run.is_alive, run.fnorm)):
                self._leave_newtonls()
                if self._resume(run) or self._restart(run):
                    self._take_turn(run, turn)
            rounds.note(best.fnorm)

    def _has_led(self, run: _Run) -> bool:
        return run.is_alive and self._solve.best.fnorm in run.visited - {self._solve.first_fnorm}

    def _leave_newtonls(self, point: PETSc.Vec | None = None) -> None:
        """Make sure that the other stages may evaluate where bt never does, and go to `point`."""
        solve = self._solve
        if solve.snes.getIterationNumber():
            evaluator.check_memory(solve)
        if point is not None and not solve.side_effects:
            solve.jump_to(point)
        if why := confinement(solve):
            raise _Confined(why)
        solve.follows_newtonls = False

    def _take_first_turn(self, run: _Run) -> None:
        solve, stage, is_first = self._solve, run.stage, run is self._runs[0]
        if not stage.moves_off:
            self._leave_newtonls(None if is_first else self._start)
            if self._begin(run):
                if not is_first:
                    self._say(f"Trying {stage} from the first iterate")
                self._take_turn(run, self._patience)
            return
        # A singular start is replaced by the point close by, for all stages.
        self._leave_newtonls()
        steps = solve.snes.getIterationNumber()
        for _ in range(2):
            is_singular = solve.snes.getIterationNumber() == steps <= _EARLY
            if is_singular and self._move_off(stage, self._start) and self._begin(run):
                self._start = solve.x.copy(solve.new_vector())
                self._take_turn(run, self._patience)

    def _resume(self, run: _Run) -> bool:
        if run.is_alive and run.iterate is not None:
            self._say(f"Resuming {run.stage}")
            self._solve.jump_to(run.iterate)
        return run.is_alive

    def _restart(self, run: _Run) -> bool:
        """Begin again from the best iterate, if this stage has not been there."""
        best = self._solve.best
        if run.stage.moves_off:
            return self._move_off(run.stage, best.point) and self._begin(run)
        if run.is_left_out or best.fnorm in run.visited:
            return False
        self._say(f"Trying {run.stage} from the best iterate")
        self._solve.jump_to(best.point)
        return self._begin(run)

    def _move_off(self, stage: Stage, point: PETSc.Vec) -> bool:
        self._say(
            f"Trying a {stage} from the {'first' if point == self._start else 'best'} iterate"
        )
        self._solve.jump_to(point)
        stage.move_off()
        return math.isfinite(self._solve.fnorm)

    def _begin(self, run: _Run) -> bool:
        try:
            if self._solve.has_bounds and not run.stage.keeps_bounds:
                raise NotApplicable("it cannot keep within bounds")
            run.stage.reset()
        except NotApplicable as obstacle:
            self._leave_out(run.stage, obstacle)
            return False
        run.is_alive, run.is_finishing, run.front = True, False, Front()
        run.stagnation = Stagnation(run.stage.distance())
        run.visited.add(self._solve.fnorm)
        return True

    def _take_turn(self, run: _Run, turn: float, latest: bool | None = None) -> None:
        """Step until the work of `turn` steps has brought no progress. Judge the `latest` first."""
        stage, run.stagnation.steps = run.stage, 0
        if run.is_preferred:
            turn *= math.sqrt(_SMALL_BUDGET / self._solve.snes.max_it)
        try:
            if latest is not None:
                self._judge(run, latest)
            while run.stagnation.steps < max(
                turn * stage.patience, stage.least_turn * self._patience
            ):
                self._judge(run, self._step(run))
        except Stuck as stuck:
            self._retire(run, stuck)
        except NotApplicable as obstacle:
            self._leave_out(stage, obstacle)
        else:
            self._suspend(run)

    def _step(self, run: _Run) -> bool:
        """Take and count a step, and return whether it was a full step of a line search."""
        solve, stage, before = self._solve, run.stage, self._solve.fnorm
        run.steps, self.latest_stage = run.steps + 1, stage.name
        solve.transient = None  # a stage that is one says so in its step
        if (test := solve.error_test) is not None:  # only Newton's own stages may crawl
            test.assists = bool(test.settings.error) and stage.may_crawl
        self._journal.stage = self._finisher.name if run.is_finishing else stage.name
        if not run.is_finishing:
            is_newtons = stage.step()
            count_step(solve, self._journal)
            if is_newtons and stage.hands_over:
                self._say(f"Returning to {self._finisher}")
                self._finisher.reset()
                run.is_finishing = True
            return is_newtons
        try:
            run.is_finishing = self._finisher.step() and solve.fnorm < before
            count_step(solve, self._journal)
        except Stuck:
            solve.jump_to(solve.x)
            if not solve.fnorm <= before:
                raise
            self._stop_at_rounding_level()
            run.is_finishing, solve.previous_fnorm = False, before
        return run.is_finishing

    def _judge(self, run: _Run, is_full: bool) -> None:
        solve, before = self._solve, self._solve.previous_fnorm
        has_fallen = solve.fnorm < before
        self._note_iterate(run)
        # Near the root, a step that gains nothing is down to rounding.
        if self._awaits_trouble and solve.fnorm > rounding.NEARLY_SOLVED * solve.first_fnorm:
            if run.stage.is_undamped and not has_fallen:
                run.stagnation.steps = sys.maxsize  # which ends its turn
                return
            # A direction from a solve that has run out of steps says nothing of the problem.
            reason, is_bad = solve.ksp.getConvergedReason(), not is_full or solve.fnorm > before
            is_bad &= reason != c_ksp.OUT_OF_ITERATIONS
            if (is_bad or reason in c_ksp.INDEFINITE) and not run.stage.is_undamped:
                self._interrupt(run)
        has_gained = solve.fnorm < _STEADY * before
        is_steady = run.stage.may_crawl and (
            has_gained if is_full else run.front.has_advanced(solve.f)
        )
        is_steady |= run.is_preferred and has_gained
        cost = self._cost_of_step() * run.stage.expected_pace()
        has_progressed = run.stagnation.note(run.stage.distance(), 0 if is_steady else cost)
        if solve.ynorm <= rounding.SMALL_STEP * solve.xnorm and not (has_progressed or has_fallen):
            self._stop_at_rounding_level()

    def _cost_of_step(self) -> float:
        """Return the work since the step before, in steps of the mean work, and at least 1."""
        before, self._effort = self._effort, self._solve.effort
        steps_before = self._solve.snes.getIterationNumber() - 1
        return max(1.0, (self._effort - before) * steps_before / before) if before else 1.0

    def _interrupt(self, run: _Run) -> None:
        """Give a stage its first turn at once, if the problem is one for it."""
        self._awaits_trouble = False
        if other := next((each for each in self._runs if each.stage.takes_over()), None):
            self._suspend(run)
            self._take_first_turn(other)
            self._resume(run)

    def _suspend(self, run: _Run) -> None:
        self._say(f"Suspending {run.stage} after {run.steps} steps")
        run.iterate = self._solve.x.copy(run.iterate or self._solve.new_vector())
        run.fnorm, run.is_finishing = self._solve.fnorm, False

    def _retire(self, run: _Run, stuck: Stuck) -> None:
        run.is_alive, self._solve.length = False, 0.0
        self._say(f"Stage {run.stage} is stuck: {stuck}")
        self._note_iterate(run)
        if stuck.reason == Reason.DIVERGED_LOCAL_MIN:
            self._lowest_minimum = min(self._lowest_minimum, self._solve.fnorm)
        else:
            self._reason = self._reason or stuck.reason
        if stuck.reason in (Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LOCAL_MIN):
            self._stop_at_rounding_level()

    def _leave_out(self, stage: Stage, obstacle: NotApplicable) -> None:
        for run in self._runs:
            if run.stage.name == stage.name:
                run.is_alive, run.is_left_out = False, True
        if stage.is_quiet:
            self._say(f"Skipping {stage.name}: {obstacle}")
        else:
            self._skip([stage.name], str(obstacle))

    def _note_iterate(self, run: _Run) -> None:
        run.visited.add(self._solve.fnorm)
        self._solve.best.offer(self._solve.x, self._solve.fnorm)

    def _stop_at_rounding_level(self) -> None:
        solve = self._solve
        if not solve.fnorm <= 10 * solve.best.fnorm:
            return
        with suppress(Stuck):
            reconsider(solve, self._journal, Reason.DIVERGED_LINE_SEARCH)
        # Another stage may yet find a field that the norm hides.
        errors = solve.error_test.latest if solve.error_test else None
        is_right = errors is None or errors.is_right.all()
        if is_right and rounding.is_rounding(solve, solve.x, solve.fnorm):
            self._say("Stopping, as the residual is at the level of rounding")
            solve.finish(Reason.DIVERGED_LINE_SEARCH)
