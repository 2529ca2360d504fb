"""A seeded program with a host's traits, which notes every rule that its solver breaks.

It solves -(flux(u'))' + reaction(u) = load on a line, in two load steps. The operator is monotone
and the load is made from a chosen solution, so the root is known and there is no other.
"""

import hooks
import numpy as np
from petsc4py import PETSc
from systems import ARDN, PINL, ROBUST, Reason, cause_of, only, whole

from ardn_petsc._capi.linesearch import LineSearch

TRAITS = (
    *("held ends", "pre-check", "post-check", "own vectors", "raises", "null space", "post-solve"),
    *("memory", "changes matrix", "rewrites argument", "one huge unknown"),
)
CONFINING = {"memory", "changes matrix", "rewrites argument"}
FLUXES = [
    (lambda s: s, lambda s: 1 + 0 * s),
    (lambda s: s + s**3, lambda s: 1 + 3 * s * s),
    (lambda s: np.arctan(s) + 0.02 * s, lambda s: 1 / (1 + s * s) + 0.02),
]
REACTIONS = [
    (lambda u: u**3, lambda u: 3 * u * u),
    (np.sinh, np.cosh),
    (lambda u: 20 * np.arctan(u), lambda u: 20 / (1 + u * u)),
]
FLOOR = -6.0  # to which the residual raises its argument
YIELD = 1.5  # the slope beyond which the material remembers
# J may be singular, and its last pivot all rounding error.
SHIFT = "-sub_pc_factor_shift_type nonzero -sub_pc_factor_shift_amount 0.1"
SHIFT += " -sub_pc_factor_zeropivot 1e-8"
LINEAR_SOLVERS = {
    "direct": "-ksp_type preonly -pc_type redundant -redundant_pc_factor_shift_type nonzero",
    "ilu": f"-pc_type bjacobi {SHIFT}",
    "gamg": "-pc_type gamg -pc_gamg_coarse_eq_limit 8 -mg_coarse_sub_pc_type svd",
    "field split": "-pc_type fieldsplit -pc_fieldsplit_block_size 2 -ksp_gmres_restart 70",
    "matrix-free": f"-snes_mf_operator -pc_type bjacobi {SHIFT}",
}
WHOLE_SOLVERS = [
    ARDN,
    f"{ARDN} -snes_linesearch_ardn_reuse",
    ROBUST,
    f"{PINL} -snes_pinl_snapshots 3",
]
HASTY = f"{ROBUST} -snes_robust_patience 1"
STAGES = [only(name) for name in ("homotopy", "ptc", "lm", "flow", "nudge,newton")]


def draw(seed):
    generator = np.random.default_rng([seed, 1])
    traits = set(map(str, generator.choice(TRAITS, generator.choice([1, 1, 2, 3, 5]), False)))
    linear = str(generator.choice(list(LINEAR_SOLVERS)))
    if linear == "matrix-free":  # differencing needs a pure function, of unknowns alike in size
        traits -= {"memory", "one huge unknown"}
    if traits & {"null space", "post-solve"}:  # clipping would itself change the mean
        traits -= {"rewrites argument"}
    solver = str(generator.choice([*WHOLE_SOLVERS * 2, HASTY, *STAGES * (not traits & CONFINING)]))
    settings = f"{LINEAR_SOLVERS[linear]} -ksp_max_it 200 -snes_max_funcs 100000"
    if "raises" in traits:
        settings += " -ksp_error_if_not_converged -snes_error_if_not_converged"
    steps = generator.choice([200, 200, 200, generator.integers(1, 12)])
    return traits, solver, settings, steps


class Trouble(Exception):
    pass


def is_expected(error):
    return isinstance(error, Trouble) or getattr(error, "ierr", 0) in (71, 91)


class Program:
    def __init__(self, seed, traits):
        generator, self.traits, self.broken = np.random.default_rng(seed), traits, set()
        self.n = n = 4 * int(generator.integers(8, 17))
        self.floats = "null space" in traits or "post-solve" in traits
        self.flux = FLUXES[generator.integers(self.floats, 3)]
        self.reaction = REACTIONS[generator.integers(3)]
        self.strength = 0 if self.floats else 10 ** generator.uniform(-1, 2)
        self.keeps_columns, self.step_limit = generator.random() < 0.5, generator.uniform(1, 4)
        self.failing_step = generator.integers(1, 6) if "raises" in traits else None
        wave = np.sin(np.linspace(0, np.pi * generator.integers(1, 3), n))
        self.shape = generator.uniform(0.5, 4) * (wave - self.floats * wave.mean())
        self.shape[[0, -1]] *= self.floats
        start = generator.choice([0, 1]) * generator.uniform(-1, 1) * self.shape
        self.offset = np.zeros(n)  # of the unknowns from u
        if "one huge unknown" in traits and not self.floats:
            self.offset[0] = 1e9
        self.difference = np.diff(np.eye(n), axis=0) * (n - 1)
        self.history = np.full(n - 1, YIELD)
        self.krylov_steps = 0  # as the SNES has counted them
        self.courses = []  # of each load step: whether it was plain Newton, and all that it did
        self._create(start * ("memory" not in traits) + self.offset)

    def _create(self, start):
        self.x = PETSc.Vec().createMPI(self.n, bsize=2)
        self.rows = slice(*self.x.getOwnershipRange())
        self.x.setArray(start[self.rows])
        self.f = self.x.duplicate()
        self.matrix = PETSc.Mat().createAIJ([self.x.getSizes()] * 2, nnz=(3, 1))
        if "null space" in self.traits:
            self.matrix.setNullSpace(PETSc.NullSpace().create(constant=True))
        self.snes = snes = PETSc.SNES().create()
        snes.setFunction(self._residual, self.f)
        snes.setJacobian(self._jacobian, self.matrix)
        snes.setMonitor(self._monitor)
        snes.setFromOptions()
        if self.offset.any():  # PETSc's own test would take any step for a small one
            snes.setConvergenceTest(self._test_norm_alone)
        self._kept = [
            hooks.set_solve_hook(snes, "Pre", self._pre_solve),
            hooks.set_solve_hook(snes, "Post", self._post_solve),
        ]
        if "pre-check" in self.traits:
            snes.setLineSearchPreCheck(self._pre_check)
        if "post-check" in self.traits:
            self._kept.append(hooks.set_post_check(snes, self._post_check))
        self.settings, self.is_solving = self._settings(), False
        self.tracked = self.iterate = start
        self.direction, self.has_shown_effect = 0 * start, False

    def solve(self):
        """Return whether both load steps have reached their roots."""
        for share in (0.2, 1.0):
            self.root, self.load, self.points = share * self.shape, 0, []
            self.has_shown_effect, self.lengths = False, []
            history = self.history
            self.load = self._equations(self.root)
            self.history = history
            self.first_norm = np.linalg.norm(self._equations(self.u, keep=False))
            try:
                self.snes.solve(None, self.x)
            except (Trouble, PETSc.Error) as error:
                if not is_expected(cause_of(cause_of(error))):
                    raise
                self._require(4, self._settings() == self.settings)
                return False
            self._check_end()
            self._note_course()
            if self.snes.getConvergedReason() < 0 or self.error > 1e-3:
                return False
        return True

    @property
    def u(self):
        return whole(self.x).real - self.offset

    @property
    def error(self):
        return abs(self.u - self.root).max()

    def _require(self, rule, holds):
        if not holds:
            self.broken.add(rule)

    def _settings(self):
        snes, ksp = self.snes, self.snes.getKSP()
        flags = [each.getErrorIfNotConverged() for each in (snes, ksp)]
        limits = snes.getTolerances(), snes.getMaxKSPFailures(), ksp.getTolerances()
        return flags, limits, ksp.getInitialGuessNonzero()

    def _check_state(self):
        """What holds before a Jacobian, at a monitor and at the end."""
        self.iterate = whole(self.x).real
        if "post-check" in self.traits and not self.traits & {"rewrites argument", "own vectors"}:
            self._require(2, np.allclose(self.tracked, self.iterate, rtol=1e-9, atol=1e-6))
        self._require(3, np.array_equal(self.points[-1], self.iterate))
        self._require(4, self._settings() == self.settings)

    def _check_end(self):
        self._check_state()
        self.krylov_steps += self.snes.getLinearSolveIterations()
        if self.floats:
            self._require(5, abs(self.u.mean()) <= 1e-8 * max(1, abs(self.u).max()))
        if self.snes.getConvergedReason() > 0 and "memory" not in self.traits:
            self._require(7, np.linalg.norm(self._equations(self.u)) < 1e-4 * self.first_norm)

    def _note_course(self):
        snes = self.snes
        steps, reason = snes.getIterationNumber(), snes.getConvergedReason()
        counts = steps, reason, snes.getFunctionEvaluations(), snes.getLinearSolveIterations()
        is_plain = reason > 0 and steps <= 8 and all(each == 1 for each in self.lengths)
        self.courses.append((is_plain, counts, np.array(self.points), self.iterate))

    def _stress(self, u, keep=True):
        slope = self.difference @ u
        if "memory" not in self.traits:
            return self.flux[0](slope), self.flux[1](slope)
        history = np.maximum(self.history, abs(slope))
        self.history = history if keep else self.history
        softening = (history / YIELD) ** -0.5
        return slope * softening, softening * np.where(abs(slope) >= history, 0.5, 1)

    def _equations(self, u, keep=True):
        with np.errstate(all="ignore"):
            f = self.difference.T @ self._stress(u, keep)[0] + self.strength * self.reaction[0](u)
        f -= self.load
        if not self.floats:
            f[[0, -1]] = 0 if "held ends" in self.traits else u[[0, -1]]
        return f

    def _assemble(self, u):
        with np.errstate(all="ignore"):
            dense = self.difference.T * self._stress(u, keep=False)[1] @ self.difference
            dense += np.diag(self.strength * self.reaction[1](u))
        if not self.floats:
            if "held ends" in self.traits and not self.keeps_columns:
                dense[:, [0, -1]] = 0
            dense[[0, -1]] = np.eye(self.n)[[0, -1]]
        rows = np.arange(self.n, dtype=PETSc.IntType)[self.rows, None]
        columns = (rows + np.array([-1, 0, 1])).astype(PETSc.IntType)
        values = dense[rows, columns % self.n].astype(PETSc.ScalarType)
        columns[columns == self.n] = -1
        self.matrix.setValuesRCV(rows, columns, values)
        self.matrix.assemble()
        return dense

    def _residual(self, snes, x, f):
        point, history = whole(x).real, self.history
        if not self.is_solving:  # within a linear solve, the points and settings are the KSP's
            self._require(4, self._settings() == self.settings)
            self._require(6, not self.has_shown_effect or self._is_where_bt_might_go(point))
        is_product = snes.getJacobian()[0].getType() == "mffd"
        if "rewrites argument" in self.traits and point.min() < FLOOR and not is_product:
            point = np.maximum(point, FLOOR)
            hooks.overwrite(x, point[self.rows])
            self.has_shown_effect = True
        self.points.append(point)
        values = self._equations(point - self.offset)[self.rows]
        f.setArray(values)
        if "own vectors" in self.traits and not is_product:
            self.f.setArray(values)
        if "changes matrix" in self.traits and not is_product:
            self._assemble(point - self.offset)
            self.has_shown_effect = True
        # At zero, the only point seen before the first step, F is the same with any history.
        has_moved = (self.iterate != self.offset).any()
        self.has_shown_effect |= has_moved and not np.array_equal(history, self.history)

    def _is_where_bt_might_go(self, point):
        if any(np.array_equal(point, each) for each in [self.iterate, *self.points]):
            return True
        move, y = self.iterate - point, self.direction
        length = move @ y / (y @ y) if y.any() else 0
        is_on_line = abs(move - length * y)[1:-1].max() <= 1e-6 * max(1, abs(move).max())
        return not self.points or (is_on_line and -1e-6 <= length <= 1 + 1e-6)

    def _jacobian(self, snes, x, operator, matrix):
        self._check_state()
        self.as_left = self._assemble(whole(x).real - self.offset)
        operator.assemble()

    def _monitor(self, snes, step, fnorm):
        before = self.iterate
        self._check_state()
        if step:  # bt also counts a tiny step that it has turned down
            self.lengths.append(LineSearch.of(snes).length() * any(self.iterate != before))
        if step == self.failing_step:
            raise Trouble

    def _test_norm_alone(self, snes, step, norms):
        return Reason.CONVERGED_FNORM_ABS if norms[2] < 1e-7 * self.first_norm else Reason.ITERATING

    def _pre_solve(self, right_side, solution):
        self.is_solving = True
        if (
            self.rows.start == 0 and self.matrix.isAssembled()
        ):  # only ptc alters the matrix, and only its diagonal
            self._require(5, np.isclose(self.matrix[1, 2], self.as_left[1, 2], equal_nan=True))

    def _post_solve(self, right_side, solution):
        self.is_solving = False
        if "post-solve" in self.traits:
            solution.shift(-solution.sum() / self.n)
        self.direction = whole(solution).real

    def _pre_check(self, x, y):
        self._require(2, np.array_equal(whole(x), whole(self.x)))
        largest = y.norm(PETSc.NormType.INFINITY)
        y.scale(min(1, self.step_limit / largest) if largest else 1)
        self.direction = whole(y).real
        return largest > self.step_limit

    def _post_check(self, x, y, w):
        move = whole(w).real - whole(x).real
        if "pre-check" in self.traits and "rewrites argument" not in self.traits:
            self._require(2, abs(move).max() <= self.step_limit + 1e-6)
        self.tracked = self.tracked + move
        return False, False
