"""The options of the diagnosis and the history, which serve every solver."""

from __future__ import annotations

from dataclasses import dataclass

from ..options import Flag, Names, Number, Table, Text, option


@dataclass(frozen=True)
class DiagnosisSettings(Table):
    """The options of the diagnosis and the history.

    Their names begin as the line search's do, whose table takes them in.
    """

    title = "Diagnosis and history"
    stem = "snes_linesearch_ardn_"

    diagnose: bool = option(False, Flag(), "Name the equations that make a solve stagnate or fail")
    fields: tuple[str, ...] | None = option(
        None, Names(), "Names for the fields, in the order in which they are numbered"
    )
    history: str | None = option(None, Text("a path"), "Write the history to this CSV file")
    view_weights: str | None = option(
        None, Text("a viewer, such as vtk:w.vts", bare="ascii"), "View the weights after each solve"
    )
    stagnation_threshold: float = option(
        1e-6, Number("[0, inf)"), "Relative change of the residual norm that is stagnation (5.1)"
    )
