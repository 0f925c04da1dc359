"""What instruments write: labelled lines, LabVIEW's files, changing ranges and extra rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, sparse

from gbcore import DataError, DataWarning
from gbcore.logs import read_log

pytestmark = pytest.mark.filterwarnings("error")

DATA = np.random.default_rng(0).normal(size=(12, 2)).round(2)


@pytest.fixture
def read(tmp_path):
    def read(lines, **arguments):
        (tmp_path / "log.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_log(tmp_path / "log.txt", **arguments)

    return read


def spelled(form):
    return [form.format(i=i, u=u, y=y) for i, (u, y) in enumerate(DATA)]


@pytest.mark.parametrize(
    "form",
    [
        "pwm:{u},temp:{y}",
        "pwm:{u} temp:{y}",
        "pwm:{u}\ttemp:{y}\t",
        "pwm: {u}, temp: {y} °C",
        "temp={y};pwm={u};mode=auto",
        '{{"pwm": {u}, "temp": {y}}}',
        "12:00:{i:02}.120 -> pwm:{u},temp:{y}",
        "2024-02-05T12:00:{i:02} pwm:{u},temp:{y}",
        "time:2024-02-05 12:00:{i:02},pwm:{u},temp:{y}",
        "millis:{i}000,pwm:{u},temp:{y}",
    ],
)
def test_labelled_lines(read, form):
    log = read(["Starting up", "baud: 9600", "mp:20.5", *spelled(form)])
    assert_array_equal(log[["pwm", "temp"]], DATA)
    assert (log.attrs["clock"] is not None) == ("{i" in form)


def test_labels_decide_and_not_places(read):
    lines = spelled("pwm:{u},temp:{y}")
    lines[3], lines[5], lines[7] = f"temp:{DATA[3, 1]},pwm:{DATA[3, 0]}", "pwm:7", "pwm:1,te?p"
    with pytest.warns(DataWarning) as caught:
        log = read(lines)
    assert "[8]" in str(caught[0].message)
    assert_array_equal(log, np.r_[DATA[:5], [[7, np.nan]], DATA[6:7], DATA[8:]])


def test_a_label_on_each_line(read):
    with pytest.warns(DataWarning, match="joined to the row above"):
        assert_array_equal(read(spelled("pwm:{u}\ntemp:{y}")), DATA)


def lvm(columns, segments=((0, 12, 0, 0),), steps=(0.5, 0.5)):
    """Each segment is its first row, its last, its X0, and its seconds after the first."""
    lines = ["LabVIEW Measurement\t", "Writer_Version\t2", "Separator\tTab"]
    lines += [f"X_Columns\t{columns}", "Date\t2024/02/05", "***End_of_Header***\t"]
    gap = "\t\t" if columns == "Multi" else "\t"
    for begin, end, x0, second in segments:
        tags = {"Samples": [end - begin] * 2, "Date": ["2024/02/05"] * 2}
        tags |= {"Time": [f"10:00:{second:02}.25"] * 2, "Y_Unit_Label": ["V", "degC"]}
        tags |= {"X_Dimension": ["Time"] * 2, "X0": [x0] * 2, "Delta_X": steps}
        lines += ["\t", "Channels\t2", "***Start_Special***", "1\t2\t3", "***End_Special***"]
        lines += [f"{tag}\t{gap.join(map(str, cells))}\t" for tag, cells in tags.items()]
        lines += ["***End_of_Header***\t\t"]
        lines += ["X_Value\tu\t" + "X_Value\t" * (columns == "Multi") + "y\tComment"]
        for k, (u, y) in enumerate(DATA[begin:end]):
            one, two = (f"{x0 + k * step:.6f}" for step in steps)
            cells = {"No": ["", u, y], "One": [one, u, y], "Multi": [one, u, two, y]}[columns]
            lines.append("\t".join(map(str, cells)) + '\tvalve "A' * (k == 2))
    return lines


@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("change", [("", ""), (".", ","), ("\t", ",")])
@pytest.mark.parametrize(
    "segments", [[(0, 12, 0, 0)], [(0, 4, 0, 0), (4, 12, 2, 2)], [(0, 6, 0, 0), (6, 12, 0, 3)]]
)
def test_labview(read, columns, change, segments):
    log = read([line.replace(*change) for line in lvm(columns, segments)])
    assert list(log) == ["X_Value", "u", "y"]
    assert_array_equal(log, np.c_[0:6:0.5, DATA])
    assert log.attrs["units"] == {"X_Value": "s", "u": "V", "y": "degC"}


def test_a_labview_channel_without_a_name_keeps_its_place(read):
    log = read([line.replace("X_Value\tu", "X_Value\t") for line in lvm("One")])
    assert_array_equal(log[["column 1", "y"]], DATA)


def test_labview_states_the_unit_of_its_clock(read):
    lines = lvm("No", [(0, 6, 0, 0), (6, 12, 0, 3)], steps=(500, 500))
    unit = "X_Unit_Label\tms\tms\nX_Dimension"
    log = read([line.replace("X_Dimension", unit) for line in lines], sample_time="0.5s")
    assert_array_equal(log, np.c_[0:6000:500, DATA])
    assert log.attrs["time_unit"] == log.attrs["units"]["X_Value"] == "ms"


def test_labview_without_x_columns_has_one(read):
    log = read([line for line in lvm("One") if not line.startswith("X_Columns")])
    assert_array_equal(log, np.c_[0:6:0.5, DATA])


def test_a_damaged_labview_number_is_named(read):
    with pytest.raises(DataError, match="line 22, column 'u'"):
        read([line.replace(f"\t{DATA[1, 0]}\t", "\t0.x4\t") for line in lvm("One")])


@pytest.mark.parametrize("start", ["", "ok "])
def test_a_3d_printer(read, start):
    log = read(spelled(start + "T:{u} /200.00 B:{y} @:{i}"))
    assert_array_equal(log[["T", "B", "T_target", "@"]], np.c_[DATA, [200] * 12, 0:12])
    with pytest.raises(DataError, match=r"\(3900\)"):
        read(spelled(start + "T:{u} (3900) ? B:{y}"))


def test_a_pause_between_labview_segments_is_a_gap(read):
    with pytest.warns(DataWarning, match="4 row"):
        log = read(lvm("No", [(0, 6, 0, 0), (6, 12, 0, 5)]))
    assert_array_equal(log[["u", "y"]], np.insert(DATA, [6] * 4, np.nan, axis=0))


def test_labview_channels_at_two_rates(read):
    with pytest.warns(DataWarning):
        log = read(lvm("Multi", steps=(1, 0.5)), resample=1)
    assert_array_equal(log[["u", "y"]].iloc[:6], np.c_[DATA[:6, 0], DATA[::2, 1]])
    with pytest.raises(DataError, match="one time column for each channel"):
        read(lvm("No", steps=(1, 0.5)))


@pytest.mark.parametrize(
    ("name", "cells", "unit", "values"),
    [
        ("P", ["850 W", "1.20 kW", "1.1 kW", "0"], "W", [850, 1200, 1100, 0]),
        ("P (kW)", ["850 W", "1.20 kW", "900 W", "2 MW"], "kW", [0.85, 1.2, 0.9, 2000]),
        ("P", ["5 mV", "2 µV", "1.5 V", "2 kV"], "V", [0.005, 2e-6, 1.5, 2000]),
        ("P", ["1.5 kW", "2.5 kW", "3 kW", "4 kW"], "kW", [1.5, 2.5, 3, 4]),
    ],
)
def test_a_meter_that_changes_its_range(read, name, cells, unit, values):
    log = read([f"{name},y", *(f"{cell},1" for cell in cells)])
    assert log[name].tolist() == values and log.attrs["units"] == {name: unit}


def test_a_column_of_units_that_changes_its_range(read):
    lines = ["time,tag,value,unit", "0,P,850,W", "0,T,20,K", "1,P,1.2,kW", "1,T,21,K"]
    log = read(lines)
    assert_allclose(log["P"], [850, 1200])
    assert log.attrs["units"] == {"P": "W", "T": "K"}


@pytest.mark.parametrize("extra", [-2, -7, 52, 55, 58, 111, 112, 115, 118])
@pytest.mark.parametrize("long", [False, True])
def test_a_row_between_samples_is_left_out(read, extra, long):
    rows = sorted([*zip(range(0, 120, 10), *DATA.T, strict=True), (extra, 9, 9)])
    form = "{0},u,{1}\n{0},y,{2}" if long else "{},{},{}"
    start = pd.Timestamp("2024-02-05")
    lines = [form.format(start + pd.Timedelta(minutes=t), u, y) for t, u, y in rows]
    with pytest.warns(DataWarning, match="1 row.* between two samples"):
        log = read(["time,tag,value" if long else "time,u,y", *lines])
    assert_array_equal(log[["u", "y"]], DATA)
    assert log.attrs["sample_time"] == 600


@pytest.mark.parametrize("freq", ["D", "2D", "h"])
def test_the_frequency_of_an_index_is_a_length_of_time(read, freq):
    index = pd.date_range("1970-01-01", periods=12, freq=freq)
    with pytest.warns(DataWarning, match="resampled"):
        log = read(["time,u", *(f"{t},{i}" for i, t in enumerate(index))], resample=index.freq)
    assert list(log.index) == list(index) and log["u"].tolist() == list(range(12))
    with pytest.raises(DataError, match="length of time"):
        read(["time,u"], resample=pd.offsets.MonthBegin())


def test_a_sparse_array_is_asked_about(tmp_path):
    io.savemat(tmp_path / "log.mat", {"run": {"y": DATA, "A": sparse.eye(12).tocsc()}})
    with pytest.raises(DataError, match="run.A.*variable="):
        read_log(tmp_path / "log.mat")
    assert_array_equal(read_log(tmp_path / "log.mat", variable="run.y"), DATA)


def test_a_labview_channel_that_was_not_recorded(read):
    lines = lvm("Multi")
    lines[-13] = lines[-13].replace("Comment", "X_Value\tv\tComment")
    lines[-10] = lines[-10].replace("valve", "\t\tvalve")
    assert_array_equal(read(lines), np.c_[0:6:0.5, DATA])
