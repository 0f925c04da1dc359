"""The real `Loop.step` on one drawn plant."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..control.posing.bounds import Bounds
from ..loop import Loop
from ..predict.statespace import StateSpace
from ..simulation import simulate

RUNAWAY = 1e3
"""A run ends when an output has moved this many times further than the log and the task ask."""


class Script(NamedTuple):
    """What all runs share. The signals have a row for each step, and one more."""

    latest: Array  # (t_ini + 1, m + n_v + p), the plant's last samples, from `start.history`
    y_ref: Array
    u_ref: Array
    load: Array
    v: Array


class Run(NamedTuple):
    """The signals of one run. After a runaway they keep their last values."""

    u: Array  # (steps, m)
    y: Array  # (steps, p)
    statuses: list[str]  # of each step; "ok" after a runaway
    bounds: list[Bounds]  # of each step up to a runaway
    ran_away: bool
    loop: Loop  # as it is at the end


def run(loop: Loop, terms: Array, errors: Array, script: Script) -> Run:
    """Run a branch of the loop on the one-step equation with these terms.

    `errors`, (steps + 1, p), hold the equation's constant plus its error, for each reading that the
    loop takes. The simulator's output at step t is the reading of step t + 1: that is ``y[t + 1]``,
    or with feedthrough ``y[t]``.
    """
    loop = loop.branch()
    layout = loop.predictor.law.layout
    m, _, p = layout.widths
    steps = len(errors) - 1
    ahead = int(not loop.feedthrough)
    latest = np.nan_to_num(script.latest)
    if np.isnan(script.latest).any():  # the output of the last input is still due
        latest[-1, -p:] = np.einsum("kij,kj", terms, latest[::-1]) + errors[0]
    plant = StateSpace.of(layout, terms)
    x0 = plant.from_window()[:, 1:] @ np.concatenate(np.hsplit(latest[1:], [m, -p]), axis=None)

    # What all but the loop's input adds to the next state, and to the output.
    errors = checks.held(errors, steps + 1, 1 - ahead)
    to_state = script.load @ plant.B.T + script.v @ plant.E.T + errors @ plant.K.T
    to_output = script.load @ plant.D.T + script.v @ plant.F.T + errors
    first = x0[:p] + to_output[0] if ahead else latest[-1, -p:]
    unit = loop.predictor.law.y_unit
    reach = RUNAWAY * unit * (1 + np.abs((script.y_ref - first) / unit).max())
    u_ref = script.u_ref if script.u_ref.any() else [0.0] * steps  # A loop reads a number faster.
    statuses: list[str] = []
    bounds = []

    def step(t: int, x: Array, u: Array, v: Array, rng: object) -> tuple[Array, Array]:
        after = x.dot(plant.A.T) + u.dot(plant.B.T) + to_state[t] if t <= len(statuses) else x
        return after, (after if ahead else x)[:, :p] + u.dot(plant.D.T) + to_output[t + ahead]

    def control(t: int, u_past: Array, y_past: Array) -> Array:
        if t > len(statuses) or (np.abs(y_past[-1] - first) > reach).any():
            return u_past[-1]  # After a runaway the loop stops, and so does the plant.
        bounds.append(loop.bounds)
        v = script.v[t] if script.v.size else None
        u = loop.step(y_past[-1].copy(), script.y_ref[t], u_ref[t], v=v)
        statuses.append(loop.status)
        return u

    rig = SimpleNamespace(n=len(x0), m=m, step=step)
    record = simulate(rig, control, steps, x0=x0, u_ini=latest[-1:, :m], y_ini=[first])
    made = len(statuses)
    y = checks.held(np.vstack([first, record.y])[1 - ahead : made + 1], steps)
    return Run(record.u, y, statuses + ["ok"] * (steps - made), bounds, made < steps, loop)
