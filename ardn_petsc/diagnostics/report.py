"""The result of a diagnosis, and how it prints."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from ..fields.places import Places
from ..reductions import local_values
from .causes import Cause
from .equations import Equation

_WITHOUT_EQUATIONS = ("rounding", "residual-changed", "not-isolated")


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The report on why a solve failed or stalls. It is the same on all ranks, and can be printed.

    Attributes
    ----------
    headline : str
        How the solve ended, and with what residual.
    causes : tuple of Cause
        The likeliest comes first, and a sound solve has none. Each has a `name`, its `evidence`
        and `advice`. `where` says in words what `fields` and `places` hold. For a wrong Jacobian,
        `blocks` has the fields of the rows and of the columns.
    equations : tuple of Equation
        Those with the largest weighted residuals, each with its `name`, `field`, `coordinates`,
        `residual` and `share`.
    shares : dict
        Each field's share of the weighted residual's sum of squares.
    obstacles : tuple of Equation
        The worst at the full step, if our search has just turned that down.
    residual, weights : PETSc.Vec
        Copies. The weights are None unless our search took part in the solve.
    command : str
        The command that runs the program with the options that the first cause advises, if any.
    """

    headline: str
    causes: tuple[Cause, ...]
    equations: tuple[Equation, ...]
    shares: dict[str, float]
    obstacles: tuple[Equation, ...]
    residual: PETSc.Vec
    weights: PETSc.Vec | None
    _places: Places
    command: str = ""

    def residual_function(self) -> Any:
        """Return the residual as a Function of DOLFINx (a list for blocks) or Firedrake.

        Collective. Without either framework it is the Vec, which any DM can view.
        """
        return self._function(self.residual, "residual")

    def weights_function(self) -> Any:
        """Return the weights in the same form as the residual, or None if there are none."""
        return None if self.weights is None else self._function(self.weights, "weights")

    def _function(self, vector: PETSc.Vec, name: str) -> Any:
        convert = self._places.as_function
        return vector if convert is None else convert(local_values(vector), name)

    def __repr__(self) -> str:
        """Return the report, which is what a notebook shows too."""
        lines = [line for cause in self.causes for line in str(cause).splitlines()]
        if self.equations and self.causes and self.causes[0].name not in _WITHOUT_EQUATIONS:
            if len(self.shares) > 1:
                shares = ", ".join(f"{name} {share:.1%}" for name, share in self.shares.items())
                lines.append(f"Share of the weighted residual: {shares}")
            lines.append("Worst equations:")
            lines += [f"  {e.name}: {e.share:.1%}, |F| = {e.residual:.3e}" for e in self.equations]
            if self.obstacles:
                names = "; ".join(f"{e.name} {e.share:.0%}" for e in self.obstacles)
                lines.append(f"Worst at the rejected full step: {names}")
        lines += [f"To try that over the program's own settings: {self.command}"] * bool(
            self.command
        )
        return "\n  ".join([self.headline, *lines])
