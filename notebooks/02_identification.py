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
# # Identification and prediction
#
# **If data cannot tell us the model, what can they tell us?**
#
# [Notebook 01](01_gaussian_behaviors.ipynb) ended with many Gaussian behaviors that all produce the
# same cloud. A controller does not care which is true. It knows part of a trajectory, and wants
# the rest, with error bars. That question has one answer, and least squares finds it. This
# notebook covers the start of the paper's Section IV, and Section IV-A.

# %% tags=["parameters"]
seed = 0
t_ini = 3  # steps in the past window
t_f = 8  # steps to predict
samples = 400  # length of the log
repeats = 20  # data sets behind each point of the convergence plot

# %%
import numpy as np
from scipy import linalg

import gbcore as gb
from gbcore import GaussianBehavior, plots
from gbcore.plants import LinearPlant
from gbcore.plots import teaching as draw
from gbcore.plots.sliders import interact

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## Slice the cloud
#
# Take the settled box again: $y = 2u$, powers drawn with a standard deviation of 1 W, and errors
# of 0.5 W on the power meter and 0.5 K on the thermometer. The meter reads 1.5 W. What will the
# thermometer read? Look at the times when the meter read about that.

# %%
direction = np.array([1.0, 2.0])
plane = dict(xlabel="power $u$ (W)", ylabel="temperature $y$ (K)", xlim=(-4, 4), ylim=(-6, 6))


def slice_cloud(meter_error=0.5):
    generator = np.random.default_rng(seed)
    settled = GaussianBehavior(direction, [meter_error**2, 0.5**2])
    w = settled.sample(np.outer(generator.standard_normal(50_000), direction), seed=generator)
    near = np.abs(w[:, 0] - 1.5) < 0.1

    left, right = draw.panels("The cloud", "The slice at 1.5 W", **plane)
    draw.cloud(left, w[:1500], label="measured")
    draw.cloud(left, w[:1500][near[:1500]], plots.ORANGE, alpha=1, label="slice")
    draw.line(left, 2.0, label="true law, $y = 2u$")
    draw.line(left, 2 / (1 + meter_error**2), plots.RED, ls="--", label="centre of the slices")
    right.hist(w[near, 1], 30, density=True, color=plots.ORANGE)
    right.axvline(2 * 1.5)
    right.axvline(2 * 1.5 / (1 + meter_error**2), color=plots.RED, ls="--")
    right.set(xlabel="temperature $y$ (K)", ylabel="density (1/K)", xlim=(-2, 6), ylim=(0, 1))
    draw.show()
    print(f"in the slice: mean {w[near, 1].mean():.2f} K, variance {w[near, 1].var():.2f} K²")


slice_cloud()

# %% tags=["widget"]
interact(slice_cloud, meter_error=(0.0, 1.5, 0.1))

# %% [markdown]
# The slice is a Gaussian, and it is centred near 2.4 K, not at the 3 K of the true law. Let us see
# why.
#
# ## The predictive distribution
#
# A behavior leaves the nominal part open. To get data we must choose it, which is to say, design
# an experiment.
#
# > **Assumption 1.** The data are $D > qL$ trajectories $\overline w_i + e_i$. Their nominal parts
# > all have the law $\mathcal N(0, \overline\Sigma)$, and are independent of the noise.
#
# Then each trajectory is Gaussian, with the covariance
# $\Sigma^\mathrm{w} = \overline\Sigma + \Sigma^\mathrm{e}$. Split it into the *free* entries
# $w_\mathrm{free}$, which we will know, and the *dependent* entries $w_\mathrm{dep}$, which we
# want. Split $\Sigma^\mathrm{w}$ into blocks $\Sigma_\mathrm{ff}$, $\Sigma_\mathrm{df}$ and
# $\Sigma_\mathrm{dd}$ to match.
#
# Now look for a matrix $M$ whose error $w_\mathrm{dep} - Mw_\mathrm{free}$ is uncorrelated with
# what we know. That is one linear equation, $\Sigma_\mathrm{df} - M\Sigma_\mathrm{ff} = 0$.
#
# > **Assumption 2.** $\Sigma_\mathrm{ff}$ is invertible: the experiment moves the free entries in
# > every direction.
#
# For Gaussians, uncorrelated means independent. So the error has the same law in every slice, and
#
# $$
# w_\mathrm{dep} \mid w_\mathrm{free} \sim \mathcal N(Mw_\mathrm{free},\ \Sigma_\mathrm{pred}),
# \qquad M = \Sigma_\mathrm{df}\Sigma_\mathrm{ff}^{-1},
# \qquad \Sigma_\mathrm{pred} = \Sigma_\mathrm{dd} - M\Sigma_\mathrm{df}^\top .
# $$
#
# Only $\Sigma^\mathrm{w}$ appears, not its split into line and noise. All the rival behaviors of
# notebook 01 give this same prediction.

# %%
experiment = np.outer(direction, direction)
settled = GaussianBehavior(direction, [0.5**2, 0.5**2])
(S_ff, S_df), (_, S_dd) = experiment + settled.covariance

slope = S_df / S_ff
variance = S_dd - slope * S_df
print(f"M = {slope:.2f} K/W; at 1.5 W: mean {1.5 * slope:.2f} K, variance {variance:.2f} K²")

law = settled.predictive([0], experiment)
print("gbcore agrees:", np.allclose([law.M.item(), law.covariance.item()], [slope, variance]))

# %% [markdown]
# ### The best predictor is not the true law (Remark 2)
#
# The slope is 1.6, though the box has 2. A high reading on the meter is partly a high power and
# partly a lucky error, and only the power heats the box. Noise on the regressor makes this an
# *errors-in-variables* problem. Recovering the 2 would take outside knowledge, such as the ratio of
# the two noise levels, and it would predict worse:

# %%
u, y = settled.sample(np.outer(rng.standard_normal(50_000), direction), seed=rng).T
for name, gain in {"true law": 2.0, "predictor": slope}.items():
    print(f"{name:9}  slope {gain:.1f}  mean squared error {np.mean((y - gain * u) ** 2):.2f} K²")

# %% [markdown]
# The same happens in every dynamic problem, because past outputs are regressors and they are noisy.
# The paper deliberately goes for the predictor.
#
# ## From data: least squares
#
# We do not know $\Sigma^\mathrm{w}$. Put the $D$ trajectories into the columns of $W$, and use the
# sample covariance $WW^\top / D$ in its place. With $W_\mathrm{free}$ and $W_\mathrm{dep}$ for the
# two groups of rows, the factors $1/D$ cancel in $M$, and what is left is a regression.
#
# > **Proposition 2.** If $W_\mathrm{free}$ has full row rank, the estimates are
# > $\hat M = W_\mathrm{dep} W_\mathrm{free}^\dagger$ and
# > $\hat\Sigma_\mathrm{pred} = EE^\top / D$, where
# > $E = W_\mathrm{dep} - \hat M W_\mathrm{free}$ holds the residuals.
#
# The paper writes $EE^\top$ as
# $W_\mathrm{dep}(I - W_\mathrm{free}^\dagger W_\mathrm{free})W_\mathrm{dep}^\top$, which is the
# same, since the bracket is a projection. No other linear predictor leaves a smaller residual
# covariance. If the columns are independent, these are also the maximum-likelihood estimates.
#
# For control, cut each window into a past of $T_\mathrm{ini}$ steps and a future of $T_\mathrm{f}$.
# The past stands in for the state, and the future inputs are ours to choose:
#
# $$
# w_\mathrm{free} = (u_\mathrm{ini},\ y_\mathrm{ini},\ u_\mathrm{f}), \qquad
# w_\mathrm{dep} = y_\mathrm{f}.
# $$
#
# Here is the whole method, on one log of the dynamic box
# $x_{t+1} = 0.8\,x_t + 0.4\,u_t + \xi_t$, $y_t = x_t + \eta_t$. Assumption 1 wants every window to
# have the same law, so we let the box run under white noise for a while before we record.

# %%
a, b = 0.8, 0.4
noises = dict(process_covariance=0.2**2, measurement_covariance=0.3**2)
box = LinearPlant(a, b, 1, **noises)
L = t_ini + t_f


def record(steps, runs=1, plant=box):
    """Return inputs and outputs, (runs, steps, 1), after 40 steps of warm-up."""
    log = gb.simulate(plant, rng.standard_normal((runs, 40 + steps, 1)), seed=rng)
    return log.u[:, 40:], log.y[:, 40:]


u, y = (signal.ravel() for signal in record(samples))

# %%
U, Y = (np.lib.stride_tricks.sliding_window_view(signal, L).T for signal in (u, y))
W_free, W_dep = np.vstack([U[:t_ini], Y[:t_ini], U[t_ini:]]), Y[t_ini:]
d, D = W_free.shape

M = np.linalg.lstsq(W_free.T, W_dep.T)[0].T
E = W_dep - M @ W_free
Sigma = E @ E.T / D

predictor = gb.fit(u, y, t_ini=t_ini, t_f=t_f, offset=False)
print(f"{D} windows, {d} free entries, {t_f} predicted")
print("same M:", np.allclose(np.hstack([predictor.M_ini, predictor.M_u]), M))
print("same covariance:", np.allclose(predictor.covariance, Sigma))

# %% [markdown]
# `gb.fit` gets there by one QR factorisation. If $W = \mathsf L \mathsf Q$ with $\mathsf L$ lower
# triangular and orthonormal rows in $\mathsf Q$, then $\hat M = \mathsf L_{21}\mathsf L_{11}^{-1}$
# and $\hat\Sigma_\mathrm{pred} = \mathsf L_{22}\mathsf L_{22}^\top / D$. That never forms
# $WW^\top$, which would square the condition number.
#
# What has it learned?

# %%
axes = draw.panels(
    r"$\hat M$, the columns for $u_\mathrm{f}$",
    r"$\hat\Sigma_\mathrm{pred}$",
    height=2.8,
    ylabel="step of the output",
)
draw.heatmap(axes[0], predictor.M_u, "gain (K/W)")
draw.heatmap(axes[1], predictor.covariance, "covariance (K²)")
axes[0].set_xlabel("step of the input")
axes[1].set_xlabel("step of the output")
draw.show()

print("first column:         ", predictor.M_u[1:5, 0].round(2))
print("true impulse response:", (b * a ** np.arange(4)).round(2))
print(
    f"largest effect of an input on an earlier output: {np.abs(np.triu(M[:, -t_f:], 1)).max():.2f}"
)

# %% [markdown]
# On the left is the Toeplitz matrix of notebook 01, with the impulse response down each column.
# Nobody told the regression about time invariance or causality, so both hold only up to estimation
# error. On the right, errors at nearby steps are correlated, because a draught lingers. A
# [feedback policy](05_chance_constraints.ipynb) will exploit that.
#
# Now try it on fresh data. Since we know the true model, `GaussianBehavior.predictive` also gives
# the exact law for this experiment: white inputs of variance 1, and a first state with its
# stationary variance.

# %%
truth = GaussianBehavior.from_state_space(a, b, 1, length=L, **noises)
state_variance = (b**2 + noises["process_covariance"]) / (1 - a**2)
nominal_covariance = truth.basis @ np.diag([1.0] * L + [state_variance]) @ truth.basis.T
free = np.r_[:t_ini, L : L + t_ini, t_ini:L]  # u_ini, y_ini and u_f within [u; y]
exact = truth.predictive(free, nominal_covariance)

u_new, y_new = (signal[..., 0] for signal in record(L, runs=5000))
errors = y_new[:, t_ini:] - np.hstack([u_new, y_new])[:, free] @ M.T
prediction = predictor.predict(u_new[0, :t_ini], y_new[0, :t_ini], u_new[0, t_ini:])
spreads = {
    "estimated": (np.sqrt(np.diag(Sigma)), "-"),
    "measured on fresh data": (np.sqrt(np.mean(errors**2, axis=0)), "o"),
    "exact": (np.sqrt(np.diag(exact.covariance)), "--"),
}

ahead = np.arange(t_f)
left, right = draw.panels("One fresh window", "Size of the error", xlabel="time step")
left.plot(np.arange(-t_ini, t_f), y_new[0], ".-", color="black", lw=0.8, label="what happened")
left.plot(ahead, prediction.mean, label="estimated")
draw.band(left, ahead, prediction.mean, 2 * prediction.std, label="±2σ")
left.set_ylabel("temperature $y$ (K)")
for name, (spread, style) in spreads.items():
    right.plot(ahead, spread, style, label=name)
    print(f"{name:22}  σ at the first step {spread[0]:.3f} K, at the last {spread[-1]:.3f} K")
right.set(ylabel="standard deviation (K)", ylim=(0.3, 0.55))
draw.show(columns=5)

# %% [markdown]
# The three agree to within a few hundredths of a kelvin. On average, though, the estimate is too
# small, since the residuals were minimised on the very data that measure them. And the real error
# is larger than the exact law's, since $\hat M$ is not $M$.
# [Notebook 03](03_confidence_bound.ipynb) accounts for both.
#
# ## Hankel, Page, or many experiments?
#
# Proposition 2 does not care where the columns come from. There are three usual ways to get them:
#
# | columns of $W$ | from $T$ samples | independent? | in `gb.fit` |
# |---|---|---|---|
# | **Hankel:** every window of one log | $T - L + 1$ | no, they overlap | the default |
# | **Page:** windows laid end to end | $T / L$ | nearly: the state links them | `stride=L` |
# | **separate experiments**, one window each | $T / L$ | yes | a list, or a 3-D array |
#
# Experiments may also be longer than one window, and of different lengths. No window crosses a
# join. Here all three get the same number of samples.

# %%
budgets = L * np.array([30, 100, 300, 1000])
distance = np.empty((repeats, len(budgets), 3))
logs = zip(*record(budgets[-1], runs=repeats), strict=True)
for i, (u_log, y_log) in enumerate(logs):
    u_short, y_short = record(L, runs=budgets[-1] // L)
    for j, T in enumerate(budgets):
        fits = [
            gb.fit(u_log[:T], y_log[:T], t_ini, t_f, offset=False),
            gb.fit(u_log[:T], y_log[:T], t_ini, t_f, offset=False, stride=L),
            gb.fit(u_short[: T // L], y_short[: T // L], t_ini, t_f, offset=False),
        ]
        distance[i, j] = [linalg.norm(np.hstack([f.M_ini, f.M_u]) - exact.M) for f in fits]
relative = 100 * np.median(distance, axis=0) / linalg.norm(exact.M)

(ax,) = draw.panels(r"Error in $\hat M$", xlabel="samples $T$", ylabel="median error (% of $M$)")
print(f"{'samples':20}", *(f"{T:7}" for T in budgets))
styles = {"Hankel": "o-", "Page": "s-", "separate experiments": "^--"}
for (name, style), error in zip(styles.items(), relative.T, strict=True):
    ax.loglog(budgets, error, style, label=name)
    print(f"{name:20}", *(f"{value:5.1f} %" for value in error))
ax.loglog(budgets, 600 / np.sqrt(budgets), ":", color=plots.GREY, label=r"slope of $1/\sqrt{T}$")
draw.show()

# %% [markdown]
# All three converge to the exact $M$, at the rate $1/\sqrt T$. Overlapping windows are not
# independent, but they are far from redundant: Hankel's error is about a third of the others',
# which is worth some ten times the data. That is why it is the default.
#
# ## The behavior that a fit induces
#
# We gave up on the true behavior, but a fit does single out one of the rivals. It treats the free
# entries as exact and blames all noise on the dependent ones:
#
# $$
# \hat{\mathcal B}_L = \operatorname{im}\begin{bmatrix} I \\ \hat M \end{bmatrix}, \qquad
# \hat\Sigma^\mathrm{e} = \begin{bmatrix} 0 & 0 \\ 0 & \hat\Sigma_\mathrm{pred} \end{bmatrix}.
# $$
#
# In the first picture this is the dashed line, with purely vertical noise. Give its free entries
# their sample covariance, and it reproduces the sample covariance of all the data.

# %%
induced = predictor.behavior()
W = np.vstack([W_free, W_dep])
reproduced = induced.basis @ (W_free @ W_free.T / D) @ induced.basis.T + induced.covariance

print("reproduces the sample covariance:", np.allclose(reproduced, W @ W.T / D))
print("induced:", induced)
print("true:   ", truth)

# %% [markdown]
# Its dimension is 14, the number of free entries, where the true one has 12. It explains the data
# and predicts well, but do not read a system order from it.
#
# ## Without noise: the subspace predictor (Remark 1)
#
# If $\Sigma^\mathrm{e} = 0$, then $W$ and $WW^\top/D$ have the same column space, and with enough
# excitation that is $\mathcal B_L$. So the sample covariance is a data-driven model in its own
# right, and the fundamental lemma is its noise-free case.
#
# Assumption 2 now fails. The box has one state, so one past output fixes the other two, and
# $W_\mathrm{free}$ loses two ranks. Many matrices $\hat M$ then fit. They all agree on every past
# that the box can produce, and the prediction is exact.

# %%
(u_clean, u_test), (y_clean, y_test) = record(100, runs=2, plant=LinearPlant(a, b, 1))
W_clean = gb.data_matrix(u_clean, y_clean, t_ini, t_f)
print("rank of the sample covariance:", np.linalg.matrix_rank(W_clean @ W_clean.T))
print(f"rank of the free rows: {np.linalg.matrix_rank(W_clean[:d])} of {d}")

clean = gb.fit(u_clean, y_clean, t_ini, t_f, offset=False)
mean = clean.predict(u_test[:t_ini], y_test[:t_ini], u_test[t_ini:L]).mean
print("prediction exact:", np.allclose(mean, y_test[t_ini:L]))
print("covariance zero:", np.allclose(clean.covariance, 0))

# %% [markdown]
# With or without noise, the mean $\hat M w_\mathrm{free}$ is the classical *subspace predictor*.
# That ties this notebook to the two established controllers of the paper's Section II-D. Both
# minimise $\|u_\mathrm{f} - u_\mathrm{ref}\|_R^2 + \|y_\mathrm{f} - y_\mathrm{ref}\|_Q^2$:
#
# - **Subspace predictive control (SPC)** imposes $y_\mathrm{f} = \hat M w_\mathrm{free}$. It uses
#   the mean and discards $\hat\Sigma_\mathrm{pred}$.
# - **DeePC** imposes $(w_\mathrm{free}, y_\mathrm{f}) = Wg$, and adds a penalty on $g$. With noisy
#   data $W$ has full rank and any $y_\mathrm{f}$ is allowed, so the penalty does all the work.
#   [Notebook 06](06_robust_and_optimistic.ipynb) shows that $\hat\Sigma_\mathrm{pred}$ is hidden
#   in it.
#
# ## Where this stops holding
#
# **Data logged under feedback.** A thermostat makes later inputs depend on earlier noise, against
# Assumption 1. The regression still describes that loop, but no longer what happens when *we*
# choose the inputs. More data does not help:


# %%
def thermostat(t, u_past, y_past):
    return 0.3 * rng.standard_normal(1) - (y_past[-1] if t else 0.0)


loop = gb.simulate(box, thermostat, steps=5000, seed=rng)
exact_u = exact.M[:, -t_f:]
for name, log in {"white inputs": record(5000), "thermostat": (loop.u, loop.y)}.items():
    error = gb.fit(*log, t_ini, t_f, offset=False).M_u - exact_u
    print(f"{name:12}  error in M_u: {100 * linalg.norm(error) / linalg.norm(exact_u):.0f} %")

# %% [markdown]
# The [causal predictor](11_causal_and_exact.ipynb) repairs this. Two more limits:
#
# - **The predictor belongs to the experiment.** $M$ depends on $\overline\Sigma$, as the slope of
#   1.6 did on the spread of the powers. With a short, noisy past window, it leans on what states
#   were typical in the data. A longer window weakens that dependence.
# - **No excitation, no predictor.** If the inputs miss a direction, as a constant or a single
#   sinusoid does, `gb.fit` refuses and names the channel.
#
# ## Exercises
#
# **1.** In the settled box, draw the powers with a standard deviation of 3 W in place of 1 W. What
# is the slope $M$ now?
#
# <details><summary>Solution</summary>
#
# $M = 2\sigma_u^2 / (\sigma_u^2 + 0.5^2) = 1.95$. The box is unchanged, and the predictor is
# different. The stronger the excitation, the less of a reading is error, and the nearer $M$ comes
# to the true law.
#
# ```python
# print(settled.predictive([0], 3**2 * experiment).M.round(2))  # [[1.95]]
# ```
#
# </details>
#
# **2.** The box has one state. Is $T_\mathrm{ini} = 1$ then enough? Compute the exact error of the
# first predicted step for longer and longer past windows.
#
# <details><summary>Solution</summary>
#
# It is enough without noise. With noise, a longer past averages the thermometer's errors, as a
# Kalman filter does, and the error falls to that filter's steady-state value. The price is two more
# columns of $\hat M$ to estimate for each step.
#
# ```python
# for n in (1, 2, 3, 10):
#     model = GaussianBehavior.from_state_space(a, b, 1, length=n + 1, **noises)
#     S = model.basis @ np.diag([1.0] * (n + 1) + [state_variance]) @ model.basis.T
#     law = model.predictive(range(2 * n + 1), S)
#     print(n, np.sqrt(law.covariance.item()).round(3))  # 0.424, 0.398, 0.394, 0.392
# ```
#
# </details>
