"""What the studies of a plant share: its operating point, the weights, and a run's outcome."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .. import checks
from ..checks import Array
from ..control import Limits
from ..errors import DataError
from ..plants import LinearPlant, NonlinearPlant
from ..plants.linear import is_plain_linear
from ..simulation import Simulation, simulate
from ..simulation.arguments import weight
from ..simulation.plant import as_plant, channel_names, count_outputs

AT_REST = 1e-9  # the change of the state in one step, over its size, that counts as rounding
ON_THE_LIMIT = 5e-6  # of a signal's range: a solver keeps a limit only this exactly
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
    """Any plant that `simulate` takes, with the state, input and output at which it starts.

    Attributes
    ----------
    linear : bool
        Whether the deviations from this point follow the plant's A, B, C and D.
    noise_free : bool
        Whether the plant's ``output`` gives what its ``step`` measures, without the noise.
    """

    def __init__(self, plant: Any, x0: Any, u0: Any, v: Any) -> None:
        self.plant = plant
        self.inputs = channel_names(plant, "u", plant.m)
        self.u0 = per_channel("u0", getattr(plant, "u0", 0.0) if u0 is None else u0, self.inputs)
        disturbances = channel_names(plant, "v", getattr(plant, "n_v", 0))
        if v is not None and not disturbances:
            raise DataError("the plant has no disturbances, so v must not be given")
        self.v = per_channel("v", 0.0 if v is None else v, disturbances)
        self.x0 = np.zeros(plant.n) if x0 is None else checks.matrix("x0", x0, plant.n, 1)[:, 0]

        self.linear = False
        if is_plain_linear(plant):
            push = plant.B @ (self.u0 - plant.u0) + plant.E @ self.v + plant.drift
            leak = np.eye(plant.n) - plant.A
            if x0 is None and push.any():
                self.x0 = linalg.lstsq(leak, push, cond=AT_REST)[0]
            size = linalg.norm(self.x0) + linalg.norm(push)
            self.linear = bool(linalg.norm(leak @ self.x0 - push) <= AT_REST * size)
        step = getattr(type(plant), "step", None)  # A subclass may have changed the equations.
        self.noise_free = step in (LinearPlant.step, NonlinearPlant.step)
        self.outputs = channel_names(plant, "y", count_outputs(plant, self.x0[None], self.v[None]))
        self.y0 = self._first_output()

    def simulate(self, control: Any, steps: int, seed: Any, runs: int | None = None) -> Simulation:
        """Run the plant from this point, with its disturbances held."""
        v = np.tile(self.v, (steps, 1))
        return simulate(self.plant, control, steps, runs=runs, seed=seed, x0=self.x0, v=v)

    def rest(self, steps: int) -> tuple[Array, Array]:
        """Return the inputs, (steps, m), and the outputs, (steps, p), of the plant at rest."""
        return np.tile(self.u0, (steps, 1)), np.tile(self.y0, (steps, 1))

    def _first_output(self) -> Array:
        if self.noise_free:
            return self.plant.output(0, self.x0[None], self.u0[None])[0]
        if hasattr(self.plant, "y0"):
            return per_channel("the plant's y0", self.plant.y0, self.outputs)
        y = self.simulate(self.u0[None], 1, seed=0, runs=READINGS).y[:, 0]
        mean = y.mean(axis=0)
        return np.where(np.abs(mean) > CHANCE * y.std(axis=0) / READINGS**0.5, mean, 0.0)


@dataclass(frozen=True, eq=False)
class Study:
    """A plant at its operating point, and the horizon and the weights of a task on it."""

    plant: Any
    t_f: int
    Q: Any
    R: Any
    _: KW_ONLY
    x0: ArrayLike | None = None
    u0: ArrayLike | None = None
    v: ArrayLike | None = None

    def __post_init__(self) -> None:
        t_f = checks.integer("t_f", self.t_f, 1)
        width = len(self.point.x0) + sum(map(len, self._weights))
        checks.require_room(4 * (t_f * width) ** 2, t_f=t_f)

    @cached_property
    def point(self) -> OperatingPoint:
        """The plant at its operating point."""
        return OperatingPoint(as_plant(self.plant), self.x0, self.u0, self.v)

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        return weight("Q", self.Q, self.point.outputs), weight("R", self.R, self.point.inputs)

    def _test_inputs(self, draw: Callable[[int], Array], samples: int, further: Any) -> Array:
        """Return ``u0 + draw(samples)``, followed by the inputs that a method has chosen."""
        m = len(self.point.u0)
        checks.require_room(4 * m * checks.integer("samples", samples, 1), samples=samples)
        u = self.point.u0 + draw(samples)
        return u if further is None else np.vstack([u, checks.matrix("further", further, None, m)])


def per_channel(name: str, value: Any, channels: Sequence[str]) -> Array:
    """Return a number, or one for each channel, as (channels,)."""
    return checks.schedule(name, value, 1, channels)


def output_box(limits: Limits, steps: int, outputs: Sequence[str]) -> Array:
    """Return the lower and upper limits on the outputs at each step, (2, steps, p)."""
    ends = [
        checks.schedule(name, none if value is None else value, steps, outputs, none, hold=True)
        for name, value, none in (("y_min", limits.y_min, -np.inf), ("y_max", limits.y_max, np.inf))
    ]
    return np.reshape(ends, (2, steps, -1))


def beyond(signal: Array, low: Any, high: Any) -> Any:
    """Mark the steps at which a channel of `signal`, (..., steps, channels), is beyond a limit."""
    spread = np.ptp(signal, axis=-2, keepdims=True)
    slack = ON_THE_LIMIT * spread + AT_REST * np.abs(signal)
    return ((signal < low - slack) | (signal > high + slack)).any(axis=-1)


def cost_ratio(cost: float, yardstick: float) -> float:
    """Divide two costs. A failure is infinite whatever the yardstick, and equal costs give 1."""
    if cost == np.inf or yardstick == 0 < cost:
        return np.inf
    return 1.0 if cost == yardstick else cost / yardstick
