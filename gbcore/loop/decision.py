"""How a loop chooses its input, also when no plan meets all limits (not in the paper)."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..checks import Array
from ..control.plan import Plan
from ..control.posing.bounds import Bounds
from ..control.posing.posed import PosedProblem
from ..control.solvers.qp import INFINITY, DenseQP
from ..control.solving.workspace import Workspace
from ..errors import DataError, InfeasibleError, SolverError
from .correction import LoopLayout
from .request import Request
from .state import State
from .status import MANUAL, NO_PLAN, NOT_RESPONDING, OUTAGE, OUTPUTS, RATES, SAFE

_ROUND_OFF = 1e-9  # relative; a box that the rate limits miss by less than this is within reach

Notes = tuple[str, ...]


class Decider(NamedTuple):
    """Chooses the inputs of a loop."""

    workspace: Workspace
    layout: LoopLayout
    u_safe: Array | None

    def decide(self, now: State, theta: Array, asked: Request) -> Array:
        """Return the stacked inputs: manual or safe ones, the first plan's, or the last plan's."""
        notes = asked.notes
        t_f = self.layout.t_f
        last = theta[self.layout.sample[0]]
        relaxed_for = now.relaxed_for
        now.relaxed_for = 0
        now.solved = ()
        if asked.manual is not None:
            notes.append(MANUAL)
            return np.tile(asked.manual, t_f)
        posed = now.posed.at_price(asked.price) if asked.is_priced else now.posed
        if self.u_safe is None or (OUTAGE not in notes and NOT_RESPONDING not in notes):
            for tried, relaxed in _relaxations(asked.bounds, last):
                is_hard = tried.softened is not tried  # then a suspicion is enough to go on
                try:
                    solution, enforced = self.workspace.solve(posed, tried, theta, is_hard)
                except (InfeasibleError, SolverError) as error:
                    if is_hard or isinstance(error, InfeasibleError):
                        continue
                    break  # a solver's failure is no reason to move faster
                notes += relaxed
                now.relaxed_for = relaxed_for + 1 if OUTPUTS in relaxed else 0
                if now.relaxed_for > t_f:
                    solution, enforced = self._way_back(posed, tried, theta) or (solution, enforced)
                now.solved = solution, theta, posed, tried, enforced, now.set_point.stacked
                return _clipped(solution.u, tried, last)
            notes.append(NO_PLAN)
        if self.u_safe is not None:
            notes.append(SAFE)
            return np.tile(self.u_safe, t_f)
        rest = np.concatenate([now.planned[len(last) :], now.planned[-len(last) :]])
        return _nearest_inputs(posed, theta, asked, last, rest)

    def _way_back(self, posed: PosedProblem, bounds: Bounds, theta: Array) -> Any:
        """Return the workspace's answer without output limits, if its plan ends within them.

        If an output must first move the wrong way, the smallest miss postpones that for ever.
        """
        with suppress(InfeasibleError, SolverError, DataError):
            free = _with(bounds, bounds.outputs, np.inf)
            solution, enforced = self.workspace.solve(posed, free, theta, True)
            if not Plan(solution, theta, posed, bounds, enforced).violation[-1].any():
                return solution, enforced
        return None


def _relaxations(bounds: Bounds, last: Array, said: Notes = ()) -> Iterator[tuple[Bounds, Notes]]:
    """Yield the bounds to try in turn, each with what it relaxes.

    ``last`` is the last input, and ``said`` is what the given bounds have relaxed already.
    The output limits become soft first. The rate limits give way only if they conflict with the
    other limits on the inputs, and then by as little as possible.
    """
    if bounds.has_rates and (wider := _wide_enough(bounds, last)) is not None:
        bounds, said = wider, (RATES,)
    yield bounds, said
    if bounds.softened is not bounds:
        yield bounds.softened, (OUTPUTS, *said)
    if bounds.has_rates:
        yield from _relaxations(_with(bounds, bounds.rates, np.inf), last, (RATES,))


def _nearest_inputs(
    posed: PosedProblem, theta: Array, asked: Request, last: Array, wanted: Array
) -> Array:
    """Return the stacked inputs nearest to ``wanted`` that keep the limits on the inputs."""
    known = theta[posed.slots.known]
    scale = posed.u_scale
    for tried, relaxed in _relaxations(asked.bounds, last):
        rows = tried.input_rows(posed, tried.b < np.inf)
        room = tried.b[rows.index] / rows.unit - rows.A @ np.concatenate([known, wanted])
        qp = DenseQP(np.eye(len(scale)), rows.A[:, len(known) :] * scale, 0)
        with suppress(InfeasibleError):
            no_floor = np.full(len(room), -INFINITY)
            move = qp.solve(0 * scale, np.minimum(room, INFINITY), no_floor)
            if move is not None:
                asked.notes += [note for note in relaxed if note == RATES]
                return _clipped(wanted + scale * move, tried, last)
    return _clipped(wanted, asked.bounds, last)


def _clipped(inputs: Array, bounds: Bounds, last: Array) -> Array:
    """Remove the excess over the limits that a solver's tolerance allows."""
    inputs = bounds.clip(inputs)
    return bounds.clip_moves(inputs, last) if bounds.has_rates else inputs


def _wide_enough(bounds: Bounds, last: Array) -> Bounds | None:
    """Return bounds under which the inputs can reach their box at each step, if these cannot."""
    low, high = (end.reshape(-1, len(last)) for end in bounds.u_box)
    rates = bounds.b[bounds.rates][: bounds.n].reshape(low.shape)
    distance = np.maximum(low - last, last - high)
    short = distance - rates.cumsum(axis=0)
    if not (short > _ROUND_OFF * np.abs(distance)).any():
        return None
    steps = np.arange(1, len(low) + 1)[:, None]
    rates = rates + np.maximum(short / steps, 0.0).max(axis=0) * (1 + _ROUND_OFF)
    return _with(bounds, bounds.rates, np.tile(rates.ravel(), 2))


def _with(bounds: Bounds, place: slice, values: Array | float) -> Bounds:
    b = bounds.b.copy()
    b[place] = values
    return replace(bounds, b=b)
