"""The rows of the result table, and the table as Markdown."""

import os
import platform
from dataclasses import astuple, dataclass
from importlib.metadata import version
from pathlib import Path


@dataclass(frozen=True)
class Row:
    work: str
    ours: str = ""
    baseline: str = ""
    reached: str = ""
    target: str = ""
    verdict: str = ""


def duration(seconds):
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            return f"{digits(seconds / size)} {unit}"


def digits(value):
    """Three significant digits, with no exponent for large values."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def verdict(met):
    return "met" if met else "**not met**"


def faster(work, ours, baseline, theirs, target=None):
    """A row for a speed-up. Without a target it is there for information."""
    ratio = theirs / ours
    judged = () if target is None else (f"≥ {target}×", verdict(ratio >= target))
    times = duration(ours), f"{baseline}: {duration(theirs)}"
    return Row(work, *times, f"{digits(ratio)}× faster", *judged)


def no_slower(work, ours, baseline, theirs, target):
    ratio = ours / theirs
    times = duration(ours), f"{baseline}: {duration(theirs)}"
    return Row(work, *times, f"{ratio:.2f}× as long", f"< {target}×", verdict(ratio < target))


def agrees(work, baseline, error, target=1e-6):
    return Row(work, "", baseline, f"{error:.0e}", f"≤ {target:.0e}", verdict(error <= target))


def skipped(work, reason):
    return Row(work, baseline=str(reason), verdict="skipped")


def table(title, rows):
    """A Markdown section, without the columns that no row fills."""
    heads = "work", "gbcore", "baseline", "reached", "target", "verdict"
    columns = zip(heads, *map(astuple, rows), strict=True)
    lines = zip(*((head, "---", *cells) for head, *cells in columns if any(cells)), strict=True)
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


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
