"""Loops of solves on small systems, with what each solve has cost and how well it has ended."""

import numpy as np
from systems import System

import ardn_petsc

N = 12
LAPLACIAN = 2.2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
PROFILE = np.sin(np.linspace(0.3, 2.8, N))
RAMP = np.linspace(0.02, 0.6, 30)


class Loop(System):
    """F(x, p) = 0 for one p after another, each from the root before. `old` is that root."""

    def __init__(self, function, jacobian, start, **keywords):
        super().__init__(lambda x: function(x, self.p), self._counted(jacobian), start)
        self.p, self.old, self.jacobians, self.krylov_steps = None, self.start, 0, 0
        self.roots, self.stages, self.reductions = [], [], []
        self.snes.setType("python")
        self.snes.setPythonContext(ardn_petsc.RobustNewton(**{"accelerate": True, **keywords}))
        self.snes.setFromOptions()

    def _counted(self, jacobian):
        def counted(x):
            self.jacobians += 1
            return jacobian(x, self.p)

        return counted

    def step(self, p, advance=True):
        self.p, self.old = p, self.start
        first = np.linalg.norm(self.function(self.start))
        reason = self.solve(configure=False)
        self.krylov_steps += self.snes.getLinearSolveIterations()
        self.stages.append({step.stage for step in self.snes.getPythonContext().history})
        self.roots.append(self.solution)
        self.reductions.append(self.residual_norm / first if first else 0)
        self.start = self.solution if advance else self.start
        return reason

    def run(self, values, advance=True):
        for p in values:
            assert self.step(p, advance) > 0
        return self

    @property
    def accelerated(self):
        return self.stages.count({"accelerate"})


def loaded(**keywords):
    """A chain of stiffening springs under the load p."""
    return Loop(
        lambda x, p: LAPLACIAN @ x + x**3 - p * PROFILE,
        lambda x, p: LAPLACIAN + np.diag(3 * x * x),
        np.zeros(N),
        **keywords,
    )


def heated(**keywords):
    """The same in time, by Euler's implicit steps of the length p."""
    loop = Loop(
        lambda x, p: (x - loop.old) / p + LAPLACIAN @ x + x**3 - PROFILE,
        lambda x, p: LAPLACIAN + np.diag(3 * x * x + 1 / p),
        np.full(N, 0.1),
        **keywords,
    )
    return loop


def both(make, values, **how):
    """The accelerated loop, and the plain one."""
    return make().run(values, **how), make(accelerate=False).run(values, **how)


class Snaps:
    """Springs that snap, among linear ones, loaded to a drawn peak and unloaded again.

    The peak is just short of the first snap, or far beyond. Odd seeds mix all unknowns.
    """

    def __init__(self, seed):
        draw = np.random.default_rng(seed)
        snapping, linear = draw.choice([1, 1, 2, 4]), draw.choice([0, 0, 5, 30])
        self.size = n = int(snapping + linear)
        self._is_arch, self._snaps = draw.choice([True, False]), np.arange(n) < snapping
        shares = [[1], draw.uniform(0.6, 1, snapping - 1), draw.uniform(-1, 1, linear)]
        self._shares, self._scales = np.concatenate(shares), 10 ** draw.uniform(-1, 1, n)
        fold = 1 - 3**-0.5 if self._is_arch else np.arccos(-0.1) / 3
        steps = int(draw.integers(6, 40))
        peak = 1 - 10 ** draw.uniform(-4, -1) if draw.random() < 0.6 else draw.uniform(1, 4)
        t = np.arange(1, 3 * steps + 1) / steps
        if draw.random() < 0.4:
            t = np.cumsum(draw.uniform(0.1, 1.9, 3 * steps))
            t /= t[steps]
        shape = np.sin(np.pi * t / 2) if draw.random() < 0.5 else 1 - abs(t - 1)
        self.loads = peak * self._spring(fold)[0] * shape
        mixing = np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]
        self._mixing = mixing if seed % 2 else np.eye(n)

    def _spring(self, u):
        if self._is_arch:
            return u * (u - 1) * (u - 2), 3 * u * u - 6 * u + 2
        return 0.1 * u + np.sin(3 * u) / 3, 0.1 + np.cos(3 * u)

    def _stiffness(self, x):
        return self._scales * np.where(self._snaps, self._spring(self._mixing @ x)[1], 1)

    def _residual(self, x, load):
        u = self._mixing @ x
        forces = np.where(self._snaps, self._spring(u)[0], u) - load * self._shares
        return self._mixing.T @ (self._scales * forces)

    def loop(self, **keywords):
        def jacobian(x, load):
            return self._mixing.T @ np.diag(self._stiffness(x)) @ self._mixing

        return Loop(self._residual, jacobian, np.zeros(self.size), **keywords)

    def is_one_branch(self, start, end):
        """Whether every spring is stable all the way."""
        return all((self._stiffness(x) > 0).all() for x in np.linspace(start, end, 50))
