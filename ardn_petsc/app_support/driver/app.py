"""The interface that an app implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from petsc4py import PETSc

from ...options import Table


class App(ABC):
    """A problem, made from the values of its own `options`."""

    description: ClassVar[str]
    options: ClassVar[Table]

    @abstractmethod
    def __init__(self, options: Table) -> None: ...

    @abstractmethod
    def tuned_options(self) -> dict[str, object]:
        """Return the app's defaults for the solver's options. The user's own override them."""

    @abstractmethod
    def install(self, snes: PETSc.SNES) -> PETSc.Vec:
        """Give `snes` the problem, and return the starting point."""

    def solve(self, snes: PETSc.SNES, start: PETSc.Vec, checkpoint: Callable[[], None]) -> None:
        """Solve the installed problem. Between solves, `checkpoint` raises if a signal has come."""
        snes.solve(None, start)

    @abstractmethod
    def describe_size(self, snes: PETSc.SNES) -> str:
        """Return the problem's size in words, with which the summary begins."""

    @abstractmethod
    def finding(self, snes: PETSc.SNES) -> str:
        """Return the last line of the summary, a key figure of the solution."""
