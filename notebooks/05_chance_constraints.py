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
# # Chance constraints and feedback policies
#
# **How far from a limit should we aim, when the outcome is random?**
#
# [Notebook 02](02_identification.ipynb) gave us a mean and a covariance for the future outputs.
# Here the covariance goes to work twice. It sets a safety margin, and it tells a feedback law how
# to shrink that margin. This notebook covers Section V of the paper, which takes the estimates
# $\hat M$ and $\hat\Sigma$ (short for $\hat\Sigma_\mathrm{pred}$) as the truth.

# %% tags=["parameters"]
seed = 0
risk = 0.05  # the paper's ε for the limit on the temperature
input_risk = 0.01  # the same for the limit on the power
t_f = 8  # steps to plan
experiments = 200  # in the log, of 500 steps each
runs = 20000  # simulated runs behind each measured rate

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from ipywidgets import SelectionSlider
from scipy.special import erfinv, ndtr

import gbcore as gb
from gbcore import plots
from gbcore.plants import LinearPlant
from gbcore.plots import teaching as draw
from gbcore.plots.control import fan, tail
from gbcore.plots.sliders import interact

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## One step, one limit
#
# Take the heated box again, this time with an exact thermometer that we read at the end of each
# step. Draughts are then the only noise:
#
# $$
# y_t = 0.8\,y_{t-1} + 0.4\,u_t + \xi_t, \qquad \xi_t \sim \mathcal N(0,\ 0.2^2).
# $$
#
# The temperature must stay at least 1 K above its operating point. Heating costs, so we would like
# to sit right on that limit. The power moves the mean of the next temperature, but not its spread.

# %%
a, b, draught, y_min = 0.8, 0.4, 0.2, 1.0


def aim(margin=0.3):
    titles = "Aim at the limit", f"Aim {margin:g} K above it"
    axes = draw.panels(*titles, height=2.5, xlabel="temperature $y$ (K)", ylabel="density (1/K)")
    for ax, above in zip(axes, (0.0, margin), strict=True):
        tail(ax, y_min + above, draught, y_min)
        ax.set_xlim(0.2, 2.2)
        print(f"margin {above:.2f} K: too cold with a chance of {ndtr(-above / draught):.1%}")
    draw.show()


aim()

# %% [markdown]
# No margin removes the tail, since a Gaussian has no end. So we do not ask that the limit always
# hold. We name a risk $\epsilon$, and ask that it hold with a chance of $1 - \epsilon$.
#
# ## From a chance to a margin (Lemma 2)
#
# The paper writes every limit as an upper one, $x \le \beta$; for ours, $x = -y$. Let
# $x = \mu + \sigma z$ with a standard normal $z$, whose distribution function is $\Phi$. Then
# $\Pr(x \le \beta) = \Phi\big((\beta - \mu)/\sigma\big)$. Since $\Phi$ increases, we can apply its
# inverse to both sides of the requirement, and all randomness is gone.
#
# > **Lemma 2.** For $x \sim \mathcal N(\mu, \sigma^2)$ and $0 < \epsilon \le 0.5$,
# > $\Pr(x \le \beta) \ge 1 - \epsilon$ exactly when $\mu + c(\epsilon)\,\sigma \le \beta$, with
# > $c(\epsilon) = \Phi^{-1}(1 - \epsilon) = \sqrt2\,\mathrm{erf}^{-1}(1 - 2\epsilon)$.
#
# Keeping $\epsilon \le 0.5$ keeps $c \ge 0$. That will matter once $\sigma$ depends on a decision.
#
# ### Counting the depth too (Remark 3)
#
# A chance constraint treats a miss of 0.01 K like one of 5 K. The *conditional value at risk*
# (CVaR) is the mean of the worst share $\epsilon$ of the outcomes, and we may ask that this mean
# keep the limit. The normal density $\varphi$ has $\varphi' = -z\varphi$, so
#
# $$
# c_\mathrm{CVaR}(\epsilon) = \frac1\epsilon \int_{c}^\infty z\,\varphi(z)\,\mathrm dz
# = \frac{\varphi(c)}{\epsilon}
# = \frac{1}{\sqrt{2\pi}\,\epsilon\,\exp\big([\mathrm{erf}^{-1}(1 - 2\epsilon)]^2\big)} .
# $$
#
# The constraint is again $\mu + c\,\sigma \le \beta$, with a larger $c$. The square belongs inside
# the exponential; the paper's brackets can be read with it outside, and
# [notebook 10](10_claims_checked.ipynb) compares the two. Check both factors on sorted samples:


# %%
def c(risk):
    return np.sqrt(2) * erfinv(1 - 2 * risk)


def c_cvar(risk):
    return np.exp(-(c(risk) ** 2) / 2) / (np.sqrt(2 * np.pi) * risk)


z = np.sort(rng.standard_normal(500_000))
print("risk      c  sampled   c_CVaR  sampled")
for eps in (0.2, 0.05, 0.01):
    worst = z[-round(eps * len(z)) :]
    print(f"{eps:4.2f}  {c(eps):5.2f}  {worst[0]:7.2f}  {c_cvar(eps):7.2f}  {worst.mean():7.2f}")

# %% [markdown]
# ## A whole horizon
#
# Now forget the model, and learn the predictor from a long log. With an exact thermometer one past
# step is enough. The box has been resting at 1.5 K, and we plan from there.

# %%
# The state is the temperature with which the step would end if the heater were off.
box = LinearPlant(a, a * b, 1, b, process_covariance=draught**2)
log = gb.simulate(box, rng.standard_normal((experiments, 500, 1)), seed=rng)
predictor = gb.fit(log.u, log.y, t_ini=1, t_f=t_f, offset=False)

u_ini, y_ini, u_max = [0.75], [1.5], 1.5
M_u, Sigma = predictor.M_u, predictor.covariance
coasting = predictor.M_ini @ np.r_[u_ini, y_ini]

# %% [markdown]
# The future is $y_\mathrm{f} = \mu + e$, with the mean
# $\mu = \hat M_\mathrm{ini} w_\mathrm{ini} + \hat M_u u_\mathrm{f}$ and the error
# $e \sim \mathcal N(0, \hat\Sigma)$. We minimise the expectation of
# $J = \|u_\mathrm{f} - u_\mathrm{ref}\|_R^2 + \|y_\mathrm{f} - y_\mathrm{ref}\|_Q^2$, under one
# chance constraint for each face $a_i^\top y_\mathrm{f} \le b_i$ of a polytope. Two facts make that
# an ordinary problem:
#
# - In the expanded square the term linear in $e$ has zero mean, and $\mathbb E\, e^\top Q e =
#   \operatorname{tr}(Q\hat\Sigma)$.
# - Each $a_i^\top y_\mathrm{f}$ is a scalar Gaussian of variance $a_i^\top\hat\Sigma a_i$, so
#   Lemma 2 applies.
#
# $$
# \min_{u_\mathrm{f} \in \mathcal U}\ J(u_\mathrm{f}, \mu) + \operatorname{tr}(Q\hat\Sigma)
# \quad \text{s.t.} \quad
# a_i^\top \mu + c(\epsilon)\sqrt{a_i^\top \hat\Sigma a_i} \le b_i .
# $$
#
# This is a quadratic program. We take $Q = R = I$ and zero references, so the cost pulls the
# temperature down onto its limit. The heater gives at most 1.5 W.

# %%
u = cp.Variable(t_f)
mu = coasting + M_u @ u
by_hand = cp.Problem(
    cp.Minimize(cp.sum_squares(u) + cp.sum_squares(mu) + np.trace(Sigma)),
    [mu - c(risk) * np.sqrt(np.diag(Sigma)) >= y_min, u <= u_max],
)
by_hand.solve(solver=cp.CLARABEL)
print("powers (W):", u.value.round(2))

# %% [markdown]
# `gb.ChanceConstrained` is this problem, for any number of channels and any polytope.

# %%
limits = gb.Limits(y_min=y_min, u_max=u_max)


def plan(risk=risk, predictor=predictor, **options):
    options |= dict(limits=limits, risk=risk, input_risk=input_risk)
    return gb.ChanceConstrained(predictor, Q=1, R=1, **options).plan(u_ini, y_ini)


feedforward = plan()
print(f"expected cost: {by_hand.value:.3f} by hand, {feedforward.cost:.3f} from gbcore")
print("same inputs:", np.allclose(u.value, feedforward.u[:, 0], atol=1e-4))

# %% [markdown]
# ### SPC is the case $\epsilon = 0.5$
#
# At even odds $c = 0$, and the limits act on the mean. The trace is a constant, so the inputs are
# those of subspace predictive control. Put the other way round: wherever SPC rides a limit, it
# breaks that limit half of the time. Apply the plans to the true box and count.


# %%
def execute(plan, plant=box):
    """Run a plan many times, from the states that can follow the past window."""
    generator = np.random.default_rng([seed, 1])
    last, off = np.full((runs, 1), y_ini), np.zeros((runs, 1))
    x0, _ = plant.step(-1, last, off, np.zeros((runs, 0)), generator)
    return gb.simulate(plant, plan, runs=runs, x0=x0, seed=generator)


def too_cold(result):
    return result.y[..., 0] < y_min


spc = gb.SPC(predictor, Q=1, R=1, limits=limits).plan(u_ini, y_ini)
print("risk 0.5 gives SPC's inputs:", np.allclose(plan(0.5).u, spc.u), end="\n\n")

print("% too cold at step", *(f"{step:5}" for step in range(t_f)))
for name, candidate in {"SPC": spc, "chance": feedforward, "CVaR": plan(measure="cvar")}.items():
    print(f"{name:18}", *(f"{100 * x:5.1f}" for x in too_cold(execute(candidate)).mean(axis=0)))

# %% [markdown]
# The chance-constrained plan delivers about the risk that we named, and CVaR is stricter. But the
# margin is dear. It grows along the horizon, because the plan assumes that nobody will react while
# the draughts pile up.
#
# ## Planning to react
#
# Look at two steps. A cold draught at step 0 lingers, so the errors $e_0$ and $e_1$ are correlated
# and their ellipse is tilted. By step 1 we have *measured* $e_0$, and can add $k\,e_0$ to the
# power. The error at step 1 then becomes $e_1 + 0.4\,k\,e_0$. The gain shears the ellipse of
# $(y_0, y_1)$, and a flatter ellipse can sit closer to the limit.

# %%
axes = draw.panels("No reaction", "Reacting to $e_0$", xlabel="$y_0$ (K)", ylabel="$y_1$ (K)")
best_gain = -Sigma[1, 0] / (Sigma[0, 0] * M_u[1, 1])
errors = rng.standard_normal((600, 2)) @ np.linalg.cholesky(Sigma[:2, :2]).T
for ax, k in zip(axes, (0.0, best_gain), strict=True):
    shear = np.array([[1, 0], [M_u[1, 1] * k, 1]])
    spread = shear @ Sigma[:2, :2] @ shear.T
    center = [feedforward.y[0, 0], y_min + c(risk) * np.sqrt(spread[1, 1])]
    draw.cloud(ax, center + errors @ shear.T, label="outcomes")
    draw.ellipse(ax, center, spread, c(risk) ** 2, label=r"ellipse of radius $c(\epsilon)$")
    ax.axhline(y_min, color="black", lw=1, label="limit")
    ax.set(xlim=(0.6, 2.1), ylim=(0.6, 2.2))
    print(f"k = {k:4.1f} W/K: σ of y₁ {np.sqrt(spread[1, 1]):.3f} K, lowest aim {center[1]:.3f} K")
draw.show()

# %% [markdown]
# Let every input react to every earlier error. This is a *disturbance affine feedback policy*,
#
# $$
# u_\mathrm{f} = \bar u_\mathrm{f} + K e, \qquad K \in \mathcal K,
# $$
#
# where $\mathcal K$ holds the strictly (block) lower triangular matrices: an input may use only
# errors that have been seen. Put it into the predictor, with $\mu$ now the mean under
# $\bar u_\mathrm{f}$:
#
# $$
# y_\mathrm{f} = \mu + (\hat M_u K + I)\,e .
# $$
#
# Inputs and outputs are both "a mean plus a matrix times $e$", so both are Gaussian and the two
# facts above apply to each. The inputs are random now, and their limits
# $(a^u_j)^\top u_\mathrm{f} \le b^u_j$ get a risk of their own.
#
# > **Theorem 1.** The best such policy solves the convex problem
# >
# > $$
# > \begin{aligned}
# > \min_{\bar u_\mathrm{f},\ K \in \mathcal K} \quad & J(\bar u_\mathrm{f}, \mu)
# >   + \operatorname{tr}\big(R K \hat\Sigma K^\top\big)
# >   + \operatorname{tr}\big(Q (\hat M_u K + I) \hat\Sigma (\hat M_u K + I)^\top\big) \\
# > \text{s.t.} \quad
# > & a_i^\top \mu + c(\epsilon_y)\,\|(\hat M_u K + I)^\top a_i\|_{\hat\Sigma} \le b_i, \\
# > & (a^u_j)^\top \bar u_\mathrm{f} + c(\epsilon_u)\,\|K^\top a^u_j\|_{\hat\Sigma} \le b^u_j .
# > \end{aligned}
# > $$
#
# Why convex? With $\hat\Sigma = LL^\top$, the traces are sums of squares of $KL$ and
# $(\hat M_u K + I)L$, and the standard deviations are the lengths of their rows. Both matrices are
# affine in $K$, and $c \ge 0$. This is the reason to feed back errors and not outputs: a gain on
# the outputs would enter through a matrix inverse.

# %%
L, I = predictor.covariance_factor, np.eye(t_f)
K = cp.Variable((t_f, t_f))
u_noise, y_noise = K @ L, (M_u @ K + I) @ L
by_hand = cp.Problem(
    cp.Minimize(sum(cp.sum_squares(x) for x in (u, mu, u_noise, y_noise))),
    [
        mu - c(risk) * cp.norm(y_noise, axis=1) >= y_min,
        u + c(input_risk) * cp.norm(u_noise, axis=1) <= u_max,
        K[np.triu_indices(t_f)] == 0,
    ],
)
by_hand.solve(solver=cp.CLARABEL)

policy = plan(feedback=True)
print(f"expected cost: {by_hand.value:.3f} by hand, {policy.cost:.3f} from gbcore")
print("same mean inputs:", np.allclose(u.value, policy.u[:, 0], atol=1e-3))
print("same gain:", np.allclose(K.value, policy.gain, atol=1e-2))

# %% [markdown]
# `gb.simulate` executes a policy step by step: it hands the temperatures so far to
# `policy.control`, which recovers the errors and returns the next power. Both plans meet the same
# draughts.


# %%
def compare(risk=risk):
    _, axes = plt.subplots(2, 2, figsize=(8, 4.6), sharex=True, sharey="row")
    print("                cost  planned   too cold   most over u_max")
    for (top, bottom), name in zip(axes.T, ["feedforward", "feedback"], strict=True):
        chosen = plan(risk, feedback=name == "feedback")
        result = execute(chosen)
        fan(top, result.y, chosen.y, chosen.y_std, y_min)
        fan(bottom, result.u, chosen.u, chosen.u_std, u_max)
        top.set(title=name.capitalize(), ylabel="temperature $y$ (K)", ylim=(0.4, 2.6))
        bottom.set(ylabel="power $u$ (W)", xlabel="step", ylim=(-0.6, 1.9))
        over = (result.u > u_max).mean(axis=0).max()
        print(
            f"{name:12}  {result.cost(1, 1).mean():6.1f}  {chosen.cost:7.1f}"
            f"  {too_cold(result).mean():9.1%}  {over:16.1%}"
        )
    draw.show()


compare()

# %% tags=["widget"]
risks = sorted({0.005, 0.01, 0.02, 0.1, 0.2, 0.5, risk})
interact(compare, risk=SelectionSlider(options=risks, value=risk))

# %% [markdown]
# The risk is the same and the cost is lower. The policy has moved spread out of the temperature
# and into the power, so it can aim closer to the limit. Feedforward is the case $K = 0$ of the same
# problem, so the policy never plans a higher cost. Notebooks [08](08_building_open_loop.ipynb) and
# [09](09_building_closed_loop.ipynb) do the same for an office room.
#
# ## Where this stops holding
#
# **The promise is for each limit at each step.** The chance of being too cold at *some* step is
# several times $\epsilon$.

# %%
for name, candidate in {"feedforward": feedforward, "feedback": policy}.items():
    print(
        f"{name:12} too cold at least once: {too_cold(execute(candidate)).any(axis=1).mean():.0%}"
    )

# %% [markdown]
# **The noise may not be Gaussian.** Give the draughts the same mean and variance, but let them be
# mostly calm with a rare cold gust. The true $M$ and $\Sigma$ do not change, so neither does the
# plan. Only the tail does, and the far tail most.


# %%
class GustyBox:
    n = m = 1

    def step(self, t, x, u, v, rng):
        y = x + b * u
        return a * y + draught * (1 - rng.exponential(size=x.shape)), y


for eps in (0.2, 0.05, 0.01):
    calm, gusty = (too_cold(execute(plan(eps), plant)).mean() for plant in (box, GustyBox()))
    print(f"promised {eps:5.1%}   Gaussian {calm:5.1%}   gusts {gusty:5.1%}")

# %% [markdown]
# [Notebook 12](12_adaptive.ipynb) takes the margin from measured errors instead.
#
# **A limit may be out of reach.** On most plants the input first shows one step later, so no plan
# can move the first output. gbcore only reports a miss there, in `plan.violation`. If the other
# limits cannot be met it raises `gb.InfeasibleError`, unless they are `gb.Limits(soft=True)`.
#
# [Notebook 11](11_causal_and_exact.ipynb) deals with two more:
#
# - **The estimates are not the truth.** We used a long log. With a short one, $\hat M$ is off and
#   $\hat\Sigma$ is too small, and the realised risk is well above the promise.
# - **Least squares is not exactly causal.** $\hat M_u$ has small entries above its diagonal, so
#   strictly the error at one step depends on inputs that are not yet chosen. `policy.control` takes
#   those as planned so far.
#
# ## Exercises
#
# **1.** Choose $\epsilon$ so that the chance of being too cold at *any* step is at most 5 %. How
# tight is your choice?
#
# <details><summary>Solution</summary>
#
# The chance of a union is at most the sum of the chances, so share the 5 % among the eight steps.
# That wastes some of the allowance, because cold steps tend to come together.
#
# ```python
# shared = plan(0.05 / t_f)
# print(too_cold(execute(shared)).any(axis=1).mean().round(3))  # about 0.035
# ```
#
# </details>
#
# **2.** Suppose that power is free and unlimited. How small can the policy make the spread of the
# temperature, and with what gain?
#
# <details><summary>Solution</summary>
#
# The input $u_t$ knows the errors up to step $t - 1$, so it can cancel all but the newest draught,
# and $\sigma = 0.2$ K. A share of 0.8 of the last error would linger, so that error gets the gain
# $-0.8 / 0.4 = -2$ W/K.
#
# ```python
# free = gb.ChanceConstrained(predictor, Q=1, R=1e-4, feedback=True).plan(u_ini, y_ini)
# print(free.y_std[:, 0].round(2), np.diag(free.gain, -1)[:3].round(1))
# ```
#
# </details>
#
# **3.** Replace the box by one with no memory, $y_t = 0.4\,u_t + \xi_t$. What does feedback
# gain now?
#
# <details><summary>Solution</summary>
#
# Nothing. The errors are independent, so $\Sigma$ is diagonal and the past says nothing about the
# future. Any gain would only add spread. Feedback lives on the off-diagonal entries of $\Sigma$.
#
# ```python
# thin = gb.simulate(LinearPlant(0, 0, 1, b, process_covariance=draught**2), log.u)
# forgetful = gb.fit(thin.u, thin.y, t_ini=1, t_f=t_f, offset=False)
# for feedback in (False, True):
#     controller = gb.ChanceConstrained(forgetful, feedback=feedback)
#     print(round(controller.plan(u_ini, y_ini).cost, 2))  # the same twice
# ```
#
# </details>
