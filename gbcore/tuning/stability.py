"""The linear law of any loop, read from its steps, and the plants on which that law is unstable."""

import numpy as np

from ..checks import Array
from ..errors import DataError
from ..predict.law import Law
from ..predict.statespace import StateSpace
from ..predict.windows import Layout
from .draws import polynomials
from .margins import circle, is_stable, transform
from .runs import Run, Script

_SIZE = 0.01  # of a nudge, in natural units: small, but far above a solver's tolerance
_NEUTRAL = 1 + 1e-6  # a mode that grows by less takes a million steps to show, and may be round-off


def unstable_on(terms: Array, calm: Run, script: Script, law: Law) -> np.ndarray:
    """Tell for each plant but the first, the fit, whether the loop is unstable away from limits.

    `calm` is the loop's run on the fit, without noise. If it is unstable there, it fails on all.
    """
    plants = polynomials(terms, law)
    parts = _law_of(calm, script, law), plants[0]
    lags = max(map(len, parts))
    closed = np.hstack([np.pad(part, ((0, lags - len(part)), (0, 0), (0, 0))) for part in parts])
    signals = Layout(lags - 1, 1, (), ("",) * closed.shape[1], ())  # all are outputs
    form = StateSpace.of(signals, -np.linalg.solve(closed[0], closed))
    if np.abs(np.linalg.eigvals(form.A)).max() > _NEUTRAL:
        return np.ones(len(terms) - 1, bool)
    z = circle(lags)
    response = np.linalg.inv(transform(closed, z))[..., len(law.u_unit) :]
    return ~is_stable(transform(plants[1:], z) @ response)


def _law_of(calm: Run, script: Script, law: Law) -> Array:
    """Return the coefficients (lags, m, m + p) of ``law(z) (u, y) = 0``, near the end of a run.

    The loop is told which input was applied and what was measured, so no plant answers it. After
    a nudge to one of these, its input changes while the nudge is in its window, and from then on
    only through the stages of its bias. Their pole is known. With it multiplied out, the answer
    ends a few steps after the window. So the law is exact, however slowly the closed loop settles.
    """
    m = len(law.u_unit)
    unit = np.r_[law.u_unit, law.y_unit]
    options = calm.loop.options
    steps = calm.loop.predictor.t_ini + options.stages + 2
    late = int(options.feedthrough)
    v = script.v[-1] if script.v.size else None
    linear = calm.loop.unguarded()
    wanted: list = [script.y_ref[-1], script.u_ref[-1]]

    def inputs(nudge: Array) -> Array:
        loop = linear.branch()
        told = np.tile(np.r_[calm.u[-1], calm.y[-1]], (steps, 1))
        told[0] += nudge
        return np.array([loop.step(row[m:], *wanted, v=v, applied=row[:m]) for row in told])

    try:
        usual = inputs(0 * unit)
    except DataError:  # with a price and R = 0, the cost has no minimum without the limits
        wanted.append(calm.loop.limits)
        usual = inputs(0 * unit)
    nudges = _SIZE * np.diag(unit)
    answers = np.dstack([inputs(nudge) - usual for nudge in nudges])
    answers /= _SIZE * law.u_unit[:, None]
    found = np.zeros((steps + 1, m, len(unit)))
    found[0, :, :m] = np.eye(m)
    found[1:, :, :m] = -answers[..., :m]  # an applied input is that of the step before
    found[late : steps + late, :, m:] = -answers[..., m:]
    for _ in range(options.stages):
        found[1:] -= (1 - options.gain) * found[:-1]
    return found[:-1]
