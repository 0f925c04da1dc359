"""Rebuild the checked-in notebooks from their paired scripts, and execute them in place."""

import sys
from copy import deepcopy
from pathlib import Path

import jupytext
from nbformat import NotebookNode

from gbcore.cli.execute import NotebookError, execute, write
from gbcore.cli.parameters import declared, statements

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
KEPT = "jupyter", "tags"  # of a cell's metadata: its fold and its tags
METADATA = {
    "jupytext": {"formats": "ipynb,py:percent"},
    "kernelspec": {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def record_release(notebook: NotebookNode) -> None:
    """Keep in the metadata what `gbcore.cli.edits` needs to find and undo a reader's edits."""
    notebook.metadata["gbcore"] = {"parameters": statements(notebook)}
    if "path" in declared(notebook):
        cells = [cell | {"outputs": []} if "outputs" in cell else cell for cell in notebook.cells]
        notebook.metadata["gbcore"]["cells"] = deepcopy(cells)  # nbformat splits a cell's source.


def main(names: list[str]) -> None:
    """Refresh the notebooks whose names start with one of ``names``, or all of them."""
    for name in names or [""]:
        scripts = sorted(NOTEBOOKS.glob(f"{Path(name).stem}*.py"))
        if not scripts:
            sys.exit(f"No script in notebooks/ starts with {name!r}.")
        for script in scripts:
            print(script.stem, flush=True)
            try:
                notebook = execute(jupytext.read(script), NOTEBOOKS)
            except NotebookError as error:
                sys.exit(f"{error.args[1]}\n\n{script.stem}: {error.args[0]}")
            for cell in notebook.cells:
                cell.metadata = {x: cell.metadata[x] for x in KEPT if cell.metadata.get(x)}
            notebook.metadata = METADATA.copy()
            record_release(notebook)
            write(notebook, script.with_suffix(".ipynb"))
            script.touch()  # JupyterLab refuses a pair whose script is the older file.


if __name__ == "__main__":
    main(sys.argv[1:])
