"""The history as a CSV file that every solve of the process adds to, a row at a time."""

from __future__ import annotations

import csv
import dataclasses
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from .steps import Step

COLUMNS = ("solve", "prefix", *(field.name for field in dataclasses.fields(Step)))

_solves_in: Counter[Path] = Counter()  # how many solves this process has begun in each file


class SolveLog:
    """The writer of one solve's rows.

    Only the first rank of the solver's communicator makes one.
    """

    def __init__(self, path: str, prefix: str) -> None:
        self._path: Path | None = own_path(path)
        _solves_in[self._path] += 1
        self._lead = (_solves_in[self._path], _as_text(prefix))
        if _solves_in[self._path] == 1:
            self._write("w", COLUMNS)

    def add(self, step: Step) -> None:
        """Append a row for `step`. If the file cannot be written, warn once and write no more."""
        values = dataclasses.astuple(step)
        self._write("a", (*self._lead, *(int(v) if isinstance(v, bool) else v for v in values)))

    def _write(self, mode: str, row: Iterable[object]) -> None:
        if self._path is None:
            return
        try:
            with self._path.open(mode, newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerow(row)
        except OSError as error:
            # A full disk should not cost the solve, and only this rank knows of it.
            print(f"ardn_petsc: the history stops here: {self._path}: {error}", file=sys.stderr)
            self._path = None


def own_path(path: str) -> Path:
    """Return the file that this rank writes: `path` on the world's first rank.

    Any other, such as the first of a sub-communicator, adds its rank to the name.
    """
    from mpi4py import MPI

    file, rank = Path(path).absolute(), MPI.COMM_WORLD.rank
    return file.with_name(f"{file.stem}.rank{rank}{file.suffix}") if rank else file


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from reading the cell as a formula."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
