"""Move a start within the limits, where it is PETSc's own guess and not the user's."""

from __future__ import annotations

import re

import numpy as np
from petsc4py import PETSc

from .._capi import snes as c_snes
from ..reductions import Consensus, local_values, set_local_values
from .values import Limits

_INNER = re.compile(r"(^|_)(npc|fas|sub)_")  # the prefixes that PETSc gives to inner solvers


def is_inner(snes: PETSc.SNES) -> bool:
    """Tell whether PETSc has made this SNES for use within another."""
    return bool(snes.getTabLevel() > 0 and _INNER.search(snes.getOptionsPrefix() or ""))


def is_guessed(snes: PETSc.SNES) -> bool:
    """Tell whether a time stepper or an outer solver chooses where this SNES starts."""
    return is_inner(snes) or c_snes.is_within_time_stepper(snes)


def move_guess(snes: PETSc.SNES, x: PETSc.Vec, limits: Limits, consensus: Consensus) -> bool:
    """Make `x` admissible if it is a guess, and tell whether it now is. Collective.

    An unknown out of range takes its value from the latest time step, or else the nearest. If
    `valid` still objects, all of them do.
    """
    if not is_guessed(snes):
        return False
    guess = local_values(x)
    latest = guess
    stepper = c_snes.time_stepper(snes)
    has_latest = bool(stepper and stepper.getSolution().getSize() == x.getSize())
    if stepper and has_latest:  # a fully implicit method solves for all its stages at once
        if stepper.getStepNumber() == 0 and not limits.admits(stepper.getSolution(), consensus):
            return False  # the initial state is the user's
        latest = local_values(stepper.getSolution())
    latest = limits.clipped(latest)
    nearest = np.where(limits.is_outside(guess), latest, guess)
    for values in (nearest, latest) if has_latest else (nearest,):
        set_local_values(x, values)
        if limits.admits(x, consensus):
            return True
    set_local_values(x, guess)
    return False
