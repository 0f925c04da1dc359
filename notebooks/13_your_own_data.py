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
# # Your own data
#
# You have a log of a plant's inputs and outputs. Can you control the plant with it? This notebook
# gives one of three answers, with its reasons and the next step: *usable*, *usable with care* or
# *not usable*.
#
# **What you need.** A file with one column for each signal, and the names of its inputs and outputs.
# Without a file, the notebook simulates one. [Notebook 00](00_start_here.ipynb) explains what a
# predictor and a plan are.
#
# **What this notebook shows.** The verdict comes first, and then the evidence for it. A usable log
# ends in a plan, and in a tuned loop with a rehearsal. A log that is not usable ends in a question
# or in a proposal for the next experiment.
#
# Fill in `path`, `inputs` and `outputs` below and run all cells. Or, from a shell:
#
# ```text
# gbcore reproduce your_own_data -p path log.csv -p inputs Ph -p disturbances Ta -p outputs Ti
# ```
#
# Name several columns as `"Heater 1, Heater 2"`, as a list, or by their numbers from 0. Letter case
# and spaces do not matter. The manual lists [the files that are read](../docs/logs.md) and
# [the checks behind the verdict](../docs/verdict.md).

# %% tags=["parameters"]
path = None  # a file, or a list of files with one experiment each
inputs = []  # the columns that you can set
disturbances = []  # those that you measure but cannot set, if any
outputs = []  # those that you want to control
units = None  # such as {"Ph": "kW"}, if the file gives none

t_f = 12  # the horizon, in samples
t_ini = None  # the past window, or a list of them to try; None lets the fit choose
feedthrough = None  # True if an input moves the output of its own row; None lets the log decide
holdout = 0.25  # the share of the log that is kept for validation
risk = 0.1  # the chance with which an output may break a limit at one step
force = False  # True makes a plan even if the log is not usable

# Each of these is one number, one for each channel, or a dict by name.
y_ref = None  # None: the median in the log
u_ref = None  # None: the mean in the log
u_min = None  # None: the lowest in the log
u_max = None  # None: the highest in the log
du_max = None  # the largest move in one step
y_min = None
y_max = None
forecast = None  # of the disturbances, also as one row a step; None holds their last values
effort = 0.1  # the weight on inputs against that on outputs, each divided by its variance

# For signals that were logged on change or at several rates.
resample = None  # the step that the log should get, such as "15min"
average = None  # the inputs that switch within such a step
max_gap = None  # the longest time for which a value is held

# Needed only if a message from the reader asks for one; help(gb.read_log) explains them.
sep = None
decimal = None
encoding = None
header = None
missing = None
sheet = None
variable = None
member = None
tag = None
time = None
dayfirst = None
date_format = None
year = None
timezone = None
sample_time = None
duplicates = None
sort = False

seed = 0
results_dir = None  # None: the folder "results", or the command's --out
figures_dir = None  # None: its folder "figures"

# %% [markdown]
# ## The verdict

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Read the files, or simulate one.
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from IPython.display import display

import gbcore as gb
from gbcore.assess.verdict import judge, save
from gbcore.plots import page


def write_room_log(file, rng, n=1500):
    outdoors = 5 + 4 * np.sin(2 * np.pi * np.arange(n) / 96) + np.cumsum(rng.normal(0, 0.15, n))
    air, wall, rows = 20.0, 18.0, []
    for k in range(n):
        if k % 32 == 0:
            setpoint = rng.uniform(18, 22)
        room = air + rng.normal(0, 0.05)
        heater = np.clip(1.5 + 0.6 * (setpoint - room) + rng.normal(0, 0.2), 0, 4)
        rows.append((heater, outdoors[k], room))
        air += 0.4 * heater + 0.15 * (wall - air) + 0.02 * (outdoors[k] - air) + rng.normal(0, 0.12)
        wall += 0.03 * (air - wall) + 0.005 * (outdoors[k] - wall)
    table = pd.DataFrame(rows, pd.date_range("2024-01-15", periods=n, freq="15min"))
    table = table.drop(table.index[500:512]).round(2)[::-1]
    body = table.to_csv(sep=";", decimal=",", header=False, date_format="%d.%m.%Y %H:%M")
    file.write_bytes(f"Room 12\nTime;Heater;Outdoors;Room\n;kW;°C;°C\n{body}".encode("cp1252"))


def read(file):
    text = dict(sep=sep, decimal=decimal, encoding=encoding, header=header, missing=missing)
    parts = dict(sheet=sheet, variable=variable, member=member, tag=tag)
    dates = dict(
        time=time, dayfirst=dayfirst, date_format=date_format, year=year, timezone=timezone
    )
    rows = dict(sample_time=sample_time, duplicates=duplicates, sort=sort)
    grid = dict(resample=resample, average=average, max_gap=max_gap)
    return gb.read_log(file, **text, **parts, **dates, **rows, **grid)


def show(*names):
    for name, picture in pictures.items():
        if name.partition("_")[0] in names:
            page.show(picture.figure, caption=picture.caption, alt=picture.alt)


files = list(path) if isinstance(path, list | tuple) else [path] if path else []
with warnings.catch_warnings(record=True) as doubts, tempfile.TemporaryDirectory() as folder:
    warnings.simplefilter("always", gb.DataWarning)
    if not files:
        print("No path was given, so this run uses the simulated log of a heated room.")
        write_room_log(Path(folder, "room.csv"), np.random.default_rng(seed))
        if not inputs and not outputs:
            inputs, disturbances, outputs = "Heater", "Outdoors", "Room"
    logs = [read(file) for file in files or [Path(folder, "room.csv")]]

# %%
method = dict(t_f=t_f, t_ini=t_ini, feedthrough=feedthrough, holdout=holdout, seed=seed)
goal = dict(y_ref=y_ref, u_ref=u_ref, effort=effort, forecast=forecast, force=force)
limits = dict(u_min=u_min, u_max=u_max, du_max=du_max, y_min=y_min, y_max=y_max, risk=risk)
verdict = judge(logs, inputs, outputs, disturbances, units=units, **method, **goal, **limits)
verdict = verdict.rehearsed()
pictures = verdict.pictures()
verdict

# %% [markdown]
# ## The log
#
# The simulated log comes from a room under a noisy controller, with one row every 15 minutes. Its
# file has the faults of real ones: a title, a row of units, decimal commas, the newest row first,
# and three hours in which the logger was off.
#
# The reader records what it found and did. It never interpolates: a gap becomes rows without
# values, and the fit leaves those out.
#
# The verdict also leaves out *suspect readings*: a spike in any channel, and an output that is at
# the end of its sensor's range, is stuck, or lies on straight lines. The figure marks them in red.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Print the reader's record, and plot the log.
for log in logs:
    print(f"{len(log)} rows of the columns {list(log.columns)}")
    for key, value in log.attrs.items():
        if value:
            print(f"  {key}: {value!r}")
for doubt in doubts:
    print(f"Warning: {doubt.message}")
show("log")

# %% [markdown]
# ## The predictor
#
# `judge` calls `gb.fit` on the first part of the log. It uses the
# [one-step predictor](14_short_logs_and_hard_plants.ipynb), which is one equation for the next
# output $y_t$ from the inputs $u$, the disturbances $v$ and the earlier outputs:
#
# $$
# \begin{aligned}
# y_t = {}& c + B_0 u_t + E_0 v_t + e_t \\
# & + \sum_{k=1}^{T_\text{ini}} (A_k y_{t-k} + B_k u_{t-k} + E_k v_{t-k})
# \end{aligned} \tag{13.1}
# $$
#
# Here $e_t$ is noise. This fit needs few samples, and it stays correct if a controller was running
# while the log was taken. The paper's least-squares fit does not: it uses the controller's later
# inputs to estimate the noise. So least squares may predict the log better, and still be wrong
# about what a new input does.
#
# The term $B_0 u_t$ is the *feedthrough*. It belongs in (13.1) if an input acts within its own row,
# as it does when each row holds means over an interval. It must be left out if a controller sets
# $u_t$ after it reads $y_t$. The wrong choice can give a gain of the wrong sign. The simulated log
# cannot tell the two apart, so the verdict fits both. If they differ moderately, it reports an
# interval that covers both. If they differ much, it asks you for the parameter `feedthrough`.
#
# The figure compares the estimators by their root mean square error (RMSE) on the held-out rows. An
# error of 1 is that of holding the last measured value.

# %%
show("choice")
verdict.predictor

# %% [markdown]
# ## Does it predict rows that it has not seen?
#
# A fit's own band assumes that the plant and its noise never change. On measured logs that band is
# often too narrow. So the band is *calibrated*: at each step of the horizon it is widened until it
# holds 95 % of the held-out measurements. To test this fairly, the verdict also calibrates on one
# half of the held-out rows and counts on the other.

# %%
show("validation")

# %% [markdown]
# ## What does each input do?
#
# A small prediction error does not prove that the effect of the inputs is right, because a slow
# output is easy to predict from its own past. So the verdict asks whether each gain is clearly
# different from zero. It then asks which other fits the log allows. These *rival fits* have the
# other timing, or use one part of the log alone: early or late rows, one file, or low or high levels
# of one signal. If a rival agrees with the fit, there is nothing to say. If it differs moderately,
# the log is usable with care. If a plan made on one would go wrong on the other, it is not usable.
#
# Trust the response within the horizon more than the steady state, which is an extrapolation. The
# simulated room shows why. Its wall warms up over more than a day, and the fit does not find so slow
# a part in this log. The cell prints the room's true values beside the intervals.

# %%
show("gains")
if not files and verdict.gains is not None and verdict.gains.index[0] == ("Room", "Heater"):
    row, heater = verdict.gains.iloc[0], np.array([0.4, 0.4 * 0.03])
    step = np.array([[1, 0], [0.03, 0.965]]) @ np.array([[0.83, 0.15], [0, 1]])  # air, then wall
    steady = np.linalg.solve(np.eye(2) - step, heater)
    response = steady - np.linalg.matrix_power(step, t_f - 1) @ steady
    for key, when, true in (
        ("response", f"After {t_f} steps", response),
        ("gain", "In the steady state", steady),
    ):
        ends = f"{row[f'{key}_low']:.2f} to {row[f'{key}_high']:.2f}"
        print(f"{when}: the truth is {true[0]:.2f} °C per kW, and the interval is {ends}.")

# %% [markdown]
# ## The plan, or the next experiment
#
# The plan continues the log, and keeps the outputs close to their references with little movement
# of the inputs. The verdict above lists all that was assumed for it. An output limit is a
# [chance constraint](05_chance_constraints.ipynb), and its safety margin comes from the calibrated
# errors. If no plan can keep a limit, the verdict says by how much it is missed.
#
# A log that is not usable gets no plan. It gets a test signal, which you can apply to the plant to
# take a better log.

# %%
show("plan", "experiment")

# %% [markdown]
# ## A tuned loop, and its rehearsal
#
# A plan is made once. To control the plant you need a loop, which measures and plans again at each
# sample. `verdict.loop()` returns one. It has the log's names, limits and timing, and `gb.tune`
# chooses its weights so that it keeps a stability margin.
#
# Before you switch it on, look at its *rehearsal*. The loop runs on many plants that are drawn from
# the error of the fit. A narrow fan means that the log is good enough to tell how the loop will
# behave, as long as the plant stays linear. The verdict above gives the numbers, and
# [notebook 17](17_from_a_log_to_a_tuned_loop.ipynb) explains the method.

# %%
show("rehearsal")

# %% [markdown]
# ## Keep the results
#
# The verdict, the gains, the predictor, the loop and the plan or experiment go into `results_dir`.
# If this run makes no plan, the plan of an earlier run is renamed, so that nobody takes it for a new
# one. For a file `log.csv`, another program starts the loop like this:
#
# ```python
# import runpy
#
# loop = runpy.run_path("results/log_loop.py")["loop"]
# u = loop.step(y)  # at each sample; add v=... if the log has disturbances
# ```
#
# [Notebook 15](15_running_a_loop.ipynb) shows what a loop does when a sensor fails or a load changes.

# %% tags=["summary", "hide-input"] jupyter={"source_hidden": true}
# Save the files, and repeat the verdict.
note = {}
if files:
    saved = save(verdict, pictures, files[0], results_dir, figures_dir)
    note = {"gbcore": saved.note}  # The command takes its last lines and its exit status from this.
    for doubt in doubts:
        print(f"Warning: {doubt.message}")
    print(f"Saved {', '.join(file.name for file in saved.written)} and {len(pictures)} figures.")
    for file in saved.renamed:
        print(f"Renamed a result of an earlier run to {file.name}.")
else:
    print(f"The simulated log is {verdict.answer}. Nothing is saved unless you give a path.")
display(verdict.headline, metadata=note)

# %% [markdown]
# ## What we learnt
#
# - A log is usable if it shows what the inputs do, if that effect is the same throughout the log,
#   and if the predictor holds on rows that it has not seen.
# - A doubt is a rival fit that the log also allows. Its distance from the fit decides the answer.
# - Whether an input acts within its own row can decide the sign of a gain.
# - The band and the safety margins come from measured errors, and not from the fit alone.
# - The verdict covers only the conditions in the log. It cannot see a cause that was not logged and
#   that moves with an input. A random test signal protects against that.
#
# **Exercise.** Fit the simulated room with and without feedthrough. How does each fit respond to a
# step in the heater?
#
# <details><summary>Solution</summary>
#
# ```python
# room = logs[0]
# for direct in (False, True):
#     other = gb.fit(
#         room["Heater"], room["Room"], "auto", 12, room["Outdoors"], one_step=True, feedthrough=direct
#     )
#     print(f"feedthrough={direct}: {other.M_u.sum(axis=1)[:4].round(2)}")
# ```
#
# The simulated heater cannot move the room within one row, and raises it by 0.4 °C per kW one row
# later. The fit without feedthrough finds that. The other fit says that the heater first *cools*
# the room, because the controller turned the heater up whenever the room was cold.
#
# </details>
