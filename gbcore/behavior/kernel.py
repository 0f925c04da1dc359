"""The kernel form of a subspace, with a rank decision that does not depend on units."""

import numpy as np
from scipy import linalg

from ..checks import Array

_BASIS_RANK = 1e-12  # in a balanced basis, a smaller pivot is round-off
_LAST_PREFERENCE = 1e-4  # of the last entry as an independent one; the first has 1
_COEFFICIENT_ERROR = 1e-5  # what elimination can leave in a balanced coefficient that should be 0


def lengths(matrix: Array, axis: int) -> Array:
    """Return the norms along an axis, with one in place of zero."""
    norms = np.linalg.norm(matrix, axis=axis)
    return np.where(norms > 0, norms, 1.0)


def balance(basis: Array, std: Array) -> tuple[Array, Array]:
    """Return the basis with the units of its rows and columns divided out, and those of the rows.

    Fitting ``log|entry| = row + column`` to the non-zeros leaves a remainder that no change of
    units alters. The noise takes part as one more column, to relate rows that the basis does not.
    """
    entries = np.abs(np.column_stack([basis, std]))
    present = entries > 0
    logs = np.log(np.where(present, entries, 1.0))
    share = present / np.maximum(present.sum(axis=0), 1)
    normal = np.diag(present.sum(axis=1)) - share @ present.T  # the columns' terms eliminated
    target = logs.sum(axis=1) - share @ logs.sum(axis=0)
    units = np.exp(linalg.lstsq(normal, target, cond=_BASIS_RANK)[0])
    balanced = basis / units[:, None]
    balanced /= lengths(balanced, axis=0)
    rows = lengths(balanced, axis=1)
    return balanced / rows[:, None], units * rows


def kernel_of(balanced: Array, units: Array) -> tuple[Array, Array]:
    """Return laws that each give one entry in terms of independent ones, and bounds on their terms.

    Elimination is accurate entry by entry, where an orthonormal kernel would mix large laws with
    small ones. The bounds are the coefficients' sizes, with room for their rounding errors.
    """
    size = len(balanced)
    weights = np.geomspace(1.0, _LAST_PREFERENCE, size)
    triangle, order = linalg.qr(balanced.T * weights, mode="r", pivoting=True)
    triangle = triangle[:size] / weights[order]
    rank = int(np.sum(np.cumprod(np.abs(np.diag(triangle)) > _BASIS_RANK)))
    free, rest = order[:rank], order[rank:]
    kernel = np.eye(size)[rest]
    kernel[:, free] = -np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:]).T
    reach = np.abs(kernel)
    reach[:, free] += _COEFFICIENT_ERROR
    scale, rows = units[rest, None] / units, np.argsort(rest)
    return (kernel * scale)[rows], (reach * scale)[rows]
