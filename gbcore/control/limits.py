"""Limits on inputs, moves and outputs, as users state them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import DataError

Schedule = ArrayLike | Mapping[str, ArrayLike]
SCHEDULES = "u_min", "u_max", "y_min", "y_max", "du_max"
_PLAIN = int | float | np.number | np.ndarray


@dataclass(frozen=True, eq=False)
class Limits:
    r"""The sets :math:`\mathcal U` and :math:`\mathcal Y` in which inputs and outputs must stay.

    Parameters
    ----------
    u_min, u_max, y_min, y_max : array_like, optional
        A scalar, one value per channel, one per step, or shape (steps, channels). A dict or a
        pandas object goes by name, and may leave channels out. An infinite entry is no limit.
        A plan reads the first ``t_f`` steps, and a `Loop` moves along them.
    du_max : array_like, optional
        The largest change of an input from one step to the next, given likewise. The first move
        starts from the last row of ``u_ini``.
    u_polytope, y_polytope : (A, b), optional
        ``A @ x <= b``, where x is the signal at each step if A has one column per channel, and
        otherwise the stacked, time-major signal. The columns of a table go by name.
    soft : bool or float
        Let a plan miss an output limit, at a price, so that it always exists; `Plan.violation`
        says by how much. A miss of s costs ``soft * (s + s**2 / sigma)``, where sigma is that
        output's standard deviation in the log. True sets the price so that a miss of sigma costs
        2,000 times an ordinary step, which keeps the plan inside unless that costs very much.
    strict : bool
        Never set an output limit aside. By default that happens where the output is bound to miss
        the limit before an input can act on it; `Plan.set_aside` shows where.

    Notes
    -----
    The limits keep read-only copies of what they are given. To change one, make new limits
    with `updated`.
    """

    u_min: Schedule | None = None
    u_max: Schedule | None = None
    y_min: Schedule | None = None
    y_max: Schedule | None = None
    du_max: Schedule | None = None
    u_polytope: tuple[ArrayLike, ArrayLike] | None = None
    y_polytope: tuple[ArrayLike, ArrayLike] | None = None
    soft: bool | float = False
    strict: bool = False

    def __post_init__(self) -> None:
        for name in SCHEDULES:
            if (value := getattr(self, name)) is not None:
                for part in value.values() if isinstance(value, Mapping) else [value]:
                    _require_usable(name, part)
                object.__setattr__(self, name, _frozen(name, value))
        for signal in "uy":
            low = getattr(self, f"{signal}_min")
            high = getattr(self, f"{signal}_max")
            # Limits with names or other shapes are compared when a controller knows the channels.
            plain = isinstance(low, _PLAIN) and isinstance(high, _PLAIN)
            if plain and len({np.shape(low), np.shape(high)} - {()}) < 2:
                require_order(signal, np.asarray(low), np.asarray(high))
            name = f"{signal}_polytope"
            if (polytope := getattr(self, name)) is not None:
                if not isinstance(polytope, tuple | list) or len(polytope) != 2:
                    raise DataError(f"{name} must be a pair (A, b), meaning A @ x <= b")
                object.__setattr__(self, name, tuple(_frozen(name, part) for part in polytope))
        if not isinstance(self.soft, bool | np.bool_):
            checks.number("soft", self.soft)
        checks.flag("strict", self.strict)

    def updated(self, **changes: Any) -> "Limits":
        """Return limits in which the named fields are replaced, and the others are kept.

        None removes a limit. A field is replaced whole, also if it is a dict of channels.
        """
        names = vars(self).keys()
        if unknown := changes.keys() - names:
            raise DataError(f"limits have no field {min(unknown)!r}, only {', '.join(names)}")
        new = replace(self, **changes)
        for name in names - changes.keys():  # a loop knows a schedule that goes on by identity
            object.__setattr__(new, name, getattr(self, name))
        return new

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy through the constructor, so that the copy is read-only too."""
        values = vars(self).values()
        return type(self), tuple(dict(x) if isinstance(x, Mapping) else x for x in values)


def require_order(signal: str, low: Array, high: Array) -> None:
    """Refuse a lower limit above its upper limit."""
    if (crossed := low > high).any():
        low, high = np.broadcast_arrays(low, high)
        pair = f"{low[crossed][0]:g} > {high[crossed][0]:g}"
        raise DataError(f"{signal}_min must not be above {signal}_max, but {pair}")


def _require_usable(name: str, value: Any) -> None:
    lower = name.endswith("min")
    if type(value) not in (int, float):
        array = checks.real(name, value)
        value = array.max(initial=-np.inf) if lower else array.min(initial=np.inf)
    if not (value < np.inf if lower else value > -np.inf):
        never = np.inf if lower else -np.inf
        raise DataError(f"{name} must hold no NaN and no {never}; for no limit give {-never}")
    if name == "du_max":
        checks.number("du_max", value, ends="[]")


def _frozen(name: str, value: Any) -> Any:
    """Return a copy that cannot be changed in place, with the labels of ``value``."""
    if isinstance(value, int | float | np.number):
        return value
    if isinstance(value, Mapping):
        return MappingProxyType({key: _frozen(name, part) for key, part in value.items()})
    if isinstance(value, list | tuple) and any(hasattr(row, "keys") for row in value):
        return tuple(_frozen(name, row) for row in value)
    array = checks.real(name, value).copy()
    array.flags.writeable = False
    if hasattr(value, "iloc"):
        labels = {"columns": value.columns} if value.ndim == 2 else {"name": value.name}
        return type(value)(array, index=value.index, copy=False, **labels)
    if hasattr(value, "columns"):  # another library's table
        return _frozen(name, dict(zip(value.columns, array.T, strict=True)))
    return array
