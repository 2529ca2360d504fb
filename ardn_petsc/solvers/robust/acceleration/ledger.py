"""Count what acceleration costs and saves, choose the solves to accelerate, and report at exit.

Now and then a solve is left plain, to show what the others would have cost.
"""

from __future__ import annotations

import atexit
import sys
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from ....engine import evaluator
from ....engine.solve import Solve
from .renewal import price_of_jacobian

_SPACING, _WIDEST = 6, 50  # of the plain solves, which are the 1st, the 8th, and then 1 in 50
# What may be lost, in plain solves: at first, with each plain one, and after any run of gains.
_FIRST_CREDIT, _INTEREST, _MOST_CREDIT = 0.5, 0.02, 2.0


class Cost(NamedTuple):
    """The counts of a solve, or of a part of one."""

    jacobians: int = 0
    residuals: int = 0
    krylov_steps: int = 0

    @classmethod
    def of(cls, solve: Solve, before: Cost | None = None) -> Cost:
        """Return those of `solve` so far, less those `before`."""
        counts = solve.jacobians, evaluator.count(solve), solve.snes.getLinearSolveIterations()
        return cls(*(now - then for now, then in zip(counts, before or cls(), strict=True)))

    def over(self, other: Cost, solve: Solve) -> float:
        """Return the ratio of this to `other`, if either residuals or Krylov steps take the time.

        Counts cannot tell which do, so the worse of the two holds.
        """
        price = price_of_jacobian(solve)
        return max(
            (price * self.jacobians + own) / max(price * other.jacobians + others, 1)
            for own, others in zip(self[1:], other[1:], strict=True)
        )


class Ledger:
    """The account of one SNES. Acceleration goes on for as long as its balance is not negative.

    It goes by counts, which are alike on all ranks and in all runs.
    """

    def __init__(self) -> None:
        self._balance, self._solves = _FIRST_CREDIT, 0
        self._plain, self._wait = Cost(), 0  # the latest plain solve, and the solves until the next
        self._doubt: Cost | None = None  # of a solve that seemed dearer than a plain one
        self._since = 0  # accelerated solves since the plain one

    @property
    def pause(self) -> float:
        """The number of plain solves that will make up for the losses."""
        return max(-self._balance / _INTEREST, 0.0)

    def begin_solve(self) -> bool:
        """Tell whether to accelerate the solve that begins."""
        self._solves, self._wait = self._solves + 1, self._wait - 1
        return self._wait >= 0 and not self.pause

    def note_accelerated(self, solve: Solve, cost: Cost) -> None:
        """Book a solve that was accelerated to its end."""
        if (gain := 1 - cost.over(self._plain, solve)) > 0:
            # A small gain may only mean an easy solve, so it earns less than its worth.
            self._balance = min(self._balance + gain * gain, _MOST_CREDIT)
        else:  # the loop may have become harder, so see first what a plain solve costs now
            self._doubt, self._wait = cost, 0
        self._since += 1
        _totals(solve).add(1, self._plain, cost)

    def note_waste(self, solve: Solve, cost: Cost, usual: Cost) -> None:
        """Book an attempt that was given up, as a share of the `usual` solve that has followed."""
        self._balance -= cost.over(usual, solve)
        _totals(solve).add(0, Cost(), cost)

    def note_plain(self, solve: Solve, cost: Cost) -> None:
        """Take a solve with no attempt as the measure of those to come."""
        if not (solve.is_plain or self._doubt) and any(self._plain):  # trouble is no measure
            cost = min(cost, self._plain)
        gain = 1 - self._doubt.over(cost, solve) if self._doubt else 0
        gain = gain if solve.is_plain else min(gain, 0)
        self._balance = min(self._balance + _INTEREST + gain, _MOST_CREDIT)
        # Those before it are credited with the less of the two solves around them.
        excess = (self._since * max(a - b, 0) for a, b in zip(self._plain, cost, strict=True))
        _totals(solve).add(0, Cost(), Cost(*excess))
        self._plain, self._doubt, self._since = cost, None, 0
        self._wait = min(_SPACING * self._solves, _WIDEST - 1)


@dataclass
class _Totals:
    """The sums over all SNES objects of which this process is the first rank."""

    solves: int = 0
    accelerated: int = 0
    jacobians: int = 0  # saved
    krylov_steps: int = 0
    obstacle: str = ""

    def add(self, accelerated: int, plain: Cost, spent: Cost) -> None:
        """Add so many solves, and what they have saved."""
        self.accelerated += accelerated
        self.jacobians += plain.jacobians - spent.jacobians
        self.krylov_steps += plain.krylov_steps - spent.krylov_steps

    def __str__(self) -> str:
        text = f"-snes_robust_accelerate served {self.accelerated} of {self.solves} solves"
        if self.accelerated:
            saved = (self.jacobians, "Jacobians"), (self.krylov_steps, "Krylov steps")
            parts = (f"{'saved' if n >= 0 else 'added'} about {abs(n)} {name}" for n, name in saved)
            text += f". Going by the plain ones, it {' and '.join(parts)}"
        if self.obstacle:
            return f"{text}. It stood aside where {self.obstacle}"
        why = "It needs many solves by one SNES, and stops where it does not pay"
        return text if self.accelerated else f"{text}. {why}"


def count_solve(solve: Solve, obstacle: str) -> None:
    """Count a solve for the summary at exit, and note why it cannot be accelerated, if so."""
    totals = _totals(solve)
    totals.solves, totals.obstacle = totals.solves + 1, obstacle or totals.obstacle


def _totals(solve: Solve) -> _Totals:
    return _Totals() if solve.snes.comm.rank else _reported()


@cache
def _reported() -> _Totals:
    atexit.register(_report, totals := _Totals())
    return totals


def _report(totals: _Totals) -> None:
    sys.stdout.flush()
    print(f"ardn_petsc: {totals}", file=sys.stderr, flush=True)
