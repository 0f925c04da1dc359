r"""The stability and the peak sensitivity of one linear loop on many plants.

On the fit, :math:`\hat A y = \hat B u + e`, a loop answers the error e with :math:`y = Y e` and
:math:`u = U e`. These two responses describe the loop in full. On a plant :math:`A y = B u + e`
they become :math:`Y \Delta^{-1}` and :math:`U \Delta^{-1}`, with :math:`\Delta = A Y - B U`. If Y
and U are stable, then so is :math:`\Delta`, whatever the plant is. So the loop is stable exactly
if :math:`\det \Delta` does not wind around zero along the unit circle (Nyquist's criterion).

Arrays end with the axes (frequency, row, column), and signals are in their natural units.
"""

import numpy as np
from numpy.typing import NDArray

from ..checks import Array

Complex = NDArray[np.complexfloating]

_SLOWEST = 1e-4  # radians a step; a period of 60,000 steps, longer than any usual log
_POINTS_A_LAG = 8  # a polynomial turns by at most half a circle for each lag, so this follows it


def frequencies(lags: int) -> Array:
    """Return angles from 0 to π, dense enough for polynomials with that many lags."""
    even = np.linspace(0, np.pi, _POINTS_A_LAG * max(lags, 16) + 1)
    low = np.geomspace(_SLOWEST, even[12], 60, endpoint=False)  # where even steps are too coarse
    return np.concatenate([[0.0], low, even[12:]])


def transform(coefficients: Array, z: Complex) -> Complex:
    """Return ``Σ_k coefficients[..., k, :, :] z⁻ᵏ``, with z in the place of k."""
    *leading, lags, rows, columns = coefficients.shape
    powers: Complex = np.exp(-np.log(z)[:, None] * np.arange(lags))
    values = powers @ coefficients.reshape(*leading, lags, rows * columns)
    return values.reshape(*leading, len(z), rows, columns)


def is_stable(difference: Complex) -> NDArray[np.bool_]:
    """Tell for each plant whether the loop is stable, from Δ along the upper half of a circle."""
    values = difference[..., 0, 0] if difference.shape[-1] == 1 else np.linalg.det(difference)
    turn = np.angle(values[..., 1:] * values[..., :-1].conj()).sum(axis=-1)
    return (np.abs(turn) < np.pi / 2) & values.all(axis=-1)


def peak_sensitivity(A: Complex, B: Complex, Y: Complex, U: Complex) -> Array:
    """Return for each plant the peak of the sensitivity; it is infinite if the loop is unstable.

    With several channels this is the largest singular value. It is taken where the loop has the
    fewest channels: at the outputs, at the inputs, or at both if their numbers are equal.
    """
    p, m = B.shape[-2:]
    difference = product(A, Y) - product(B, U)
    peaks, stable = np.full(len(A), np.inf), is_stable(difference)
    inverse = 1 / difference[stable] if p == 1 else np.linalg.inv(difference[stable])
    sensitivities = []
    if p <= m:
        sensitivities.append(product(product(Y, inverse), A[stable]))
    if m <= p and p > 1:
        sensitivities.append(np.eye(m) + product(product(U, inverse), B[stable]))
    peaks[stable] = np.max([_largest_gain(S) for S in sensitivities], axis=0)
    return peaks


def product(left: Complex, right: Complex) -> Complex:
    """Return ``left @ right``, which NumPy computes slowly for many small complex matrices."""
    result = left[..., :1] * right[..., :1, :]
    for k in range(1, left.shape[-1]):
        result += left[..., k : k + 1] * right[..., k : k + 1, :]
    return result


def _largest_gain(S: Complex) -> Array:
    """Return the largest singular value over the frequencies, for each plant."""
    if S.shape[-1] == 1:
        return np.abs(S[..., 0, 0]).max(axis=-1)
    # The largest eigenvalue of S'S lies between the longest row and the largest sum of a row.
    # So only a few frequencies can hold the peak.
    gram = product(S.conj().swapaxes(-1, -2), S)
    sizes = np.abs(gram)
    squares = np.sqrt((sizes**2).sum(axis=-1).max(axis=-1))
    open_ = sizes.sum(axis=-1).max(axis=-1) > squares.max(axis=-1, keepdims=True)
    squares[open_] = np.linalg.eigvalsh(gram[open_])[:, -1]
    return np.sqrt(squares.max(axis=-1))
