"""What RobustNewton asks of a method that it falls back on."""

from __future__ import annotations

from typing import Protocol


class NotApplicable(Exception):
    """The method cannot work with this SNES's matrices. The message says why."""


class Stage(Protocol):
    def reset(self) -> None:
        """Forget the earlier steps, since the iterate has jumped."""

    def step(self) -> bool:
        """Take a step, or raise `Stuck`. Return whether it came close to being a Newton step."""
