"""The claims of the second case study, on our room, over several logs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gbcore.studies import BuildingStudy

from ..room import Saving, cold_day
from .verdicts import Check, Claim

_CONTROLLERS = {"feedforward": False, "feedback": True}
# How we read the paper's words on Figures 3 and 4.
_NO_COOLING = 0.1  # "zero" is under this % of the heating: too little to see in a figure
_SLIGHTLY_MORE = (5, 15)  # % outside: "slightly exceeding" 5 % is up to three times that
_NO_SPREAD = 1.0  # W. A fixed power has this spread at most, which allows for the solver's error.
_BOUND_95 = 1.96  # standard deviations, the half-width of the paper's 95 % bounds


def measured(studies: list[BuildingStudy]) -> pd.DataFrame:
    """Return the numbers of Figures 3 and 4, with 1,000 realisations, by controller and log."""
    rows = {}
    for study in studies:
        low, high = study.comfort
        for name, feedback in _CONTROLLERS.items():
            plan, run = cold_day(study, feedback, runs=1000)
            spread, limited = run.y.std(axis=0)[:, 0], run.y[:, 1:]
            rows[name, study.seed] = {
                "cooling": 100 * max(float(plan.u[:, 1].sum()), 0.0) / plan.u[:, 0].sum(),
                "first spread": spread[0],
                "last spread": spread[-1],
                "margin": plan.y[-1, 0] - low,
                "violations": 100 * np.mean((limited < low) | (limited > high)),
                "heating spread": 1000 * run.u[..., 0].std(axis=0).mean(),
                "outside": 100 * np.mean(np.abs(run.y - plan.y) > _BOUND_95 * plan.y_std),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def open_loop(both: pd.DataFrame) -> Iterator[Claim]:
    """Check what the paper reads from Figures 3 and 4, given the result of `measured`."""
    fixed, policy = (both.loc[name] for name in _CONTROLLERS)
    cooling = np.maximum(fixed["cooling"], policy["cooling"])
    label = f"logs on which planned cooling is under {_NO_COOLING} % of the heating"
    yield Claim(
        "Figures 3, 4",
        "On a cold day neither controller cools.",
        [Check.share(label, cooling < _NO_COOLING)],
        note=f"It is at most {cooling.max():.1f} %. This comes from our logs, and is no objection "
        "to the paper: errors in the estimate of Mᵤ can make a little cooling look useful "
        "(section 10).",
    )
    growth = fixed["last spread"] / fixed["first spread"]
    yield Claim(
        "Figure 3",
        "Without feedback the uncertainty accumulates along the horizon.",
        [Check.mean("realised spread, last step over first", growth, 1.0, ">")],
    )
    narrowing = policy["last spread"] / fixed["last spread"]
    yield Claim(
        "Figure 4",
        "Feedback reduces the variance of the temperature.",
        [Check.mean("realised spread at the last step, over that without", narrowing, 1.0, "<")],
    )
    medians = f"median {policy['margin'].median():.1f} K against {fixed['margin'].median():.1f} K"
    yield Claim(
        "Figures 3, 4",
        "The feedforward plan must keep far from the limit; the policy plans closer.",
        [Check.share(f"a smaller last margin ({medians})", policy["margin"] < fixed["margin"])],
    )
    yield Claim(
        "VII-B",
        "Comfort is kept with 99 % probability, and feedback gives up no safety.",
        [
            Check.mean("violations, feedforward", fixed["violations"], 1.0, "≤", "%"),
            Check.mean("feedback", policy["violations"], 1.0, "≤", "%"),
        ],
        note="That is the mean over logs and steps. Single logs reach "
        f"{fixed['violations'].max():.1f} % and {policy['violations'].max():.1f} %.",
    )
    yield Claim(
        "Figure 4",
        "In exchange the heating power becomes random.",
        [Check.mean("its spread", policy["heating spread"], _NO_SPREAD, ">", "W")],
    )
    (least, most), outside = _SLIGHTLY_MORE, both["outside"]
    label = f"plans with {least} to {most} % outside (median {outside.median():.1f} %)"
    yield Claim(
        "Figures 3, 4",
        "The realisations slightly exceed the 95 % bounds.",
        [Check.share(label, outside.between(least, most))],
    )


def closed_loop(saved: Saving, R: float) -> Iterator[Claim]:
    """Check what the paper reads from Figure 5, given the runs in its weather and their R."""
    controlled = [runs[name] for name in _CONTROLLERS for runs in saved.runs.values()]
    temperatures = np.array([run.y for run in controlled])
    yield Claim(
        "Figure 5",
        "Over two warming days the room nears both comfort limits.",
        note="This describes the scenario, and we chose our weather to match it. "
        f"The controllers keep the room between {temperatures.min():.1f} and "
        f"{temperatures.max():.1f} °C.",
    )
    scores, less, lower = saved.scores.loc[list(_CONTROLLERS)], saved.energy, saved.per_cent
    outside = (f"{scores.xs(name)['time outside (%)'].mean():.1f} %" for name in _CONTROLLERS)
    yield Claim(
        "Figure 5",
        "In closed loop, feedback needs less heating and cooling, and so lowers the cost.",
        [
            Check.share(f"runs with less energy (median {less.median():.1f} kWh less)", less > 0),
            Check.share(f"with a lower cost (median {lower.median():z.0f} % lower)", lower > 0),
        ],
        note="Time outside the band: {} without feedback, {} with it.".format(*outside),
    )
    effort = np.median([100 * run.cost(0.0, R) / saved.score(run)["cost"] for run in controlled])
    yield Claim(
        "VII-B",
        "The cost mostly reflects the heating and cooling effort.",
        note="This describes the weights, which the paper does not print. With ours the effort is "
        f"{effort:.0f} % of the cost, in the median.",
    )
    yield Claim(
        "VII-B",
        "Feedback lowers that cost by 77 %.",
        note="The paper does not print its room, weights or weather. We use the weather that it "
        f"describes. {saved.headline()}",
    )
