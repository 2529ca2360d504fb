"""Signals and full disks cost no work that has been done."""

import os
import signal

import launch
import pytest
from launch import figure
from systems import ROBUST

PROBLEM = "-da_grid_x 21 -da_grid_y 21 -convdiff_c 60"
# Only the last rank gets the signal, as a scheduler may reach the ranks one by one.
SIGNALLED = """
import itertools, signal
from ardn_petsc.apps import convdiff
from ardn_petsc.app_support.driver.tally import Tally
from petsc4py import PETSc

tally, lines, world = Tally.__call__, itertools.count(), PETSc.COMM_WORLD

def signalling(*arguments):
    tally(*arguments)
    if next(lines) == {line} and world.rank == world.size - 1:
        signal.raise_signal({number})

Tally.__call__ = signalling
convdiff.main()
"""
SMALL_DISK = """
import resource
from ardn_petsc.apps import convdiff
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
convdiff.main()
"""


def steps(output):
    return [line for line in output.splitlines() if line.startswith("step ")]


@pytest.mark.parametrize(
    ("number", "ranks", "solver"),
    [
        (signal.SIGTERM, 2, ""),
        (signal.SIGINT, 1, f"{ROBUST} -snes_error_if_not_converged"),
        (signal.SIGUSR1, 2, "-snes_linesearch_type bt -snes_grid_sequence 2"),
    ],
)
def test_a_signal_stops_the_solve_and_it_can_be_resumed(tmp_path, number, ranks, solver):
    arguments = f"{PROBLEM} {solver}"
    whole = launch.app("convdiff", arguments)
    line = len(steps(whole)) - 3
    script = launch.script(tmp_path, SIGNALLED.format(line=line, number=int(number)))
    words = f"{arguments} -ardn_save u.bin".split()
    stopped = launch.python(script, *words, ranks=ranks, cwd=tmp_path, status=128 + number)
    assert f"stopped by {number.name}" in stopped
    assert len(steps(stopped)) == line + 1
    resumed = launch.app("convdiff", f"{arguments} -ardn_load u.bin", cwd=tmp_path)
    assert figure(steps(resumed)[0], "residual") == pytest.approx(figure(stopped, "residual"), 1e-3)
    assert figure(resumed, "max error") == pytest.approx(figure(whole, "max error"), 1e-3)


@pytest.mark.once
def test_a_signal_stops_a_continuation(tmp_path):
    script = launch.script(tmp_path, SIGNALLED.format(line=5, number=int(signal.SIGTERM)))
    words = f"{PROBLEM} -convdiff_step_from 0 -ardn_save u.bin".split()
    stopped = launch.python(script, *words, ranks=2, cwd=tmp_path, status=128 + signal.SIGTERM)
    assert "stopped by SIGTERM" in stopped
    assert len(steps(stopped)) == 6
    assert (tmp_path / "u.bin").exists()


@pytest.mark.once
@pytest.mark.parametrize("ranks", [1, 2])
def test_no_room_for_the_solution(tmp_path, ranks):
    script, words = launch.script(tmp_path, SMALL_DISK), f"{PROBLEM} -ardn_save u.bin".split()
    output = launch.python(script, *words, ranks=ranks, cwd=tmp_path, status=2)
    assert "reason CONVERGED" in output
    assert output.count("error: cannot write 'u.bin': File too large") == 1


@pytest.mark.once
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize(("viewer", "ranks"), [("ascii", 1), ("binary", 2)])
def test_no_room_for_the_weights(tmp_path, viewer, ranks):
    (tmp_path / "w").symlink_to("/dev/full")
    arguments = f"{PROBLEM} -snes_linesearch_ardn_view_weights {viewer}:w -ardn_save u.bin"
    output = launch.app("convdiff", arguments, ranks=ranks, cwd=tmp_path)
    assert output.count("the weights are not written to 'w': No space left on device") == 1
    assert (tmp_path / "u.bin").exists()
