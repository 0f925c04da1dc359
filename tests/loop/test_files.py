"""A saved loop: what its file holds, and what a controller that is passed changes."""

import pickle

import faults
import numpy as np
import pandas as pd
import pytest
from cases import CONTROLLERS, first_order, logged, random_plant
from numpy.testing import assert_allclose, assert_array_equal

import gbcore as gb

pytestmark = pytest.mark.filterwarnings("ignore::gbcore.DataWarning")

U, Y = first_order(300)
PREDICTOR = gb.fit(U, Y, 2, 6, one_step=True)
WIDE = gb.fit(*logged(random_plant(0)), 3, 5, causal=True)


@pytest.fixture
def reloaded(tmp_path):
    def reload(loop, *controller):
        loop.save(tmp_path / "loop.npz")
        return gb.Loop.load(tmp_path / "loop.npz", *controller)

    return reload


def drive(loop, steps, y=0.0, gain=1.0, lost=(), **step):
    """Run y⁺ = 0.9 y + 0.5 (gain u + 0.3) + noise, and return the inputs and the next output."""
    inputs = []
    for t, noise in enumerate(np.random.default_rng(0).normal(0, 0.1, steps)):
        inputs.append(loop.step(np.nan if t in lost else y, **step)[0])
        y = 0.9 * y + 0.5 * (gain * inputs[-1] + 0.3) + noise
    return inputs, y


@pytest.mark.parametrize(("forgetting", "steps"), [(None, 0), (0.98, 0), (0.98, 1), (None, 13)])
def test_a_saved_loop_resumes_with_the_same_inputs(reloaded, forgetting, steps):
    def controller():
        return gb.SPC(PREDICTOR, 1, 0.1, gb.Limits(u_max=np.linspace(1, 0, 20), du_max=0.5))

    loop = gb.Loop(controller(), [0.1, 0.2], [0, 0.1], forgetting=forgetting, gain=0.3, memory=8)
    y = drive(loop, steps, lost=[12], y_ref=2.0)[1]
    copies = reloaded(loop), reloaded(loop, controller()), pickle.loads(pickle.dumps(loop))
    expected = drive(loop, 15, y, lost=[0])[0]
    for resumed in copies:
        assert_allclose(drive(resumed, 15, y, lost=[0])[0], expected, atol=1e-10)
        pd.testing.assert_frame_equal(resumed.record, loop.record)


@pytest.mark.parametrize(("seed", "fit"), [(0, "one-step"), (1, "causal")])
def test_a_loop_that_restarts_at_every_step_goes_on_as_one_that_never_stops(reloaded, seed, fit):
    """The sensor jumps, freezes or is lost for a while, and the actuator sticks.

    No restart comes just before a reading that is off, which would look like time without power.
    """
    rig, rng = faults.heater(fit), np.random.default_rng(seed)
    starts = 4 + rng.integers(0, 3) + np.array([0, 8, 22])
    lost, sent = rng.integers(starts[1] + 1, starts[1] + 9), []

    def fault(t, y):
        is_frozen = starts[1] <= t < starts[1] + 11
        sent.append(sent[starts[1] - 1] if is_frozen else y + 5 * (t >= starts[0]))
        return np.nan if t == lost else sent[-1]

    def inputs(loop, restarts):
        x, found = rig.x0[0], []
        sent.clear()
        for t, noise in enumerate(np.random.default_rng(seed).normal(0, 0.1, 48)):
            if restarts and t not in (starts[0], starts[1] + 11, starts[2] + 1):
                loop = reloaded(loop, rig.controller)
            found.append(loop.step(fault(t, 20 + x + noise), 45.0 + t // 10 % 2)[0])
            x = 0.9 * x + 0.5 * (found[-1] if t < starts[2] else -10)
        return found, loop

    new = rig.loop(forgetting=0.98, u_safe=0, outage=20)
    expected, steady = inputs(new.copy(), restarts=False)
    found, restarted = inputs(new, restarts=True)
    assert_allclose(found, expected, atol=1e-9)
    assert_allclose(restarted.predictor.M_u, steady.predictor.M_u, atol=1e-12)
    pd.testing.assert_frame_equal(restarted.record, steady.record)
    for note in ("implausible", "frozen", "missing", "not responding"):
        assert steady.record["status"].str.contains(note).any()


@pytest.mark.parametrize("name", CONTROLLERS)
def test_the_file_holds_each_kind_of_controller(reloaded, name):
    limits, options = gb.Limits(u_min=-2, y_max=1.5), {"S": 0.2, "price": np.linspace(0, 1, 9)}
    controller = CONTROLLERS[name](gb.fit(U, Y, 2, 6, causal=False), 2, 0.5, limits, **options)
    y = drive(loop := gb.Loop(controller, 0, 0), 2, y_ref=2.0)[1]
    resumed = reloaded(loop)
    assert type(resumed.controller) is type(controller)
    assert_allclose(drive(resumed, 2, y)[0], drive(loop, 2, y)[0], atol=1e-5)


def test_a_controller_with_code_of_the_users_is_asked_for(reloaded):
    class Mine(gb.SPC):
        pass

    for controller in (Mine(PREDICTOR), gb.SPC(PREDICTOR, constraints=lambda u, y: [u <= 1])):
        with pytest.raises(gb.DataError, match=r"loop\.npz.*pass its controller") as caught:
            reloaded(loop := gb.Loop(controller, 0, 0))
        assert "damaged" not in str(caught.value)
        assert reloaded(loop, controller).controller is controller


@pytest.mark.parametrize(
    "limits",
    [
        gb.Limits(u_min=-1, u_max=[0.5, 0.7], y_max=47, soft=3.0, strict=True),
        gb.Limits(u_max={"u1": np.linspace(1, 0, 9)}, du_max=pd.Series({"u1": 0.2, "u0": 0.1})),
        gb.Limits(u_polytope=([1, 1], 0.2), y_polytope=(np.ones((1, 10)), [50]), soft=True),
    ],
)
@pytest.mark.parametrize("y_ref", [1.0, {"y1": 2, "y0": 1}, np.arange(18.0).reshape(9, 2)])
def test_the_set_point_and_the_limits_are_saved_with_their_places(reloaded, limits, y_ref):
    loop = gb.Loop(gb.SPC(WIDE), 0, 0, doubt=False, sensor_range={"y1": (-9, 9)})
    loop.step([0.0, 0.0])
    loop.y_ref, loop.limits = y_ref, limits
    loop.step([0.0, 0.0])
    resumed = reloaded(loop)
    assert_array_equal(resumed.y_ref, loop.y_ref)
    assert (resumed.limits.soft, resumed.limits.y_max) == (limits.soft, limits.y_max)
    for _ in range(3):
        assert_allclose(resumed.step([0.0, 0.0]), loop.step([0.0, 0.0]), atol=1e-9)
    pd.testing.assert_frame_equal(resumed.record, loop.record)
    resumed.step([0.0, 10.0])
    assert "implausible measurement" in resumed.status


def test_a_passed_controller_wins_only_where_it_differs(reloaded):
    loop = gb.Loop(gb.SPC(WIDE, limits=gb.Limits(u_min=-3, u_max=3, du_max=1)), 0, 0)
    loop.limits = gb.Limits(u_min=-2, u_max=2, y_max=9)
    passed = gb.SPC(WIDE, 7, limits=gb.Limits(u_min=-3, u_max=[3, 0.5], du_max=4, soft=True))
    limits = (resumed := reloaded(loop, passed)).limits
    assert (limits.u_min, list(limits.u_max), limits.du_max) == (-2, [2, 0.5], 4)
    assert limits.y_max == 9 and limits.soft and resumed.controller is passed


def test_what_was_learnt_stays_with_the_same_fit_and_yields_to_a_refit(reloaded):
    loop = gb.Loop(gb.SPC(PREDICTOR, 1, 0.1), 0, 0, forgetting=0.95)
    for y_ref in (2.0, -2.0, 2.0):
        drive(loop, 10, gain=1.5, y_ref=y_ref)
    same = gb.SPC(gb.fit(U, Y, 2, 6, one_step=True), 1, 0.5)
    assert_allclose(reloaded(loop, same).predictor.M_u, loop.predictor.M_u)
    refit = gb.fit(U / 3, Y, 2, 6, one_step=True)
    resumed = reloaded(loop, gb.SPC(refit))
    resumed.step(np.nan)
    assert_allclose(resumed.predictor.M_u, refit.M_u, atol=0.02)


def test_a_refit_takes_over_without_a_bump(reloaded):
    loop = gb.Loop(gb.SPC(PREDICTOR, 1, 0.1), 0.3, 3.0)
    u = loop.step(3.0)
    refit = gb.fit(U / 2 + 1, Y, 2, 6, one_step=True)
    assert_allclose(reloaded(loop, gb.SPC(refit, 1, 0.1)).step(3.0), u, atol=1e-4)


def test_a_controller_or_a_file_that_does_not_fit_is_refused(reloaded, tmp_path):
    def controller(freq, t_ini=2):
        clock = pd.date_range("2024", periods=len(U), freq=freq)
        return gb.SPC(gb.fit(pd.Series(U, clock), pd.Series(Y, clock), t_ini, 6))

    loop, path = gb.Loop(controller("10s"), 0, 0), tmp_path / "loop.npz"
    with pytest.raises(gb.DataError, match="t_ini=3"):
        reloaded(loop, controller("10s", 3))
    with pytest.raises(gb.DataError, match="sample_time=5"):
        reloaded(loop, controller("5s"))
    fields = dict(np.load(path))
    for name in ("known", "sensors", "swings", "rows", "planned", "controller", "limits_start"):
        np.savez(path, **fields | {name: np.array([1.5, 2, 3])})
        with pytest.raises(gb.DataError, match="damaged"):
            gb.Loop.load(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(gb.DataError, match="damaged"):
        gb.Loop.load(path)


def test_saving_keeps_the_mode_and_does_not_replace_a_read_only_file(tmp_path):
    (loop := gb.Loop(gb.SPC(PREDICTOR), 0, 0)).save(path := tmp_path / "loop.npz")
    path.chmod(0o640)
    loop.save(path)
    assert path.stat().st_mode & 0o777 == 0o640
    path.chmod(0o440)
    loop.step(0.0)
    with pytest.raises(gb.DataError, match="loop.npz"):
        loop.save(path)
    assert gb.Loop.load(path).steps == 0
