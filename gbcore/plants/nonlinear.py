"""A nonlinear system of python-control, sampled and with noise."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import DataError
from . import foreign

# The integrator's errors, far below any sensor's noise. The absolute one serves states near zero.
TOLERANCES = {"rtol": 1e-8, "atol": 1e-12}


class NonlinearPlant:
    r"""A system made by ``control.nlsys`` or ``control.interconnect``, with Gaussian noise.

    .. math:: x_{t+1} = f(t, x_t, u_t) + \xi_t, \qquad y_t = h(t, x_t, u_t) + \eta_t

    Parameters
    ----------
    system : control.NonlinearIOSystem
        It must state its numbers of inputs and states.
    dt : float, optional
        The sampling time. A continuous-time system needs it, and is integrated over each sample
        with the input held.
    process_covariance, measurement_covariance : array_like
        Covariances of the white noises :math:`\xi` and :math:`\eta`, as in :class:`LinearPlant`.

    Attributes
    ----------
    n, m, p : int
        Numbers of states, inputs and outputs.
    """

    def __init__(
        self,
        system: Any,
        dt: float | None = None,
        *,
        process_covariance: ArrayLike = 0.0,
        measurement_covariance: ArrayLike = 0.0,
    ) -> None:
        if not hasattr(system, "dynamics"):
            raise DataError(f"system must come from control.nlsys; got a {type(system).__name__}")
        if None in (system.nstates, system.ninputs):
            raise DataError("system must state its size: pass inputs= and states= to control.nlsys")
        self.system = system
        self.n = n = system.nstates
        self.m = m = system.ninputs
        self.p = p = system.noutputs or np.size(system.output(0, np.zeros(n), np.zeros(m)))
        self.dt, self.time_unit = foreign.sampling(system, dt, self.n)
        self.input_names = system.input_labels
        self.output_names = system.output_labels or None
        self._process = checks.covariance("process_covariance", process_covariance, n)[1]
        self._sensor = checks.covariance("measurement_covariance", measurement_covariance, p)[1]

    def output(self, t: int, x: Array, u: Array) -> Array:
        """Return the output at `t` without the sensor's noise. Each row is one realisation."""
        rows = [self.system.output(t * self.dt, *row) for row in zip(x, u, strict=True)]
        return _stacked("output", rows, self.p)

    def step(self, t: int, x: Array, u: Array, v: Array, rng: Generator) -> tuple[Array, Array]:
        """Return the state at ``t + 1`` and the output at `t`. Each row is one realisation."""
        white = rng.standard_normal((len(x), self.n + self.p))
        y = self.output(t, x, u) + white[:, self.n :] @ self._sensor.T
        rows = [self._advance(t * self.dt, *row) for row in zip(x, u, strict=True)]
        return _stacked("update", rows, self.n) + white[:, : self.n] @ self._process.T, y

    def _advance(self, time: float, x: Array, u: Array) -> Array:
        """Return the next state, or NaN where the equation has no solution."""
        from scipy.integrate import solve_ivp

        update = self.system.dynamics(time, x, u)
        if self.system.dt or np.shape(update) != x.shape or not np.isfinite(update).all():
            return update
        span = time, time + self.dt
        solution = solve_ivp(self.system.dynamics, span, x, args=[u], **TOLERANCES)
        return solution.y[:, -1] if solution.success else np.full(self.n, np.nan)

    def __repr__(self) -> str:
        channels = f"inputs={self.input_names}, outputs={self.output_names}"
        return f"NonlinearPlant(n={self.n}, {channels}, dt={self.dt:g} {self.time_unit})"


def _stacked(function: str, rows: list[Array], size: int) -> Array:
    if np.size(rows[0]) != size:
        raise DataError(f"the system's {function} function must return {size} value(s): {rows[0]}")
    return np.array(rows, float).reshape(len(rows), size)
