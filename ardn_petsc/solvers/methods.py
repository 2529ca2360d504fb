"""RobustNewton's methods by name. Each is made, with its vectors, when it first runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from .._capi.linesearch import LineSearch
from ..linesearch.install import install_apart
from .flow import NewtonFlow
from .homotopy import Homotopy
from .iteration import Iteration
from .levenberg_marquardt import LevenbergMarquardt
from .newton import Newton
from .pseudo_transient import PseudoTransient
from .stage import Stage

NAMES = ("newton", "ardn", "nudge", "homotopy", "ptc", "lm", "flow", "basic")


class Methods:
    """`search_options` are the user's values for our line search; `lm_prefix` is for lm's KSP."""

    def __init__(
        self,
        iteration: Iteration,
        names: Sequence[str],
        first_shift: float,
        search_options: Mapping[str, Any],
        lm_prefix: str,
    ) -> None:
        self._iteration, self._first_shift = iteration, first_shift
        self._search_options, self._lm_prefix = search_options, lm_prefix
        self._given = names
        self.skipped: set[str] = set()

    @cached_property
    def names(self) -> list[str]:
        """Those to run: none twice, nor one that is `newton` under another name."""
        iteration, names = self._iteration, list(dict.fromkeys(self._given))
        own = "ardn" if iteration.search else iteration.line_search.type()
        return [name for name in names if name != own or "newton" not in names]

    def create(self, name: str) -> Stage:
        iteration = self._iteration
        if name == "newton":
            return Newton(iteration, iteration.line_search, is_lenient=True)
        if name in ("ardn", "nudge"):
            return self._newton_with_ardn()
        if name == "basic":
            line_search = self._new_line_search()
            line_search.set_type(name)
            return Newton(iteration, line_search, is_lenient=True)
        if name == "ptc":
            return PseudoTransient(iteration, self._first_shift)
        if name == "lm":
            return LevenbergMarquardt(iteration, self._lm_prefix)
        return Homotopy(iteration) if name == "homotopy" else NewtonFlow(iteration)

    @staticmethod
    def hands_over(name: str) -> bool:
        """Whether the method leaves the last steps to `finisher`."""
        return name in ("ptc", "lm", "homotopy")

    @cached_property
    def finisher(self) -> Newton:
        return self._newton_with_ardn(escape=False)

    def _newton_with_ardn(self, **overrides: Any) -> Newton:
        iteration, line_search = self._iteration, self._new_line_search()
        options = {**self._search_options, **overrides}
        install_apart(line_search, options, iteration.journal, iteration.first_fnorm)
        return Newton(iteration, line_search, is_lenient=True)

    def _new_line_search(self) -> LineSearch:
        line_search = self._iteration.line_search.create_sibling()
        self._iteration.callback(line_search.destroy)
        return line_search
