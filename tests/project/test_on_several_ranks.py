import os

import launch
import pytest

# What changes with the number types is the layout of vectors, and the reductions over them.
LAYOUTS = ("linesearch/test_drop_in_layouts.py", "linesearch/test_reuse.py", "fields")


@pytest.mark.slow
def test_the_tests_marked_any_ranks():
    # Three ranks leave some with no rows, but are slow on two cores, so they run few tests.
    has_other_types = os.environ.get("ARDN_TEST_BUILD") in ("complex", "int64")
    ranks, paths = (3, [f"tests/{path}" for path in LAYOUTS]) if has_other_types else (2, [])
    arguments = "-m pytest -x -q --color=no --tb=short -p no:cacheprovider -m any_ranks"
    environment = {"ARDN_TEST_UNDER_MPIEXEC": "1", "PYTEST_ADDOPTS": ""}
    output = launch.python(
        *arguments.split(), *paths, ranks=ranks, timeout=600, env=environment, cwd=launch.ROOT
    )
    assert output.count(" passed") == ranks
