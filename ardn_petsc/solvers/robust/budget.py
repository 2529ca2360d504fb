"""Limits that suit RobustNewton, for a SNES whose user has set none."""

from __future__ import annotations

from petsc4py import PETSc

from ..._capi.settings import SNES_MOST_EVALUATIONS, SNES_MOST_STEPS, Override
from ...engine.solve import MOST_STEPS

_MOST_EVALUATIONS = 100_000
# PETSc's default and ours, by the attribute of a SNES. Each is also the option -snes_NAME.
_LIMITS = {"max_it": (50, MOST_STEPS), "max_funcs": (10_000, _MOST_EVALUATIONS)}


def ample(snes: PETSc.SNES) -> list[Override]:
    """Return the settings that allow our budget from here on, or the user's if that is more."""
    most = snes.getMaxFunctionEvaluations()
    evaluations = snes.getFunctionEvaluations() + max(most, _MOST_EVALUATIONS)
    return [
        (snes, SNES_MOST_STEPS, max(snes.max_it, MOST_STEPS)),
        (snes, SNES_MOST_EVALUATIONS, most if most < 0 else min(evaluations, 2**31 - 1)),
    ]


class Budget:
    """The most steps and evaluations. They are raised once, so the user's later values hold."""

    def __init__(self) -> None:
        self._raised: list[str] = []

    def enlarge(self, snes: PETSc.SNES) -> None:
        """Raise those that are at PETSc's defaults."""
        database = PETSc.Options(snes.getOptionsPrefix())
        for name, (default, ours) in _LIMITS.items():
            if getattr(snes, name) == default and not database.hasName(f"snes_{name}"):
                setattr(snes, name, ours)
                self._raised.append(name)

    def heed_options(self, snes: PETSc.SNES) -> None:
        """Leave to the user those that the options set, even to a value equal to ours."""
        database = PETSc.Options(snes.getOptionsPrefix())
        self._raised = [name for name in self._raised if not database.hasName(f"snes_{name}")]

    def restore(self, snes: PETSc.SNES) -> None:
        """Give those that are still ours their defaults back."""
        while self._raised:
            default, ours = _LIMITS[name := self._raised.pop()]
            if getattr(snes, name) == ours:
                setattr(snes, name, default)
