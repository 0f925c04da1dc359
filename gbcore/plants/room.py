"""The plant of the paper's second case study. The structure is the paper's, the numbers ours.

A corner office of 5 m by 4 m, 3 m high, in a timber building. The rooms above and below are
like it, so its ceiling and its floor are the two faces of one slab. Material values are round
figures typical of each material.
"""

import numpy as np
import pandas as pd

from .. import checks
from .linear import LinearPlant

_FLOOR, _WALL, _WINDOW = 20.0, 17.0, 10.0  # m²
_AIR = 1.2  # kJ/(m³ K)
_LEAK = _WINDOW * 1.4 + 90 * _AIR / 3.6  # W/K, through the window and with the fresh air

# Node: (capacity in kJ/K, derivation). A layer is area x thickness x density x specific heat.
_CAPACITIES = {
    "room": (60 * _AIR + 150 * 1.5, "60 m³ of air, 150 kg of furniture at 1.5 kJ/(kg K)"),
    "ceiling": (_FLOOR * 0.025 * 900 * 1.0, "20 m² of 25 mm plasterboard"),
    "slab core": (_FLOOR * 0.14 * 470 * 1.6, "20 m² of 140 mm solid timber"),
    "floor": (_FLOOR * 0.025 * 1150 * 1.1, "20 m² of 25 mm dry screed"),
    "wall inside": (_WALL * 0.0125 * 900 * 1.0, "17 m² of 12.5 mm plasterboard"),
    "wall middle": (_WALL * 0.16 * 100 * 1.3, "17 m² of 160 mm insulated timber frame"),
    "wall outside": (_WALL * 0.02 * 500 * 1.6, "17 m² of 20 mm timber cladding"),
}
# Link: (conductance in W/K, derivation). A layer is area x conductivity / thickness.
_CONDUCTANCES = {
    "room to ceiling": (_FLOOR * 8.0, "20 m² at 8 W/(m² K)"),
    "room to floor": (_FLOOR * 6.0, "20 m² at 6 W/(m² K)"),
    "ceiling to slab core": (_FLOOR * 0.13 / 0.07, "70 mm of timber at 0.13 W/(m K)"),
    "slab core to floor": (_FLOOR * 0.13 / 0.07, "70 mm of timber at 0.13 W/(m K)"),
    "room to wall inside": (_WALL * 7.7, "17 m² at 7.7 W/(m² K)"),
    "wall inside to wall middle": (_WALL * 0.045 / 0.08, "80 mm of frame at 0.045 W/(m K)"),
    "wall middle to wall outside": (_WALL * 0.045 / 0.08, "80 mm of frame at 0.045 W/(m K)"),
    "wall outside to outdoors": (_WALL * 25.0, "17 m² at 25 W/(m² K)"),
    "room to outdoors": (_LEAK, "10 m² of window at U = 1.4 W/(m² K), 90 m³/h of fresh air"),
}


def building(
    gain_mean: float = 0.3, gain_std: float = 0.07, gain_pole: float = 0.9, sensor_std: float = 0.05
) -> LinearPlant:
    """Return the office room: seven temperatures, Euler steps of 1 minute, control every 30.

    Heating (kW) acts on the room and cooling (kW) on the ceiling. The disturbance is the outdoor
    temperature and the output the room's (°C). The state holds the seven temperatures in the
    order of :func:`building_parameters`, then the state of the noise model: the unmeasured heat
    gain's deviation from its mean, a first-order autoregression.

    Parameters
    ----------
    gain_mean, gain_std : float
        Mean and standard deviation of the heat from people, equipment and sun, in kW.
    gain_pole : float
        Correlation of that gain from one half hour to the next, in [0, 1).
    sensor_std : float
        Standard deviation of the thermometer's noise, in K.
    """
    checks.number("gain_pole", gain_pole, 0, 1, "[)")
    checks.number("gain_mean", gain_mean, -np.inf)
    checks.number("gain_std", gain_std, ends="[)")
    checks.number("sensor_std", sensor_std, ends="[)")
    # Rates of change of the seven temperatures, and of four signals held for the half hour.
    index = [*_CAPACITIES, "gain", "heating", "cooling", "outdoors"].index
    rates = np.zeros((11, 11))
    for link, (conductance, _) in _CONDUCTANCES.items():
        ends = list(map(index, link.split(" to ")))
        rates[np.ix_(ends, ends)] += conductance / 1000 * np.array([[-1, 1], [1, -1]])
    rates[index("room"), [index("gain"), index("heating")]] = 1.0
    rates[index("ceiling"), index("cooling")] = -1.0
    rates[:7] /= np.array([[capacity] for capacity, _ in _CAPACITIES.values()])
    rates[7:] = 0.0

    half_hour = np.linalg.matrix_power(np.eye(11) + 60.0 * rates, 30)
    half_hour[7, 7] = gain_pole
    return LinearPlant(
        half_hour[:8, :8],
        half_hour[:8, 8:10],
        np.eye(8)[0],
        E=half_hour[:8, 10],
        drift=np.append(half_hour[:7, 7] * gain_mean, 0.0),
        process_covariance=np.eye(8)[7] * gain_std**2 * (1 - gain_pole**2),
        measurement_covariance=sensor_std**2,
        dt=0.5,
        time_unit="h",
        input_names=["heating", "cooling"],
        output_names=["room"],
        disturbance_names=["outdoors"],
        units={"heating": "kW", "cooling": "kW", "room": "°C", "outdoors": "°C"},
    )


def building_parameters() -> pd.DataFrame:
    """Return the capacities and conductances of :func:`building`, with units and derivations."""
    rows = {node: (value, "kJ/K", why) for node, (value, why) in _CAPACITIES.items()}
    rows |= {link: (value, "W/K", why) for link, (value, why) in _CONDUCTANCES.items()}
    return pd.DataFrame(list(rows.values()), list(rows), ["value", "unit", "from"])
