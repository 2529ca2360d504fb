"""usage: python -m ardn_petsc PROGRAM [ARGS ...]

Run an unchanged petsc4py script, or a C or Fortran program, with the line search type `ardn`
registered and this package's solvers within reach, as in

    python -m ardn_petsc solve.py -snes_linesearch_type ardn
    python -m ardn_petsc ./solve -snes_type python -snes_python_type ardn_petsc.RobustNewton

ARGS go to the program and to PETSc's options database.
"""

from __future__ import annotations

import os
import runpy
import sys

from .errors import InputError, UnsupportedBuildError
from .launcher.job import Job, refuse
from .launcher.startup import when_initialised
from .launcher.workers import prepare


def main() -> int:
    """Run the program that the command line names, and return the exit status."""
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "-help", "--help"):
        asked = len(sys.argv) >= 2
        print(__doc__, file=sys.stdout if asked else sys.stderr)
        return 0 if asked else 2
    try:
        path = _find(sys.argv[1])
        if _is_compiled(path):
            from .launcher.program import become

            become(path, sys.argv[2:])
    except (InputError, UnsupportedBuildError, OSError) as error:
        reason = getattr(error, "strerror", None) or error
        return refuse(f"ardn_petsc: cannot run {sys.argv[1]!r}: {reason}")

    sys.argv[:2] = [path]
    sys.path[0] = os.path.dirname(os.path.realpath(path))  # as `python script.py` has it
    job = Job()
    prepare(sys.argv[1:])
    when_initialised(job.join)
    status = _run(path)
    job.leave(status)
    return status


def _find(name: str) -> str:
    if os.path.exists(name):
        return name
    import shutil

    if path := shutil.which(name):
        return path
    raise InputError("no such file")


def _is_compiled(path: str) -> bool:
    """False for whatever Python runs, which includes folders and archives."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        first_line = file.readline(200)
        if first_line.startswith(b"#!") and first_line.rstrip().endswith(b"sh"):
            try:  # some Python scripts begin as shell scripts
                compile(first_line + file.read(), path, "exec")
            except (SyntaxError, ValueError):
                raise InputError(
                    "it is a shell script: put the launcher in it, before the PETSc program"
                ) from None
    return first_line.startswith(b"\x7fELF")


def _run(script: str) -> int:
    try:
        runpy.run_path(script, run_name="__main__")
    except SystemExit as request:
        if request.code is None or isinstance(request.code, int):
            return request.code or 0
        print(request.code, file=sys.stderr)
        return 1
    except BaseException as error:
        import traceback

        traceback.print_exc()
        return 130 if isinstance(error, KeyboardInterrupt) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
