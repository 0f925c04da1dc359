"""A rival fit that also sees later inputs, and so finds an output that moves before its cause.

The rival is the paper's least squares over many steps, with a short past. The one-step fit leans on
the latest readings, and goes wrong if those already hold later inputs: when the column of an input
was logged late, or when an output went through a filter that also looks ahead.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...checks import Array
from ...predict.causality.regressions import TINY, lagged, past_limit, regress, thinned
from ...predict.onestep.estimator import OneStep
from ...predict.onestep.unrolled import unrolled
from .case import UNUSABLE, Case, Finding
from .responses import CLEAR, Responses, fit_log, lagged_products

_PAST, _BEFORE, _AFTER = 6, 30, 12  # rows: the rival's past, and those before and after its step
_MOST_TERMS, _ROWS_PER_TERM = 260, 3  # a bound on the time, and the rows that a fit needs
_FEW = 30  # changes of an input; with fewer, one unlucky change can pass for early movement
_EARLY = 0.05  # of the largest response: a movement that matters
_REACTION, _ANSWERS = 3, 3.0  # a controller answers within so many rows, by so many standard errors
# The growth of the error over `_AFTER` steps. A sensor's own noise keeps it below the first number.
# A plant with three integrators and a perfect sensor stays well below the second, which is
# multiplied by the growth of an unstable one.
_SMOOTH, _FILTERED = 8, 1000
_ORDER = 3  # lags of the short past, after the dead time
_AGREE, _APART = 0.1, 0.25  # differences between two responses, over the larger one


def check_hindsight(case: Case, state: OneStep, closed_loop: bool) -> Iterator[Finding]:
    """Refuse a smoothed output, or one that moves before the input that drives it."""
    log = case.log
    m, n_v, p = log.layout.widths
    count = len(log.one_step(_PAST + _BEFORE + _AFTER).starts()[0])
    terms = min(_MOST_TERMS, count // _ROWS_PER_TERM)
    before = min(_BEFORE, terms // (m + n_v) - _PAST - _AFTER)
    if before < _REACTION:
        return
    depth = _PAST + before + _AFTER - 1
    rows = thinned(log.one_step(depth).starts()[0] + depth)
    windows = lagged(np.hstack([log.u, log.v, log.y]), rows, depth)
    own = Responses.of(state, _AFTER)
    rival = _two_sided(windows, m, p, before)
    smoothed = _smoothed(case, state, own, rival, closed_loop)

    # The rival's rows before the step, newest first, with an output and an input for each column.
    ahead = slice(before - 1, None, -1)
    movement = rival.mean[ahead]
    size = np.abs(rival.mean) * state.estimate().u_unit
    peaks = size.max(axis=(0, 2), keepdims=True)
    matters = size[ahead] > _EARLY * peaks
    sure = matters * np.abs(movement) / rival.error[ahead]
    needed = CLEAR + np.maximum(_FEW / np.maximum(case.changes, 1), 1)
    last, second_last = sure[:2] > needed
    # In a log of means, the next row of a smooth input tells how it moved within this row. So one
    # early row is a fault only if the input is held between its steps.
    held = np.mean(windows[:, :m, 0] == windows[:, :m, 1], axis=0) > 0.5
    effect = np.where(own.clear[-1], own.mean[-1], held * rival.mean[-1])
    along = movement[0] * effect
    early = last & (second_last | (held & (along > 0)))
    for i, name in enumerate(case.outputs):
        raw = f"Export the raw readings of {name}, without any filter."
        late = [j for j in range(m) if early[i, j] and _late(windows, j, i - p, effect, along)]
        if smoothed[i]:
            reason = (
                f"{name} is so smooth that its own past foretells it, and other fits find another "
                "response. It seems to have gone through a filter that also looks ahead."
            )
            yield Finding(UNUSABLE, reason, raw)
        elif late and past_limit(log) is None:  # In an input that repeats, later is earlier too.
            cause = case.inputs[late[0]]
            evidence = sure[:, i, late[0]]
            seen = np.argmin(np.r_[evidence > 2, False])
            lead = round(seen * (1 + 2 / evidence[0]))  # The noise hides the start of a ramp.
            early_by = "1 row" if lead == 1 else f"{lead} rows"
            reason = (
                f"{name} moves before its cause: about {early_by} before {cause} does. Either "
                f"{cause} was logged late, or {name} went through a filter that looks ahead."
            )
            advice = f"Check the clocks, and shift {cause} up by {lead + 1} rows or more. {raw}"
            yield Finding(UNUSABLE, reason, advice)


def _two_sided(windows: Array, m: int, p: int, before: int) -> Responses:
    """Return the responses to a step in each input, from so many rows before that step.

    The windows are (n, channels, rows), newest first. Neighbouring windows have similar errors, so
    the standard errors sum over the lags between them (Newey and West).
    """
    n, _, depth = windows.shape
    steps = before + _AFTER
    windows = windows - windows.mean(axis=0)
    causes = windows[:, :-p].reshape(n, -1)
    past = windows[:, -p:, steps:].reshape(n, -1)
    X = np.hstack([causes, past])
    spread = X.std(axis=0) + TINY
    X /= spread
    solved = X @ np.linalg.pinv(X.T @ X, rcond=1e-12, hermitian=True)
    outputs = windows[:, -p:, steps - 1 :: -1].reshape(n, -1)
    errors = outputs - solved @ (X.T @ outputs)
    # Each response is a weighted sum of the outputs, with one weight for each window.
    of_inputs = (solved / spread)[:, : m * depth].reshape(n, m, depth)
    weights = of_inputs[:, :, :_AFTER].sum(axis=2)
    taper = np.r_[1, 2 - 2 * np.arange(1, steps) / steps]
    tapered = taper * lagged_products(errors)[:steps].T
    products = tapered @ lagged_products(weights)[:steps]
    dof = max(n - X.shape[1], 1)
    error = np.sqrt(np.abs(products) / dof) + TINY
    both = np.reshape([outputs.T @ weights, error], (2, p, steps, m))
    return Responses(*both.swapaxes(1, 2))


def _smoothed(
    case: Case, state: OneStep, own: Responses, rival: Responses, closed_loop: bool
) -> NDArray[np.bool_]:
    """Mark the outputs that their own past foretells too well, and whose fit the rivals dispute.

    A clean plant can be as smooth as a filter. But the two-sided rival is right for it without
    feedback, and a fit with a short past is right for it if its order is low. A filter also makes a
    log look like a ``closed_loop``, so that counts as a dispute by the first rival.
    """
    law = state.estimate()
    first = state.equation.noise + 1e-15 * np.diag(law.y_unit)  # A filter can leave only round-off.
    last = unrolled(state.equation, _AFTER).H[-len(first) :] @ np.kron(np.eye(_AFTER), first)
    growth = np.linalg.norm(last, axis=1) / np.linalg.norm(first, axis=1)
    filtered = growth[:, None] > _FILTERED * max(law.growth, 1) ** _AFTER
    mine, theirs = own.mean[-1], rival.mean[-1]
    chance = np.where(filtered, 0, CLEAR * np.hypot(own.error[-1], rival.error[-1]))
    larger = np.maximum(abs(mine), abs(theirs))
    apart = abs(mine - theirs) > np.maximum(_APART * larger, chance)
    disputed = (apart | closed_loop) & (growth[:, None] > _SMOOTH)
    if disputed.any():
        dead_time = state.first_steps[0].min(axis=1).max()
        t_ini = _ORDER + int(min(dead_time, _AFTER))
        short_fit = fit_log(case.fitted_log, state.feedthrough, t_ini)
        short = Responses.of(short_fit, _AFTER).mean[-1]
        # An input that hardly moves an output is judged against the one that moves it most.
        gaps, sizes = np.abs([short - mine, mine]) * law.u_unit
        disputed &= filtered | (gaps > _AGREE * sizes.max(axis=1, keepdims=True))
    return disputed.any(axis=1)


def _late(windows: Array, j: int, i: int, effect: Array, along: Array) -> bool:
    """Tell whether output i moves before input j in a way that no controller explains.

    A controller answers the output's surprises at once, and it pushes against them: the early
    movement is not ``along`` the input's ``effect``. A column that was logged late follows the
    surprises after its delay.
    """
    news = regress(windows[:, j, 0], windows[:, j, 1:])[1]
    pasts = (windows[:, :, k : k + _AFTER] for k in range(windows.shape[2] - _AFTER))
    surprises = np.array([regress(past[:, i, 0], past[:, :, 1:])[1] for past in pasts])
    links = surprises @ news / (np.linalg.norm(surprises, axis=1) * news.std() + TINY)
    soon, later = np.split(links, [_REACTION])
    opposed = soon * effect[i, j] <= 0
    prompt = np.abs(soon * opposed).max()
    delayed = np.abs(later).max() > 2 * max(prompt, _ANSWERS)
    return bool(delayed or (prompt <= _ANSWERS and along[i, j] >= 0))
