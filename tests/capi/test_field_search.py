"""A search for a private field refuses to guess, and stays within the struct."""

import ctypes

import pytest
from petsc4py import PETSc

from ardn_petsc._capi import fields
from ardn_petsc._capi.allocation import allocated_size
from ardn_petsc._capi.library import Real
from ardn_petsc.errors import UnsupportedBuildError

MARKER = 0.123456


@pytest.fixture
def snes():
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    yield snes
    snes.destroy()


class Padded:
    """Memory that passes for a SNES, with room of our own beyond its end."""

    def __init__(self):
        self.count = allocated_size("SNES") // ctypes.sizeof(Real)
        self.cells = (Real * (self.count + 512))()
        self.handle = ctypes.addressof(self.cells)

    def getClassName(self):
        return "SNES"


def test_a_value_must_be_held_exactly_once(snes):
    with pytest.raises(UnsupportedBuildError, match="SNES struct"):
        fields.holding(snes, Real, MARKER)
    snes.setFunctionNorm(MARKER)
    fields.holding(snes, Real, MARKER).set(snes, 7)
    assert snes.getFunctionNorm() == 7
    snes.setTolerances(atol=7)
    with pytest.raises(UnsupportedBuildError):
        fields.holding(snes, Real, 7)


def test_a_setter_must_change_exactly_one_field(snes):
    assert fields.changed_by(snes, Real, lambda: snes.setFunctionNorm(MARKER)).get(snes) == MARKER
    for setter in (lambda: None, lambda: snes.setTolerances(rtol=0.25, atol=0.5)):
        with pytest.raises(UnsupportedBuildError):
            fields.changed_by(snes, Real, setter)


def test_a_search_reaches_the_last_field_and_no_further():
    scratch = Padded()

    def fill_from(index, value):
        scratch.cells[index:] = [value] * (len(scratch.cells) - index)

    last = fields.changed_by(scratch, Real, lambda: fill_from(scratch.count - 1, MARKER))
    assert last.offset == allocated_size("SNES") - ctypes.sizeof(Real)
    assert fields.holding(scratch, Real, MARKER).offset == last.offset
    with pytest.raises(UnsupportedBuildError):
        fields.beside(scratch, last, 1, lambda: scratch.cells[scratch.count])


def test_a_neighbour_must_be_confirmed_and_is_left_as_it_was(snes):
    norm = fields.changed_by(snes, Real, lambda: snes.setFunctionNorm(MARKER))
    before = ctypes.string_at(snes.handle, allocated_size("SNES"))
    with pytest.raises(UnsupportedBuildError):
        fields.beside(snes, norm, 1, snes.getFunctionNorm)
    assert ctypes.string_at(snes.handle, allocated_size("SNES")) == before
