"""Find the notebooks, run a choice of them in a staging folder, and deliver the results."""

import logging
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path

import joblib
import nbformat
from nbformat import NotebookNode

from ..display import progress_bar
from ..errors import DataError
from .edits import inherited
from .execute import Kernels, NotebookError, execute, is_edited, write
from .parameters import inject, spelling_hint
from .terminal import say, uninterrupted

# A wheel carries the notebooks inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).resolve().parents[1]
NOTEBOOKS = (_PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent) / "notebooks"

# These start first, so that no core is left with a long notebook at the end.
_LONGEST = ("09", "10", "14", "07", "17", "16", "11", "06", "13", "12", "08")
_MOST_AT_ONCE = 6  # Each kernel takes some hundred MB, and more would not shorten the longest.
_POLL_SECONDS = 0.2  # On Windows, Ctrl-C does not end a wait that has no timeout.


@dataclass
class Outcome:
    """What a run that reached its end did."""

    files: list[Path]
    renamed: list[Path] = field(default_factory=list)  # earlier results that no longer hold
    last_words: list[str] = field(default_factory=list)
    status: int = 0


def find(names: list[str]) -> list[Path]:
    """Return the notebooks named by number, name or both; all of them if none is named."""
    paths = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.ipynb"))
    if not paths:
        raise DataError(f"this installation has no notebooks in {NOTEBOOKS}")
    known: dict[str, Path] = {}
    for path in paths:
        number, title = path.stem.split("_", 1)
        known |= dict.fromkeys([number, str(int(number)), title, path.stem, path.name], path)
    for name in names:
        if name not in known:
            choices = ", ".join(path.stem for path in paths)
            raise DataError(f"no notebook is called {name!r}. Choose from: {choices}")
    return sorted({known[name] for name in names}) or paths


def copy_notebooks(folder: Path) -> list[Path]:
    """Copy the notebooks that ``folder`` lacks, and return those there that differ from ours."""
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for source in find([]):
        target = folder / source.name
        if not target.exists():
            shutil.copyfile(source, target)
        elif target.read_bytes() != source.read_bytes():
            kept.append(target)
    return kept


def reproduce(names: list[str], parameters: Mapping[str, str | list[str]], out: Path) -> Outcome:
    """Run notebooks and put their files into ``out``, which changes only if all succeed."""
    sources = find(names)
    notebooks = {path.stem: nbformat.read(path, as_version=4) for path in sources}
    edits = [line for title in notebooks for line in inherited(title, notebooks[title], parameters)]
    if parameters:
        inject(notebooks, parameters)
    for source in sources:
        _protect(source, out / "notebooks" / source.name, bool(parameters))
    out.mkdir(parents=True, exist_ok=True)
    for line in edits:  # Now, in case the run fails, and again beside its answer.
        say(line, sys.stdout)
    with tempfile.TemporaryDirectory(prefix=".gbcore-", dir=out) as name:
        staging = Path(name).resolve()
        (staging / "notebooks").mkdir()
        done = _run_all(notebooks, staging / "notebooks")
        with uninterrupted():
            outcome = Outcome(_deliver(staging, out), last_words=edits)
            for notebook in done:
                _conclude(notebook, out, outcome)
    return outcome


def _protect(source: Path, target: Path, has_parameters: bool) -> None:
    """Refuse, before any work, to replace a notebook that is a source or that someone edited."""
    if not target.is_file():
        return
    in_place = target.samefile(source)
    if has_parameters and (in_place or target.with_suffix(".py").exists()):
        raise DataError(f"a run with parameters would replace {target}: choose another --out")
    try:
        edited = not in_place and is_edited(nbformat.read(target, as_version=4))
    except ValueError:  # Not a notebook, so nobody's work.
        edited = False
    if edited:
        raise DataError(f"{target} has been edited: move it away, or choose another --out")


def _run_all(notebooks: dict[str, NotebookNode], folder: Path) -> list[NotebookNode]:
    """Execute several notebooks at a time. A failure or Ctrl-C stops all of them at once."""
    cells = sum(cell.cell_type == "code" for book in notebooks.values() for cell in book.cells)
    kernels = Kernels()

    def tell(text: str, error: bool = False) -> None:
        with bar.get_lock():
            bar.clear(nolock=True)
            say(text, sys.stderr if error else sys.stdout)

    def run(title: str) -> NotebookNode:
        start = time.monotonic()
        tell(f"{title}: running")
        try:
            done = execute(notebooks[title], folder, bar.update, kernels)
        except NotebookError as error:
            hint = spelling_hint(str(error), notebooks[title])
            raise NotebookError(f"{title}: {error}{hint}", [error.traceback]) from None
        write(done, folder / f"{title}.ipynb")
        tell(f"{title}: done in {time.monotonic() - start:.0f} s{_summary(done)}")
        return done

    order = [title for number in _LONGEST for title in notebooks if title.startswith(number)]
    order += [title for title in notebooks if title not in order]
    # One more than there are cores, since a core would be idle while a kernel starts or ends.
    pool = ThreadPoolExecutor(min(_MOST_AT_ONCE, joblib.cpu_count() + 1))
    with progress_bar(
        total=cells, unit="cell", leave=False, disable=None if sys.stderr else True
    ) as bar:
        try:
            futures = pending = {pool.submit(run, title) for title in order}
            while pending:
                finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
            return [future.result() for future in futures]
        except KeyboardInterrupt:
            tell("gbcore: stopping the notebooks. Your earlier results stay as they are.", True)
            raise
        finally:
            with uninterrupted():
                pool.shutdown(wait=False, cancel_futures=True)
                level = logging.root.manager.disable
                logging.disable()  # Jupyter would report each kernel that is ended here as a fault.
                kernels.stop()
                pool.shutdown()
                logging.disable(level)


def _conclude(notebook: NotebookNode, out: Path, outcome: Outcome) -> None:
    """Act on what a notebook left for the command in the metadata of an output."""
    for note in _notes(notebook):
        from ..assess.verdict.files import mark_outdated  # Slow to import, and seldom needed.

        outcome.status = max(outcome.status, note["status"])
        hint = spelling_hint(note["last_words"], notebook).strip()
        *steps, answer = note["last_words"].splitlines()
        outcome.last_words += [*steps, *[hint] * bool(hint), answer]
        outcome.renamed += mark_outdated([out / name for name in note["outdated"]])


def _notes(notebook: NotebookNode) -> list[NotebookNode]:
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return [note for output in outputs if (note := output.get("metadata", {}).get("gbcore"))]


def _summary(notebook: NotebookNode) -> str:
    """Return a verdict and what the cells tagged ``summary`` printed, for the terminal."""
    cells = [cell for cell in notebook.cells if "summary" in cell.metadata.get("tags", [])]
    text = "".join(f"{note['report']}\n" for note in _notes(notebook))
    text += "".join(output.get("text", "") for cell in cells for output in cell.outputs)
    return "".join(f"\n  {line}".rstrip(" ") for line in text.splitlines())


def _deliver(staging: Path, out: Path) -> list[Path]:
    """Move every staged file to its place in ``out``, once all the places are known to be free."""
    files = sorted(path for path in staging.rglob("*") if path.is_file())
    targets = [out / path.relative_to(staging) for path in files]
    for target in targets:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.is_dir() or not os.access(target.parent, os.W_OK):
            raise DataError(f"cannot write {target}: a folder has its name, or its own is locked")
    moves = dict(zip(files, targets, strict=True))
    for path, target in moves.items():
        if target.suffix == ".ipynb" and target.exists() and target.with_suffix(".py").exists():
            # Only outputs changed, and Jupytext refuses a notebook that is newer than its script.
            os.utime(path, (time.time(), target.stat().st_mtime))
    # A folder in `out` may be on another file system, and no rename leads there. So each file first
    # gets beside its target, and only then are the targets replaced, each in one step.
    beside = {target: target.with_name(f"{staging.name}-{target.name}") for target in targets}
    try:
        for path, target in moves.items():
            shutil.move(path, beside[target])
        for target, path in beside.items():
            os.replace(path, target)
    finally:
        for path in beside.values():
            path.unlink(missing_ok=True)
    return targets
