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
# # The paper's claims, checked
#
# **What holds?**
#
# The table below sets each formal result, each entry of Table I and each statement of the case
# studies beside what we measure. It is computed on every run, in under a minute, and code draws
# the verdicts. The numbered sections after it derive each correction. This is an independent
# implementation, written from the paper's text and without the authors' code or data.
#
# Each measurement gets a mark:
#
# - **Two exact routes** pass (✓) if they agree to the stated digits, and fail (✗) otherwise.
# - **A mean ± its standard error** passes if it lies within four standard errors of the claim.
#   A claim of "<" or ">" has to be cleared by that much.
# - **A count of scenarios**, with a 95 % interval for its share, passes from 90 % up and fails
#   from 10 % down. Between them it is mixed (~). A count without an interval tests a theorem, and
#   one counter-example fails it.
# - **An entry of Table I** passes if the paper's value, allowing for its rounding, lies in our
#   5–95 % range over data sets, shown as median [5 %, 95 %].
#
# A claim **holds** if all its marks pass. If one fails, it **holds with a correction** when the
# corrected form passes every check, and otherwise it **fails**. With a mixed mark and no failure
# it **depends on the scenario**. With nothing to measure it **cannot be checked**. A numerical
# check can refute a theorem but not prove it; the derivations are in notebooks
# [01](01_gaussian_behaviors.ipynb) to [06](06_robust_and_optimistic.ipynb).

# %% tags=["parameters"]
seed = 0
data_sets = 100  # of the discs, at the paper's settings
ranking_sets = 30  # of the discs, for each length of the past window
logs = 12  # of the building, for the open loop
loops = 4  # of the building, for a closed loop in each of four kinds of weather

# %%
from gbcore.studies.claims import Check, Claim, ClaimStudy

study = ClaimStudy(seed, data_sets, ranking_sets, logs, loops)
study.table()

# %% [markdown]
# ## Can a check fail?
#
# Every ✗ above is a failed check. To see one with no correction to rescue it, put a claim of our
# own through the same rule, once true and once false.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import linalg, optimize, special, stats

import gbcore as gb
from gbcore import plots
from gbcore.studies import BuildingStudy, DiscStudy

plots.use_style()
rng = np.random.default_rng(seed)
normal = rng.standard_normal(200_000)

for c in (1.645, 1.96):
    check = Check.mean("share above", 100 * (normal > c), 5, unit="%")
    print(Claim("a test of the rule", f"5 % of a standard normal lies above {c}.", [check]))

# %% [markdown]
# ## 1. Lemma 1: the first degree of freedom
#
# There are $D$ independent windows, $d$ free variables $w$, and $k = qL - d$ predicted values $y$.
# Write $P = (W^\mathrm{free} W^{\mathrm{free}\top})^{-1}$ and $\nu = D - qL + 1$.
#
# | printed | right |
# |:-:|:-:|
# | $r = \dfrac{Dk}{\nu}\, F_{d,\,\nu}(1 - \epsilon)$ | $r = \dfrac{Dk}{\nu}\, F_{k,\,\nu}(1 - \epsilon)$ |
#
# The miss $\delta = y - \hat M w$ is new noise plus the error of the fit. The two are independent,
# so $\delta \sim \mathcal N\big(0, (1 + \|w\|_P^2)\,\Sigma\big)$. The residuals of the fit are
# independent of both, and $D\hat\Sigma$ is a $k \times k$ Wishart matrix with $D - d$ degrees of
# freedom. A Gaussian vector weighed by such a matrix follows Hotelling's law:
#
# $$
# \frac{\|\delta\|^2_{\hat\Sigma^{-1}}}{1 + \|w\|_P^2} \sim \frac{Dk}{\nu}\, F_{k,\,\nu}.
# $$
#
# The first degree of freedom is the length of $\delta$. The printed factor in front has $k$
# already, so this looks like a slip in one subscript. Here is the experiment in plain NumPy.

# %%
D, d, k, trials = 60, 20, 3, 5000
nu = D - d - k + 1
free = rng.standard_normal((trials, D + 1, d))  # the last window of each trial is the new one
dependent = free @ rng.standard_normal((d, k)) + rng.standard_normal((trials, D + 1, k))

X, Y, w, y = free[:, :D], dependent[:, :D], free[:, D:], dependent[:, D:]
M = np.linalg.solve(X.mT @ X, X.mT @ Y)
Sigma = (Y - X @ M).mT @ (Y - X @ M) / D
miss, leverage = y - w @ M, w @ np.linalg.solve(X.mT @ X, w.mT)
distance = (miss @ np.linalg.solve(Sigma, miss.mT) / (1 + leverage)).ravel()

# %%
promised, fine = np.array([0.6, 0.7, 0.8, 0.9, 0.95, 0.99]), np.linspace(0.55, 0.995, 100)
_, axes = plt.subplots()
print("promised (%) ", *(f"{100 * level:5.1f}" for level in promised))
for label, first, colour in (("printed", d, plots.RED), ("right", k, plots.BLUE)):
    radius = D * k / nu * stats.f.ppf(promised, first, nu)
    covered = 100 * np.mean(distance[:, None] <= radius, axis=0)
    law = 100 * stats.f.cdf(stats.f.ppf(fine, first, nu), k, nu)
    axes.plot(100 * fine, law, color=colour, label=f"{label} radius, by Hotelling's law")
    axes.plot(100 * promised, covered, "o", color=colour, label=f"{label} radius, simulated")
    print(f"{label:13}", *(f"{value:5.1f}" for value in covered))
print(f"standard error at most {50 / np.sqrt(trials):.1f}")
axes.set(xlabel=r"promised coverage, $1 - \epsilon$ (%)", ylabel="coverage (%)")
axes.legend()
plt.show()

# %% [markdown]
# A predictor usually has more free variables than predicted ones, and at the usual risks the
# printed ellipsoid is then too small. gbcore uses the right radius; `printed=True` gives the other.
#
# ## 2. Theorem 3: a factor of 2
#
# | printed | right |
# |:-:|:-:|
# | $\lambda = 2\lambda_g / D$ | $\lambda = \lambda_g / D$ |
#
# Let $\Pi$ project on the row space of $W^\mathrm{free}$. DeePC's constraint on the free variables
# fixes $\Pi g$, and what remains, $g_\perp = (I - \Pi) g$, moves the output off the prediction:
# $\delta = y_\mathrm{f} - \hat M w = Y_\mathrm{f} (I - \Pi)\, g_\perp$. The regulariser is
# $\|g_\perp\|^2$, and the shortest $g_\perp$ that gives a chosen $\delta$ has
#
# $$
# \|g_\perp\|^2 = \delta^\top \big(Y_\mathrm{f} (I - \Pi) Y_\mathrm{f}^\top\big)^{-1} \delta
# = \frac1D \|\delta\|^2_{\hat\Sigma^{-1}}.
# $$
#
# So $\lambda_g h(g)$ is the min-min problem's penalty with $\lambda = \lambda_g / D$. The 2 would
# be right if that penalty carried a factor $\tfrac12$, as a Gaussian log-density does. Solve DeePC
# over $g$ on the discs, from rest, by its optimality conditions, and compare.

# %%
discs, lambda_g = DiscStudy(seed=seed), 5000.0
W = gb.data_matrix(discs.data.u, discs.data.y, discs.t_ini, discs.t_f)
W_p, U_f, Y_f = np.split(W, [3 * discs.t_ini, len(W) - discs.t_f])
D, past = W.shape[1], len(W_p)
rows = linalg.orth(np.vstack([W_p, U_f]).T)

H = discs.R * U_f.T @ U_f + discs.Q * Y_f.T @ Y_f + lambda_g * (np.eye(D) - rows @ rows.T)
conditions = np.block([[H, W_p.T], [W_p, np.zeros((past, past))]])
pull = discs.Q * discs.y_ref * Y_f.sum(axis=0)
g = np.linalg.solve(conditions, np.concatenate([pull, np.zeros(past)]))[:D]

for label, lam in (("printed", 2 * lambda_g / D), ("right", lambda_g / D)):
    plan = discs.plan(gb.Optimistic(discs.predictor, discs.Q, discs.R, lam=lam))
    print(Check.equal(f"inputs with the {label} λ = {lam:.1f}", plan.u.ravel(), U_f @ g, digits=7))

# %% [markdown]
# ## 3. Table I: which λ heads the DeePC row
#
# | printed | right |
# |:-:|:-:|
# | $\lambda_g = 10, \dots, 200$ | $\lambda = 10, \dots, 200$, so $\lambda_g = D\lambda$ |
#
# By section 2 the two readings differ by a factor of $D = 467$, so the data can tell them apart.
# The paper's text points the same way: it solves DeePC in the min-min form, and sets
# $\lambda = 50$ for its figures. Read as $\lambda_g$, the weights are so small that the controller
# expects the noise to do most of the work. In that range the cost need not even fall as the weight
# grows.

# %%
deepc = study.discs.filter(like="DeePC", axis=0).groupby("controller", sort=False)
weights, paper = deepc["lam"].first(), deepc["paper mean"].first()

_, axes = plt.subplots()
print("weight       ", *(f"{value:5.0f}" for value in weights))
for column, name, math, colour in (
    ("mean as λ_g", "read as λ_g", r"read as $\lambda_g$", plots.RED),
    ("mean", "read as λ", r"read as $\lambda$", plots.BLUE),
):
    low, median, high = (deepc[column].quantile(q) for q in (0.05, 0.5, 0.95))
    axes.fill_between(weights, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.plot(weights, median, color=colour, label=f"{math}: median, 5–95 %")
    print(f"{name:13}", *(f"{value:5.1f}" for value in median))
print("the paper's  ", *(f"{value:5.1f}" for value in paper))
axes.plot(weights, paper, "ko", label="the paper's Table I")
axes.set(xscale="log", xlabel="weight in the heading of Table I", ylabel="mean cost", ylim=0)
axes.set_xticks(weights, [f"{value:.0f}" for value in weights])
axes.legend(loc="lower center", ncols=2)
plt.show()

# %% [markdown]
# ## 4. Remark 3: where the square stands
#
# With $z = \mathrm{erf}^{-1}(1 - 2\epsilon)$:
#
# | printed | right |
# |:-:|:-:|
# | $c = \big(\sqrt{2\pi}\,\epsilon \exp(z)^2\big)^{-1}$ | $c = \big(\sqrt{2\pi}\,\epsilon \exp(z^2)\big)^{-1}$ |
#
# The CVaR is the mean of the worst share $\epsilon$ of the outcomes. For a standard normal they
# lie beyond $\sqrt2 z$, and its density has $\varphi'(x) = -x\,\varphi(x)$, so
#
# $$
# c = \frac1\epsilon \int_{\sqrt2 z}^\infty x\,\varphi(x)\,dx = \frac{\varphi(\sqrt2 z)}{\epsilon}
# = \frac{e^{-z^2}}{\sqrt{2\pi}\,\epsilon}.
# $$
#
# This is a matter of typesetting: the printed form is right if the square is read as part of the
# argument. Typed in as `exp(z)**2`, it puts the mean of the tail below the point where the tail
# begins.

# %%
print("    ε  tail begins  exp(z)²  exp(z²)  simulated")
for risk in (0.2, 0.05, 0.01):
    z = special.erfinv(1 - 2 * risk)
    printed, right = 1 / (np.sqrt(2 * np.pi) * risk * np.array([np.exp(z) ** 2, np.exp(z**2)]))
    tail = normal[normal > np.sqrt(2) * z]
    numbers = f"{risk:5.2f} {np.sqrt(2) * z:12.3f} {printed:8.3f} {right:8.3f}"
    print(f"{numbers}  {tail.mean():.3f} ± {stats.sem(tail):.3f}")

# %% [markdown]
# ## 5. After Theorem 2: convex in 1/λ
#
# | printed | also true |
# |:-:|:-:|
# | the bound is not convex in $(u_\mathrm{f}, \lambda)$ | it is convex in $(u_\mathrm{f}, t)$, with $t = 1/\lambda$ |
#
# The printed statement is right. The bound holds the product $\lambda \|w\|_P^2$, and the Hessian
# of $\lambda u^2$ has the determinant $-4u^2$. But one need not settle for a fixed $\lambda$,
# because in $t$ the bound reads
#
# $$
# \|u_\mathrm{f} - u_\mathrm{ref}\|_R^2
# + (\hat M w - y_\mathrm{ref})^\top (Q^{-1} - t\hat\Sigma)^{-1} (\hat M w - y_\mathrm{ref})
# + r\,\frac{1 + \|w\|_P^2}{t}.
# $$
#
# The last two terms each have the form $x^\top Y^{-1} x$, with $x$ and $Y \succ 0$ affine in
# $(u_\mathrm{f}, t)$. That is convex: it is the maximum over $a$ of $2a^\top x - a^\top Y a$, which
# is affine. Set every constant to 1, and join the same two points by a straight line in each pair
# of coordinates.


# %%
def bound(u, lam):
    return u**2 + (u - 1) ** 2 / (1 - 1 / lam) + lam * (1 + u**2)


along = np.linspace(0, 1, 101)
u = 4 - 2 * along
paths = {"λ": 2 + 18 * along, "1/λ": 1 / (1 / 2 + (1 / 20 - 1 / 2) * along)}
chord = bound(4, 2) + along * (bound(2, 20) - bound(4, 2))

_, axes = plt.subplots()
for (name, lam), colour in zip(paths.items(), (plots.RED, plots.BLUE), strict=True):
    axes.plot(along, bound(u, lam), color=colour, label=f"straight in (u, {name})")
    print(f"halfway in (u, {name}): bound {bound(u, lam)[50]:.1f}, chord {chord[50]:.1f}")
axes.plot(along, chord, "--", color=plots.GREY, label="chord")
axes.set(xlabel="share of the way from (u, λ) = (4, 2) to (2, 20)", ylabel="bound of Theorem 2")
axes.legend(loc="upper left")
plt.show()


# %% [markdown]
# So the min-max problem is one cone program, with nothing to tune. On the discs, compare it with a
# search over the paper's fixed-λ problems. [Notebook 11](11_causal_and_exact.ipynb) goes further.


# %%
def robust(lam, **options):
    controller = gb.Robust(discs.predictor, discs.Q, discs.R, risk=discs.risk, lam=lam, **options)
    return discs.plan(controller).cost


search = optimize.minimize_scalar(
    lambda excess: robust(discs.lam_min * (1 + np.exp(excess))), bounds=(-16, 3)
)
print(f"cone program in (u, t)   {robust(None, backend='cvxpy'):.1f}")
print(f"search over λ            {search.fun:.1f}")
print(f"the paper's λ = 2‖QΣ‖₂   {robust(2 * discs.lam_min):.1f}")

# %% [markdown]
# ## 6. The feedback policy: reading the errors off the outputs
#
# | printed | right |
# |:-:|:-:|
# | the error $e_j$ follows from the output $y_j$ | exactly so only if $\hat M_u$ is block lower triangular |
#
# Under the policy $u = \bar u + Ke$, the fitted model gives
#
# $$
# e_j = y_j - \bar y_j - \sum_{i \le j} \hat M_{u,ji}\,(u_i - \bar u_i)
# - \sum_{i > j} \hat M_{u,ji}\,(u_i - \bar u_i).
# $$
#
# The last sum is over inputs that have not been chosen yet. A causal plant has no such terms, but
# least squares does not know that, and fills them with estimation noise. `Plan.control` takes the
# later inputs as planned so far. With `causal=True` the sum is zero and the policy is exact. Draw
# errors on the building's fitted model, and see how well the outputs alone recover $Ke$.

# %%
print("fit            acausal part of M_u   error in Ke   planned cooling")
for name, causal in (("least squares", False), ("causal", True)):
    room = BuildingStudy(seed=seed, causal=causal)
    plan = room.controller(feedback=True).plan(**room.situation())
    M_u, steps = room.predictor.M_u, np.arange(room.t_f)
    later = np.repeat(steps, 2) > steps[:, None]

    e = rng.standard_normal((1000, room.t_f)) @ room.predictor.covariance_factor.T
    reaction = e @ plan.gain.T
    y = plan.y + (reaction @ M_u.T + e)[..., None]
    executed = np.hstack([plan.control(y[:, :j]) - plan.u[j] for j in steps])

    acausal = linalg.norm(M_u[later]) / linalg.norm(M_u)
    error = linalg.norm(executed - reaction) / linalg.norm(reaction)
    cooling = plan.u[:, 1].sum() * room.plant.dt
    print(f"{name:13} {100 * acausal:18.1f} % {100 * error:11.1f} % {cooling:z13.3f} kWh")

# %% [markdown]
# The same entries explain why a plan for a cold day can include a little cooling: to the fitted
# model, a late input may seem to warm the room at an earlier step.
#
# ## 7. Smaller points
#
# **Starting from rest does not make a log stationary.** From $x_0 = 0$ the state's covariance is
# $\sum_{i<t} A^i S A^{i\top}$, where $S$ is what input and noise add in one step. It grows with
# $t$, and settles only if $A$ is stable. The discs can turn freely, so theirs never does. Separate
# experiments from rest do meet Assumption 1, on any plant.
#
# **Caution does not narrow the box plots of Figure 1.** The plant is linear and the inputs are
# fixed in advance, so the output is a mean set by the controller plus noise that is the same for
# all. What GB-Robust shrinks is the distance $b$ of that mean from the reference, and with it the
# variance of the cost, which for $Q = I$ and a noise covariance $\Sigma$ is
# $4\,b^\top \Sigma\, b + 2\operatorname{tr}\Sigma^2$.

# %%
print(f"largest pole of the discs: {np.abs(linalg.eigvals(discs.plant.A)).max():.6f}")
for name in ("SPC", "GB-Robust"):
    run = discs.realise(discs.plan(name).u)
    angle, cost = run.y[:, -1].std(), run.cost(discs.Q, discs.R, discs.y_ref).std()
    print(f"{name:10} standard deviation of the last angle {angle:.3f} rad, of the cost {cost:.2f}")

# %% [markdown]
# **Slips of notation**, which change no result:
#
# | place | printed | meant |
# |---|---|---|
# | induced behavior | $w = \Pi\,[w_\mathrm{free}; w_\mathrm{dep}]$ | $\Pi^\top$, as in the formula that follows it |
# | Lemma 1 | $d$, the dimension of the behavior | $d_\mathrm{f}$, the number of free variables, as Section VI takes it |
# | proxy trajectory | a past of $T_\mathrm{ini} + 1$ samples | $T_\mathrm{ini}$ samples, as elsewhere |
# | proof of Theorem 1 | $\hat M_u u_\mathrm{f}$ beside $(\hat M_u K + I)\,e$ | $\hat M_u \bar u_\mathrm{f}$ |
# | Theorem 3 | $\mathcal Y = \mathbb R^{pT_\mathrm{ini}}$ | $\mathbb R^{pT_\mathrm{f}}$ |
#
# ## 8. The discs' ranking and the past window
#
# The paper's past window has 4 steps, the least that fixes the state of a fourth-order plant
# without noise. With noise it leaves the state poorly known. That inflates $\hat\Sigma$ and with it
# the error in $\hat M$, which is what GB-Robust guards against. Here the window grows and all else
# stays. DeePC and GB-Robust keep the settings that do best in Table I.

# %%
by_window = study.ranking.groupby("t_ini")
median, low, high = (by_window.quantile(q) for q in (0.5, 0.25, 0.75))
floor = discs.expected_cost(discs.optimum())
styles = [(plots.BLUE, "-"), (plots.ORANGE, ":"), (plots.RED, "--"), (plots.GREEN, "-.")]

_, axes = plt.subplots()
for name, (colour, line) in zip(median, styles, strict=True):
    axes.fill_between(median.index, low[name], high[name], color=colour, alpha=0.1, linewidth=0)
    axes.plot(median[name], line, marker=".", color=colour, label=name)
axes.axhline(floor, color=plots.GREY, linewidth=1, label="true model")
axes.set(xlabel="past window, t_ini (steps)", ylabel="expected cost: median, quartiles")
axes.set_xticks(median.index)
axes.legend()
plt.show()

cheapest = study.ranking.idxmin(axis=1)
wins = (cheapest == "GB-Robust").groupby("t_ini").sum()
print(median.round(2).assign(**{f"GB-Robust wins, of {ranking_sets}": wins}).to_string())
print(f"with the true model: {floor:.2f}")

# %% [markdown]
# The paper's ranking is right for its setting. Robustness pays while the predictor is poor; once a
# longer window has made it good, all four come close to the true model and caution has a small
# price.
#
# ## 9. The building's saving, by weather and seed
#
# The paper reports that feedback lowers the closed-loop cost by 77 %. It does not print the room,
# the weights or the weather, so [ours](../docs/differences.md) stand in, and that figure can be
# neither confirmed nor refuted here. Each point is two days under both controllers, with the same
# log, forecasts and noise. The daily mean is 0 °C when cold, 18 °C when mild and 28 °C when hot;
# the warming days are those of [notebook 09](09_building_closed_loop.ipynb).

# %%
fixed, policy = (study.savings.xs(name) for name in ("feedforward", "feedback"))
runs = fixed[["cost"]].assign(
    saving=100 * (1 - policy["cost"] / fixed["cost"]),
    energy=fixed["energy (kWh)"],
    saved=fixed["energy (kWh)"] - policy["energy (kWh)"],
)

_, axes = plt.subplots()
print("weather  cost without  saving by seed (%)", " " * (6 * loops - 18), "energy saved (kWh)")
for (weather, group), marker in zip(runs.groupby("weather", sort=False), "osD^", strict=True):
    axes.plot(group["cost"], group["saving"], marker, alpha=0.8, label=weather)
    by_seed = "".join(f"{value:z6.0f}" for value in group["saving"])
    energy = f"{group['saved'].mean():z.1f} ± {group['saved'].sem():.1f}"
    cost = f"{group['cost'].mean():12.2f}"
    print(f"{weather:8} {cost}  {by_seed}  {energy} of {group['energy'].mean():.1f}")
axes.axhline(77, color=plots.GREY, linestyle="--", label="the paper's 77 %")
axes.set(xscale="log", xlabel="cost without feedback", ylabel="cost saved by feedback (%)")
axes.legend(loc="center right")
plt.show()

# %% [markdown]
# Replanning at every step is feedback already, so both controllers hold the room near its limit
# when the weather forces them to work all day. The policy gains by not acting early against an
# excursion that may never come. That is a large share of the cost only when there is little else
# to pay for, so read a saving in per cent together with the cost that it is a share of.
