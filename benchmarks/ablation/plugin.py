"""A plugin for pytest that runs tests with one of our parts turned off.

python -m pytest -p benchmarks.ablation.plugin --without kink tests/linesearch
"""

from __future__ import annotations

from collections.abc import Iterator

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--without", metavar="PART", help="a name in benchmarks/ablation/parts.py")


@pytest.fixture(autouse=True)
def _part_turned_off(request: pytest.FixtureRequest) -> Iterator[None]:
    from .parts import PARTS, turned_off  # only now that the tests have started PETSc

    if name := request.config.getoption("without") or None:
        request.getfixturevalue("options")(PARTS[name].options)
    with turned_off(name):
        yield
