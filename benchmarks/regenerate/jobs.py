"""What there is to run. The jobs run one at a time, and the longest comes last."""

from __future__ import annotations

from typing import NamedTuple


class Job(NamedTuple):
    """`command` follows `python -m`. `files` tells where in the project each output goes.

    The output "stdout" is what the job prints. `statuses` are the exit statuses of a whole run.
    """

    name: str
    environment: str
    command: str
    files: dict[str, str]
    statuses: tuple[int, ...] = (0,)


def _table(name: str, source: str = "") -> dict[str, str]:
    return {source or f"{name}.md": f"benchmarks/generated/{name}.md"}


def _plots(*names: str) -> dict[str, str]:
    return {f"{name}.png": f"docs/{name}.png" for name in names}


def _comparison(name: str, environment: str, arguments: str, *plots: str) -> Job:
    command = f"benchmarks.compare --seed {{seed}} --out {{out}} {arguments}"
    return Job(name, environment, command, _table(name, "compare.md") | _plots(*plots))


def _stepping(name: str, arguments: str) -> Job:
    command = f"benchmarks.stepping --seed {{seed}} --jobs 2 --out {{out}} {arguments}"
    return Job(name, "dolfinx", command, _table(name, "stepping.md"))


_BOTH = "--linear direct gmres"
_WITH_LIMITS = (
    "robust+limits robust ardn+limits ardn bt+clipping basic+clipping vinewtonrsls vinewtonssls "
    "nleqerr newtontr"
)
_FOR_SOLIDS = "robust robust-descent ardn cp newtontr vinewtonssls tao"
_FOR_FINE_MESHES = "'continuation ardn' 'halving ardn' 'ten_steps bt' 'newtonal bt' robust"
_WITH_BT = "'continuation bt' 'halving bt'"

JOBS = (
    Job(
        "timing",
        "dolfinx",
        "benchmarks.timing --solvers ardn reuse --repeats 3 --out {out}",
        _table("timing"),
    ),
    *(
        Job(
            f"loops-{name}",
            environment,
            "benchmarks.loops --seed {seed} --repeats 3 --out {out}",
            _table(f"loops-{name}", "loops.md"),
        )
        for name, environment in (("dolfinx", "dolfinx"), ("c", "plain"))
    ),
    Job("overhead", "plain", "benchmarks.overhead --out {out}", _table("overhead")),
    Job("speed", "plain", "benchmarks.speed --out {out}", _table("speed")),
    Job("communication", "plain", "benchmarks.communication --out {out}", _table("communication")),
    _comparison("minpack", "plain", "--sets minpack scaled --solvers robust ardn"),
    _comparison(
        "seeded",
        "dolfinx",
        f"--sets fd fe {_BOTH} --solvers robust ardn nleqerr l2 newtontr",
        "profile",
    ),
    _comparison("physical", "plain", f"--sets physical {_BOTH} --solvers {_WITH_LIMITS} --jobs 2"),
    _comparison("solids", "dolfinx", f"--sets solids {_BOTH} --solvers {_FOR_SOLIDS} --jobs 2"),
    Job(
        "budgets",
        "dolfinx",
        f"benchmarks.budgets --seed {{seed}} {_BOTH} --jobs 2 --out {{out}}",
        _table("budgets"),
    ),
    Job(
        "advice",
        "dolfinx",
        "benchmarks.advice --seed {seed} --jobs 2 --out {out}",
        _table("advice"),
    ),
    *(
        Job(
            f"planted-{name}",
            "dolfinx",
            f"benchmarks.plant --seed {{seed}} --set {name} --ranks {ranks} --out {{out}}",
            _table(f"planted-{name}", "stdout"),
            (0, 1),  # it says so if a target is missed
        )
        for name, ranks in (("fd", "1 2"), ("fe", "1"))
    ),
    Job("stopping", "plain", "benchmarks.stopping --seed {seed} --out {out}", _table("stopping")),
    _stepping("stepping", f"--sizes 1 {_BOTH}"),
    _stepping("stepping-fine", f"--sizes 30 --solvers {_FOR_FINE_MESHES}"),
    _stepping("stepping-fine-bt", f"--sizes 30 --sets fd {_BOTH} --solvers {_WITH_BT}"),
    Job("adaptive", "plain", "benchmarks.adaptive --seed {seed} --out {out}", _table("adaptive")),
    Job("tutorials", "plain", "benchmarks.tutorials --out {out}", _table("tutorials"), (0, 1)),
    Job(
        "paper",
        "plain",
        "benchmarks.paper_tables --perturbations 0 --largest 400000 --out {out}",
        _table("paper") | _plots("paper-figure-1", "paper-figure-2"),
    ),
    Job(
        "convdiff",
        "plain",
        "ardn_petsc.apps.convdiff -convdiff_c 140 -ardn_compare bt,nleqerr,paper "
        "-ardn_plot {out}/convdiff.png",
        _plots("convdiff"),
    ),
    Job("arch", "plain", "ardn_petsc.apps.snap_through", _plots("snap_through")),
    Job(
        "firedrake",
        "firedrake",
        "benchmarks.firedrake_cavity",
        _table("firedrake-cavity", "stdout"),
    ),
    Job(
        "ablation",
        "dolfinx",
        # It decides which parts stay, which is tuning, so it must not see the reporting seed.
        "benchmarks.ablation --seed {other_seeds} --jobs 2 --out {out}",
        _table("ablation"),
    ),
    Job(
        "large",
        "dolfinx",
        "benchmarks.large --seed {seed} --out {out}",
        _table("large") | _plots("sizes"),
    ),
)
