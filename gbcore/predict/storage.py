"""The predictor's file format, described in docs/file-format.md."""

import os
import shutil
import uuid
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .. import checks
from ..errors import DataError
from .given import Given
from .law import Estimator
from .multistep import MultiStep
from .onestep.estimator import OneStep
from .onestep.forecasts import forecast_layout
from .windows import MAX_WINDOW, Layout, Log

FORMAT = "gbcore.predictor"
VERSION = 4

_NAMES = ("inputs", "outputs", "disturbances")
_LAYOUT = ("t_ini", "t_f", *_NAMES, "sample_time")
_TAIL = ("u", "y", "v", "forecasts", "end", "step")
_FLAGS = ("one_step", "offset", "feedthrough", "causal", "drift", "settled")
_LEAST_COUNT = {"t_ini": 0, "t_f": 1, "n_windows": 1, "n_dropped": 0, "stride": 1, "seen": 0}
_NUMBER_ABOVE = {"weight": 0, "sample_time": 0, "tail_step": 0, "tail_end": -np.inf}
_LARGEST = 4 * 8 * (MAX_WINDOW + 1) ** 2  # bytes that a compressed file may unpack to

Fields = Mapping[str, Any]
T = TypeVar("T")


class _WriteError(DataError, OSError):
    """A file cannot be written. A program may catch it as either kind of error."""


def write(state: Estimator, path: str | os.PathLike[str]) -> None:
    """Write an estimator to a file of its own."""
    write_fields({"format": FORMAT, "version": VERSION, **fields_of(state)}, path)


def fields_of(state: Any) -> dict[str, Any]:
    """Return an estimator as named values. What is None is left out."""
    fields = {name: getattr(state, name) for name in state.__dataclass_fields__}
    fields |= {name: getattr(state.tail.layout, name) for name in _LAYOUT}
    fields |= {name: np.array(fields[name], dtype=str) for name in _NAMES}
    fields.pop("layout", None)
    if tail := fields.pop("tail", None):
        fields["one_step"] = isinstance(state, OneStep)
        fields |= {f"tail_{name}": getattr(tail, name) for name in _TAIL}
    return {name: value for name, value in fields.items() if value is not None}


def estimator_from(fields: Fields) -> Estimator:
    """Check what `fields_of` returned, and build the estimator.

    No version has changed a field. Earlier ones only lack some, which then take their defaults.
    """
    values = {name: _value(name, fields[name]) for name in set(fields) - {"format", "version"}}
    layout = Layout(*(values.pop(name, None) for name in _LAYOUT))
    one_step = values.pop("one_step", False)
    rows = min(values.get("seen", len(values.get("tail_u", ()))), layout.length - 1)
    for name, shape in _shapes(layout, rows, one_step, values.get("drift", False)).items():
        if name in values and values[name].shape != shape:
            raise DataError(f"{name} has shape {values[name].shape}, not {shape}")
    if "M" in values:
        if np.triu(values["L"], 1).any():
            raise DataError("L is not lower triangular")
        if values["P_root"].shape[1:] != (layout.free,):
            raise DataError(f"P_root does not have {layout.free} columns")
        return Given(layout, **values)

    tail = {name: values.pop(f"tail_{name}", None) for name in _TAIL}
    if any(tail[name] is None for name in "uyv"):
        raise DataError("the last samples are missing")
    values["tail"] = Log(layout, lengths=(rows,), **tail)
    if not one_step:
        return MultiStep(**values)
    if (values["spread"] < 0).any() or (np.abs(values["rho"]) >= 1).any():
        raise DataError("spread and rho describe no prior")
    if ("forecast_factor" in fields) != ("tail_forecasts" in fields):
        raise DataError("the forecasts lack a part")
    return OneStep(**values)


def _value(name: str, stored: Any) -> Any:
    """Return one field as the kind of value that its name stands for."""
    if name in _NAMES:
        return tuple(map(str, stored))
    if name in _FLAGS:
        return checks.flag(name, stored.item())
    if name in _LEAST_COUNT:
        return checks.integer(name, stored.item(), _LEAST_COUNT[name])
    if name in _NUMBER_ABOVE:
        return checks.number(name, stored, _NUMBER_ABOVE[name])
    if name == "reason":
        return str(stored)
    array = checks.real(name, stored)
    if name.endswith(("factor", "anchor")) and not array[0, 0]:
        raise DataError(f"{name} holds no window")
    return array if name.startswith("tail_") else checks.finite(name, array)


def _shapes(layout: Layout, rows: int, one_step: bool, drift: bool) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array that a file may hold, with so many ``rows`` in its tail."""
    m, n_v, p = layout.widths
    window = replace(layout, t_f=1) if one_step else layout
    k = window.size - window.free
    free = window.free - (m + n_v + p if drift else 0)
    ahead = forecast_layout(layout).size if one_step and n_v else 0
    return {
        **dict.fromkeys(["factor", "anchor"], (window.size, window.size)),
        **dict.fromkeys(["M", "held", "spread", "centre"], (k, free)),
        **dict.fromkeys(["L", "anchor_noise"], (k, k)),
        **dict.fromkeys(["rho", "silent"], (p,)),
        "forecast_factor": (ahead, ahead),
        "tail_u": (rows, m),
        "tail_y": (rows, p),
        "tail_v": (rows, n_v),
        "tail_forecasts": (rows, layout.t_f * n_v),
    }


def write_fields(fields: Fields, path: str | os.PathLike[str]) -> None:
    """Write beside ``path`` and then rename, so that a failure leaves the old file whole."""
    target = _path(path).resolve()
    if target.is_dir() or not target.parent.is_dir():
        raise DataError(f"path must name a file in a folder that exists, got {str(path)!r}")
    problem = f"path {str(path)!r} cannot be written"
    if target.exists() and not target.stat().st_mode & 0o222:
        raise DataError(f"{problem}: the file is read-only")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            np.savez(file, **fields)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise _WriteError(f"{problem}: {error.strerror or error}") from None
    finally:
        if partial.exists():
            partial.unlink()


def read_fields(
    path: str | os.PathLike[str], format: str, version: int, parse: Callable[[Fields], T]
) -> T:
    """Return ``parse`` of the fields of a file that has this ``format``, up to this ``version``."""
    name = f"path {str(path)!r}"
    kind = format.replace(".", " ")
    if not _path(path).is_file():
        raise DataError(f"{name} does not exist, or is not a file")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        with np.load(path, allow_pickle=False) as fields:
            too_large = size > max(_LARGEST, os.path.getsize(path))
            if too_large or str(fields.get("format")) != format:
                problem = f"is not a {kind}"
            elif (found := checks.integer("version", fields["version"].item(), 1)) > version:
                problem = f"has format version {found}, newer than {version}; upgrade gbcore"
            else:
                return parse(fields)
    except PermissionError as error:
        raise DataError(f"{name} cannot be read: {error.strerror}") from None
    except Exception as error:  # zipfile, zlib and NumPy each have their own for a damaged file
        raise DataError(f"{name} is truncated, damaged or not a {kind}: {error}") from None
    raise DataError(f"{name} {problem}")


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a string or a Path, got {type(path).__name__}")
    return Path(path)
