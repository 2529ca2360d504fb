"""Each kind of step makes a stated number of MPI's calls, however many ranks there are."""

import pytest

from benchmarks.communication.counting import costs_on

pytestmark = pytest.mark.once
# Collectives in a step, as the mean over a short solve, its beginning and its end included.
MOST = {
    "`ardn`, no trouble": 5,
    "RobustNewton, no trouble": 7.5,
    "`ardn`, in trouble": 12.5,
    "`newton`": 18,
    "`descent`": 24,
    "`descent`, when it comes first": 40,
    "`homotopy`": 13.5,
    "`ptc`": 14,
    "`lm`": 20,
    "`limited`": 13,
}


def test_no_kind_of_step_communicates_more_on_more_ranks(counter):
    few, many = costs_on(2, counter), costs_on(8, counter)
    assert set(MOST) == {kind for kind in many if "`bt`" not in kind}
    for kind, most in MOST.items():
        assert many[kind].steps == few[kind].steps >= 4, kind
        assert 3 < many[kind].collectives == few[kind].collectives <= most, kind
        # The first rank has one neighbour. A pickled reduction would bring it more messages.
        assert 0 < many[kind].others == few[kind].others, kind
