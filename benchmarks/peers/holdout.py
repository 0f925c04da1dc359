"""How both peers' settings are chosen: by the error on the last 30 % of the log."""

import sys

import numpy as np

FITTED_SHARE = 0.7  # of the log: most of it for the fit, and enough of it to rank the fits


def ranked(candidates, fit, predict, u, y, steps):
    """Return the candidates that can be fitted to the first 70 %, best first.

    `predict(model, u, y, times, steps)` returns (times, steps, p) from the outputs before each
    time. Each output's error is divided by that output's standard deviation.
    """
    split = int(FITTED_SHARE * len(y))
    times = np.arange(split, len(y) - steps + 1)
    if not len(times):  # the held-out part is shorter than the horizon
        steps, times = len(y) - split, np.array([split])
    truth, errors = y[times[:, None] + np.arange(steps)], {}
    for candidate in candidates:
        with np.errstate(all="ignore"):
            if (model := fit(u[:split], y[:split], candidate)) is not None:
                miss = (predict(model, u, y, times, steps) - truth) / y.std(axis=0)
                errors[candidate] = np.mean(miss**2)
    return sorted((each for each in errors if np.isfinite(errors[each])), key=errors.get)


def serve(identify):
    """Call `identify(u, y, given)` on each log, and save what it returns as "log/name"."""
    given, result = dict(np.load(sys.argv[1])), {}
    logs = (np.split(given[signal], given["starts"]) for signal in "uy")
    for i, (u, y) in enumerate(zip(*logs, strict=True)):
        result |= {f"{i}/{name}": value for name, value in identify(u, y, given).items()}
    np.savez(sys.argv[2], **result)
