"""The parts of the default search and of RobustNewton, and how to turn each off."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple
from unittest.mock import patch

from ardn_petsc.solvers.robust.catalogue import DEFAULT_ORDER


class Part(NamedTuple):
    """It is off under `options`, or when the name `target` in the package is given `value`.

    `needed_by` is a test or an example that fails without it.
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
    "weights": _option("rule", "the paper's method", "none"),
    "row scaling": _option("row_scaling"),
    "skipping lengths": _option("skipping"),
    "kink": _option("refinement", "a penalty contact"),
    "stopping short of zero": _rule("safeguards.signs._DEAREST", 0, "k-epsilon"),
    "corrections keep signs": _rule(
        "acceleration.simplified_newton.keep_sides", lambda *_: None, "a root just across zero"
    ),
    "Newton's path": _option("correction_test", "convection-diffusion"),
    "path: correctors": _rule("safeguards.newton_path._CORRECTORS", 0, "convection-diffusion"),
    "path: smoothness": _rule("safeguards.newton_path._SMOOTH", -1e9, "Bingham flow"),
    "path: only if the merit objects": _rule(
        "safeguards.newton_path._has_raised", lambda *_: True, "snes/ex19"
    ),
    "path: turning point": _rule("safeguards.newton_path._LEAP", math.inf, "a driven cavity"),
    "corrections": _rule("default.is_correctable", lambda *_: False),
    "corrections: stale mixing": _rule("acceleration.anderson._STALE", math.inf, "Bratu"),
    "test for memory": _option("stateful", "damage"),
    "watchdog": _option("escape"),
    "watchdog: lengthening steps": _rule("safeguards.watchdog._LENGTHENING", math.inf),
    "watchdog: growing rises": _rule(
        "safeguards.watchdog._GROWTHS", (math.inf,) * 3, "convection-diffusion, solved loosely"
    ),
    "watchdog: little gain": _rule("safeguards.watchdog._LITTLE", 1, "convection-diffusion"),
    "watchdog: plateau": _rule("safeguards.watchdog._LEVELLING", -math.inf, "arctan, minlambda"),
    "watchdog: same norm": _rule("safeguards.watchdog._SAME", 0, "x^2 + 1 ends soon"),
    "watchdog: root nearer": _rule("safeguards.watchdog._NEARER", 0, "a valley, without reuse"),
    "descent": _stage("descent", "a compressed bar"),
    "descent: steep hills": Part(
        "robust", "", "solvers.robust.stages.energy._STEEP", math.inf, "a step across a hill"
    ),
    "nudge": _stage("nudge", "x^2 - 1 from 0"),
    "homotopy": _stage("homotopy", "a twisted cube"),
    "ptc": _stage("ptc", "the cavity at Grashof 1e6"),
    "lm": _stage("lm", "DIVERGED_LOCAL_MIN"),
    "basic": _stage("basic", "exponentials as fields"),
    "limited, on a guess": _stage("limited", "a turbulent channel"),
}


def turned_off(name: str | None) -> AbstractContextManager[object]:
    if name is None or not (part := PARTS[name]).target:
        return nullcontext()
    return patch(f"ardn_petsc.{part.target}", part.value)
