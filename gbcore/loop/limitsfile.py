"""A loop's limits as the fields of its file, and how those of a given controller change them."""

from typing import Any

import numpy as np

from ..checks import Array
from ..control.limits import Limits
from ..predict.windows import Layout
from .standing import BOXES, ON_INPUTS, StandingLimits, shortest, side_by_side

_POLYTOPES = ("u_polytope", "y_polytope")

Fields = dict[str, Any]


def fields_of(standing: StandingLimits, step: int) -> Fields:
    """Return limits as arrays: a table from ``step`` on for a box, and [A, b] for a polytope."""
    limits, layout = standing.limits, standing.layout
    fields: Fields = {"soft": limits.soft, "strict": limits.strict, "start": step}
    for name in BOXES:
        if getattr(limits, name) is not None:
            fields[name] = standing.rest(name, step)
    for name, channels in zip(_POLYTOPES, (layout.inputs, layout.outputs), strict=True):
        A, b, per_step = getattr(standing.at(step), name)
        if per_step:
            A, b = A[:per_step, : len(channels)], b[:per_step]
        if len(b):
            fields[name] = np.column_stack([A, b])
    return fields


def limits_from(fields: Fields, layout: Layout) -> StandingLimits:
    """Return the limits that `fields_of` was given."""
    given = {name: np.asarray(fields[name]).item() for name in ("soft", "strict")}
    for name in BOXES:
        if name in fields:
            given[name] = shortest(fields[name])
        elif f"{name}_by_name" in fields:  # in a file of version 2
            channels = layout.inputs if name in ON_INPUTS else layout.outputs
            columns = map(shortest, fields[f"{name}_by_name"].T)
            given[name] = dict(zip(channels, columns, strict=True))
    for name in fields.keys() & _POLYTOPES:
        given[name] = fields[name][:, :-1], fields[name][:, -1]
    starts = dict.fromkeys(BOXES, int(fields.get("start", 0)))
    return StandingLimits(Limits(**given), layout, starts)


def resumed(saved: Fields, own: Fields, new: StandingLimits, step: int) -> StandingLimits:
    """Return the limits of a loop that goes on at ``step``, under a controller with ``new`` ones.

    ``saved`` are the fields of the loop's limits, and ``own`` those of its controller at that time.
    The new limits win where they differ from ``own``. A file of gbcore 0.1 has no ``own``, so
    there the tighter of each limit holds.
    """
    if not saved:
        return new
    layout, new_fields = new.layout, fields_of(new, 0)
    for name in (*_POLYTOPES, "soft", "strict"):
        theirs: Any = new_fields.get(name)
        before: Any = own.get(name)
        if own and not np.array_equal(theirs, before):
            saved[name] = theirs
        elif not own and name in _POLYTOPES and theirs is not None:
            saved[name] = _both(saved.get(name, theirs), theirs, layout.t_f)
    kept = limits_from({name: x for name, x in saved.items() if x is not None}, layout)
    old = limits_from(own, layout) if own else None

    changes, starts = {}, dict(kept.starts)
    for name in BOXES:
        ours = kept.rest(name, step)
        theirs = new.rest(name, step)
        if old is not None:
            ours, theirs, before = side_by_side(ours, theirs, old.rest(name, step))
            table = np.where((theirs != before).any(axis=0), theirs, ours)
        elif name == "du_max":
            ours, theirs = side_by_side(ours, theirs)
            table = np.minimum(ours, theirs)
        else:  # within the controller's range, so that the two ends cannot cross
            ends = [new.rest(f"{name[0]}_{end}", step) for end in ("min", "max")]
            ours, low, high = side_by_side(ours, *ends)
            table = np.clip(ours, low, high)
        if (table != ours).any():
            changes[name] = shortest(table)
            starts[name] = step
    return StandingLimits(kept.limits.updated(**changes), layout, starts)


def _both(first: Array, second: Array, t_f: int) -> Array:
    """Return the rows [A, b] of two polytopes together, on the stacked signal if one is."""
    narrow, wide = sorted([first, second], key=lambda rows: rows.shape[1])
    if narrow.shape[1] < wide.shape[1]:
        A = np.kron(np.eye(t_f), narrow[:, :-1])
        narrow = np.column_stack([A, np.tile(narrow[:, -1], t_f)])
    return np.unique(np.vstack([narrow, wide]), axis=0)
