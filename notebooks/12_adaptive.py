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
# # Beyond the paper: bounds and models that adapt
#
# **Real noise is not Gaussian, and real plants change. Can the error bars and the predictor keep
# up?**
#
# The paper leaves dependent data and online updates to future work. This notebook is our answer to
# both, and none of it is in the paper.

# %% tags=["parameters"]
seed = 0
risk = 0.1  # the ellipsoid promises to hold 1 - risk of the outcomes
t_ini = 2  # steps in the past window
t_f = 4  # steps to predict
forgetting = 0.98  # of the adaptive loop: what each sample leaves of the weight of older ones

# %%
import matplotlib.pyplot as plt
import numpy as np
from ipywidgets import SelectionSlider
from scipy import linalg, signal

import gbcore as gb
from gbcore import plots
from gbcore.plots import teaching as draw
from gbcore.plots.sliders import interact

plots.use_style()
rng = np.random.default_rng(seed)

# %% [markdown]
# ## 1. Bounds for dependent, real data
#
# Log the heated box, $y_{t+1} = 0.8\,y_t + 0.4\,u_t + \xi_t$, for 6,000 steps. We fit on the first
# 1,000, keep 2,000 to calibrate on, and judge on the last 3,000. The draughts $\xi$ come in three
# kinds:
#
# - **steady:** Gaussian, as [Lemma 1](03_confidence_bound.ipynb) assumes;
# - **gusty:** the same variance, in calm and stormy spells;
# - **changing:** Gaussian, but a third of the way into the last part someone leaves the door ajar.

# %%
u, white = rng.standard_normal((2, 6000))
storminess = np.exp(signal.lfilter([0.25], [1, -0.9], rng.standard_normal(6000)))
sizes = {
    "steady": 0.2,
    "gusty": 0.2 * storminess / np.sqrt(np.mean(storminess**2)),
    "changing": np.where(np.arange(6000) < 4000, 0.2, 0.4),
}
logs = {name: signal.lfilter([0, 1], [1, -0.8], 0.4 * u + s * white) for name, s in sizes.items()}
fits = {name: gb.fit(u[:1000], y[:1000], t_ini, t_f) for name, y in logs.items()}

report = gb.validate(fits["changing"], u[3000:], logs["changing"][3000:], risk=risk)
report.plot()
plt.show()
report

# %% [markdown]
# `gb.validate` predicts every window of a log that the fit has not seen. The lower panel is the
# one to read. Each dot is a window's *score*,
#
# $$
# s = \frac{\|y_\mathrm{f} - \hat M w\|^2_{\hat\Sigma^{-1}}}{1 + \|w\|_P^2},
# $$
#
# the smallest $r$ at which the ellipsoid would have held it. Lemma 1 computes $r$ from assumptions,
# and once they fail, so does it. The residual checks point to the cause. Here the errors are
# unbiased and white, but too large, and a mix of two sizes is not Gaussian.

# %%
print(report.residuals.round(2).to_string())

# %% [markdown]
# ### A radius from held-out blocks
#
# Keep the ellipsoid's shape, and take its size from measured scores. Cut the held-out data into $n$
# windows that share no sample. If they and a future window are *exchangeable*, meaning that their
# order carries no information, then the future score is equally likely to take any of the $n + 1$
# ranks. So it stays under the $\lceil (n + 1)(1 - \epsilon) \rceil$-th smallest with a chance of at
# least $1 - \epsilon$, whatever its distribution. This is split conformal prediction.

# %%
fit, y = fits["gusty"], logs["gusty"]
blocks = gb.validate(fit, u[1000:3000], y[1000:3000]).scores[:: t_ini + t_f]
by_hand = np.sort(blocks)[int(np.ceil((len(blocks) + 1) * (1 - risk))) - 1]

calibrated = gb.calibrate(fit, u[1000:3000], y[1000:3000], risk=risk)
print(f"{len(blocks)} blocks: r = {by_hand:.2f}, where Lemma 1 has {fit.radius(risk):.2f}")
print("gbcore agrees:", np.isclose(calibrated, by_hand))

# %% [markdown]
# ### A radius that follows its own misses
#
# When the plant changes, old blocks mislead too. So put the radius under integral control: widen it
# after a miss, and narrow it a little after a hit,
#
# $$
# \log r \leftarrow \log r + \eta\,(\mathrm{miss} - \epsilon) .
# $$
#
# Add that up over $n$ predictions, and the share of misses is
# $\epsilon + \log(r_n / r_0) / (\eta n)$. As long as the radius stays in a bounded range, that
# tends to $\epsilon$, for *any* data. This is a form of adaptive conformal prediction. One thing
# needs care: a prediction can be judged only $t_\mathrm{f}$ steps after it was made, and until
# then its outcome must not touch the radius.

# %%
fit, y, eta = fits["changing"], logs["changing"], 0.2
radii = [fit.radius(risk)] * t_f  # nothing is known yet of the first t_f predictions
for i, score in enumerate(report.scores[:-t_f]):
    radii.append(radii[-1] * np.exp(eta * ((score > radii[i]) - risk)))

tracked = gb.validate(fit, u[3000:], y[3000:], risk=risk, track=True, rate=eta)
print("gbcore agrees:", np.allclose(tracked.radii, radii))

(ax,) = draw.panels("The door opens at 1,000", xlabel="window", ylabel="squared radius")
draw.cloud(ax, list(enumerate(report.scores)), s=3, label="needed")
ax.plot(report.radii, color=plots.RED, label="Lemma 1")
ax.plot(radii, color=plots.BLUE, lw=1, label="tracked")
ax.set(yscale="log", ylim=(0.3, 300))
draw.show()

# %% [markdown]
# Coverage alone is cheap, since a huge set covers everything. So compare widths too.

# %%
for eps in (risk, risk / 10):
    print(f"promised {1 - eps:.0%}     Lemma 1     calibrated        tracked")
    for name, y in logs.items():
        fit, test = fits[name], (u[3000:], y[3000:])
        radius = gb.calibrate(fit, u[1000:3000], y[1000:3000], risk=eps)
        ways = {}, {"radius": radius}, {"track": True}
        reports = [gb.validate(fit, *test, risk=eps, **options) for options in ways]
        print(f"  {name:8}", *(f"{x.coverage:7.1%}, {x.width:.1f} K" for x in reports))

# %% [markdown]
# Gusts hurt Lemma 1 in the far tail, and calibration mends that. Only tracking survives the change.
# The [manual](../docs/benchmarks.md) compares Lemma 1 with tracking on two measured buildings.
#
# ### Into a controller
#
# `gb.Robust` and `gb.ChanceConstrained` take a `radius`: a number, or a tracker that they read
# before each plan. The margin is then that of the whole ellipsoid, so it guards all steps together.
# Hold the box above 1 K with the door wide open: the draughts are three times those that the fit
# saw. The first two margins below are fixed, and both are now too thin.


# %%
class Box:
    """The box, with draughts of a given size and a heater whose gain may depend on time."""

    n = m = 1

    def __init__(self, draught, gain=lambda t: 0.4):
        self.draught, self.gain = draught, gain

    def step(self, t, x, u, v, rng):
        return 0.8 * x + self.gain(t) * u + self.draught * rng.standard_normal(x.shape), x


fit, rest = fits["steady"], dict(u_ini=np.zeros(t_ini), y_ini=np.zeros(t_ini))
tracker = gb.RadiusTracker(fit, risk)
print("margin from         too cold   mean power")
for name, radius in {
    "Lemma 2": None,
    "Lemma 1's radius": fit.radius(risk),
    "tracker": tracker,
}.items():
    controller = gb.ChanceConstrained(fit, limits=gb.Limits(y_min=1.0), risk=risk, radius=radius)

    def control(t, u_past, y_past, controller=controller, radius=radius):
        if t and radius is tracker:
            tracker.update(u_past[-1:], y_past[-1:])
        return controller.plan(u_past[-t_ini:], y_past[-t_ini:])

    run = gb.simulate(Box(0.6), control, steps=600, seed=[seed, 1], **rest)
    print(f"{name:17} {np.mean(run.y[50:] < 1):10.1%} {run.u[50:].mean():10.2f} W")

# %% [markdown]
# ### Where these lose
#
# - **Tracking pays in width.** On steady Gaussian noise the radius wanders, and is on average wider
#   than Lemma 1's for the same coverage.
# - **Its promise is about the long run.** Right after a change it misses in a burst.
# - **The ellipsoid is a cautious margin for one limit**, as the power above shows. It holds every
#   direction at once, so with the tracker the share of cold steps ends far below `risk`.
# - **Calibration needs data:** at least $1/\epsilon - 1$ blocks, and many more to be steady.
# - **Neither repairs a wrong mean.** They only widen the set around it. For that, learn on.
#
# ## 2. Online updates
#
# All that a fit needs of the data is $WW^\top$, or better its triangular factor $R$, with
# $R^\top R = WW^\top$. A new window $w$ adds $ww^\top$. So put $w^\top$ under $R$ and make the
# stack triangular again. The old data are never touched, and the cost does not grow with them. To
# forget, first multiply $R$ by $\sqrt\gamma$: a window of age $j$ then has the weight $\gamma^j$,
# for a memory of about $1/(1 - \gamma)$ samples.

# %%
y, d = logs["steady"], 2 * t_ini + t_f
first = gb.fit(u[:200], y[:200], t_ini, t_f, offset=False)
W = gb.data_matrix(u[:300], y[:300], t_ini, t_f)

R = np.linalg.qr(W[:, : first.n_windows].T, mode="r")
for window in W.T[first.n_windows :]:
    R = np.linalg.qr(np.vstack([np.sqrt(0.99) * R, window]), mode="r")
M = linalg.solve_triangular(R[:d, :d], R[:d, d:]).T

faded = first.update(u[200:300], y[200:300], forgetting=0.99)
print("gbcore agrees:", np.allclose(np.hstack([faded.M_ini, faded.M_u]), M))

pieces = first.update(u[200:201], y[200:201]).update(u[201:], y[201:])
whole = gb.fit(u, y, t_ini, t_f, offset=False)
print("without forgetting, it is the batch fit:", np.abs(pieces.M_u - whole.M_u).max() < 1e-9)

# %% [markdown]
# ### A heater that doubles its gain
#
# At step 150 the heater becomes twice as strong. Two SPC loops follow the same reference through
# the same draughts. One keeps its predictor, and the other updates it with every sample. The
# updates see closed-loop data, so we use the [causal fit](11_causal_and_exact.ipynb), and both
# loops add a little dither to their inputs.

# %%
start = gb.simulate(Box(0.05), rng.standard_normal(200), seed=rng)
learnt = gb.fit(start.u, start.y, t_ini, t_f, offset=False, causal=True)
reference, dither = np.tile(np.repeat([1.0, 2.0], 25), 10), 0.15 * rng.standard_normal(500)


def loop(forgetting, gain):
    """Return the outputs and the estimated gains; a forgetting of None never updates."""
    models = [learnt]

    def control(t, u_past, y_past):
        model = models[-1]
        if t and forgetting:
            model = model.update(u_past[-1:], y_past[-1:], forgetting)
        models.append(model)
        ahead = reference[t : t + t_f]
        plan = gb.SPC(model, R=0.01).plan(u_past[-t_ini:], y_past[-t_ini:], y_ref=ahead)
        return plan.u[0] + dither[t]

    record = dict(x0=start.x[-1], u_ini=start.u, y_ini=start.y, seed=[seed, 2])
    run = gb.simulate(Box(0.05, gain), control, steps=450, **record)
    return run.y[:, 0], [model.M_u[1, 0] for model in models[1:]]


def doubles(t):
    return 0.4 if t < 150 else 0.8


def rms(y, first, last):
    return np.sqrt(np.mean((y - reference[:450])[first:last] ** 2))


fixed = loop(None, doubles)


def compare(forgetting=forgetting):
    top, bottom = plt.subplots(2, figsize=(8, 4.6), sharex=True)[1]
    top.plot(reference[:450], color="black", lw=1, ls="--", label="reference, true gain")
    bottom.plot([doubles(t) for t in range(450)], color="black", lw=1, ls="--")
    print("RMS error (K)   before  just after   at the end")
    runs = {"fixed": (fixed, plots.RED), "adaptive": (loop(forgetting, doubles), plots.BLUE)}
    for name, ((y, gains), color) in runs.items():
        top.plot(y, color=color, lw=1, label=name)
        bottom.plot(gains, color=color)
        print(
            f"{name:9}", *(f"{rms(y, *span):12.2f}" for span in ((10, 150), (150, 200), (300, 450)))
        )
    top.set(ylabel="temperature $y$ (K)")
    bottom.set(xlabel="time step", ylabel="estimated gain (K/W)")
    draw.show()


compare()

# %% tags=["widget"]
factors = sorted({0.9, 0.95, 0.99, 0.995, 1.0, forgetting})
interact(compare, forgetting=SelectionSlider(options=factors, value=forgetting))

# %% [markdown]
# The fixed loop overshoots for good. The adaptive one learns most from each step in the reference,
# and recovers. Some extra error remains, because the dither now acts twice as strongly too.
#
# ### A long quiet spell
#
# Forgetting has a well-known trap. When the inputs sit still, new data say nothing about most
# directions, while the old knowledge keeps fading. Noise then decides the estimate. gbcore stops
# forgetting at a floor: in each direction it keeps a quarter of a window's information, and holds
# what it last learnt there. Feed both versions 2,000 samples at a nearly constant power.

# %%
quiet = gb.simulate(Box(0.2), 0.5 + 1e-4 * rng.standard_normal(2000), seed=rng)
W = gb.data_matrix(np.r_[u[:200], quiet.u[:, 0]], np.r_[y[:200], quiet.y[:, 0]], t_ini, t_f)
W = W * np.sqrt(0.98 ** np.arange(W.shape[1]))[::-1]

plain = np.linalg.lstsq(W[:d].T, W[d:].T)[0].T[:, -t_f:]
guarded = first.update(quiet.u, quiet.y, forgetting=0.98).M_u
for name, M_u in {"before": first.M_u, "plain forgetting": plain, "gbcore": guarded}.items():
    print(f"{name:17} gain {M_u[1, 0]:7.2f} K/W, true 0.40")

# %% [markdown]
# ### Where it loses
#
# A short memory is a small data set. On a plant that does not change, forgetting only adds noise to
# the estimate:

# %%
for factor in (1.0, 0.98, 0.9):
    y_loop, gains = loop(factor, lambda t: 0.4)
    error = np.sqrt(np.mean((np.array(gains[100:]) - 0.4) ** 2))
    print(f"forgetting {factor:4}: RMS error of the gain {error:.3f} K/W", end=", ")
    print(f"of the temperature {rms(y_loop, 100, 450):.2f} K")

# %% [markdown]
# And nothing is learnt without excitation. The floor keeps a quiet loop from going wrong, but a
# change of the plant then goes unnoticed until the inputs move again.
#
# ## Exercises
#
# **1.** Halve the tracker's step $\eta$ twice. What do you gain, and what do you lose?
#
# <details><summary>Solution</summary>
#
# The radius wanders less, so the set is narrower. But it takes longer to catch up with the door,
# and the term $\log(r_n / r_0) / (\eta n)$ takes more off the coverage.
#
# ```python
# for rate in (0.2, 0.05):
#     each = gb.validate(fits["changing"], u[3000:], logs["changing"][3000:], track=True, rate=rate)
#     print(rate, round(each.coverage, 3), round(each.width, 2))
# ```
#
# </details>
#
# **2.** Update the loop with no forgetting at all. Does it recover?
#
# <details><summary>Solution</summary>
#
# Only very slowly. The first experiment was far better excited than the loop, so it still
# outvotes the new data 300 steps after the change.
#
# ```python
# print(round(loop(1.0, doubles)[1][-1], 2))  # still far from 0.8
# ```
#
# </details>
