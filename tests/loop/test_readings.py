"""False readings, against the same run with a sound sensor or with the checks turned off."""

from functools import cache
from itertools import cycle

import faults
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import first_order
from numpy.testing import assert_allclose, assert_array_equal

import gbcore as gb

pytestmark = pytest.mark.filterwarnings("ignore::gbcore.DataWarning")

HEATERS = {fit: faults.heater(fit) for fit in faults.FITS}
HEATER, NOISE = HEATERS["one-step"], 0.1


def steps_with(loop, note):
    return np.flatnonzero(loop.record["status"].str.contains(note)).tolist()


def during(steps, *values):
    return lambda t, y: values[t % len(values)] if t in steps else y


def in_turn(*cases):
    """Give the cases to the kinds of fit in turn."""
    return [(fit, *case) for fit, case in zip(cycle(HEATERS), cases)]


@pytest.mark.parametrize(
    ("fit", "values", "count"),
    in_turn(([0], 1), ([-999], 1), ([85], 4), ([85, 86], 4), ([0, 85, -127], 7)),
)
def test_false_readings_are_reported_and_kept_and_do_not_move_the_plant(fit, values, count):
    rig, false = HEATERS[fit], range(20, 20 + count)
    loop, sound = rig.loop(), rig.run(rig.loop(), 40)[1]
    with pytest.warns(gb.DataWarning, match="far from its prediction") as caught:
        y = rig.run(loop, 40, during(false, *values))[1]
    assert len(caught) == 1 and np.abs(y - sound).max() < NOISE
    assert steps_with(loop, "implausible measurement") == list(false)
    assert (
        loop.record["y0"][20] in values and np.ptp(loop.record["y0 bias"].loc[19 : false[-1]]) == 0
    )


def test_without_doubt_the_loop_acts_on_any_reading_within_the_sensors_range():
    for ranges in ((-55, 80), {"y0": (None, 80)}):
        loop = HEATER.loop(doubt=False, sensor_range=ranges)
        assert loop.step(85.0, 45.0) == pytest.approx(5, abs=0.1)
        assert loop.status == "implausible measurement"
        assert loop.step(80.0, 45.0) < 3 and loop.status == "ok"
    assert HEATER.loop().copy(doubt=False).step(80.0, 45.0) < 3


def test_a_reading_outside_the_range_is_not_followed_however_long_it_stays():
    loop = HEATER.loop(sensor_range=(0, 60))
    y = HEATER.run(loop, 60, lambda t, y: y + 30 * (t >= 10))[1]
    assert np.abs(y - 45).max() < 0.3 and loop.status == "long outage, implausible measurement"


@pytest.mark.parametrize("ranges", [5, (1, 2, 3), (3, 1), (np.nan, 1), {"T": (0, 1)}, {"y0": 1}])
def test_an_unusable_sensor_range_is_refused(ranges):
    with pytest.raises(gb.DataError, match="sensor_range"):
        HEATER.loop(sensor_range=ranges)


@pytest.mark.parametrize("noise", [0.1, 0.0])
@pytest.mark.parametrize("jump", [5, -20])
def test_a_jump_that_stays_is_followed(noise, jump):
    rig = faults.heater(noise=noise)
    loop = rig.loop()
    y = rig.run(loop, 120, lambda t, y: y + jump * (t >= 20))[1]
    assert steps_with(loop, "implausible|frozen") == [20, 21, 22, 23]
    assert y[-1] + jump == pytest.approx(45, abs=0.3)


@pytest.mark.parametrize("forgetting", [None, 0.995])
def test_a_large_load_is_doubted_once_and_then_counts_from_its_first_sample(forgetting):
    loops = [HEATER.loop(doubt=doubt, forgetting=forgetting) for doubt in (True, False)]
    errors = [HEATER.run(loop, 70, load=lambda t: 4.5 * (t >= 20))[1] - 45 for loop in loops]
    assert steps_with(loops[0], "implausible") == [21]
    assert np.abs(errors[0]).sum() < 1.05 * np.abs(errors[1]).sum()


@pytest.mark.parametrize("feedthrough", [False, True])
def test_confirmed_readings_leave_the_loop_as_if_it_had_never_doubted_them(feedthrough):
    u, y = first_order(300)
    controller = gb.SPC(gb.fit(u, y, 2, 6, one_step=True, feedthrough=feedthrough))
    loops = [gb.Loop(controller, 0, 0, forgetting=0.99, doubt=doubt) for doubt in (True, False)]
    for loop in loops:
        for t in range(16):
            loop.step(np.r_[0, y][t + 1 - feedthrough] + 6 * (t >= 8), manual=u[t])
    assert steps_with(loops[0], "implausible") == [8, 9, 10, 11]
    assert_allclose(loops[0].predictor.M_u, loops[1].predictor.M_u)
    assert_array_equal(loops[0].window()[2], loops[1].window()[2])


@pytest.mark.parametrize(("fit", "value"), in_turn([44.8], [44.0], [46.0], [85.0], [-127.0]))
def test_a_frozen_sensor_is_reported_and_the_plant_stays_near_its_set_point(fit, value):
    loop = (rig := HEATERS[fit]).loop()
    with pytest.warns(gb.DataWarning, match="repeats one value"):
        y = rig.run(loop, 130, during(range(50, 120), value))[1]
    assert np.abs(y - 45).max() < 0.9 and abs(y[119] - 45) < 0.3
    assert steps_with(loop, "sensor frozen")[-1] == 119 and loop.status == "ok"


@pytest.mark.parametrize("feedthrough", [False, True])
@pytest.mark.parametrize("fault", [during([30], 85), during(range(30, 90), 44.5)])
def test_a_false_reading_is_not_learnt(feedthrough, fault):
    rng = np.random.default_rng(1)
    rig = faults.heater()
    rig.D = rig.D + 0.2 * feedthrough
    rig.y0 = rig.y0 - rig.D @ rig.u0
    log = rig.log(rng.uniform(0, 10, (300, 1)), rng)
    predictor = gb.fit(*log, 6, 12, one_step=True, feedthrough=feedthrough)
    rig.controller = gb.SPC(predictor, 1, 0.1, rig.controller.limits)
    loop = rig.loop(forgetting=0.98)
    assert np.abs(rig.run(loop, 100, fault)[1] - 45).max() < 1.5
    assert_allclose(loop.predictor.gains()["gain"], 5 + 0.2 * feedthrough, rtol=0.05)


@pytest.mark.parametrize(
    ("noise", "resolution", "offset_free"),
    [(0.1, None, True), (0.0, None, True), (0.0, None, False), (0.0, 0.5, True), (0.02, 1.0, True)],
)
@pytest.mark.parametrize("logged_alike", [True, False])
def test_a_sound_sensor_raises_no_alarm(noise, resolution, offset_free, logged_alike):
    rig = faults.heater("causal", noise, resolution) if logged_alike else faults.heater("causal")
    rig.noise, rig.resolution = np.array([noise]), resolution
    loop = rig.loop(offset_free=offset_free)
    rig.run(loop, 250, load=lambda t: 0.8 * (t >= 80), y_ref=lambda t: 45.2 if t < 30 else 38.3)
    assert set(loop.record["status"]) == {"ok"}


def test_an_unstable_plant_at_rest_without_noise_raises_no_alarm():
    rng, x, rows = np.random.default_rng(0), 0.0, []
    for _ in range(200):
        rows.append((-x + rng.standard_normal(), x))
        x = 1.3 * x + rows[-1][0]
    loop = gb.Loop(gb.SPC(gb.fit(*np.transpose(rows), 1, 6, one_step=True), 1, 0.1), 0, 0)
    for _ in range(300):
        x = 1.3 * x + loop.step(x, 1.0)[0] + 0.1
    assert x == pytest.approx(1) and set(loop.record["status"]) == {"ok"}


def test_a_sensor_that_has_become_noisy_is_believed_again():
    loop, rng = HEATER.loop(), np.random.default_rng(5)
    HEATER.run(loop, 200, lambda t, y: y + 3 * rng.standard_normal() * (t >= 20))
    assert max(steps_with(loop, "implausible")) < 60


def test_one_faulty_channel_is_treated_as_missing_and_the_others_are_used():
    rig = faults.drawn(3)

    def sending(value):
        return lambda t, y: np.where([t in (10, 11), False], value, y)

    assert_allclose(*(rig.run(rig.loop(), 20, sending(value))[0] for value in (-999, np.nan)))


def test_a_burst_of_one_code_on_all_sensors_is_not_taken_for_a_load():
    rig = faults.drawn(3, "exact")
    code = rig.set_point + 2 * rig.controller.predictor.law.y_unit
    y = rig.run(loop := rig.loop(), 30, during(range(10, 13), code))[1]
    assert steps_with(loop, "implausible") == [10, 11, 12]
    assert_allclose(y, np.tile(rig.set_point, (30, 1)), atol=1e-6)


def test_a_glitch_of_one_sensor_does_not_make_a_coarse_one_beside_it_look_frozen():
    rig = faults.drawn(3, "coarse")
    rig.noise = 0 * rig.noise
    rig.run(loop := rig.loop(), 30, lambda t, y: y + np.array([1e3, 0]) * (t == 20))
    assert steps_with(loop, "implausible|frozen") == [20]


@cache
def weather_controller():
    plant = gb.plants.LinearPlant(0.9, 0.5, 1, E=0.01, process_covariance=0.01)
    u, v = np.random.default_rng(0).standard_normal((2, 300))
    predictor = gb.fit(u, gb.simulate(plant, u, v=10 + v).y, 2, 6, v=10 + v, one_step=True)
    return gb.SPC(predictor, 1, 0.1)


def with_weather(**options):
    return gb.Loop(weather_controller(), 0, 1, 10, **options)


@pytest.mark.parametrize("v_f", [None, [10.5] * 6, pd.Series({"t+2": 11.0, "t+1": 10.5})])
@pytest.mark.parametrize(
    ("value", "options", "status"),
    [
        (1e20, {}, "disturbance missing"),
        (1e20, {"doubt": False}, "disturbance missing"),
        (-999, {"forgetting": 0.9}, "implausible disturbance"),
        (15, {"sensor_range": {"v0": (0, 14)}}, "implausible disturbance"),
    ],
)
def test_a_false_disturbance_is_treated_as_missing(v_f, value, options, status):
    told, untold = with_weather(**options), with_weather(**options)
    for v in (10.2, value, 9.9, 10.1):
        expected = told.step(1.0, 1.0, v=np.nan if v == value else v, v_f=v_f)
        assert untold.step(1.0, 1.0, v=v, v_f=v_f) == expected
    assert untold.record["status"].tolist() == ["ok", status, "ok", "ok"]
    assert (untold.record["v0"][1] == value) == (status == "implausible disturbance")


def test_a_disturbance_may_jump_and_is_believed_far_away_if_it_stays_or_was_forecast():
    loop = with_weather()
    for v in [18.0, 2.0] + [60.0] * 6:
        loop.step(1.0, 1.0, v=v)
    loop.step(1.0, 1.0, v=-50.0, v_f=-49.0)
    assert steps_with(loop, "implausible disturbance") == [2, 3, 4, 5]


def test_a_forecast_goes_by_its_leads():
    by_lead = with_weather().step(1.0, v=9.0, v_f=pd.Series({"t+2": 11.0, "t+1": 10.0}))
    assert by_lead == with_weather().step(1.0, v=9.0, v_f=[9, 10, 11])
    with pytest.raises(gb.DataError, match="v_f"):
        with_weather().step(1.0, v=9.0, v_f=pd.Series({"t+0": np.nan, "t+1": 10.0}))


@pytest.mark.parametrize(("fit", "load"), in_turn([-1.0], [0.0], [-1.0]))
def test_after_time_without_power_a_loaded_loop_begins_again(tmp_path, fit, load):
    loop = (rig := HEATERS[fit]).loop()
    rig.run(loop, 100, load=lambda t: load)
    loop.save(tmp_path / "loop.npz")
    resumed, cold = gb.Loop.load(tmp_path / "loop.npz", rig.controller), rig.x0 * 0.9**30
    new = gb.Loop(rig.controller, cold / 5 - load, 20 + cold)
    with pytest.warns(gb.DataWarning, match="begins again"):
        ours, theirs = (rig.run(x, 60, load=lambda t: load, x=cold)[1] for x in (resumed, new))
    assert steps_with(resumed, "implausible") == [100] and steps_with(resumed, "restarted") == [101]
    assert resumed.record["y0 bias"][101] == pytest.approx(loop.bias[0], abs=0.02)
    assert ours.max() < theirs.max() + 2 * NOISE
    assert np.abs(ours[1:] - 45).sum() < 1.05 * np.abs(theirs - 45).sum()


def test_a_new_loop_whose_past_is_out_of_date_begins_again_too():
    stale, cold = HEATER.loop(), HEATER.x0 * 0.9**30
    fresh = gb.Loop(HEATER.controller, cold / 5, 20 + cold)
    with pytest.warns(gb.DataWarning, match="begins again"):
        ours, theirs = (HEATER.run(each, 60, x=cold)[1] for each in (stale, fresh))
    assert steps_with(stale, "restarted") == [1]
    assert ours.max() < theirs.max() + 2 * NOISE


def test_one_false_reading_after_loading_is_no_restart(tmp_path):
    HEATER.run(loop := HEATER.loop(), 40)
    loop.save(tmp_path / "loop.npz")
    resumed = gb.Loop.load(tmp_path / "loop.npz")
    u, y = HEATER.run(resumed, 15, during([0], 85))
    assert u[0] == pytest.approx(0, abs=1e-9) and np.abs(y[5:] - 45).max() < 2 * NOISE
    assert steps_with(resumed, "implausible") == [40] and not steps_with(resumed, "restarted")
    assert_allclose(resumed.bias, loop.bias, atol=NOISE / 2)


@pytest.mark.parametrize("fit", HEATERS)
@pytest.mark.parametrize(("reading", "first"), [(65.0, 0.0), (45.0, 5.0)])
@pytest.mark.parametrize("doubt", [True, False])
def test_the_first_input_ignores_a_past_that_the_reading_contradicts(fit, reading, first, doubt):
    loop = gb.Loop(HEATERS[fit].controller, 0.0, 20.0, doubt=doubt)
    assert loop.step(reading, 45.0) == pytest.approx(first, abs=0.5)


def test_a_glitch_does_not_widen_the_tolerance_for_the_next_one():
    y = HEATER.run(loop := HEATER.loop(), 30, during([20, 22, 24], 1e6))[1]
    assert steps_with(loop, "implausible") == [20, 22, 24] and np.abs(y - 45).max() < 2 * NOISE


@pytest.mark.parametrize("seed", range(8))
def test_under_a_real_upset_doubt_does_no_great_harm(seed):
    assert faults.harm(seed)[0] < 1.5


@pytest.mark.parametrize("side", [1, -1])
def test_a_level_that_runs_past_the_end_of_its_scale_comes_back(side):
    rig = faults.without_rest(1, 1.0)
    loop, unit = rig.loop(), rig.controller.predictor.law.y_unit

    def scale(t, y):
        return np.clip(y, rig.set_point - 3 * unit, rig.set_point + 3 * unit)

    y = rig.run(loop, 260, scale, valve=lambda t, u: side + 0 * u if 20 <= t < 80 else u)[1]
    assert np.abs(y - rig.set_point).max() > 6 * unit and not steps_with(loop, "frozen")
    assert np.abs(y[-20:] - rig.set_point).max() < 0.1 * unit and loop.status == "ok"


@pytest.mark.parametrize("kick", [-8.0, 8.0])
def test_a_kick_onto_the_end_of_the_scale_in_one_step_is_not_taken_for_a_frozen_sensor(kick):
    rig = faults.without_rest(1, 1.0)
    unit, errors = rig.controller.predictor.law.y_unit, []

    def scale(t, y):
        return np.clip(y, rig.set_point - 5 * unit, rig.set_point + 5 * unit)

    for doubt in (False, True):
        rig.run(loop := rig.loop(doubt=doubt), 30)
        y = rig.run(loop, 80, scale, x=rig.x + np.r_[kick * unit / rig.C[0, 0], 0])[1]
        errors.append(np.abs(y - rig.set_point).sum())
    assert errors[1] < 2 * errors[0] and not steps_with(loop, "frozen")


@pytest.mark.parametrize(("pole", "jump"), [(0.99, 3), (1.0, -2), (1.0, 5)])
def test_a_sensor_that_jumps_to_a_new_extreme_and_freezes_is_found(pole, jump):
    rig = faults.slow(pole)
    unit = rig.controller.predictor.law.y_unit
    y = rig.run(loop := rig.loop(), 170, during(range(20, 170), jump * unit))[1] / unit
    assert "sensor frozen" in loop.status
    assert np.abs(y).max() < 7 and abs(y[-1]) < 0.5


@pytest.mark.parametrize("is_known", [True, False])
def test_a_slow_plant_that_is_kicked_past_the_end_of_its_scale_comes_back(is_known):
    """The kick comes while the loop runs, or before it starts from a past that is out of date."""
    rig = faults.slow(1.0)
    loop, unit = rig.loop(), rig.controller.predictor.law.y_unit
    if is_known:
        rig.run(loop, 20)
    y = rig.run(loop, 130, lambda t, y: np.minimum(y, 3 * unit), x=7 * unit)[1]
    assert abs(y[-1]) < 0.1 * unit and not steps_with(loop, "frozen")


@pytest.mark.parametrize("seed", [2028, 101])
def test_a_large_load_on_several_outputs_of_a_learning_loop_is_believed_at_once(seed):
    rig, errors = faults.drawn(seed), []
    load = 2.5 * np.random.default_rng(seed).choice([-1, 1], len(rig.u0))
    for doubt in (False, True):
        y = rig.run(rig.loop(doubt=doubt, forgetting=0.998), 60, load=lambda t: load * (t >= 20))[1]
        errors.append((np.abs(y - rig.set_point) / rig.controller.predictor.law.y_unit).sum())
    assert errors[1] < 1.5 * errors[0]


def test_under_an_exact_model_the_doubt_does_not_depend_on_the_units():
    def statuses(of_u, of_y):
        predictor = gb.Predictor.from_state_space(0.9, 0.5 / of_u, of_y, t_ini=2, t_f=8)
        loop, x = gb.Loop(gb.SPC(predictor, of_y**-2.0, 0.1 * of_u**-2.0), 0, 0), 0.0
        for t in range(90):
            u = loop.step(of_y * (50 if t == 20 else x), of_y)[0] / of_u
            x = 0.9 * x + 0.5 * (u + 0.02 * (t >= 40) + 0.5 * (t >= 60))
        return loop.record["status"].tolist()

    usual = statuses(1.0, 1.0)
    assert usual[20] == "implausible measurement" and set(usual[21:60]) == {"ok"} == {usual[-1]}
    assert usual == statuses(1e3, 1.0) == statuses(1e-3, 1e2) == statuses(1.0, 1e-4)


def test_a_false_reading_does_not_set_the_scale_of_the_plot():
    HEATER.run(loop := HEATER.loop(), 20, during([10], -999))
    figure = loop.plot()
    assert figure.axes[0].get_ylim()[0] > 44
    plt.close(figure)


@pytest.mark.parametrize("seed", range(2))
def test_under_any_mix_of_faults_the_input_keeps_its_limits_and_the_loop_returns(tmp_path, seed):
    rig, rng = faults.drawn(seed), np.random.default_rng(seed)
    u, y, loop = faults.through_faults(rig, rng, tmp_path / "loop.npz")
    assert np.abs(u).max() <= 5 and np.abs(np.diff(u, axis=0)).max() <= 2 + 1e-12
    sound = rig.run(rig.loop(), 150)[1]
    unit = rig.controller.predictor.law.y_unit
    errors = [np.abs(x[-40:] - rig.set_point).mean(axis=0) / unit for x in (y, sound)]
    assert (errors[0] < 2 * errors[1] + 0.1).all() and loop.status == "ok"
