"""NumPy and MATLAB files. Nothing is ever unpickled."""

import math
import warnings
import zlib
from contextlib import suppress
from typing import IO, Any
from zipfile import ZipFile, is_zipfile

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from ..errors import DataError
from .limits import check_bytes, check_cells
from .names import positions
from .table import Options, Table

_COMPRESSED = 15  # the code of a packed variable in a MATLAB file


def _wanted(found: dict[str, Any], options: Options) -> dict[str, Any]:
    """Return the variables that are asked for, each by its name or by that of its structure."""
    names = list(dict.fromkeys([name.split(".")[0] for name in found] + list(found)))
    asked = [names[i] for i in positions(names, options.variable, "variable")]
    if not asked:
        return found
    return {x: found[x] for name in asked for x in found if name in (x, x.split(".")[0])}


def read_numpy(file: IO[bytes], options: Options) -> Table:
    """Read a .npz or .npy file."""
    streams = {"array": file}
    if is_zipfile(file):
        archive = ZipFile(file)
        streams = {name.removesuffix(".npy"): archive.open(name) for name in archive.namelist()}
    arrays = {}
    cells = 0
    for name, stream in _wanted(streams, options).items():
        stream.seek(0)
        if npy.read_magic(stream) == (1, 0):
            shape, _, dtype = npy.read_array_header_1_0(stream)
        else:
            shape, _, dtype = npy.read_array_header_2_0(stream)
        cells += math.prod(shape)
        check_cells(cells)
        check_bytes(math.prod(shape) * dtype.itemsize)
        if dtype.hasobject:
            raise DataError(f"{name!r} is pickled, which is unsafe. Name the others in variable=.")
        stream.seek(0)
        arrays[name] = npy.read_array(stream, allow_pickle=False)
    return _to_table(_leaves("", arrays), options)


def read_matlab(file: IO[bytes], options: Options) -> Table:
    """Read a MATLAB file of version 4 to 7."""
    from scipy.io import loadmat, whosmat

    head = file.read(128)
    if head.startswith(b"MATLAB 7.3"):
        raise DataError("MATLAB's version 7.3 is not read. Save it again with '-v7'.")
    unpacked = 0  # SciPy has no limit on that
    while head[126:] in (b"IM", b"MI") and len(tag := file.read(8)) == 8:
        kind, size = np.frombuffer(tag, "<u4" if head.endswith(b"IM") else ">u4").tolist()
        end = file.tell() + size
        stream = zlib.decompressobj()
        while kind == _COMPRESSED and (piece := file.read(min(1024, end - file.tell()))):
            unpacked += len(stream.decompress(piece))
            check_bytes(unpacked)
        file.seek(end)
    with suppress(TypeError):  # whosmat fails on objects; the limit on bytes still holds then
        check_cells(sum(math.prod(shape) for _, shape, _ in whosmat(file)))
    with warnings.catch_warnings(action="ignore"):  # SciPy gives all objects the name "None"
        content = loadmat(file, simplify_cells=True, spmatrix=False)
    variables = {name: content[name] for name in content if not name.startswith("__")}
    return _to_table(_wanted(_leaves("", variables), options), options)


def _leaves(name: str, value: Any) -> dict[str, Any]:
    """Return the arrays inside structures, without single numbers and words."""
    if isinstance(value, list):
        value = dict(enumerate(value, 1))
    elif type(value) is np.ndarray and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if not isinstance(value, dict):
        is_object = type(value).__name__ == "MatlabOpaque"
        if is_object or np.size(value) > 1:
            return {name: np.asarray(value).squeeze()}
        return {}
    leaves: dict[str, Any] = {}
    for key, inner in value.items():
        leaves |= _leaves(f"{name}.{key}".lstrip("."), inner)
    return leaves


def _to_table(arrays: dict[str, np.ndarray], options: Options) -> Table:
    """Put arrays of one length side by side. Time runs along the longer axis."""
    check_cells(sum(array.size for array in arrays.values()))
    lengths = {
        max(x.shape) if x.ndim in (1, 2) and x.dtype.kind in "biufMU" else 0
        for x in arrays.values()
    }
    if len(lengths) != 1 or 0 in lengths:
        held = {name: array.shape for name, array in arrays.items()}
        raise DataError(
            f"it holds {held}. Name full, real arrays of one length in variable=. MATLAB objects "
            "(table, datetime) cannot be read: save plain arrays, or use writetable."
        )
    one_structure = len({name.rpartition(".")[0] for name in arrays}) == 1
    columns: dict[Any, np.ndarray] = {}
    for path, array in sorted(arrays.items(), key=lambda each: each[1].dtype.kind == "U"):
        name = path.rpartition(".")[2] if one_structure else path
        if array.ndim == 1:
            columns[name] = array
        else:
            signals = array.T if len(array) in lengths else array
            for j, column in enumerate(signals):
                columns[f"{name}_{j}" if len(arrays) > 1 else j] = column
    return Table(list(columns), pd.DataFrame(columns), options, variables=list(arrays))
