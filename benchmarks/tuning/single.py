"""Tuned single loops beside the best PID, and the time that tuning and rehearsing take."""

import time

import numpy as np

import gbcore as gb
from gbcore.studies.benchmark import PlantStudy

from ..report import digits, duration, grid, spread
from . import pid, plants, processes

SAMPLES, FIRST_SEED = 500, 1000
HEADS = "set point", "load", "true peak", "input noise", "input noise of the PID"


def compared(process, logs):
    """Return the figures of the best PID, (4,), and those of each loop that was not refused."""
    gains = pid.best(process, processes.READING_NOISE, processes.STEPS - processes.STEP_AT)
    theirs = process.figures(lambda: pid.PID(*gains, -processes.LIMIT, processes.LIMIT))
    tunings = (processes.tuned(process, SAMPLES, FIRST_SEED + log) for log in range(logs))
    ours = [process.figures(lambda t=t: processes.at_rest(t)) for t in tunings if t.safe]
    return theirs, np.reshape(ours, (-1, 4))


def six(logs=5):
    """The errors on the six processes, as multiples of the best PID's."""
    rows, medians, refused = [], [], 0
    for name, process in processes.SIX.items():
        theirs, ours = compared(process, logs)
        ours[:, :2] /= theirs[:2]
        rows.append([name, *map(spread, ours.T), digits(theirs[3])])
        medians.append(np.median(ours[:, :2], axis=0))
        refused += logs - len(ours)
    rows.append(["geometric mean", *map(digits, np.exp(np.log(medians).mean(axis=0))), "", "", ""])
    return grid(["process", *HEADS], rows) + f"\nOf {6 * logs} logs, {refused} were refused.\n"


def drawn(count=30):
    """The same on processes drawn at random, with one log each."""
    found = [compared(processes.drawn(FIRST_SEED + seed), 1) for seed in range(count)]
    figures = np.array([[*ours[0], theirs[3]] for theirs, ours in found if len(ours)])
    figures[:, :2] /= [theirs[:2] for theirs, ours in found if len(ours)]
    means = map(digits, np.exp(np.log(figures[:, :2]).mean(axis=0)))
    rows = [["median and range", *map(spread, figures.T)], ["geometric mean", *means, "", "", ""]]
    refused = f"\nOf {count} logs, {count - len(figures)} were refused.\n"
    return grid([f"{count} processes", *HEADS], rows) + refused


def times():
    """The processor time of `tune` and `rehearse`, over five logs."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((6, 6))
    A *= 0.97 / np.abs(np.linalg.eigvals(A)).max()
    noise = {"process_covariance": 0.01, "measurement_covariance": 0.5}
    wide = gb.plants.LinearPlant(
        A, rng.standard_normal((6, 3)), rng.standard_normal((3, 6)), **noise
    )
    studies = {
        "one input and output (delay)": PlantStudy.named("delay"),
        "three inputs and outputs (random, of order 6)": PlantStudy(wide, 30, 1, 1, (0,) * 3, 3, 1),
    }
    rows = []
    for name, study in studies.items():
        fits = [plants.fitted(study, SAMPLES, seed) for seed in range(5)]
        seconds = [_seconds(gb.tune, fit, study.limits, progress=False) for fit in fits]
        rows.append([f"`tune`, {name}", *map(duration, np.quantile(seconds, [0.5, 1]))])
    tank, seconds = PlantStudy.named("tank"), []
    for seed in range(5):
        fit = plants.fitted(tank, SAMPLES, seed)
        loop = gb.Loop(gb.SPC(fit, tank.Q, tank.R, tank.limits), *plants.at_rest(tank, fit))
        seconds.append(_seconds(gb.rehearse, loop, tank.reference, steps=200))
    work = "`rehearse`, 40 draws of 200 steps (tank)"
    rows.append([work, *map(duration, np.quantile(seconds, [0.5, 1]))])
    return grid(["work", "median", "longest"], rows)


def _seconds(function, *arguments, **keywords):
    start = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - start
