"""The private fields that we find are those that the C compiler sees."""

import ast
import json
import os
import re
import shutil
from pathlib import Path

import launch
import petsc4py
import pytest

REPORT = """
import ctypes, json
from ardn_petsc._capi.allocation import allocated_size
from ardn_petsc._capi.ksp_fields import ksp_fields
from ardn_petsc._capi.linesearch_fields import linesearch_fields
from ardn_petsc._capi.snes_fields import snes_fields
from ardn_petsc._capi.ts_fields import ts_fields

tables = {"SNES": snes_fields(), "KSP": ksp_fields(), "SNESLineSearch": linesearch_fields()}
tables["TS"] = ts_fields()
found = {"struct": {name: allocated_size(name) for name in tables}}
for name, fields in tables.items():
    found[name] = {k: [v.offset, ctypes.sizeof(v.kind)] for k, v in fields._asdict().items()}
print("found", json.dumps(found))
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """What offsets.c prints, with the headers of the very build that petsc4py has loaded."""
    config = petsc4py.get_config()
    root = Path(os.environ.get("PETSC_DIR") or config["PETSC_DIR"])
    folders = [root / "include", root / config["PETSC_ARCH"] / "include"]
    if not shutil.which("mpicc") or not any((each / "petscconf.h").exists() for each in folders):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs this build's C headers")
    program = tmp_path_factory.mktemp("offsets") / "offsets"
    source = launch.ROOT / "tests/programs/offsets.c"
    launch.run(["mpicc", source, "-o", program, *(f"-I{each}" for each in folders)])
    table = {}
    for group, name, *numbers in map(str.split, launch.run([program]).splitlines()):
        table.setdefault(group, {})[name] = [int(number) for number in numbers]
    return table


@pytest.mark.parametrize("options", ["-malloc_debug 0", "-malloc_debug"])
def test_every_offset_and_size_is_the_compilers(compiled, tmp_path, options):
    output = launch.python(launch.script(tmp_path, REPORT), env={"PETSC_OPTIONS": options})
    found = json.loads(re.search("^found (.*)", output, re.MULTILINE)[1])
    for name, (size, alignment) in compiled["struct"].items():
        assert found[name] == compiled[name]  # a field that offsets.c lacks fails here too
        assert found["struct"][name] in (size, size + -size % alignment)  # PETSc may round up


def test_no_other_module_finds_fields():
    package = launch.ROOT / "ardn_petsc"
    finders = set()
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                base = path.parents[node.level - 1] if node.level else launch.ROOT
                module = base.joinpath(*(node.module or "").split("."))
                if package / "_capi/fields" in (module, *(module / a.name for a in node.names)):
                    finders.add(path.stem)
    assert finders == {"snes_fields", "ksp_fields", "linesearch_fields", "ts_fields"}


@pytest.mark.once
def test_fields_are_found_in_a_program_with_its_own_copy_of_the_allocator(tmp_path):
    program = launch.compile_c(launch.ROOT / "tests/programs/allocates.c", tmp_path)
    options = "-snes_type python -snes_python_type ardn_petsc.RobustNewton -snes_mf"
    output = launch.python("-m", "ardn_petsc", program, *options.split(), "-snes_converged_reason")
    assert "Nonlinear solve converged" in output
