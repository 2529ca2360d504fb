"""Change settings of the user's solver for the length of a block. Nothing else changes one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from petsc4py import PETSc

from .library import Bool, Int, call, get, has_symbol


class Setting(NamedTuple):
    """The getter and the setter of one setting."""

    read: Callable[[Any], Any]
    write: Callable[[Any, Any], object]


def _in_c(pattern: str, kind: Any) -> Setting:
    """Reach a setting through C. One that this PETSc lacks reads as off."""
    getter, setter = pattern.format("Get"), pattern.format("Set")
    if not has_symbol(getter):
        return Setting(lambda owner: False, lambda owner, value: None)
    return Setting(
        lambda owner: get(getter, owner, kind),
        lambda owner, value: call(setter, owner, kind(value)),
    )


KSP_RTOL = Setting(lambda ksp: ksp.rtol, lambda ksp, value: ksp.setTolerances(rtol=value))
KSP_ATOL = Setting(lambda ksp: ksp.atol, lambda ksp, value: ksp.setTolerances(atol=value))
KSP_RAISES = _in_c("KSP{}ErrorIfNotConverged", Bool)
KSP_HAS_GUESS = _in_c("KSP{}InitialGuessNonzero", Bool)
KSP_SCALES = _in_c("KSP{}DiagonalScale", Bool)  # it went in 3.26
KSP_UNDOES_SCALING = _in_c("KSP{}DiagonalScaleFix", Bool)
SNES_ATOL = Setting(lambda snes: snes.atol, lambda snes, value: snes.setTolerances(atol=value))
SNES_RTOL = Setting(lambda snes: snes.rtol, lambda snes, value: snes.setTolerances(rtol=value))
SNES_MOST_STEPS = Setting(lambda snes: snes.max_it, lambda snes, n: snes.setTolerances(max_it=n))
SNES_MOST_EVALUATIONS = Setting(
    PETSc.SNES.getMaxFunctionEvaluations, PETSc.SNES.setMaxFunctionEvaluations
)
SNES_MOST_LINEAR_FAILURES = Setting(PETSc.SNES.getMaxKSPFailures, PETSc.SNES.setMaxKSPFailures)
SNES_RAISES = _in_c("SNES{}ErrorIfNotConverged", Bool)
SNES_USES_EW = _in_c("SNESKSP{}UseEW", Bool)
SNES_JACOBIAN_LAG = _in_c("SNES{}LagJacobian", Int)
SNES_PRECONDITIONER_LAG = _in_c("SNES{}LagPreconditioner", Int)

Override = tuple[PETSc.Object, Setting, Any]  # an object, its setting and a temporary value


class temporarily:
    """A context in which each object's setting has the value given."""

    def __init__(self, *overrides: Override) -> None:
        self._overrides = overrides
        self._originals: list[Override] = []

    def __enter__(self) -> None:
        for owner, setting, value in self._overrides:
            if (before := setting.read(owner)) != value:
                self._originals.append((owner, setting, before))
                setting.write(owner, value)

    def __exit__(self, *_: object) -> None:
        while self._originals:
            owner, setting, before = self._originals.pop()
            setting.write(owner, before)
