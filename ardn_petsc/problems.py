"""The released import path of `ardn_petsc.app_support.problems` and its modules."""

from .app_support.aliases import alias

alias(__name__, "ardn_petsc.app_support.problems")
