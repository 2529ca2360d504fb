"""RobustNewton's stages by name, and the order in which they run."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module

from ...diagnostics.history.journal import Journal
from ...limits.rows import guess_limits
from ...limits.values import Limits
from ...linesearch.settings import SearchSettings
from ..newton import Newton
from ..stage import NotApplicable, Stage
from .stages.descent import Descent
from .stages.flow import NewtonFlow
from .stages.homotopy import Homotopy
from .stages.levenberg_marquardt import LevenbergMarquardt
from .stages.limited import FORMS, LimitedNewton
from .stages.perturbation import PerturbedRestart
from .stages.pseudo_transient import PseudoTransient
from .stages.rosenbrock import Rosenbrock
from .stages.users_mass import UsersMass

NAMES = ("newton", "ardn", "descent", "nudge", "homotopy", "ptc", "lm", "flow", "basic", "limited")
DEFAULT_ORDER = tuple(name for name in NAMES if name != "flow")
Entry = str | type[Stage]


class StageList:
    """The kind of the option `stages`: our names, subclasses of `Stage`, or their full names."""

    def convert(self, value: object) -> tuple[Entry, ...] | None:
        """Return the entries, with each class imported, or None if any is no stage."""
        items = value.split(",") if isinstance(value, str) else value
        entries = tuple(map(_entry, items)) if isinstance(items, list | tuple) else ()
        return entries if entries and all(entries) else None

    def __str__(self) -> str:
        return f"a list with commas of {', '.join(NAMES)}, or module.Class for a Stage of your own"


def _entry(item: object) -> Entry:
    """Return the stage's name or class, or an empty name for what is neither."""
    if isinstance(item, str):
        module, _, name = item.strip().rpartition(".")
        if not module:
            return name.lower() if name.lower() in NAMES else ""
        try:
            item = getattr(import_module(module), name, None)
        except (ImportError, TypeError):
            return ""
    return item if isinstance(item, type) and issubclass(item, Stage) else ""


def make_stages(
    entries: Sequence[Entry],
    newton: Newton,
    journal: Journal,
    search_settings: SearchSettings,
    first_shift: float,
    mass: UsersMass | None,
    lm_prefix: str,
    note_guess: Callable[[list[str]], None],
) -> tuple[list[Stage], Stage]:
    """Return the stages to run, and the one to which they hand over. None has vectors yet.

    `newton` has the SNES's own line search. `note_guess` is told of fields taken to be positive.
    """
    solve, is_default = newton.solve, tuple(entries) == DEFAULT_ORDER

    @cache
    def limits() -> Limits:
        if solve.limits is not None:
            return solve.limits
        names, guessed = guess_limits(solve.snes, solve.x, solve.f)
        if not names:
            raise NotApplicable("no limits are declared, and no field starts positive")
        note_guess(names)
        return guessed

    makers: dict[Entry, Callable[[], list[Stage]]] = {
        "newton": lambda: [newton],
        "ardn": lambda: [Newton(solve, journal, settings=search_settings)],
        "descent": lambda: [Descent(solve, seeks_stability=entries[0] == "descent")],
        "nudge": lambda: [PerturbedRestart(solve, journal, settings=search_settings)],
        "homotopy": lambda: [Homotopy(solve)],
        "ptc": lambda: [Rosenbrock(solve, mass) if mass else PseudoTransient(solve, first_shift)],
        "lm": lambda: [LevenbergMarquardt(solve, lm_prefix)],
        "flow": lambda: [NewtonFlow(solve)],
        "basic": lambda: [LimitedNewton(solve, lambda: Limits.none(solve.x))],
        "limited": lambda: [LimitedNewton(solve, limits, form, first_shift) for form in FORMS],
    }
    stages: list[Stage] = []
    for entry in _order(entries, newton, is_default):
        for stage in makers[entry]() if isinstance(entry, str) else [entry(solve)]:
            stage.name = entry if isinstance(entry, str) else stage.name
            stage.is_quiet &= is_default  # whoever names a stage wants to hear of it
            stages.append(stage)
    return stages, Newton(solve, journal, None, dataclasses.replace(search_settings, escape=False))


def _order(entries: Sequence[Entry], newton: Newton, is_default: bool) -> list[Entry]:
    """Leave out repeats, and any stage that is another under a second name."""
    order, solve = list(dict.fromkeys(entries)), newton.solve
    twins: dict[Entry, str] = {"ardn" if newton.run else solve.line_search.type(): "newton"}
    if solve.limits:
        twins["basic"] = "limited"
        if is_default:  # on a mere guess it comes last
            order.remove("limited")
            order.insert(order.index("homotopy"), "limited")
    return [entry for entry in order if twins.get(entry) not in order]
