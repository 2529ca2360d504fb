"""Small systems given as NumPy functions, spread over however many ranks run the test."""

import numpy as np
from petsc4py import PETSc

Reason = PETSc.SNES.ConvergedReason
SOLVERS = []  # of the test that is running


def whole(vector):
    return np.concatenate(vector.comm.tompi4py().allgather(vector.getArray(readonly=True).copy()))


class System:
    def __init__(self, function, jacobian, start, comm=PETSc.COMM_WORLD, local_size=None):
        self.function, self.jacobian, self.start = function, jacobian, np.array(start, float)
        self.points = []  # where the residual was evaluated
        self.x = PETSc.Vec().createMPI((local_size, len(start)), comm=comm)
        self.rows = slice(*self.x.getOwnershipRange())
        self.matrix = PETSc.Mat().createAIJ([self.x.getSizes()] * 2, nnz=len(start), comm=comm)
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self.snes = PETSc.SNES().create(comm)
        SOLVERS.append(self.snes)
        self.snes.getKSP().getPC().setType("lu" if comm.size == 1 else "redundant")
        self.snes.getKSP().setType("preonly")
        self.connect(self.snes)

    def connect(self, snes):
        snes.setFunction(self.compute_residual, self.x.duplicate())
        snes.setJacobian(self.compute_jacobian, self.matrix)

    def compute_residual(self, snes, x, f):
        self.points.append(whole(x).real)
        with np.errstate(all="ignore"):
            f.setArray(np.asarray(self.function(self.points[-1]))[self.rows])

    def compute_jacobian(self, snes, x, operator, matrix):
        with np.errstate(all="ignore"):
            dense = np.ascontiguousarray(self.jacobian(whole(x).real), PETSc.ScalarType)
        indices = np.arange(len(dense), dtype=PETSc.IntType)
        matrix.setValues(indices[self.rows], indices, dense[self.rows])
        matrix.assemble()
        operator.assemble()

    def vector(self, values):
        vector = self.x.duplicate()
        vector.setArray(np.broadcast_to(values, self.start.shape)[self.rows])
        return vector

    def solve(self, b=None, configure=True):
        if configure:
            self.snes.setFromOptions()
        self.x.setArray(self.start[self.rows])
        self.snes.solve(b, self.x)
        return self.snes.getConvergedReason()

    @property
    def solution(self):
        return whole(self.x).real

    @property
    def residual_norm(self):
        """Recomputed, not as the solver reports it."""
        return np.linalg.norm(self.function(self.solution))


def scalar(function, derivative, start, n=4, **how):
    """The same equation n times, or one for each start."""
    starts = np.full(n, start) if np.isscalar(start) else start
    return System(function, lambda x: np.diag(derivative(x) + 0 * x), starts, **how)


def by_complex_step(function):
    """The Jacobian of an analytic function, exact to rounding."""
    return lambda x: np.array([function(x + 1e-30j * e).imag / 1e-30 for e in np.eye(len(x))]).T


def arctan(start=(10.0, -10.0, 10.0, 10.0, -10.0, 10.0), **how):
    """Full Newton steps diverge."""
    return scalar(np.arctan, lambda x: 1 / (1 + x * x), start, **how)


def coupled(seed=0, n=8, **how):
    """A monotone system, with its root at 0, on which searches reduce steps."""
    generator = np.random.default_rng(seed)
    scales = 10 ** generator.uniform(-1, 1, n)
    coupling = generator.normal(size=(n, n))
    coupling = 0.002 * (coupling @ coupling.T + coupling - coupling.T)
    return System(
        lambda x: scales * (np.arctan(x) + coupling @ x),
        lambda x: scales[:, None] * (np.diag(1 / (1 + x * x)) + coupling),
        generator.uniform(-15, 15, n),
        **how,
    )


def cubic(n=6, **how):
    """A mildly nonlinear chain, the gradient of a convex function, on which full steps pass."""
    laplacian = 3 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    return System(
        lambda x: laplacian @ x + x**3 - 1,
        lambda x: laplacian + np.diag(3 * x * x),
        np.linspace(0.5, 0.8, n),
        **how,
    )


def rootless(**how):
    return scalar(lambda x: x * x + 1, lambda x: 2 * x, 0.7, **how)


def singular_at_start(**how):
    """Its root is (1, 2). No factorisation of the first Jacobian exists."""
    return System(
        lambda x: np.array([x[0] + x[1] - 3, x[0] + x[1] + x[1] ** 3 - 11]),
        lambda x: np.array([[1, 1], [1, 1 + 3 * x[1] ** 2]]),
        [0, 0],
        **how,
    )


ARDN = "-snes_type newtonls -snes_linesearch_type ardn"
PAPER = f"{ARDN} -snes_linesearch_ardn_paper"
ROBUST = "-snes_type python -snes_python_type ardn_petsc.RobustNewton"
PINL = "-snes_type python -snes_python_type ardn_petsc.PINL"


def only(stage):
    return f"{ROBUST} -snes_robust_stages {stage}"


# The part of `homotopy` that runs only after its quick pass has failed.
CAREFUL = "ardn_petsc.solvers.robust.stages.load_stepping.LoadStepping"


def stages(snes):
    return [step.stage for step in snes.getPythonContext().history]


def cause_of(error):
    """Newer petsc4py wraps what a Python SNES raises."""
    return error.__cause__ or error


def parabola(stiffness=1e6):
    """A curved valley, with its root at (1, 1)."""
    return System(
        lambda x: np.array([x[0] - 1, stiffness * (x[1] - x[0] ** 2)]),
        lambda x: np.array([[1, 0], [-2 * stiffness * x[0], stiffness]]),
        [0, 0],
    )


def buckley_leverett(cells, courant):
    """One long implicit step of water into oil. Newton's method moves the front by one cell."""

    def flux(saturation):
        s = np.clip(saturation, 0, 1)
        mobility = s * s + (1 - s) ** 2 / 5
        return s * s / mobility, 2 * s * (1 - s) / 5 / mobility**2

    upwind = np.eye(cells) - np.eye(cells, k=-1)
    return System(
        lambda s: s + courant * np.diff(flux(s)[0], prepend=1),
        lambda s: np.eye(cells) + courant * upwind * flux(s)[1],
        np.zeros(cells),
    )
