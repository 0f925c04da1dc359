"""What feedback saves on the building, over many seeds: the numbers behind Figure 5."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ..simulation import Simulation

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Saving:
    """Closed loops in one weather, repeated over seeds, and what feedback saves in them.

    Parameters
    ----------
    runs : mapping
        For each seed, its three runs by name: "feedforward", "feedback" and "no control".
    score : callable
        Gives the numbers of one run, as :meth:`BuildingStudy.score` does.
    """

    runs: Mapping[int, Mapping[str, Simulation]]
    score: Callable[[Simulation], Mapping[str, float]]

    @cached_property
    def scores(self) -> "pd.DataFrame":
        """The score and the energy of each run, with one row for each controller and seed."""
        import pandas as pd

        names = next(iter(self.runs.values()))
        rows = {
            (name, seed): self.score(self.runs[seed][name]) for name in names for seed in self.runs
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["controller", "seed"])
        table["energy (kWh)"] = table["heating (kWh)"] + table["cooling (kWh)"]
        return table

    @property
    def per_cent(self) -> "pd.Series":
        """The share of the feedforward controller's cost that feedback saves, for each seed."""
        cost = self._by_seed("cost")
        return 100 * (1 - cost["feedback"] / cost["feedforward"])

    @property
    def energy(self) -> "pd.Series":
        """The energy that feedback saves, in kWh, for each seed."""
        used = self._by_seed("energy (kWh)")
        return used["feedforward"] - used["feedback"]

    @property
    def median_seed(self) -> int:
        """The seed with the median saving. Of two in the middle, it is the one that saves less."""
        ordered = self.per_cent.sort_values(kind="stable").index
        return int(ordered[(len(ordered) - 1) // 2])

    def headline(self) -> str:
        """Return a sentence with the median saving and its range."""
        saved, kwh = self.per_cent, self.energy.median()
        return (
            f"Over {len(saved)} seeds, the median saving is {saved.median():z.0f} % of the cost "
            f"(from {saved.min():z.0f} to {saved.max():z.0f} %) and {kwh:z.1f} kWh."
        )

    def without_control(self) -> str:
        """Return sentences on how much the room needs control in this weather."""
        idle, cost = self.scores.xs("no control"), self._by_seed("cost")
        outside, cheapest = idle["time outside (%)"], cost.idxmin(axis=1) == "no control"
        return (
            f"Without control, the room stays in its band in {(outside == 0).sum()} of {len(idle)} "
            f"runs. It is outside in {outside.mean():.0f} % of all steps, and the median run's "
            f"worst excess is {idle['worst excess (K)'].median():.1f} K. Doing nothing costs less "
            f"than either controller in {cheapest.sum()} runs."
        )

    def __repr__(self) -> str:
        return f"{self.headline()}\n{self.without_control()}"

    def _by_seed(self, column: str) -> "pd.DataFrame":
        return self.scores[column].unstack("controller")
