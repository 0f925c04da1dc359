"""Execute one notebook with papermill, so that the same inputs give the same bytes."""

import hashlib
import tempfile
from pathlib import Path

import papermill
import zmq
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode, writes
from papermill.exceptions import strip_color

_ENVIRONMENT = {
    "GBCORE_FIGURES_DIR": "../figures",  # seen from the folder in which the notebook runs
    "GBCORE_RESULTS_DIR": "..",
    "MPLBACKEND": "",  # ipykernel then chooses its own
    "PYTHONHASHSEED": "0",
    "GBCORE_TRACEBACK": "1",
    "PYDEVD_DISABLE_FILE_VALIDATION": "1",  # an older ipykernel prints a warning
} | {f"{name}_THREADS": "1" for name in ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}

# Shutting a kernel down interrupts it first, and now and then it logs that as an error. At its
# usual rate, the garbage collector takes a twentieth of a notebook's time.
_COLLECT_LESS = "--IPKernelApp.exec_lines=__import__('gc').set_threshold(100_000)"
_KERNEL = get_kernel_dict(["--IPKernelApp.log_level=CRITICAL", _COLLECT_LESS])


class NotebookError(Exception):
    """A notebook did not run to its end. The arguments are a short message and the traceback."""


def execute(
    notebook: NotebookNode, folder: Path, name: str = "", progress: bool = False
) -> NotebookNode:
    """Run a notebook in ``folder``, put the outputs into its cells, and return it.

    Nothing that varies between runs is taken over, and each cell's id comes from its source. The
    message of a `NotebookError` begins with ``name``.
    """
    try:
        done = _in_this_python(notebook, folder, progress)
    except papermill.PapermillExecutionError as error:
        message = f"{name}cell [{error.exec_count}] raised {error.ename}: {error.evalue}"
        raise NotebookError(message, strip_color("\n".join(error.traceback))) from None
    except DeadKernelError:
        raise NotebookError(f"{name}the kernel died, perhaps for lack of memory", "") from None
    digests = [_digest(cell) for cell in notebook.cells]
    for at, (cell, ran) in enumerate(zip(notebook.cells, done.cells, strict=True)):
        cell.id = f"{digests[at]}-{digests[:at].count(digests[at])}"
        if cell.cell_type == "code":
            cell.update(outputs=_merge_streams(ran.outputs), execution_count=ran.execution_count)
            if any("ename" in output for output in cell.outputs):  # papermill lets this one pass
                raise NotebookError(f"{name}cell [{cell.execution_count}] raised SystemExit", "")
    return notebook


def _in_this_python(notebook: NotebookNode, folder: Path, progress: bool) -> NotebookNode:
    """Call papermill, whatever the user's kernelspecs, IPython profile and plot backend are."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:

        class Manager(AsyncKernelManager):
            kernel_spec = KernelSpec(**_KERNEL, env=_ENVIRONMENT | {"IPYTHONDIR": profile})
            transport_encryption = "auto" if zmq.has("curve") else "disabled"  # type: ignore

        options = {"kernel_name": "python3", "kernel_manager_class": Manager, "cwd": folder}
        return papermill.execute_notebook(notebook, None, progress_bar=progress, **options)


def _digest(cell: NotebookNode) -> str:
    return hashlib.sha256(cell.source.encode()).hexdigest()[:8]


def is_edited(notebook: NotebookNode) -> bool:
    """Tell whether a cell was changed or added since `execute` gave the cells their ids."""
    return any(not cell.get("id", "").startswith(_digest(cell)) for cell in notebook.cells)


def _merge_streams(pieces: list[NotebookNode]) -> list[NotebookNode]:
    """Join adjacent pieces of one stream, which the kernel cuts wherever its timer fires."""
    merged: list[NotebookNode] = []
    for output in pieces:
        if output.output_type == "stream" and merged and merged[-1].get("name") == output.name:
            merged[-1].text += output.text
        else:
            merged.append(output)
    return merged


def write(notebook: NotebookNode, path: Path) -> None:
    """Write a notebook with the same line ends on every system."""
    path.write_text(writes(notebook) + "\n", encoding="utf-8", newline="\n")
