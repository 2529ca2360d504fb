import launch
import pytest


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_tests_marked_any_ranks(ranks):
    arguments = f"-m pytest -x -q -p no:cacheprovider -m any_ranks {launch.ROOT / 'tests'}"
    environment = {"ARDN_TEST_UNDER_MPIEXEC": "1", "PYTEST_ADDOPTS": ""}
    output = launch.python(*arguments.split(" ", 8), ranks=ranks, timeout=400, env=environment)
    assert output.count(" passed") == ranks
