"""The verdict on logs whose truth is known."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rooms
from cases import measured
from rooms import room, steps, verdict_on
from scipy.signal import lfilter

import gbcore as gb
from gbcore.assess.verdict import figures, judge, judgement, save


def each(cases):
    return pytest.mark.parametrize(("make", "truth"), cases.values(), ids=cases)


def said(verdict):
    return " ".join(verdict.reasons)


@pytest.fixture(scope="module")
def log():
    return room(steps, 0, n=300)


@each(rooms.ORDINARY)
def test_an_ordinary_log_is_usable_and_its_gain_is_right(make, truth):
    verdict = verdict_on(make(0))
    doubts = [] if verdict.answer == "usable" else verdict.reasons
    assert all("cannot tell whether heat acts" in each for each in doubts), verdict
    assert verdict.gains["response"].iloc[0] == pytest.approx(truth, rel=0.15)
    assert not verdict.choice.arguments["feedthrough"]
    assert verdict.plan is not None and verdict.experiment is None


@each(rooms.MEANS)
def test_an_input_that_acts_within_its_row_gets_its_true_gain(make, truth):
    verdict = verdict_on(make(0))
    assert verdict.choice.arguments["feedthrough"] and verdict.plan is not None, verdict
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
    row = verdict_on(log).gains.iloc[0]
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


def test_an_unstable_plant_under_a_pid_gets_a_plan_and_a_loop_that_holds_it():
    rng, y, speed, total, last, rows = np.random.default_rng(0), 0.0, 0.0, 0.0, 0.0, []
    for setpoint in rng.standard_normal(8).repeat(250):
        reading = y + rng.normal(0, 0.05)
        error = reading - setpoint
        total += error
        u, last = 3 * error + 0.03 * total + 20 * (error - last), error
        rows.append((u, reading))
        speed += 0.01 * (y - u)
        y += speed
    verdict = judge(pd.DataFrame(rows, columns=["u", "y"]), "u", "y", feedthrough=False, y_ref=0.5)
    truth = lfilter([0, -0.01], [1, -2.01, 1], np.ones(12))[-1]
    assert verdict.gains["response"].item() == pytest.approx(truth, rel=0.1)
    loop = verdict.loop()
    for _ in range(300):
        speed += 0.01 * (y - loop.step(y + rng.normal(0, 0.05)).item())
        y += speed
    assert y == pytest.approx(0.5, abs=0.15)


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
    assert verdict.answer == "not usable" and "no clear effect" in said(verdict)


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
    (_, picture), *_ = figures.of_logs(verdict._logged, verdict._suspects)
    marked = [line for ax in picture.figure.axes for line in ax.lines[1:]]
    assert marked[0].get_xdata().tolist() == rows.tolist()


def test_a_compressed_log_is_named_and_gets_no_plan():
    verdict = judge(rooms.spoilt("compressed")[0], "u", "y")
    assert verdict.plan is None and "compression" in said(verdict)


@pytest.mark.parametrize(
    ("pole", "hold", "words"),
    [(0.998, 300, "far too fast"), (0.001, 3, "too slowly"), (0.9, 5, None)],
)
def test_a_sample_time_that_does_not_suit_the_plant(pole, hold, words):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(12 if hold > 5 else 100).repeat(hold)
    y = lfilter([0, 1 - pole], [1, -pole], u) + 0.002 * rng.standard_normal(len(u))
    text = repr(verdict_on(rooms.hourly(np.c_[u, y], ["heat", "room"])))
    assert ("resample='" in text) == bool(words) and (words or "") in text


def test_long_work_shows_its_progress(log, monkeypatch, capsys):
    monkeypatch.setattr(judgement, "_PATIENCE", np.inf)
    verdict_on(log)
    assert not capsys.readouterr().err
    monkeypatch.setattr(judgement, "_PATIENCE", 0.0)
    verdict_on(log)
    assert "Verdict: rival fits" in capsys.readouterr().err


def test_a_dead_time_beyond_the_horizon_names_a_horizon_that_works():
    late = room(steps, 0, n=500).assign(heat=lambda table: table["heat"].shift(-15))
    (horizon,) = re.findall(r"t_f=(\d+) or more", verdict_on(late).last_words)
    assert verdict_on(late, t_f=int(horizon)).plan is not None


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
    own, calibrated = verdict._held.coverage()
    assert own.item() < 0.9 and calibrated.item() == pytest.approx(0.95, abs=0.04)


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
    verdict = judge(gb.read_log(measured("tclab_data.txt")), "1, 2", "3, 4")
    held, choice, pictures = verdict._held, verdict.choice, verdict.pictures()
    ours, holding = (((held.measured - x) ** 2).mean((0, 1)) for x in (held.predicted, held.last))
    drawn = choice.table.loc[choice.estimator, choice.t_ini]["relative_rmse"]
    assert drawn == pytest.approx(np.sqrt(np.mean(ours / holding))) and drawn < 1
    titles = [ax.get_title("left") for ax in pictures["gains"].figure.axes]
    assert (
        sum("may be chance" in title for title in titles) == repr(verdict).count("be chance") == 2
    )


def test_the_loop_keeps_names_limits_and_timing_and_reaches_the_reference():
    log = room(steps, 0, True, n=400)
    verdict = verdict_on(log, y_ref=4, u_max=7.5, du_max=2)
    loop, x, inputs = verdict.loop(), log["room"].iloc[-1], [log["heat"].iloc[-1]]
    assert loop.feedthrough and list(loop.predictor.input_names) == ["heat"]
    for _ in range(150):
        inputs.append(loop.step(x).item())
        x = 0.8 * x + 0.12 * inputs[-1] + 0.05  # with a load
    assert x == pytest.approx(4, abs=0.01)
    assert max(inputs) <= 7.5 and np.abs(np.diff(inputs)).max() <= 2 + 1e-6
    assert verdict.loop(0.0, 0.0).step(0.0).item() == pytest.approx(2)  # from rest, by du_max
    with pytest.raises(gb.DataError, match="both u_ini and y_ini"):
        verdict.loop(u_ini=0.0)


def test_the_loop_looks_past_a_dead_time_and_needs_a_usable_log(log):
    late = room(steps, 0, n=500).assign(heat=lambda table: table["heat"].shift(-6))
    assert verdict_on(late).loop().predictor.t_f >= 7 + 10  # 0.8 ** 10 is a tenth
    with pytest.raises(gb.DataError, match="not usable"):
        verdict_on(log.assign(heat=log["heat"].to_numpy()[::-1])).loop()


def test_the_saved_loop_starts_in_another_process_and_names_stay_text(tmp_path):
    names = ["=1+1", 'it\'s "a" {heater}\n', "outdoors", "room 1", "room 2"]
    log = rooms.two_rooms([steps, steps], 0, n=300).set_axis(names, axis=1)
    verdict = judge(log, [0, 1], [3, 4], 2, t_ini=2, y_ref=[3, 4], y_max={"room 1": 5}).rehearsed()
    assert "plants that the log allows" in repr(verdict)
    save(verdict, {}, "a b.csv", tmp_path)
    assert "'=1+1" in (tmp_path / "a b_plan.csv").read_text()
    assert "'=1+1" in (tmp_path / "a b_gains.csv").read_text()
    reading, outdoors = log.iloc[-1, 3:].tolist(), log.iloc[-1, 2].item()
    program = (
        f"import runpy; loop = runpy.run_path({str(tmp_path / 'a b_loop.py')!r})['loop']\n"
        f"print(*[x for _ in range(3) for x in loop.step({reading}, v={outdoors})])"
    )
    theirs, loop = subprocess.check_output([sys.executable, "-c", program]), verdict.loop()
    ours = [loop.step(reading, v=outdoors) for _ in range(3)]
    assert np.ravel(ours) == pytest.approx([*map(float, theirs.split())], abs=1e-6)
    assert len(save(judge(log, [0, 1], [3, 4], 2, t_ini=2), {}, "a b.csv", tmp_path).renamed) == 3


def test_a_dated_forecast_has_to_begin_with_the_plan():
    log = rooms.two_rooms([steps, steps], 0, n=200)
    forecast = pd.Series(np.arange(12.0), pd.date_range(log.index[-1], periods=12, freq="h"))
    with pytest.raises(gb.DataError, match="forecast must begin one step after"):
        verdict_on(log, t_ini=1, forecast=forecast)
    verdict = verdict_on(log, t_ini=1, forecast=forecast.shift(1, "h"))
    assert verdict.plan["outdoors forecast"].tolist() == forecast.tolist()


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
    pictures = verdict.pictures()
    assert list(pictures) == ["log", "choice", "validation", "gains", "plan"]
    for name in ("gains", "plan"):
        pictures[name].figure.draw_without_rendering()  # "$x^$" is an error as mathematics


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"t_ini": []}, "t_ini"),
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
