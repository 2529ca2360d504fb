"""The state of a SNES for which PETSc has no setter, or no getter."""

from __future__ import annotations

import ctypes
from functools import cache
from typing import NamedTuple

from petsc4py import PETSc

from .fields import Field, at, beside, changed_by, holding, not_found, read_through, steering
from .library import Bool, Int, Pointer, Real, call, get, outputs

_MARKER = 0x2A5D17C3
MOST_MONITORS = 5
_ZERO_TOLERANCE = 1e-8  # its default


class SNESFields(NamedTuple):
    """The private fields that we use, as in ``snes_fields().evaluations.set(snes, 3)``."""

    evaluations: Field
    linear_iterations: Field
    step_failures: Field
    linear_failures: Field
    update_norm: Field
    solution_norm: Field
    first_norm: Field
    has_initial_function: Field
    function_domain_error: Field
    jacobian_domain_error: Field
    convergence_test: Field
    update_callback: Field
    guess_callback: Field
    bounds_callback: Field
    residual: Field
    lower_bound: Field
    upper_bound: Field
    has_users_bounds: Field
    bounded: Field  # the count of unknowns with a finite bound
    zero_tolerance: Field
    solve_method: Field
    options_method: Field
    preconditioner: Field  # the nonlinear one
    monitors: Field  # their number
    history_length: Field
    uses_ksp: Field
    is_set_up: Field


@cache
def snes_fields() -> SNESFields:
    """Return the fields, which the first call finds on a scratch SNES."""
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    vectors = [PETSc.Vec().createSeq(1, comm=PETSc.COMM_SELF) for _ in range(3)]
    try:
        return _find(snes, *vectors)
    finally:
        snes.destroy()
        for vector in vectors:
            while vector.getRefCount() > 1:  # only the VI solvers let go of bounds
                vector.decRef()
            vector.destroy()


def _find(snes: PETSc.SNES, f: PETSc.Vec, lower: PETSc.Vec, upper: PETSc.Vec) -> SNESFields:
    lower.zeroEntries()
    upper.zeroEntries()
    call("SNESSetFunction", snes, f, None, None)
    call("SNESVISetVariableBounds", snes, lower, upper)
    lower_bound, upper_bound = (holding(snes, Pointer, each.handle) for each in (lower, upper))
    # The count of finite bounds, here 1, lies between them and the flag.
    count = at(snes, Int, upper_bound.offset + ctypes.sizeof(Pointer))
    has_users_bounds = at(snes, Bool, count.offset + ctypes.sizeof(Int))
    if (count.get(snes), has_users_bounds.get(snes)) != (1, 1):
        raise not_found(snes)

    def count_active() -> int:
        address = outputs("SNESVIGetActiveSetIS", (snes, f, f), Pointer)[0]
        size = get("ISGetSize", Pointer(address), Int)
        call("ISDestroy", ctypes.byref(Pointer(address)))
        return int(size)

    f.set(1)  # as X it is near the lower bound only for a large tolerance, and as F it pushes
    zero_tolerance = steering(snes, Real, _ZERO_TOLERANCE, 2.0, count_active)

    def set_by(name: str, kind: type, *arguments: object) -> Field:
        return changed_by(snes, kind, lambda: call(name, snes, *arguments))

    def domain_error(name: str) -> Field:
        flag = set_by(f"SNESSet{name}DomainError", Bool)  # no public function clears it
        return read_through(f"SNESGet{name}DomainError", flag)

    def near(anchor: Field, places: int, getter: str) -> Field:
        return beside(snes, anchor, places, lambda: get(getter, snes, anchor.kind))

    # The default test keeps the norm that it is given at step 0.
    first_norm, reason = 1234.56789, ctypes.byref(ctypes.c_int())
    call("SNESConvergedDefault", snes, Int(0), Real(0), Real(0), Real(first_norm), reason, None)
    iteration = set_by("SNESSetIterationNumber", Int, Int(_MARKER))
    norm = set_by("SNESSetFunctionNorm", Real, Real(_MARKER))
    most_steps = set_by("SNESSetMaxNonlinearStepFailures", Int, Int(_MARKER))
    most_solves = set_by("SNESSetMaxLinearSolveFailures", Int, Int(_MARKER))
    test = set_by("SNESSetConvergenceTest", Pointer, Pointer(_MARKER), None, None)
    snes.setConvergenceHistory(2)
    return SNESFields(
        evaluations=near(iteration, -1, "SNESGetNumberFunctionEvals"),
        linear_iterations=near(iteration, 1, "SNESGetLinearSolveIterations"),
        step_failures=near(most_steps, -1, "SNESGetNonlinearStepFailures"),
        linear_failures=near(most_solves, -1, "SNESGetLinearSolveFailures"),
        update_norm=near(norm, 1, "SNESGetUpdateNorm"),
        solution_norm=near(norm, 2, "SNESGetSolutionNorm"),
        first_norm=holding(snes, Real, first_norm),
        has_initial_function=set_by("SNESSetInitialFunction", Bool, lower),
        jacobian_domain_error=domain_error("Jacobian"),
        function_domain_error=domain_error("Function"),
        convergence_test=test,
        update_callback=set_by("SNESSetUpdate", Pointer, Pointer(_MARKER)),
        guess_callback=set_by("SNESSetComputeInitialGuess", Pointer, Pointer(_MARKER), None),
        bounds_callback=set_by("SNESVISetComputeVariableBounds", Pointer, Pointer(_MARKER)),
        residual=holding(snes, Pointer, f.handle),
        lower_bound=lower_bound,
        upper_bound=upper_bound,
        has_users_bounds=has_users_bounds,
        bounded=count,
        zero_tolerance=zero_tolerance,
        history_length=changed_by(snes, ctypes.c_size_t, lambda: snes.logConvergenceHistory(1)),
        **_find_on_newtonls(test),
    )


def _find_on_newtonls(test: Field) -> dict[str, Field]:
    """Find the fields that lie at a known distance from one that a setter shows."""
    snes, size = PETSc.SNES().create(PETSc.COMM_SELF), ctypes.sizeof(Pointer)
    try:
        call("SNESSetType", snes, b"newtonls")
        # The first two methods after the test that a type sets are its set-up and its solve.
        methods = (at(snes, Pointer, test.offset + places * size) for places in (1, 2, 3))
        solve_method = [method for method in methods if method.get(snes)][1:2]
        call("SNESMonitorSet", snes, Pointer(_MARKER), None, None)
        monitors = at(snes, Int, holding(snes, Pointer, _MARKER).offset + 3 * MOST_MONITORS * size)
        search = holding(snes, Pointer, get("SNESGetLineSearch", snes, Pointer))
        uses_ksp = at(snes, Bool, search.offset + size)
        raises = changed_by(snes, Bool, lambda: snes.setErrorIfNotConverged(True))
        is_set_up = at(snes, Bool, raises.offset + ctypes.sizeof(Bool))
        preconditioner = holding(snes, Pointer, get("SNESGetNPC", snes, Pointer))
        is_set_up.set(snes, True)
        snes.reset()
        if not solve_method or [f.get(snes) for f in (monitors, uses_ksp, is_set_up)] != [1, 1, 0]:
            raise not_found(snes)
        options_method = at(snes, Pointer, solve_method[0].offset + 2 * size)  # after its view
    finally:
        snes.destroy()
    return {
        "solve_method": solve_method[0],
        "options_method": options_method,
        "preconditioner": preconditioner,
        "monitors": monitors,
        "uses_ksp": uses_ksp,
        "is_set_up": is_set_up,
    }


def add(field: Field, owner: PETSc.Object, count: int) -> None:
    """Add `count` to one of the counters."""
    field.set(owner, field.get(owner) + count)
