import launch
import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import whole

import ardn_petsc
from ardn_petsc.app_support.problems.convdiff import ConvectionDiffusion
from ardn_petsc.matrices.pod import principal_components
from benchmarks.compare.cases import square_grid

PINL = "-snes_type python -snes_python_type ardn_petsc.PINL"


def phases(system):
    return system.snes.getPythonContext().phases


@pytest.mark.any_ranks
class TestPrincipalComponents:
    def components(self, snapshots, count):
        vectors = [PETSc.Vec().createMPI(len(snapshots)) for _ in snapshots.T]
        for vector, column in zip(vectors, snapshots.T, strict=True):
            vector.setArray(column[slice(*vector.getOwnershipRange())])
        found = principal_components(vectors, count, vectors[0].duplicate)
        return np.array([whole(vector) for vector in found]).T

    @pytest.mark.parametrize("seed", range(5))
    def test_against_a_dense_svd_of_graded_snapshots(self, seed):
        generator = np.random.default_rng(seed)
        snapshots = generator.normal(size=(40, 6)) * np.geomspace(1, 1e-12, 6)
        if PETSc.ScalarType is np.complex128:
            snapshots = snapshots * np.exp(1j * generator.uniform(0, 6, (40, 1)))
        snapshots = snapshots @ generator.normal(size=(6, 7))
        found = self.components(snapshots, 5)
        centred = snapshots - snapshots.mean(axis=1, keepdims=True)
        expected = np.linalg.svd(centred, full_matrices=False)[0][:, :5]
        np.testing.assert_allclose(found.conj().T @ found, np.eye(5), atol=1e-13)
        np.testing.assert_allclose(abs(expected.conj().T @ found), np.eye(5), atol=1e-4)

    def test_rounding_error_is_no_direction(self):
        line = 1e6 + np.outer(np.arange(9.0), [0.1, 0.7, 0.3, 0.9])
        assert self.components(line, 3).shape == (9, 1)


@pytest.mark.any_ranks
class TestSolver:
    @pytest.fixture(autouse=True)
    def pinl(self, options):
        options(f"{PINL} -snes_pinl_snapshots 4 -snes_pinl_components 2")

    def convection(self, c=60, snes=None):
        snes = snes or PETSc.SNES().create()
        return snes, ConvectionDiffusion(c).install(snes, square_grid(25))

    @pytest.mark.parametrize("search", ["ardn", "bt"])
    def test_the_jump_solves_the_projected_equations(self, options, search):
        options(f"-snes_linesearch_type {search} -snes_pinl_subspace_rtol 1e-10")
        options("-snes_linesearch_damping 0.3 -snes_max_it 4")
        system, iterates = systems.cubic(), []
        system.snes.setMonitor(lambda *_: iterates.append(system.solution))
        system.solve()
        points = np.array(iterates[:4]).T
        p, q = (
            np.linalg.svd(a - a.mean(axis=1, keepdims=True))[0][:, :2]
            for a in (np.array([system.function(x) for x in points.T]).T, points)
        )
        y = points[:, -1]
        for _ in range(20):
            y = y - q @ np.linalg.solve(p.T @ system.jacobian(y) @ q, p.T @ system.function(y))
        np.testing.assert_allclose(iterates[4], y, rtol=1e-8)
        history = system.snes.getPythonContext().history
        assert [step.stage for step in history] == ["training"] * 3 + ["subspace"]
        assert (ardn_petsc.search_of(system.snes) is not None) == (search == "ardn")

    @pytest.mark.parametrize("jacobian", ["", "-snes_mf_operator"])
    def test_each_phase_is_counted_and_timed(self, options, jacobian):
        options(f"{jacobian} -pc_type redundant")
        snes, x = self.convection()
        snes.setFromOptions()
        snes.solve(None, x)
        training, subspace, final = snes.getPythonContext().phases.values()
        assert snes.getConvergedReason() > 0
        assert (training.steps, subspace.note) == (3, "")
        assert subspace.steps > 0
        assert final.steps == snes.getIterationNumber() - 4 > 0
        assert min(training.seconds, subspace.seconds, final.seconds) > 0

    def test_training_on_an_easier_problem(self, options):
        PETSc.Options().delValue("snes_python_type")
        options("-pc_type redundant")
        easier, _ = self.convection(c=40)
        easier.getKSP().getPC().setType("redundant")
        snes, x = self.convection(snes=PETSc.SNES().createPython(ardn_petsc.PINL(training=easier)))
        snes.setFromOptions()
        snes.solve(None, x)
        context = snes.getPythonContext()
        assert snes.getConvergedReason() > 0
        assert ConvectionDiffusion(60).max_error(snes.getDM(), x) < 0.03
        assert context.phases["training"].steps == easier.getIterationNumber() == 3
        assert context.history[0].stage == "subspace"
        assert (easier.max_it, easier.getMonitor()) == (50, [])

    def test_convergence_during_training(self, options):
        options("-snes_pinl_snapshots 20")
        system = systems.cubic()
        assert system.solve() > 0
        assert system.residual_norm < 1e-7
        assert [phase.steps for phase in phases(system).values()][1:] == [0, 0]

    @pytest.mark.parametrize(
        "fault", ["fewer than 2 directions", "singular", "diverges", "converge"]
    )
    def test_a_failed_jump_falls_back_to_the_last_iterate(self, options, fault):
        options("-snes_linesearch_damping 0.5 -snes_pinl_subspace_rtol 1e-13")
        options(f"-snes_pinl_subspace_max_it {1 if fault == 'converge' else 30}")
        make = systems.arctan if "fewer" in fault else systems.cubic
        system = make()
        function, jacobian = system.function, system.jacobian

        def in_subspace():
            return system.snes.getPythonContext().phases["training"].seconds > 0 and not (
                phases(system)["subspace"].seconds
            )

        if fault == "singular":
            system.jacobian = lambda x: jacobian(x) * (not in_subspace())
        if fault == "diverges":
            system.jacobian = lambda x: jacobian(x) * (1e-9 if in_subspace() else 1)
        assert system.solve() > 0
        assert fault in phases(system)["subspace"].note
        history = system.snes.getPythonContext().history
        assert history[3].stage == "global"
        assert history[3].previous_residual == pytest.approx(history[2].residual, rel=1e-14)
        assert np.linalg.norm(function(system.solution)) < 1e-6


@pytest.mark.parametrize("ranks", [1, 4])
def test_in_the_app(ranks):
    arguments = f"{PINL} -snes_pinl_snapshots 6 -snes_pinl_components 3"
    output = launch.app("convdiff", f"{arguments} -snes_linesearch_type bt", ranks=ranks)
    assert "training phase: 5 steps" in output
    assert "fell back" not in output
    assert "max error 3.176e-03" in output


def test_too_many_components():
    arguments = f"{PINL} -snes_pinl_snapshots 3 -snes_pinl_components 3"
    output = launch.app("convdiff", arguments, ranks=2, status=2)
    assert "-snes_pinl_components must be less than -snes_pinl_snapshots" in output
