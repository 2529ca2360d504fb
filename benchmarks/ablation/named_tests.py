"""Run the test that a part names, with the part and without it."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

from ..markdown import table
from .parts import PARTS

_ROOT = Path(__file__).parents[2]
_VERDICTS = {0: "passes", 1: "fails"}  # by pytest's exit status


def files_with(test: str) -> list[Path]:
    """The files that define a test, given its name without `test_`."""
    return [
        path
        for path in (_ROOT / "tests").rglob("test_*.py")
        if f"def test_{test}(" in path.read_text()
    ]


def verdict(test: str, without: str = "") -> str:
    (file,) = files_with(test)
    words = ["-p", f"{__package__}.plugin", f"--without={without}", "-k", f"test_{test}", file]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *words],
        cwd=_ROOT,
        env=os.environ,  # without what Open MPI has added, with which no child can start it
        capture_output=True,
        text=True,
        timeout=900,
    )
    if done.returncode not in _VERDICTS:
        raise RuntimeError(f"test_{test} could not be run:\n{done.stdout}{done.stderr}")
    return _VERDICTS[done.returncode]


def report(parts: list[str]) -> str:
    rows = [
        [name, f"`test_{test}`", verdict(test), verdict(test, name)]
        for name in parts
        if (test := PARTS[name].needed_by)
    ]
    return table(["part", "test", "with the part", "without it"], rows)
