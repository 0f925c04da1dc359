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
# # Uncertain forecasts
#
# **The weather drives our plant, and all we have is a forecast. How much should we believe it?**
#
# The usual route is to model the plant, then model the forecast's errors, then push the one through
# the other. The paper's route is shorter: put the old *forecasts* into the data matrix, and let the
# regression of [notebook 02](02_identification.ipynb) do the rest. This notebook covers its Section
# IV-C.

# %% tags=["parameters"]
seed = 0
t_ini = 4  # steps in the past window
t_f = 10  # steps to predict
forecast_error = 1.0  # K, what each step ahead adds to the forecast's error
samples = 5000  # length of the log, and of the fresh log that judges the fit
risk = 0.1  # the intervals promise to hold 1 - risk of the outcomes

# %%
import numpy as np
from scipy.signal import lfilter

import gbcore as gb
from gbcore import plots
from gbcore.plants import LinearPlant, forecast
from gbcore.plots import teaching as draw
from gbcore.plots.sliders import interact

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## One number ahead
#
# Put the box outdoors with its heater off, and let it settle. Its temperature $y$ then follows the
# outdoor temperature $v$, give or take 0.3 K. The weather varies by 2 K, and yesterday's forecast
# $\hat v = v + e_v$ was off by 1.5 K. Plot the same days against each.

# %%
v = 2 * rng.standard_normal(20_000)
y = v + 0.3 * rng.standard_normal(len(v))
known = {"measured $v$": v, r"forecast $\hat v$": v + 1.5 * rng.standard_normal(len(v))}

axes = draw.panels("In hindsight", "In advance", ylabel="box $y$ (K)", xlim=(-7, 7), ylim=(-7, 7))
for ax, (name, x) in zip(axes, known.items(), strict=True):
    slope = x @ y / (x @ x)
    spread, grid = np.std(y - slope * x), np.array([-7.0, 7.0])
    draw.cloud(ax, np.column_stack([x, y])[:500], label="days")
    draw.line(ax, 1.0, "black", lw=1, ls="--", label="physics, $y = v$")
    draw.line(ax, slope, label="regression")
    draw.band(ax, grid, slope * grid, [2 * spread] * 2, label="±2σ")
    ax.set_xlabel(f"{name} (K)")
    print(f"{ax.get_title():12}  slope {slope:.2f}, σ {spread:.2f} K", end="; ")
    print(f"error of the physics {np.std(y - x):.2f} K")
draw.show()

# %% [markdown]
# A model fitted in hindsight learns the physics, and claims an error of 0.3 K. Fed with a forecast,
# it is off by five times that. The regression on the forecast does two things better.
#
# - **It discounts the forecast.** Its slope is $2^2/(2^2 + 1.5^2) = 0.64$, since an extreme
#   forecast is partly an extreme error. That makes the prediction more accurate.
# - **It reports the real error**, $\sqrt{0.3^2 + 0.64 \cdot 1.5^2} = 1.24$ K.
#
# Nobody told it the size of the forecast's error. This is notebook 02's noisy regressor again, and
# here the flattened slope is just what we want.
#
# ## The proxy trajectory
#
# Now add time. The outdoor temperature enters the box's equation, and is measured as it happens:
#
# $$
# x_{t+1} = 0.8\,x_t + 0.4\,u_t + 0.2\,v_t + \xi_t, \qquad y_t = x_t + \eta_t .
# $$
#
# At each instant a new forecast $\hat v_\mathrm{f} = v_\mathrm{f} + e_v$ arrives for the next
# $T_\mathrm{f}$ steps. As in the paper's building study, its error is a running sum of independent
# steps, so it grows with the horizon.

# %%
box = LinearPlant(0.8, 0.4, 1, E=0.2, process_covariance=0.2**2, measurement_covariance=0.3**2)


def record(generator):
    """Return a log of u, y and v, and the weather for t_f - 1 steps longer."""
    weather = lfilter([1.5], [1, -0.9], generator.standard_normal(samples + t_f - 1))
    log = gb.simulate(box, generator.standard_normal(samples), v=weather, seed=generator)
    return dict(u=log.u, y=log.y, v=log.v), weather


(log, weather), (fresh, fresh_weather) = record(rng), record(rng)
archive = forecast(weather, t_f, forecast_error, seed=rng)  # [t, j]: known at t, for time t + j

(ax,) = draw.panels("Each forecast disagrees with the last", xlabel="time step")
ax.plot(np.arange(100, 140), weather[100:140], color="black", label="what came")
for t in range(100, 140 - t_f, 4):
    ax.plot(t + np.arange(t_f), archive[t], "-o", markevery=[0], ms=3, lw=1, color=plots.ORANGE)
ax.lines[-1].set_label("forecasts")
ax.set_ylabel("outdoors $v$ (K)")
draw.show()

# %% [markdown]
# Take a true window of the log, and swap its future weather for the forecast that stood at the
# time. The paper calls the result a *proxy trajectory*:
#
# $$
# \begin{bmatrix} u_\mathrm{ini} \\ v_\mathrm{ini} \\ y_\mathrm{ini} \\
#   \hat v_\mathrm{f} \\ u_\mathrm{f} \\ y_\mathrm{f} \end{bmatrix}
# = \begin{bmatrix} u_\mathrm{ini} \\ v_\mathrm{ini} \\ y_\mathrm{ini} \\
#   v_\mathrm{f} \\ u_\mathrm{f} \\ y_\mathrm{f} \end{bmatrix}
# + \begin{bmatrix} 0 \\ 0 \\ 0 \\ e_v \\ 0 \\ 0 \end{bmatrix} .
# $$
#
# The true window is a nominal trajectory plus Gaussian noise, and we have only added more Gaussian
# noise. So the proxy trajectories form a [Gaussian behavior](01_gaussian_behaviors.ipynb) with the
# same subspace and a larger $\Sigma^\mathrm{e}$, and Proposition 2 applies as it stands. All but
# $y_\mathrm{f}$ is known when we plan, so all but $y_\mathrm{f}$ is free.
#
# The rows of forecasts are no Hankel matrix, since two forecasts for the same instant differ. A
# one-step model has no place for that. Proposition 2 only asks that all columns have the same law.

# %%
L = t_ini + t_f
U, Y, V = (np.lib.stride_tricks.sliding_window_view(log[name][:, 0], L).T for name in "uyv")
D = U.shape[1]
F = archive[t_ini : t_ini + D, :, 0].T  # the forecast at each window's first future step

W_free, W_dep = np.vstack([U[:t_ini], V[:t_ini], Y[:t_ini], F, U[t_ini:]]), Y[t_ini:]
M = np.linalg.lstsq(W_free.T, W_dep.T)[0].T
Sigma = (W_dep - M @ W_free) @ (W_dep - M @ W_free).T / D

proxy = gb.fit(**log, t_ini=t_ini, t_f=t_f, forecasts=archive, offset=False)
print("same M:", np.allclose(np.hstack([proxy.M_ini, proxy.M_v, proxy.M_u]), M))
print("same covariance:", np.allclose(proxy.covariance, Sigma))

# %% [markdown]
# Without `forecasts`, `gb.fit` lets the measured weather stand in for them. That is the fit in
# hindsight. Compare what the two have learnt about the effect of the forecast.

# %%
hindsight = gb.fit(**log, t_ini=t_ini, t_f=t_f, offset=False)

titles = "Fitted in hindsight", "Fitted on forecasts"
axes = draw.panels(*titles, height=2.9, xlabel="step of the forecast", ylabel="step of the output")
for ax, fit in zip(axes, (hindsight, proxy), strict=True):
    draw.heatmap(ax, fit.M_v, "gain (K/K)", limit=0.25)
    effect = fit.M_v[-1].sum()
    print(f"{ax.get_title():20} a forecast 1 K warmer adds {effect:.2f} K at the last step")
draw.show()

# %% [markdown]
# On the left is the plant's impulse response. On the right every entry of the forecast counts for
# less. Negative entries have appeared on and above the diagonal, and they are no mistake: the
# errors of one forecast are correlated, so a later entry helps to correct an earlier one.
#
# ## Try it
#
# Run three predictors on a fresh log, with fresh forecasts. The third has never heard of the
# weather. `gb.validate` predicts every window and counts.


# %%
def compare(forecast_error=forecast_error):
    old = forecast(weather, t_f, forecast_error, seed=[seed, 1])
    new = dict(forecasts=forecast(fresh_weather, t_f, forecast_error, seed=[seed, 2]), **fresh)
    sizes = dict(t_ini=t_ini, t_f=t_f, offset=False)
    cases = {
        "in hindsight": (hindsight, new, plots.RED),
        "no weather": (gb.fit(log["u"], log["y"], **sizes), fresh | {"v": None}, plots.GREY),
        "on forecasts": (gb.fit(**log, forecasts=old, **sizes), new, plots.BLUE),
    }
    left, right = draw.panels("Error (dots) and claimed σ", "Coverage", xlabel="step ahead")
    right.axhline(100 * (1 - risk), color="black", lw=1, label="promised")
    print("at the last step   claimed σ    error   coverage")
    for name, (fit, data, color) in cases.items():
        table = gb.validate(fit, **data, risk=risk).table
        std, error, inside = table[["predicted_std", "rmse", "interval_coverage"]].to_numpy().T
        left.plot(std, color=color, label=name)
        left.plot(error, "o", ms=4, color=color)
        right.plot(100 * inside, "o-", ms=4, color=color)
        print(f"{name:16} {std[-1]:9.2f} K {error[-1]:6.2f} K {inside[-1]:10.0%}")
    left.set(ylabel="temperature (K)", ylim=(0, None))
    right.set(ylabel="inside the interval (%)", ylim=(0, 100))
    draw.show()


compare()

# %% tags=["widget"]
interact(compare, forecast_error=(0.0, 3.0, 0.1))

# %% [markdown]
# The fit in hindsight is confident and wrong. The other two are both honest, and the proxy
# trajectory is the sharper. As the forecast gets worse, it slides from the physics to ignoring the
# forecast, and with enough data it is never worse than either. Its $\hat\Sigma$ goes into a
# [chance constraint](05_chance_constraints.ipynb) unchanged, which is how the
# [building](08_building_open_loop.ipynb) is controlled.
#
# ## Where this stops holding
#
# **The forecaster must stay the same.** The fit has learnt one provider's errors. Try another's:

# %%
for factor in (0.5, 1.0, 2.0):
    other = forecast(fresh_weather, t_f, factor * forecast_error, seed=[seed, 2])
    table = gb.validate(proxy, **fresh, forecasts=other, risk=risk).table
    print(f"errors × {factor}: coverage at the last step {table['interval_coverage'].iloc[-1]:.0%}")

# %% [markdown]
# - **You need the archive.** Most logs keep the weather that came, and not the forecasts that
#   stood. Without them, expect the red lines above, and start saving forecasts today.
# - **One covariance serves all weather.** The error may grow along the horizon in any way, but a
#   forecast that is worse in storms than on calm days gets the average of the two.
#
# ## Exercises
#
# **1.** A good forecaster has already done the discounting: the weather is then the forecast plus
# an independent surprise, $v = \hat v + e$. What slope does the first example find now? Is the
# archive still needed?
#
# <details><summary>Solution</summary>
#
# The slope is 1, that of the physics, since the surprise is independent of the regressor. So the
# fit in hindsight has the right mean. It still claims 0.3 K where the error is
# $\sqrt{0.3^2 + 1.5^2} = 1.53$ K, and only the archive can tell it so.
#
# ```python
# told = 2 * rng.standard_normal(20_000)
# inside = told + 1.5 * rng.standard_normal(20_000) + 0.3 * rng.standard_normal(20_000)
# print((told @ inside / (told @ told)).round(1), np.std(inside - told).round(1))  # 1.0 1.5
# ```
#
# </details>
#
# **2.** Let every forecast be 2 K too warm. Does the method break?
#
# <details><summary>Solution</summary>
#
# A Gaussian behavior has zero-mean noise, so strictly it does. But a steady bias is a constant, and
# the offset that `gb.fit` includes by default absorbs it exactly.
#
# ```python
# fair, warm = (gb.fit(**log, t_ini=t_ini, t_f=t_f, forecasts=archive + bias) for bias in (0, 2))
# print(np.allclose(fair.covariance, warm.covariance), np.allclose(fair.M_v, warm.M_v))
# ```
#
# </details>
