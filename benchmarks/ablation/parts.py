"""The parts of the default search and of RobustNewton, and how to turn each off."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple
from unittest.mock import patch

from ardn_petsc.solvers.robust.catalogue import DEFAULT_ORDER


class Part(NamedTuple):
    """It is off under `options`, or when the name `target` in the package is given `value`.

    `needed_by` is a test, without its `test_`, that should fail when the part is off.
    """

    solver: str
    options: str = ""
    target: str = ""
    value: Any = None
    needed_by: str = ""


def _option(name: str, needed_by: str = "", value: str = "false") -> Part:
    return Part("ardn", f"-snes_linesearch_ardn_{name} {value}", needed_by=needed_by)


def _rule(target: str, value: Any, needed_by: str = "") -> Part:
    return Part("ardn", target=f"linesearch.{target}", value=value, needed_by=needed_by)


def _stage(name: str, needed_by: str = "") -> Part:
    others = ",".join(stage for stage in DEFAULT_ORDER if stage != name)
    return Part("robust", f"-snes_robust_stages {others}", needed_by=needed_by)


PARTS = {
    "weights": _option("rule", value="none"),
    "row scaling": _option("row_scaling"),
    "skipping lengths": _option("skipping"),
    "kink": _option("refinement", "refinement_finds_a_kink_in_one_step"),
    "stopping short of zero": _rule("safeguards.signs._DEAREST", 0),
    "corrections keep signs": _rule(
        "acceleration.simplified_newton.keep_sides",
        lambda *_: None,
        "only_newtons_own_step_takes_an_unknown_across_zero",
    ),
    "Newton's path": _option("correction_test"),
    "path: correctors": _rule("safeguards.newton_path._CORRECTORS", 0, "a_steep_valley_is_solved"),
    "path: smoothness": _rule("safeguards.newton_path._SMOOTH", -1e9),
    "path: only if the merit objects": _rule(
        "safeguards.newton_path._has_raised", lambda *_: True, "the_cavity_of_ex19_takes_few_steps"
    ),
    "path: turning point": _rule(
        "safeguards.newton_path._LEAP", math.inf, "buoyant_cavities_take_few_steps"
    ),
    "corrections": _rule("default.is_correctable", lambda *_: False),
    "corrections: stale mixing": _rule(
        "acceleration.anderson._STALE", math.inf, "mixing_does_not_leap_past_a_fold"
    ),
    "test for memory": _option("stateful", "the_rules_hold_and_the_root_is_that_of_bt"),
    "watchdog": _option("escape"),
    "watchdog: lengthening steps": _rule("safeguards.watchdog._LENGTHENING", math.inf),
    "watchdog: growing rises": _rule(
        "safeguards.watchdog._GROWTHS",
        (math.inf,) * 3,
        "loose_solves_are_not_taken_for_a_bend_in_the_path",
    ),
    "watchdog: little gain": _rule(
        "safeguards.watchdog._LITTLE", 1, "solves_more_than_bt_in_fewer_steps"
    ),
    "watchdog: plateau": _rule(
        "safeguards.watchdog._LEVELLING",
        -math.inf,
        "damping_and_minlambda_mean_what_they_do_for_bt",
    ),
    "watchdog: same norm": _rule("safeguards.watchdog._SAME", 0, "a_hopeless_solve_ends_soon"),
    "watchdog: root nearer": _rule(
        "safeguards.watchdog._NEARER", 0, "a_slow_newton_run_is_not_thrown_away"
    ),
    "descent": _stage("descent"),
    "descent: steep hills": Part(
        "robust",
        target="solvers.robust.stages.energy._STEEP",
        value=math.inf,
        needed_by="a_step_does_not_cross_a_hill_whose_far_side_is_steep",
    ),
    "nudge": _stage("nudge", "a_singular_start_is_nudged_alike_on_any_ranks"),
    "homotopy": _stage("homotopy"),
    "ptc": _stage("ptc", "strong_convection_takes_few_steps"),
    "lm": _stage("lm", "robust_newton_solves_nearly_all_of_minpack"),
    "basic": _stage("basic"),
    "limited, on a guess": _stage("limited"),
}


def turned_off(name: str | None) -> AbstractContextManager[object]:
    if name is None or not (part := PARTS[name]).target:
        return nullcontext()
    return patch(f"ardn_petsc.{part.target}", part.value)
