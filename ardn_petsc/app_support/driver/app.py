"""What an app provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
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
        """The solver's options, for those that the user does not give."""

    @abstractmethod
    def install(self, snes: PETSc.SNES) -> PETSc.Vec:
        """Give `snes` the problem, and return the starting point."""

    @abstractmethod
    def describe_size(self, snes: PETSc.SNES) -> str:
        """The first words of the summary."""

    @abstractmethod
    def finding(self, snes: PETSc.SNES) -> str:
        """The last line of the summary: what is worth knowing of the solution."""
