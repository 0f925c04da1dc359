"""The disturbance feedback policy on the building."""

from collections import Counter

import numpy as np

import gbcore as gb
from gbcore.studies import DiscStudy

from .baselines import TIGHT, feedback_policy
from .cases import RecordedBuilding, Recorder, disc_steps
from .feedforward import LIMITS
from .measure import per_step
from .report import Row, agrees, faster, verdict

WEATHER = {
    "warming days": {},
    "cold days": {"mean": 0.0, "swing": 4.0, "trend": 0.0},
    "mild days": {"mean": 15.0, "swing": 4.0, "trend": 0.0},
}


def steps():
    # Clarabel takes seconds, so it gets a few steps spread evenly over the first day.
    for t_f, count in ((24, 6), (48, 2)):
        study = RecordedBuilding(t_f=t_f)
        recorder = study.record(days=1)
        chosen = recorder.steps[:: len(recorder.steps) // count]
        plan, name = recorder.controller.plan, f"t_f = {t_f}"
        (ours,) = per_step(chosen, plan, rounds=3)
        passes = [[feedback_policy(study, step)[1] for step in chosen] for _ in range(3)]
        theirs = np.min(passes, axis=0).mean()
        yield faster(name, ours, "Clarabel, non-zeros only", theirs, 15)
        costs = [plan(**step).cost for step in chosen]
        pairs = zip(chosen, costs, strict=True)
        tight = [feedback_policy(study, step, unit=cost, **TIGHT) for step, cost in pairs]
        error = np.abs(np.divide(costs, [cost for cost, _ in tight]) - 1).max()
        yield agrees(f"{name}: relative cost", "Clarabel at 1e-9", error)
        if t_f == 24:
            (ours,) = per_step(chosen[::3], plan, rounds=1)
            theirs = np.mean([feedback_policy(study, s, printed=True)[1] for s in chosen[::3]])
            yield faster(name, ours, "Clarabel, as printed", theirs, 100)


def handovers():
    for name in ("SPC", "MSM", "Robust", "Optimistic"):
        solvers, options = Counter(), {"lam": 50.0} if name == "Optimistic" else {}
        for discs in (DiscStudy(seed=seed) for seed in range(5)):
            kind = getattr(gb, name)
            recorder = Recorder(kind(discs.predictor, discs.Q, discs.R, LIMITS, **options))
            disc_steps(discs.plant, recorder)
            solvers.update(recorder.solvers)
        yield _handed_over(f"discs, {name}", solvers)
    study = RecordedBuilding()
    for feedback in (True, False):
        solvers = Counter()
        for weather in WEATHER.values():
            solvers.update(study.record(feedback, **weather).solvers)
        yield _handed_over(f"building {'with' if feedback else 'without'} feedback", solvers)


def _handed_over(work, solvers):
    share = solvers["clarabel"] / solvers.total()
    counts = ", ".join(f"{name}: {count} steps" for name, count in solvers.most_common())
    return Row(work, counts, "", f"{share:.1%}", "< 1%", verdict(share < 0.01))
