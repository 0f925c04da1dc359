"""Tell how a notebook differs from its release, so that no edit enters a run in silence.

In a clone, the command runs the same files that a reader changes and saves in JupyterLab.
"""

import ast
import hashlib
from collections.abc import Collection

from nbformat import NotebookNode

from .parameters import is_parameters, statements


def record_release(notebook: NotebookNode) -> None:
    """Keep the parameters, and a digest of the other code, in the notebook's metadata."""
    lines = [ast.unparse(statement) for statement in statements(notebook)]
    notebook.metadata["gbcore"] = {"parameters": lines, "code": _code_digest(notebook)}


def inherited(title: str, notebook: NotebookNode, given: Collection[str]) -> list[str]:
    """Return lines that list the edits that a run takes over, when it sets the names ``given``."""
    release = notebook.metadata.get("gbcore")
    if release is None:
        return []
    released = ast.parse("\n".join(release["parameters"])).body
    unchanged = set(map(ast.unparse, released))
    lines = []
    for statement in statements(notebook):
        names = _assigned(statement)
        if ast.unparse(statement) in unchanged or (names and names <= set(given)):
            continue
        before = "; ".join(ast.unparse(old) for old in released if _assigned(old) & names)
        lines.append(f"  {ast.unparse(statement)}" + (f"  (released: {before})" if before else ""))
    if _code_digest(notebook) != release["code"]:
        lines.append("  code outside the parameters cell")
    heading = f"Warning: {title} has been edited, and this run uses the edits:"
    return [heading, *lines] if lines else []


def _assigned(statement: ast.stmt) -> set[str]:
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def _code_digest(notebook: NotebookNode) -> str:
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    code = "".join(cell.source.strip() for cell in cells if not is_parameters(cell))
    return hashlib.sha256(code.encode()).hexdigest()
