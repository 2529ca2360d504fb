"""What a residual may do besides computing F, and what we then say."""

from __future__ import annotations

from enum import Enum
from typing import TYPE_CHECKING

from petsc4py import PETSc

if TYPE_CHECKING:
    from .solve import Solve


class SideEffect(Enum):
    """A side effect of the residual. The values complete "the residual ..."."""

    MEMORY = "depends on where it was evaluated before"
    REWRITES_ARGUMENT = "rewrites its argument"
    CHANGES_MATRIX = "changes the Jacobian's matrix"


_CONSEQUENCES = {
    SideEffect.MEMORY: "so the steps are those of bt",
    SideEffect.REWRITES_ARGUMENT: "so every step is a full one",
}


def learn(solve: Solve, effect: SideEffect) -> None:
    """Note a side effect for the rest of this solve, and tell the user the first time."""
    solve.side_effects |= {effect}
    if effect in _CONSEQUENCES:
        notify(solve, f"the residual {effect.value}, {_CONSEQUENCES[effect]}")


def notify(solve: Solve, message: str) -> None:
    """Print a line, once for each SNES."""
    if message not in solve.work.notices:
        solve.work.notices.add(message)
        PETSc.Sys.Print(f"ARDN: {message}", comm=solve.snes.comm)


def confinement(solve: Solve) -> str:
    """Say why the residual may be evaluated along Newton's step only, if that is so."""
    effects = [effect for effect in SideEffect if effect in solve.side_effects]
    return f"the residual {effects[0].value}" if effects else ""
