"""The steady state that an offset-free loop aims at (not in the paper)."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import block_diag, lapack

from ..checks import Array
from ..control.posing.bounds import Bounds
from ..control.posing.cost import Cost
from ..control.solvers.program import Slots
from ..control.solvers.qp import INFINITY, DenseQP
from ..errors import InfeasibleError
from ..predict.law import Law
from ..predict.statespace import steady_state
from .correction import Corrected, LoopLayout
from .request import Request
from .state import State

LOG_RANGE = 8
"""In spreads of an input: its range, if it lacks a limit."""

_SECOND = 1e-3  # the root of the inputs' weight, beside that of the outputs
_RESERVE = 0.1  # of an input's range, with which an unstable plant is held against its noise
_PIECES = 8  # that are kept; to try more of them would take as long as the solver
_SMALLEST = 1e-12  # in natural units; a shorter row is zero but for round-off


class Target:
    """For each step, the biased model's steady state within the limits nearest to the references.

    The outputs come first: the weight on the inputs only chooses among equal outputs. If the limits
    bind on an unstable plant, its inputs keep a reserve.

    Parameters
    ----------
    law : Law
        The predictor's, for its units and its stability.
    layout : LoopLayout
    slots : Slots
        Where the references stand in theta.
    cost : Cost

    Attributes
    ----------
    weight : ndarray, shape (m + p, m + p)
        Of the distance of (u, y) from the references, in natural units.
    weighted : list of bool
        Whether the cost gives each output a set point.
    """

    def __init__(self, law: Law, layout: LoopLayout, slots: Slots, cost: Cost) -> None:
        m, _, p = layout.widths
        self._law = law
        self._layout = layout
        self._slots = slots
        self._m = m
        self._p = p
        Q = _summed(cost.Q_root, law.y_unit)
        R = _summed(cost.R_root, law.u_unit)
        self.weight = block_diag(_SECOND**2 * (R + _SECOND * np.eye(m)), Q)
        self.weighted: list[bool] = (Q.diagonal() > 0).tolist()
        self._Q = Q / law.y_unit / law.y_unit[:, None]

        # Where each step's data (1, bias, v, u_ref, y_ref) stand in theta, a row for each step.
        v_f, u_ref, y_ref = (
            np.r_[place].reshape(layout.t_f, -1)
            for place in (layout.parts["v_f"], slots.u_ref, slots.y_ref)
        )
        if not Q.any() and not R.any():  # with no reference at all, stay near the last input
            u_ref[:] = np.r_[layout.sample[0]]
        shared = np.tile(np.r_[0, layout.parts["bias"]], (layout.t_f, 1))
        self._places = np.hstack([shared, v_f, u_ref, y_ref])
        self._first = self._places[0]
        self._inputs = np.tile(np.arange(m), layout.t_f)
        self._outputs = np.tile(np.arange(p), layout.t_f)
        self._states: SteadyStates | None = None

    def aim(self, now: State, theta: Array, asked: Request) -> None:
        """Replace the references in theta, and note whether the limits have moved the target."""
        states = self._states
        m = self._m
        slots = self._slots
        law, bounds = now.observer.law, asked.bounds
        if states is None or states.law is not law or states.form != bounds.form:
            states = self._states = SteadyStates(law, self.weight, bounds)
        _, upper, lower = bounds.steady
        is_constant = len(now.set_point.table) == 1 and type(asked.u_ref) is float
        if is_constant and len(upper) == 1 and asked.v is None:
            given = np.concatenate((theta[self._first], upper[0], lower[0]))
            z, aimed, asked.is_limited = self._one(states, given, theta)
            theta[slots.u_ref] = z[self._inputs]
            if aimed is not None:
                theta[slots.y_ref] = aimed[self._outputs]
        else:
            z, asked.is_limited = self._each(states, theta, np.concatenate((upper, lower), 1))
        if self._layout.disturbances:
            last_v = theta[self._layout.parts["v_f"]][-len(self._layout.disturbances) :]
            z = np.concatenate([z[:m], last_v, z[m:]])
        theta[self._layout.parts["target"]] = z

    def _each(self, states: "SteadyStates", theta: Array, ends: Array) -> tuple[Array, bool]:
        """Aim each step by itself. Return the last target, and whether a limit binds the first."""
        size, rows = self._m + self._p, len(self._places)
        ends = ends.repeat(rows // len(ends), 0)
        table = np.concatenate((theta[self._places], ends), axis=1)
        results = table.dot(states.free.T)
        zs = results[:, :size]
        outside = results[:, size:].min(axis=1) < 0
        y_ref = theta[self._slots.y_ref].reshape(-1, self._p)
        for step in (outside | (self._m < self._p)).nonzero()[0].tolist():
            if not step or table[step].tolist() != table[step - 1].tolist():
                z, aimed, _ = self._one(states, table[step], theta)
            zs[step] = z
            if aimed is not None:
                y_ref[step] = aimed
        theta[self._slots.u_ref] = zs[:, : self._m].ravel()
        return zs[-1], bool(outside[0])

    def _one(
        self, states: "SteadyStates", given: Array, theta: Array
    ) -> tuple[Array, Array | None, bool]:
        """Return a step's steady state, any other output to aim at, and whether a limit binds."""
        m, data = self._m, self._places.shape[1]
        z, limited = states.nearest(given)
        if not limited and m >= self._p:
            return z, None, False
        if limited and self._law.unstable:  # held at a limit, it would run away at the next push
            given = given.copy()
            upper, lower = given[data:].reshape(2, -1)[:, :m]
            reserve = _RESERVE * np.minimum(upper - lower, LOG_RANGE * self._law.u_unit)
            upper -= reserve
            lower += reserve
            z = states.nearest(given)[0]
            return z, z[m:], True
        # While the output is still nearer to its reference than the target is, do not drive it
        # away: aim at the point between the two that is nearest to the output.
        y_s = z[m:]
        gap = given[data - self._p : data] - y_s
        pull = self._Q.dot(gap)
        ahead = pull.dot(theta[self._layout.sample[2]] - y_s)
        if ahead > 0:
            y_s = y_s + min(ahead / pull.dot(gap), 1.0) * gap
        return z, y_s, limited


def _summed(root: Array, unit: Array) -> Array:
    """Return a weight in natural units, summed over the horizon, with 1 as its largest entry."""
    flat = root.reshape(-1, len(unit)) * unit
    weight = flat.T @ flat
    return weight / (weight.max() or 1.0)


@lru_cache(maxsize=8)  # a loop that learns asks for the same ones at each step
def _slacks(bounds: Bounds, size: int) -> tuple[Array, Array]:
    """Return the matrices from z, and from the ends of `Bounds.steady`, to z and all slacks."""
    lines = np.eye(size) if bounds.steady[0] is None else bounds.steady[0]
    outcome = np.vstack([np.eye(size), -lines, lines])
    signs = np.repeat([1.0, -1.0], len(lines))  # of the upper and the lower ends
    return outcome, np.eye(len(outcome))[:, size:] * signs


class SteadyStates:
    """The steady states z = (u, y) of a law, under any bounds of one form.

    What is *given* is (1, bias, v, u_ref, y_ref), and then the upper and the lower ends of
    `Bounds.steady`. While the same limits bind, the nearest steady state is linear in that. A loop
    comes back to a few such pieces, so one product and a check then take the place of the solver.

    Attributes
    ----------
    free : ndarray
        Takes what is given to the nearest z without limits, followed by the slack of each limit.
    """

    def __init__(self, law: Corrected, weight: Array, bounds: Bounds) -> None:
        m, _, p = law.layout.widths
        self.law = law
        self.form = bounds.form
        self._size = m + p
        unit = np.concatenate([law.u_unit, law.y_unit])
        balance = law.imbalance / law.y_unit[:, None]
        on_z = np.concatenate([balance[:, 1 : 1 + m], balance[:, -p:]], 1) * unit
        on_bias, on_wanted, N = steady_state(on_z, weight)
        on_level = -on_bias.dot(balance)
        parts = on_level[:, :1], on_bias / law.y_unit, on_level[:, 1 + m : -p], on_wanted / unit
        z = unit[:, None] * np.concatenate(parts, 1)

        outcome, ends = _slacks(bounds, m + p)
        self.free = np.concatenate([outcome.dot(z), ends], 1)
        self._pieces, self._solved = self.free, 0  # one above the other
        self._H = N.T @ weight @ N
        self._moves = outcome @ (unit[:, None] * N)
        self._on_outputs = slice(m, m + p + bounds.y_polytope.per_step)

    def nearest(self, given: Array) -> tuple[Array, bool]:
        """Return the nearest steady state within the limits, and whether any of them binds.

        If none keeps the limits on outputs, it keeps the others. If none keeps those either, the
        result lies outside them.
        """
        size, results = self._size, self._pieces.dot(given)
        values, height = results.tolist(), len(self.free)
        for start in range(0, len(values), height):
            if min(values[start + size : start + height]) >= 0:
                return results[start : start + size], start > 0
        z, slack = results[:size], results[size:height]
        if (move := self._least_move(slack)) is None:
            slack.reshape(2, -1)[:, self._on_outputs] = INFINITY
            move = self._least_move(slack)
        return z if move is None else z + self._moves[:size].dot(move), True

    @cached_property
    def _solver(self) -> tuple[DenseQP, Array]:
        """The QP of the move, with rows of unit length, and the length that each row had."""
        rows = -self._moves[self._size :]
        length = np.maximum(np.sqrt((rows * rows).sum(axis=1)), _SMALLEST)
        return DenseQP(self._H, rows / length[:, None], 0), length

    def _least_move(self, slack: Array) -> Array | None:
        """Return the least move along the steady states that leaves no slack negative, if any."""
        (qp, length), n = self._solver, len(self._H)
        try:
            move = qp.solve(np.zeros(n), slack / length, np.full(len(slack), -INFINITY))
        except InfeasibleError:
            return None
        self._solved += 1  # a law that is learnt lasts for one step, so its piece would not pay
        if self._solved > 1 and qp.multipliers is not None:
            active = self._size + qp.multipliers.nonzero()[0]
            system = np.zeros((n + len(active), n + len(active)))
            system[:n, :n] = self._H
            system[n:, :n] = -self._moves[active]
            system[:n, n:] = system[n:, :n].T
            slacks = np.concatenate([np.zeros((n, self.free.shape[1])), self.free[active]])
            both = lapack.dgesv(system, slacks)[2]  # the move, and then the forces
            piece = self.free + self._moves.dot(both[:n])
            piece[active] = both[n:]  # the forces, which must not be negative either
            older = self._pieces[len(piece) : _PIECES * len(piece)]
            self._pieces = np.concatenate([self.free, piece, older])
        return move
