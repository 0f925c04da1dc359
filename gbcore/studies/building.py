"""The building: its log, the paper's two controllers, and the closed loop of Figure 5."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..control import ChanceConstrained, Limits
from ..plants import LinearPlant, building, forecast, outdoor_temperature
from ..predict.fitting import fit
from ..predict.predictor import Predictor
from ..simulation import Simulation, simulate

_DAY = 48  # steps of half an hour
# The thermostat of the day before. Its heating curve is about the room's steady heat balance.
_HEAT_LOSS = 0.048  # kW for each K between the room and the outdoor air
_HEAT_GAIN = 0.3  # kW, the mean of the gain that nobody measures
_THERMOSTAT_GAIN = 0.15  # kW/K: low enough not to oscillate, although it acts a step late
_THERMOSTAT_MARGIN = 1.0  # K inside the comfort band, so that a plan starts within its limits
# The search for the weather has these bounds, far beyond any real weather.
_MOST_REACH = 1e3
_MOST_SWING = 1e6
_MOST_MEAN = 1e9
# Each part of the study draws from its own stream, so changing one leaves the others alone.
_DATA, _DAY_BEFORE, _FORECAST, _NOISE = range(4)


@dataclass(frozen=True)
class BuildingStudy:
    """A log from the office room, and the paper's two chance-constrained controllers on it.

    The comfort band, the risk and the forecast error are the paper's. It gives no other numbers,
    so the rest are ours. A scenario's weather is `mean`, `swing` and `trend`, as in
    :func:`gbcore.plants.outdoor_temperature`, and it starts at midnight. :meth:`weather` gives
    the scenario of Figure 5.

    Parameters
    ----------
    seed : int
        Seeds the log, the forecasts and the plant's noise.
    days : int
        Length of the log, which runs from winter into summer.
    t_ini, t_f, causal, offset
        Passed to :func:`gbcore.fit`. A step is half an hour. The paper fits no offset, but our
        room has a constant mean gain, which would bias the prediction without one.
    comfort : (float, float)
        Limits on the room temperature, in °C.
    risk : float
        Probability allowed for breaking each limit, on the temperature and on the inputs.
    Q, R : float
        Weights on the squared distance from the middle of the band (K²) and on power (kW²).
    forecast_error : float
        Standard deviation of each increment of the forecast's error, in K.
    """

    seed: int = 0
    days: int = 120
    t_ini: int = 8
    t_f: int = 24
    causal: bool = False
    offset: bool = True
    comfort: tuple[float, float] = (21.0, 26.0)
    risk: float = 0.01
    Q: float = 1e-4
    R: float = 1.0
    forecast_error: float = 0.3

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("days", 1), ("t_ini", 1), ("t_f", 1)):
            checks.integer(name, getattr(self, name), least)
        checks.number("forecast_error", self.forecast_error, ends="[)")
        low, high = checks.matrix("comfort", self.comfort, 2, 1).ravel().tolist()
        checks.number("the upper end of comfort", high, low)

    @cached_property
    def plant(self) -> LinearPlant:
        """The true room."""
        return building()

    @property
    def y_ref(self) -> float:
        """The middle of the comfort band."""
        return sum(self.comfort) / 2

    @cached_property
    def log(self) -> tuple[Simulation, NDArray]:
        """The offline experiment, and the forecasts archived during it, (time, t_f, 1).

        Both powers are random, in a range that follows the season. They never react to the
        room, so the log is open-loop.
        """
        rng = self._rng(_DATA)
        steps = self.days * _DAY
        v = outdoor_temperature(steps + self.t_f - 1, 0.0, 5.0, 22 / self.days, 3.0, rng)
        u = rng.uniform(size=(steps, 2)) * np.linspace([2.0, 0.4], [0.5, 1.0], steps)
        record = simulate(self.plant, u, v=v, x0=settled(22.0, v[0, 0]), seed=rng)
        return record, forecast(v, self.t_f, self.forecast_error, rng)

    @cached_property
    def predictor(self) -> Predictor:
        """The predictor fitted to :attr:`log`."""
        record, forecasts = self.log
        table = record.to_frame()
        u = table[["heating", "cooling"]]
        v = table[["outdoors"]]
        y = table[["room"]]
        return fit(u, y, self.t_ini, self.t_f, v, forecasts, offset=self.offset, causal=self.causal)

    def controller(self, feedback: bool, **options: Any) -> ChanceConstrained:
        """Return the chance-constrained controller, with or without disturbance feedback.

        The first predicted temperature carries no limit, since no input can change it. Further
        `options` go to :class:`gbcore.ChanceConstrained`. The margin is the paper's, which takes
        the fit as exact, unless you pass ``epistemic=True``.
        """
        band = np.full((self.t_f, 2), self.comfort, float)
        band[0] = -np.inf, np.inf
        limits = Limits(u_min=0.0, y_min=band[:, :1], y_max=band[:, 1:])
        paper = {"risk": self.risk, "input_risk": self.risk, "epistemic": False}
        options = paper | options | {"feedback": feedback}
        return ChanceConstrained(self.predictor, self.Q, self.R, limits, **options)

    def weather(self, reach: float = 0.8, trend: float = 1.0) -> dict[str, Any]:
        """Return the keywords of :meth:`closed_loop` for two days of a given reach.

        The *reach* is the range of the room's temperature over the two days, without control and
        without noise, divided by the width of the comfort band. The weather's mean centres that
        range in the band. Below 1 the room only nears its limits, as in the paper's Figure 5;
        above 1 it would leave the band. The day before has no control either, and starts in
        the middle of the band.

        Parameters
        ----------
        reach : float
            The trend alone moves the room, so there is a smallest reach: 0.26 by default.
        trend : float
            The rise of the daily mean, in K a day.

        Returns
        -------
        dict
            ``mean``, ``swing``, ``trend`` and ``thermostat``. They do not depend on the seed.
        """
        from scipy.optimize import brentq

        trend = checks.number("trend", trend, -np.inf)
        quiet = building(gain_std=0.0, sensor_std=0.0)

        def room(mean: float, swing: float) -> NDArray:
            x0 = self.day_before(mean, swing, trend, False, quiet).x[-1]
            v = outdoor_temperature(2 * _DAY, mean, swing, trend)
            return simulate(quiet, np.zeros((2 * _DAY, 2)), x0=x0, v=v).y[:, 0]

        # The room is linear, so three runs give its temperature in any weather.
        base = room(0.0, 0.0)
        per_mean = room(1.0, 0.0) - base
        per_swing = room(0.0, 1.0) - base

        def extremes(mean: float, swing: float) -> tuple[float, float]:
            y = base + mean * per_mean + swing * per_swing
            return y.min(), y.max()

        def centring(swing: float) -> float:
            """Return the mean that centres the room in the band."""
            target = sum(self.comfort)
            return brentq(lambda mean: sum(extremes(mean, swing)) - target, -_MOST_MEAN, _MOST_MEAN)

        def reach_of(swing: float) -> float:
            return np.ptp(extremes(centring(swing), swing)) / np.ptp(self.comfort)

        reach = checks.number("reach", reach, reach_of(0.0), _MOST_REACH)
        swing = brentq(lambda swing: reach_of(swing) - reach, 0.0, _MOST_SWING)
        return {"mean": centring(swing), "swing": swing, "trend": trend, "thermostat": False}

    def closed_loop(
        self,
        feedback: bool,
        mean: float = 13.0,
        swing: float = 7.0,
        trend: float = 6.0,
        days: int = 2,
        thermostat: bool = True,
    ) -> Simulation:
        """Run a controller in receding horizon. Both controllers meet the same noise.

        Figure 5 is ``closed_loop(feedback, **study.weather(0.8))``, for the seed with the median
        saving. The default weather is harsher: it forces both controllers to heat and to cool. On
        the day before, the room is under a thermostat, or has no control if `thermostat` is false.
        """
        steps = _DAY * checks.integer("days", days, 1)
        before = self.day_before(mean, swing, trend, checks.flag("thermostat", thermostat))
        v = outdoor_temperature(steps + self.t_f - 1, mean, swing, trend)
        told = forecast(v, self.t_f, self.forecast_error, self._rng(_FORECAST))
        known: dict = {"u_ini": before.u, "y_ini": before.y, "v_ini": before.v, "forecasts": told}
        world: dict = {"x0": before.x[-1], "v": v, "seed": self._rng(_NOISE)}
        controller = self.controller(feedback)
        return simulate(self.plant, controller, steps, y_ref=self.y_ref, **world, **known)

    def score(self, result: Simulation) -> dict[str, float]:
        """Return cost, energy and measured violations, as means over the realisations.

        The worst excess is the largest in any of them. A negative power counts as no energy.
        """
        excess = np.abs(result.y - result.y.clip(*self.comfort))[..., 0]
        heating, cooling = result.u.clip(0.0).sum(axis=-2).T * self.plant.dt
        scores = {
            "cost": result.cost(self.Q, self.R, self.y_ref),
            "heating (kWh)": heating,
            "cooling (kWh)": cooling,
            "time outside (%)": 100 * (excess > 0),
            "discomfort (K h)": excess.sum(axis=-1) * self.plant.dt,
            "worst excess (K)": excess.max(),
        }
        return {name: float(np.mean(value)) for name, value in scores.items()}

    def day_before(
        self, mean: float, swing: float, trend: float, thermostat: bool, plant: Any = None
    ) -> Simulation:
        """Run the room for a day, under a thermostat or without control.

        :meta private:
        """
        steps = _DAY * (1 + self.t_ini // _DAY)
        v = outdoor_temperature(steps, mean - trend * steps / _DAY, swing, trend)
        control = thermostat_for(v, self.comfort) if thermostat else np.zeros((steps, 2))
        room = self.comfort[0] + _THERMOSTAT_MARGIN if thermostat else self.y_ref
        x0 = settled(room, v[0, 0])
        rng = self._rng(_DAY_BEFORE)
        return simulate(plant or self.plant, control, steps, x0=x0, v=v, seed=rng)

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])


def thermostat_for(v: NDArray, comfort: tuple[float, float]) -> Callable[..., NDArray]:
    """Return a simple controller for the weather `v`, (time, 1). It aims 1 K inside the band."""
    targets = np.add(comfort, [_THERMOSTAT_MARGIN, -_THERMOSTAT_MARGIN])

    def powers(t: int, u: NDArray, y: NDArray) -> NDArray:
        # A heating curve for the steady heat loss, and a proportional correction.
        correction = _THERMOSTAT_GAIN * (targets - y[-1]) if t else 0.0
        demand = _HEAT_LOSS * (targets - v[t]) - _HEAT_GAIN + correction
        return np.maximum(demand * [1, -1], 0.0)

    return powers


def settled(room: float, outdoors: float) -> NDArray:
    """Return a state of the room, (8,): one temperature inside, and a gradient in the wall."""
    return np.array([room] * 5 + [(room + outdoors) / 2, outdoors, 0.0])
