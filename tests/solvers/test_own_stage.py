"""A user's own stage takes its turn among ours."""

import hooks
import numpy as np
import pytest
import systems
from systems import only, stages, whole

from ardn_petsc import NotApplicable, OptionError, RobustNewton, Stage, Stuck, set_limits

pytestmark = pytest.mark.any_ranks


class Richardson(Stage):
    """x <- x - F / 2."""

    def step(self):
        solve = self.solve
        solve.y.axpby(0.5, 0.0, solve.f)
        trial = solve.trial(solve.y)
        if not trial.fnorm < solve.fnorm:
            raise Stuck("the residual does not fall")
        solve.accept(trial)
        return False


class Unwilling(Richardson):
    name = "unwilling"

    def reset(self):
        raise NotApplicable("it is a holiday")


class Unbounded(Richardson):
    keeps_bounds = False


class Starter(Richardson):
    hands_over = True

    def step(self):
        return not super().step()


def without_first_jacobian():
    return systems.scalar(lambda x: x - 1, lambda x: np.where(x == 0, 0, 1), 0.0)


def install(system, *entries):
    system.snes.setType("python")
    system.snes.setPythonContext(solver := RobustNewton(stages=entries))
    return solver


def test_it_solves_what_newton_cannot_and_keeps_the_programs_rules():
    system, moves = without_first_jacobian(), []
    install(system, "newton", Richardson)
    set_limits(system.snes, max_change=0.2)
    system.check = hooks.set_post_check(
        system.snes, lambda x, y, w: moves.append(whole(w) - whole(x)) or (False, False)
    )
    assert system.solve() > 0
    assert system.solution == pytest.approx(1)
    assert set(stages(system.snes)) == {"Richardson"}
    assert np.abs(moves).max() == pytest.approx(0.2)
    assert np.sum(moves, axis=0) == pytest.approx(1)


def test_an_option_names_it_by_its_module_and_it_may_hand_over(options):
    options(only(f"newton,{__name__}.Starter"))
    system = without_first_jacobian()
    assert system.solve() > 0
    assert stages(system.snes) == ["Starter", "newton"]


def test_one_that_does_not_apply_is_skipped():
    system = without_first_jacobian()
    solver = install(system, Unwilling, Unbounded, Richardson)
    system.snes.setVariableBounds(system.vector(-9), system.vector(9))
    assert system.solve() > 0
    assert solver.skipped == {
        "unwilling": "it is a holiday",
        "Unbounded": "it cannot keep within bounds",
    }


@pytest.mark.parametrize("entry", [int, "no_such_module.Stage", "os.path", ".Stage", "ptcc", 3])
def test_what_is_no_stage_is_refused(entry):
    with pytest.raises(OptionError, match="stages must be a list"):
        RobustNewton(stages=["newton", entry])
