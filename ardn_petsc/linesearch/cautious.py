"""The default search's own step: one that passes Armijo's test, improved where that is cheap."""

from __future__ import annotations

from .backtracking import backtrack
from .extension import extend, may_extend
from .line import Line, Trial
from .merit import Merit, plain_merit, weighted_merit
from .outcome import Outcome
from .path import is_cut_by_curvature, is_receding, keep_to_path, straight_length
from .reuse import bend_cut_step, correct_full_step
from .reuse_policy import pays_to_reuse
from .settings import SearchSettings
from .venture import Watch
from .weights import adapt_weights

_BEND_BELOW = 0.1  # a longer cut step is worth the solves only if the root is receding


def search_cautiously(line: Line, settings: SearchSettings, watch: Watch) -> Outcome:
    """The weighted merit must fall, and the plain norm too unless `watch` lets it rise."""
    extensible = settings.extension and may_extend(line)
    full = line.survey_and_try(line.first_length, overlap=extensible)
    if not line.has_direction:
        return Outcome(None)
    adapt_weights(line, settings)
    merit = plain_merit(line, settings)
    passes_plainly = merit.accepts(full)
    if not (passes_plainly and settings.full_step):
        merit, full = weighted_merit(line, settings, full, watch.lets_norm_rise, watch.trusts_rows)
        cut, reductions = backtrack(line, settings, merit, full)
        if cut is None or line.is_tiny:
            return Outcome(cut, reductions)
        if reductions:
            return Outcome(_improve_cut_step(line, settings, merit, cut), reductions)
    if extensible and passes_plainly:
        full = extend(line, full)
    is_over = line.is_tiny or line.is_enough(full)
    if full.length == 1 and not is_over and pays_to_reuse(line, settings):
        full = correct_full_step(line, merit, full)
    return Outcome(full)


def _improve_cut_step(line: Line, settings: SearchSettings, merit: Merit, cut: Trial) -> Trial:
    # A loosely solved direction turns with the Krylov method, and says nothing of the path.
    sees_path = settings.correction_test and not (line.is_rough or line.past.was_rough)
    if sees_path:
        line.straight_length = straight_length(line)
    line.save_direction()
    may_shorten = sees_path and is_cut_by_curvature(merit, line.failed)
    is_short = cut.length < _BEND_BELOW
    beats_path = merit.of(cut) < (1 - cut.length) * merit.start
    if line.met_wall or (beats_path and not (is_short and may_shorten)):
        return cut
    if (is_short or (may_shorten and is_receding(line))) and pays_to_reuse(line, settings):
        return bend_cut_step(line, merit, cut, may_shorten)
    return keep_to_path(line, merit, cut) if may_shorten else cut
