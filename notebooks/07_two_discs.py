# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Two discs
#
# **One actuator was tested well and the other hardly at all. Which should a controller use?**
#
# This is the paper's first case study. Two discs are joined by a torsion spring, each has a
# motor, and we measure the angle of the first. Four controllers learn from the same short
# experiment and try to turn that disc to 0.8 rad. This notebook writes Figures 1 and 2 and
# Table I, and then repeats the whole study on many data sets.

# %% tags=["parameters"]
seed = 0
samples = 500  # length of the experiment, in steps of 0.1 s
t_ini = 4
t_f = 30
runs = 1000  # noise realisations of each plan
data_sets = 200  # repetitions of the whole study
workers = 1  # processes for those repetitions; the results do not depend on it
figures_dir = "../figures"

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gbcore as gb
from gbcore.plots import studies as draw

gb.plots.use_style()


def rms(error):
    return np.sqrt(np.mean(error**2))


# %% [markdown]
# ## An uneven experiment
#
# Both torques are white noise, with a standard deviation of 1 N m on the first disc and 5 N m on
# the second. A random torque on each disc and the sensor's noise have variance 0.01. These
# numbers, the horizons and the cost are the paper's. It does not print the mechanics, so we take
# those of its source (Kerz et al. 2023): inertias of 0.1 kg m², damping to ground of
# 0.1 N m s/rad and a spring of 1 N m/rad.

# %%
study = gb.studies.DiscStudy(seed=seed, samples=samples, t_ini=t_ini, t_f=t_f)
data = study.data
data.plot()
data

# %% [markdown]
# We fit the predictor of [notebook 02](02_identification.ipynb) to one Hankel matrix. The first
# two columns of $\hat M_u$ say what it believes a pulse on each motor will do. Since this is a
# simulation, we can hold them against the truth.

# %%
predictor = gb.fit(data.u, data.y, t_ini=t_ini, t_f=t_f, offset=False)

_, axes = plt.subplots(1, 2, sharey=True, figsize=(7, 2.6))
for motor, ax in enumerate(axes):
    pulse = np.zeros((t_f, 2))
    pulse[0, motor] = 1.0
    truth = gb.simulate(gb.plants.two_discs(0, 0), pulse)  # the same discs without noise
    estimate = predictor.M_u[:, motor]
    ax.plot(truth.time, truth.y, "k--", lw=1, label="true")
    ax.plot(truth.time, estimate, label="estimated")
    ax.set(title=f"Pulse of 1 N m on disc {motor + 1}", xlabel="time (s)")
    print(f"disc {motor + 1}: RMS error {rms(estimate - truth.y[:, 0]):.3f} rad")
axes[0].set_ylabel("angle of disc 1 (rad)")
axes[1].legend()
plt.show()
# %% [markdown]
# A fifth of the excitation makes the error five times as large, on average over experiments. That
# is *epistemic* uncertainty: more data would remove it. Each of the `t_f` steps has such a column
# for each motor, and an optimiser will find the ones whose errors happen to look helpful.
#
# ## Four controllers
#
# Write $w$ for the past window and the planned torques, and $\mu = \hat M w$ for the predicted
# angles. The number $\|w\|_P^2$ is large where the data say little
# ([notebook 03](03_confidence_bound.ipynb)). Up to a constant, every controller here minimises
#
# $$
# \|u_\mathrm{f}\|_R^2 + \|\mu - y_\mathrm{ref}\|_{\tilde Q}^2 + \kappa\, \|w\|_P^2 ,
# $$
#
# with $Q = I$ and $R = 0.5\,I$. They differ in the weight $\tilde Q$, and in the price $\kappa$
# that they put on leaving the data ([notebook 06](06_robust_and_optimistic.ipynb)):
#
# | controller | plans for | $\tilde Q$ | $\kappa$ |
# |---|---|---|---|
# | DeePC | a lucky outcome | $(Q^{-1} + \hat\Sigma/\lambda)^{-1}$ | 0 |
# | SPC | the predicted mean | $Q$ | 0 |
# | MSM-SMPC | the average outcome | $Q$ | $\operatorname{tr}(Q\hat\Sigma)$ |
# | GB-Robust | the worst outcome | $(Q^{-1} - \hat\Sigma/\lambda)^{-1}$ | $\lambda r$ |
#
# As in the paper, DeePC is solved in its min-min form with $\lambda = 50$, and GB-Robust has
# twice the least $\lambda$ that Theorem 2 admits. It guards against all outcomes in the 90 %
# confidence ellipsoid, whose radius $r$ has the degrees of freedom derived in notebook 03.

# %%
cost = {"Q": study.Q, "R": study.R}
lam_min = np.linalg.norm(study.Q * predictor.covariance, 2)
controllers = {
    "DeePC": gb.Optimistic(predictor, **cost, lam=50),
    "SPC": gb.SPC(predictor, **cost),
    "MSM-SMPC": gb.MSM(predictor, **cost),
    "GB-Robust": gb.Robust(predictor, **cost, risk=0.1, lam=2 * lam_min),
}
print(f"{predictor.n_windows} windows; the least admissible λ is {lam_min:.1f}")

# %% [markdown]
# Each controller plans once, from rest. Its torques then go to the true discs in open loop,
# `runs` times, and all four meet the same noise.

# %%
u_ini, y_ini = np.zeros((t_ini, 2)), np.zeros((t_ini, 1))
plans = {name: c.plan(u_ini, y_ini, y_ref=study.y_ref) for name, c in controllers.items()}
results = {name: study.realise(plan.u, runs) for name, plan in plans.items()}

# %% [markdown]
# ## Figure 1: what was promised, and what happened
#
# The blue line is the predicted mean. A box spans the quartiles of the realised angles and has
# their median in orange. Whiskers reach 1.5 box heights further, and points beyond are not drawn.

# %%
figure = draw.disc_outputs(plans, results, study.y_ref)
gb.plots.save(figure, figures_dir, "figure1_disc_outputs")

rows = {}
for name, plan in plans.items():
    angles = results[name].y[..., 0]
    promised, median = plan.y_mean[:, 0], np.median(angles, axis=0)
    rows[name] = promised[-1], median[-1], angles[:, -1].std(), rms(median - promised)
outcome = pd.DataFrame(rows, ["last, predicted", "last, median", "last, std", "RMS gap"]).T
outcome.rename_axis(columns="angle (rad)").round(2)

# %% [markdown]
# The last column is the distance between the blue line and the orange marks: how far the
# controller deceived itself. The boxes are equally tall in all four panels, and must be. On a
# linear plant a fixed input moves the mean and leaves the spread alone, so what caution buys is
# a mean that lands where it was predicted.
#
# ## Figure 2: the torques

# %%
figure = draw.disc_inputs({name: plan.u for name, plan in plans.items()}, study.plant.dt)
gb.plots.save(figure, figures_dir, "figure2_disc_inputs")

inputs = {name: plan.u for name, plan in plans.items()} | {"true model": study.optimum()}
squares = {name: (u**2).sum(axis=0) for name, u in inputs.items()}
effort = pd.DataFrame(squares, ["Σ u₁²", "Σ u₂²"]).T
effort["on disc 2 (%)"] = (100 * effort["Σ u₂²"] / effort.sum(axis=1)).round().astype(int)
effort["expected cost"] = [study.expected_cost(u) for u in inputs.values()]
effort.round(2)

# %% [markdown]
# The jagged torque on the first disc is the optimiser at work on the errors in $\hat M_u$.
# GB-Robust pays a high price for $\|w\|_P^2$, and turns to the motor that the data describe well.
# The last row, which is not in the paper, is the plan of someone who knows the true model. No
# fixed input can cost less.
#
# ## Table I: the realised cost
#
# Two things need care before our numbers can stand beside the paper's.
#
# - The paper heads its DeePC row $\lambda_g$. We read those values as the $\lambda$ of the min-min
#   problem, as its text does for $\lambda = 50$.
#   [Notebook 10](10_claims_checked.ipynb) tries both readings.
# - The robust $\lambda$ must exceed $\|Q\hat\Sigma\|_2$, which depends on the data set. The paper
#   says only that 130 is close to its own bound. We assume that this was 125, and carry its five
#   values over as multiples of our bound. A row's label has the paper's $\lambda$, and the column
#   `lam` has ours.

# %%
table = study.table(runs)
table.round(1).astype(object).fillna("")

# %% [markdown]
# ## One data set is one draw
#
# The `std` in that table is the spread over the noise, for one data set. Another experiment gives
# another predictor and other plans, so agreement with the paper on one data set would be luck,
# and disagreement would prove nothing. We therefore repeat everything from the experiment on, and
# ask whether the paper's values look like one more draw. The mean cost of each plan is now
# computed exactly from the true model, so this spread is that of the data alone.

# %%
costs = study.costs_over(data_sets, workers)
draw.disc_spread(costs, table)

spread = costs[table.index].quantile([0.05, 0.5, 0.95]).T
spread.columns = ["5 %", "median", "95 %"]
spread["paper"] = table["paper mean"]
spread["median off by (%)"] = 100 * (spread["median"] / spread["paper"] - 1)
spread["paper in range"] = spread["paper"].between(spread["5 %"], spread["95 %"])
spread.round({"5 %": 2, "median": 2, "95 %": 2, "median off by (%)": 1})

# %%
inside, off = spread["paper in range"], spread["median off by (%)"].abs()
print(f"Paper's values inside our 5–95 % range: {inside.sum()} of {len(spread)}")
print(f"Our medians within 8 % of the paper's:  {(off <= 8).sum()} of {len(spread)}", end=" ")
print(f"(largest gap {off.max():.1f} %)")

deepc, robust = costs.filter(like="DeePC"), costs.filter(like="GB-Robust")
rivals = costs[table.index].drop(columns=robust.columns)
findings = {
    "GB-Robust beats all the others, at every λ": robust.max(axis=1) < rivals.min(axis=1),
    "MSM-SMPC costs less than SPC": costs["MSM-SMPC"] < costs["SPC"],
    "DeePC improves with each rise of λ": (np.diff(deepc) < 0).all(axis=1),
    "GB-Robust is best at its smallest λ": robust.idxmin(axis=1) == robust.columns[0],
    "λ = 130 itself is admissible": costs["lam_min"] < 130,
}
print(f"\nOn how many of the {data_sets} data sets:")
for finding, holds in findings.items():
    print(f"{holds.sum():5d}  {finding}")

# %% [markdown]
# The table file holds all three: our data set, the paper's values and the spread.

# %%
columns = ["lambda_used", "mean", "std", "paper_mean", "paper_std", "q05", "median", "q95"]
saved = table.join(spread[["5 %", "median", "95 %"]]).set_axis(columns, axis=1)
saved.index = saved.index.str.replace(", λ = ", " lambda=")
saved.to_csv(Path(figures_dir) / "table1_disc_costs.csv", float_format="%.2f", lineterminator="\n")

# %% [markdown]
# ## Where this stops holding
#
# The predictor is poor here for a second reason. Four noisy angles say little about how fast two
# violently shaken discs are turning, so much of $\hat\Sigma$ is doubt about the initial state.
# In the test the discs start exactly at rest, and that doubt is absent:

# %%
print(f"standard deviation of the last angle, predicted: {plans['SPC'].y_std[-1, 0]:.2f} rad")
print(f"standard deviation of the last angle, realised:  {outcome.loc['SPC', 'last, std']:.2f} rad")

# %% [markdown]
# The same doubt is noise in the regression, and inflates the errors in $\hat M_u$. A longer past
# window removes much of it, and much of GB-Robust's lead with it:
# [notebook 10](10_claims_checked.ipynb) shows how the ranking changes with `t_ini`.
# [Notebook 11](11_causal_and_exact.ipynb) attacks the errors themselves, with a causal predictor.
#
# ## Exercises
#
# **1.** Swap the excitation: 5 N m on the first disc and 1 N m on the second. Which motor will
# GB-Robust use?
#
# <details><summary>Solution</summary>
#
# The first. It has no preference for a motor, only for directions in which $\|w\|_P^2$ is small.
#
# ```python
# swapped = gb.studies.DiscStudy(seed=seed, input_std=(5.0, 1.0))
# print((swapped.plan("GB-Robust").u ** 2).sum(axis=0).round(3))
# ```
#
# </details>
#
# **2.** With a hundred times the data, is there anything left for caution to gain?
#
# <details><summary>Solution</summary>
#
# Hardly. $\|w\|_P^2$ falls as one over the number of windows and $\hat M_u$ converges, so SPC
# comes close to the true model's cost. GB-Robust does not turn into SPC, because $\tilde Q$ still
# guards against the noise, which no amount of data removes.
#
# ```python
# long = gb.studies.DiscStudy(seed=seed, samples=50_000)
# for name in ("SPC", "GB-Robust"):
#     print(name, round(long.expected_cost(long.plan(name).u), 2))
# print("true model", round(long.expected_cost(long.optimum()), 2))
# ```
#
# </details>
