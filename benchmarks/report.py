"""The rows of the result table, and the table as Markdown."""

import os
import platform
from dataclasses import astuple, dataclass, replace
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

import numpy as np

HEADS = "work", "gbcore", "baseline", "its value", "result", "error"
UNITS = ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)
ENOUGH = 100  # times, below which a 99th percentile would only be the largest


@dataclass(frozen=True)
class Row:
    work: str
    ours: str = ""
    baseline: str = ""
    theirs: str = ""
    result: str = ""
    error: str = ""


def duration(seconds, tail=None):
    """A time in a unit that suits it. A `tail` stands in brackets, in the same unit."""
    unit, size = next(x for x in UNITS if seconds >= x[1] or x is UNITS[-1])
    brackets = "" if tail is None else f" ({digits(tail / size)})"
    return f"{digits(seconds / size)}{brackets} {unit}"


def digits(value):
    """Three significant digits, with no exponent for large values."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def spread(values):
    """The median, with the range in brackets."""
    if not len(values):
        return ""
    low, middle, high = map(digits, np.quantile(values, [0, 0.5, 1], method="nearest"))
    return (middle if low == high else f"{middle} ({low}–{high})").replace("inf", "∞")


def times(seconds):
    """The median of single times, and their 99th percentile if there are enough of them."""
    tail = np.percentile(seconds, 99) if np.size(seconds) >= ENOUGH else None
    return duration(np.median(seconds), tail)


def faster(work, ours, baseline, theirs, error=None):
    """A row that compares single times by their medians. `error` compares the two answers."""
    result = f"{digits(np.median(theirs) / np.median(ours))}× faster"
    return _compared(work, ours, baseline, theirs, result, error)


def as_long(work, ours, baseline, theirs, error=None):
    """The same with the inverse ratio, for a baseline that does less work."""
    result = f"{digits(np.median(ours) / np.median(theirs))}× as long"
    return _compared(work, ours, baseline, theirs, result, error)


def _compared(work, ours, baseline, theirs, result, error):
    error = "" if error is None else f"{error:.0e}"
    return Row(work, times(ours), baseline, times(theirs), result, error)


def skipped(work, reason):
    return Row(work, result=f"skipped: {reason}")


def grid(heads, rows):
    """A Markdown table."""
    head, *body = (f"| {' | '.join(map(str, line))} |\n" for line in [heads, *rows])
    return "".join([head, "|---" * len(heads) + "|\n", *body])


def table(rows):
    """A Markdown table of `Row`s, without the columns that none of them fills.

    A row that compares the same time with another baseline leaves its first two cells empty.
    """
    rows = list(rows)
    rows[1:] = [
        replace(row, work="", ours="") if (row.work, row.ours) == (last.work, last.ours) else row
        for last, row in pairwise(rows)
    ]
    columns = [each for each in zip(HEADS, *map(astuple, rows), strict=True) if any(each[1:])]
    if len(baselines := {row.baseline for row in rows}) == 1:  # It then heads its values.
        theirs = (*baselines, *(row.theirs for row in rows))
        columns = [theirs if x[0] == "its value" else x for x in columns if x[0] != "baseline"]
    heads, *lines = zip(*columns, strict=True)
    return grid(heads, lines)


def machine():
    processor, info = platform.processor(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    names = "numpy", "scipy", "daqp", "cvxpy", "osqp", "clarabel"
    return (
        f"Measured on {processor} ({platform.machine()}, {os.cpu_count()} cores), "
        f"{platform.system()}, Python {platform.python_version()}, with "
        f"{', '.join(f'{name} {version(name)}' for name in names)}.\n"
    )
