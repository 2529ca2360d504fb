"""A large case. However many ranks solve it, one process judges the result as the small sets do."""

from __future__ import annotations

import math
import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..compare.cases import Case, Result, tolerances
from ..families.draws import Draw
from ..families.elements.model import MUMPS
from ..families.refinement import refined
from ..families.roots import is_same_root
from . import linear
from .families import FAMILIES, Large
from .solve import SECONDS, Share, places, solve

TIMEOUT = 2 * SECONDS  # for a job that has stopped taking steps


@dataclass(frozen=True)
class LargeCase(Case):
    large: Large | None = None

    @property
    def unknowns(self) -> int:
        with self.model.open() as system:
            return system.x.getSize()

    def run(
        self, solver: str, max_steps: int, exact: bool = True, most_work: float = math.inf
    ) -> Result:
        root, model = self.root, self.model
        krylov = MUMPS if exact else linear.options(self.large.preconditioner, model)
        options = f"{tolerances(root.tolerance, 0, max_steps, exact)} {krylov} {solver}"
        if self.large.ranks == 1:
            shares = [solve(model, options, most_work)]
        elif not (shares := self._launch(options, most_work)):
            return Result(reason="timed out")
        found, values = (np.concatenate([share[part] for share in shares]) for part in range(2))
        with model.open() as system:
            system.snes.setUp()
            point = np.empty_like(values)
            point[np.lexsort(places(model, system.snes).T)] = values[np.lexsort(found.T)]
            converged = system.residual_norm(point) <= root.tolerance
        solved = converged and is_same_root(model, root, point)
        verdicts = solved, converged and not solved
        return Result(*verdicts, shares[0].reason, *shares[0].costs, root.distance(point))

    def _launch(self, options: str, most_work: float) -> list[Share]:
        with tempfile.TemporaryDirectory() as folder:
            launcher = ["mpiexec", "-n", str(self.large.ranks), sys.executable]
            command = [
                *launcher,
                "-m",
                solve.__module__,
                folder,
                self.name,
                options,
                f"{most_work}",
            ]
            # Not the process's own environment, to which MPI has added.
            with subprocess.Popen(command, stdin=subprocess.DEVNULL, env=os.environ) as job:
                try:
                    job.wait(TIMEOUT)
                except subprocess.TimeoutExpired:
                    job.terminate()
                    return []
            if job.returncode:
                raise subprocess.CalledProcessError(job.returncode, command)
            files = sorted(Path(folder).iterdir())
            return [Share(*pickle.loads(path.read_bytes())) for path in files]


def find(name: str) -> LargeCase:
    """Make a case such as 4/twist-7-0, which has a quarter of the unknowns that were drawn."""
    divisor, _, case = name.partition("/")
    family = {each.__name__: each for each in FAMILIES}.get(case.partition("-")[0])
    if family is None or not divisor.isdigit() or not int(divisor):
        raise LookupError(f"there is no large case {name}; a name looks like 1/twist-7-0")
    large = family(draw := Draw(case))
    large = replace(large, model=refined(large.model, 1 / int(divisor)))
    return LargeCase(
        name,
        None,
        model=large.model,
        family=family.__name__,
        parameters=draw.describe(),
        large=large,
    )
