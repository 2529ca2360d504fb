"""Print what the error test finds: at each step for its monitor, and when it has held a solve."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._capi.printing import say
from ...engine import bounds
from ...engine.error_test import ErrorTest
from ...engine.field_errors import ratio
from ...engine.solve import Reason, Solve, Stuck
from ...reductions import local_values


def show_errors(solve: Solve, test: ErrorTest) -> None:
    """Print each field's largest residual, and its error over its size. Collective.

    Where that would take a new Jacobian, the size of the last step stands in for the error.
    """
    allowed, f = test.allowances(solve), bounds.free_rows(solve, solve.x, solve.f)
    residuals, sizes = allowed.maxima(local_values(f), local_values(solve.x))
    figures = [""] * len(sizes)
    if (errors := test.glance(solve)) is not None:
        pairs = zip(errors.shares, errors.is_zero, strict=True)
        figures = [f" error {share:.3e}" + " (zero)" * bool(is_zero) for share, is_zero in pairs]
    elif (moves := test.moves(solve)) is not None:
        figures = [f" error at most {share:.3e}" for share in ratio(moves, sizes)]
    step, width = solve.snes.getIterationNumber(), max(map(len, allowed.names))
    for name, residual, figure in zip(allowed.names, residuals, figures, strict=True):
        say(solve.snes, f"{step:3d} Field {name:{width}} residual {residual:.3e}{figure}", indent=0)


def tell_if_held(solve: Solve, test: ErrorTest) -> None:
    """Name the fields that are not right, if a solve has run out or the test has held it."""
    snes, errors = solve.snes, test.latest
    has_run_out = snes.getConvergedReason() == Reason.DIVERGED_MAX_IT
    if snes.getConvergedReason() >= 0 or not (errors or (has_run_out and test.settings.error)):
        return
    if has_run_out and np.isfinite(solve.fnorm):
        with suppress(Stuck):
            errors = test.measure(solve)[1]
    if errors is None or errors.is_right.all():
        return
    allowed = test.allowances(solve)
    worst = sorted(np.flatnonzero(~errors.is_right), key=lambda field: -errors.shares[field])
    findings = [
        f"{allowed.names[n]}, whose error is {errors.errors[n]:.1e} at a size of "
        f"{errors.sizes[n]:.1e}, where a share of {allowed.shares[n]:g} is allowed"
        for n in worst[:3]
    ]
    findings += [f"{len(worst) - 3} more fields"] * (len(worst) > 3)
    say(snes, f"ardn_petsc: the solve was held by {'; and by '.join(findings)}", indent=0)
