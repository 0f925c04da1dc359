"""Affine maps and sums of their squares, in NumPy. A formula written on them returns its QP.

They have the operators of CVXPY's expressions, with the same meaning. Whatever else is done to
them raises an error, and the formula then goes to CVXPY.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from numbers import Real
from typing import Any

import numpy as np

from ...checks import Array


class Affine:
    """The array ``terms @ z[start:stop]``, where z stacks the unknowns x and the data theta.

    Places in z count from the first entry of theta, which is the number 1. So the unknowns have
    negative places, and a new one does not move the others.
    """

    __array_ufunc__ = None  # so that an array on the left leaves the operation to this class

    def __init__(self, terms: Array, start: int) -> None:
        self.terms, self.start = terms, start
        self.stop = start + terms.shape[-1]
        self.shape = terms.shape[:-1]
        self.size = prod(self.shape)

    def on(self, start: int, stop: int) -> Array:
        """Return the terms on a wider part of z."""
        terms = np.zeros((*self.shape, stop - start))
        terms[..., self.start - start : self.stop - start] = self.terms
        return terms

    @property
    def T(self) -> Affine:
        """The transpose."""
        return Affine(np.moveaxis(self.terms.T, 0, -1), self.start)

    def reshape(self, shape: Any, order: Any = "F") -> Affine:
        """Return the same entries in another shape."""
        shape = *np.atleast_1d(shape), self.stop - self.start
        return Affine(self.terms.reshape(shape, order=order), self.start)

    def flatten(self, order: str = "F") -> Affine:
        """Return the entries as a vector."""
        return self.reshape(-1, order)

    def sum(self) -> Affine:
        """Return the sum of all entries."""
        return np.ones(self.size) @ self.flatten()

    def __getitem__(self, key: Any) -> Affine:
        return Affine(self.terms[(*np.index_exp[key], slice(None))], self.start)

    def __add__(self, other: Any) -> Affine:
        if not isinstance(other, Affine):
            other = Affine(_constant(other)[..., None], 0)
        start = min(self.start, other.start)
        stop = max(self.stop, other.stop)
        return Affine(self.on(start, stop) + other.on(start, stop), start)

    def __mul__(self, other: Any) -> Affine:
        # Only a number: between two arrays, CVXPY's * is a matrix product.
        return Affine(_constant(other).item() * self.terms, self.start)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Affine:
        return -1 * self

    def __sub__(self, other: Any) -> Affine:
        return self + -(other if isinstance(other, Affine) else _constant(other))

    def __rsub__(self, other: Any) -> Affine:
        return -self + other

    def __truediv__(self, other: Any) -> Affine:
        return Affine(self.terms / _constant(other)[..., None], self.start)

    def __rmatmul__(self, other: Any) -> Affine:
        rows = self.terms.reshape(self.shape[0], prod(self.terms.shape[1:]))
        product = _constant(other) @ rows
        return Affine(product.reshape(product.shape[:-1] + self.terms.shape[1:]), self.start)

    def __matmul__(self, other: Any) -> Affine:
        return (_constant(other).T @ self.T).T


@dataclass(frozen=True)
class Squares:
    """The squared norms of ``parts``, a constant, and ``priced`` times the price of the inputs."""

    parts: tuple[Affine, ...] = ()
    constant: float = 0.0
    priced: float = 0.0

    __array_ufunc__ = None

    def __add__(self, other: Any) -> Squares:
        if not isinstance(other, Squares):
            other = Squares(constant=_constant(other).item())
        constant = self.constant + other.constant
        return Squares(self.parts + other.parts, constant, self.priced + other.priced)

    def __mul__(self, other: Any) -> Squares:
        if not (factor := _constant(other).item()) >= 0:
            raise TypeError("a negative multiple of a square is not convex")
        parts = tuple(factor**0.5 * part for part in self.parts)
        return Squares(parts, factor * self.constant, factor * self.priced)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Squares:
        return self + -other

    def __truediv__(self, other: Any) -> Squares:
        return self * (1 / other)


def _constant(value: Any) -> Array:
    """Return a number, a flat list or an array. CVXPY reads a nested list by columns."""
    if isinstance(value, np.ndarray | Real) or (type(value) is list and np.ndim(value) == 1):
        return np.asarray(value, float)
    raise TypeError(f"a {type(value).__name__} is no constant")
