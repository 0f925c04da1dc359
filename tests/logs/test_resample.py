"""`resample=`: what is held, for how long, and what the user is told."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gbcore import DataError, DataWarning
from gbcore.logs import read_log

pytestmark = pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
START = pd.Timestamp("2024-05-06")
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(channels, resample="15min", **arguments):
        """Write {name: (minutes, values)} in long format."""
        rows = [
            (START + pd.Timedelta(seconds=round(60 * minute)), name, value)
            for name, readings in channels.items()
            for minute, value in zip(*readings, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["time", "tag", "value"]).sort_values("time")
        table.to_csv(tmp_path / "log.csv", index=False)
        return read_log(tmp_path / "log.csv", resample=resample, **arguments)

    return read


def ramp(minutes):
    return minutes, minutes


def test_each_channel_says_how_it_was_filled(read):
    channels = {
        "fast": ramp(np.arange(121)),
        "slow": ramp(np.arange(0, 121, 30)),
        "switch": ([10, 30.05, 44], [1, 0, 1]),
    }
    with pytest.warns(DataWarning, match="'slow' was logged every 1800 s.*held in 4 row") as caught:
        log = read(channels)
    assert "'switch' was logged on change" in str(caught[0].message)
    assert_array_equal(log["fast"], np.arange(0, 121, 15))
    assert_array_equal(log["slow"], [0, 0, 30, 30, 60, 60, 90, 90, 120])
    assert_array_equal(log["switch"], [NAN, 1, 1, 1, 1, 1, 1, 1, 1])
    assert log.attrs["filled"]["fast"]["method"] == "sampled"
    assert log.attrs["filled"]["switch"] == {
        "method": "held",
        "logged": "on change or irregularly",
        "readings": 3,
        "held_rows": 6,
        "empty_rows": 1,
    }
    assert log.attrs["sample_time"] == 900


@pytest.mark.parametrize("seed", range(8))
def test_no_row_holds_a_change_that_came_later(read, seed):
    minutes = np.random.default_rng(seed).integers(1, 2400, 60).cumsum() / 60
    log = read({"u": ramp(minutes), "y": ramp(np.arange(0, minutes[-1], 5))})
    expected = [max(minutes[minutes <= row], default=NAN) for row in 15 * np.arange(len(log))]
    assert_array_equal(log["u"], expected)


def test_a_regular_reading_that_is_seconds_late_keeps_its_row(read):
    minutes = 15 * np.arange(10)
    log = read({"u": ramp(minutes), "y": (minutes + 0.05, minutes)})
    assert_array_equal(log[["u", "y"]], np.c_[minutes, minutes])


def test_an_outage_of_the_logger_is_a_gap_in_every_channel(read):
    minutes = np.r_[0:61, 300:361]
    channels = {"y": ramp(minutes), "u": ([0, 20, 320], [1, 2, 3])}
    log = read(channels)
    assert_array_equal(log["y"], [0, 15, 30, 45, 60, *[NAN] * 15, 300, 315, 330, 345, 360])
    assert_array_equal(log["u"], [1, 1, 2, 2, 2, *[NAN] * 17, 3, 3, 3])
    bridged = read(channels, max_gap={"u": "6h"})
    assert_array_equal(bridged["u"], [1, 1, *[2] * 20, 3, 3, 3])
    assert_array_equal(bridged["y"], log["y"])
    assert not read(channels, max_gap="6h").isna().any().any()


def test_an_outage_where_all_is_logged_on_change(read):
    minutes = np.random.default_rng(0).integers(1, 30, 80).cumsum()
    minutes[40:] += 600
    log = read({"u": (minutes[::2], np.arange(40) % 2), "y": ramp(minutes[1::2])})
    rows = (log.index - START) / pd.Timedelta(minutes=1)
    lost = (rows >= minutes[39] + 15) & (rows < minutes[40])
    assert_array_equal(log["u"].isna(), lost)


def test_a_silent_sensor_is_a_gap_but_a_resting_set_point_is_not(read):
    rng = np.random.default_rng(0)
    early = rng.integers(1, 12, 40).cumsum()
    log = read(
        {
            "alive": ramp(np.arange(0, 1441, 5)),
            "regular": ramp(np.arange(0, 241, 5)),
            "drifting": (early, [0, 9, *rng.uniform(1, 8, 38)]),
            "set point": ([0, 3, 10, 12, 20], [18, 22, 19, 21, 20]),
        }
    )
    assert log[20:][["regular", "drifting"]].isna().all().all()
    assert log[1:12].notna().all().all()
    assert (log["set point"][2:] == 20).all()


def test_a_failed_reading_ends_the_hold(read):
    log = read({"y": ramp(np.arange(91)), "u": ([0, 20, 50], [1, "unavailable", 2])})
    assert_array_equal(log["u"], [1, 1, NAN, NAN, 2, 2, 2])


def test_an_input_that_switches_within_a_step(read):
    minutes = np.sort(np.r_[0:300:15, 3:300:15])
    channels = {"u": (minutes, (1 + np.arange(40)) % 2), "y": ramp(np.arange(0, 301, 15))}
    with pytest.warns(DataWarning, match="average="):
        read(channels)
    assert_allclose(read(channels, average="u")["u"], [*[0.2] * 20, NAN])


def test_the_grid_starts_from_local_midnight(read):
    log = read({"y": ramp(np.arange(7, 400))}, "2h", timezone="Asia/Kolkata", tag="tag")
    assert list(log.index.strftime("%H:%M")) == ["02:00", "04:00", "06:00"]
    assert_array_equal(log["y"], [120, 240, 360])


@pytest.mark.parametrize(
    ("name", "clock", "step"),
    [
        ("t (min)", np.arange(31), "5min"),
        ("time_h", np.arange(31) / 60, "300s"),
        ("time", 1.7e9 + 100 + 60 * np.arange(31), dt.timedelta(minutes=5)),
        ("time", 0.1 * np.arange(31), 0.5),
    ],
)
def test_a_clock_of_numbers(tmp_path, name, clock, step):
    pd.DataFrame({name: clock, "y": np.arange(31) ** 2}).to_csv(tmp_path / "a.csv", index=False)
    log = read_log(tmp_path / "a.csv", resample=step)
    assert_allclose(log, np.c_[clock, np.arange(31) ** 2][::5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"resample": "soon"}, "resample must be.*'15min'"),
        ({"resample": "1M"}, "resample must be"),
        ({"resample": "-5min"}, "resample must be"),
        ({"resample": True}, "resample must be"),
        ({"resample": "1us"}, "resample= gives.*rows"),
        ({"resample": None, "max_gap": "1h"}, "only together with resample="),
        ({"average": "z"}, "no column 'z'"),
        ({"time": False}, "need a clock"),
    ],
)
def test_refusals(read, arguments, message):
    with pytest.raises(DataError, match=message):
        read({"u": ramp(np.arange(40)), "y": ramp(np.arange(40))}, **arguments)
