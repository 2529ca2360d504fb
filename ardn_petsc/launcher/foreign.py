"""Notice when compiled code starts PETSc without petsc4py, as legacy FEniCS does.

PETSc has no hook for that. So from when Python loads a library that brings libpetsc with it, until
PETSc has started, a profile function looks at PETSc's own flag.
"""

from __future__ import annotations

import ctypes
import re
import sys
from collections.abc import Callable
from typing import Any

_LIBRARY = re.compile(r"/.*/libpetsc[^/\n]*\.so[.\d]*$", re.MULTILINE)


def has_started() -> bool:
    """Whether any libpetsc in this process is initialised. Always False except on Linux."""
    return any(flag.value for flag in _flags())


class Lookout:
    """A detector of PETSc's start by compiled code.

    It calls `on_start` once, before any more Python code runs, unless it is dismissed first.
    """

    def __init__(self, on_start: Callable[[], None]) -> None:
        self._on_start, self._is_dismissed = on_start, False
        self._flags: list[ctypes.c_bool] = []

    def begin(self) -> None:
        """Start to watch for libpetsc being loaded and initialised."""
        sys.addaudithook(self._audit)
        self._look()

    def dismiss(self) -> None:
        """Stop watching, and remove the profile function if it is ours."""
        self._is_dismissed = True
        if sys.getprofile() == self._poll:
            sys.setprofile(None)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        # Python names a file only when it imports an extension module.
        if not self._is_dismissed and (
            event == "ctypes.dlopen" or (event == "import" and arguments[1])
        ):
            self._look()

    def _look(self) -> None:
        if sys.getprofile() is None:  # a user's profiler comes first
            sys.setprofile(self._poll)

    def _poll(self, *event: object) -> None:
        self._flags = self._flags or _flags()
        if not self._flags:
            sys.setprofile(None)
        for flag in self._flags:
            if flag.value:
                self.dismiss()
                self._on_start()
                return


def _flags() -> list[ctypes.c_bool]:
    """PetscInitializeCalled of each libpetsc in this process. None are found except on Linux."""
    try:
        with open("/proc/self/maps", errors="surrogateescape") as maps:
            text = maps.read()
    except OSError:
        return []
    paths = set(_LIBRARY.findall(text)) if "libpetsc" in text else ()
    libraries = [each for each in map(ctypes.CDLL, paths) if hasattr(each, "PetscInitializeCalled")]
    return [ctypes.c_bool.in_dll(library, "PetscInitializeCalled") for library in libraries]
