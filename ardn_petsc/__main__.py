"""usage: python -m ardn_petsc [--rescue] [--force "OPTIONS"] (PROGRAM | -m MODULE) [ARGS ...]

Run an unchanged petsc4py script or module, or a C or Fortran program, with the line search type
`ardn` registered and this package's solvers within reach.

  --rescue           run each Newton solve as the program has set it up, and if it fails, solve
                     it again by RobustNewton
  --force "OPTIONS"  set these PETSc options on every outermost SNES, whatever its prefix, and
                     over what the program sets
  --version          print the version of ardn-petsc, and exit

ARGS go to the program and to PETSc's options database. For example:

    python -m ardn_petsc --rescue solve.py
    python -m ardn_petsc --rescue -m pytest tests
    python -m ardn_petsc --force "-snes_linesearch_type ardn" ./solve
"""

from __future__ import annotations

import os
import runpy
import sys
from importlib.util import find_spec

from . import __version__
from .errors import InputError, OptionError, UnsupportedBuildError
from .launcher.command import launch, parse_launch
from .launcher.job import Job, refuse
from .launcher.startup import when_initialised
from .launcher.workers import prepare


def main() -> int:
    """Run the program that the command line names, and return the exit status."""
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "-help", "--help"):
        asked = len(sys.argv) >= 2
        print(__doc__, file=sys.stdout if asked else sys.stderr)
        return 0 if asked else 2
    if sys.argv[1] == "--version":
        print(f"ardn-petsc {__version__}")
        return 0
    try:
        launch.adopt(parse_launch(sys.argv[1:]))
    except OptionError as error:
        return refuse(f"ardn_petsc: {error}")
    is_module = launch.program[0] == "-m"
    name, *arguments = launch.program[is_module:]
    job = Job()
    try:
        path = name if is_module else _find(name)
        if not is_module and _is_compiled(path):
            from .launcher.program import become

            become(path, arguments)
        sys.argv[:] = [path, *arguments]
        prepare(arguments)
        when_initialised(job.join)
        if is_module:
            _require_module(name)
        else:
            sys.path[0] = os.path.dirname(os.path.realpath(path))  # as `python script.py` has it
    except (InputError, UnsupportedBuildError, OSError) as error:
        reason = getattr(error, "strerror", None) or error
        return refuse(f"ardn_petsc: cannot run {name!r}: {reason}")
    status = _run(path, is_module)
    job.leave(status)
    return status


def _require_module(name: str) -> None:
    """Raise unless Python can run a module of this name. That imports the packages above it."""
    try:
        spec = find_spec(name)
        if spec is not None and spec.submodule_search_locations is not None:
            spec = find_spec(f"{name}.__main__")
    except (ImportError, ValueError) as error:
        raise InputError(str(error)) from None
    if spec is None:
        raise InputError("there is no such module, or it is a package without a __main__")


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


def _run(program: str, is_module: bool) -> int:
    try:
        if is_module:
            runpy.run_module(program, run_name="__main__", alter_sys=True)
        else:
            runpy.run_path(program, run_name="__main__")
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
