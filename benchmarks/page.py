"""The tables in the manual. Each stands between ``<!-- name -->`` and ``<!-- end -->``."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def read(name):
    """Return the text between the marks of a section."""
    return _find(name)[1][1].strip() + "\n"


def write(name, text):
    """Replace the text between the marks of a section, on whichever page has them."""
    path, found = _find(name)
    before, after = found.string[: found.start(1)], found.string[found.end(1) :]
    path.write_text(f"{before}\n{text}\n{after}", encoding="utf-8")


def _find(name):
    for path in sorted(DOCS.glob("*.md")):
        if found := re.search(
            rf"<!-- {name} -->\n(.*?)<!-- end -->", path.read_text("utf-8"), re.S
        ):
            return path, found
    raise ValueError(f"no page in {DOCS} has the mark <!-- {name} -->")
