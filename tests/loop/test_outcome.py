"""What a loop says when its plant fails, and what it does with a safe input."""

import faults
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gbcore as gb
from gbcore.studies.benchmark import PlantStudy

pytestmark = pytest.mark.filterwarnings("ignore::gbcore.DataWarning")

HEATER = faults.heater()
PLANTS = {
    "one channel": HEATER,
    "three channels": faults.drawn(0, "fine"),
    "integrator": faults.without_rest(0, 1.0),
    "unstable": faults.without_rest(0, 1.05),
}


def steps_with(loop, note):
    return np.flatnonzero(loop.record["status"].str.contains(note))


def stuck(steps, position):
    return lambda t, u: np.r_[position, u[1:]] if t in steps else u


def falling_out(t, y):
    return y if t < 30 else 22 + (y - 22) * 0.8 ** (t - 30) + 0.1 * np.sin(t**2)


@pytest.mark.parametrize("name", PLANTS)
def test_an_actuator_that_is_stuck_is_reported_while_it_is(name):
    rig = PLANTS[name]
    with pytest.warns(gb.DataWarning, match="does not respond"):
        rig.run(loop := rig.loop(), 260, valve=stuck(range(20, 130), rig.u0[0] + 2))
    assert {*range(100, 130)} <= {*steps_with(loop, "not responding")}
    assert (loop.status == "ok") == (name != "unstable")  # that one has run away for good


@pytest.mark.parametrize("options", [{}, {"doubt": False}, {"forgetting": 0.99}])
def test_a_dead_heater_is_reported_by_each_kind_of_loop(options):
    HEATER.run(loop := HEATER.loop(**options), 70, valve=stuck(range(20, 70), 0.0))
    assert "not responding" in loop.status and not len(steps_with(loop, "out of reach"))


def test_an_unstable_plant_that_no_input_can_bring_back_is_not_responding():
    rig = PLANTS["unstable"]
    far = np.array([7 * rig.A[0, 1] / 0.05, 0])  # an input of −7 would just hold it there
    rig.run(loop := rig.loop(u_safe=0), 60, x=far)
    assert loop.status == "not responding, safe input"


@pytest.mark.parametrize("seed", range(2))
def test_an_unstable_plant_is_held_short_of_a_set_point_that_is_out_of_reach(seed):
    rig = faults.without_rest(seed, 1.05)
    brink = 5 * rig.A[0, 1] / 0.05 * rig.C[0, 0]  # an input at its limit would just hold it there
    y = rig.run(loop := rig.loop(), 300, y_ref=lambda t: rig.set_point + 4 * brink)[1]
    assert_allclose((y[-100:] - rig.set_point) / brink, 0.85, atol=0.1)
    assert loop.status == "out of reach" and not len(steps_with(loop, "not responding"))


def test_a_pendulum_that_falls_is_not_responding_from_then_on():
    study = PlantStudy.named("pendulum")
    plant, predictor = study.plant, gb.fit(*study.log(500), "auto", study.t_f, one_step=True)
    loop = gb.Loop(gb.SPC(predictor, study.Q, study.R, study.limits), plant.u0, plant.y0)
    x = np.zeros(plant.n)
    for t in range(80):
        u = loop.step(plant.y0 + plant.C @ x + 1e-4 * np.sin(t**2))
        x = plant.A @ x + plant.B @ (u - plant.u0 + 1.5 * study.u_range * (20 <= t < 30))
    assert np.abs(x).max() > 1e3 and {*range(40, 80)} <= {*steps_with(loop, "not responding")}


def test_a_valve_that_holds_a_level_past_the_end_of_its_scale_is_reported_while_it_does():
    rig = PLANTS["integrator"]
    top = rig.set_point + 10 * rig.controller.predictor.law.y_unit
    rig.run(loop := rig.loop(), 90, lambda t, y: np.minimum(y, top), valve=stuck(range(90), 5.0))
    assert {*range(30, 90)} <= {*steps_with(loop, "not responding")}


def test_a_dead_integrator_is_reported():
    rig = PLANTS["integrator"]
    goal = rig.set_point + 3 * rig.controller.predictor.law.y_unit
    rig.run(loop := rig.loop(), 100, y_ref=lambda t: goal, valve=stuck(range(100), 0.0))
    assert loop.status == "not responding"


@pytest.mark.parametrize("limits", [gb.Limits(u_max=5.5), gb.Limits(y_max=47.5, soft=True)])
def test_a_set_point_beyond_the_limits_is_out_of_reach_while_it_is(limits):
    loop = HEATER.loop(u_safe=0)
    loop.limits = limits
    y = HEATER.run(loop, 120, y_ref=lambda t: 50.0 if t < 80 else 46.0)[1]
    assert y[79] == pytest.approx(47.5, abs=0.3)
    assert {*range(30, 80)} <= {*steps_with(loop, "out of reach")} <= {*range(91)}
    assert not len(steps_with(loop, "safe input"))


def test_a_band_has_no_set_point_to_miss_and_is_out_of_reach_only_under_too_low_a_limit():
    limits = gb.Limits(u_min=0, u_max=10, y_min=40, y_max=50, soft=True)
    controller = gb.SPC(HEATER.controller.predictor, 0, 0, limits, S=0.01, price=1)
    loop, x, levels = gb.Loop(controller, 5, 45), 25.0, []
    for t in range(160):
        loop.limits = loop.limits.updated(u_max=10 if t < 100 else 3)
        levels.append(20 + x)
        x = 0.9 * x + 0.5 * loop.step(20 + x + 0.1 * np.sin(t**2))[0]
    assert_allclose(levels[60:100], 40, atol=0.3)
    assert set(loop.record["status"][:100]) == {"ok"} and loop.status == "out of reach"


def test_an_ordinary_load_under_a_narrowed_limit_is_no_failure_of_the_plant():
    loop = HEATER.loop(u_safe=0)
    loop.limits = gb.Limits(u_max=1)
    HEATER.run(loop, 100, load=lambda t: 1.0)
    assert loop.status == "out of reach" and not len(steps_with(loop, "not responding"))


def test_a_second_input_that_can_make_up_for_the_first_is_no_alarm():
    plant = gb.plants.LinearPlant(0.9, [[0.5, 0.5]], 1, measurement_covariance=1e-4)
    log = gb.simulate(plant, np.random.default_rng(0).standard_normal((300, 2)))
    limits = gb.Limits(u_min=0, u_max=[0.1, 3])
    loop = gb.Loop(gb.SPC(gb.fit(log.u, log.y, 4, 8, one_step=True), 1, 1, limits), 0, 0)
    gb.simulate(plant, loop, 80, y_ref=15.0)
    assert set(loop.record["status"]) == {"ok"}
    gb.simulate(plant, loop, 80, x0=[15.0], y_ref=17.0)
    assert loop.status == "out of reach"


def test_a_large_load_that_comes_and_goes_is_no_poor_fit():
    HEATER.run(loop := HEATER.loop(), 200, load=lambda t: 4.0 * (20 <= t < 70))
    assert not len(steps_with(loop, "reach|responding|poor"))


def test_a_loop_that_oscillates_has_a_poor_fit_while_it_does():
    def late(t, u):
        inputs.append(u)
        return inputs[-7] if 20 <= t < 150 else u

    inputs, rig = [], PLANTS["integrator"]
    u = rig.run(loop := rig.loop(), 330, load=lambda t: 1.0, valve=late)[0]
    assert np.ptp(u[120:150]) > 5 and loop.status == "ok"
    assert {*range(120, 150)} <= {*steps_with(loop, "poor fit")}


def test_a_wrong_gain_that_only_makes_a_calm_loop_ring_is_a_poor_fit():
    rig = faults.without_rest(0, 1.0)
    predictor = rig.controller.predictor
    rig.controller = gb.SPC(predictor, predictor.law.y_unit**-2, 10, terminal=True)
    u = rig.run(loop := rig.loop(gain=0.03, stages=1), 200, valve=lambda t, u: 5 * u)[0]
    assert np.abs(u).max() < 0.1 and loop.status == "poor fit"


def test_a_reading_that_flips_between_two_values_of_a_coarse_sensor_is_no_poor_fit():
    u = np.resize([0.0, 1.0, 0.0, -1.0], 9).repeat(60)
    y = gb.simulate(gb.plants.LinearPlant(0.6, 0.4, 1), u).y.round(1)
    loop = gb.Loop(gb.SPC(gb.fit(u, y, 1, 8, one_step=True), 1, 0.1), 0.45, 0.45)
    for reading in np.resize([0.4, 0.5], 200):
        loop.step(reading, applied=0.45)
    assert not len(steps_with(loop, "poor fit"))


@pytest.mark.parametrize("draw", [faults.any_plant, faults.drawn, faults.noisy])
def test_a_sound_loop_raises_no_alarm(draw):
    assert not len(steps_with(faults.sound_run(0, draw=draw), "reach|responding|poor"))


@pytest.mark.parametrize("word", ["out of reach", "not responding"])
def test_a_lasting_miss_of_two_one_step_errors_is_reported(word):
    """The input is at its limit, or stuck, where it leaves the output 3 short of the set point."""
    rig = faults.heater("causal", noise=1.0)
    loop = rig.loop()
    if word == "out of reach":
        loop.limits = gb.Limits(u_max=4.4)
    rig.run(loop, 400, valve=stuck(range(400 * (word == "not responding")), 4.4))
    assert {*range(340, 400)} <= {*steps_with(loop, word)}


def test_noise_that_is_large_beside_the_inputs_range_is_not_taken_for_a_load():
    rig = faults.slow(1.0)
    limits = gb.Limits(u_min=-0.02, u_max=0.02)
    rig.controller = gb.SPC(rig.controller.predictor, 1, 0.05, limits)
    rig.run(loop := rig.loop(), 100, y_ref=lambda t: 0.2)
    assert set(loop.record["status"]) == {"ok"}


def test_the_safe_input_holds_from_not_responding_until_resume(tmp_path):
    loop, unsafe = HEATER.loop(u_safe=0), HEATER.loop()
    u, y = HEATER.run(loop, 90, falling_out)
    first = steps_with(loop, "not responding")[0]
    assert first < 60 and not u[first:].any() and loop.plan is None
    assert steps_with(loop, "safe input").tolist() == list(range(first, 90))
    loop.save(tmp_path / "loop.npz")
    loop, cold = gb.Loop.load(tmp_path / "loop.npz"), HEATER.x
    assert not HEATER.run(loop, 30, x=cold)[0].any() and loop.status.endswith("safe input")
    assert loop.step(20.0, manual=2) == 2
    loop.resume()
    assert HEATER.run(loop, 60, x=HEATER.x)[1][-1] == pytest.approx(45, abs=0.3)
    assert loop.status == "ok"
    assert y[-1] < 25 and HEATER.run(unsafe, 90, falling_out)[1][-1] > 65


def test_the_safe_input_holds_while_an_outage_lasts():
    loop = HEATER.loop(u_safe=1, outage=5)
    u, y = HEATER.run(loop, 60, lambda t, y: np.nan if 10 <= t < 30 else y)
    assert steps_with(loop, "safe input").tolist() == list(range(14, 30)) and (u[14:30] == 1).all()
    assert y[-1] == pytest.approx(45, abs=0.3) and loop.status == "ok"


def test_the_safe_input_holds_while_there_is_no_plan():
    controller = gb.SPC(HEATER.controller.predictor, constraints=lambda u, y: [y[0] <= 46])
    loop = gb.Loop(controller, 5, 45, doubt=False, u_safe=-1)
    assert loop.step(47.0) == -1 and loop.status == "no plan, safe input"
    assert loop.step(45.0) > 0 and loop.status == "ok"


@pytest.mark.parametrize("u_safe", [np.nan, [0, 0], "off", {"fan": 0}])
def test_an_unusable_safe_input_is_refused(u_safe):
    with pytest.raises(gb.DataError, match="u_safe"):
        HEATER.loop(u_safe=u_safe)
