"""The programs that are there to be copied."""

import importlib.util
import re
import sys
from xml.etree import ElementTree

import launch
import numpy as np
import pytest

DISTANCE = "distance from an even twist"


@pytest.fixture
def crystal(tmp_path):
    return launch.script(tmp_path, (launch.APPS / "liquid_crystal.py").read_text())


def test_bt_does_not_relax_the_liquid_crystal(crystal):
    output = launch.python(crystal, "-snes_linesearch_type", "bt", "-snes_max_it", 300, status=1)
    assert "DIVERGED_MAX_IT after 300 steps" in output
    assert launch.figure(output, DISTANCE) > 0.01


@pytest.mark.parametrize(("ranks", "penalty"), [(1, 2e5), (2, 5e5)])
def test_one_line_relaxes_the_liquid_crystal(crystal, ranks, penalty):
    output = launch.python(crystal, "-penalty", penalty, ranks=ranks)
    assert "CONVERGED_" in output
    # The twist shortens d until the penalty balances it.
    shortening = (np.pi / 2) ** 2 / (2 * penalty)
    assert launch.figure(output, DISTANCE) == pytest.approx(shortening, rel=0.1)


def test_the_waterflood_is_solved_within_its_limits_where_bt_fails(tmp_path):
    source = (launch.APPS / "waterflood.py").read_text()
    assert "failed" in launch.app("waterflood", "-snes_linesearch_type bt", status=1)
    output = launch.python(launch.script(tmp_path, source), ranks=2)
    assert 0 <= launch.figure(output, "S is from") < launch.figure(output, " to") <= 1


@pytest.mark.once
def test_the_arch_snaps_through_where_newtonls_fails(tmp_path):
    output = launch.app("snap_through", ranks=2, cwd=tmp_path)
    assert "snaps through at load 12, and back at load 2" in output
    assert "fold at load 11.95\nfold at load 2.17\n" in output
    output = launch.app("snap_through", "-snes_type newtonls", cwd=tmp_path, status=1)
    assert "failed at load 12" in output


@pytest.mark.once
def test_the_channel_is_solved_by_the_search_or_by_the_advice_that_it_draws():
    start = ("-m", "ardn_petsc", launch.APPS / "turbulent_channel.py")
    options = "-snes_linesearch_type ardn -snes_linesearch_ardn_diagnose"
    status, output = launch.finish(launch.start([sys.executable, *start, *options.split()]))
    if status:
        advice = re.findall(r"Try: (-snes_linesearch_ardn_positive .*), if", output)[-1]
        output = launch.python(*start, *advice.split(), ranks=2)
    assert launch.figure(output, "top speed") == pytest.approx(23.94)
    assert launch.figure(output, "least k") > 0


def arrays_in(piece):
    return {
        array.get("Name", "points"): np.array(array.text.split(), float)
        for array in ElementTree.parse(piece).iter("DataArray")
    }


@pytest.mark.skipif(not importlib.util.find_spec("dolfinx"), reason="needs DOLFINx")
class TestTwistedBlock:
    def test_newtonls_fails(self, tmp_path):
        source = (launch.APPS / "twisted_block.py").read_text()
        stock = source.replace('"snes_type": "python"', '"snes_type": "newtonls"')
        assert "failed" in launch.python(launch.script(tmp_path, stock), status=1, cwd=tmp_path)
        assert not list(tmp_path.glob("*.pvd"))

    def test_the_file_holds_a_block_twisted_the_short_way(self, tmp_path):
        output = launch.app("twisted_block", ranks=2, cwd=tmp_path)
        (step,) = ElementTree.parse(tmp_path / "twisted_block.pvd").iter("DataSet")
        pieces = ElementTree.parse(tmp_path / step.get("file")).iter("Piece")
        parts = [arrays_in(tmp_path / piece.get("Source")) for piece in pieces]
        assert len(parts) == 2
        points, displacement, det_f = (
            np.concatenate([part[name] for part in parts])
            for name in ("points", "displacement", "det_F")
        )
        assert det_f.min() > 0.5
        assert launch.figure(output, "min det F") == pytest.approx(det_f.min(), abs=1e-4)

        x = points[::3]
        before, after = (
            (p.reshape(-1, 3) - 0.5) @ [0, 1, 1j] for p in (points, points + displacement)
        )
        for where, degrees, tolerance in ((0, 0, 1e-4), (0.5, 85, 15), (1, 170, 1e-4)):
            section = np.isclose(x, where) & (abs(before) > 0.4)
            assert section.any()
            turn = np.angle(after[section] / before[section], deg=True)
            np.testing.assert_allclose(turn, degrees, atol=tolerance)
