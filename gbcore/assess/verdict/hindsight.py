"""A rival fit that also sees later inputs, and so finds an output that moves before its cause.

Later inputs tell nothing about an output, unless a controller answers it. They do when the column
of an input was logged late, or when the output went through a filter that also looks ahead. The
one-step fit then goes wrong.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...checks import Array
from ...predict.causality.regressions import TINY, lagged, past_limit, thinned, unforeseen
from ...predict.factor import ROUND_OFF, echelon
from ...predict.onestep.estimator import OneStep
from ...predict.onestep.unrolled import unrolled
from ...predict.windows import Log
from .case import UNUSABLE, Case, Finding
from .responses import Responses, fit_log

_PAST, _AHEAD, _AFTER = 12, 24, 12  # rows: the rival's least past, its later inputs, and a response
_MOST_TERMS, _ROWS_PER_TERM = 260, 3  # a bound on the time, and the rows that a fit needs
_SURE = 5.0  # standard errors; chance does not reach that at any lead of any pair of channels
_REACTION = 3  # a controller answers within so many rows
_ECHO = 1.5  # times that answer; what it leaves in later rows is smaller
_EXACT = 0.05  # of an input's spread; the cycle of a thermostat has more news than this
# The growth of the error over `_AFTER` steps. A sensor's own noise keeps it below the first number.
# A plant with three integrators and a perfect sensor stays well below the second, which is
# multiplied by the growth of an unstable one.
_SMOOTH, _FILTERED = 8, 1000
_ORDER = 3  # lags of the short past, after the dead time
_AGREE = 0.1  # a difference between two responses, over the largest effect on their output


def check_hindsight(case: Case, state: OneStep, closed_loop: bool) -> Iterator[Finding]:
    """Refuse a smoothed output, or one that moves before the input that drives it."""
    leads = _leads(case.log, max(state.lags.t_ini, _PAST))
    if leads is None:
        return
    own = Responses.of(state, _AFTER)
    smoothed = _smoothed(case, state, own.mean[-1], closed_loop)
    early = _early(leads, own, case.log.u)
    for i, name in enumerate(case.outputs):
        raw = f"Export the raw readings of {name}, without any filter."
        if smoothed[i]:
            reason = (
                f"{name} is so smooth that its own past foretells it, and other fits find another "
                "response. It seems to have gone through a filter that also looks ahead."
            )
            yield Finding(UNUSABLE, reason, raw)
        elif early[i].any():
            j = early[i].argmax()
            cause = case.inputs[j]
            lead = 1 + np.cumsum(leads[1:, i, j] ** 2 - _SURE).argmax()  # Only chance lies beyond.
            early_by = "1 row" if lead == 1 else f"{lead} rows"
            reason = (
                f"{name} moves before its cause: about {early_by} before {cause} does. Either "
                f"{cause} was logged late, or {name} went through a filter that looks ahead."
            )
            advice = f"Check the clocks, and shift {cause} up by {lead + 1} rows or more. {raw}"
            yield Finding(UNUSABLE, reason, advice)


def _leads(log: Log, past: int) -> Array | None:
    """Return what the inputs of 0, 1, … rows later tell about the outputs; (leads, p, m).

    Each number is in standard errors, and counts what the ``past`` rows and the smaller leads leave
    unexplained. One triangular factor holds them all. A log that is too short or wide gives None.
    """
    m, n_v, p = log.layout.widths
    count = len(log.one_step(past + _AHEAD).starts()[0])
    terms = min(_MOST_TERMS, count // _ROWS_PER_TERM) // 2  # for the past, and for the leads
    past = min(past, terms // (m + n_v + p))
    ahead = min(_AHEAD, terms // m)
    if min(past, ahead) <= _REACTION:
        return None
    depth = past + ahead
    rows = thinned(log.one_step(depth).starts()[0] + depth)
    windows = lagged(np.hstack([log.u, log.v, log.y]), rows, depth)
    windows = (windows - windows.mean(axis=0)).swapaxes(1, 2)[:, ::-1]  # oldest first
    now = windows[:, past]
    parts = windows[:, :past], now[:, m:-p], windows[:, past:, :m], now[:, -p:]
    R = echelon(np.hstack([part.reshape(len(rows), -1) for part in parts]))
    explained = R[-p - m * (ahead + 1) :, -p:]
    left = np.cumsum(explained[:0:-1] ** 2, axis=0)[p - 1 :][::-1]
    errors = np.sqrt(left / (len(rows) - len(R))) + ROUND_OFF * np.linalg.norm(R[:, -p:], axis=0)
    leads = (explained[:-p] / (errors + TINY)).reshape(-1, m, p).swapaxes(1, 2)
    if past_limit(log):  # In an input that repeats exactly, later is earlier too.
        news = unforeseen(log, rows, log.u[rows].T).std(axis=1)
        leads[..., news < _EXACT * log.u[rows].std(axis=0)] = 0.0
    return leads


def _early(leads: Array, own: Responses, u: Array) -> NDArray[np.bool_]:
    """Mark the pairs (p, m) in which the output moves before the input, as under no controller.

    A controller answers at once, and it pushes against the output. So a lead counts if it lies
    along the input's effect, alone or summed as on a slow plant. A later one also counts if it is
    clearer than that effect, whose sign can then be wrong. Among several channels, a controller's
    answer can have either sign, but it does not hold its input.
    """
    along = leads * np.sign(own.mean[-1]) * own.clear[-1]
    if leads[0].size > 1:
        along[:_REACTION] *= np.mean(u[1:] == u[:-1], axis=0) > 0.5
    answer = np.abs(leads * (along <= 0))[:_REACTION].max()
    counts = np.arange(1, len(leads))[:, None, None]
    summed = along[1:].cumsum(axis=0) / np.sqrt(counts)
    later = np.abs(leads[_REACTION:])
    clearer = later * (later > np.abs(own.mean / own.error)[-1])
    evidence = np.vstack([along[1:], summed, clearer]).max(axis=0)
    return evidence > np.maximum(_SURE, _ECHO * answer)


def _smoothed(case: Case, state: OneStep, own: Array, closed_loop: bool) -> NDArray[np.bool_]:
    """Mark the outputs that their own past foretells too well, and whose fit the rivals dispute.

    A clean plant can be as smooth as a filter. But later inputs tell nothing about it, beyond a
    controller's answer, and a fit with a short past is right for it if its order is low. A filter
    also makes a log look like a ``closed_loop``. The leads get a short past here, because a long
    one can foretell a filtered output down to round-off. ``own`` is the fit's response (p, m).
    """
    law = state.estimate()
    first = state.equation.noise + 1e-15 * np.diag(law.y_unit)  # A filter can leave only round-off.
    last = unrolled(state.equation, _AFTER).H[-len(first) :] @ np.kron(np.eye(_AFTER), first)
    growth = np.linalg.norm(last, axis=1) / np.linalg.norm(first, axis=1)
    filtered = growth[:, None] > _FILTERED * max(law.growth, 1) ** _AFTER
    smooth = growth > _SMOOTH
    if not smooth.any() or (leads := _leads(case.log, _PAST // 2)) is None:
        return np.zeros_like(smooth)
    disputed = closed_loop | (np.mean(leads[1:] ** 2, axis=0) > 2)  # Chance gives 1.
    dead_time = state.first_steps[0].min(axis=1).max()
    short_fit = fit_log(case.fitted_log, state.feedthrough, _ORDER + int(min(dead_time, _AFTER)))
    short = Responses.of(short_fit, _AFTER).mean[-1]
    # An input that hardly moves an output is judged against the one that moves it most.
    gaps, sizes = np.abs([short - own, own]) * law.u_unit
    disputed &= filtered | (gaps > _AGREE * sizes.max(axis=1, keepdims=True))
    soon, later = np.split(np.abs(leads), [_REACTION])
    disputed |= later.max(axis=0) > max(_SURE, soon.max())
    return smooth & disputed.any(axis=1)
