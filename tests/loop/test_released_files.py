"""Loops that a release saved open whole, and go on as they did there."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import saved_loops
from numpy.testing import assert_allclose, assert_array_equal
from saved_loops import SAVED_AFTER

import gbcore as gb

DATA = Path(__file__).parents[1] / "data"
LEARNT = 0.01  # the release also learnt from quiet samples, so later inputs differ a little


@pytest.mark.parametrize("name", ["plain", "learning"])
def test_a_version_1_loop_gives_the_inputs_that_the_release_gave(name):
    path, expected = DATA / f"loop-v1-{name}.npz", np.load(DATA / "loop-v1-next-inputs.npz")
    loop = gb.Loop.load(path, getattr(saved_loops, name)().controller)
    assert (loop.steps, loop.status) == (SAVED_AFTER, "measurement missing")
    assert_array_equal(np.sort(loop.record["Wärme"]), np.sort(np.load(path)["rows"][:, 0]))
    steps = range(SAVED_AFTER, SAVED_AFTER + 20)
    inputs, _ = saved_loops.run(loop, steps, float(expected[f"{name}_state"]))
    assert_allclose(inputs, expected[name], atol=LEARNT if name == "learning" else 1e-6)


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
def test_a_version_2_loop_keeps_its_set_point_its_limits_and_its_doubt():
    expected = np.load(DATA / "loop-v2-next-inputs.npz")
    loop = gb.Loop.load(DATA / "loop-v2-doubting.npz", saved_loops.learning().controller)
    assert (loop.steps, loop.status, loop.y_ref) == (SAVED_AFTER, "implausible measurement", 33)
    assert (loop.limits.u_max, dict(loop.limits.du_max)) == (10, {"Wärme": 0.5})
    steps = range(SAVED_AFTER, SAVED_AFTER + 20)
    inputs, _ = saved_loops.run_with_a_jump(loop, steps, float(expected["doubting_state"]))
    assert_allclose(inputs, expected["doubting"], atol=LEARNT)
    assert_allclose(inputs[:5], expected["doubting"][:5], atol=1e-6)
    assert (loop.record["status"] == "implausible measurement").sum() == 4
    loop.step(30.0, v=6.0)
    assert "implausible disturbance" in loop.status


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
def test_a_version_3_loop_needs_no_controller_and_stops_no_later_than_it_would_have():
    expected = np.load(DATA / "loop-v3-next-inputs.npz")
    loop = gb.Loop.load(DATA / "loop-v3-stopping.npz")
    assert isinstance(loop.controller, gb.ChanceConstrained) and loop.steps == SAVED_AFTER
    assert_allclose(loop.y_ref[:, 0], np.linspace(30, 34, 70)[SAVED_AFTER:])
    steps, x = range(SAVED_AFTER, SAVED_AFTER + 20), float(expected["stopping_state"])
    inputs, _ = saved_loops.run_with_a_dead_heater(loop, steps, x)
    stop = np.argmax(inputs == 0.5)
    assert_allclose(inputs[:stop], expected["stopping"][:stop], atol=1e-4)
    assert stop > 5 and (inputs[stop:] == 0.5).all()
    assert inputs[1] > 5 and inputs[-1] == 0.5 and loop.status == "not responding, safe input"


@pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
def test_a_version_3_loop_goes_on_with_its_doubt_as_the_same_loop_of_version_2_did():
    expected = np.load(DATA / "loop-v2-next-inputs.npz")
    loop = gb.Loop.load(DATA / "loop-v3-doubting.npz")
    assert (loop.steps, loop.status, loop.y_ref) == (SAVED_AFTER, "implausible measurement", 33)
    steps = range(SAVED_AFTER, SAVED_AFTER + 6)
    inputs, _ = saved_loops.run_with_a_jump(loop, steps, float(expected["doubting_state"]))
    assert_allclose(inputs, expected["doubting"][:6], atol=LEARNT)
    assert (loop.record["status"] == "implausible measurement").sum() == 4


def test_a_file_of_the_release_needs_its_controller_and_takes_the_tighter_of_each_limit():
    path, predictor = DATA / "loop-v2-doubting.npz", saved_loops.predictor(True, one_step=True)
    with pytest.raises(gb.DataError, match="pass its controller"):
        gb.Loop.load(path)
    given = gb.Limits(u_min=-5, u_max=0.5, du_max=2, y_min=3, u_polytope=([-1.0], 7.0))
    limits = gb.Loop.load(path, gb.SPC(predictor, limits=given)).limits
    assert (limits.u_min, limits.u_max, limits.y_min, limits.y_max) == (0, 0.5, 3, 36)
    assert limits.du_max["Wärme"] == 0.5 and sorted(limits.u_polytope[1]) == [7, 9]


def test_a_file_of_the_release_keeps_its_last_set_point_and_what_was_learnt_from_the_same_fit():
    path, controller = DATA / "loop-v1-learning.npz", saved_loops.learning().controller
    loop = gb.Loop.load(path, controller)
    assert loop.y_ref == 33 and loop.record.index[0] == SAVED_AFTER - 50
    assert np.abs(loop.predictor.M_u - controller.predictor.M_u).max() > 1e-4
    u, y, v = np.random.default_rng(0).standard_normal((3, 200))
    u, y, v = pd.Series(u, name="Wärme"), pd.Series(y, name="T room"), pd.Series(v, name="outside")
    refit = gb.fit(u, y, 4, 8, v, one_step=True)
    assert_allclose(gb.Loop.load(path, gb.SPC(refit)).predictor.M_u, refit.M_u, atol=1e-9)
