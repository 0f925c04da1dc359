"""The risk that `ChanceConstrained` runs on the true plant, when it has promised 5 %."""

import numpy as np

import gbcore as gb

from .report import grid

RISK, T_INI, T_F, R = 0.05, 8, 10, 0.01
PLANTS, RUNS, LAST = 100, 400, slice(-5, None)
LOOP_STEPS, SETTLING = 150, 30
FITS = {
    "least squares": {"causal": False},
    "causal": {"causal": True},
    "one-step": {"one_step": True},
}


def on_random_plants(plants=PLANTS):
    """The share of runs above the limit, and the squared error over the true model's."""
    cases, rows = [_Case(seed) for seed in range(plants)], []
    for feedback in (False, True):
        best = np.array([case.planned(case.true, feedback=feedback) for case in cases])
        way = "policy" if feedback else "plan"
        rows.append([way, "true model", *[_percent(best[:, 0]), "", ""] * 2])
        for name in FITS:
            rows.append([way, name])
            for samples in (150, 500):
                papers, ours = (
                    np.array(
                        [
                            c.planned(c.fits[name, samples], feedback=feedback, epistemic=on)
                            for c in cases
                        ]
                    )
                    for on in (False, True)
                )
                error = np.mean(ours[:, 1] / best[:, 1])
                rows[-1] += [_percent(papers[:, 0]), _spread(ours[:, 0]), f"{error:.2f}"]
    rows.append(
        ["`Loop`", "true model", *[_percent([c.looped(c.true) for c in cases]), "", ""] * 2]
    )
    for name in FITS:
        rows.append(["`Loop`", name])
        for samples in (150, 500):
            papers, ours = (
                [case.looped(case.fits[name, samples], epistemic=on) for case in cases]
                for on in (False, True)
            )
            rows[-1] += [_percent(papers), _spread(ours), ""]
    cells = ("paper's margin", "default", "error")
    return grid(["use", "fit", *(f"{n}: {cell}" for n in (150, 500) for cell in cells)], rows)


def under_feedback(logs=PLANTS):
    """The same share for a plant that was logged under a controller, with a weak dither."""
    noise = {"process_covariance": 0.03**2, "measurement_covariance": 0.05**2}
    plant = gb.plants.LinearPlant([[0.95, 0.1], [0, 0.7]], [0, 0.3], [1, 0], **noise)
    shares = {name: [] for name in ("causal", "one-step")}
    for seed in range(logs):
        dither = 0.1 * np.random.default_rng([seed, 2]).standard_normal(2000)
        rest = {"u_ini": np.zeros(1), "y_ini": np.zeros(1)}
        log = gb.simulate(plant, lambda t, u, y, d=dither: d[t] - y[-1], 2000, seed=seed, **rest)
        for name, found in shares.items():
            fit, limits = gb.fit(log.u, log.y, 6, T_F, **FITS[name]), gb.Limits(y_max=0.32)
            found.append([])
            for on in (False, True):
                controller = gb.ChanceConstrained(fit, 1, R, limits, risk=RISK, epistemic=on)
                plan = controller.plan(np.zeros(6), np.zeros(6), y_ref=0.64)
                y = gb.simulate(plant, plan, runs=RUNS, seed=[seed, 3]).y
                found[-1].append(np.mean(y[:, LAST] > 0.32))
    rows = [
        [name, _percent(np.array(x)[:, 0]), _spread(np.array(x)[:, 1])]
        for name, x in shares.items()
    ]
    return grid(["fit", "paper's margin", "default"], rows)


class _Case:
    """A stable plant with one or two channels, its fits, and a set point at twice its limit."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.seed, m, n = seed, rng.integers(1, 3), rng.integers(2, 5)
        A, B, C = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (m, n)))
        A *= rng.uniform(0.5, 0.95) / np.abs(np.linalg.eigvals(A)).max()
        noise = {"process_covariance": 0.1**2, "measurement_covariance": 0.1**2}
        self.plant = gb.plants.LinearPlant(A, B, C, **noise)
        self.true = gb.Predictor.from_state_space(A, B, C, t_ini=T_INI, t_f=T_F, **noise)
        log = gb.simulate(self.plant, rng.standard_normal((500, m)), seed=rng)
        self.top, self.rest = log.y.std(axis=0) / 2, np.zeros((2, T_INI, m))
        self.fits = {
            (name, samples): gb.fit(log.u[:samples], log.y[:samples], T_INI, T_F, **options)
            for name, options in FITS.items()
            for samples in (150, 500)
        }

    def controller(self, predictor, u_max=np.inf, **options):
        limits = gb.Limits(-u_max, u_max, y_max=self.top, soft=True)
        return gb.ChanceConstrained(predictor, 1, R, limits, risk=RISK, **options)

    def planned(self, predictor, **options):
        """Execute one plan from rest to its end. Return the share and the squared error."""
        plan = self.controller(predictor, **options).plan(*self.rest, y_ref=2 * self.top)
        y = gb.simulate(self.plant, plan, runs=RUNS, seed=[self.seed, 1]).y[:, LAST]
        return np.mean(y > self.top), np.mean((y / self.top - 2) ** 2)

    def looped(self, predictor, **options):
        """Return the share in a loop. Inputs are limited, as some plants have unstable zeros."""
        loop = gb.Loop(self.controller(predictor, 3.0, **options), *self.rest)
        run = gb.simulate(self.plant, loop, LOOP_STEPS, y_ref=2 * self.top, seed=[self.seed, 1])
        return np.mean(run.y[SETTLING:] > self.top)


def _percent(shares):
    return f"{100 * np.mean(shares):.1f}"


def _spread(shares):
    low, high = 100 * np.quantile(shares, [0.1, 0.9])
    return f"{_percent(shares)} ({low:.0f}–{high:.0f})"
