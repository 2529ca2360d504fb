"""What the tests of the type `ardn` as a replacement for `bt` share."""

import pytest

import ardn_petsc

# Further corrections with the same Jacobian would make the iterates differ from Newton's.
NO_REUSE = "-snes_linesearch_ardn_reuse false"


@pytest.fixture(autouse=True, params=["", "-snes_linesearch_ardn_paper"], ids=["default", "paper"])
def ardn(options, request):
    """A module that imports this runs each test with both searches."""
    options(f"-snes_linesearch_type ardn {request.param}")


def assert_solved_by_ardn(system, tolerance=1e-6):
    assert system.snes.getConvergedReason() > 0
    assert system.residual_norm < tolerance
    assert len(ardn_petsc.search_of(system.snes).history) == system.snes.getIterationNumber() > 0
