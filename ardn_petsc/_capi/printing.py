"""Print among PETSc's own lines."""

from __future__ import annotations

from petsc4py import PETSc


def say(snes: PETSc.SNES, message: str, indent: int = 1) -> None:
    """Print a line at the depth of the SNES's own monitors."""
    viewer, depth = PETSc.Viewer.STDOUT(snes.comm), snes.getTabLevel() + indent
    viewer.addASCIITab(depth)
    viewer.printfASCII(message.replace("%", " percent") + "\n")
    viewer.subtractASCIITab(depth)
