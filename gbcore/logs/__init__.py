"""Logged data, from a file as people save it to evenly spaced columns of floats."""

from ._limits import MAX_BYTES, MAX_CELLS, MAX_INSERTED_ROWS
from ._names import select
from ._read import read_log

__all__ = ["MAX_BYTES", "MAX_CELLS", "MAX_INSERTED_ROWS", "read_log", "select"]
