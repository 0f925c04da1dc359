"""A stable plant that is drawn at random, at any size, with a log and the calls that are timed.

It uses only names that the last release has too.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

import gbcore as gb
from gbcore.assess.verdict import judge

STEPS = 5  # of a controller; their mean is the time of a step


@dataclass
class Drawn:
    """The plant has `channels` inputs, as many outputs, and twice as many states."""

    channels: int = 2
    rows: int = 2000
    t_f: int = 20
    t_ini: int = 4
    seed: int = 0

    def __post_init__(self):
        rng, m, n = (
            np.random.default_rng([self.seed, self.channels]),
            self.channels,
            2 * self.channels,
        )
        A = rng.standard_normal((n, n))
        A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
        B, C = rng.standard_normal((n, m)), rng.standard_normal((m, n)) / np.sqrt(n)
        noise = {"process_covariance": 0.01, "measurement_covariance": 0.01}
        self.plant = gb.plants.LinearPlant(A, B, C, **noise)
        self.u = rng.standard_normal((self.rows, m))
        self.y = gb.simulate(self.plant, self.u, seed=self.seed).y
        self.limits = gb.Limits(u_min=-1, u_max=1)

    def fit(self, **options):
        return gb.fit(self.u, self.y, self.t_ini, self.t_f, **options)

    @cached_property
    def least_squares(self):
        return self.fit(causal=False)

    @cached_property
    def one_step(self):
        return self.fit(one_step=True)

    @cached_property
    def frame(self):
        names = [f"{letter}{i}" for letter in "uy" for i in range(self.channels)]
        clock = pd.date_range("2024-01-01", periods=self.rows, freq="min", name="time")
        return pd.DataFrame(np.hstack([self.u, self.y]), clock, names)

    @property
    def columns(self):
        return list(self.frame)[: self.channels], list(self.frame)[self.channels :]

    def past(self, step=0):
        return self.u[step : step + self.t_ini], self.y[step : step + self.t_ini]

    def steps(self, kind, limits=None, y_ref=1.0, **options):
        """Return plans from several pasts of the log. The set-up has been done."""
        plan = kind(self.least_squares, 1.0, 0.1, limits or self.limits, **options).plan
        plan(*self.past(STEPS), y_ref=y_ref)
        return [partial(plan, *self.past(step), y_ref=y_ref) for step in range(STEPS)]

    def loop(self):
        return gb.Loop(gb.SPC(self.one_step, 1.0, 0.1, self.limits), *self.past())

    def validate(self):
        return partial(gb.validate, self.one_step, self.u, self.y)

    def suggest(self):
        return partial(gb.suggest, self.u, self.y, self.t_f)

    def judge(self):
        return partial(judge, self.frame, *self.columns, t_f=self.t_f)

    def tune(self):
        return partial(gb.tune, self.one_step, self.limits, noise=0.05, progress=False)
