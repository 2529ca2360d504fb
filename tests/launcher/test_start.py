"""The launcher changes how PETSc starts no more than it must, in workers too."""

import sys

import launch
import numpy as np
import pytest
from launcher.test_launcher import ARDN, SOLVE, launched

WORKERS = """
import multiprocessing, sys

class Answer(str):
    pass

def work(_):
{solve}
    snes.solve(None, x)
    import ardn_petsc
    return Answer(ardn_petsc.search_of(snes).settings.decay)

if __name__ == "__main__":
    with multiprocessing.get_context(sys.argv[1]).Pool(1) as pool:
        print("decay", *pool.map(work, [0]))
"""


def test_a_second_init_does_nothing(tmp_path):
    source = """
import sys, petsc4py
from petsc4py import PETSc
PETSc.Options()["snes_rtol"] = "1e-12"
petsc4py.init([*sys.argv, "-late"])
print(PETSc.Options()["snes_rtol"], PETSc.Options().hasName("late"))
"""
    assert "1e-12 False" in launched(tmp_path, source, "-snes_rtol", "1e-2")


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_worker_of_multiprocessing_has_the_type_and_the_options(tmp_path, method):
    source = WORKERS.format(solve=SOLVE.replace("\n", "\n    "))
    output = launched(tmp_path, source, method, *ARDN, "-snes_linesearch_ardn_decay", "0.5")
    assert "decay 0.5" in output
    assert "had no effect" not in output


SEEN = """
from petsc4py import PETSc
seen = [PETSc.Options().getString(name, "unset") for name in "ab"]
PETSc.Sys.Print(PETSc.COMM_WORLD.tompi4py().allgather(seen))
"""


@pytest.mark.parametrize("seed", range(4))
def test_the_default_files_are_those_of_the_first_rank(tmp_path, seed):
    generator, folders = np.random.default_rng(seed), [tmp_path / "0", tmp_path / "1"]
    for folder in folders:
        folder.mkdir()
    marked, plain = folders[seed % 2], folders[generator.integers(2)]
    (marked / ".petscrc").write_text("-a marked\n", generator.choice(["utf-8-sig", "utf-16"]))
    (plain / "petscrc").write_text("-b plain\n")
    start = "from ardn_petsc.app_support.driver import initialise; initialise()" * (seed > 1)
    script = launch.script(tmp_path, start + SEEN)
    command = [sys.executable, *["-m", "ardn_petsc"] * (not start), script]
    first, second = (["-n", 1, "-wdir", folder, *command] for folder in folders)
    output = launch.run(["mpiexec", *first, ":", *second], timeout=60)
    seen = [
        "marked" if marked == folders[0] else "unset",
        "plain" if plain == folders[0] else "unset",
    ]
    assert str([seen] * 2) in output
