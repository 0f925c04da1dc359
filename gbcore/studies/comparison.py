"""What `compare` returns: the table, its summary, and their exports."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..checks import Array
from .experiment import Run
from .latex import tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

INTERVAL_RISK = 0.05  # of a predictor's intervals, and of the interval for a difference
SAME_COST = 1e-6  # two costs that agree to this share differ only by the solvers' tolerances


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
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

    table: DataFrame
    runs: dict[tuple[str, int, int], Run | None]
    yardsticks: dict[tuple[int, int], Run | None]
    has_model: bool

    def summary(self, against: str | None = None) -> DataFrame:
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
        import pandas as pd

        against, rows = self._against(against), {}
        for samples, logs in self.table.groupby("samples", sort=False):
            other = logs[logs["method"] == against]
            for method, own in logs.groupby("method", sort=False):
                row = {"median": np.median(own["ratio"]), "worst": own["ratio"].max()}
                row |= {"failed": (own["status"] != "ok").sum()}
                row |= {name: own[name].mean() for name in ("beyond_limit", "coverage")}
                row |= {name: _median(own[name].dropna()) for name in ("fit_time", "plan_time")}
                row |= dict.fromkeys(("difference", "low", "high"), np.nan) | {"verdict": ""}
                if method != against:
                    yardstick = [self.yardsticks[samples, log] for log in own["log"]]
                    costs = own["cost"].to_numpy(), other["cost"].to_numpy()
                    row |= _judged(_differences(*costs, yardstick))
                rows[samples, method] = row
        return pd.DataFrame(
            list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["samples", "method"])
        )

    def plot(self) -> Figure:
        """Draw the ratio of each method on each log, with its median."""
        from ..plots.comparison import plot_ratios

        ratios = {
            samples: {
                name: own["ratio"].to_numpy() for name, own in logs.groupby("method", sort=False)
            }
            for samples, logs in self.table.groupby("samples", sort=False)
        }
        return plot_ratios(ratios, f"cost over that of {self._yardstick}")

    def to_csv(self, path: str | PathLike[str] | None = None, summary: bool = False) -> str | None:
        """Write the `table`, or else the `summary`, as CSV. Without `path`, return the text."""
        table = self.summary().reset_index() if checks.flag("summary", summary) else self.table
        return checks.write_csv(table, path, index=False)

    def to_latex(self, path: str | PathLike[str] | None = None, against: str | None = None) -> str:
        """Return the summary as a ``tabular`` for the package booktabs, and write it to `path`."""
        text = tabular(self._cells(against), self._notes(against))
        if path is not None:
            Path(path).write_text(text, encoding="utf-8")
        return text

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([*lines, "", *self._notes()])

    def _repr_html_(self) -> str:
        def line(tag: str, texts: list[str]) -> str:
            cells = (f'<{tag} style="text-align: left">{_html(text)}</{tag}>' for text in texts)
            return f"<tr>{''.join(cells)}</tr>"

        heads, *rows = self._cells()
        # The two classes keep MathJax 2 and 3 away from dollar signs in a method's name.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><table><thead>{line("th", heads)}</thead>'
            f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
            f"<p>{'<br>'.join(map(_html, self._notes()))}</p></div>"
        )

    @property
    def _yardstick(self) -> str:
        return "the true model" if self.has_model else f'"{self._against(None)}"'

    def _against(self, name: str | None) -> str:
        names = list(self.table["method"].unique())
        return names[0] if name is None else checks.choice("against", name, names)

    def _cells(self, against: str | None = None) -> list[list[str]]:
        """Return the summary as text, the heads first. Columns that say nothing are left out."""
        rows = self.summary(against).reset_index()
        columns = {"method": rows["method"]}
        if rows["samples"].nunique() > 1:
            columns = {"samples": rows["samples"].map(str)} | columns
        columns |= {name: rows[name].map(_ratio) for name in ("median", "worst")}
        if rows["failed"].any():
            columns["failed"] = rows["failed"].map(str)
        if rows["beyond_limit"].any():
            columns["beyond a limit"] = rows["beyond_limit"].map(lambda x: _share(x, 1))
        if rows["coverage"].notna().any():
            columns["coverage"] = rows["coverage"].map(lambda x: _share(x, 0))
        if rows["method"].nunique() > 1:
            ends = rows[["difference", "low", "high"]].to_numpy()
            columns |= {
                "difference": [_interval(*each) for each in ends],
                "verdict": rows["verdict"],
            }
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]

    def _notes(self, against: str | None = None) -> list[str]:
        table = self.table
        logs, lengths = table["log"].nunique(), table["samples"].unique()
        length = f" of {lengths[0]} samples" if len(lengths) == 1 else " of each length"
        notes = [f"Cost over that of {self._yardstick}, on {logs} log{'s' * (logs > 1)}{length}."]
        if table["method"].nunique() > 1:
            notes.append(
                f'The difference is to "{self._against(against)}" on the same log: '
                "the median and its 95 % interval."
            )
            if not _rank(logs):
                notes.append("So few logs give no interval; it takes at least 6.")
        if lost := sum(run is None or bool(run.error) for run in self.yardsticks.values()):
            notes.append(
                f"The yardstick itself failed on {lost} of {len(self.yardsticks)} logs. A method "
                "that did not fail there has the ratio 0, so read the costs in the table. "
                "If the plant is unstable, the study needs rho or a stabiliser."
            )
        for method, errors in table[table["status"] != "ok"].groupby("method", sort=False)["error"]:
            notes.append(f'First failure of "{method}": {errors.iloc[0]}')
        return notes


def _differences(own: Array, other: Array, yardsticks: list[Run | None]) -> Array:
    """Return the differences of two methods' ratios, log by log. Two failures are a tie."""
    unit = np.array([np.inf if run is None else run.cost for run in yardsticks])
    unit = np.where((unit > 0) & (unit < np.inf), unit, np.minimum(own, other))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(np.isclose(own, other, SAME_COST, 0), 0.0, (own - other) / unit)


def _rank(count: int) -> int:
    """Return the largest k such that the k-th values from both ends hold the median; 0 if none."""
    from scipy.special import bdtr

    return int(np.sum(bdtr(np.arange(count), count, 0.5) <= INTERVAL_RISK / 2))


def _judged(differences: Array) -> dict[str, Any]:
    ordered, k = np.sort(differences), _rank(len(differences))
    low, high = (ordered[k - 1], ordered[-k]) if k else (-np.inf, np.inf)
    verdict = "better" if high < 0 else "worse" if low > 0 else "no clear difference"
    return {"difference": _median(ordered), "low": low, "high": high, "verdict": verdict}


def _median(values: Any) -> float:
    """Return the median; NaN of no values, or half-way between minus and plus infinity."""
    with np.errstate(invalid="ignore"):
        return float(np.median(values)) if len(values) else np.nan


def _ratio(value: float) -> str:
    if value == np.inf:
        return "fails"
    return f"{value:.2f}" if value < 100 else f"{value:.0f}" if value < 1e4 else f"{value:.0e}"


def _share(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{100 * value:.{digits}f} %"


def _interval(middle: float, low: float, high: float) -> str:
    def signed(x: float) -> str:
        return f"{x:+.2g}" if not 10 <= abs(x) < 1e4 else f"{x:+.0f}"

    if np.isnan(low):
        return ""
    return f"{'' if np.isnan(middle) else signed(middle)} [{signed(low)}, {signed(high)}]".strip()


def _html(text: str) -> str:
    return escape(text).replace("$", "<span>$</span>")
