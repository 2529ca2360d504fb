import os
import re
import signal
import sys
import time

import launch
import pytest

SOLVE = """
import numpy as np
from petsc4py import PETSc

x = PETSc.Vec().createMPI(8)
x.set(10)
snes = PETSc.SNES().create()
snes.setFunction(lambda snes, x, f: f.setArray(np.arctan(x.array_r)), x.duplicate())
snes.setUseMF(True)
snes.setFromOptions()
"""
PROGRAMS = launch.ROOT / "tests/programs"
ARDN = ("-snes_linesearch_type", "ardn")


def launched(folder, source, *arguments, **how):
    return launch.python("-m", "ardn_petsc", launch.script(folder, source), *arguments, **how)


@pytest.mark.parametrize(
    "start",
    [
        "",
        "import sys, petsc4py; petsc4py.init(sys.argv)",
        "import petsc4py; petsc4py.init()",
        "import petsc4py; petsc4py.init(['name', '-snes_max_it', '40'])",
        "import sys, petsc4py; from mpi4py import MPI\n"
        "petsc4py.init(sys.argv, comm=MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank))",
    ],
)
def test_however_the_script_starts_petsc(tmp_path, start):
    source = start + SOLVE + "snes.solve(None, x)\nassert snes.reason > 0"
    assert "type: ardn" in launched(tmp_path, source, *ARDN, "-snes_view", ranks=2)


def test_the_script_sees_what_python_would_show_it(tmp_path):
    (tmp_path / "beside.py").write_text("")
    source = "import sys, beside\nprint(__name__, sys.argv[1:])\nsys.exit(7)"
    assert "__main__ ['a b', '-c']" in launched(tmp_path, source, "a b", "-c", status=7)


def test_a_missing_script():
    assert "no such file" in launch.python("-m", "ardn_petsc", "absent.py", status=2)


def test_importing_and_registering_leave_petsc_alone(tmp_path):
    source = (
        "import sys, ardn_petsc\nardn_petsc.register()\n"
        "assert 'petsc4py.PETSc' not in sys.modules\n"
        "import petsc4py\npetsc4py.init(sys.argv)" + SOLVE + "snes.view()"
    )
    path = tmp_path / "early.py"
    path.write_text(source)
    assert "type: ardn" in launch.python(path, *ARDN)


@pytest.mark.parametrize("failure", ["raise ValueError('alone')", "raise SystemExit('alone')"])
def test_one_rank_that_fails_ends_the_job(tmp_path, failure):
    source = SOLVE + f"if PETSc.COMM_WORLD.rank == 1: {failure}\nsnes.solve(None, x)"
    assert "alone" in launched(tmp_path, source, *ARDN, ranks=2, status=None, timeout=60)


def test_one_rank_that_fails_before_petsc_starts_ends_the_job(tmp_path):
    source = (
        "from mpi4py import MPI\nassert MPI.COMM_WORLD.rank == 0, 'alone'\nMPI.COMM_WORLD.recv()"
    )
    assert "alone" in launched(tmp_path, source, ranks=2, status=None, timeout=60)


def test_one_rank_that_fails_ends_an_app(tmp_path):
    source = (
        "from ardn_petsc.apps import convdiff\nfrom petsc4py import PETSc\n"
        "if PETSc.COMM_WORLD.rank == 1: convdiff.Convdiff.install = None\nconvdiff.main()"
    )
    output = launch.python(launch.script(tmp_path, source), ranks=2, status=None, timeout=60)
    assert "TypeError" in output


def test_ctrl_c_during_the_linear_solve_stops_the_run(tmp_path):
    # After the Jacobian, the next Python to run is the first line of our callback.
    source = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts out ignoring it
from petsc4py import PETSc
x = PETSc.Vec().createSeq(200_000)
x.set(1)
matrix = PETSc.Mat().createAIJ(x.size, nnz=1)
matrix.setDiagonal(x)
snes = PETSc.SNES().create()
snes.setFunction(lambda snes, x, f: x.copy(f), x.duplicate())
snes.setJacobian(lambda *_: print("solving", flush=True), matrix)
snes.setFromOptions()
snes.solve(None, x)
print("went on")
"""
    slow = "-ksp_type richardson -ksp_richardson_scale 1e-4 -ksp_norm_type none -ksp_max_it 3000"
    command = [sys.executable, "-m", "ardn_petsc", launch.script(tmp_path, source), *ARDN]
    process = launch.start([*command, *slow.split(), "-pc_type", "none"])
    assert process.stdout.readline() == "solving\n"
    time.sleep(0.2)
    os.kill(process.pid, signal.SIGINT)
    status, output = launch.finish(process, timeout=60)
    assert status != 0
    assert "KeyboardInterrupt" in output
    assert "solving" not in output
    assert "went on" not in output


def test_an_executable_script_without_a_suffix_is_still_a_script(tmp_path):
    path = tmp_path / "solve"
    path.write_text("#!/usr/bin/env python3\nimport sys\nprint('ardn_petsc' in sys.modules)")
    path.chmod(0o755)
    assert launch.python("-m", "ardn_petsc", path) == "True\n"


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return launch.compile_c(PROGRAMS / "host.c", tmp_path_factory.mktemp("host"))


@pytest.fixture(scope="module")
def ignition(tmp_path_factory):
    return launch.compile_c(PROGRAMS / "ignition.c", tmp_path_factory.mktemp("ignition"))


@pytest.mark.once
class TestCompiledPrograms:
    ROBUST = ("-snes_type", "python", "-snes_python_type", "ardn_petsc.RobustNewton")

    def test_the_program_keeps_its_arguments_environment_and_status(self, host, tmp_path):
        (tmp_path / "sitecustomize.py").write_text("import sys\nprint('mine in', sys.prefix)")
        env = {
            "PYTHONPATH": f"{tmp_path}:{launch.ROOT}",
            "PETSC_OPTIONS": "-fp_trap -my_snes_max_it 17 -my_snes_linesearch_type basic",
            "PATH": "/usr/bin:/bin",  # as if the virtual environment were not activated
        }
        words = ("a b", "", "-my_snes_linesearch_type", "ardn")
        output = launch.python("-m", "ardn_petsc", host, *words, env=env, status=7, cwd=tmp_path)
        assert tuple(re.findall("argument <(.*)>", output)) == words
        for name, value in {**env, "PYTHONEXECUTABLE": "unset"}.items():
            assert f"\n{name} <{value}>" in output
        assert f"mine in {sys.prefix}\n" in output
        for text in ("type: ardn", "maximum iterations=17", "SIGPIPE default"):
            assert text in output

    def test_a_program_that_keeps_its_arguments_from_petsc(self, host):
        words = ("bare", "-my_snes_linesearch_type", "ardn")
        assert "type: ardn" in launch.python("-m", "ardn_petsc", host, *words, status=7)

    def test_ctrl_c_ends_the_program(self, host):
        before = signal.signal(signal.SIGINT, signal.default_int_handler)  # in case it is ignored
        process = launch.start([sys.executable, "-m", "ardn_petsc", host, "wait"])
        signal.signal(signal.SIGINT, before)
        assert process.stdout.readline() == "waiting\n"
        os.kill(process.pid, signal.SIGINT)
        assert launch.finish(process, timeout=30)[0] == -signal.SIGINT

    def test_options_files_as_windows_saves_them(self, host, tmp_path):
        (tmp_path / "outer").write_text("-options_file inner\n-my_snes_max_it 17\n", "utf-16")
        inner = "-my_snes_linesearch_type ardn\r-my_snes_max_it 3\r"
        (tmp_path / "inner").write_text(inner, "utf-8-sig")
        words = ("-m", "ardn_petsc", host, "-options_file", "outer")
        output = launch.python(*words, ranks=2, status=7, cwd=tmp_path)
        assert "type: ardn" in output
        assert "maximum iterations=17" in output

    @pytest.mark.parametrize("launcher", [True, False])
    def test_a_refusal_is_printed_once(self, ignition, launcher):
        start = (
            [sys.executable, "-m", "ardn_petsc", ignition] if launcher else [ignition, "-python"]
        )
        command = [*start, *self.ROBUST, "-snes_robust_patience", "0"]
        output = launch.run(command, ranks=2, status=None)
        assert output.count("-snes_robust_patience must be a whole number") == 1

    @pytest.mark.parametrize("option", ["ardn_decay 7", "max_it many"])
    def test_a_bad_option_of_the_search_is_printed_once(self, ignition, option):
        name, value = f"-snes_linesearch_{option}".split()
        output = launch.python(
            "-m", "ardn_petsc", ignition, *ARDN, name, value, ranks=2, status=None
        )
        assert output.count(f"{name} must be") == 1

    def test_a_misspelt_solver_is_named(self, ignition):
        words = (*self.ROBUST[:-1], "ardn_petsc.RobustNewtn")
        output = launch.python("-m", "ardn_petsc", ignition, *words, status=None)
        assert "no attribute 'RobustNewtn'; its solvers are RobustNewton and PINL" in output

    def test_probing_for_a_name_is_silent(self, ignition, tmp_path):
        (tmp_path / "probing.py").write_text(
            "import ardn_petsc\nassert not hasattr(ardn_petsc, 'absent')\n"
            "Solver = ardn_petsc.RobustNewton"
        )
        words = (*self.ROBUST[:-1], "probing.Solver")
        env = {"PYTHONPATH": f"{tmp_path}:{launch.ROOT}"}
        assert "ERROR" not in launch.python("-m", "ardn_petsc", ignition, *words, env=env)

    @pytest.mark.parametrize(
        ("linking", "cause"),
        [
            ("", "it is not a PETSc program"),
            ("petsc.c", "its PETSc is linked statically"),
            ("-L. -lpetsc -Wl,-rpath,$ORIGIN", "libpetsc.so, is not petsc4py's"),
            ("-L. -lpetsc_gone", "libpetsc_gone.so is not found"),
        ],
    )
    def test_a_program_that_cannot_be_served(self, host, tmp_path, linking, cause):
        (tmp_path / "petsc.c").write_text('const char *Start(void) { return "PETSC_OPTIONS"; }')
        body = "return !Start();" if linking else "return 0;"
        (tmp_path / "main.c").write_text(f"const char *Start(void); int main(void) {{ {body} }}")
        for library in re.findall(r"-l(\w+)", linking):
            launch.run(["cc", "-shared", "-fPIC", "petsc.c", f"-olib{library}.so"], cwd=tmp_path)
        launch.run(["cc", "main.c", *linking.split()], cwd=tmp_path)
        assert cause in launch.python("-m", "ardn_petsc", "a.out", status=2, cwd=tmp_path)

    def test_a_shell_script_is_refused_once(self, tmp_path):
        (tmp_path / "run").write_text('#!/bin/sh\nexec ./solve "$@"\n')
        output = launch.python("-m", "ardn_petsc", tmp_path / "run", ranks=2, status=2)
        assert output.count("it is a shell script") == 1
