"""The options with which stock PETSc saves work in a loop. The likeliest come first."""

from __future__ import annotations

_EW = "-snes_ksp_ew"
_POD, _FISCHER = "-ksp_guess_type pod", "-ksp_guess_type fischer -ksp_guess_fischer_model 3,10"


def _lag(part: str, steps: int) -> str:
    return f"-snes_lag_{part} {steps} -snes_lag_{part}_persists"


def stock_options(linear: str) -> list[str]:
    """Return those to try with the linear solver of this group."""
    jacobians = [_lag("jacobian", steps) for steps in (30, 10, 3)]
    old = f"{_lag('preconditioner', 30)} -ksp_max_it 1000"  # a stale one can stall GMRES
    if linear == "direct":  # an old factorisation needs a Krylov method around it
        return [*jacobians, f"-ksp_type gmres {old}"]
    return [f"{old} {_POD}", _POD, _FISCHER, old, _EW, f"{old} {_EW}", *jacobians[1:]]
