"""Keep a reader's saved edits from entering a run in silence.

In a clone, the command runs the same files that a reader changes and saves in JupyterLab.
When ``tools/refresh.py`` stores a notebook, it records the release in the metadata "gbcore": the
statements of the cell of ``parameters``, and for a notebook that reads a file also its ``cells``.
"""

from nbformat import NotebookNode, from_dict

from .parameters import statements


def restore_release(notebook: NotebookNode) -> None:
    """Undo all saved edits of a notebook that reads a file, since they were for another file."""
    notebook.cells = from_dict(notebook.metadata.get("gbcore", {}).get("cells", notebook.cells))


def saved_edits(notebook: NotebookNode, given: dict | list) -> list[str]:
    """List the edited parameters that a run takes over, when it sets those that are ``given``."""
    now = statements(notebook)
    released = notebook.metadata.get("gbcore", {}).get("parameters", now)
    return [line for line in now if line not in released and line.partition(" = ")[0] not in given]
