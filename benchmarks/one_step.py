"""python -m benchmarks.one_step: print the measured tables of the predictor in docs/results.md."""

import warnings

import numpy as np
from scipy.signal import lfilter

import gbcore as gb
from gbcore.behavior import toeplitz_matrix
from gbcore.studies.benchmark import NAMES, PlantStudy
from gbcore.studies.discs import DiscStudy

from .measured import FOLDER, LOGS

SEEDS, RISK = range(2000, 2030), 0.1


def coverage():
    """The share of outcomes and of true values that lie inside the 90 % sets."""
    yield "plant", "samples", "interval", "first step", "ellipsoid", "band", "gain"
    for name in NAMES:
        study = PlantStudy.named(name)
        plant, t_f = study.plant, study.t_f
        impulses = toeplitz_matrix(plant.A, plant.B, plant.C, length=t_f)
        steps = impulses.reshape(t_f, plant.p, t_f, plant.m).sum(axis=2)
        gain = np.full(plant.p * plant.m, np.nan)
        if study.rho is None:  # a stable plant
            gain = (plant.C @ np.linalg.solve(np.eye(plant.n) - plant.A, plant.B)).ravel()
        new_logs = {seed: study.log(300, seed + 100) for seed in SEEDS}
        for samples in (200, 500):
            shares = []
            for seed in SEEDS:
                predictor = gb.fit(*study.log(samples, seed), "auto", t_f, one_step=True)
                report = gb.validate(predictor, *new_logs[seed], risk=RISK)
                inside, gains = report.table["interval_coverage"], predictor.gains(RISK)
                responses, errors = predictor.law.step_responses()
                widths = predictor.law.student_quantile(RISK / 2) * errors
                shares.append(
                    [
                        inside.mean(),
                        inside.xs(0, level="step").mean(),
                        report.coverage,
                        np.mean((np.abs(responses - steps) <= widths)[1:]),
                        np.mean((gains["gain_low"] <= gain) & (gain <= gains["gain_high"])),
                    ]
                )
            cells = [f"{share:.2f}" for share in np.mean(shares, axis=0)]
            yield name, samples, *cells[:-1], cells[-1] if study.rho is None else "unstable"


def discs():
    """The expected cost of one SPC plan from rest, on the paper's two discs."""
    yield "samples", "median cost", "worst cost", "true model"
    for samples in (500, 150, 100, 60):
        costs = []
        for seed in SEEDS:
            study = DiscStudy(seed, samples)
            u, y = study.data.u, study.data.y
            predictor = gb.fit(u, y, "auto", study.t_f, offset=False, one_step=True)
            rest = np.zeros((predictor.t_ini, 3))
            plan = gb.SPC(predictor, study.Q, study.R).plan(rest[:, :2], rest[:, 2:], study.y_ref)
            costs.append(study.expected_cost(plan.u))
        best = study.expected_cost(study.optimum())
        yield samples, *(f"{cost:.2f}" for cost in (np.median(costs), max(costs), best))


def _random_lag(rng):
    """Return the polynomials of a stable plant of order 1 to 3, with a gain of 0.5 to 2."""
    A = np.poly(rng.uniform(0.2, 0.95, rng.integers(1, 4)))
    return A, np.r_[0, rng.uniform(0.5, 2) * A.sum(), np.zeros(len(A) - 2)]


def feedback(logs=150, samples=1000):
    """How often the step response is wrong: by over 25 %, and by twice the causal fit's error."""
    yield "log", "least squares wrong", "default wrong", "default causal"
    kinds = {"controller, a row late": 1, "controller, in the same row": 0, "open loop": None}
    for kind, delay in kinds.items():
        counts = []
        for seed in range(logs):
            rng = np.random.default_rng([3000, seed])
            (A, B), (dither, e) = _random_lag(rng), 0.1 * rng.standard_normal((2, samples))
            gain = np.zeros(2)
            if delay is None:
                dither = np.repeat(10 * dither, rng.choice([1, 5, 20]))[:samples]
            else:
                gain[delay] = rng.uniform(0.2, 0.8) * A.sum() / B.sum()
            closed = np.r_[A, 0] + np.convolve(B, gain)
            y = lfilter(B, closed, dither) + lfilter([1], closed, e)
            u, true = dither - lfilter(gain, [1], y), lfilter(B, A, np.ones(10))
            fits = [gb.fit(u, y, 6, 10, causal=causal) for causal in (False, None, True)]
            errors = np.array([np.linalg.norm(each.M_u.sum(axis=1) - true) for each in fits])
            wrong = errors[:2] > max(0.25 * np.linalg.norm(true), 2 * errors[2])
            counts.append([*wrong, fits[1].causal])
        yield kind, *np.sum(counts, axis=0)


def overlap(logs=200):
    """The coverage of the least-squares interval for an input that is held over the horizon."""
    yield "samples", "Lemma 1 alone", "with the overlap"
    for samples in (100, 200, 500):
        inside = []
        for seed in range(logs):
            rng = np.random.default_rng([4000, seed])
            (A, B), (u, e) = _random_lag(rng), rng.standard_normal((2, 11, samples))
            u[1:, -10:] = rng.choice([-1, 1], (10, 1))
            y = lfilter(B, A, u) + 0.1 * lfilter([1], A, e)
            predictor = gb.fit(u[0], y[0], 4, 10, causal=False)
            for new_u, new_y in zip(u[1:], y[1:], strict=True):
                found = predictor.predict(new_u[-14:-10], new_y[-14:-10], new_u[-10:])
                lemma = found.std * np.sqrt(1 + found.leverage)
                lemma *= predictor.law.student_quantile(RISK / 2)
                error = np.abs(new_y[-10:, None] - found.mean)
                inside.append([error <= lemma, error <= found.interval(RISK)[1] - found.mean])
        yield samples, *(f"{share:.2f}" for share in np.mean(inside, axis=(0, 2, 3)))


def measured():
    """The error on the last 30 % of a log, where `suggest` and `fit` saw only the rest."""
    yield "log", "suggested", "RMSE", "RMSE of the causal fit", "last value"
    for name in (*LOGS, "tclab_data.txt"):
        if not (FOLDER / name).is_file():
            yield name, "the file is absent", "", "", ""
            continue
        log = gb.read_log(FOLDER / name)
        columns = LOGS[name][:3] if name in LOGS else (log.columns[1:3], log.columns[3:])
        signals, split = [log[c].to_numpy() for c in columns], int(0.7 * len(log))
        seen, cells = dict(zip("uyv", (s[:split] for s in signals), strict=False)), []
        for estimator in (None, "causal"):
            choice = gb.suggest(**seen, t_f=12, estimator=estimator)
            rest = (s[split - choice.t_ini :] for s in signals)
            report = gb.validate(gb.fit(**seen, **choice.arguments), *rest)
            cells += [f"{choice.estimator}, t_ini={choice.t_ini}", f"{report.rmse:.3f} K"]
        yield name, cells[0], cells[1], cells[3], f"{report.baseline_rmse:.3f} K"


if __name__ == "__main__":
    warnings.simplefilter("ignore", gb.DataWarning)
    for table in (feedback, overlap, discs, coverage, measured):
        head, *rows = table()
        for row in (head, ["---"] * len(head), *rows):
            print("|", " | ".join(map(str, row)), "|")
        print(flush=True)
