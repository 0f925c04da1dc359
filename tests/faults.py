"""Plants, sensors and faults for the tests and benchmarks of a loop's checks on its readings."""

from dataclasses import dataclass, field, replace
from functools import cache, wraps

import numpy as np

import gbcore as gb

FITS = {
    "one-step": {"one_step": True},
    "causal": {"causal": True},
    "least squares": {"causal": False},
}
FAILS = 20  # the step at which a failure begins


@dataclass
class Rig:
    """x⁺ = A x + B (u + load) + process e, y = y0 + C x + D u + noise e, and its controller."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    y0: np.ndarray
    u0: np.ndarray  # the input that holds the set point
    noise: np.ndarray
    process: float = 0.0
    resolution: np.ndarray | None = None
    controller: gb.Controller = None
    options: dict = field(default_factory=dict)
    x: np.ndarray = None  # the state at the end of the last run

    @property
    def x0(self):
        return np.linalg.lstsq(np.eye(len(self.A)) - self.A, self.B @ self.u0, rcond=None)[0]

    @property
    def set_point(self):
        return self.y0 + self.C @ self.x0 + self.D @ self.u0

    def read(self, y, rng):
        y = y + self.noise * rng.standard_normal(len(y))
        return y if self.resolution is None else np.round(y / self.resolution) * self.resolution

    def log(self, u, rng):
        x, y = self.x0, []
        for row in u:
            y.append(self.read(self.y0 + self.C @ x + self.D @ row, rng))
            x = self.A @ x + self.B @ row + self.process * rng.standard_normal(len(x))
        return u, np.array(y)

    def loop(self, **options):
        t_ini = self.controller.predictor.t_ini
        past = (np.tile(level, (t_ini, 1)) for level in (self.u0, self.set_point))
        return gb.Loop(self.controller, *past, feedthrough=self.D.any(), **self.options | options)

    def run(self, loop, steps, fault=None, load=None, y_ref=None, x=None, seed=0, valve=None):
        """Return the inputs and the true outputs.

        ``fault(t, y)`` gives what the sensors send, and ``valve(t, u)`` what the actuators do.
        """
        rng, x, u = np.random.default_rng(seed), self.x0 if x is None else x, self.u0
        y, inputs, outputs, goal = self.y0 + self.C @ x + self.D @ u, [], [], self.set_point
        for t in range(steps):
            reading = self.read(y, rng)
            u = loop.step(fault(t, reading) if fault else reading, y_ref(t) if y_ref else goal)
            inputs.append(u)
            outputs.append(y)
            acting = (valve(t, u) if valve else u) + (load(t) if load else 0.0)
            after = self.A @ x + self.B @ acting + self.process * rng.standard_normal(len(x))
            y, x = self.y0 + self.C @ (x if self.D.any() else after) + self.D @ acting, after
        self.x = x
        return np.array(inputs), np.array(outputs)


def _fitted_once(make):
    """Keep each rig that is made, and hand out copies whose fields a test may replace."""
    kept = cache(make)
    return wraps(make)(lambda *arguments, **options: replace(kept(*arguments, **options)))


@_fitted_once
def heater(fit="one-step", noise=0.1, resolution=None, seed=0):
    """y = 20 + x, x⁺ = 0.9 x + 0.5 u, with u from 0 to 10, a soft limit of 47 and 45 to hold."""
    rig = Rig(*np.array([0.9, 0.5, 1.0, 0.0]).reshape(4, 1, 1), *np.array([[20], [5.0], [noise]]))
    rig.resolution, rng = resolution, np.random.default_rng(seed)
    u, y = rig.log(rng.uniform(0, 10, (500, 1)), rng)
    predictor = gb.fit(u, y, "auto" if fit == "one-step" else 8, 12, **FITS[fit])
    limits = gb.Limits(u_min=0, u_max=10, y_max=47, soft=True)
    rig.controller = gb.SPC(predictor, 1, 0.1, limits)
    return rig


@_fitted_once
def drawn(seed, sensor=None):
    """Draw a stable plant with 1 to 3 channels, its noises, its sensor, its fit and its loop."""
    rng = np.random.default_rng([seed, 22])
    p = int(rng.choice([1, 1, 2, 3]))
    while True:  # until each direction of the output can be held with inputs of ordinary size
        n = p + int(rng.integers(0, 3))
        A = rng.standard_normal((n, n)) + rng.uniform(0, 4) * np.eye(n)
        A *= rng.uniform(0.5, 0.97) / np.abs(np.linalg.eigvals(A)).max()
        B, C = rng.standard_normal((n, p)), rng.standard_normal((p, n))
        D = 0.5 * C @ B * (rng.random() < 0.2)
        system = np.block([[A, B], [C, D]])
        direct = D if D.any() else C @ B
        after = (C if D.any() else C @ A) if np.linalg.cond(direct) < 10 else None
        if after is None or np.linalg.cond(C @ np.linalg.solve(np.eye(n) - A, B) + D) > 10:
            continue
        zeros = np.linalg.eigvals(system[:n, :n] - B @ np.linalg.solve(direct, after))
        if np.abs(zeros).max() < 0.95:
            break
    units = 10 ** rng.uniform(-1, 1, (p, 1))
    rig = Rig(
        A, B, units * C, units * D, units[:, 0] * rng.uniform(-50, 50, p), np.zeros(p), np.zeros(p)
    )
    u = rng.standard_normal((600, p))
    spread = rig.log(u, rng)[1].std(axis=0)
    share, kind = 10 ** rng.uniform(-2.5, -1.3), rng.choice(["fine", "fine", "coarse", "exact"])
    if (sensor or kind) == "fine":
        rig.noise, rig.process = share * spread, share * rng.choice([0, 1])
    elif (sensor or kind) == "coarse":
        rig.noise, rig.resolution = share * spread * rng.choice([0, 0.1, 0.5]), 3 * share * spread
    fit = rng.choice(list(FITS))
    how = FITS[fit] | ({"feedthrough": True} if D.any() and fit != "least squares" else {})
    predictor = gb.fit(*rig.log(u, rng), 6, 8, **how)
    weight = 10 ** rng.uniform(-2, -0.5)
    rig.controller = gb.SPC(predictor, 1 / spread**2, weight, gb.Limits(u_min=-5, u_max=5))
    if fit == "one-step" and rng.random() < 0.4:
        rig.options["forgetting"] = 0.998
    return rig


@_fitted_once
def without_rest(seed, pole):
    """Draw a plant whose slowest pole is 1 or above, behind a lag, with a log under feedback."""
    rng = np.random.default_rng([seed, 23])
    lag, effect, unit = rng.uniform(0, 0.6), rng.uniform(0.1, 0.5), 10 ** rng.uniform(-1, 1)
    A, B = np.array([[pole, effect], [0, lag]]), np.array([[0.0], [1 - lag]])
    noise = unit * effect * 10 ** rng.uniform(-2, -1, 1)
    rig = Rig(A, B, np.array([[unit, 0]]), np.zeros((1, 1)), rng.uniform(-50, 50, 1), [0.0], noise)
    x, rows = np.zeros(2), []
    for dither in rng.standard_normal(600):
        u = dither - (pole - 0.85) / effect * x[0]
        rows.append([u, *rig.read(rig.y0 + rig.C @ x, rng)])
        x = A @ x + B[:, 0] * u
    predictor = gb.fit(*np.transpose(rows), 6, 12, one_step=True)
    Q, limits = 1 / predictor.law.y_unit**2, gb.Limits(u_min=-5, u_max=5)
    rig.controller = gb.SPC(predictor, Q, 0.05, limits, terminal=True)
    return rig


@_fitted_once
def slow(pole):
    """y⁺ = pole y + 0.02 u. One step of an input does little beside the spread of the log."""
    rig = Rig(*np.array([pole, 0.02, 1.0, 0.0]).reshape(4, 1, 1), *np.array([[0], [0], [0.01]]))
    rng = np.random.default_rng(0)
    u = np.tile([1.0, -1, -1, 1], 2).repeat(100)[:, None] + 0.3 * rng.standard_normal((800, 1))
    predictor = gb.fit(*rig.log(u, rng), 8, 12, one_step=True)
    rig.controller = gb.SPC(predictor, 1, 0.05, gb.Limits(u_min=-10, u_max=10), terminal=True)
    return rig


def noisy(seed):
    """Draw a stable plant whose sensors' noise is 15 % to 60 % of the outputs' spread."""
    rig, rng = drawn(seed), np.random.default_rng([seed, 27])
    unit = rig.controller.predictor.law.y_unit
    rig.noise, rig.resolution, rig.options = unit * rng.uniform(0.15, 0.6), None, {}
    log = rig.log(rng.standard_normal((600, len(unit))), rng)
    predictor = gb.fit(*log, 6, 8, causal=True, feedthrough=bool(rig.D.any()))
    rig.controller = gb.SPC(predictor, 1 / unit**2, 0.1, rig.controller.limits)
    return rig


def any_plant(seed):
    """Draw a stable plant, or in one case of five an integrator."""
    return drawn(seed) if seed % 5 else without_rest(seed, 1.0)


def sound_run(seed, steps=600, draw=any_plant):
    """Return a loop after a cold start, far set points and a load, all within its limits of ±5."""
    rig, rng = draw(seed), np.random.default_rng([seed, 25])
    m, rest = len(rig.u0), np.eye(len(rig.A)) - rig.A
    if np.linalg.matrix_rank(rest) == len(rest):  # goals that need up to half of each input
        gain = rig.C @ np.linalg.solve(rest, rig.B) + rig.D
        goals, largest = rig.set_point + rng.uniform(-2.5, 2.5, (3, m)) @ gain.T, 2
    else:
        unit = rig.controller.predictor.law.y_unit
        goals, largest = rig.set_point + unit * rng.uniform(-30, 30, (3, m)), 4
    load, loop = rng.uniform(-largest, largest, m), rig.loop()
    rig.run(loop, steps, None, lambda t: load * (2 * t > steps), lambda t: goals[3 * t // steps])
    return loop


def failures(seed, steps=250, draw=any_plant):
    """Return loops on one plant, each after a failure at step `FAILS` and with its due status."""
    rig, rng = draw(seed), np.random.default_rng([seed, 26])
    unit, side = rig.controller.predictor.law.y_unit, rng.choice([-1, 1])
    first, sent = np.eye(len(unit))[0], []

    def stuck(t, u):
        return np.where(first * (t >= FAILS), 2.0 * side, u)

    def fallen(t, y):  # the first sensor leaves the plant, and settles far from the set point
        far = rig.set_point - side * unit * (8 + 0.01 * np.sin(t**2))
        return np.where(first * (t >= FAILS), far + (y - far) * 0.8 ** (t - FAILS), y)

    def late(t, u):
        sent.append(u)
        return 3 * sent[-7] + 0.5 if t >= FAILS else u

    def beyond(t):
        needed = rig.C @ np.linalg.pinv(np.eye(len(rig.A)) - rig.A) @ rig.B + rig.D
        return rig.set_point + needed @ first * 7 * side * (t >= FAILS)

    cases = {
        "an input is stuck": ("not responding", {"valve": stuck}),
        "a sensor falls out": ("not responding", {"fault": fallen}),
        "three times the gain, and six steps late": ("poor fit", {"valve": late}),
    }
    if np.abs(np.linalg.eigvals(rig.A)).max() < 1:  # an integrator reaches any set point
        cases["the set point needs 1.4 times a limit"] = "out of reach", {"y_ref": beyond}
    loops = {name: (word, rig.loop()) for name, (word, _) in cases.items()}
    for name, (_, events) in cases.items():
        rig.run(loops[name][1], steps, **events)
    return loops


def upset(rig, seed):
    """Draw a real upset: return the keywords of `Rig.run` for 300 steps, and what it is.

    It is a load of any size that may end, or a valve that sticks for a while or has play. In two
    cases of three the sensors' scale ends near the set point.
    """
    rng, unit = np.random.default_rng([seed, 24]), rig.controller.predictor.law.y_unit
    kind, ends = rng.choice(["load", "stuck valve", "play"]), 30 + rng.choice([5, 40, 100])
    size = rng.choice([-1, 1], len(unit)) * 10 ** rng.uniform(-0.5, 1.3)
    reach = unit * rng.uniform(1, 4) if rng.random() < 2 / 3 else np.inf
    position, play, lasts = np.array(rig.u0), rng.uniform(0.1, 1), abs(size[0]) < 4

    def valve(t, u):
        if kind == "play":
            position[:] = np.where(np.abs(u - position) > play, u, position)
            return position
        return np.r_[np.clip(size[0], -5, 5), u[1:]] if kind != "load" and 30 <= t < ends else u

    def load(t):
        if kind == "play":
            return np.clip(size, -3, 3) * (t >= 30)
        return size * (kind == "load" and t >= 30 and (lasts or t < ends))

    def fault(t, y):
        return np.clip(y, rig.set_point - reach, rig.set_point + reach)

    return {"steps": 300, "valve": valve, "load": load, "fault": fault}, kind


def harm(seed):
    """Return the summed error under a real upset over that with ``doubt=False``, and its kind."""
    rig, errors = any_plant(seed), []
    unit = rig.controller.predictor.law.y_unit
    for doubt in (True, False):
        events, kind = upset(rig, seed)
        errors.append(
            (np.abs(rig.run(rig.loop(doubt=doubt), **events)[1] - rig.set_point) / unit).sum()
        )
    return errors[0] / errors[1], kind


def through_faults(rig, rng, path, spells=12, calm=250):
    """Run through spells of faults drawn at random, and then ``calm`` steps without any.

    A spell may begin with a restart. Return the inputs, the true outputs and the last loop.
    """
    loop, unit = rig.loop(), rig.controller.predictor.law.y_unit
    loop.limits, x, inputs = loop.limits.updated(du_max=2), rig.x0, []
    for _ in range(spells):
        if rng.random() < 0.2:
            loop.save(path)
            loop, x = gb.Loop.load(path, rig.controller), x + 2 * rng.standard_normal(len(x))
        kinds, held = rng.integers(0, 8, len(unit)), rig.set_point + unit * rng.normal()
        code, offset = rng.choice([0, 85, -127, -999, 1e12, 9.9e37]), 3 * unit * rng.normal()

        def fault(t, y, kinds=kinds, held=held, code=code, offset=offset):
            noise, glitch = 10 * unit * rng.standard_normal(len(y)), rng.random() < 0.3
            sent = [y, y, np.nan, code, held, y + offset, y + noise, code if glitch else y]
            return np.choose(kinds, sent)

        steps = int(rng.choice([1, 3, 8, 40]))
        inputs.append(rig.run(loop, steps, fault, x=x, seed=rng)[0])
        x = rig.x
    u, y = rig.run(loop, calm, x=x, seed=rng)
    return np.vstack([*inputs, u]), y, loop
