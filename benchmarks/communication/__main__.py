"""Count what each kind of step communicates on 2 to 16 ranks, and model the cost on many more.

Only the time of Python is measured, on one rank. Keep the machine idle.

    python -m benchmarks.communication --ranks 2 4
"""

from __future__ import annotations

import argparse
import math
import tempfile
from pathlib import Path

from ..arguments import positive
from ..markdown import table, write_sections
from .counting import Costs, build_counter, costs_on

_LATENCY = 3e-6  # seconds for each doubling of the ranks in a small reduction: an assumption
_MODELLED = (1_000, 100_000)
_REPEATS = 5


def _counts(costs: dict[int, dict[str, Costs]]) -> str:
    most = costs[max(costs)]
    rows = [
        [
            kind,
            most[kind].steps,
            *(f"{each[kind].collectives:.1f}" for each in costs.values()),
            f"{most[kind].others:.0f}",
        ]
        for kind in most
    ]
    header = [f"collectives, {ranks} ranks" for ranks in costs]
    return table(["step", "steps", *header, f"other calls, {max(costs)} ranks"], rows)


def _model(counts: dict[str, Costs], serial: list[dict[str, Costs]]) -> str:
    rows = []
    for kind, costs in counts.items():
        seconds = min(each[kind].seconds for each in serial)
        waits = [costs.collectives * _LATENCY * math.log2(ranks) for ranks in _MODELLED]
        rows.append([kind, f"{1e3 * seconds:.2f}", *(f"{1e3 * (seconds + w):.2f}" for w in waits)])
    header = [f"model, {ranks:,} ranks" for ranks in _MODELLED]
    return table(["milliseconds a step", "measured, 1 rank", *header], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--ranks", type=positive, nargs="+", default=[2, 16], help="default: 2 16")
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        counter = build_counter(Path(folder))
        serial = [costs_on(1, counter) for _ in range(_REPEATS)]
        costs = {ranks: costs_on(ranks, counter) for ranks in arguments.ranks}
    sections = {
        "Calls of MPI in a step": lambda: _counts(costs),
        "A model": lambda: _model(costs[max(costs)], serial),
    }
    write_sections(arguments.out / "communication.md", sections)


if __name__ == "__main__":
    main()
