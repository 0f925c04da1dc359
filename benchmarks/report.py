"""The rows of the result table, and the table as Markdown."""

import os
import platform
from dataclasses import astuple, dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

HEADS = "work", "gbcore", "99th percentile", "baseline", "its value", "its 99th", "result"
ENOUGH = 100  # times, below which a 99th percentile would only be the largest


@dataclass(frozen=True)
class Row:
    work: str
    ours: str = ""
    our_tail: str = ""
    baseline: str = ""
    theirs: str = ""
    their_tail: str = ""
    result: str = ""


def duration(seconds):
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            return f"{digits(seconds / size)} {unit}"


def digits(value):
    """Three significant digits, with no exponent for large values."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def verdict(met):
    return "met" if met else "**not met**"


def times(seconds):
    """The median of single times, and their 99th percentile if there are enough of them."""
    tail = duration(np.percentile(seconds, 99)) if np.size(seconds) >= ENOUGH else ""
    return duration(np.median(seconds)), tail


def faster(work, ours, baseline, theirs):
    """A row that compares single times, by the ratio of their medians."""
    ratio = np.median(theirs) / np.median(ours)
    return Row(work, *times(ours), baseline, *times(theirs), f"{digits(ratio)}× faster")


def as_long(work, ours, baseline, theirs):
    """The same with the inverse ratio, for a baseline that does less work."""
    ratio = np.median(ours) / np.median(theirs)
    return Row(work, *times(ours), baseline, *times(theirs), f"{digits(ratio)}× as long")


def agrees(work, baseline, error):
    """A row for the largest difference between two answers."""
    return Row(work, baseline=baseline, result=f"within {error:.0e}")


def skipped(work, reason):
    return Row(work, result=f"skipped: {reason}")


def table(rows):
    """A Markdown table, without the columns that no row fills."""
    columns = zip(HEADS, *map(astuple, rows), strict=True)
    lines = zip(*((head, "---", *cells) for head, *cells in columns if any(cells)), strict=True)
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def machine():
    processor, info = platform.processor(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    names = "numpy", "scipy", "daqp", "cvxpy", "osqp", "clarabel"
    busy = hasattr(os, "getloadavg") and os.getloadavg()[0] > os.cpu_count()
    return (
        f"Measured on {processor} ({platform.machine()}, {os.cpu_count()} cores), "
        f"{platform.system()}, Python {platform.python_version()}, with "
        f"{', '.join(f'{name} {version(name)}' for name in names)}."
        f"{' Other programs kept all cores busy.' * busy}\n"
    )
