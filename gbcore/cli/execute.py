"""Execute one notebook with papermill, so that the same inputs give the same bytes."""

import contextlib
import hashlib
import os
import re
import signal
import tempfile
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nbformat
import papermill
import zmq
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

_ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# Where notebooks write their files, seen from the folder in which they run.
_FOLDERS = {
    "GBCORE_FIGURES_DIR": os.path.join(os.pardir, "figures"),
    "GBCORE_RESULTS_DIR": os.pardir,
}
_KERNELSPEC = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


class NotebookError(Exception):
    """A notebook did not run to its end. The message is short; ``traceback`` has the rest."""

    def __init__(self, message: str, traceback: list[str] | None = None) -> None:
        super().__init__(message)
        self.traceback = _COLOUR.sub("", "\n".join(traceback or []))


class Kernels:
    """The kernels of a run, so that another thread can end them in the middle of a cell."""

    def __init__(self) -> None:
        self.stopped = False
        self._lock = threading.Lock()
        self._managers: list[AsyncKernelManager] = []

    def add(self, manager: AsyncKernelManager) -> None:
        """Take note of a kernel that has started."""
        with self._lock:
            self._managers.append(manager)
        if self.stopped:
            self.stop()

    def stop(self) -> None:
        """End each kernel that still runs, with its workers, and any kernel that starts later."""
        with self._lock:
            self.stopped = True
            for manager in self._managers:
                process = getattr(manager.provisioner, "process", None)
                if process is not None and process.poll() is None:
                    with contextlib.suppress(OSError, AttributeError):  # Windows has no groups.
                        os.killpg(process.pid, signal.SIGKILL)
                    process.kill()


def execute(
    notebook: NotebookNode,
    folder: Path,
    on_cell: Callable[[], object] = lambda: None,
    kernels: Kernels | None = None,
) -> NotebookNode:
    """Run a notebook in ``folder`` and return a copy with outputs and nothing that varies.

    ``on_cell`` is called after each code cell, and may raise to stop the run.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        try:
            done = papermill.execute_notebook(
                notebook,
                None,
                kernel_name="python3",
                kernel_manager_class=_this_python(profile, kernels or Kernels()),
                resources={"metadata": {"path": str(folder)}},
                progress_bar=False,
                record_timing=False,
                on_cell_executed=lambda **_: on_cell(),
            )
        except papermill.PapermillExecutionError as error:
            message = f"cell [{error.exec_count}] raised {error.ename}: {error.evalue}"
            raise NotebookError(message, error.traceback) from None
        except DeadKernelError:
            raise NotebookError("its kernel died, perhaps for lack of memory") from None
    _raise_quiet_errors(done)
    return _tidy(done)


def _this_python(profile: str, kernels: Kernels) -> type[AsyncKernelManager]:
    """Return a manager that ignores the user's kernelspecs, IPython profile and plot backend."""
    # Shutting a kernel down interrupts it first, and now and then it logs that as an error.
    spec = KernelSpec(**get_kernel_dict(["--IPKernelApp.log_level=CRITICAL"]))
    environment = {**os.environ, **_ONE_THREAD, **_FOLDERS}
    environment |= {"IPYTHONDIR": profile, "PYTHONHASHSEED": "0", "GBCORE_TRACEBACK": "1"}
    environment["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"  # an older ipykernel prints a warning
    environment.pop("MPLBACKEND", None)

    class Manager(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            return spec

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.transport_encryption = "auto" if zmq.has("curve") else "disabled"
            await super().start_kernel(**options, env=environment)
            kernels.add(self)

    return Manager


def _raise_quiet_errors(notebook: NotebookNode) -> None:
    """Fail on what papermill lets pass: ``sys.exit()``, and an exception inside ``interact``."""
    saved = notebook.metadata.get("widgets", {}).values()
    widgets = [model["state"] for models in saved for model in models["state"].values()]
    for kind, holders in [("cell", notebook.cells), ("widget", widgets)]:
        for output in (output for holder in holders for output in holder.get("outputs", [])):
            if output["output_type"] == "error":
                message = f"a {kind} raised {output['ename']}: {output['evalue']}"
                raise NotebookError(message, output["traceback"])


def _tidy(notebook: NotebookNode) -> NotebookNode:
    """Keep sources, tags, folds, outputs and the pairing; derive each cell's id from its source."""
    seen: Counter[str] = Counter()
    for cell in notebook.cells:
        digest = _digest(cell)
        cell.id = f"{digest}-{seen[digest]}"
        seen[digest] += 1
        tags = cell.metadata.get("tags", [])
        cell.metadata = {
            key: cell.metadata[key] for key in ("jupyter", "tags") if cell.metadata.get(key)
        }
        if cell.cell_type == "code":
            # A widget's output is only a random id, which means nothing once its kernel is gone.
            cell.outputs = [] if "widget" in tags else _merge_streams(cell.outputs)
    metadata = {
        "kernelspec": _KERNELSPEC,
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
    }
    if formats := notebook.metadata.get("jupytext", {}).get("formats"):
        metadata["jupytext"] = {"formats": formats}
    if "gbcore" in notebook.metadata:
        metadata["gbcore"] = notebook.metadata.gbcore
    return nbformat.from_dict(
        {"cells": notebook.cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    )


def _digest(cell: NotebookNode) -> str:
    return hashlib.sha256(cell.source.encode()).hexdigest()[:8]


def is_edited(notebook: NotebookNode) -> bool:
    """Tell whether a cell was changed or added since ``execute`` gave the cells their ids."""
    return any(not cell.get("id", "").startswith(_digest(cell)) for cell in notebook.cells)


def _merge_streams(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Join adjacent pieces of one stream, which the kernel cuts wherever its timer fires."""
    merged: list[NotebookNode] = []
    for output in outputs:
        if output.output_type == "stream" and merged and merged[-1].get("name") == output.name:
            merged[-1].text += output.text
        else:
            merged.append(output)
    return merged


def write(notebook: NotebookNode, path: Path) -> None:
    """Write a notebook with the same line ends on every system."""
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
