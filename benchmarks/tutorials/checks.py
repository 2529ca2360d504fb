"""Run the test lines of PETSc's own tutorials stock, with `ardn`, RobustNewton and --rescue.

A run of ours passes if it exits with 0, takes steps of ours, has no more failed solves than stock,
and gives stock's vectors: the solution, and the gradient of an adjoint, to `TOLERANCE` of their
largest entry. It also passes if it does so once both run with `TIGHT`, and its first answer was
within `LOOSE_TOLERANCE` of that one or nearer than stock's; if it reaches another root of a problem
that has several; if it fails as stock does; or if it refuses with the message that is expected.
Where stock's bt cuts no step and ends every solve within eight, we must match it: the same
steps, work and vectors. Work counts a residual or a Krylov step as 1 and a Jacobian as 5. Elsewhere
`ardn` may do at most the line's `most_work` times stock's. Under --rescue, a line must print what
it printed before, unless a solve of stock's fails. The exit status is 1 if any run fails.
"""

from __future__ import annotations

import argparse
import difflib
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from ..markdown import table
from .lines import LINES, Line
from .programs import PACKAGES, build, command_of, is_installed, petsc_version

ROOT = Path(__file__).resolve().parents[2]
ROUNDING = 1e-12
TOLERANCE = 1e-6
LOOSE_TOLERANCE = 1e-3
TIGHT = {"snes_rtol": "1e-11", "snes_stol": "1e-13", "snes_max_it": "200"}
SOLVERS = {
    "ardn": {"snes_linesearch_type": "ardn"},
    "RobustNewton": {"snes_type": "python", "snes_python_type": "ardn_petsc.RobustNewton"},
}
RESCUE = "`--rescue`"
_COLUMNS = (*SOLVERS, RESCUE)
# On one node, Open MPI starts much sooner if it looks for no network and starts no daemon.
_ONE_NODE = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_ess_singleton_isolated": "1"}
_JACOBIANS = r"^SNESJacobianEval +(\d+)"
_SEARCHES = ["snes_linesearch_monitor"]
_VEC_CLASS = 1211214


@dataclass(frozen=True)
class Run:
    status: int
    output: str
    vectors: dict[str, np.ndarray]
    our_steps: int

    @property
    def failed_solves(self) -> int:
        return len(re.findall(r"Nonlinear \S* ?solve did not converge", self.output))

    @property
    def work(self) -> int:
        """From ``-log_view``, and the lines of ``-ksp_converged_reason``."""

        def total(pattern: str) -> int:
            return sum(map(int, re.findall(pattern, self.output, re.MULTILINE)))

        krylov_steps = total(r"Linear \S* ?solve .* iterations (\d+)")
        return total(r"^SNESFunctionEval +(\d+)") + krylov_steps + 5 * total(_JACOBIANS)

    @property
    def steps(self) -> list[int]:
        """The step counts of the nonlinear solves, in rising order."""
        found = re.findall(r"Nonlinear \S* ?solve .* iterations (\d+)", self.output)
        return sorted(map(int, found))

    @property
    def is_plain(self) -> bool:
        """Whether bt has taken only full steps, and every solve has converged within eight."""
        searches = re.findall(r"Line search: (.*)", self.output)
        is_full = all(line.startswith(("Using full step", "Ended due to")) for line in searches)
        return bool(searches and is_full and not self.failed_solves and max(self.steps) <= 8)

    def last_figure(self, label: str) -> float:
        figures = re.findall(rf"{re.escape(label)}\s*(\S+)", self.output)
        return float(figures[-1]) if figures else np.inf


@dataclass(frozen=True)
class Verdict:
    outcome: str
    passed: bool
    detail: str = ""
    output: str = ""

    def __str__(self) -> str:
        outcome = self.outcome if self.passed else f"**FAILED: {self.outcome}**"
        return f"{outcome} ({self.detail})" if self.detail else outcome


def run(line: Line, program: Path, solver: str | None, tight: bool = False) -> Run:
    """Run a line in an empty folder. With no `solver`, nothing of this package is loaded."""
    views = ["snes_view_solution"] if line.source.startswith("snes") else ["ts_view_solution"]
    if "adjoint" in line.topic:
        views.append("ts_adjoint_view_solution")
    options = {view: f"binary:{view}" for view in views}
    options |= {"snes_converged_reason": "", **(TIGHT if tight else {})}
    for report in ["ksp_converged_reason", "snes_converged_reason"] + _SEARCHES * (not solver):
        options[line.inner + report] = ""
    launcher = [sys.executable] if program.suffix == ".py" else []
    if solver:
        ours = {**SOLVERS[solver], "snes_linesearch_ardn_history": "history.csv"}
        options |= {line.inner + name: value for name, value in ours.items()}
        launcher = [sys.executable, "-m", "ardn_petsc"]
    words = [word for name, value in options.items() for word in (f"-{line.prefix}{name}", value)]
    with tempfile.TemporaryDirectory() as folder:
        done = _start(line, [*launcher, program], ["-log_view", *filter(None, words)], folder)
        vectors = {view: _read_vector(Path(folder, view)) for view in views}
        histories = Path(folder).glob("history*.csv")
        steps = sum(len(file.read_text().splitlines()[1:]) for file in histories)
    return Run(done.returncode, done.stdout, vectors, steps)


def _start(
    line: Line, words: list[str | Path], options: list[str], folder: str
) -> subprocess.CompletedProcess[str]:
    command = command_of(line)
    mpiexec = ["mpiexec", "-n", str(command.ranks)] if command.ranks > 1 else []
    return subprocess.run(
        ["timeout", "-k", "5", "120", *mpiexec, *words, *command.arguments, "-nox", *options],
        cwd=folder,
        env={**_ONE_NODE, **os.environ, "TMPDIR": folder},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )


def printed(line: Line, program: Path, rescues: bool) -> tuple[int, list[str]]:
    """The exit status and the output of the line as it stands. The ranks' lines may mingle."""
    launcher = [sys.executable] * (program.suffix == ".py")
    launcher = [sys.executable, "-m", "ardn_petsc", "--rescue"] if rescues else launcher
    with tempfile.TemporaryDirectory() as folder:
        done = _start(line, [*launcher, program], [], folder)
    lines = done.stdout.splitlines()
    return done.returncode, sorted(lines) if command_of(line).ranks > 1 else lines


def check_rescue(line: Line, program: Path) -> Verdict:
    """Compare the output under --rescue with stock's. Only a failed solve excuses a change."""
    stock, (status, ours) = printed(line, program, False), printed(line, program, True)
    if stock == (status, ours):
        return Verdict("prints the same", not status)
    said = [text for text in ours if re.match("ardn_petsc: (rescued|could not)", text)]
    if said and not status and run(line, program, None).failed_solves:
        return Verdict("rescues" if "rescued" in said[0] else "fails, as stock does", True)
    changes = "\n".join(difflib.unified_diff(stock[1], ours, n=0, lineterm=""))
    return Verdict("prints otherwise", False, output=changes)


def _read_vector(path: Path) -> np.ndarray:
    """From PETSc's binary format, with real scalars and 32-bit indices. Empty if there is none."""
    content = path.read_bytes() if path.exists() else b""
    if len(content) < 8:
        return np.empty(0)
    kind, size = np.frombuffer(content, ">i4", 2)
    if kind != _VEC_CLASS:
        raise ValueError(f"{path.name} holds no vector")
    return np.frombuffer(content, ">f8", size, offset=8)


def difference(stock: Run, ours: Run) -> float:
    """The largest, over the vectors, of max |ours - stock| / max |stock|."""
    differences = []
    for view, expected in stock.vectors.items():
        found = ours.vectors[view]
        if not expected.size or found.shape != expected.shape:
            return np.inf
        differences.append(np.abs(found - expected).max() / (np.abs(expected).max() or 1))
    return float(np.max(differences))


def fault_of(stock: Run, ours: Run) -> str | None:
    if stock.status or not all(vector.size for vector in stock.vectors.values()):
        return "stock gives no answer"
    if ours.status:
        return f"exit status {ours.status}"
    if not ours.our_steps:
        return "our code did not run"
    if ours.failed_solves > stock.failed_solves:
        return "fails where stock converges"
    return None


def check(line: Line, program: Path) -> dict[str, Verdict]:
    """Return a verdict for each of our solvers."""
    stock = cache(lambda tight: run(line, program, None, tight))

    def judge(solver: str) -> Verdict:
        ours = run(line, program, solver)
        verdict = judge_answer(solver, ours)
        if not (verdict.outcome.startswith("same") and stock(False).work):
            return verdict
        # With bounds the promise is that of ardn: RobustNewton has other linear systems.
        if stock(False).is_plain and (solver == "ardn" or "bounds" not in line.topic):
            counts = [(each.steps, each.work) for each in (stock(False), ours)]
            if counts[0] == counts[1] and difference(stock(False), ours) <= ROUNDING:
                return Verdict("matches bt", True, verdict.detail)
            detail = f"{verdict.detail}; work {ours.work} for {stock(False).work}"
            return Verdict("leaves plain Newton", False, detail)
        ratio = ours.work / stock(False).work
        detail = f"{verdict.detail}; work {ratio:.2f}"
        if solver == "ardn" and ratio > line.most_work:
            return Verdict("more work", False, detail)
        return replace(verdict, detail=detail)

    def judge_answer(solver: str, ours: Run) -> Verdict:
        if solver == "RobustNewton" and line.refusal:
            said = re.search(rf"PETSC ERROR: RobustNewton .*{line.refusal}", ours.output)
            if said and ours.status and "Caught signal" not in ours.output:
                return Verdict("refuses", True, line.refusal)
            return Verdict("no refusal with a message", False, output=ours.output)
        if fault := fault_of(stock(False), ours):
            return Verdict(fault, False, output=stock(False).output + ours.output)
        if not line.solvable:
            both = bool(stock(False).failed_solves and ours.failed_solves)
            return Verdict("fails, as stock does" if both else "false convergence", both)
        apart = difference(stock(False), ours)
        if apart <= TOLERANCE:
            return Verdict("same", True, f"{apart:.0e}")
        if line.residual and (norm := ours.last_figure(line.residual)) <= TOLERANCE:
            return Verdict("another root", True, f"{apart:.0e}, residual {norm:.0e}")
        tightened = run(line, program, solver, tight=True)
        still = difference(stock(True), tightened)
        detail = f"{apart:.0e}, then {still:.0e}"
        # Tight tolerances may also hide a wrong answer: a large difference must be stock's error.
        allowed = max(LOOSE_TOLERANCE, difference(stock(True), stock(False)))
        if still <= TOLERANCE and not tightened.status and difference(stock(True), ours) <= allowed:
            return Verdict("same when tight", True, detail)
        return Verdict("another answer", False, detail, ours.output)

    return {solver: judge(solver) for solver in SOLVERS}


def _check_every_way(line: Line, program: Path) -> dict[str, Verdict]:
    return check(line, program) | {RESCUE: check_rescue(line, program)}


def check_all(lines: list[Line], builds: Path, jobs: int) -> dict[Line, dict[str, Verdict]]:
    for line in lines:
        command_of(line)  # a name that PETSc no longer has should stop us at once
    sources = list(dict.fromkeys(line.source for line in lines))
    results = {}
    with ThreadPoolExecutor(jobs) as pool:
        programs = dict(zip(sources, pool.map(lambda s: build(s, builds), sources), strict=True))
        checks = pool.map(lambda line: _check_every_way(line, programs[line.source]), lines)
        for line, verdicts in zip(lines, checks, strict=True):
            results[line] = verdicts
            print(line.name, *(f"{s}: {v}" for s, v in verdicts.items()), sep="  ", flush=True)
            for verdict in verdicts.values():
                for text in verdict.output.splitlines()[-25:]:
                    print("   ", text[:200])
    return results


def report(results: dict[Line, dict[str, Verdict]]) -> str:
    counts = {s: Counter(v[s].outcome for v in results.values()) for s in _COLUMNS}
    outcomes = sorted(set().union(*counts.values()))
    summary = table(
        ["outcome", *_COLUMNS], ([o, *(counts[s][o] for s in _COLUMNS)] for o in outcomes)
    )
    cases = table(
        ["tutorial", "test", "ranks", "topic", *_COLUMNS],
        (
            [line.source, line.test, command_of(line).ranks, line.topic, *verdicts.values()]
            for line, verdicts in results.items()
        ),
    )
    return (
        f"# PETSc's tutorials\n\nGenerated by `python -m benchmarks.tutorials`: {len(results)} "
        f"lines on PETSc {petsc_version()}.\nIn brackets is max |ours - stock| / max |stock|, over "
        f"the solution and an adjoint's gradient, and our work over stock's.\n\n{summary}\n{cases}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="a pattern, as in 'snes/ex9.c:[12]'")
    parser.add_argument("--quick", action="store_true", help="only the lines that CI runs")
    parser.add_argument("--out", type=Path, help="default: results/, if all lines are run")
    parser.add_argument("--builds", type=Path, default=ROOT / "build/tutorials")
    parser.add_argument("--jobs", type=int, default=2, help="lines to run at a time")
    asked = parser.parse_args()
    lines = [line for line in LINES if re.search(asked.only, line.name)]
    lines = [line for line in lines if line.quick or not asked.quick]
    if not lines:
        parser.error(f"no line matches {asked.only!r}")
    if not is_installed():
        parser.error(f"needs Debian's {PACKAGES}")
    results = check_all(lines, asked.builds, asked.jobs)
    if folder := asked.out or (lines == LINES and ROOT / "results"):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "tutorials.md").write_text(report(results))
    return int(not all(v.passed for verdicts in results.values() for v in verdicts.values()))
