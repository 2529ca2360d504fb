"""Keep ``-fp_trap`` for the user's code. Ours meets Inf and NaN on purpose."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from .library import call
from .traps import may_trap

_suspended = [False]  # whether the innermost of the calls below has turned traps off


def without_traps(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of ours as it is to be called now."""
    return partial(_switched, True, function) if may_trap() else function


def with_traps(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of the user's as it is to be called now, where newtonls would call it."""
    return partial(_switched, False, function) if _suspended[-1] else function


def _switched(is_off: bool, function: Callable[..., Any], *arguments: Any) -> Any:
    call("PetscFPTrapPush", 0) if is_off else call("PetscFPTrapPop")
    _suspended.append(is_off)
    try:
        return function(*arguments)
    finally:
        _suspended.pop()
        call("PetscFPTrapPop") if is_off else call("PetscFPTrapPush", 0)
