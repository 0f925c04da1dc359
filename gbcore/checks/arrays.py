"""Check arrays and matrices, without reading their labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..errors import DataError
from .memory import require_room

Array = NDArray[np.floating]
Index = NDArray[np.intp]

_ASYMMETRY = 1e-5  # of a correlation: a covariance may be typed with six digits
_NEGATIVE = -1e-8  # an eigenvalue of a correlation matrix below this is no round-off


def floats(name: str, value: Any) -> Array:
    """Return ``value`` as a float array, without a copy if it is one. Labels are not read."""
    if value is None:
        raise DataError(f"{name} is missing: expected numbers, got None")
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value.to_numpy() if hasattr(value, "iloc") else value)  # the quicker way
        if array.dtype.kind in "cmMUS":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype == object and hasattr(value, "isna"):
            array = np.where(np.asarray(value.isna()), np.nan, array)
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError, MemoryError) as error:
        raise DataError(f"{name} must be a rectangular array of real numbers: {error}") from None


def finite(name: str, array: Array) -> Array:
    """Return ``array`` if it holds no NaN and no infinity."""
    try:
        bad = ~np.isfinite(array)
    except MemoryError:  # a broadcast array takes none until now
        raise DataError(f"{name} does not fit in memory") from None
    if bad.any():
        place = tuple(int(i) for i in np.argwhere(bad)[0])
        what = "NaN" if np.isnan(array[place]) else "infinite"
        where = f"{name}{list(place)}" if place else name
        raise DataError(f"{name} must be finite, but {where} is {what}")
    return array


def matrix(name: str, value: Any, rows: int | None, columns: int | None) -> Array:
    """Return a read-only copy of that shape. A vector is a column, or a row if only that fits."""
    given = array = finite(name, floats(name, value)).copy()
    if given.ndim < 2:
        array = given.reshape((-1, 1) if columns in (None, 1) and rows != 1 else (1, -1))
    if array.ndim != 2 or rows not in (None, len(array)) or columns not in (None, array.shape[1]):
        wanted = ", ".join("any" if side is None else str(side) for side in (rows, columns))
        raise DataError(f"{name} must have shape ({wanted}); got {given.shape}")
    array.flags.writeable = False
    return array


def covariance(name: str, value: Any, size: int) -> tuple[Array, Array, int]:
    """Return a covariance given as a variance, as variances or in full; a root F of it; its rank.

    ``F Fᵀ`` is the covariance. F is built on the symmetric root of the correlation matrix. That
    root is unique, so F depends neither on the eigenvectors that LAPACK picks nor on units.
    """
    array = finite(name, floats(name, value))
    require_room(size**2, **{f"the size of {name}": size})
    array = array * np.eye(size) if array.shape in ((), (size,)) else array
    array = matrix(name, array, size, size)
    std = np.sqrt(np.abs(np.diag(array)))
    if np.any(np.abs(array - array.T) > _ASYMMETRY * np.outer(std, std)):
        raise DataError(f"{name} must be symmetric")
    scale = np.where(std > 0, std, 1.0)
    values, vectors = linalg.eigh(array / np.outer(scale, scale))
    if np.any(values < _NEGATIVE) or array[std == 0].any():
        raise DataError(f"{name} must be positive semidefinite, but an eigenvalue is negative")
    kept = values > 4 * len(values) * np.finfo(float).eps * values.max(initial=0.0)
    roots = np.sqrt(np.where(kept, values, 0.0))
    return array, std[:, None] * (vectors * roots) @ vectors.T, int(kept.sum())
