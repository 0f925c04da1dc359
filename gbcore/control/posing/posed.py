"""A controller's problem on one predictive law, apart from its limits and its solver."""

from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise, starmap

import numpy as np
from scipy.linalg import blas

from ... import checks
from ...checks import Array, Index
from ...errors import DataError
from ...predict.law import Law
from ...predict.predictor import Predictor
from ...predict.windows import Layout
from ..solvers.program import LimitRows, Slots
from .cost import Cost

LARGEST = 1e15
"""In natural units, the size at which a number no longer shows a change of ordinary size."""

_MISS_PRICE = 1e3  # of soft=True, in the cost's natural unit: dear, yet it leaves a solver digits
_NO_EFFECT = 1e-80  # stands for an effect of zero, so that dividing by it cannot overflow
_UNCHECKED = 1e200  # a size that no entry reaches


@dataclass(frozen=True, eq=False)
class PosedProblem:
    """A law and a cost, with the natural units that keep solvers well scaled. It never changes.

    From step to step only the bounds and ``theta`` change. That vector stacks the known part of
    the window, ``y_ref``, ``u_ref`` and the price.
    """

    predictor: Predictor
    law: Law  # the predictor's own, or a loop's correction of it
    cost: Cost
    radius: float | None  # the squared radius that the user gave
    layout: Layout
    slots: Slots
    u_scale: Array  # the natural units of the stacked inputs
    y_scale: Array  # and of the stacked outputs
    unit: float  # and of the cost
    largest: Array  # the size that no entry of theta may reach
    _dearer: dict[int, "PosedProblem"] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, predictor: Predictor, law: Law, cost: Cost, price: Array) -> "PosedProblem":
        """Pose a problem without a radius, in the units that this cost and this price imply."""
        layout = law.layout
        u_scale, y_scale = (np.tile(x, layout.t_f) for x in (law.u_unit, law.y_unit))
        unit = cost.typical(u_scale, y_scale, price)
        effect = np.abs(law.M[:, : layout.known] / y_scale[:, None]).max(axis=0)
        known = 1 / np.maximum(effect, _NO_EFFECT)  # a disturbance's effect gives its unit
        known[0], known[layout.parts["v_f"].stop :] = 1.0, _UNCHECKED  # a loop checks what it adds
        known[layout.parts["u_ini"]] = np.tile(law.u_unit, layout.t_ini)
        known[layout.parts["y_ini"]] = np.tile(law.y_unit, layout.t_ini)
        parts = known, y_scale, u_scale, unit / u_scale
        slots = Slots(*starmap(slice, pairwise(accumulate(map(len, parts), initial=0))))
        largest = LARGEST * np.concatenate(parts)
        return cls(predictor, law, cost, None, layout, slots, u_scale, y_scale, unit, largest)

    @property
    def M_u(self) -> Array:
        """The effect of the inputs on the outputs."""
        return self.law.M[:, self.layout.known :]

    @property
    def first_to_react(self) -> Index:
        """For each prediction error, the first input of a later step: the set of causal K."""
        steps = np.arange(len(self.y_scale)) // len(self.layout.outputs)
        return len(self.layout.inputs) * (steps + 1)

    def at_price(self, price: Array) -> "PosedProblem":
        """Return the problem in a unit that suits a price far above the usual one.

        Soft limits cost a multiple of that unit, and would otherwise give way to the price. The
        unit grows by powers of ten, so that similar prices share their solvers.
        """
        decades = int(np.log10(1 + np.mean(np.abs(price) * self.u_scale) / self.unit))
        if decades and decades not in self._dearer:
            self._dearer[decades] = replace(self, unit=self.unit * 10.0**decades)
        return self._dearer.get(decades, self)

    def gain(self, G: Array) -> Array:
        """Return K for ``G = K L``. It is zero on errors that a loop has measured already."""
        gain = np.zeros_like(G)
        live = np.diag(self.law.L) > 0
        factor = self.law.L[live][:, live]
        gain[:, live] = blas.dtrsm(1.0, factor, G[:, live], side=1, lower=1)
        return gain

    def miss_price(self, soft: bool | float, outputs: LimitRows) -> Array | None:
        """Return the price of missing each row by its natural unit, or None for hard limits."""
        if not (soft and len(outputs)):
            return None
        if isinstance(soft, bool | np.bool_):
            return np.full(len(outputs), _MISS_PRICE * self.unit)
        return soft * outputs.unit

    def size_of(self, theta: Array) -> float:
        """Return the largest entry of theta, in its natural unit. It is at least 1."""
        return LARGEST * np.max(np.abs(theta) / self.largest)

    def require_usable(self, theta: Array) -> None:
        """Name the first signal that holds a NaN, an infinity or a value beyond all measure."""
        inside = np.abs(theta) < self.largest
        if np.count_nonzero(inside) == len(inside):
            return
        parts = self.layout.parts | self.slots._asdict()
        for name in ("u_ini", "y_ini", "v_ini", "v_f", "y_ref", "u_ref", "price"):
            if not inside[parts[name]].all():
                steps = self.layout.t_ini if name.endswith("ini") else self.layout.t_f
                values = checks.finite(name, theta[parts[name]].reshape(steps, -1))
                place = int(np.argmin(inside[parts[name]]))
                raise DataError(
                    f"{name}{list(divmod(place, values.shape[1]))} is {values.flat[place]:.3g}, "
                    f"over {LARGEST:.0e} times that signal's usual size. If it is an instrument's "
                    "overload code, treat it as a missing value"
                )
