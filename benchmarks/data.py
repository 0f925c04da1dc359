"""Fitting, updating and reading, as the log and the window grow."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gbcore as gb
from gbcore.studies.discs import DiscStudy

from .cases import disc_steps
from .feedforward import LIMITS
from .measure import in_turns, once, peak_bytes, per_step
from .report import Row, as_long, digits, duration, faster, grid, times


def short_log():
    study = DiscStudy()
    u, y = study.data.u, study.data.y
    calls = {
        "fit, least squares": partial(gb.fit, u, y, study.t_ini, study.t_f),
        "fit, causal": partial(gb.fit, u, y, study.t_ini, study.t_f, causal=True),
        'fit, one step, t_ini="auto"': partial(gb.fit, u, y, "auto", study.t_f, one_step=True),
        "suggest": partial(gb.suggest, u, y, study.t_f),
    }
    for work, seconds in zip(calls, in_turns(*calls.values(), rounds=3), strict=True):
        yield Row(work, times(seconds))


def fitting():
    study = DiscStudy(samples=1_000_000)
    u, y, t_ini, t_f = study.data.u, study.data.y, study.t_ini, study.t_f

    def fit(samples):
        return gb.fit(u[:samples], y[:samples], t_ini, t_f, offset=False)

    W, found = gb.data_matrix(u, y, t_ini, t_f), {}

    def lstsq():
        found["M"] = np.linalg.lstsq(W[:-t_f].T, W[-t_f:].T)[0].T

    whole = partial(fit, len(u))
    ours, tenth, theirs = in_turns(whole, partial(fit, len(u) // 10), lstsq, rounds=3)
    long, short = whole(), fit(500)
    error = np.abs(np.hstack([long.M_ini, long.M_u]) - found["M"]).max()
    yield faster("fit, 1,000,000 samples", ours, "lstsq on the Hankel matrix", theirs, error)
    yield as_long("fit, 1,000,000 samples", ours, "100,000 samples", tenth)
    peak, matrix = (f"{digits(size / 1e6)} MB" for size in (peak_bytes(whole), W.nbytes))
    yield Row("fit: memory beyond the log", peak, baseline="the Hankel matrix", theirs=matrix)

    for forgetting in (1.0, 0.999):
        calls = [partial(each.update, u[:1], y[:1], forgetting) for each in (long, short)]
        after_long, after_short = in_turns(*calls, rounds=200)
        work = f"update by one sample after 1,000,000, forgetting {forgetting:g}"
        yield as_long(work, after_long, "after 500", after_short)


def sizes():
    usual = _costs(DiscStudy(samples=10_000))
    large = _costs(DiscStudy(samples=100_000, t_ini=40, t_f=300))
    rows = [[work, usual[work], large[work]] for work in usual]
    rows.append(["read_log with dates, ten times the rows", _dated(100_000), _dated(1_000_000)])
    return grid(["work", "usual size", "ten times the size"], rows)


def _dated(rows):
    clock = pd.date_range("2024-01-01", periods=rows, freq="min", name="time")
    table = pd.DataFrame(np.random.default_rng(0).normal(20, 5, (rows, 5)), clock, list("abcde"))
    with tempfile.TemporaryDirectory() as folder:
        table.round(3).to_csv(log := Path(folder, "log.csv"))
        return _time_and_memory(partial(gb.read_log, log))


def _time_and_memory(call):
    peak = peak_bytes(call)
    return f"{duration(once(call))}, {digits(peak / 1e6)} MB"


def _costs(study):
    """Time and peak memory of each stage from a log file to a plan."""
    u, y, predictor = study.data.u, study.data.y, study.predictor
    build = partial(gb.SPC, predictor, Q=study.Q, R=study.R, limits=LIMITS)
    rest = u[: study.t_ini], y[: study.t_ini]
    with tempfile.TemporaryDirectory() as folder:
        log, saved = Path(folder, "log.csv"), Path(folder, "predictor.npz")
        np.savetxt(log, np.hstack([u, y]), "%.6f", ",", header="u1,u2,y", comments="")
        calls = {
            "read_log": partial(gb.read_log, log),
            "fit": partial(gb.fit, u, y, study.t_ini, study.t_f),
            "validate": partial(gb.validate, predictor, u, y),
            "update by one sample": partial(predictor.update, u[:1], y[:1]),
            "save and load": lambda: (predictor.save(saved), gb.load(saved)),
            "suggest, one t_ini": partial(gb.suggest, u, y, study.t_f, t_ini=study.t_ini),
            "SPC, set-up and first step": lambda: build().plan(*rest, study.y_ref),
        }
        costs = {}
        for work, call in calls.items():
            if study.t_f < 100:
                call()  # the first call imports what it needs
            costs[work] = _time_and_memory(call)
    spc = build()
    (seconds,) = per_step(disc_steps(study.plant, spc, 50), spc.plan)
    return costs | {"a step of SPC": times(seconds)}
