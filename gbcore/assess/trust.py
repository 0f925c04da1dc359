"""Tell from a one-step fit's own error bars whether its log was long enough."""

import numpy as np

from ..predict.onestep.estimator import OneStep
from ..predict.onestep.lags import with_past
from ..predict.windows import Log
from .scoring import score

# These limits were set by comparing the three measures with the cost of control on gbcore.plants.
_PARAMETERS = 1 / 3  # effective parameters of one output, for each window
_SHARE = 0.3  # the fit's variance over the noise's, in predictions like the log's own
_ROUGH = 0.15  # the step responses' standard error over their size, if that share is high too
_UNKNOWN = 0.5  # the same, by itself
_AFTER_DEAD_TIME = 10  # steps of a response that are judged, however short the horizon
_GROWTH = 3  # the factor by which an unstable plant may grow before feedback must have acted


def latest_first_step(state: OneStep) -> int:
    """Return the step by which every effect that the fit shows has begun."""
    first = state.first_steps[0]
    return int(first[np.isfinite(first)].max(initial=1))


def steps_that_matter(state: OneStep, after_dead_time: int = 2) -> int:
    """Return the horizon or, for an unstable plant, the steps until feedback must have acted."""
    law = state.estimate()
    begun = latest_first_step(state)
    growing = np.ceil(np.log(_GROWTH) / np.log(law.growth)) if law.unstable else np.inf
    return int(min(max(law.layout.t_f, begun + after_dead_time), begun + 1 + growing))


def too_short(state: OneStep, log: Log) -> str | None:
    """Return why the log of this fit is too short to trust, or None if nothing says so."""
    law = state.estimate()
    leverages = state.factor[:, : state.lags.free] @ state.equation.roots
    parameters = (leverages**2).sum(axis=(1, 2))
    if parameters.max() > _PARAMETERS * state.weight:
        return f"{state.n_windows} windows have to settle about {parameters.max():.0f} parameters"

    steps = steps_that_matter(state, _AFTER_DEAD_TIME)
    size, error = np.linalg.norm(state.step_responses(steps) * law.u_unit, axis=(1, 3))
    relative = error / (size + 1e-150)
    poor = relative > _ROUGH
    log = with_past(log, state.lags.t_ini)
    starts = log.starts()[0]
    if poor.any() and len(starts):
        evenly = np.linspace(0, len(starts) - 1, 50).astype(int)
        some = starts[np.unique(evenly)]
        (scores,) = score(law, log, some)
        fit_over_noise = scores.variance / (law.std**2 + 1e-300) - 1
        shares = fit_over_noise[:, :steps].mean(axis=(0, 1))
        poor &= (relative > _UNKNOWN) | (shares > _SHARE)
    if not poor.any():
        return None
    name = law.layout.outputs[np.argmax(poor * relative)]
    worst = f"{relative[poor].max():.0%}" if relative[poor].max() < 1 else "over 100%"
    return f"the step responses of {name!r} have a standard error of {worst}"
