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
# # Gaussian behaviors
#
# **What is a model of a noisy system, if we refuse to write down a state?**
#
# Without noise, behavioral systems theory has a short answer: a model is the set of trajectories
# that the system allows, and for a linear system that set is a subspace. With noise, no
# measured trajectory lies in it. The paper keeps the subspace and adds one covariance matrix.
# This notebook builds that object, first in the plane and then in time. It covers Sections II
# and III of the paper.

# %% tags=["parameters"]
seed = 0
length = 10  # time steps in a trajectory, the paper's L
runs = 5000  # simulated trajectories behind each measured number

# %%
import numpy as np

import gbcore as gb
from gbcore import GaussianBehavior, plots
from gbcore.plants import LinearPlant
from gbcore.plots import teaching as draw
from gbcore.plots.sliders import interact

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## A line and its cloud
#
# One example runs through notebooks 01 to 04: a small insulated box with a heater inside. Set
# the heater's power $u$, wait until things settle, and read the temperature $y$. Each watt adds
# two kelvins. We count both from an operating point, so both can be negative.
#
# A "trajectory" is for now one pair $w = (u, y)$, and the possible ones form the line $y = 2u$.
# But the power meter and the thermometer each have a random error, of 0.5 W and 0.5 K. Here are
# two experiments on the same box. One tries powers at random. The other switches between two.

# %%
direction = np.array([1.0, 2.0])
noise_covariance = np.diag([0.5**2, 0.5**2])
noise_factor = np.linalg.cholesky(noise_covariance)

powers = {"Random powers": rng.standard_normal(runs), "Two powers": rng.choice([-1.5, 1.5], runs)}
measured = {
    name: np.outer(u, direction) + rng.standard_normal((runs, 2)) @ noise_factor.T
    for name, u in powers.items()
}

plane = dict(xlabel="power $u$ (W)", ylabel="temperature $y$ (K)", xlim=(-4, 4), ylim=(-6, 6))
for ax, w in zip(draw.panels(*measured, **plane), measured.values(), strict=True):
    draw.cloud(ax, w[:400], label="measured")
    draw.line(ax, 2.0, label="nominal line")
    draw.ellipse(ax, 1.5 * direction, noise_covariance, 2**2, plots.RED, label="noise at 1.5 W, 2σ")
draw.show()

# %% [markdown]
# The clouds look nothing alike. Two things are the same in both: the line, and the blur around
# each point of it. These belong to the box. Where the points fall *along* the line was our choice.
#
# > **Definition 1.** A *Gaussian behavior* is a pair $(\mathcal B_L, \Sigma^\mathrm{e})$: the
# > subspace of a linear time-invariant system's trajectories of length $L$, and a positive
# > semi-definite matrix. Its trajectories are
# > $w = \overline w + e$, with $\overline w \in \mathcal B_L$ and
# > $e \sim \mathcal N(0, \Sigma^\mathrm{e})$.
#
# The definition gives the *nominal* part $\overline w$ no distribution at all. Any randomness in
# it comes from inputs and initial conditions, and the paper calls that **endogenous**. The noise
# $e$ is **exogenous**: it has the same law wherever $\overline w$ is and whenever the trajectory
# starts. With $\Sigma^\mathrm{e} = 0$ we are back at the deterministic theory.
#
# ## Looking along the line
#
# Can we test the model without knowing what the experimenter did? Describe the line by the
# equation it satisfies, $Rw = 0$ with $R = [-2 \;\; 1]$. This is its *kernel form*. $R$ wipes
# out the nominal part, so whatever the experiment,
#
# $$
# Rw = R\overline w + Re = Re \sim \mathcal N(0,\; R\Sigma^\mathrm{e}R^\top).
# $$

# %%
R = np.array([-2.0, 1.0])
variance = R @ noise_covariance @ R

grid = np.linspace(-4, 4, 41)
density = np.exp(-(grid**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
axes = draw.panels(*measured, height=2.4, xlabel="residual $y - 2u$ (K)", ylabel="density (1/K)")
for ax, (name, w) in zip(axes, measured.items(), strict=True):
    ax.hist(w @ R, grid, density=True, color=plots.GREY, alpha=0.5, label="measured")
    ax.plot(grid, density, label=r"$\mathcal{N}(0, R\Sigma^\mathrm{e}R^\top)$")
    print(f"{name}: residual variance {np.var(w @ R):.2f} K², predicted {variance:.2f} K²")
draw.show()

# %% [markdown]
# Two different clouds, one residual. The converse holds too, so nothing is lost in this view.
#
# > **Proposition 1.** Let $\mathcal B_L$ be the null space of $R$. A random trajectory splits as in
# > Definition 1 if and only if $Rw \sim \mathcal N(0, R\Sigma^\mathrm{e}R^\top)$.
#
# For the converse we must *construct* a noise $e$ with the right law and with $Re = Rw$. Draw
# any $e_0 \sim \mathcal N(0, \Sigma^\mathrm{e})$, independent of $w$, and correct it:
#
# $$
# e = e_0 + G\,(Rw - Re_0), \qquad
# G = \Sigma^\mathrm{e}R^\top (R\Sigma^\mathrm{e}R^\top)^\dagger .
# $$
#
# If you know the Kalman filter, $G$ is its gain for a perfect measurement of $Re$. The correction
# makes $Re = Rw$, which puts $\overline w = w - e$ on the line. And it leaves the law alone: the
# part $e_0 - GRe_0$ is independent of $Re_0$, and we have only swapped $Re_0$ for $Rw$, which has
# the same distribution.

# %%
gain = noise_covariance @ R / variance


def noise_of(w):
    e0 = rng.standard_normal(w.shape) @ noise_factor.T
    return e0 + np.outer((w - e0) @ R, gain)


point = np.array([0.5, 2.5])
candidates = point - noise_of(np.tile(point, (12, 1)))

(ax,) = draw.panels("One measurement, twelve valid splits", **plane)
draw.line(ax, 2.0, label="nominal line")
for nominal in candidates:
    ax.plot(*np.column_stack([nominal, point]), color=plots.ORANGE, lw=0.8, label="noise $e$")
draw.cloud(ax, candidates, plots.BLUE, s=25, alpha=1, zorder=3, label=r"nominal $\overline{w}$")
draw.cloud(ax, [point], "black", s=40, alpha=1, zorder=3, label="measured $w$")
ax.set(xlim=(-0.8, 3), ylim=(1, 3.5), aspect="equal")
draw.show()

# %% [markdown]
# The split is not unique, because noise along the line looks exactly like another choice of
# power. `GaussianBehavior` does the same construction in any dimension. Applied to the whole
# two-power experiment, both versions should return noise with variances 0.25 and no correlation.

# %%
settled = GaussianBehavior(direction, noise_covariance)
w = measured["Two powers"]

for name, e in {"by hand": noise_of(w), "gbcore": settled.decompose(w, seed=rng)[1]}.items():
    (var_u, cross), (_, var_y) = np.cov(e.T)
    print(f"{name:8} variances {var_u:.3f} and {var_y:.3f}, covariance {cross:+.3f}", end="; ")
    print("w - e on the line:", np.allclose((w - e) @ R, 0))

# %% [markdown]
# The kernel form is also the bridge to earlier theory. As the paper recounts, Willems (2012) and
# Baggio and Sepulchre (2017) define a stochastic system by giving probabilities only to sets that
# contain, with each trajectory, all its shifts along the subspace. Here those are the strips
# parallel to the line, that is, statements about $Rw$. By Proposition 1, a Gaussian behavior is
# the Gaussian, finite-length case of their definition. It is an *open* system: the environment
# remains free to choose the rest.
#
# ## Adding time
#
# Now we stop waiting for the box to settle. From here on the power is what we command, so it is
# known exactly. The temperature follows
#
# $$
# x_{t+1} = a\,x_t + b\,u_t + \xi_t, \qquad y_t = x_t + \eta_t,
# $$
#
# with $a = 0.8$ and $b = 0.4$ K/W, which settles at $b/(1-a) = 2$ K/W as before. Draughts $\xi$
# (0.2 K) and thermometer errors $\eta$ (0.3 K) are independent, white and Gaussian. Write out
# three steps:
#
# $$
# \begin{bmatrix} y_0 \\ y_1 \\ y_2 \end{bmatrix}
# = \underbrace{\begin{bmatrix} 1 \\ a \\ a^2 \end{bmatrix}}_{\mathcal O} x_0
# + \underbrace{\begin{bmatrix} 0&0&0 \\ b&0&0 \\ ab&b&0 \end{bmatrix}}_{\mathcal T^\mathrm{u}} u
# + \underbrace{\begin{bmatrix} 0&0&0 \\ 1&0&0 \\ a&1&0 \end{bmatrix}}_{\mathcal T^\xi} \xi
# + \eta .
# $$
#
# A general model $(A, B, C, D)$ has the same pattern: the *observability matrix* $\mathcal O$
# stacks the blocks $CA^i$, and the *Toeplitz matrix* $\mathcal T^\mathrm{u}$ has $D$ on its
# diagonal and $CA^{i-j-1}B$ below. Stack all inputs on all outputs, and Definition 1 appears:
#
# $$
# w = \begin{bmatrix} u \\ y \end{bmatrix}
# = \underbrace{\begin{bmatrix} I & 0 \\ \mathcal T^\mathrm{u} & \mathcal O \end{bmatrix}
#   \begin{bmatrix} u \\ x_0 \end{bmatrix}}_{\overline w}
# + \underbrace{\begin{bmatrix} 0 \\ \mathcal T^\xi \xi + \eta \end{bmatrix}}_{e} .
# $$
#
# The columns of the first matrix span $\mathcal B_L$. With $m$ inputs, $p$ outputs and $n$
# observable states, a long enough trajectory has $qL = (m+p)L$ entries, of which only $d = mL + n$
# can be chosen. The noise touches the outputs alone, with the covariance
# $\mathcal T^\xi (I \otimes \Sigma^\xi) \mathcal T^{\xi\top} + I \otimes \Sigma^\eta$.

# %%
a, b = 0.8, 0.4
noises = dict(process_covariance=0.2**2, measurement_covariance=0.3**2)

steps = np.arange(length)
observability = a ** steps[:, None]
T_xi = np.tril(a ** (steps[:, None] - steps - 1), k=-1)
basis = np.block([[np.eye(length), np.zeros((length, 1))], [b * T_xi, observability]])
output_noise = 0.2**2 * T_xi @ T_xi.T + 0.3**2 * np.eye(length)

behavior = GaussianBehavior.from_state_space(a, b, 1, length=length, **noises)
print("same basis:", np.allclose(behavior.basis, basis))
print("same noise:", np.allclose(behavior.covariance[length:, length:], output_noise))
behavior

# %% [markdown]
# The line has become an 11-dimensional subspace of a 20-dimensional space. We cannot draw that,
# but we can draw one of its points, which is a whole trajectory, and the cloud around it. Switch
# the heater up by 1 W, and compare trajectories sampled from the behavior in one shot with a
# simulation that goes step by step.

# %%
box = LinearPlant(a, b, 1, **noises)
nominal = basis @ np.append(np.ones(length), 0.0)  # u = 1 throughout, x0 = 0

outputs = {
    "Sampled from the behavior": behavior.sample(np.tile(nominal, (runs, 1)), seed=rng)[:, length:],
    "Simulated step by step": gb.simulate(box, np.ones(length), runs=runs, seed=rng).y[..., 0],
}
spread = np.sqrt(np.diag(output_noise))

axes = draw.panels(*outputs, xlabel="time step", ylabel="temperature $y$ (K)", ylim=(-1, 3.2))
for ax, y in zip(axes, outputs.values(), strict=True):
    ax.plot(y[:25].T, color=plots.GREY, lw=0.5, label="trajectories")
    ax.plot(nominal[length:], color=plots.BLUE, lw=2.5, label="nominal")
    draw.band(ax, steps, nominal[length:], 2 * spread, label=r"±2σ from $\Sigma^\mathrm{e}$")
draw.show()

print(f"{'From the formula':26} σ: first step {spread[0]:.2f} K, last step {spread[-1]:.2f} K")
for name, y in outputs.items():
    print(f"{name:26} σ: first step {y[:, 0].std():.2f} K, last step {y[:, -1].std():.2f} K")

# %% [markdown]
# The kernel form now has nine rows, and each is the difference equation
# $y_{t+1} - a y_t - b u_t = 0$ at one instant. Its residual is
# $\xi_t + \eta_{t+1} - a\eta_t$. Neighbouring residuals share one thermometer error, so they are
# correlated: the residual in Proposition 1 is Gaussian, but it need not be white. We test that
# with an experiment that is far from Gaussian, an on-off heater in a box that starts hot.

# %%
now, following = np.eye(length)[:-1], np.eye(length)[1:]
R_time = np.hstack([-b * now, following - a * now])
predicted = R_time @ behavior.covariance @ R_time.T

on_off = gb.simulate(box, rng.choice([0.0, 3.0], (runs, length, 1)), x0=10.0, seed=rng)
observed = np.cov(R_time @ np.hstack([on_off.u[..., 0], on_off.y[..., 0]]).T)

titles = r"Output block of $\Sigma^\mathrm{e}$", r"$R\Sigma^\mathrm{e}R^\top$", "Measured, of $Rw$"
axes = draw.panels(*titles, height=2.3, xlabel="time step", ylabel="time step")
for ax, matrix in zip(axes, [output_noise, predicted, observed], strict=True):
    draw.heatmap(ax, matrix, "covariance (K²)", limit=0.2)
draw.show()

for name, S in {"predicted": predicted, "measured": observed}.items():
    print(f"{name:9} variance {np.diag(S).mean():.3f}, neighbours {np.diag(S, 1).mean():.3f}")

# %% [markdown]
# A state-space model forces a particular pattern on $\Sigma^\mathrm{e}$ (left), and stationary
# noise would force another, constant along each diagonal. Definition 1 asks for no pattern. That
# freedom pays off with [forecasts](04_forecasts.ipynb), whose errors grow with the horizon.
#
# ## The subspace from data
#
# We built $\mathcal B_L$ from a model. Without noise, data alone would do. Put $D$ recorded
# trajectories side by side in a matrix $W$. Each column lies in $\mathcal B_L$, so the only
# question is whether they fill it.
#
# > **Fundamental lemma** (Willems et al. 2005, extended to several experiments by van Waarde et
# > al. 2020; both cited through the paper). If the system is controllable and the inputs are
# > persistently exciting, then $W$ has rank $mL + n$, and its columns span $\mathcal B_L$.
#
# *Persistently exciting* means that the inputs' own windows of length $L + n$ have full rank.
# White noise qualifies. Below, the columns of $W$ are the sliding windows of one log, and we
# turn the noise up from zero.

# %%
u = rng.standard_normal(200)
windows = np.lib.stride_tricks.sliding_window_view

(ax,) = draw.panels("Singular values of $W$", xlabel="index", ylabel="singular value", yscale="log")
for level, marker in [(0.0, "o"), (0.01, "s"), (1.0, "^")]:
    plant = LinearPlant(a, b, 1, **{name: level**2 * value for name, value in noises.items()})
    y = gb.simulate(plant, u, seed=rng).y[:, 0]
    W = np.vstack([windows(u, length).T, windows(y, length).T])
    rank = GaussianBehavior(W, 0.0).dimension
    values = np.linalg.svd(W, compute_uv=False)[:rank]
    ax.plot(np.arange(1, rank + 1), values, marker, ms=5, mfc="none", label=f"noise × {level:g}")
    print(f"noise × {level:<4g}  rank {rank}")
ax.axvline(length + 1.5, color=plots.GREY, ls=":", label="after $mL + n$")
ax.locator_params(axis="x", integer=True)
draw.show()

# %% [markdown]
# Without noise the rank is 11, as promised, and the other nine singular values are zero. The
# faintest noise makes the rank 20: the columns then span *everything*, and "any combination of
# recorded trajectories is a trajectory" says nothing. At the box's real noise level, even the
# cliff has nearly gone. This is why a deterministic theory needs regularisers in practice, and why
# the paper models the noise.
#
# ## One cloud, many behaviors
#
# Can we at least recover the line and the blur from a very large cloud? No. With zero-mean
# Gaussian powers, independent of the noise, all that the cloud can tell us is its covariance,
#
# $$
# \Sigma^\mathrm{w} = \overline\Sigma + \Sigma^\mathrm{e},
# $$
#
# a part along the line plus the noise. Pick *any* direction $s$, and put
# $\overline\Sigma = c\,ss^\top$. The remainder $\Sigma^\mathrm{w} - c\,ss^\top$ is a valid noise
# covariance as long as $c \le 1 / (s^\top (\Sigma^\mathrm{w})^{-1} s)$.

# %%
total = np.outer(direction, direction) + noise_covariance


def rival(slope=1.2):
    s = np.array([1.0, slope])
    c = 0.9 / (s @ np.linalg.solve(total, s))
    other = GaussianBehavior(s, total - c * np.outer(s, s))
    generator = np.random.default_rng(seed)
    w = other.sample(np.outer(generator.normal(0, np.sqrt(c), runs), s), seed=generator)

    axes = draw.panels("The box: slope 2", f"A rival: slope {slope:g}", **plane)
    cases = [(settled, measured["Random powers"]), (other, w)]
    for ax, (model, points) in zip(axes, cases, strict=True):
        draw.cloud(ax, points[:400], label="measured")
        draw.line(ax, model.basis[1, 0], label="nominal line")
        draw.ellipse(ax, [0, 0], model.covariance, 2**2, plots.RED, label="noise, 2σ")
        draw.ellipse(ax, [0, 0], total, 2**2, "black", ls="--", lw=1, label="whole cloud, 2σ")
        print(f"{ax.get_title():20} covariance of the cloud", np.cov(points.T).round(2).tolist())
    draw.show()


rival()

# %% tags=["widget"]
interact(rival, slope=(-1.0, 4.0, 0.2))

# %% [markdown]
# Different lines, different noise, and the same distribution of data. No amount of data from this
# experiment separates them: **a Gaussian behavior is not identifiable**. The paper's way out is to
# ask for less. A controller needs predictions, and all these rivals make the same ones. That is
# the subject of [the next notebook](02_identification.ipynb).
#
# ## Where this stops holding
#
# - **The noise must not depend on the trajectory.** A thermometer whose error is a percentage of
#   its reading has no single $\Sigma^\mathrm{e}$.
# - **The nominal system is linear and passes through the origin.** Raw degrees Celsius need an
#   offset, which `gb.fit` includes by default. A heater that saturates bends the line.
# - **The horizon is finite.** The definition speaks of one window. It does not say how the noises
#   of two overlapping windows are related, which will matter for
#   [confidence bounds](03_confidence_bound.ipynb).
#
# ## Exercises
#
# **1.** Add noise that lies purely along the line: replace $\Sigma^\mathrm{e}$ by
# $\Sigma^\mathrm{e} + 3\,ss^\top$ with $s = (1, 2)$. What happens to the residual? Could a
# measurement of $Rw$ tell the two behaviors apart?
#
# <details><summary>Solution</summary>
#
# Nothing happens, since $Rs = 0$. By Proposition 1 the two pairs admit exactly the same random
# trajectories, so they describe the same system. Only the part of $\Sigma^\mathrm{e}$ that $R$
# sees has any meaning.
#
# ```python
# wider = noise_covariance + 3 * np.outer(direction, direction)
# print(R @ noise_covariance @ R, R @ wider @ R)  # 1.25 1.25
# ```
#
# </details>
#
# **2.** Drive the noise-free box with $u_t = \sin(0.3\,t)$, starting from rest. What is the rank
# of $W$, however long the log is?
#
# <details><summary>Solution</summary>
#
# Three, where the lemma needs 11. Every window of the input is a combination of one sine and one
# cosine, and the output adds one decaying transient $a^t$. A single frequency is not persistently
# exciting, and the data say nothing of the other eight directions.
#
# ```python
# u = np.sin(0.3 * np.arange(500))
# y = gb.simulate(LinearPlant(a, b, 1), u).y[:, 0]
# W = np.vstack([windows(u, length).T, windows(y, length).T])
# print(np.linalg.matrix_rank(W))  # 3
# ```
#
# </details>
