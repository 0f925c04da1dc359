"""Find the notebooks, and run a choice of them in a staging folder."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import joblib
from nbformat import NotebookNode

from ..errors import DataError
from .delivery import deliver, protect, read
from .edits import restore_release, saved_edits
from .execute import NotebookError, execute, write
from .parameters import declared, has_tag, inject, located, read_value

# A wheel carries the notebooks inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).resolve().parents[1]
NOTEBOOKS = (_PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent) / "notebooks"

_LONGEST = ("07", "09", "10", "14", "18")  # These start first, so that no core ends much later.
_MOST_AT_ONCE = 6  # Each kernel takes some hundred MB, and more would not shorten the longest.
_TEMPORARY = "temporary"  # the tag of a cell that is run, but not kept
_SPELLING = "On the command line, name=VALUE is written -p name VALUE, as in -p force true."


def find(names: list[str]) -> list[Path]:
    """Return the notebooks named by number, name or both; all of them if none is named."""
    paths = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.ipynb"))
    known = {name: path for path in paths for name in (path.stem, *path.stem.split("_", 1))}
    chosen = [name.removesuffix(".ipynb").zfill(2) for name in names]
    if unknown := [name for name in chosen if name not in known]:
        choices = ", ".join(path.stem for path in paths)
        raise DataError(f"no notebook is called {unknown[0]!r}. Choose from: {choices}")
    return sorted({known[name] for name in chosen}) or paths


def copy_notebooks(folder: Path) -> int:
    """Copy the notebooks that ``folder`` lacks, and return the exit status."""
    folder.mkdir(parents=True, exist_ok=True)
    lacking = [source for source in find([]) if not (folder / source.name).exists()]
    for source in lacking:
        shutil.copyfile(source, folder / source.name)
    _say(f"Added {len(lacking)} notebook(s) to {folder}. Those that were there stay as they are.")
    return 0


def reproduce(names: list[str], given: dict[str, list[str]], out: Path, traceback: bool) -> int:
    """Run notebooks into ``out``, which changes only if all succeed. Return the exit status."""
    notebooks = {source: read(source) for source in find(names)}
    edits = [line for source in notebooks for line in _prepare(source, notebooks[source], given)]
    known = {name for notebook in notebooks.values() for name in declared(notebook)}
    if unknown := sorted(given.keys() - known):
        raise DataError(f"unknown parameter {unknown[0]!r}. Choose from {sorted(known)}")
    for source in notebooks:
        protect(source, out / "notebooks" / source.name, bool(given))
    out.mkdir(parents=True, exist_ok=True)
    _say(*edits, f"Running {', '.join(source.stem for source in notebooks)}")
    with tempfile.TemporaryDirectory(prefix=".gbcore-", dir=out) as staging:
        try:
            notes = _run_all(notebooks, Path(staging, "notebooks").resolve())
        except NotebookError as error:
            if traceback:
                print(error.args[1], file=sys.stderr)
            print(f"gbcore: {error.args[0]}\n{out} is unchanged. {_SPELLING}", file=sys.stderr)
            return 1
        _say("Wrote", *(f"  {path}" for path in deliver(Path(staging), out)), *edits)
    for note in notes:
        for path in filter(Path.is_file, (out / name for name in note["outdated"])):
            _say(f"Renamed an earlier result to {path.replace(f'{path}.outdated')}")
        _say(*([_SPELLING] if note["status"] else []), note["last_words"])
    return max((note["status"] for note in notes), default=0)


def _prepare(source: Path, notebook: NotebookNode, given: dict[str, list[str]]) -> list[str]:
    """Set a notebook's parameters, and return a line for each saved edit that the run uses."""
    if "path" in given:
        restore_release(notebook)
    defaults = declared(notebook)
    if defaults.get("path") and "path" not in given:  # JupyterLab looks beside the notebook.
        inject(notebook, {"path": located(defaults["path"], source.parent)}, _TEMPORARY)
    if values := {x: read_value(x, given[x], defaults[x]) for x in defaults if x in given}:
        inject(notebook, values, "injected-parameters")
    return [f"Warning: {source.stem} has a saved edit: {x}" for x in saved_edits(notebook, given)]


def _run_all(notebooks: dict[Path, NotebookNode], folder: Path) -> list[NotebookNode]:
    """Execute several notebooks at a time, and return what they left for the command.

    On a failure or Ctrl-C, joblib ends its workers and their kernels at once. It does not when it
    has only one, but there is always one more than there are cores: a kernel idles as it starts.
    """
    folder.mkdir()
    order = sorted(notebooks, key=lambda source: not source.name.startswith(_LONGEST))
    progress = len(order) == 1 and os.isatty(2)
    jobs = [joblib.delayed(_run)(notebooks[x], folder / x.name, progress) for x in order]
    workers = min(_MOST_AT_ONCE, joblib.cpu_count() + 1, len(jobs) + 1)
    pool = joblib.Parallel(workers, batch_size=1, return_as="generator_unordered")
    return [note for name, notebook in pool(jobs) for note in _report(name, notebook)]


def _run(notebook: NotebookNode, path: Path, progress: bool) -> tuple[str, NotebookNode]:
    execute(notebook, path.parent, f"{path.stem}: ", progress)
    notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, _TEMPORARY)]
    write(notebook, path)
    return path.stem, notebook


def _report(name: str, notebook: NotebookNode) -> list[NotebookNode]:
    """Repeat a verdict and what the cells tagged ``summary`` printed. Return the verdict's note."""
    outputs = [(cell, output) for cell in notebook.cells for output in cell.get("outputs", [])]
    notes = [note for _, output in outputs if (note := output.get("metadata", {}).get("gbcore"))]
    text = "".join(f"{note['report']}\n" for note in notes)
    text += "".join(output.get("text", "") for cell, output in outputs if has_tag(cell, "summary"))
    _say(f"{name}: done", *(f"  {line}".rstrip() for line in text.splitlines()))
    return notes


def _say(*lines: str) -> None:
    """Print lines at once. A terminal that lacks a character, or is gone, must not end a run."""
    text, encoding = "\n".join(lines), sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError:  # Python flushes once more when it exits, so the stream has to lead somewhere.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
