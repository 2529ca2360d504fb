"""Nothing of ours depends on when Python collects garbage."""

import gc
import importlib.util
import weakref
from contextlib import contextmanager, suppress

import launch
import loops
import numpy as np
import paths
import pytest
import systems
from host.test_differential import DRAWS, draw
from petsc4py import PETSc
from program import Program
from storage import Stored
from systems import ARDN, ROBUST

import ardn_petsc
from ardn_petsc.engine.workspace import Workspace

CALLBACKS = ("_residual", "_jacobian", "_monitor", "_pre_solve", "_post_solve", "_pre_check")


def collecting(callback):
    return lambda *arguments: (gc.collect(), callback(*arguments))[1]


Collecting = type(
    "Collecting",
    (Program,),
    {name: collecting(getattr(Program, name)) for name in (*CALLBACKS, "_post_check")},
)


@contextmanager
def collector_off():
    """Collect only on demand, and set older objects aside so that it takes no time."""
    gc.disable()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        gc.enable()


def garbage():
    """The classes, of ours or PETSc's, that only a collection frees."""
    gc.set_debug(gc.DEBUG_SAVEALL)
    gc.collect()
    gc.set_debug(0)
    kinds = {f"{type(each).__module__}.{type(each).__name__}" for each in gc.garbage}
    gc.garbage.clear()
    return {kind for kind in kinds if kind.startswith(("ardn_petsc", "petsc4py"))}


@pytest.mark.any_ranks
@pytest.mark.parametrize("seed", DRAWS[: len(DRAWS) // 2])
def test_a_solve_leaves_no_cycle_and_is_the_same_with_a_collection_in_every_callback(options, seed):
    traits, solver, settings, steps = draw(seed)
    options(f"{settings} {ARDN} {solver} -snes_max_it {min(steps, 40)}")
    options("-snes_linesearch_ardn_diagnose" * (seed % 3 == 0))
    with collector_off():
        quiet = Program(seed, traits)
        quiet.solve()
        quiet.snes.destroy()
        assert garbage() == set()
        busy = Collecting(seed, traits)
        busy.solve()
    np.testing.assert_equal(busy.courses, quiet.courses)
    np.testing.assert_array_equal(busy.u, quiet.u)
    assert busy.broken == quiet.broken
    busy.snes.destroy()


@pytest.mark.any_ranks
@pytest.mark.parametrize("seed", DRAWS[: len(DRAWS) // 4])
def test_a_rescue_leaves_no_cycle(options, register, seed):
    traits, _, settings, _ = draw(seed)
    options(f"{settings} -snes_max_it 4 -snes_linesearch_type {('bt', 'basic')[seed % 2]}")
    register(rescue=True, force="-snes_stol 0" * (seed % 3 == 0))
    with collector_off():
        program = Program(seed, traits)
        program.solve()
        program.snes.destroy()
        assert garbage() == set()


@pytest.mark.any_ranks
@pytest.mark.parametrize("arclength", [False, True])
@pytest.mark.parametrize("solver", ["", ROBUST])
def test_a_continuation_that_cuts_steps_and_fails_leaves_no_cycle(options, solver, arclength):
    options(solver)
    family = paths.bratu(9)
    with collector_off():
        with suppress(ardn_petsc.ContinuationError):
            family.follow(0, 4, arclength=arclength)
        assert garbage() == set()


@pytest.mark.any_ranks
@pytest.mark.parametrize("seed", DRAWS[: len(DRAWS) // 4])
def test_going_on_after_a_stock_solver_leaves_no_cycle(options, register, seed):
    traits, _, settings, _ = draw(seed)
    options(f"{settings} -snes_linesearch_type bt -snes_rtol 0.5 -snes_ardn_error 1e-8")
    register()
    with collector_off():
        program = Program(seed, traits)
        program.solve()
        program.snes.destroy()
        assert garbage() == set()


@pytest.mark.any_ranks
@pytest.mark.skipif(not importlib.util.find_spec("dolfinx"), reason="needs DOLFINx")
@pytest.mark.parametrize("ending", ["converges", "is rescued", "fails", "raises"])
@pytest.mark.parametrize("force", ["", "-snes_linesearch_ardn_max_change f:1e3", ROBUST])
def test_a_dolfinx_problem_is_freed_when_the_program_drops_it(register, monkeypatch, force, ending):
    """Its destructor is collective, so the ranks would hang if one left it to the collector."""
    import ufl
    from dolfinx import fem, mesh
    from dolfinx.fem.petsc import NonlinearProblem

    class Package:
        def __init__(self):
            line = mesh.create_unit_interval(PETSc.COMM_WORLD.tompi4py(), 4)
            self.state = u = fem.Function(fem.functionspace(line, ("Lagrange", 1)))
            u.x.array[:] = 0.5 if ending == "converges" else 5
            goal = fem.Constant(line, 2.0 * (ending in ("fails", "raises")))  # beyond atan's range
            form = (ufl.atan(u) - goal) * ufl.TestFunction(u.function_space) * ufl.dx
            given = {"snes_linesearch_type": "basic", "snes_max_it": 10}
            given["snes_error_if_not_converged"] = ending != "fails"
            self.problem = NonlinearProblem(form, u, petsc_options_prefix="p_", petsc_options=given)

    monkeypatch.delattr(NonlinearProblem, "__del__")  # so that this test fails without a hang
    register(rescue=True, force=force)
    with collector_off():
        package = Package()
        problem = package.problem
        with suppress(PETSc.Error):
            problem.solve()
        assert (problem.solver.getConvergedReason() < 0) == (ending in ("fails", "raises"))
        assert list(ardn_petsc.diagnose(problem.solver).shares) == ["state"]
        systems.SOLVERS.append(problem.solver)
        dropped = weakref.ref(package), weakref.ref(problem)
        del package, problem
        is_kept = any(reference() for reference in dropped)
    assert not PETSc.COMM_WORLD.tompi4py().allreduce(is_kept)


def declare(snes):
    """Set limits, and leave `valid` and the only Python reference to the SNES in a dead cycle."""
    ardn_petsc.set_places(snes, {"c": slice(None)})
    ardn_petsc.set_limits(snes, max_change={"c": 0.5}, valid=lambda x: bool(snes))
    cycle = [snes]
    cycle.append(cycle)


@pytest.mark.any_ranks
@pytest.mark.parametrize("solver", [ARDN, ROBUST])
def test_limits_outlast_a_collection_of_the_snes_of_a_time_stepper(options, solver):
    options(f"{solver} -ts_type beuler -ts_dt 10 -ts_max_steps 1 -pc_type jacobi")
    system, ts = systems.arctan(), PETSc.TS().create()
    u, points = system.vector(5), [5.0]

    def function(ts, t, u, rate, f):
        points.append(systems.whole(u)[0].real)
        f.setArray(rate.array_r + u.array_r)

    def jacobian(ts, t, u, rate, shift, operator, matrix):
        matrix.setDiagonal(system.vector(shift + 1))

    ts.setIFunction(function, u.duplicate())
    ts.setIJacobian(jacobian, system.matrix)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ts.setFromOptions()
    declare(ts.getSNES())
    gc.collect()
    ts.solve(u)
    assert systems.whole(u) == pytest.approx(5 / 11)
    assert ts.getSNESIterations() >= 9  # without the limits it takes one step
    ts.destroy()


@pytest.mark.any_ranks
@pytest.mark.skipif(PETSc.ScalarType is not np.float64, reason="needs real scalars")
@pytest.mark.parametrize("kind", ["aij", "nest aij", "shell"])
def test_bounded_solves_let_go_of_the_copy_of_an_earlier_matrix(options, kind):
    options(f"{ROBUST} -pc_type none")
    problem, copies = Stored(0, kind, is_bounded=True), []
    for _ in range(3):
        problem.new_matrix()
        assert problem.solve() > 0
        copies.append(problem.snes.getKSP().getOperators()[0])
    assert [copy.getRefCount() for copy in copies[:-1]] == [1, 1]  # that of this list


RAISES_ALONE = """
import gc, itertools, sys
import numpy as np
import petsc4py
petsc4py.init(sys.argv)
from mpi4py import MPI
from petsc4py import PETSc
import ardn_petsc

ardn_petsc.register()
gc.disable()

def attempt(comm, solver, culprit, when):
    calls = itertools.count(1)

    def note(name):
        if name == culprit and next(calls) == when and comm.rank == 1:
            raise ZeroDivisionError

    def residual(snes, x, f):
        f.setArray(np.arctan(x.array_r))
        note("residual")

    def jacobian(snes, x, operator, matrix):
        diagonal.setArray(1 / (1 + x.array_r**2))
        matrix.setDiagonal(diagonal)

    def valid(x):
        note("valid")
        return True

    PETSc.Options().insertString(solver)
    x = PETSc.Vec().createMPI(8, comm=comm)
    f, diagonal = x.duplicate(), x.duplicate()
    matrix = PETSc.Mat().createAIJ([x.getSizes()] * 2, nnz=1, comm=comm)
    snes = PETSc.SNES().create(comm)
    snes.setFunction(residual, f)
    snes.setJacobian(jacobian, matrix)
    snes.setFromOptions()
    snes.setLineSearchPreCheck(lambda x, y: note("pre-check"))
    ardn_petsc.set_limits(snes, valid=valid)
    x.set(10)
    kept = None
    try:
        snes.solve(None, x)
    except Exception as error:
        kept = [error] if comm.rank == when % 2 else []  # one rank holds on to it
    for each in (snes, x, f, diagonal, matrix):
        each.destroy()
    PETSc.Vec().createMPI(4, comm=comm).destroy()
    has_raised, kept = kept is not None, None
    gc.collect()
    PETSc.garbage_cleanup(comm)
    PETSc.Vec().createMPI(4, comm=comm).destroy()
    return has_raised

generator, raised = np.random.default_rng(0), 0
robust = "-snes_type python -snes_python_type ardn_petsc.RobustNewton -snes_robust_stages"
solvers = [f"{robust} {stage}" for stage in "descent ptc newton lm homotopy nudge basic".split()]
solvers += ["-snes_type python -snes_python_type ardn_petsc.PINL -snes_pinl_snapshots 3"]
solvers += ["-snes_type newtonls -snes_linesearch_type ardn"]
for solver, culprit in itertools.product(solvers, ("residual", "valid", "pre-check")):
    for when in (2, generator.integers(3, 8)):
        raised += attempt(MPI.COMM_WORLD.Dup(), solver, culprit, when)  # PETSc holds nothing there
PETSc.Sys.Print("raised", raised)
"""


def test_after_an_exception_on_one_rank_all_can_be_destroyed_and_the_program_goes_on(tmp_path):
    output = launch.python(launch.script(tmp_path, RAISES_ALONE), ranks=2, timeout=60)
    assert launch.figure(output, "raised") >= 40


def test_an_accelerated_loop_leaves_no_cycle():
    with collector_off():
        loop = loops.loaded().run([*loops.RAMP, 50])
        assert (loop.accelerated, garbage()) == (28, set())
        accelerator = weakref.ref(Workspace.if_any(loop.snes).accelerator)
        loop.snes.destroy()
        assert accelerator() is None
