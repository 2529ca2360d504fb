"""Do the launcher's work again in the new Pythons that multiprocessing starts.

A forked worker inherits all. From Python 3.14 that is no longer the default.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .. import register
from .command import Launch, as_text, launch
from .startup import pass_to_petsc, when_initialised

_SPAWN = "multiprocessing.spawn"
_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))


def prepare(arguments: Sequence[str]) -> None:
    """Have this process and its workers know the type `ardn`, and give PETSc the `arguments`."""
    pass_to_petsc(arguments)
    register_for_launch()
    watcher = _Watcher(list(arguments))
    watcher.patch() if _SPAWN in sys.modules else sys.meta_path.insert(0, watcher)


def register_for_launch() -> None:
    """Register the type `ardn`, and do as the launcher's flags ask."""
    register(launch.rescue or None, as_text(launch.forced) or None)


def enter(arguments: Sequence[str], flags: dict[str, Any]) -> None:
    """Prepare a worker. One that gets no solve to do is no sign of a wrong option."""
    launch.adopt(Launch(**flags))
    prepare(arguments)
    when_initialised(lambda: import_module("..unused_options", __package__).note_worker())


class _Watcher:
    """An import hook that finds nothing.

    It waits for the program's own import, which takes the `__main__` of that moment for the script.
    """

    def __init__(self, arguments: list[str]) -> None:
        self._arguments, self._has_patched = arguments, False

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        """Patch multiprocessing when it is about to spawn."""
        if name == _SPAWN and not self._has_patched:
            self.patch()

    def patch(self) -> None:
        """Put a call of `enter` before the code of each new Python. No hook is offered for that."""
        self._has_patched = True
        util: Any = import_module("multiprocessing.util")
        start = util.spawnv_passfds
        prelude = (
            f"import sys; sys.path.insert(0, {_ROOT!r}); import {__name__} as workers; "
            f"del sys.path[0]; workers.enter({self._arguments!r}, {vars(launch)!r}); "
        )

        def start_prepared(path: Any, command: Sequence[Any], descriptors: Any) -> Any:
            command = list(command)
            if "-c" in command:
                command[command.index("-c") + 1] = prelude + command[command.index("-c") + 1]
            return start(path, command, descriptors)

        util.spawnv_passfds = start_prepared
