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
        from_law, self._held = self._closed(self.z)
        self._learnt = from_law @ self.on_bias

    def response(self, gain: float) -> Complex:
        """Return T of `margins` at the points `z`, for a bias of this speed."""
        return self._held + self._learnt * self._bias_filter(self.z, gain)[:, None, None]

    def after_load(self, gain: float) -> Array:
        """Return the outputs after a unit load at each input, (p, m, `STEPS`)."""
        held, learnt, _ = self._to_outputs()
        return np.fft.irfft(held + learnt * self._bias_filter(_OUTER, gain)) * _GROWTH

    def after_set_point(self) -> Array:
        """Return the outputs less their target after a unit set point for each, (p, p, `STEPS`)."""
        return np.fft.irfft(self._to_outputs()[2]) * _GROWTH - self._reached

    def _closed(self, z: Complex) -> list[Complex]:
        """Return two transfer functions to (u, y) on the fit, at the points z.

        The first is from a term that is added to the law, and the second from the one-step error
        while the bias is held.
        """
        inverse = np.linalg.inv(transform(np.hstack([self.law, self.fit]), z))
        return np.dsplit(inverse, [self.m])

    def _bias_filter(self, z: Complex, gain: float) -> Complex:
        """Return the transfer function from the one-step error to the bias."""
        return gain * (1 if self.feedthrough else z) / (z - (1 - gain))

    @lru_cache(maxsize=1)  # noqa: B019 (all gains for one rho are scored in a row)
    def _to_outputs(self) -> list[Complex]:
        """Return the transforms of three step responses, each of shape (p, sources, points).

        They are those to a load with the bias held, to that load through an unfiltered bias, and
        to the reference, which leaves the bias at zero. A load is an error ``B(z)`` of the fit.
        """
        from_law, from_error = (each[:, self.m :] for each in self._closed(_OUTER))
        load = transform(-self.fit[..., : self.m], _OUTER)
        found = from_error @ load, from_law @ self.on_bias @ load, from_law @ self.on_reference
        return [each.transpose(1, 2, 0).copy() * (_OUTER / (_OUTER - 1)) for each in found]
