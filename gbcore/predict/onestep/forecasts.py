"""How forecasts of the disturbances err, for an estimator that is fitted on their measurements."""

from dataclasses import replace

import numpy as np

from ...checks import Array, Index
from ...errors import DataError
from ..factor import absorb
from ..windows import Layout, Log

_FEWEST = 10  # forecasts; each error's regression has up to four coefficients
_PAST = 2  # last measurements that may correct a forecast: enough for a level and a trend
_COLLINEAR = 1e-7  # a direction of the regressors that is this much weaker than others is left out


def forecast_layout(layout: Layout) -> Layout:
    """Return the window ``[1, v_ini, v_ini, forecast, what happened]``, with a short past."""
    names = layout.disturbances
    return Layout(min(layout.t_ini, _PAST), layout.t_f, (), names, names)


def _windows_of(log: Log) -> Log:
    return replace(log, layout=forecast_layout(log.layout), u=log.u[:, :0], y=log.v)


def first_factor(log: Log) -> Array | None:
    """Return the triangular factor of the forecasts' windows; None if there are no forecasts."""
    if log.forecasts is None:
        return None
    log = _windows_of(log)
    starts = log.starts()[0]
    if len(starts) < _FEWEST:
        raise DataError(
            f"forecasts is too short to show its error: {_FEWEST} complete forecasts are needed "
            f"whose {log.layout.t_f} steps were all measured, and there are {len(starts)}"
        )
    return log.factor(starts)


def continued(factor: Array | None, log: Log, known: int, forgetting: float) -> Array | None:
    """Take in the windows that end after the first ``known`` samples of ``log``."""
    if factor is None:
        return None
    log = _windows_of(log)
    starts = log.starts(1, max(known - log.layout.length + 1, 0))[0]
    for block in log.blocks(starts):
        roots = np.sqrt(forgetting) ** np.arange(len(block), -1, -1)
        factor = absorb(roots[0] * factor, [roots[1:, None] * block])
    return factor


def outlook(factor: Array | None, layout: Layout, offset: bool) -> tuple[Array, Array] | None:
    """Return G and F such that the future disturbances are ``G @ w + F @ e``, for standard e.

    Each forecast's error is regressed on that forecast and on its channel's last measurements.
    That removes a bias, and discounts a forecast that knows little. What remains is F.
    """
    if factor is None:
        return None
    short = forecast_layout(layout)
    n_v = len(layout.disturbances)
    own = short.parts
    window = layout.parts
    errors = factor[:, own["y_f"]] - factor[:, own["v_f"]]
    count = errors.shape[1]
    weight = factor[0, 0] ** 2
    entry = np.arange(count)[:, None]
    back = n_v * np.arange(1, short.t_ini + 1)

    def regressors(parts: dict[str, slice]) -> Index:
        last = parts["v_ini"].stop + entry % n_v - back
        return np.hstack([0 * entry, parts["v_f"].start + entry, last])[:, 1 - offset :]

    X = factor[:, regressors(own)].transpose(1, 0, 2)
    norms = np.linalg.norm(X, axis=1, keepdims=True) + 1e-300
    scaled = np.linalg.pinv(X / norms, _COLLINEAR) @ errors.T[:, :, None]
    coefficients = scaled / norms.transpose(0, 2, 1)
    G = np.eye(count, layout.free, window["v_f"].start)
    G[entry, regressors(window)] += coefficients[:, :, 0]
    rest = errors.T - (X @ coefficients)[:, :, 0]
    return G, rest / np.sqrt(max(weight - X.shape[2], weight / 2))
