"""PETSc's SNESLineSearch object."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any

from petsc4py import PETSc

from .callbacks import c_callback, raise_parked
from .library import (
    VERSION,
    Bool,
    Int,
    Pointer,
    Real,
    call,
    get,
    getter,
    has_symbol,
    outputs,
    symbol,
    wrap,
)
from .linesearch_fields import is_alpha_unchecked, linesearch_fields
from .objects import identity
from .snes import users_function

# Whether bt multiplies Y by lambda, so that post-checks and monitors find the move itself there.
BT_SCALES_DIRECTION = VERSION < (3, 21)
FULL_STEPS = ("basic", "none")  # the types that do not search
QUADRATIC = 2  # as the order of bt's interpolation
_KEEP = -2  # PETSC_DEFAULT, which a setter reads as "leave as it is"
_DEFAULT_MAX_STEP = 1e8
_SET_APPLY = (
    "SNESLineSearchShellSetApply" if VERSION >= (3, 21) else "SNESLineSearchShellSetUserFunc"
)
# Two domain reasons joined the enumeration along with the setter of an objective's domain error.
_SHIFT = 2 if has_symbol("SNESSetObjectiveDomainError") else 0
# Since then, newtonls ends at once on these: not finite, and the three domain errors.
_FATAL = {1: -4, 2: -1, 3: -13, 4: -10} if _SHIFT else {}
_Projection = ctypes.PYFUNCTYPE(ctypes.c_int, Pointer, Pointer)

_get_vectors = getter("SNESLineSearchGetVecs", *[Pointer] * 5)
_get_norms = getter("SNESLineSearchGetNorms", Real, Real, Real)
_get_tolerances = getter("SNESLineSearchGetTolerances", Real, Real, None, None, None, Int)
_get_damping = getter("SNESLineSearchGetDamping", Real)
_get_alpha = getter("SNESLineSearchBTGetAlpha", Real)
_get_viewer = getter("SNESLineSearchGetDefaultMonitor", Pointer)
_get_snes = getter("SNESLineSearchGetSNES", Pointer)
_get_of_snes = getter("SNESGetLineSearch", Pointer)
_set_length, _set_norms, _run_monitors = (
    symbol(f"SNESLineSearch{name}") for name in ("SetLambda", "SetNorms", "Monitor")
)
_get_pre_check = getter("SNESLineSearchGetPreCheck", Pointer, None)
_get_post_check = getter("SNESLineSearchGetPostCheck", Pointer, None)


class Reason(IntEnum):
    """How a search has ended: PETSc's SNESLineSearchReason."""

    SUCCEEDED = 0
    FAILED_NANORINF = 1
    FAILED_REDUCT = 3 + _SHIFT
    FAILED_FUNCTION = 5 + _SHIFT


def fatal_reason(failure: int) -> int:
    """The reason with which newtonls answers a failed search at once, or 0 if it counts it."""
    return _FATAL.get(failure, 0)


def stock_name(name: str) -> str:
    """Translate the name of a stock line search to what this PETSc calls it."""
    if name in ("l2", "secant"):
        return "secant" if VERSION >= (3, 24) else "l2"
    return name


class LineSearch:
    """A handle on a SNESLineSearch. It holds no reference, so it keeps no solver alive."""

    def __init__(self, address: int) -> None:
        self.handle, self._as_parameter_ = address, Pointer(address)

    @classmethod
    def of(cls, snes: PETSc.SNES) -> LineSearch:
        """Return that of `snes`, which makes one if it has none."""
        return cls(_get_of_snes(Pointer(snes.handle))[0])

    def as_object(self) -> PETSc.Object:
        """The same object, as petsc4py knows it."""
        return wrap("Object", self.handle)

    def identity(self) -> int:
        """A number that no other object has had."""
        return identity(self.handle)

    def snes(self) -> PETSc.SNES:
        """The SNES that it belongs to."""
        return wrap("SNES", _get_snes(self._as_parameter_)[0])

    def type(self) -> str:
        """The name of its type, or an empty one."""
        return (get("PetscObjectGetType", self, ctypes.c_char_p) or b"").decode()

    def set_type(self, name: str) -> None:
        """Give it the type of this name."""
        call("SNESLineSearchSetType", self, name.encode())

    def prefix(self) -> str:
        """The prefix of its options."""
        return (get("PetscObjectGetOptionsPrefix", self, ctypes.c_char_p) or b"").decode()

    def vectors(self) -> list[PETSc.Vec]:
        """The iterate, its residual and the direction, and work vectors for a trial and its F."""
        return [wrap("Vec", address) for address in _get_vectors(self._as_parameter_)]

    def work_vectors(self, x: PETSc.Vec, f: PETSc.Vec, y: PETSc.Vec) -> tuple[PETSc.Vec, ...]:
        """Set the line search up for these vectors, as a search would, and return its own two."""
        *given, point, residual = _get_vectors(self._as_parameter_)
        if not point or given != [x.handle, f.handle, y.handle]:
            call("SNESLineSearchSetVecs", self, x, f, y, None, None)
            call("SNESLineSearchSetUp", self)
            *_, point, residual = _get_vectors(self._as_parameter_)
        return wrap("Vec", point), wrap("Vec", residual)

    def norms(self) -> tuple[float, ...]:
        """The norms of X, F and Y."""
        return _get_norms(self._as_parameter_)

    def set_norms(self, xnorm: float, fnorm: float, ynorm: float) -> None:
        """Report the norms after a search."""
        if status := _set_norms(self._as_parameter_, Real(xnorm), Real(fnorm), Real(ynorm)):
            raise PETSc.Error(status)

    def length(self) -> float:
        """The step length, lambda."""
        return float(get("SNESLineSearchGetLambda", self, Real))

    def set_length(self, length: float) -> None:
        """Report the step length."""
        if status := _set_length(self._as_parameter_, Real(length)):
            raise PETSc.Error(status)

    def reason(self) -> int:
        """The `Reason` for which the latest search failed, or 0."""
        return int(get("SNESLineSearchGetReason", self, ctypes.c_int))

    def set_reason(self, reason: Reason) -> None:
        """Report how the search has ended."""
        call("SNESLineSearchSetReason", self, int(reason))

    def set_limits(self, minlambda: float | None = None, max_it: int | None = None) -> None:
        """Set the least step length and the most reductions, where they are given."""
        now = _get_tolerances(self._as_parameter_)
        least = _KEEP if minlambda is None else minlambda
        most = _KEEP if max_it is None else max_it
        # The second tolerance is passed as it stands because PETSc compares the first with it.
        reals = (least, now[1], _KEEP, _KEEP, _KEEP)
        call("SNESLineSearchSetTolerances", self, *map(Real, reals), Int(most))

    def limits(self) -> tuple[float, int, float, float]:
        """The least length, the most reductions, and the user's longest step and longest length.

        The last two are infinite unless given, and one tolerance serves for both:
        ``maxstep`` became ``maxlambda`` in 3.24.
        """
        least, longest, most = _get_tolerances(self._as_parameter_)
        if VERSION >= (3, 24):
            return least, most, math.inf, math.inf if longest == 1 else longest
        return least, most, math.inf if longest == _DEFAULT_MAX_STEP else longest, math.inf

    def damping(self) -> float:
        """The first step length to try."""
        return _get_damping(self._as_parameter_)[0]

    def set_damping(self, damping: float) -> None:
        """Set the first step length to try."""
        call("SNESLineSearchSetDamping", self, Real(damping))

    def alpha(self) -> float | None:
        """The value last given to a search of ours, as by SNESLineSearchBTSetAlpha.

        It is None where PETSc drops that call for all types but bt.
        """
        return _get_alpha(self._as_parameter_)[0] if is_alpha_unchecked() else None

    def set_alpha(self, alpha: float) -> None:
        """Put the value where bt has it, in a search that has had `set_shell_callback`."""
        call("SNESLineSearchBTSetAlpha", self, Real(alpha))

    def order(self) -> int:
        """The order of bt's interpolation."""
        return int(get("SNESLineSearchGetOrder", self, Int))

    def users_functions(self) -> tuple[Any, Any, bool]:
        """Any C functions that evaluate and project trials, and whether one takes norms."""
        fields = linesearch_fields()
        function = users_function(fields.function.get(self))
        projection = fields.projection.get(self)
        return function, projection and _Projection(projection), bool(fields.norm.get(self))

    def forget_bounds(self) -> None:
        """Drop the projection and the norm that a VI solver gives it, anew in each solve."""
        linesearch_fields().projection.set(self, None)
        linesearch_fields().norm.set(self, None)

    def pre_check(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Run the user's pre-check."""
        outputs("SNESLineSearchPreCheck", (self, x, y), Bool)

    def has_checks(self) -> tuple[bool, bool]:
        """Tell whether the user has set a pre-check, and whether a post-check."""
        handle = self._as_parameter_
        return _get_pre_check(handle)[0] != 0, _get_post_check(handle)[0] != 0

    def post_check(self, x: PETSc.Vec, y: PETSc.Vec, w: PETSc.Vec) -> list[bool]:
        """Run the user's post-check, and tell whether it changed `y` and `w`."""
        return list(map(bool, outputs("SNESLineSearchPostCheck", (self, x, y, w), Bool, Bool)))

    def is_monitored(self) -> bool:
        """Tell whether ``-snes_linesearch_monitor`` is on."""
        return _get_viewer(self._as_parameter_)[0] != 0

    def say(self, message: str) -> None:
        """Print a line of ``-snes_linesearch_monitor``, if that is on."""
        if address := _get_viewer(self._as_parameter_)[0]:
            viewer, depth = wrap("Viewer", address), self.as_object().getTabLevel()
            viewer.addASCIITab(depth)
            viewer.printfASCII(f"    Line search: {message}\n")
            viewer.subtractASCIITab(depth)

    def run_monitors(self) -> None:
        """Call the user's monitors of the line search."""
        if status := _run_monitors(self._as_parameter_):
            raise PETSc.Error(status)

    def apply(self, x: PETSc.Vec, f: PETSc.Vec, fnorm: float, y: PETSc.Vec) -> None:
        """Search along x - lambda y, as a SNES implementation does."""
        call("SNESLineSearchApply", self, x, f, ctypes.byref(Real(fnorm)), y)
        raise_parked(self.snes())

    def set_shell_callback(self, callback: Any, alpha: float) -> None:
        """Have a shell line search call `callback` for each step. A new one gets this `alpha`."""
        if is_alpha_unchecked():  # so the shell's own place for the callback must stay free
            apply = linesearch_fields().apply
            address = Pointer.from_address(ctypes.addressof(callback)).value  # a cast makes a cycle
            if apply.get(self) != address:
                apply.set(self, address)
                self.set_alpha(alpha)
            return
        # The setter does nothing unless the type is named "shell" at that moment.
        name = self.type()
        call("PetscObjectChangeTypeName", self, b"shell")
        call(_SET_APPLY, self, callback, None)
        call("PetscObjectChangeTypeName", self, name.encode())


def register_shell_type(name: str, create: Callable[[LineSearch], None]) -> Any:
    """Register a shell line search under `name`. Keep the result for as long as PETSc runs."""

    def construct(address: int) -> None:
        call("SNESLineSearchCreate_Shell", Pointer(address))
        create(LineSearch(address))

    constructor = c_callback(construct)
    call("SNESLineSearchRegister", name.encode(), constructor)
    return constructor
