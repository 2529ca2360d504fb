"""The released import path of `ardn_petsc.app_support.driver` and its modules."""

from .app_support.aliases import alias

alias(__name__, "ardn_petsc.app_support.driver")
