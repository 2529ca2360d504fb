import os

import launch


def test_the_tests_marked_any_ranks():
    # Three ranks leave some with no rows, but are slow on two cores, so one build runs them.
    ranks = 3 if os.environ.get("ARDN_TEST_BUILD") == "int64" else 2
    arguments = "-m pytest -x -q --color=no --tb=short -p no:cacheprovider -m any_ranks"
    environment = {"ARDN_TEST_UNDER_MPIEXEC": "1", "PYTEST_ADDOPTS": ""}
    output = launch.python(
        *arguments.split(), ranks=ranks, timeout=400, env=environment, cwd=launch.ROOT
    )
    assert output.count(" passed") == ranks
