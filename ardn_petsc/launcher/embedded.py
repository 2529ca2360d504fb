"""Load this package into a compiled program, through the Python that PETSc's -python embeds.

`environment` is for the launcher, before the program starts. `enter` runs inside the program.
"""

from __future__ import annotations

import atexit
import ctypes
import json
import os
import signal
import sys
from collections.abc import Sequence
from types import ModuleType

from ..errors import UnsupportedBuildError
from .command import Launch, launch
from .job import is_first_rank
from .startup import when_initialised
from .workers import register_for_launch

_LIBRARY = "ARDN_PETSC_LIBPYTHON"
_LAUNCH = "ARDN_PETSC_LAUNCH"
_SAVED = "ARDN_PETSC_SAVED"
_ENDED = "ARDN_PETSC_ENDED"  # in which process PetscFinalize has ended a Python
_MUST_WARN = "ARDN_PETSC_MUST_WARN"
_ARGUMENT = "ARDN_PETSC_ARGUMENT_"


def environment(petsc_options: str, arguments: Sequence[str]) -> dict[str, str]:
    """Return an environment in which PetscInitialize starts this very Python, and `enter`."""
    changes = {
        # PETSc runs the value of -python in a shell, followed by a script that prints the path of
        # libpython. We know the answer, which saves each rank from starting one more Python.
        "PETSC_OPTIONS": f'-python "printenv {_LIBRARY} #" {petsc_options}',
        _LIBRARY: _python_library(),
        _LAUNCH: json.dumps(vars(launch)),
        "PYTHONPATH": _in_front("PYTHONPATH", os.path.join(os.path.dirname(__file__), "_site")),
        # An embedded Python finds its virtual environment by the first; before 3.11, by the second.
        "PYTHONEXECUTABLE": sys.executable,
        "PATH": _in_front("PATH", os.path.dirname(sys.executable)),
        **{f"{_ARGUMENT}{index}": argument for index, argument in enumerate(arguments)},
    }
    saved = {f"{_SAVED}_{name}": os.environ[name] for name in changes if name in os.environ}
    return {**os.environ, **changes, **saved, _SAVED: " ".join(changes)}


def enter() -> None:
    """Register the line search, and leave the process otherwise as the program expects it."""
    if os.environ.get(_ENDED) == str(os.getpid()):
        _fall_back_to_bt()
        return
    import mpi4py

    from .._capi.traps import suspend_traps

    resume_traps = suspend_traps()
    mpi4py.rc.errors = "default"  # or the program's own MPI errors would stop being fatal
    # Importing `signal` gave Ctrl-C to Python, which cannot act on it while C code runs.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    launch.adopt(Launch(**json.loads(os.environ.get(_LAUNCH, "{}"))))
    when_initialised(_finish_start)
    register_for_launch()
    when_initialised(resume_traps)


def _fall_back_to_bt() -> None:
    """Register PETSc's bt as `ardn`, since NumPy and petsc4py cannot be loaded a second time."""
    for name in ("petsc4py", "petsc4py.PETSc"):  # PETSc is about to import them
        sys.modules[name] = ModuleType(name)
    petsc = ctypes.PyDLL(None)
    petsc.SNESLineSearchRegister(b"ardn", petsc.SNESLineSearchCreate_BT)
    petsc.PetscRegisterFinalize(petsc.PetscPythonFinalize)  # which PETSc does only the first time
    if os.environ.pop(_MUST_WARN, "") and is_first_rank():
        print(
            "ardn_petsc: the program has initialised PETSc a second time, where Python cannot "
            "follow; from here on the line search ardn is PETSc's bt, our solvers are missing, "
            "and --rescue and --force do nothing",
            file=sys.stderr,
            flush=True,
        )


def _finish_start() -> None:
    """Pass on the arguments, restore the environment, and prepare for a second start."""
    from .._capi.host import insert_arguments, may_start_again, petsc_has_arguments

    names = os.environ.pop(_SAVED, "").split()
    if may_start_again():
        for_restart = {name: os.environ[name] for name in names}
        atexit.register(
            os.environ.update, {**for_restart, _ENDED: str(os.getpid()), _MUST_WARN: "1"}
        )
    if not petsc_has_arguments():
        insert_arguments([os.environ[name] for name in names if name.startswith(_ARGUMENT)])
    for name in names:  # what the program starts must not inherit our changes
        os.environ.pop(name, None)
        if (value := os.environ.pop(f"{_SAVED}_{name}", None)) is not None:
            os.environ[name] = value


def _in_front(variable: str, folder: str) -> str:
    return os.pathsep.join(filter(None, (folder, os.environ.get(variable))))


def _python_library() -> str:
    from sysconfig import get_config_var

    name = f"libpython{get_config_var('LDVERSION')}.so"
    for folder in (get_config_var("LIBDIR"), os.path.join(sys.base_prefix, "lib")):
        for version in (".1.0", ""):
            if os.path.exists(path := os.path.join(folder or "", name + version)):
                return path
    raise UnsupportedBuildError(
        f"PETSc needs Python as a shared library, and {sys.executable} has no {name}: install it "
        "(on Debian, libpython3-dev) or use a Python built with --enable-shared"
    )
