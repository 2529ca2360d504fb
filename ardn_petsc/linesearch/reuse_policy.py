"""Decide, from the solver's set-up and its counts, where more solves with one Jacobian pay."""

from __future__ import annotations

import math

from .._capi import pc as c_pc
from .._capi import snes as c_snes
from .line import Line
from .settings import SearchSettings

_FEW_KRYLOV_STEPS = 8
_MATRIX_FREE = ("mffd", "shell", "python")


def pays_to_reuse(line: Line, settings: SearchSettings) -> bool:
    """All ranks answer alike, and so does every run."""
    if settings.reuse is False or not _is_possible(line):
        return False
    if settings.reuse:
        return True
    if line.has_pre_check or c_snes.lags(line.snes):
        return False
    if line.ksp.getOperators()[0].getType() in _MATRIX_FREE:
        return False
    kind = line.ksp.getPC().getType()
    return kind in c_pc.MULTIGRID or (kind != "python" and line.krylov_steps <= _FEW_KRYLOV_STEPS)


def has_factors(line: Line) -> bool:
    """Whether a solve costs a small part of what a new Jacobian does."""
    return line.ksp.getPC().getType() in c_pc.DIRECT


def _is_possible(line: Line) -> bool:
    """Whether the KSP holds the Jacobian of the whole function, and steps are left free."""
    return (
        line.type in ("newtonls", "python")
        and line.first_length == 1
        and line.max_step == math.inf
        and line.ksp.getConvergedReason() > 0
        and not (line.is_scaled or c_snes.is_left_of_function(line.snes))
    )
