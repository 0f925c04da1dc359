"""Unpacking a file, and handing it to the reader of its format, which its first bytes tell.

What a file unpacks to is counted before it is kept, and nothing goes to disk. pandas can unpack
too, but only by the file's name and with no limit on the size.
"""

import bz2
import gzip
import io
import lzma
import re
import tarfile
from pathlib import Path
from typing import Any
from zipfile import ZIP_BZIP2, ZIP_STORED, ZipFile

from ..errors import DataError
from . import arrays, text
from .limits import check_bytes
from .table import Options, Table

_MAX_LAYERS = 4  # a .csv.gz in a .tar.gz has three
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
_NO_TABLE = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.[^/.][^/]*$|(read_?me|licen[cs]e|copying|notes?\.)[^/]*$)"
    r"|/$|\.(md|rst|pdf|docx?|html?|png|jpe?g|json|xml|db|ini)$"
)


def _count(*streams: Any) -> int:
    """Return the length of some streams together, and stop as soon as it passes the limit."""
    total = 0
    for stream in streams:
        while piece := stream.read(4096):  # zipfile unpacks this much LZMA, however it expands
            total += len(piece)
            check_bytes(total)
    return total


def _open_member(archive: ZipFile, name: str) -> Any:
    """Open a file of a zip archive without trust in the size that the archive states."""
    info = archive.getinfo(name)
    info.file_size = 2**62
    if info.compress_type != ZIP_BZIP2:
        return archive.open(info)
    info.compress_type = ZIP_STORED  # zipfile would unpack gigabytes in one call
    del info.CRC  # bzip2 has a checksum of its own
    return bz2.open(io.BytesIO(archive.read(info)))


def _choose(names: list[str], member: str | None) -> str:
    """Return the only file that can be the table, or can be an archive that holds it."""
    tables = [name for name in names if not _NO_TABLE.search(name)]
    if member is not None:
        inner = [name for name in tables if re.search(r"\.(zip|tar|tgz|tar\.\w+)$", name)]
        tables = [name for name in names if member in (name, Path(name).name)] or inner
    if len(tables) != 1:
        raise DataError(f"it holds {len(tables)} such tables among {names[:10]}. Pass member=.")
    return tables[0]


def _read(file: Any, name: str, options: Options, layers: int = 0) -> Table:
    """Read an open file, from which so many layers of packing were taken."""
    head = file.read(512)
    file.seek(0)
    if head.startswith(b"\xd0\xcf\x11\xe0") or name.lower().endswith((".ods", ".xlsb")):
        raise DataError("this kind of workbook is not read. Save it as .xlsx or CSV.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = ZipFile(file)
        members = archive.namelist()
        workbook = "xl/workbook.xml" in members
        if workbook or {Path(member).suffix for member in members} == {".npy"}:
            _count(*(_open_member(archive, member) for member in members))
            return (text.read_workbook if workbook else arrays.read_numpy)(file, options)
        name = _choose(members, options.member)
        stream = _open_member(archive, name)
    elif head[257:262] == b"ustar":
        tar = tarfile.TarFile(fileobj=file)
        name = _choose([each.name for each in tar if each.isfile()], options.member)
        stream = tar.extractfile(name)
    elif head[:3] in _STREAMS:
        name = Path(name).stem
        stream = _STREAMS[head[:3]](file)
    elif options.member and not layers:
        raise DataError("it is no archive. Leave out member=.")
    elif head.startswith(b"\x93NUMPY"):
        return arrays.read_numpy(file, options)
    elif re.match(b"MATLAB [57]", head) or name.lower().endswith(".mat"):  # version 4 has no mark
        return arrays.read_matlab(file, options)
    else:
        return text.read_text(file, options)
    if layers == _MAX_LAYERS:
        raise DataError(f"it is packed more than {_MAX_LAYERS} times over. Unpack it first.")
    size = _count(stream)
    stream.seek(0)
    return _read(io.BytesIO(stream.read(size)), name, options, layers + 1)


def open_table(path: Path, options: Options) -> Table:
    """Return the table that a file holds, packed or not."""
    try:
        if not path.is_file():
            raise DataError(f"there is no file of this name in the folder {path.resolve().parent}.")
        check_bytes(path.stat().st_size)
        with path.open("rb", buffering=0) as file:
            return _read(file, path.name, options)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the libraries raise a dozen classes for a damaged file
        raise DataError(f"the file is locked, damaged or cut short ({error}).") from error
