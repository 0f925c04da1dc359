"""The predictor's file format, described in docs/file-format.md."""

import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import DataError
from .fitted import Fitted
from .given import Given
from .law import Estimator
from .multistep import MultiStep
from .onestep.estimator import OneStep
from .onestep.forecasts import forecast_layout
from .onestep.lags import lags_of
from .windows import MAX_WINDOW, Layout, Log

FORMAT = "gbcore.predictor"
VERSION = 4

_NAMES = ("inputs", "outputs", "disturbances")
_FLAGS = ("one_step", "offset", "feedthrough", "causal", "drift", "settled")
_COUNTS = (("n_windows", 1), ("n_dropped", 0), ("stride", 1), ("seen", 0))  # with the least value
_FACTORS = ("factor", "anchor", "forecast_factor")
_LARGEST = 4 * 8 * (MAX_WINDOW + 1) ** 2  # bytes that a compressed file may unpack to

Fields = Mapping[str, Any]
T = TypeVar("T")


class _WriteError(DataError, OSError):
    """A file cannot be written. A program may catch it as either kind of error."""


def write(state: Estimator, path: str | os.PathLike[str]) -> None:
    """Write an estimator to a file of its own."""
    write_fields({"format": FORMAT, "version": VERSION, **fields_of(state)}, path)


def fields_of(state: Estimator) -> dict[str, Any]:
    """Return an estimator as named arrays. What is None is left out."""
    assert isinstance(state, Fitted | Given)
    fields: dict[str, Any] = {name: getattr(state, name) for name in state.__dataclass_fields__}
    layout = fields.pop("layout", state.tail.layout)
    fields |= {"t_ini": layout.t_ini, "t_f": layout.t_f, "sample_time": layout.sample_time}
    fields |= {name: np.array(getattr(layout, name), dtype=str) for name in _NAMES}
    fields |= {name: fields.get(name) or None for name in ("drift", "settled", "reason")}
    if tail := fields.pop("tail", None):
        fields["one_step"] = isinstance(state, OneStep)
        for name in ("u", "y", "v", "forecasts", "end", "step"):
            fields[f"tail_{name}"] = getattr(tail, name)
    return {name: value for name, value in fields.items() if value is not None}


def estimator_from(fields: Fields) -> Estimator:
    """Check what `fields_of` returned, and build the estimator.

    Version 1 is version 2 without ``one_step`` and the clock.
    """
    inputs, outputs, disturbances = (tuple(map(str, fields[name])) for name in _NAMES)
    values: dict[str, Any] = {
        name: checks.flag(name, fields[name].item()) for name in _FLAGS if name in fields
    }
    one_step = values.pop("one_step", False)
    t_ini = _count(fields, "t_ini", int(one_step))
    t_f = _count(fields, "t_f", 1)
    layout = Layout(t_ini, t_f, inputs, outputs, disturbances, _time(fields, "sample_time", 0))
    for name, shape in _shapes(layout, one_step, values.get("drift", False)).items():
        if name in fields:
            values[name] = checks.finite(name, _table(fields, name, *shape))
            if name in _FACTORS and values[name][0, 0] == 0:
                raise DataError(f"{name} holds no window")
    if "M" in fields:
        if np.triu(values["L"], 1).any():
            raise DataError("L is not lower triangular")
        P_root = _table(fields, "P_root", max(len(fields["P_root"]), 1), layout.free)
        return Given(layout, P_root=checks.finite("P_root", P_root), **values)

    values |= {name: _count(fields, name, least) for name, least in _COUNTS if name in fields}
    values["weight"] = checks.number("weight", fields["weight"])
    values["tail"] = _tail(fields, layout, values.get("seen", len(fields["tail_u"])))
    if not one_step:
        return MultiStep(reason=str(fields.get("reason", "")), **values)
    if (values["spread"] < 0).any() or (np.abs(values["rho"]) >= 1).any():
        raise DataError("spread and rho describe no prior")
    if ("forecast_factor" in fields) != ("tail_forecasts" in fields):
        raise DataError("the forecasts lack a part")
    return OneStep(**values | {"silent": values["silent"].clip(0, t_f).astype(int)})


def _shapes(layout: Layout, one_step: bool, drift: bool) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array of finite numbers that a file may hold."""
    p = len(layout.outputs)
    k = layout.size - layout.free
    size = layout.size
    if not one_step:
        square = (size, size)
        wide = (k, layout.free)
        return {"factor": square, "anchor": square, "held": wide, "M": wide, "L": (k, k)}
    lags = lags_of(layout)
    ahead = forecast_layout(layout).size if layout.disturbances else 0
    square = (lags.size, lags.size)
    wide = (p, lags.shorter.free if drift else lags.free)
    factors = {"factor": square, "anchor": square, "forecast_factor": (ahead, ahead)}
    prior = {"spread": wide, "centre": wide, "rho": (p,)}
    return {**factors, **prior, "silent": (p,), "anchor_noise": (p, p)}


def _tail(fields: Fields, layout: Layout, seen: int) -> Log:
    rows = min(seen, layout.length - 1)
    n_v = len(layout.disturbances)
    u = _table(fields, "tail_u", rows, len(layout.inputs))
    y = _table(fields, "tail_y", rows, len(layout.outputs))
    v = _table(fields, "tail_v", rows, n_v)
    forecasts = None
    if "tail_forecasts" in fields:
        forecasts = _table(fields, "tail_forecasts", rows, layout.t_f * n_v)
    end = _time(fields, "tail_end", -math.inf)
    step = _time(fields, "tail_step", 0)
    return Log(layout, u, y, v, forecasts, (rows,), end=end, step=step)


def _count(fields: Fields, name: str, least: int) -> int:
    return checks.integer(name, fields[name].item(), least)


def _time(fields: Fields, name: str, above: float) -> float | None:
    return checks.number(name, fields[name], above) if name in fields else None


def _table(fields: Fields, name: str, *shape: int) -> Array:
    array = checks.real(name, fields[name])
    if array.shape != shape:
        raise DataError(f"{name} has shape {array.shape}, not {shape}")
    return array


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
            elif (found := _count(fields, "version", 1)) > version:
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
