"""Python's overhead where solves are small and easy: PETSc's tutorial ts/ex13, beside stock.

It has 1,024 unknowns and 2,000 solves. Run it on an idle machine.
"""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

from .arguments import positive
from .markdown import table
from .tutorials_programs import build

_PROBLEM = "-da_grid_x 32 -da_grid_y 32 -ts_dt 0.0005 -ts_max_steps 2000 -log_view"
_SOLVERS = {
    "stock": "",
    "ardn": "-snes_linesearch_type ardn",
    "robust": "-snes_type python -snes_python_type ardn_petsc.RobustNewton",
}


def run(program: Path, options: str) -> tuple[float, float]:
    """The seconds of the time steps, from PETSc's log, and of the whole process."""
    launcher = [sys.executable, "-m", "ardn_petsc"] if options else []
    command = [*launcher, str(program), *f"{_PROBLEM} {options}".split()]
    began = time.perf_counter()
    output = subprocess.check_output(command, text=True, timeout=600)
    whole = time.perf_counter() - began
    return float(re.findall(r"^TSStep +\S+ +\S+ +(\S+)", output, re.MULTILINE)[0]), whole


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=positive, default=5, help="keep the fastest; default: 5")
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    arguments = parser.parse_args()
    program = build("ts/ex13.c", arguments.out / "tutorials")
    rounds = [
        {name: run(program, options) for name, options in _SOLVERS.items()}
        for _ in range(arguments.repeats)
    ]
    best = {name: [min(each[name][k] for each in rounds) for k in (0, 1)] for name in _SOLVERS}
    rows = [
        [name, *(f"{a:.2f} s ({a / b:.2f})" for a, b in zip(seconds, best["stock"], strict=True))]
        for name, seconds in best.items()
    ]
    text = table(["solver", "time steps", "whole process"], rows)
    (arguments.out / "overhead.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
