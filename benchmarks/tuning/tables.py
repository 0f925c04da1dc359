"""Markdown tables, and their cells."""

import numpy as np

from ..report import digits


def table(heads, rows):
    lines = [heads, ["---"] * len(heads), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def spread(values):
    """The median, with the range in brackets."""
    if not len(values):
        return ""
    low, middle, high = map(digits, np.quantile(values, [0, 0.5, 1], method="nearest"))
    return (middle if low == high else f"{middle} ({low} to {high})").replace("inf", "∞")
