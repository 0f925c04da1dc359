import contextlib
import errno
import json
import os
import signal
import subprocess
import sys
import time
from copy import deepcopy

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from gbcore import DataError
from gbcore.cli import delivery, main, runner
from gbcore.cli.command import _parse
from gbcore.cli.edits import saved_edits
from gbcore.cli.execute import NotebookError, execute
from gbcore.cli.parameters import declared, inject, read_value, statements

DRAW = """
import os, pathlib, random
figures = pathlib.Path(os.environ["GBCORE_FIGURES_DIR"])
figures.mkdir(exist_ok=True)
(figures / "draw.txt").write_text(str(random.Random(seed).random()));
"""
FAIL = """
class DataError(ValueError): ...
if column != "y":
    raise DataError(f"no column {column}")
"""
STREAM = "import time; print(1, flush=True); time.sleep(0.01); print(2)"


def notebook(parameters, *cells):
    first = new_code_cell(parameters, metadata={"tags": ["parameters"]})
    return new_notebook(cells=[first, *map(new_code_cell, cells)])


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    """Two tiny notebooks stand in for the real ones, and the caller is in a folder of its own."""
    folder = tmp_path / "checkout/notebooks"
    folder.mkdir(parents=True)
    nbformat.write(notebook("seed = 0", DRAW, STREAM), folder / "01_draw.ipynb")
    nbformat.write(notebook("seed = 0\ncolumn = 'y'", FAIL), folder / "02_read.ipynb")
    monkeypatch.setattr(runner, "NOTEBOOKS", folder)
    (tmp_path / "caller").mkdir()
    monkeypatch.chdir(tmp_path / "caller")
    return folder


def test_same_seed_gives_the_same_files_whatever_the_users_jupyter_settings(tmp_path, monkeypatch):
    assert main(["reproduce", "-p", "seed", "3"]) == 0
    first = contents(tmp_path / "caller/results")
    assert set(first) == {"figures/draw.txt", "notebooks/01_draw.ipynb", "notebooks/02_read.ipynb"}
    assert first["figures/draw.txt"] == b"0.23796462709189137"  # random.Random(3).random()
    (printed,) = json.loads(first["notebooks/01_draw.ipynb"])["cells"][-1]["outputs"]
    assert printed["text"] == ["1\n", "2\n"]

    kernel, startup = tmp_path / "kernels/python3", tmp_path / "profile_default/startup"
    kernel.mkdir(parents=True)
    (kernel / "kernel.json").write_text('{"argv": ["no-such-python"], "display_name": "Other"}')
    startup.mkdir(parents=True)
    (startup / "mine.py").write_text("print = None")
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    del first["notebooks/02_read.ipynb"]
    assert main(["reproduce", "draw", "-p", "seed", "3", "--out", "results {é}"]) == 0
    assert contents(tmp_path / "caller/results {é}") == first


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("import os; os._exit(1)", "kernel died"),
        ("raise SystemExit", "SystemExit"),
    ],
)
def test_quiet_failures_fail(tmp_path, cell, cause):
    with pytest.raises(NotebookError, match=cause):
        execute(notebook("seed = 0", cell), tmp_path)


def start(source, *words, **options):
    """Start the command in a process of its own, on the stand-in notebooks."""
    code = (
        "import pathlib, signal, sys; from gbcore.cli import main, runner; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runner.NOTEBOOKS = pathlib.Path(sys.argv[1]); sys.exit(main(sys.argv[2:]))"
    )
    call = [sys.executable, "-c", code, source, "reproduce", *words]
    return subprocess.Popen(call, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)


def test_a_terminal_that_lacks_a_character_or_is_gone_ends_no_command(tmp_path):
    reading, writing = os.pipe()
    with open(writing, "w", encoding="cp1252") as terminal, contextlib.redirect_stdout(terminal):
        assert main(["notebooks", "λ at 20 °C"]) == 0
        assert r"\u03bb at 20 °C" in os.read(reading, 999).decode("cp1252")
        os.close(reading)
        assert main(["notebooks", "Σ"]) == 0
    assert (tmp_path / "caller/Σ/01_draw.ipynb").is_file()


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_the_first_ctrl_c_stops_in_the_middle_of_a_cell(source, tmp_path):
    marker = tmp_path / "pid"
    cell = f"import os, time; print(os.getpid(), file=open({str(marker)!r}, 'w'), flush=True)"
    nbformat.write(notebook("seed = 0", f"{cell}; time.sleep(600)"), source / "03_long.ipynb")
    with start(source, "3", text=True) as run:
        while run.poll() is None and not (marker.exists() and marker.read_text()):
            time.sleep(0.05)
        run.send_signal(signal.SIGINT)
        lines = run.communicate(timeout=60)[1].splitlines()
    assert run.returncode == 130
    assert len(lines) == 1 and "interrupted" in lines[0]
    assert not list((tmp_path / "caller/results").iterdir())
    with contextlib.suppress(psutil.NoSuchProcess):
        assert psutil.Process(int(marker.read_text())).status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    "words",
    [
        ["a.csv", "b.csv"],
        ["a.csv", "-p", "path", "b.csv"],
        ["['a.csv', 'b.csv']"],
        ["?.csv"],
    ],
)
def test_several_files_in_each_spelling(tmp_path, words):
    files = [tmp_path / "caller/a.csv", tmp_path / "caller/b.csv"]
    for file in files:
        file.touch()
    options = _parse(["reproduce", "-p", "path", *words, "13"])
    assert options.notebooks == ["13"]
    assert read_value("path", options.parameters["path"], None) == [str(file) for file in files]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("-p sead 1", "unknown parameter 'sead'"),
        ("draw -p column x", "unknown parameter 'column'"),
        ("-p seed one", "'seed' takes finite numbers"),
        ("drawn", "Choose from: 01_draw, 02_read"),
        ("-p seed 1 --out ../checkout", "a run with parameters would replace"),
        ("--out ../checkout/notebooks/01_draw.ipynb", "01_draw.ipynb"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(tmp_path, capsys, words, cause):
    before = contents(tmp_path)
    assert main(["reproduce", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("words", ["-p seed 1 -p seed 2", "-p seed"])
def test_malformed_parameters_are_a_usage_error(words):
    with pytest.raises(SystemExit, match="2"):
        main(["reproduce", *words.split()])


@pytest.mark.parametrize("name", ["2", "02", "read", "02_read", "02_read.ipynb"])
def test_names(source, name):
    assert runner.find([name, name]) == [source / "02_read.ipynb"]


def received(default, text, name="x"):
    book = notebook(f"{name} = {default!r}")
    inject(book, {name: read_value(name, [text], default)}, "injected-parameters")
    scope = {}
    exec(book.cells[1].source, scope)
    return scope[name]


@pytest.mark.parametrize(
    "text", ["T (°C)", "1e3", "007", "-5", "None", 'it\'s "so"', "a\\b\nc", "1 + 1", "{x}", ""]
)
def test_text_stays_text(text):
    assert received("default", text) == text


@pytest.mark.parametrize(
    ("default", "text", "value"),
    [
        (0, "-3", -3),
        (1, "0.5", 0.5),
        (0.1, "-1e-3", -0.001),
        (1.0, "[1, 2]", [1, 2]),
        (1.0, "None", None),
        (True, "false", False),
        (None, "12", 12),
        (None, "auto", "auto"),
        (None, "len('a')", "len('a')"),
        ([1, 2], "3", [3]),
        (["a"], "1e3", ["1e3"]),
        ([], "['a', 'b c']", ["a", "b c"]),
    ],
)
def test_values_follow_the_default(default, text, value):
    assert repr(received(default, text)) == repr(value)


@pytest.mark.parametrize(("default", "text"), [(0, "1 + 1"), (0.5, "1e999"), (True, "maybe")])
def test_wrong_kind_of_value_is_refused(default, text):
    with pytest.raises(DataError, match="parameter 'x'"):
        received(default, text)


def test_a_cell_tagged_advanced_declares_parameters_too():
    book = notebook("seed = 0")
    book.cells.insert(0, new_code_cell("risk = 0.1", metadata={"tags": ["advanced"]}))
    assert declared(book) == {"risk": 0.1, "seed": 0}


def test_path_is_relative_to_the_caller(tmp_path):
    assert received(None, "1e3", name="path") == str(tmp_path / "caller/1e3")


def test_copy_fills_gaps_and_keeps_a_changed_file(source, tmp_path):
    mine = tmp_path / "caller/a/b"
    assert main(["notebooks", "a/b"]) == 0
    (mine / "01_draw.ipynb").write_text("my work")
    (mine / "02_read.ipynb").unlink()
    assert main(["notebooks", "a/b"]) == 0
    assert contents(mine) == {**contents(source), "01_draw.ipynb": b"my work"}


def test_only_parameters_that_differ_and_are_not_given_count_as_edits():
    book = notebook('seed = 0  # mine\nu_max = None\nname = "a"')
    assert saved_edits(book, []) == []
    book.metadata.gbcore = {"parameters": ["seed = 0", "u_max = None", "name = 'a'"]}
    assert saved_edits(book, []) == []
    book.cells[0].source = "seed = 4\nu_max = 2 * 50\nname = 'a'"
    assert saved_edits(book, ["seed"]) == ["u_max = 2 * 50"]


def own_log_notebook(source, parameters):
    """A released notebook that reads a file, in which a reader has saved other parameters."""
    book = notebook("path = None\nu_max = None", "print(open(path).read(), u_max)")
    book.cells[1].metadata["tags"] = ["summary"]
    book.cells.append(nbformat.v4.new_markdown_cell("Two\nlines"))
    book.metadata.gbcore = {"parameters": statements(book), "cells": deepcopy(book.cells)}
    book.cells[0].source = parameters
    (source / "oven.csv").write_text("oven")
    return book


def test_no_saved_edit_enters_a_run_on_another_file(source, tmp_path, capsys):
    book = own_log_notebook(source, "path = 'oven.csv'\nu_max = 100")
    book.cells.insert(1, new_code_cell("u_max = 7"))
    nbformat.write(book, source / "03_mine.ipynb")
    (tmp_path / "caller/tank.csv").write_text("tank")
    assert main(["reproduce", "mine", "-p", "path", "tank.csv"]) == 0
    printed = capsys.readouterr().out
    assert "tank None" in printed and "edit" not in printed
    assert nbformat.read(source / "03_mine.ipynb", as_version=4).cells == book.cells


def test_a_run_in_place_lists_its_edits_and_finds_a_saved_path_beside_the_notebook(source, capsys):
    book, stored = (
        own_log_notebook(source, "path = 'oven.csv'\nu_max = 100"),
        source / "03_mine.ipynb",
    )
    nbformat.write(book, stored)
    (source / "03_mine.py").touch()
    os.utime(stored, (1e9, 1e9))
    assert main(["reproduce", "mine", "--out", str(source.parent)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "  oven 100" in lines
    assert lines[1] == lines[-1] and lines[1].endswith("u_max = 100")
    saved = nbformat.read(stored, as_version=4)
    assert [cell.source for cell in saved.cells] == [cell.source for cell in book.cells]
    assert saved.cells[1].execution_count and saved.metadata.gbcore == book.metadata.gbcore
    assert stored.stat().st_mtime == 1e9  # Jupytext wants the script to be the newer of the pair.


def test_success_keeps_other_files_and_failure_is_short_and_changes_nothing(tmp_path, capsys):
    out = tmp_path / "out"
    (out / "figures").mkdir(parents=True)
    (out / "figures/draw.txt").write_text("earlier")
    (out / "figures/mine.txt").write_text("mine")
    assert main(["reproduce", "1", "--out", str(out)]) == 0
    assert (out / "figures/mine.txt").read_text() == "mine"
    assert (out / "figures/draw.txt").read_text() != "earlier"

    before = contents(out)
    assert main(["reproduce", "-p", "seed", "5", "-p", "column", "-1e3", "--out", str(out)]) == 1
    message = capsys.readouterr().err
    assert "02_read: cell [3] raised DataError: no column -1e3" in message
    assert len(message.splitlines()) == 2
    assert contents(out) == before
    assert {path.name for path in out.iterdir()} == {"figures", "notebooks"}

    result = out / "notebooks/01_draw.ipynb"
    delivery.protect(runner.find(["1"])[0], result, has_parameters=True)
    result.write_text(result.read_text().replace("seed = 0", "seed = 5"))
    assert main(["reproduce", "1", "--out", str(out)]) == 2
    assert "has been edited" in capsys.readouterr().err


def test_a_parameters_cell_that_is_not_python_is_refused(source, capsys):
    nbformat.write(notebook("seed = 0\nu_max = 4 kW"), source / "03_mine.ipynb")
    assert main(["reproduce", "mine", "-p", "seed", "1"]) == 2
    assert "u_max = 4 kW" in capsys.readouterr().err


@pytest.mark.parametrize("disk_is_full", [False, True])
def test_delivery_to_another_file_system_is_whole_or_not_at_all(
    tmp_path, monkeypatch, disk_is_full
):
    staging, out = tmp_path / ".staging", tmp_path / "out"
    for folder, text in [(staging, "new"), (out, "old")]:
        folder.mkdir()
        for name in "ab":
            (folder / name).write_text(text)

    def within_one_folder(rename):
        def checked(old, new):
            if os.path.dirname(old) != os.path.dirname(new):
                if disk_is_full and str(new).endswith("b"):
                    os.remove(old)  # The copy that follows fails.
                raise OSError(errno.EXDEV, "another file system")
            rename(old, new)

        return checked

    monkeypatch.setattr(os, "rename", within_one_folder(os.rename))
    monkeypatch.setattr(os, "replace", within_one_folder(os.replace))
    with pytest.raises(OSError) if disk_is_full else contextlib.nullcontext():
        delivery.deliver(staging, out)
    assert contents(out) == dict.fromkeys("ab", b"old" if disk_is_full else b"new")
