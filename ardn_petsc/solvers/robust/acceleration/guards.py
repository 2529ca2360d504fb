"""What an accelerated solve must check, where Newton's own steps would need no check."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ....engine import bounds, evaluator, linear
from ....engine.field_errors import ratio
from ....engine.progress import ZeroRows
from ....engine.rounding import ROUNDING, SMALL_STEP
from ....engine.solve import Solve
from ....linesearch.acceleration.reuse import LOOSE
from ....reductions import largest, local_values, set_local_values
from ....spread import Array, Spread
from .chord import solve_loosely

_UNEXPLAINED = 1 / 3  # at 0.45, a few in 100,000 drawn solves through snaps left their branch


def positive_rows(solve: Solve) -> Array | None:
    """Return a mask of the unknowns that are positive, in fields with no negative one."""
    if linear.constrains_moves(solve):
        return None
    x = local_values(solve.x).real
    is_positive = _sums_by_field(solve, x < 0)[0] == 0
    return (x > 0) & is_positive[solve.field_labels()[0]] if is_positive.any() else None


def keep_positive(solve: Solve, step: PETSc.Vec, rows: Array | None) -> None:
    """Leave those of these `rows` where they are that X - `step` would take to zero or below."""
    if rows is not None:
        values = local_values(step)
        values[rows & (values.real >= local_values(solve.x).real)] = 0
        set_local_values(step, values)


def leads_back(solve: Solve, first_residual: PETSc.Vec) -> bool:
    """Tell whether the KSP's Jacobian explains the move from the start, X0, to X.

    We solve J e = F(X0) - F(X) - J (X0 - X), and ask for max |e| <= max |X0 - X| / 3. Across a fold
    of a parabola e is over half of the move, and from one well to the next nearly all of it. The
    maximum norm shows that even if only a few unknowns have crossed.
    """
    move, defect, error = solve.work.off_line(0), solve.work.off_line(1), solve.y
    move.waxpy(-1.0, solve.work.start, solve.x)
    linear.multiply(solve, solve.ksp.getOperators()[0], move, defect)
    defect.axpy(1.0, first_residual)
    defect.axpy(-1.0, solve.f)
    bounds.restrict(solve, defect)
    solve_loosely(solve, defect, error, LOOSE)
    size, length = solve.consensus.reduce(largest(error), largest(move))
    return size <= _UNEXPLAINED * length


def unrest(solve: Solve, correction: PETSc.Vec) -> float:
    """Measure the correction that led to the latest trial, in the field where it is worst.

    Newton's steps converge in a field that the norm hides as they do in the others; ours need not.
    The result is at most 1 if |correction| <= sqrt(rtol) |move| + 1e-8 |X| in every field.
    """
    point = local_values(solve.point)
    arrays = local_values(correction), point - local_values(solve.work.start), point
    change, move, size = np.sqrt(_sums_by_field(solve, *(abs(each) ** 2 for each in arrays)))
    allowed = math.sqrt(solve.goal() / solve.first_fnorm) * move + SMALL_STEP * size
    return float(ratio(change, allowed).max())


def moves_fixed_rows(solve: Solve, step: PETSc.Vec) -> bool:
    """Tell whether `step`, the latest trial, has moved a row that is held at F = 0.

    An earlier Jacobian cannot know a row that has been fixed since. Such a row's residual stays
    zero, and unlike that of a constraint it does so when its unknown alone is put back.
    """
    silent, work, least = ZeroRows(), solve.work, ROUNDING * solve.x.norm()

    def has_drifted() -> bool:
        return Spread(solve.snes.comm).norm(silent.values(step)) > least

    silent.note(solve.f)
    silent.note(solve.residual)
    if not has_drifted():
        return False
    silent.zero(step.copy(work.probe))
    work.probe.aypx(-1.0, solve.x)
    if evaluator.evaluate(solve, work.probe, work.product)[1] < math.inf:
        silent.note(work.product)
    return has_drifted()


def _sums_by_field(solve: Solve, *arrays: Array) -> Array:
    labels, count = solve.field_labels()
    sums = [np.bincount(labels, each, count) if count > 1 else [each.sum()] for each in arrays]
    return Spread(solve.snes.comm).totals(np.array(sums, float))
