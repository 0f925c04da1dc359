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
# A controller that plans again every half hour already reacts to the thermometer. Does it still
# gain from planning with a feedback policy? The paper reports that this lowers the cost by 77 %.
#
# **What you need.** The room and the two controllers of [notebook 08](08_building_open_loop.ipynb).
#
# **What this notebook shows.** Both controllers run for two days, with many seeds. The run with
# the median saving gives the paper's Figure 5. We explain where the saving comes from, and measure
# how it depends on the weather. All results follow the parameters. The text describes the defaults,
# so a note appears where you have changed one.

# %% tags=["parameters"]
seed = 0
t_ini = 8  # in steps of half an hour
t_f = 24
risk = 0.01  # of breaking one limit at one step
days = 2
reach = 0.8  # sets the weather of Figure 5; see the section "The weather"
reaches = [0.6, 0.8, 1.0, 1.25, 1.5]  # for the figure of the saving
figure5_runs = 20  # seeds in the weather of Figure 5, and at the largest of the reaches
repeats = 6  # seeds at each of the other reaches; no weather gets fewer
workers = 1  # processes for the seeds; the results do not depend on it
# Give any of these three to replace the weather of Figure 5. The others are then 13, 7 and 6.
outdoor_mean = None  # °C, the daily mean at the start
outdoor_swing = None  # K, amplitude of the daily cycle
outdoor_trend = None  # K a day
figures_dir = None  # a folder, if you want the figures as files

# %%
from functools import partial
from statistics import NormalDist

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gbcore as gb
from gbbook import claims, figures, files, schematics
from gbbook.room import Saving
from gbcore.plants import forecast, outdoor_temperature
from gbcore.plots import page
from gbcore.studies.building import settled, thermostat_for

gb.plots.use_style()
defaults = page.Defaults(
    globals(),
    seed=0,
    t_ini=8,
    t_f=24,
    risk=0.01,
    days=2,
    reach=0.8,
    reaches=[0.6, 0.8, 1.0, 1.25, 1.5],
    figure5_runs=20,
    repeats=6,
    outdoor_mean=None,
    outdoor_swing=None,
    outdoor_trend=None,
)

# %% [markdown]
# ## The plant, the log and the controllers
#
# These are the same as in notebook 08, which explains them. **The room's parameters, the weather,
# the horizons and the weights are ours**, because the paper gives none.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Draw the plant.
page.show(
    schematics.room(),
    caption="The room. Each blue box stores heat, and heat flows along each black line.",
    alt="A network of boxes. The outdoor air is linked to the room through three wall layers and "
    "through the window. Room, ceiling, slab core and floor form a ring. Heating and a heat gain "
    "enter the room, and cooling leaves the ceiling.",
)

# %% [markdown]
# Each box has a temperature $T_i$ and a heat capacity $C_i$, and each line a conductance $G_{ij}$:
#
# $$
# C_i \dot T_i = \sum_j G_{ij} (T_j - T_i) + q_i . \tag{9.1}
# $$
#
# The power $q_i$ is $u_1 + g$ for the room and $-u_2$ for the ceiling. Both controllers minimise the
# expected value of
#
# $$
# J = \|u_\mathrm{f}\|^2 + 10^{-4}\, \|y_\mathrm{f} - 23.5\|^2 , \tag{9.2}
# $$
#
# with a risk of 1 % for each comfort limit at each step. The *feedforward* controller solves the
# paper's problem (16), and the *feedback* controller its problem (18).
#
# One run of two days says little, so we repeat the whole study for many seeds. A seed changes the
# log, the forecasts and the noise.

# %%
plant = gb.plants.building(gain_mean=0.3, gain_std=0.07, gain_pole=0.9, sensor_std=0.05)
Q, R, y_ref, comfort, forecast_error = 1e-4, 1.0, 23.5, (21.0, 26.0), 0.3


def learn(seed, days=120):
    """Log the room under random heating and cooling, and fit a predictor."""
    rng, steps = np.random.default_rng([seed, 0]), 48 * days
    v = outdoor_temperature(steps + t_f - 1, mean=0, swing=5, trend=22 / days, anomaly=3, seed=rng)
    powers = np.linspace([2.0, 0.4], [0.5, 1.0], steps) * rng.uniform(size=(steps, 2))
    log = gb.simulate(plant, powers, v=v, x0=settled(22, v[0, 0]), seed=rng)
    forecasts = forecast(v, t_f, forecast_error, rng)
    return gb.fit(log.u, log.y, t_ini, t_f, log.v, forecasts, offset=True, causal=False)


def design(predictor):
    low, high = np.full((t_f, 1), comfort[0]), np.full((t_f, 1), comfort[1])
    low[0], high[0] = -np.inf, np.inf  # no input can change the first temperature any more
    task = predictor, Q, R, gb.Limits(u_min=0, y_min=low, y_max=high)
    margin = {"risk": risk, "input_risk": risk, "epistemic": False}  # the paper's margin
    return {
        "feedforward": gb.ChanceConstrained(*task, **margin, feedback=False),
        "feedback": gb.ChanceConstrained(*task, **margin, feedback=True),
    }


seeds = range(seed, seed + max(figure5_runs, repeats))
predictors = {each: learn(each) for each in seeds}
defaults.note("t_ini", "t_f", "risk")

# %% [markdown]
# ## The weather
#
# The paper describes a daily cycle with rising temperatures. The room "approaches" the upper limit
# when it is warm, and drops towards the lower one at night. So the room would almost stay in the
# comfort band by itself. We measure this with one number. Let $\bar y$ be the room's temperature
# over the two days, without control and without noise. Then
#
# $$
# \text{reach} = \frac{\max \bar y - \min \bar y}{26 - 21} . \tag{9.3}
# $$
#
# `weather_of(reach)` finds the daily cycle with this reach, and the mean temperature that centres
# $\bar y$ in the band. The mean rises by 1 K a day, and the room has no control on the day before.
# With a reach below 1, the room leaves the band only if the random heat gain pushes it out. Above 1
# the weather alone does that.
#
# **We chose this scenario after a first one had shown almost no saving.** That first weather was
# much harsher than the paper's description. Its result is given below, and
# [notebook 10](10_claims_checked.ipynb) has three more kinds of weather. The reach of 0.8 follows the
# description. We did not tune it, or anything else, to get 77 %.

# %%
weather_of = gb.studies.BuildingStudy(t_ini=t_ini, comfort=comfort).weather
first_weather = {"mean": 13.0, "swing": 7.0, "trend": 6.0, "thermostat": True}

given = {"mean": outdoor_mean, "swing": outdoor_swing, "trend": outdoor_trend}
given = {name: value for name, value in given.items() if value is not None}
weather = first_weather | given if given else weather_of(reach)
print(
    "mean {mean:.1f} °C, daily swing ± {swing:.1f} K, trend {trend:.1f} K a day".format(**weather)
)
defaults.note("reach", "days", "outdoor_mean", "outdoor_swing", "outdoor_trend")

# %% [markdown]
# ## The closed loop
#
# Every half hour a controller gets the latest measurements and a new forecast. It plans twelve hours
# ahead, and applies only the first input. This is
# [receding-horizon control](../docs/glossary.md#receding-horizon), and `gb.simulate` does it when it
# is given a controller. All runs with one seed start from the same state, and meet the same heat
# gains, sensor noise and forecasts.


# %%
def day_before(seed, mean, swing, trend, thermostat):
    steps = 48 * (1 + t_ini // 48)
    v = outdoor_temperature(steps, mean - trend * steps / 48, swing, trend)
    control = thermostat_for(v, comfort) if thermostat else np.zeros((steps, 2))
    start = settled(22 if thermostat else y_ref, v[0, 0])
    return gb.simulate(plant, control, steps, x0=start, v=v, seed=[seed, 1])


def outdoors(seed, mean, swing, trend, thermostat):
    """Return the outdoor temperature, and the forecast that is issued at each step."""
    v = outdoor_temperature(48 * days + t_f - 1, mean, swing, trend)
    return v, forecast(v, t_f, forecast_error, seed=[seed, 2])


def closed_loops(seed, weather):
    """Run both controllers of one seed, and the room without control."""
    pair = design(predictors[seed])
    before, steps = day_before(seed, **weather), 48 * days
    v, forecasts = outdoors(seed, **weather)
    world = {"x0": before.x[-1], "v": v, "seed": [seed, 3]}
    known = {"u_ini": before.u, "y_ini": before.y, "v_ini": before.v, "y_ref": y_ref}
    known["forecasts"] = forecasts
    loops = {name: gb.simulate(plant, c, steps, **world, **known) for name, c in pair.items()}
    return loops | {"no control": gb.simulate(plant, np.zeros((steps, 2)), **world)}


# %% [markdown]
# The cost of a run is (9.2), summed over the steps that were applied. The *saving* is the share of
# the feedforward controller's cost that the feedback controller avoids. We also count the energy, and
# the steps at which the measured temperature is outside the comfort band. `gb.sweep` runs the seeds,
# and `Saving` collects their scores.


# %%
def score(loop):
    excess = np.maximum(np.maximum(comfort[0] - loop.y, loop.y - comfort[1]), 0)
    heating, cooling = np.maximum(loop.u, 0).sum(axis=0) * plant.dt
    return {
        "cost": loop.cost(Q, R, y_ref),
        "heating (kWh)": heating,
        "cooling (kWh)": cooling,
        "time outside (%)": 100 * np.mean(excess > 0),
        "worst excess (K)": excess.max(),
    }


def repeat(weather, seeds):
    grid = {"seed": seeds}
    runs = gb.sweep(partial(closed_loops, weather=weather), grid, workers=workers, progress=False)
    return Saving(runs.set_index("seed").to_dict("index"), score)


saving = repeat(weather, seeds)
print(saving.headline())
print("The paper, on its own building, reports 77 % of the cost.")
print("saving of each seed (%):", *(f"{share:z.0f}" for share in saving.per_cent))
defaults.note()

# %% [markdown]
# The median saving is 42 %, and the seeds differ widely. None reaches the paper's 77 %.
#
# ## Figure 5
#
# The figure shows the run with the median saving. With an even number of seeds, two runs lie in the
# middle, and we take the one that saves less.

# %%
typical = saving.median_seed
loops = saving.runs[typical]

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Draw Figure 5, and list the scores of its runs.
figure = figures.building_closed_loop(loops, comfort)
files.save(figure, figures_dir, "figure5_closed_loop")
page.show(
    figure,
    caption=f"The paper's Figure 5, on our room, for the median of {len(seeds)} runs (seed {typical}). "
    f"Feedback saves {saving.per_cent[typical]:z.0f} % of the cost, and "
    f"{saving.energy[typical]:z.1f} kWh. Compare the powers of the two controllers, and notice that "
    "both act hours before the room is near a limit.",
    alt="Three panels: the room temperature between its two limits, the heating power and the cooling "
    "power, under both controllers. A thin line shows the temperature without control.",
)
defaults.note()
saving.scores.xs(typical, level="seed").T.round(3)

# %% [markdown]
# The temperatures under the two controllers are almost the same, but the feedback controller uses
# less power. Both look twelve hours ahead. So they heat in the warm afternoon to prepare for the night,
# and they cool in the cold morning to prepare for the afternoon. The powers jump because each step
# brings a new forecast with a new error.
#
# ### Does this room need control?
#
# The thin line in the figure is the room without control. It is never far from the band, and its
# cost is the lowest in the table. Here is the same comparison over all seeds.

# %%
print(saving.without_control().replace(". ", ".\n"))
defaults.note()
saving.scores.groupby("controller", sort=False).mean().T.rename_axis(columns="mean").round(3)

# %% [markdown]
# **In this weather the room needs little control, and in 6 of the 20 runs it needs none.** Doing
# nothing is always the cheapest, because the cost (9.2) counts the power and hardly counts the
# temperature. What the controllers achieve is that the room never leaves its band, where it would
# otherwise be outside in 8 % of the steps. So the 42 % is a share of a small cost: feedback saves
# 0.5 kWh in two days. We measure below what it saves when the room does need control.
#
# ### The paper's claims on the closed loop
#
# The paper makes four claims on its Figure 5. We judge them on these runs, by the rules of
# [notebook 10](10_claims_checked.ipynb), which has all its other claims.

# %%
defaults.note()
claims.Table({"The closed loop": claims.collect([claims.building.closed_loop(saving, R)])})

# %% [markdown]
# ## Where the saving comes from
#
# Only the first input of a plan is applied, and it comes before any error that a policy could react
# to. So the gain $K$ never acts on the room. It matters because it changes what the controller
# expects of the later hours. The planned mean $\mu_k$ must keep a margin from both limits:
#
# $$
# 21 + c\,\sigma_k \le \mu_k \le 26 - c\,\sigma_k . \tag{9.4, paper 15}
# $$
#
# Here are the first plans of both controllers in Figure 5, with the predicted temperature if nothing
# is done.

# %%
predictor, before = predictors[typical], day_before(typical, **weather)
now = {"u_ini": before.u[-t_ini:], "y_ini": before.y[-t_ini:], "v_ini": before.v[-t_ini:]}
now["v_f"] = outdoors(typical, **weather)[1][0]  # the first forecast

idle = predictor.predict(u_f=np.zeros((t_f, 2)), **now).mean
plans = {name: each.plan(**now, y_ref=y_ref) for name, each in design(predictor).items()}
margins = {name: NormalDist().inv_cdf(1 - risk) * plan.y_std[:, 0] for name, plan in plans.items()}

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot both plans and their margins.
ahead = plant.dt * np.arange(t_f)
figure, axes = plt.subplots(1, 2, sharey=True, figsize=(7, 3.3))
for ax, (name, plan) in zip(axes, plans.items(), strict=True):
    margin, shade = margins[name], {"color": gb.plots.RED, "alpha": 0.15, "lw": 0}
    ax.fill_between(ahead[1:], comfort[0], comfort[0] + margin[1:], label="margin", **shade)
    ax.fill_between(ahead[1:], comfort[1], comfort[1] - margin[1:], **shade)
    ax.hlines(comfort, 0, ahead[-1], color="black", lw=1)
    ax.plot(ahead, idle, color=gb.plots.GREY, lw=1, label="predicted without control")
    ax.plot(ahead, plan.y, color=gb.plots.GREEN, label="planned mean")
    ax.set(title=name, xlabel="time ahead (h)")
    coldest = idle.argmin()
    print(f"{name}: margin {margin[coldest]:.2f} K at the coldest hour,", end=" ")
    print(f"first heating power {plan.u[0, 0]:z.3f} kW")
axes[0].set_ylabel("room temperature (°C)")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
page.show(
    caption="The planned mean must stay out of the shaded margins. Compare their widths: the "
    "feedforward plan cannot react to later errors, so its margins grow along the horizon.",
    alt="Two plans of the temperature over the horizon, between shaded margins at both limits. The "
    "margins of the feedforward plan grow wide. The lower margin of the feedback plan stays narrower.",
)
defaults.note()

# %% [markdown]
# The feedforward controller plans as if it could never react again. Its margin grows along the
# horizon, so it heats or cools early to prepare for the later hours. But half an hour later it
# plans again with a new measurement, and the large margin has moved half an hour further away. The
# early effort was often not needed. The feedback controller knows that it will react, so it
# plans with a smaller margin in the hours when the limit is near.
#
# So feedback saves the effort for the margin. It cannot save the effort that the weather itself
# requires. The saving in per cent should therefore fall as the reach grows.
#
# ## The saving against the reach
#
# We repeat the study for several values of the reach. The largest is our example of weather in which
# the room needs control, so it gets as many seeds as Figure 5. The others get fewer, to save time.

# %%
by_reach = {}
for value in sorted(reaches):
    if value == reach and not given:
        by_reach[value] = saving
    else:
        count = len(seeds) if value == max(reaches) else repeats
        by_reach[value] = repeat(weather_of(value), seeds[:count])

print(f"At a reach of {max(reaches):g}:")
print(str(by_reach[max(reaches)]).replace(". ", ".\n"))

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the saving, and list it with the violations.
per_cent = pd.DataFrame({value: each.per_cent for value, each in by_reach.items()}).T
energy = pd.DataFrame({value: each.energy for value, each in by_reach.items()}).T
medians = [*per_cent.median(axis=1).iloc[[0, -1]], *energy.median(axis=1).iloc[[0, -1]]]
figure = figures.building_savings(per_cent, energy)
files.save(figure, figures_dir, "figure5_saving_by_reach")
page.show(
    figure,
    caption="From the smallest reach to the largest, the median saving goes from "
    "{:z.0f} to {:z.0f} % of the cost, and from {:z.1f} to {:z.1f} kWh. The paper's 77 % is for "
    "another room and another weather.".format(*medians),
    alt="Two panels against the reach, with a dot for each seed and a line for the median: the cost "
    "saved in per cent, and the energy saved in kWh.",
)


def summary(saving):
    per_cent, energy, scores = saving.per_cent, saving.energy, saving.scores
    used = scores.loc["feedforward", "energy (kWh)"]
    row = {
        "seeds": len(per_cent),
        "cost saved, median (%)": f"{per_cent.median():z.0f}",
        "cost saved, least (%)": f"{per_cent.min():z.0f}",
        "cost saved, most (%)": f"{per_cent.max():z.0f}",
        "energy saved, median (kWh)": f"{energy.median():z.2f}",
        "energy saved, least (kWh)": f"{energy.min():z.2f}",
        "feedforward energy, median (kWh)": f"{used.median():.2f}",
    }
    for name, runs in scores.groupby("controller", sort=False):
        row[f"time outside, {name} (%)"] = f"{runs['time outside (%)'].mean():.1f}"
    for name in ("feedforward", "feedback"):
        row[f"worst excess, {name} (K)"] = f"{scores.loc[name, 'worst excess (K)'].max():.2f}"
    return row


defaults.note()
summaries = {value: summary(each) for value, each in by_reach.items()}
pd.DataFrame(summaries).rename_axis(columns="reach")

# %% [markdown]
# At a reach of 1.5, the room without control is outside its band in 44 % of the steps. **There the
# median saving is 11 %**, against 42 % at 0.8. No run at any reach gets to the paper's 77 %. In these
# runs feedback does not break the limits more often than feedforward. Where there are only six seeds,
# the median is rough.
#
# Feedback saves energy in every run, but in some runs it saves no cost. It acts later, so it sometimes
# needs a short, high power, and the cost (9.2) is *quadratic* in the power. The next figure shows
# such peaks at a reach of 1.5.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Draw Figure 5 for each reach, from its run with the median saving.
frames = {value: each.runs[each.median_seed] for value, each in by_reach.items()}
every = [loop for frame in frames.values() for loop in frame.values()]
coldest, warmest = min(loop.y.min() for loop in every), max(loop.y.max() for loop in every)
strongest = max(loop.u.max() for loop in every)


def frame(value):
    figure = figures.building_closed_loop(frames[value], comfort)
    figure.set_size_inches(6.0, 5.0)
    figure.axes[0].set_ylim(min(coldest, comfort[0]) - 0.2, max(warmest, comfort[1]) + 0.2)
    figure.axes[1].set_ylim(-0.05 * strongest, 1.05 * strongest + 1e-3)
    for ax, label in zip(figure.axes, ("room (°C)", "heating (kW)", "cooling (kW)"), strict=True):
        ax.set_ylabel(label)
    shown = by_reach[value].median_seed
    share, kwh = per_cent.loc[value, shown], energy.loc[value, shown]
    print(f"Seed {shown}: feedback saves {share:z.0f} % of the cost, and {kwh:z.2f} kWh.")


if len(frames) > 1:
    page.slider(
        frame,
        frames,
        start=reach if reach in frames else None,
        label="reach = {:g}",
        caption="Each frame is the run with the median saving at its reach. Increase the reach. Notice "
        "that the room without control goes further out of the band, and that both controllers need "
        "more power.",
        alt="The room temperature, heating and cooling under both controllers, for one "
        "value of the reach.",
    )

# %% [markdown]
# ## The first scenario
#
# In the first weather that we tried, the mean starts at 13 °C and rises by 6 K a day. The daily swing
# is ± 7 K, and a thermostat runs on the day before. The room without control is then outside the band
# for much of the time. This is one run, with the first seed.

# %%
first = repeat(first_weather, [seed])
print(
    f"Feedback saves {first.per_cent[seed]:z.0f} % of the cost, and {first.energy[seed]:z.1f} kWh."
)
defaults.note("seed", "t_ini", "t_f", "risk", "days")
first.scores.xs(seed, level="seed").T.round(2)

# %% [markdown]
# Feedback saves about as much energy as in Figure 5, but only 1 % of the cost.
#
# ## Limits of this study
#
# - **The percentage depends on the room and the weather** as much as on the method. Without the
#   paper's parameters we can neither confirm nor refute its 77 %.
#   [Notebook 10](10_claims_checked.ipynb) adds cold and hot days.
# - **The risk is a property of each plan**, not of the loop. A limit is at risk only while the room
#   is at its margin, so the share of time outside is usually below 1 %. These runs are too short to
#   measure that share precisely.
# - **Nothing guarantees that the next plan exists.** Ours do, because the powers have no upper limit
#   and the two margins do not meet. With the limit of a real heater, use `gb.Limits(soft=True)`.
#
# ## What we learnt
#
# - Planning again at every step does not replace a feedback policy. A feedforward plan still
#   prepares for a large margin that is never needed.
# - Where the room only nears its limits and needs little control, feedback saves a median of 42 % of
#   the cost on our room. Where the weather forces heating and cooling, it saves much less.
# - Read a saving in per cent together with the saving in energy, and with the violations.
#
# [Notebook 10](10_claims_checked.ipynb) checks the paper's other claims in one table.
#
# ## Exercise
#
# Limit both powers to 0.5 kW and simulate a day at −10 °C. What happens with hard comfort limits,
# and what with soft ones?
#
# <details><summary>Solution</summary>
#
# The room loses about 1.5 kW, so no plan keeps it warm, and hard limits raise `gb.InfeasibleError`.
# With soft limits the heater runs at full power and the room cools down. The record says by how much
# the plans missed the limit.
#
# ```python
# cold = outdoor_temperature(48, mean=-10)
# start = dict(x0=before.x[-1], u_ini=before.u, y_ini=before.y, v_ini=before.v)
# for soft in (False, True):
#     limits = gb.Limits(u_min=0, u_max=0.5, y_min=21, y_max=26, soft=soft)
#     controller = gb.ChanceConstrained(predictor, Q, R, limits, epistemic=False)
#     try:
#         print(gb.simulate(plant, controller, 48, v=cold, y_ref=y_ref, **start))
#     except gb.InfeasibleError as error:
#         print(error)
# ```
#
# </details>
