"""The largest log that is read. Each limit is checked before the memory is taken."""

from ..errors import DataError

MAX_BYTES = 2**30
"""Size of a file, and of what an archive, a workbook or a .mat file unpacks to."""

MAX_CELLS = 100_000_000
"""Rows times columns."""

MAX_INSERTED_ROWS = 2_000_000
"""Rows of NaN that stand for gaps in time, over the whole log."""


def check_bytes(size: int) -> None:
    """Refuse more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise DataError(f"it has or unpacks to {size:,} bytes or more; the limit is {MAX_BYTES:,}.")


def check_cells(cells: int) -> None:
    """Refuse more than `MAX_CELLS`."""
    if cells > MAX_CELLS:
        raise DataError(f"it has {cells:,} cells or more; the limit is {MAX_CELLS:,}. Split it.")
