"""Time our solvers and PETSc's ways to reuse a Jacobian, against bt, on large problems.

Run it on an idle machine. Any PETSc options go to every solver.

    python -m benchmarks.timing --cases twist cavity --solvers ardn lag="bt -snes_lag_jacobian 2"
"""

from __future__ import annotations

import argparse
import math
import statistics
import sys
from dataclasses import replace
from pathlib import Path

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import SOLVERS

from .. import frameworks
from ..arguments import parse_with_petsc_options, positive
from ..compare.cases import Result, solver_options
from ..compare.runs import Run, write_csv
from ..compare.scores import figure
from ..markdown import table
from .cases import ConvdiffApp, Timed, finite_element_cases

_QN = "-snes_type qn -snes_qn_scale_type jacobian"
# With preonly, a lagged preconditioner would be a lagged Jacobian. A stale one can stall GMRES.
_GMRES = "-ksp_type gmres -ksp_max_it 200"
PEERS = {
    "reuse": f"{SOLVERS['ardn']} -snes_linesearch_ardn_reuse",
    "lag_jacobian": f"{SOLVERS['bt']} -snes_lag_jacobian 3",
    "lag_preconditioner": f"{SOLVERS['bt']} -snes_lag_preconditioner 3 {_GMRES}",
    "qn": _QN,
    "qn_bt": f"{_QN} -snes_linesearch_type bt",
    "nleqerr": SOLVERS["nleqerr"],
}
_PATIENCE = 4  # times bt's time, after which a run is given up


def time_case(case: Timed, solvers: dict[str, str], repeats: int) -> dict[str, Result]:
    """The fastest of each solver's runs. The solvers take turns, so that a slow spell hits all."""
    best: dict[str, Result] = {}
    for _ in range(repeats):
        for name, options in solvers.items():
            if name in best and not best[name].solved:
                continue
            result = case.run(options, math.inf if name == "bt" else _PATIENCE * best["bt"].seconds)
            print(f"{case.name}, {name}: {result}", file=sys.stderr, flush=True)
            if name not in best or result.seconds < best[name].seconds:
                best[name] = result
            if not best["bt"].solved:
                return best
    return best


def report(timings: dict[Timed, dict[str, Result]]) -> str:
    text = ""
    for group in dict.fromkeys(case.group for case in timings):
        own = {case: results for case, results in timings.items() if case.group == group}
        solvers = list(dict.fromkeys(name for results in own.values() for name in results))
        rows = [
            [case.name, case.unknowns, *(_cell(results, name) for name in solvers)]
            for case, results in own.items()
        ]
        rows.append(["geometric mean", "", *(_mean(list(own.values()), name) for name in solvers)])
        text += f"### {group}\n\n{table(['case', 'unknowns', *solvers], rows)}\n"
    return (
        "Each cell has the time over bt's, then seconds, Jacobians and work. The means are of the "
        "time, the Jacobians and the work over bt's, on the cases solved. Multigrid has a Jacobian "
        "on each level. A run is given up after "
        f"{_PATIENCE} times bt's time.\n\n{text}"
    )


def _cell(results: dict[str, Result], name: str) -> str:
    if (result := results.get(name)) is None:
        return "-"
    if not result.solved:
        return "another root" if result.wrong_root else "failed"
    ratio = result.seconds / results["bt"].seconds
    return f"{ratio:.2f} ({result.seconds:.2f} s, {result.jacobians}, {result.work})"


def _mean(timings: list[dict[str, Result]], name: str) -> str:
    solved = [each for each in timings if name in each and each[name].solved]
    if not solved:
        return "-"
    seconds, jacobians, work = (
        statistics.geometric_mean(
            getattr(each[name], m) / getattr(each["bt"], m) for each in solved
        )
        for m in ("seconds", "jacobians", "work")
    )
    counts = f"{figure(jacobians)}, {figure(work)}"
    return f"{figure(seconds)} ({counts}), on {len(solved)} of {len(timings)}"


def main() -> None:
    cases = finite_element_cases() if frameworks.HAS_DOLFINX else []
    cases += [ConvdiffApp(c) for c in (100, 140, 200)]
    names = list(dict.fromkeys(word for case in cases for word in (case.group, case.name)))
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    add = parser.add_argument
    add("--cases", nargs="+", choices=names, default=names, metavar="NAME", help=" ".join(names))
    add("--solvers", nargs="+", help=f'{" ".join(PEERS)}, other names, or NAME="options"')
    add("--repeats", type=positive, default=1, help="keep the fastest of so many; default: 1")
    add("--quick", action="store_true", help="coarse meshes, to see that it runs")
    add("--out", type=Path, default=Path("results"), help="default: results")
    arguments, extra = parse_with_petsc_options(parser)
    try:
        chosen = arguments.solvers or ("ardn", "robust", *PEERS)
        named = dict(solver_options(text, SOLVERS | PEERS) for text in ("bt", *chosen))
        arguments.out.mkdir(parents=True, exist_ok=True)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    if not frameworks.HAS_DOLFINX:
        print("Without DOLFINx, only the cases with multigrid can run.", file=sys.stderr)
    ardn_petsc.register()

    timings = {}
    for case in cases:
        if {case.name, case.group} & set(arguments.cases):
            used = named if arguments.solvers or case.group == "mumps" else ("bt", "ardn")
            solvers = {name: " ".join([named[name], *extra]) for name in used}
            sized = replace(case, coarse=arguments.quick)
            timings[sized] = time_case(sized, solvers, arguments.repeats)
    text = report(timings)
    (arguments.out / "timing.md").write_text(text)
    runs = [
        Run("", case.group, "", case.name, str(case.unknowns), name, result)
        for case, results in timings.items()
        for name, result in results.items()
    ]
    write_csv(arguments.out / "timing.csv", runs)
    print(text)


if __name__ == "__main__":
    main()
