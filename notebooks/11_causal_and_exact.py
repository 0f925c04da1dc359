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
# # Beyond the paper: causal and exact
#
# **Can the same Gaussian give a better predictor, a robust controller with nothing to tune, and a
# risk that holds on short logs?**
#
# Nothing in this notebook is in the paper. These three extensions are ours, and so is any mistake
# in them. Each section ends with where its extension loses.

# %% tags=["parameters"]
seed = 0
disc_sets = 60  # data sets of the two discs
short_sets = 200  # short data sets of each size, for the chance constraints
risk = 0.05  # of those chance constraints

# %%
import cvxpy as cp
import numpy as np
from scipy import linalg, signal, special

import gbcore as gb
from gbcore import plots
from gbcore.plants import LinearPlant
from gbcore.plots import teaching as draw
from gbcore.plots.control import strips
from gbcore.studies import DiscStudy

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## 1. A causal predictor
#
# Log the plant $y_{t+1} = 0.9\,y_t + 0.5\,u_t + e_t$ while a thermostat runs it:
# $u_t = -0.6\,y_t + \text{dither}$. Both noises have a standard deviation of 0.3, and we take
# 20,000 samples. What does the paper's least squares say that the inputs do?

# %%
t_ini, t_f = 2, 6
noise, dither = 0.3 * rng.standard_normal((2, 20_000))
y = signal.lfilter([0, 1], [1, -(0.9 - 0.5 * 0.6)], 0.5 * dither + noise)
u = -0.6 * y + dither

steps = np.arange(t_f)
true_M_u = np.tril(0.5 * 0.9 ** (steps[:, None] - steps - 1), k=-1)
fits = {
    "least squares": gb.fit(u, y, t_ini, t_f, offset=False),
    "causal": gb.fit(u, y, t_ini, t_f, offset=False, causal=True),
}

labels = dict(xlabel="step of the input", ylabel="step of the output")
axes = draw.panels("True $M_u$", "Least squares", "Causal", height=2.3, **labels)
for ax, M_u in zip(axes, [true_M_u, *(fit.M_u for fit in fits.values())], strict=True):
    draw.heatmap(ax, M_u, "gain", limit=0.8)
draw.show()

# %% [markdown]
# Least squares finds that heating *cools*, at once. As a description of the log that is right: the
# thermostat heats when the output is low, so a future input gives away the future noise. It stops
# being right the moment that we choose the inputs ourselves.
#
# The cure is to condition the same Gaussian in the order of time. Regress each output on what came
# before it: the past window $z$, the earlier inputs, and the earlier outputs. Those outputs reveal
# the earlier noise directly, so the inputs have nothing left to give away. Stack the regressions:
#
# $$
# y_\mathrm{f} = \Phi_z z + \Phi_u u_\mathrm{f} + \Phi_y y_\mathrm{f} + \varepsilon ,
# $$
#
# with strictly lower triangular $\Phi_u$ and $\Phi_y$. The residuals of different steps are
# uncorrelated, so their covariance $\Lambda$ is (block) diagonal. Solve for $y_\mathrm{f}$:
#
# $$
# \hat M = (I - \Phi_y)^{-1} [\Phi_z \;\; \Phi_u], \qquad
# \hat\Sigma = (I - \Phi_y)^{-1} \Lambda\, (I - \Phi_y)^{-\top} .
# $$
#
# This estimator is known as the *transient predictor*. What we add is to hand its mean and
# covariance to the paper's controllers.

# %%
W = gb.data_matrix(u, y, t_ini, t_f)
z, d = 2 * t_ini, 2 * t_ini + t_f  # where u_f and y_f begin
Phi, spread = np.zeros((t_f, len(W))), np.zeros(t_f)
for j in steps:
    before = np.r_[: z + j, d : d + j]
    Phi[j, before] = np.linalg.lstsq(W[before].T, W[d + j])[0]
    spread[j] = np.sqrt(np.mean((W[d + j] - Phi[j] @ W) ** 2))

M, L = (np.linalg.solve(np.eye(t_f) - Phi[:, d:], x) for x in (Phi[:, :d], np.diag(spread)))
causal = fits["causal"]
print("same M:", np.allclose(np.hstack([causal.M_ini, causal.M_u]), M))
print("same covariance:", np.allclose(causal.covariance, L @ L.T))

# %% [markdown]
# gbcore reads all these regressions off one QR factor whose rows are in the order of time.
#
# ### On the paper's discs
#
# The [discs](07_two_discs.ipynb) are logged in open loop, so least squares is consistent there. But
# it estimates each step's response on its own, through all the noise that has piled up by then. The
# causal fit explains that noise by the outputs in between. Here is the paper's study, unchanged.

# %%
studies = [DiscStudy(seed=seed + i) for i in range(disc_sets)]
causal_studies = [DiscStudy(seed=seed + i, causal=True) for i in range(disc_sets)]


def costs(group, name, multiple=None):
    plans = [each.plan(name, multiple and multiple * each.lam_min) for each in group]
    return [each.expected_cost(plan.u) for each, plan in zip(group, plans, strict=True)]


results = {
    "SPC": costs(studies, "SPC"),
    "GB-Robust, its best λ": costs(studies, "GB-Robust", 1.04),
    "SPC, causal": costs(causal_studies, "SPC"),
    "GB-Robust, causal": costs(causal_studies, "GB-Robust", 1.04),
}
floor = studies[0].expected_cost(studies[0].optimum())

(ax,) = draw.panels("Expected cost on the true discs", xscale="log", xlabel="cost")
strips(ax, results)
ax.axvline(floor, color="black", lw=1, label="true model")
ax.set_xticks([4, 6, 10, 20], [4, 6, 10, 20])
ax.minorticks_off()
draw.show()
for name, values in results.items():
    print(f"{name:22} median {np.median(values):5.2f}")
print(f"{'true model':29} {floor:5.2f}")

# %% [markdown]
# Plain SPC on the causal predictor beats the paper's best controller. Robust control gains nothing
# from it, since its ellipsoid still charges for the errors of least squares.
#
# ### Its uncertainty set
#
# Lemma 1 is exact for least squares only. For a causal fit, gbcore uses the same formula with the
# causal $\hat M$ and $\hat\Sigma$, and the same $P$ and $r$. That charges for coefficients that the
# causal fit does not have, so the set errs on the wide side. Measure it on fresh logs:

# %%
for name, group in {"least squares": studies, "causal": causal_studies}.items():
    pairs = zip(group[:30], studies[30:], strict=False)
    shares = [
        gb.validate(one.predictor, other.data.u, other.data.y).coverage for one, other in pairs
    ]
    error = np.std(shares) / np.sqrt(len(shares))
    print(f"{name:14} covers {100 * np.mean(shares):.0f} ± {100 * error:.0f} %, promised 90 %")

# %% [markdown]
# ### Policies become exact
#
# A [feedback policy](05_chance_constraints.ipynb) must read each error off the outputs so far,
# which takes a lower triangular $\hat M_u$. Now it has one. Execute a policy step by step on the
# fitted model, and compare with what it planned.

# %%
controller = gb.ChanceConstrained(causal, R=0.1, limits=gb.Limits(y_max=1.4), feedback=True)
policy = controller.plan(np.zeros(t_ini), np.zeros(t_ini), y_ref=1.0)

errors = rng.standard_normal((50_000, t_f)) @ L.T
inputs, outputs = np.zeros((2, len(errors), t_f))
for j in steps:
    inputs[:, j] = policy.control(outputs[:, :j, None])[:, 0]
    outputs[:, j] = inputs @ causal.M_u[j] + errors[:, j]

planned = (causal.M_u @ policy.gain + np.eye(t_f)) @ L
print("inputs are ū + Ke:", np.allclose(inputs, policy.u.T + errors @ policy.gain.T))
print(f"largest gap in the mean {np.abs(outputs.mean(axis=0) - policy.y[:, 0]).max():.3f}", end="")
print(f", in the covariance {np.abs(np.cov(outputs.T) - planned @ planned.T).max():.3f}")

# %% [markdown]
# ### Where it loses
#
# You must say whether an input can move the output of the *same* sample. A regression cannot tell:
# that link looks just like a thermostat. Compare our loop with an open-loop log of a plant that
# does have such feedthrough.

# %%
white = rng.standard_normal(20_000)
direct = gb.simulate(LinearPlant(0.9, 0.5, 1, 0.5, process_covariance=0.3**2), white, seed=rng)
logs = [(u, y, true_M_u), (direct.u, direct.y, true_M_u + 0.5 * np.eye(t_f))]
estimators = {
    "least squares": {},
    "causal": dict(causal=True),
    "causal, feedthrough": dict(causal=True, feedthrough=True),
}

print("error in M_u (%)      thermostat  feedthrough")
for name, options in estimators.items():
    gaps = [
        linalg.norm(gb.fit(*log, t_ini, t_f, **options).M_u - truth) / linalg.norm(truth)
        for *log, truth in logs
    ]
    print(f"{name:19}", *(f"{100 * gap:12.1f}" for gap in gaps))

# %% [markdown]
# Each causal fit is right on one log and badly wrong on the other. And `gb.DeePC` refuses a causal
# predictor, since mixing raw windows *is* least squares; `gb.Optimistic` is its counterpart.
#
# ## 2. The exact robust controller
#
# [Theorem 2](06_robust_and_optimistic.ipynb) bounds the worst cost for each $\lambda$, and the
# paper leaves $\lambda$ to be tuned because the bound is not convex in $(u_\mathrm{f}, \lambda)$.
# Put $t = 1/\lambda$, and write $z = \hat M w - y_\mathrm{ref}$:
#
# $$
# B(u_\mathrm{f}, t) = \|u_\mathrm{f} - u_\mathrm{ref}\|_R^2
# + z^\top (Q^{-1} - t\hat\Sigma)^{-1} z + r\,\frac{1 + \|w\|_P^2}{t},
# \qquad 0 < t \le \frac{1}{\lambda_{\max}(Q\hat\Sigma)} .
# $$
#
# > **Claim.** $B$ is jointly convex, and its minimum over $t$ is the worst cost itself.
#
# *Proof.* For $Y \succ 0$, completing the square gives
# $x^\top Y^{-1} x = \max_a\, (2a^\top x - a^\top Y a)$. The bracket is affine in $(x, Y)$, and a
# maximum of affine functions is convex. The second term of $B$ has this form, and so has the third,
# with $x = (1, P^{1/2} w)$ and $Y = tI$. In both, $x$ and $Y$ are affine in $(u_\mathrm{f}, t)$. So
# $B$ is convex.
#
# For exactness, fix the input. In the proof of Theorem 2 the bound is attained by the noise
# $\delta(\lambda) = (\lambda\hat\Sigma^{-1} - Q)^{-1} Q z$, and it equals that noise's cost if
# $\delta$ lies on the rim. As $\lambda$ comes down from infinity, $\delta$ grows from zero. Either
# it reaches the rim on the way, and we are done. Or it is still inside when
# $\lambda\hat\Sigma^{-1} - Q$ turns singular. That is the **hard case**: moving $\delta$ along the
# null direction then leaves the Lagrangian unchanged, and takes it to the rim. ∎
#
# In the eigenbasis of $\hat\Sigma$, with $Q = I$, every term is a square over something affine.
# On the discs, from rest:

# %%
discs = studies[0]
fit, r = discs.predictor, discs.predictor.radius(discs.risk)
values, vectors = np.linalg.eigh(fit.covariance / discs.lam_min)  # so that t runs up to 1
free = gb.data_matrix(discs.data.u, discs.data.y, discs.t_ini, discs.t_f)[: -discs.t_f]
P_root = linalg.solve_triangular(np.linalg.qr(free.T, mode="r"), np.eye(len(free)), trans="T")
P_root = P_root[-60:, -60:]  # from rest, only the 60 future torques count


def cone_program(y_ref, R):
    u, t = cp.Variable(60), cp.Variable()
    z = vectors.T @ (fit.M_u @ u - y_ref)
    tracking = sum(cp.quad_over_lin(z[i], 1 - t * value) for i, value in enumerate(values))
    size = r * discs.lam_min * cp.quad_over_lin(cp.hstack([1.0, P_root @ u]), t)
    return cp.Problem(cp.Minimize(R * cp.sum_squares(u) + tracking + size)).solve("CLARABEL")


# %% [markdown]
# `gb.Robust(lam=None)` solves the same problem faster, by a scalar search around one QP. Check it
# without any duality: from many random points on the rim, climb the cost until it stops rising.


# %%
def climbed(u, y_ref, R):
    """Return the largest cost over the ellipsoid that an ascent finds for the inputs u."""
    axes = np.sqrt(r * (1 + np.sum((P_root @ u) ** 2))) * fit.covariance_factor
    miss, points = fit.M_u @ u - y_ref, rng.standard_normal((20, discs.t_f))
    for _ in range(500):
        points = (miss + points @ axes.T) @ axes  # the gradient
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return R * u @ u + np.sum((miss + points @ axes.T) ** 2, axis=1).max()


def robust(y_ref, R, lam=None):
    controller = gb.Robust(fit, Q=1, R=R, risk=discs.risk, lam=lam)
    return controller.plan(np.zeros((discs.t_ini, 2)), np.zeros(discs.t_ini), y_ref)


shares = np.linspace(0.2, 0.999, 40)
tasks = {"The paper's task": (0.8, 0.5), "Far and dear": (10.0, 1000.0)}  # y_ref and R
axes = draw.panels(*tasks, xlabel="$t$, as a share of its upper end", ylabel="bound / worst cost")
print(" " * 20, "gbcore   cone program   ascent   best fixed λ   λ/‖QΣ‖")
for ax, (name, task) in zip(axes, tasks.items(), strict=True):
    exact = robust(*task)
    fixed = np.array([robust(*task, discs.lam_min / share).cost for share in shares])
    ax.plot(shares, fixed / exact.cost, label="the paper's controller, λ = 1/t")
    ax.plot(discs.lam_min / exact.lam, 1, "o", color=plots.RED, clip_on=False, label="exact")
    routes = exact.cost, cone_program(*task), climbed(exact.u.ravel(), *task), fixed.min()
    print(f"{name:16}", *(f"{x:11.0f}" for x in routes), f"{exact.lam / discs.lam_min:11.2f}")
draw.show()

# %% [markdown]
# Three routes give one number, and no fixed $\lambda$ is below it. With a far set point and dear
# torque, the optimum lies inside the interval. On the paper's task it lies at the very end: that is
# the hard case, and it fits Table I, which improves as $\lambda$ falls towards its bound.
#
# ### Where it loses
#
# It is exact for the *worst* cost, which says little about the *mean* cost. Once the predictor is
# good, as with a longer past window, guarding against the worst noise only costs.

# %%
print("median expected cost    SPC  λ = 2‖QΣ‖  exact")
for past in (4, 12):
    rows = []
    for each in (DiscStudy(seed=seed + i, t_ini=past) for i in range(disc_sets // 2)):
        exact = gb.Robust(each.predictor, Q=each.Q, R=each.R, risk=each.risk)
        rows.append([each.expected_cost(each.plan(c).u) for c in ("SPC", "GB-Robust", exact)])
    print("t_ini = {:<2}           {:6.2f} {:10.2f} {:6.2f}".format(past, *np.median(rows, axis=0)))

# %% [markdown]
# ## 3. Chance constraints that count the epistemic part
#
# The paper's chance constraints take the estimates as the truth.
# [Notebook 03](03_confidence_bound.ipynb) gave the honest interval for one output. Use its
# one-sided form for each limit $a^\top y_\mathrm{f} \le b$:
#
# $$
# a^\top \hat M w + t_{D-d}(1 - \epsilon)\,\sqrt{\tfrac{D}{D-d}\, a^\top \hat\Sigma a}\;
# \big\|\big(1,\ P^{1/2} w\big)\big\| \le b .
# $$
#
# The margin is a norm of something affine in the input, so each limit is one second-order cone. The
# plan now pays for using inputs unlike those in the data.
#
# Try it on the box of [notebook 05](05_chance_constraints.ipynb), which rests at 1.5 K and must
# stay above 1 K for three steps. Each data set holds $D$ independent experiments. We know the true
# box, so each plan's real chance of being too cold at its last step is a formula.

# %%
box = LinearPlant(0.8, 0.8 * 0.4, 1, 0.4, process_covariance=0.2**2)
past, limits = ([0.75], [1.5]), gb.Limits(y_min=1.0, strict=True)
lingering = np.tril(0.8 ** np.subtract.outer(range(3), range(3)))
coasting, last_std = 1.5 * 0.8 ** np.arange(1, 4), 0.2 * linalg.norm(lingering[-1])


def true_mean(u):
    return coasting + 0.4 * lingering @ np.ravel(u)


def trial(D):
    """Yield, for one data set, each method's real risk and its cost."""
    u = rng.standard_normal((D, 4, 1))
    log = gb.simulate(box, u, x0=rng.standard_normal((D, 1)), seed=rng)
    short = gb.fit(log.u, log.y, t_ini=1, t_f=3, offset=False)
    for epistemic in (False, True):
        controller = gb.ChanceConstrained(short, limits=limits, risk=risk, epistemic=epistemic)
        try:
            u = controller.plan(*past).u
        except gb.InfeasibleError:
            yield np.nan, np.nan
        else:
            mean = true_mean(u)
            yield special.ndtr((1 - mean[-1]) / last_std), np.sum(u**2) + mean @ mean
    lower = short.predict(*past, np.ones(3)).interval(2 * risk)[0][-1, 0]
    yield special.ndtr((lower - true_mean(np.ones(3))[-1]) / last_std), 0.0


sizes = [12, 20, 40, 100]
outcome = np.array([[list(trial(D)) for _ in range(short_sets)] for D in sizes])
risks, cost = 100 * outcome[..., 0], outcome[..., 1]

# %%
(ax,) = draw.panels("Real risk, mean over data sets", xlabel="windows $D$", ylabel="too cold (%)")
ax.axhline(100 * risk, color="black", lw=1, label="promised")
print(f"{'windows':24}", *(f"{D:11}" for D in sizes))
methods = {
    "the paper's form": plots.RED,
    "epistemic": plots.BLUE,
    "input fixed in advance": plots.GREY,
}
for i, (name, color) in enumerate(methods.items()):
    mean, error = np.nanmean(risks[..., i], axis=1), np.nanstd(risks[..., i], axis=1)
    error /= np.sqrt(np.isfinite(risks[..., i]).sum(axis=1))
    ax.errorbar(sizes, mean, error, marker="so^"[i], color=color, capsize=2, label=name)
    print(
        f"{name + ' (%)':26}", *(f"{m:5.1f} ± {e:3.1f}" for m, e in zip(mean, error, strict=True))
    )
ax.set(xscale="log", ylim=(0, None))
ax.set_xticks(sizes, sizes)
ax.minorticks_off()
draw.show()

extra = 100 * (np.nanmedian(cost[..., 1] / cost[..., 0], axis=1) - 1)
print(f"{'its extra cost, median (%)':26}", *(f"{x:11.0f}" for x in extra))
print(f"{'it found no plan':26}", *(f"{n:11}" for n in np.isnan(cost[..., 1]).sum(axis=1)))

# %% [markdown]
# With 12 or 20 windows the paper's form runs at two or three times the promised risk, and the
# epistemic form stays near it. Its mean leaves out the data sets on which it found no plan. The
# three lines share their data sets, so their sampling errors move together.
#
# ### What the guarantee covers
#
# Student's interval is exact **on average over data sets and noise, for an input that was fixed
# before the data were seen**, with independent Gaussian windows. That is the grey line. A plan is
# made *from* the data, and prefers inputs whose effect the fit happens to overrate. So for the plan
# the risk is approximate, and the blue line is a measurement and no theorem. Nor does the promise
# hold for your one data set, or for all steps together.
#
# ### Where it loses
#
# The plan costs more, and with very few data it may not exist, because more input brings more
# margin. Each step is a cone program and no longer a QP. And there is no feedback policy, since a
# random input would make the margin random.
#
# ## Exercises
#
# **1.** Take the dither out of the thermostat's log. What can any estimator learn about the inputs?
#
# <details><summary>Solution</summary>
#
# Nothing. With $u = -0.6\,y$ exactly, the plants $(0.9,\ 0.5)$ and $(0.6,\ 0)$ produce the same
# log. `gb.fit` says so.
#
# ```python
# try:
#     gb.fit(-0.6 * y, y, t_ini, t_f, causal=True)
# except gb.DataError as error:
#     print(error)
# ```
#
# </details>
#
# **2.** On the paper's task, raise the weight $R$ on the torques step by step.
# Where does the hard case end, and why?
#
# <details><summary>Solution</summary>
#
# In the hard case the plan has removed all tracking error along the noisiest direction, so the
# worst noise may point either way. Once the torque for that is too dear, some error remains, the
# worst noise lines up with it, and $\lambda$ leaves its bound.
#
# ```python
# for R in (1, 10, 100, 1000, 10_000):
#     print(R, round(robust(0.8, R).lam / discs.lam_min, 3))
# ```
#
# </details>
