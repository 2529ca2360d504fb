"""Models on real packages, which name their own line search and budget, and raise on failure."""

import importlib.util

import pytest
from petsc4py import PETSc
from systems import ROBUST

import ardn_petsc

if not all(map(importlib.util.find_spec, ("festim", "dolfinx_mpc"))):
    pytest.skip("needs FESTIM and dolfinx_mpc", allow_module_level=True)

from programs import festim_implantation as hydrogen
from programs import mpc_ring

FLAGS = [{"rescue": True}, {"force": "-snes_linesearch_type ardn"}]


@pytest.fixture(scope="module")
def gentle():
    return hydrogen.run(hydrogen.implantation(True))


@pytest.mark.parametrize("flags", FLAGS, ids=str)
def test_festim_sizes_its_time_steps_as_before(gentle, register, flags):
    register(**flags)
    counts, fullest, miss = hydrogen.run(hydrogen.implantation(True))
    assert counts == gentle[0]
    assert (fullest, miss) == pytest.approx(gentle[1:], rel=1e-9 * ("force" in flags), abs=0)
    assert fullest <= 1
    assert miss < 1e-2


@pytest.fixture(scope="module")
def flux():
    """One with which FESTIM fails its first step. Rounding decides where the full steps wander."""
    for number in range(40):
        try:
            hydrogen.implantation(False, flux := 3e18 * (1 + number / 1000), 600).iterate()
        except PETSc.Error:
            return flux
    pytest.fail("FESTIM has converged with every flux")


@pytest.mark.parametrize("flags", [{"rescue": True}, {"force": ROBUST}], ids=str)
def test_festim_fails_from_empty_traps_and_we_do_not(flux, register, flags):
    register(**flags)
    _, fullest, miss = hydrogen.run(hydrogen.implantation(False, flux, 600))
    assert fullest <= 1
    assert miss < 1e-3


def test_the_fields_have_the_names_of_the_species(register):
    limits = "deep:1e30,f.sub(0):1e30"  # DOLFINx's own names still serve
    register(force=f"-snes_linesearch_type ardn -snes_linesearch_ardn_max_change {limits}")
    model = hydrogen.implantation(True, cells=20)
    model.iterate()
    assert list(ardn_petsc.diagnose(model.solver.solver).shares) == ["H", "shallow", "deep"]


@pytest.mark.any_ranks
def test_the_fields_have_the_names_of_named_parts_and_of_a_packages_attribute():
    import ufl
    from dolfinx import fem, mesh
    from dolfinx.fem.petsc import NonlinearProblem

    class Package:
        line = mesh.create_unit_interval(PETSc.COMM_WORLD.tompi4py(), 8)

        def __init__(self):
            self.state = fem.Function(fem.functionspace(self.line, ("Lagrange", 1, (2,))))

    u = (package := Package()).state
    (salt := u.sub(1)).name = "salt"
    form = ufl.inner(u - ufl.as_vector([1, 2]), ufl.TestFunction(u.function_space)) * ufl.dx
    (problem := NonlinearProblem(form, u, petsc_options_prefix="named_")).solve()
    assert list(ardn_petsc.diagnose(problem.solver).shares) == ["state.sub(0)", salt.name]
    del package


@pytest.mark.any_ranks
def test_the_ring_sizes_its_time_steps_as_before(register):
    counts, distance = mpc_ring.level_out()
    assert distance < 1e-3
    assert len(set(counts)) > 2
    for flags in FLAGS:
        register(**{"rescue": False, **flags})
        assert mpc_ring.level_out() == (counts, pytest.approx(distance, rel=1e-6))


@pytest.mark.any_ranks
def test_the_ring_fails_and_is_rescued(register):
    with pytest.raises(PETSc.Error):
        mpc_ring.saturate()
    register(rescue=True)
    assert mpc_ring.saturate() < 1e-3
