"""An exception leaves the best iterate, and not the point that a method was at."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST, only

pytestmark = pytest.mark.any_ranks
SOLVERS = [ROBUST, only("basic"), only("flow"), f"{ROBUST} -snes_linesearch_type basic", ARDN]


def no_root(seed):
    """A system that full steps fling far from its least norm."""
    start = np.random.default_rng(seed).uniform(0.3, 2, 4)
    return systems.scalar(lambda x: x**4 + 1, lambda x: 4 * x**3, start)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(6))
def test_the_best_iterate_is_left(options, solver, seed):
    options(f"{solver} -snes_max_it 500")
    system, norms = no_root(seed), []
    when, function = np.random.default_rng(seed).integers(3, 60), system.function

    def failing(x):
        if len(system.points) == when:
            raise (KeyboardInterrupt if seed % 2 else ZeroDivisionError)
        return function(x)

    system.function = failing
    system.snes.setMonitor(lambda snes, step, norm: norms.append(norm))
    with pytest.raises((KeyboardInterrupt, ZeroDivisionError, PETSc.Error)):
        system.solve()
    assert np.linalg.norm(function(system.solution)) == pytest.approx(min(norms))
