"""The loops behind ``tests/data/loop-v*.npz``. Run this file in a release's checkout to save them.

No random generator enters, so the same loops can be made again with today's code.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import gbcore as gb

SAVED_AFTER = 60  # steps


def output(x, t):
    return 20 + x + 0.05 * np.sin(t**2 / 7)


def weather(t):
    return np.cos(t**2 / 3)


def predictor(with_weather, **options):
    t = np.arange(400.0)
    u, x = 2 + np.sin(t**2), np.full(400, 10.0)
    for k in range(399):
        x[k + 1] = 0.9 * x[k] + 0.5 * u[k] + 0.1 * weather(t[k]) * with_weather
    v = pd.Series(weather(t), name="outside") if with_weather else None
    u, y = pd.Series(u, name="Wärme"), pd.Series(output(x, t), name="T room")
    return gb.fit(u, y, 4, 8, v=v, **options)


def plain():
    limits = gb.Limits(u_min=0, u_max=10)
    controller = gb.SPC(predictor(False, causal=True), 1, 0.1, limits)
    return gb.Loop(controller, np.full(4, 2.0), np.full(4, 30.0))


def learning():
    limits = gb.Limits(u_min=0, u_max=10, y_max=36, soft=True)
    controller = gb.SPC(predictor(True, one_step=True), 1, 0.1, limits)
    past = np.full(4, 2.0), np.full(4, 30.0), np.zeros(4)
    return gb.Loop(controller, *past, forgetting=0.995, gain=0.2, memory=50, outage=3)


def doubting():
    """Versions 2 and 3: saved while a jump is in doubt, with its own set point and limits."""
    past, ranges = (2.0, 30.0, 0.0), {"T room": (-20, 60), "outside": (-5, 5)}
    loop = gb.Loop(learning().controller, *past, forgetting=0.995, stages=1, sensor_range=ranges)
    loop.y_ref = 33.0
    loop.limits = loop.limits.updated(du_max={"Wärme": 0.5}, u_polytope=([2.0], 9.0))
    return loop


def stopping():
    """Version 3: it is saved on a ramp of limits and of set points, just before it has to stop."""
    limits = gb.Limits(u_min=0, u_max={"Wärme": 10}, y_max=60, soft=True)
    controller = gb.ChanceConstrained(predictor(True, one_step=True), 1, 0.1, limits, risk=0.1)
    loop = gb.Loop(controller, 2.0, 30.0, 0.0, forgetting=0.995, memory=50, u_safe=0.5)
    loop.y_ref = np.linspace(30, 34, 70)
    loop.limits = gb.Limits(u_max=np.linspace(6, 5, 90), y_max=40, soft=True)
    return loop


def run_with_a_dead_heater(loop, steps, x=10.0):
    """Run the plant, whose heater does nothing from 8 steps before the save on."""
    inputs = []
    for t in steps:
        inputs.append(loop.step(output(x, t), v=weather(t))[0])
        x = 0.9 * x + 0.5 * inputs[-1] * (t < SAVED_AFTER - 8) + 0.1 * weather(t)
    return np.array(inputs), x


def run_with_a_jump(loop, steps, x=10.0):
    """Run the plant, whose sensor reads 4 too high from the last step before the save on."""
    inputs = []
    for t in steps:
        inputs.append(loop.step(output(x, t) + 4 * (t >= SAVED_AFTER - 1), v=weather(t))[0])
        x = 0.9 * x + 0.5 * inputs[-1] + 0.1 * weather(t)
    return np.array(inputs), x


def run(loop, steps, x=10.0):
    """Run the plant under a load, with the last reading before the save lost; return u and x."""
    inputs = []
    for t in steps:
        y = np.nan if t == SAVED_AFTER - 1 else output(x, t)
        v = {"v": weather(t)} if loop.predictor.n_v else {}
        inputs.append(loop.step(y, y_ref=33.0, **v)[0])
        x = 0.9 * x + 0.5 * (inputs[-1] - 0.3) + 0.1 * v.get("v", 0.0)
    return np.array(inputs), x


VERSIONS = {1: (run, [plain, learning]), 2: (run_with_a_jump, [doubting])}
VERSIONS[3] = run_with_a_dead_heater, [stopping]

if __name__ == "__main__":  # FOLDER VERSION
    folder, version, following = Path(sys.argv[1]), int(sys.argv[2]), {}
    drive, makers = VERSIONS[version]
    for make in makers:
        loop = make()
        state = drive(loop, range(SAVED_AFTER))[1]
        loop.save(path := folder / f"loop-v{version}-{make.__name__}.npz")
        resumed = gb.Loop.load(path, loop.controller)
        following[f"{make.__name__}_state"] = state
        following[make.__name__] = drive(resumed, range(SAVED_AFTER, SAVED_AFTER + 20), state)[0]
    np.savez(folder / f"loop-v{version}-next-inputs.npz", **following)
