"""A start that PETSc has guessed is moved within the limits. One that the user gave is not."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, PINL, ROBUST, cause_of, whole

import ardn_petsc

pytestmark = pytest.mark.any_ranks
POSITIVE = "-snes_linesearch_ardn_positive all"


class Decay:
    """u' = -rate u^2."""

    def __init__(self, rate=50.0, start=1.0):
        self.system, self.rate, self.lowest = systems.arctan(), rate, np.inf
        self.u, self.ts = self.system.vector(start), PETSc.TS().create()
        systems.SOLVERS.append(self.ts)
        self.ts.setIFunction(self.function, self.u.duplicate())
        self.ts.setIJacobian(self.jacobian, self.system.matrix)
        self.ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
        self.ts.setTimeStep(0.1)
        self.ts.setMaxTime(1.0)
        self.ts.setFromOptions()

    def function(self, ts, t, u, rate, f):
        self.lowest = min(self.lowest, whole(u).real.min())
        f.setArray(rate.array_r + self.rate * u.array_r**2)

    def jacobian(self, ts, t, u, rate, shift, operator, matrix):
        matrix.setDiagonal(self.system.vector(shift + 2 * self.rate * whole(u)))


def test_bdf_does_guess_below_zero(options):
    options("-ts_type bdf")
    (decay := Decay()).ts.solve(decay.u)
    assert decay.lowest < 0


@pytest.mark.parametrize("solver", [ARDN, ROBUST, PINL])
@pytest.mark.parametrize("limits", ["option", "positive", "valid"])
def test_the_guess_of_bdf(options, solver, limits):
    options(f"{solver} -ts_type bdf {POSITIVE * (limits == 'option')}")
    decay = Decay()
    if limits == "positive":
        ardn_petsc.set_limits(decay.ts.getSNES(), positive=True)
    elif limits == "valid":
        ardn_petsc.set_limits(decay.ts.getSNES(), valid=lambda u: (u.array_r.real >= 0).all())
    decay.ts.solve(decay.u)
    assert decay.ts.getTime() == pytest.approx(1)
    assert whole(decay.u) == pytest.approx(1 / 51, rel=0.05)
    assert decay.lowest >= 0


@pytest.mark.parametrize("seed", range(8))
def test_no_stepper_is_refused_its_own_guess(options, seed):
    generator = np.random.default_rng(seed)
    stepper = ["bdf", "bdf -ts_bdf_order 3", "arkimex -ts_arkimex_type l2", "alpha"][seed % 4]
    options(f"{[ARDN, ROBUST][seed // 4]} {POSITIVE} -ts_type {stepper} -ts_adapt_type basic")
    options("-ts_theta_initial_guess_extrapolate -ts_arkimex_initial_guess_extrapolate")
    options("-ts_max_snes_failures 100")  # a long step may have no positive root
    decay = Decay(rate := generator.uniform(20, 100), start := generator.uniform(0.5, 2))
    decay.ts.solve(decay.u)
    assert whole(decay.u) == pytest.approx(start / (1 + rate * start), rel=0.1)


@pytest.mark.parametrize("solver", [ARDN, ROBUST])
def test_an_initial_state_that_breaks_the_limits_is_an_error(options, solver):
    options(f"{solver} -ts_type bdf {POSITIVE}")
    decay = Decay(start=-0.01)
    with pytest.raises((ardn_petsc.InputError, PETSc.Error), match="start below zero") as raised:
        decay.ts.solve(decay.u)
    assert isinstance(cause_of(raised.value), ardn_petsc.InputError)
    assert whole(decay.u) == pytest.approx(-0.01)


def test_petscs_own_search_keeps_its_guess(options):
    options("-ts_type bdf")
    decay = Decay()
    ardn_petsc.set_limits(decay.ts.getSNES(), positive=True)
    decay.ts.solve(decay.u)
    assert decay.lowest < 0


def test_the_start_of_a_nonlinear_preconditioner(options):
    inner = "-npc_snes_type newtonls -npc_snes_linesearch_type ardn -npc_snes_max_it 3"
    options(f"-snes_type nrichardson {inner} -npc_snes_linesearch_ardn_positive all")
    system = systems.scalar(lambda x: x**3 + x - 2, lambda x: 3 * x * x + 1, -1.0)
    assert system.solve() > 0
    assert system.solution == pytest.approx(1)


def test_a_prefix_alone_does_not_make_a_start_a_guess(options):
    system = systems.arctan()
    system.snes.setOptionsPrefix("sub_model_")
    options("-sub_model_snes_linesearch_type ardn -sub_model_snes_linesearch_ardn_positive all")
    with pytest.raises((ardn_petsc.InputError, PETSc.Error), match="start below zero"):
        system.solve()
