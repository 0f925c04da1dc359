"""Dates, order, jitter and gaps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gbcore import DataError, DataWarning
from gbcore.logs import read_log, select

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.date_range("2024-02-13 09:00", periods=30, freq="h")
Y = np.random.default_rng(0).normal(size=30).round(2)


@pytest.fixture
def read(tmp_path):
    def read(clock, y=Y, header="Time;y", sep=";", **arguments):
        lines = [f"{t}{sep}{value}" for t, value in zip(clock, y, strict=False)]
        (tmp_path / "log.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
        return read_log(tmp_path / "log.csv", **arguments)

    return read


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y, %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%d%H%M",
        "%Y%m%d_%H%M%S",
        "%Y%m%dT%H%M%S",
    ],
)
def test_date_spellings_in_either_order(read, form, order):
    log = read(TIMES.strftime(form)[::order], Y[::order])
    assert list(log.index) == list(TIMES)
    assert_array_equal(log, np.c_[3600 * np.arange(30), Y], strict=True)
    assert (log.attrs["reversed"], log.attrs["sample_time"]) == (order < 0, 3600)


@pytest.mark.parametrize(
    ("header", "sep"), [("Date;Time;y", ";"), ("date time y", " "), ("time y", " "), ("", " ")]
)
def test_date_and_time_in_two_columns(read, header, sep):
    log = read(TIMES.strftime(f"%Y-%m-%d{sep}%H:%M"), header=header, sep=sep)
    assert list(log.index) == list(TIMES)
    assert_array_equal(log.iloc[:, -1], Y)


@pytest.mark.parametrize("clock", [TIMES.strftime("%H:%M:%S"), TIMES - TIMES[0]])
def test_times_of_day_run_past_midnight(read, clock):
    assert_array_equal(read(clock), np.c_[3600 * np.arange(30), Y])


def test_an_unnamed_clock_is_only_the_index(read):
    log = read(TIMES, header=";y")
    assert (list(log.columns), list(log.index)) == (["y"], list(TIMES))


def test_a_spreadsheet_s_serial_dates_are_not_taken_for_a_count(read):
    days = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    with pytest.raises(DataError, match="line 2.*time=False"):
        read(days, header="Date;y")
    assert_array_equal(read(days, header="Date;y", time=False), np.c_[days, Y])


def test_a_stated_format_without_a_year_takes_the_argument(read):
    log = read(TIMES.strftime("%m/%d %Hh"), date_format="%m/%d %Hh", year=2024)
    assert list(log.index) == list(TIMES)


def test_the_start_of_summer_time_is_a_gap_until_the_zone_is_given(read):
    clock = pd.date_range("2024-03-30 20:00", periods=30, freq="h", tz="Europe/Zurich")
    with pytest.warns(DataWarning, match="1 gap.*timezone="):
        read(clock.tz_localize(None))
    assert list(read(clock.tz_localize(None), timezone="Europe/Zurich").index) == list(clock)


def test_day_or_month_first(read):
    times = pd.date_range("2024-02-01", periods=30, freq="h")
    clock = times.strftime("%d/%m/%Y %H:%M")
    with pytest.raises(DataError, match="line 2.*'01/02/2024 00:00'.*dayfirst="):
        read(clock)
    assert list(read(clock, dayfirst=True).index) == list(times)
    assert read(clock[:20], dayfirst=False).index[0] == pd.Timestamp("2024-01-02")
    assert_array_equal(read(clock, time=False)["y"], Y)


def test_an_unusual_spelling_asks_for_its_format(read):
    form = "%Y day %j %Hh%M"
    with pytest.raises(DataError, match="line 2.*date_format="):
        read(TIMES.strftime(form))
    assert list(read(TIMES.strftime(form), date_format=form).index) == list(TIMES)


def test_year_first_or_last(read):
    form = "%y-%m-%d %H:%M"
    with pytest.raises(DataError, match="line 2.*year first or last.*date_format="):
        read(TIMES.strftime(form))
    assert list(read(TIMES.strftime(form), date_format=form).index) == list(TIMES)


def test_a_day_that_does_not_exist(read):
    with pytest.raises(DataError, match="line 5.*2024-02-31"):
        read([*TIMES[:3], "2024-02-31 12:00:00", *TIMES[4:]])


@pytest.mark.parametrize("order", [1, -1])
def test_the_end_of_summer_time(read, order):
    times = pd.date_range("2023-10-29", periods=30, freq="15min", tz="Europe/Zurich")
    for form in ("%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M %z"):
        assert list(read(times.strftime(form)[::order]).index) == list(times)
    wall = times.tz_localize(None)[::order]
    with pytest.raises(DataError, match="timezone="):
        read(wall)
    log = read(wall, Y[::order], timezone="Europe/Zurich")
    assert list(log.index) == list(times)
    assert_array_equal(log["y"], Y)
    with pytest.raises(DataError, match="Mars"):
        read(wall, timezone="Mars")


@pytest.mark.parametrize("clock", [TIMES, 0.1 * np.arange(30), 1.7e9 + 60 * np.arange(30)])
@pytest.mark.parametrize("lost", [[1], [10, 11, 12, 20], [28], [5, 7, 9]])
def test_gaps_become_rows_of_nan(read, clock, lost):
    with pytest.warns(DataWarning, match=f"became {len(lost)} row"):
        log = read(np.delete(clock, lost), np.delete(Y, lost))
    assert log.iloc[lost].isna().all().all()
    assert_array_equal(log["y"], np.where(np.isin(np.arange(30), lost), np.nan, Y))
    assert log.index.is_monotonic_increasing
    assert log.attrs["inserted_rows"] == len(lost)


def test_a_row_without_a_time_becomes_a_gap(read):
    with pytest.warns(DataWarning) as caught:
        log = read([*TIMES[:9], "", *TIMES[10:]])
    assert "line 11" in str(caught[0].message)
    assert np.flatnonzero(log["y"].isna()).tolist() == [9]


@pytest.mark.parametrize("jitter", [0.02, 0.2, 0.3])
def test_jitter_is_no_gap(read, jitter):
    rng = np.random.default_rng(0)
    y = rng.normal(size=2000)
    log = read(3 * (np.arange(2000) + rng.uniform(-jitter, jitter, 2000)), y)
    assert_array_equal(log["y"], y)
    assert_allclose(log.attrs["sample_time"], 3, rtol=1e-3)


def test_gaps_are_found_under_jitter(read):
    clock = np.arange(500) + np.random.default_rng(0).uniform(-0.2, 0.2, 500)
    lost = [50, 200, 201, 340]
    with pytest.warns(DataWarning, match="3 gap"):
        log = read(np.delete(clock, lost), np.ones(496))
    assert np.flatnonzero(log["y"].isna()).tolist() == lost


@pytest.mark.parametrize(
    "clock",
    [
        np.cumsum(np.random.default_rng(0).exponential(size=200)),
        np.cumsum([1.0] * 100 + [1.4] * 100),
        np.sort([*range(180), *np.arange(20.4, 180, 8)]),
    ],
)
def test_uneven_sampling_is_refused(read, clock):
    with pytest.raises(DataError, match="not evenly spaced.*time=False"):
        read(clock, np.ones(200))
    assert len(read(clock, np.ones(200), time=False)) == 200


def test_sample_time_settles_a_log_with_more_gaps_than_not(read):
    with pytest.warns(DataWarning):
        assert len(read([0, 2, 4, 5, 7, 9], sample_time=1)) == 10


def test_repeated_and_unordered_stamps(read):
    with pytest.raises(DataError, match="line 4.*duplicates="):
        read([0, 1, 1, 2, 3])
    assert_array_equal(read([0, 1, 1, 2, 3], duplicates="first")["y"], Y[[0, 1, 3, 4]])
    assert_array_equal(read([0, 1, 1, 2, 3], duplicates="last")["y"], Y[[0, 2, 3, 4]])
    with pytest.raises(DataError, match="line 4.*sort=True"):
        read([0, 2, 1, 3, 4])
    assert_array_equal(read([0, 2, 1, 3, 4], sort=True)["y"], Y[[0, 2, 1, 3, 4]])


@pytest.mark.parametrize("name", ["Ti", "Ts", "Th", "Tout", "T_h", "T (K)", "energy", "run time"])
@pytest.mark.parametrize("signal", [np.linspace(29, 0, 30), np.r_[0:10, 15:35], 0.9 ** np.r_[0:30]])
def test_a_monotone_signal_is_no_clock(read, name, signal):
    log = read(signal, header=f"{name};y")
    assert log.attrs["clock"] is None
    assert_array_equal(log, np.c_[signal, Y])


@pytest.mark.parametrize("name", ["t", "T", "TIME", "time_s", "t [ms]", "t_s", "Timestamp", "Zeit"])
def test_names_of_a_clock(read, name):
    log = read(np.arange(30)[::-1], header=f"{name};y")
    assert_array_equal(log, np.c_[np.arange(30), Y[::-1]])


def test_an_unmarked_column_that_could_be_a_clock_is_left_alone_aloud(read):
    falling = np.arange(50.0, 20.0, -1)
    with pytest.warns(DataWarning, match="time=0"):
        assert_array_equal(read(falling, header=""), np.c_[falling, Y])
    assert_array_equal(read(falling, header="", time=0), np.c_[falling, Y][::-1])


@pytest.mark.parametrize("name", "tT")
def test_a_ramp_named_t_is_asked_about(read, name):
    falling = np.arange(50.0, 20.0, -1)
    with pytest.raises(DataError, match=f"time='{name}' or time=False"):
        read(falling, header=f"{name};y")
    assert_array_equal(read(falling, header=f"{name};y", time=False), np.c_[falling, Y])
    assert_array_equal(read(falling, header=f"{name};y", time=name), np.c_[falling, Y][::-1])


def test_an_absurd_gap_is_refused(read):
    with pytest.raises(DataError, match="line 5.*gap of 999,999,999,997 samples"):
        read([0, 1, 2, 10**12])


@pytest.mark.parametrize("date", ["21.03.14", "21/03/14", "03.04.05"])
def test_one_day_with_a_two_digit_year_is_ambiguous(read, date):
    clock = [f"{date} {hour:02}:00" for hour in range(6, 20)]
    with pytest.raises(DataError, match=f"line 2.*{date} 06:00.*year first or last"):
        read(clock)
    assert read(clock, dayfirst=True).index[0].year == 2000 + int(date[-2:])


def test_a_named_month_between_two_short_numbers(read):
    assert read(TIMES[:9].strftime("%d-%b-%y %H:%M")).index[0] == TIMES[0]
    days = pd.date_range("2024-02-13", periods=5)
    assert list(read(days.strftime("%y-%b-%d")).index) == list(days)


@pytest.mark.parametrize("form", ["%m/%d %H:%M", "%d/%m %H:%M", "%d.%m. %H:%M", "%b %d %X"])
@pytest.mark.parametrize("order", [1, -1])
def test_dates_without_a_year(read, form, order):
    times = pd.date_range("2023-12-31 12:00", periods=30, freq="h")
    clock = times.strftime(form)[::order]
    with pytest.warns(DataWarning, match="no year.*2001.*year="):
        assert read(clock).index[0].year == 2001
    assert list(read(clock, year=2023).index) == list(times)


def test_what_a_date_without_a_year_leaves_open(read):
    with pytest.raises(DataError, match="dayfirst="):
        read([f"02/03 {hour}:00" for hour in range(9)])
    with pytest.raises(DataError, match="line 3.*02/29.*year="):
        read(["02/28  24:00:00", "02/29  01:00:00"], year=2023)


def test_energyplus_names_and_design_days(read):
    clock = [f" {day}  {h:02}:00:00" for day in ("07/21", "01/01", "01/02") for h in range(1, 25)]
    name = "HALL:Zone Air Temperature [C](Hourly)"
    with pytest.warns(DataWarning, match="24 row.*design days"):
        log = read(clock, np.arange(72), f"Date/Time;{name}", year=2023)
    assert log.attrs["units"] == {name: "C"}
    for wanted in ("hall:zone air temperature", "HALL:Zone Air Temperature [C]"):
        assert_array_equal(select(log, wanted)[name], np.arange(24, 72))


@pytest.mark.parametrize("step", ["1h", "1H", "60min", "3600", "01:00:00", pd.Timedelta("1h")])
def test_sample_time_as_a_length_of_time(read, step):
    assert read(TIMES, sample_time=step).attrs["sample_time"] == 3600


def test_a_length_of_time_on_a_clock_of_numbers(read):
    clock = 5 * np.arange(30)
    attrs = read(clock, header="t (min);y", sample_time="5min").attrs
    assert (attrs["sample_time"], attrs["time_unit"]) == (5, "min")
    for name in ("sample_time", "resample"):
        with pytest.raises(DataError, match=f"no unit.*{name}="):
            read(clock, **{name: "5min"})


def test_an_empty_sample_is_no_event(read):
    y = ["", *Y[1:9], "", *Y[10:29], ""]
    clock = [*TIMES[:3], TIMES[2] + pd.Timedelta("7min"), *TIMES[3:]]
    with pytest.warns(DataWarning) as caught:
        log = read(clock, [*y[:3], "", *y[3:]])
    assert "1 row(s)" in str(caught[0].message)
    assert list(log.index) == list(TIMES)
    assert np.flatnonzero(log["y"].isna()).tolist() == [0, 9, 29]


@pytest.mark.parametrize("late", [0, 0.05])
@pytest.mark.parametrize("slots", [range(6), range(8), [0, 1, 2, 4, 5, 6, 7], [0, 2, 3, 4]])
def test_a_short_log_keeps_its_empty_samples(read, slots, late):
    clock = [slot + late * (slot % 3 - 1) for slot in slots]
    y = [Y[slot] if slot in (0, 2, 4) else "" for slot in slots]
    with pytest.warns(DataWarning):
        log = read(clock, y)
    assert len(log) == slots[-1] + 1 and not log.attrs["dropped_rows"]
    assert_array_equal(log["y"].iloc[[0, 2, 4]], Y[[0, 2, 4]])


def test_empty_samples_among_many_gaps_are_no_events(read):
    slots = [0, 1, 4, 6, 7, 8, 11, 13, 15]
    with pytest.warns(DataWarning):
        log = read(slots, ["", 1.5, "", 2.5, "", 0.5, 3.5, 1.0, ""])
    assert not log.attrs["dropped_rows"] and (log.index[0], log.index[-1]) == (0, 15)


def test_design_days_with_the_clock_in_a_later_column(read):
    clock = [f" {day}  {h:02}:00:00" for day in ("01/21", "03/01", "03/02") for h in range(1, 25)]
    with pytest.warns(DataWarning, match="design days"):
        log = read(np.arange(72) ** 2, clock, "y;Date/Time", year=2023)
    assert_array_equal(log["y"], np.arange(24, 72) ** 2)


def test_design_days_alone(read):
    clock = [f" {day}  {h:02}:00:00" for day in ("07/21", "01/21") for h in range(1, 25)]
    arguments = {"y": np.arange(48) ** 2, "header": "Date/Time;y", "year": 2023}
    with pytest.raises(DataError, match="line 26.*sort=True"):
        read(clock, **arguments)
    with pytest.warns(DataWarning, match="1 gap"):
        log = read(clock, sort=True, **arguments)
    assert_array_equal(log["y"].dropna(), np.r_[24:48, 0:24] ** 2)
