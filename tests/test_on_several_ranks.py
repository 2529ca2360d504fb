import launch
import pytest


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.once)])
def test_the_tests_marked_any_ranks(ranks):
    arguments = "-m pytest -x -q --color=no --tb=short -p no:cacheprovider -m any_ranks"
    environment = {"ARDN_TEST_UNDER_MPIEXEC": "1", "PYTEST_ADDOPTS": ""}
    output = launch.python(
        *arguments.split(), ranks=ranks, timeout=400, env=environment, cwd=launch.ROOT
    )
    assert output.count(" passed") == ranks
