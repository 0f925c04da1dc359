"""The building: Figures 3, 4 and 5."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .. import checks
from ..control import ChanceConstrained, Limits, Plan
from ..errors import DataError, DataWarning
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
        band = checks.finite("comfort", checks.real("comfort", self.comfort))
        if band.shape != (2,) or band[0] >= band[1]:
            raise DataError(f"comfort must be a lower and a higher temperature; got {self.comfort}")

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
        rng, steps = self._rng(_DATA), self.days * _DAY
        v = outdoor_temperature(steps + self.t_f - 1, 0.0, 5.0, 22 / self.days, 3.0, rng)
        u = rng.uniform(size=(steps, 2)) * np.linspace([2.0, 0.4], [0.5, 1.0], steps)
        record = simulate(self.plant, u, v=v, x0=settled(22.0, v[0, 0]), seed=rng)
        return record, forecast(v, self.t_f, self.forecast_error, rng)

    @cached_property
    def predictor(self) -> Predictor:
        """The predictor fitted to :attr:`log`."""
        import pandas as pd

        plant, (record, forecasts) = self.plant, self.log
        return fit(
            pd.DataFrame(record.u, columns=plant.input_names),
            pd.DataFrame(record.y, columns=plant.output_names),
            t_ini=self.t_ini,
            t_f=self.t_f,
            v=pd.DataFrame(record.v, columns=plant.disturbance_names),
            forecasts=forecasts,
            offset=self.offset,
            causal=self.causal,
        )

    def controller(self, feedback: bool, **options: Any) -> ChanceConstrained:
        """Return the chance-constrained controller, with or without disturbance feedback.

        The first predicted temperature carries no limit, since no input can change it. Further
        `options` go to :class:`gbcore.ChanceConstrained`.
        """
        band = np.tile(np.array(self.comfort, dtype=float), (self.t_f, 1))
        band[0] = -np.inf, np.inf
        return ChanceConstrained(
            self.predictor,
            Q=self.Q,
            R=self.R,
            limits=Limits(u_min=0.0, y_min=band[:, :1], y_max=band[:, 1:]),
            risk=self.risk,
            input_risk=self.risk,
            feedback=feedback,
            **options,
        )

    def situation(self, mean: float = 0.0, swing: float = 4.0) -> dict[str, Any]:
        """Return what a controller knows at midnight, as the keywords of its ``plan``."""
        before = self._day_before(mean, swing, 0.0)
        return {
            "u_ini": before.u[-self.t_ini :],
            "y_ini": before.y[-self.t_ini :],
            "v_ini": before.v[-self.t_ini :],
            "v_f": outdoor_temperature(self.t_f, mean, swing),
            "y_ref": self.y_ref,
        }

    def open_loop(
        self, feedback: bool, mean: float = 0.0, swing: float = 4.0, runs: int = 100
    ) -> tuple[Plan, Simulation]:
        """Plan once, and return the plan with `runs` realisations of it (Figures 3 and 4).

        The realisations share what the controller knew and differ in all that it did not: the
        hidden state, drawn given the measurements; the forecast's error; and the noise to come.
        """
        runs = checks.integer("runs", runs, 1)
        checks.require_room(runs * (_DAY + self.t_ini + self.t_f) * self.plant.n, runs=runs)
        known = self.situation(mean, swing)
        plan = self.controller(feedback).plan(**known)
        rng = self._rng(_FORECAST)
        errors = self.forecast_error * rng.standard_normal((runs, self.t_f, 1)).cumsum(axis=1)
        x0 = possible_states(self._day_before(mean, swing, 0.0), runs, rng)
        v = known["v_f"] - errors
        return plan, simulate(self.plant, plan, runs=runs, x0=x0, v=v, seed=self._rng(_NOISE))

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

        reach, trend = checks.number("reach", reach), checks.number("trend", trend, -np.inf)
        quiet = building(gain_std=0.0, sensor_std=0.0)

        def room(mean: float, swing: float) -> NDArray:
            x0 = self._day_before(mean, swing, trend, False, quiet).x[-1]
            v = outdoor_temperature(2 * _DAY, mean, swing, trend)
            return simulate(quiet, np.zeros((2 * _DAY, 2)), x0=x0, v=v).y[:, 0]

        # The room is linear, so three runs give its temperature in any weather.
        base = room(0.0, 0.0)
        per_mean, per_swing = room(1.0, 0.0) - base, room(0.0, 1.0) - base

        def centred(swing: float) -> tuple[float, float]:
            """Return the mean that centres the room in the band, and the reach that results."""
            y = base + swing * per_swing
            means = (self.y_ref - y) / per_mean  # each puts one step in the middle of the band

            def off_centre(mean: float) -> float:
                return np.max(y + mean * per_mean) + np.min(y + mean * per_mean) - 2 * self.y_ref

            mean = brentq(off_centre, means.min() - 1, means.max() + 1)
            return mean, np.ptp(y + mean * per_mean) / (self.comfort[1] - self.comfort[0])

        if reach < (least := centred(0.0)[1]):
            raise DataError(
                f"reach must be at least {np.ceil(100 * least) / 100:g}, which a trend of "
                f"{trend:g} K a day gives without any daily cycle; got {reach:g}"
            )
        enough = 1.0
        while centred(enough)[1] < reach:
            enough *= 2
        swing = brentq(lambda swing: centred(swing)[1] - reach, 0.0, enough)
        return {"mean": centred(swing)[0], "swing": swing, "trend": trend, "thermostat": False}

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
        days = checks.integer("days", days, 1)
        before = self._day_before(mean, swing, trend, checks.flag("thermostat", thermostat))
        v = outdoor_temperature(days * _DAY + self.t_f - 1, mean, swing, trend)
        with no_risk_warning():  # It is about a whole plan, and only first inputs are applied.
            return simulate(
                self.plant,
                self.controller(feedback),
                days * _DAY,
                seed=self._rng(_NOISE),
                x0=before.x[-1],
                v=v,
                forecasts=forecast(v, self.t_f, self.forecast_error, self._rng(_FORECAST)),
                y_ref=self.y_ref,
                u_ini=before.u,
                y_ini=before.y,
                v_ini=before.v,
            )

    def without_control(
        self,
        mean: float = 13.0,
        swing: float = 7.0,
        trend: float = 6.0,
        days: int = 2,
        thermostat: bool = True,
    ) -> Simulation:
        """Run the room with no heating or cooling, in the weather and noise of `closed_loop`."""
        steps = _DAY * checks.integer("days", days, 1)
        before = self._day_before(mean, swing, trend, checks.flag("thermostat", thermostat))
        v, off = outdoor_temperature(steps, mean, swing, trend), np.zeros((steps, 2))
        return simulate(self.plant, off, x0=before.x[-1], v=v, seed=self._rng(_NOISE))

    def score(self, result: Simulation) -> dict[str, float]:
        """Return cost, energy and measured violations, as means over the realisations.

        The worst excess is the largest in any of them. A negative power counts as no energy.
        """
        low, high = self.comfort
        excess = np.maximum(np.maximum(low - result.y, result.y - high), 0.0)[..., 0]
        energy = np.maximum(result.u, 0.0).sum(axis=-2) * self.plant.dt
        return {
            "cost": float(np.mean(result.cost(self.Q, self.R, self.y_ref))),
            "heating (kWh)": float(energy[..., 0].mean()),
            "cooling (kWh)": float(energy[..., 1].mean()),
            "time outside (%)": float(100 * np.mean(excess > 0)),
            "discomfort (K h)": float(excess.sum(axis=-1).mean() * self.plant.dt),
            "worst excess (K)": float(excess.max()),
        }

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    def _day_before(
        self,
        mean: float,
        swing: float,
        trend: float,
        thermostat: bool = True,
        plant: LinearPlant | None = None,
    ) -> Simulation:
        """Run the room for a day, under a thermostat or without control."""
        steps = _DAY * (1 + self.t_ini // _DAY)
        v = outdoor_temperature(steps, mean - trend * steps / _DAY, swing, trend)
        control = thermostat_for(v, self.comfort) if thermostat else np.zeros((steps, 2))
        x0 = settled(self.comfort[0] + _THERMOSTAT_MARGIN if thermostat else self.y_ref, v[0, 0])
        rng = self._rng(_DAY_BEFORE)
        return simulate(plant or self.plant, control, steps, x0=x0, v=v, seed=rng)


@contextmanager
def no_risk_warning() -> Iterator[None]:
    """Hide the warning that a plan may exceed its risk, in a study that counts the violations."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "if this plan is executed to its end", DataWarning)
        yield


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


def possible_states(record: Simulation, runs: int, rng: np.random.Generator) -> NDArray:
    """Draw the room's state after a record, (runs, 8), given its first state and measurements.

    Replay the inputs under fresh noise, and correct each replay by the regression of the last
    state on the outputs. For a Gaussian that is an exact draw from the conditional.
    """
    plant, steps = record.plant, len(record.u)
    replay = simulate(plant, record.u, runs=runs, x0=record.x[0], v=record.v, seed=rng)
    outputs = plant.measurement_covariance * np.eye(steps)
    state, cross = np.zeros((plant.n, plant.n)), np.zeros((plant.n, steps))
    for t in range(steps):  # cross[:, s] is the covariance of x[t] with y[s], for s <= t
        cross[:, t] = state @ plant.C[0]
        outputs[t] += plant.C[0] @ cross
        state = plant.A @ state @ plant.A.T + plant.process_covariance
        cross = plant.A @ cross
    gain = linalg.cho_solve(linalg.cho_factor(outputs, lower=True), cross.T)
    return replay.x[:, -1] + (record.y - replay.y)[..., 0] @ gain
