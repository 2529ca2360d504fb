"""The state of a SNES for which PETSc has no setter, or no getter."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from petsc4py import PETSc

from .fields import Field, beside, changed_by, holding
from .library import Bool, Int, Pointer, Real, call, get

_MARKER = 0x2A5D17C3


class SNESFields(NamedTuple):
    """Use as in ``snes_fields().evaluations.set(snes, 3)``."""

    evaluations: Field
    linear_iterations: Field
    step_failures: Field
    linear_failures: Field
    update_norm: Field
    solution_norm: Field
    has_initial_function: Field
    function_domain_error: Field
    jacobian_domain_error: Field
    convergence_test: Field
    update_callback: Field
    bounds_callback: Field
    lower_bound: Field


@cache
def snes_fields() -> SNESFields:
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    f, bound = (PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF) for _ in range(2))
    bound.zeroEntries()
    call("SNESSetFunction", snes, f, None, None)
    call("SNESVISetVariableBounds", snes, bound, bound)
    lower_bound = holding(snes, Pointer, bound.handle)

    def set_by(name: str, kind: type, *arguments: object) -> Field:
        return changed_by(snes, kind, lambda: call(name, snes, *arguments), lower_bound.offset)

    def near(anchor: Field, places: int, getter: str) -> Field:
        return beside(snes, anchor, places, lambda: get(getter, snes, anchor.kind))

    iteration = set_by("SNESSetIterationNumber", Int, Int(_MARKER))
    norm = set_by("SNESSetFunctionNorm", Real, Real(_MARKER))
    most_steps = set_by("SNESSetMaxNonlinearStepFailures", Int, Int(_MARKER))
    most_solves = set_by("SNESSetMaxLinearSolveFailures", Int, Int(_MARKER))
    fields = SNESFields(
        evaluations=near(iteration, -1, "SNESGetNumberFunctionEvals"),
        linear_iterations=near(iteration, 1, "SNESGetLinearSolveIterations"),
        step_failures=near(most_steps, -1, "SNESGetNonlinearStepFailures"),
        linear_failures=near(most_solves, -1, "SNESGetLinearSolveFailures"),
        update_norm=near(norm, 1, "SNESGetUpdateNorm"),
        solution_norm=near(norm, 2, "SNESGetSolutionNorm"),
        has_initial_function=set_by("SNESSetInitialFunction", Bool, bound),
        jacobian_domain_error=set_by("SNESSetJacobianDomainError", Bool),
        function_domain_error=set_by("SNESSetFunctionDomainError", Bool),
        convergence_test=set_by("SNESSetConvergenceTest", Pointer, Pointer(_MARKER), None, None),
        update_callback=set_by("SNESSetUpdate", Pointer, Pointer(_MARKER)),
        bounds_callback=set_by("SNESVISetComputeVariableBounds", Pointer, Pointer(_MARKER)),
        lower_bound=lower_bound,
    )
    snes.destroy()
    while bound.getRefCount() > 1:  # only the VI solvers let go of bounds
        bound.decRef()
    f.destroy()
    bound.destroy()
    return fields


def add(field: Field, snes: PETSc.SNES, count: int) -> None:
    """Add to one of the counters."""
    field.set(snes, field.get(snes) + count)
