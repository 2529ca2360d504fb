"""Follow a full step with simplified Newton corrections (Deuflhard, 2004), on the same J."""

from __future__ import annotations

from ..._capi import pc as c_pc
from ...engine.solve import Trial
from ..safeguards.signs import keep_sides, signs_to_keep
from ..settings import SearchSettings
from ..step import NewtonStep
from .anderson import MOST_CORRECTIONS, Anderson
from .reuse import LOOSE, pays_to_correct, solve_again

# The factors by which the full step must cut the norm for a correction to follow, and then each
# correction for another. A new factorisation is dear, so there even a small gain pays.
_WORTHWHILE, _WORTH_A_FACTORISATION = (0.25, 0.1), (1.0, 0.5)


def is_correctable(step: NewtonStep, full: Trial, settings: SearchSettings) -> bool:
    """Tell whether the full step has left something that a correction would gain cheaply."""
    has_more = step.solve.goal() < full.fnorm < _worthwhile(step)[0] * step.fnorm
    return has_more and not full.binding and pays_to_correct(step, settings)


def correct(step: NewtonStep, full: Trial) -> Trial:
    """Correct the full step for as long as each correction is worth its solve."""
    solve, work, goal = step.solve, step.solve.work, step.solve.goal()
    anderson = Anderson(solve.y, step.ynorm, solve.consensus)
    best = full if step.trials[-1] is full else solve.return_to(full)
    gain, kept = full.fnorm / step.fnorm, signs_to_keep(solve)
    for count in range(MOST_CORRECTIONS):
        correction, point = work.correction(count), work.off_line(count % 2)
        # It will gain no more than the last, and need go no further than the tolerance.
        rtol = min(max(gain, goal / best.fnorm / 2), LOOSE)
        if not solve_again(step, solve.residual, correction, rtol):
            break
        if not anderson.mix(correction, point):
            break
        solve.fixed_rows.spare(solve, point)  # mixing scales Y, and with it Y's error
        point.axpy(1.0, solve.y)
        point.aypx(-1.0, solve.x)
        keep_sides(point, kept)
        trial = step.try_point(point, metric=full.metric)
        step.say(f"Corrected step, gnorm {trial.fnorm:.12e}")
        gain, best = trial.fnorm / best.fnorm, trial if trial.fnorm < best.fnorm else best
        if trial.fnorm <= goal or not gain <= _worthwhile(step)[1]:
            break
    return best


def _worthwhile(step: NewtonStep) -> tuple[float, float]:
    is_direct = step.solve.ksp.getPC().getType() in c_pc.DIRECT
    return _WORTH_A_FACTORISATION if is_direct else _WORTHWHILE
