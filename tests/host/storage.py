"""One seeded problem, whose Jacobian is stored in any of PETSc's formats.

It has two fields. Either it is the gradient of a convex function, or the second field holds the
multipliers of constraints on the first. It has one solution, with its bounds or without.
"""

import numpy as np
import systems
from petsc4py import PETSc
from systems import whole

from ardn_petsc._capi.library import Bool, Pointer, outputs

NODES = 8
OPTIONS = {  # by name, with the value that is not the default
    "SORTED_FULL": True,
    "ROW_ORIENTED": False,
    "NEW_NONZERO_LOCATIONS": False,
    "NEW_NONZERO_LOCATION_ERR": True,
    "KEEP_NONZERO_PATTERN": True,
    "IGNORE_ZERO_ENTRIES": True,
    "NO_OFF_PROC_ENTRIES": True,
    "SUBSET_OFF_PROC_ENTRIES": True,
    "USE_INODES": False,
}
FOR_AIJ = ("USE_INODES", "IGNORE_ZERO_ENTRIES")


class Shell:
    """The context of a matrix that stores no entries."""

    def mult(self, matrix, x, y):
        y.setArray((self.dense @ whole(x))[slice(*y.getOwnershipRange())])

    def getDiagonal(self, matrix, y):
        y.setArray(np.diag(self.dense)[slice(*y.getOwnershipRange())])


class Block:
    """A matrix that is set from a dense one, and knows whether anyone has changed it since."""

    def __init__(self, kind, layout, pattern, options):
        self.kind, self.pattern, self.options = kind, pattern, options
        if kind == "shell":
            self.matrix = PETSc.Mat().createPython([layout] * 2, Shell())
            self.matrix.setUp()
            return
        self.matrix = matrix = PETSc.Mat().create()
        matrix.setSizes([layout] * 2, bsize=2 if kind.endswith("2") else 1)
        matrix.setType(kind.rstrip("2"))
        if kind == "dense":
            matrix.setUp()
        else:
            per_entry = matrix.getBlockSize() if "baij" in kind else 1  # these count in blocks
            matrix.setPreallocationNNZ((layout[0] // per_entry, layout[1]))
        self._insert(1.0 * pattern)
        for name in options:
            if name in OPTIONS and (kind.startswith("aij") or name not in FOR_AIJ):
                matrix.setOption(getattr(PETSc.Mat.Option, name), OPTIONS[name])

    def set(self, dense):
        self.dense = dense
        if self.kind == "shell":
            self.matrix.getPythonContext().dense = dense
            self.matrix.assemble()
            return
        self._insert(dense)
        if "SPD" in self.options and self.matrix.getType() != "mpibaij":  # 3.18 refuses it
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.as_left = self._traits()

    def is_as_left(self):
        if self.kind == "shell":
            return True
        x, y = self.matrix.createVecs()
        columns = []
        for unit in np.eye(len(self.dense)):
            x.setArray(unit[slice(*x.getOwnershipRange())])
            self.matrix.mult(x, y)
            columns.append(whole(y))
        return np.array_equal(np.transpose(columns), self.dense) and self._traits() == self.as_left

    def _traits(self):
        known = outputs("MatIsSPDKnown", (self.matrix,), Bool, Bool)
        setter = outputs("MatGetOperation", (self.matrix, 0), Pointer)
        return known, setter, self.matrix.getInfo()["nz_used"]

    def _insert(self, dense):
        for row in range(*self.matrix.getOwnershipRange()):
            columns = np.flatnonzero(self.pattern[row]).astype(PETSc.IntType)
            if self.kind.startswith("sbaij"):
                columns = columns[columns >= row - row % self.matrix.getBlockSize()]
            if columns.size:
                self.matrix.setValues(row, columns, dense[row, columns].astype(PETSc.ScalarType))
        self.matrix.assemble()


class Stored:
    """The problem, with its SNES.

    `kind` is a type, with a 2 for blocks of two, or "nest" and the type of its blocks.
    """

    def __init__(self, seed, kind, options=(), is_saddle=False, is_bounded=False):
        generator, n = np.random.default_rng(seed), NODES
        self.is_saddle, self.kind, self.options = is_saddle, kind, options
        part = PETSc.Vec().createMPI(n, bsize=2)
        self.layout, ranges = part.getSizes(), part.getOwnershipRanges()
        self.x = PETSc.Vec().createMPI((2 * self.layout[0], 2 * n), bsize=2)
        self.rows = slice(*self.x.getOwnershipRange())
        self.order = np.arange(2 * n).reshape(2, n).T.ravel()  # of the unknowns, from (u, v)
        if kind.startswith("nest"):
            spans = map(np.arange, ranges[:-1], ranges[1:])
            self.order = np.concatenate([np.append(span, span + n) for span in spans])
        chain, coupling = 2.02 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), np.eye(n)
        self.linear = np.block([[chain, 0.01 * coupling], [0.01 * coupling, chain]])
        self.stiffness = np.full(2 * n, 3.0)
        lower = np.append(generator.uniform(-1, 1, n), np.full(n, -np.inf))
        if is_saddle:
            self.linear = np.block([[chain, -coupling], [coupling, 0 * chain]])
            self.stiffness[n:], lower = 0, np.repeat([-np.inf, 0], n)
        self.load, self.start = generator.uniform(-1, 1, 2 * n), generator.uniform(4, 9, 2 * n)
        self.lower = lower if is_bounded else -np.inf
        if is_bounded:
            self.start = np.where(np.isfinite(lower) & (self.load < 0), lower, self.start)

        self.snes = PETSc.SNES().create()
        systems.SOLVERS.append(self.snes)
        self.snes.setFunction(self._residual, self.x.duplicate())
        self.new_matrix()
        if is_bounded:
            bounds = np.maximum(lower, PETSc.NINFINITY), np.full(2 * n, PETSc.INFINITY)
            self.snes.setVariableBounds(*map(self._vector, bounds))
        self.snes.setFromOptions()
        if kind.startswith("nest") and self.snes.getKSP().getPC().getType() == "fieldsplit":
            splits = zip("01", self.matrix.getNestISs()[0], strict=True)
            self.snes.getKSP().getPC().setFieldSplitIS(*splits)

    def new_matrix(self):
        pattern, kind = self.linear != 0, self.kind.split()[-1]
        if not self.kind.startswith("nest"):
            where = np.ix_(self.order, self.order)
            self.blocks = [(where, Block(kind, self.x.getSizes(), pattern[where], self.options))]
            self.matrix = self.blocks[0][1].matrix
        else:
            self.blocks, rows = [], [[None, None], [None, None]]
            for i, j in np.ndindex(2, 2):
                where = np.ix_(*(np.arange(NODES) + NODES * k for k in (i, j)))
                if pattern[where].any():
                    options = [name for name in self.options if i == j or name != "SPD"]
                    block = Block(kind if i == j else "aij", self.layout, pattern[where], options)
                    self.blocks.append((where, block))
                    rows[i][j] = block.matrix
            self.matrix = PETSc.Mat().createNest(rows)
        self.has_jacobian = False
        self.snes.setJacobian(self._jacobian, self.matrix)

    def solve(self):
        self._vector(self.start).copy(self.x)
        self.snes.solve(None, self.x)
        return self.snes.getConvergedReason()

    @property
    def solution(self):
        return whole(self.x).real[np.argsort(self.order)]

    @property
    def error(self):
        """The residual of the complementarity problem, recomputed."""
        return abs(np.minimum(self.solution - self.lower, self._equations(self.solution))).max()

    def is_as_left(self):
        return not self.has_jacobian or all(block.is_as_left() for _, block in self.blocks)

    def _vector(self, values):
        vector = self.x.duplicate()
        vector.setArray(values[self.order][self.rows])
        return vector

    def _equations(self, u):
        return self.linear @ u + self.stiffness * np.arctan(u) - self.load

    def _residual(self, snes, x, f):
        values = self._equations(whole(x).real[np.argsort(self.order)])
        f.setArray(values[self.order][self.rows])

    def _jacobian(self, snes, x, operator, matrix):
        u = whole(x).real[np.argsort(self.order)]
        dense = self.linear + np.diag(self.stiffness / (1 + u * u))
        if self.kind.startswith("nest"):
            matrix.assemble()  # first, since it assembles each block too
        for where, block in self.blocks:
            block.set(dense[where])
        if operator != matrix:
            operator.assemble()
        self.has_jacobian = True
