"""The solvers that can be compared, each as the options that select it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from ..._capi.linesearch import LineSearch, stock_name
from ...linesearch.install import search_of

_NEWTON = "-snes_type newtonls -snes_linesearch_type"
_PYTHON = "-snes_linesearch_type ardn -snes_type python -snes_python_type ardn_petsc"
_STOCK_SEARCHES = ("bt", "basic", "l2", "secant", "cp", "nleqerr")

SOLVERS = {
    "ardn": f"{_NEWTON} ardn -snes_linesearch_ardn_paper false",
    "paper": f"{_NEWTON} ardn -snes_linesearch_ardn_paper true",
    "inb": f"{_NEWTON} ardn -snes_linesearch_ardn_paper true -snes_linesearch_ardn_rule none",
    "robust": f"{_PYTHON}.RobustNewton",
    "pinl": f"{_PYTHON}.PINL",
    **{name: f"{_NEWTON} {stock_name(name)}" for name in _STOCK_SEARCHES},
    "newtontr": "-snes_type newtontr",
}


@contextmanager
def options_set(options: str) -> Iterator[None]:
    """Put options in the database for a while, and then put back what they replaced."""
    database, changes = PETSc.Options(), PETSc.Options().create()
    changes.insertString(options)
    names = list(changes.getAll())
    changes.destroy()
    before = {name: database.getString(name, "") for name in names if database.hasName(name)}
    database.insertString(options)
    try:
        yield
    finally:
        for name in names:
            database.delValue(name)
            if name in before:
                database.setValue(name, before[name] or None)


def uses_line_search(snes: PETSc.SNES) -> bool:
    """Whether this type of SNES has a line search. Asking the SNES for it would create one."""
    return snes.getType().startswith(
        ("newtonls", "vinewton", "qn", "ncg", "nrich", "aspin", "python")
    )


def describe(snes: PETSc.SNES) -> str:
    """A short name for the solver that the options have made of `snes`."""
    kind = type(snes.getPythonContext()).__name__ if snes.getType() == "python" else snes.getType()
    if not uses_line_search(snes):
        return kind
    search = search_of(snes)
    if search is None:
        name = LineSearch.of(snes).type()
    else:
        name = "ARDN as in the paper" if search.settings.paper else "ARDN"
    return name if kind == "newtonls" else f"{kind} with {name}"
