"""python -m benchmarks.verdict: how often the verdict is right on logs drawn at random.

A plan is wrong if its response after 11 steps is off by over 15 % and by over twice its error
bar, which is the half-width of its 95 % interval over 1.96. A log supports a plan if a fit that is
told the timing and the faulty rows is within 15 %, and has an interval narrower than ± 30 %. The
verdict is told nothing. Its question about the timing counts as a refusal; the last column gives
the refusals that remain once that question has its true answer.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from tqdm import tqdm

import gbcore as gb
from gbcore.assess.readings import find_suspects
from gbcore.predict.causality.feedback import find_feedback
from gbcore.predict.signals import new_log

from .verdict_logs import FURTHER_FAULTS, STEPS, draw

FRESH = 10_000  # The verdict was developed on seeds below this one.


def supports_a_plan(drawn):
    u, y, v = (drawn.sound[names] if names else None for names in drawn.roles)
    try:
        fit = gb.fit(u, y, "auto", STEPS, v, one_step=True, feedthrough=drawn.feedthrough)
    except gb.DataError:
        return False
    mean, error = (each[-1, 0, 0] / drawn.response for each in fit.estimator.step_responses(STEPS))
    return bool(abs(mean - 1) < 0.15 and abs(error) * fit.law.student_quantile(0.025) < 0.3)


def outcome(verdict, truth):
    if verdict.plan is None:
        return {"plan": False, "wrong": False, "wrong sign": False, "covered": False}
    row = verdict.gains.iloc[0]
    error, bar = abs(row.response - truth), (row.response_high - row.response_low) / 2 / 1.96
    return {
        "plan": True,
        "wrong": error > max(0.15 * abs(truth), 2 * bar),
        "wrong sign": row.response * truth < 0,
        "covered": row.response_low <= truth <= row.response_high,
        "error": error / abs(truth),
        "width": 1.96 * bar / abs(truth),
    }


def trial(seed, fault=None):
    drawn = draw(seed, fault)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.DataWarning)
        verdict = gb.judge(drawn.log, *drawn.roles, t_f=STEPS)
        row = {"seed": seed, **drawn.kinds, "supports": supports_a_plan(drawn)}
        row |= outcome(verdict, drawn.response) | {"reasons": " ".join(verdict.reasons)}
        if verdict.plan is None and "feedthrough=" in verdict.last_words:
            verdict = gb.judge(drawn.log, *drawn.roles, t_f=STEPS, feedthrough=drawn.feedthrough)
    answered = outcome(verdict, drawn.response)
    return row | {"plan once answered": answered["plan"], "wrong once answered": answered["wrong"]}


def before_the_fit(seed):
    drawn = draw(seed)
    u, y, v = (drawn.log[names] if names else None for names in drawn.roles)
    suspects, sound = find_suspects(new_log(u, y, v, None, 1, STEPS))
    timing = find_feedback(sound, None).timing
    return {
        "fault": drawn.kinds["fault"],
        "flagged": bool(suspects),
        "evidence": timing.because.replace("u2", "u") or None,
        "wrong": timing.feedthrough != drawn.feedthrough,
    }


def print_checks(seeds):
    rows = pd.DataFrame([before_the_fit(seed) for seed in tqdm(seeds, disable=None)])
    print(rows.groupby("fault")["flagged"].agg(logs="size", flagged="sum"), end="\n\n")
    print(rows.groupby("evidence")["wrong"].agg(decided="size", wrong="sum"))


def line(name, rows):
    def share(marks):
        return f"{marks.sum()} of {len(marks)} ({100 * marks.mean():.1f} %)" if len(marks) else ""

    good, plans = rows[rows["supports"]], rows[rows["plan"]]
    marks = [rows["wrong"], plans["covered"], ~good["plan"], ~good["plan once answered"]]
    return f"| {' | '.join([name, *map(share, marks)])} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=FRESH, help="the first seed")
    parser.add_argument("--logs", type=int, default=400)
    parser.add_argument("--csv", help="a file for the outcome of each log")
    parser.add_argument("--checks", action="store_true", help="only the readings and the timing")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.logs)
    if options.checks:
        print_checks(seeds)
        return
    rows = pd.DataFrame([trial(seed) for seed in tqdm(seeds, disable=None)])
    if options.csv:
        rows.to_csv(options.csv, index=False)
    print("| logs | wrong plans | interval holds the truth | refused | refused once answered |")
    print("|---|---|---|---|---|", line("all", rows), sep="\n")
    for kind in ("input", "fault"):
        print(*(line(f"{kind}: {name}", part) for name, part in rows.groupby(kind)), sep="\n")
    for fault in FURTHER_FAULTS:
        further = range(2 * seeds.start, 2 * seeds.start + options.logs // 10)
        print(line(f"further: {fault}", pd.DataFrame([trial(seed, fault) for seed in further])))
    error, width = 100 * np.nanmedian(rows[["error", "width"]], axis=0)
    print(f"\nPlans with the wrong sign: {rows['wrong sign'].sum()}.")
    print(f"Wrong plans once the question is answered: {rows['wrong once answered'].sum()}.")
    print(f"The median plan is off by {error:.1f} %, and its interval is ± {width:.1f} %.")


if __name__ == "__main__":
    main()
