"""The claims of the first case study, over many data sets where the paper shows one."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...behavior import toeplitz_matrix
from ...control import DeePC
from ...simulation import simulate
from ..discs import PAPER_TABLE, DiscStudy
from . import entries
from .verdicts import Check, Claim, ratio

if TYPE_CHECKING:
    import pandas as pd

_NAMES = ["DeePC", "SPC", "MSM-SMPC", "GB-Robust"]
_OTHERS = _NAMES[:3]
_MAINLY = 0.5  # A controller works "mainly" through the torque with over half of its effort.


def costs(studies: list[DiscStudy]) -> "pd.DataFrame":
    """Return Table I for each study. ``mean as λ_g`` reads DeePC's parameter as it is headed."""
    import pandas as pd

    tables = {}
    for study in studies:
        table = study.table(runs=None)
        table["mean as λ_g"] = [
            study.expected_cost(
                study.plan(DeePC(study.predictor, study.Q, study.R, lambda_g=lam)).u
            )
            if name == "DeePC" and lam
            else np.nan
            for name, lam, _, _ in PAPER_TABLE
        ]
        tables[study.seed] = table
    return pd.concat(tables, names=["seed"])


def ranking(seeds: range) -> "pd.DataFrame":
    """Return the expected costs by past window, DeePC and GB-Robust at their best of Table I."""
    import pandas as pd

    rows = {}
    for t_ini in (4, 6, 8, 12, 16):
        for seed in seeds:
            study = DiscStudy(seed=seed, t_ini=t_ini)
            lams = 200, None, None, 130 * study.lam_min / study.paper_lam_min
            rows[t_ini, seed] = {
                name: study.expected_cost(study.plan(name, lam).u)
                for name, lam in zip(_NAMES, lams, strict=True)
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["t_ini", "seed"])


def claims(studies: list[DiscStudy], costs: "pd.DataFrame") -> list[Claim]:
    """Return the claims in the paper's order, given the result of `costs`."""
    return [*_figures(studies, costs), *entries.claims(studies, costs), _hankel(studies)]


def _figures(studies: list[DiscStudy], costs: "pd.DataFrame") -> Iterator[Claim]:
    """Check what the paper reads from Figures 1 and 2."""
    first = studies[0]
    plant, t_f, rest = first.plant, first.t_f, np.zeros((first.t_ini, 3))
    plans = [[study.plan(name) for name in _NAMES] for study in studies]
    u = np.array([[plan.u for plan in row] for row in plans])  # (seed, controller, time, torque)
    on_first = np.sum(u[..., 0] ** 2, axis=2) / np.sum(u**2, axis=(2, 3))
    deepc, spc, msm, robust = on_first.T
    optimum = first.optimum()
    best = np.sum(optimum[:, 0] ** 2) / np.sum(optimum**2)
    yield Claim(
        "VII-A",
        "The first torque is the more efficient way to track the angle.",
        [
            Check.always(
                f"the true model puts {100 * best:.0f} % of its effort on it", best > _MAINLY
            )
        ],
        note="Effort is the sum of squared torques.",
    )
    yield Claim(
        "Figure 2",
        "DeePC, SPC and MSM-SMPC apply large torques to the first disc.",
        [
            Check.share(
                f"{name}, over half of the effort (median {_percent(share)})", share > _MAINLY
            )
            for name, share in zip(_OTHERS, (deepc, spc, msm), strict=True)
        ],
    )
    yield Claim(
        "Figure 2",
        "GB-Robust works mainly through the second disc.",
        [Check.share(f"over half of the effort (median {_percent(1 - robust)})", robust < _MAINLY)],
    )
    yield Claim(
        "Figure 2",
        "MSM-SMPC heeds the epistemic uncertainty too, but much less.",
        [
            Check.share(
                "its share on the first disc is below SPC's, but nearer that than GB-Robust's",
                ((spc + robust) / 2 < msm) & (msm < spc),
            )
        ],
    )
    leverage = np.array(
        [
            [
                s.predictor.predict(rest[:, :2], rest[:, 2:], np.tile(torque, (t_f, 1))).leverage
                for torque in np.eye(2)
            ]
            for s in studies
        ]
    )
    times = leverage[:, 0] / leverage[:, 1]
    yield Claim(
        "VII-A, after Lemma 1",
        "The less excited first torque carries more epistemic uncertainty.",
        [
            Check.share(
                f"a larger term for the same step (median {np.median(times):.0f} times)", times > 1
            )
        ],
    )

    response = toeplitz_matrix(plant.A, plant.B, plant.C, length=t_f)
    predicted = np.array([[plan.y_mean[:, 0] for plan in row] for row in plans])
    bias = np.sqrt(np.mean((u.reshape(*u.shape[:2], -1) @ response.T - predicted) ** 2, axis=2))
    closest = bias[:, :3].min(axis=1)

    # Each plan meets noise of its own here: shared noise would make the variances identical.
    spc_y, robust_y = (
        simulate(plant, u[0, i], runs=4000, seed=[first.seed, 2, i]).y[..., 0] for i in (1, 3)
    )
    about_prediction = ratio(_scatter(robust_y, predicted[0, 3]), _scatter(spc_y, predicted[0, 1]))
    about_own_mean = ratio(_scatter(robust_y, robust_y.mean(0)), _scatter(spc_y, spc_y.mean(0)))
    spread = costs["std"].unstack()
    ours = spread.filter(like="GB-Robust")
    steadiest = ours.max(axis=1) < spread.drop(columns=ours.columns).min(axis=1)
    yield Claim(
        "Figure 1",
        "GB-Robust's outputs stay close to the predicted mean with small variance, and the "
        "others' deviate from it.",
        [
            Check.share(
                f"its RMS gap (median {np.median(bias[:, 3]):.2f} rad) is below the best of theirs "
                f"({np.median(closest):.2f} rad)",
                bias[:, 3] < closest,
            ),
            Check.mean(
                "mean square distance of its outputs from the prediction, over SPC's",
                about_prediction,
                1.0,
                "<",
            ),
        ],
        note="Around their own mean, the outputs vary alike under all controllers: that ratio is "
        f"{about_own_mean.mean():.2f}. GB-Robust's cost has the smallest spread on "
        f"{steadiest.sum()} of {len(steadiest)} data sets (section 7).",
    )


def _scatter(y: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return the mean square distance of each run, (runs, time), from a centre, (time,)."""
    return np.mean((y - centre) ** 2, axis=1)


def _hankel(studies: list[DiscStudy]) -> Claim:
    """Measure the coverage of Lemma 1 on Hankel data, with windows of a fresh log."""
    first = studies[0]
    t_ini, length = first.t_ini, first.t_ini + first.t_f
    rng = np.random.default_rng([first.seed, 3])
    torques = rng.standard_normal((len(studies), first.samples, 2)) * first.input_std
    fresh = simulate(first.plant, torques, seed=rng)
    coverage = []
    for study, u, y in zip(studies, fresh.u, fresh.y, strict=True):
        radii = []
        for t in range(0, first.samples - length, length // 2):
            past, future = slice(t, t + t_ini), slice(t + t_ini, t + length)
            prediction = study.predictor.predict(u[past], y[past], u[future])
            radii.append(
                prediction.ellipsoid().squared_distance(y[future]) / (1 + prediction.leverage)
            )
        limits = [study.predictor.radius(study.risk, printed) for printed in (True, False)]
        coverage.append(100 * (np.array(radii)[:, None] <= limits).mean(axis=0))
    printed, corrected = np.transpose(coverage)
    level = 100 * (1 - first.risk)
    return Claim(
        "VI, VII-A",
        "The ellipsoid holds the outcome with chance 1 − ε, as used on the discs' single log.",
        [Check.mean("coverage on a fresh log", corrected, level, unit="%")],
        note=f"With the corrected radius of Lemma 1; as printed it covers {printed.mean():.0f} %. "
        "Overlapping windows are outside the lemma's assumptions, as the paper says.",
    )


def _percent(shares: np.ndarray) -> str:
    return f"{100 * np.median(shares):.0f} %"
