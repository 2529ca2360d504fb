"""usage: python -m ardn_petsc SCRIPT [ARGS ...]

Run an unchanged petsc4py script with the line search type `ardn` registered, as in

    python -m ardn_petsc solve.py -snes_linesearch_type ardn

ARGS go to the script and to PETSc's options database.
"""

from __future__ import annotations

import os
import runpy
import sys
import traceback

from . import register
from .job import Job
from .startup import pass_to_petsc, when_initialised


def main() -> int:
    """Run the script that the command line names, and return the exit status."""
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "-help", "--help"):
        asked = len(sys.argv) >= 2
        print(__doc__, file=sys.stdout if asked else sys.stderr)
        return 0 if asked else 2
    script = sys.argv[1]
    if not os.path.exists(script):
        print(f"ardn_petsc: cannot run {script!r}: no such file", file=sys.stderr)
        return 2

    del sys.argv[0]
    sys.path[0] = os.path.dirname(os.path.realpath(script))  # as `python script.py` has it
    job = Job()
    pass_to_petsc(sys.argv[1:])
    register()
    when_initialised(job.join)
    status = _run(script)
    job.leave(status)
    return status


def _run(script: str) -> int:
    try:
        runpy.run_path(script, run_name="__main__")
    except SystemExit as request:
        if request.code is None or isinstance(request.code, int):
            return request.code or 0
        print(request.code, file=sys.stderr)
        return 1
    except BaseException as error:
        traceback.print_exc()
        return 130 if isinstance(error, KeyboardInterrupt) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
