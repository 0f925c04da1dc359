"""A table for LaTeX, in which any text is set as text."""

import unicodedata

_SPECIAL = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # A bracket or a star that begins a row would be read as an option of the row before it.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# pdfLaTeX has no Greek in text. The capitals that are left out look like Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return rf"\ensuremath{{\{name.lower() if letter.islower() else name.title()}}}"


_ESCAPES = str.maketrans(_SPECIAL | {letter: _greek(letter) for letter in _GREEK})


def tabular(cells: list[list[str]], comments: list[str]) -> str:
    """Return rows of text, the heads first, as a booktabs table below lines of comment."""
    heads, *rows = (
        " & ".join(_one_line(cell).translate(_ESCAPES) for cell in row) + r" \\" for row in cells
    )
    lines = [f"% {_one_line(comment).translate(_ESCAPES)}" for comment in comments]
    lines += [rf"\begin{{tabular}}{{{'l' * len(cells[0])}}}", r"\toprule", heads, r"\midrule"]
    return "\n".join([*lines, *rows, r"\bottomrule", r"\end{tabular}", ""])


def _one_line(text: str) -> str:
    return " ".join(text.split())
