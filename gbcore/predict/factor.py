"""Triangular factors of a data matrix: all that gbcore keeps of the data."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from ..checks import Array

ROUND_OFF = 1e-10
"""A column adds nothing new if less than this share of its norm is unexplained."""


def absorb(factor: Array, blocks: Iterable[Array]) -> Array:
    """Return the upper-triangular R with ``R'R = factor'factor + sum(block'block)``.

    The blocks are overwritten. The cost is linear in their rows, whatever ``factor`` holds.
    """
    factor = np.array(factor, order="F")
    panel = min(len(factor), 8 if len(factor) < 400 else 32)  # LAPACK's block: for speed only
    for block in blocks:
        factor = lapack.dtpqrt(0, panel, factor, block, overwrite_a=True, overwrite_b=True)[0]
    return factor


def echelon(matrix: Array) -> Array:
    """Return a square, upper-triangular R with ``R'R = matrix'matrix``, up to round-off.

    Its diagonal holds the norm of each column that the columns before it leave unexplained. Where
    that is only round-off, the whole row is zero. So the other rows tell the rank.
    """
    size = matrix.shape[1]
    floors = ROUND_OFF * np.linalg.norm(matrix, axis=0)
    rows = matrix[:size]
    if np.tril(matrix, -1).any():
        rows = np.asarray(np.linalg.qr(matrix, mode="r"))
    R = np.zeros((size, size))
    R[: len(rows)] = rows
    for j, floor in enumerate(floors):
        if abs(R[j, j]) <= floor:
            later = slice(j + 1, size)
            if R[j, later].any():  # the later rows take over what this one holds
                R[later, later] = absorb(R[later, later], [R[None, j, later]])
            R[j] = 0.0
    return R * np.sign(R.diagonal())[:, None]


def lower_root(root: Array) -> Array:
    """Return the lower-triangular L with ``L L' = root root'``; needless columns are zero."""
    return echelon(root.T).T.copy()


def unexplained(matrix: Array) -> Array:
    """Return the norm of each column that the columns before it leave unexplained."""
    return echelon(matrix).diagonal().copy()
