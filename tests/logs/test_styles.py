"""Seeded round trips: a random frame, written in each style, reads as the clean file does."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbcore import DataError
from gbcore.logs import read_log

pytestmark = pytest.mark.filterwarnings("ignore::gbcore.DataWarning")
seeds = pytest.mark.parametrize("seed", range(3))
NAMES = ["Heater", "room temp", "TT-101.PV", "Außen", "sensor.flow", "%IW64", "u", "y2"]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_frame(rng, start=None, step=None, rows=None):
    """Signals of several kinds on an even clock: smooth, a switch, and whole numbers."""
    rows = rows or rng.integers(30, 60)
    start = start or pd.Timestamp("2021-01-01") + pd.Timedelta(days=int(rng.integers(900)))
    index = pd.date_range(start, periods=rows, freq=step or pick(rng, "1min", "15min", "1h"))
    kinds = [rng.normal(20, 5, rows).round(2), rng.integers(0, 2, rows), rng.integers(0, 99, rows)]
    names = rng.choice(NAMES, rng.integers(2, 5), replace=False).tolist()
    return pd.DataFrame(
        {x: np.round(kinds[i % 3] + 0.0 + i, 2) for i, x in enumerate(names)}, index
    )


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.csv", **arguments):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(tmp_path / name, **arguments)

    return read


def assert_holds(log, frame):
    assert list(log.index) == list(frame.index)
    assert set(log) - {log.attrs["clock"]} == set(frame)
    assert_array_equal(log[list(frame)], frame)


def to_long(frame, time="time", tag="tag", value="value"):
    return frame.rename_axis(time).reset_index().melt(time, var_name=tag, value_name=value)


@pytest.mark.parametrize("own_stamps", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_long_format(read, seed, own_stamps):
    rng = np.random.default_rng(seed)
    frame = random_frame(rng)
    time, tag, value = pick(
        rng,
        ("time", "tag", "value"),
        ("last_changed", "entity_id", "state"),
        ("TimeString", "VarName", "VarValue"),
        ("Zeitpunkt", "Fühler", "Messung"),
    )
    long = to_long(frame, time, tag, value)
    if own_stamps:
        delays = {name: pd.Timedelta(seconds=2 * i) for i, name in enumerate(frame)}
        long[time] += long[tag].map(delays)
    units = dict(zip(frame, ["kW", "°C", "%", "°C"], strict=False))
    extras = {"Unit": long[tag].map(units), "Quality": pick(rng, "Good", 192), "site": "Lab"}
    long = long.assign(**{name: x for name, x in extras.items() if rng.random() < 0.5})
    long = pick(rng, long, long.sort_values(time), long.sort_values(time)[::-1])
    style = pick(rng, {}, {"sep": ";", "decimal": ","}, {"sep": "\t"})
    log = read(long[rng.permutation(long.columns)].to_csv(index=False, **style))
    assert_holds(log, frame)
    assert log.attrs["units"] == (units if "Unit" in long else {})
    clean = read(frame.to_csv(index_label=time))
    pd.testing.assert_frame_equal(log[list(clean)], clean)


@seeds
def test_long_format_in_no_order_and_with_lost_readings(read, seed):
    rng = np.random.default_rng(seed)
    frame = random_frame(rng)
    frame.iloc[rng.choice(np.arange(1, 29), 4), 0] = np.nan
    frame.iloc[12:15] = np.nan
    long = to_long(frame).dropna().sample(frac=1, random_state=seed)
    assert_holds(read(long.to_csv(index=False)), frame)


@pytest.mark.parametrize("order", ["dmy", "mdy", "ymd"])
@pytest.mark.parametrize("mark", "./-")
def test_two_digit_years_are_read_right_or_refused_with_the_remedy(read, order, mark):
    rng = np.random.default_rng(0)
    form = mark.join(f"%{letter}" for letter in order) + " %H:%M"
    unaided = 0
    for rows in (5, 5, 30, 80, 80):
        frame = random_frame(rng, step="1h", rows=rows)
        text = frame.to_csv(index_label="time", date_format=form)
        dotted_us = mark == "." and order == "mdy" and frame.index.day.max() <= 12
        try:
            log = read(text, dayfirst=False if dotted_us else None)
            unaided += 1
        except DataError as error:
            remedy = {"date_format": form} if order == "ymd" else {"dayfirst": order == "dmy"}
            assert ("date_format=" if order == "ymd" else "dayfirst=") in str(error)
            log = read(text, **remedy)
        assert_holds(log, frame)
    assert unaided >= 2


def energyplus(frame):
    """Each row ends an interval, so that midnight is 24:00 of the day before."""
    stamps = [
        f" {t - pd.Timedelta(days=1):%m/%d}  24:00:00"
        if t == t.normalize()
        else f" {t:%m/%d  %H:%M:%S}"
        for t in frame.index
    ]
    return frame.set_axis(stamps).to_csv(index_label="Date/Time")


@pytest.mark.parametrize("design", [[], ["07-21", "12-21"], ["01-21"] * 2])
@pytest.mark.parametrize("start", ["2023-01-01", "2023-12-30", "2023-02-27", "2024-02-27"])
def test_energyplus(read, start, design):
    rng = np.random.default_rng(len(design))
    step = pd.Timedelta(pick(rng, "1h", "30min"))
    day = pd.Timedelta(days=1) // step
    frame = random_frame(rng, pd.Timestamp(start) + step, step, 4 * day)
    days = [frame[:day].set_axis(pd.date_range(f"2023-{x}", periods=day, freq=step) + step)
            for x in design]  # fmt: skip
    text = energyplus(pd.concat([*days, frame]))
    assert_holds(read(text, year=int(start[:4])), frame)
    log = read(text)
    assert_array_equal(log[list(frame)], frame)
    assert list(log.index.strftime("%m-%d %X")) == list(frame.index.strftime("%m-%d %X"))
    assert log.attrs["dropped_rows"] == day * len(design)


@seeds
def test_many_event_rows_ask_for_the_step(read, seed):
    rng = np.random.default_rng(seed)
    frame = random_frame(rng)
    step = frame.index[1] - frame.index[0]
    times = frame.index[rng.choice(29, 20, replace=False)] + step * rng.uniform(0.1, 0.9, 20)
    table = pd.concat([frame, pd.DataFrame({"Event": "Logged"}, times)]).sort_index()
    text = table.to_csv(index_label="Time", date_format="%Y-%m-%d %X")
    with pytest.raises(DataError, match="resample="):
        read(text)
    assert_holds(read(text, resample=step), frame)


@pytest.mark.parametrize("layout", ["long", "sparse", "pairs"])
@seeds
def test_logged_on_change_beside_a_fast_sensor(read, seed, layout):
    rng = np.random.default_rng(seed)
    index = pd.date_range("2024-05-06", periods=721, freq="min")
    levels = pick(rng, np.arange(722) % 2, rng.normal(size=722).round(2))
    truth = pd.DataFrame(
        {"u": levels[np.cumsum(rng.random(721) < 0.05)], "y": rng.normal(size=721).round(2)}, index
    )
    sparse = truth.assign(u=truth["u"].where(truth["u"].diff() != 0))
    if layout == "long":
        text = to_long(sparse).dropna().sort_values("time").to_csv(index=False)
    elif layout == "sparse":
        text = sparse.to_csv(index_label="time")
    else:
        pairs = [sparse[name].dropna().rename_axis("time").reset_index() for name in sparse]
        text = pd.concat(pairs, axis=1).to_csv(index=False)
    assert_holds(read(text, resample="15min"), truth[::15])
    means = read(text, resample="15min", average="u")["u"]
    np.testing.assert_allclose(means[:-1], truth["u"].resample("15min").mean()[:-1], atol=1e-9)


def zipped(data, method=zipfile.ZIP_DEFLATED, name="run 1/log.csv"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for side in ("run 1/", "__MACOSX/run 1/._log.csv", "run 1/.DS_Store", "README.txt"):
            archive.writestr(side, "")
        archive.writestr(name, data)
    return buffer.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name in ("./._log.csv", "./log.csv"):
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return buffer.getvalue()


PACKINGS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": zipped,
    "bzip2.zip": lambda data: zipped(data, zipfile.ZIP_BZIP2),
    "lzma.zip": lambda data: zipped(data, zipfile.ZIP_LZMA),
    "tar.gz": tarred,
    "gz.zip": lambda data: zipped(gzip.compress(data), name="log.csv.gz"),
    "zip.zip": lambda data: zipped(zipped(data), name="inner.zip"),
    "gz, named as a.csv": gzip.compress,
    "not packed, named as a.zip": bytes,
}


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("inner", ["utf-16", "xlsx"])
def test_packed_files(read, packing, inner):
    frame = random_frame(np.random.default_rng(len(packing)))
    if inner == "xlsx":
        frame.to_excel(buffer := io.BytesIO(), index_label="time")
    data = buffer.getvalue() if inner == "xlsx" else frame.to_csv(index_label="time").encode(inner)
    assert_holds(read(PACKINGS[packing](data), f"log.{packing}"), frame)
