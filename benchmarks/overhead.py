"""What we cost where there is no trouble: time, memory, and limits that never bind.

The time is that of PETSc's tutorial ts/ex13, with 1,024 unknowns and 2,000 solves. The memory is
that of snes/ex5 on 1025 x 1025 points, and the large solve and the limits are on snes/ex18, all
with multigrid. Run it on an idle machine.
"""

from __future__ import annotations

import argparse
import os
import re
import statistics
import subprocess
import sys
from pathlib import Path

from .arguments import positive
from .markdown import table
from .tutorials.programs import build

_ARDN = "-snes_linesearch_type ardn"
_RESCUE = "--rescue"
_EVENTS = ("SNESSolve", "SNESFunctionEval", "SNESJacobianEval", "KSPSolve")
_SOLVERS = {
    "stock": "",
    "`ardn`": _ARDN,
    "RobustNewton": "-snes_type python -snes_python_type ardn_petsc.RobustNewton",
    "`--rescue`": _RESCUE,
}
_LIMITS = {
    "none": _ARDN,
    "declared": f"{_ARDN} -snes_linesearch_ardn_positive all -snes_linesearch_ardn_max_change 10",
}


def command_of(program: Path, options: str, has_python: bool) -> list[str]:
    launcher = [sys.executable, "-m", "ardn_petsc", *[_RESCUE] * (_RESCUE in options)]
    return [*launcher * has_python, str(program), *options.replace(_RESCUE, "").split()]


def output(program: Path, options: str) -> str:
    has_python = "ardn" in options or _RESCUE in options
    return subprocess.check_output(command_of(program, options, has_python), text=True, timeout=600)


def seconds(program: Path, options: str) -> tuple[float, float]:
    """The logged time of the solves, and that of their residuals, Jacobians and linear solves."""
    log = output(program, f"{options} -log_view")
    whole, *parts = (
        float(re.findall(rf"^{event} +\S+ +\S+ +(\S+)", log, re.MULTILINE)[0]) for event in _EVENTS
    )
    return whole, sum(parts)


def megabytes(program: Path, options: str, has_python: bool) -> float:
    """The most memory that the whole process has held."""
    command = command_of(program, options, has_python)
    _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
    if status:
        sys.exit(f"{' '.join(command)} has failed")
    return usage.ru_maxrss / 1024


def memory(program: Path, problem: str) -> str:
    """Tabulate each solver's memory, beside stock's with the launcher's Python and without."""
    sizes = {name: megabytes(program, f"{problem} {own}", True) for name, own in _SOLVERS.items()}
    alone, beside = megabytes(program, problem, False), sizes.pop("stock")
    sizes = {"stock": alone, "stock, with Python loaded": beside, **sizes}
    rows = [
        [name, f"{s:.0f}", f"{s / alone:.2f}", f"{s / beside:.2f}"] for name, s in sizes.items()
    ]
    return table(["solver", "MB", "over stock", "over stock with Python"], rows)


def race(program: Path, problem: str, variants: dict[str, str], repeats: int) -> list[list[str]]:
    """The fastest time of each, its ratio to that of the first, and that ratio at equal speed.

    All variants do the same work in the callbacks and the KSP, so the time of that work shows how
    fast the machine was during a run. The last figure divides by it, and takes the median.
    """
    rounds = [
        [seconds(program, f"{problem} {options}") for options in variants.values()]
        for _ in range(repeats)
    ]
    runs = list(zip(*rounds, strict=True))
    best = [min(whole for whole, _ in own) for own in runs]
    steady = [statistics.median(whole / work for whole, work in own) for own in runs]
    return [
        [name, f"{fastest:.3g}", f"{fastest / best[0]:.2f}", f"{ratio / steady[0]:.2f}"]
        for name, fastest, ratio in zip(variants, best, steady, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=positive, default=9, help="default: 9")
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    arguments = parser.parse_args()
    folder = arguments.out / "tutorials"
    heat, radiation = build("ts/ex13.c", folder), build("snes/ex18.c", folder)
    large = "-da_refine 6 -ksp_type fgmres -pc_type mg"
    if "Limits bind" in output(
        radiation, f"{large} {_LIMITS['declared']} -snes_linesearch_monitor"
    ):
        sys.exit("the limits bind, so the two runs would not take the same steps")
    small = "-da_grid_x 32 -da_grid_y 32 -ts_dt 0.0005 -ts_max_steps 2000"
    rows = race(heat, small, _SOLVERS, arguments.repeats)
    heads = ["seconds", "over the first", "at equal speed"]
    text = f"### Small solves\n\n{table(['solver', *heads], rows)}\n"
    bratu = "-da_grid_x 5 -da_grid_y 5 -da_refine 8 -pc_type mg"
    text += f"### Memory\n\n{memory(build('snes/ex5.c', folder), bratu)}\n"
    rows = race(radiation, large, {"stock": "", "`--rescue`": _RESCUE}, arguments.repeats)
    text += f"### A large solve\n\n{table(['solver', *heads], rows)}\n"
    rows = race(radiation, large, _LIMITS, arguments.repeats)
    text += f"### Limits that never bind\n\n{table(['limits', *heads], rows)}"
    (arguments.out / "overhead.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
