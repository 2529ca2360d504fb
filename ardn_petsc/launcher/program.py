"""Execute a compiled program in place of this process, if it shares petsc4py's PETSc."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..errors import InputError, UnsupportedBuildError
from . import embedded
from .options_files import mend

_PETSC_LIBRARY = re.compile(r"^\s*(?:(libpetsc\S*) => (.+?)|(/.*/libpetsc[^/]*?))(?: \(0x\w+\))?$")


def become(path: str, arguments: Sequence[str]) -> NoReturn:
    """Replace this process by the program at `path`.

    So signals, streams and the exit status are the program's own.
    """
    if not os.access(path, os.X_OK):
        raise InputError("it is not executable")
    _require_petsc_of_petsc4py(path)
    arguments, petsc_options = mend(arguments, inheritable=True)
    environment = embedded.environment(petsc_options, arguments)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and that is inherited
        signal.signal(number, signal.SIG_DFL)
    os.execve(path, [path, *arguments], environment)


def _require_petsc_of_petsc4py(path: str) -> None:
    """Raise unless the program is linked to petsc4py's PETSc.

    With two PETScs in a process, the line search would be registered in the wrong one.
    """
    listings = [_list_libraries(file) for file in (path, _petsc4py_extension())]
    theirs = _petsc_among(listings[0])
    try:
        ours = _petsc_among(listings[1])
    except UnsupportedBuildError:  # conda-forge's finds it only by the Python program's own path
        folder = os.path.join(sys.base_prefix, "lib")
        ours = _petsc_among(_list_libraries(_petsc4py_extension(), LD_LIBRARY_PATH=folder))
    if theirs is None:
        with open(path, "rb") as file:
            has_petsc = any(b"PETSC_OPTIONS" in line for line in file)
        raise UnsupportedBuildError(
            f"its PETSc is linked statically; link it to petsc4py's, {ours}"
            if has_petsc
            else "it is not a PETSc program: it is linked to no libpetsc"
        )
    if theirs != ours:
        raise UnsupportedBuildError(
            f"its PETSc, {theirs}, is not petsc4py's, {ours}: link the program to the latter, "
            "or use a petsc4py that was built for the former"
        )


def _petsc4py_extension() -> str:
    import petsc4py.lib

    folder = os.path.join(*petsc4py.lib.getPathArchPETSc())
    for name in sorted(os.listdir(folder)):
        if name.startswith("PETSc.") and name.endswith(".so"):
            return os.path.join(folder, name)
    raise UnsupportedBuildError(f"petsc4py has no build in {folder}: check PETSC_ARCH")


def _list_libraries(file: str, **variables: str) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            ["ldd", os.path.realpath(file)],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **variables},
        )
    except FileNotFoundError:
        raise UnsupportedBuildError("ldd is needed to find its PETSc, and is missing") from None


def _petsc_among(listing: subprocess.Popen[bytes]) -> str | None:
    for line in os.fsdecode(listing.communicate()[0]).splitlines():
        if match := _PETSC_LIBRARY.match(line):
            name, place, by_path = match.groups()
            if place == "not found":
                raise UnsupportedBuildError(f"{name} is not found: check LD_LIBRARY_PATH")
            return os.path.realpath(place or by_path)
    return None
