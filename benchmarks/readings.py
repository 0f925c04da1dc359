"""A loop's checks on its readings and its outcome: python -m benchmarks.readings [PART ...]

The baseline is the same loop with ``doubt=False``. The plants come from `tests.faults`.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import gbcore as gb
from gbcore.studies.benchmark import NAMES, PlantStudy
from tests import faults

from . import measured, report
from .report import Row, skipped

SEEDS = range(3000, 3060)  # the thresholds were chosen on other seeds
ALARM, OUTCOME = "implausible|frozen", "out of reach|not responding|poor fit"
BEGINS = 60  # the step at which a fault or a load begins


def heater():
    """The largest distance from the run with a sound sensor, over five logs and runs."""
    cases = {f"one reading of {x}": _sending(x, 1) for x in (0, 85, -127, -999)}
    cases |= {"four readings of 85": _sending(85, 4), "frozen at 44.8": _sending(44.8, 200)}
    rigs = [faults.heater(seed=seed) for seed in range(5)]
    sound = [rig.run(rig.loop(), 200, seed=seed)[1] for seed, rig in enumerate(rigs)]
    for name, fault in cases.items():
        ours, theirs = (
            max(
                np.abs(rig.run(rig.loop(doubt=doubt), 200, fault, seed=seed)[1] - sound[seed]).max()
                for seed, rig in enumerate(rigs)
            )
            for doubt in (True, False)
        )
        yield Row(name, f"{ours:.2f}", baseline="doubt=False", theirs=f"{theirs:.2f}")
    runs = np.array([_restarts(rig, seed) for seed, rig in enumerate(rigs)])
    peaks, errors = runs.max(axis=(0, 2)), np.abs(runs - 45).sum(axis=2).mean(axis=0)
    for name, (ours, new) in {"highest output": peaks, "summed error": errors}.items():
        others = {"baseline": "a new loop", "theirs": f"{new:.2f}"}
        yield Row(f"30 steps without power: {name}", f"{ours:.2f}", **others)


def _sending(value, steps):
    return lambda t, y: value if BEGINS <= t < BEGINS + steps else y


def _restarts(rig, seed):
    cold = rig.x0 * 0.9**30
    with tempfile.TemporaryDirectory() as folder:
        rig.run(loop := rig.loop(), BEGINS, seed=seed)
        loop.save(path := Path(folder, "loop.npz"))
        loops = gb.Loop.load(path), gb.Loop(rig.controller, cold / 5, 20 + cold)
    return [rig.run(loop, 100, x=cold, seed=seed)[1][:, 0] for loop in loops]


def alarms():
    """Steps with an alarm on sound sensors: at rest, then with set points and ordinary loads."""
    for sensor in ("fine", "coarse", "exact"):
        counts = []
        for seed in SEEDS:
            rig, rng = faults.drawn(seed, sensor), np.random.default_rng(seed)
            unit = rig.controller.predictor.law.y_unit
            goals = rig.set_point + unit * rng.uniform(-1, 1, (3, len(unit))) * [[0], [1], [1]]
            load = rng.uniform(-0.25, 0.25, len(unit))
            loop = rig.loop()
            rig.run(loop, 900, None, _from(450, load), lambda t, x=goals: x[t // 300], seed=seed)
            counts.append(_alarms(loop, ALARM))  # a drawn set point may be out of reach
        steps = f"{sum(counts)} in {900 * len(counts):,} steps"
        yield Row(f"{sensor} sensors", steps, result=f"in {np.count_nonzero(counts)} runs")
    for name in NAMES:
        study, count = PlantStudy.named(name), 0
        for seed in range(4):
            loop = _loop_on(study, seed)
            goals = np.tile(study.reference, (5, 1))
            gb.simulate(study.plant, loop, 900, y_ref=goals, u_ref=study.plant.u0, seed=seed)
            count += _alarms(loop)
        yield Row(name, f"{count} in 3,600 steps")


def _from(step, load):
    return lambda t: load * (t >= step)


def _alarms(loop, kinds=f"{ALARM}|{OUTCOME}"):
    return int(loop.record["status"].str.contains(kinds).sum())


def _loop_on(study, seed, **options):
    predictor = gb.fit(*study.log(500, seed), "auto", study.t_f, one_step=True)
    controller = gb.SPC(predictor, study.Q, study.R, study.limits)
    return gb.Loop(controller, study.plant.u0, study.plant.y0, **options)


def loads():
    """The summed error after a load, over that with ``doubt=False``."""
    for size in (0.5, 1.0, 2.5):
        ratios = []
        for seed in SEEDS:
            rig = faults.drawn(seed)
            unit = rig.controller.predictor.law.y_unit
            load = _from(20, size * np.random.default_rng(seed).choice([-1, 1], len(unit)))
            ours, theirs = (
                (np.abs(rig.run(rig.loop(doubt=x), 120, load=load)[1] - rig.set_point) / unit)[20:]
                for x in (True, False)
            )
            ratios.append(ours.sum() / theirs.sum())
        above = f"{np.count_nonzero(np.greater(ratios, 1.05))} of {len(ratios)} above 1.05"
        yield Row(f"random plants, {size} spreads of the input", _spread(ratios, 3), result=above)
    for name in NAMES:
        study = PlantStudy.named(name)
        for share in (0.05, 0.2):
            ratios = [
                _error(study, seed, share, True) / _error(study, seed, share, False)
                for seed in range(3)
            ]
            yield Row(f"{name}, {share:.0%} of the input range", _spread(ratios, 3))


def _error(study, seed, share, doubt, fault=lambda t, y: y):
    """Return the summed error of 200 steps, of which all from `BEGINS` on have a load."""
    plant, loop, rng = study.plant, _loop_on(study, seed, doubt=doubt), np.random.default_rng(seed)
    x, error = np.zeros(plant.n), 0.0
    process, sensor = (
        rng.multivariate_normal(np.zeros(len(covariance)), covariance, 200)
        for covariance in (plant.process_covariance, plant.measurement_covariance)
    )
    for t in range(200):
        u = loop.step(fault(t, plant.y0 + plant.C @ x + sensor[t]), plant.y0, plant.u0)
        load = share * study.u_range * (t >= BEGINS)
        x = plant.A @ x + plant.B @ (u - plant.u0 + load) + process[t]
        error += np.abs(plant.C @ x).sum() * (t >= BEGINS)
    return error


def _spread(values, digits=2):
    low, median, high = np.percentile(values, [0, 50, 100])
    return f"{median:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def upsets():
    """The summed error under a real upset, over that with ``doubt=False``."""
    ratios = {}
    for seed in range(SEEDS.start, SEEDS.start + 2 * len(SEEDS)):
        ratio, kind = faults.harm(seed)
        ratios.setdefault(kind, []).append(ratio)
    for kind, values in sorted(ratios.items()):
        above = f"{np.count_nonzero(np.greater(values, 1.5))} of {len(values)} above 1.5"
        yield Row(kind, _spread(values), result=above)


def outcome(draw=faults.any_plant):
    """False alarms of sound loops, and the steps from a fault to its status."""
    loops = [faults.sound_run(seed, draw=draw) for seed in SEEDS]
    alarms, steps = sum(_alarms(x, OUTCOME) for x in loops), sum(x.steps for x in loops)
    yield Row("sound loops", f"{alarms} in {steps:,} steps")
    delays = {}
    for seed in SEEDS:
        for name, (word, loop) in faults.failures(seed, draw=draw).items():
            if word == "poor fit" and np.ptp(loop.record.iloc[-50:, 0]) < 1:
                continue  # this loop is still stable
            said = loop.record["status"].str.contains(word).to_numpy()[faults.FAILS :]
            delays.setdefault(f"{name}: {word}", []).append(said.argmax() if said[-1] else np.nan)
    for name, steps in delays.items():
        found = np.array(steps)[np.isfinite(steps)]
        yield Row(
            name, _spread(found, 0), result=f"still said at the end in {len(found)} of {len(steps)}"
        )


def noisy():
    """The same on plants whose noise is 15 % to 60 % of their spread."""
    return outcome(faults.noisy)


def pendulum():
    """The summed error with false readings of the angle, over that with a sound sensor."""
    study = PlantStudy.named("pendulum")
    for steps in (1, 2, 3):

        def fault(t, y, steps=steps):
            return np.array([y[0], 3.0]) if BEGINS <= t < BEGINS + steps else y

        ours, theirs = (
            [_error(study, seed, 0, x, fault) / _error(study, seed, 0, x) for seed in range(5)]
            for x in (True, False)
        )
        fell = f"{np.count_nonzero(np.greater(theirs, 100))} of 5 fall"
        yield Row(f"{steps} readings of 3 rad", _spread(ours), baseline="doubt=False", theirs=fell)


def random_faults():
    """A fault of the first sensor: the distance from the sound run, in spreads of the outputs."""
    moved, reported = {}, {}
    for seed in SEEDS:
        rig, rng = faults.drawn(seed), np.random.default_rng(seed)
        unit = rig.controller.predictor.law.y_unit
        first, sound = np.eye(len(unit))[0], rig.run(rig.loop(), 260)[1]
        far = first * unit * rng.choice([-1, 1], (260, 1)) * 10 ** rng.uniform(0.7, 2.5, (260, 1))
        held = rig.set_point + 0.1 * unit
        cases = {
            "one false reading": (90, lambda t, y, far=far: y + far[t] * (t == BEGINS)),
            "four in a row": (90, lambda t, y, far=far: y + far[t] * (0 <= t - BEGINS < 4)),
            "frozen": (260, lambda t, y, on=first, x=held: np.where(on * (t >= BEGINS), x, y)),
        }
        for name, (steps, fault) in cases.items():
            loops = rig.loop(), rig.loop(doubt=False)
            runs = [np.abs(rig.run(x, steps, fault)[1] - sound[:steps]) / unit for x in loops]
            moved.setdefault(name, []).append([run.max() for run in runs])
            reported[name] = reported.get(name, 0) + bool(_alarms(loops[0], ALARM))
    for name, pairs in moved.items():
        ours, theirs = map(_spread, np.transpose(pairs))
        result = f"reported in {reported[name]} of {len(pairs)}"
        yield Row(name, ours, baseline="doubt=False", theirs=theirs, result=result)


def logs():
    """Steps with an alarm when the last 30 % of a measured log are replayed with ``manual``."""
    if not measured.FOLDER.is_dir():
        yield skipped("all", "the measured logs are absent")
        return
    for name, (u, y, v, feedthrough) in _measured_logs():
        split = int(0.7 * len(u))
        past = [None if x is None else x[:split] for x in (u, y, v)]
        for fit in ("one-step", "causal"):
            t_ini, how = "auto" if fit == "one-step" else 4, faults.FITS[fit]
            predictor = gb.fit(*past[:2], t_ini, 4, past[2], feedthrough=feedthrough, **how)
            loop = gb.Loop(gb.SPC(predictor), *past)
            for t in range(split, len(u)):
                loop.step(y[t - feedthrough], v=None if v is None else v[t], manual=u[t])
            found = loop.record["status"].str.split(", ").explode().value_counts()
            kinds = ", ".join(
                f"{n} {kind}" for kind, n in found.filter(regex=f"{ALARM}|{OUTCOME}").items()
            )
            yield Row(f"{name}, {fit}", f"{_alarms(loop)} in {loop.steps:,} steps", result=kinds)


def _measured_logs():
    for name, (*columns, _) in measured.LOGS.items():
        log = gb.read_log(measured.FOLDER / name)
        yield name, (*(log[names].to_numpy() for names in columns), False)
    table = np.loadtxt(measured.FOLDER / "tclab_data.txt", delimiter=",", skiprows=1)
    yield "tclab_data.txt", (table[:, 1:3], table[:, 3:], None, False)
    table = loadmat(measured.FOLDER / "MagnetoShield_LQ_Data.mat")["result"]
    yield "MagnetoShield_LQ_Data.mat", (table[:, 2], table[:, 1], None, False)
    table = np.loadtxt(measured.FOLDER / "thermic_res_wall.dat")
    yield "thermic_res_wall.dat", (table[:, :2], table[:, 2], None, True)


PARTS = {
    part.__name__: part
    for part in (heater, random_faults, alarms, logs, loads, upsets, outcome, noisy, pendulum)
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=gb.DataWarning)
    if unknown := [name for name in sys.argv[1:] if name not in PARTS]:
        sys.exit(f"unknown part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    for name in sys.argv[1:] or PARTS:
        print(f"{name}: {PARTS[name].__doc__}\n\n{report.table(list(PARTS[name]()))}", flush=True)
