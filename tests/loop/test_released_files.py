"""Loops that a release saved open whole, and go on as they did there."""

from pathlib import Path

import numpy as np
import pytest
import saved_loops
from numpy.testing import assert_allclose, assert_array_equal
from saved_loops import SAVED_AFTER

import gbcore as gb

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize("name", ["plain", "learning"])
def test_a_version_1_loop_gives_the_inputs_that_the_release_gave(name):
    path, expected = DATA / f"loop-v1-{name}.npz", np.load(DATA / "loop-v1-next-inputs.npz")
    loop = gb.Loop.load(path, getattr(saved_loops, name)().controller)
    assert (loop.steps, loop.status) == (SAVED_AFTER, "measurement missing")
    assert_array_equal(np.sort(loop.record["Wärme"]), np.sort(np.load(path)["rows"][:, 0]))
    steps = range(SAVED_AFTER, SAVED_AFTER + 20)
    inputs, _ = saved_loops.run(loop, steps, float(expected[f"{name}_state"]))
    assert_allclose(inputs, expected[name], atol=1e-6)
