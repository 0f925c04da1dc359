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
# # A building, planned once
#
# **How much less must we heat a room, if the plan may react to what the thermometer will say?**
#
# This is the first half of the paper's second case study. At midnight on a cold day, two
# controllers plan the next twelve hours from an uncertain weather forecast. Both must keep the
# room above 21 °C and below 26 °C, each with a chance of 99 % at each step. One commits to a
# sequence of heating powers, and the other to a rule. This notebook writes Figures 3 and 4.

# %% tags=["parameters"]
seed = 0
days = 120  # length of the log that the predictor learns from
t_ini = 8  # in steps of half an hour
t_f = 24
risk = 0.01  # of breaking one limit at one step
outdoor_mean = 0.0  # °C, on the day of the plan
outdoor_swing = 4.0  # K, amplitude of the daily cycle
runs = 100  # realisations in the figures
check_runs = 10_000  # realisations behind the violation rates
figures_dir = "../figures"

# %%
from statistics import NormalDist

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import display

import gbcore as gb
from gbcore.plots import studies as draw

gb.plots.use_style()

# %% [markdown]
# ## The room
#
# The structure is the paper's: seven temperatures, heating that acts on the room, cooling that
# acts on the ceiling, Euler steps of a minute and a new input every half hour. So are the comfort
# band, the risk and the forecast's error.
#
# **All other numbers are ours**, because the paper gives none: the room's parameters, the noise,
# the weather, the horizons and the weights. Our figures can match the paper's in kind, but not in
# value. We take a corner office of 20 m² in a timber building:

# %%
with pd.option_context("display.max_colwidth", None):
    display(gb.plants.building_parameters().round(1))

# %% [markdown]
# People, equipment and the sun add a heat gain that nobody measures. It has a mean of 0.3 kW and a
# standard deviation of 0.07 kW, and it drifts slowly: the correlation from one half hour to the
# next is 0.9. The thermometer's noise is 0.05 K.
#
# ## The log and the predictor
#
# The controllers see none of those parameters. They get a log, from winter into summer, with
# random heating and cooling, and the weather forecasts that were issued meanwhile. A forecast's
# error grows by an independent step of 0.3 K every half hour.

# %%
study = gb.studies.BuildingStudy(seed=seed, days=days, t_ini=t_ini, t_f=t_f, risk=risk)
log, forecasts = study.log

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6.5, 3.6))
top.plot(log.time[:144], log.y[:144])
bottom.plot(log.time[:144], log.v[:144], color="black", label="measured")
for t in range(0, 144 - t_f + 1, 12):
    (line,) = bottom.plot(log.time[t : t + t_f], forecasts[t], color=gb.plots.ORANGE, lw=1)
line.set_label("forecasts")
top.set(title="The first three days of the log", ylabel="room (°C)")
bottom.set(xlabel="time (h)", ylabel="outdoors (°C)")
bottom.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.95))
log

# %% [markdown]
# The fit regresses on the *forecasts*, not on the weather that came, so $\hat\Sigma$ includes what
# a wrong forecast does to the room ([notebook 04](04_forecasts.ipynb)). Unlike the paper we also
# fit an offset, which takes up the mean heat gain.

# %%
predictor = study.predictor  # gb.fit(u, y, t_ini, t_f, v=outdoors, forecasts=forecasts)
predictor

# %% [markdown]
# ## Figure 3: a fixed sequence
#
# The cost is the sum of the squared powers in kW. A weight of $10^{-4}$ on the squared distance
# from 23.5 °C adds next to nothing. By Lemma 2
# ([notebook 05](05_chance_constraints.ipynb)), the lower comfort limit at step $k$ becomes
#
# $$
# \mu_k \ge 21 + c(\epsilon)\, \sigma_k, \qquad c(0.01) = 2.33 .
# $$
#
# With a fixed input $\sigma_k^2 = \hat\Sigma_{kk}$, which grows along the horizon. The planned
# temperature has to climb with it.

# %%
weather = {"mean": outdoor_mean, "swing": outdoor_swing}
known = study.situation(**weather)  # the past window, the forecast and the reference
limits = gb.Limits(u_min=0, y_min=21, y_max=26)
controller = gb.ChanceConstrained(predictor, Q=1e-4, R=1, limits=limits, risk=risk, input_risk=risk)
first = controller.plan(**known)
print(f"expected cost {first.cost:.2f}, heating at most {first.u[:, 0].max():.2f} kW")

# %% [markdown]
# `open_loop` makes that plan and applies it to the true room `runs` times. The realisations share
# what the controller knew, and differ in all that it did not: the walls' temperatures and the
# present heat gain, the weather, and the noise to come.

# %%
sequence, under_sequence = study.open_loop(feedback=False, runs=runs, **weather)

figure3 = draw.building_open_loop(sequence, under_sequence, study.comfort)
gb.plots.save(figure3, figures_dir, "figure3_open_loop_feedforward")

# %% [markdown]
# The last half hour needs no heat, since it would arrive after the horizon.
#
# ## Figure 4: a feedback policy
#
# Now let the powers depend on the prediction errors seen so far,
# $u_\mathrm{f} = \bar u_\mathrm{f} + K e$, and optimise $K$ too (Theorem 1). The temperatures then
# have the covariance
#
# $$
# (\hat M_u K + I)\, \hat\Sigma\, (\hat M_u K + I)^\top ,
# $$
#
# which the controller can shrink. An unexpected heat gain lasts for hours, so an error now says
# much about the errors to come. The price is a random heating power, which must itself stay
# above zero with a chance of 99 %. In the library this is `feedback=True`.
# The axes cover those of Figure 3, so the two can be compared.

# %%
policy, under_policy = study.open_loop(feedback=True, runs=runs, **weather)

figure4 = draw.building_open_loop(policy, under_policy, study.comfort, like=figure3)
gb.plots.save(figure4, figures_dir, "figure4_open_loop_feedback")

# %% [markdown]
# Here are the numbers behind both figures. We take $\sigma$ from the formula above, in NumPy.
# Where the last row reads 21, the chance constraint is active: the mean has no room to fall.

# %%
c = NormalDist().inv_cdf(1 - risk)
cases = {"feedforward": (sequence, under_sequence), "feedback": (policy, under_policy)}
last_step = {}
for name, (plan, result) in cases.items():
    K = np.zeros((2 * t_f, t_f)) if plan.gain is None else plan.gain
    loop = predictor.M_u @ K + np.eye(t_f)
    sigma = np.sqrt(np.diag(loop @ predictor.covariance @ loop.T))
    assert np.allclose(sigma, plan.y_std[:, 0])
    last_step[name] = {
        "mean, predicted (°C)": plan.y[-1, 0],
        "mean, realised (°C)": result.y[:, -1].mean(),
        "σ, predicted (K)": sigma[-1],
        "σ, realised (K)": result.y[:, -1].std(),
        "mean − c σ, predicted (°C)": plan.y[-1, 0] - c * sigma[-1],
    }
pd.DataFrame(last_step).rename_axis(columns="room at the last step").round(2)

# %% [markdown]
# ## Cost, energy and violations
#
# These are means over the realisations in the figures, except for the worst excess. Violations
# count the measured temperature, on which the limits are posed. Discomfort is the distance
# outside the band, summed over time.

# %%
scores = pd.DataFrame({name: study.score(result) for name, (_, result) in cases.items()})
scores.loc["cost, as planned"] = [sequence.cost, policy.cost]
scores.round(2)

# %%
saving = 100 * (1 - scores["feedback"] / scores["feedforward"])
print(f"Feedback saves {saving['cost']:.0f} % of the cost", end=" ")
print(f"and {saving['heating (kWh)']:.0f} % of the heating energy.")
for name, (plan, _) in cases.items():
    print(f"{name}: solved by {plan.solver}; cooling at most {plan.u[:, 1].max():.2f} kW")

# %% [markdown]
# That is the saving of a single plan. The paper's 77 % is a closed-loop figure, which
# [notebook 09](09_building_closed_loop.ipynb) takes up.
#
# The paper finds no cooling on a cold day. Any trace of it here comes from estimation error: a
# least-squares $\hat M_u$ has small entries where the truth is zero, even for inputs that come
# *after* the output, and some of them say that cooling warms the room. Exercise 2 removes them.
#
# ## Is the promise kept?
#
# A hundred realisations cannot measure a chance of 1 %, so we draw many more. Where a limit is
# active, a perfect predictor would break it with exactly the chance `risk`.

# %%
_, ax = plt.subplots(figsize=(6.5, 2.8))
rates = {}
for name, style in (("feedforward", "C1.-"), ("feedback", "C0.--")):
    plan, many = study.open_loop(name == "feedback", runs=check_runs, **weather)
    too_cold = 100 * np.mean(many.y[:, 1:, 0] < study.comfort[0], axis=0)
    ax.plot(many.time[1:], too_cold, style, label=name)
    rates[name] = {
        "too cold, mean over steps": too_cold.mean(),
        "too cold, worst step": too_cold.max(),
        "too cold at some step": 100 * np.mean((many.y[:, 1:, 0] < study.comfort[0]).any(axis=1)),
        "inside the 95 % bounds": 100 * np.mean(np.abs(many.y - plan.y) <= 1.96 * plan.y_std),
        "negative heating, worst step": 100 * np.mean(many.u[..., 0] < -1e-4, axis=0).max(),
        "negative cooling, worst step": 100 * np.mean(many.u[..., 1] < -1e-4, axis=0).max(),
    }
ax.axhline(100 * risk, color="black", lw=1, label="promised")
ax.set(xlabel="time (h)", ylabel="chance of a cold room (%)", ylim=(0, None))
ax.figure.legend(loc="outside upper center", ncols=3)
error = 100 * np.sqrt(risk * (1 - risk) / check_runs)
print(f"Promised at each step: {100 * risk:g} %. Sampling error at that rate: {error:.1f} points.")
pd.DataFrame(rates).rename_axis(columns="% of realisations").round(1)

# %% [markdown]
# ## Where this stops holding
#
# - **The estimates are taken for the truth.** These controllers count the noise, but not the error
#   in $\hat M$ and $\hat\Sigma$. The realised rates therefore miss the promise, on either side and
#   by an amount that depends on the log. The paper notes the same of its own figures.
#   [Notebook 11](11_causal_and_exact.ipynb) counts that error too.
# - **The promise is for each step alone.** The chance of being too cold at *some* step is larger,
#   most of all under feedback, which turns one slow drift into many short errors.
# - **A policy may ask for a negative power**, with the chance that it was allowed. We apply it as
#   asked, which keeps the room linear. A real heater would stop at zero.
# - **The first temperature has no limit**, because no input can change it any more.
# - **The policy reads its errors from the thermometer.** With a least-squares $\hat M_u$ an error
#   depends slightly on later inputs, and we take those as planned so far.
#
# ## Exercises
#
# **1.** Allow a risk of 50 %. What is left of the saving?
#
# <details><summary>Solution</summary>
#
# Nothing to speak of. $c(0.5) = 0$, so the limits act on the mean alone, and a smaller spread no
# longer lets the mean come down. What feedback saves here is the margin.
#
# ```python
# careless = gb.studies.BuildingStudy(seed=seed, risk=0.5)
# print([round(careless.open_loop(feedback)[0].cost, 2) for feedback in (False, True)])
# ```
#
# </details>
#
# **2.** Fit a predictor in which no output depends on later inputs. Does the plan still cool?
#
# <details><summary>Solution</summary>
#
# No. With `causal=True` those entries of $\hat M_u$ are exactly zero.
#
# ```python
# causal = gb.studies.BuildingStudy(seed=seed, causal=True)
# print(causal.open_loop(feedback=False)[0].u[:, 1].max().round(3))
# ```
#
# </details>
