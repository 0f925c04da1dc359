"""What the simulator asks of a plant, and another library's system as one."""

from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from .. import checks
from ..checks import Array
from ..errors import DataError
from ..plants import LinearPlant, NonlinearPlant, foreign

ROLES = {"y": "output", "u": "input", "v": "disturbance"}


class Plant(Protocol):
    """What :func:`gbcore.simulate` needs of a plant: `n` states, `m` inputs and a `step`.

    A plant with disturbances also has ``n_v``, their number. Displays and plots use
    ``input_names``, ``output_names``, ``disturbance_names``, ``units``, ``dt`` and ``time_unit``
    where it has them, as :class:`gbcore.plants.LinearPlant` does.
    """

    n: int
    m: int

    def step(self, t: int, x: Array, u: Array, v: Array, rng: Generator) -> tuple[Array, Array]:
        """Return the state at ``t + 1``, (runs, n), and the output at `t`, (runs, p).

        `x`, `u` and `v` have one row for each realisation. Draw all noise from `rng`, and
        equally much whatever the input, so that controllers meet the same noise. Keep all
        memory in `x`: one call before the first step only checks the shapes, and a loop's
        sensors are read by one more call at each step, with the same noise.
        """


def as_plant(plant: Any) -> Plant:
    """Return a plant as it is, and another library's discrete-time system as one without noise."""
    if all(hasattr(plant, name) for name in ("n", "m", "step")):
        return plant
    if foreign.is_linear(plant):
        return LinearPlant.from_statespace(plant)
    if hasattr(plant, "dynamics"):
        return NonlinearPlant(plant)
    raise DataError(
        "plant must have n, m and step(t, x, u, v, rng), or be a StateSpace, a TransferFunction "
        f"or a system from control.nlsys; got a {type(plant).__name__}"
    )


def read_sensors(plant: Plant, t: int, x: Array, last: Array, v: Array, rng: Generator) -> Array:
    """Return the output at `t` under the `last` input, with the noise that step `t` will draw."""
    state = rng.bit_generator.state
    y = plant.step(t, x.copy(), last.copy(), v, rng)[1]
    rng.bit_generator.state = state
    return y


def count_outputs(plant: Plant, x: Array, v: Array) -> int:
    """Return p, which only a step reveals. A spare generator leaves the run's noise alone."""
    probe = plant.step(0, x.copy(), np.zeros((len(x), plant.m)), v, np.random.default_rng(0))
    shapes = [np.shape(part) for part in probe] if isinstance(probe, tuple | list) else probe
    match shapes:
        case [x.shape, (rows, p)] if rows == len(x):
            return p
    raise DataError(
        f"plant.step must return the next state, {x.shape}, and the output, with one row for each "
        f"realisation; got {shapes}"
    )


def channel_names(plant: Any, letter: str, count: int) -> tuple[str, ...]:
    """Return the plant's names for the channels of "u", "y" or "v", or else u0, u1 and so on."""
    attribute = f"{ROLES[letter]}_names"
    return checks.names(attribute, getattr(plant, attribute, None), letter, count)


def shared_names(plant: Any, letter: str, count: int, predictor: Any) -> tuple[str, ...]:
    """Return the names of channels that a plant and a predictor, if any, pair by position.

    The two may call a channel differently, but one name must not stand for two channels.
    """
    own = channel_names(plant, letter, count)
    fitted = tuple(getattr(predictor, f"{ROLES[letter]}_names", ())) or own
    if len(fitted) == count and checks.unnamed(own) and set(own) != set(fitted):
        return fitted
    if len(fitted) != count or any(a != b and a in own for a, b in zip(fitted, own, strict=True)):
        raise DataError(
            f"the plant's {ROLES[letter]}s are {own}, but the predictor's are {fitted}; fit it "
            "with the same columns, in the order of the plant"
        )
    return own
