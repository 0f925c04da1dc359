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
# # Robust and optimistic control
#
# With few data, a whole ellipsoid of future outputs is plausible for each input. Should a
# controller plan for the worst point of this ellipsoid, for its centre, or for its best point?
#
# **What you need.** The confidence ellipsoid and the leverage of
# [notebook 03](03_confidence_bound.ipynb), and the two controllers at the end of
# [notebook 02](02_identification.ipynb). It helps to know Lagrange multipliers.
#
# **What this notebook shows.** Planning for the worst point gives the paper's robust controller.
# Planning for the centre gives
# [subspace predictive control](../docs/glossary.md#subspace-predictive-control) (SPC), and planning
# for the best point gives
# [data-enabled predictive control](../docs/glossary.md#data-enabled-predictive-control) (DeePC). We
# derive and compare them. This covers Section VI of the paper.

# %% tags=["parameters"]
seed = 0
risk = 0.1  # the paper's ε: the probability that the outcome is outside the ellipsoid
windows = 30  # short experiments in one data set, the paper's D
R = 0.05  # weight on the power; the weight Q on the temperature is 1
data_sets = 100  # behind the comparison of the controllers

# %%
import cvxpy as cp
import numpy as np
from scipy import linalg, optimize, stats

import gbcore as gb
from gbbook import draw
from gbcore import paper, plots
from gbcore.plants import LinearPlant
from gbcore.plots import page

plots.use_style()
defaults = page.Defaults(globals(), seed=0, risk=0.1, windows=30, R=0.05, data_sets=100)
rng = np.random.default_rng(seed)

# %% [markdown]
# ## Three ways to plan one step
#
# The heated box is at rest. In one step, a power $u$ raises its temperature by $y = 0.4\,u$, plus
# noise with a standard deviation of 0.2 K. We want to reach 1 K, and our cost is
# $J = R\,u^2 + (y - 1)^2$. We do not know the gain of 0.4 K/W, so we estimate it from twelve
# experiments.
#
# In one dimension the ellipsoid is the interval (3.6), which becomes wider for powers that are far
# from the data. For each power, we can evaluate the cost at the worst point of the interval, at its
# centre, or at its best point. This gives three functions to minimise.

# %%
powers = np.linspace(-4, 4, 801)
quantile = stats.t.ppf(1 - risk / 2, 12 - 1)


def one_step(tried, seen):
    """Return the interval for each power, and the cost of each power in the three cases."""
    gain = tried @ seen / (tried @ tried)
    variance = np.sum((seen - gain * tried) ** 2) / (12 - 1)
    half = quantile * np.sqrt(variance * (1 + powers**2 / (tried @ tried)))  # (3.6)
    miss = np.abs(gain * powers - 1)
    misses = {"worst case": miss + half, "mean": miss, "best case": np.maximum(miss - half, 0)}
    return gain * powers, half, {name: R * powers**2 + x**2 for name, x in misses.items()}


# %% [markdown]
# We want the first figure to show the effect of the interval alone, without the effect of one
# random estimate. We therefore construct the data: we adjust the noise so that the estimated gain
# and noise variance are exactly the true ones. The three plans then do not depend on the seed. They
# depend only on the *excitation*, which is the root-mean-square power in the experiments.

# %%
pattern = np.linspace(-1, 1, 12) / np.linspace(-1, 1, 12).std()
noise = rng.standard_normal(12)
noise -= pattern * (pattern @ noise) / (pattern @ pattern)  # no effect on the estimated gain
noise *= 0.2 * np.sqrt(12 - 1) / np.linalg.norm(noise)  # an estimated variance of 0.2²


def constructed(excitation):
    return excitation * pattern, 0.4 * excitation * pattern + noise


# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the interval and the three costs, for several excitations.
def three_plans(excitation):
    data = constructed(excitation)
    mean, half, costs = one_step(*data)
    titles = "The predicted temperature", "The three costs"
    left, right = draw.panels(*titles, height=3.5, xlabel="power $u$ (W)")
    draw.cloud(left, np.column_stack(data), "black", s=12, alpha=1, zorder=3, label="data")
    draw.band(left, powers, mean, half, plots.GREY, label=f"{1 - risk:.0%} interval")
    left.plot(powers, mean, color=plots.GREY, lw=1)
    left.axhline(1.0, color="black", ls="--", lw=1, label="reference")
    for (name, cost), color in zip(
        costs.items(), (plots.RED, plots.BLUE, plots.GREEN), strict=True
    ):
        i = cost.argmin()
        ends = mean[i] - half[i], mean[i] + half[i]
        assumed = {"worst case": ends[int(mean[i] > 1)], "best case": np.clip(1, *ends)}
        left.plot([powers[i]] * 2, ends, color=color, lw=1)
        left.plot(powers[i], assumed.get(name, mean[i]), "o", color=color, zorder=4)
        right.plot(powers, cost, "-o", color=color, markevery=[i], label=name)
        print(f"{name:10}  plans {powers[i]:.2f} W, at a cost of {cost[i]:.2f}")
    left.set(ylabel="temperature $y$ (K)", xlim=(-2, 3.2), ylim=(-1.5, 2.5))
    right.set(ylabel="cost $J$", xlim=(-0.5, 3.2), ylim=(0, 3))
    draw.legend(columns=3)


page.slider(
    three_plans,
    [0.1, 0.15, 0.25, 0.35, 1.0],
    start=0.15,
    label="excitation = {:.2f} W",
    caption="Each dot is a planned power, with the temperature that the plan assumes (left) and"
    " its cost (right). Increase the excitation. Notice that the interval becomes narrower"
    " and that the worst-case plan uses more power, while the plan for the mean does not"
    " move.",
    alt="On the left, twelve data points near zero and an interval that widens with the power."
    " On the right, three cost curves. The worst-case curve has its minimum at a much"
    " smaller power than the curve for the mean.",
)
defaults.note("risk", "R")

# %% [markdown]
# With an excitation of 0.15 W, the three plans are very different.
#
# - The plan for the **mean** uses 1.90 W. It relies on the estimate, although this power is far
#   outside the data.
# - The plan for the **worst case** uses only 0.35 W. More power would raise the mean, but it would
#   also widen the interval, so the lower end would not improve.
# - The plan for the **best case** uses 0.78 W. It assumes that the errors will be in its favour and
#   provide most of the heating.
#
# With strong excitation, the worst-case plan uses *more* power than the plan for the mean. The
# interval then hardly depends on the power, and the plan heats more in case the noise cools the
# box. So a robust controller does not always use small inputs. It avoids inputs whose effect is
# uncertain.
#
# With ordinary random data, the estimates vary, and so do the plans. We count how often the
# worst-case plan uses less power than the plan for the mean.

# %%
for excitation in (0.15, 1.0):
    smaller = []
    for _ in range(1000):
        tried = excitation * rng.standard_normal(12)
        *_, costs = one_step(tried, 0.4 * tried + 0.2 * rng.standard_normal(12))
        size = {name: abs(powers[cost.argmin()]) for name, cost in costs.items()}
        smaller.append(size["worst case"] < size["mean"])
    share = np.mean(smaller)
    print(f"excitation {excitation:.2f} W: less power in {share:.0%} of data sets")
defaults.note("risk", "R")

# %% [markdown]
# With weak excitation this happens in about three quarters of the data sets, and with strong
# excitation almost never. The constructed data therefore show the typical case.
#
# ## Two steps and two heaters
#
# A robust controller is most useful when it can choose between inputs. We give the box of
# [notebook 05](05_chance_constraints.ipynb) a second, weaker heater:
#
# $$
# y_t = 0.8\,y_{t-1} + 0.4\,u_{1,t} + 0.3\,u_{2,t} + \xi_t . \tag{6.1}
# $$
#
# The experiments vary the weak heater by about 1 W, and the strong heater by only 0.1 W. We
# therefore know little about the more effective heater. We plan two steps from rest, so that the
# ellipsoid is an ellipse in the plane. The reference is 1 K at both steps.
#
# We state the paper's estimate with `causal=False`, and we state the weights $Q$ and $R$. By default,
# gbcore changes to a causal estimate if a log shows feedback, and it weighs each signal by one over its
# variance in the log.

# %%
gains = np.array([[0.4, 0.3]])
box = LinearPlant(0.8, 0.8 * gains, 1, gains, process_covariance=0.2**2)
rest, y_ref = (np.zeros((1, 2)), np.zeros(1)), np.ones(2)


def experiments(count):
    """Return inputs and outputs of independent experiments of three steps, as Lemma 1 assumes."""
    u = rng.standard_normal((count, 3, 2)) * [0.1, 1.0]
    log = gb.simulate(box, u, x0=rng.standard_normal((count, 1)), seed=rng)
    return log.u, log.y


def estimate(data):
    """Return the predictor, and the block of P for the four future inputs."""
    W_free = gb.data_matrix(*data, t_ini=1, t_f=2)[:-2]
    P = linalg.solve(W_free @ W_free.T, np.eye(7), assume_a="pos")
    predictor = gb.fit(*data, t_ini=1, t_f=2, offset=False, causal=False)
    return predictor, P[3:, 3:]  # from rest, w_ini is zero


data = experiments(windows)
predictor, P = estimate(data)
M_u, Sigma, r = predictor.M_u, predictor.covariance, predictor.radius(risk)

# %% [markdown]
# We write $w = (w_\mathrm{ini}, u_\mathrm{f})$ for the free entries, $\mu = \hat M w$ for the
# predicted mean, and $\hat\Sigma$ for $\hat\Sigma_\mathrm{pred}$. The set of plausible outputs is
# the ellipsoid of Lemma 1,
#
# $$
# \begin{aligned}
# \mathcal M_\epsilon &= \big\{ y : \|y - \mu\|^2_{\hat\Sigma^{-1}} \le \rho \big\}, \\
# \rho &= r(\epsilon)\,\big(1 + \|w\|_P^2\big),
# \end{aligned} \tag{6.2, paper 22}
# $$
#
# where $P = (W_\mathrm{free} W_\mathrm{free}^\top)^{-1}$. The input determines both the centre and
# the size of this set. For this reason, the paper does not use a feedback policy here. A random
# input would make the size random too, and the problem would not be convex.
#
# The robust controller minimises the worst cost over the ellipsoid:
#
# $$
# \min_{u_\mathrm{f} \in \mathcal U}\ \max_{y_\mathrm{f} \in \mathcal M_\epsilon} J(u_\mathrm{f},
# y_\mathrm{f}) . \tag{6.3, paper 23}
# $$
#
# The maximum of a convex cost lies on the boundary of the ellipsoid. In the plane, we can find it
# by trying many points of the boundary. We compare two inputs of the same size. Each applies 1 W at
# both steps, to one heater only.

# %%
angle = np.linspace(0, 2 * np.pi, 3600)
unit_boundary = np.column_stack([np.cos(angle), np.sin(angle)]) @ np.linalg.cholesky(Sigma).T


def boundary(u):
    return M_u @ u + np.sqrt(r * (1 + u @ P @ u)) * unit_boundary  # (6.2)


def worst_cost(u):
    return R * u @ u + np.sum((boundary(u) - y_ref) ** 2, axis=1).max()


alone = {"Strong heater": np.array([1.0, 0, 1, 0]), "Weak heater": np.array([0.0, 1, 0, 1])}
for name, u in alone.items():
    print(f"{name:13}  ρ = {r * (1 + u @ P @ u):5.1f}, worst cost {worst_cost(u):5.2f}")


# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the ellipse of each input, and its worst point.
def draw_worst(ax, u, reach):
    y = boundary(u)
    miss = np.sum((y - y_ref) ** 2, axis=1)
    ax.plot(*y.T, label="plausible outputs")
    draw.ellipse(ax, y_ref, np.eye(2), miss.max(), plots.RED, ls=":", label="worst cost")
    ax.plot(*y[miss.argmax()], "o", color=plots.RED)
    ax.plot(*y_ref, "+", color="black", ms=9, label="reference")
    ends = 1 - reach, 1 + reach
    ax.set(xlabel="$y_0$ (K)", ylabel="$y_1$ (K)", aspect="equal", xlim=ends, ylim=ends)


reach = 1.1 * np.sqrt(max(map(worst_cost, alone.values())))
for ax, u in zip(draw.panels(*alone, height=4.1), alone.values(), strict=True):
    draw_worst(ax, u, reach)
draw.legend()
page.show(
    caption="The worst cost is {:.1f} with the strong heater, which was hardly excited, and {:.1f} with"
    " the weak heater. The red dot is the point of the ellipse that is farthest from the reference."
    " All points of the dotted circle have the same cost.".format(*map(worst_cost, alone.values())),
    alt="Two panels, each with an ellipse inside a dotted circle around the reference. The"
    " ellipse is larger for the strong heater than for the weak heater.",
)

# %% [markdown]
# ## An upper bound on the worst cost
#
# We cannot search the boundary in this way when the horizon has thirty steps. The paper replaces
# the maximum by an upper bound, which we derive with a Lagrange multiplier $\lambda \ge 0$.
#
# Let $\delta = y - \mu$ be the deviation from the mean, and let $z = \mu - y_\mathrm{ref}$ be the
# tracking error of the mean. The cost of the outputs is $\|z + \delta\|_Q^2$. Inside the ellipsoid,
# $\rho - \|\delta\|^2_{\hat\Sigma^{-1}}$ is not negative, so this cost is at most
#
# $$
# \|z + \delta\|_Q^2 + \lambda\big(\rho - \|\delta\|^2_{\hat\Sigma^{-1}}\big). \tag{6.4}
# $$
#
# We now maximise (6.4) over all $\delta$, including those outside the ellipsoid. This can only
# increase the maximum, so the result is still an upper bound. The function is quadratic in
# $\delta$. It is strictly concave if $\lambda\hat\Sigma^{-1} - Q$ is positive definite, and its
# maximum is then at $\delta = (\lambda\hat\Sigma^{-1} - Q)^{-1} Q z$. We insert this value, and
# simplify with the matrix inversion lemma.
#
# <blockquote>
#
# **Theorem 2.** For every input and every $\lambda > \|Q\hat\Sigma\|_2$, the worst cost is at
# most
#
# $$
# \begin{aligned}
# B(u_\mathrm{f}, \lambda) = {} & \|u_\mathrm{f} - u_\mathrm{ref}\|_R^2 \\
# & + \|\mu - y_\mathrm{ref}\|^2_{Q_\lambda} \\
# & + \lambda\,r(\epsilon)\,\big(1 + \|w\|_P^2\big),
# \end{aligned} \tag{6.5, paper 24}
# $$
#
# where $Q_\lambda = (Q^{-1} - \hat\Sigma/\lambda)^{-1}$.
#
# </blockquote>
#
# The bound is the cost of SPC with two changes. First, the tracking error has the larger weight
# $Q_\lambda$, especially in the directions in which the noise is large. Second, an input is
# penalised for its leverage, that is, for its distance from the data.
#
# For a fixed $\lambda$, the bound is a convex quadratic function of the input. The paper's
# controller minimises it:
#
# $$
# \min_{u_\mathrm{f} \in \mathcal U}\ B(u_\mathrm{f}, \lambda). \tag{6.6, paper 26}
# $$
#
# Here is the library's code for the bound. It works in the basis of the eigenvectors of
# $Q^{1/2}\hat\Sigma Q^{1/2}$, where the weight $Q_\lambda$ is diagonal. As in notebook 02, `problem`
# holds the symbols.

# %%
page.source(paper.robust)

# %% [markdown]
# We write $\lambda_{\min} = \|Q\hat\Sigma\|_2$. The paper's case study uses
# $\lambda = 2\lambda_{\min}$. Our example has no input limits, so we can also find the minimum by
# hand. We set the gradient to zero, which gives a linear system.


# %%
def bound(u, lam, fit=predictor, P=P):
    z = fit.M_u @ u - y_ref
    tracking = z @ np.linalg.solve(np.eye(2) - fit.covariance / lam, z)
    return R * u @ u + tracking + lam * r * (1 + u @ P @ u)  # (6.5)


def best_input(lam, fit=predictor, P=P):
    weighted = np.linalg.solve(np.eye(2) - fit.covariance / lam, fit.M_u).T  # M_u' Q_λ
    return np.linalg.solve(R * np.eye(4) + weighted @ fit.M_u + lam * r * P, weighted @ y_ref)


lam_min = np.linalg.norm(Sigma, 2)
u = best_input(2 * lam_min)
robust = gb.Robust(predictor, Q=1, R=R, risk=risk, lam=2 * lam_min).plan(*rest, y_ref)
print(f"smallest bound: {bound(u, 2 * lam_min):.3f} by hand, {robust.cost:.3f} from gbcore")
print("same inputs:", np.allclose(u, robust.u.ravel(), atol=1e-6))

# %% [markdown]
# Let us check that (6.5) is an upper bound. We take the plan for one value of $\lambda$, and find
# its worst cost on the boundary of its ellipse. We then keep this input, and evaluate (6.5) for
# other values of $\lambda$.


# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the plan for one λ, and the bound for its input.
def robust_plan(multiple):
    u = best_input(multiple * lam_min)
    multiples = 1 + np.geomspace(0.001, 30, 200)
    curve = [bound(u, x * lam_min) for x in multiples]
    own = bound(u, multiple * lam_min)

    left, right = draw.panels("The ellipse of the plan", "The bound for this input", height=3.9)
    draw_worst(left, u, 2)
    right.loglog(multiples, curve, color=plots.GREEN, label="bound (6.5)")
    right.plot(multiple, own, "o", color=plots.GREEN)
    right.axhline(worst_cost(u), color=plots.RED, ls=":")
    right.set(xlabel=r"$\lambda / \lambda_{\min}$", ylabel="cost", xlim=(0.9, 30), ylim=(0.5, 30))
    right.set_xticks([1, 2, 5, 10, 20], [1, 2, 5, 10, 20])
    right.set_yticks([1, 2, 5, 10, 20], [1, 2, 5, 10, 20])
    right.minorticks_off()
    draw.legend()
    print(f"power: strong heater {abs(u[::2]).sum():.2f} W, weak {abs(u[1::2]).sum():.2f} W")
    print(f"worst cost {worst_cost(u):.2f}, bound {own:.2f}, its minimum {min(curve):.2f}")


page.slider(
    robust_plan,
    [1.05, 1.3, 2.0, 5.0, 20.0],
    start=2.0,
    label="λ = {:g} × its lower limit",
    caption="Change the λ for which the plan is made (the green dot). Notice that the green curve"
    " always touches the worst cost and never goes below it. A small λ centres the ellipse"
    " on the reference. A large λ gives a smaller ellipse that lies farther from the"
    " reference.",
    alt="On the left, an ellipse near the reference. On the right, a curve of the bound"
    " against λ, whose minimum touches a horizontal line at the worst cost.",
)
defaults.note("seed", "risk", "windows", "R")

# %% [markdown]
# The plan uses mainly the weak heater, whose effect it knows well. The bound is never below the
# worst cost, and for one value of $\lambda$ the two are equal. This holds in general. The bound is
# the Lagrange dual of a problem with a single quadratic constraint, and such a problem has no
# duality gap.
#
# ### Alternating between the input and the multiplier
#
# If we minimised (6.5) over both $u_\mathrm{f}$ and $\lambda$, we would therefore solve the min-max
# problem (6.3) exactly. The paper notes that this joint problem is not convex, but that it is
# convex in each variable when the other is fixed. It suggests an algorithm that alternates between
# the two convex problems, and then keeps $\lambda$ fixed for simplicity.
#
# The paper gives no details of that algorithm, so the following version is our reading of it. Each
# round solves both problems exactly:
#
# $$
# \begin{aligned}
# u_{k} &= \arg\min_{u}\ B(u, \lambda_{k-1}), \\
# \lambda_{k} &= \arg\min_{\lambda > \lambda_{\min}} B(u_k, \lambda).
# \end{aligned} \tag{6.7}
# $$
#
# Neither step can increase $B$. Since there is no duality gap, $B(u_k, \lambda_k)$ is the worst
# cost of the input $u_k$. The first round gives the plan of the paper's controller with
# $\lambda = \lambda_0$.


# %%
def alternate(start, rounds, fit=predictor, P=P):
    """Return the worst cost after each round of (6.7), from λ = start × λ_min."""
    least = np.linalg.norm(fit.covariance, 2)

    def bound_at(s, u):  # λ = λ_min (1 + exp(s)) stays above λ_min
        return bound(u, least * (1 + np.exp(s)), fit, P)

    lam, costs = start * least, []
    for _ in range(rounds):
        u = best_input(lam, fit, P)
        search = optimize.minimize_scalar(bound_at, bounds=(-25, 10), args=(u,), method="bounded")
        lam = least * (1 + np.exp(search.x))
        costs.append(search.fun)
    return np.array(costs)


# %% [markdown]
# We compare this with the exact solution of (6.3), which `gb.Robust` returns when we give it no
# $\lambda$. It uses the fact that (6.5) is jointly convex in the input and $1/\lambda$, as
# [notebook 11](11_causal_and_exact.ipynb) shows.

# %%
page.source(paper.exact_robust)

# %% [markdown]
# We start the alternation from the paper's value of $\lambda$, from a large value, and from a value
# very close to $\lambda_{\min}$.

# %%
exact = gb.Robust(predictor, Q=1, R=R, risk=risk).plan(*rest, y_ref)
print(f"exact solution: worst cost {exact.cost:.4f}, at λ = {exact.lam / lam_min:.3f} λ_min")
print(f"search of its boundary:    {worst_cost(exact.u.ravel()):.4f}\n")

histories = {start: alternate(start, 20) for start in (2, 10, 1.001)}
print("worst cost after round", *(f"{k:7}" for k in (1, 2, 5, 10, 20)))
for start, costs in histories.items():
    print(f"from {start:5g} λ_min      ", *(f"{costs[k - 1]:7.4f}" for k in (1, 2, 5, 10, 20)))

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Plot the distance from the exact solution.
labels = dict(xlabel="round", ylabel="excess worst cost (%)", yscale="log")
(ax,) = draw.panels(
    "The alternating algorithm", ylim=(1e-3, 200), xticks=[1, 5, 10, 15, 20], **labels
)
for (start, costs), marker in zip(histories.items(), "os^", strict=True):
    excess = np.maximum(100 * (costs / exact.cost - 1), 1e-6)
    ax.plot(range(1, 21), excess, marker=marker, ms=4, label=rf"from {start:g} $\lambda_{{\min}}$")
draw.legend()
gaps = 100 * (histories[2] / exact.cost - 1)
page.show(
    caption=f"From the paper's λ, the worst cost exceeds that of the exact solution by {gaps[0]:z.1f} %"
    f" after one round, and by {gaps[4]:z.1f} % after five. The exact λ is {exact.lam / lam_min:.2f} times"
    " its lower limit, and a start near the exact λ needs the fewest rounds.",
    alt="Three falling curves of the excess cost against the round, on a logarithmic axis.",
)

# %% [markdown]
# One data set may not be typical, so we repeat the comparison on many, always starting from the
# paper's $\lambda = 2\lambda_{\min}$.

# %%
estimates = [estimate(experiments(windows)) for _ in range(data_sets)]
solutions = [gb.Robust(fit, Q=1, R=R, risk=risk).plan(*rest, y_ref) for fit, _ in estimates]
alternated = np.array([alternate(2, 10, *each) for each in estimates])
excess = 100 * (alternated / np.array([[each.cost] for each in solutions]) - 1)

print("excess (%) after round", *(f"{k:7}" for k in (1, 2, 5, 10)))
for name, row in {"median": np.median(excess, axis=0), "largest": excess.max(axis=0)}.items():
    print(f"{name:22}", *(f"{row[k - 1]:7.2f}" for k in (1, 2, 5, 10)))
defaults.note()

# %% [markdown]
# The alternation works well in this example. With the fixed $\lambda = 2\lambda_{\min}$, the worst
# cost is 22 % above the exact one in the median. Five rounds reduce this to less than 1 %, and
# after ten rounds it is at most about 1 % on every data set. Each round needs one quadratic problem
# and one scalar search.
#
# The disadvantage is that the alternation only approaches the solution, so we must decide when to
# stop it. This is one small example without input limits, and other problems may need more rounds.
#
# ## Planning for the best case
#
# An optimistic controller replaces the maximum in (6.3) by a minimum. With the radius $\rho$ of
# (6.2), this problem is not convex. It also has an unwanted effect: the controller would choose
# inputs far from the data only to make the ellipsoid larger (see Exercise 2).
#
# The paper therefore replaces $\rho$ by a constant $\alpha$, which removes the epistemic part. It
# then replaces the constraint by a penalty, again with a multiplier $\lambda$:
#
# $$
# \begin{aligned}
# \min_{u_\mathrm{f} \in \mathcal U,\, y_\mathrm{f}}\ & J(u_\mathrm{f}, y_\mathrm{f}) \\
# & + \lambda\big(\|y_\mathrm{f} - \mu\|^2_{\hat\Sigma^{-1}} - \alpha\big) .
# \end{aligned} \tag{6.8, paper 27}
# $$
#
# The constant $\lambda\alpha$ does not affect the plan, so we leave it out. The controller now
# chooses the deviation $y_\mathrm{f} - \mu$ as if it could choose the noise. The less likely this
# deviation is, the larger its penalty.

# %%
page.source(paper.optimistic)

# %% [markdown]
# We compare this with (6.8), written out by hand.

# %%
lam = 0.02
u_f, y_f = cp.Variable(4), cp.Variable(2)
J = R * cp.sum_squares(u_f) + cp.sum_squares(y_f - y_ref)
by_hand = cp.Problem(cp.Minimize(J + lam * cp.matrix_frac(y_f - M_u @ u_f, Sigma)))  # (6.8)
by_hand.solve(solver=cp.CLARABEL)

optimistic = gb.Optimistic(predictor, Q=1, R=R, lam=lam).plan(*rest, y_ref)
print("same inputs:", np.allclose(u_f.value, optimistic.u.ravel(), atol=1e-4))
print("assumed outputs:", optimistic.y.ravel().round(2))
print("predicted mean: ", optimistic.y_mean.ravel().round(2))

# %% [markdown]
# ### The optimistic controller is DeePC
#
# DeePC does not estimate a predictor. As in (2.9), which is the paper's (4), it writes the
# trajectory as a combination of the recorded windows, $(w, y_\mathrm{f}) = Wg$, and adds
# $\lambda_g\, h(g)$ to the cost. We use the projection-based regulariser
#
# $$
# \begin{aligned}
# h(g) &= \|(I - \Pi)\,g\|^2, \\
# \Pi &= W_\mathrm{free}^\dagger W_\mathrm{free}.
# \end{aligned} \tag{6.9, paper 5}
# $$
#
# The library has one function for DeePC with any regulariser, and one for the matrix $I - \Pi$.

# %%
page.source(paper.deepc, paper.unseen_part)

# %% [markdown]
# To see what this regulariser does, we split $g$ into two parts.
#
# - The part $\Pi g$ is determined by $w$. It produces the outputs $\hat M w = \mu$, and it has no
#   penalty.
# - The remaining part $g_0 = (I - \Pi)g$ does not change $w$. It adds $Eg_0$ to the outputs, where
#   $E = W_\mathrm{dep}(I - \Pi)$ is the matrix of residuals of the regression.
#
# DeePC can therefore add any combination of the recorded residuals to its prediction. The shortest
# $g_0$ that adds a given $\delta$ has $\|g_0\|^2 = \delta^\top (EE^\top)^{-1}\delta$. Since
# $EE^\top = D\hat\Sigma$, the penalty is
# $(\lambda_g / D)\,\|y_\mathrm{f} - \mu\|^2_{\hat\Sigma^{-1}}$, which is the penalty in (6.8).
#
# <blockquote>
#
# **Theorem 3.** With the regulariser (6.9) and no limits on the outputs, the inputs and outputs
# of DeePC solve the optimistic problem (6.8) with $\lambda = \lambda_g / D$.
#
# </blockquote>
#
# The paper prints $\lambda = 2\lambda_g / D$. With both costs as the paper states them, our
# derivation has no factor of 2. To check this, we solve DeePC over $g$, and compare its inputs with
# those for both values.

# %%
W = gb.data_matrix(*data, t_ini=1, t_f=2)
Pi = np.linalg.pinv(W[:-2]) @ W[:-2]
lambda_g, g = lam * windows, cp.Variable(windows)
deepc = cp.Problem(
    cp.Minimize(J + lambda_g * cp.sum_squares(g - Pi @ g)),  # (6.9)
    [W @ g == cp.hstack([np.zeros(3), u_f, y_f])],
)
deepc.solve(solver=cp.CLARABEL)

candidates = {
    "optimistic, λ = λ_g/D": gb.Optimistic(predictor, Q=1, R=R, lam=lambda_g / windows),
    "optimistic, λ = 2λ_g/D": gb.Optimistic(predictor, Q=1, R=R, lam=2 * lambda_g / windows),
    "gb.DeePC": gb.DeePC(predictor, Q=1, R=R, lambda_g=lambda_g),
}
for name, controller in candidates.items():
    gap = np.abs(controller.plan(*rest, y_ref).u.ravel() - u_f.value).max()
    print(f"{name:22}  differs from DeePC over g by {gap:.4f} W")

# %% [markdown]
# The paper's interpretation does not depend on this factor. DeePC plans for a favourable outcome of
# the noise, and it ignores the epistemic uncertainty. As $\lambda_g$ grows, deviations from the
# mean become more expensive, and DeePC approaches SPC.
#
# The theorem also saves computation. `gb.DeePC` does not have to solve for $g$, so the time for one
# plan does not depend on the length of the log.
#
# ## Comparing the controllers on the true box
#
# Each controller makes one plan from each data set. Since we know the true box, we can compute the
# exact expected cost of these inputs.
#
# We add one more controller from the paper's case study. It is *stochastic model predictive control
# with a multi-step model* (MSM-SMPC), by
# [Fiedler et al. (2023)](../docs/bibliography.md#fiedler-2023), whom we cite through the paper. It
# is neither pessimistic nor optimistic. It minimises the expected cost, with the covariance (3.3)
# that includes the epistemic uncertainty:
#
# $$
# \begin{aligned}
# \min_{u_\mathrm{f}}\ & J(u_\mathrm{f}, \mu) \\
# & + \operatorname{tr}(Q\hat\Sigma)\big(1 + \|w\|_P^2\big).
# \end{aligned} \tag{6.10, paper 28}
# $$

# %%
page.source(paper.msm)

# %% [markdown]
# We compare all these controllers on the small data sets, and on data sets that are 100 times as large.

# %%
memory = np.array([[1.0, 0.0], [0.8, 1.0]])
true_M_u, true_L = np.kron(memory, gains), 0.2 * memory  # the true covariance is L L'


def plans(fit):
    least = np.linalg.norm(fit.covariance, 2)
    controllers = {
        f"DeePC, λ = {lam}": gb.Optimistic(fit, Q=1, R=R, lam=lam),
        "SPC": gb.SPC(fit, Q=1, R=R),
        "MSM-SMPC": gb.MSM(fit, Q=1, R=R),
        "robust, exact": gb.Robust(fit, Q=1, R=R, risk=risk),
        "robust, 2 λ_min": gb.Robust(fit, Q=1, R=R, risk=risk, lam=2 * least),
        "robust, 10 λ_min": gb.Robust(fit, Q=1, R=R, risk=risk, lam=10 * least),
    }
    return {name: controller.plan(*rest, y_ref) for name, controller in controllers.items()}


def expected_cost(plan):
    u = plan.u.ravel()
    return R * u @ u + np.sum((true_M_u @ u - y_ref) ** 2) + np.sum(true_L**2)


large = [estimate(experiments(100 * windows)) for _ in range(max(1, data_sets // 5))]
studies = {
    windows: [plans(fit) for fit, _ in estimates],
    100 * windows: [plans(fit) for fit, _ in large],
}

# %% tags=["hide-input"] jupyter={"source_hidden": true}
# Print and plot the expected costs.
titles = (f"{count} experiments in a data set" for count in studies)
axes = draw.panels(*titles, height=3.4, xlabel="expected cost on the true box", xlim=(0, 2.5))
largest = []
for ax, (count, study) in zip(axes, studies.items(), strict=True):
    costs = {name: [expected_cost(each[name]) for each in study] for name in study[0]}
    largest += [max(costs["SPC"]), max(costs["robust, 2 λ_min"])]
    draw.strips(ax, {name: np.minimum(values, 2.48) for name, values in costs.items()})
    print(f"{count:4} experiments       median  largest")
    for name, values in costs.items():
        print(f"  {name:20} {np.median(values):6.2f}  {max(values):7.2f}")
axes[1].set_yticklabels([])
draw.legend()
page.show(
    caption="With fewer experiments (left), the largest cost is {:.2f} for SPC, and {:.2f} for the"
    " paper's robust controller. With more experiments (right), these are {:.2f} and {:.2f}. Costs"
    " beyond the axis are drawn at its end.".format(*largest),
    alt="Rows of dots for six controllers, one dot for each data set. The rows are wide in the left"
    " panel, and narrow in the right one.",
)
defaults.note()

# %% [markdown]
# With few experiments, SPC and DeePC rely on a poor estimate of the strong heater, and their cost
# is sometimes very high. MSM-SMPC and the robust controller with $\lambda = 2\lambda_{\min}$ have a
# lower median cost, and a much lower largest cost.
#
# The exact robust controller is no better here than the paper's choice of
# $\lambda = 2\lambda_{\min}$, and its largest cost is higher. This is no contradiction. It
# minimises the worst cost over the ellipsoid, while this comparison measures the expected cost on
# the true box.
#
# ### What the bound says about the cost
#
# The [value at risk](../docs/glossary.md#value-at-risk) of the cost is the smallest level that the
# cost stays below with the probability $1 - \epsilon$. The outcome lies in the ellipsoid with that
# probability, and no outcome in the ellipsoid costs more than the worst cost. The worst cost is
# therefore an upper bound on the value at risk, and so is (6.5). This is Remark 4 of the paper. We
# test it on all the small data sets, with new noise.

# %%
inside, below = [], []
for each in studies[windows]:
    plan = each["robust, 2 λ_min"]
    y = true_M_u @ plan.u.ravel() + rng.standard_normal((200, 2)) @ true_L.T
    inside.append(plan.predictor.predict(*rest, plan.u).ellipsoid(risk).contains(y))
    below.append(R * np.sum(plan.u**2) + np.sum((y - y_ref) ** 2, axis=1) <= plan.cost)

print(f"intended probability    {1 - risk:.1%}")
print(f"inside the ellipsoid    {np.mean(inside):.1%}")
print(f"cost below the bound    {np.mean(below):.1%}")
defaults.note()

# %% [markdown]
# The cost stays below the bound more often than required, because many outcomes outside the
# ellipsoid also have a low cost.
#
# ## Limits of the methods
#
# - **Robustness can raise the average cost.** With many data, the epistemic uncertainty is small,
#   and SPC minimises the expected cost. The robust controller still plans for the worst noise. A
#   very large $\lambda$ raises the cost with both amounts of data.
# - **Lemma 1 assumes an input that does not depend on the data.** A plan is computed from the data,
#   and it prefers inputs whose effect happens to be overestimated. The coverage above is therefore
#   a measurement and not a guarantee. Overlapping windows and non-Gaussian noise also change it.
#   [Notebook 12](12_adaptive.ipynb) calibrates the radius on measured errors.
# - **Only the cost is protected.** The output limits of `gb.Robust` apply to the predicted mean. To
#   obtain a safety margin, use a [chance constraint](05_chance_constraints.ipynb).
# - **The matrix $\hat\Sigma$ must be invertible.** On data without noise, `gb.Robust` and
#   `gb.Optimistic` raise an error. SPC is exact in that case.
#
# ## What we learnt
#
# - The robust controller minimises the worst cost over the confidence ellipsoid. It avoids inputs
#   whose effect the data do not show well.
# - Theorem 2 bounds the worst cost by a quadratic function, for each $\lambda$. Minimising over
#   $\lambda$ as well solves the min-max problem exactly, and in our example alternating between the
#   input and $\lambda$ comes close in a few rounds.
# - DeePC with the projection-based regulariser plans for a favourable outcome of the noise. It
#   approaches SPC as its weight grows.
# - Accounting for epistemic uncertainty helps most when the data are few or unevenly excited.
#
# [Notebook 07](07_two_discs.ipynb) repeats this comparison on the paper's own example.
#
# ## Exercises
#
# The solutions are for the default parameters.
#
# **1.** Minimise the optimistic cost (6.8) over $y_\mathrm{f}$ by hand. Which controller remains?
#
# <details><summary>Solution</summary>
#
# The result is SPC with the weight $(Q^{-1} + \hat\Sigma/\lambda)^{-1}$ in place of $Q$. This is
# the weight $Q_\lambda$ of Theorem 2 with the opposite sign of $\lambda$. The optimistic controller
# gives less weight to tracking errors that the noise might cancel, and the robust controller gives
# them more weight.
#
# ```python
# smaller = np.linalg.inv(np.eye(2) + Sigma / lam)
# print(np.allclose(gb.SPC(predictor, Q=smaller, R=R).plan(*rest, y_ref).u, optimistic.u))  # True
# ```
#
# </details>
#
# **2.** In the example with one step, suppose that the estimated gain is zero, and that the
# interval is $\pm 0.4\sqrt{1 + u^2}$. Which power does the plan for the best case choose?
#
# <details><summary>Solution</summary>
#
# It chooses a large positive or negative power, although it predicts that the heater has no effect.
# The only purpose is to make the interval wider. The cost has two separate minima with a local
# maximum between them, so the problem is not convex.
#
# ```python
# u = np.linspace(-3, 3, 601)
# cost = R * u**2 + np.maximum(1 - 0.4 * np.sqrt(1 + u**2), 0) ** 2
# print(u[np.isclose(cost, cost.min())].round(2))  # [-1.62  1.62]
# ```
#
# </details>
