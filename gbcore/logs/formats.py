"""Handing a file to the reader of its format, which its first bytes tell."""

from pathlib import Path
from typing import IO

from ..errors import DataError
from .archives import ZIP, unpack, zip_kind
from .arrays import read_matlab, read_numpy
from .limits import check_bytes
from .names import fold
from .options import Options
from .table import Table
from .text import read_text
from .workbook import read_workbook

_MAX_LAYERS = 4  # a .csv.gz in a .tar.gz has three


def open_table(path: Path, options: Options) -> Table:
    """Return the table that a file holds, packed or not."""
    try:
        if not path.is_file():
            raise DataError(
                f"there is no file of this name in the folder {path.absolute().parent}."
            )
        check_bytes(path.stat().st_size, "it has")
        with path.open("rb") as file:
            return _read(file, path.name, options, [])
    except OSError as error:
        raise DataError(f"it cannot be opened: {error.strerror}.") from None


def _read(file: IO[bytes], name: str, options: Options, layers: list[str]) -> Table:
    """Read an open file. `layers` has an entry for each packing that was taken off it."""
    head = file.read(512)
    if not head:
        raise DataError("the file is empty.")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("old .xls and locked workbooks are not read. Save it as .xlsx or CSV.")
    table, inner = None, None
    try:
        kind = zip_kind(file) if head.startswith(ZIP) else None
        file.seek(0)
        if kind == "npz" or head.startswith(b"\x93NUMPY"):
            table = read_numpy(file, kind == "npz", options.variable)
        elif kind == "xlsx":
            table = read_workbook(file, options)
        elif head.startswith((b"MATLAB 5", b"MATLAB 7")):
            table = read_matlab(file, options.variable)
        elif not (inner := unpack(file, head, options.member)) and name.lower().endswith(".mat"):
            table = read_matlab(file, options.variable)  # version 4 has no mark
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the libraries raise a dozen classes for a damaged file
        raise DataError(f"the file is damaged or cut short ({error}).") from error
    if inner:
        if len(layers) == _MAX_LAYERS:
            raise DataError(f"it is packed more than {_MAX_LAYERS} times over. Unpack it first.")
        file.close()
        return _read(inner[0], inner[1] or Path(name).stem, options, [*layers, inner[1]])
    members = [layer for layer in layers if layer]
    if options.member and not any(fold(options.member) in fold(each) for each in members):
        held = f"the archive holds {members[-1]!r}" if members else "this is not an archive"
        raise DataError(f"there is no member {options.member!r}: {held}.")
    table = table or read_text(file.read(), options)
    if members:
        table.notes["member"] = "/".join(members)
    return table
