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
# You have a log of a plant's inputs and outputs. Does it support a predictor that you can trust,
# and what would a controller do next? This notebook reads the file, chooses a predictor on one part
# of it, judges that choice on another part, and makes a plan.
#
# Fill in `path`, `inputs` and `outputs` below and run all cells. Or, from a shell:
#
# ```
# gbcore reproduce your_own_data -p path log.csv -p inputs Ph -p disturbances Ta -p outputs Ti
# ```
#
# Name several columns as `"Heater 1, Heater 2"`, as a list, or by their numbers from 0. Letter case
# and spaces do not matter. With no `path`, the notebook simulates a log. The manual's page on logs
# lists the files that are read.

# %% tags=["parameters"]
path = None  # CSV, TSV, white space, .xlsx, .mat or .npz
inputs = []  # the columns that you can set
disturbances = []  # those that you measure but cannot set, if any
outputs = []  # those that you want to control

t_f = 12  # the horizon, in samples
t_ini = None  # the past window, or a list of them to try; None tries 1 to 24
feedthrough = None  # True if an input moves the output of the same row, False if not
holdout = 0.25  # the share of the log kept for validation
risk = 0.1  # for the confidence bounds and the output limits

# Each of these is one number, or one for each channel.
y_ref = None  # None: the median in the log
u_ref = None  # None: the mean in the log
u_min = None  # None: the lowest in the log
u_max = None  # None: the highest in the log
du_max = None  # the largest move in one step
y_min = None
y_max = None
forecast = None  # of the disturbances, also as one row a step; None holds their last values
effort = 0.1  # the weight on inputs against that on outputs, each scaled by its spread

# Needed only if a message from the reader asks for one; help(gb.read_log) explains them.
sep = None
decimal = None
encoding = None
header = None
missing = None
sheet = None
variable = None
time = None
dayfirst = None
date_format = None
timezone = None
sample_time = None
duplicates = None
sort = False

seed = 0
figures_dir = "../figures"
results_dir = ".."  # for the predictor and the plan

# %%
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gbcore as gb
from gbcore import plots
from gbcore.logs import select
from gbcore.plots.selection import plot_log

plots.use_style()
doubts = []  # repeated in the summary at the end


def warn(message, *_):
    doubts.append(f"Warning: {message}")
    print(doubts[-1])


warnings.showwarning = warn
warnings.simplefilter("always", gb.DataWarning)

# %% [markdown]
# ## Read the log
#
# The stand-in is a heated room under a noisy thermostat, logged every 15 minutes. Its file is as
# untidy as real ones: a title, a row of units, decimal commas, the newest row first, and three
# hours in which the logger was off.


# %%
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
    dates = dict(time=time, dayfirst=dayfirst, date_format=date_format, timezone=timezone)
    rows = dict(sample_time=sample_time, duplicates=duplicates, sort=sort)
    return gb.read_log(file, sheet=sheet, variable=variable, **text, **dates, **rows)


if path:
    log = read(path)
else:
    print("No path was given, so this run writes a simulated log and reads it back.")
    with tempfile.TemporaryDirectory() as folder:
        write_room_log(Path(folder, "room.csv"), np.random.default_rng(seed))
        log = read(Path(folder, "room.csv"))
    if not inputs and not outputs:
        inputs, disturbances, outputs = "Heater", "Outdoors", "Room"

print(f"{len(log)} rows of the columns {list(log.columns)}")
for key, value in log.attrs.items():
    if value:
        print(f"  {key}: {value!r}")

# %% [markdown]
# That is the reader's record of what it found and did. It never interpolates: a gap becomes rows of
# NaN, and the windows that touch one are dropped and counted. The shaded end of the log is set
# aside now, and no choice below is based on it.

# %%
u, v, y = (select(log, names) for names in (inputs, disturbances, outputs))
if u.empty or y.empty:
    raise gb.DataError(f"Pass inputs= and outputs=. The columns are {list(log.columns)}.")
used = select(log, [*u, *v, *y])  # refuses a column that has two roles
complete = np.flatnonzero(used.notna().all(axis=1))
if not len(complete):
    raise gb.DataError(f"no row is complete. Values by column: {used.count().to_dict()}")
if not 0 < holdout < 1:
    raise gb.DataError(f"holdout must lie between 0 and 1, got {holdout}")
split = complete[int((1 - holdout) * len(complete))]


def rows(start, stop):
    part = slice(start, stop)
    return dict(u=u.iloc[part], y=y.iloc[part], v=None if v.empty else v.iloc[part])


print(f"{split} rows to choose and fit on, {len(log) - split} to validate on")
figures = {"log": plot_log(used, split)}

# %% [markdown]
# ## Choose the past window and the estimator
#
# The past window must be long enough to reveal the plant's state through the noise, but each extra
# step adds coefficients to estimate. `suggest` splits the first part once more, fits each
# candidate, and lets all of them predict from the same instants. An error of 1 is that of holding
# the last measured value.
#
# The lowest error does not always win. If a controller was running, the logged inputs reacted to
# the noise, and the paper's least-squares fit learns to read the noise off *future* inputs. That
# helps on the log and misleads once you choose the inputs. So `suggest` tests for feedback, and
# if it finds any, it keeps to the [causal predictor](11_causal_and_exact.ipynb).

# %%
choice = gb.suggest(**rows(0, split), t_f=t_f, t_ini=t_ini, feedthrough=feedthrough)
figures["choice"] = choice.plot()
choice

# %%
predictor = gb.fit(**rows(0, split), **choice.arguments)
predictor

# %% [markdown]
# Check the fit against what you know of the plant. Raise each input by one unit and hold it there:
# do the outputs move the right way, and by a plausible amount? If not, the log does not show what
# the inputs do, however small the prediction error is.

# %%
last_step = predictor.M_u[-predictor.p :].reshape(predictor.p, t_f, predictor.m).sum(axis=1)
effects = [
    f"Raising {cause} by 1 moves {effect} by {last_step[i, j]:+.3g} at the end of the horizon."
    for j, cause in enumerate(predictor.input_names)
    for i, effect in enumerate(predictor.output_names)
]
print(*effects, sep="\n")

# %% [markdown]
# ## Validate it on the rest
#
# Ask two things of the report. Is the error well below that of holding the last value? And do the
# outcomes fall inside the confidence ellipsoid as often as promised?
# [Lemma 1](03_confidence_bound.ipynb) assumes independent, Gaussian windows, and measured logs
# often fall short of its promise. The [tracked radius](12_adaptive.ipynb) grows after each miss and
# shrinks otherwise; it needs some hundreds of windows to settle.
#
# The measured disturbances stand in for their forecast here, so expect larger errors with a real
# forecast.

# %%
report = gb.validate(predictor, **rows(split - predictor.t_ini, None), risk=risk, track=True)
errors = (report.table[["rmse", "baseline_rmse"]] ** 2).groupby("output").mean()
for name in errors.index[errors["rmse"] >= errors["baseline_rmse"]]:
    warn(f"holding the last value predicts {name} at least as well. Do not act on the plan.")
figures["validation"] = report.plot()
report

# %% [markdown]
# ## Plan
#
# The plan starts after the last complete past window. Dividing each weight by that signal's
# variance makes it independent of units. By default the inputs stay within the range in the log,
# since the data say nothing about the plant beyond it. Output limits are
# [chance constraints](05_chance_constraints.ipynb), and soft, so that a plan always exists and
# reports any limit that it misses.

# %%
whole = used.notna().all(axis=1).rolling(predictor.t_ini).sum() == predictor.t_ini
now = np.flatnonzero(whole)[-1] + 1
if now < len(log):
    warn(
        f"the end of the log has missing values, so the plan starts {len(log) - now} "
        f"rows earlier, after {log.index[now - 1]}."
    )
past = rows(now - predictor.t_ini, now)


def either(given, default):
    return np.asarray(default if given is None else given)


v_f = None
if not v.empty:
    ahead = either(forecast, v.iloc[now - 1])
    v_f = np.full((t_f, v.shape[1]), ahead) if ahead.size in (1, v.shape[1]) else ahead

limits = gb.Limits(
    u_min=either(u_min, u.min()),
    u_max=either(u_max, u.max()),
    du_max=du_max,
    y_min=y_min,
    y_max=y_max,
    soft=True,
)
Q, R = 1 / y.var().to_numpy(), effort / u.var().to_numpy()
controller = gb.ChanceConstrained(predictor, Q, R, limits, risk=risk)
plan = controller.plan(
    past["u"], past["y"], either(y_ref, y.median()), either(u_ref, u.mean()), past["v"], v_f
)
figures["plan"] = plan.plot()
plan

# %% [markdown]
# ## Keep the results
#
# The predictor and the plan go into `results_dir`, one folder above this notebook unless you change
# it. `gb.load` brings the predictor back, just as it was validated, and its `update` method takes
# in further samples. In operation, apply the plan's first input, measure, and plan again. The
# `gbcore` command shows what this cell prints.

# %% tags=["summary"]
if path:
    name = Path(path).stem
    for title, figure in figures.items():
        plots.save(figure, figures_dir, f"{name}_{title}")
    Path(results_dir).mkdir(parents=True, exist_ok=True)
    predictor.save(Path(results_dir, f"{name}_predictor.npz"))
    plan.to_frame().to_csv(Path(results_dir, f"{name}_plan.csv"))
    print(choice, report, plan, *effects, *doubts, sep="\n")
    print(f"Saved {name}_predictor.npz, {name}_plan.csv and {len(figures)} figures.")
else:
    print("No path was given, so the log was simulated and nothing is saved.")

# %% [markdown]
# ## Where this stops
#
# The predictor is linear and has seen only the conditions in the log. Validation shows that it
# predicts the plant *as it was operated*; it cannot prove that other inputs would act as predicted.
# If the logged inputs barely vary apart from what a controller made of the outputs, log again with
# a small random signal added to them. The plan's band shows the noise that the fit saw, so if the
# intervals covered too little above, its safety margins are too thin as well.
#
# **Exercise.** How far apart are the causal and the least-squares fit on what the first input does?
# Compare their responses to a unit step.
#
# <details><summary>Solution</summary>
#
# ```python
# for causal in (True, False):
#     other = gb.fit(**rows(0, split), t_ini=predictor.t_ini, t_f=t_f, causal=causal)
#     step = other.M_u[:: other.p, :: other.m].sum(axis=1)
#     print(f"{causal=}: {step.round(2)}")
# ```
#
# The simulated heater cannot move the room within the same sample, and raises it by 0.4 K per kW
# one sample later. The causal fit finds that. Least squares has the room *cool* at once, because
# the thermostat turned the heater up whenever the room read cold.
#
# </details>
