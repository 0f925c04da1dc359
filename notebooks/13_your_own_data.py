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
# **What you need.** A file with one column for each signal. For a loop you also need the limits of
# your actuators, and a set point or a band. Without a file, the notebook makes an example.
#
# **What this notebook shows.** The verdict comes first, and then the evidence for it. A usable log
# ends in a plan and in a loop for your device. Any other log ends in a question, or in a proposal
# for the next experiment.
#
# Fill in the parameters below, and run all cells. The folded cell above them has the rare ones, such
# as `feedthrough` and `force`. Or, from a shell:
#
# ```text
# gbcore reproduce your_own_data -p path log.csv -p inputs Ph -p outputs Ti -p u_min 0 -p u_max 8 -p y_ref 21
# ```
#
# Name several columns as `"Heater 1, Heater 2"`, as a list, or by their numbers from 0. A limit or a
# set point is one number, one for each channel, or a dict by name. The manual has
# [the whole route](../docs/control-your-plant.md), [the files that are read](../docs/logs.md) and
# [the checks](../docs/verdict.md).

# %% tags=["advanced", "hide-input"] jupyter={"source_hidden": true}
# More parameters, such as the horizon and the reader's options. Most logs need none of them.
# The command sets them as any other. So does papermill, although it calls them unknown.
du_max = None  # the largest move in one step
risk = 0.1  # the chance with which an output may break a limit at one step
units = None  # such as {"Ph": "kW"}, if the file gives none
t_f = None  # the plan's horizon, in samples; None lets the verdict choose
t_ini = None  # the past window, or a list of them to try; None lets the fit choose
feedthrough = None  # True if an input moves the output of its own row; None lets the log decide
holdout = 0.25  # the share of the log that is kept for validation
force = False  # True makes a plan even if the log is not usable
u_ref = None  # None: the mean in the log
forecast = None  # of the disturbances, also as one row a step; None holds their last values
effort = 0.1  # the plan's weight on inputs against that on outputs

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

# %% tags=["parameters"]
path = None  # a file, or a list of files with one experiment each
inputs = []  # the columns that you can set
outputs = []  # those that you want to control
disturbances = []  # those that you measure but cannot set, if any
u_min = None  # the range of the actuators; "-inf" and "inf" mean no limit
u_max = None
y_ref = None  # the set point; leave it out if you only want a band
y_min = None  # the band, or the limits beside a set point
y_max = None

# %% [markdown]
# ## The verdict

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Read the files and judge them. "The same in your own program" below has the essence of this cell.
import contextlib
import io
import os
import sys
import tempfile
import textwrap
import warnings

from IPython.display import display

import gbcore as gb
from gbbook import example_log
from gbcore.assess.verdict import save
from gbcore.plots import page


def read(file):
    text = dict(sep=sep, decimal=decimal, encoding=encoding, header=header, missing=missing)
    parts = dict(sheet=sheet, variable=variable, member=member, tag=tag)
    dates = dict(time=time, dayfirst=dayfirst, date_format=date_format, year=year)
    rows = dict(timezone=timezone, sample_time=sample_time, duplicates=duplicates, sort=sort)
    grid = dict(resample=resample, average=average, max_gap=max_gap)
    return gb.read_log(file, **text, **parts, **dates, **rows, **grid)


def show(*names):
    for name, picture in pictures.items():
        if name.partition("_")[0] in names:
            page.show(picture.figure, caption=picture.caption, alt=picture.alt)


roles = dict(inputs=inputs, outputs=outputs, disturbances=disturbances)
goal = dict(y_ref=y_ref, u_min=u_min, u_max=u_max, du_max=du_max, y_min=y_min, y_max=y_max)
goal = {key: float(x) if isinstance(x, str) and x.endswith("inf") else x for key, x in goal.items()}
files = list(path) if isinstance(path, list | tuple) else [path] if path else []
with warnings.catch_warnings(record=True) as doubts, tempfile.TemporaryDirectory() as folder:
    warnings.simplefilter("always", gb.DataWarning)
    logs = [read(file) for file in files or [example_log.write_log(folder, seed)]]
if not files:
    print(textwrap.fill(example_log.STORY, 100))
    if not inputs and not outputs:
        roles = example_log.ROLES
        goal = example_log.GOAL if all(value is None for value in goal.values()) else goal

method = dict(t_f=t_f, t_ini=t_ini, feedthrough=feedthrough, holdout=holdout, seed=seed)
plan = dict(u_ref=u_ref, effort=effort, forecast=forecast, risk=risk, force=force)
with contextlib.redirect_stderr(sys.stderr if files else io.StringIO()):  # Hide the example's bar.
    verdict = gb.judge(logs, **roles, **goal, **plan, **method, units=units).rehearsed()
pictures = verdict.pictures()
verdict

# %% [markdown]
# ## The log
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
# $u_t$ after it reads $y_t$. The wrong choice can give a gain of the wrong sign. If a log
# cannot tell the two apart, the verdict fits both. If they differ moderately, it reports an
# interval that covers both. If they differ much, it asks you for the parameter `feedthrough`.
#
# The figure compares the estimators by their root mean square error (RMSE) on the held-out rows. An
# error of 1 is that of holding the last measured value.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the estimators, and show the predictor.
show("choice")
verdict.predictor

# %% [markdown]
# ## Does it predict rows that it has not seen?
#
# A fit's own band assumes that the plant and its noise never change. On measured logs that band is
# often too narrow. So the band is *calibrated*: at each step of the horizon it is widened until it
# holds 95 % of the held-out measurements. To test this fairly, the verdict also calibrates on one
# half of the held-out rows and counts on the other.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the held-out predictions.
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
# Trust the response within the horizon more than the steady state, which is an extrapolation. A slow
# part of a plant, such as a heavy wall, hardly moves while a controller holds the output. The log
# then gives the steady state no upper end.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the step responses.
show("gains")
if not files and roles is example_log.ROLES and verdict.predictor:
    row, steps = verdict.gains.iloc[0], verdict.predictor.t_f - 1
    whens = {"response": f"After {steps} steps", "gain": "In the steady state"}
    for (key, when), true in zip(whens.items(), example_log.true_response(steps), strict=True):
        ends = f"{row[f'{key}_low']:.2f} to {row[f'{key}_high']:.2f}"
        print(f"{when}: the truth is {true:.2f} °C per kW, and the interval is {ends}.")

# %% [markdown]
# ## The plan, or the next experiment
#
# The plan continues the log, and keeps the outputs near their set points, or inside their bands,
# with little movement of the inputs. The verdict lists all that was assumed for it. An output limit is a
# [chance constraint](05_chance_constraints.ipynb), and its safety margin comes from the calibrated
# errors. If no plan can keep a limit, the verdict says by how much it is missed.
#
# A log that is not usable gets no plan. It gets a test signal, which you can apply to the plant to
# take a better log.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the plan or the experiment.
show("plan", "experiment")

# %% [markdown]
# ## The loop, and its rehearsal
#
# A plan is made once. To control the plant you need a loop, which measures and plans again at each
# sample. A log shows neither the range of an actuator nor what you want. So there is a loop only if
# you give `u_min`, `u_max`, and a set point or a band. For a set point, `gb.tune` chooses weights
# that keep a stability margin. With a band alone, the loop keeps the band at the lowest price.
#
# Before you switch it on, look at its *rehearsal*. The loop runs on many plants that are drawn from
# the error of the fit. A narrow fan means that the log is good enough to tell how the loop will
# behave, as long as the plant stays linear. The verdict above gives the numbers, and
# [notebook 17](17_from_a_log_to_a_tuned_loop.ipynb) explains the method.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the rehearsal.
show("rehearsal")

# %% [markdown]
# ## Keep the results
#
# The verdict, the gains, the predictor, the loop and the plan or experiment go into `results_dir`.
# If this run makes no plan or no loop, that of an earlier run is renamed, so that nobody takes it
# for a new one. For a file `log.csv`, the program on your device begins like this:
#
# ```python
# loop = gb.Loop.load("results/log_loop.npz")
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
    if "GBCORE_RESULTS_DIR" not in os.environ:  # The command moves the files, and says where to.
        print(f"They are in the folder {saved.written[0].parent.resolve()}")
    for file in saved.renamed:
        print(f"Renamed a result of an earlier run to {file.name}.")
else:
    print(f"The example is {verdict.answer}. Nothing is saved unless you give a path.")
display(verdict.headline, metadata=note)

# %% [markdown]
# ## The same in your own program
#
# ```python
# import gbcore as gb
#
# log = gb.read_log("log.csv")
# verdict = gb.judge(log, "heater", "temperature", u_min=0, u_max=100, y_ref=50)
# print(verdict)
# loop = verdict.loop()
# ```
#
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
# **Exercise.** How much does the verdict depend on the length of your log? Judge its first half
# alone, and compare the step responses with those above.
#
# <details><summary>Solution</summary>
#
# ```python
# import gbcore as gb
#
# if path:
#     log = gb.read_log(path[0] if isinstance(path, list) else path)  # Add your reader's options.
#     half = gb.judge(log.iloc[: len(log) // 2], inputs, outputs, disturbances)
#     print(half)
# ```
#
# If the plant did not change, the two intervals overlap. That of the half is usually about 1.4 times
# as wide, because the error of a fit falls with the square root of its rows. If they do not overlap,
# something changed, and you should judge the part that matches the plant as it is now.
#
# </details>
