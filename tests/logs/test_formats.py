"""Workbooks, NumPy and MATLAB files, and the limits on size."""

import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from gbcore import DataError, DataWarning
from gbcore.logs import MAX_BYTES, limits, read_log

pytestmark = pytest.mark.filterwarnings("error")

DATA = np.random.default_rng(0).normal(size=(20, 3)).round(3)
TIMES = pd.date_range("2024-01-02", periods=20, freq="10min")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def save(path, **arrays):
    if path.suffix == ".mat":
        savemat(path, arrays, do_compression=True)
    else:
        np.savez_compressed(path, **arrays)
    return path


@pytest.fixture(params=["log.mat", "log.npz"])
def path(request, tmp_path):
    return tmp_path / request.param


def test_a_workbook_with_a_title_notes_and_numbers_as_text(tmp_path):
    rows = [[t, *row] for t, row in zip(TIMES, DATA.tolist(), strict=True)]
    rows[4][2] = str(rows[4][2]).replace(".", ",")
    head = [["Test 7"], [], ["Time", "u", "y", "v"], [None, "kW", "K", "K"]]
    path = workbook(tmp_path / "a.xlsx", notes=[["Version", 2]], data=head + rows[::-1])
    log = read_log(path)
    assert_array_equal(log[["u", "y", "v"]], DATA)
    assert list(log.index) == list(TIMES)
    assert (log.attrs["sheet"], log.attrs["units"]["u"]) == ("data", "kW")


def test_a_note_beside_the_data_of_a_sheet(tmp_path):
    rows = [["u", "v", "y"], *DATA.tolist()]
    rows[3] += [None, "door open"]
    assert_array_equal(read_log(workbook(tmp_path / "a.xlsx", data=rows)), DATA)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt", ".xlsx", ".mat", ".npz"])
@pytest.mark.parametrize("dated", [False, True])
def test_newest_first_with_jitter_and_a_gap_in_every_format(tmp_path, suffix, dated):
    seconds = 600 * np.arange(20) + np.random.default_rng(1).integers(0, 60, 20)
    clock = (TIMES[0] + pd.to_timedelta(seconds, "s")).strftime("%d.%m.%Y %X") if dated else seconds
    table = pd.DataFrame({"Time": clock, "u": DATA[:, 0], "y": DATA[:, 1]}).drop([7, 8])[::-1]
    path = tmp_path / f"log{suffix}"
    if suffix == ".xlsx":
        table.to_excel(path, index=False)
    elif suffix in (".mat", ".npz"):
        save(path, **{name: np.array(column.tolist()) for name, column in table.items()})
    else:
        table.to_csv(path, sep={".csv": ";", ".tsv": "\t", ".txt": " "}[suffix], index=False)
    with pytest.warns(DataWarning, match="1 gap.*2 row"):
        log = read_log(path)
    expected = DATA[:, :2].copy()
    expected[7:9] = np.nan
    assert_array_equal(log[["u", "y"]], expected)


def test_a_list_of_words_beside_a_matrix_is_asked_about(path):
    words = np.array(["u", "v", "room"], object if path.suffix == ".mat" else str)
    with pytest.raises(DataError, match="variable="):
        read_log(save(path, data=DATA, names=words))
    assert_array_equal(read_log(path, variable="data"), DATA)


def test_simulink_s_structure_with_time(tmp_path):
    signals = np.array([(column, 1) for column in DATA.T], [("values", "O"), ("dimensions", "O")])
    log = read_log(save(tmp_path / "a.mat", out={"time": np.arange(20) / 4, "signals": signals}))
    assert_array_equal(log[[f"out.signals.{i}.values" for i in (1, 2, 3)]], DATA)
    assert log.attrs["sample_time"] == 0.25


def test_several_sheets(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Monday=DATA, Tuesday=-DATA)
    with pytest.raises(DataError, match="'Monday', 'Tuesday'.*sheet="):
        read_log(path)
    assert_array_equal(read_log(path, sheet="tuesday"), -DATA)
    with pytest.raises(DataError, match="no sheet 'Friday'.*'Monday'"):
        read_log(path, sheet="Friday")


@pytest.mark.parametrize("matrix", [DATA, DATA.T])
def test_one_matrix_has_numbered_columns(path, matrix):
    log = read_log(save(path, data=matrix, Ts=0.1))
    assert list(log.columns) == [0, 1, 2]
    assert_array_equal(log, DATA)


def test_variables_of_one_length_stand_side_by_side(path):
    log = read_log(save(path, t=np.arange(20)[::-1], u=DATA[:, :2], y=DATA[None, :, 2]))
    assert list(log.columns) == ["t", "u_0", "u_1", "y"]
    assert_array_equal(log, np.c_[np.arange(20), DATA[::-1]], strict=True)


def test_variables_of_several_lengths(path):
    save(path, u=DATA[:, 0], y=DATA[:, 1], A=np.eye(2))
    with pytest.raises(DataError, match=r"'A': \(2, 2\).*variable="):
        read_log(path)
    assert_array_equal(read_log(path, variable="y, u"), DATA[:, [1, 0]])


def test_a_matlab_structure(tmp_path):
    run = {"u": DATA[:, 0], "y": DATA[:, 1], "note": "first"}
    path = save(tmp_path / "a.mat", run=run, other=np.ones(3))
    log = read_log(path, variable="run")
    assert list(log.columns) == ["u", "y"]
    assert_array_equal(log, DATA[:, :2])


def test_numpy_dates_and_records(tmp_path):
    np.save(tmp_path / "a.npy", pd.DataFrame({"at": TIMES, "y": DATA[:, 0]}).to_records(False))
    log = read_log(tmp_path / "a.npy")
    assert list(log.index) == list(TIMES)
    assert_array_equal(log["y"], DATA[:, 0])


def test_pickles_are_not_loaded(tmp_path):
    path = save(tmp_path / "a.npz", y=DATA, settings=np.array([{}, {}]))
    with pytest.raises(DataError, match="settings.*pickled"):
        read_log(path)
    assert_array_equal(read_log(path, variable="y"), DATA)


def test_files_cut_short(path):
    for file in (save(path, y=DATA), workbook(path.with_suffix(".xlsx"), data=DATA)):
        file.write_bytes(file.read_bytes()[:-100])
        with pytest.raises(DataError, match="damaged or cut short"):
            read_log(file)


def test_matlab_7_3_says_how_to_save(tmp_path):
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400))
    with pytest.raises(DataError, match="-v7"):
        read_log(tmp_path / "a.mat")


def refusal_peak(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=message):
            read_log(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    assert refusal_peak(tmp_path / "a.csv", f"limit is {MAX_BYTES:,}") < 1e6
    (tmp_path / "a.csv").unlink()


def test_what_unpacks_past_the_limit_is_refused_unpacked(path, monkeypatch):
    save(path, y=np.zeros(2_000_000))
    book = workbook(path.with_suffix(".xlsx"), data=np.zeros((1000, 10)))
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    assert refusal_peak(path, "unpacks to") < 4e6
    assert refusal_peak(book, "unpacks to") < 4e6


def test_a_declared_shape_past_the_limit_is_refused(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "|i1", "fortran_order": False, "shape": (500_000_000,)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("y.npy", header.getvalue())
    assert refusal_peak(tmp_path / "a.npz", "500,000,000 cells") < 1e6


def test_too_many_cells_of_text(tmp_path, monkeypatch):
    np.savetxt(tmp_path / "a.txt", DATA)
    monkeypatch.setattr(limits, "MAX_CELLS", 59)
    with pytest.raises(DataError, match="60 cells"):
        read_log(tmp_path / "a.txt")
