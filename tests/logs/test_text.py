"""A text file as people save it gives the numbers of a clean one, or a message that helps."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbcore import DataError, DataWarning
from gbcore.logs import read_log, select

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.array([[1250.5, -0.25], [980.0, 20.125], [0.0, 21.5], [1500.25, -3.0], [7.0, 19.75]])
BODY = "".join(f"{u},{y}\n" for u, y in VALUES)
CLEAN = "u,y\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SHARED = Path(__file__).parents[3] / "shared" / "data"


@pytest.fixture
def read(tmp_path):
    def read(content, **arguments):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, **arguments)

    return read


def rows(form):
    return "".join(form.format(u, y) + "\n" for u, y in VALUES)


SPELLINGS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "space after comma": CLEAN.replace(",", ", "),
    "decimal comma": GERMAN,
    "decimal comma, tabs": GERMAN.replace(";", "\t"),
    "decimal comma, spaces": GERMAN.replace(";", " "),
    "decimal comma, quotes": "u,y\n" + rows('"{}";"{}"').replace(".", ",").replace(";", ","),
    "thousands commas": "u,y\n" + rows('"{:,}",{}'),
    "thousands points": "u;y\n" + rows("{:,};{}").translate(str.maketrans(",.", ".,")),
    "thousands spaces": "u;y\n" + rows("{:,};{}").replace(",", "\u202f"),
    "fortran": "u y\n" + rows("{:.6E} {:.6E}").replace("E", "D"),
    "minus in brackets": "u,y\n" + BODY.replace("-0.25", "(0.25)").replace("-3.0", "3.0-"),
    "minus sign": CLEAN.replace("-", "−"),
    "units in cells": "u,y\n" + rows("{} W,{} °C"),
    "title": "Boiler test\n\n" + CLEAN,
    "details": "Exported,2024-01-31\nRate,10\nSite,Lab\n\n" + CLEAN,
    "long preamble": "".join(f"Setting {i},{i}\n" for i in range(6)) + CLEAN,
    "groups": "Boiler,Room\n" + CLEAN,
    "units row": "u,y\nW,°C\n" + BODY,
    "units in words": "u,y\nWatt,Celsius\n" + BODY,
    "dashes for units": "u,y\n-,-\n" + BODY,
    "savetxt": "# a test\n# u y\n" + BODY.replace(",", " "),
    "comment": CLEAN.replace("0.0,21.5", "# door opened, 2 people\n0.0,21.5"),
    "excel's hint": "sep=;\n" + GERMAN,
    "blank lines": CLEAN.replace("\n", "\n\n") + ",\n,\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the data alone": "u,y\n" + BODY.replace("\n", ",\n"),
    "spaces in names": " u , y \n" + BODY,
    "text column": "mode,u,y\n" + rows("eco,{},{}"),
    "totals": CLEAN + "Total,58.125\n",
    "cut short": CLEAN + "12",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_numbers(read, name):
    log = read(SPELLINGS[name])
    assert list(log.columns) == ["u", "y"]
    assert_array_equal(log.to_numpy(), VALUES, strict=True)


@pytest.mark.parametrize("content", [BODY, BODY.replace(",", " "), "A title\n" + BODY])
def test_columns_without_a_header_are_numbered(read, content):
    log = read(content)
    assert list(log.columns) == [0, 1]
    assert_array_equal(log, VALUES)


def test_floats_are_read_to_the_last_bit_across_blocks(read):
    values = np.random.default_rng(0).normal(size=(60_000, 2))
    assert_array_equal(read("".join(f"{u!r},{y!r}\n" for u, y in values.tolist())), values)


def test_one_column(read):
    with pytest.warns(DataWarning, match="empty row.*line 3"):
        read('y\n1.5\n""\n4\n')
    assert read("y\n1.5\n2.5\n4\n")["y"].tolist() == [1.5, 2.5, 4]
    with pytest.raises(DataError, match="line 2.*sep="):
        read("y\n1,5\n2,5\n4,0\n")
    assert read("y\n1,5\n2,5\n4,0\n", sep=";")["y"].tolist() == [1.5, 2.5, 4]


def test_names_with_spaces_above_aligned_columns(read):
    content = "Heater 1   Room air\n" + rows("{}   {}")
    with pytest.raises(DataError, match="line 1.*header=False"):
        read(content)
    assert_array_equal(read(content, header=False), VALUES)
    assert list(read("P (W) y (K)\n" + rows("{} {}"))) == ["P (W)", "y (K)"]


def test_row_labels_without_a_name_do_not_shift_the_names(read):
    body = "".join(f'"{i + 1}" {u} {y}\n' for i, (u, y) in enumerate(VALUES))
    with pytest.raises(DataError, match="header=False"):
        read('"u" "y"\n' + body)
    assert_array_equal(read('"u" "y"\n' + body, header=False)[[1, 2]], VALUES)


def test_settings_above_columns_without_names_are_asked_about(read):
    content = "Rate,10\n" + rows("{},{},1.5")
    with pytest.raises(DataError, match="line 1.*header=False"):
        read(content)
    assert_array_equal(read(content, header=False)[[0, 1]], VALUES)


def test_the_record(read):
    attrs = read("Title\nu;y (K);mode\nkW;;\n" + rows("{};{};eco")).attrs
    assert attrs["units"] == {"u": "kW", "y (K)": "K"}
    assert (attrs["header"], attrs["separator"]) == (2, ";")
    assert attrs["text_columns"] == ["mode"]


@pytest.mark.parametrize("word", ["", "NaN", "n/a", "#N/A", "#DIV/0!", "inf", "-", "NULL"])
@pytest.mark.parametrize("row", [0, 2, 4])
def test_a_missing_cell_is_counted_and_not_filled(read, word, row):
    lines = BODY.splitlines()
    lines[row] = f"{word},{VALUES[row, 1]}"
    with pytest.warns(DataWarning, match="'u': 1"):
        log = read("u,y\n" + "\n".join(lines))
    expected = VALUES.copy()
    expected[row, 0] = np.nan
    assert_array_equal(log, expected)


@pytest.mark.parametrize(("cell", "line"), [("1250.5", 2), ("980.0", 3), ("-3.0", 5)])
def test_a_word_among_numbers_is_named(read, cell, line):
    content = CLEAN.replace(cell, "Bad")
    with pytest.raises(DataError, match=rf"line {line}.*'Bad'.*missing=\['Bad'\]"):
        read(content)
    with pytest.warns(DataWarning):
        assert read(content, missing=["Bad", 7]).isna().sum().sum() == 2


def test_switches_become_one_and_zero(read):
    assert read("u,y\nON,1.5\noff,2\nTrue,3\n")["u"].tolist() == [1, 0, 1]


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_before_three_digits_is_ambiguous(read, mark):
    content = f"u;y\n1{mark}234;5\n987;6\n2{mark}500;8\n"
    with pytest.raises(DataError, match=f"line 2.*'1{mark}234'.*decimal="):
        read(content)
    assert read(content, decimal=mark)["u"].tolist() == [1.234, 987, 2.5]
    assert read(content, decimal=".,".replace(mark, ""))["u"].tolist() == [1234, 987, 2500]


def test_another_column_settles_the_mark(read):
    assert read("u;y\n1.234;5,5\n2.500;6\n")["u"].tolist() == [1234, 2500]
    assert read("u;y\n1.234;5.5\n2.500;6\n")["u"].tolist() == [1.234, 2.5]


def test_a_code_page_is_assumed_aloud(read):
    content = ("Мощность,y\n" + BODY).encode("cp1251")
    with pytest.warns(DataWarning, match="encoding="):
        assert_array_equal(read(content), VALUES)
    assert list(read(content, encoding="cp1251")) == ["Мощность", "y"]


def test_utf_8_with_a_stray_byte_is_not_garbled(read):
    content = ("u,Außen\n" + BODY).encode() + b"# 20 \xb0C\n"
    with pytest.raises(DataError, match="encoding="):
        read(content)
    assert_array_equal(read(content, encoding="cp1252"), VALUES)


@pytest.mark.parametrize("blank", ["", "NaN"])
def test_a_row_with_only_a_word_does_not_hide_the_rows_above(read, blank):
    lines = rows("eco,{},{}").splitlines()
    lines[:2] = [f"eco,{VALUES[0, 0]},{blank}", f"eco,{blank},{blank}"]
    with pytest.warns(DataWarning, match="missing cells"):
        log = read("\n".join(["mode,u,y", *lines]))
    assert_array_equal(log, [[VALUES[0, 0], np.nan], [np.nan, np.nan], *VALUES[2:]])


def test_a_line_that_may_hold_names_or_units_is_asked_about(read):
    content = "Site Lab\nV room\n" + rows("{} {}")
    with pytest.raises(DataError, match="line 2.*header="):
        read(content)
    assert list(read(content, header=2)) == ["V", "room"]


def test_windows_1252_keeps_its_letters(read):
    with pytest.warns(DataWarning, match="encoding="):
        log = read(("€,Außen °C\n" + BODY).encode("cp1252"))
    assert_array_equal(log[["€", "Außen °C"]], VALUES)


@pytest.mark.parametrize(
    ("line", "read_as"),
    [
        ("n/a;3", [np.nan, 3]),
        ("1.250,5;3", [1250.5, 3]),
        ("1.250;3", [1250, 3]),
        ("0.5;3", [0.5, 3]),
    ],
)
def test_a_spelling_that_the_first_rows_do_not_show(read, line, read_as):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        log = read("u;y\n" + "1,125;2,5\n" * 600 + f"\n# pause\n{line}\n4;5\n")
    assert_array_equal(log, [*[[1.125, 2.5]] * 600, read_as, [4, 5]])


@pytest.mark.parametrize("line", ["Bad,3", "1,2,3", "1,2,3,4,5", '"1,2'])
def test_a_fault_below_the_first_rows_names_its_line(read, line):
    with pytest.raises(DataError, match="line 605"):
        read("Title\nu,y\n" + "1.5,2\n" * 600 + f"\n# pause\n{line}\n4,5\n6,7\n")


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("time,101,102", ["101", "102"]),
        ("x-axis,1,2\nsecond,Volt,Volt", ["1", "2"]),
        ('time,$P$ <b>x</b>,"say ""hi"", it\'s"', ["$P$ <b>x</b>", 'say "hi", it\'s']),
    ],
)
def test_odd_names_beside_a_clock(read, head, names):
    log = read(head + "".join(f"\n{i / 2},{u},{y}" for i, (u, y) in enumerate(VALUES)))
    assert_array_equal(select(log, names), VALUES)
    assert log.attrs["sample_time"] == 0.5


def test_numbered_names_are_not_taken_for_data(read):
    content = pd.DataFrame(np.c_[VALUES, VALUES]).to_csv(index=False)
    with pytest.raises(DataError, match="line 1.*header=False"):
        read(content)
    assert read(content, header=1).shape == (5, 4)
    assert read(content, header=False).shape == (6, 4)


def test_a_repeated_header_parts_two_runs(read):
    with pytest.warns(DataWarning):
        assert_array_equal(read(CLEAN + CLEAN), np.r_[VALUES, [[np.nan] * 2], VALUES])


def test_bare_separators_without_a_clock_are_reported(read):
    with pytest.warns(DataWarning, match="empty row.*line 4"):
        assert_array_equal(read(CLEAN.replace("0.0,21.5", ",\n0.0,21.5")), VALUES)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("", {}, "empty"),
        ("Time (s), Heater 1, Heater 2\n", {}, "no rows of numbers"),
        (bytes(range(256)), {}, "no rows of numbers"),
        (CLEAN.replace(".", ","), {}, "line 1.*sep="),
        (CLEAN.replace("0.0,21.5", "0,0,21.5"), {}, "line 4.*sep="),
        (CLEAN.replace("0.0,21.5", "21.5").replace(",", " "), {}, "line 4.*sep="),
        (CLEAN.replace("0.0,21.5", '"0.0,21.5'), {}, "line 4.*quotation"),
        ("u,y\n1 W,2\n2 kV,3\n5 W,3\n", {}, "line 3.*another unit"),
        (CLEAN, {"encoding": "morse"}, "encoding='morse'"),
        (CLEAN, {"header": 0}, "header must be"),
        (CLEAN, {"header": 40}, "header="),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"time": "clock"}, "no column 'clock'.*'u', 'y'"),
    ],
)
def test_refusals_name_the_cause(read, content, arguments, message):
    with pytest.raises(DataError, match=message):
        read(content, **arguments)


def test_a_path_that_is_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(DataError, match="there is no file of this name in the folder"):
            read_log(path)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("heater1", ["Heater 1"]),
        ("ROOM , Heater 1", ["Room (K)", "Heater 1"]),
        (["t", "T"], ["t", "T"]),
        ("a, b", ["a, b"]),
        (1, ["Room (K)"]),
        ("1,0", ["Room (K)", "Heater 1"]),
        (None, []),
        ("", []),
    ],
)
def test_select(names, expected):
    log = pd.DataFrame(np.eye(5), columns=["Heater 1", "Room (K)", "t", "T", "a, b"])
    assert list(select(log, names)) == expected


def test_select_lists_what_there_is(read):
    log = read("Ti,TI,mode\n" + rows("{},{},eco"))
    with pytest.raises(DataError, match="no column 'mode'.*'Ti', 'TI'.*mostly text"):
        select(log, "mode")
    with pytest.raises(DataError, match="could be any of 'Ti', 'TI'"):
        select(log, "ti")
    with pytest.raises(DataError, match="twice"):
        select(log, ["Ti", 0])


@pytest.mark.parametrize(
    ("name", "sep", "columns", "step"),
    [
        ("demo_data.csv", ",", ["Ph", "Ti", "Ta", "Th"], 3600),
        ("blg_3.csv", ";", ["t", "Ps", "Ta", "yTi", "Thm"], 900),
        ("tclab_data.txt", ",", ["Time (sec)", "Heater 1", "Heater 2"], 3),
    ],
)
def test_measured_logs(name, sep, columns, step):
    if not (SHARED / name).exists():
        pytest.skip(f"the measured log {name} is not distributed with the project")
    log = read_log(SHARED / name)
    expected = pd.read_csv(SHARED / name, sep=sep, dtype=str)
    assert list(log)[: len(columns)] == columns
    assert_array_equal(log.iloc[:, -4:], expected.iloc[:, -4:].map(float))
    assert log.attrs["sample_time"] == pytest.approx(step, rel=0.01)
