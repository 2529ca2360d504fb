"""What RobustNewton asks of each of its methods."""

from __future__ import annotations

from abc import ABC, abstractmethod

from ..engine.solve import Solve


class NotApplicable(Exception):
    """The refusal of a stage that cannot work with this SNES. The message says why."""


class Stage(ABC):
    """One method of RobustNewton. Subclass it, and put the class among the `stages`.

    One is made for each solve that has trouble, with that `Solve` as its only argument. It is
    suspended by not being called, and finds the solve at its own iterate when it is called again.

    Attributes
    ----------
    solve : Solve
        The solve to work on.
    name : str
        Its name in the history and the monitor; by default that of the class.
    patience : int
        The factor by which its turns are longer than others, as where the norm must first rise.
    keeps_bounds : bool
        Whether it can work on a SNES with bounds.
    hands_over : bool
        Whether Newton's method is to go on from a step that returns True.
    may_crawl : bool
        Whether a step that returns True and gains anything at all counts as progress.
    """

    name = form = ""  # the form tells stages of one name apart
    patience, keeps_bounds, hands_over, may_crawl = 1, True, False, False
    least_turn = 1  # in first turns, however short the turns are yet
    is_quiet = False  # it seldom applies, so that is no news to the user
    is_guess = False  # it gets more turns only if it has led furthest
    is_stock = False  # it is Newton's method with a line search of PETSc's that the program chose
    is_undamped = False  # and that search takes full steps, whatever they do
    moves_off = False  # it begins where `move_off` takes it, and so can replace a singular start

    def __init__(self, solve: Solve) -> None:
        self.solve, self.name = solve, self.name or type(self).__name__

    def __str__(self) -> str:
        return f"{self.name} ({self.form})" if self.form else self.name

    def reset(self) -> None:  # noqa: B027  (a stage may keep no state)
        """Begin a run from the present iterate."""

    @abstractmethod
    def step(self) -> bool:
        """Accept one trial, or raise `Stuck`. Tell whether Newton's full steps may do now."""

    def distance(self) -> float:
        """Return a measure that falls as the run gets on."""
        return self.solve.fnorm

    def expected_pace(self) -> float:
        """Return the share of the usual progress that can be asked of the latest step."""
        return 1.0

    def takes_over(self) -> bool:
        """Tell whether it is to have its first turn at once, at Newton's first trouble."""
        return False

    def move_off(self) -> None:  # noqa: B027
        """Jump to a point close by, if it `moves_off`."""
