"""What a candidate loop does on the fit, away from its limits, where it is linear.

The candidate is `SPC` with ``Q = 1``, ``R = rho`` and the terminal cost, in a `Loop` whose bias has
one stage. All signals are in their natural units, the standard deviations in the log.
"""

from functools import lru_cache

import numpy as np

from ..checks import Array
from ..predict.riccati import lqr
from ..predict.statespace import StateSpace, steady_state
from ..predict.windows import Layout
from .margins import Complex, circle, transform

STEPS = 4096
"""The length of a step response: 4 / gain steps, the time to learn a load, at the least gain."""

_INPUT_WEIGHT = 1e-6  # beside that of the outputs in a steady state, as in the loop's target

# Step responses come from an inverse FFT on a circle just outside the unit circle, where a step has
# a transform. What wraps around from beyond the last step is then e to the minus 12, or 6e-6.
_GROWTH = np.exp(12 * np.arange(STEPS) / STEPS)
_OUTER = _GROWTH[1] * np.exp(2j * np.pi * np.fft.rfftfreq(STEPS))
_FEW = _OUTER[[0, *2 ** np.arange(12)]]  # one in each octave


class Regulator:
    """The first input of each plan, ``law(z) (u, y) = on_bias b + on_reference y_ref``.

    Without feedthrough, b has taken in the present output. With it, b is one step older.

    The `fit` is given as in `draws.polynomials`, (t_ini + 1, p, m + p). With the terminal cost the
    horizon does not matter, so the law follows from the Riccati equation.

    Raises
    ------
    numpy.linalg.LinAlgError
        If no input can stabilise the fit.
    """

    def __init__(self, fit: Array, feedthrough: bool, rho: float) -> None:
        self.fit = fit
        self.feedthrough = feedthrough
        self.rho = rho
        lags, p, size = fit[1:].shape
        self.m = m = size - p
        layout = Layout(lags, 1, ("",) * m, ("",) * p, ())
        form = StateSpace.of(layout, -fit)
        B, C, D = form.B, form.C, form.D
        R = rho * np.eye(m) + D.T @ D
        K, P = lqr(form.A, B, C.T @ C, R, C.T @ D)

        # Without feedthrough the present output is known, and with it this step's error.
        on_error = np.zeros((m, p))
        if not feedthrough:
            on_error = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ form.K)
        self.law = layout.by_lag(np.hstack([(K - on_error @ C) @ form.from_window(), np.eye(m)]))
        self.law[0, :, m:] = on_error

        # The rest of the input is such that the target is a steady state of the loop.
        weight = np.diag([_INPUT_WEIGHT] * m + [1.0] * p)
        from_bias, from_wanted, _ = steady_state(fit.sum(axis=0), weight)
        at_rest = self.law.sum(axis=0)
        self.on_bias = at_rest @ from_bias
        self.on_reference = at_rest @ from_wanted[:, m:]
        self._reached = from_wanted[m:, m:, None]  # the outputs of each set point's target

        self.z = circle(lags)
        # To (u, y): from a term added to the law, and from the one-step error with the bias held.
        inverse = np.linalg.inv(transform(np.hstack([self.law, fit]), self.z))
        from_law, self._held = np.dsplit(inverse, [m])
        self._learnt = from_law @ self.on_bias
        self._few = self._to_outputs(_FEW)

    def response(self, gain: float) -> Complex:
        """Return T of `margins` at the points `z`, for a bias of this speed."""
        return self._held + self._learnt * self._bias_filter(self.z, gain)[:, None, None]

    def after_load(self, gain: float) -> Array:
        """Return the outputs after a unit load at each input, (p, m, `STEPS`)."""
        held, learnt, _ = self._transforms()
        return np.fft.irfft(held + learnt * self._bias_filter(_OUTER, gain)) * _GROWTH

    def least_load_error(self, gain: float) -> float:
        """Return a quick lower bound on the sum of ``|after_load|``.

        No value of a response's transform is larger than its absolute sum.
        """
        held, learnt, _ = self._few
        return np.abs(held + learnt * self._bias_filter(_FEW, gain)).max(axis=-1).sum()

    def after_set_point(self) -> Array:
        """Return the outputs less their target after a unit set point for each, (p, p, `STEPS`)."""
        return np.fft.irfft(self._transforms()[2]) * _GROWTH - self._reached

    def _bias_filter(self, z: Complex, gain: float) -> Complex:
        """Return the transfer function from the one-step error to the bias."""
        return gain * (1 if self.feedthrough else z) / (z - (1 - gain))

    @lru_cache(maxsize=1)  # noqa: B019 (a table scores all gains for one rho in a row)
    def _transforms(self) -> list[Complex]:
        return self._to_outputs(_OUTER)

    def _to_outputs(self, z: Complex) -> list[Complex]:
        """Return the transforms of three step responses, each of shape (p, sources, points).

        They are those to a load with the bias held, to that load through an unfiltered bias, and
        to the reference, which leaves the bias at zero. A load is an error ``B(z)`` of the fit.
        """
        B, minus_A = np.dsplit(transform(-self.fit, z), [self.m])
        on_u, on_y = np.dsplit(transform(self.law, z), [self.m])
        plant = -np.linalg.solve(minus_A, B)
        from_law = plant @ np.linalg.inv(on_u + on_y @ plant)
        found = from_law @ on_u, from_law @ self.on_bias @ B, from_law @ self.on_reference
        return [each.transpose(1, 2, 0).copy() * (z / (z - 1)) for each in found]
