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
# # From a log to a tuned loop
#
# An engineer asks two questions about a new controller. Does it do better than my PID? Is it safe to
# switch on? We answer both from one log, before the loop touches the plant. This notebook explains
# the method on a plant that we know. **A log of your own goes into [notebook 13](13_your_own_data.ipynb).**
#
# **What you need.** The verdict of [notebook 13](13_your_own_data.ipynb), and the loop of
# [notebook 15](15_running_a_loop.ipynb).
#
# **What this notebook shows.** A fit knows its own error, so we can draw the plants that the log
# allows. `gb.tune` chooses the loop's settings on them, and `gb.rehearse` runs the loop on them. We
# compare the real run with the rehearsal and with a PID. At the end the rehearsal misleads us. None
# of this is in the paper.

# %% tags=["parameters"]
seed = 0
samples = 400  # in the log
peak = 2.0  # the bound on the peak sensitivity
noise = 0.05  # the bound on the noise at the valve, as a share of its range

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, signal

import gbcore as gb
from gbcore import plots
from gbcore.plots import page
from gbcore.plots.tuning import draw_fan

plots.use_style()
warnings.simplefilter("ignore", gb.DataWarning)  # We read the same events from the results.
defaults = page.Defaults(globals(), seed=0, samples=400, peak=2.0, noise=0.05)

# %% [markdown]
# ## The experiment
#
# The plant is a heat exchanger. A steam valve, 0 to 100 % open, heats a stream of water. We read the
# water's temperature further down the pipe. With time in steps, the plant is
#
# $$
# G(s) = \frac{0.5\, e^{-4s}}{(12 s + 1)(4 s + 1)} \tag{17.1}
# $$
#
# in K for each percent. It rests at 60 °C when the valve is half open. The steam pressure is noisy,
# and so is the thermometer. The function `run` stands for the real plant. No controller of gbcore
# sees its model.

# %%
b, a, _ = signal.cont2discrete(([0.5], np.polymul([12, 1], [4, 1])), dt=1)
b = np.r_[np.zeros(4), b[0]]  # The dead time.
sensor_noise = 0.15  # in K


def run(control, y_ref, load=0.0, steam=lambda valve: valve - 50, stream=1):
    """Return the valve and the readings under control(reading, y_ref), starting at rest."""
    rng = np.random.default_rng([seed, stream])
    errors = rng.standard_normal((len(y_ref), 2)) * [sensor_noise, 1.0]
    state, rows = np.zeros(len(b) - 1), []
    for wanted, (error, pressure), added in zip(y_ref, errors, load + 0 * y_ref, strict=True):
        reading = 60 + state[0] + error
        valve = np.clip(control(reading, wanted), 0, 100).item()
        _, state = signal.lfilter(b, a, [steam(valve + added) + pressure], zi=state)
        rows.append((valve, reading))
    return np.transpose(rows)


def experiment(length, **plant):
    """Return a log in which the valve jumps between 45 and 55 %, at most every 6 steps."""
    openings = iter(np.random.default_rng(seed).choice([45.0, 55.0], length).repeat(6))
    u, y = run(lambda *_: next(openings), np.zeros(length), stream=0, **plant)
    return pd.DataFrame({"valve": u, "temperature": y})


log = experiment(samples)

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the log.
figure, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=[2, 1])
top.plot(log.temperature, lw=1)
bottom.step(log.index, log.valve, where="post", color=plots.ORANGE, lw=1)
top.set_ylabel("temperature (°C)")
bottom.set(ylabel="valve (%)", xlabel="step")
page.show(
    caption=f"The log has {samples} samples. It is all that we know of the plant.",
    alt="A valve that jumps between two openings, and a noisy temperature that follows slowly.",
)

# %% [markdown]
# ## The verdict
#
# First we ask whether the log can be used at all. Then we fit the one-step predictor of
# [notebook 14](14_short_logs_and_hard_plants.ipynb). The true gain is 0.5 K for each percent.

# %%
verdict = gb.judge(log, "valve", "temperature", t_f=30, u_min=0, u_max=100)
print("The verdict:", verdict.answer)


def fit(log):
    return gb.fit(log[["valve"]], log[["temperature"]], t_ini="auto", t_f=30, one_step=True)


predictor = fit(log)
gain = predictor.gains().iloc[0]
print(f"The gain is {gain.gain:.2f} ({gain.gain_low:.2f} to {gain.gain_high:.2f}).")
defaults.note()

# %% [markdown]
# ## The tuning
#
# A loop has two settings that matter most. The weight $\rho$ makes a move of the valve costly,
#
# $$
# Q = \frac{1}{\operatorname{var} y}, \qquad R = \frac{\rho}{\operatorname{var} u}, \tag{17.2}
# $$
#
# and `gain` says how fast the bias learns a load. A small $\rho$ and a large `gain` remove a load
# quickly. But they pass more noise to the valve, and leave less room for an error of the model.
#
# We measure that room by the *peak sensitivity*. For a controller $K$ on a plant $G$, it is
#
# $$
# M_s = \max_\omega \left| \frac{1}{1 + G(e^{i\omega})\, K(e^{i\omega})} \right| . \tag{17.3}
# $$
#
# No disturbance is amplified by more than $M_s$. With $M_s \le 2$, the loop stays stable if the
# plant's gain doubles, or falls by a third.
#
# We do not know $G$. But the fit gives a distribution for its coefficients, and each draw from it is
# a plant that the log allows. `gb.tune` tries about 500 pairs of $\rho$ and `gain`. It keeps those
# that hold both bounds, with the peak on the fit and on 90 % of the draws. Of these, it takes the
# one with the least error after a load.

# %%
limits = gb.Limits(u_min=0, u_max=100)
tuning = gb.tune(predictor, limits, peak=peak, noise=noise, progress=False)
print(*tuning.sentences, sep="\n")

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the candidates.
failed = (tuning.candidates.outcome == "fails on the draws").sum()
page.show(
    tuning.plot(),
    caption="Each point is a candidate, and lower is better. A smaller error needs a higher peak "
    f"and more noise. The {failed} crosses keep the bound on the fit, but not on the plants that "
    "the log allows.",
    alt="Two scatter plots of the error after a load, against the peak sensitivity and against the "
    "noise. A star marks the lowest point that keeps both bounds.",
)

# %% [markdown]
# `tuning.code` holds the choice as two lines that you can paste, and `tuning.loop` returns that loop.
# It needs the samples before its first step. Our plant is at rest, so one value of each is enough.
# From a verdict with a set point, `verdict.loop()` does the fit and the tuning in one call. We pass
# `force=True` only so that this notebook goes on if your parameters allow no safe loop.

# %%
print(tuning.code)
loop = tuning.loop(u_ini=50.0, y_ini=60.0, force=True)

# %% [markdown]
# ## The rehearsal
#
# The tuning looked at the loop away from its limits. A *rehearsal* runs copies of the real loop, with
# its limits, on 40 drawn plants with the fit's noise. We raise the set point by 4 K. Later the steam
# pressure drops, which acts like closing the valve by 15 %.

# %%
steps = np.arange(130)
y_ref = np.where(steps < 10, 60.0, 64.0)
load = np.where(steps < 65, 0.0, -15.0)

rehearsal = gb.rehearse(loop, y_ref, load=load, seed=seed)
print(*rehearsal.sentences, sep="\n")

# %% [markdown]
# ## The real run, beside a PID
#
# Our rival is a proportional-integral-derivative (PID) controller,
#
# $$
# u = k_p\, e + k_i \sum e - k_d\, \Delta \bar y, \tag{17.4}
# $$
#
# where $e$ is the error and $\bar y$ is the filtered reading. We give it an advantage: it knows the
# true model (17.1). A search finds its four parameters, for the least error after a load under the
# same two bounds.


# %%
def pid(kp, ki, kd, pole):
    """Return a new PID. Its sum stops while the valve is at a limit."""
    total, smooth = 50.0, 60.0

    def control(reading, wanted):
        nonlocal total, smooth
        error, change = wanted - reading, (1 - pole) * (reading - smooth)
        valve = total + (kp + ki) * error - kd * change
        total, smooth = total + ki * error * (0 <= valve <= 100), smooth + change
        return valve

    return control


def parameters(x):
    return *np.exp(x[:3]), 1 / (1 + np.exp(-x[3]))


def penalised_error(x):
    kp, ki, kd, pole = parameters(x)
    below = np.convolve([1, -1], [1, -pole])  # The PID is above / below, in powers of 1/z.
    above = kp * below + ki * np.array([1, -pole, 0]) + kd * (1 - pole) * np.array([1, -2, 1])
    closed = np.polynomial.polynomial.polyadd(np.convolve(a, below), np.convolve(b, above))
    if (radius := np.abs(np.roots(closed)).max()) >= 1:
        return 100 + radius
    to_reading, to_valve, from_load = (
        signal.lfilter(np.convolve(*pair), closed, np.eye(1, 400)[0])
        for pair in ((a, below), (a, above), (b, below))
    )
    excess = [
        np.abs(np.fft.rfft(to_reading, 2048)).max() / peak,
        sensor_noise * np.linalg.norm(to_valve) / (100 * noise),
    ]
    return np.log(np.abs(from_load.cumsum()).sum()) + 20 * np.log(np.maximum(excess, 1)).sum()


x = np.log([2.0, 0.1, 5.0, 1.0])
for _ in range(3):  # Each new start gets on where the last one stopped at a bound.
    options = {"initial_simplex": x + 0.4 * np.eye(5, 4), "xatol": 1e-3}
    x = optimize.minimize(penalised_error, x, method="Nelder-Mead", options=options).x

# %%
runs = {
    "tuned loop": run(loop.copy().step, y_ref, load),
    "PID": run(pid(*parameters(x)), y_ref, load),
}

scores = pd.DataFrame(columns=["set point", "load", "movement"], dtype=float)
for name, (u, y) in runs.items():
    error = np.abs(y - y_ref)
    scores.loc[name] = error[load == 0].sum(), error[load != 0].sum(), np.abs(np.diff(u)).sum()
print(scores.round().astype(int))

low, high = rehearsal.cost_range
cost = rehearsal.cost_of(runs["tuned loop"][1])
print(f"\nThe real cost is {cost:.2f}. The rehearsal said {low:.2f} to {high:.2f}.")
defaults.note()

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Draw both runs over the rehearsal's fan.
ratios = scores.loc["tuned loop"] / scores.loc["PID"]
units = {"valve": "%", "temperature": "°C"}
page.show(
    rehearsal.plot({name: tuple(signals) for name, signals in runs.items()}, units),
    caption="The blue fan was computed before the real run. The tuned loop has "
    f"{ratios['set point']:.2f} times the PID's error after the set point, and {ratios['load']:.2f} "
    f"times after the load. It moves the valve {ratios['movement']:.1f} times as much.",
    alt="Temperature and valve against time. A narrow blue fan holds the black curve of the tuned "
    "loop. The red curve of the PID overshoots the new set point.",
)

# %% [markdown]
# The table sums the absolute errors, in K, and the valve's moves, in percent. The tuned loop
# reaches the set point sooner, because it plans with the dead time and the valve's limit. After the
# load the two are about equal. A smaller `noise` gives a calmer valve, and a slower loop.
#
# ## A longer log narrows the fan
#
# The fan has two causes: the noise, and the error of the fit. Only the second shrinks with more data.
# We keep the loop, and draw its plants from logs of other lengths, with the argument `model`.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Rehearse the same loop on logs of several lengths.


def fan(length):
    result = gb.rehearse(loop, y_ref[:65], draws=20, seed=seed, model=fit(experiment(length)))
    _, ax = plt.subplots(figsize=(6.5, 2.8))
    draw_fan(ax, result.y[:, :, 0])
    ax.step(steps[:65], y_ref[:65], "--", where="post", color=plots.GREY, lw=1, label="reference")
    ax.set(xlabel="step", ylabel="temperature (°C)", ylim=(58, 69))
    ax.legend(loc="lower right", ncols=2)
    print(result.sentences[0])


page.slider(
    fan,
    [50, 100, 200, 400, 1600],
    start=100,
    label="samples = {}",
    caption="Move towards longer logs, and watch the fan narrow until only the noise is left.",
    alt="A fan of step responses around a set point. It is wide for a short log.",
)
defaults.note()

# %% [markdown]
# A short log allows plants on which this loop is unstable. From such a log, `gb.tune` takes slower
# settings, or says that no candidate is safe and gives no loop.
#
# ## When the rehearsal misleads
#
# Many steam valves are not linear. In an *equal-percentage* valve, each percent of opening raises
# the flow by the same factor. We give our plant such a valve, with the same slope at 50 % as before.
# Then we log, tune and rehearse again, and ask for a temperature far above those of the log.


# %%
def equal_percentage(valve):
    return 25 * (np.exp((valve - 50) / 25) - 1)


curved_log = experiment(samples, steam=equal_percentage)
curved = gb.tune(fit(curved_log), limits, peak=peak, noise=noise, progress=False)
hot = np.where(steps < 10, 60.0, 80.0)
misled = curved.loop(50.0, 60.0, force=True)
promise = gb.rehearse(misled, hot, draws=20, seed=seed)
u, y = run(misled.step, hot, steam=equal_percentage)
print(promise.sentences[0])
defaults.note()

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Draw that run over its rehearsal.
swings = np.ptp(y[65:]), np.ptp(promise.y[:, 65:], axis=1).max()
print(
    "The temperature swings by {:.1f} K, and by at most {:.1f} K in the rehearsal.".format(*swings)
)
page.show(
    promise.plot({"real plant": (u, y)}, units),
    caption=f"The real valve opens to {u.max():.0f} %, far from its openings in the log. In the "
    f"second half the real temperature swings {swings[0] / swings[1]:.1f} times as much as any "
    "rehearsed one.",
    alt="A narrow blue fan settles at the set point. The black curve of the real plant oscillates "
    "around it, and its valve swings widely.",
)

# %% [markdown]
# At 80 °C the valve is about 74 % open, and there its slope is 2.6 times that of the log. A peak of 2
# promises only a factor of 2. The log stayed between 45 and 55 %, so no drawn plant knew this. So log
# where the loop will run, and ask for a smaller `peak` if you know that the gain varies.
#
# ## What we learnt
#
# - The error of a fit gives the plants that a log allows. A loop can be tuned and tried on them.
# - `gb.tune` needs only a margin and a bound on the noise. From one log, its loop can match a PID
#   that knows the true model. [The results](../docs/results.md#tuning) show where it loses too.
# - A rehearsal shows the range of what will happen. A longer log narrows it, down to the noise.
# - A rehearsal knows only linear plants that behave as they did in the log.
