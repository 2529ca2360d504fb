"""Draw the histories of some solves and, on a grid, the first one's solution and weights."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ...files import on_first_rank, replacing, require_writable
from ...linesearch.install import search_of
from ..problems.grid import owned_values
from .solve import Solve
from .solvers import uses_line_search

_WEIGHTS = "final weights / the largest"
_PIXELS = 256  # about the most points in each direction that a map is drawn from


def check(path: str, option: str) -> None:
    """Refuse, before any solving, a plot that could not be made."""

    def probe() -> None:
        try:
            from matplotlib.backend_bases import FigureCanvasBase
        except ImportError:
            raise ValueError(
                "matplotlib is missing; get it with `pip install matplotlib`"
            ) from None
        formats = FigureCanvasBase.get_supported_filetypes()
        if _format(path) not in formats:
            raise ValueError("the name must end in .png, .pdf, .svg or the like")

    on_first_rank(PETSc.COMM_WORLD, probe, f"{option}: cannot draw {path!r}")
    require_writable(PETSc.COMM_WORLD, path, option, replace=True)


def draw(path: str, title: str, solves: list[Solve]) -> None:
    """Draw the solves, and write the picture to `path` from the first rank. Collective."""
    maps = _maps(solves[0].snes)
    with replacing(PETSc.COMM_WORLD, path) as draft:
        on_first_rank(
            PETSc.COMM_WORLD,
            lambda: Path(draft).write_bytes(_render(title, solves, maps, _format(path))),
            f"cannot write {path!r}",
        )


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def _maps(snes: PETSc.SNES) -> dict[str, NDArray[Any]]:
    """The fields and the weights, thinned out, on the first rank."""
    da = snes.getDM()
    if da.getType() != PETSc.DM.Type.DA:
        return {}
    fields = _thinned(da, snes.getSolution())
    maps = {da.getFieldName(k): fields[..., k] for k in range(da.getDof())}
    search = search_of(snes) if uses_line_search(snes) else None
    if search is not None and search.history and search.weights is not None:
        weights = _thinned(da, search.weights).max(axis=-1)
        maps[_WEIGHTS] = weights / (weights.max() or 1)
    return maps


def _thinned(da: PETSc.DMDA, vector: PETSc.Vec) -> NDArray[Any]:
    (i0, j0), (width, height) = da.getCorners()
    mx, my = da.getSizes()
    di, dj = max(1, mx // _PIXELS), max(1, my // _PIXELS)
    mine = owned_values(da, vector, readonly=True).real.reshape(height, width, -1)
    mine = mine[-j0 % dj :: dj, -i0 % di :: di]
    picture = np.zeros((-(-my // dj), -(-mx // di), da.getDof()))
    top, left = -(-j0 // dj), -(-i0 // di)
    picture[top : top + mine.shape[0], left : left + mine.shape[1]] = mine
    total = np.zeros_like(picture)
    da.comm.tompi4py().Reduce(picture, total)
    return total


def _render(title: str, solves: list[Solve], maps: dict[str, NDArray[Any]], kind: str) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    map_height = min(3.8, 11 / len(maps)) if maps else 0
    figure = Figure(figsize=(10, 3.8 + map_height), layout="constrained")
    figure.suptitle(title, parse_math=False)
    upper: Any = figure
    if maps:
        upper, lower = figure.subfigures(2, height_ratios=(3.6, map_height))
        panels = lower.subplots(1, len(maps), squeeze=False)[0]
        for axes, (name, values) in zip(panels, maps.items(), strict=True):
            # The weights' scale spans a tenth at least, so that equal weights look equal.
            scale = {"cmap": "magma", "vmin": min(values.min(), 0.9), "vmax": 1}
            colours = scale if name == _WEIGHTS else {}
            image = axes.imshow(values, origin="lower", extent=(0, 1, 0, 1), **colours)
            axes.set_title(name, fontsize=10 if len(maps) < 3 else 8, parse_math=False)
            axes.set(xticks=(0, 1), yticks=(0, 1))
            side = "bottom" if len(maps) > 2 else "right"
            lower.colorbar(image, ax=axes, location=side, ticks=MaxNLocator(3))
    residuals, lengths = upper.subplots(1, 2, sharex=True)
    for number, done in enumerate(solves):
        style = {"marker": ".", "linewidth": 2 if number == 0 else 1, "zorder": 9 - number / 10}
        failed = "" if done.snes.getConvergedReason() > 0 else " (failed)"
        label = (done.label + failed).replace("$", r"\$")
        residuals.plot(*np.reshape(done.tally.residuals, (-1, 2)).T, label=label, **style)
        lengths.plot(range(1, done.tally.steps + 1), done.tally.lengths, **style)
    for axes, name in ((residuals, "residual norm"), (lengths, "step length")):
        axes.set(xlabel="Newton step", ylabel=name, yscale="log")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    residuals.legend(fontsize=9).set_zorder(10)
    picture = io.BytesIO()
    figure.savefig(picture, format=kind, dpi=110)
    return picture.getvalue()
