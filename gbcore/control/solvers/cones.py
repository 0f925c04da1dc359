"""The rows ``C x + |A G + B| <= b`` of the feedback problem as few cones, and the layout of G.

The causal gain G is held transposed and with its rows reversed, shape (k, n). The free entries of
each column then come first, and belong to a leading block of any triangular factor. So one Cholesky
factor serves all columns.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ...checks import Array, Index

_BLOCK = 8  # columns of G that share one Hadamard product in `Staircase.coupling`


class Cones(NamedTuple):
    """Some of the rows, as ``(h - x Ct, G At + Bt)`` in cones, with G laid out as in `Staircase`.

    Rows with the same norm, such as the two sides of a limit, share one cone. Its head is a new
    unknown after x, the margin, and those rows become linear in x and the margin. The shared
    cones come first, then the other cones, then the linear rows.
    """

    rows: Index  # (rows,), the row of the problem behind each
    shared: int
    h: Array  # (rows,)
    Ct: Array  # (n0 + shared, rows)
    At: Array  # (n, cones)
    Bt: Array  # (k, cones)

    def tails(self, G: Array) -> Array:
        """Return the vectors inside the norms, (k, cones)."""
        return G.dot(self.At) + self.Bt


class ConeMap:
    """All rows, each divided by about its `length`.

    Parameters
    ----------
    C, A, B : ndarray, shapes (N, n0), (N, n) and (N, k)
    length : ndarray, shape (N,)
        Zero for a row that no unknown moves.
    line : ndarray of int, shape (N,)
        Equal for rows whose A and B differ at most in sign.
    """

    def __init__(self, C: Array, A: Array, B: Array, length: Array, line: Index) -> None:
        self.live = length > 0
        moved = np.count_nonzero(A, axis=1) > 0
        self.fixed = np.where(moved, 0.0, np.linalg.norm(B, axis=1))  # the norms that are constant
        # A cone is named by the first row that has it. Linear rows get the name N.
        _, first, place = np.unique(line, return_index=True, return_inverse=True)
        self._cone = np.where(moved, first[place], len(C))
        self.length = np.where(self.live, length[first[place]], 1.0)
        parts = C, A, B * moved[:, None]
        self.Ct, self._At, self._Bt = (np.ascontiguousarray(a.T / self.length) for a in parts)

    def norms(self, G: Array) -> Array:
        """Return ``|A G + B|`` for each row that G moves, and zero for the others."""
        tails = G.dot(self._At) + self._Bt
        return np.sqrt(np.einsum("ij,ij->j", tails, tails))

    def margins(self, b: Array, x: Array, norms: Array) -> tuple[Array, Array]:
        """Return how far each row is inside its limit, and the size of its terms."""
        size = np.abs(b) + np.abs(x).dot(np.abs(self.Ct)) + norms
        return b - x.dot(self.Ct) - norms, size

    def cones(self, used: Any, b: Array) -> Cones:
        """Arrange the rows marked in `used`, with the scaled right-hand side `b`."""
        cone, n0 = self._cone, len(self.Ct)
        count = np.bincount(cone[used], minlength=len(cone) + 1)
        count[-1] = 0
        shared = (count > 1).nonzero()[0]
        alone = used & (count[cone] == 1)
        if not (len(shared) or alone.any()):
            alone[used.argmax()] = True  # LAPACK needs one cone; a linear row has a tail of zeros
        cones = np.concatenate([shared, alone.nonzero()[0]])
        rows = np.concatenate([cones, (used & ~alone).nonzero()[0]])
        h, Ct = b[rows], self.Ct.take(rows, 1)
        if len(shared):
            Ct = np.concatenate([Ct, cone[rows] == shared[:, None]])
            h[: len(shared)] = Ct[:n0, : len(shared)] = 0
            Ct[n0:, : len(shared)] *= -1
        return Cones(rows, len(shared), h, Ct, self._At.take(cones, 1), self._Bt.take(cones, 1))


class Staircase:
    """The pattern in which column j of G has ``free[j]`` free entries, out of `n`."""

    def __init__(self, free: Index, n: int) -> None:
        self.mask = (np.arange(n) < free[:, None]).astype(float)
        # Cut the pattern into rectangles and the small triangles left over.
        self._rectangles: list[tuple[int, slice]] = []
        left_over = self.mask.copy()
        low = 0
        for stop in reversed(range(_BLOCK, len(free) + _BLOCK, _BLOCK)):
            if (high := free[:stop][-1]) > low:
                self._rectangles.insert(0, (stop, slice(low, high)))
                left_over[:stop, low:high], low = 0, high
        self._triangles = np.nonzero(left_over)

    def whiten(self, L: Array, rows: Array) -> Array:
        """Solve each row's free entries with the matching leading block of L."""
        return blas.dtrsm(1.0, L, rows.T, lower=1).T * self.mask

    def unwhiten(self, L: Array, rows: Array) -> Array:
        """The same with the transposed blocks, for rows that are zero past their free entries."""
        return blas.dtrsm(1.0, L, rows.T, lower=1, trans_a=1).T

    def coupling(self, Y: Array, tail: Array) -> Array:
        """Sum ``outer(Y[r] * tail[j])`` over the free entries (j, r). Y is (n, N), tail (k, N)."""
        columns, rows = self._triangles
        products: Any = tail.take(columns, 0) * Y.take(rows, 0)
        total = products.T.dot(products)
        # NumPy's symmetric product is the slower one on a few rows. A copy avoids it.
        Y_copy, tail_copy = Y.copy(), tail.copy()
        start, of_tails = 0, 0.0
        for stop, block in self._rectangles:  # each has the columns of the one before, and more
            of_tails += tail[start:stop].T.dot(tail_copy[start:stop])
            term = Y[block].T.dot(Y_copy[block])
            term *= of_tails
            total += term
            start = stop
        return total


def cholesky(matrix: Array) -> Array:
    """Return the Cholesky factor in a lower triangle, or NaN. The argument is overwritten."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
    return factor * np.nan if failed else factor


def left(L: Array, a: Array) -> Array:
    """Solve ``L result = a`` for a lower triangular L."""
    return blas.dtrsm(1.0, L, a.T, side=1, lower=1, trans_a=1).T
