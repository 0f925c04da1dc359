"""python -m benchmarks.one_step: print the measured tables of the predictor in docs/results.md."""

import warnings

import numpy as np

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
                responses, widths = predictor.law.step_responses(RISK)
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
    for table in (discs, measured, coverage):
        head, *rows = table()
        for row in (head, ["---"] * len(head), *rows):
            print("|", " | ".join(map(str, row)), "|")
        print(flush=True)
