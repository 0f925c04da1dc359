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
# # A building, in closed loop
#
# **A controller that plans again every half hour already reacts to the thermometer. Does it still
# pay to plan with feedback?**
#
# In [notebook 08](08_building_open_loop.ipynb) each controller planned once. Here both run for two
# warming days in receding horizon: measure, plan twelve hours ahead, apply the first half hour,
# and repeat. This notebook writes Figure 5.
#
# The room, the log and the controllers are those of notebook 08. **The building's parameters, the
# weather, the horizons and the weights are ours**, since the paper gives none.

# %% tags=["parameters"]
seed = 0
t_ini = 8  # in steps of half an hour
t_f = 24
risk = 0.01  # of breaking one limit at one step
days = 2
outdoor_mean = 13.0  # °C, the daily mean at the start
outdoor_swing = 7.0  # K, amplitude of the daily cycle
outdoor_trend = 6.0  # K a day
repeats = 6  # runs of the whole study, each with its own log, forecasts and noise
figures_dir = "../figures"

# %%
from dataclasses import replace
from statistics import NormalDist

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gbcore as gb
from gbcore.plots import studies as draw

gb.plots.use_style()

# %% [markdown]
# ## Two warming days
#
# The paper describes its weather as a daily cycle with rising temperatures, in which the room
# nears the lower limit at night and the upper one when it is warm. We chose ours to do the same,
# so that heating and cooling both have work. Each plan gets a fresh forecast, whose error grows by
# an independent step of 0.3 K every half hour.

# %%
study = gb.studies.BuildingStudy(seed=seed, t_ini=t_ini, t_f=t_f, risk=risk)
weather = {"mean": outdoor_mean, "swing": outdoor_swing, "trend": outdoor_trend}
kinds = {"feedforward": False, "feedback": True}
loops = {name: study.closed_loop(kind, days=days, **weather) for name, kind in kinds.items()}

time, outdoors = loops["feedback"].time, loops["feedback"].v
_, ax = plt.subplots(figsize=(6, 2.2))
ax.plot(time, outdoors, color="black", label="outdoors")
ax.axhspan(*study.comfort, color=gb.plots.GREEN, alpha=0.15, lw=0, label="comfort band")
ax.set(xlabel="time (h)", ylabel="temperature (°C)", xticks=np.linspace(0, 24 * days, 9))
ax.legend(loc="lower right", ncols=2)
print(f"outdoors between {outdoors.min():.1f} and {outdoors.max():.1f} °C")

# %% [markdown]
# `closed_loop` is one call of `gb.simulate`, with the controller in place of an input sequence.
# Both controllers start from the same state, and meet the same heat gains, sensor noise and
# forecasts.
#
# ## Figure 5

# %%
figure = draw.building_closed_loop(loops["feedforward"], loops["feedback"], study.comfort)
gb.plots.save(figure, figures_dir, "figure5_closed_loop")

# %% [markdown]
# ## Cost, energy and violations
#
# The cost is the sum of the squared powers in kW, plus $10^{-4}$ times the squared distance from
# 23.5 °C. Violations count the measured temperature. Discomfort is the distance outside the
# band, summed over time.

# %%
scores = pd.DataFrame({name: study.score(loop) for name, loop in loops.items()})
scores.loc["coldest (°C)"] = [loop.y.min() for loop in loops.values()]
scores.loc["warmest (°C)"] = [loop.y.max() for loop in loops.values()]
scores.round(2)

# %%
cost = scores.loc["cost"]
energy = scores.loc["heating (kWh)"] + scores.loc["cooling (kWh)"]
for label, (before, after) in {"cost": cost, "energy (kWh)": energy}.items():
    print(f"{label}: {before:.2f} to {after:.2f}, a saving of {100 * (1 - after / before):.0f} %")
print("the paper, on its own building: a saving of 77 % of the cost")

# %% [markdown]
# Two days are one draw, so we repeat the study with other logs, forecasts and noise. The first row
# is the run above.

# %%
rows, solvers = {}, []
for other in range(seed, seed + repeats):
    again, pair = replace(study, seed=other), loops
    if other != seed:
        pair = {name: again.closed_loop(kind, days=days, **weather) for name, kind in kinds.items()}
    solvers.extend(pair["feedback"].solver)
    score = pd.DataFrame({name: again.score(loop) for name, loop in pair.items()}).T
    score["energy (kWh)"] = score["heating (kWh)"] + score["cooling (kWh)"]
    rows[other] = score[["cost", "energy (kWh)", "time outside (%)"]].unstack()
repeated = pd.DataFrame(rows).T.rename_axis("seed")
repeated.round(2)

# %%
for label in ("cost", "energy (kWh)"):
    saved = 100 * (1 - repeated[label, "feedback"] / repeated[label, "feedforward"])
    low, middle, high = (round(x) for x in saved.quantile([0, 0.5, 1]))
    print(f"saving in {label}: median {middle} %, from {low} % to {high} %")

# %% [markdown]
# ## What decides the saving
#
# Only the first input of a plan is ever applied, and it comes before any error that a policy
# could react to. So the two controllers keep all but the same margin for the next half hour. They
# differ in what they expect of the hours after it. Here are the temperatures that each allows its
# planned mean, $21 + c\,\sigma_k \le \mu_k \le 26 - c\,\sigma_k$, on the cold night of notebook 08:

# %%
c = NormalDist().inv_cdf(1 - risk)
ahead = study.plant.dt * np.arange(1, t_f)
_, ax = plt.subplots(figsize=(6, 2.8))
for (name, kind), style in zip(kinds.items(), ("C1-", "C0--"), strict=True):
    margin = c * study.controller(kind).plan(**study.situation()).y_std[1:, 0]
    ax.plot(ahead, study.comfort[0] + margin, style, label=name)
    ax.plot(ahead, study.comfort[1] - margin, style)
    print(f"{name}: margin {margin[0]:.2f} K half an hour ahead, {margin[-1]:.2f} K at the end")
ax.hlines(study.comfort, 0, ahead[-1], color="black", lw=1, label="comfort limits")
ax.set(xlabel="time ahead (h)", ylabel="planned mean (°C)")
ax.figure.legend(loc="outside upper center", ncols=3)
plt.show()
# %% [markdown]
# The feedforward controller sees a funnel, and heats or cools early to get into its narrow end.
# It never arrives there, because each new plan moves the funnel along. This early effort is what
# feedback saves. The heat that the weather really demands is the same for both.
#
# Early effort is not all waste, though. The feedback controller acts later and harder, and a cost
# on *squared* power charges for the peaks. It can therefore save energy and still cost as much, or
# a little more.
#
# A saving in per cent is roughly the early effort divided by all effort. It is small where the
# weather demands much, and can be large where it demands next to nothing. Here is one day without
# a trend, at three mean temperatures:

# %%
rows = {}
for mean in (0.0, 15.0, 17.0):
    pair = {name: study.closed_loop(kind, mean, 4.0, 0.0, days=1) for name, kind in kinds.items()}
    solvers.extend(pair["feedback"].solver)
    rows[mean] = {name: study.score(loop)["cost"] for name, loop in pair.items()}
by_weather = pd.DataFrame(rows).T.rename_axis(index="outdoors (°C)", columns="cost of one day")
by_weather["saving (%)"] = 100 * (1 - by_weather["feedback"] / by_weather["feedforward"])
by_weather.round(3).round({"saving (%)": 0})

# %% [markdown]
# So the percentage belongs to a building and its weather as much as to the method. Without the
# paper's parameters we can neither confirm nor refute its 77 %, and we have not tuned ours towards
# it. [Notebook 10](10_claims_checked.ipynb) maps the saving over weather and seeds.
#
# ## The solver
#
# Each step with feedback solves the cone program of Theorem 1. `gbcore` has a solver that exploits
# its structure, checks its own answer and hands over to Clarabel when in doubt. A simulation
# records who solved each step.

# %%
handed_over = np.array(solvers) != "structured"
print(f"handed over: {handed_over.sum()} of {handed_over.size} plans", end=" ")
print(f"({100 * handed_over.mean():.1f} %)")

# %% [markdown]
# ## Where this stops holding
#
# - **The risk is a property of each plan**, not of the loop. In closed loop a limit can be broken
#   with about that chance only while the room rides on its margin, so the share of time outside
#   is usually lower. Two days are far too few to measure it.
# - **Nothing guarantees that the next plan exists.** Ours do, because the powers have no upper
#   limit and the funnel stays open. With a real heater's limit, use `gb.Limits(soft=True)`.
#
# ## Exercise
#
# Limit both powers to 0.5 kW and simulate a day at −10 °C. What do hard comfort limits do, and
# what do soft ones do?
#
# <details><summary>Solution</summary>
#
# The room loses about 1.5 kW, so no plan keeps it warm, and hard limits raise `gb.InfeasibleError`.
# With soft ones the heater runs at full power, the room cools down, and the record says by how
# much the plans missed.
#
# ```python
# cold = gb.plants.outdoor_temperature(48, mean=-10)
# log, _ = study.log
# start = dict(x0=log.x[48], u_ini=log.u[:48], y_ini=log.y[:48], v_ini=log.v[:48])
# for soft in (False, True):
#     limits = gb.Limits(u_min=0, u_max=0.5, y_min=21, y_max=26, soft=soft)
#     controller = gb.ChanceConstrained(study.predictor, Q=1e-4, R=1, limits=limits)
#     try:
#         print(gb.simulate(study.plant, controller, 48, v=cold, y_ref=23.5, **start))
#     except gb.InfeasibleError as error:
#         print(error)
# ```
#
# </details>
