"""Keep the released import path of a package that has moved."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType


def alias(old: str, new: str) -> None:
    """Make the package `new`, and each of its modules, importable under the name `old` too."""
    # Ahead of Python's own finder, which would load a second copy of each module.
    sys.meta_path.insert(0, _AliasImporter(old, new))
    sys.modules[old] = import_module(new)


class _AliasImporter(Loader):
    """Finder and loader of the old names. It imports on demand, since most modules start PETSc."""

    def __init__(self, old: str, new: str) -> None:
        self._old, self._new = old + ".", new + "."

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        """Claim `name` if it is the old name of a module that exists."""
        if name.startswith(self._old) and find_spec(self._new_name(name)):
            return ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Put the real module in the place of the empty one that Python has made."""
        sys.modules[module.__name__] = import_module(self._new_name(module.__name__))

    def _new_name(self, name: str) -> str:
        return self._new + name.removeprefix(self._old)
