"""If our solvers are asked for and none runs, one line at exit says why."""

import importlib.util
from pathlib import Path

import launch
import pytest
from petsc4py import PETSc

pytestmark = pytest.mark.once
ARDN = "-snes_linesearch_type ardn"
ROBUST = "-snes_type python -snes_python_type ardn_petsc.RobustNewton"
PROGRAM = """
import sys
from petsc4py import PETSc

def solve(prefix=None, before=lambda snes: None, after=lambda snes: None, reads=True):
    x = PETSc.Vec().createMPI(4)
    x.set(1)
    snes = PETSc.SNES().create()
    snes.setOptionsPrefix(prefix)
    snes.setFunction(lambda snes, x, f: f.setArray(x.array_r**2 - 4), x.duplicate())
    matrix = PETSc.Mat().createAIJ([x.getSizes()] * 2, nnz=1)
    snes.setJacobian(lambda snes, x, operator, matrix: matrix.setDiagonal(2 * x), matrix)
    snes.getKSP().getPC().setType("none")
    before(snes)
    if reads:
        snes.setFromOptions()
    after(snes)
    snes.solve(None, x)

"""
RESET = "from ardn_petsc._capi.linesearch import LineSearch\n"
RESET += "solve(after=lambda snes: LineSearch.of(snes).set_type('basic'))"
ATTACH = "import ardn_petsc\nsolve(before=ardn_petsc.attach, after=lambda s: s.setType('newtontr'))"
CASES = {
    "prefix": ("solve('flow_'); solve('heat_')", ARDN, "'flow_', 'heat_'), as in -flow_snes_line"),
    "no such prefix": ("solve()", "-a_snes_linesearch_type ardn", "(prefixes seen: none)"),
    "search": (RESET, ARDN, "the program sets its line search"),
    "type": ("solve(after=lambda s: s.setType('newtonls'))", ROBUST, "sets the type afterwards"),
    "half a type": ("solve()", ROBUST.partition("python ")[2], "-snes_type python is missing"),
    "trust region": (
        "solve()",
        f"{ARDN} -snes_type newtontr",
        "newtontr, which uses no line search",
    ),
    "unread": ("solve(reads=False)", ARDN, "never called SNESSetFromOptions"),
    "one unread": ("solve('a_'); solve(reads=False)", ARDN, "a SNES that reads options"),
    "no SNES": ("", ARDN, "used no SNES"),
    "lone option": ("solve()", "-snes_linesearch_ardn_diagnose", "it is for our solvers"),
    "attached": (ATTACH, "", "attach() had no effect: the program sets its line search or its"),
}


def remarks(folder, source, options, ranks=1):
    script = launch.script(folder, PROGRAM + source)
    return remarks_in(launch.python("-m", "ardn_petsc", script, *options.split(), ranks=ranks))


def remarks_in(output):
    return [line for line in output.splitlines() if line.startswith("ardn_petsc:")]


@pytest.mark.parametrize("case", CASES)
def test_one_line_says_why(tmp_path, case):
    source, options, words = CASES[case]
    (line,) = remarks(tmp_path, source, options, ranks=1 + (case == "prefix"))
    assert words in line


@pytest.mark.parametrize("options", [ARDN, ROBUST, f"{ARDN} -snes_atol 99", ""])
def test_nothing_is_said_if_we_ran_or_were_not_asked_for(tmp_path, options):
    assert remarks(tmp_path, "solve('other_'); solve()", options) == []


def test_the_warning_adds_no_call_to_a_solve(tmp_path):
    source = """
files = set()
def profile(snes):
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
solve("other_", after=profile)
sys.setprofile(None)
assert files == {__file__}, files
solve()
"""
    assert remarks(tmp_path, source, ARDN) == []


def test_a_program_that_has_taken_every_options_checker_still_runs_and_is_warned(tmp_path):
    source = """
import ctypes, ardn_petsc
checker = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(lambda snes: 0)
for _ in range(5):
    assert ctypes.PyDLL(PETSc.__file__).SNESAddOptionsChecker(checker) == 0
ardn_petsc.register()
solve("flow_")
"""
    output = launch.python(launch.script(tmp_path, PROGRAM + source), env={"PETSC_OPTIONS": ARDN})
    assert "PETSC ERROR" not in output
    (line,) = remarks_in(output)
    assert "check the option's prefix" in line


@pytest.mark.parametrize(
    ("name", "words"), [("allocates", "(prefixes seen: none)"), ("restarts", "check the option's")]
)
def test_a_compiled_program_is_warned(tmp_path, name, words):
    program = launch.compile_c(launch.ROOT / f"tests/programs/{name}.c", tmp_path)
    options = ("-snes_mf", "-a_snes_linesearch_type", "ardn")
    output = launch.python("-m", "ardn_petsc", program, *options)
    assert words in remarks_in(output)[0]


def test_a_program_that_initialises_petsc_again_goes_on_and_is_told(tmp_path):
    program = launch.compile_c(launch.ROOT / "tests/programs/restarts.c", tmp_path)
    options = f"{ARDN} -snes_mf -snes_converged_reason".split()
    output = launch.python("-m", "ardn_petsc", program, *options, ranks=2)
    assert output.count("Nonlinear solve converged") == 3
    assert output.count("initialised PETSc a second time") == 1


@pytest.mark.parametrize("is_late", [False, True])
def test_a_library_that_starts_petsc_itself(tmp_path, is_late):
    register = "import ardn_petsc; ardn_petsc.register()"
    source = f"""
import ctypes
{register * (not is_late)}
petsc = ctypes.CDLL("libpetsc_real.so", ctypes.RTLD_GLOBAL)
petsc.PetscInitializeNoArguments()
{register * is_late}
types, found = ctypes.c_void_p.in_dll(petsc, "SNESLineSearchList"), ctypes.c_void_p()
petsc.PetscFunctionListFind_Private(types, b"ardn", ctypes.byref(found))
import sys
print("registered", bool(found), "profiled", bool(sys.getprofile()), flush=True)
petsc.PetscFinalize()
"""
    is_debians = PETSc.__file__.startswith("/usr/lib/petscdir")
    if not is_debians or not any(Path("/usr/lib").glob("*/libpetsc_real.so")):
        pytest.skip("needs Debian's PETSc")
    assert "registered True profiled False" in launch.python(launch.script(tmp_path, source))


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("dolfin"), reason="needs legacy FEniCS")
class TestLegacyFEniCS:
    CAVITY = launch.ROOT / "tests/programs/dolfin_cavity.py"

    def run(self, options, ranks=1):
        arguments = ("-m", "ardn_petsc", self.CAVITY, 1000, *options.split())
        return launch.python(*arguments, ranks=ranks, timeout=300)

    def test_the_launcher_serves_it_and_the_answer_is_that_of_bt(self):
        stock = self.run("-snes_linesearch_type bt")
        for options in (ARDN, ROBUST):
            output = self.run(f"{options} -snes_view", ranks=2)
            assert "converged True" in output
            assert "ardn" in output
            assert launch.figure(output, ", norm") == pytest.approx(launch.figure(stock, ", norm"))
            assert launch.figure(output, "True after") <= launch.figure(stock, "True after")

    def test_register_serves_it_and_the_diagnosis_names_its_fields(self, tmp_path):
        source = "import ardn_petsc\nardn_petsc.register()\n" + self.CAVITY.read_text()
        options = f"{ARDN} -snes_linesearch_damping 0.1 -snes_max_it 5"
        env = {"PETSC_OPTIONS": f"{options} -snes_linesearch_ardn_diagnose"}
        output = launch.python(launch.script(tmp_path, source), 1000, ranks=2, env=env)
        assert "w.sub(0).sub(0) at (" in output
        assert "jacobian-mismatch" not in output
