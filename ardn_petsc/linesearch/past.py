"""What the search remembers of the earlier steps of a solve."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass
class Past:
    """Norms are 0 before the first step."""

    first_fnorm: float = 0.0
    fnorm: float = 0.0  # before the last step
    reductions: int = 0  # in the last step
    was_rough: bool = False  # whether the last Newton equation was solved loosely
    cut_length: float = 0.0  # of the last step, if it was a cut one along the saved direction
    cut_ynorm: float = 0.0  # the norm of that direction
    weight: float = 0.0  # that of every equation, for as long as they are all alike
    failed_extensions: int = 0  # in a row
