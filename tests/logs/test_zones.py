"""Stamps that state their zone, and the hour that a wall clock shows twice."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbcore import DataError, DataWarning
from gbcore.logs import read_log

pytestmark = pytest.mark.filterwarnings("error")

ZONE = "Europe/Zurich"
NIGHT = pd.date_range("2023-10-28 22:00", periods=28, freq="15min", tz="UTC").tz_convert(ZONE)
TWICE = np.arange(8, 16)  # the rows from 02:00 to 02:45, in summer time and in winter time


@pytest.fixture
def read(tmp_path):
    def read(stamps, values=None, header="time,y", **arguments):
        values = range(len(stamps)) if values is None else values
        lines = [f"{stamp},{x}" for stamp, x in zip(stamps, values, strict=True)]
        (tmp_path / "log.csv").write_text("\n".join([header, *lines]))
        return read_log(tmp_path / "log.csv", **{"timezone": ZONE} | arguments)

    return read


@pytest.mark.parametrize(
    ("spelling", "date_format", "header", "hours"),
    [
        ("%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%d %H:%M:%S %Z", "time,y", 0),
        ("%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%d %H:%M:%S UTC", "time,y", 0),
        ("%Y-%m-%d %H:%M:%S UTC", None, "time,y", 0),
        ("%Y-%m-%dT%H:%M:%SZ", "ISO8601", "time,y", 0),
        ("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%SZ", "time,y", 0),
        ("%Y%m%dT%H%M%SZ", "%Y%m%dT%H%M%SZ", "time,y", 0),
        ("%Y-%m-%dT%H:%M-05:00", "ISO8601", "time,y", -5),
        ("%Y-%m-%dT%H:%M-05:00", "mixed", "time,y", -5),
        ("%Y-%m-%dT%H:%M-05:00", "%Y-%m-%dT%H:%M-05:00", "time,y", -5),
        ("%Y-%m-%d %H:%M", None, "time_utc,y", 0),
        ("%Y-%m-%d,%H:%M", None, "Date,Time (UTC),y", 0),
        ("%Y-%m-%d,%H:%M", None, "Date (UTC),Time,y", 0),
        ("%Y-%m-%d %H:%M", None, '"Date Time, GMT-05:00",y', -5),
    ],
)
def test_a_stated_zone_keeps_its_instant(read, spelling, date_format, header, hours):
    stamps = (NIGHT.tz_convert("UTC") + pd.Timedelta(hours=hours)).strftime(spelling)
    log = read(stamps, header=header, date_format=date_format)
    assert list(log.index) == list(NIGHT) and str(log.index.tz) == ZONE


def test_stamps_of_which_only_some_state_a_zone_are_refused(read):
    with pytest.raises(DataError, match="Spell them alike"):
        read(["2024-02-05T00:00:00Z", "2024-02-05T02:00:00", "2024-02-05T02:00:00Z"])


@pytest.mark.parametrize(
    "rows",
    [np.r_[10:28], np.r_[0:14], np.r_[0:28:4], np.r_[27:-1:-1], np.r_[0:11, 13:28]],
    ids=["starts inside", "ends inside", "hourly", "newest first", "a gap at the change"],
)
def test_the_order_of_the_rows_settles_the_repeated_hour(read, rows):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*gap.s. in time")
        log = read(NIGHT[rows].tz_localize(None), rows)["y"].dropna()
    assert list(log.index) == list(NIGHT[log.astype(int)]) and len(log) == len(rows)


@pytest.mark.parametrize("rows", [np.r_[13:28], np.r_[0:11], np.r_[0:12, 16:28], np.r_[0:9, 14:28]])
def test_an_hour_that_was_logged_once_goes_by_the_longest_silence(read, rows):
    with pytest.warns(DataWarning) as caught:
        log = read(NIGHT[rows].tz_localize(None), rows)["y"].dropna()
    assert "do not go back" in str(caught[0].message)
    assert list(log.index) == list(NIGHT[rows])


@pytest.mark.parametrize("shuffled", [False, True])
def test_rows_in_no_clear_order_become_a_gap(read, shuffled):
    wall = NIGHT.tz_localize(None)
    rows = np.random.default_rng(0).permutation(28) if shuffled else wall.argsort()
    with pytest.warns(DataWarning) as caught:
        log = read(wall[rows], rows, sort=shuffled)
    assert "8 row(s) with a time in the repeated hour" in str(caught[0].message)
    assert list(log.index) == list(NIGHT)
    assert_array_equal(log["y"], np.where(np.isin(range(28), TWICE), np.nan, range(28)))


def test_a_drawn_night_is_read_right_or_with_a_word_about_that_hour(read):
    rng = np.random.default_rng(0)
    for _ in range(20):
        rows = np.flatnonzero(rng.random(28) < rng.uniform(0.2, 1))
        rows = np.sort(np.r_[rows, rng.choice(rows, rng.integers(3))])  # some are written twice
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            wall = NIGHT[rows].tz_localize(None)
            log = read(wall, rows, duplicates="first", sample_time="15min")["y"].dropna()
        wrong = log[log.index != NIGHT[log.astype(int)]]
        assert set(wrong) <= set(TWICE) and set(rows) - set(log) <= set(TWICE)
        assert wrong.empty or any("repeated hour" in str(each.message) for each in caught)


def test_a_stamp_in_the_skipped_hour_names_the_way_out(read):
    with pytest.raises(DataError, match="line 4.*skips.*timezone="):
        read(pd.date_range("2024-03-31", periods=5, freq="h"))
