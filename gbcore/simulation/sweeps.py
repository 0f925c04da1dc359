"""Repeat an experiment over seeds and parameters, on one core, on many, or on a cluster."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import joblib
import pandas as pd

from .. import checks
from ..display import progress_bar
from ..errors import DataError
from ..threads import one_thread

MOST_WORKERS = 1024  # more processes than one machine has cores
MOST_CALLS = 10**6  # the dictionaries of so many rows take about a gigabyte


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    workers: int = 1,
    client: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Call a function for every combination of parameters, and collect a table.

    Each call runs on one BLAS thread, which is fastest on small matrices and makes rounding
    the same everywhere. If `function` takes all its randomness from its arguments, the table
    does not depend on `workers` or `client`.

    Parameters
    ----------
    function : callable
        Called with one keyword for each entry of `grid`.
    grid : mapping
        The values of each keyword, such as ``{"t_ini": [4, 8], "seed": range(200)}``.
        They may make up to a million combinations.
    workers : int
        Number of processes; -1 is one for each core. With 1, no process is started.
    client : dask.distributed.Client, optional
        Run on this cluster instead. Its workers need gbcore, and keep the limit of one thread
        afterwards.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    pandas.DataFrame
        One row for each call, the last keyword varying fastest. The columns are the keywords,
        then the keys of the dictionary that `function` returns, or else ``"result"``.
    """
    if not checks.integer("workers", workers, -1, MOST_WORKERS):
        raise DataError("workers must be at least 1, or -1 for one on each core")
    quiet = not checks.flag("progress", progress)
    if not isinstance(grid, Mapping):
        raise DataError("grid must map keywords to their values, such as {'seed': range(10)}")
    axes = [listed(f"grid[{name!r}]", values) for name, values in grid.items()]
    checks.integer("the size of grid", math.prod(map(len, axes)), 1, MOST_CALLS)
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]

    where = {"backend": "loky", "n_jobs": workers}
    if client is not None:
        where = {"backend": "dask", "n_jobs": -1, "client": client}
    with one_thread(), joblib.parallel_config(**where):
        calls = (joblib.delayed(_row)(function, point) for point in points)
        rows = joblib.Parallel(return_as="generator")(calls)
        return pd.DataFrame(list(progress_bar(rows, total=len(points), disable=quiet)))


def listed(name: str, values: Any) -> Any:
    """Return one keyword's values. An endless iterator is read only until it has too many."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise DataError(f"{name} must list its values; got {values!r}")
    end = MOST_CALLS + 1
    return values[:end] if isinstance(values, range) else list(itertools.islice(values, end))


def _row(function: Callable[..., Any], point: dict[str, Any]) -> dict[str, Any]:
    try:
        with one_thread():
            result = function(**point)
    except Exception as error:
        error.add_note(f"in the sweep, at {point}")
        raise
    columns = dict(result) if isinstance(result, Mapping) else {"result": result}
    if clash := sorted(point.keys() & columns.keys()):
        raise DataError(f"function returned {clash}, which grid also names; rename one of them")
    return point | columns
