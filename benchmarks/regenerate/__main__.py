"""Regenerate every table and plot of the manual. It takes hours, and wants an idle machine.

After an interruption, the same command goes on with the job that was under way. It sets up
DOLFINx and Firedrake as scripts/test_on.sh does, unless it is told of environments that have them.

    python -m benchmarks.regenerate --seed 9000
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

from ..markdown import table
from . import pages, summary
from .jobs import JOBS, Job
from .pages import GENERATED, ROOT

_CODE = ("ardn_petsc", "apps", "benchmarks", ":!benchmarks/generated", ":!benchmarks/regenerate")
_VERSIONS = """
import importlib.metadata, importlib.util, platform
names = [n for n in ("petsc4py", "numpy", "dolfinx", "firedrake") if importlib.util.find_spec(n)]
def version(name):
    return getattr(__import__(name), "__version__", None) or importlib.metadata.version(name)
print(f"Python {platform.python_version()}", *(f"{n} {version(n)}" for n in names), sep=", ")
"""


def _git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()


def _variables(environment: Path) -> dict[str, str]:
    path = os.pathsep.join([str(environment / "bin"), os.environ["PATH"]])
    variables = {**os.environ, "PATH": path, "PYTHONPATH": str(ROOT)}
    if environment != Path(sys.prefix):  # it has a PETSc of its own
        for name in ("PETSC_DIR", "PETSC_ARCH"):
            variables.pop(name, None)
    return variables


def run(job: Job, environment: Path, seed: int, out: Path) -> dict[str, object]:
    """Return the job's record. One that has finished before is not run again."""
    record = out / "finished.json"
    if not record.exists():
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir(parents=True)
        print(f"{job.name}: its output is in {out}", flush=True)
        python, began = str(environment / "bin/python"), time.monotonic()
        command = job.command.replace("{other_seeds}", f"{seed + 1} {seed + 2}")
        words = [word.format(seed=seed, out=out) for word in shlex.split(command)]
        where = {"cwd": out, "env": _variables(environment)}
        with (out / "stdout").open("w") as stdout, (out / "stderr").open("w") as stderr:
            status = subprocess.call([python, "-m", *words], stdout=stdout, stderr=stderr, **where)
        is_whole = all((out / name).is_file() and (out / name).stat().st_size for name in job.files)
        if status not in job.statuses or not is_whole:
            sys.exit(f"{job.name} failed with the exit status {status}; see {out / 'stderr'}")
        minutes = round((time.monotonic() - began) / 60, 1)
        versions = subprocess.check_output([python, "-c", _VERSIONS], text=True, **where).strip()
        (draft := out / "draft").write_text(json.dumps({"minutes": minutes, "versions": versions}))
        draft.replace(record)
    return json.loads(record.read_text())


def _environment(name: str, given: Path | None) -> Path:
    if given is None and not (given := ROOT / f".venv-{name}").exists():
        subprocess.run([ROOT / "scripts/test_on.sh", name, "--version"], check=True)
    if not (given / "bin/python").exists():
        sys.exit(f"{given} is not a virtual environment")
    return given.absolute()


def _processor() -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return names[0] if names else os.uname().machine


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, required=True, help="one that no tuning has seen")
    for name in ("dolfinx", "firedrake"):
        parser.add_argument(f"--{name}", type=Path, metavar="VENV", help=f"default: .venv-{name}")
    parser.add_argument("--out", type=Path, default=ROOT / "results", help="default: results")
    given = parser.parse_args()
    if changed := _git("status", "--porcelain", "--", *_CODE):
        parser.error(f"commit these first, so that the figures belong to a commit:\n{changed}")
    commit = _git("log", "-1", "--format=%h", "--", *_CODE)
    results = given.out.absolute() / f"{commit}-{given.seed}"
    environments = {"plain": Path(sys.prefix)} | {
        name: _environment(name, getattr(given, name)) for name in ("dolfinx", "firedrake")
    }
    records = {
        job.name: run(job, environments[job.environment], given.seed, results / job.name)
        for job in JOBS
    }

    # Only now, so that the project never holds figures from two runs.
    for job in JOBS:
        for source, target in job.files.items():
            shutil.copyfile(results / job.name / source, ROOT / target)
    summary.write(results)
    facts = [[commit, given.seed, _processor(), os.cpu_count()]]
    jobs = [[name, *record.values()] for name, record in records.items()]
    (GENERATED / "run.md").write_text(
        table(["commit", "seed", "processor", "cores"], facts)
        + "\n"
        + table(["job", "minutes", "versions"], jobs)
    )
    pages.update()


if __name__ == "__main__":
    main()
