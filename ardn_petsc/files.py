"""Check, before any solving, that a file can be written, and write it whole or not at all."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from petsc4py import PETSc

from .errors import InputError

T = TypeVar("T")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def on_first_rank(comm: PETSc.Comm, action: Callable[[], T], failure: str) -> T:
    """Do `action` on one rank. All ranks get its result, or an error that opens with `failure`."""
    result: Any = None
    problem = None
    if comm.rank == 0:
        try:
            result = action()
        except (OSError, ValueError) as error:
            problem = f"{failure}: {getattr(error, 'strerror', None) or error}"
    result, problem = comm.tompi4py().bcast((result, problem))
    if problem is not None:
        raise InputError(problem)
    return result


def require_writable(comm: PETSc.Comm, path: str, option: str, replace: bool = False) -> None:
    """Raise `InputError` unless `path` can be written. Collective.

    The file is left as it is. `replace` also checks what `replacing` needs.
    """

    def probe() -> None:
        target = Path(path).resolve()
        if target.is_dir() or path.endswith(os.sep):
            raise ValueError("it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise ValueError("Permission denied")
        if replace and target.exists() and not target.is_file():
            raise ValueError("it is not a regular file")
        if replace or not target.exists():
            tempfile.TemporaryFile(dir=target.parent).close()

    on_first_rank(comm, probe, f"{option}: cannot write {path!r}")


def require_room(comm: PETSc.Comm, path: str, size: int, failure: str) -> None:
    """Raise `InputError`, opening with `failure`, unless `size` more bytes fit there. Collective.

    PETSc would notice a full disk on the writing rank alone, and leave the others waiting.
    """

    def probe() -> None:
        target = Path(path).resolve()
        if target.is_char_device():
            with target.open("wb", buffering=0) as device:
                device.write(b"")
        elif hasattr(os, "posix_fallocate"):
            try:
                with tempfile.TemporaryFile(dir=target.parent) as file:
                    os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                if error.errno in _NO_ROOM:  # or no room can be reserved there
                    raise

    on_first_rank(comm, probe, failure)


@contextmanager
def replacing(comm: PETSc.Comm, path: str) -> Iterator[str]:
    """Yield a path to write to, whose file then takes the place of `path` in one step."""
    target, failure = Path(path).resolve(), f"cannot write {path!r}"
    folder = on_first_rank(comm, lambda: tempfile.mkdtemp(".part", ".ardn", target.parent), failure)
    draft = Path(folder, "draft")

    def publish() -> None:
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)

    try:
        yield str(draft)
        on_first_rank(comm, publish, failure)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
