"""Find and use private fields of PETSc's structs, which a solver written in C would use.

Most fields are found on a scratch object, through the public function that sets or reports them. A
search stays within the object's allocation, and raises UnsupportedBuildError unless exactly one
field matches. The others are assumed to lie at a known distance from one that was found, and are
checked by their value where that can be done. Only the modules `*_fields` look for fields, so that
a test can check every result.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from ..errors import UnsupportedBuildError
from .allocation import allocated_size
from .library import get, has_symbol


class Field:
    """A member, of C type `kind`, at `offset` bytes into the struct behind a PETSc object."""

    __slots__ = ("_cells", "_size", "kind", "offset")

    def __init__(self, offset: int, kind: Any) -> None:
        self.offset, self.kind, self._size = offset, kind, ctypes.sizeof(kind)
        # Objects are aligned, so _cells[handle / size] lies at handle + offset. Indexing makes no
        # ctypes object, and takes half the time of from_address.
        self._cells: Any = ctypes.cast(offset, ctypes.POINTER(kind))

    def get(self, owner: PETSc.Object) -> Any:
        """Return the field's value in `owner`. A null pointer is None."""
        return self._cells[owner.handle // self._size]

    def set(self, owner: PETSc.Object, value: Any) -> None:
        """Store `value` in the field of `owner`."""
        self._cells[owner.handle // self._size] = value


class _FieldWithGetter(Field):
    """A field that is read through a public function, and only written directly."""

    __slots__ = ("_getter",)

    def __init__(self, field: Field, getter: str) -> None:
        super().__init__(field.offset, field.kind)
        self._getter = getter

    def get(self, owner: PETSc.Object) -> Any:
        """Return what the public function reports."""
        return get(self._getter, owner, self.kind)


def read_through(getter: str, field: Field) -> Field:
    """Return `field`, to be read through the public function `getter` if this release has it."""
    return _FieldWithGetter(field, getter) if has_symbol(getter) else field


def at(scratch: PETSc.Object, kind: Any, offset: int) -> Field:
    """Return the field at `offset`, which must be aligned and within the struct."""
    if offset not in _offsets(scratch, kind):
        raise not_found(scratch)
    return Field(offset, kind)


def holding(scratch: PETSc.Object, kind: Any, value: Any) -> Field:
    """Return the only field that holds `value`."""
    return _only(scratch, kind, _holders(scratch, kind, value))


def changed_by(scratch: PETSc.Object, kind: Any, setter: Callable[[], object]) -> Field:
    """Return the only field that `setter` changes."""
    before = _memory(scratch)
    setter()
    after, size = _memory(scratch), ctypes.sizeof(kind)
    matches = [i for i in _offsets(scratch, kind) if before[i : i + size] != after[i : i + size]]
    return _only(scratch, kind, matches)


def beside(scratch: PETSc.Object, anchor: Field, places: int, getter: Callable[[], Any]) -> Field:
    """Return the field of the same type `places` after `anchor`, if `getter` confirms it."""
    field = at(scratch, anchor.kind, anchor.offset + places * ctypes.sizeof(anchor.kind))
    before, marker = field.get(scratch), 77
    field.set(scratch, marker)
    try:
        is_read = getter() == marker
    finally:
        field.set(scratch, before)
    if not is_read:
        raise not_found(scratch)
    return field


def steering(
    scratch: PETSc.Object, kind: Any, value: Any, marker: Any, probe: Callable[[], Any]
) -> Field:
    """Return the only field that holds `value`, and changes what `probe` says if given `marker`."""
    before, matches = probe(), []
    for offset in _holders(scratch, kind, value):
        (field := Field(offset, kind)).set(scratch, marker)
        try:
            matches += [offset] * (probe() != before)
        finally:
            field.set(scratch, value)
    return _only(scratch, kind, matches)


def not_found(scratch: PETSc.Object) -> UnsupportedBuildError:
    """Return the error for a struct whose layout is not as expected."""
    return UnsupportedBuildError(
        f"ardn_petsc does not know this PETSc's {scratch.getClassName()} struct"
    )


def _memory(scratch: PETSc.Object) -> bytes:
    return ctypes.string_at(scratch.handle, allocated_size(scratch.getClassName()))


def _offsets(scratch: PETSc.Object, kind: Any) -> range:
    last = allocated_size(scratch.getClassName()) - ctypes.sizeof(kind)
    return range(0, last + 1, ctypes.alignment(kind))


def _holders(scratch: PETSc.Object, kind: Any, value: Any) -> list[int]:
    memory, wanted = _memory(scratch), bytes(kind(value))
    return [offset for offset in _offsets(scratch, kind) if memory.startswith(wanted, offset)]


def _only(scratch: PETSc.Object, kind: Any, offsets: list[int]) -> Field:
    if len(offsets) != 1:
        raise not_found(scratch)
    return Field(offsets[0], kind)
