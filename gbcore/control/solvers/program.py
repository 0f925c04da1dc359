"""The limits and the data of a step as the solvers take them, and what they return."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...checks import Array, Index


@dataclass(frozen=True)
class LimitRows:
    """Inequalities ``A @ x <= bounds(b)``, where b holds the bounds of one step.

    Each row of A is a line or its negative, so that the two sides of a limit share one line.
    """

    lines: Array  # (lines, size of x), each divided by its natural unit
    place: Index  # (rows,), the line of each row
    sign: Array  # (rows,), -1 for the negative
    unit: Array  # (rows,)
    index: Index  # (rows,), the place in b

    def __len__(self) -> int:
        return len(self.unit)

    @cached_property
    def A(self) -> Array:
        """The rows."""
        return self.sign[:, None] * self.lines[self.place]

    def bounds(self, b: Array) -> Array:
        """Return the right-hand sides."""
        return b.take(self.index) / self.unit

    def margin(self, F: Array) -> Array:
        """Return ‖Fᵀ a‖ for each row a, where F acts on the last entries of x."""
        return np.linalg.norm(self.A[:, -len(F) :] @ F, axis=1)

    def select(self, keep: NDArray[np.bool_]) -> "LimitRows":
        """Return the rows marked in ``keep``."""
        parts: Any = self.place, self.sign, self.unit, self.index
        return LimitRows(self.lines, *(part[keep] for part in parts))

    def apart(self) -> "LimitRows":
        """Return the same rows, each on a line of its own."""
        return LimitRows(self.A, np.arange(len(self)), np.ones(len(self)), self.unit, self.index)


Groups = tuple[LimitRows, LimitRows]
"""The limits on w, which holds the inputs, and the limits on the outputs."""


class Slots(NamedTuple):
    """Where the data of one step stand in the vector theta. Its first entry is 1."""

    known: slice  # the part of w that is known before the inputs are chosen
    y_ref: slice
    u_ref: slice
    price: slice


class Outcome(NamedTuple):
    """The planned outputs and their mean, both stacked, and the cost."""

    y: Array
    mean: Array
    cost: float


class Solution(NamedTuple):
    """An optimum. Its outcome is computed on demand, because a loop needs only the inputs."""

    u: Array  # stacked
    outcome: Callable[[], Outcome]
    solver: str
    y_margin: Array  # F: each limit on aᵀ y was kept ‖Fᵀ a‖ clear
    u_margin: Array | None = None  # the same for the inputs
    G: Array | None = None  # the feedback gain times the covariance factor, K L
    lam: float | None = None
    extra: Array | float = 0.0  # what each bound was tightened by, on top of those margins
    aside: NDArray[np.bool_] | None = None  # the bounds that were relaxed, if any may have been
