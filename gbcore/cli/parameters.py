"""Turn a command line's text into values for a notebook's ``parameters`` cell, never into code."""

import ast
import contextlib
import glob
import os
from pathlib import Path
from typing import Any

from nbformat import NotebookNode, v4

from ..errors import DataError

_WORDS = {"true": True, "false": False, "none": None}


def has_tag(cell: NotebookNode, *tags: str) -> bool:
    """Tell whether a cell has one of these tags."""
    return any(tag in tags for tag in cell.metadata.get("tags", []))


def statements(notebook: NotebookNode) -> list[str]:
    """Return the statements of the cell tagged ``parameters``, without comments.

    Parameters that few readers change may stand before it, in a cell tagged ``advanced``.
    """
    source = "\n".join(c.source for c in notebook.cells if has_tag(c, "parameters", "advanced"))
    try:
        return [ast.unparse(statement) for statement in ast.parse(source).body]
    except SyntaxError as error:
        raise DataError(f"a parameters cell is not Python at {error.text!r}") from None


def declared(notebook: NotebookNode) -> dict[str, Any]:
    """Return the names that the parameters cell assigns. A default that is no literal is None."""
    parts = (statement.partition(" = ") for statement in statements(notebook))
    return {target.partition(":")[0]: _literal(value, None) for target, _, value in parts if value}


def inject(notebook: NotebookNode, values: dict[str, Any], tag: str) -> None:
    """Add a cell with that tag which sets the values, after the parameters cell."""
    source = "\n".join(f"{name} = {value!r}" for name, value in values.items())
    last = max(at for at, cell in enumerate(notebook.cells) if has_tag(cell, "parameters"))
    notebook.cells.insert(last + 1, v4.new_code_cell(source, metadata={"tags": [tag]}))


def read_value(name: str, words: list[str], default: Any) -> Any:
    """Read what was typed for a parameter as the kind of value that its default is."""
    text = words[0]
    value = _literal(text, text)
    is_list = isinstance(value, list | tuple)
    if name == "path" or name.endswith("_dir"):
        return located(value if is_list else words, Path.cwd()) if text else default
    if isinstance(default, str):
        return text
    if isinstance(default, bool) and value not in (True, False):
        raise DataError(f"parameter {name!r} must be true or false, not {text!r}")
    wants_list = isinstance(default, list | tuple) and not is_list
    if wants_list and all(isinstance(item, str) for item in default):
        return [text]
    if default is not None and isinstance(value, str):
        raise DataError(f"parameter {name!r} takes finite numbers like {default!r}, not {text!r}")
    return [value] if wants_list and value is not None else value


def located(names: Any, folder: Path) -> str | list[str]:
    """Return the file or files that a name or a pattern, or a list of them, means in ``folder``."""
    files: list[str] = []
    for given in names if isinstance(names, list | tuple) else [names]:
        name = os.path.expanduser(str(given))
        matches = [] if (folder / name).exists() else sorted(glob.glob(name, root_dir=folder))
        files += [str(folder / file) for file in matches or [name]]
    return files[0] if len(files) == 1 else files


def _literal(text: str, otherwise: Any) -> Any:
    """Parse a Python literal that is written back as one: ``1e999`` would come out as a name."""
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval(repr(ast.literal_eval(text.strip())))
    return _WORDS.get(text.lower(), otherwise)
