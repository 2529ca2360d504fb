"""Tables for the docs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def write_sections(path: Path, sections: dict[str, Callable[[], str]]) -> None:
    """Make each section in turn, and put it out at once, since the next may take long."""
    with path.open("w") as file:
        for title, make in sections.items():
            text = f"### {title}\n\n{make()}"
            print(text, flush=True)
            print(text, file=file, flush=True)
