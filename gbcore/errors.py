"""The errors and the warning that gbcore raises."""

import os
import traceback


def _as_message(error: Exception) -> list[str]:
    """Return what a notebook shows in place of a traceback: the message, and the line at fault."""
    if os.environ.get("GBCORE_TRACEBACK"):
        return "".join(traceback.format_exception(error)).splitlines()
    frames = traceback.extract_tb(error.__traceback__)
    cell = [f"Line {each.lineno}: {each.line}" for each in frames if each.name == "<module>"]
    return [f"{type(error).__name__}: {error}", *cell[:1]]


class DataError(ValueError):
    """Data or an argument cannot be used. The message names it and the cause."""

    _render_traceback_ = _as_message  # IPython looks for this name.


class InfeasibleError(RuntimeError):
    """A control problem has no solution. The message names a limit that cannot be met."""

    _render_traceback_ = _as_message


class SolverError(RuntimeError):
    """A solver stopped without a solution and without proof that there is none."""


class DataWarning(UserWarning):
    """Data were used, but something about them deserves a look."""
