"""Time -snes_robust_accelerate, and the stock options that save work, on loops of 30 steps.

With DOLFINx it runs that set of loops, and otherwise PETSc's C tutorials. Use an idle machine.

    python -m benchmarks.loops --seed 7 --loops duct --linear ILU
"""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import replace
from pathlib import Path

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import SOLVERS

from .. import frameworks
from ..arguments import positive
from ..compare.cases import Result
from ..compare.runs import Run, write_csv
from ..markdown import table
from ..timing.cases import Timed
from .cases import GROUPS, dolfinx_loops, tutorial_loops
from .stock import stock_options

_OURS = f"{SOLVERS['robust']} -snes_robust_accelerate"
_PATIENCE = 3  # times bt's time, after which ours is given up
_LONG = 5  # seconds of bt, beyond which nothing is run twice


def time_loop(loop: Timed, repeats: int, with_stock: bool) -> dict[str, Result]:
    """The fastest runs of bt, of ours, and of the best stock options, which may be bt's own."""
    solvers = {"bt": SOLVERS["bt"], "accelerate": _OURS}
    stock = {name: f"{SOLVERS['bt']} {name}" for name in stock_options(loop.group) if with_stock}
    best: dict[str, Result] = {}

    def run(name: str, seconds: float) -> None:
        result = loop.run((solvers | stock)[name], seconds)
        print(f"{loop.group}, {loop.name}, {name}: {result}", file=sys.stderr, flush=True)
        if name not in best or (result.solved and result.seconds < best[name].seconds):
            best[name] = result

    run("bt", math.inf)
    if not best["bt"].solved:
        return best
    run("accelerate", patience := _PATIENCE * best["bt"].seconds)
    winner = "bt"
    for name in stock:
        run(name, best[winner].seconds)
        if best[name].solved and best[name].seconds < best[winner].seconds:
            winner = name
    for _ in range(1, repeats if best["bt"].seconds < _LONG else 1):
        for name in dict.fromkeys((*solvers, winner)):
            run(name, patience)
    winner = min(("bt", winner), key=lambda name: best[name].seconds)
    return {name: best[name] for name in (*solvers, winner)}


def report(timings: dict[Timed, dict[str, Result]]) -> str:
    text = ""
    for group in dict.fromkeys(loop.group for loop in timings):
        rows = [_row(loop, results) for loop, results in timings.items() if loop.group == group]
        heads = ["loop", "unknowns", "bt", "accelerated", "time", "distance"]
        text += f"### {group}\n\n{table([*heads, 'best stock time', 'its options'], rows)}\n"
    return (
        "The cells of bt and of the accelerated run have seconds, Jacobians, residuals and Krylov "
        "steps. Times are over bt's. The distance is that between the two last states, over the "
        f"largest unknown.\n\n{text}"
    )


def _row(loop: Timed, results: dict[str, Result]) -> list[object]:
    bt, ours = results["bt"], results.get("accelerate", Result())
    if not bt.solved:
        return [loop.name, loop.unknowns, "failed", *"-" * 5]
    winner = next((name for name in results if name not in ("bt", "accelerate")), "bt")
    costs = (
        f"{r.seconds:.2f} s, {r.jacobians}, {r.residuals}, {r.krylov_steps}" for r in (bt, ours)
    )
    ratio = f"{ours.seconds / bt.seconds:.2f}" if ours.solved else "failed"
    stock = f"{results[winner].seconds / bt.seconds:.2f}", f"`{winner}`"
    return [loop.name, loop.unknowns, *costs, ratio, f"{ours.distance:.0e}", *stock]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, groups = parser.add_argument, list(GROUPS.values())
    add("--seed", type=int, required=True)
    add("--loops", nargs="+", default=[""], metavar="START", help="the beginnings of their names")
    add("--linear", nargs="+", choices=groups, default=groups)
    add("--repeats", type=positive, default=1, help="keep the fastest of so many; default: 1")
    add("--no-stock", action="store_true", help="time only bt and ours")
    add("--quick", action="store_true", help="coarse meshes, to see that it runs")
    add("--out", type=Path, default=Path("results"), help="default: results")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    ardn_petsc.register()
    kind = "DOLFINx" if frameworks.HAS_DOLFINX else "C"
    loops = [
        replace(loop, coarse=given.quick)
        for loop in (
            tutorial_loops(given.seed, given.out / "tutorials")
            if kind == "C"
            else dolfinx_loops(given.seed)
        )
        if loop.group in given.linear and loop.name.startswith(tuple(given.loops))
    ]
    if not loops:
        parser.error(f"no loop in {kind} has such a name")
    timings = {loop: time_loop(loop, given.repeats, not given.no_stock) for loop in loops}
    (given.out / "loops.md").write_text(text := report(timings))
    runs = [
        Run(loop.group, kind, "", f"{loop.name}, {loop.group}", str(loop.unknowns), name, result)
        for loop, results in timings.items()
        for name, result in results.items()
    ]
    write_csv(given.out / "loops.csv", runs)
    print(text)


if __name__ == "__main__":
    main()
