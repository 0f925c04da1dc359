"""Control that hopes for helpful noise: the min-min problem, and DeePC (Section VI-B)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth


def optimistic(problem: Any, lam: float) -> Any:
    """The min-min problem (27): choose the outputs too, at a price for leaving the prediction.

    The paper's constant -λα is left out, since nothing fixes α.
    """
    y = problem.free_y()
    error = problem.whitened(y - problem.mean)  # L⁻¹ (y - M w): its square is ‖y - M w‖²_{Σ⁻¹}
    return problem.J(y) + problem.squared_norm(error, lam)


def deepc(problem: Any, W: NDArray, regularizer: Callable[[Any], Any]) -> tuple[Any, list[Any]]:
    """DeePC, equation (4): plan a combination W g of the logged windows.

    ``regularizer(g)`` is λ_g h(g). With the h of `unseen_part`, this is `optimistic` with
    λ = λ_g / D (Theorem 3, which prints twice that).
    """
    y, g = problem.free_y(), problem.free_g(W)
    return problem.J(y) + regularizer(g), [problem.is_trajectory(W @ g, y)]


def unseen_part(W_free: NDArray) -> NDArray:
    """Return I - W_free† W_free. The regulariser (5) is the squared norm of this times g."""
    lengths = np.linalg.norm(W_free, axis=1, keepdims=True)
    seen = orth((W_free / np.where(lengths > 0, lengths, 1.0)).T)  # a basis of the row space
    return np.eye(len(seen)) - seen @ seen.T
