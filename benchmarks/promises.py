"""What a closed loop keeps of its promises: no offset, and the stated risk."""

import numpy as np

import gbcore as gb
from gbcore.studies.benchmark import ESCAPE, NAMES, PlantStudy

from .report import grid

RISK = 0.05
SLOW_LAGS = [
    (0.9, 0.5, 0.1, 0.02),
    (0.95, 0.2, 0.1, 0.1),
    (0.98, 0.2, 0.1, 0.1),
    (0.98, 0.02, 0.02, 0.1),
    (0.98, 0.05, 0.1, 0.02),
]


def offsets():
    """The worst offset over three logs, on a noise-free plant, with and without `offset_free`."""
    rows = []
    for name in NAMES:
        study = PlantStudy.named(name)
        fits = (
            gb.fit(*study.log(500, seed), "auto", study.t_f, one_step=True) for seed in range(3)
        )
        controllers = [gb.SPC(fit, study.Q, study.R, study.limits) for fit in fits]
        faults = {"load": (0.05 * study.u_range, 1.0)}
        faults |= {f"gain {gain}": (0, gain) for gain in (0.7, 0.8, 1.3)}
        rows.append([name])
        for values in faults.values():
            ours, theirs = (
                max(_offset(study, controller, on, *values) for controller in controllers)
                for on in (True, False)
            )
            ours, theirs = (f"{x:.1%}" if x < 10 else "diverges" for x in (ours, theirs))
            rows[-1].append(f"{ours} ({theirs})")
    return grid(["plant", *faults], rows)


def _offset(study, controller, offset_free, load, gain):
    plant, t_ini = study.plant, controller.predictor.t_ini
    step = np.array(study.step) if any(study.step) else np.ones(plant.p)
    past = (np.tile(level, (t_ini, 1)) for level in (plant.u0, plant.y0))
    loop, x, errors = gb.Loop(controller, *past, offset_free=offset_free), np.zeros(plant.n), []
    for _ in range(500):
        u = loop.step(plant.y0 + plant.C @ x, plant.y0 + step, plant.u0)
        x = plant.A @ x + plant.B @ (gain * (u - plant.u0) + load)
        errors.append(np.linalg.norm(plant.C @ x - step) / np.linalg.norm(step))
        if errors[-1] > ESCAPE:
            break
    return max(errors[-50:])


def slow_lags(logs=200):
    """The risk of a plan on x⁺ = a x + b u + q w, y = x + r e, after 150 samples."""
    rows = []
    for a, b, q, r in SLOW_LAGS:
        plant = gb.plants.LinearPlant(a, b, 1, process_covariance=q**2, measurement_covariance=r**2)
        found = np.array([_planned_on(plant, seed) for seed in range(logs)])
        means = 100 * found.mean(axis=0)
        error = 100 * found[:, 1].std() / np.sqrt(logs)
        cells = f"{means[0]:.1f}", f"{means[1]:.1f} ± {error:.1f}", f"{means[2]:.0f}"
        rows.append([f"{a}, {b}, {q}, {r}", *cells])
    return grid(["a, b, q, r", "paper's margin", "default", "plans that set a limit aside"], rows)


def _planned_on(plant, seed):
    """Return the share of runs above the limit under both margins, and whether it was set aside."""
    rng = np.random.default_rng([seed, 5])
    log = gb.simulate(plant, rng.standard_normal(150), seed=rng)
    predictor, top = gb.fit(log.u, log.y, 8, 10, causal=False), log.y.std() / 2
    limits, shares = gb.Limits(y_max=top, soft=True), []
    for on in (False, True):
        controller = gb.ChanceConstrained(predictor, 1, 0.01, limits, risk=RISK, epistemic=on)
        plan = controller.plan(np.zeros(8), np.zeros(8), 2 * top)
        shares.append(np.mean(gb.simulate(plant, plan, runs=400, seed=rng).y[:, -5:] > top))
    return *shares, plan.set_aside[-5:].any()


def risks():
    """The share of steps above a limit that the set point presses against, over 20 logs."""
    plants = {  # pole, gain, process noise, sensor noise, load
        "fast plant": (0.9, 0.5, 0.1, 0.0, 0.0),
        "fast plant under load": (0.9, 0.5, 0.1, 0.0, 0.3),
        "slow, noisy plant": (0.98, 0.02, 0.02, 0.1, 0.0),
    }
    rows = []
    for name, (a, b, process, sensor, load) in plants.items():
        noise = {"process_covariance": process**2, "measurement_covariance": sensor**2}
        plant = gb.plants.LinearPlant(a, b, 1, **noise)
        loaded = gb.plants.LinearPlant(a, b, 1, drift=b * load, **noise)
        rates = [_rates(plant, loaded, seed) for seed in range(20)]
        rows.append([name, *(f"{np.mean([each[way] for each in rates]):.1%}" for way in rates[0])])
    return grid(["plant", *rates[0]], rows)


def _rates(plant, loaded, seed):
    rng = np.random.default_rng(seed)
    log = gb.simulate(plant, rng.standard_normal(500), seed=rng)
    limits = gb.Limits(u_min=-3, u_max=3, y_max=0.5, soft=True)
    causal = gb.fit(log.u, log.y, 4, 12, causal=True)
    one_step = gb.fit(log.u, log.y, "auto", 12, one_step=True)

    def chance(predictor, **options):
        return gb.ChanceConstrained(predictor, 1, 1e-3, limits, risk=RISK, **options)

    ways = {
        "causal fit, t_ini 4": chance(causal),
        "one-step fit": chance(one_step),
        "one-step fit, epistemic=False": chance(one_step, epistemic=False),
        "one-step fit, Loop": gb.Loop(chance(one_step), *np.zeros((2, one_step.t_ini))),
    }
    return {
        name: np.mean(gb.simulate(loaded, way, 350, y_ref=1.0, seed=[seed, 1]).y[50:] > 0.5)
        for name, way in ways.items()
    }
