"""NumPy and MATLAB files. Nothing is ever unpickled."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from numbers import Real
from typing import IO, Any

import numpy as np

from ..errors import DataError
from .limits import check_bytes, check_cells
from .names import positions
from .table import TEXT, Table

_OBJECT, _COMPRESSED, _FUNCTION, _OPAQUE = 3, 15, 16, 17  # codes in a MATLAB file


def _declared(file: IO[bytes]) -> tuple[int, np.dtype]:
    """Return the number of cells and the type that a .npy header announces."""
    form = np.lib.format
    old = form.read_magic(file) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if old else form.read_array_header_2_0)(file)
    check_bytes(math.prod(shape) * dtype.itemsize, "an array takes")
    return math.prod(shape) * len(dtype.names or " "), dtype


def read_numpy(stream: IO[bytes], zipped: bool, variable: Any) -> Table:
    """Read a .npz or .npy file."""
    found, pickled, total = {}, [], 0
    with zipfile.ZipFile(stream) if zipped else stream as source:
        members = source.namelist() if isinstance(source, zipfile.ZipFile) else ["array.npy"]
        names = [member.removesuffix(".npy") for member in members]
        for i in positions(names, variable, "variable") or range(len(names)):
            file = source.open(members[i]) if isinstance(source, zipfile.ZipFile) else source
            cells, dtype = _declared(file)
            check_cells(total := total + cells)
            file.seek(0)
            if dtype.hasobject:
                pickled.append(names[i])
            else:
                found[names[i]] = np.lib.format.read_array(file, allow_pickle=False)
    if pickled:
        raise DataError(
            f"{pickled} hold pickled objects, which could run code and are never loaded. Save "
            "plain arrays, or name the others in variable=."
        )
    return _to_table(dict(_leaves("", found)))


def _survey(file: IO[bytes]) -> tuple[list[str], list[str]]:
    """Return the names of the plain variables and of the objects in a file of version 5 to 7.

    This checks the limits on size and keeps no data. SciPy's `whosmat` fails on objects.
    """
    file.seek(0)
    order = "<" if file.read(128)[126:] == b"IM" else ">"
    plain, objects, total, cells = [], [], 0, 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(order + "II", tag)
        end = file.tell() + size
        head = b"" if kind == _COMPRESSED else tag + file.read(min(size, 512))
        stream = zlib.decompressobj()
        while kind == _COMPRESSED and (piece := file.read(min(2**10, end - file.tell()))):
            piece = stream.decompress(piece)
            head += piece[: 512 - len(head)]
            check_bytes(total := total + len(piece), "it unpacks to")
        file.seek(end)
        flags, second, third = islice(_elements(head[8:], order), 3)
        category = struct.unpack_from(order + "I", flags)[0] & 0xFF
        name = (second if category == _OPAQUE else third).decode("latin1")
        if category in (_OBJECT, _FUNCTION, _OPAQUE):
            objects.append(name)
        elif name:  # the one with no name holds the contents of the objects
            plain.append(name)
            check_cells(cells := cells + math.prod(np.frombuffer(second, order + "i4").tolist()))
    return plain, objects


def _elements(data: bytes, order: str) -> Iterator[bytes]:
    """Yield the contents of MATLAB's tagged data elements."""
    while True:
        kind, size = struct.unpack_from(order + "II", data)
        start, size = (4, kind >> 16) if kind >> 16 else (8, size)  # short ones share the tag
        yield data[start : start + size]
        data = data[(start + size + 7) // 8 * 8 :]


def read_matlab(file: IO[bytes], variable: Any) -> Table:
    """Read a MATLAB file of version 4 to 7."""
    from scipy.io import loadmat, matlab, whosmat

    version = matlab.matfile_version(file)[0]
    if version == 2:
        raise DataError("MATLAB's version 7.3 is not read. Save it again with '-v7'.")
    plain, objects = _survey(file) if version else (None, [])
    if not version:
        check_cells(sum(math.prod(shape) for _, shape, _ in whosmat(file)))
    content = loadmat(file, simplify_cells=True, variable_names=plain, spmatrix=False)
    content = {name: value for name, value in content.items() if not name.startswith("__")}
    found = {}
    for name, array in _leaves("", content):
        if isinstance(array, matlab.MatlabOpaque):
            objects.append(name)
        else:
            found[name] = array
    advice = (
        f"{objects} hold MATLAB objects (such as table, datetime or timeseries), which cannot be "
        "read. Save what you need of them as plain arrays, or export it with writetable."
    )
    if objects and not found:
        raise DataError(advice)
    if variable is not None and found:
        tops = [name.split(".")[0] for name in found] + list(found) + objects
        tops = list(dict.fromkeys(tops))
        wanted = [tops[i] for i in positions(tops, variable, "variable")]
        if set(wanted) & set(objects):
            raise DataError(advice)
        found = {k: v for w in wanted for k, v in found.items() if w in (k, k.split(".")[0])}
    table = _to_table(found)
    if objects:
        table.notes["objects"] = objects
        table.doubts += [f"{advice} The other variables were read."] * (variable is None)
    return table


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the arrays that could be signals, from inside structures too."""
    if type(value).__name__ == "MatlabOpaque":  # its fields are references, not data
        yield name, value
        return
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, np.ndarray) and value.dtype == object:  # a cell array
        value = value.ravel().tolist()
    if isinstance(value, list):
        if all(isinstance(item, str) for item in value):
            value = np.array(value, str)
        elif all(isinstance(item, Real) for item in value):
            value = np.array(value, float)
        else:  # such as the signals that Simulink logs
            value = {str(i + 1): item for i, item in enumerate(value)}
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{name}.{key}" if name else key, inner)
    elif isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind in "biufcMmUS":
        yield name, value.squeeze()
    elif hasattr(value, "toarray") and math.prod(value.shape) > 1:  # sparse
        yield name, value


def _to_table(arrays: dict[str, Any]) -> Table:
    """Put arrays of one length side by side. Time runs along the longer axis."""
    texts = {name: array for name, array in arrays.items() if array.dtype.kind in "US"}
    arrays = {name: array for name, array in arrays.items() if name not in texts}
    if not arrays:
        raise DataError(
            "it holds no numeric vector or matrix. Export MATLAB tables and time series with "
            "writetable, or save plain arrays."
        )
    sparse = [name for name, array in arrays.items() if hasattr(array, "toarray")]
    length = max(max(arrays[name].shape) for name in arrays.keys() - sparse or sparse)
    unfit = [name for name in sparse if length not in arrays[name].shape]  # a model, not a signal
    arrays = {name: array for name, array in arrays.items() if name not in unfit}
    if any(array.ndim > 2 or length not in array.shape for array in arrays.values()):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise DataError(
            f"the variables are not vectors or matrices of one length: {shapes}. "
            "Name the ones to read in variable=."
        )
    check_cells(sum(math.prod(array.shape) for array in arrays.values()))
    table = Table([], [], np.arange(1, length + 1), notes={"variables": list(arrays)})
    if unfit:
        table.doubts.append(f"the sparse arrays {unfit} have no {length} rows and were left out.")
    parents = {name.rpartition(".")[0] for name in arrays}
    for name, array in arrays.items():
        array = array.toarray().squeeze() if name in sparse else array
        if array.dtype.kind == "c":
            raise DataError(f"{name} is complex. Name the real signals in variable=.")
        if array.dtype.kind == "m":
            array = array / np.timedelta64(1, "s")
        elif array.dtype.kind != "M":
            array = array.astype(float, copy=False)
        if len(array) != length:
            array = array.T
            table.notes.setdefault("transposed", []).append(name)
        short = name.rpartition(".")[2] if len(parents) == 1 else name
        for j, column in enumerate(array.reshape(length, -1).T):
            table.names.append(
                short if array.ndim == 1 else f"{short}_{j}" if len(arrays) > 1 else j
            )
            table.columns.append(column)
    lists = {
        name: np.strings.strip(x.astype(str)).astype(TEXT)
        for name, x in texts.items()
        if x.ndim == 1
    }
    labels = [x for x in lists.values() if len(x) == len(table.names) != length]
    if len(arrays) == 1 and len(labels) == 1:  # one matrix, and a word for each of its columns
        table.names = labels[0].tolist()
    for name, cells in lists.items():
        if len(cells) == length:  # time stamps, perhaps
            table.names.append(name)
            table.columns.append(cells)
    return table
