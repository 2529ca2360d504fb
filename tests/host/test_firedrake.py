"""Our solvers in Firedrake, on each kind of matrix that it assembles.

Firedrake is slow to start, so this file is also the program that does every solve in one launch.
"""

import importlib.util
import json
import sys
import traceback

import launch
import pytest

from ardn_petsc.solvers.robust.catalogue import NAMES

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("firedrake"), reason="needs Firedrake")

LU = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
ASSEMBLED_LU = {"pc_type": "python", "pc_python_type": "firedrake.AssembledPC", "assembled": LU}
KRYLOV = {"ksp_type": "fgmres", "ksp_rtol": 1e-10, "ksp_max_it": 100}
SCHUR = {**KRYLOV, "pc_type": "fieldsplit", "pc_fieldsplit_type": "schur"}
MATRICES = {
    "aij": {"mat_type": "aij", "ksp_type": "preonly", **LU},
    "nest": {
        "mat_type": "nest",
        **SCHUR,
        "pc_fieldsplit_schur_precondition": "selfp",
        "fieldsplit_0": {"ksp_type": "preonly", **LU},
        "fieldsplit_1": {"ksp_type": "preonly", **LU},
    },
    "matfree": {"mat_type": "matfree", **KRYLOV, **ASSEMBLED_LU},
    "matfree-fieldsplit": {
        "mat_type": "matfree",
        **SCHUR,
        "fieldsplit_0": {"ksp_type": "preonly", **ASSEMBLED_LU},
        "fieldsplit_1": {"ksp_type": "preonly", "pc_type": "none"},
    },
}
ARDN = {"snes_linesearch_type": "ardn"}
ROBUST = {**ARDN, "snes_type": "python", "snes_python_type": "ardn_petsc.RobustNewton"}
STOPPING = {"snes_atol": 1e-10, "snes_rtol": 0, "snes_stol": 0, "snes_max_it": 100}

# From the far start, full Newton steps overshoot, as they do on arctan x.
NEAR, FAR = {"viscosity": 0.1, "inertia": 1, "start": 0}, {"viscosity": 1e-3, "start": 10}
SOLVES = {
    "bt": (FAR, {"snes_linesearch_type": "bt"}),
    "ardn": (FAR, ARDN),
    **{f"only {name}": (NEAR, {**ROBUST, "snes_robust_stages": name}) for name in NAMES},
}


class Flow:
    """Flow with a drag that saturates. The Taylor-Hood space holds its exact solution."""

    def __init__(self, fd):
        mesh = fd.UnitSquareMesh(3, 3)
        space = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
        self.fd, self.state, self.exact = fd, fd.Function(space), fd.Function(space)
        self.viscosity, self.inertia = fd.Constant(1), fd.Constant(1)
        x, y = fd.SpatialCoordinate(mesh)
        self.exact.sub(0).interpolate(fd.as_vector([y * y, x * x]))
        self.exact.sub(1).interpolate(x - y)
        v, q = fd.TestFunctions(space)

        def terms(state):
            u, p = fd.split(state)
            force = fd.as_vector([fd.atan(u[0]), fd.atan(u[1])]) + self.inertia * fd.grad(u) * u
            stress = self.viscosity * fd.grad(u) - p * fd.Identity(2)
            return fd.inner(force, v) + fd.inner(stress, fd.grad(v)) - fd.div(u) * q

        self.form = (terms(self.state) - terms(self.exact)) * fd.dx(degree=4)
        # The open ends fix the pressure's constant, and let a fast stream through.
        self.walls = fd.DirichletBC(space.sub(0), self.exact.sub(0), (3, 4))

    def solve(self, parameters, viscosity, start, inertia=0):
        import ardn_petsc

        fd = self.fd
        self.viscosity.assign(viscosity)
        self.inertia.assign(inertia)
        self.state.zero()
        self.state.sub(0).assign(fd.Constant((start, 0)))
        problem = fd.NonlinearVariationalProblem(self.form, self.state, self.walls)
        solver = fd.NonlinearVariationalSolver(problem, solver_parameters=parameters)
        result = {"raised": None}
        try:
            solver.solve()
        except Exception:
            result["raised"] = traceback.format_exc()
        snes = solver.snes
        ours = snes.getPythonContext() if snes.getType() == "python" else ardn_petsc.search_of(snes)
        history = getattr(ours, "history", [])
        with fd.assemble(self.form, bcs=self.walls).dat.vec_ro as residual:
            result["residual"] = residual.norm()
        with self.state.dat.vec_ro as state, self.exact.dat.vec_ro as exact:
            result["error"] = (state - exact).norm()
        return {
            **result,
            "stages": [step.stage for step in history],
            "lengths": [float(step.step_length) for step in history],
            "skipped": getattr(ours, "skipped", {}),
        }


def main(matrices):
    import firedrake

    import ardn_petsc

    ardn_petsc.register()
    flow = Flow(firedrake)
    for matrix in matrices:
        for name, (case, solver) in SOLVES.items():
            result = flow.solve({**STOPPING, **MATRICES[matrix], **solver}, **case)
            if firedrake.COMM_WORLD.rank == 0:
                print("\nRESULT", json.dumps([matrix, name, result]), flush=True)


@pytest.fixture(scope="module", params=[1, 2], ids=["1 rank", "2 ranks"])
def launched(request):
    """The exit status and the output. The first launch compiles the forms, which takes long."""
    helpers = {"PYTHONPATH": str(launch.ROOT / "tests")}
    process = launch.start([sys.executable, __file__, *MATRICES], request.param, env=helpers)
    return launch.finish(process, timeout=900)


def result_of(launched, matrix, name):
    status, output = launched
    for line in output.splitlines():
        if line.startswith("RESULT") and (record := json.loads(line[6:]))[:2] == [matrix, name]:
            return record[2]
    pytest.fail(f"the program ended before this solve, with status {status}:\n{output[-4000:]}")


def assert_solved(result):
    assert result["raised"] is None, result["raised"]
    assert result["residual"] <= 1.01 * STOPPING["snes_atol"]
    assert result["error"] < 1e-6


def test_the_program_ends_cleanly(launched):
    status, output = launched
    assert status == 0, output[-4000:]


@pytest.mark.parametrize("matrix", MATRICES)
def test_the_search_cuts_steps_and_solves_what_bt_solves(launched, matrix):
    assert_solved(result_of(launched, matrix, "bt"))
    result = result_of(launched, matrix, "ardn")
    assert_solved(result)
    assert min(result["lengths"]) < 1


@pytest.mark.parametrize("stage", NAMES)
@pytest.mark.parametrize("matrix", MATRICES)
def test_each_method_alone_solves_a_mild_problem(launched, matrix, stage):
    result = result_of(launched, matrix, f"only {stage}")
    if stage == "lm" and matrix.startswith("matfree") and result["skipped"].get("lm"):
        return  # it needs the entries of J, and has said so
    if stage in ("descent", "limited"):  # a flow has no energy, and no positive field
        assert stage in result["skipped"]
        return
    assert not result["skipped"]
    assert_solved(result)
    assert stage in result["stages"]


DRIFT = """
from firedrake import *
import ardn_petsc

ardn_petsc.register()
space = FunctionSpace(UnitSquareMesh(64, 64), "CG", 1)
v, sides = TestFunction(space), DirichletBC(space, 0, (1, 2))
for search in ("bt", "ardn"):
    u = Function(space)
    form = inner((1 + u**2) * grad(u), grad(v)) * dx - 100 * v * dx
    options = {"snes_linesearch_type": search, "ksp_type": "gmres", "pc_type": "gamg"}
    solve(form == 0, u, sides, solver_parameters=options)
    print(search, "drift", abs(u.dat.data_ro_with_halos[sides.nodes]).max())
"""


def test_dirichlet_values_do_not_drift_under_multigrid(tmp_path):
    output = launch.python(launch.script(tmp_path, DRIFT), timeout=900)
    assert launch.figure(output, "ardn drift") <= 3 * launch.figure(output, "bt drift") < 1e-3


def test_no_cavity_that_bt_solves_is_lost():
    command = [sys.executable, "-m", "benchmarks.firedrake_cavity", "--max-steps", "50"]
    command += ["--cells", "24", "32", "--reynolds", "1500", "2000"]
    status, output = launch.finish(launch.start(command, cwd=launch.ROOT), timeout=900)
    assert status == 0, output[-4000:]
    assert "| solved, of 4 | 4 | 4 | 4 |" in output


if __name__ == "__main__":
    main(sys.argv[1:])
