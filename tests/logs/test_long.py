"""Long format as real systems export it, and the files that only look like it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbcore import DataError, DataWarning
from gbcore.logs import read_log

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.date_range("2024-02-13 22:00", periods=20, freq="15min")
DATA = np.random.default_rng(0).normal(size=(20, 2)).round(2)


@pytest.fixture
def read(tmp_path):
    def read(header, lines, **arguments):
        (tmp_path / "log.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
        return read_log(tmp_path / "log.csv", **arguments)

    return read


def lines(form, tags="uy", times=TIMES):
    return [
        form.format(t=t, tag=tag, x=DATA[i, j], i=i, j=j)
        for i, t in enumerate(times)
        for j, tag in enumerate(tags)
    ]


@pytest.mark.parametrize("arguments", [{}, {"sort": True}, {"duplicates": "first"}])
@pytest.mark.parametrize(
    ("header", "form", "names"),
    [
        ("time,tag,value", "{t},{tag},{x}", ["u", "y"]),
        ("", "{t},{tag},{x}", ["u", "y"]),
        ("t,name,value", "{i},{tag},{x}", ["u", "y"]),
        ("Date,Time,Point,Reading", "{t:%d.%m.%Y},{t:%H:%M},{tag},{x}", ["u", "y"]),
        ("time,sensor_id,temp", "{t},10{j},{x}", ["100", "101"]),
        ("id,time,what,level,rssi", "{i}{j},{t},{tag},{x},-7{j}", ["u level", "y level"]),
        ("time,tag,value", "{t},{tag},{x} {tag}W", ["u", "y"]),
        ("time,channel,measurement", "{t},{j}A,{x}", ["0A", "1A"]),
        ("time,room,T,Q", "{t},{tag},{i}.5,{x}", ["u Q", "y Q"]),
        ("VarName;TimeString;VarValue;Validity;Time_ms", "{tag};{t};{x};1;{t:%j%H%M}", ["u", "y"]),
        (
            "#datatype,string,long,dateTime,dateTime,double,string,string\n"
            ",result,table,_start,_time,_value,_field,_measurement",
            ",,{j},2024-02-13T00:00:00Z,{t:%Y-%m-%dT%X}Z,{x},{tag},plant",
            ["u", "y"],
        ),
    ],
)
def test_layouts(read, header, form, names, arguments):
    assert_array_equal(read(header, lines(form), **arguments)[names], DATA)


def test_two_columns_name_the_sensor(read):
    rows = lines("{t},hall,{tag},{x}") + lines("{t},attic,{tag},{i}")
    log = read("time,room,quantity,value", rows)
    assert list(log) == ["time", "hall u", "hall y", "attic u", "attic y"]
    assert_array_equal(log.iloc[:, 1:], np.c_[DATA, 0:20, 0:20])


def test_a_mode_beside_the_tag_does_not_part_a_sensor(read):
    rows = [
        f"{row},{['heat', 'cool'][i // 10 % 2]}" for i, row in enumerate(lines("{t},{tag},{x}"))
    ]
    with pytest.warns(DataWarning, match="'programme'.*tag="):
        assert_array_equal(read("time,tag,value,programme", rows)[["u", "y"]], DATA)


def test_a_slow_sensor_on_the_stamps_of_a_quick_one(read):
    rows = [row for i, row in enumerate(lines("{t},{tag},{x}")) if i % 2 == 0 or i % 8 == 1]
    with pytest.warns(DataWarning, match="'y': 15.*pass resample="):
        log = read("time,tag,value", rows)
    assert_array_equal(log["u"], DATA[:, 0])
    assert_array_equal(log["y"].dropna(), DATA[::4, 1])


def test_times_of_day_in_a_block_for_each_sensor(read):
    rows = sorted(lines("{tag},{t:%H:%M},{x}"), key=lambda line: line[0])
    assert_array_equal(read("tag,time,value", rows)[["u", "y"]], DATA)


@pytest.mark.parametrize("grouped", [False, True])
def test_the_end_of_summer_time(read, grouped):
    times = pd.date_range("2023-10-29", periods=20, freq="15min", tz="Europe/Zurich")
    rows = lines("{tag},{t},{x}", times=times.tz_localize(None))
    rows = sorted(rows, key=lambda line: line[0]) if grouped else rows
    with pytest.raises(DataError, match="timezone="):
        read("tag,time,value", rows)
    log = read("tag,time,value", rows, timezone="Europe/Zurich")
    assert list(log.index) == list(times)
    assert_array_equal(log[["u", "y"]], DATA)


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad_Timeout"), ("192", "24")])
def test_a_reading_of_bad_quality_is_missing(read, good, bad):
    rows = lines("{t},{tag},{x}," + good)
    rows[7] = f"{TIMES[3]},y,0,{bad}"
    with pytest.warns(DataWarning) as caught:
        log = read("time,tag,value,quality", rows)
    assert "marked as bad" in str(caught[0].message) and "line 9" in str(caught[0].message)
    assert np.argwhere(log[["u", "y"]].isna()).tolist() == [[3, 1]]


def test_an_unknown_quality_code_is_reported(read):
    rows = lines("{t},{tag},{x},1")
    rows[7] = rows[7][:-1] + "8"
    with pytest.warns(DataWarning, match="line 9.*another quality"):
        assert_array_equal(read("time,tag,value,status", rows)[["u", "y"]], DATA)


def test_sensors_with_words(read):
    rows = lines("{tag},{x},{t}") + [f"mode,heat,{t}" for t in TIMES[:9]]
    rows += [f"pump,{'on' if i % 3 else 'off'},{t}" for i, t in enumerate(TIMES)]
    rows[-1] = f"pump,unavailable,{TIMES[-1]}"
    with pytest.warns(DataWarning, match="'pump': 1"):
        log = read("entity_id,state,last_changed", rows)
    assert_array_equal(log[["u", "y"]], DATA)
    assert_array_equal(log["pump"], [*(np.arange(19) % 3 > 0), np.nan])
    assert log.attrs["text_columns"] == ["mode"]


def test_conflicts_within_one_sensor_are_refused(read):
    rows = lines("{t},{tag},{x},K")
    assert len(read("time,tag,value,unit", [*rows, rows[-1]])) == 20
    with pytest.raises(DataError, match="line 42.*duplicates="):
        read("time,tag,value,unit", [*rows, f"{TIMES[-1]},y,7,K"])
    with pytest.raises(DataError, match="line 41.*unit 'K'"):
        read("time,tag,value,unit", [*rows[:-1], f"{TIMES[-1]},y,7,°C"])


@pytest.mark.parametrize("sort", [False, True])
def test_sensors_at_unrelated_times_ask_for_a_step(read, sort):
    times = TIMES[0] + pd.to_timedelta(np.random.default_rng(0).integers(1, 900, 40).cumsum(), "s")
    tags = np.random.default_rng(1).choice(["u", "y"], 40)
    rows = [f"{t},{tag},{x}" for t, tag, x in zip(times, tags, DATA.ravel(), strict=True)]
    with pytest.raises(DataError, match="do not share their time stamps.*resample="):
        read("time,tag,value", rows, sort=sort)
    with pytest.raises(DataError, match=r"tag=\['wer'\].*tag=False"):
        read("time,wer,was", rows, sort=sort, resample="15min")
    for tag, names in (("wer", {"u", "y"}), (False, {"was"})):
        with pytest.warns(DataWarning, match="resampled"):
            assert set(read("time,wer,was", rows, tag=tag, resample="15min")) == {"time", *names}


@pytest.mark.parametrize("header", ["time,mode,u,y", "time,mode,value"])
@pytest.mark.parametrize("run", [4, 10])
def test_a_column_of_words_beside_signals_is_no_tag(read, header, run):
    width = header.count(",") - 1
    rows = [
        f"{t},{['eco', 'comfort'][i // run % 2]},{','.join(map(str, DATA[i, :width]))}"
        for i, t in enumerate(TIMES)
    ]
    assert_array_equal(read(header, rows).iloc[:, 1:], DATA[:, :width])


@pytest.mark.parametrize("header", ["time,shift,y", "time,name,y"])
def test_words_that_alternate_beside_one_smooth_signal_are_asked_about(read, header):
    rows = [f"{t},{['day', 'night'][i % 2]},{i**2 / 8}" for i, t in enumerate(TIMES)]
    with pytest.raises(DataError, match="tag=False"):
        read(header, rows)
    assert_array_equal(read(header, rows, tag=False)["y"], np.arange(20) ** 2 / 8)


def test_a_device_that_changes_beside_signals_is_asked_about(read):
    rows = [f"{t},{'ab'[i // 7 % 2]},{DATA[i, 0]},{DATA[i, 1]}" for i, t in enumerate(TIMES)]
    with pytest.raises(DataError, match=r"tag=\['device'\].*tag=False"):
        read("time,device,u,y", rows)
    assert_array_equal(read("time,device,u,y", rows, tag=False)[["u", "y"]], DATA)


def test_no_signal_is_put_on_the_clock_of_another(read):
    rows = [f"{i**2 / 20},{u},{i},{y}" for i, (u, y) in enumerate(DATA)]
    with pytest.raises(DataError, match="time="):
        read("time,u,time,y", rows, resample=1)


def test_sensors_read_in_turn_at_even_steps_are_not_mixed(read):
    rows = [f"{t},{'uy'[i % 2]},{DATA[i, 0] + 20 * (i % 2)}" for i, t in enumerate(TIMES)]
    with pytest.raises(DataError, match=r"tag=\['wer'\].*tag=False"):
        read("time,wer,was", rows, sort=True)


def test_readings_out_of_order_are_sorted_unless_resampling_would_hide_a_fault(read):
    rows = lines("{t},{tag},{x}")
    rows = rows[20:] + rows[:20]
    assert_array_equal(read("time,tag,value", rows)[["u", "y"]], DATA)
    with pytest.raises(DataError, match="line 22.*sort=True"):
        read("time,tag,value", rows, resample="15min")


def test_signals_with_a_clock_each(read):
    rows = [f"{i},{u},{i + 1},{y}" for i, (u, y) in enumerate(DATA)]
    with pytest.warns(DataWarning) as caught:
        log = read("time,u,time.1,y", rows)
    assert "clock to its left" in str(caught[0].message)
    assert_array_equal(read("time,u,time.1,y", rows, time=0)[["u", "y"]], DATA)
    assert_array_equal(log, np.c_[0:21, [*DATA[:, 0], np.nan], [np.nan, *DATA[:, 1]]])


def test_tags_are_not_mixed_for_want_of_a_clock(read):
    rows = lines("{i},{tag},{x}")
    with pytest.raises(DataError, match="tag="):
        read("k,tag,value", rows)
    with pytest.raises(DataError, match="time="):
        read("k,tag,value", rows, tag="tag")
    with pytest.raises(DataError, match="tag="):
        read("tag,value", lines("{tag},{x}"))
    assert_array_equal(read("k,tag,value", rows, time="k")[["u", "y"]], DATA)


def test_spellings_of_a_tag(read):
    rows = lines("{t},{tag},{x}", ["Küche", "y"])
    rows[2] = rows[2].replace("ü", "u\u0308")
    assert_array_equal(read("time,tag,value", rows)[["Küche", "y"]], DATA)


def test_a_second_column_of_numbers_is_not_dropped_in_silence(read):
    with pytest.warns(DataWarning, match="'limit'.* left out"):
        read("time,tag,value,limit", lines("{t},{tag},{x},{i}"))


def test_the_kind_of_row_is_no_tag(read):
    rows = [f"{t},sample,{x}" for t, x in zip(TIMES, DATA[:, 0], strict=True)]
    rows += [f"{t + pd.Timedelta('4min')},event," for t in TIMES[::2]]
    with pytest.raises(DataError, match="tag=False"):
        read("time,kind,y", sorted(rows))
    with pytest.warns(DataWarning, match="resampled"):
        log = read("time,kind,y", sorted(rows), tag=False, resample="15min")
    assert_array_equal(log["y"], DATA[:, 0])


def test_a_vague_name_beside_a_regular_clock_is_asked_about(read):
    rows = [f"{t},{'ab'[i // 4 % 2]},{DATA[i, 0]}" for i, t in enumerate(TIMES)]
    with pytest.raises(DataError, match=r"tag=\['name'\].*tag=False"):
        read("time,name,value", rows)
    assert_array_equal(read("time,name,value", rows, tag=False)["value"], DATA[:, 0])


@pytest.mark.parametrize("arguments", [{}, {"tag": "tag"}, {"duplicates": "first"}])
@pytest.mark.parametrize(
    ("header", "form", "named"),
    [
        ("time,tag,value", "{t},{tag},", "'value' is empty"),
        ("time,tag,temp,quality", "{t},{tag},,192", "'temp' is empty"),
        ("time,tag", "{t},{tag}", "column of values"),
    ],
)
def test_readings_without_values_name_that_column(read, header, form, named, arguments):
    with pytest.raises(DataError, match=named):
        read(header, lines(form), **arguments)


def test_a_rare_word_beside_one_signal_is_no_tag(read):
    rows = [f"{t},{'alarm' if i in (4, 11) else 'run'},{DATA[i, 0]}" for i, t in enumerate(TIMES)]
    assert_array_equal(read("time,mode,y", rows)["y"], DATA[:, 0])


def test_a_reading_with_few_levels_is_no_tag(read):
    levels = np.random.default_rng(0).integers(40, 44, 40)
    rows = [f"{row},{x}" for row, x in zip(lines("{t},{tag}"), levels, strict=True)]
    rows = [f"{row},{x}" for row, x in zip(rows, DATA.ravel(), strict=True)]
    log = read("time,room,humidity,temp", rows)
    assert_array_equal(log[["u humidity", "y humidity"]], levels.reshape(-1, 2))
    assert_array_equal(log[["u temp", "y temp"]], DATA)


def test_a_rare_tag_among_regular_readings_is_not_mixed_in(read):
    rows = [f"{t},y,{x}" for t, x in zip(TIMES, DATA[:, 0], strict=True)]
    rows.insert(5, f"{TIMES[4] + pd.Timedelta('4min')},u,1")
    with pytest.raises(DataError, match=r"tag=\['wer'\].*tag=False"):
        read("time,wer,was", rows, resample="15min")


@pytest.mark.parametrize("modes", [["heat"], ["off", "off", "heat"]])
@pytest.mark.parametrize(("hall", "outdoor"), [(1, 4), (4, 1), (1, 1)])
def test_sensors_whose_readings_stand_in_different_columns(read, modes, hall, outdoor):
    rows = [f"hall,{modes[i % len(modes)]},{TIMES[i]},{DATA[i, 0]}" for i in range(0, 20, hall)]
    rows += [f"outdoor,{DATA[i, 1]},{TIMES[i]}," for i in range(0, 20, outdoor)]
    with pytest.warns(DataWarning, match="resampled"):
        log = read("entity_id,state,last_changed,temperature", rows, resample="1h", tag=0)
    assert_array_equal(log[["hall temperature", "outdoor state"]], DATA[::4])


@pytest.mark.parametrize("header", ["time,room,probe,value", "time,probe,room,temp"])
@pytest.mark.parametrize("seconds", [0, 7, 300])
def test_a_column_of_numbers_that_parts_the_rows_of_a_tag_is_asked_about(read, header, seconds):
    rows = [
        header.replace("time", str(t + pd.Timedelta(seconds=j * seconds)))
        .replace("room", room)
        .replace("probe", probe)
        .replace(header.split(",")[-1], str(DATA[i, j % 2]))
        for i, t in enumerate(TIMES)
        for j, (room, probe) in enumerate([("0", "a1"), ("1", "a1"), ("0", "b2")])
    ]
    with pytest.raises(DataError, match="column 'room'.*tag=\\['"):
        read(header, rows, resample="15min", duplicates="first")
    with pytest.warns(DataWarning, match="resampled"):
        log = read(header, rows, resample="15min", tag=["room", "probe"])
    assert list(log) == ["time", "0 a1", "1 a1", "0 b2"]


def test_blocks_of_times_of_day_that_may_lie_on_other_days_are_refused(read):
    times = pd.date_range("2024-02-13 22:00", periods=20, freq="h")
    rows = sorted(lines("{tag},{t:%H:%M},{x}", times=times), key=lambda line: line[0])
    with pytest.raises(DataError, match="times of day"):
        read("tag,time,value", rows, resample="1h", tag="tag")


def test_a_mode_that_changes_between_the_readings_of_a_slow_sensor_is_asked_about(read):
    rows = [f"{row},{['day', 'night'][i // 4 % 2]}" for i, row in enumerate(lines("{t},{tag},{x}"))]
    with pytest.raises(DataError, match=r"tag=\['sensor', 'shift'\].*tag=\['sensor'\]"):
        read("time,sensor,value,shift", rows)
    with pytest.warns(DataWarning, match="'shift'"):
        assert_array_equal(read("time,sensor,value,shift", rows, tag="sensor")[["u", "y"]], DATA)
