"""The matrices that take a state-space model's first state and inputs to its outputs."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array

_ARRAY_HEADER = 16  # an array takes the room of about so many numbers beside its entries


def observability_matrix(A: ArrayLike, C: ArrayLike, *, length: int) -> Array:
    """Return ``[C; C A; ...; C A^(length-1)]``, which takes the first state to the outputs.

    Parameters
    ----------
    A, C : array_like, shapes (n, n) and (p, n)
        The model. A 1-D `C` is one output.
    length : int
        The number of time steps.

    Returns
    -------
    ndarray, shape (p * length, n)
    """
    length = checks.integer("length", length, 1)
    n = len(np.atleast_1d(checks.numbers("A", A)))
    step = checks.matrix("A", A, n, n)
    blocks = [checks.matrix("C", C, None, n)]
    checks.require_room(length * (2 * blocks[0].size + _ARRAY_HEADER), length=length)
    for _ in range(length - 1):
        blocks.append(blocks[-1] @ step)
    return np.vstack(blocks)


def toeplitz_matrix(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None, *, length: int
) -> Array:
    """Return the matrix that takes stacked inputs to stacked outputs, from a zero state.

    Its block (i, j) is ``C A^(i-j-1) B`` below the diagonal, ``D`` on it and zero above.

    Parameters
    ----------
    A, B, C, D : array_like, shapes (n, n), (n, m), (p, n) and (p, m)
        The model. A 1-D `B` is one input, a 1-D `C` one output, and ``D=None`` no feedthrough.
    length : int
        The number of time steps.

    Returns
    -------
    ndarray, shape (p * length, m * length)
    """
    length = checks.integer("length", length, 1)
    first = observability_matrix(A, C, length=1)
    B = checks.matrix("B", B, first.shape[1], None)
    p, m = len(first), B.shape[1]
    checks.require_room(p * m * length**2, length=length)
    response = observability_matrix(A, C, length=length) @ B
    direct = np.zeros((p, m)) if D is None else checks.matrix("D", D, p, m)
    impulse = np.vstack([direct, response])
    matrix = np.zeros((p * length, m * length))
    for j in range(length):
        matrix[p * j :, m * j : m * (j + 1)] = impulse[: p * (length - j)]
    return matrix
