"""What the studies of a plant share: its operating point, the weights, and a run's outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from .. import checks
from ..checks import Array
from ..errors import DataError
from ..plants import LinearPlant, NonlinearPlant
from ..plants.linear import is_plain_linear
from ..simulation.plant import as_plant, channel_names, count_outputs

AT_REST = 1e-9  # the change of the state in one step, over its size, that counts as rounding
ON_THE_LIMIT = 1e-5  # of a signal's spread: a solver keeps a limit only this exactly
READINGS = 1000  # of a plant that has no noise-free output: their mean has 3 % of the noise
CHANCE = 4.0  # standard errors; noise takes a mean further from zero once in 16,000 times


@dataclass(frozen=True, eq=False)
class Run:
    """The controlled steps of a run. One that was ended early has fewer rows and infinite cost.

    Attributes
    ----------
    u, y, y_ref : ndarray
        Inputs (steps, m), outputs (steps, p) and reference (steps, p). The outputs are those that
        the study takes its cost on; in open loop, their mean.
    cost : float
    beyond_limit : float
        The share of steps at which an input or an output was beyond a limit.
    plan_time : float
        The mean time for one plan, in seconds.
    error : str
        Why the run ended early, or "".
    """

    u: Array
    y: Array
    y_ref: Array
    cost: float
    beyond_limit: float = np.nan
    plan_time: float = np.nan
    error: str = ""


class OperatingPoint:
    """Any plant that `simulate` takes, with the state, input and output at which it starts."""

    def __init__(
        self, plant: Any, x0: ArrayLike | None, u0: ArrayLike | None, v: ArrayLike | None
    ) -> None:
        plant = as_plant(plant)
        self.plant: Any = plant  # `linear` tells whether it has matrices
        self.inputs = channel_names(plant, "u", plant.m)
        self.u0 = per_channel("u0", getattr(plant, "u0", 0.0) if u0 is None else u0, self.inputs)
        disturbances = channel_names(plant, "v", getattr(plant, "n_v", 0))
        if v is not None and not disturbances:
            raise DataError("the plant has no disturbances, so v must not be given")
        self.v = np.zeros(len(disturbances)) if v is None else per_channel("v", v, disturbances)
        self.x0 = np.zeros(plant.n) if x0 is None else checks.matrix("x0", x0, plant.n, 1)[:, 0]

        self.linear = False  # whether the deviations from this point follow A, B, C and D
        if is_plain_linear(plant):
            push = plant.B @ (self.u0 - plant.u0) + plant.E @ self.v + plant.drift
            leak = np.eye(plant.n) - plant.A
            if x0 is None and push.any():
                self.x0 = linalg.lstsq(leak, push, cond=AT_REST)[0]
            size = linalg.norm(self.x0) + linalg.norm(push)
            self.linear = bool(linalg.norm(leak @ self.x0 - push) <= AT_REST * size)
        step = getattr(type(plant), "step", None)  # a subclass may have changed the equations
        self._noise_free = step in (LinearPlant.step, NonlinearPlant.step)
        self.outputs = channel_names(plant, "y", count_outputs(plant, self.x0[None], self.v[None]))
        self.y0 = self._first_output()

    def step(self, t: int, x: Array, u: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the next state, (n,), and the measured output, (p,), of one realisation."""
        x, y = self.plant.step(t, x[None].copy(), u[None].copy(), self.v[None], rng)
        return x[0], y[0]

    def true_output(self, t: int, x: Array, u: Array, measured: Array) -> Array:
        """Return the output without the sensor's noise, or as measured if only that is known."""
        return self.plant.output(t, x[None], u[None])[0] if self._noise_free else measured

    def _first_output(self) -> Array:
        if self._noise_free:
            return self.true_output(0, self.x0, self.u0, np.empty(0))
        if hasattr(self.plant, "y0"):
            return per_channel("the plant's y0", self.plant.y0, self.outputs)
        x, u, v = (np.tile(part, (READINGS, 1)) for part in (self.x0, self.u0, self.v))
        y = self.plant.step(0, x, u, v, np.random.default_rng(0))[1]
        mean, error = y.mean(axis=0), y.std(axis=0) / np.sqrt(READINGS)
        return np.where(np.abs(mean) > CHANCE * error, mean, 0.0)


def per_channel(name: str, value: Any, channels: Sequence[str], least: float = -np.inf) -> Array:
    """Return a number, or one for each channel, as (channels,)."""
    array = checks.numbers(name, value, channels)
    if array.shape not in ((), (len(channels),)):
        raise DataError(
            f"{name} must be a number, or one for each of {list(channels)}; got shape {array.shape}"
        )
    if (array < least).any():
        raise DataError(f"{name} must be at least {least:g}; got {value}")
    return np.full(len(channels), array)


def weight(name: str, value: Any, channels: Sequence[str]) -> Array:
    """Return a weight, given as a number, one for each channel or a matrix, as a matrix."""
    array = checks.numbers(name, checks.weight_matrix(name, value, channels), channels)
    return checks.covariance(name, array, len(channels))[0]


def beyond(signal: Array, low: Array, high: Array) -> NDArray[np.bool_]:
    """Mark the steps at which a channel of `signal`, (..., steps, channels), is beyond a limit."""
    spread = np.abs(signal - signal.mean(axis=-2, keepdims=True)).max(axis=-2, keepdims=True)
    slack = ON_THE_LIMIT * spread + AT_REST * np.abs(signal)
    return np.asarray(((signal < low - slack) | (signal > high + slack)).any(axis=-1))


def cost_ratio(cost: float, yardstick: float) -> float:
    """Divide two costs. A failure is infinite whatever the yardstick, and equal costs give 1."""
    if cost == np.inf or yardstick == 0 < cost:
        return np.inf
    return 1.0 if cost == yardstick else cost / yardstick
