"""Programs that import `ardn_petsc.driver` and `ardn_petsc.problems` keep working."""

import launch
import pytest

pytestmark = pytest.mark.once

RELEASED = {
    "driver": "app grids limits plot run solve solvers storage tally",
    "problems": "algebraic banded cavity chemical convdiff dense five_point grid stencil",
}
MODULES = [*RELEASED, *(f"{key}.{name}" for key in RELEASED for name in RELEASED[key].split())]

SAME_MODULES = """
from importlib import import_module

for name in {modules}:
    first, second = (import_module(prefix + name) for prefix in {prefixes})
    assert first is second, name
    assert first.__name__ == first.__spec__.name == "ardn_petsc.app_support." + name
"""

OLD_APP = """
import sys

import ardn_petsc.driver
import ardn_petsc.problems
from ardn_petsc.driver import initialise

assert "petsc4py.PETSc" not in sys.modules
initialise()

import ardn_petsc.problems.cavity
from ardn_petsc.driver import storage
from ardn_petsc.driver.app import App
from ardn_petsc.driver.run import run
from ardn_petsc.options import Table
from ardn_petsc.problems.algebraic import FiveDiagonal

assert ardn_petsc.problems.cavity.Cavity.fields and storage.save


class Options(Table):
    title, stem = "Old app", "old_"


class Old(App):
    description, options = "", Options()

    def __init__(self, options): pass
    def tuned_options(self): return {}
    def install(self, snes): return FiveDiagonal(12).install(snes)
    def describe_size(self, snes): return "n = 12"
    def finding(self, snes): return f"unknowns {snes.getSolution().size}"


run(Old)
"""


@pytest.mark.parametrize("order", [1, -1], ids=["old first", "new first"])
def test_both_paths_give_the_same_modules(tmp_path, order):
    prefixes = ("ardn_petsc.", "ardn_petsc.app_support.")[::order]
    launch.python(launch.script(tmp_path, SAME_MODULES.format(modules=MODULES, prefixes=prefixes)))


def test_an_app_with_the_released_imports_starts_petsc_itself_and_solves(tmp_path):
    output = launch.python(launch.script(tmp_path, OLD_APP), "-snes_max_it", "77", "-snes_view")
    assert "maximum iterations=77" in output
    assert "unknowns 12" in output


def test_a_missing_module_is_reported_by_the_name_that_was_asked_for():
    with pytest.raises(ModuleNotFoundError, match=r"'ardn_petsc\.problems\.nothing'"):
        import ardn_petsc.problems.nothing  # noqa: F401
