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
# # The confidence bound
#
# **How far can we trust a prediction that was learnt from few data?**
#
# [Notebook 02](02_identification.ipynb) estimated a mean and a covariance. It is tempting to treat
# them as the truth and draw the usual Gaussian error bars. Here we see how badly that can fail, and
# derive a bound that keeps its promise. This notebook covers Section IV-B of the paper, and writes
# $\hat\Sigma$ for $\hat\Sigma_\mathrm{pred}$.

# %% tags=["parameters"]
seed = 0
risk = 0.1  # the paper's ε: the chance that the outcome may leave the ellipsoid
windows = 20  # short experiments in one data set, the paper's D
trials = 4000  # data sets behind each measured coverage

# %%
import numpy as np
from scipy import linalg, stats

import gbcore as gb
from gbcore import plots
from gbcore.plants import LinearPlant
from gbcore.plots import teaching as draw
from gbcore.plots.sliders import interact

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## An ellipse that promises too much
#
# Take the heated box, $x_{t+1} = 0.8\,x_t + 0.4\,u_t + \xi_t$ and $y_t = x_t + \eta_t$. We look
# three steps back and two ahead, so the future is a point in the plane. There are $d = 8$ free
# entries (three past powers, three past temperatures, two future powers) and $k = 2$ predicted
# ones. Each experiment gives one window. Since this is a simulation, we also know the true $M$ and
# $\Sigma$.

# %%
t_ini, t_f, L, d, k = 3, 2, 5, 8, 2
noises = dict(process_covariance=0.2**2, measurement_covariance=0.3**2)
box = LinearPlant(0.8, 0.4, 1, **noises)
state_variance = (0.4**2 + 0.2**2) / (1 - 0.8**2)  # once white powers have run for a while
free = np.r_[:t_ini, L : L + t_ini, t_ini:L]  # u_ini, y_ini and u_f within [u; y]

truth = gb.GaussianBehavior.from_state_space(0.8, 0.4, 1, length=L, **noises)
experiment = truth.basis @ np.diag([1.0] * L + [state_variance]) @ truth.basis.T
true_M, true_Sigma = truth.predictive(free, experiment)


def record(count, steps=L, generator=rng):
    """Return the powers and temperatures of independent experiments, each (count, steps, 1)."""
    x0 = np.sqrt(state_variance) * generator.standard_normal((count, 1))
    log = gb.simulate(box, generator.standard_normal((count, steps, 1)), x0=x0, seed=generator)
    return log.u, log.y


# %% [markdown]
# Ask one question: the box has rested at 1 K on 0.5 W, and we turn the heater up to 1.5 W. For a
# Gaussian, the squared distance $\|y - Mw\|^2_{\Sigma^{-1}}$ follows a $\chi^2$ law with $k$
# degrees of freedom, and its 90 % quantile gives an ellipse. Draw it once with the truth, and then
# with the estimates from each of eight small data sets.

# %%
question = np.full(t_ini, 0.5), np.full(t_ini, 1.0), np.full(t_f, 1.5)
w = np.concatenate(question)
outcomes = true_M @ w + rng.standard_normal((4000, k)) @ np.linalg.cholesky(true_Sigma).T
chi2 = stats.chi2.ppf(1 - risk, k)
plane = dict(xlabel="$y_0$ (K)", ylabel="$y_1$ (K)", xlim=(-1, 3), ylim=(-0.6, 3.4), aspect="equal")

data_sets = [record(windows) for _ in range(8)]
fits = [gb.fit(*data, t_ini, t_f, offset=False) for data in data_sets]
naive = [fit.predict(*question).ellipsoid(risk, epistemic=False) for fit in fits]

left, right = axes = draw.panels("With the truth", "With eight estimates", height=3.8, **plane)
for ax in axes:
    draw.cloud(ax, outcomes[:500], label="outcomes")
draw.ellipse(left, true_M @ w, true_Sigma, chi2, "black", label="true ellipse")
for fit, each in zip(fits, naive, strict=True):
    draw.ellipse(right, each.center.ravel(), fit.covariance, chi2, plots.RED, lw=1, label="naive")
draw.show()
print("share inside each naive ellipse:", *(f"{e.contains(outcomes).mean():.0%}" for e in naive))

# %% [markdown]
# The estimated ellipses are wrong in two ways: they are off centre, and most are too small. So
# there are two kinds of uncertainty. The cloud is **aleatoric**. It would remain with a perfect
# model. The scatter of the ellipses is **epistemic**, and more data would remove it.
#
# ## Counting both
#
# Write $X = W_\mathrm{free}$, and suppose that the $D$ windows are independent. Their dependent
# rows are $MX + N$, where the columns of $N$ are independent draws from $\mathcal N(0, \Sigma)$.
#
# **The centre.** Least squares gives $\hat M = M + NX^\dagger$. A new outcome $y = Mw + e$ misses
# the prediction by
#
# $$
# \delta = y - \hat M w = e - N\,(X^\dagger w).
# $$
#
# The second term adds up the $D$ old noises, with the weights $X^\dagger w$. Their squares sum to
# $\|w\|_P^2 = w^\top P w$, where $P = (XX^\top)^{-1}$. Statisticians call this the *leverage* of
# $w$. New and old noises are independent, so
#
# $$
# \delta \sim \mathcal N\big(0,\ (1 + \|w\|_P^2)\,\Sigma\big).
# $$
#
# **The shape.** The residuals are $N(I - X^\dagger X)$. That projection removes exactly the part
# of $N$ that moved the centre, so they are independent of $\delta$, and they hold only $D - d$
# draws' worth of noise. Hence $\hat\Sigma$ is random, and too small on average. Weighing a Gaussian
# vector by such an estimate is Hotelling's problem, the many-dimensional Student's $t$. Its answer
# is a scaled $F$ law in place of the $\chi^2$.
#
# > **Lemma 1.** For independent windows and an invertible $\hat\Sigma$, with a chance of
# > $1 - \epsilon$,
# >
# > $$
# > \|y - \hat M w\|^2_{\hat\Sigma^{-1}} \le \big(1 + \|w\|_P^2\big)\, r(\epsilon), \qquad
# > r(\epsilon) = \frac{Dk}{\nu}\,F_{k,\,\nu}(1 - \epsilon), \qquad \nu = D - d - k + 1 .
# > $$
#
# The paper prints $d$ as the first degree of freedom of the quantile $F$. It should be $k$, the
# length of $\delta$; we measure both below. Here is the lemma for the first data set.


# %%
def radius(D, first=k):
    nu = D - d - k + 1
    return D * k / nu * stats.f.ppf(1 - risk, first, nu)


X, Y = np.split(gb.data_matrix(*data_sets[0], t_ini, t_f), [d])
weights = np.linalg.lstsq(X, w)[0]  # X†w, the shortest mix of windows that gives w
leverage = weights @ weights
print(f"χ² quantile {chi2:.2f}, r {radius(windows):.2f}, leverage {leverage:.2f}")

ellipsoid = fits[0].predict(*question).ellipsoid(risk)
print("same centre:", np.allclose(ellipsoid.center.ravel(), Y @ weights))
print("same bound:", np.allclose(ellipsoid.bound, (1 + leverage) * radius(windows)))
ellipsoid

# %% [markdown]
# gbcore splits the bound as the paper does, into $r$ and $r\,\|w\|_P^2$. Only the second part
# depends on the question, but the first carries a price for estimating $\Sigma$ too: it comes down
# to the $\chi^2$ quantile only as $D$ grows.
#
# ## What the bound depends on
#
# The logged windows have a mean leverage of $d/D$, here 0.4. A new question usually has more, and
# its leverage grows with the square of its distance from the data. The experiments used powers of
# about 1 W, so try the same past with bolder inputs, on a new data set.


# %%
def ellipses(windows=windows):
    data = record(windows, generator=np.random.default_rng([seed, 1]))
    fit = gb.fit(*data, t_ini, t_f, offset=False)
    axes = draw.panels("Heat with 1.5 W", "Heat with 6 W", height=3.8, **plane)
    for ax, power in zip(axes, (1.5, 6.0), strict=True):
        asked = (*question[:2], np.full(t_f, power))
        shift, bound = true_M @ (np.concatenate(asked) - w), fit.predict(*asked).ellipsoid(risk)
        shape = bound.center.ravel(), fit.covariance
        draw.cloud(ax, outcomes[:500] + shift, s=4, label="outcomes")
        draw.ellipse(ax, *shape, chi2, plots.RED, lw=1, label="naive")
        draw.ellipse(ax, *shape, bound.aleatoric, plots.ORANGE, ls="--", label="$r$ alone")
        draw.ellipse(ax, *shape, bound.bound, label="Lemma 1")
        ax.set(xlim=(-5, 6), ylim=(-3.5, 7.5))
        print(f"{power} W: aleatoric part {bound.aleatoric:.1f}, epistemic {bound.epistemic:.1f}")
    draw.show()


ellipses()

# %% tags=["widget"]
interact(ellipses, windows=(14, 300, 2))

# %% [markdown]
# The cloud has the same size in both panels, and the bound does not. An input buys a mean *and* an
# uncertainty, which is what the [robust controller](06_robust_and_optimistic.ipynb) trades off.
#
# ## Does it keep its promise?
#
# One trial draws a data set, fits it, draws a fresh window, and notes the two sides of the lemma.
# NumPy can do thousands of these at once.


# %%
def as_rows(u, y):
    """Turn stacks of windows, (..., L), into rows (w_free, y_f)."""
    return np.concatenate([u, y], axis=-1)[..., np.r_[free, L + t_ini : 2 * L]]


def independent(D, sets=trials):
    u, y = record(sets * D)
    return as_rows(u[..., 0], y[..., 0]).reshape(sets, D, d + k)


def judge(data, new):
    """Return squared distances and leverages, (trials, n), of n new rows for each data set."""
    R = np.linalg.qr(data, mode="r")  # the one factor that holds M, Σ and P
    z = np.linalg.solve(R.mT, new.mT)
    return data.shape[1] * np.sum(z[:, d:] ** 2, axis=1), np.sum(z[:, :d] ** 2, axis=1)


sizes = [12, 15, 20, 30, 60, 150]
coverage = {"naive": [], "as printed": [], "Lemma 1": []}
for D in sizes:
    distance, leverages = judge(independent(D), independent(1))
    coverage["naive"].append(np.mean(distance <= chi2))
    coverage["as printed"].append(np.mean(distance <= (1 + leverages) * radius(D, first=d)))
    coverage["Lemma 1"].append(np.mean(distance <= (1 + leverages) * radius(D)))

(ax,) = draw.panels("Measured coverage", xlabel="windows $D$", ylabel="outcomes inside (%)")
ax.axhline(100 * (1 - risk), color="black", lw=1, label="promised")
print("windows    ", *(f"{D:5}" for D in sizes))
looks = zip((plots.RED, plots.ORANGE, plots.BLUE), "s^o", strict=True)
for (name, shares), (color, marker) in zip(coverage.items(), looks, strict=True):
    ax.semilogx(sizes, 100 * np.array(shares), color=color, marker=marker, label=name)
    print(f"{name:11}", *(f"{100 * share:5.1f}" for share in shares))
ax.set_xticks(sizes, sizes)
ax.minorticks_off()
draw.show()
print(f"standard error near the promise: {100 * np.sqrt(risk * (1 - risk) / trials):.1f}")

# %% [markdown]
# Lemma 1 is exact at every size, even with twelve windows for eight coefficients. The naive
# ellipse needs plenty of data. The printed degrees of freedom fall short here, and more data do not
# close that gap.
#
# ### One step at a time
#
# An ellipsoid speaks of the whole future at once. For error bars on a plot, apply the same argument
# to one output, $k = 1$. The $F$ law becomes Student's, and the half-width is
#
# $$
# t_{D-d}(1 - \epsilon/2)\,\sqrt{\tfrac{D}{D - d}\,\hat\Sigma_{jj}\,\big(1 + \|w\|_P^2\big)} .
# $$

# %%
residuals = Y - linalg.lstsq(X.T, Y.T)[0].T @ X
variances = np.sum(residuals**2, axis=1) / (windows - d)
half = stats.t.ppf(1 - risk / 2, windows - d) * np.sqrt(variances * (1 + leverage))

lower, upper = fits[0].predict(*question).interval(risk)
print("half-widths (K):", half.round(2))
print("gbcore agrees:", np.allclose((upper - lower).ravel() / 2, half))

# %% [markdown]
# ## One log in place of many experiments
#
# Nobody restarts a plant for each window. We slide a window along one log, and neighbouring
# windows then share most of their noise. The lemma's assumption fails, and the paper leaves this
# case open. How much does it matter? Give both kinds of data the same number of windows.


# %%
def hankel(D):
    slide = np.lib.stride_tricks.sliding_window_view
    return as_rows(*(slide(signal[..., 0], L, axis=1) for signal in record(trials, D + L - 1)))


print("windows    ", *(f"{D:5}" for D in sizes))
print("independent", *(f"{100 * share:5.1f}" for share in coverage["Lemma 1"]))
shares = []
for D in sizes:
    distance, leverages = judge(hankel(D), independent(1))
    shares.append(np.mean(distance <= (1 + leverages) * radius(D)))
print("Hankel     ", *(f"{100 * share:5.1f}" for share in shares))

# %% [markdown]
# On this box the bound stays within a few points of its promise, from far fewer samples than
# the experiments took. That is an observation and no theorem. On measured logs, whose noise is
# neither Gaussian nor steady, it can fall far short:
# [notebook 12](12_adaptive.ipynb) shows how to find out, and what to do about it.
#
# ## Where this stops holding
#
# **The chance is an average over data sets.** You have only one, and it may be a lucky or an
# unlucky one. Fix each data set, and count over 500 fresh windows:

# %%
(ax,) = draw.panels("One count for each data set", height=2.8, ylabel="data sets")
for D, color in ((windows, plots.BLUE), (150, plots.ORANGE)):
    distance, leverages = judge(independent(D, 1000), independent(500, 1000))
    own = 100 * np.mean(distance <= (1 + leverages) * radius(D), axis=1)
    ax.hist(own, np.arange(40.1, 101, 2), color=color, alpha=0.6, label=f"$D$ = {D}")
    print(f"D = {D:3}: the unluckiest tenth cover under {np.quantile(own, 0.1):.0f} %")
ax.axvline(100 * (1 - risk), color="black", lw=1, label="promised")
ax.set_xlabel("outcomes inside its ellipsoid (%)")
draw.show()

# %% [markdown]
# - **The question must not depend on the old noise.** A controller picks its input *from* the fit,
#   so for a planned input the chance is approximate.
# - **The plant must be linear with Gaussian noise.** The leverage prices the noise in the data. It
#   knows nothing of a heater that saturates at 5 W.
# - **$\hat\Sigma$ must be invertible**, which takes noise and $D \ge d + k$ windows.
#
# ## Exercises
#
# **1.** Show that the leverages of the $D$ logged windows add up to $d$. What does that say about
# the number of windows that you need?
#
# <details><summary>Solution</summary>
#
# Their sum is $\operatorname{tr}(X^\top P X) = \operatorname{tr}(P XX^\top) = d$. So with plenty
# of windows a typical question has a leverage near $d/D$, and ten windows for each free entry make
# the epistemic part about a tenth of the bound.
#
# ```python
# print(np.sum(np.linalg.lstsq(X, X)[0] ** 2).round(6))  # 8.0
# ```
#
# </details>
#
# **2.** Repeat the experiments with three times the power. Which part of the bound shrinks for the
# 6 W question, and which does not?
#
# <details><summary>Solution</summary>
#
# The radius $r$ depends on $D$, $d$ and $k$ alone, so it stays. The question is now closer to the
# data, and the epistemic part falls severalfold. Excite the plant where you mean to control it.
#
# ```python
# for scale in (1, 3):
#     log = gb.simulate(box, scale * data_sets[0][0])
#     bold = gb.fit(log.u, log.y, t_ini, t_f, offset=False).predict(*question[:2], [6, 6])
#     print(round(bold.ellipsoid(risk).aleatoric, 1), round(bold.ellipsoid(risk).epistemic, 1))
# ```
#
# </details>
