"""Turn a command line's text into values for a notebook's ``parameters`` cell, never into code."""

import ast
import contextlib
import difflib
import glob
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nbformat import NotebookNode, v4

from ..errors import DataError

_WORDS = {"true": True, "false": False, "none": None}


def statements(notebook: NotebookNode) -> list[ast.stmt]:
    """Return the statements of the cell tagged ``parameters``."""
    sources = [cell.source for cell in notebook.cells if is_parameters(cell)]
    try:
        return ast.parse("\n".join(sources)).body
    except SyntaxError as error:
        line = (error.text or "").strip()
        raise DataError(f"a parameters cell is not Python at {line!r}: {error.msg}") from None


def declared(notebook: NotebookNode) -> dict[str, Any]:
    """Return the names and defaults that the cell tagged ``parameters`` assigns."""
    defaults: dict[str, Any] = {}
    for statement in statements(notebook):
        match statement:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ):
                defaults[name] = None  # Of no known kind, unless the default is a literal.
                with contextlib.suppress(ValueError):
                    defaults[name] = ast.literal_eval(value)
    return defaults


def inject(notebooks: dict[str, NotebookNode], given: Mapping[str, str | list[str]]) -> None:
    """Add a cell with the given values to each notebook that declares any of them."""
    defaults = {title: declared(notebook) for title, notebook in notebooks.items()}
    known = sorted({name for names in defaults.values() for name in names})
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise DataError(
                f"unknown parameter {name!r}.{hint} The chosen notebooks take: {', '.join(known)}"
            )
    for title, notebook in notebooks.items():
        lines = [
            f"{name} = {_value(name, given[name], default)!r}"
            for name, default in defaults[title].items()
            if name in given
        ]
        if lines:
            cell = v4.new_code_cell("\n".join(lines), metadata={"tags": ["injected-parameters"]})
            last = max(at for at, other in enumerate(notebook.cells) if is_parameters(other))
            notebook.cells.insert(last + 1, cell)


def spelling_hint(message: str, notebook: NotebookNode) -> str:
    """Say how to give, on the command line, a parameter that ``message`` asks for as ``name=``."""
    asked = re.findall(r"(\w+)=", message.partition(" Pass ")[2] or message.partition("pass ")[2])
    name = next((name for name in asked if name in declared(notebook)), None)
    return f"\nHere, {name}=VALUE is written -p {name} VALUE." if name else ""


def is_parameters(cell: NotebookNode) -> bool:
    """Tell whether a cell is tagged ``parameters``."""
    return "parameters" in cell.metadata.get("tags", [])


def _value(name: str, text: str | list[str], default: Any) -> Any:
    """Read ``text`` as the kind of value that ``default`` is."""
    if isinstance(text, list):
        return [_absolute(file) for one in text for file in _files(one)]
    if name == "path" and text:
        files = [_absolute(file) for file in _files(text)]
        return files if files[1:] else files[0]
    if name == "path" or name.endswith("_dir"):
        return _absolute(text) if text else default
    if isinstance(default, str):
        return text
    try:
        value = _literal(text)
    except (ValueError, SyntaxError, TypeError):
        value = text
    if isinstance(default, bool):
        if value not in (True, False):
            raise DataError(f"parameter {name!r} must be true or false, not {text!r}")
        return bool(value)
    if isinstance(default, list | tuple) and all(isinstance(item, str) for item in default):
        return value if isinstance(value, list | tuple) else [text]
    if default is not None and isinstance(value, str):
        raise DataError(
            f"parameter {name!r} takes finite numbers, as in its default {default!r}, not {text!r}"
        )
    if isinstance(default, list | tuple) and isinstance(value, int | float):
        return [value]
    if isinstance(default, int) and isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _absolute(text: str) -> str:
    return str(Path(text).expanduser().absolute())


def _files(text: str) -> list[str]:
    """Return the files that a name, a list of names or a pattern such as ``run*.csv`` means."""
    if os.path.exists(os.path.expanduser(text)):
        return [text]
    with contextlib.suppress(ValueError, SyntaxError, TypeError):
        listed = _literal(text)
        if isinstance(listed, list | tuple) and listed:
            return [str(item) for item in listed]
    parts = [part.strip() for part in text.strip("[]").split(",")]
    if parts[1:] and any(os.path.isfile(os.path.expanduser(part)) for part in parts):
        return parts
    return sorted(glob.glob(os.path.expanduser(text))) or [text]


def _literal(text: str) -> Any:
    """Parse a Python literal that is written back as one: ``1e999`` would come out as a name."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    tree = ast.parse(text.strip(), mode="eval")
    for node in ast.walk(tree):
        number = getattr(node, "value", None)
        if isinstance(number, float) and not math.isfinite(number):
            raise ValueError(text)
    return ast.literal_eval(tree)
