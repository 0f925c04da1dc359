"""The verdict on logs whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
import rooms
from cases import measured
from rooms import room, steps, verdict_on
from scipy.signal import lfilter

import gbcore as gb
from gbcore.assess.verdict import judge, save


def each(cases, *without):
    cases = {name: case for name, case in cases.items() if name not in without}
    return pytest.mark.parametrize(("make", "truth"), cases.values(), ids=cases)


def said(verdict):
    return " ".join(verdict.reasons)


@pytest.fixture(scope="module")
def log():
    return room(steps, 0, n=300)


@each(rooms.ORDINARY, "random steps", "proportional controller")  # Other tests have these.
def test_an_ordinary_log_is_usable_and_its_gain_is_right(make, truth):
    verdict = verdict_on(make(0))
    doubts = [] if verdict.answer == "usable" else verdict.reasons
    assert all("cannot tell whether" in each for each in doubts), verdict
    assert verdict.gains["response"].iloc[0] == pytest.approx(truth, rel=0.15)
    assert not verdict.predictor.law.feedthrough
    assert verdict.plan is not None and verdict.experiment is None


@each(rooms.MEANS, "means, thermostat")  # The one on a slow plant is harder.
def test_an_input_that_acts_within_its_row_gets_its_true_gain(make, truth):
    verdict = verdict_on(make(0))
    assert verdict.predictor.law.feedthrough and verdict.plan is not None, verdict
    assert verdict.gains["response"].iloc[0] == pytest.approx(truth, rel=0.15)


@each(rooms.UNDECIDED)
def test_a_log_that_cannot_tell_names_the_parameter(make, truth):
    verdict = verdict_on(make(0))
    assert verdict.answer == "not usable" and verdict.plan is None
    assert "controller" in said(verdict) and "feedthrough=True" in verdict.last_words


def test_a_stated_timing_is_taken_and_evidence_against_it_calls_for_care():
    verdict = verdict_on(room(rooms.proportional, 0, True), feedthrough=True)
    assert verdict.answer == "usable with care" and "several times within one row" in said(verdict)
    assert verdict.gains["response_low"].item() < rooms.response(True)
    assert verdict.gains["response_high"].item() > rooms.response(True)
    wrong = verdict_on(room(steps, 0, True, n=400), feedthrough=False)
    assert wrong.plan is not None and "against feedthrough=False" in said(wrong)


def test_the_interval_covers_a_timing_that_the_log_also_allows():
    log = room(rooms.proportional, 0)
    verdict = verdict_on(log)
    row = verdict.gains.iloc[0]
    assert (
        all("cannot tell whether" in each for each in verdict.reasons)
        and verdict.experiment is None
    )
    assert row.response == pytest.approx(rooms.response(), rel=0.15)
    assert not verdict.predictor.law.feedthrough
    for direct in (False, True):
        fit = gb.fit(log["heat"], log["room"], "auto", 12, one_step=True, feedthrough=direct)
        assert row.response_low < fit.M_u[-1].sum() < row.response_high
    stated = verdict_on(log, feedthrough=False)
    assert stated.answer == "usable" and stated.gains["response_low"].item() > row.response_low


def test_a_direct_effect_against_the_later_one_is_the_plants():
    u, noise = np.random.default_rng(0).standard_normal((2, 1000))
    y = lfilter([0, 0.4], [1, -0.8], u) - 0.35 * u + 0.05 * noise
    verdict = judge(pd.DataFrame({"u": u, "y": y}), "u", "y")
    assert verdict.answer == "usable"
    assert verdict.gains["response"].item() == pytest.approx(2 * (1 - 0.8**11) - 0.35, rel=0.02)


def test_the_measured_magnet_is_asked_about_and_then_has_its_true_sign():
    log = gb.read_log(measured("MagnetoShield_LQ_Data.mat"))
    assert "feedthrough=False" in judge(log, 2, 1).last_words
    verdict = judge(log, 2, 1, feedthrough=False)
    assert verdict.plan is not None and verdict.gains["response_high"].item() < 0


@each(rooms.NO_EFFECT)
def test_an_input_without_an_effect_is_not_usable(make, truth):
    verdict = verdict_on(make(0))
    assert verdict.answer == "not usable" and "effect" in said(verdict), verdict


@pytest.mark.parametrize("means", [False, True])
def test_a_controller_without_dither_hides_the_plant_even_if_its_output_is_rounded(means):
    log = room(lambda t, reading, *_: round(14 - 3 * reading, 2), 0, means)
    verdict = verdict_on(log, feedthrough=means)
    assert verdict.answer == "not usable" and verdict.plan is None
    assert verdict.experiment is not None
    with pytest.raises(gb.DataError, match="dither"):
        gb.suggest(log["heat"], log["room"], 12, feedthrough=means)


@each(rooms.OPERATING_POINT)
def test_a_gain_that_depends_on_the_operating_point(make, truth):
    verdict = verdict_on(make(0))
    assert verdict.answer == "not usable" and "operating point" in said(verdict), verdict


@each(rooms.PART)
def test_a_gain_that_depends_on_the_part_of_the_log(make, truth):
    verdict = verdict_on(make(0))
    assert verdict.answer == "not usable" and "part of the log" in said(verdict), verdict


def test_a_smaller_change_or_one_idle_input_calls_for_care():
    verdict = verdict_on(rooms.changing(lambda t: 1 if t < 500 else 0.55)(0))
    assert verdict.answer == "usable with care" and "part of the log" in said(verdict)
    verdict = verdict_on(rooms.two_rooms([steps, steps], 0, gains=((0.6, 0), (0.3, 0)), n=400))
    assert verdict.reasons == ["The log shows no clear effect of heat 2 on any output."]


def test_files_are_experiments_that_no_window_crosses_and_that_must_agree(log):
    verdict = verdict_on([log, room(steps, 1, n=200)], t_ini=2)
    assert verdict.answer == "usable" and verdict.predictor.n_windows == (225 - 2) + (150 - 2)
    assert verdict_on([room(steps, seed, n=40) for seed in range(12)]).answer == "usable"
    other = room(steps, 1, n=300, effect=lambda t, u, x: 1.2 - 0.12 * u)
    verdict = verdict_on([log, other])
    assert verdict.answer == "not usable" and "in file 2" in said(verdict)


@pytest.mark.parametrize(
    ("rows", "value", "answer", "words"),
    [
        (slice(100, 101), -9999, "usable with care", "in row 100"),
        (slice(None), 2.0, "not usable", "is constant"),
        (slice(-3, None), np.nan, "usable with care", "starts 3 rows earlier"),
        (slice(-4, None), [5, 5.9, 6.6, 6.5], "usable with care", "far from their prediction"),
    ],
)
def test_faulty_readings(log, rows, value, answer, words):
    log = log.copy()
    log.iloc[rows, 1] = value
    verdict = verdict_on(log)
    assert verdict.answer == answer and words in repr(verdict.headline), verdict


@pytest.mark.parametrize("fault", ["clipped", "stuck", "spike"])
def test_false_readings_are_named_marked_and_left_out(fault):
    log, rows = rooms.spoilt(fault)
    verdict = judge(log, "u", "y")
    assert verdict.gains["response"].item() == pytest.approx(5 * (1 - 0.9**11), rel=0.02)
    assert verdict.plan is not None and f"{rows[0]}" in said(verdict)
    assert verdict.plan["u max"].iloc[0] < 4  # the spike sets no limit
    marked = [line for ax in verdict.pictures()["log"].figure.axes for line in ax.lines[1:]]
    assert marked[0].get_xdata().tolist() == rows.tolist()


def test_a_compressed_log_is_named_and_gets_no_plan():
    verdict = judge(rooms.spoilt("compressed")[0], "u", "y")
    assert verdict.plan is None and "compression" in said(verdict)


def held(seed, hold, rows=1500):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, rows // hold).repeat(hold), rng.standard_normal(rows)


def judged(u, y, **options):
    return judge(pd.DataFrame({"u": u, "y": y}), "u", "y", **options)


@pytest.mark.parametrize(("pole", "hold", "rest"), [(0.3, 10, 0), (0.6, 10, 450), (0.9, 10, 450)])
def test_a_quiet_rounded_reading_at_rest_is_no_rail_and_no_other_plant(pole, hold, rest):
    u = np.r_[np.random.default_rng(0).choice([0.0, 1.0], 450 // hold).repeat(hold), np.ones(rest)]
    verdict = judged(u, lfilter([0, 1 - pole], [1, -pole], u).round(3))
    assert verdict.plan is not None, verdict
    assert verdict.gains["gain"].item() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("levels", [(0, 1), (0, 1, 2)])
def test_a_noise_free_plant_under_an_input_with_few_values_is_usable(levels):
    u = np.random.default_rng(0).choice(levels, 120).repeat(5).astype(float)
    verdict = judged(u, lfilter([0.9], [1, -0.7], u))
    assert verdict.plan is not None and "operating point" not in said(verdict), verdict
    assert verdict.gains["gain"].item() == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("jitter", [0, 0.02])
def test_noise_on_an_input_does_not_count_as_changes(jitter):
    u, noise = 1.0 * (np.arange(1000) // 170 % 2), held(5, 1, 1000)[1]
    verdict = judged(u + jitter * noise[::-1], lfilter([0, 0.2], [1, -0.8], u) + 0.02 * noise)
    assert verdict.answer == "usable with care" and "5 times" in said(verdict)


def test_a_servo_with_friction_at_constant_speeds_gets_a_plan():
    speeds = np.random.default_rng(0).uniform(0.04, 0.1, 20) * (-1) ** np.arange(20)
    path = np.convolve(speeds.repeat(120), np.full(10, 0.001))[:2400].cumsum()
    position, speed, last, rows = 0.0, 0.0, 0.0, []
    for wanted in path:
        reading = round(position, 7)
        force, last = 400 * (wanted - reading) - 4000 * (reading - last), reading
        rows.append((force, reading))
        for _ in range(10):
            speed += 0.001 * (0.5 * force - 2 * speed - 0.1 * np.tanh(1000 * speed))
            position += 0.001 * speed
    verdict = judged(*np.transpose(rows))
    assert verdict.plan is not None and "compression" not in repr(verdict)
    free = 0.25 * (0.11 - (1 - np.exp(-0.22)) / 2)  # the response after 0.11 s, without friction
    assert verdict.predictor.M_u[11].sum() == pytest.approx(free, rel=0.3)


def test_a_slow_plant_gets_a_longer_horizon_and_its_fitted_rise():
    u, noise = held(6, 100, 2000)
    y = lfilter([0, 0.005], [1, -0.995], u) + 0.001 * noise
    free, short = judged(u, y), judged(u, y, t_f=12)
    assert (free.answer, len(free.plan), short.answer) == ("usable", 100, "usable with care")
    for verdict in (free, short):
        (rise,) = re.findall(r"(\d+) steps to rise", repr(verdict))
        assert int(rise) == pytest.approx(np.log(0.1) / np.log(0.995), rel=0.1)
    assert all(2000 / int(k) >= 300 for k in re.findall(r"one row in (\d+)", repr(short)))
    assert len(judged(u, y, y_ref=np.linspace(0, 0.01, 12)).plan) == 12


def test_a_plant_that_settles_within_a_row_is_named():
    u, noise = held(7, 3, 300)
    assert "too slowly" in repr(judged(u, np.r_[0, u[:-1]] + 0.002 * noise))


def test_a_dead_time_beyond_the_horizon_names_a_horizon_that_works():
    late = room(steps, 0, n=500).assign(heat=lambda table: table["heat"].shift(-15))
    (horizon,) = re.findall(r"t_f=(\d+) or more", verdict_on(late, t_f=12).last_words)
    assert len(verdict_on(late).plan) == len(verdict_on(late, t_f=int(horizon)).plan) > 20


def test_the_text_counts_the_steps_of_a_response_and_prints_a_round_time(log):
    log = log.set_axis(np.arange(300) * 0.01).copy()
    log.iloc[-16:, 1] = np.nan
    verdict = verdict_on(log, t_f=3)
    assert verdict.gains["response"].item() == pytest.approx(0.6 * (1 - 0.8**2), rel=0.05)
    assert "after 2 steps" in repr(verdict) and "after 2.83." in repr(verdict)


def test_a_drift_beside_the_plant_leaves_a_plan_and_the_true_gain():
    u, noise = held(8, 15, 900)
    y = lfilter([0, 0.07], [1, -0.93], 20 * u + np.linspace(0, 3, 900)) + 0.1 * noise
    row = judged(10 * u, y).gains.iloc[0]
    assert 1.6 < row.gain_low < 2 < row.gain_high < 2.5


def test_long_work_on_a_large_log_shows_its_progress(log, monkeypatch, capsys):
    monkeypatch.setattr("gbcore.assess.scoring.PATIENCE", 0.0)
    verdict_on(log)
    assert not capsys.readouterr().err
    verdict_on(room(steps, 0, n=4000), t_ini=2)
    assert "judging" in capsys.readouterr().err


def outcomes(log, plan, noise, runs=20_000):
    """Apply a plan to the true room, whose state is the last reading."""
    rng, x, u, found = np.random.default_rng(1), log["room"].iloc[-1], log["heat"].iloc[-1], []
    for planned in plan["heat"]:
        x, u = 0.8 * x + 0.12 * u + rng.normal(0, noise, runs), planned
        found.append(x)
    return np.transpose(found)


def test_band_and_limit_hold_on_the_true_plant_after_its_noise_has_doubled():
    extra = np.random.default_rng(5).normal(0, np.sqrt(0.2**2 - 0.1**2), 4000)
    log = room(steps, 0, n=4000, effect=lambda t, u, x: 0.12 * u + extra[t] * (t >= 3000))
    verdict = verdict_on(log, y_ref=6, y_max=4.5, risk=0.1)
    plan, y = verdict.plan, outcomes(log, verdict.plan, 0.2)
    inside = (y >= plan["room lower 95%"].to_numpy()) & (y <= plan["room upper 95%"].to_numpy())
    assert inside.mean() == pytest.approx(0.95, abs=0.025)
    assert (y[:, -4:] > 4.5).mean() == pytest.approx(0.1, abs=0.045)
    assert "The fit's own 95 % band holds 6" in said(verdict)  # ± 1.96 / 2 holds 67 %


def test_the_band_of_a_measured_building_holds_on_rows_that_did_not_calibrate_it():
    verdict = judge(gb.read_log(measured("demo_data.csv")), "Ph", "Ti", "Ta")
    own, calibrated = map(int, re.findall(r"holds (\d+) %", said(verdict)))
    assert own < 90 and calibrated == pytest.approx(95, abs=4)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("blg_3.csv", ("Thm", "yTi", "Ta, Ps")),
        ("tclab_data.txt", ("1, 2", "3, 4")),
        ("thermic_res_wall.dat", ("1, 0", 2)),
    ],
)
def test_measured_logs_give_a_plan_within_the_logged_inputs(name, columns):
    log = gb.read_log(measured(name))
    verdict = judge(log, *columns)
    inputs = list(verdict.predictor.input_names)
    plan, logged = verdict.plan[inputs], log.rename(columns=str)[inputs]
    assert ((logged.min() <= plan.min()) & (plan.max() <= logged.max())).all()
    assert verdict.gains["response"].iloc[0] > 0  # heating warms


def test_the_pictures_show_the_numbers_of_the_verdict():
    log = gb.read_log(measured("tclab_data.txt"))
    verdict = judge(log, "1, 2", "3, 4")
    choice, pictures, fit = verdict.choice, verdict.pictures(), verdict.predictor
    rest = log.iloc[int(0.75 * len(log)) - choice.t_ini :]
    report = gb.validate(fit, rest[list(fit.input_names)], rest[list(fit.output_names)])
    drawn = choice.table.loc[choice.estimator, choice.t_ini]
    assert drawn["rmse"] == pytest.approx(report.rmse) and drawn["relative_rmse"] < 1
    titles = [ax.get_title("left") for ax in pictures["gains"].figure.axes]
    assert (
        sum("may be chance" in title for title in titles) == repr(verdict).count("be chance") == 2
    )


def test_the_pictures_of_a_wide_log_show_six_channels_of_a_role_and_each_suspect_one():
    u, noise = np.random.default_rng(0).standard_normal((2, 400, 8))
    y = lfilter([0, 0.5], [1, -0.5], u, axis=0) + 0.05 * noise
    y[200, 7] = 100
    verdict = judge(pd.DataFrame(np.c_[u, y]), range(8), range(8, 16), t_ini=1, t_f=3)
    panels = {name: picture.figure.axes for name, picture in verdict.pictures().items()}
    assert [len(panels[name]) for name in ("log", "validation", "plan")] == [13, 6, 12]
    assert panels["log"][-1].lines[1].get_xdata().tolist() == [200]
    assert verdict.plan.shape[1] > 16 and "depends on" not in said(verdict)


def test_a_dated_forecast_has_to_begin_with_the_plan():
    log = rooms.two_rooms([steps, steps], 0, n=200)
    forecast = pd.Series(np.arange(12.0), pd.date_range(log.index[-1], periods=12, freq="h"))
    with pytest.raises(gb.DataError, match="forecast must begin one step after"):
        verdict_on(log, t_ini=1, forecast=forecast)
    verdict = verdict_on(log, t_ini=1, forecast=forecast.shift(1, "h"))
    assert verdict.plan["outdoors forecast"].tolist() == forecast.tolist()
    held = verdict_on(log, t_ini=1, forecast=log[["outdoors"]].tail(1) + 1)
    assert set(held.plan["outdoors forecast"]) == {log["outdoors"].iloc[-1] + 1}


def test_a_log_of_durations_without_a_held_out_prediction_gets_a_plan_and_its_pictures(log):
    verdict = verdict_on(log[:40].set_axis(pd.to_timedelta(range(40), "min")), t_ini=1)
    assert verdict.answer == "usable with care" and "0 held-out" in said(verdict)
    assert verdict.plan["time"].iloc[0] == pd.Timedelta("40min")
    assert verdict.pictures()["log"].figure.axes[0].lines[0].get_xdata()[-1] == 39 * 60


def test_the_plan_has_times_units_and_bounds_and_lists_what_was_assumed():
    log = rooms.two_rooms([steps, steps], 0, n=400).tz_localize("UTC")
    log.attrs["units"] = {"room 1": "°C"}
    verdict = verdict_on(log, u_max={"HEAT 2": 4}, y_ref=[3, 5], units={"heat 1": "kW"})
    plan = verdict.plan
    assert list(plan["time"]) == list(pd.date_range(log.index[-1], periods=13, freq="h")[1:])
    assert set(plan["room 1 unit"]) == {"°C"} and set(plan["heat 1 unit"]) == {"kW"}
    assert set(plan["heat 1 max"]) == {log["heat 1"].max()}
    assert plan["heat 2"].max() == pytest.approx(4) and set(plan["heat 2 max"]) == {4}
    assert set(plan["outdoors forecast"]) == {log["outdoors"].iloc[-1]}
    for words in ("°C per kW", "highest in the log", "held at the last measured", "effort=0.1"):
        assert words in repr(verdict)


def test_a_limit_that_cannot_be_kept_is_reported(log):
    assert "misses a limit on room" in said(verdict_on(log, y_min=50))


def test_the_proposed_experiment_keeps_the_limits_and_gives_a_usable_log():
    timid = room(lambda t, *rest: 5 + 0.001 * steps(t, *rest), 0, n=300)
    verdict = verdict_on(timid, u_min=0, u_max=10)
    assert verdict.answer == "not usable"
    signal = verdict.experiment["heat"].to_numpy()
    assert set(signal) == {0, 10} and verdict.experiment["time (s)"].iloc[1] == 3600
    again = verdict_on(room(lambda t, *_: signal[t], 1, n=len(signal)))
    assert again.answer == "usable"
    assert again.gains["gain"].item() == pytest.approx(0.6, rel=0.05)


def test_an_earlier_result_never_passes_for_a_new_one(log, tmp_path):
    def files(verdict):
        status = save(verdict, {}, "a.csv.gz", tmp_path).note["status"]
        return status, {path.name[2:] for path in tmp_path.glob("a_*")} - always

    always, planned = {"verdict.txt", "gains.csv"}, {"plan.csv", "predictor.npz"}
    outdated = {f"{name}.outdated" for name in planned}
    useless = log.assign(heat=log["heat"].to_numpy()[::-1])
    assert files(verdict_on(log)) == (0, planned)
    assert files(verdict_on(useless)) == (3, outdated | {"experiment.csv"})
    forced = verdict_on(useless, force=True)
    assert files(forced) == (0, planned | outdated | {"experiment.csv"})
    assert forced.answer == "not usable" and "only because force=True" in forced.last_words


def test_names_stay_text_in_the_page_and_in_the_pictures(log):
    verdict = judge(log.set_axis(["$x^$", "<b>y"], axis=1), 0, 1)
    assert "<b>y" not in verdict._repr_html_() and "&lt;b&gt;y" in verdict._repr_html_()
    assert verdict._repr_html_().count("<details>") == 3  # findings, gains and assumptions
    pictures = verdict.pictures()
    assert list(pictures) == ["log", "choice", "validation", "gains", "plan"]
    for name in ("gains", "plan"):
        pictures[name].figure.draw_without_rendering()  # "$x^$" is an error as mathematics


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"t_ini": []}, "t_ini"),
        ({"t_ini": range(1, 10**9)}, "t_ini"),
        ({"holdout": 1}, "holdout"),
        ({"y_max": {"hall": 3}}, "hall"),
        ({"y_min": 4, "y_max": 3}, "y_min"),
        ({"forecast": 1}, "no disturbances"),
        ({"units": "kW"}, "units"),
    ],
)
def test_a_wrong_argument_is_an_error_and_not_a_verdict(log, options, cause):
    with pytest.raises(gb.DataError, match=cause):
        verdict_on(log, **options)


def test_a_wrong_column_lists_the_right_ones_and_names_the_file(log):
    with pytest.raises(gb.DataError, match="'Power'.*'heat'"):
        judge(log, "Power", "room")
    with pytest.raises(gb.DataError, match="file 2.*'valve'"):
        judge([log, log.rename(columns={"heat": "valve"})], "heat", "room")
