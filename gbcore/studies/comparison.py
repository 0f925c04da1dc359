"""What `compare` returns: the table, its summary, and their exports."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from .. import checks
from ..display import Block, Summary, paragraph, table
from .experiment import Run
from .latex import tabular

INTERVAL_RISK = 0.05  # of a predictor's intervals, and of the interval for a difference
SAME_COST = 1e-6  # two costs that agree to this share differ only by the solvers' tolerances


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summary):
    """The result of :func:`compare`.

    Attributes
    ----------
    table : DataFrame
        A row for each ``method``, length ``samples`` and ``log``, which is the log's seed.

        - ``cost``, and its ``ratio`` to the yardstick's. Both are infinite after a failure. Where
          only the yardstick failed, the ratio is 0.
        - ``beyond_limit``: the share of steps beyond a limit, if the run was completed.
        - ``coverage``: the share of a fresh log's outputs inside the predictor's 95 % intervals,
          over the whole horizon. It is NaN for a method without a predictor.
        - ``fit_time`` and ``plan_time``: seconds for the method's call, and for one plan.
        - ``status``, which is "ok", "fit failed" or "run failed", and the ``error``, or "".
    runs : dict
        The :class:`Run` for each ``(method, samples, log)``, or None if an error was raised.
    yardsticks : dict
        The run that the ratios refer to, for each ``(samples, log)``.
    has_model : bool
        Whether the yardstick is the true model. Otherwise it is the first method.
    """

    table: pd.DataFrame
    runs: dict[tuple[str, int, int], Run | None]
    yardsticks: dict[tuple[int, int], Run | None]
    has_model: bool

    def summary(self, against: str | None = None) -> pd.DataFrame:
        """Return a row for each length and method, with its paired difference to one method.

        Parameters
        ----------
        against : str, optional
            The name of that method; by default the first.

        Returns
        -------
        DataFrame
            - ``median`` and ``worst`` of the ratio, with failures counted as infinite, and the
              number of logs that ``failed``.
            - The means of ``beyond_limit`` and ``coverage`` where they exist, and the medians of
              ``fit_time`` and ``plan_time``.
            - ``difference``: the median, over the logs, of this method's ratio less the other's
              on the same log. ``low`` and ``high`` are the ends of its 95 % interval, from the
              sign test, which assumes no distribution and takes infinite values.
            - ``verdict``: "better" or "worse" if that interval excludes zero, and otherwise
              "no clear difference". Each verdict has its own chance of 5 % to be wrong.
        """
        against = self._against(against)
        rows = {}
        for samples, logs in self.table.groupby("samples", sort=False):
            other = logs[logs["method"] == against]
            yardsticks = [self.yardsticks[samples, log] for log in other["log"]]
            for method, own in logs.groupby("method", sort=False):
                row = {"median": own["ratio"].median(), "worst": own["ratio"].max()}
                row["failed"] = (own["status"] != "ok").sum()
                row |= dict(own[["beyond_limit", "coverage"]].mean())
                row |= dict(own[["fit_time", "plan_time"]].median())
                row |= dict.fromkeys(("difference", "low", "high"), np.nan) | {"verdict": ""}
                if method != against:
                    row |= _judged(own["cost"].to_numpy(), other["cost"].to_numpy(), yardsticks)
                rows[samples, method] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["samples", "method"])

    def plot(self) -> Any:
        """Return a Matplotlib figure of each method's ratio on each log, with its median."""
        from ..plots.comparison import plot_ratios

        return plot_ratios(self.table, f"cost over that of {self._yardstick}")

    def to_csv(self, path: str | Path | None = None, summary: bool = False) -> str | None:
        """Write the `table`, or else the `summary`, as CSV. Without `path`, return the text."""
        rows = self.summary().reset_index() if checks.flag("summary", summary) else self.table
        return checks.write_csv(rows, path, index=False)

    def to_latex(self, path: str | Path | None = None, against: str | None = None) -> str:
        """Return the summary as a ``tabular`` for the package booktabs, and write it to `path`.

        pdfLaTeX compiles names in Western European or Greek letters, also with subscript digits
        and the signs ℓ, ∞, ≤, ≥ and −. Any other script needs LuaLaTeX or XeLaTeX, and its font.
        """
        text = tabular(self._cells(against), self._notes(against))
        if path is not None:
            Path(path).write_text(text, encoding="utf-8")
        return text

    def _blocks(self) -> list[Block]:
        cells = self._cells()
        return [table(cells.to_numpy(), list(cells)), *map(paragraph, self._notes())]

    @property
    def _yardstick(self) -> str:
        return "the true model" if self.has_model else f'"{self._against(None)}"'

    def _against(self, name: str | None) -> str:
        names = list(self.table["method"].unique())
        return names[0] if name is None else checks.choice("against", name, names)

    def _cells(self, against: str | None = None) -> pd.DataFrame:
        """Return the summary as text. Columns that say nothing are left out."""
        rows = self.summary(against).reset_index()
        cells = rows[["method"]].copy()
        if rows["samples"].nunique() > 1:
            cells.insert(0, "samples", rows["samples"])
        cells[["median", "worst"]] = rows[["median", "worst"]].map(_ratio)
        if rows["failed"].any():
            cells["failed"] = rows["failed"]
        if rows["beyond_limit"].any():
            cells["beyond a limit"] = rows["beyond_limit"].apply(_share, digits=1)
        if rows["coverage"].notna().any():
            cells["coverage"] = rows["coverage"].apply(_share, digits=0)
        if rows["method"].nunique() > 1:
            cells["difference"] = [*map(_interval, rows["difference"], rows["low"], rows["high"])]
            cells["verdict"] = rows["verdict"]
        return cells.astype(str)

    def _notes(self, against: str | None = None) -> list[str]:
        rows = self.table
        logs = rows["log"].nunique()
        lengths = rows["samples"].unique()
        count = f"{logs} logs" if logs > 1 else "1 log"
        length = f"{lengths[0]} samples" if len(lengths) == 1 else "each length"
        notes = [f"Cost over that of {self._yardstick}, on {count} of {length}."]
        if rows["method"].nunique() > 1:
            other = self._against(against)
            kind = " and its 95 % interval" if _rank(logs) else ". An interval takes 6 logs"
            notes.append(f'The difference is to "{other}" on the same log: the median{kind}.')
        lost = sum(run is None or bool(run.error) for run in self.yardsticks.values())
        if lost:
            notes.append(
                f"The yardstick itself failed on {lost} of {len(self.yardsticks)} logs. A method "
                "that did not fail there has the ratio 0, so read the costs in the table. "
                "If the plant is unstable, the study needs rho or a stabiliser."
            )
        errors = rows[rows["status"] != "ok"].groupby("method", sort=False)["error"].first()
        return notes + [f'First failure of "{method}": {error}' for method, error in errors.items()]


def _judged(own: np.ndarray, other: np.ndarray, yardsticks: list) -> dict[str, Any]:
    """Judge the differences of two methods' ratios, given their costs. Two failures are a tie."""
    unit = np.array([np.inf if run is None else run.cost for run in yardsticks])
    unit = np.where((unit > 0) & (unit < np.inf), unit, np.minimum(own, other))
    with np.errstate(invalid="ignore", divide="ignore"):
        tied = np.isclose(own, other, SAME_COST, 0)
        gaps = np.sort(np.where(tied, 0.0, (own - other) / unit))
        middle = np.median(gaps)  # NaN half-way between minus and plus infinity
    k = _rank(len(gaps))
    low, high = (gaps[k - 1], gaps[-k]) if k else (-np.inf, np.inf)
    verdict = "no clear difference"
    if high < 0:
        verdict = "better"
    if low > 0:
        verdict = "worse"
    return {"difference": middle, "low": low, "high": high, "verdict": verdict}


def _rank(count: int) -> int:
    """Return the largest k such that the k-th values from both ends hold the median; 0 if none."""
    return sum(bdtr(range(count), count, 0.5) <= INTERVAL_RISK / 2)


def _ratio(value: float) -> str:
    if value == np.inf:
        return "fails"
    if value >= 1e4:
        return f"{value:.0e}"
    return f"{value:.2f}" if value < 100 else f"{value:.0f}"


def _share(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{100 * value:.{digits}f} %"


def _interval(*numbers: float) -> str:
    """Write a median and the ends of its interval. The method that all are set against has none."""
    if np.isnan(numbers[1]):
        return ""
    middle, low, high = (f"{x:+.0f}" if 10 <= abs(x) < 1e4 else f"{x:+.2g}" for x in numbers)
    return f"{middle} [{low}, {high}]".removeprefix("+nan ")
