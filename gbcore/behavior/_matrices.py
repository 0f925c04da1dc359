"""Arguments as matrices, and square roots of covariances."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import DataError

Array = NDArray[np.float64]

ROOT_RANK = 1e-8  # relative, and free of units: the root of a covariance keeps half of the digits


def numbers(value: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(value)
        if np.iscomplexobj(array):
            raise TypeError("complex")
        array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of real numbers.") from error
    if not np.isfinite(array).all():
        raise DataError(f"{name} holds NaN or infinity.")
    return array


def as_matrix(value: ArrayLike, name: str, rows: int | None, columns: int | None) -> Array:
    """Return a matrix of that shape. A vector is a column, or a row if only that can fit."""
    given = numbers(value, name)
    array = given
    if given.ndim < 2:
        array = given.reshape((-1, 1) if columns in (None, 1) and rows != 1 else (1, -1))
    if array.ndim != 2 or rows not in (None, len(array)) or columns not in (None, array.shape[1]):
        wanted = ", ".join("any" if side is None else str(side) for side in (rows, columns))
        raise DataError(f"{name} must have shape ({wanted}); got {given.shape}.")
    return array


def as_covariance(value: ArrayLike, name: str, size: int) -> Array:
    array = numbers(value, name)
    if array.shape in ((), (size,)):
        return array * np.eye(size)
    if array.shape != (size, size):
        raise DataError(
            f"{name} must be a scalar or have shape ({size},) or ({size}, {size}); "
            f"got {array.shape}."
        )
    return array


def noise_root(value: ArrayLike, name: str, size: int) -> Array:
    return square_root(as_covariance(value, name, size), name)[0]


def square_root(covariance: Array, name: str) -> tuple[Array, int]:
    """Return F with ``F Fᵀ = covariance``, and its rank.

    F is built on the symmetric root of the correlation matrix. That root is unique, so F depends
    neither on the eigenvectors that LAPACK picks nor, beyond their scale, on units.
    """
    std = np.sqrt(np.abs(np.diag(covariance)))
    if np.any(np.abs(covariance - covariance.T) > ROOT_RANK * np.outer(std, std)):
        raise DataError(f"{name} must be symmetric.")
    scale = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    if np.any(values < -ROOT_RANK) or covariance[std == 0].any():
        raise DataError(
            f"{name} must be positive semi-definite; it gives some direction a negative variance."
        )
    kept = values > 4 * len(values) * np.finfo(float).eps * values.max(initial=0.0)
    root = (vectors[:, kept] * np.sqrt(values[kept])) @ vectors[:, kept].T
    return std[:, None] * root, int(kept.sum())


def lengths(matrix: Array, axis: int) -> Array:
    """Return the norms along an axis, with one in place of zero."""
    norms = np.linalg.norm(matrix, axis=axis)
    return np.where(norms > 0, norms, 1.0)
