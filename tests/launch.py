"""Start real processes, each with a time-out."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
APPS = ROOT / "apps"
# Unbuffered, print writes each word by itself, and the ranks' lines would run into each other.
WHOLE_LINES = "import sys; sys.stdout.reconfigure(line_buffering=True, write_through=False)\n"


def start(command, ranks=1, cwd=None, env=None):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, *map(str, command)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=cwd,
        env={**os.environ, **(env or {})},
        start_new_session=True,
    )


def finish(process, timeout=120):
    try:
        output, _ = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGTERM)
        raise AssertionError(f"timed out:\n{process.communicate(timeout=30)[0]}") from None
    return process.returncode, output


def run(command, ranks=1, status=0, timeout=120, **where):
    """Return the output, having checked the exit status. `status` None means any but 0."""
    code, output = finish(start(command, ranks, **where), timeout)
    assert code != 0 if status is None else code == status, f"exit status {code}:\n{output}"
    return output


def python(*arguments, **how):
    return run([sys.executable, *arguments], **how)


def app(name, arguments="", **how):
    return python(APPS / f"{name}.py", *arguments.split(), **how)


def script(folder, source):
    path = folder / "script.py"
    path.write_text(WHOLE_LINES + source)
    return path


def compile_c(source, folder):
    can_compile = shutil.which("mpicc") and shutil.which("pkg-config")
    if not can_compile or subprocess.call(["pkg-config", "--exists", "petsc"]):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs PETSc's C development files")
    flags = run(["pkg-config", "--cflags", "--libs", "petsc"]).split()
    run(["mpicc", source, "-o", folder / source.stem, *flags, "-lm"])
    return folder / source.stem


def figure(output, label):
    """The number that last follows `label`."""
    return float(re.findall(rf"{label} ([-+.\de]+|nan|inf)", output)[-1])


def follow(output, words, **how):
    """Run the command that `output` gives after `words`, as a user would, and return its output."""
    command = output.partition(words)[2].splitlines()[0]
    return run(["sh", "-c", command.replace("python -m", f"{sys.executable} -m", 1)], **how)
