"""What `release` times. It uses only names that the last release has.

As a program, it reads the name of a workload from each line, and answers with a line of JSON.
"""

import json
import sys
import time
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np

import gbcore as gb
from gbcore.studies import BuildingStudy, DiscStudy

from .cases import BeyondTheLimit, RecordedBuilding, disc_steps
from .drawn import Drawn

LIMITS = gb.Limits(u_min=-0.05, u_max=0.05)
discs = cache(DiscStudy)


def _on_discs(kind=gb.SPC, predictor=None, **options):
    return kind(predictor or discs().predictor, discs().Q, discs().R, LIMITS, **options)


@cache
def _steps():
    return disc_steps(discs().plant, _on_discs())


def _plans(kind, count=100, **options):
    plan = _on_discs(kind, **options).plan
    return [partial(plan, **step) for step in _steps()[:count]]


def _first_plans(count, **options):
    return [lambda: _on_discs(**options).plan(**_steps()[10])] * count


def _building(feedback, count, **options):
    plan = BuildingStudy().controller(feedback, **options).plan
    return [partial(plan, **step) for step in RecordedBuilding().record(False).steps[:count]]


def _beyond_the_limit(count, **options):
    study = BeyondTheLimit()
    plan, steps = study.controller(**options).plan, study.record(9 + count).steps
    return [partial(plan, **step) for step in steps[-count:]]


def _loop(predictor=None, **options):
    """The loop goes on from one round to the next, on a plant with the same noise."""
    controller, plant = _on_discs(predictor=predictor), discs().plant
    rest = np.zeros((controller.predictor.t_ini, 3))
    loop = gb.Loop(controller, rest[:, :2], rest[:, 2:], **options)
    rng, x = np.random.default_rng(0), np.zeros(plant.n)
    process, sensor = (
        rng.multivariate_normal(np.zeros(len(covariance)), covariance, 50)
        for covariance in (plant.process_covariance, plant.measurement_covariance)
    )

    def step(t):
        u = loop.step(plant.C @ x + sensor[t], y_ref=discs().y_ref * (-1) ** (t // 25))
        x[:] = plant.A @ x + plant.B @ u + process[t]

    return [partial(step, t) for t in range(len(sensor))]


def _fit(t_ini=4, samples=500, **options):
    data = DiscStudy(samples=samples).data
    return partial(gb.fit, data.u, data.y, t_ini, discs().t_f, **options)


# Each returns the calls of one round.
ORDINARY = {
    "SPC": lambda: _plans(gb.SPC),
    "MSM": lambda: _plans(gb.MSM),
    "exact robust": lambda: _plans(gb.Robust, 25),
    "optimistic": lambda: _plans(gb.Optimistic, lam=50.0),
    "chance constraints": lambda: _building(False, 96),
    "epistemic chance constraints": lambda: _building(False, 40, epistemic=True),
    "feedback policy": lambda: _building(True, 10),
    "feedback policy, set point beyond a limit": lambda: _beyond_the_limit(30),
    "SPC, set-up and first step": lambda: _first_plans(20),
    'SPC, backend="cvxpy"': lambda: _plans(gb.SPC, 20, backend="cvxpy"),
    'exact robust, backend="cvxpy"': lambda: _plans(gb.Robust, 5, backend="cvxpy"),
    'feedback policy, backend="cvxpy"': lambda: _beyond_the_limit(1, backend="cvxpy"),
    'SPC, backend="cvxpy", set-up and first step': lambda: _first_plans(2, backend="cvxpy"),
    "Loop.step": _loop,
    "Loop.step, adaptive": lambda: _loop(_fit(16, one_step=True)(), forgetting=0.999),
    "fit, least squares": lambda: [_fit()] * 10,
    "fit, causal": lambda: [_fit(causal=True)] * 10,
    'fit, one step, t_ini="auto"': lambda: [_fit("auto", one_step=True)],
    "fit, 50,000 samples": lambda: [_fit(samples=50_000)],
    "update by one sample": lambda: [partial(_fit()().update, [[0.0, 0.0]], [[0.0]])] * 20,
    "validate": lambda: [partial(gb.validate, _fit()(), discs().data.u, discs().data.y)] * 3,
}

ten = cache(lambda: Drawn(channels=10))
WIDE = {
    "`validate`, 10 channels": lambda: [ten().validate()],
    "with its `table`": lambda: [lambda: ten().validate()().table],
    "`suggest`, 10 channels": lambda: [ten().suggest()],
    "`judge`, 10 channels": lambda: [ten().judge()],
    "`tune`, 10 channels": lambda: [ten().tune()],
    "exact `Robust`, 10 channels": lambda: ten().steps(gb.Robust),
    "with a far set point": lambda: ten().steps(gb.Robust, y_ref=10.0),
}


@cache
def _calls(work):
    return (ORDINARY | WIDE)[work]()


def seconds_a_call(work):
    calls, start = _calls(work), time.process_time()
    for call in calls:
        call()
    return (time.process_time() - start) / len(calls)


def wide(channels=20, states=40, samples=4000, t_ini=10, t_f=50):
    """Fit a random stable plant with as many inputs as outputs, and plan once under limits."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((states, states))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    B, C = rng.standard_normal((states, channels)), rng.standard_normal((channels, states))
    u, x = rng.standard_normal((samples + 500, channels)), np.zeros(states)
    y = 0.5 * rng.standard_normal(u.shape)
    for t in range(len(u)):
        y[t] += C @ x
        x = A @ x + B @ u[t] + 0.1 * rng.standard_normal(states)

    start = time.process_time()
    predictor = gb.fit(u[:samples], y[:samples], t_ini, t_f, one_step=True)
    controller = gb.SPC(predictor, 1.0, 0.1, gb.Limits(u_min=-1, u_max=1))
    controller.plan(u[-t_ini:], y[-t_ini:], y_ref=1.0)
    result = {"seconds": time.process_time() - start, "memory": _peak_bytes()}

    W = gb.data_matrix(u[samples:], y[samples:], t_ini, t_f)
    M = np.hstack([predictor.M_ini, predictor.M_u])
    errors = W[M.shape[1] :] - M @ W[: M.shape[1]] - predictor.intercept[:, None]
    return result | {"rmse": np.sqrt(np.mean(errors**2))}


def _peak_bytes():
    """Return the most memory that this process has held, or None where Linux does not tell."""
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    return None


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    others = {"where": lambda: gb.__file__, "wide": wide}
    for work in map(str.strip, sys.stdin):
        print(json.dumps(others[work]() if work in others else seconds_a_call(work)), flush=True)
