"""Tell the user of each rescue as it ends, and of all of them at exit.

All goes to the standard error, from the first rank of each SNES, and nothing here is collective.
"""

from __future__ import annotations

import atexit
import re
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

from petsc4py import PETSc

from .. import unused_options
from ..engine.solve import PLAIN_STEPS
from ..launcher.command import as_text

_NUMBERED = re.compile(r"firedrake_\d+_")  # Firedrake makes up a prefix for each solver
_MOST_ROWS = 12
_ERROR_TEST = "the error test"
_HEADS = ("solver", "solves", "rescued", "failed", "left alone", "method", "steps", "seconds")


@dataclass
class Record:
    """The solves of all SNES objects that have one prefix. The costs are those of the rescues."""

    name: str = ""
    prefix: str = ""  # for options
    solves: int = 0
    failed: int = 0
    left_alone: int = 0
    unchecked: int = 0  # long runs of full steps that converged, before the first rescue
    steps: int = 0
    seconds: float = 0.0
    methods: Counter[str] = field(default_factory=Counter)
    shortcuts: dict[str, Mapping[str, str]] = field(default_factory=dict)  # by method

    @property
    def troubles(self) -> int:
        """The number of solves that were rescued or could not be."""
        return self.methods.total() + self.failed

    def add_cost(self, steps: int, seconds: float) -> None:
        """Add what one rescue has taken."""
        self.steps, self.seconds = self.steps + steps, self.seconds + seconds

    def report_rescue(
        self, snes: PETSc.SNES, event: str, method: str, shortcut: Mapping[str, str]
    ) -> None:
        """Count and print a rescue. `event` tells how the program's own solve ended."""
        self.methods[method] += 1
        self.shortcuts[method] = shortcut
        steps = snes.getIterationNumber()
        _say(snes, f"rescued {self._solve} ({event}) by {method}, in {steps} steps")

    def report_rounding(self, snes: PETSc.SNES, event: str) -> None:
        """Count and print a rescue that took no step."""
        self.methods[_ERROR_TEST] += 1
        self.shortcuts[_ERROR_TEST] = {"snes_ardn_error": "1e-6"}
        _say(snes, f"rescued {self._solve} ({event}) at once, as only rounding is left")

    def report_failure(self, snes: PETSc.SNES, event: str, why: str, diagnosis: str) -> None:
        """Count and print a failure that stands."""
        self.failed += 1
        _say(snes, f"could not rescue {self._solve} ({event}): {why}\n{diagnosis}".rstrip())

    def report_doubt(self, snes: PETSc.SNES, event: str, why: str) -> None:
        """Print that the program's own answer stands, although we have not reached it too."""
        _say(snes, f"could not confirm the root of {self._solve} ({event}): {why}")

    @property
    def _solve(self) -> str:
        return f"solve {self.solves}" + f" of {self.name}" * bool(self.name)

    def row(self) -> list[object]:
        """Return the cells under `_HEADS`."""
        methods = ", ".join(f"{name} {count}" for name, count in self.methods.most_common())
        counts = self.solves, self.methods.total(), self.failed, self.left_alone
        return [
            self.name or "(no prefix)",
            *counts,
            methods or "-",
            self.steps,
            f"{self.seconds:.2f}",
        ]

    def advice(self) -> str:
        """Return the flag that goes at once to the method that has rescued most."""
        method = self.methods.most_common(1)[0][0]
        options = {self.prefix + name: value for name, value in self.shortcuts[method].items()}
        return f'To go to {method} at once: --force "{as_text(options)}"'


_records: dict[str, Record] = {}  # of those SNES objects of which this is the first rank
_is_read: dict[str, bool] = {}  # by the name of each forced option
_flags: list[str] = []


def record_of(snes: PETSc.SNES) -> Record:
    """Return the record that the solves of `snes` go to."""
    prefix = snes.getOptionsPrefix() or ""
    name, prefix = ("firedrake_N_", "") if _NUMBERED.fullmatch(prefix) else (prefix, prefix)
    record = Record(name, prefix)
    return _records.setdefault(name, record) if snes.comm.rank == 0 else record


def expect_solves(rescues: bool, forced: Mapping[str, str]) -> None:
    """Note what is asked for, and arrange for the report at exit."""
    _flags[:] = ["--rescue"] * rescues
    for name in _is_read.keys() - forced.keys():
        del _is_read[name]
    for name in forced:
        _is_read.setdefault(name, False)
    _arrange()


def note_forced(name: str, is_read: bool) -> None:
    """Note whether a solver has read the forced option of this name."""
    _is_read[name] |= is_read


@cache
def _arrange() -> None:
    atexit.register(_report, PETSc.COMM_WORLD.rank)


def _report(rank: int) -> None:
    if any(record.troubles for record in _records.values()):
        _print("\n  ".join(["summary of --rescue" + f" on rank {rank}" * bool(rank), *_table()]))
    if rank or unused_options.may_have_solved_elsewhere():
        return
    subject = unused_options.subject()
    if _flags and not _records:
        _print(f"--rescue had no effect: {subject} solved nothing with a SNES")
    if unread := [f"-{name}" for name, is_read in _is_read.items() if not is_read]:
        _print(f"--force {' '.join(unread)} had no effect: no outermost SNES of {subject} read it")


def _table() -> list[str]:
    records = sorted(_records.values(), key=lambda record: -record.troubles)
    shown, rest = records[:_MOST_ROWS], records[_MOST_ROWS:]
    rows = [list(map(str, row)) for row in (_HEADS, *(record.row() for record in shown))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if rest:
        solves, troubles = sum(r.solves for r in rest), sum(r.troubles for r in rest)
        lines.append(f"{len(rest)} more solvers: {solves} solves, {troubles} rescued or failed")
    if unchecked := sum(record.unchecked for record in records if record.troubles):
        lines.append(
            f"Check the result: before the first failure, {unchecked} of the solves took over "
            f"{PLAIN_STEPS} full steps, and may have ended at a wrong root. To search there too: "
            '--force "-snes_linesearch_type ardn"'
        )
    if any(record.methods.keys() - {_ERROR_TEST} for record in records):
        lines.append("If a parameter makes the problem easy, step it with ardn_petsc.continuation")
    return lines + list(dict.fromkeys(record.advice() for record in shown if record.methods))


def _say(snes: PETSc.SNES, message: str) -> None:
    if snes.comm.rank == 0:
        _print(message)


def _print(message: str) -> None:
    sys.stdout.flush()
    sys.stderr.write(f"ardn_petsc: {message}\n")
    sys.stderr.flush()
