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
# # Start here
#
# These notebooks teach, reproduce and check "Gaussian behaviors and stochastic data-driven control"
# by Sasfi, Padoan, Markovsky and Dörfler. They are an independent implementation. The paper's idea
# fits in a sentence: treat a short window of inputs and outputs as one Gaussian vector, and
# condition on the part that you know. That gives a prediction, its error bars, and a controller.

# %% tags=["parameters"]
seed = 0
samples = 5000  # length of the log
risk = 0.05  # the chance of crossing the limit that we accept at each step

# %% [markdown]
# ## From a log to a controller
#
# A heated box should come as near to 2 K as it can while rarely exceeding that. All we have is a
# log of random heating.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gbcore as gb

box = gb.plants.LinearPlant(
    0.8, 0.4, 1, process_covariance=0.01, input_names=["power (W)"], output_names=["box (K)"]
)
log = gb.simulate(box, np.random.default_rng(seed).standard_normal(samples), seed=[seed, 1])
frame = log.to_frame()

predictor = gb.fit(frame["power (W)"], frame["box (K)"], t_ini=2, t_f=12)
limits = gb.Limits(u_min=0, u_max=2, y_max=2)
controller = gb.ChanceConstrained(predictor, Q=1, R=0.01, limits=limits, risk=risk)
plan = controller.plan(u_ini=[0, 0], y_ini=[0, 0], y_ref=2)

plan.plot()
plt.show()
plan

# %% [markdown]
# The plan heats at full power, and then stays below the limit by a margin that it learnt from the
# log. Does that keep the promise? Apply it to the box 10,000 times, and judge the predictor on a
# fresh log.

# %%
runs = gb.simulate(box, plan, runs=10_000, seed=[seed, 2])
print(f"above the limit in the second half: {np.mean(runs.y[:, 6:] > 2):.1%}, promised {risk:.0%}")

fresh = gb.simulate(box, np.random.default_rng([seed, 3]).standard_normal(2000), seed=[seed, 4])
gb.validate(predictor, fresh.u, fresh.y)

# %% [markdown]
# The promise is kept up to the error in the estimates, which [notebook 03](03_confidence_bound.ipynb)
# measures and [notebook 11](11_causal_and_exact.ipynb) puts into the margin.
#
# ## Where next
#
# Each notebook runs on its own. You need linear algebra, the Gaussian distribution and the idea of
# predictive control.
#
# | to | read |
# |---|---|
# | learn the theory | [01 behaviors](01_gaussian_behaviors.ipynb), [02 identification](02_identification.ipynb), [03 the confidence bound](03_confidence_bound.ipynb), [04 forecasts](04_forecasts.ipynb), [05 chance constraints](05_chance_constraints.ipynb), [06 robust and optimistic control](06_robust_and_optimistic.ipynb) |
# | see the paper's figures | [07 the two discs](07_two_discs.ipynb), [08 the building in open loop](08_building_open_loop.ipynb), [09 in closed loop](09_building_closed_loop.ipynb) |
# | know what holds | [10 the claims, checked](10_claims_checked.ipynb) |
# | go beyond the paper | [11 causal and exact](11_causal_and_exact.ipynb), [12 adaptive](12_adaptive.ipynb) |
# | use your own log | [13 your own data](13_your_own_data.ipynb) |
#
# ## Notation
#
# In code a signal is an array `(time, channel)`, oldest first. Stacked into a vector, it runs
# through all channels of one step before the next step.
#
# | symbol | meaning | in gbcore |
# |---|---|---|
# | $u$, $y$, $v$ | the $m$ inputs, the $p$ outputs, and measured disturbances; $q = m + p$ | `u`, `y`, `v` |
# | $T_\mathrm{ini}$, $T_\mathrm{f}$ | steps in the past window and in the horizon; $L$ is their sum | `t_ini`, `t_f` |
# | $w_\mathrm{ini}$, $u_\mathrm{f}$, $y_\mathrm{f}$ | the past inputs and outputs; the future inputs; the future outputs | `u_ini` and `y_ini`; `u_f`; `y_f` |
# | $w_\mathrm{free}$, or $w$ from notebook 03 on | what is known or chosen: $(w_\mathrm{ini}, u_\mathrm{f})$, with $d$ entries | |
# | $w_\mathrm{dep}$ | what is predicted: $y_\mathrm{f}$, with $k = pT_\mathrm{f}$ entries | |
# | $W$, $D$ | the data matrix, with one window in each of its $D$ columns | `data_matrix`, `predictor.n_windows` |
# | $\mathcal B_L$, $\Sigma^\mathrm{e}$ | the subspace of noise-free windows, and the covariance of the noise | `GaussianBehavior` |
# | $\hat M = [\hat M_\mathrm{ini} \;\; \hat M_u]$ | takes $w$ to the predicted mean | `predictor.M_ini`, `predictor.M_u` |
# | $\hat\Sigma_\mathrm{pred}$, or $\hat\Sigma$ | the covariance of the prediction error | `predictor.covariance` |
# | $\lVert x \rVert_Q^2$ | $x^\top Q x$ | |
# | $\lVert w \rVert_P^2$ | how unlike the data $w$ is; $P = (W_\mathrm{free} W_\mathrm{free}^\top)^{-1}$ | `prediction.leverage` |
# | $\epsilon$, $r(\epsilon)$ | the accepted risk, and the ellipsoid's squared radius | `risk`, `predictor.radius(risk)` |
# | $Q$, $R$ | weights on the outputs and the inputs | `Q`, `R` |
# | $K$ | the gain of a feedback policy | `plan.gain` |
# | $\lambda$, $\lambda_g$ | the multiplier of the robust or optimistic problem; DeePC's regulariser weight | `lam`, `lambda_g` |
#
# ## A map of the paper
#
# Each result has a notebook that derives it, a name in `gbcore`, and a test in `tests/` that checks
# it by another route. A star marks a place where we [differ from the printed text](10_claims_checked.ipynb).
#
# | result | notebook | in gbcore | test |
# |---|---|---|---|
# | Fundamental lemma | [01](01_gaussian_behaviors.ipynb) | `data_matrix` | `test_noise_free_data_span_the_behavior` |
# | Definition 1: Gaussian behavior | [01](01_gaussian_behaviors.ipynb) | `GaussianBehavior` | `test_samples_have_the_stated_law` |
# | State-space form | [01](01_gaussian_behaviors.ipynb) | `GaussianBehavior.from_state_space` | `test_state_space_noise_matches_simulation` |
# | Proposition 1: kernel form | [01](01_gaussian_behaviors.ipynb) | `GaussianBehavior.decompose` | `test_decomposition_of_proposition_1` |
# | Assumptions 1 and 2: the predictive distribution | [02](02_identification.ipynb) | `GaussianBehavior.predictive` | `test_predictive_matches_the_kalman_filter` |
# | Proposition 2: its estimate | [02](02_identification.ipynb) | `fit` | `test_converges_to_the_true_predictor` |
# | The induced behavior | [02](02_identification.ipynb) | `Predictor.behavior` | `test_induced_behavior_reproduces_the_sample_covariance` |
# | Remark 1: no noise | [02](02_identification.ipynb) | `Predictor.predict` | `test_noise_free_data_predict_exactly` |
# | Remark 2: errors in variables | [02](02_identification.ipynb) | `GaussianBehavior.predictive` | `test_noise_on_the_regressor_flattens_the_predictor` |
# | Lemma 1: confidence ellipsoid ★ | [03](03_confidence_bound.ipynb) | `Prediction.ellipsoid` | `test_corrected_ellipsoid_covers_as_promised` |
# | The proxy trajectory | [04](04_forecasts.ipynb) | `fit(forecasts=)` | `test_archived_forecasts_stand_in_for_the_future_disturbance` |
# | Lemma 2: chance constraints | [05](05_chance_constraints.ipynb) | `ChanceConstrained` | `test_lemma_2_gives_the_promised_violation_rate` |
# | Remark 3: CVaR ★ | [05](05_chance_constraints.ipynb) | `ChanceConstrained(measure=)` | `test_cvar_keeps_the_mean_of_the_tail_at_the_limit` |
# | SPC as $\epsilon = 0.5$ | [05](05_chance_constraints.ipynb) | `SPC` | `test_risk_of_one_half_is_spc` |
# | Theorem 1: feedback policy | [05](05_chance_constraints.ipynb) | `ChanceConstrained(feedback=)` | `test_theorem_1_equals_the_printed_program` |
# | Theorem 2: robust bound | [06](06_robust_and_optimistic.ipynb) | `Robust` | `test_theorem_2_bounds_sampled_worst_cases` |
# | Remark 4: value at risk | [06](06_robust_and_optimistic.ipynb) | `Robust` | `test_the_robust_cost_bounds_the_value_at_risk` |
# | Theorem 3: DeePC is optimistic ★ | [06](06_robust_and_optimistic.ipynb) | `Optimistic`, `DeePC` | `test_theorem_3_holds_with_half_the_printed_multiplier` |
# | MSM-SMPC | [06](06_robust_and_optimistic.ipynb) | `MSM` | `test_closed_forms` |
# | Figures 1 and 2, Table I ★ | [07](07_two_discs.ipynb) | `studies.DiscStudy` | `test_table_one_over_200_data_sets` |
# | Figures 3 and 4 | [08](08_building_open_loop.ipynb) | `studies.BuildingStudy` | `test_feedback_narrows_the_real_room_as_planned` |
# | Figure 5 | [09](09_building_closed_loop.ipynb) | `studies.BuildingStudy.closed_loop` | `test_the_warming_days_need_heating_and_cooling` |
