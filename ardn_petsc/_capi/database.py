"""Have PETSc read other options than the program's, for the length of a block."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from .library import Bool, Pointer, call, outputs


def with_prefix(prefix: str) -> dict[str, str]:
    """Return the options that have this prefix, without it. None counts as read for that."""
    try:
        database = PETSc.Options().getAll()
    except ValueError:  # an option that is not UTF-8 is no fault of the program's
        return {}
    return {
        name[len(prefix) :]: value or ""
        for name, value in database.items()
        if name.lower().startswith(prefix.lower())
    }


@contextmanager
def only(prefix: str, options: Mapping[str, str]) -> Iterator[None]:
    """Hide the database behind one that has just these options, under `prefix`."""
    address = Pointer(outputs("PetscOptionsCreate", (), Pointer)[0])
    call("PetscOptionsPush", address)
    try:
        for name, value in options.items():
            put(prefix + name, value)
        yield
    finally:
        call("PetscOptionsPop")
        call("PetscOptionsDestroy", ctypes.byref(address))


@contextmanager
def overridden(prefix: str, options: Mapping[str, str]) -> Iterator[None]:
    """Put these options in the database, under `prefix`, and then put back what they replaced."""
    database = PETSc.Options(prefix or None)
    before = {name: database.getString(name, "") for name in options if database.hasName(name)}
    for name, value in options.items():
        put(prefix + name, value)
    try:
        yield
    finally:
        for name in options:
            database.delValue(name)
        for name, value in before.items():
            put(prefix + name, value)
            database.hasName(name)  # or -options_left would list it


def put(name: str, value: str) -> None:
    """Set one option. An empty value is none."""
    call("PetscOptionsSetValue", None, os.fsencode(f"-{name}"), os.fsencode(value) or None)


def has_been_read(name: str) -> bool:
    """Tell whether anything has asked the database for this option."""
    return bool(outputs("PetscOptionsUsed", (None, os.fsencode(name)), Bool)[0])
