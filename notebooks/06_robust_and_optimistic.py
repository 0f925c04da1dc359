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
# **The data allow a whole ellipsoid of futures. Which one should we plan for?**
#
# [Notebook 03](03_confidence_bound.ipynb) found an ellipsoid that holds the outcome with a chance
# of $1 - \epsilon$, and that swells for inputs unlike those in the data. Planning for its worst
# point gives the paper's robust controller. Planning for its best point turns out to be DeePC.
# This notebook covers Section VI of the paper.

# %% tags=["parameters"]
seed = 0
risk = 0.1  # the paper's ε: the chance that the outcome leaves the ellipsoid
windows = 30  # short experiments in one data set, the paper's D
R = 0.05  # weight on the power; the weight Q on the temperature is 1
data_sets = 100  # behind the comparison of the controllers

# %%
import cvxpy as cp
import numpy as np
from ipywidgets import FloatLogSlider
from scipy import linalg

import gbcore as gb
from gbcore import plots
from gbcore.plants import LinearPlant
from gbcore.plots import teaching as draw
from gbcore.plots.control import strips
from gbcore.plots.sliders import interact

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## One step, three attitudes
#
# Our heated box is at rest. A power $u$ raises its temperature by $y = 0.4\,u$ in one step, give or
# take a draught of 0.2 K. We want 1 K, at the cost $J = R\,u^2 + (y - 1)^2$. All we have is twelve
# timid experiments. In one dimension the ellipsoid is an interval, which flares far from the data.

# %%
tried = 0.5 * rng.standard_normal(12)
seen = 0.4 * tried + 0.2 * rng.standard_normal(12)
one_step = gb.fit(tried, seen, t_ini=0, t_f=1, offset=False)

powers = np.linspace(-1.5, 4, 111)
intervals = [one_step.predict([], [], [u]).interval(risk) for u in powers]
low, high = np.reshape(intervals, (-1, 2)).T
attitudes = {
    "worst case": (np.where(low + high < 2, low, high), plots.RED),
    "mean": ((low + high) / 2, plots.BLUE),
    "best case": (np.clip(1.0, low, high), plots.GREEN),
}

left, right = draw.panels("What may happen", "What it would cost", xlabel="power $u$ (W)")
draw.cloud(left, np.column_stack([tried, seen]), "black", alpha=1, label="data")
draw.band(left, powers, (low + high) / 2, (high - low) / 2, label=f"{1 - risk:.0%} interval")
left.axhline(1.0, color=plots.GREY, ls="--", label="reference")
for name, (y, color) in attitudes.items():
    cost = R * powers**2 + (y - 1) ** 2
    left.plot(powers, y, color=color, label=name)
    right.plot(powers, cost, "-o", color=color, markevery=[cost.argmin()])
    print(f"{name:10}  plans {powers[cost.argmin()]:.2f} W, and expects a cost of {cost.min():.2f}")
left.set_ylabel("temperature $y$ (K)")
right.set(ylabel="cost $J$", ylim=(0, 2.5))
draw.show(columns=6)

# %% [markdown]
# The same data give three costs to minimise. The pessimist pays for the flare. The optimist counts
# on a warm draught to do part of the heating.
#
# ## Two steps, two heaters
#
# Caution is worth more when there is a choice. Give the box of
# [notebook 05](05_chance_constraints.ipynb) a second, weaker heater:
#
# $$
# y_t = 0.8\,y_{t-1} + 0.4\,u_{1,t} + 0.3\,u_{2,t} + \xi_t .
# $$
#
# The experiments move the weak heater by about 1 W, and the strong one by only 0.1 W. So the
# better tool is the one that we barely know. We plan two steps from rest, which keeps the
# ellipsoid in the plane.

# %%
gains = np.array([[0.4, 0.3]])
box = LinearPlant(0.8, 0.8 * gains, 1, gains, process_covariance=0.2**2)
rest, y_ref = (np.zeros((1, 2)), np.zeros(1)), np.ones(2)


def experiments(count):
    """Return inputs and outputs of independent experiments of three steps, as Lemma 1 assumes."""
    u = rng.standard_normal((count, 3, 2)) * [0.1, 1.0]
    log = gb.simulate(box, u, x0=rng.standard_normal((count, 1)), seed=rng)
    return log.u, log.y


data = experiments(windows)
predictor = gb.fit(*data, t_ini=1, t_f=2, offset=False)

# %% [markdown]
# Write $w = (w_\mathrm{ini}, u_\mathrm{f})$ for the free entries and $\mu = \hat M w$ for the mean.
# The paper's set of possible outcomes is that of Lemma 1,
#
# $$
# \mathcal M_\epsilon = \big\{\, y : \|y - \mu\|^2_{\hat\Sigma^{-1}} \le \rho \,\big\}, \qquad
# \rho = r(\epsilon)\,\big(1 + \|w\|_P^2\big), \qquad
# P = (W_\mathrm{free} W_\mathrm{free}^\top)^{-1} .
# $$
#
# The input moves its centre *and* sets its size. (That is why this section has no feedback policy:
# a random input would make the size random too, and the problem would not be convex.) The robust
# controller solves
#
# $$
# \min_{u_\mathrm{f} \in \mathcal U}\ \max_{y_\mathrm{f} \in \mathcal M_\epsilon}\
# J(u_\mathrm{f}, y_\mathrm{f}) .
# $$
#
# In the plane we can find the inner maximum by walking round the rim. Here are two inputs of the
# same size, 1 W at both steps on one heater alone.

# %%
M_u, Sigma, r = predictor.M_u, predictor.covariance, predictor.radius(risk)
W = gb.data_matrix(*data, t_ini=1, t_f=2)
W_free = W[:-2]
P_root = linalg.solve_triangular(np.linalg.cholesky(W_free @ W_free.T), np.eye(7), lower=True)
P_root = P_root[:, 3:]  # from rest, only the columns for the four future inputs count
angle = np.linspace(0, 2 * np.pi, 3600)
rim = np.column_stack([np.cos(angle), np.sin(angle)]) @ np.linalg.cholesky(Sigma).T
plane = dict(xlabel="$y_0$ (K)", ylabel="$y_1$ (K)", aspect="equal", xlim=(-1, 3), ylim=(-1, 3))


def rho(u):
    return r * (1 + np.sum((P_root @ u) ** 2))


def draw_worst(ax, u):
    """Draw the ellipse of an input and its worst point, and return the cost there."""
    y = M_u @ u + np.sqrt(rho(u)) * rim
    miss = np.sum((y - y_ref) ** 2, axis=1)
    ax.plot(*y.T, label="possible outcomes")
    draw.ellipse(ax, y_ref, np.eye(2), miss.max(), plots.RED, ls=":", label="equal cost")
    ax.plot(*y[miss.argmax()], "o", color=plots.RED, label="worst")
    ax.plot(*y_ref, "+", color="black", ms=9, label="reference")
    return R * u @ u + miss.max()


# %%
axes = draw.panels("The strong heater alone", "The weak heater alone", height=3.8, **plane)
for heater, ax in enumerate(axes):
    u = np.tile(np.eye(2)[heater], 2)
    print(f"heater {heater + 1}: radius² {rho(u):6.1f}, worst cost {draw_worst(ax, u):6.2f}")
    ax.set(xlim=(-3, 5), ylim=(-3, 5))
draw.show()

# %% [markdown]
# ## A bound in place of the maximum (Theorem 2)
#
# Walking the rim will not do in thirty dimensions. Put a price $\lambda \ge 0$ on leaving the
# ellipsoid instead. With $\delta = y - \mu$ and the mean's tracking error
# $z = \mu - y_\mathrm{ref}$, every point of the ellipsoid has
#
# $$
# \|z + \delta\|_Q^2 \ \le\ \|z + \delta\|_Q^2
# + \lambda\big(\rho - \|\delta\|^2_{\hat\Sigma^{-1}}\big),
# $$
#
# because the bracket is not negative there. Now let $\delta$ go anywhere, which can only raise the
# maximum. The right side is a quadratic in $\delta$. It opens downwards if
# $\lambda\hat\Sigma^{-1} - Q \succ 0$, and its peak is then at
# $\delta = (\lambda\hat\Sigma^{-1} - Q)^{-1} Q z$. Put that in, and the matrix inversion lemma
# gathers the terms in $z$.
#
# > **Theorem 2.** For every input and every $\lambda > \|Q\hat\Sigma\|_2$, the worst cost is at
# > most
# >
# > $$
# > \|u_\mathrm{f} - u_\mathrm{ref}\|_R^2
# > + \|\mu - y_\mathrm{ref}\|^2_{(Q^{-1} - \hat\Sigma/\lambda)^{-1}}
# > + \lambda\,r(\epsilon)\,\|w\|_P^2 + \lambda\,r(\epsilon) .
# > $$
#
# This is SPC's cost with two changes. Tracking errors weigh more, most of all in the directions in
# which noise can add to them. And inputs pay for their distance from the data. For a fixed
# $\lambda$ it is a convex quadratic, and the paper's controller minimises it. Its case study uses
# twice the least $\lambda$.

# %%
lam_min = np.linalg.norm(Sigma, 2)
u_f = cp.Variable(4)


def bound(u, lam):
    return (
        R * cp.sum_squares(u)
        + cp.matrix_frac(M_u @ u - y_ref, np.eye(2) - Sigma / lam)
        + lam * r * (cp.sum_squares(P_root @ u) + 1)
    )


by_hand = cp.Problem(cp.Minimize(bound(u_f, 2 * lam_min)))
by_hand.solve(solver=cp.CLARABEL)

robust = gb.Robust(predictor, Q=1, R=R, risk=risk, lam=2 * lam_min).plan(*rest, y_ref)
print(f"least bound: {by_hand.value:.3f} by hand, {robust.cost:.3f} from gbcore")
print("same inputs:", np.allclose(u_f.value, robust.u.ravel(), atol=1e-4))

# %% [markdown]
# Is it a bound? Take the plan for one $\lambda$, walk its rim, and evaluate the formula for that
# same input at other values of $\lambda$.


# %%
def robust_plan(multiple=2.0):
    u = gb.Robust(predictor, Q=1, R=R, risk=risk, lam=multiple * lam_min).plan(*rest, y_ref).u
    multiples = 1 + np.geomspace(0.01, 30, 60)
    curve = np.array([bound(u.ravel(), x * lam_min).value for x in [*multiples, multiple]])

    left, right = draw.panels(f"The plan at λ = {multiple:.3g} ‖QΣ‖", "Its bound", height=3.6)
    worst = draw_worst(left, u.ravel())
    left.set(**plane)
    right.loglog(multiples, curve[:-1], color=plots.GREEN, label="Theorem 2")
    right.plot(multiple, curve[-1], "o", color=plots.GREEN)
    right.axhline(worst, color=plots.RED, ls=":")
    right.set(xlabel="λ / ‖QΣ‖", ylabel="cost", ylim=(0.5, 50))
    draw.show(columns=5)
    print(f"total power: {abs(u[:, 0]).sum():.2f} W strong heater, {abs(u[:, 1]).sum():.2f} W weak")
    print(f"worst cost {worst:.2f}, bound {curve[-1]:.2f}, least on the curve {curve.min():.2f}")


robust_plan()

# %% tags=["widget"]
interact(robust_plan, multiple=FloatLogSlider(2.0, min=0.02, max=1.4, step=0.02))

# %% [markdown]
# The curve stays above the true worst case, and touches it. That is no accident: the bound is the
# Lagrange dual of a problem with a single quadratic constraint, and such problems have no duality
# gap. The paper notes that minimising over $\lambda$ too would be exact but not convex, and keeps
# $\lambda$ as a tuning knob. A small one presses the mean onto the reference, and a large one keeps
# the inputs near the data. [Notebook 11](11_causal_and_exact.ipynb) removes the knob.
#
# ## The optimist
#
# Turn the max into a min. With the true $\rho$ this is not convex, and it is perverse: the optimist
# would pick unfamiliar inputs just to enlarge the ellipsoid (Exercise 2). So the paper fixes the
# radius at a constant $\alpha$, which drops the epistemic part, and again trades the constraint for
# a price:
#
# $$
# \min_{u_\mathrm{f} \in \mathcal U,\ y_\mathrm{f}}\ J(u_\mathrm{f}, y_\mathrm{f})
# + \lambda\big(\|y_\mathrm{f} - \mu\|^2_{\hat\Sigma^{-1}} - \alpha\big) .
# $$
#
# The constant $\lambda\alpha$ changes no plan, and we leave it out. The controller now *chooses its
# own noise*, and pays by how unlikely that noise is.

# %%
lam = 0.02
y_f = cp.Variable(2)
J = R * cp.sum_squares(u_f) + cp.sum_squares(y_f - y_ref)
by_hand = cp.Problem(cp.Minimize(J + lam * cp.matrix_frac(y_f - M_u @ u_f, Sigma)))
by_hand.solve(solver=cp.CLARABEL)

optimistic = gb.Optimistic(predictor, Q=1, R=R, lam=lam).plan(*rest, y_ref)
print("same inputs:", np.allclose(u_f.value, optimistic.u.ravel(), atol=1e-4))
print(f"hoped for {optimistic.y.ravel().round(2)}, mean {optimistic.y_mean.ravel().round(2)}")

# %% [markdown]
# ### This is DeePC (Theorem 3)
#
# DeePC has no predictor. It builds the future from the logged windows,
# $(w, y_\mathrm{f}) = Wg$, and adds $\lambda_g \|(I - \Pi)g\|^2$ to the cost, where
# $\Pi = W_\mathrm{free}^\dagger W_\mathrm{free}$. Split $g$ in two:
#
# - The part $\Pi g$ is fixed by $w$. It gives the outputs $\hat M w = \mu$, free of charge.
# - The rest, $h = (I - \Pi)g$, leaves $w$ alone and adds $Eh$ to the outputs, where
#   $E = W_\mathrm{dep}(I - \Pi)$ holds the residuals of the fit.
#
# So DeePC may add any mix of the logged *noise* to its prediction. The shortest $h$ that adds a
# given $\delta$ has $\|h\|^2 = \delta^\top (EE^\top)^{-1}\delta$, and $EE^\top = D\hat\Sigma$. The
# penalty is therefore $(\lambda_g / D)\,\|y_\mathrm{f} - \mu\|^2_{\hat\Sigma^{-1}}$.
#
# > **Theorem 3.** With the projection regulariser and no output limits, DeePC's inputs and outputs
# > solve the optimistic problem with $\lambda = \lambda_g / D$.
#
# The paper prints $\lambda = 2\lambda_g / D$. With both costs as it states them, we find no factor
# of 2. Solve DeePC over $g$, and try both:

# %%
lambda_g = lam * windows
g = cp.Variable(windows)
unseen = np.eye(windows) - np.linalg.pinv(W_free) @ W_free
deepc = cp.Problem(
    cp.Minimize(J + lambda_g * cp.sum_squares(unseen @ g)),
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
# The insight does not depend on the factor. DeePC is an optimist, it ignores the epistemic part,
# and as $\lambda_g$ grows it gives up hope and becomes SPC. The equivalence is also a shortcut:
# `gb.DeePC` has no $g$ to solve for, so a step costs the same however long the log.
#
# ## Who does best on the true box?
#
# One data set proves little, so draw many. Each controller plans once on each, and we compute the
# exact mean cost of its inputs on the true box. MSM-SMPC, a rival in the paper's case study, is the
# neutral party. It minimises the *expected* cost with the epistemic part counted, which is
# $J(u_\mathrm{f}, \mu) + \operatorname{tr}(Q\hat\Sigma)(1 + \|w\|_P^2)$.

# %%
lingering = np.array([[1.0, 0.0], [0.8, 1.0]])
true_M_u, true_L = np.kron(lingering, gains), 0.2 * lingering


def plans(fit):
    least = gb.Robust(fit, Q=1, R=R).lam_min
    controllers = {
        f"DeePC, λ = {lam}": gb.Optimistic(fit, Q=1, R=R, lam=lam),
        "SPC": gb.SPC(fit, Q=1, R=R),
        "MSM-SMPC": gb.MSM(fit, Q=1, R=R),
        "robust, λ = 2 ‖QΣ‖": gb.Robust(fit, Q=1, R=R, risk=risk, lam=2 * least),
        "robust, λ = 10 ‖QΣ‖": gb.Robust(fit, Q=1, R=R, risk=risk, lam=10 * least),
    }
    return {name: controller.plan(*rest, y_ref) for name, controller in controllers.items()}


def mean_cost(plan):
    u = plan.u.ravel()
    return R * u @ u + np.sum((true_M_u @ u - y_ref) ** 2) + np.sum(true_L**2)


# %%
studies = {
    count: [plans(gb.fit(*experiments(count), 1, 2, offset=False)) for _ in range(repeats)]
    for count, repeats in {windows: data_sets, 100 * windows: data_sets // 5}.items()
}
titles = (f"{count} experiments in a data set" for count in studies)
axes = draw.panels(*titles, xlabel="mean cost on the true box", xlim=(0, 2.5))
for ax, (count, study) in zip(axes, studies.items(), strict=True):
    costs = {name: [mean_cost(each[name]) for each in study] for name in study[0]}
    strips(ax, {name: np.minimum(values, 2.48) for name, values in costs.items()})
    print(f"{count:4} experiments       median   worst")
    for name, values in costs.items():
        print(f"  {name:20} {np.median(values):6.2f}  {max(values):6.2f}")
axes[1].set_yticklabels([])
draw.show()

# %% [markdown]
# Costs beyond the axis are drawn at its end. With few experiments, SPC and DeePC believe whatever
# the noise told them about the strong heater, and are sometimes far off. The controllers that count
# the epistemic part avoid those disasters. [Notebook 07](07_two_discs.ipynb) is the paper's
# full-size version of this experiment.
#
# ### What the bound promises (Remark 4)
#
# The *value at risk* is the level that the cost stays under with a chance of $1 - \epsilon$. Every
# outcome in the ellipsoid costs at most the worst case, and the ellipsoid has that chance. So the
# worst case is above the value at risk, and Theorem 2's bound is higher still. Count, over all the
# short data sets and fresh draughts:

# %%
inside, kept = [], []
for each in studies[windows]:
    plan = each["robust, λ = 2 ‖QΣ‖"]
    y = true_M_u @ plan.u.ravel() + rng.standard_normal((200, 2)) @ true_L.T
    inside.append(plan.predictor.predict(*rest, plan.u).ellipsoid(risk).contains(y))
    kept.append(R * np.sum(plan.u**2) + np.sum((y - y_ref) ** 2, axis=1) <= plan.cost)

print(f"promised               {1 - risk:.1%}")
print(f"inside the ellipsoid   {np.mean(inside):.1%}")
print(f"cost under the bound   {np.mean(kept):.1%}")

# %% [markdown]
# The bound holds with room to spare, since many outcomes outside the ellipsoid are cheap too.
#
# ## Where this stops holding
#
# - **Caution is not free.** The right-hand panel shows it. With plenty of data the epistemic part
#   is gone, SPC is the best plan on average, and the robust controller still guards against a
#   worst draught. Too large a $\lambda$ loses in both panels.
# - **Lemma 1 is about an input chosen apart from the data.** A plan is made *from* the data, and
#   leans towards inputs whose effect the fit happens to flatter. The coverage above is therefore
#   measured, not guaranteed. Overlapping windows and non-Gaussian noise add to that;
#   [notebook 12](12_adaptive.ipynb) calibrates the radius instead.
# - **Only the cost is protected.** Output limits given to `gb.Robust` act on the mean. For a margin
#   on a limit, use [chance constraints](05_chance_constraints.ipynb).
# - **$\hat\Sigma$ must be invertible.** On noise-free data `gb.Robust` and `gb.Optimistic` refuse,
#   and SPC is exact.
#
# ## Exercises
#
# **1.** Minimise the optimistic cost over $y_\mathrm{f}$ by hand. Which controller is left?
#
# <details><summary>Solution</summary>
#
# SPC with the weight $(Q^{-1} + \hat\Sigma/\lambda)^{-1}$ in place of $Q$. It is Theorem 2's weight
# with the sign of $\lambda$ turned round: the optimist cares *less* about errors that noise might
# cancel, and the pessimist cares more.
#
# ```python
# softer = np.linalg.inv(np.eye(2) + Sigma / lam)
# print(np.allclose(gb.SPC(predictor, Q=softer, R=R).plan(*rest, y_ref).u, optimistic.u))  # True
# ```
#
# </details>
#
# **2.** In the one-step example, suppose that the fit says the heater does nothing, so that the
# interval is $\pm 0.4\sqrt{1 + u^2}$. What does an optimist with this flaring interval do?
#
# <details><summary>Solution</summary>
#
# It runs the useless heater, in either direction, only to be less sure of the outcome. Two separate
# minima with a hump between them: the problem is not convex.
#
# ```python
# u = np.linspace(-3, 3, 601)
# cost = R * u**2 + np.maximum(1 - 0.4 * np.sqrt(1 + u**2), 0) ** 2
# print(u[np.isclose(cost, cost.min())].round(2))  # [-1.62  1.62]
# ```
#
# </details>
