r"""The stability and the peak sensitivity of one linear loop on many plants.

A plant :math:`A y = B u + e` is the matrix :math:`P = [-B, A]`. On the fit, a loop answers the
error e with :math:`(u, y) = T e`, and this response describes the loop in full. On another plant it
becomes :math:`T \Delta^{-1}`, with :math:`\Delta = P T`. If T is stable, then so is
:math:`\Delta`, whatever the plant is. So the loop is stable exactly if :math:`\det \Delta` does not
wind around zero along the unit circle (Nyquist's criterion).

`tune` and `rehearse` both decide by this. Arrays end with the axes (frequency, row, column), and
signals are in their natural units.
"""

import numpy as np
from numpy.typing import NDArray

from ..checks import Array

Complex = NDArray[np.complexfloating]

_SLOWEST = 1e-4  # radians a step; a period of 60,000 steps, longer than any usual log
_RADIUS = 1 + 1e-9  # so that a mode which neither grows nor fades is not hit, and counts as stable
_POINTS_A_LAG = 8  # a polynomial turns by at most half a circle for each lag, so this follows it


def circle(lags: int) -> Complex:
    """Return points on the upper half of the unit circle, dense enough for that many lags."""
    even = np.linspace(0, np.pi, _POINTS_A_LAG * max(lags, 16) + 1)
    low = np.geomspace(_SLOWEST, even[12], 60, endpoint=False)  # where even steps are too coarse
    angles = np.concatenate([[0.0], low, even[12:]])
    return _RADIUS * np.exp(1j * angles)


def transform(coefficients: Array, z: Complex) -> Complex:
    """Return ``Σ_k coefficients[..., k, :, :] z⁻ᵏ``, with z in the place of k."""
    *leading, lags, rows, columns = coefficients.shape
    powers: Complex = np.vander(1 / z, lags, increasing=True)
    values = powers @ coefficients.reshape(*leading, lags, rows * columns)
    return values.reshape(*leading, len(z), rows, columns)


def is_stable(delta: Complex) -> NDArray[np.bool_]:
    """Tell for each plant whether the loop is stable on it, given Δ along a `circle`."""
    values = np.linalg.det(delta)
    turn = np.angle(values[..., 1:] * values[..., :-1].conj()).sum(axis=-1)
    return (np.abs(turn) < np.pi / 2) & values.all(axis=-1)


def peaks_on(plants: Complex, response: Complex, floor: float = 0.0) -> Array:
    """Return each plant's peak sensitivity, or infinity if the loop is unstable on it.

    With several channels this is the largest singular value. It is taken where the loop has the
    fewest channels: at the outputs, at the inputs, or at both if their numbers are equal.
    A peak below ``floor`` counts as that, which spares most of the work.
    """
    delta = plants @ response
    stable = is_stable(delta)
    peaks = np.full(len(plants), np.inf)
    p = plants.shape[-2]
    m = plants.shape[-1] - p
    plants = plants[stable]
    errors = np.linalg.inv(delta[stable]) @ plants
    sensitivities = []
    if p <= m:
        sensitivities.append(response[:, m:] @ errors[..., m:])
    if m <= p and p > 1:
        sensitivities.append(np.eye(m) - response[:, :m] @ errors[..., :m])
    S = np.hstack(sensitivities)
    gram = S.conj().mT @ S
    # The norm of a power bounds the largest eigenvalue closely, and takes much less time.
    above = np.linalg.matrix_norm(np.linalg.matrix_power(gram, 4)) > floor**8
    squares = np.zeros(above.shape)
    squares[above] = np.linalg.eigvalsh(gram[above])[:, -1]
    peaks[stable] = np.sqrt(squares.max(axis=1, initial=floor**2))
    return peaks
