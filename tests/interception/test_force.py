"""Forced options hold for every outermost SNES, over whatever the program sets."""

import hooks
import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST, cause_of

import ardn_petsc
from ardn_petsc._capi.linesearch import LineSearch
from ardn_petsc._capi.pc import inner_solvers
from ardn_petsc.launcher.command import as_text, parse_options

pytestmark = pytest.mark.any_ranks


def like_a_package(system, prefix="pack_", **options):
    """Set options as DOLFINx does, which deletes them once they have been read."""
    system.snes.setOptionsPrefix(prefix)
    database = PETSc.Options(prefix)
    for name, value in {"snes_linesearch_type": "basic", "snes_max_it": 30, **options}.items():
        database[name] = value
    system.snes.setFromOptions()
    for name in ("snes_linesearch_type", "snes_max_it", *options):
        del database[name]
    return system


@pytest.mark.parametrize("forced", [ARDN, ROBUST, "-pack_snes_linesearch_type ardn"])
def test_over_a_packages_options_and_with_its_other_settings(register, said, forced):
    def reports():
        return {line.split()[0] for line in said().splitlines()}

    own = {"snes_rtol": 1e-11, "snes_converged_reason": None, "ksp_converged_reason": None}
    like_a_package(systems.cubic(), **own).solve(configure=False)
    expected = reports()  # older releases look for them only as a solve ends
    register(force=forced)
    system = like_a_package(systems.arctan(), **own)
    moves = []
    kept = hooks.set_post_check(system.snes, lambda *_: (moves.append(1), (False, False))[1])
    assert system.solve(configure=False) > 0
    assert system.snes.getType() == ("python" if forced == ROBUST else "newtonls")
    assert (system.snes.max_it, system.snes.rtol) == (30, 1e-11)
    assert kept and len(moves) >= system.snes.its  # noqa: PT018
    assert reports() == expected


def test_over_what_the_program_sets_in_code_before_each_solve(register):
    register(force="-snes_linesearch_type ardn -snes_max_it 77 -ksp_type gmres -ksp_rtol 1e-9")
    system = systems.arctan()
    for kind in ("newtonls", "newtontr", "newtonls"):
        system.snes.setType(kind)
        if kind == "newtonls":
            LineSearch.of(system.snes).set_type("basic")
            system.snes.setTolerances(max_it=5)
            system.snes.getKSP().setType("preonly")
            assert system.solve(configure=False) > 0
            assert ardn_petsc.search_of(system.snes).history
            assert (system.snes.max_it, system.snes.ksp.type) == (77, "gmres")


def test_no_other_option_is_read_again_or_left_behind(options, register):
    register(force="-snes_linesearch_type ardn -pc_type bjacobi -sub_pc_type jacobi")
    options("-snes_rtol 1e-2 -sub_pc_type lu")
    system, before = systems.cubic(), PETSc.Options().getAll()
    system.snes.setFromOptions()
    system.snes.setTolerances(rtol=1e-12)
    system.solve(configure=False)
    assert system.snes.rtol == 1e-12
    assert [each.pc.type for each in inner_solvers(system.snes.ksp.pc)] == ["jacobi"]
    assert PETSc.Options().getAll() == before


def test_inner_solvers_and_other_prefixes_are_left_alone(options, register):
    register(force="-snes_linesearch_type ardn -other_snes_max_it 1")
    options("-npc_snes_type newtonls -npc_snes_max_it 1 -npc_pc_type jacobi")
    inner, outer = systems.cubic(), systems.cubic()
    outer.snes.setMonitor(lambda *_: inner.solve(configure=False))
    assert outer.solve() > 0
    searches = [LineSearch.of(each).type() for each in (outer.snes, outer.snes.npc, inner.snes)]
    assert (searches[0], outer.snes.max_it) == ("ardn", 50)
    assert "ardn" not in searches[1:]


@pytest.mark.parametrize("kind", ["vinewtonrsls", "vinewtonssls"])
def test_bounds_outlast_a_forced_type(register, said, kind):
    register(force=ROBUST)
    system = like_a_package(systems.arctan(), snes_type=kind)
    system.snes.setVariableBounds(system.vector(1), system.vector(20))
    for _ in range(2):
        assert system.solve(configure=False) > 0
        np.testing.assert_allclose(system.solution, 1)
    assert said() == ""


def test_a_packages_budget_holds_although_it_is_petscs_default(register):
    register(force=ROBUST)
    own, unset = like_a_package(systems.cubic(), snes_max_it=50), systems.cubic()
    assert own.solve(configure=False) > 0 < unset.solve()
    assert (own.snes.max_it, unset.snes.max_it) == (50, 500)


def cubic_on_a_grid():
    snes, grid = PETSc.SNES().create(), PETSc.DMDA().create(sizes=(9,), stencil_width=1)
    systems.SOLVERS.append(snes)
    grid.setSNESFunction(lambda snes, x, f: f.setArray(x.array_r**3 + x.array_r - 2))
    snes.setDM(grid)
    return snes, grid


def test_a_forced_sequence_of_grids(register):
    register(force="-snes_grid_sequence 1 -snes_mf")
    snes, grid = cubic_on_a_grid()
    snes.solve(None, grid.createGlobalVec())
    np.testing.assert_allclose(systems.whole(snes.getSolution()), np.ones(17))


@pytest.mark.parametrize("inner", ["", "npc_"])
def test_the_levels_of_a_multigrid_solver_stay(options, register, inner):
    register(force="-snes_max_it 1")
    options(f"-snes_type ngmres -{inner}snes_type fas -{inner}snes_fas_levels 3 -snes_max_it 9")
    snes, grid = cubic_on_a_grid()
    snes.setFromOptions()
    snes.solve(None, grid.createGlobalVec())
    assert (snes.its, (snes.npc if inner else snes).getFASLevels()) == (1, 3)


def test_a_forced_operator_without_a_matrix(register):
    register(force="-snes_mf_operator -ksp_type gmres")
    system = systems.cubic()
    assert system.solve() > 0
    assert system.snes.getJacobian()[0].getType() == "mffd"


def test_limits_and_names_reach_a_rescue(register, said):
    forced = "-snes_linesearch_ardn_fields a,b,c,d -snes_linesearch_ardn_max_change b:0.5"
    register(rescue=True, force=forced)
    system = like_a_package(systems.arctan([10.0] * 4), snes_max_it=5)
    assert system.solve(configure=False) > 0
    assert system.snes.its >= 20
    assert "rescued solve 1 of pack_" in said()


def test_an_option_names_the_fields_for_any_solver(options):
    options("-snes_linesearch_ardn_fields p,q,r,T")
    system = systems.rootless()
    system.solve()
    assert list(ardn_petsc.diagnose(system.snes).shares) == ["p", "q", "r", "T"]
    options("-snes_linesearch_ardn_fields p,q")
    with pytest.raises(ardn_petsc.InputError, match="gives 2 names, but the fields are 'index 0'"):
        ardn_petsc.diagnose(system.snes)


def test_a_bad_forced_option_is_an_error_and_the_database_is_the_programs_again(options, register):
    register(force="-snes_linesearch_type ardn -snes_linesearch_ardn_decay 7")
    options("-mine 1")
    with pytest.raises(PETSc.Error) as info:
        systems.cubic().solve()
    assert "decay must be" in str(cause_of(info.value))
    assert PETSc.Options().hasName("mine")


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            {"force": bad}
            for bad in ("ardn", "-a 'b", ["-a"], "-snes_python_type ardn_petsc.Robust")
        ),
        {"rescue": "no"},
    ],
)
def test_bad_arguments_are_refused_at_once(arguments):
    with pytest.raises(ardn_petsc.OptionError):
        ardn_petsc.register(**arguments)


def test_options_are_written_as_they_are_read():
    generator = np.random.default_rng(0)
    values = ["", "-1", "-1e-3", "-inf", "a b", "it's", 'f.sub(1),"c"', "\\", "$HOME"]
    for _ in range(50):
        options = {f"o{k}": str(generator.choice(values)) for k in range(generator.integers(5))}
        assert parse_options(as_text(options)) == options
