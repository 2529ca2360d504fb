"""The options that we need of one SNES at its solves, when frameworks have long deleted them."""

from __future__ import annotations

import re
from collections.abc import Mapping

from petsc4py import PETSc

from .._capi import database
from ..options import Flag

_OURS = re.compile(r"snes_(linesearch_ardn|robust|pinl)_")
# PETSc drops these reports whenever it reads options among which they are missing.
_REPORTS = re.compile(r"(snes|ksp)_(view|converged_r|test_)")
_OF_A_SOLVER = re.compile(r"(snes|ksp|pc|npc|mat|sub|mg|fieldsplit|fas|redundant|telescope)_")


class OwnOptions:
    """The options of one SNES, by their names without its prefix.

    Attributes
    ----------
    forced : dict
        Those that are forced on it.
    spelling : dict
        The name under which each of them was forced.
    has_budget : bool
        Whether the program has limited its steps by an option.
    revision : int
        A number that grows when the program or `register` may have changed any.
    """

    def __init__(self) -> None:
        self.forced: dict[str, str] = {}
        self.spelling: dict[str, str] = {}
        self.has_budget, self.revision = False, 0
        self._given: dict[str, str] = {}
        self._source: Mapping[str, str] | None = None

    @property
    def ours(self) -> dict[str, str]:
        """Those for our solvers, whether the program's or forced."""
        return {name: value for name, value in self.to_apply.items() if _OURS.match(name)}

    @property
    def to_apply(self) -> dict[str, str]:
        """The forced ones, and those of the program's that must be read along with them."""
        return self._given | self.forced

    def note(self, snes: PETSc.SNES) -> None:
        """Keep what the database has for `snes` at present."""
        found = database.with_prefix(snes.getOptionsPrefix() or "").items()
        options = {name.lower(): value for name, value in found}
        self._given |= {n: v for n, v in options.items() if _OURS.match(n) or _REPORTS.match(n)}
        self.has_budget |= "snes_max_it" in options
        self.revision += 1

    def prepare(self, snes: PETSc.SNES, forced: Mapping[str, str]) -> None:
        """Pick out of the process's `forced` options those with no prefix, or with this SNES's."""
        if forced is self._source:
            return
        if self._source is None:
            self.note(snes)  # it may never have read its options
        prefix = (snes.getOptionsPrefix() or "").lower()
        own = {name[len(prefix) :]: name for name in forced if name.startswith(prefix)}
        spelling = {name: name for name in forced} | own
        self.spelling = {n: given for n, given in spelling.items() if _OF_A_SOLVER.match(n)}
        self.forced = {name: forced[given] for name, given in self.spelling.items()}
        if self._needs_robust_newton(snes):
            self.forced |= {"snes_type": "python", "snes_python_type": "ardn_petsc.RobustNewton"}
        self._source, self.revision = forced, self.revision + 1

    def _needs_robust_newton(self, snes: PETSc.SNES) -> bool:
        """Tell whether acceleration is forced, with no type, on a solver that it can replace."""
        is_asked = Flag().convert(self.forced.get("snes_robust_accelerate", False))
        is_newtons = snes.getType() in ("newtonls", "vinewtonrsls") and not snes.hasNPC()
        return bool(is_asked) and is_newtons and "snes_type" not in self.forced
