"""The errors and the warning that gbcore raises."""


class DataError(ValueError):
    """Data or an argument cannot be used. The message names it and the cause."""


class InfeasibleError(RuntimeError):
    """A control problem has no solution. The message names a limit that cannot be met."""


class SolverError(RuntimeError):
    """A solver stopped without a solution and without proof that there is none."""


class DataWarning(UserWarning):
    """Data were used, but something about them deserves a look."""
