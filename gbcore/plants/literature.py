"""The paper's two discs, and six more plants from the control literature.

The matrices are the published ones as secondary sources give them; the originals were not
consulted. The noise levels of the six are this project's.
"""

import numpy as np

from .. import checks
from .linear import LinearPlant, zero_order_hold

MATRICES_OF_A_PLANT = 12  # of n by n numbers, while its noise is factored


def two_discs(process_variance: float = 0.01, measurement_variance: float = 0.01) -> LinearPlant:
    """Return two discs joined by a torsion spring, sampled at 0.1 s with a zero-order hold.

    The inputs are the torques on the discs and the output is the angle of the first. The state
    is both angles, then both angular velocities. The paper states the noise but not the
    mechanics, which are those of its source (Kerz et al. 2023, cited through the paper):
    inertias of 0.1 kg m², damping to ground of 0.1 N m s/rad, and a spring of 1 N m/rad.

    Parameters
    ----------
    process_variance : float
        Variance of the white torque that acts on each disc, in (N m)².
    measurement_variance : float
        Variance of the angle sensor's noise, in rad².
    """
    inertia, damping, stiffness, dt = 0.1, 0.1, 1.0, 0.1
    # The torques on the discs, from the four states and the two inputs.
    spring = stiffness * np.array([[-1.0, 1.0], [1.0, -1.0]])
    torques = np.hstack([spring, -damping * np.eye(2), np.eye(2)])
    A, B = zero_order_hold(np.vstack([np.eye(2, 6, k=2), torques / inertia]), dt)
    return LinearPlant(
        A,
        B,
        [1.0, 0.0, 0.0, 0.0],
        process_covariance=process_variance * B @ B.T,
        measurement_covariance=measurement_variance,
        **_labels(dt, {"torque 1": "N m", "torque 2": "N m"}, {"angle": "rad"}),
    )


def quadruple_tank() -> LinearPlant:
    """Return four coupled water tanks (Johansson 2000, minimum phase), sampled at 5 s.

    Pump 1 feeds tanks 1 and 4, and pump 2 feeds tanks 2 and 3. Tank 3 drains into tank 1, and
    tank 4 into tank 2. Torricelli's law is linearised at the equilibrium for 3 V on both pumps.
    The inputs and the two measured levels are absolute, with that equilibrium in ``u0`` and
    ``y0``. The state is the deviation of the four levels from it.
    """
    area = np.array([28.0, 32.0, 28.0, 32.0])
    outlet = np.array([0.071, 0.057, 0.071, 0.057])
    pumped = np.array([[0.7, 0], [0, 0.6], [0, 0.4], [0.3, 0]]) * [3.33, 3.35]  # share times gain
    u0 = np.array([3.0, 3.0])
    gravity, dt = 981.0, 5.0
    drained = np.eye(4, k=2) - np.eye(4)  # from each tank's outflow to each tank's net inflow
    outflow = np.linalg.solve(drained, -pumped @ u0)
    level = (outflow / outlet) ** 2 / (2 * gravity)
    inflows = np.hstack([drained * outflow / (2 * level), pumped])
    return LinearPlant(
        *zero_order_hold(inflows / area[:, None], dt),
        np.eye(2, 4),
        process_covariance=0.02**2,
        measurement_covariance=0.1**2,
        u0=u0,
        y0=level[:2],
        **_labels(dt, {"pump 1": "V", "pump 2": "V"}, {"level 1": "cm", "level 2": "cm"}),
    )


def flexible_transmission() -> LinearPlant:
    """Return three pulleys joined by elastic belts (Landau et al. 1995), in discrete time.

    The plant has two lightly damped resonances, and the input first moves the output after three
    steps. Both signals are without units.
    """
    A = np.eye(4, k=-1)
    A[0] = 1.41833, -1.58939, 1.31608, -0.88642
    return LinearPlant(
        A,
        [1.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.28261, 0.50666],
        process_covariance=[0.05**2, 0.0, 0.0, 0.0],
        measurement_covariance=0.2**2,
        input_names=["first pulley"],
        output_names=["third pulley"],
    )


def boeing_747() -> LinearPlant:
    """Return the longitudinal motion of a Boeing 747 in level flight, sampled at 0.1 s.

    The state is the deviation of the speeds along and across the body, the pitch rate and the
    pitch angle. Angles are in hundredths of a radian (crad). The slow mode is hardly damped, so
    on a short log the plant looks like an integrator.
    """
    rates = [  # from the four states and the two inputs
        [-0.003, 0.039, 0.0, -0.322, 0.01, 1.0],
        [-0.065, -0.319, 7.74, 0.0, -0.18, -0.04],
        [0.020, -0.101, -0.429, 0.0, -1.16, 0.598],
        [0.0, 0.0, 1.0, 0.0, 0.0, 0.0],
    ]
    dt = 0.1
    return LinearPlant(
        *zero_order_hold(rates, dt),
        [[1.0, 0.0, 0.0, 0.0], [0.0, -1.0, 0.0, 7.74]],
        process_covariance=0.01**2,
        measurement_covariance=0.05,
        **_labels(
            dt, {"elevator": "crad", "thrust": "ft/s²"}, {"airspeed": "ft/s", "climb rate": "ft/s"}
        ),
    )


def laplacian() -> LinearPlant:
    """Return three weakly coupled, slightly unstable nodes (Dean et al. 2020), in discrete time.

    Each node has its own input and its own sensor. The process noise is as large as the inputs.
    The signals are without units.
    """
    return LinearPlant(
        1.01 * np.eye(3) + 0.01 * (np.eye(3, k=1) + np.eye(3, k=-1)),
        np.eye(3),
        np.eye(3),
        process_covariance=1.0,
        measurement_covariance=0.1**2,
        input_names=["input 1", "input 2", "input 3"],
        output_names=["node 1", "node 2", "node 3"],
    )


def cart_pendulum() -> LinearPlant:
    """Return a pendulum on a cart, linearised upright and sampled at 0.05 s.

    The cart weighs 0.5 kg and has a friction of 0.1 N s/m. The pendulum weighs 0.2 kg, with an
    inertia of 0.006 kg m² about its centre of mass, which is 0.3 m from the pivot. The state is
    the position, the speed, the angle and its rate. Without control, the angle grows by a third
    in each step.
    """
    cart, bob, friction, inertia, arm, gravity, dt = 0.5, 0.2, 0.1, 0.006, 0.3, 9.8, 0.05
    mass = np.array([[cart + bob, -bob * arm], [-bob * arm, inertia + bob * arm**2]])
    # The force on the cart and the torque on the pendulum, from the four states and the input.
    forces = np.array([[0, -friction, 0, 0, 1], [0, 0, bob * gravity * arm, 0, 0]])
    rates = np.eye(4, 5, k=1)
    rates[[1, 3]] = np.linalg.solve(mass, forces)
    return LinearPlant(
        *zero_order_hold(rates, dt),
        np.eye(4)[[0, 2]],
        process_covariance=[0.0, 0.003**2, 0.0, 0.003**2],
        measurement_covariance=0.002**2,
        **_labels(dt, {"force": "N"}, {"position": "m", "angle": "rad"}),
    )


def delayed_lag(delay: int = 30) -> LinearPlant:
    """Return a first-order lag behind a dead time: ``x[t+1] = a x[t] + (1 - a) u[t - delay]``.

    The gain is one and the time constant is ten steps. The state is x, then the inputs that are
    still on their way, oldest first. The signals are without units.

    Parameters
    ----------
    delay : int
        The dead time, in steps.
    """
    n = checks.integer("delay", delay, 0) + 1
    pole = np.exp(-1 / 10)
    checks.require_room(MATRICES_OF_A_PLANT * n**2, delay=delay)
    both = np.eye(n, n + 1, k=1)
    both[0, :2] = pole, 1 - pole
    first = np.eye(n)[0]
    return LinearPlant(
        both[:, :n],
        both[:, n:],
        first,
        process_covariance=0.01**2 * first,
        measurement_covariance=0.05**2,
        input_names=["inflow"],
        output_names=["outflow"],
    )


def _labels(dt: float, inputs: dict, outputs: dict) -> dict:
    """Return the keywords for a sampling time in seconds, and channels given as {name: unit}."""
    names = {"input_names": inputs, "output_names": outputs}
    return names | {"units": inputs | outputs, "dt": dt, "time_unit": "s"}
