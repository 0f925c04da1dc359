"""The rows ``C x + |A G + B| <= b`` of the feedback problem, arranged into few cones."""

from typing import Any, NamedTuple

import numpy as np

from ...checks import Array, Index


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

    def size(self, x: Array, G: Array) -> Array:
        """Return the magnitude of the terms in each row, against which its residual is judged."""
        size = np.abs(self.h) + np.abs(x).dot(np.abs(self.Ct))
        terms = np.abs(G).dot(np.abs(self.At)) + np.abs(self.Bt)
        size[: self.At.shape[1]] += terms.max(axis=0, initial=0)
        return size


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
        self.live, moved = length > 0, A.any(axis=1)
        self._fixed = np.where(moved, 0.0, np.linalg.norm(B, axis=1))
        # A cone is named by the first row that has it. Linear rows get the name N.
        _, first, place = np.unique(line, return_index=True, return_inverse=True)
        self._cone = np.where(moved, first[place], len(C))
        self.length = np.where(self.live, length[first[place]], 1.0)
        self.Ct, self._At, self._Bt = (
            np.ascontiguousarray(a.T / self.length) for a in (C, A, B * moved[:, None])
        )

    def scaled(self, b: Array) -> Array:
        """Return the right-hand side of the scaled rows, less the norms that are constant."""
        return (b - self._fixed) / self.length

    def norms(self, G: Array) -> Array:
        """Return ``|A G + B|`` for each row that G moves, and zero for the others."""
        tails = G.dot(self._At) + self._Bt
        return np.sqrt(np.einsum("ij,ij->j", tails, tails))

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
