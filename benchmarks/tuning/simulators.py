"""Four plants that other people wrote, each with our log and our task. Needs their packages."""

import contextlib
import io
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

STEPS = 320


@dataclass(frozen=True, eq=False)
class Simulator:
    """``x⁺ = advance(x, u)``. The outputs are the first states, one for each input."""

    advance: Callable
    x: np.ndarray  # a state from which the plant comes to rest under u0
    u0: np.ndarray
    limits: tuple[float, float]
    noise: float  # the standard deviation of a reading's error
    dither: float
    hold: int
    step: np.ndarray  # of the set points
    load: float  # on the first input
    pairing: tuple[int, ...]  # for each input, the output that its PID reads
    sensor: Callable | None = None  # the package's own, in place of Gaussian noise
    logging_pid: tuple[float, ...] | None = None  # holds an unstable plant during its log

    @cached_property
    def x0(self):
        x = self.x
        for _ in range(1000):
            x = self.advance(x, self.u0)
        return x

    @property
    def y0(self):
        return self.x0[: len(self.u0)]

    def linearised(self):
        """Return A and B at rest, by central differences."""
        z, n = np.r_[self.x0, self.u0], len(self.x0)
        columns = [
            (self.advance(*np.split(z + h, [n])) - self.advance(*np.split(z - h, [n])))
            / h.sum()
            / 2
            for h in np.diag(1e-3 * np.maximum(np.abs(z), 0.1))
        ]
        return np.split(np.transpose(columns), [n], axis=1)

    def run(self, control, y_ref, load, seed):
        """Return the inputs, readings and true outputs from rest, under ``control(y, y_ref)``."""
        random.seed(seed)  # tclab's sensor draws from this generator
        errors = self.noise * np.random.default_rng([seed, 2]).standard_normal(y_ref.shape)
        x, rows = self.x0, []
        for wanted, added, error in zip(y_ref, load, errors, strict=True):
            y = x[: len(wanted)]
            reading = y + error if self.sensor is None else np.array([*map(self.sensor, y)])
            u = np.asarray(control(reading, wanted))
            rows.append((u, reading, y))
            x = self.advance(x, u + added)
        return np.swapaxes(rows, 0, 1)

    def task(self):
        """Return the set points and the load: up, down, back, and then a load."""
        quarter = np.minimum(np.arange(STEPS) * 4 // STEPS, 3)
        y_ref = self.y0 + np.outer(np.array([1.0, -1.0, 0.0, 0.0])[quarter], self.step)
        return y_ref, np.outer(quarter == 3, self.load * np.eye(len(self.u0))[0])


def heaters():
    """`tclab.TCLabModel`: two heaters and two coarse thermometers, sampled at 10 s."""
    from tclab import TCLabModel

    with contextlib.redirect_stdout(io.StringIO()):
        lab = TCLabModel(synced=False)

    def advance(x, u):
        (lab._T1, lab._T2, lab._H1, lab._H2), lab.tlast = x.tolist(), 0.0
        lab.Q1(float(u[0])), lab.Q2(float(u[1]))
        lab.update(10.0)
        return np.array([lab._T1, lab._T2, lab._H1, lab._H2])

    start, u0, step = np.full(4, 21.0), np.full(2, 50.0), np.array([5.0, 3.0])
    return Simulator(advance, start, u0, (0, 100), 0.1, 25, 8, step, -20, (0, 1), lab.measurement)


def _pcgym(model, x, inputs, output, dt):
    """Return the step of a `pcgym` model. Its own would build the same integrator in each call."""
    import pcgym

    def box(size):
        return {"low": np.zeros(size, np.float32), "high": np.ones(size, np.float32)}

    options = {"model": model, "N": 2, "tsim": 2 * dt, "x0": np.r_[x, 0], "SP": {output: [0, 0]}}
    env = pcgym.make_env(options | {"a_space": box(inputs), "o_space": box(len(x) + 1)})
    env.reset()
    integrator = env.int_eng.discretise_model(env.int_eng.casadi_model_func, dt)
    return lambda x, u: integrator(x, [], u, [], [], [], [])[0].full().ravel()


def reactor():
    """`pcgym`'s stirred reactor: the coolant's temperature sets a concentration; 0.25 min."""
    x, u0, step = np.array([0.9, 320.0]), np.array([298.5]), np.array([0.015])
    return Simulator(
        _pcgym("cstr", x, 1, "Ca", 0.25), x, u0, (295, 302), 0.001, 1.5, 4, step, 1, (0,)
    )


def tanks():
    """`pcgym`'s four tanks: the lower levels, which have a zero in the right half-plane; 10 s."""
    x, u0, step = np.full(4, 0.2), np.full(2, 6.0), np.array([0.02, 0.03])
    return Simulator(
        _pcgym("four_tank", x, 2, "h1", 10), x, u0, (0, 10), 0.001, 2, 8, step, -1, (1, 0)
    )


def pendulum():
    """`gymnasium`'s pendulum, upright, with a reading of its angle alone; 0.05 s."""
    import gymnasium

    env = gymnasium.make("Pendulum-v1").unwrapped

    def advance(x, u):
        env.state = x
        env.step(u)
        return env.state

    rest, step, pid = np.zeros(2), np.array([0.1]), (10.0, 0.0, 40.0, 0.0)
    return Simulator(advance, rest, rest[:1], (-2, 2), 0.002, 0.5, 4, step, 0.3, (0,), None, pid)


SIMULATORS = {
    "tclab": heaters,
    "pcgym, reactor": reactor,
    "pcgym, four tanks": tanks,
    "gymnasium, pendulum": pendulum,
}
