"""Say in a few lines which equations hold a solve back, and what to try."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._capi.snes import DIVERGED_NOT_FINITE
from .equations import Shares

Reason = PETSc.SNES.ConvergedReason


def report(
    snes: PETSc.SNES, headline: str, residual: Shares, obstacles: Shares | None, is_stuck: bool
) -> None:
    """`obstacles` is the residual at the full step, if the latest search turned that down."""
    prefix = snes.getOptionsPrefix() or ""
    lines = [f"ARDN diagnosis{f' ({prefix})' if prefix else ''}: {headline}"]
    if residual.worst:
        shares = ", ".join(f"{name} {share:.1%}" for name, share in residual.fields.items())
        lines += [f"  Share of the weighted residual: {shares}", "  Worst equations:"]
        lines += [
            f"    {equation.name}: {share:.1%}, |F| = {equation.residual:.3e}"
            for equation, share in residual.worst
        ]
    if obstacles is not None and obstacles.worst:
        names = "; ".join(f"{equation.name} {share:.0%}" for equation, share in obstacles.worst)
        lines.append(f"  Worst at the rejected full step: {names}")
    lines += [f"  Try: {advice}" for advice in _advice(snes, residual, is_stuck, f"-{prefix}")]
    PETSc.Sys.Print("\n".join(lines), comm=snes.comm)


def _advice(snes: PETSc.SNES, residual: Shares, is_stuck: bool, dash: str) -> list[str]:
    reason = snes.getConvergedReason()
    is_infinite = bool(residual.worst) and math.isinf(residual.worst[0][0].magnitude)
    if is_infinite or reason in (DIVERGED_NOT_FINITE, Reason.DIVERGED_FUNCTION_DOMAIN):
        return [f"a start inside the domain, or bounds with {dash}snes_type vinewtonrsls"]
    budget = {Reason.DIVERGED_MAX_IT: "max_it", Reason.DIVERGED_FUNCTION_COUNT: "max_funcs"}
    if reason in budget and not is_stuck:
        return [f"a larger {dash}snes_{budget[reason]}, as the solve was not yet stuck"]
    advice = []
    if reason == Reason.DIVERGED_LINEAR_SOLVE:
        advice.append(f"{dash}ksp_converged_reason, and a stronger preconditioner")
    is_local = sum(share for _, share in residual.worst) > 0.9
    if is_local and snes.getSolution().getSize() > 4 * len(residual.worst):
        advice.append("checking the data and the starting value at those few equations")
    elif len(residual.fields) > 1 and max(residual.fields.values()) > 0.99:
        advice.append("scaling the equations alike, as one field drowns out the others")
    if snes.getType() == "python" and "RobustNewton" in str(snes.getPythonType()):
        if reason == Reason.ITERATING:
            return ["nothing yet, as RobustNewton has other methods to turn to"]
        advice.append("a better start, from a coarser grid or an easier problem; is there a root?")
    elif not snes.getType().startswith("vinewton"):
        advice.append(f"{dash}snes_type python {dash}snes_python_type ardn_petsc.RobustNewton")
    return [*advice, f"{dash}snes_test_jacobian on a small case"]
