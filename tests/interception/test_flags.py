"""The launcher's flags, on real processes."""

import re

import launch
import pytest
from systems import ROBUST

from ardn_petsc import OptionError
from ardn_petsc.launcher.command import Launch, parse_launch

PACKAGE = """
import numpy as np
from petsc4py import PETSc

def solve(prefix, start):
    x = PETSc.Vec().createMPI(4)
    x.set(start)
    snes = PETSc.SNES().create()
    snes.setOptionsPrefix(prefix)
    snes.setFunction(lambda snes, x, f: f.setArray(np.arctan(x.array_r)), x.duplicate())
    snes.setUseMF(True)
    options = PETSc.Options(prefix)
    options["snes_linesearch_type"], options["snes_max_it"] = "basic", 6
    snes.setFromOptions()
    snes.solve(None, x)
    return snes

def test_it():
    for prefix, start in [("easy_", 0.5), ("hard_", 0.5), ("hard_", 10), ("hard_", 10)]:
        assert solve(prefix, start).reason > 0
"""


def launched(*words, **how):
    return launch.python("-m", "ardn_petsc", *words, **how)


def test_the_lines_the_summary_and_its_advice(tmp_path):
    script = launch.script(tmp_path, PACKAGE + "test_it()")
    output = launched("--rescue", script, ranks=2)
    assert re.findall(r"rescued solve (\d) of hard_ .* by (\w+)", output) == [
        ("2", "ardn"),
        ("3", "ardn"),
    ]
    assert re.search(r"hard_ +3 +2 +0 +0 +ardn 2 +[1-9]", output)
    assert re.search(r"easy_ +1 +0 +0 +0 +- +0", output)
    assert "step it with ardn_petsc.continuation" in output
    (forced,) = re.findall(r'at once: --force "(.*)"', output)
    assert launched("--rescue", "--force", forced, script) == ""


@pytest.mark.once
def test_a_module_and_a_forced_option_that_nothing_reads(tmp_path):
    (tmp_path / "test_package.py").write_text(PACKAGE)
    flags = "--rescue", "--force=-snes_nonsense -snes_rtol 1e-9"
    env = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    output = launched(*flags, "-m", "pytest", "-q", "test_package.py", cwd=tmp_path, env=env)
    assert "1 passed" in output
    assert "summary of --rescue" in output
    assert "--force -snes_nonsense had no effect" in output


@pytest.mark.once
def test_a_spawned_worker_is_rescued_too(tmp_path):
    source = """
if __name__ == "__main__":
    import multiprocessing
    worker = multiprocessing.get_context("spawn").Process(target=print, args=["idle"])
    worker.start()
    worker.join()
else:
    exec(PACKAGE + "test_it()")
"""
    output = launched("--rescue", launch.script(tmp_path, f"PACKAGE = {PACKAGE!r}" + source))
    assert output.count("rescued solve") == 2
    assert "no effect" not in output


@pytest.mark.once
def test_the_commands_that_we_give_work(tmp_path):
    source = "import ardn_petsc\nsnes = solve('hard_', 1.4)\nprint(ardn_petsc.diagnose(snes))\n"
    folder = tmp_path / "it's here"
    folder.mkdir()
    script = launch.script(folder, PACKAGE + source + "assert snes.reason > 0")
    output = launched(script, "-snes_linesearch_type", "ardn", status=1)
    assert "had no effect" not in launch.follow(output, "To force it, run: ")
    assert "CONVERGED" in launch.follow(output, "over the program's own settings: ")


@pytest.mark.once
def test_a_compiled_program(tmp_path):
    program = launch.compile_c(launch.ROOT / "tests/programs/ignition.c", tmp_path)
    words = program, "-snes_error_if_not_converged", "-snes_max_it", 5, "-malloc_dump"
    output = launched("--rescue", *words, ranks=2)
    assert launch.figure(output, "residual") < 1e-8
    assert output.count("rescued solve 1") == output.count("summary of --rescue") == 1
    assert "PETSC ERROR" not in output
    assert " bytes " not in output

    forced = f"{ROBUST} -snes_linesearch_ardn_positive absent"
    output = launched("--force", forced, *words[:-1], status=None)
    assert output.count("the limits name the field 'absent'") == 1


@pytest.mark.once
def test_a_compiled_program_that_starts_mpi_itself(tmp_path):
    program = launch.compile_c(launch.ROOT / "tests/programs/restarts.c", tmp_path)
    flags = "--rescue", "--force", "-snes_max_funcs 2"
    output = launched(*flags, program, "-snes_mf", "-snes_converged_reason")
    assert output.count("rescued solve 1") == 1
    assert output.count("Nonlinear solve converged") == 3


@pytest.mark.once
def test_what_cannot_be_launched(tmp_path):
    assert "no such module" in launched("--rescue", "-m", "absent", status=2)
    assert "unknown flag '--rescu'" in launched("--rescu", "x.py", status=2)
    output = launched("--rescue", launch.script(tmp_path, "from petsc4py import PETSc"))
    assert "--rescue had no effect: the program solved nothing with a SNES" in output


def test_flags_end_at_the_program():
    words = ["--force", "-a 1", "--rescue", "--force=-A 2 -b", "-m", "pytest", "--force"]
    assert parse_launch(words) == Launch(True, {"a": "2", "b": ""}, words[-3:])


@pytest.mark.parametrize(
    "words",
    ["--rescue", "--force", "-m", "--force x.py", "--rescue=1 x.py", "-snes_monitor x.py"],
)
def test_bad_flags(words):
    with pytest.raises(OptionError):
        parse_launch(words.split())
