"""Build the counter of MPI's calls, and run `steps` under it."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

_HERE = Path(__file__).parent
_TIMEOUT = 300


class Costs(NamedTuple):
    """What the first rank spends on a step: the mean over a whole solve of so many `steps`."""

    collectives: float
    others: float  # sends, receives, and starts of either
    seconds: float
    steps: int


def build_counter(folder: Path) -> Path:
    library = folder / "count_calls.so"
    _run(["mpicc", "-shared", "-fPIC", _HERE / "count_calls.c", "-o", library])
    return library


def costs_on(ranks: int, counter: Path) -> dict[str, Costs]:
    program = ["env", f"LD_PRELOAD={counter}", sys.executable, "-m", f"{__package__}.steps"]
    output = _run(["mpiexec", "-n", str(ranks), *program])
    return {kind: Costs(*costs) for kind, costs in json.loads(output.splitlines()[-1]).items()}


def _run(command: list[str | Path]) -> str:
    # Not the process's own environment, to which MPI may have added.
    where = {"cwd": _HERE.parents[1], "env": os.environ, "stdin": subprocess.DEVNULL}
    return subprocess.check_output(command, text=True, timeout=_TIMEOUT, **where)
